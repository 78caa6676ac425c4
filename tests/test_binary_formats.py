"""Formats that come through a library, in files that other libraries wrote, or the test itself."""

import struct
import sys
import warnings
import zipfile

import ezc3d
import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from controllerd.files import xdf_chunks as xdf
from controllerd.files import xdf_stream
from controllerd.files.inspection import inspect
from controllerd.files.trial import Trial
from support import cli_json, refused

EMG = np.random.default_rng(0).normal(size=(400, 2)).round(4)
TIME = np.arange(400) / 500


def listed(path):
    """Each channel's unit, rate and samples, by what chooses it."""
    trial = Trial(path)
    with warnings.catch_warnings(action="ignore"):
        found = inspect(trial)["channels"]
    return {
        c["select"]: (c["unit"], c["rate_hz"], trial.select(c["select"])[0].stored.tolist())
        for c in found
    }


def expected(*names, unit="", rate_hz=500):
    return {name: (unit, rate_hz, EMG[:, n].tolist()) for n, name in enumerate(names)}


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(key, object) for key in fields])


def padded(values, filler):
    return np.concatenate([values, np.full(200, filler)])


A, B = EMG.T
MATLAB = {
    "struct array": (
        {"ch": structs(name=["a", "b"], unit=["mV"] * 2, Fs=[500] * 2, data=[A, B])},
        expected("a", "b", unit="mV"),
    ),
    "cell array": ({"emg": cells(A, B), "Fs": 500}, expected("emg{1}", "emg{2}")),
    "padded with NaN": ({"time": padded(TIME, np.nan), "a": padded(A, np.nan)}, expected("a")),
    "padded with zeros": ({"t": padded(TIME, 0), "a": padded(A, 0)}, expected("a")),
    "Simulink": (
        {"out": {"time": TIME, "signals": {"values": EMG, "dimensions": 2, "label": "emg"}}},
        expected("emg_1", "emg_2"),
    ),
    "sample period": ({"Ts": 0.002, "emg": EMG}, expected("emg_1", "emg_2")),
    "a rate of its own": ({"fs_emg": 500, "fs": 9, "emg": EMG.T}, expected("emg_1", "emg_2")),
    "a rate among settings": ({"info": {"SamplingRate": 500}, "a": A}, expected("a")),
    "a clock in milliseconds": ({"t_ms": 1000 * TIME, "a": A}, expected("a")),
    "a matrix that begins with its times": (
        {"log": np.c_[TIME, A]},
        {"log_1": ("", 500, TIME.tolist())} | expected("log_2"),
    ),
    "BIOPAC": (
        {"data": EMG, "labels": ["a", "b"], "units": ["mV", "mV"], "isi": 2, "isi_units": "ms"},
        expected("a", "b", unit="mV"),
    ),
    "Delsys": (
        {"Data": EMG.T, "Time": [TIME, TIME], "Fs": [500, 500], "Channels": ["a", "b"]},
        expected("a", "b"),
    ),
    "LabChart": (
        {"data": EMG.T.ravel(), "datastart": [1, 401], "dataend": [400, 800], "titles": ["a", "b"]}
        | {"samplerate": [500, 500], "unittext": "V", "unittextmap": [1, 1]},
        expected("a", "b", unit="V"),
    ),
}


@pytest.mark.parametrize("layout", MATLAB)
def test_each_matlab_layout_gives_its_channels(tmp_path, layout):
    variables, channels = MATLAB[layout]
    savemat(tmp_path / "a.mat", variables)
    assert listed(tmp_path / "a.mat") == channels


def test_matlab_version_4_is_known_by_its_name(tmp_path):
    savemat(tmp_path / "a.mat", {"a": A, "Fs": 500}, format="4")
    assert listed(tmp_path / "a.mat") == expected("a")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_tables_and_timetables(tmp_path, monkeypatch, version):
    import matio
    import pandas

    table = pandas.DataFrame({"time": TIME, "a": A})
    timetable = pandas.DataFrame({"b": B}, pandas.to_timedelta(2 * np.arange(400), "ms"))
    matio.save_to_mat(path := tmp_path / "a.mat", {"x": table, "y": timetable}, version=version)
    assert listed(path) == expected("a", "b")
    monkeypatch.setitem(sys.modules, "matio", None)
    assert "controllerd[matlab]" in refused("inspect", path)


def workbook(path, **sheets):
    def cell(value):
        is_text = isinstance(value, str)
        return (
            f'<c t="inlineStr"><is><t>{value}</t></is></c>' if is_text else f"<c><v>{value}</v></c>"
        )

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(path, "w") as file:
        names = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        file.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>'
        )
        link = '<Relationship Id="{}" Type="' + kind + '/{}" Target="{}.xml"/>'
        links = "".join(link.format(name, "worksheet", f"worksheets/{name}") for name in sheets)
        file.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        root = link.format("a", "officeDocument", "xl/workbook")
        file.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        for name, rows in sheets.items():
            data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            file.writestr(
                f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{data}</sheetData></worksheet>"
            )
    return path


