"""The `chain` mechanism and its twin."""

import itertools
import os

os.environ.setdefault("MUJOCO_GL", "disable")

import mujoco
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign.truth import Witness, breaches
from chain_trials import ARM, LEG, NO_SENSOR, WHOLE_ARM, chain_profile
from controllerd.analysis.digest import digest
from controllerd.analysis.reference import wearer_torque
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput
from controllerd.mechanics import body, rigid_bodies
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.chain import chain_of
from controllerd.mechanics.reference_torque import smoothed
from controllerd.myoprocessors.anatomy import actions
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.simulation import tasks
from controllerd.simulation.twin.plant import TISSUE_S
from controllerd.simulation.twin.wearer import grasp
from protocol_lab import Lab
from rig_trials import rig_in, scored


def random_robot(count, rng):
    turns = np.linalg.qr(rng.normal(size=(count, 3, 3)))[0]
    tensors = turns * rng.uniform(0.01, 0.02, (count, 1, 3)) @ turns.transpose(0, 2, 1)
    return {
        "mass_kg": rng.uniform(0.1, 4, count).tolist(),
        "com_m": rng.uniform(-0.2, 0.2, (count, 3)).tolist(),
        "inertia_kg_m2": tensors[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist(),
        "link_m": rng.uniform(-0.3, 0.3, (count, 3)).tolist(),
        "axis": rng.normal(size=(count, 3)).tolist(),
    }


def in_mujoco(robot):
    spec = mujoco.MjSpec()
    parent = spec.worldbody
    for j, place in enumerate([[0, 0, 0], *robot["link_m"][:-1]]):
        parent = parent.add_body(pos=place, mass=robot["mass_kg"][j], ipos=robot["com_m"][j])
        moments, axes = np.linalg.eigh(
            np.array(robot["inertia_kg_m2"][j])[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        )
        turn = np.zeros(4)  # its own decomposition is good to only 1e-7
        mujoco.mju_mat2Quat(turn, (axes * np.linalg.det(axes)).ravel())
        parent.explicitinertial, parent.inertia, parent.iquat = True, moments, turn
        parent.add_joint(axis=robot["axis"][j])
    parent.add_site(pos=robot["link_m"][-1])
    model = spec.compile()
    return model, mujoco.MjData(model)


@settings(max_examples=25)
@given(st.integers(1, 7), st.integers(0, 10**6))
def test_the_dynamics_of_any_chain_are_mujocos(count, seed):
    rng = np.random.default_rng(seed)
    robot = random_robot(count, rng)
    chain = chain_of(chain_profile(WHOLE_ARM[:count], robot).rig([]))
    model, data = in_mujoco(robot)
    angle, velocity, acceleration = rng.uniform(-3, 3, (3, count))
    for motion in ((0, 0), (velocity, acceleration)):
        data.qpos, data.qvel, data.qacc = angle, *motion
        mujoco.mj_inverse(model, data)
        assert chain.inverse_dynamics(angle, *motion) == pytest.approx(data.qfrc_inverse, abs=1e-9)
    pushed = np.empty(count)
    mujoco.mj_mulM(model, data, pushed, acceleration)
    assert chain.mass_matrix(angle) @ acceleration == pytest.approx(pushed, abs=1e-9)
    assert chain.tip(angle) == pytest.approx(data.site_xpos[0], abs=1e-12)


def test_a_chain_gives_the_signals_of_the_two_link_robot_that_it_describes():
    as_chain = {"robot.mechanism": "chain", "robot.sensor": "force"}
    two_link, chain = (
        scored(rig_in("exoskeleton", None, "transparent", changes), 1, 0.5)[1]
        for changes in ({}, as_chain)
    )
    for group in ("gravity", "inertial", "friction", "interaction", "command"):
        assert chain[group] == pytest.approx(two_link[group], abs=1e-6)
    assert chain["jacobian.z.elbow"] == pytest.approx(two_link["jacobian.z.elbow"], abs=1e-6)
    assert chain["arm_gravity"] == pytest.approx(two_link["arm_gravity"], rel=0.02)


def test_the_limb_has_winters_masses_and_a_load_adds_a_point_mass():
    leg = chain_of(load_profile("knee").rig([])).limb(1.75, 70)[0]
    assert leg[0] == pytest.approx(0.061 * 70)  # his "foot and leg"
    assert leg[1] == pytest.approx(0.606 * 0.246 * 1.75, rel=0.04)
    forearm = chain_of(load_profile("exoskeleton-elbow").rig([])).limb(1.75, 70)[0]
    assert forearm[0] == pytest.approx(arm_links(1.75, 70)["mass"][1])
    tip, loaded = np.array([0.4, 0.1, -0.2]), np.empty(10)
    grasp(leg, tip, 2.0, loaded)
    assert loaded == pytest.approx(rigid_bodies.joined(np.array([leg, [2, *tip, *[0] * 6]])))


@pytest.mark.parametrize(
    ("joints", "robot", "message"),
    [
        (LEG, {"mass_kg": [1, 2]}, "robot.mass_kg: has 2 values"),
        (("knee", "hip"), {}, "from the trunk outward"),
        (("elbow", "knee"), {}, "one arm or one leg"),
        (("knee",), {"axis": [[0, 0, 0]]}, "robot.axis"),
        (("knee",), {"inertia_kg_m2": [[1, 1, 1, 5, 0, 0]]}, "no body has the inertia"),
        (("knee",), {"force_link": "kne"}, "did you mean 'knee'"),
        ((*WHOLE_ARM, "wrist-4"), {}, "1 to 7"),
    ],
)
def test_a_wrong_description_names_its_key(joints, robot, message):
    with pytest.raises(BadInput, match=message):
        chain_of(chain_profile(joints, robot).rig([]))


def test_a_twin_needs_a_robot_with_masses():
    with pytest.raises(BadInput, match="a twin needs"):
        rig_in("exosuit", None, "idle", plant="twin")


def work_j(rig):
    outcomes = scored(rig, 2, 4)[0]
    assert rig.faults == []
    return outcomes["human_work_j"]


def test_a_heavier_twin_costs_its_wearer_more_work():
    light, heavy = (work_j(rig_in("knee", None, "idle", {"robot.mass_kg": kg})) for kg in (1, 5))
    assert heavy > 1.15 * light
    stated = rig_in("knee", None, "idle", {"robot.mass_kg": 1}, robot={"mass_kg": 5})
    assert work_j(stated) == heavy


def test_an_empty_twin_swings_with_a_pendulums_period_and_weighs_what_is_hung_on_it():
    ideal = {"friction_nm": 0, "viscous_friction_nm_s_rad": 0}
    rig = rig_in("knee", None, "idle", wearer="none", build={}, robot=ideal)
    rig.world.robot.state[0] = np.radians(85)
    angle = np.degrees(rig.watch(3)[0]["angle.knee"].ravel())[20:]
    crossings = np.flatnonzero(np.diff(np.sign(angle - 90)))
    inertia = 0.025 + 1.8 * 0.18**2 + 0.08
    half_period = np.pi * np.sqrt(inertia / (1.8 * 9.81 * 0.18))
    assert np.diff(crossings) / 1000 == pytest.approx(half_period, rel=0.005)

    force = {"robot.sensor": "force", "safety.limits": {}}
    rig = rig_in("knee", None, "idle", force, wearer="none")
    rig.world.robot.hang(2)
    control = scored(rig, 2, 0.1)[1]  # the link hangs, so its own x points down
    assert control["force.x"].mean() == pytest.approx(2 * 9.81, rel=0.02)


def test_the_knee_saves_a_fifth_of_the_work(models):
    plain, helped = (work_j(rig_in("knee", models("knee"), m)) for m in ("transparent", "assist"))
    assert helped < 0.8 * plain


def test_the_reference_torque_is_what_the_muscles_truly_give():
    snug = {"cuff_stiffness": 10, "cuff_damping": 1}  # or the leg would not be where the robot is
    rig = SimulatedRig(with_simulator(chain_profile(LEG), build=snug), None)
    rig.select("viscous")
    rig.run(1)
    true, step = [], rig.step

    def noting():
        true.append(rig.world.wearer._torque.copy())
        step()

    rig.step = noting
    control = rig.watch(4)[0]
    # No rig can know how this person differs from Winter's, or the drag in their joints.
    heavier = rig.world.wearer.arm[0, 0] / (0.1 * 70)
    unknown = (heavier - 1) * (control["arm_gravity"] + control["arm_inertial"])
    unknown += [TISSUE_S * min(body.JOINTS[j].strength_nm) for j in LEG] * control["velocity"]
    reference = wearer_torque(control, 1.75, 70, 1.0)
    error = (reference + smoothed(unknown - true, 1000))[500:-500]
    assert np.sqrt(np.mean(error**2, axis=0)).max() < 0.02 * np.abs(reference).max()
    assert (np.abs(reference).max(axis=0) > 2).all()


def test_every_law_runs_on_a_three_joint_leg():
    profile = chain_profile(LEG)
    rig = SimulatedRig(profile, calibrate_simulated(profile))
    witness = Witness(rig)
    for mode in profile.modes:
        rig.select(mode)
        assert np.abs(rig.watch(1)[0]["command"]).max() > 0.1
    assert rig.faults == [] and breaches(profile, witness.truth()) == []
    assert rig.send("status")["loop_gain"] == 1


@pytest.mark.parametrize(
    ("joints", "sensor"), [(WHOLE_ARM, "joint-torque"), (ARM[:2], "force"), (ARM, "none")]
)
def test_each_kind_of_sensor_gives_the_cuffs_torque(joints, sensor):
    rig = SimulatedRig(chain_profile(joints, {"sensor": sensor}), None)
    rig.select("arm-support")
    rig.world.wearer.begin(itertools.repeat(tasks.Move([0.5] * len(joints), 1.0, 2.0)))
    sensed = scored(rig, 1.8, 0.05)[1]["interaction"].mean(axis=0)
    true = rig.world.robot.limb[2]
    assert rig.faults == [] and np.abs(true).max() > 2
    assert sensed == pytest.approx(true, abs=0.7 if sensor == "none" else 0.1)  # dry friction


def test_an_elbow_with_no_force_sensor_is_calibrated_with_weights_and_assists():
    model = calibrate_simulated(load_profile("exoskeleton-elbow", NO_SENSOR))
    plain, helped = (
        work_j(rig_in("exoskeleton-elbow", model, mode, NO_SENSOR))
        for mode in ("transparent", "assist")
    )
    assert helped < 0.85 * plain


@pytest.mark.parametrize(
    ("channel", "kind", "from_s", "cause"),
    [
        ("command.knee", "reversed", 0, "wrong_sign"),
        ("torque.knee", "reversed", 0, "wrong_sign"),
        ("encoder.knee", "stuck", 2, "encoder_frozen"),
        ("encoder.knee", "stuck", 0.7, "encoder_frozen"),
        ("torque.knee", "dead", 2, "sensor_mismatch"),
    ],
)
def test_the_watches_guard_a_chain(models, channel, kind, from_s, cause):
    lie = {"channel": channel, "kind": kind, "from_s": from_s}
    rig = rig_in("knee", models("knee"), "assist", lie=lie)
    witness = Witness(rig)
    rig.run(3)
    assert rig.faults[0].startswith(cause) and channel in rig.faults[0]
    assert breaches(rig.controller.profile, witness.truth()) == []


def test_protocols_follow_the_knee_and_the_report_measures_its_foot(models, tmp_path):
    lab = Lab("knee", models("knee"), tmp_path)
    rest, flex = (t for t in lab.plan("calibration").trials[:2])
    assert np.degrees(rest.start) == pytest.approx(90, abs=3) and "leg" in rest.cues[0].prompt
    assert flex.cues[1].prompt.startswith("Flex your knee")
    brief = {"mode": "assist", "amplitudes_deg": [90], "speeds_deg_s": [70], "repeats": 1}
    summary = lab.run("tracking", {"phases.tracking": {"task": "tracking", **brief}})
    assert lab.rig.faults == [] and summary["scores"]["tracking"] > 80
    control = digest(next(tmp_path.glob("*.xdf"))).control
    turned = np.abs(np.diff(control["angle.knee"].ravel())).sum()
    path_m = control["hand_speed"].sum() / control.rate_hz
    assert path_m == pytest.approx(0.246 * 1.75 * turned, rel=0.05) and turned > np.radians(140)
    assert control["moment.knee"].min() < -5


def test_a_further_joint_at_one_place_has_only_its_own_muscles():
    channels = ["deltoid_anterior", "shoulder-2_flexor", "shoulder_extensor"]
    assert actions(channels, ["shoulder", "shoulder-2"]) == [[1, 0, -1], [0, 1, 0]]
