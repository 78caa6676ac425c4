"""The text files of motion-capture systems, and of OpenSim."""

import re

import numpy as np

from controllerd.errors import BadInput
from controllerd.files.block import Block
from controllerd.files.column import Stated
from controllerd.files.heading import COUNTER, Heading
from controllerd.files.names import add_owners
from controllerd.files.numbers import as_number, split
from controllerd.files.vendor import Vendor

_NEXUS_TITLE = r'"?(?:devices|trajectories|model outputs|joints|segments|events|analog)"?[\s,;]*$'
_QUALISYS_FORCES = [f"{kind}_{axis}" for kind in ("Force", "Moment", "COP") for axis in "XYZ"]


def _opensim(heading: Heading) -> None:
    end = heading.row("endheader")
    header = "\n".join(row.text for row in heading.rows if end and row.line < end.line)
    names = heading.rows[-1]
    if names == end:
        raise heading.unlike("OpenSim")
    cells = split(names.text, heading.delimiter if heading.delimiter in names.text else " ")
    if kind := re.search("DataType=(Vec3|Quaternion)", header):
        axes = "xyz" if kind[1] == "Vec3" else "wxyz"
        cells = [cells[0], *(f"{name}.{axis}" for name in cells[1:] for axis in axes)]
    heading.name(cells, names.line)
    if promised := re.search(r"nrows\s*=\s*(\d{1,12})", header, re.I):
        heading.promised_rows = promised[1]
    in_degrees = re.search(r"indegrees\s*=\s*yes", header, re.I)
    for column in heading.columns:
        if column.name.casefold() == "time":
            column.unit = "s"
        else:
            column.name, column.unit, column.unit_from = column.written or column.name, "", ""
        # `inDegrees` covers only rotations, and the file does not say which those are.
        if in_degrees and not re.search(r"^time$|_t[xyz]$|moment|torque|force", column.name, re.I):
            column.set_unit("deg", "inDegrees=yes")


def _trc(heading: Heading) -> None:
    keys = heading.row("DataRate")
    markers = heading.line(r"frame\W*[\s,;]+time")
    if not (keys and markers):
        raise heading.unlike("a .trc file")
    values = heading.rows[heading.rows.index(keys) + 1 :][0]
    header = dict(zip(map(str.casefold, keys.cells), values.cells, strict=False))
    named = [f"{marker}.{axis}" for marker in filter(None, markers.cells[2:]) for axis in "XYZ"]
    heading.name(["Frame", "Time", *named], markers.line)
    heading.set_units([header.get("units", "")] * len(named), values.line, 2)
    heading.rates = [Stated(as_number(header["datarate"]), f"line {values.line}, DataRate")]
    heading.promised_rows = header.get("numframes", "")
    heading.counters = {0}
    heading.used.add(heading.rows[-1].line)


def _nexus(heading: Heading) -> None:
    """Each section has a title, its rate, a row of devices, the columns' names and their units."""
    names = heading.row(r"frame|field #|sample #")
    if not names:
        return
    heading.name(names.cells, names.line)
    above = [row for row in heading.rows if row.line < names.line]
    for row in heading.rows[len(above) + 1 :][:1]:
        heading.set_units(row.cells[1:], row.line, 1)
    for row in [row for row in above if not row.cells[0]][:1]:
        add_owners(heading.columns, row.cells)
        heading.used.add(row.line)
    rates = (Stated(as_number(row.cells[0]), f"line {row.line}") for row in reversed(above))
    heading.rates = [rate for rate in rates if 0 < rate.rate_hz < 1e9][:1]
    heading.used.update(row.line for row in above[-3:])
    counters = [column.index for column in heading.columns[:2] if COUNTER.fullmatch(column.name)]
    heading.counters = set(counters)
    if not heading.rates or not counters:
        return
    rate_hz = heading.rates[0].rate_hz

    def clock(block: Block) -> Block:
        sub_frames = 1 + np.nanmax(block.read(counters[1:], slice(10_000)), initial=0)
        weights = np.array([sub_frames, 1])[: len(counters)]
        return block.derived(
            lambda rows: (block.read(counters, rows) @ weights - sub_frames) / rate_hz
        )

    heading.clock = clock


