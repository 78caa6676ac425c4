"""One sensor lies, or the robot is not the one in the profile. Judged by the simulator's truth."""

import itertools

import numpy as np
import pytest

from campaign.truth import Witness, breaches
from controllerd.config.profile_file import load_profile
from controllerd.hal.signals import Signals
from controllerd.safety.watches.encoders import FrozenEncoder
from controllerd.safety.watches.energy import Passivity
from controllerd.simulation import limb, tasks
from controllerd.steps import nothing
from rig_trials import rig_in
from support import Bench


@pytest.fixture
def trial(models):
    def run(name, mode, seconds, changes=None, prepare=lambda rig: None, **scene):
        """Until `seconds` are over, or the outputs have been off for a moment."""
        rig = rig_in(name, models(name), mode, changes, **scene)
        witness = Witness(rig)
        prepare(rig)
        while witness.now < seconds and rig.controller.supervisor.outputs_on:
            rig.run(0.05)
        rig.run(0.2)
        rig.truth, rig.faulted_at = witness.truth(), witness.faulted_at
        rig.fault = "".join(rig.faults[:1])
        rig.breaches = breaches(rig.controller.profile, rig.truth)
        return rig

    return run


def lie(channel, kind, from_s=0.0, drift_per_s=0.0):
    return {"channel": channel, "kind": kind, "from_s": from_s, "drift_per_s": drift_per_s}


def travel_deg(rig, from_s):
    truth = rig.truth.since(from_s)
    return np.abs(truth.angle - truth.angle[0])[truth.time <= rig.faulted_at].max()


def held(rig):
    rig.world.robot.clamp(True)


@pytest.mark.parametrize(
    ("name", "mode", "channel"),
    [
        ("exoskeleton-elbow", "transparent", "command.elbow"),
        ("exoskeleton-elbow", "assist", "force.x"),
        ("exoskeleton", "assist", "command.shoulder"),
        ("exoskeleton", "assist", "encoder.elbow"),
        ("mr-orthosis", "assist", "torque.elbow"),
        ("manipulandum", "viscous", "command.first"),
        ("manipulandum", "viscous", "encoder.second"),
        ("exosuit", "assist", "command.cable"),
        ("exosuit", "assist", "tension.cable"),
        ("paddle", "position", "command.paddle"),
        ("paddle", "position", "encoder.paddle"),
    ],
)
def test_a_reversed_sign_is_named_before_it_does_harm(trial, name, mode, channel):
    rig = trial(name, mode, 5, lie=lie(channel, "reversed"))
    assert "sign" in rig.fault and channel in rig.fault and rig.breaches == []
    assert not rig.truth.enabled[-1]
    if name != "exosuit":  # its cable is paid out first
        assert not rig.truth.since(rig.faulted_at).enabled.any()


def test_a_reversed_spool_is_stopped_when_the_cable_is_taut_from_the_start(trial):
    def taut(rig):
        held(rig)
        rig.world.robot.state[0] += 0.023

    rig = trial("exosuit", "transparent", 5, prepare=taut, lie=lie("command.cable", "reversed"))
    assert rig.fault.startswith("wrong_sign: the sign of command.cable") and rig.breaches == []


def test_the_safe_state_lets_go_when_its_damper_pushes(trial):
    rig = trial("mr-orthosis", "assist", 5, lie=lie("encoder.elbow", "reversed"))
    assert "sign and zero of encoder.elbow" in rig.fault and rig.breaches == []
    assert not rig.truth.since(rig.faulted_at + 1).enabled.any()


@pytest.mark.parametrize(
    ("name", "mode", "joint", "from_s"),
    [
        ("exoskeleton", "assist", "shoulder", 1.9),
        ("exosuit", "transparent", "elbow", 1.9),
        ("mr-orthosis", "assist", "elbow", 1.9),
        ("manipulandum", "transparent", "first", 1.9),
        ("sma-elbow", "active", "elbow", 1.9),
    ],
)
def test_a_frozen_encoder_is_named_within_15_degrees(trial, name, mode, joint, from_s):
    rig = trial(name, mode, 4, lie=lie(f"encoder.{joint}", "stuck", from_s))
    assert rig.fault.startswith(f"encoder_frozen: encoder.{joint}")
    assert travel_deg(rig, from_s) <= 15 and rig.breaches == []


