"""`init --urdf`: the dynamics against MuJoCo's, the guesses, bad files, and a run on the twin."""

import sys
import tomllib
from pathlib import Path

import mujoco
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllerd.config.profile_file import load_profile
from controllerd.hal import Channel, Rig
from controllerd.hal.signals import Signals
from controllerd.mechanics.chain import ChainSettings, chain_of, make_chain
from controllerd.mechanics.chain_robot import ChainRobot
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import SimulatedRig, cycle_s, simulate
from controllerd.urdf import text
from controllerd.urdf.anatomy import anatomy_of
from controllerd.urdf.document import read_document
from controllerd.urdf.profile import parse_joints, robot_values
from controllerd.urdf.robot import robot_of
from support import cli, cli_json, refused

EXAMPLES = Path(__file__).parents[1] / "examples" / "urdf"
KNEE = (EXAMPLES / "knee.urdf").read_text()
LEG = "{0}_ankle_joint=ankle,{0}_hip_joint=hip,{0}_knee_joint=knee"
ARM = ["shoulder"] * 3 + ["elbow"] + ["wrist"] * 3


def saved(folder, urdf):
    (folder / "robot.urdf").write_text(urdf)
    return folder / "robot.urdf"


def written(folder, urdf, joints="knee_joint=knee", *options):
    out = folder / "robot.toml"
    result = cli_json(
        "init", "--urdf", saved(folder, urdf), "--joints", joints, "-o", out, *options
    )
    return load_profile(str(out)), " ".join(result["guessed"])


def edited(*pairs):
    urdf = KNEE
    for old, new in pairs:
        assert old in urdf
        urdf = urdf.replace(old, new)
    return urdf


def random_urdf(rng, count, locked):
    """Turned every way, with side branches, and with joints of the kind `locked` in between."""

    def origin():
        xyz, rpy = (" ".join(map(str, rng.uniform(-most, most, 3))) for most in (0.25, 3))
        return f'<origin xyz="{xyz}" rpy="{rpy}"/>'

    def part(name, parent, kind):
        xx, yy, zz = rng.uniform(0.02, 0.03, 3)
        xy, xz, yz = rng.uniform(-0.001, 0.001, 3)
        inertia = f'<inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="{xy}" ixz="{xz}" iyz="{yz}"/>'
        return (
            f'<link name="{name}"><inertial>{origin()}<mass value="{rng.uniform(0.1, 3)}"/>'
            f'{inertia}</inertial></link><joint name="{name}" type="{kind}">{origin()}'
            f'<parent link="{parent}"/><child link="{name}"/>'
            f'<axis xyz="{" ".join(map(str, rng.normal(size=3)))}"/></joint>'
        )

    parts, parent = ['<link name="base"/>'], "base"
    for j in range(count):
        parts += [part(f"between{j}", parent, locked), part(f"j{j}", f"between{j}", "continuous")]
        parts.append(part(f"side{j}", parent := f"j{j}", locked))
    return f'<robot name="r">{"".join(rng.permutation(parts))}</robot>'


def mujoco_torques(urdf, *motion):
    spec = mujoco.MjSpec.from_string(urdf)
    spec.compiler.fusestatic = False  # it would diagonalise each sum, to a few figures only
    model = spec.compile()
    data, torques = mujoco.MjData(model), np.empty(model.nv)
    data.qpos[:], data.qvel[:] = motion[:2]
    mujoco.mj_forward(model, data)
    data.qacc[:] = motion[2]
    mujoco.mj_rne(model, data, 1, torques)
    return torques


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 7), st.integers(0, 10**6), st.sampled_from(["revolute", "prismatic"]))
def test_any_chains_dynamics_are_mujocos(tmp_path_factory, count, seed, locked):
    ours, theirs = (random_urdf(np.random.default_rng(seed), count, k) for k in (locked, "fixed"))
    document = read_document(saved(tmp_path_factory.mktemp("urdf"), ours))
    joints = robot_of(document, {f"j{j}": ARM[j] for j in reversed(range(count))}).joints
    anatomies = anatomy_of(joints)
    values = tomllib.loads(text.robot(robot_values(joints, anatomies, "none")))["robot"]
    del values["mechanism"]
    rig = Rig(1000.0, joints=tuple(anatomy.name for anatomy in anatomies))
    assert len(set(rig.joints)) == count

    motion = np.random.default_rng(seed).uniform(-3, 3, (3, count))
    expected = mujoco_torques(theirs, *motion)
    gravity = mujoco_torques(theirs, motion[0], 0, 0)
    chain = make_chain(ChainSettings(**values), rig)
    np.testing.assert_allclose(chain.inverse_dynamics(*motion), expected, rtol=0, atol=1e-9)

    signals = Signals()
    for group, row in zip(("angle", "velocity", "acceleration"), motion, strict=True):
        signals.add_channels([Channel(f"{group}.{joint}", "") for joint in rig.joints])[:] = row
    ChainRobot(ChainSettings(**values), rig, signals).update()
    np.testing.assert_allclose(signals["gravity"], gravity, rtol=0, atol=1e-9)
    np.testing.assert_allclose(signals["inertial"], expected - gravity, rtol=0, atol=1e-9)


