"""The programs whose text needs more than `Heading.describe` finds by itself."""

import re

from controllerd.files import mocap, opensignals
from controllerd.files.column import Stated
from controllerd.files.heading import Heading
from controllerd.files.names import SECONDS_IN, add_owners
from controllerd.files.names_row import is_rates
from controllerd.files.numbers import as_number, is_number
from controllerd.files.vendor import Vendor

_DELSYS_LABEL = re.compile(
    r"label: (.+?) sampling frequency: (\S+) number of points: (\d+).*? unit: (\S+)", re.I
)
_BIOPAC_LABELS = r"(?:\w+[\s,;]+)?CH\d+\b(?:[\s,;]+CH\d+)*[\s,;]*$"
_DELSYS_CLOCK = re.compile(r"x ?\[s\](?:[ ._]\d+)?|.* time series \(s\)", re.I)


def _name_delsys_clocks(heading: Heading) -> None:
    heading.rates = []
    for column in heading.columns:
        if _DELSYS_CLOCK.fullmatch(column.written):
            column.name, column.unit = "time", "s"


def _emgworks(heading: Heading) -> None:
    _name_delsys_clocks(heading)
    if heading.columns[0].name != "time":  # then which clock serves which channel is unknown
        raise heading.unlike("Delsys EMGworks")
    by_name = {column.name.casefold(): column for column in heading.columns}
    by_name |= {column.written.casefold(): column for column in heading.columns}
    for row in heading.rows:
        label = _DELSYS_LABEL.search(row.text[:500])
        if label and (column := by_name.get(label[1].strip().casefold())):
            heading.promised_rows = heading.promised_rows or label[3]
            column.stated = Stated(as_number(label[2]), f"line {row.line}")
            column.set_unit(label[4].strip(',;"'), f"line {row.line}")


def _discover(heading: Heading) -> None:
    """Below the length come the sensors, their modes, and their channels."""
    length = heading.row(r"collection length.*")
    rows = [row for row in heading.rows if length and row.line > length.line]
    for names in [row for row in rows[1:] if not is_rates(row.cells)][-1:]:
        heading.name_from(names, pad=False)
    _name_delsys_clocks(heading)
    for column in heading.columns:
        # Before version 1.5, a name ends in its rate.
        if found := re.fullmatch(r"(.*?) ?\((-?[\d.,]+) ?Hz\)", column.name, re.I):
            heading.rename(column, found[1])
            column.stated = Stated(as_number(found[2]), "its name")
    if rows:
        add_owners(heading.columns, rows[0].cells)
        heading.used.add(rows[0].line)


def _noraxon(heading: Heading) -> None:
    keys = heading.row("type")
    values = next((row for row in heading.rows if keys and row.line > keys.line), None)
    if keys and values:
        header = dict(zip(map(str.casefold, keys.cells), values.cells, strict=False))
        heading.promised_rows = header.get("count", "")
        for column in heading.columns:
            if column.name.casefold() == "value":  # one channel a file
                column.name = header.get("name") or heading.path.stem
                column.set_unit(header.get("units", ""), f"line {values.line}")


def _labchart(heading: Heading) -> None:
    """The columns of time and of the date are each optional."""
    if not (titles := heading.row("Channel ?Title=")):
        raise heading.unlike("LabChart")
    usual = min(_length_before_comment(cells) for cells in heading.sample)
    lead = ["time", "date"][: max(0, usual - len(titles.cells[1:]))]
    heading.name([*lead, *titles.cells[1:]], titles.line)
    for key in ("UnitName=", "Range="):
        if row := heading.row(key):
            units = [re.sub(r"^[-\d.,]+\s*", "", cell) for cell in row.cells[1:]]
            heading.set_units(units, row.line, len(lead))


def _length_before_comment(cells: list[str]) -> int:
    return next((n for n, cell in enumerate(cells) if cell.startswith("#")), len(cells))


def _biopac(heading: Heading) -> None:
    """After `2 channels` come a line with each one's name, and a line with its unit."""
    count = heading.line(r"\d+ channel")
    labels = heading.line(_BIOPAC_LABELS)
    if not (count and labels):
        return
    heading.name(labels.cells, labels.line)
    lines = {row.line: row.text.strip(' \t,;"') for row in heading.rows}
    channels = [column for column in heading.columns if column.name.upper().startswith("CH")]
    if heading.columns[0].name.casefold() in SECONDS_IN:
        heading.columns[0].unit = heading.columns[0].name
    if labels.line - count.line > 2 * len(channels):
        for column, line in zip(channels, range(count.line + 1, labels.line, 2), strict=False):
            column.name = lines.get(line, column.name)
            column.set_unit(lines.get(line + 1, ""), f"line {line + 1}")
            heading.used |= {line, line + 1}
    if heading.rows[-1] != labels:  # each channel's count of samples
        heading.promised_rows = heading.rows[-1].cells[-1].partition(" ")[0]
        heading.used.add(heading.rows[-1].line)


def _labview(heading: Heading) -> None:
    if not (names := heading.row("X_Value")):
        return
    heading.name([cell for cell in names.cells if cell != "Comment"], names.line)
    if units := heading.row("Y_Unit_Label"):
        heading.set_units(units.cells[1:], units.line, 1)
    steps = heading.row("Delta_X")
    has_times = any(is_number(cells[0]) for cells in heading.sample)
    for column in heading.columns:
        if column.name == "X_Value":
            column.name, column.unit = "time", "s"
        elif steps and not has_times:  # the step has only six decimals, so times are finer
            step_s = as_number("".join(steps.cells[column.index : column.index + 1]), "")
            if step_s > 0:
                column.stated = Stated(round(1 / step_s, 9), f"line {steps.line}, Delta_X")


VENDORS = (
    *mocap.VENDORS,
    Vendor("OpenSignals", r"#? ?EndOfHeader", opensignals.describe),
    Vendor("Delsys EMGworks", r"(?:.*[\t,;])?x ?\[s\] *[\t,;]", _emgworks, ragged=True),
    Vendor(
        "Trigno Discover", r"collection length \(seconds\)", _discover, ragged=True, strays=True
    ),
    Vendor("Noraxon", r"type[\t,;].*frequency", _noraxon, extra_rows=1),
    Vendor(
        "LabChart",
        r"(?:.*\t)?Channel ?Title=",
        _labchart,
        section=r"Interval=",
        ragged=True,
        strays=True,
    ),
    Vendor(
        "BIOPAC",
        r"[\d.,]+ ?[mu]?sec/sample",
        _biopac,
        heading_ends=_BIOPAC_LABELS,
        extra_rows=1,
        even=True,
    ),
    Vendor(
        "LabVIEW",
        r"LabVIEW Measurement",
        _labview,
        heading_ends=r"X_Value",
        between=r"(?:Channels|Samples|Date|Time|Notes|[XY]_\w+|X0|Delta_X|\*\*\*\w+)\b",
        ragged=True,
        strays=True,
    ),
    Vendor("OpenBCI", r"%OpenBCI", even=True),
)
