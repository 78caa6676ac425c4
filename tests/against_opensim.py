"""An imported model against OpenSim itself, at random poses and activations."""

import numpy as np
import opensim

from controllerd.calibration.predict import run
from controllerd.myoprocessors.hill import geometry
from controllerd.myoprocessors.hill.parameters import Parameters
from controllerd.myoprocessors.model import load_model

opensim.Logger.removeFileSink()
opensim.Logger.setLevelString("Off")
# Where a model allows more than a person can do, poses stay within these, in radians.
HUMAN = {
    "hip_flexion_r": (-0.5, 2.0),
    "hip_adduction_r": (-0.7, 0.4),
    "hip_rotation_r": (-0.7, 0.7),
    "ankle_angle_r": (-0.9, 0.5),
    "r_shoulder_elev": (-1.0, 3.1),
}


def errors_against_opensim(osim, stored, poses=150):
    """RMS error of the moment arms in m, and the errors in steady torque over its range."""
    model, reference = load_model(stored), opensim.Model(str(osim))
    state, rng = reference.initSystem(), np.random.default_rng(1)
    joints = [reference.getCoordinateSet().get(name) for name in model.angle_names]
    muscles = [reference.getMuscles().get(name) for name in model.muscle_names]
    packed = geometry.pack(Parameters(**model.parameters).units)
    arm_errors, ours, theirs = [], [], []
    for _ in range(poses):
        pose = np.array(
            [
                rng.uniform(*HUMAN.get(j.getName(), (j.getRangeMin(), j.getRangeMax())))
                for j in joints
            ]
        )
        levels = rng.uniform(0.05, 1, len(muscles))
        for joint, angle in zip(joints, pose, strict=True):
            joint.setValue(state, angle)
        for muscle, level in zip(muscles, levels, strict=True):
            muscle.setActivation(state, level)
        reference.realizeVelocity(state)
        reference.equilibrateMuscles(state)
        reference.realizeDynamics(state)
        arms = np.array([[m.computeMomentArm(state, j) for j in joints] for m in muscles])
        found = np.zeros((len(muscles), len(joints) + 1))
        geometry.measure(*packed, pose, found)
        arm_errors += list((found[:, :-1] - arms)[np.abs(arms) > 1e-6])
        theirs.append([m.getTendonForce(state) for m in muscles] @ arms)
        ours.append(
            run(
                model.myoprocessor(100),
                np.tile(levels, (50, 1)),
                np.tile(pose, (50, 1)),
                len(joints),
            )[-1]
        )
    return np.sqrt(np.mean(np.square(arm_errors))), (
        np.abs(np.subtract(ours, theirs)) / np.ptp(theirs, axis=0)
    )
