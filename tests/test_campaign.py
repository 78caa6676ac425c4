from dataclasses import replace

import numpy as np
import pytest

from campaign.invariants import violations
from campaign.lies import LieSequence, lies_of
from campaign.live import live_sequence
from campaign.sequences import ANSWERS, Sequence
from campaign.truth import Witness, breaches
from controllerd.config.profile_file import load_profile
from rig_trials import RIGS, rig_in


def test_random_commands_and_faults_break_nothing_on_any_rig(models):
    answered = set()
    for first, name in enumerate(RIGS):
        profile, model = load_profile(name), models(name)
        for seed in range(first, 56, len(RIGS)):
            sequence = Sequence(profile, model, seed)
            assert sequence.run() == [], (name, seed)
            answered.update(sequence.answered)
    assert len(answered) >= len(ANSWERS) - 3


def test_a_live_daemon_outlasts_the_troubles_of_a_real_machine(model_files, tmp_path):
    assert live_sequence("paddle", model_files("paddle"), tmp_path, 0) == []


@pytest.mark.parametrize(
    ("signal", "rows", "value", "message"),
    [
        ("command.elbow", slice(50, 51), np.nan, "not finite"),
        ("command.elbow", slice(50, 51), 26, "past its limit"),
        ("command.elbow", slice(50, 51), 5, "too fast"),
        ("state", slice(0, 50), 0, "started by itself"),
        ("state", slice(40, 50), 2, "resumed by itself"),
        ("state", slice(40, 50), 3, "cleared by itself"),
        ("state", slice(None), 0, "no mode in charge"),
    ],
)
def test_each_invariant_can_fail(model, signal, rows, value, message):
    rig = rig_in("exoskeleton", model, "transparent")
    control, profile = rig.watch(0.1)[0], rig.controller.profile
    assert violations(profile, control, {}) == [] != violations(profile, control, {9: ["stop"]})
    (spoiled := replace(control, values=control.values.copy()))[signal][rows] = value
    assert message in str(violations(profile, spoiled, {}))


def test_a_drop_to_zero_is_no_excuse_while_a_mode_is_in_charge(model):
    rig = rig_in("exoskeleton", model, "transparent")
    control, profile = rig.watch(0.5)[0], rig.controller.profile
    control.values[-1, [name.startswith("command.") for name in control.names]] = 0
    assert "too fast" in str(violations(profile, control, {}))
    control["state"][-1] = 0
    assert violations(profile, control, {}) == []


def test_no_lie_takes_the_elbow_past_a_limit_on_random_plants(models):
    profile, outcomes = load_profile("exoskeleton-elbow"), set()
    for number in range(len(lies_of(profile))):
        sequence = LieSequence(profile, models("exoskeleton-elbow"), number)
        assert sequence.run() == [], number
        outcomes.add(sequence.outcome)
    assert {"wrong_sign", "encoder_frozen"} <= outcomes


def test_the_truth_shows_a_breach_that_no_reading_does(models):
    lie = {"channel": "tension.cable", "kind": "dead"}
    rig = rig_in("exosuit", models("exosuit"), "transparent", lie=lie)
    rig.controller.supervisor.stop_watching()
    rig.world.robot.clamp(True)
    witness = Witness(rig)
    rig.run(5)
    assert rig.faults == [] and "true force" in str(
        breaches(rig.controller.profile, witness.truth())
    )