def test_a_leg_assists_with_no_edit(tmp_path):
    profile, notes = written(tmp_path, (EXAMPLES / "legs.urdf").read_text(), LEG.format("right"))
    assert list(profile.joints) == ["hip", "knee", "ankle"] and "must not move" in notes
    assert all(motor.max_torque_nm <= 60 for motor in profile.actuators.values())
    model = calibrate_simulated(profile)
    seconds = cycle_s(profile, model)
    alone, helped = (simulate(profile, model, m, seconds, 1) for m in ("transparent", "assist"))
    assert alone["faults"] == helped["faults"] == []
    assert helped["human_work_j"] < 0.85 * alone["human_work_j"]


def guesses(path, joints, up="z"):
    found = anatomy_of(robot_of(read_document(path), parse_joints(joints), up).joints)
    return {each.name: (each.way, *each.range_deg) for each in found}


def test_mirrored_legs_with_placeholder_limits_get_mirrored_human_ones():
    left, right = (guesses(EXAMPLES / "legs.urdf", LEG.format(s)) for s in ("left", "right"))
    assert left == {"hip": (1, -15, 100), "knee": (-1, -115, 3), "ankle": (1, -40, 20)}
    assert right == {name: (-way, -high, -low) for name, (way, low, high) in left.items()}


def test_several_joints_at_one_place_are_named_for_their_motion():
    joints = "shoulder_rotation=shoulder,shoulder_flexion=shoulder,shoulder_abduction=shoulder"
    assert guesses(EXAMPLES / "arm.urdf", f"{joints},elbow_flexion=elbow,pronation=elbow") == {
        "shoulder_abduction": (1, -10, 80),
        "shoulder": (1, -30, 120),
        "shoulder_rotation": (1, -30, 30),
        "elbow": (1, 0, 130),
        "elbow_rotation": (1, -30, 30),
    }


LIMITS, AXIS = 'lower="0" upper="2.1"', '<axis xyz="0 1 0"/>'
HANGING = [('"0.15 0.02 0"', '"0 0.02 -0.15"'), ('"0.36 0 0"', '"0 0 -0.36"')]


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([(LIMITS, 'lower="0.2" upper="1.5"')], (1, 12, 85)),
        ([(LIMITS, 'lower="-2.1" upper="0"')], (-1, -115, 0)),
        ([(LIMITS, 'lower="0" upper="0"'), (AXIS, '<axis xyz="0 -3 0"/>')], (-1, -115, 3)),
        ([('"revolute"', '"continuous"')], (1, -3, 115)),
        ([(LIMITS, 'lower="-3.05" upper="3.05"'), *HANGING], (1, -93, 25)),
        (HANGING, (1, 0, 115)),
    ],
)
def test_a_knees_range_is_a_persons_within_the_urdfs(tmp_path, edits, expected):
    assert guesses(saved(tmp_path, edited(*edits)), "knee_joint=knee") == {"knee": expected}


def test_a_real_effort_and_speed_are_kept_and_placeholders_are_not(tmp_path_factory):
    def limits(given):
        urdf = edited(('effort="80" velocity="8"', given))
        profile = written(tmp_path_factory.mktemp("urdf"), urdf)[0]
        return profile.actuators["knee"].max_torque_nm, profile.joints["knee"].max_speed_deg_s

    assert limits('effort="12.5" velocity="3"') == (12.5, 171)
    assert limits('effort="1000" velocity="inf"') == limits('effort="0" velocity="1"') == (45, 300)


