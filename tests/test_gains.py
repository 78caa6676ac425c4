"""The designed gains against the twin, which is simulated apart from the linear model."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from controllerd.commissioning.gains import USUAL_DELAY_S, design_gains
from controllerd.commissioning.linear_loop import LinearLoop, Wearing, steady_kalman
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput, Failure
from controllerd.mechanics.chain import chain_of
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.simulation.limb import SPEED

LIGHT = {"robot.mass_kg": 0.5, "robot.inertia_kg_m2": 0.005, "robot.rotor_inertia_kg_m2": 0.002}
SLIPPERY = {"robot.friction_nm": 0.0}  # friction would hide a small oscillation
WORST_CUFF = {"cuff_stiffness": 5.0, "cuff_damping": 0.1}


def designed(rig, changes):
    gains = design_gains(load_profile(rig, changes), USUAL_DELAY_S)
    return gains.margin, {".".join(key): value for key, value in gains.changes.items()}


def linear_loop(profile, wearing, pose):
    rig = profile.rig([])
    tracker = steady_kalman(profile.kalman, rig.period_s)
    return LinearLoop(chain_of(rig), rig, tracker, USUAL_DELAY_S, np.array(pose), wearing)


def growth_per_s(loop, values, mode, joints, factor):
    keys = ("kp", "ki_per_s", "damping_nm_s_rad", "viscosity_n_s_m")
    like = "transparent" if mode == "assist" else mode
    rows = [values.get(f"modes.{mode}.{k}", values.get(f"modes.{like}.{k}", 0)) for k in keys]
    table = np.array([np.broadcast_to(row, joints) for row in rows], float)
    matrix = loop.closed(table, values.get(f"modes.{like}.friction_share", 0), factor)
    return math.log(np.abs(np.linalg.eigvals(matrix)).max()) / loop.period_s


def rings(changes, mode, wearer):
    """Whether the twin still shakes a while after a knock, or a watch had to stop it."""
    profile = load_profile("knee", changes)
    rig = SimulatedRig(with_simulator(profile, wearer=wearer, build=WORST_CUFF, load_kg=0.0), None)
    rig.select(mode)
    rig.run(0.5)
    speed, speeds = rig.world.robot.state[SPEED], []
    speed += 0.1
    for _ in range(1200):
        rig.step()
        speeds.append(speed[0])
    shaking = np.abs(np.diff(speeds))
    was_stopped = rig.faults or rig.controller.signals["loop_gain"][0] < 1
    return was_stopped or shaking[-200:].max() > 0.5 * shaking[:50].max()


@pytest.mark.parametrize(
    ("robot", "mode", "wearer"),
    [
        ({}, "transparent", "limp"),
        ({"robot.sensor": "force", "safety.limits": {}}, "transparent", "limp"),
        (LIGHT, "viscous", "limp"),
        (LIGHT | {"robot.rotor_inertia_kg_m2": 0.0, "robot.mass_kg": 0.0}, "viscous", "none"),
    ],
)
def test_the_twin_begins_to_ring_where_the_model_says_and_not_within_the_margin(
    robot, mode, wearer
):
    margin, values = designed("knee", robot | SLIPPERY)
    wearing = None if wearer == "none" else Wearing(*WORST_CUFF.values(), 1.0)
    loop = linear_loop(load_profile("knee", robot), wearing, [math.pi / 2])
    critical = optimize.brentq(lambda k: growth_per_s(loop, values, mode, 1, k) - 0.05, 1, 50)
    assert margin.gain <= critical <= 2.5 * margin.gain

    def times(factor):
        scaled = [k for k in values if k.startswith(f"modes.{mode}.") and "share" not in k]
        return robot | SLIPPERY | {k: (factor * np.array(values[k])).tolist() for k in scaled}

    assert not rings(times(0.85 * critical), mode, wearer)
    assert rings(times(1.15 * critical), mode, wearer)


@pytest.fixture(scope="module")
def two_joints():
    return load_profile("exoskeleton"), *designed("exoskeleton", {})


@settings(max_examples=60, derandomize=True, deadline=None)
@given(shares=st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_the_margin_holds_between_the_cases_that_were_designed_for(two_joints, shares):
    profile, margin, values = two_joints
    spans = [margin.cuff_stiffness, margin.cuff_damping, margin.limb_mass]
    spans += profile.rig([]).ranges_rad
    picked = [low + share * (high - low) for (low, high), share in zip(spans, shares, strict=False)]
    loop = linear_loop(profile, Wearing(*picked[:3]), picked[3:])
    gain, phase = 1 + shares[5] * (margin.gain - 1), shares[5] * math.radians(margin.phase_deg)
    for mode in ("transparent", "assist", "viscous"):
        for factor in (gain, cmath.rect(1, phase)):
            assert growth_per_s(loop, values, mode, 2, factor) < 0.05


def test_a_longer_delay_or_a_lighter_link_gets_a_weaker_damper():
    def damper(changes, delay_s):
        gains = design_gains(load_profile("knee", changes), delay_s)
        return gains.changes["safety", "safe_state", "damping_nm_s_rad"][0]

    assert damper({}, 0.0045) > 2 * max(damper({}, 0.02), damper(LIGHT, 0.0045))


def test_with_no_sensor_there_is_no_force_feedback():
    values = designed("knee", {"robot.sensor": "none"})[1]
    assert values["modes.transparent.kp"] == values["modes.transparent.ki_per_s"] == [0.0]


def test_a_mode_gets_only_what_it_would_not_inherit(two_joints):
    values = two_joints[2]
    assert (
        values["modes.assist-gravity.damping_nm_s_rad"] == values["modes.assist.damping_nm_s_rad"]
    )
    assert "modes.assist-gravity.kp" not in values


def test_other_mechanisms_and_long_delays_are_refused():
    with pytest.raises(BadInput, match="by hand"):
        design_gains(load_profile("exosuit"), USUAL_DELAY_S)
    with pytest.raises(Failure, match="500 ms"):
        design_gains(load_profile("knee"), 0.5)


def test_gains_are_found_where_lowering_any_single_one_does_not_help():
    light = {
        "robot.mechanism": "chain",
        "robot.sensor": "force",
        "robot.mass_kg": [3.223, 2.029],
        "robot.com_m": [0.15146, 0.0796],
        "robot.inertia_kg_m2": [0.0287119, 0.0100631],
        "robot.rotor_inertia_kg_m2": [0.1078, 0.03456],
        "robot.viscous_friction_nm_s_rad": [0.4059, 0.2196],
        "joints.shoulder.min_angle_deg": -30,
        "joints.shoulder.max_angle_deg": 120,
        "joints.elbow.min_angle_deg": -3,
    }
    changes = design_gains(load_profile("exoskeleton", light), 0.0082).changes
    assert min(changes["modes", "assist", "damping_nm_s_rad"]) > 0.1
