"""`study report` and `study export`, on simulated participants with two identical conditions."""

import base64
import csv
import gzip
import json
import os
import re
import shutil
import socket
import subprocess
import time
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pyedflib
import pytest
import pyxdf

from controllerd.files import xdf_chunks
from controllerd.hal import Channel
from controllerd.protocols.operator import Operator
from controllerd.recording.format import CONTROL, EMG
from controllerd.recording.session import Header
from controllerd.study.appointments import in_simulation
from controllerd.study.bids.emg import write_emg
from controllerd.study.bids.text import labels
from controllerd.study.visiting import run_visit
from study_lab import HOSTILE, short_study
from support import cli, cli_json, refused

CODES = ["P-01", "P02", "P03"]
SAME = """
[conditions]
one = { mode = "transparent" }
the-same = { mode = "transparent" }
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = short_study(tmp_path_factory.mktemp("study"), SAME)
    for code, ratings in zip(CODES, ["2 3", "4 2", "3 3"], strict=True):
        operator = Operator()
        for rating in ratings.split():
            operator.answers.put(rating)
            operator.answers.put(HOSTILE)
        run_visit(in_simulation(study, code, {}), operator)
    return study.folder, cli_json("study", "report", study.folder)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


@pytest.fixture(scope="module")
def dataset(finished, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids")
    assert cli_json("study", "export", finished[0], "--bids", folder)["recordings"] == 9
    return folder


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ","))


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.images, self.text = set(), [], ""
        self.feed((folder / "results/report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.images += [dict(attributes)["src"]] if tag == "img" else []

    def handle_data(self, data):
        self.text += f"{data}\n"


def test_two_identical_conditions_show_no_effect(finished):
    folder, result = finished
    tested = [row for row in result["statistics"] if row["p"] is not None]
    assert len(tested) >= 10 and {row["people"] for row in tested} == {3}
    assert not any(row["differs"] for row in tested)
    assert "find no effect" in Page(folder).text


def test_the_table_has_each_trial_once_and_the_statistics_follow_from_it(finished):
    import pandas

    folder, result = finished
    trials = pandas.read_csv(folder / "results/trials.csv")
    assert len(trials) == len(trials.groupby(["participant", "visit", "mode", "trial"])) == 12
    assert trials["simulated"].dtype == bool
    medians = trials.pivot_table("human_work_j", "participant", "condition", aggfunc="median")
    (work,) = [row for row in result["statistics"] if row["measure"] == "human_work_j"]
    assert [work["first_mean"], work["second_mean"]] == pytest.approx(list(medians.mean()))


def test_a_trials_emg_is_that_of_its_scored_movements_alone(finished):
    path = finished[0] / "participants/P-01/visit-1/01-one/run-1.xdf"
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    events, control = streams["controllerd-events"], streams[CONTROL]
    scored = np.zeros(len(control["time_stamps"]), bool)
    cues = zip(
        events["time_stamps"], (json.loads(m) for (m,) in events["time_series"]), strict=True
    )
    for start, cue in cues:
        if cue.get("step") and cue["trial"] == 1:
            since = control["time_stamps"] - start
            scored |= (since >= 0) & (since < cue["duration_s"])
    names = [channel.name for channel in Header.read(path).layouts[CONTROL].channels]
    envelope = control["time_series"][scored, names.index("envelope.brachialis")]
    row = rows_of(finished[0] / "results/trials.csv")[0]
    assert float(row["emg_rms.brachialis"]) == pytest.approx(np.mean(envelope**2) ** 0.5, rel=0.02)


def test_text_stays_text_and_everything_says_that_it_is_simulated(finished):
    folder = finished[0]
    page = Page(folder)
    assert not page.tags & {"script", "i", "b"}
    assert page.text.count(HOSTILE) >= 2 + 12 and "<i>Easy?</i>" in page.text
    (image,) = page.images
    drawn = list(ElementTree.fromstring(base64.b64decode(image.partition(",")[2])).itertext())
    assert {"<i>Easy?</i>", "Simulated participants"} <= set(drawn)
    for path in folder.glob("results/*.csv"):
        for row in rows_of(path):
            assert row["simulated"] == "TRUE"
            assert not any(cell.startswith(("=", "+", "@")) for cell in (*row, *row.values()))
    answers = rows_of(folder / "results/answers.csv")
    assert [(row["condition"], row["answer"], row["text"]) for row in answers[:3]] == [
        ("one", "2", ""),
        ("one", "", f"'{HOSTILE}"),
        ("the-same", "3", ""),
    ]


def test_only_a_new_participant_is_measured_and_two_are_too_few(copy, finished):
    (copy / "participants/P03").rename(copy / "away")
    shutil.rmtree(copy / "results/.cache/participants/P03")
    two = cli_json("study", "report", copy)
    assert two["recordings_read"] == 0 and "too few people for a test" in Page(copy).text
    (copy / "away").rename(copy / "participants/P03")
    three = cli_json("study", "report", copy)
    assert three["recordings_read"] == 2 and three["statistics"] == finished[1]["statistics"]


def test_trials_lost_to_a_crash_or_to_damage_are_left_out_with_their_reasons(copy):
    cut, damaged = (next(copy.glob(f"participants/{code}/*/02-*/*.xdf")) for code in CODES[1:])
    os.truncate(cut, int(0.85 * cut.stat().st_size))
    damaged.write_bytes(b"JUNK" + damaged.read_bytes()[4:])
    result = cli("study", "report", copy)
    assert result.code == 0 and "not an XDF file" in Page(copy).text
    left_out = [(r["participant"], r["reason"]) for r in rows_of(copy / "results/left_out.csv")]
    assert ("P02", "the visit was cut off during it") in left_out
    assert len(rows_of(copy / "results/trials.csv")) == 12 - 1 - 2
    assert "run-1.xdf" in refused("study", "export", copy, "--bids", copy / "bids")
    assert not [*copy.glob("bids"), *copy.glob(".*partial")]


def test_mistakes_are_refused_and_nothing_of_the_users_is_overwritten(copy, tmp_path):
    assert "did you mean 'epoch'" in refused("study", "report", copy, "--by", "epock")
    assert "no trial of this study has" in refused("study", "report", copy, "--by", "direction")
    (copy / "results/trials.csv").write_text("my notes")
    assert "not an earlier result" in refused("study", "report", copy)
    assert "never overwritten" in refused("study", "export", copy, "--bids", copy)
    empty = short_study(tmp_path, SAME).folder
    assert "study visit" in refused("study", "report", empty)
    assert "study visit" in refused("study", "export", empty, "--bids", tmp_path / "bids")


def test_the_exported_emg_reads_back_equal_and_its_events_are_in_place(finished, dataset):
    recording = finished[0] / "participants/P-01/visit-1/02-the-same/run-1.xdf"
    streams = pyxdf.load_xdf(recording, dejitter_timestamps=False)[0]
    (stored,) = [stream for stream in streams if stream["info"]["name"] == [EMG]]
    stem = dataset / "sub-P01/ses-1/emg/sub-P01_ses-1_task-thesame_run-1"
    with pyedflib.EdfReader(f"{stem}_emg.bdf") as file:
        channels = rows_of(stem.with_name(f"{stem.name}_channels.tsv"))
        assert file.getSignalLabels() == [row["name"] for row in channels]
        for n, volts in enumerate(stored["time_series"].T):
            error = file.readSignal(n)[: len(volts)] / 1000 - volts
            assert np.abs(error).max() <= file.getPhysicalMaximum(n) / 1000 / 2**23

    events = rows_of(stem.with_name(f"{stem.name}_events.tsv"))
    flex = next(row for row in events if row["trial_type"] == "flex")
    columns = json.loads(stem.with_name(f"{stem.name}_physio.json").read_text())["Columns"]
    target = np.loadtxt(f"{stem}_physio.tsv.gz")[:, columns.index("target.elbow")]
    start, length = (round(100 * float(flex[key])) for key in ("onset", "duration"))
    assert np.degrees(target[start + length - 1] - target[start + 1]) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize("rate_hz", [1000, 2000 / 1.0384615384615385, 2857.142857])
def test_emg_of_any_rate_with_gaps_and_long_names_is_exported_whole(tmp_path, rate_hz):
    names = ["extensor_carpi_radialis_longus", "extensor_carpi_radialis_brevis", "ecg"]
    volts = np.random.default_rng(0).normal(0, [1e-6, 5, 0], (3001, 3))
    volts[7, 0] = np.nan
    stamps = np.arange(3001) / rate_hz + (np.arange(3001) >= 2000)  # a second is lost
    channels = [Channel(f"emg.{name}", "V") for name in names]
    about = {"profile": "lab"}
    (tmp_path / "a.xdf").write_bytes(
        xdf_chunks.file_header()
        + xdf_chunks.stream_header(1, CONTROL, "Control", [Channel("tick", "1")], 1000, about)
        + xdf_chunks.stream_header(2, EMG, "EMG", channels, rate_hz, about)
        + xdf_chunks.samples(2, np.column_stack([volts, stamps]))
    )
    written = write_emg(Header.read(tmp_path / "a.xdf"), tmp_path / "a.bdf")
    with pyedflib.EdfReader(str(tmp_path / "a.bdf")) as file:
        assert file.getSampleFrequency(0) == pytest.approx(rate_hz, rel=1e-8)
        assert len(set(file.getSignalLabels())) == 3
        for n, own in enumerate(np.nan_to_num(volts).T):
            error = file.readSignal(n)[:3001] / 1000 - own
            assert np.abs(error).max() <= max(np.abs(own).max(), 1e-6) / 2**22
    assert [(row["type"], row["status"]) for row in written.channels] == [
        ("EMG", "bad"),
        ("EMG", "good"),
        ("ECG", "good"),
    ]
    assert [written.onset(gap) for gap in written.gaps()] == pytest.approx([2000 / rate_hz], 1e-5)


def test_names_that_bids_would_merge_stay_apart():
    assert list(labels(["a-b", "a_b", "AB", "--"]).values()) == ["ab", "ab2", "AB3", "x"]


def test_the_data_set_has_no_date_path_host_or_free_text(finished, dataset):
    secrets = [time.strftime("%Y-%m"), time.strftime("%d.%m.%y"), str(finished[0].parent), ".xdf"]
    secrets += [rf"\b{re.escape(socket.gethostname())}\b"]
    for path in filter(os.path.isfile, dataset.rglob("*")):
        content = path.read_bytes()
        if path.suffix == ".gz":
            assert content[3:8] == bytes(5)  # no name, and no time
            content = gzip.decompress(content)
        text = content[: 1536 if path.suffix == ".bdf" else None].decode("latin-1")
        assert not re.search("|".join(secrets), text), path
        assert path.parent == dataset or "onerror" not in text  # only as the study's name
    assert {row["simulated"] for row in rows_of(dataset / "participants.tsv")} == {"TRUE"}


@pytest.mark.skipif(not shutil.which("bids-validator-deno"), reason="needs bids-validator-deno")
def test_the_official_validator_finds_no_error(dataset):
    command = ["bids-validator-deno", dataset, "--ignoreWarnings"]
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stdout