def test_another_axis_may_be_up(tmp_path):
    urdf = edited((AXIS, '<axis xyz="0 0 -1"/>'))
    (tmp_path / "y").mkdir()
    level, notes = written(tmp_path, urdf)
    upright = written(tmp_path / "y", urdf, "knee_joint=knee", "--up", "y")[0]
    assert "--up" in notes and chain_of(level.rig([])).inverse_dynamics(0) == pytest.approx(0)
    moment = 1.5 * 0.15 + 0.3 * 0.36
    assert chain_of(upright.rig([])).inverse_dynamics(0) == pytest.approx(-9.81 * moment)


@pytest.mark.parametrize("sensor", ["joint-torque", "force", "none"])
def test_an_untidy_file_gives_a_rig_that_starts_and_its_names_stay_text(tmp_path, sensor):
    urdf = edited(
        ("<?xml", "\n<?xml"),
        ("knee_joint", "k&#10;[joints.x]&quot;&#x9b;"),
        ('ixx="0.002"', 'ixx="-0.002"'),
        ('<mass value="0.3"/>', ""),
        ('<parent link="thigh"/>', '<parent link="world"/>'),
        ("</robot>", "<gazebo><sensor:camera/></gazebo></robot>"),
    )
    profile, notes = written(tmp_path, urdf, 'k\n[joints.x]"\x9b=Knee', "--sensor", sensor)
    assert list(profile.joints) == ["knee"] and "negative moment" in notes
    assert "\x9b" not in (tmp_path / "robot.toml").read_text()
    assert not SimulatedRig(profile, None).faults


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (("0.42 0 0", "${length} 0 0"), "xacro robot.urdf.xacro"),
        (("</robot>", "<xacro:leg/></robot>"), "xacro robot.urdf.xacro"),
        (("</robot>", ""), "not valid XML"),
        (("robot", "mujoco"), "not a <robot>"),
        (("<robot", '<!DOCTYPE r [<!ENTITY a "b">]><robot'), "entities"),
        (("0.42 0 0", "0,42 0 0"), "3 numbers"),
        (('"1.5"', '"nan"'), "a number"),
        (('"1.5"', '"-1.5"'), "negative mass"),
        (('"1.5"', '"1500"'), "kilograms"),
        (('<child link="cuff"/>', '<child link="thigh"/>'), "loop"),
        (('<child link="cuff"/>', '<child link="strap"/>'), "no link 'strap'"),
        (('<link name="cuff">', '<link name="shank">'), "rename"),
        (('"revolute"', '"prismatic"'), "only revolute"),
        ((AXIS, '<axis xyz="0 0 0"/>'), "zeros"),
        ((LIMITS, 'lower="0" upper="0.1"'), "radians"),
    ],
)
def test_a_bad_file_is_refused_with_its_mend(tmp_path, edit, said):
    urdf, out = saved(tmp_path, edited(edit)), tmp_path / "out.toml"
    assert said in refused("init", "--urdf", urdf, "--joints", "knee_joint=knee", "-o", out)
    assert list(tmp_path.iterdir()) == [urdf]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ([], "left_hip_joint, left_knee_joint"),
        (["--joints", "left_knee=knee"], "did you mean 'left_knee_joint'"),
        (["--joints", "left_knee_joint"], "NAME=BODY_JOINT"),
        (["--joints", "left_knee_joint=neck"], "no body joint"),
        (["--joints", "left_knee_joint=knee,left_knee_joint=hip"], "twice"),
        (["--joints", "left_hip_joint=hip,right_knee_joint=knee"], "different branches"),
        (["--joints", "left_hip_joint=knee,left_knee_joint=hip"], "does not follow"),
        (["--joints", ",".join(f"{n}=hip" for n in range(8))], "1 to 7"),
        (["--joints", LEG.format("left"), "--sensor", "force"], "cannot tell apart"),
        (["knee"], "not both"),
    ],
)
def test_a_bad_choice_is_refused_with_its_mend(tmp_path, options, said):
    assert said in refused("init", "--urdf", EXAMPLES / "legs.urdf", "-o", tmp_path / "o", *options)


def test_it_says_what_it_guessed_never_overwrites_and_names_its_extra(tmp_path, monkeypatch):
    command = ("init", "--urdf", EXAMPLES / "knee.urdf", "--joints", "knee_joint=knee", "-o")
    assert "flexion is positive" in cli(*command, tmp_path / "a.toml").out
    assert "never overwritten" in refused(*command, tmp_path / "a.toml")
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert "controllerd[urdf]" in refused(*command, tmp_path / "b.toml", code=1)
