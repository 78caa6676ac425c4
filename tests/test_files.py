import contextlib
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.errors import BadInput, Failure
from controllerd.files import xdf_chunks
from controllerd.files.output import atomically, write_csv
from controllerd.files.sampled import interpolated, sampled
from controllerd.files.trial import Trial
from controllerd.hal import Channel

CLEAN = "time,biceps,triceps\n0.0,1.5,-2.25\n0.5,2.5,3e-05\n1.0,3.5,4.0\n"
VALUES = [[1.5, -2.25], [2.5, 3e-5], [3.5, 4.0]]
VICON = """Devices
4
,,Plate,,EMG
Frame,Sub Frame,Fx,Fx,biceps
,,N,N,mV
3,0,1,2,10
3,1,1,2,20
4,0,1,2,30

Trajectories
2
,,Wrist
Frame,Sub Frame,X
,,mm
3,0,5
4,0,6
"""


@pytest.fixture
def trial(tmp_path):
    def save(content, name="trial.csv", rate=None):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Trial(tmp_path / name, rate)

    return save


def volts(trial, columns):
    return sampled(trial.select(columns), "V", trial.rate_hz)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Séance 3\n\n" + CLEAN).encode("cp1252"),
        "Rate,2\n" + CLEAN,
        "# " + CLEAN,
        CLEAN.upper(),
        CLEAN.replace("triceps\n", "triceps\n-,-,-\n"),
        CLEAN.replace("triceps\n", "triceps\ns,V,V\n"),
        "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
        "time,biceps\u00a0（mV）,triceps\n0,1500,-2.25\n0.5,2500,3e-05\n1,3500,4",
        "".join(f"note,{line}\n" for line in CLEAN.splitlines()),
        "time (ms),biceps [mV],triceps (µV)\n0,1500,-2250000\n500,2500,30\n1000,3500,4000000",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(trial, content):
    emg = volts(trial(content), "biceps,triceps")
    np.testing.assert_allclose(emg.values, VALUES)
    assert (emg.rate_hz, emg.time.tolist()) == (2, [0, 0.5, 1])


@pytest.mark.parametrize("columns", ["2,3", "*ceps", " Biceps , #3", "trial:biceps,trial.csv:3"])
def test_columns_are_chosen_by_name_glob_number_or_file(trial, columns):
    np.testing.assert_array_equal(volts(trial(CLEAN), columns).values, VALUES)


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (CLEAN, "bicep", "did you mean 'biceps'"),
        (CLEAN, "9", "no data column '9'"),
        (CLEAN.replace("2.5,", "oops,"), "biceps", "line 3 has 'oops'"),
        (CLEAN.replace("1.5", "#DIV/0!"), "biceps", "line 2 has '#DIV/0!'"),
        (CLEAN.replace("2.5,", ""), "biceps", "line 3: 2 values under 3"),
        (CLEAN.replace("2.5", "2,5"), "biceps", "line 3: 4 values under 3"),
        (CLEAN.replace(",", ";").replace("2.5", "2,5"), "biceps", "one decimal mark"),
        (CLEAN.replace("1.0,", "0.2,"), "biceps", "goes back at data row 3"),
        (CLEAN + "4.0,1,1\n4.1,1,1\n4.2,1,1\n", "biceps", "not evenly sampled.*from 1 s to 4 s"),
        (CLEAN.replace("biceps", "biceps (N)"), "biceps", "is in 'N', where V is needed"),
        (CLEAN.replace("time", "frame"), "biceps", "--rate"),
        (CLEAN.replace("triceps", "2"), "2", "'=2' for the name or '#2' for the number"),
        (CLEAN.replace("0.5,", "10,").replace("1.0,", "20,"), "biceps", r"'time \(ms\)'"),
        ("", "1", "no rows of numbers"),
        (b"\x89PNG\0\1\2", "1", "not a text file"),
    ],
)
def test_a_flawed_file_is_refused_with_its_cause(trial, content, columns, message):
    with pytest.raises(BadInput, match=message):
        volts(trial(content), columns)


def test_a_name_can_end_in_its_unit(trial):
    emg = volts(trial(CLEAN.replace("biceps,triceps", "biceps_mV,rmv")), "biceps_mV,rmv")
    np.testing.assert_allclose(emg.values, np.multiply(VALUES, [1e-3, 1]))


