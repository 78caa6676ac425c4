"""Each rig in closed loop with the simulated wearer."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rig_trials
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput
from controllerd.loop.assembly import assemble, make_drivers, rig_of
from controllerd.mechanics.cable import lever, travel
from controllerd.mechanics.hand_force import NEAR_SINGULAR_M, force_of
from controllerd.protocols.wearer_cache import simulated_model
from controllerd.simulation import tasks
from rig_trials import HARDSHIPS, RIGS, arm_angles_deg, rig_in, scored

AXES = "".join(f'<UserAxis Name="{k}{a}" values="1 0 0 0 0 0"/>' for k in "FT" for a in "xyz")
ATI_CAL = f'<Calibration ForceUnits="N" TorqueUnits="N-m">{AXES}</Calibration>'


@pytest.mark.parametrize("name", RIGS)
def test_one_profile_serves_the_hardware_too(name, models, tmp_path):
    (tmp_path / "ft.cal").write_text(ATI_CAL)
    changes = {f"devices.{d}.acknowledge_no_timeout": True for d in load_profile(name).devices}
    if name == "manipulandum":
        changes["devices.daq.ati.cal_file"] = str(tmp_path / "ft.cal")
    profile = load_profile(name, changes)
    model = models(name).model_copy(update={"simulated": False})
    controller = assemble(profile, make_drivers(profile, rig_of(profile, model), False), model)
    for mode in profile.modes:
        controller.supervisor.prepare(controller.supervisor.find(mode))


@pytest.mark.parametrize("name", RIGS)
def test_every_mode_stays_bounded_with_a_limp_a_stiff_and_a_late_wearer(name, models):
    model = models(name)
    for mode, hardship in itertools.product(load_profile(name).modes, HARDSHIPS):
        assert rig_trials.hardship_faults(name, model, mode, hardship, 2) == [], (mode, hardship)


@pytest.mark.parametrize("name", RIGS)
def test_every_switch_at_full_effort_is_smooth_and_trips_nothing(name, models):
    rig, commands = rig_trials.switches_at_full_effort(name, models(name))
    assert rig.faults == [] and np.abs(commands).max() > 0
    slews = [rig.controller.profile.actuators[a].bounds.slew_per_s for a in rig.rig.actuators]
    assert (np.abs(np.diff(commands, axis=0)) <= np.array(slews) / 1000 + 1e-9).all()


@pytest.mark.parametrize(
    ("name", "modes"),
    [
        ("exoskeleton", ["assist", "proportional", "integral", "impedance", "arm-support"]),
        ("exoskeleton-elbow", ["assist", "arm-support"]),
    ],
)
def test_each_exoskeleton_mode_saves_work_with_a_hill_model(name, modes):
    model = simulated_model(load_profile(name, {"calibration.myoprocessor": "hill"}))
    rigs = {mode: rig_in(name, model, mode) for mode in ("transparent", *modes)}
    work = {mode: scored(rig, 7.2, 5)[0]["human_work_j"] for mode, rig in rigs.items()}
    assert not any(rig.faults for rig in rigs.values())
    assert rigs["transparent"].watch(2)[0]["muscle_force"].max() > 20
    assert work.pop("transparent") > max(work.values()), work


def test_arm_support_carries_the_arms_weight_and_its_inertia(model):
    rig = rig_in("exoskeleton", model, "arm-support", {"arm-support.inertia_support": 0.5})
    control, signals = scored(rig, 1, 3)[1], rig.controller.signals
    felt, weight = (control[group].mean(axis=0) for group in ("interaction", "arm_gravity"))
    assert rig.faults == [] and felt == pytest.approx(0.8 * weight, rel=0.05)
    law = rig.controller.supervisor.find("arm-support").make_law()
    law.step()
    assert np.abs(signals["arm_inertial"]).max() > 0.1
    assert law.desired == pytest.approx(
        0.8 * signals["arm_gravity"] + 0.5 * signals["arm_inertial"]
    )


class TestExosuit:
    def test_assist_relieves_the_biceps_and_lets_the_arm_extend(self, models):
        free, helped = (rig_in("exosuit", models("exosuit"), m) for m in ("transparent", "assist"))
        cycle = free.world.robot.cycle_s
        alone, (assisted, control) = scored(free, 1, cycle)[0], scored(helped, 2 * cycle, cycle)
        assert assisted["muscles"]["biceps_long"] <= 0.65 * alone["muscles"]["biceps_long"]
        assert assisted["tracking_r2"] >= 0.9 and helped.faults == []
        assert np.degrees(control["angle"].min()) < 25 and np.degrees(control["angle"].max()) > 90

    def test_tension_is_limited_by_the_law_and_then_by_a_fault_that_pays_out(self, models):
        rig = rig_in("exosuit", models("exosuit"), "assist")
        rig.world.robot.clamp(True)
        rig.world.wearer.begin(tasks.push((0.0, tasks.UTMOST_NM)))
        tension = scored(rig, 0, 3)[1]["tension.cable"]
        assert tension[-500:].mean() == pytest.approx(150, abs=3) and tension.max() < 160
        rig.send("set", key="max_tension_n", value=500)
        tension = scored(rig, 0, 4)[1]["tension.cable"]
        assert (
            rig.faults[0].startswith("over_tension")
            and tension.max() < 1.15 * 250
            and tension[-1] < 1
        )

    def test_the_cable_only_pulls_and_cannot_be_pulled_out(self, models):
        rig = rig_in("exosuit", models("exosuit"), "transparent")
        rig.world.wearer.begin(itertools.repeat(tasks.Move((0.0, 1.5), 1.0, 1.0)))
        rig.run(2)
        rig.controller.devices.all[0].outputs = []  # the motor stops
        rig.world.robot.command[:] = 0
        rig.controller.supervisor.disable()
        rig.world.wearer.begin(tasks.relax())
        assert arm_angles_deg(rig, 1).min() > 70

    @given(st.floats(0, 2.5))
    def test_the_lever_is_the_slope_of_the_travel(self, q):
        slope = (travel(0.04, 0.1, q + 1e-6) - travel(0.04, 0.1, q - 1e-6)) / 2e-6
        assert lever(0.04, 0.1, q) == pytest.approx(-slope, rel=1e-6)


class TestManipulandum:
    @pytest.mark.parametrize("gain", [1.0, -0.5])
    def test_the_handle_gives_the_chosen_muscles_force(self, models, gain):
        handle, muscle = rig_trials.virtual_muscle_forces(models("manipulandum"), gain)
        assert np.linalg.norm(muscle) > 3 and np.linalg.norm(handle - muscle) < 0.5

    def test_that_muscle_then_works_less(self, models):
        modes = ("transparent", "virtual-muscle")
        rigs = [rig_in("manipulandum", models("manipulandum"), mode) for mode in modes]
        alone, copied = (scored(rig, 5, 6)[0]["muscles"]["triceps_lateral"] for rig in rigs)
        assert copied < 0.9 * alone

    def test_hold_is_a_still_spring_of_8_kn_per_m(self, models):
        force, pushed, after = rig_trials.hold_deflection(models("manipulandum"))
        assert force / pushed[:, 0].mean() == pytest.approx(8000, rel=0.05)
        assert np.ptp(after, axis=0).max() < 1e-4

    def test_the_force_stays_bounded_as_the_elbow_straightens(self, models):
        changes = {"virtual-muscle.gain": 3.0, "virtual-muscle.max_force_n": 100.0}
        rig = rig_in("manipulandum", models("manipulandum"), "virtual-muscle", changes)
        rig.world.wearer.begin(itertools.repeat(tasks.Move((1.4, 0.0), 3.0, 3.0)))
        control = scored(rig, 0, 5)[1]
        assert np.degrees(control["arm_angle.elbow"].min()) < 15 and rig.faults == []
        assert np.linalg.norm(control["handle_force"], axis=1).max() < 60

    @given(st.floats(-1, 3), st.floats(0, 2.4), st.floats(-20, 20), st.floats(-20, 20))
    def test_the_inverse_is_exact_away_from_a_straight_arm_and_bounded_near_it(self, a, b, t, u):
        fore = 0.26 * np.array([-np.sin(a + b), np.cos(a + b)])
        jacobian = np.column_stack([0.33 * np.array([-np.sin(a), np.cos(a)]) + fore, fore])
        force = np.array(force_of(jacobian.ravel(), np.array([t, u])))
        assert np.linalg.norm(force) <= np.hypot(t, u) / NEAR_SINGULAR_M + 1e-9
        if b > 0.8:
            np.testing.assert_allclose(jacobian.T @ force, [t, u], atol=1e-9)

    def test_a_model_without_the_muscle_is_refused(self, models, tmp_path):
        rig = rig_in("manipulandum", models("manipulandum"), "virtual-muscle")
        other = load_profile("manipulandum", {"calibration.myoprocessor": "levels"})
        simulated_model(other).save(tmp_path / "levels.json")
        with pytest.raises(BadInput, match=r"needs muscle_torque\.triceps_lateral"):
            rig.send("load", path=str(tmp_path / "levels.json"))


class TestSmaElbow:
    @pytest.fixture
    def sma(self, models):
        return lambda mode, changes=None, **s: rig_in(
            "sma-elbow", models("sma-elbow"), mode, changes, **s
        )

    def test_the_reference_follows_the_fast_and_slow_rule_and_only_intent_heats(self, sma):
        rig = sma("transparent")
        rig.run(2)  # the wearer gets ahead of the reference
        rig.select("active")
        control = rig.watch(10)[0]
        reference, angle = np.degrees([control["reference.elbow"], control["angle.elbow"]])
        intended, step = control["intended.elbow"][1:] == 1, np.diff(reference)
        behind, ahead = reference[:-1] + 0.1 < angle[1:], reference[:-1] > angle[1:]
        for where, expected in (
            (intended & behind, 0.1),
            (intended & ahead, 0.01),
            (~intended & (reference[:-1] > 0.1), -0.1),
        ):
            assert where.sum() > 100 and step[where] == pytest.approx(expected)
        assert angle.max() > 60 and reference[-1] == 0 and rig.faults == []
        assert not control["command"][control.time > 10.5].any()
        assert not sma("active", wearer="limp").watch(2)[0]["command"].any()

    def test_and_needs_both_signs_of_intent_where_or_needs_one(self, sma):
        rig = sma("active", {"active.pressure_threshold_kpa": 400})
        assert not rig.watch(2)[0]["command"].any()
        rig.send("set", key="intent", value="or")
        assert rig.watch(2)[0]["command.flexion"].any()

    def test_passive_tracks_both_axes_and_the_wires_have_hysteresis(self, sma):
        rig = sma("passive", wearer="limp")
        control = rig.watch(48)[0].between(8, 48)
        assert np.degrees((control["angle"] - control["reference"]).std(axis=0)).max() < 5
        halfway = np.abs(control["angle.forearm"]) < 0.02
        rising, falling = (halfway & (way * (control.time - 24) > 0) for way in (-1, 1))
        heat = control["temperature.pronation"]
        assert heat[rising].mean() > heat[falling].mean() + 15 and rig.faults == []

    def test_assess_has_the_outputs_off_and_bounds_the_reference(self, sma):
        rig = sma("assess")
        reached = rig.watch(4)[0]["angle.elbow"].max()
        assert not rig.send("status")["outputs_on"] and not rig.world.robot.command.any()
        rig.select("active")
        assert rig.watch(5)[0]["reference.elbow"].max() == pytest.approx(reached, abs=0.01)

    def test_torque_assist_asks_for_effort_times_weight_and_helps(self, sma):
        alone, helped = (sma(mode).watch(9)[0] for mode in ("transparent", "torque-assist"))
        weight = 0.022 * 70 * 9.81 * 0.682 * 0.146 * 1.73 * np.sin(helped["angle.elbow"])
        expected = helped["envelope.biceps"] * weight
        np.testing.assert_allclose(helped["reference_torque.elbow"], expected, atol=1e-9)
        assert helped["angle.elbow"].max() > alone["angle.elbow"].max() + 0.1

    @pytest.mark.parametrize("cause", ["over_temperature", "no_heating", "cocontraction"])
    def test_each_hazard_cuts_the_power(self, sma, cause):
        heating = {"modes.heat": {"law": "constant", "command": [0.6, 0, 0, 0]}}
        rig = sma("heat", heating, wearer="limp")
        rig.run(0.5)
        wires = rig.world.robot.wires
        if cause == "cocontraction":
            rig.world.wearer.muscles["tone"] = 0.5
            rig.world.wearer.begin(tasks.stay(0.0))
        hottest = 0
        while not rig.faults and rig.ticks < 10_000:
            if cause == "over_temperature":
                wires["temperature"][0] += 0.03  # as from a switch that has stuck on
            if cause == "no_heating":
                wires["sensed"] = 30  # the sensor has come off
            rig.step()
            hottest = max(hottest, wires["temperature"].max())
        assert rig.faults[0].startswith(cause) and not rig.world.robot.command.any()
        assert hottest < (145 if cause == "over_temperature" else 110)


class TestMrOrthosis:
    @pytest.mark.parametrize("load_kg", [0.0, 4.6])
    def test_effort_falls_with_gravity_support_and_with_gain(self, models, load_kg):
        def effort(mode, **settings):
            changes = {f"{mode}.{key}": value for key, value in settings.items()}
            rig = rig_in("mr-orthosis", models("mr-orthosis"), mode, changes, load_kg=load_kg)
            outcomes, control = scored(rig, 6, 6)
            assert rig.faults == [] and np.degrees(control["angle"]).min() >= 50
            return outcomes["muscles"]["biceps_long"]

        efforts = [
            effort("transparent"),
            *(effort("assist", gain=gain) for gain in (0.0, 0.5, 2.0)),
        ]
        assert efforts == sorted(efforts, reverse=True)
        if load_kg:
            assert effort("gravity", load_kg=load_kg, load_share=0.5) < 0.8 * efforts[1]

    @pytest.mark.parametrize("way", [1, -1])
    def test_the_range_holds_against_a_push_with_help(self, models, way):
        rig = rig_in("mr-orthosis", models("mr-orthosis"), "assist", {"assist.gain": 2.0})
        rig.world.wearer.begin(tasks.push((0.0, way * 8.0)))
        angles = arm_angles_deg(rig, 2)
        assert angles.min() >= 50 and angles.max() <= 150
        assert min(angles[-1] - 50, 150 - angles[-1]) < 6 or rig.faults

    def test_the_forward_model_does_better_when_told_of_the_load(self, models):
        control = scored(rig_in("mr-orthosis", models("mr-orthosis"), "assist"), 1, 8)[1]
        told, untold = rig_trials.forward_errors_deg(control, 2.3)
        assert told < untold / 2


def test_the_paddle_reaches_an_angle_for_rest_weak_and_strong_effort(models):
    rig = rig_in("paddle", models("paddle"), "position")
    control, emg = rig.watch(9.4)
    assert emg.rate_hz == 2857 and np.diff(emg.time) == pytest.approx(1 / 2857) and rig.faults == []
    holds = [control.between(end - 1.5, end) for end in (4, 7, 10)]
    rest, weak, strong = (np.degrees(hold["angle"].mean()) for hold in holds)
    assert rest == pytest.approx(-25, abs=0.5) and -20 < weak < 0 and 19 < strong <= 25.5
    for hold in holds:
        wanted = -25 + 50 * hold["envelope.flexor"].clip(0, 1)
        assert np.abs(np.degrees(hold["angle.paddle"]) - wanted).mean() < 1
