"""The labs' own formats: real samples, and files that other libraries wrote."""

import json

import ezc3d
import h5py
import numpy as np
import pyedflib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from controllerd.files.trial import Trial
from support import cli, cli_json, refused, write_csv

TEXTS = {
    "trc": "PathFileType\t4\t(X/Y/Z)\ta.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n"
    "100\t100\t3\t2\tmm\nFrame#\tTime\tA\t\t\tB\t\t\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n\n"
    "1\t0\t1.5\t2\t3\t4\t5\t6\n2\t0.01\t2.5\t2\t3\n3\t0.02\t3.5\t2\t3\t4\t5\t6\n",
    "qualisys": "NO_OF_FRAMES\t3\nNO_OF_MARKERS\t1\nFREQUENCY\t100\nMARKER_NAMES\tA\n"
    "1.5\t2\t3\n2.5\t2\t3\n3.5\t2\t3\n",
    "qualisys analog": "NO_OF_SAMPLES\t3\nFREQUENCY\t100.000\nCHANNEL_NAMES\tA\tB\n"
    "SAMPLE\tTIME\tA\tB\n"
    "1\t0.00\t1.5\t2\n2\t0.01\t2.5\t2\n3\t0.02\t3.5\t2\n",
    "emgworks": "Label: S: EMG 1 Sampling frequency: 1.0e+002 Number of points: 3 start: 0 "
    "Unit: V Domain Unit: s\n\n"
    'X[s],"S: EMG 1",X[s],"S: ACC 1"\n0,1.5,0,9\n0.01,2.5,0.02,9\n0.02,3.5,,\n',
    "discover": "Application:, Trigno Discover\nCollection Length (seconds):, 0.03\n"
    "A (1), , B (2)\n"
    "sensor mode: 40, , sensor mode: 40\n"
    "EMG 1 Time Series (s), EMG 1 (mV), EMG 1 Time Series (s), EMG 1 (mV)\n"
    ", 100 Hz, , 50 Hz\n, 0.01 s, , 0.02 s, , Type\n0, 1.5, 0, 9, , General\n"
    "0.01, 2.5, 0.02, 9\n0.02, 3.5, , \n",
    "discover, no time": "Application:, Trigno Discover\nCollection Length (seconds):, 0.03\n"
    "A (1)\n"
    "sensor mode: 40\nEMG 1 (mV), ACC X (G)\n100 Hz, 50 Hz\n1.5, 9\n2.5, 9\n3.5, \n",
    "noraxon": '"type","name","time_units","begin_time","frequency","count","units"\n'
    '"signal","Biceps","s",0.0,100.0,3,"uV"\n\n"time","value"\n0,1.5\n0.01,2.5\n0.02,3.5\n',
    "noraxon, older": "Name\tWalk\nFrequency\t100\nDate\t1/2/2020\n\nTime,s\tLT BICEPS,uV\tMarker\n"
    "0\t1.5\t0\n0.01\t2.5\t0\n0.02\t3.5\t0\n",
    "opensignals": "# OpenSignals Text File Format\n"
    '# {"00": {"sensor": ["EMG"], "column": ["nSeq", "A1"], '
    '"sampling rate": 100, "resolution": [4, 10], "device": "bitalino", "convertedValues": 1}}\n'
    "# EndOfHeader\n14\t1.5\t\n15\t2.5\t\n0\t3.5\t\n",
    "two clocks": "time,emg (mV),time,angle (deg)\n0,1.5,0,9\n0.01,2.5,0.02,9\n0.02,3.5,,\n",
}


def channels(path, *more):
    return {channel["name"]: channel for channel in cli_json("inspect", path, *more)["channels"]}


def rms(values):
    return pytest.approx(np.sqrt(np.nanmean(np.square(values))), rel=1e-6)


@pytest.mark.parametrize("form", TEXTS)
@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: b"\xef\xbb\xbf" + ("A title\n\n" + text + "\n\n").encode(),
    ],
)
def test_each_text_format_gives_its_first_channel_however_it_was_saved(form, resave, tmp_path):
    (tmp_path / "file.txt").write_bytes(resave(TEXTS[form]))
    first, *_ = (found := channels(tmp_path / "file.txt")).values()
    assert (first["rate_hz"], first["samples"], first["rms"]) == (100, 3, rms([1.5, 2.5, 3.5]))
    if "9" in TEXTS[form].rpartition("1.5")[2]:
        assert [(c["rate_hz"], c["samples"]) for c in found.values()] == [(100, 3), (50, 2)]