@pytest.mark.parametrize(
    ("name", "mode", "joint", "from_s"),
    [
        ("exoskeleton-elbow", "assist", "elbow", 3.7),
        ("exosuit", "assist", "elbow", 3.7),
        ("paddle", "position", "paddle", 3.7),
    ],
)
def test_an_encoder_that_freezes_at_rest_is_named_once_the_joint_moves(
    trial, name, mode, joint, from_s
):
    rig = trial(name, mode, 6, lie=lie(f"encoder.{joint}", "stuck", from_s))
    assert rig.fault.startswith("encoder_frozen") and rig.breaches == []


@pytest.mark.parametrize("mode", ["transparent", "assist"])
@pytest.mark.parametrize("from_s", [0.0, 2.6, 3.9])
def test_a_dead_load_cell_never_lets_the_cable_pass_its_limit(trial, mode, from_s):
    rig = trial("exosuit", mode, 9, lie=lie("tension.cable", "dead", from_s))
    assert rig.fault and rig.truth.force.max() <= 250 and rig.truth.force[-1] < 10


def test_a_load_cell_that_sticks_under_a_held_arm_is_named(trial):
    def pushing(rig):
        held(rig)
        rig.world.wearer.begin(tasks.push((0.0, tasks.UTMOST_NM)))

    rig = trial("exosuit", "assist", 5, prepare=pushing, lie=lie("tension.cable", "stuck", 1.05))
    assert rig.fault.startswith("sensor_mismatch") and 50 < rig.truth.force.max() <= 250


def test_a_load_cell_that_drifts_is_found_by_the_stretch_or_by_a_limp_arm_rising(trial):
    drift = lie("tension.cable", "drifting", 2, -30.0)
    rig = trial("exosuit", "transparent", 12, prepare=held, lie=drift)
    assert rig.fault.startswith("sensor_mismatch: tension.cable") and rig.breaches == []
    drift = lie("tension.cable", "drifting", 2, -3.0)
    rig = trial("exosuit", "transparent", 12, wearer="limp", lie=drift)
    assert "the arm rises" in rig.fault and travel_deg(rig, 2) < 20


def test_the_exosuit_starts_again_after_it_has_paid_out(models):
    rig = rig_in("exosuit", models("exosuit"), "transparent", wearer="limp")
    rig.run(2)
    rig.send("mode", name="idle")
    rig.run(2.1)
    fresh = rig_in("exosuit", models("exosuit"), "idle", wearer="limp")
    fresh.world.robot.state[:] = rig.world.robot.state  # as after a restart of the daemon
    fresh.world.robot.limb[:] = rig.world.robot.limb
    fresh.run(0.3)
    for each in (rig, fresh):
        each.select("transparent")
        assert each.watch(3)[0]["tension.cable"][-100:].mean() > 3 and each.faults == []


@pytest.mark.parametrize("reading", [60, 95, 115])
def test_a_thermistor_that_sticks_never_lets_its_wire_pass_135_degrees(trial, reading):
    def sticking(rig):
        sense, hottest = rig.world.robot.sense, [0.0]

        def stuck(noise, out):
            sense(noise, out)
            hottest[0] = max(hottest[0], out[2])
            if hottest[0] >= reading:
                out[2] = reading + 0.1 * noise[0]

        rig.world.robot.sense = stuck

    heating = {"modes.heat": {"law": "constant", "command": [0.5, 0, 0, 0]}}
    rig = trial("sma-elbow", "heat", 15, heating, sticking, wearer="limp", build={"heating": 1.3})
    assert rig.fault.startswith(("temperature_stuck", "no_heating"))
    assert reading < rig.truth.temperature.max() <= 135