def test_a_vicon_section_is_never_dropped_in_silence(trial):
    nexus = trial(VICON.replace("Frame,Sub Frame,X", "Bild,Teil,X"))
    assert len(nexus.tables) == 1 and "lines 10 to 17" in nexus.skipped[0]


def test_plain_columns_take_their_rate_from_the_option(trial):
    emg = volts(trial("1 2\n3 4\n", rate=100), "2")
    assert (emg.rate_hz, emg.values.tolist()) == (100, [[2], [4]])


def test_a_rate_that_contradicts_the_clock_is_refused(trial):
    with pytest.raises(BadInput, match="--rate says 2000 Hz"):
        volts(trial(CLEAN, rate=2000), "biceps")


def test_rounded_time_stamps_still_give_the_exact_rate(trial):
    rows = "".join(f"{n / 2048:.4f},0\n" for n in range(5000))
    assert volts(trial("time,x\n" + rows), "x").rate_hz == 2048


def stamped(time, values):
    header = xdf_chunks.stream_header(1, "emg", "EMG", [Channel("x", "V")], 1000.0, {})
    rows = xdf_chunks.samples(1, np.column_stack([values, time]))
    return xdf_chunks.file_header() + header + rows + xdf_chunks.same_clock(1, time[0])


def test_samples_that_a_stream_lost_are_missing_in_their_own_places(trial):
    taken = np.arange(9000.0)
    lost = (abs(taken - 2000) < 100) | (abs(taken - 2500) < 150)
    emg = volts(trial(stamped(50 + taken[~lost] / 1000, taken[~lost])), "x")
    np.testing.assert_array_equal(emg.values.ravel(), np.where(lost, np.nan, taken))
    np.testing.assert_allclose(emg.time, 50 + taken / 1000)


def test_samples_that_were_only_held_up_are_not_taken_for_lost(trial):
    time = np.arange(9000) / 1000
    time[2000:2300] = time[2300]
    with pytest.raises(BadInput, match=r"not evenly sampled.*'@2\.3:8\.999'"):
        volts(trial(stamped(time, time)), "x")


def test_a_radios_counter_shows_a_single_lost_sample(trial):
    head = (
        '# {"00": {"sensor": ["EMG"], "column": ["nSeq", "A1"], "sampling rate": 100, '
        '"resolution": [4, 10], "convertedValues": 1}}\n# EndOfHeader\n'
    )
    rows = "".join(f"{n % 16}\t{1000 * n}\n" for n in range(90) if n not in (16, 40, 41))
    emg = volts(trial(head + rows), "A1").values.ravel()
    assert np.flatnonzero(emg != np.arange(90)).tolist() == [16, 40, 41]


def test_rounded_stamps_beside_a_stated_rate_are_not_lost_samples(trial):
    rows = "".join(f"{n / 926:.3f}\t1\n" for n in range(5000))
    emg = volts(trial("Name\tWalk\nFrequency\t926\n\nTime,s\tx,uV\n" + rows), "x")
    assert (emg.rate_hz, len(emg.values)) == (926, 5000)


@pytest.mark.parametrize(
    ("span", "rows"), [("0.5:1", slice(1, 3)), (":.5", slice(2)), ("0.2:", slice(1, 3))]
)
def test_a_span_after_the_name_takes_a_part(trial, span, rows):
    untimed = trial("1.5 -2.25\n2.5 3e-5\n3.5 4\n", "plain.txt").path
    for path, columns in ((trial(CLEAN).path, "2,3"), (untimed, "1,2")):
        emg = volts(Trial(path.with_name(f"{path.name}@{span}"), 2), columns)
        assert (emg.values.tolist(), emg.time.tolist()) == (VALUES[rows], [0, 0.5, 1][rows])


def test_a_span_must_hold_samples_and_a_real_name_is_no_span(trial, tmp_path):
    trial(CLEAN)
    with pytest.raises(BadInput, match=r"no samples.*within 0\.000:1\.000"):
        Trial(tmp_path / "trial.csv@5:9")
    assert len(volts(trial(CLEAN, "trial.csv@5:9"), "biceps").values) == 3