@settings(max_examples=250)
@given(st.sampled_from(list(TEXTS)), st.data())
def test_a_damaged_text_file_is_read_or_refused_and_never_a_traceback(tmp_path_factory, form, data):
    text = TEXTS[form]
    junk = st.sampled_from(["", "\n", "\t", ",", '"', "0", "-1", "1e999", "nan", "x", "{}"])
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        text = (
            text[:start]
            + data.draw(junk)
            + text[start + data.draw(st.sampled_from([0, 1, 3, 20, 999])) :]
        )
    (path := tmp_path_factory.getbasetemp() / "fuzzed.txt").write_text(text)
    result = cli("inspect", path, "--json")
    assert result.code == 2 or json.loads(result.out, parse_constant=pytest.fail)


def test_a_slower_channel_in_every_nth_row_has_its_own_rate(tmp_path):
    rows = "".join(f"{n / 100},{n},{n if n % 4 == 0 else ''}\n" for n in range(17))
    (tmp_path / "a.csv").write_text("time,emg,angle (deg)\n" + rows)
    assert [(c["rate_hz"], c["samples"]) for c in channels(tmp_path / "a.csv").values()] == [
        (100, 17),
        (25, 5),
    ]


def test_a_long_file_is_the_same_by_the_fast_way_and_the_careful_one(tmp_path):
    values = np.random.default_rng(0).normal(size=2000)
    text = write_csv(tmp_path / "a.csv", time=np.arange(2000) / 1000, emg=values).read_text()
    (tmp_path / "b.csv").write_bytes(text.replace(",", ";").replace(".", ",").encode("utf-16"))
    (tmp_path / "cut.csv").write_text(text[: text.rindex(",")])
    for name in "ab":
        np.testing.assert_array_equal(Trial(tmp_path / f"{name}.csv").find("emg").stored, values)
    assert "line 2001 is left out" in cli("inspect", tmp_path / "cut.csv").err


@pytest.mark.parametrize("kind", [pyedflib.FILETYPE_EDFPLUS, pyedflib.FILETYPE_BDFPLUS])
def test_edf_and_bdf_with_mixed_rates_and_cut_short(tmp_path, kind):
    path, rng = tmp_path / "a.edf", np.random.default_rng(0)
    headers = [
        pyedflib.highlevel.make_signal_header(label, unit, rate, -500, 500)
        for label, unit, rate in (("biceps", "uV", 1000), ("elbow", "deg", 100))
    ]
    pyedflib.highlevel.write_edf(
        str(path), [rng.normal(0, 50, 4000), rng.normal(0, 50, 400)], headers, file_type=kind
    )
    with pyedflib.EdfReader(str(path)) as reference:
        np.testing.assert_allclose(
            Trial(path).find("biceps").values("V"), reference.readSignal(0) * 1e-6, atol=1e-12
        )
    assert [(c["unit"], c["rate_hz"], c["samples"]) for c in channels(path).values()] == [
        ("uV", 1000, 4000),
        ("deg", 100, 400),
    ]
    path.write_bytes(path.read_bytes()[:-100])
    assert channels(path)["biceps"]["samples"] == 3000 and "warning" in cli("inspect", path).err


