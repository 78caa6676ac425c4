"""EDF and BDF, AcqKnowledge, TDMS and WFDB, each through its own library."""

import logging
import warnings
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.column import columns_of
from controllerd.files.grouping import Grouping
from controllerd.files.libraries import library, on_demand
from controllerd.files.table import Table
from controllerd.files.text import read_bytes


class Signal(NamedTuple):
    """A channel with a length and a rate of its own. The rate is 0 if there is none."""

    name: str
    unit: str
    rate_hz: float
    length: int
    read: Callable[[slice], Any]
    part: str = ""
    start_s: float = 0.0


def _tables(
    path: Path, kind: str, signals: Sequence[Signal], source: str, skipped: list[str]
) -> list[Table]:
    groups: dict[tuple[object, ...], dict[int, Signal]] = {}
    for number, signal in enumerate(signals, 1):
        key = (signal.part, signal.rate_hz, signal.length, signal.start_s)
        groups.setdefault(key, {})[number] = signal
    return [
        t for group in groups.values() for t in _on_one_clock(path, kind, group, source, skipped)
    ]


def _on_one_clock(
    path: Path, kind: str, numbered: dict[int, Signal], source: str, skipped: list[str]
) -> list[Table]:
    first, *_ = signals = list(numbered.values())

    def fetch(columns: Sequence[int], rows: slice) -> Array:
        return np.column_stack([signals[n].read(rows) for n in columns])

    names, units = [s.name for s in signals], [s.unit for s in signals]
    columns = columns_of(names, units, "its channel's header", list(numbered))
    block = on_demand(path, kind, first.length, len(signals), fetch)
    if first.rate_hz:
        table = Table(path, columns, block, first.part)
        return [table.set_rate(first.rate_hz, source, first.start_s)]
    for column in columns:
        column.written = column.name
    return Grouping(path, columns, block, skipped, first.part).tables()


def read_edf(path: Path, skipped: list[str]) -> list[Table]:
    import edfio

    start = read_bytes(path, np.inf, 256)
    read: Any = edfio.read_bdf if start[0] == 0xFF else edfio.read_edf
    recording = read(path, header_encoding="latin-1")
    if start[192:197] in (b"EDF+D", b"BDF+D") and not recording.is_continuous:
        raise BadInput(f"{path} has pauses in it; export each part as a file of its own")

    def described(signal: Any) -> Signal:
        rate_hz = signal.sampling_frequency
        return Signal(
            signal.label,
            signal.physical_dimension,
            rate_hz,
            recording.num_data_records * signal.samples_per_data_record,
            lambda rows: signal.get_data_slice(rows.start / rate_hz, rows.stop / rate_hz),
        )

    return _tables(path, "EDF", list(map(described, recording.signals)), "its header", skipped)


def read_acq(path: Path, skipped: list[str]) -> list[Table]:
    bioread = library("bioread", "biopac", f"{path} is an AcqKnowledge file, which")
    logging.getLogger("bioread").disabled = True  # it would print tracebacks
    # It means to pass over a journal that it does not know, but its message lacks this constant.
    bioread.headers.JournalHeader.EXPECTED_TAG_VALUE_HEX = ""
    with path.open("rb") as file:
        recording = bioread.read(file)
    signals = [
        Signal(c.name, c.units or "", c.samples_per_second, len(c.data), c.data.__getitem__)
        for c in recording.channels
    ]
    if recording.event_markers:
        skipped.append(f"{len(recording.event_markers)} event marks")
    return _tables(path, "AcqKnowledge", signals, "its header", skipped)


def read_tdms(path: Path, skipped: list[str]) -> list[Table]:
    nptdms = library("nptdms", "labview", f"{path} is a TDMS file, which")
    nptdms.log.log_manager.set_level(logging.CRITICAL)
    file = nptdms.TdmsFile.open(handle := path.open("rb"))
    weakref.finalize(file, handle.close)
    if file.file_status.incomplete_final_segment:
        warnings.warn(f"{path} is cut short; what it holds is read", stacklevel=2)

    def described(channel: Any) -> Signal:
        def read(rows: slice) -> Any:
            values = file[channel.group_name][channel.name].read_data(
                rows.start, rows.stop - rows.start
            )
            is_date = values.dtype.kind == "M"
            return values.astype("datetime64[us]").astype(float) / 1e6 if is_date else values

        about = channel.properties
        step_s = about.get("wf_increment", 0)
        unit = str(about.get("unit_string") or about.get("NI_UnitDescription") or "")
        return Signal(
            channel.name,
            "s" if channel.dtype.kind == "M" else unit,
            round(1 / step_s, 9) if step_s > 0 else 0,
            len(channel),
            read,
            channel.group_name,
            about.get("wf_start_offset", 0.0),
        )

    signals = []
    for channel in (channel for group in file.groups() for channel in group.channels()):
        if len(channel) and channel.dtype.kind in "iufbM":
            signals.append(described(channel))
        else:
            skipped.append(f"channel {channel.name!r}, which holds no numbers")
    return _tables(path, "TDMS", signals, "wf_increment", skipped)


def read_wfdb(path: Path, skipped: list[str]) -> list[Table]:
    wfdb = library("wfdb", "wfdb", f"{path} is a WFDB record, which")
    name = str(path.absolute().with_suffix(""))
    header = wfdb.rdheader(name)
    frames = header.sig_len or wfdb.rdrecord(name).sig_len
    first = wfdb.rdrecord(name, sampto=header.sig_len and 1, smooth_frames=False)

    def described(n: int) -> Signal:
        each = first.samps_per_frame[n]

        def read(rows: slice) -> Any:
            start, stop = rows.start // each, -(-rows.stop // each)
            if not header.sig_len:  # then it can only be read to its end
                stop = None
            part = wfdb.rdrecord(name, start, stop, [n], smooth_frames=False)
            return part.e_p_signal[0][rows.start - start * each : rows.stop - start * each]

        return Signal(first.sig_name[n] or "", first.units[n], first.fs * each, frames * each, read)

    return _tables(path, "WFDB", list(map(described, range(first.n_sig))), "its header", skipped)