def test_a_truncated_file_gives_what_it_holds(trial):
    with pytest.warns(UserWarning, match="ends in mid-row"):
        assert len(volts(trial(CLEAN + "1.5,4"), "biceps").values) == 3


def test_vicon_sections_keep_their_own_clocks_units_and_repeated_names(trial):
    nexus = trial(VICON)
    emg = volts(nexus, "biceps")
    assert (emg.time.tolist(), emg.values.ravel().tolist()) == ([1, 1.25, 1.5], [0.01, 0.02, 0.03])
    wrist = interpolated(nexus.select("X"), "m", None, emg.time)
    np.testing.assert_allclose(wrist.ravel(), [0.005, 0.0055, 0.006])
    assert [column.name for column in nexus.select("*Fx*")] == ["Plate.Fx#3", "Plate.Fx#4"]


def test_opensim_degrees_become_radians_and_moments_stay(trial):
    motion = trial("IK\ninDegrees=yes\nendheader\ntime\tknee\tknee_moment\n0\t180\t5\n1\t90\t6\n")
    np.testing.assert_allclose(motion.find("knee").values("rad"), [np.pi, np.pi / 2])
    assert motion.find("knee_moment").values("N.m").tolist() == [5, 6]


def test_a_name_in_two_files_of_a_folder_needs_its_file(trial, tmp_path):
    trial(CLEAN, "raw.csv")
    trial(CLEAN.replace("1.5", "7"), "filtered.csv")
    with pytest.raises(BadInput, match="filtered:biceps, raw:biceps"):
        Trial(tmp_path).select("biceps")
    assert volts(Trial(tmp_path), "filtered:biceps").values[0, 0] == 7


def test_a_pipe_is_refused_before_it_can_block(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(BadInput, match="not an ordinary file"):
        Trial(tmp_path / "pipe")


def test_real_files_equal_numpy(data):
    path = data / "shoulder" / "analogs.csv"
    emg = volts(Trial(path), "EMG1,EMG5")
    expected = np.genfromtxt(path, delimiter=",", skip_header=5, usecols=(8, 12))
    assert emg.rate_hz == 2000
    np.testing.assert_array_equal(emg.values, expected)
    path = data / "arm26" / "arm26_InverseKinematics.mot"
    elbow = Trial(path).find("r_elbow_flex").values("rad")
    np.testing.assert_allclose(elbow, np.radians(np.loadtxt(path, skiprows=11)[:, 2]))
    abridged = Trial(data / "formats" / "vicon" / "abridged_data.csv")
    assert [table.even_rate_hz(table.checked_time(None), None) for table in abridged.tables] == [
        300,
        100,
    ]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=20),
    st.sampled_from([",", ";", "\t", " "]),
)
def test_any_number_is_read_back_exactly(tmp_path_factory, numbers, delimiter):
    path = tmp_path_factory.getbasetemp() / "numbers.txt"
    path.write_text(
        f"t{delimiter}x\n" + "".join(f"{n}{delimiter}{x}\n" for n, x in enumerate(numbers))
    )
    assert volts(Trial(path), "x").values.ravel().tolist() == numbers


@pytest.mark.filterwarnings("ignore")
@given(
    st.sampled_from([CLEAN, VICON, "nRows=3\nendheader\n" + CLEAN.replace(",", "\t")]),
    st.lists(
        st.tuples(st.integers(0, 160), st.integers(0, 9), st.text('\n\t ,;."#-0e', max_size=4))
    ),
)
def test_a_damaged_file_is_read_whole_or_refused(tmp_path_factory, content, edits):
    for start, length, text in edits:
        content = content[:start] + text + content[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(content)
    with contextlib.suppress(BadInput):
        emg = volts(Trial(path), "*ceps")
        assert len(emg.time) == len(emg.values) and np.isfinite(emg.time).all()


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(Failure, match="No space"), atomically(path) as file:
        file.write("new")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_name_cannot_become_a_spreadsheet_formula(tmp_path):
    write_csv(tmp_path / "out.csv", ["time", "=1+1"], np.zeros((1, 2)))
    assert (tmp_path / "out.csv").read_text() == "time,'=1+1\n0,0\n"