def test_matlab_vectors_matrices_and_the_hdf5_kind(tmp_path):
    emg = np.random.default_rng(0).normal(size=(2, 500))
    labels = np.array(["biceps", "triceps"], object)
    savemat(tmp_path / "a.mat", {"emg": emg, "Fs": 1000, "labels": labels, "torque": emg[0] * 2})
    found = channels(tmp_path / "a.mat")
    assert list(found) == [*labels, "torque"] and found["triceps"]["rms"] == rms(emg[1])
    assert {c["rate_hz"] for c in found.values()} == {1000}
    (tmp_path / "cut.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:-50])
    assert list(channels(tmp_path / "cut.mat")) == [*labels]
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["x"] = emg
        file["x"].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert "--rate HZ" in cli("inspect", tmp_path / "b.mat").err
    assert (
        channels(tmp_path / "b.mat", "--rate", 50)["x_2"].items()
        >= {"rate_hz": 50, "rms": rms(emg[1])}.items()
    )


@pytest.mark.parametrize(
    "start", [b"XDF:", b"\x02P", b"MATLAB 5.0".ljust(126) + b"IM", b"0".ljust(184) + b"512     "]
)
def test_a_damaged_binary_file_is_refused(tmp_path, start):
    (tmp_path / "a.bin").write_bytes(
        start + np.random.default_rng(0).bytes(3000).replace(b"\n", b"")
    )
    assert "a.bin" in refused("inspect", tmp_path / "a.bin")


class TestRealSamples:
    def test_c3d_equals_ezc3d_and_the_nexus_export(self, data, tmp_path):
        path = data / "shoulder" / "markers_analogs.c3d"
        reference, trial = ezc3d.c3d(str(path))["data"], Trial(path)
        np.testing.assert_allclose(
            [c.stored for c in trial.tables[0].columns], reference["analogs"][0], rtol=1e-6
        )
        np.testing.assert_allclose(
            [c.stored for c in trial.tables[1].columns[::3]], reference["points"][0], rtol=1e-6
        )
        as_text = channels(data / "shoulder" / "analogs.csv")["EMG4"]
        assert channels(path)["Biceps.EMG4"]["rms"] == pytest.approx(as_text["rms"], rel=1e-3)
        (tmp_path / "cut.c3d").write_bytes(path.read_bytes()[:1_000_000])
        assert "of the 580 rows" in cli("inspect", tmp_path / "cut.c3d").err

    def test_delsys(self, data):
        path = data / "formats" / "delsys" / "truncated_trigno_sample.csv"
        found, table = channels(path), np.genfromtxt(path, delimiter=",", skip_header=18)
        assert (
            found["Mini sensor 11: EMG 11"].items()
            >= {"rate_hz": 1259.259, "rms": rms(table[:, 15]), "number": 16}.items()
        )
        assert (
            found["Mini sensor 10: GYRO.Z 10"].items()
            >= {"unit": "°/s", "samples": np.isfinite(table[:, 13]).sum()}.items()
        )
        assert len(found) == 14 and "of the 81141 rows" in cli("inspect", path).err

    def test_markers(self, data):
        qualisys = channels(data / "formats" / "qualisys" / "Dynamic 3.tsv")
        assert (
            len(qualisys) == 3 * 53
            and qualisys["L_HEAD X"].items()
            >= {"unit": "mm", "rate_hz": 100, "samples": 197}.items()
        )
        trc = Trial(data / "arm26" / "arm26_elbow_flex.trc")
        assert len(trc.columns) == 9 and trc.find("r_acromion.Y").values("m")[0] == pytest.approx(
            0.8395, abs=1e-4
        )
        vicon = channels(data / "formats" / "vicon" / "abridged_data.csv")
        assert (vicon["VL"]["rate_hz"], vicon["Angelica:HV.X"]["rate_hz"]) == (300, 100)

    def test_opensignals_counts_become_volts(self, data):
        path = data / "formats" / "opensignals" / "1_1.txt"
        counts = np.loadtxt(path)[:, 2]
        assert channels(path)["CH1"].items() >= {"rate_hz": 1000, "rms": rms(counts)}.items()
        np.testing.assert_allclose(
            Trial(path).find("CH1").values("V"), (counts / 2**16 - 0.5) * 3e-3, atol=1e-15
        )

    def test_spike2_and_xdf(self, data):
        path = data / "formats" / "spike2" / "max_push1.mat"
        found, values = channels(path), loadmat(path, simplify_cells=True)["EMG"]["values"]
        assert (
            found["EMG"].items() >= {"rate_hz": 2000, "rms": rms(values)}.items()
            and found["signal"]["rate_hz"] == 100
        )
        assert [
            c["samples"] for c in channels(data / "formats" / "xdf" / "minimal.xdf").values()
        ] == [9] * 3
        found = cli_json("inspect", data / "formats" / "xdf" / "empty_streams.xdf")["channels"]
        assert [c["samples"] for c in found] == [0, 10]
