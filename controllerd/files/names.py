"""What a column's heading says: its name, its unit, and whether it is a clock."""

import re
from collections import Counter
from collections.abc import Sequence

from controllerd.files.column import ARBITRARY_UNITS, Column
from controllerd.hal.units import to_si

_NAME_AND_UNIT = re.compile(
    r"(.*?\S)[\s_]*(?:\(((?:[^()]|\([^()]*\)){1,20})\)|\[([^\[\]]{1,20})\]|,\s*([^,]{1,20}))"
)
# Those that would be misread as SI, and that no name ends in by chance.
_UNIT_ENDING = re.compile(r"[_ /]([muµμ]V|deg|Nmm)$", re.I)
_LIKELY_UNIT_ENDING = re.compile(r"(?:_|/| in )(V|N|Nm|mm|rad|kg)$")
NOT_SI = {"g", "G", "mG", "m/s", "m/s2", "m/s^2", "uT", "kg", "Hz", "counts"}
_BASE = (
    r"(?:[nuµμmcdk]?(?:V|N|m|s|g|G|T|S|A|W|J|Pa|Hz|[Oo]hms?|Ω)|Nm|Nmm|(?i:kgf?|lbf?|lbs|deg|degrees?"
    r"|rad|sec|min|minutes|hours?|mmHg|cmH2O|bpm|dps|psi|bar|gauss|ml|BW|pixels?|px|ft|in)|°|%)"
    r"(?:\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"{_BASE}(?:(?:[/.*· -]|/\(){_BASE}\)?){{0,3}}|L/(?:s|min)")

_CLOCK = re.compile(r"times?|t|timestamps?|time_m?s|seconds", re.I)
_CLOCK_WORDS = {"time", "times", "timestamp", "timestamps", "stamp", "t", "ts", "epoch", "unix"}
_CLOCK_WORDS |= {"elapsed", "clock", "datetime", "zeit", "temps", "tempo", "tiempo", "tijd", "tid"}
_CLOCK_WORDS |= {"czas", "tout", "tvec", "время", "时间", "時間", "時刻", "시간"}
_TIME_UNITS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec millis millisec millisecond milliseconds",
    1e-4: "fine",  # Xsens's SampleTimeFine
    1e-6: "us μs usec micros microsec microsecond microseconds",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min minute minutes",
    3600.0: "hr hrs hour hours",
}
SECONDS_IN = {word: factor for factor, words in _TIME_UNITS.items() for word in words.split()}


def is_unit(text: str) -> bool:
    if text.isdigit():
        return False
    known = to_si(text) or text in NOT_SI or text.casefold() in ARBITRARY_UNITS
    return bool(known or _UNIT.fullmatch(text))


def set_name(column: Column, cell: str, source: str) -> None:
    """`biceps (mV)` and `biceps,uV` name a unit; `biceps (long)` and `EMG (1)` do not.

    So does `biceps_mV`, which keeps its whole name.
    """
    column.written = cell
    column.name = cell.removesuffix(":").strip() or str(column.number)
    found = _NAME_AND_UNIT.fullmatch(column.name)
    if found and is_unit(unit := (found[2] or found[3] or found[4]).strip()):
        column.name = found[1]
        column.set_unit(unit, source, binds=bool(to_si(unit)) or unit in NOT_SI)
    elif found := _UNIT_ENDING.search(column.name):
        column.set_unit(found[1], source)
    elif found := _LIKELY_UNIT_ENDING.search(column.name):
        column.set_unit(found[1], source, binds=False)


def add_owners(columns: Sequence[Column], owners: Sequence[str]) -> None:
    """A repeated name, such as `X`, gets its marker or device: the last one named above it."""
    repeats = Counter(column.name for column in columns)
    owner = ""
    for column in columns:
        owner = "".join(owners[column.index : column.index + 1]) or owner
        if owner and repeats[column.name] > 1 and not is_clock(column.name):
            column.name = f"{owner}.{column.name}"


def words_in(name: str) -> list[str]:
    """`Time2` has the word time, but `T2` and `S1` are words of their own."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d]{3})\d+", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def is_clock(name: str) -> bool:
    """By a name that can mean nothing else."""
    return _CLOCK.fullmatch(name) is not None


def may_be_clock(name: str) -> bool:
    """Such as `sample_time` or `millis`. Its values must bear it out."""
    words = words_in(name)
    is_a_unit = "".join(words) in SECONDS_IN or words[-1:] in (["millis"], ["micros"], ["secs"])
    return is_a_unit or words[-2:] == ["stamp", "sec"] or not _CLOCK_WORDS.isdisjoint(words)


def seconds_per_unit(column: Column) -> float | None:
    """As its unit or the end of its name gives it."""
    words = words_in(column.name)
    after = [n + 1 for n, word in enumerate(words) if word in _CLOCK_WORDS] or [len(words) - 1]
    spellings = [column.unit.casefold().strip("."), "".join(words), *words[after[0] :]]
    return next((SECONDS_IN[each] for each in spellings if each in SECONDS_IN), None)
