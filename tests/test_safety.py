"""The safety rules, tick by tick."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllerd.errors import BadInput, Failure
from controllerd.safety.state_machine import Alarm
from support import Bench

MAX_TORQUE, MAX_STEP = np.array([40, 25]), np.array([0.3, 0.2]) + 1e-9
STOP = Alarm("stop", "by the test")
MODES = ["transparent", "assist", "assist-gravity", "viscous"]


def test_starts_idle_with_outputs_off(model):
    bench = Bench(model)
    assert not bench.run(100).any()
    assert bench.condition == ("idle", None) and not bench.driver.enabled


def test_cannot_be_enabled_before_its_sensors_deliver(model):
    with pytest.raises(Failure, match="not every sensor has delivered"):
        Bench(model, settle=False).select("transparent")


def test_a_real_rig_without_a_model_refuses_only_emg_modes():
    bench = Bench(None)
    with pytest.raises(BadInput, match="needs a model"):
        bench.select("assist")
    assert bench.select("transparent").run(500).any()


@pytest.mark.parametrize("sign", [1, -1])
def test_no_law_can_pass_the_torque_or_slew_limit(model, sign):
    commands = Bench(model, {"unruly.torque_nm": sign * 1e300}).select("unruly").run(1000)
    np.testing.assert_array_equal(np.abs(commands).max(axis=0), MAX_TORQUE)
    assert (np.abs(np.diff(commands, axis=0, prepend=0)) <= MAX_STEP).all()


@pytest.mark.parametrize("does", ["nan", "inf", "none", "shape", "raise", "tamper"])
def test_a_broken_law_faults_on_its_first_tick(model, does):
    bench = Bench(model, {"unruly.does": does}).select("transparent")
    before = bench.run(500)[-1]
    after = bench.select("unruly").run(1)[0]
    assert bench.condition == ("fault", "law_failed")
    assert (np.abs(after - before) <= MAX_STEP).all()
    assert np.isfinite(bench.run(2100)).all() and not bench.driver.enabled


def sweep(bench, degrees_a_second, ticks):
    for _ in range(ticks):
        bench.driver.readings["encoder.elbow"] += np.radians(degrees_a_second) / 1000
        bench.run(1)


def test_outward_torque_fades_before_the_end_of_the_range_and_then_it_trips(model):
    bench = Bench(model).select("unruly")
    sweep(bench, 100, 700)
    assert bench.signals["command"][1] == 25
    sweep(bench, 20, 700)  # to 129.8°
    assert bench.condition == ("active", None) and bench.signals["command"][1] < 2
    sweep(bench, 20, 50)
    assert bench.condition == ("fault", "out_of_range")


def test_torque_that_adds_speed_fades_and_then_it_trips(model):
    bench = Bench(model).select("unruly")
    bench.run(500)
    sweep(bench, 200, 30)
    sweep(bench, 345, 130)
    assert bench.condition == ("active", None) and bench.signals["command"][1] < 7
    sweep(bench, 420, 40)
    assert bench.condition == ("fault", "overspeed")


def test_a_motor_overheats_when_its_thermal_model_says(model):
    bench = Bench(
        model, {"actuators.elbow.thermal_time_s": 4, "actuators.elbow.max_slew_nm_s": 1e6}
    )
    commands = bench.select("unruly").run(3000)
    assert bench.condition == ("fault", "overheated")
    expected = -4000 * np.log(1 - (15 / 25) ** 2)
    assert np.count_nonzero(commands[:, 1] == 25) == pytest.approx(expected, abs=2)


def test_a_noisy_limit_is_debounced_but_chatter_still_trips_it(model):
    bench = Bench(model).select("transparent")

    def hold(newtons, ticks):
        bench.driver.readings["force.z"] = newtons
        bench.run(ticks)

    hold(500, 19)
    hold(0, 100)
    assert bench.condition == ("active", None)
    for _ in range(10):
        hold(-500, 5)
        hold(0, 1)
    assert bench.condition == ("fault", "limit_exceeded")


def stall(bench):
    bench.ticks += 150


TROUBLES = {
    "force NaN": (lambda b: b.driver.readings.update({"force.x": np.nan}), "sensor_non_finite", 1),
    "angle inf": (
        lambda b: b.driver.readings.update({"encoder.elbow": np.inf}),
        "sensor_non_finite",
        1,
    ),
    "jump": (lambda b: b.driver.readings.update({"encoder.elbow": 1.0}), "encoder_jump", 1),
    "stop input": (lambda b: b.driver.readings.update({"switch.stop": 1}), "stop_input", 1),
    "silence": (lambda b: b.driver.silent.add("robot"), "sensor_stale", 23),
    "unplugged": (lambda b: setattr(b.driver, "plugged_in", False), "device_lost", 1),
    "stall": (stall, "loop_stalled", 1),
    "stop": (lambda b: b.supervisor.trip(STOP), "stop", 1),
}


@pytest.mark.parametrize(("cause", "alarm", "ticks"), TROUBLES.values(), ids=TROUBLES)
def test_trouble_latches_a_named_fault_and_ends_with_the_outputs_off(model, cause, alarm, ticks):
    bench = Bench(model).select("assist")
    healthy, before = dict(bench.driver.readings), bench.run(600)[-1:]
    cause(bench)
    first = bench.run(ticks)
    assert bench.condition == ("fault", alarm)
    commands = np.vstack([before, first, bench.run(2100)])
    assert (np.abs(np.diff(commands, axis=0)) <= MAX_STEP).all()
    assert not bench.driver.enabled and not commands[-1].any()

    bench.driver.readings, bench.driver.silent, bench.driver.plugged_in = healthy, set(), True
    bench.controller.devices.connect()
    assert not bench.run(200).any() and bench.condition == ("fault", alarm)
    with pytest.raises(Failure, match="a fault is latched"):
        bench.select("transparent")
    bench.supervisor.reset()
    assert not bench.run(200).any() and bench.condition == ("idle", None)
    assert bench.select("transparent").run(200).any()


def test_a_jumped_encoder_is_not_used_to_lower_the_arm(model):
    bench = Bench(model).select("transparent")
    weight = bench.run(600)[-1]
    bench.driver.readings["encoder.shoulder"] = -0.5
    fading = np.outer(np.linspace(1, 0, 2001)[1:], weight)
    np.testing.assert_allclose(bench.run(2000)[40:], fading[40:], atol=0.02)


def test_a_limit_breached_while_idle_only_keeps_the_rig_from_starting(model):
    bench = Bench(model)
    bench.driver.readings["force.z"] = 500
    bench.run(100)
    assert bench.condition == ("idle", None)
    with pytest.raises(Failure, match=r"force\.z is 500 N, past 120 N"):
        bench.select("transparent")


def test_the_safe_state_off_cuts_the_outputs_on_the_next_tick(model):
    bench = Bench(model, {"safety.safe_state": {"action": "off"}}).select("transparent")
    bench.run(600)
    bench.supervisor.trip(STOP)
    assert not bench.run(1).any() and not bench.driver.enabled


def test_the_safe_state_hold_is_a_spring_until_reset(model):
    hold = {"safety.safe_state.action": "hold", "safety.safe_state.stiffness_nm_rad": 50}
    bench = Bench(model, hold).select("transparent")
    bench.run(600)
    bench.supervisor.trip(STOP)
    sweep(bench, -10, 500)
    spring = bench.run(3000)[-1] - bench.signals["gravity"]
    np.testing.assert_allclose(spring, [0, 50 * np.radians(5)], atol=1e-3)
    bench.supervisor.reset()
    bench.run(2001)
    assert not bench.driver.enabled


def spoiled(value):
    def spoil(emg):
        emg[:, 3] = value(emg[:, 3])
        return emg

    return lambda driver: setattr(driver, "spoil", spoil)


BAD_EMG = {
    "emg_flat": (spoiled(lambda x: 3e-5), 101),
    "emg_saturated": (spoiled(lambda x: 2.5e-3 * np.sign(x)), 15),
    "emg_non_finite": (spoiled(lambda x: np.nan), 1),
    "emg_stale": (lambda driver: driver.silent.add("emg"), 102),
}


@pytest.mark.parametrize(("alarm", "how"), BAD_EMG.items(), ids=BAD_EMG)
def test_bad_emg_fades_to_transparent_and_stays_there(model, alarm, how):
    bench = Bench(model, {"transparent.ki_per_s": 0}).select("assist")
    assisting = bench.run(1000)[-1] - bench.signals["gravity"]
    assert np.abs(assisting).max() > 0.5
    how[0](bench.driver)
    bench.run(how[1])
    assert (*bench.condition, bench.supervisor.mode) == ("degraded", alarm, "transparent")
    assert alarm == "emg_stale" or "triceps_long" in bench.supervisor.cause.detail
    held, fade = bench.signals["intent"].copy(), bench.run(400)
    np.testing.assert_array_equal(bench.signals["intent"], held)
    assert np.abs(np.diff(fade, axis=0)).max() < 0.05
    np.testing.assert_allclose(fade[-1], bench.signals["gravity"], atol=1e-9)

    bench.driver.spoil, bench.driver.silent = lambda emg: emg, set()
    bench.run(2000)
    assert bench.controller.muscles.good and bench.condition == ("degraded", alarm)
    assert bench.select("assist").condition == ("active", None)


def test_an_envelope_far_above_mvc_counts_as_saturated(model):
    bench = Bench(model, {"emg.quality.clip_mv": 1000}).select("assist")
    spoiled(lambda x: 100 * x)(bench.driver)
    bench.run(500)
    assert bench.condition == ("degraded", "emg_saturated")


def test_bad_emg_does_not_disturb_a_mode_without_emg(model):
    bench = Bench(model).select("viscous")
    bench.driver.silent.add("emg")
    bench.run(500)
    assert bench.condition == ("active", None) and not bench.controller.muscles.good


@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(["idle", *MODES], 2)))
def test_a_switch_makes_no_step_even_without_the_slew_limit(model, old, new):
    bench = Bench(model, {f"actuators.{j}.max_slew_nm_s": 1e6 for j in ("shoulder", "elbow")})
    bench.driver.readings["force.x"] = 10.0
    commands = []
    for name in (old, new):
        bench.supervisor.disable() if name == "idle" else bench.select(name)
        commands += list(bench.run(600))
    assert np.abs(np.diff(commands, axis=0)).max() < np.ptp(commands) / 50


def test_a_new_model_fades_in(model):
    bench = Bench(model).select("assist")
    before = bench.run(1000, "intent")
    gains = (-3 * np.array(model.parameters["gains_nm"])).tolist()
    other = model.model_copy(update={"parameters": model.parameters | {"gains_nm": gains}})
    bench.controller.muscles.use(bench.controller.muscles.prepare(other))
    after = bench.run(500, "intent")
    assert np.abs(np.diff([before[-1], *after], axis=0)).max() < 0.2
    np.testing.assert_array_equal(after[-1], bench.signals["estimate"])
    assert after[-1] @ before[-1] < 0 and bench.condition == ("active", None)


def test_a_model_may_list_its_channels_in_another_order(model):
    parameters = {
        "gains_nm": np.flip(model.parameters["gains_nm"]).tolist(),
        "shape_factors": model.parameters["shape_factors"][::-1],
    }
    changes = {
        "muscles": model.muscles[::-1],
        "torques": model.torques[::-1],
        "parameters": parameters,
    }
    ours, flipped = (
        Bench(m).run(50, "estimate") for m in (model, model.model_copy(update=changes))
    )
    np.testing.assert_allclose(ours, flipped)


def test_a_myoprocessor_that_fails_degrades_and_the_estimate_stays_finite(model):
    angles = {"kind": "lever", "angles": model.torques, "parameters": {"gain_nm": 10.0}}
    bench = Bench(model.model_copy(update=angles)).select("assist")
    estimate = bench.run(10, "estimate")[-1]
    np.testing.assert_allclose(estimate, 10 * bench.signals["envelope"][0] * np.sin(0.8))
    bench.controller.muscles.estimator.myoprocessor.gain = "not a number"
    assert not bench.run(1, "estimate").any() and bench.condition == ("degraded", "estimate_failed")


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([*MODES, "unruly", "idle", "reset", *TROUBLES]), st.integers(1, 250)
        ),
        max_size=10,
    )
)
def test_whatever_happens_commands_stay_within_limits_and_nothing_enables_itself(model, story):
    bench, commands = Bench(model), [np.zeros(2)]
    for action, ticks in story:
        was_in_charge = bench.supervisor.law_in_charge
        if action in TROUBLES:
            TROUBLES[action][0](bench)
        elif action in ("idle", "reset"):
            bench.supervisor.disable() if action == "idle" else bench.supervisor.reset()
        elif bench.supervisor.obstacle(bench.supervisor.find(action)) is None:
            was_in_charge = bool(bench.select(action))
        commands += list(bench.run(ticks))
        assert was_in_charge or not bench.supervisor.law_in_charge
    assert (np.abs(commands) <= MAX_TORQUE).all()
    assert (np.abs(np.diff(commands, axis=0)) <= MAX_STEP).all()


def burst(bench, channel, values):
    """One tick that gets all of these samples at once."""
    robot, readings = bench.driver.streams[0], bench.driver.readings
    rows = np.tile(list(readings.values()), (len(values), 1))
    rows[:, list(readings).index(channel)] = values
    robot.push(rows, (bench.ticks - 1) / 1000)
    bench.run(1)


@pytest.mark.parametrize(
    ("channel", "values", "cause"),
    [
        ("switch.stop", [0] * 4 + [1] + [0] * 5, "stop_input: switch.stop is 1, past 0.5"),
        ("force.x", [0] * 4 + [np.nan] + [0] * 5, "sensor_non_finite: force.x is nan"),
        ("force.z", [500] * 20 + [0] * 30, "limit_exceeded: force.z is 500 N, past 120 N"),
        ("force.z", [500] * 19 + [0] * 30, "None"),
    ],
)
def test_every_sample_of_a_burst_is_checked(model, channel, values, cause):
    bench = Bench(model).select("transparent")
    burst(bench, channel, values)
    assert str(bench.supervisor.cause) == cause


def test_a_sensor_gets_no_time_to_start_while_the_outputs_are_on(model):
    bench = Bench(model).select("transparent")
    bench.driver.silent.add("robot")
    bench.supervisor.reconnected(bench.driver.streams)
    bench.run(1)
    assert bench.condition == ("fault", "sensor_stale")


def test_lowering_and_fading_take_their_time_in_seconds_when_ticks_are_missed(model):
    bench = Bench(model).select("transparent")

    def seconds_until(done):
        began = bench.ticks
        while not done():
            bench.ticks += 3
            bench.run(1)
        return (bench.ticks - began) / 1000

    assert seconds_until(lambda: not bench.supervisor.crossfade.outgoing) == 0.4
    bench.supervisor.trip(STOP)
    assert seconds_until(lambda: not bench.driver.enabled) == 2


def test_a_mode_that_needs_no_power_takes_the_command_to_zero_before_it_is_cut(model):
    slow = {"modes.listening": {}, "actuators.shoulder.max_slew_nm_s": 10}
    bench = Bench(model, slow).select("transparent")
    before = bench.run(2000)[-1:]
    commands = np.vstack([before, bench.select("listening").run(2000)])
    assert np.abs(np.diff(commands[:, 0])).max() <= 0.01 + 1e-9 and commands[500, 0] > 0
    assert bench.condition == ("active", None) and not bench.driver.enabled


def test_bad_emg_never_turns_on_motors_that_were_off(model):
    bench = Bench(model, {"modes.listening": {}}).select("listening")
    bench.driver.silent.add("emg")
    assert not bench.run(1000).any() and not bench.driver.enabled
    assert bench.condition == ("degraded", "emg_stale")


def test_a_simulated_wearers_model_is_refused_on_a_real_rig(model):
    with pytest.raises(BadInput, match=r"refused for assistance: it is a simulated wearer's"):
        Bench(model, simulated=False).select("assist")
    assert Bench(model, simulated=False).select("transparent").run(100).any()
    allowed = Bench(model, {"safety.allow_unsafe_model": True}, simulated=False)
    real = Bench(model.model_copy(update={"simulated": False}), simulated=False)
    assert allowed.select("assist").condition == real.select("assist").condition == ("active", None)


def test_an_encoder_far_outside_its_range_is_not_used_to_lower_the_arm(model):
    bench = Bench(model).select("transparent")
    sweep(bench, -100, 500)
    assert bench.condition == ("fault", "out_of_range") and not bench.supervisor.is_blind
    sweep(bench, -100, 100)
    assert bench.supervisor.is_blind
