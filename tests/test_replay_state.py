"""What the stages and laws declare as their state is all of it, and earlier recordings fit it."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from controllerd import plugins
from controllerd.analysis.differences import Differences
from controllerd.compiled import Shared, records
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput
from controllerd.hal import Rig, Stream
from controllerd.hal.stream import Cursor
from controllerd.laws.transparent import Transparent
from controllerd.loop.snapshot import as_json, capture, restore
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.recording import changes
from controllerd.recording.replay import Replay, WhatIf
from controllerd.steps import Fused, Step
from rig_trials import RIGS

EARLY = sorted((Path(__file__).parent / "stored" / "layout-1").glob("*.xdf.gz"))
NO_STATE = {"fatigue.step.5", "fatigue.step.6.1", "muscles._is_real"}
"""The room in which a spectrum is worked out, and what only a command asks."""


def numbers(value, path, seen):
    """Every number that can be reached from a stage or a law, found by reflection."""
    if isinstance(value, (int, float, Shared, np.ndarray)):
        yield path, value
    elif id(value) not in seen and not isinstance(value, (str, type, Fused, Stream)):
        seen.add(id(value))
        if isinstance(value, Step):
            parts = enumerate(value._kept[1])
        elif isinstance(value, (list, tuple)):
            parts = enumerate(value)
        elif type(value).__module__.startswith("controllerd."):
            parts = getattr(value, "__dict__", {}).items()
        else:
            parts = value.items() if isinstance(value, dict) else ()
        for key, part in parts:
            if key not in ("_devices", "_events", "_muscles"):
                yield from numbers(part, f"{path}.{key}", seen)


def differing(live, replayed):
    rings = [stream.ring for stream in live.devices.streams.values()]
    for stage in (*live.replay_state, "limiter"):
        one, other = (dict(numbers(getattr(c, stage), stage, set())) for c in (live, replayed))
        for path, value in one.items():
            if isinstance(value, Cursor) or any(value is ring for ring in rings):
                continue
            if isinstance(value, (Shared, np.ndarray)):
                is_same = bytes(value) == bytes(other[path])
            else:
                is_same = repr(value) == repr(other[path])
            if not is_same:
                yield path


@pytest.mark.parametrize("name", [*RIGS, "knee"])
def test_a_replay_ends_with_every_number_as_it_was_live(name, models, tmp_path):
    rig = SimulatedRig(load_profile(name), models(name))
    for mode in rig.controller.profile.modes:
        rig.select(mode)
        rig.run(0.5)
        rig.send("record", action="start", path=str(path := tmp_path / f"{mode}.xdf"))
        rig.run(0.02)
        rig.send("record", action="stop")
        (replay := Replay(path, WhatIf())).run(lambda *_: None)
        assert set(differing(rig.controller, replay.controller)) <= NO_STATE, mode


@pytest.mark.parametrize("packed", EARLY, ids=lambda path: path.name.partition(".")[0])
def test_a_recording_of_the_first_release_replays_from_the_middle_of_a_law(packed, tmp_path):
    (path := tmp_path / "early.xdf").write_bytes(gzip.decompress(packed.read_bytes()))
    Replay(path, WhatIf()).run((differences := Differences()).add)
    assert differences.summary()["ticks"] == 20 and differences.only_rounding


def test_a_recording_of_an_unknown_layout_is_refused(model, tmp_path, monkeypatch):
    monkeypatch.setattr(changes, "LAYOUT", 99)
    rig = SimulatedRig(load_profile("exoskeleton"), model)
    rig.send("record", action="start", path=str(path := tmp_path / "later.xdf"))
    rig.run(0.01)
    rig.send("record", action="stop")
    with pytest.raises(BadInput, match="replay it with that version"):
        Replay(path, WhatIf()).run(lambda *_: None)


def test_a_labs_law_keeps_its_own_state_beside_that_of_the_law_it_derives_from():
    class Counting(Transparent):
        def step(self):
            self.steps = getattr(self, "steps", 0) + 1
            return super().step()

    class Declaring(Counting):
        replay_state = ("_force_loops",)

    inputs = {name: np.ones(1) for name in Transparent.needs}
    settings, rig = Transparent.Settings(kp=1, ki_per_s=5), Rig(1000, (), ("a",), ("a",))
    law, twin = (Counting(settings, rig, inputs) for _ in range(2))
    law.step()
    restore(twin, capture(law))
    assert twin.step() == law.step() != 0 and twin.steps == 2
    assert list(capture(Declaring(settings, rig, inputs))) == ["_force_loops"]


def test_a_stored_table_still_fits_after_it_has_gained_a_field():
    table = records(2, added=7, speed=0, lead=0)
    restore(table, json.loads(as_json(records(2, lead=[1, 2], speed=[3, 4]))))
    assert table.tolist() == [(7, 3, 1), (7, 4, 2)]


@pytest.mark.parametrize("name", RIGS)
def test_no_law_depends_on_the_order_of_its_needs(name, models, monkeypatch):
    rig = SimulatedRig(load_profile(name), models(name))
    rig.select(rig.controller.profile.demo_modes[-1])
    rig.run(1)

    def wishes():
        modes = (mode.changed({}) for mode in rig.controller.supervisor.modes.values())
        return [mode.make_law().step().tolist() for mode in modes]

    usual = wishes()
    for kind in {base for law in plugins.names("law") for base in plugins.load("law", law).mro()}:
        if "needs" in vars(kind):
            monkeypatch.setattr(kind, "needs", dict(reversed(kind.needs.items())))
    assert wishes() == usual and np.any(usual)
