"""Files that a release stored open whole, and mean the same."""

import csv
import json

import numpy as np
import pytest

import controllerd
from controllerd.cli.replay import LAST_BITS
from controllerd.protocols import wearer_cache
from controllerd.protocols.plan import load_protocol
from released.comparers import changed_shape, changed_values, checksum, gone
from released.releases import for_each
from support import cli, cli_json

pytestmark = pytest.mark.usefixtures("lab")
each_recording = for_each("name", lambda release: release.stored["recordings"])


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@for_each("kind", lambda release: release.stored["models"])
def test_a_model_predicts_the_same(release, kind, tmp_path, request):
    folder = release.folder / "models"
    trial = folder / "trial.csv"
    if kind == "import-osim":  # made from another's work, so it is kept with the real recordings
        data = request.getfixturevalue("data")
        folder = data.parent / "released" / release.folder.name / "models"
        if not folder.is_dir():
            pytest.skip(f"the imported model is absent from {folder}")

    cli_json("predict", folder / f"{kind}.json", trial, "-o", tmp_path / "now.csv")
    now, then = rows_of(tmp_path / "now.csv"), rows_of(folder / f"{kind}.predicted.csv")
    assert now[0] == then[0]
    np.testing.assert_allclose(np.array(now[1:], float), np.array(then[1:], float), 0, 1e-6)


@for_each("rig", lambda release: release.names_in("profiles", "*.toml"))
def test_a_profile_runs_in_simulation_with_its_model(release, rig):
    brief = ("--model", release.model(rig), "--practice", 0, "--duration", 1)
    for mode, shape in release.surface["simulate --json"][rig].items():
        result = cli_json("simulate", release.profile(rig), "--mode", mode, *brief)
        assert result["faults"] == []
        assert changed_shape(shape, result | {"faults": 0}) == []  # the release noted their count


@for_each("name", lambda release: release.names_in("protocols", "*.toml"))
def test_a_protocol_loads_and_plans_the_same_trials(release, name, monkeypatch):
    path = release.folder / "protocols" / f"{name}.toml"
    assert load_protocol(str(path)).name == name

    def stored_model(profile):
        return controllerd.load_model(release.model(profile.name))

    monkeypatch.setattr(wearer_cache, "simulated_model", stored_model)  # saves seconds
    (rig,) = [rig for rig, noted in release.surface["live"].items() if name in noted["protocols"]]
    plan = cli_json("protocol", path, "--check", "--sim", release.profile(rig), "--seed", 0)
    assert changed_values(release.surface["live"][rig]["protocols"][name], plan) == []


@each_recording
def test_a_recording_holds_the_same(release, name):
    stored = release.stored["recordings"][name]
    recording = controllerd.load_recording(release.folder / "recordings" / name)
    streams = {
        stream: {
            "samples": len(trace.time),
            "rate_hz": trace.rate_hz,
            "time": checksum(trace.time),
            "channels": {c.name: f"{checksum(trace[c.name])} {c.unit}" for c in trace.channels},
        }
        for stream, trace in recording.streams.items()
    }
    assert changed_values(stored["streams"], streams) == []
    for part in ("events", "profile", "model"):
        assert changed_values(stored[part], getattr(recording, part), part) == []


@each_recording
def test_a_recording_exports_and_reports(release, name, tmp_path):
    stored, path = release.stored["recordings"][name], release.folder / "recordings" / name
    cli_json("export", path, "-o", tmp_path / "rows.csv")
    cli_json("export", path, "--stream", "events", "-o", tmp_path / "events.csv")
    for part, count in stored["exported"].items():
        assert len(rows_of(tmp_path / f"{part}.csv")) == 1 + count

    report = cli_json("report", path, "-o", tmp_path / "report.html")
    assert gone(stored["report"], report, "the key") == []
    assert report["ticks"] == stored["streams"]["controllerd-control"]["samples"]


@each_recording
def test_a_recording_replays_to_within_rounding(release, name):
    result = cli("replay", release.folder / "recordings" / name, "--json")
    assert result.out, result.err
    replay = json.loads(result.out)
    assert replay["ticks"] == release.stored["recordings"][name]["replayed"]
    # Another processor may round otherwise, in which case the replay says so.
    assert replay["mismatches"] == 0 or replay.get("note") == LAST_BITS, replay
    assert max(command["max_difference"] for command in replay["commands"].values()) < 1e-6
