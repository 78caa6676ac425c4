import itertools

import numpy as np
import pytest
from scipy import signal

from controllerd.config.profile_file import load_profile
from controllerd.hal import Rig
from controllerd.mechanics import two_link
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import (
    SimulatedRig,
    simulate,
)
from controllerd.safety.state_machine import Alarm
from controllerd.simulation import limb, tasks
from controllerd.simulation.scene import Scene
from controllerd.simulation.world import World
from support import cli_json

POSE = (0.7, 1.2)


def free_arm(task):
    world = World(Scene(load_kg=0), Rig(1000, ("brachialis", "triceps_medial")))
    world.wearer.begin(task)
    return world


def test_assistance_saves_work_without_faults_or_ringing(model):
    profile, seconds = load_profile("exoskeleton"), 2 * tasks.CYCLE_S
    baseline = simulate(profile, model, "transparent", seconds, seconds)
    for mode, saving in (("assist", 0.35), ("assist-gravity", 0.15)):
        assisted = simulate(profile, model, mode, seconds, 2 * seconds)
        assert assisted["faults"] == baseline["faults"] == []
        assert assisted["human_work_j"] <= (1 - saving) * baseline["human_work_j"]
        # A guard against ringing. The aim of 1.5, which some wearers miss, is in `make bench`.
        assert assisted["tracking_rmse_deg"] <= 2 * baseline["tracking_rmse_deg"]
        assert assisted["muscle_rms"] < baseline["muscle_rms"]


def test_simulate_repeats_by_seed_and_reports_faults(model_file):
    def run(*more):
        short = ("--duration", 3, "--practice", 0, "--model", model_file, "--no-baseline")
        return cli_json("simulate", "exoskeleton", "--mode", "assist", *short, *more)

    assert run("--seed", 4) == run("--seed", 4) != run("--seed", 5)
    assert run("--set", "joints.shoulder.max_angle_deg=40")["faults"][0].startswith("out_of_range")


def test_the_estimator_rig_calibrates_in_the_exoskeleton():
    model = calibrate_simulated(load_profile("estimator"))
    assert model.simulated and model.torque_names == ["shoulder", "elbow"]
    assert model.scores["torques"]["shoulder"]["r"] > 0.8


def test_emg_is_band_limited_noise_with_hum_and_leads_the_force():
    relaxed = tasks.Move(POSE, 2.0, relaxed=True)
    world = free_arm(itertools.cycle([relaxed, tasks.Move(POSE, 2.0, push_nm=(0.0, 15.0))]))
    world.robot.limb[limb.ANGLE] = POSE
    world.robot.clamp(True)
    emg, activation = [], []
    for _ in range(4000):
        emg.append(world.advance()[0])
        activation.append(world.wearer.muscles["activation"][6])
    emg = np.vstack(emg)
    hertz, at_rest = signal.welch(emg[:4000, 0], 2000, nperseg=1000)
    assert hertz[at_rest.argmax()] == 50
    hertz, active = signal.welch(emg[4000:, 0], 2000, nperseg=1000)
    assert active[(hertz > 20) & (hertz < 450)].sum() > 0.95 * active.sum()
    emg_onset_ms = np.argmax(np.abs(emg[:, 0]) > 2 * np.abs(emg[:4000, 0]).max()) / 2
    force_ms = np.argmax(np.array(activation) > 0.63 * np.mean(activation[3000:]))
    assert 25 < force_ms - emg_onset_ms < 70


@pytest.mark.parametrize("support", [0, 1])
def test_the_wearer_alone_recovers_from_a_push(support):
    world = free_arm(itertools.repeat(tasks.Move((0.3, 0.8), 1.5, 10)))
    wearer, arm, errors = world.wearer, world.robot.limb, []
    angle = arm[limb.ANGLE]
    for step in range(36_000):
        outside = (
            support * min(1, step / 3000) * np.array(two_link.gravity(wearer.arm, tuple(angle)))
        )
        outside += [2, 1] if 24_000 < step < 24_400 else 0
        torque = wearer.think(step, arm, np.zeros(12))
        limb.move_limb(wearer.arm, arm, torque, tuple(outside), 0.0)
        errors.append(np.degrees(np.abs(wearer.error(step)).max()))
    assert max(errors[-2000:]) < 1 and max(errors[24_000:]) > 3


def test_the_safe_state_lowers_a_limp_arm_that_zero_torque_would_drop(model):
    def fastest_fall(action):
        rig = SimulatedRig(load_profile("exoskeleton", {"safety.safe_state.action": action}), model)
        rig.select("assist")
        rig.run(2)
        rig.world.wearer.begin(tasks.relax())
        rig.controller.supervisor.trip(Alarm("stop", ""))
        speeds = []
        for _ in range(400):
            rig.run(0.01)
            speeds.append(-rig.world.robot.limb[limb.SPEED, 0])
        assert not rig.controller.supervisor.outputs_on
        return max(speeds)

    assert fastest_fall("lower") < 0.5 * fastest_fall("off")


def test_the_simulated_drive_stops_by_itself(model):
    rig = SimulatedRig(load_profile("exoskeleton"), model)
    rig.select("transparent")
    rig.run(2)
    assert rig.world.robot.command.any()
    rig.controller.devices.between_ticks((rig.ticks + 170) / 1000)
    assert not rig.world.robot.command.any()


@pytest.mark.parametrize("rate", [500, 1000, 2000])
def test_late_and_bursty_emg_has_its_age_known_at_any_tick_rate(model, rate):
    link = {
        f"simulation.devices.sim.emg_{key}_ms": ms for key, ms in (("delay", 30), ("burst", 20))
    }
    rig = SimulatedRig(load_profile("exoskeleton", link | {"loop.rate_hz": rate}), model)
    rig.select("assist")
    rig.run(3)
    ticks = rig.controller.telemetry
    ages = ticks.rows(ticks.written - 200, ticks.written)[
        :, rig.controller.signals.slots("emg_age")
    ]
    assert [ages.min(), ages.max()] == pytest.approx([0.030, 0.049], abs=0.0011)
    assert rig.faults == []


def test_a_loop_at_4_khz_assists_as_one_at_1_khz_does(model):
    usual, fast = (
        simulate(load_profile("exoskeleton", {"loop.rate_hz": rate}), model, "assist", 4, 0)
        for rate in (1000, 4000)
    )
    assert fast["faults"] == usual["faults"] == []
    assert fast["human_work_j"] == pytest.approx(usual["human_work_j"], rel=0.05)
