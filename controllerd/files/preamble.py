"""The rate and the unit that the lines above a table state, in any of their usual wordings."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controllerd.files.column import Stated
from controllerd.files.names import SECONDS_IN, is_unit
from controllerd.files.numbers import as_number


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]


_START = r"(?:^[\s#%/*]*|[\t,;|]\s*)"
_THEN = r"[\s:=,;|]*"
_VALUE = r"(?P<value>\d+(?:[.,]\d+)*\.?(?:e[-+]?\d+)?)"
_SAMPLING = (
    r"(?:sampl(?:e|ing)|data|frame|update|scan|acquisition|measurement|recording|output|precise"
    r"|point|analog)[ _-]?(?:rate|freq(?:uency|\.)?)|samples? ?(?:per |/)s(?:ec(?:ond)?)?"
    r"|sampled at|abtast(?:rate|frequenz)"
    r"|échantillonnage|muestreo|amostragem|campionamento|采样[率频]率?"
)
_BARE = r"rate|freq(?:uency)?|frequenz|fs|srate|sfreq|sr|fps"
_HERTZ = r"k?hz|k?s/s|k?sps|fps"
_RATE = re.compile(
    rf"(?:(?<![a-z])(?:{_SAMPLING})|{_START}(?:{_BARE}))"
    rf"(?:[ _]*(?:in )?[(\[]?(?P<before>{_HERTZ})[)\]]?)?{_THEN}{_VALUE}"
    rf"[\s,;]?(?P<after>{_HERTZ})?(?! ?(?:[-–/%:]\s?\d|bpm|ms|s\b|[\d.]))",
    re.I,
)
_RATE_ALONE = re.compile(rf"^[\s#%/]*(?P<before>){_VALUE}[\s,;]*(?P<after>k?hz)[\s,;]*$", re.I)
_TIME = r"[muµμ]?s(?:ec(?:onds?)?)?\b"
_PERIODS = (
    re.compile(
        rf"(?:sampl(?:e|ing)[ _-]?(?:interval|period|time|rate)|time[ _]?step"
        rf"|{_START}(?:interval|dt|ts|delta[ _]?t))"
        rf"(?:[ _]*[(\[]?(?P<before>{_TIME})[)\]]?)?{_THEN}{_VALUE}\s?(?P<after>{_TIME}(?!/))?",
        re.I,
    ),
    re.compile(rf"(?P<before>){_VALUE} ?(?P<after>{_TIME})/sample", re.I),
)
_UNIT = re.compile(
    rf"{_START}(?:(?:measure(?:ment)?|data|signal|value|emg|y)[ _])?(?:units?|einheit|unité)"
    r"\s*[\s:=,;|]+[(\[]?([^\t,;|()\[\]]{1,20}?)[)\]]?\s*(?:$|[\t,;|])",
    re.I,
)


def statements(rows: Sequence[Row]) -> Iterator[tuple[int, str]]:
    """Each line. A row of keys above a row of values gives a `key: value` for each of them."""
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        yield row.line, row.text[:2000].replace('"', "")
        if below and len(row.cells) > 2 and any(_RATE.match(f"{key} 1") for key in row.cells):
            for key, value in zip(row.cells, below.cells, strict=False):
                yield below.line, f"{key}: {value}"


def stated_rates(rows: Sequence[Row], delimiter: str) -> dict[int, list[Stated]]:
    """By their lines."""
    found: dict[int, list[Stated]] = {}
    for line, text in statements(rows):
        for pattern in (_RATE, _RATE_ALONE, *_PERIODS):
            for match in pattern.finditer(text):
                rate_hz = _rate(match, delimiter, pattern in _PERIODS)
                if 0 < rate_hz < 1e9:
                    said = " ".join(match[0].strip(" \t,;|#%/*").split())
                    found.setdefault(line, []).append(Stated(rate_hz, f"line {line}, {said!r}"))
    return found


def _rate(match: re.Match[str], delimiter: str, is_period: bool) -> float:
    unit = (match["after"] or match["before"] or "").casefold()
    digits = match["value"]
    is_in_thousands = re.fullmatch(r"[1-9]\d?,\d00", digits) and not unit.startswith("k")
    if delimiter == "," and not is_in_thousands:
        digits = digits.partition(",")[0]
    value = as_number(digits, "" if (is_in_thousands and not is_period) or "." in digits else ",")
    if is_period:
        period_s = value * SECONDS_IN.get(unit, 0.0)
        return round(1 / period_s, 9) if period_s > 0 else 0.0
    return value * (1000 if unit.startswith("k") else 1)


def stated_units(rows: Sequence[Row]) -> dict[int, str]:
    """By their lines: each unit that is said to be that of all columns."""
    found = {}
    for line, text in statements(rows):
        match = _UNIT.search(text)
        if match and is_unit(match[1]):
            others = re.split(r"[\t,;|]", text[match.end() :])
            if not any(is_unit(other.strip()) and other.strip() != match[1] for other in others):
                found[line] = match[1]
    return found
