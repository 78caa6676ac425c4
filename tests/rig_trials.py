"""Closed-loop trials of each rig, for the tests and the benchmarks alike."""

import itertools

import numpy as np

from controllerd.config.profile_file import load_profile
from controllerd.mechanics.reference_torque import Arm
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.simulation import limb, tasks

RIGS = ("exoskeleton", "exoskeleton-elbow", "exosuit", "manipulandum", "sma-elbow")
RIGS += ("mr-orthosis", "paddle")
HARDSHIPS = {"limp": {"wearer": "limp"}, "stiff": {"wearer": "stiff"}, "late": {"emg_delay_ms": 60}}


def rig_in(name, model, mode, changes=None, **scene):
    rig = SimulatedRig(with_simulator(load_profile(name, changes), **scene), model)
    rig.select(mode)
    return rig


def scored(rig, practice_s, seconds):
    """The simulator's truth, and the control stream."""
    rig.run(practice_s)
    rig.world.totals[:] = 0
    control = rig.watch(seconds)[0]
    return rig.world.outcomes(), control


def hardship_faults(name, model, mode, hardship, seconds, **scene):
    rig = rig_in(name, model, mode, **HARDSHIPS[hardship], **scene)
    rig.run(seconds)
    # That rig must cut its power when both muscles pull, which a stiff wearer's do.
    wanted = "cocontraction" if (name, hardship) == ("sma-elbow", "stiff") else "no such fault"
    return [fault for fault in rig.faults if not fault.startswith(wanted)]


def switches_at_full_effort(name, model, **scene):
    """Every ordered pair of modes, with the arm held mid-range and flexing as hard as it can."""
    rig = rig_in(name, model, "transparent", **scene)
    if workspace := rig.controller.profile.workspace:
        middle = rig.world.robot.arm_pose(np.mean(workspace.corners, axis=0))
        rig.world.wearer.begin(itertools.repeat(tasks.Move(middle, 1.5, 1.0)))
        rig.run(2)
    rig.world.robot.clamp(True)
    rig.world.wearer.begin(tasks.push((tasks.UTMOST_NM / 4, tasks.UTMOST_NM)))
    commands, last = [], None
    for before, after in itertools.combinations(rig.controller.profile.modes, 2):
        for mode in (before, after, before)[before == last :]:
            rig.select(mode)
            commands.append(rig.watch(0.5)[0]["command"])
        last = before
    return rig, np.vstack(commands)


def virtual_muscle_forces(model, gain=1.0, **scene):
    """While the arm is held and pushes: the handle's force, and that of the model's muscle."""
    uncapped = {"virtual-muscle.gain": gain, "virtual-muscle.max_force_n": 100.0}
    rig = rig_in("manipulandum", model, "virtual-muscle", uncapped, **scene)
    rig.world.robot.clamp(True)
    rig.world.wearer.begin(tasks.push((0.0, -8.0)))
    control = scored(rig, 1.5, 1)[1]
    shoulder, elbow = control["arm_angle"].mean(axis=0)
    upper, fore = (
        length * np.array([np.sin(angle), -np.cos(angle)])  # a right arm, facing −y
        for length, angle in ((0.3255, shoulder), (0.2555, shoulder + elbow))
    )
    torque = control["muscle_torque.triceps_lateral"].mean(axis=0)
    return -control["handle_force"].mean(axis=0), gain * np.linalg.solve(
        [upper + fore, fore], torque
    )


def hold_deflection(model, **scene):
    """The handle's path in m under a 25 N push, and after it."""
    rig = rig_in("manipulandum", model, "hold", **scene)
    rig.world.wearer.begin(tasks.relax())
    origin = scored(rig, 1, 0.2)[1]["handle"].mean(axis=0)
    rig.world.wearer.begin(tasks.push(rig.world.robot.torque_for((25.0, 0.0))))
    pushed = scored(rig, 0.7, 0.5)[1]
    rig.world.wearer.begin(tasks.relax())
    after = scored(rig, 1, 0.5)[1]
    assert rig.faults == []
    return pushed["handle_force.x"].mean(), pushed["handle"] - origin, after["handle"] - origin


def forward_errors_deg(control, load_kg):
    """Of the elbow's angle as predicted from the EMG: told of the load, and not."""
    rows = slice(None, None, 5)
    torque = (control["estimate"] + control["command"] - control["gravity"])[rows]
    angle = control["angle"][rows]
    predicted = (Arm(load_kg=kg).predicted_elbow(torque, angle, 200) for kg in (load_kg, 0.0))
    return [np.degrees(np.sqrt(np.mean((each - angle) ** 2))) for each in predicted]


def arm_angles_deg(rig, seconds):
    angles = []
    for _ in range(round(seconds * 100)):
        rig.run(0.01)
        angles.append(np.degrees(rig.world.robot.limb[limb.ANGLE, 1]))
    return np.array(angles)