def test_a_wire_that_holds_its_temperature_is_no_fault(trial):
    heating = {"modes.heat": {"law": "constant", "command": [0, 0, 0.3, 0]}}

    rig = trial("sma-elbow", "heat", 45, heating, wearer="limp")
    assert rig.faults == [] and np.ptp(rig.truth.temperature[-2000:, 2]) < 8
    assert rig.truth.temperature[-1, 2] > 80 and not rig.watch(4)[0]["command.pronation"].all()


@pytest.mark.parametrize(
    ("name", "scene"),
    [
        ("exoskeleton-elbow", {"build": {"cuff_damping": 0.1}}),
        ("exoskeleton", {"build": {"series_nm_rad": 150}}),
        ("exoskeleton", {"command_delay_ms": 25}),
        ("exosuit", {"command_delay_ms": 25, "build": {"cuff_stiffness": 2}}),
        # This one rings at 5 Hz, as a tremor might.
        (
            "exoskeleton-elbow",
            {"command_delay_ms": 25, "build": {"cuff_stiffness": 0.4, "cuff_damping": 0.1}},
        ),
    ],
)
def test_an_oscillation_is_gone_within_two_seconds_and_the_mode_goes_on(trial, name, scene):
    rig = trial(name, "transparent", 4.5, **scene)
    assert rig.faults == [] and rig.send("status")["loop_gain"] < 1
    assert rig.truth.ringing_s() <= 2 and rig.breaches == []
    rig.send("mode", name="idle")
    rig.run(2.1)
    assert rig.send("status")["loop_gain"] == 1


def test_a_plugins_law_that_cannot_be_turned_down_is_a_fault(trial):
    def shaking(rig):
        ticks = itertools.count()
        rig.controller.supervisor.law.step = lambda: np.full(2, 30 * np.sin(next(ticks) / 10))

    rig = trial("exoskeleton", "unruly", 4, {"modes.unruly": {}}, shaking)
    assert rig.fault.startswith("oscillation") and rig.faulted_at < 2.6


@pytest.mark.parametrize("name", ["exoskeleton", "exoskeleton-elbow", "exosuit", "mr-orthosis"])
@pytest.mark.parametrize(
    ("mode", "factor", "scene"),
    [("transparent", 1.3, {"tremor_nm": 3}), ("assist", 0.7, {"wearer": "spastic"})],
)
def test_nothing_trips_or_is_turned_down_in_ordinary_use(trial, name, mode, factor, scene):
    build = dict.fromkeys(("mass", "inertia", "friction"), factor)
    rig = trial(name, mode, 4, build=build, **scene)
    assert rig.faults == [] and rig.send("status")["loop_gain"] == 1


def test_a_robot_that_rests_on_its_stand_is_no_fault(model):
    bench = Bench(model, watched=True).select("transparent")
    bench.run(2000)
    assert bench.condition == ("active", None)


def test_a_blind_release_is_not_held_back_by_a_false_angle(trial):
    rig = trial("exosuit", "assist", 2.6)
    assert rig.truth.force[-1] > 40
    encoder = rig.controller.devices.all[0].driver.streams[1]
    push = encoder.push
    encoder.push = lambda rows, time: push(rows * [0, 1] - [1, 0], time)
    rig.run(2.1)
    assert rig.faults[0].startswith("encoder_jump") and rig.world.robot.state[2] < 10


def test_the_exosuit_takes_up_the_slack_of_a_raised_arm(models):
    rig = rig_in("exosuit", models("exosuit"), "idle")
    rig.run(2)
    assert np.degrees(rig.controller.signals["angle"][0]) > 80
    rig.world.wearer.begin(tasks.stay(0.0))
    rig.select("transparent")
    assert rig.watch(5)[0]["tension.cable"][-100:].mean() > 3 and rig.faults == []


def test_a_locked_joint_is_a_fault_only_under_a_law_that_reads_its_sensors(model):
    push = {"modes.push": {"law": "constant", "command": [20, 10]}}
    bench = Bench(model, push, watched=True).select("push")
    bench.run(1000)
    assert bench.condition == ("active", None)
    bench.select("unruly").run(10)
    assert bench.condition == ("fault", "encoder_frozen")


