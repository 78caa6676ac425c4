"""Text files, as labs' software, loggers and spreadsheets write them."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from controllerd.errors import BadInput
from controllerd.files import block, text
from controllerd.files.inspection import inspect
from controllerd.files.sampled import sampled
from controllerd.files.trial import Trial
from support import cli, cli_json
from text_layouts import LAYOUTS, Source

VALUES = np.random.default_rng(0).normal(size=(600, 3)).round(4)
EMG = VALUES[:100, 0]


def read(path, rate_hz=None):
    """The trial, its channels by name, and all that is warned of."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        trial = Trial(path, rate_hz)
        channels = {channel["select"]: channel for channel in inspect(trial)["channels"]}
    return trial, channels, " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def saved(tmp_path):
    def save(content, rate_hz=None):
        (tmp_path / "a.txt").write_bytes(content.encode())
        return read(tmp_path / "a.txt", rate_hz)

    return save


def table(heading, *columns, between=","):
    rows = (between.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([heading, *rows] if heading else rows) + "\n"


def assert_reads_back(path, name, source, encoding, line_end):
    write = LAYOUTS[name]
    path.write_bytes(write(source).replace("\n", line_end).encode(encoding))
    trial, channels, warned = read(path)
    assert not warned
    names = write.renames(source) if write.renames else source.names
    for name, values in zip(names, source.values.T, strict=True):
        assert trial.find(name).stored.tolist() == values.tolist()
        assert channels[name]["unit"] == source.unit * write.has_unit
        assert channels[name]["rate_hz"] == pytest.approx(source.rate_hz, rel=1e-3)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_its_names_unit_rate_and_every_row(tmp_path, name):
    assert_reads_back(tmp_path / "a.txt", name, Source(VALUES, 1259.26), "utf-8", "\r\n")


@settings(max_examples=150)
@given(
    name=st.sampled_from(list(LAYOUTS)),
    values=arrays(float, st.tuples(st.integers(3, 70), st.just(3)), elements=st.floats(-1e9, 1e9)),
    rate_hz=st.sampled_from([50.0, 148.148, 1000.0, 2048.0]),
    names=st.permutations(["biceps", "Übung", "EMG-2", "vastus_l", "Fz", "x"]),
    unit=st.sampled_from(["V", "µV", "mm", "N.m", "deg/s"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_table_reads_back_from_any_layout_encoding_and_line_end(
    tmp_path_factory, name, values, rate_hz, names, unit, encoding, line_end
):
    source = Source(values, rate_hz, tuple(names[:3]), unit)
    assert_reads_back(tmp_path_factory.getbasetemp() / "any.txt", name, source, encoding, line_end)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_file_is_the_same_in_pieces_and_from_the_disk(tmp_path, monkeypatch, name):
    monkeypatch.setattr(text, "PIECE_CHARACTERS", 3001)
    monkeypatch.setattr(block, "IN_MEMORY_BYTES", 10_000)
    monkeypatch.setattr("controllerd.files.delimited.HEAD_LINES", 60)
    assert_reads_back(tmp_path / "a.txt", name, Source(VALUES[:400], 500.0), "utf-16", "\r\n")


def test_the_awkward_cases_are_all_read_rightly_and_can_be_chosen(data):
    for case in json.loads((data / "cases" / "expected.json").read_text()):
        trial, channels, warned = read(data / "cases" / case["file"])
        (found,) = (c for c in channels.values() if c["rms"] == pytest.approx(case["rms"], 1e-6))
        assert (found["unit"] or None, found["samples"]) == (case["unit"], case["samples"]), case
        assert found["rate_hz"] == pytest.approx(case["rate_hz"], 1e-6) and not warned, case
        assert [trial.select(name)[0] for name in channels] == trial.columns


@pytest.mark.parametrize(
    "wording",
    [
        "Sample Rate = 250.0 Hz",
        "# fs: 250",
        "Frequency\t250",
        "Sampling Frequency (Hz);250,0",
        "Sampling rate: 0.25 kHz",
        "// Update Rate: 250.0Hz",
        "Subject 3, sampled at 250 Hz",
        "Sampling interval: 4 ms",
        "dt (s) = 0.004",
        "Low-pass frequency: 500 Hz\nHeart rate: 70\nFrequency: 20-450 Hz\nSampleRate,250",
    ],
)
def test_a_rate_is_found_in_its_usual_wordings(saved, wording):
    _, channels, warned = saved(table(f"{wording}\na,b", EMG, EMG))
    assert (channels["a"]["rate_hz"], channels["a"]["samples"], warned) == (250, 100, "")
    assert channels["a"]["rate_from"].startswith(f"line {1 + wording.count(chr(10))}")


@pytest.mark.parametrize(
    ("content", "rate_hz", "doubt"),
    [
        (table("time,emg", range(0, 400, 4), EMG), 250, "taken to be in milliseconds"),
        (table("time,emg", range(100), EMG), 1, "taken to be in seconds"),
        (table("", np.arange(100) / 500, EMG), 500, "taken for the time"),
        (table("Frame rate: 100\nAnalog rate: 900\nn,emg", EMG, EMG), None, "several rates"),
        (table("Fs: 100\ntime (s),emg", np.arange(100) / 60, EMG), 60, "states 100 Hz"),
    ],
    ids=["whole steps", "steps of one", "no names", "two rates", "rate against clock"],
)
def test_an_unsure_rate_is_said_to_be_so_and_the_option_settles_it(saved, content, rate_hz, doubt):
    _, channels, warned = saved(content)
    assert [*channels.values()][-1]["rate_hz"] == rate_hz and doubt in warned and "--rate" in warned
    _, channels, warned = saved(content, 1000)
    assert [*channels.values()][-1]["rate_hz"] == 1000 and doubt not in warned


@pytest.mark.parametrize("name", ["reaction_time", "T", "contact time (ms)"])
def test_a_channel_is_not_taken_for_a_clock_by_its_name(saved, name):
    trial, channels, _ = saved(table(f"time,a,{name},b", np.arange(100) / 100, EMG, EMG, EMG))
    assert len(trial.tables) == 1 and [c["rate_hz"] for c in channels.values()] == [100] * 3


def test_a_count_of_epochs_is_no_clock(saved):
    _, channels, _ = saved(table("epoch,emg", np.arange(100) // 25, EMG))
    assert [channel["rate_hz"] for channel in channels.values()] == [None, None]


def test_a_row_of_rates_serves_columns_that_end_at_different_rows(saved):
    slow = [*EMG[:20], *[""] * 80]
    _, channels, _ = saved(table("Rate (Hz),500,500,100\nS1,T1,angle", EMG, EMG, slow))
    assert [(c["rate_hz"], c["samples"]) for c in channels.values()][1:] == [(500, 100), (100, 20)]


@pytest.mark.parametrize("row", [0, 1, 50, 99])
@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#REF!", "ca. 3"])
def test_one_bad_cell_in_the_time_column_costs_neither_the_rate_nor_the_row(saved, cell, row):
    time = [n / 500 for n in range(100)]
    trial, channels, warned = saved(table("time,emg", [*time[:row], cell, *time[row + 1 :]], EMG))
    assert "in 1 of its rows" in warned and channels["emg"]["rate_hz"] == 500
    emg = sampled(trial.columns, "V", None)
    np.testing.assert_allclose([emg.time, emg.values[:, 0]], [time, EMG], atol=1e-12)


@pytest.mark.parametrize(
    ("between", "thousands", "mark"),
    [("\t", ",", "."), (";", ".", ","), (";", "\u202f", ","), ("\t", " ", ","), (";", "'", ".")],
)
def test_numbers_are_read_as_spreadsheets_write_them(saved, between, thousands, mark):
    forces = [1003.23, -998.5, 12.0, 1_234_567.5, 1003.0]
    marks = str.maketrans({",": thousands, ".": mark})
    cells = [[f"{x:,.2f}".translate(marks) for x in each] for each in (np.arange(5) / 10, forces)]
    trial, _, warned = saved(table(f"time{between}force", *cells, between=between))
    assert (trial.find("force").stored.tolist(), warned) == (forces, "")


def test_a_number_that_can_be_read_in_two_ways_is_pointed_out(saved):
    trial, _, warned = saved('time,force\n0.0,"1,003"\n0.1,998\n0.2,"1,250"\n')
    assert trial.find("force").stored.tolist() == [1003, 998, 1250] and "1,003 is read as" in warned


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (table("0,1,2", EMG, EMG, EMG), ["=0", "=1", "=2"]),
        (table(",a,b", range(100), EMG, EMG), ["=1", "a", "b"]),
        (table("a\tb", range(1, 101), EMG, EMG, between="\t"), ["=1", "a", "b"]),
        (table("A title, with a comma\n\na\t\tb\n-----", EMG, EMG, between="\t"), ["a", "b"]),
        (table("Walk,,Run,\nX,Y,X,Y", EMG, EMG, EMG, EMG), ["Walk.X", "Walk.Y", "Run.X", "Run.Y"]),
        (table("a,b\nGain,1000", EMG, EMG), ["a", "b"]),
        (table("a,b", EMG, EMG) + "Mean,0.1\nEnd of file\n", ["a", "b"]),
        (table("a,b", EMG, EMG) + "NaN,NaN\n" * 30, ["a", "b"]),
        (table("emg", [str(value).replace(".", ",") for value in EMG]), ["emg"]),
        (table('"a,b","c:d"', EMG, EMG), ["a,b", "c:d"]),
        (table("a,b,Comment", EMG, EMG), ["a", "b", "Comment"]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_no_row_is_lost_or_invented_and_each_channel_can_be_chosen(saved, content, names):
    trial, channels, _ = saved(content)
    assert list(channels) == names and trial.select(",".join(names)) == trial.columns
    last = [name for name in names if name != "Comment"][-1]
    assert trial.select(last)[0].stored.tolist() == EMG.tolist()


def test_rows_that_were_allocated_and_never_filled_are_no_samples(saved):
    content = table("time,emg", np.arange(100) / 100, EMG)
    trial, channels, _ = saved(content + "0,0\n" * 50)
    assert channels["emg"]["samples"] == 100 and "last 50 rows" in trial.skipped[0]
    assert (
        "50 rows of zeros, which are kept" in saved(content.replace("time", "a") + "0,0\n" * 50)[2]
    )


def test_a_log_with_a_row_for_each_message_gives_each_topic_its_own_rate(saved):
    rng = np.random.default_rng(0)
    rows = [(n / 500 + rng.uniform(0, 4e-4), f"{n},") for n in range(500)]
    rows += [(n / 60 + rng.uniform(0, 4e-4), f",{n}") for n in range(60)]
    trial, channels, _ = saved(table("__time,/emg,/grip", *zip(*sorted(rows), strict=True)))
    assert [round(channel["rate_hz"]) for channel in channels.values()] == [500, 60]
    assert trial.find("/grip").stored.tolist() == list(range(60))


def test_samples_that_are_missing_do_not_make_a_clock_of_their_own(saved):
    gappy = np.where(np.random.default_rng(0).random(600) < 0.1, "", VALUES[:, 0])
    _, channels, _ = saved(table("time,a,b", np.arange(600) / 100, gappy, VALUES[:, 1]))
    assert (channels["a"]["samples"], channels["a"]["missing"]) == (600, sum(gappy == ""))


def test_a_garbled_line_of_a_serial_log_is_a_missing_sample(saved):
    lines = table("millis,a,b", range(0, 1200, 2), *VALUES[:, :2].T).splitlines()
    lines[300] = "59"
    trial, channels, warned = saved("\n".join(lines))
    assert "line 301" in warned and channels["a"]["rate_hz"] == 500
    assert np.flatnonzero(trial.find("b").stored != VALUES[:, 1]).tolist() == [299]


def test_each_block_or_table_of_a_file_is_a_part_of_its_own(saved):
    first, second = Source(VALUES[:50], 100.0), Source(VALUES[50:80], 200.0, unit="V")
    trial, channels, _ = saved(LAYOUTS["labchart"](first) + LAYOUTS["labchart"](second))
    assert channels["a#2:biceps"].items() >= {"rate_hz": 200, "unit": "V", "samples": 30}.items()
    with pytest.raises(BadInput, match="a#1:biceps, a#2:biceps"):
        trial.select("biceps")
    second.names = ("x", "y", "z")
    _, channels, _ = saved(LAYOUTS["mokka"](first) + "\n" + LAYOUTS["mokka"](second))
    assert [(c["rate_hz"], c["unit"]) for c in channels.values()][2:4] == [(100, "mV"), (200, "V")]


def test_a_few_very_long_rows_are_a_channel_each(saved):
    trial, _, warned = saved(table("", *np.c_[["a", "b", "c"], VALUES.T].T))
    assert trial.find("b").stored.tolist() == VALUES[:, 1].tolist() and "each row" in warned


def test_inspect_says_where_it_found_each_rate_and_unit_and_what_it_skipped(tmp_path):
    (path := tmp_path / "a.txt").write_text(LAYOUTS["preamble"](Source(VALUES, 1000)))
    out = cli("inspect", path).out
    assert "rate from line 2, 'Sampling rate: 1000 Hz'" in out and "unit from line 3" in out
    assert cli_json("inspect", path)["skipped"] == ["line 1, above the table"]


class TestUnevenLogs:
    def wave(self, time):
        return np.sin(2 * np.pi * 20 * time)

    def emg(self, saved, stamps_ms, taken_s):
        trial = saved(table("millis,emg", stamps_ms, self.wave(taken_s)))[0]
        with pytest.warns(UserWarning, match="not evenly sampled.*resampled to"):
            emg = sampled(trial.columns, "V", None)
        np.testing.assert_allclose(np.diff(emg.time), 1 / emg.rate_hz, rtol=1e-3)
        return emg

    def test_one_that_wanders_is_resampled(self, saved):
        millis = np.cumsum(np.random.default_rng(0).choice([1, 2, 3, 6], 3000))
        emg = self.emg(saved, millis, millis / 1000)
        assert emg.rate_hz == pytest.approx(333, rel=0.03)
        np.testing.assert_allclose(emg.values[:, 0], self.wave(emg.time), atol=0.08)

    def test_a_pause_is_missing_and_not_bridged(self, saved):
        millis = np.r_[0:4000:2, 4300:9000:2]
        emg = self.emg(saved, millis, millis / 1000)
        assert emg.rate_hz == 500 and np.isnan(emg.values).sum() == pytest.approx(150, abs=1)

    def test_one_that_was_stamped_in_bursts_keeps_every_sample(self, saved):
        taken = np.arange(3000) / 1000
        emg = self.emg(saved, np.arange(3000) // 20 * 20, taken)
        assert emg.values[:, 0].tolist() == self.wave(taken).tolist()
        assert emg.rate_hz == pytest.approx(1000, rel=0.01)

    def test_a_refusal_gives_unix_times_in_full(self, saved):
        trial = saved(table("time,emg", 1667320000 + np.r_[0:50, 550:600] / 100, EMG))[0]
        with pytest.raises(BadInput, match=r"from 1667320000\.49 s to 1667320005\.5 s"):
            sampled(trial.columns, "V", None)


@pytest.mark.parametrize(("name", "between"), [("trc", "\t"), ("emgworks", ",")])
def test_a_layout_that_goes_by_position_is_refused_if_its_columns_were_moved(saved, name, between):
    source = Source(np.random.default_rng(0).normal(size=(60, 3)).round(3), 500.0)
    lines = LAYOUTS[name](source).splitlines()
    with pytest.raises(BadInput, match="export"):
        saved("\n".join(between.join(line.split(between)[::-1]) for line in lines))