def _qualisys(heading: Heading) -> None:
    """The row of column names, and the columns of frames and times, are each optional."""
    labels = heading.row("frame|sample")
    source = heading.row("MARKER_NAMES") or heading.row("CHANNEL_NAMES")
    are_markers = bool(heading.row("MARKER_NAMES"))
    names = source.cells[1:] if source else []
    if are_markers:
        names = [f"{marker} {axis}" for marker in names for axis in "XYZ"]
    elif not source and heading.row("FORCE_PLATE_.*") and not heading.row("Force_X"):
        names = _QUALISYS_FORCES
    if labels and (len(labels.cells) != len(names) + 2 or not source):
        heading.name(labels.cells, labels.line)
    elif names and heading.width in (len(names), len(names) + 2):
        lead = ["Frame", "Time"][: heading.width - len(names)]
        heading.name([*lead, *names], source.line if source else 0)
    elif names:
        raise BadInput(
            f"{heading.path} has {heading.width} columns for {len(names)} channels; "
            "export it with its header"
        )
    heading.counters = {c.index for c in heading.columns[:1] if COUNTER.fullmatch(c.name)}
    channels = heading.columns[2 * len(heading.counters) :]
    for column in channels:
        if are_markers and column.name[-2:] in (" X", " Y", " Z"):
            column.set_unit("mm", "Qualisys's format")
    if units := heading.row("CHANNEL_UNITS"):
        heading.set_units(units.cells[1:], units.line, 2 * len(heading.counters))
    heading.rates = [rate for rate in heading.rates if "'FREQUENCY" in rate.source.upper()]
    heading.promised_rows = "".join(heading.after("NO_OF_(?:FRAMES|SAMPLES)"))


def _cortex_analog(heading: Heading) -> None:
    if names := heading.row("Name"):
        heading.name(["time", *names.cells[1:]], names.line)
        heading.columns[0].unit = "s"
    if units := heading.row("Units?"):
        heading.set_units(units.cells[1:], units.line, 1)
    heading.rates.sort(key=lambda rate: "Precise" not in rate.source)


def _motive(heading: Heading) -> None:
    """Under its type, each column has its owner's name, an ID, what it measures, and its axis."""
    axes = heading.row("Frame")
    settings = heading.row("Format Version")
    rows = [
        row for row in heading.rows if settings and axes and settings.line < row.line < axes.line
    ]
    if not (settings and axes and len(rows) > 2):
        return
    header = dict(zip(settings.cells[::2], settings.cells[1::2], strict=False))
    heading.name(axes.cells, axes.line)
    heading.counters = {0}
    heading.rates.sort(
        key=lambda rate: rate.rate_hz != as_number(header.get("Export Frame Rate", ""))
    )
    heading.used.update(row.line for row in rows)
    described = zip(heading.columns, rows[1].cells, rows[-1].cells, strict=False)
    for column, owner, kind in list(described)[2:]:
        column.name = ".".join(filter(None, [owner, kind, column.written])) or column.name
        if kind == "Position":
            column.set_unit(header.get("Length Units", ""), f"line {settings.line}")


def _visual3d(heading: Heading) -> None:
    """Five rows: each column's file, signal, type, folder and component."""
    if len(heading.rows) < 5:
        return
    signals, components = heading.rows[-4], heading.rows[-1]
    pairs = zip(signals.cells[1:], components.cells[1:], strict=False)
    heading.name(["ITEM", *(f"{signal}.{axis}" for signal, axis in pairs)], signals.line)
    heading.counters = {0}
    heading.used.add(components.line)


VENDORS = (
    Vendor("OpenSim", "DataType=(?:Vec3|Quaternion)", _opensim, "endheader", 1, also_divides=","),
    Vendor("OpenSim", r"\s*endheader[\s,;]*$", _opensim, extra_rows=1),
    Vendor(
        "TRC",
        r"DataRate\s*[\s,;].*Units|.*NumMarkers.*DataRate",
        _trc,
        "frame",
        ragged=True,
        strays=True,
    ),
    Vendor(
        "Vicon Nexus",
        r"frame[\s,;]+sub frame|(?:field|sample) #[\t,;]",
        _nexus,
        heading_ends=r"(?:frame|field #|sample #) *[\t,;]",
        section=_NEXUS_TITLE,
        ragged=True,
    ),
    Vendor("Qualisys", r"NO_OF_(?:FRAMES|SAMPLES)[\t,;]", _qualisys),
    Vendor("Motion Analysis", r"File_Type:.*Analog", _cortex_analog),
    Vendor("Motive", r"Format Version[\t,;].*Frame Rate", _motive, "Frame[\t,;]", ragged=True),
    Vendor("Visual3D", r"ITEM(?:\t[XYZ0-9]){2}", _visual3d, ragged=True),
)