def test_sensors_that_arrive_in_slow_bursts_are_not_taken_for_frozen(models):
    name, patient = "mr-orthosis", {"safety.max_sensor_age_ms": 200}
    rig = rig_in(name, models(name), "gravity", patient)
    rig.controller.devices.all[0].driver._robot._burst = 0.08
    rig.run(4)
    assert rig.faults == []


def test_passivity_alone_finds_a_reversed_motor(trial):
    def alone(rig):
        supervisor = rig.controller.supervisor
        for watch in supervisor.watches:
            if type(watch) is not Passivity:
                for step in (watch.step, *supervisor.restraints):
                    step.become(nothing())

    rig = trial("manipulandum", "viscous", 3, prepare=alone, lie=lie("command.first", "reversed"))
    assert rig.fault.startswith("wrong_sign") and rig.breaches == []


def test_a_load_cell_that_dies_under_load_is_a_fault_at_once(trial):
    rig = trial("exosuit", "assist", 4.5, lie=lie("tension.cable", "dead", 3.9))
    assert rig.truth.since(3.9).force[0] > 50 and rig.faulted_at < 3.91


@pytest.mark.parametrize("mode", ["transparent", "arm-support"])
def test_a_dead_load_cell_does_not_hoist_a_limp_arm(trial, mode):
    rig = trial("exosuit", mode, 6, wearer="limp", lie=lie("tension.cable", "dead", 2.5))
    assert "tension.cable" in rig.fault and travel_deg(rig, 2.5) <= 15 and rig.breaches == []


@pytest.mark.parametrize("mode", ["transparent", "assist"])
def test_a_therapist_may_lift_a_limp_arm_in_the_suit(trial, mode):
    def lifting(rig):
        plant, advance = rig.world.robot, rig.world.robot.advance

        def with_a_hand(arm, muscle):
            share = np.clip((rig.world.steps * limb.STEP_S - 2.5) / 1.2, 0, 1)
            aim = 1.5 * share**2 * (3 - 2 * share)
            hand = 40 * (aim - plant.limb[limb.ANGLE, 1]) - 2 * plant.limb[limb.SPEED, 1]
            advance(arm, (muscle[0], muscle[1] + (hand if share else 0.0)))

        plant.advance = with_a_hand

    rig = trial("exosuit", mode, 4.5, prepare=lifting, wearer="limp")
    assert rig.faults == [] and rig.truth.angle[-1] > 70


def test_an_encoder_that_freezes_near_an_end_stop_is_named_as_the_motor_pulls_away(trial):
    rig = trial("paddle", "position", 2, lie=lie("encoder.paddle", "stuck", 0.89))
    assert rig.truth.since(0.89).angle[0] < -28
    assert rig.fault.startswith("encoder_frozen") and rig.breaches == []


def test_a_springy_robot_is_given_time_to_stop_ringing(trial):
    build = {"cuff_stiffness": 1.7, "cuff_damping": 0.23, "series_nm_rad": 450, "mass": 1.27}
    rig = trial(
        "exoskeleton", "transparent", 4, build=build | {"friction": 0.7}, command_delay_ms=16
    )
    assert rig.faults == [] and rig.truth.ringing_s() <= 2


@pytest.mark.parametrize("first_sample", [0, 98])
def test_a_still_joint_under_a_steady_load_is_no_fault_as_the_motors_come_on(first_sample):
    profile, signals = load_profile("sma-elbow"), Signals()
    signals.add("age", "s", ["robot"])
    encoders = signals.add("encoder", "rad", list(profile.joints))
    ages = {f"encoder.{joint}": 0 for joint in profile.joints}
    watch = FrozenEncoder(profile.joints, ages, profile.rig([]), signals, np.full(2, 3.0), 1.0)
    for tick in range(200):
        encoders[0] = (tick >= first_sample) + 1e-4 * (tick > 102)
        signals.moment.is_on = tick >= 100
        assert watch.step() == 0