def test_each_sheet_of_a_workbook_is_a_part(tmp_path):
    heading = [["Elbow flexion"], ["Time (s)", "a (mV)"]]
    left, right = ([*heading, *zip(TIME, values, strict=True)] for values in (A, B))
    path = workbook(tmp_path / "a.xlsx", notes=[["Electrodes as ever"]], left=left, right=right)
    assert listed(path) == expected("left:a", "right:a", unit="mV")


def test_a_workbook_beside_its_export_leaves_the_folders_names_as_they_were(tmp_path):
    workbook(tmp_path / "a.xlsx", one=[["time", "emg"], [0, 1], [1, 2]])
    (tmp_path / "a.csv").write_text("time,emg\n0,3\n1,4\n")
    assert Trial(tmp_path).select("emg")[0].stored.tolist() == [3, 4]
    assert [values for *_, values in listed(tmp_path).values()] == [[3, 4], [1, 2]]


def test_tdms_waveforms_and_timed_groups(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    about = {"wf_increment": 0.002, "unit_string": "V"}
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for half in np.split(A, 2):
            writer.write_segment([ChannelObject("wave", "a", half, about)])
        timed = [
            ChannelObject("log", "Time", TIME),
            ChannelObject("log", "b", B, {"unit_string": "V"}),
        ]
        writer.write_segment([*timed, ChannelObject("log", "note", ["x"])])
    assert listed(tmp_path / "a.tdms") == expected("a", "b", unit="V")


@pytest.mark.parametrize("length", [" 200", ""])
def test_wfdb_with_a_gain_and_a_rate_for_each_signal(tmp_path, length):
    counts = np.arange(600, dtype="<i2").reshape(200, 3)
    counts.tofile(tmp_path / "r.dat")
    signals = "r.dat 16x2 100(0)/mV 16 0 0 0 0 a\nr.dat 16 2(4)/N 16 0 0 0 0 b\n"
    (tmp_path / "r.hea").write_text(f"r 2 250{length}\n{signals}")
    channels = {
        "a": ("mV", 500, (counts[:, :2].ravel() / 100).tolist()),
        "b": ("N", 250, ((counts[:, 2] - 4) / 2).tolist()),
    }
    assert listed(tmp_path / "r.hea") == listed(tmp_path / "r.dat") == channels


def test_acqknowledge(tmp_path):
    """Version 42: a header, one for each channel, foreign data, their types, and the samples."""
    graph = struct.pack("<hiihhhd", 0, 42, 2976, 2, 0, 0, 2.0).ljust(2976, b"\0")
    layout = "<ih40sihdd20sidd"
    channels = [
        struct.pack(layout, 256, n, name, 0, 0, 0, 1, b"mV", 400, 1, 0).ljust(250, b"\0")
        + struct.pack("<h4x", 1)
        for n, name in enumerate([b"a", b"b"])
    ]
    rest = struct.pack("<hh", 4, 0) + 2 * struct.pack("<hh", 8, 1) + EMG.tobytes() + bytes(200)
    (tmp_path / "a.acq").write_bytes(b"".join([graph, *channels, rest]))
    assert listed(tmp_path / "a.acq") == expected("a", "b", unit="mV")


@pytest.mark.parametrize(
    ("name", "start", "module", "extra"),
    [
        ("a.xlsx", b"PK\3\4", "python_calamine", "excel"),
        ("a.tdms", b"TDSm", "nptdms", "labview"),
        ("a.acq", b"\0\0*\0\0\0", "bioread", "biopac"),
        ("a.hea", b"?", "wfdb", "wfdb"),
    ],
)
def test_a_refusal_names_the_extra_and_shows_no_exception(
    tmp_path, monkeypatch, name, start, module, extra
):
    (path := tmp_path / name).write_bytes(start + bytes(range(256)))
    message = refused("inspect", path)
    assert name in message and "Error" not in message and "damaged" not in message
    monkeypatch.setitem(sys.modules, module, None)
    assert f"controllerd[{extra}]" in refused("inspect", path)


def test_running_out_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    (tmp_path / "a.xdf").write_bytes(xdf.file_header())
    monkeypatch.setattr("controllerd.files.xdf.streams", exhausted)
    assert "too little memory" in refused("inspect", tmp_path / "a.xdf", code=1)


class TestC3d:
    @pytest.fixture
    def path(self, tmp_path):
        file = ezc3d.c3d()
        for group, rate_hz, labels in (("POINT", 50, ["wrist"]), ("ANALOG", 500, ["a", "b"])):
            file["parameters"][group]["RATE"]["value"] = [rate_hz]
            file["parameters"][group]["LABELS"]["value"] = labels
        file["data"]["points"] = np.ones((4, 1, 40))
        file["data"]["analogs"] = EMG.T[None]
        file.write(str(tmp_path / "a.c3d"))
        return tmp_path / "a.c3d"

    def assert_whole(self, path):
        channels = listed(path)
        assert channels["wrist.Y"][1:] == (50, [1] * 40) and channels["b"][1] == pytest.approx(500)
        np.testing.assert_allclose(channels["b"][2], B, rtol=1e-6)

    def test_a_regular_one_needs_no_extra(self, path, monkeypatch):
        monkeypatch.setitem(sys.modules, "ezc3d", None)
        self.assert_whole(path)

    @pytest.mark.parametrize("quirk", ["rounded rate", "header counts channels"])
    def test_one_whose_header_and_parameters_disagree_is_read(self, path, monkeypatch, quirk):
        data = path.read_bytes()
        if quirk == "rounded rate":
            data = data.replace(struct.pack("<f", 500), struct.pack("<f", 500.0001), 1)
        else:
            data = data[:4] + struct.pack("<h", 2) + data[6:]
        path.write_bytes(data)
        self.assert_whole(path)
        path.write_bytes(data[:-2000])
        with pytest.warns(UserWarning, match="of the 40 rows"):
            samples = Trial(path).find("b").stored
        np.testing.assert_allclose(samples, B[: len(samples)], rtol=1e-6)
        monkeypatch.setitem(sys.modules, "ezc3d", None)
        assert "controllerd[c3d]" in refused("inspect", path)


def stream_header(number, kind="double64", source=""):
    info = f"<name>EMG</name><source_id>{source}</source_id><channel_count>2</channel_count>"
    info += f"<nominal_srate>500</nominal_srate><channel_format>{kind}</channel_format>"
    return xdf.chunk(xdf.STREAM_HEADER, struct.pack("<I", number), f"<info>{info}</info>".encode())


class TestXdf:
    @given(
        kind=st.sampled_from(list(xdf_stream.FORMATS)),
        chunks=st.lists(st.lists(st.booleans(), min_size=1, max_size=9), min_size=2, max_size=9),
        has_offsets=st.sampled_from([False] * 9 + [True]),
    )
    def test_any_stream_equals_pyxdf(self, tmp_path_factory, kind, chunks, has_offsets):
        parts, n = [xdf.file_header(), stream_header(1, kind)], 0
        for stamped in chunks:
            samples = []
            for has_stamp in stamped:
                n += 1
                stamp = struct.pack("<Bd", 8, n / 499) if has_stamp else b"\0"
                samples.append(stamp + np.array([n, -n], xdf_stream.FORMATS[kind]).tobytes())
            parts.append(xdf.chunk(xdf.SAMPLES, struct.pack("<IBB", 1, 1, len(samples)), *samples))
            parts.append(xdf.clock_offset(1, n, has_offsets * (7 + 1e-4 * n)))
        (path := tmp_path_factory.getbasetemp() / "any.xdf").write_bytes(b"".join(parts))
        (theirs,), _ = pyxdf.load_xdf(
            path, dejitter_timestamps=False, synchronize_clocks=has_offsets
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(xdf_stream, "PIECE_BYTES", 100)
            (ours,) = Trial(path).tables
        last = slice(-1, None)  # first, so that nothing before it has been read
        assert ours.clock.column(0, last) == pytest.approx(theirs["time_stamps"][last], abs=1e-9)
        np.testing.assert_allclose(ours.clock.column(), theirs["time_stamps"], rtol=0, atol=1e-9)
        np.testing.assert_array_equal(ours.block.read([0, 1]), theirs["time_series"])

    @pytest.mark.parametrize("sources", [("left", "right"), ("", "")])
    def test_streams_that_share_a_name_can_be_chosen_apart_and_together(self, tmp_path, sources):
        parts = [stream_header(n, source=source) for n, source in enumerate(sources, 1)]
        parts += [xdf.samples(n, np.c_[n * EMG, TIME]) for n in (1, 2)]
        (path := tmp_path / "a.xdf").write_bytes(xdf.file_header() + b"".join(parts))
        channels = listed(path)
        assert [values for *_, values in channels.values()] == [
            *EMG.T.tolist(),
            *(2 * EMG.T).tolist(),
        ]
        cli_json("export", path, "--columns", ",".join(channels), "-o", tmp_path / "a.csv")
        assert len(set((tmp_path / "a.csv").read_text().split()[0].split(","))) == 5

    def test_the_part_after_a_damaged_chunk_is_read(self, tmp_path):
        first, second = (xdf.samples(1, half) for half in np.split(np.c_[EMG, TIME], 2))
        parts = [xdf.file_header(), stream_header(1), first, b"\x07junk", xdf.boundary(), second]
        (tmp_path / "a.xdf").write_bytes(b"".join(parts))
        with pytest.warns(UserWarning, match="damaged at byte"):
            assert Trial(tmp_path / "a.xdf").columns[0].stored.tolist() == A.tolist()
