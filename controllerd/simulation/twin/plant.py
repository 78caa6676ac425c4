"""The robot that the profile describes, with the mismatch that its scene states."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllerd.compiled import Array, kernel, records
from controllerd.errors import BadInput
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics import body, rigid_bodies
from controllerd.mechanics.chain import Chain, chain_of
from controllerd.mechanics.rigid_bodies import INERTIA, MASS
from controllerd.mechanics.two_link import GRAVITY
from controllerd.simulation import tasks
from controllerd.simulation.limb import ANGLE, FELT
from controllerd.simulation.motor_control import Person
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.plants.exoskeleton import ENCODER_STEP_RAD, FORCE_NOISE_N
from controllerd.simulation.plants.linkage import CUFF_N_M, CUFF_N_S_M
from controllerd.simulation.scene import Scene
from controllerd.simulation.twin import physics
from controllerd.simulation.twin.wearer import TwinWearer

STOPS_INSIDE_RAD, LIMB_BEYOND_RAD = math.radians(2), math.radians(15)
STOP_GIVE_RAD = math.radians(0.6)
"""Under the motor's largest torque."""
LEAST_ROTOR_KG_M2, MOTOR_LAG_S = 1e-4, 0.003
TORQUE_NOISE = 0.0005
"""Of the motor's largest torque."""
TISSUE_S = 0.004
"""A limb's passive damping, over its strength."""


class Twin(Plant):
    elbow_only = False
    can_be_empty = True

    def __init__(self, rig: Rig, scene: Scene) -> None:
        chain = self.chain = _true_chain(rig, scene)
        self.joints = self.actuators = count = len(rig.joints)
        self._ranges = np.array(rig.ranges_rad).T
        box = np.array(rig.workspace or np.array([[0.85, 0.15], [0.15, 0.85]]) @ self._ranges)
        if box.shape != (2, count):
            raise BadInput("workspace: give min_deg and max_deg a value for each of the [joints]")
        home, far = chain.lowest_and_farthest(*box)
        self.home = tuple(home)
        self._speed = math.radians(scene.speed_deg_s)
        self._reach = (far - home) / tasks.AMPLITUDES.max()
        self.cycle_s = tasks.curls_cycle_s(self._speed / np.abs(self._reach).max())
        self.other_sensors, readings = _sensors(chain, np.array(rig.max_commands))
        super().__init__(rig, scene)

        self.state = np.zeros((7, count))
        self.state[ANGLE], self.state[physics.HAND] = home, np.nan
        self.force = np.zeros(3)
        on_sensor = chain.sensor == "force"
        self._cuff = records(
            1,
            is_worn=scene.wearer != "none",
            link=chain.force_link if on_sensor else -1,
            **dict(zip("xyz", chain.force_at if on_sensor else chain.links[-1], strict=True)),
            stiffness=scene.build.cuff_stiffness * CUFF_N_M,
            damping=scene.build.cuff_damping * CUFF_N_S_M,
            weight=0.0,
        )
        frames = np.array([rigid_bodies.make_frames(count)] * 2)
        self._arguments: tuple[Any, ...] = (
            self._joint_table(rig),
            chain.geometry,
            chain.bodies,
            self._cuff,
            self.state,
            self.force,
            frames,
            np.zeros((5, count)),
            np.zeros((count, count)),
            self.command,
            self.limb,
        )
        self._sensed = (readings, self.state, self.force)

    def make_wearer(self, rig: Rig, rng: np.random.Generator, task: tasks.Task) -> Person:
        size, middle = (rig.height_m, rig.mass_kg), self._ranges.mean(axis=0)
        return TwinWearer(self.chain, size, self.home, middle, rng, task)

    def arm_pose(self, point: Array) -> Any:
        return tuple(point)

    def task(self, rng: np.random.Generator) -> tasks.Task:
        return tasks.curls(self.home, self._speed, self.scene.load_kg, rng, self._reach)

    def advance(self, arm: Array, muscle_torque: Any) -> None:
        physics.advance(*self._arguments, arm, np.asarray(muscle_torque))  # type: ignore[call-arg]

    def sense(self, noise: Array, out: Array) -> None:
        _sense(*self._sensed, noise, out)

    def hang(self, kg: float) -> None:
        """A known weight, on the force sensor or else on the tip, with nobody in the rig."""
        self._cuff["weight"] = kg * GRAVITY

    def hold(self, pose: Sequence[float] | None) -> None:
        """Someone takes the links to a pose by hand, or lets them go."""
        self.state[physics.HAND] = np.nan if pose is None else pose

    def _joint_table(self, rig: Rig) -> Any:
        chain, (low, high), (cuff,) = self.chain, self._ranges, self._cuff
        joints = [body.JOINTS[name] for name in chain.body_joints]
        lever = rig.height_m * np.array([joint.segment.length for joint in joints])
        return records(
            len(joints),
            **{key: chain.drives[key] for key in ("rotor", "friction", "viscous")},
            motor_lag=MOTOR_LAG_S,
            cuff=cuff["stiffness"] * lever**2,
            cuff_damping=cuff["damping"] * lever**2,
            tissue=[TISSUE_S * min(joint.strength_nm) for joint in joints],
            stop=np.array(rig.max_commands) / STOP_GIVE_RAD,
            low=low + STOPS_INSIDE_RAD,
            high=high - STOPS_INSIDE_RAD,
            limb_low=low - LIMB_BEYOND_RAD,
            limb_high=high + LIMB_BEYOND_RAD,
        )


def _true_chain(rig: Rig, scene: Scene) -> Chain:
    chain = chain_of(replace(rig, robot={**rig.robot, **scene.robot}))
    if chain is None or rig.actuators != rig.joints:
        raise BadInput(
            'a twin needs a [robot] whose mechanism is "chain", "two-link" or a one-joint "elbow", '
            "with a torque motor on each joint; describe it so, or choose another `plant`"
        )
    bodies, drives, build = chain.bodies.copy(), chain.drives.copy(), scene.build
    bodies[:, MASS] *= build.mass
    bodies[:, INERTIA:] *= build.inertia
    drives["rotor"] = np.maximum(build.inertia * drives["rotor"], LEAST_ROTOR_KG_M2)
    drives["friction"] *= build.friction
    drives["viscous"] *= build.friction
    return replace(chain, bodies=bodies, drives=drives)


def _sensors(chain: Chain, max_torque: Array) -> tuple[list[Channel], Any]:
    """The channels after the encoders, and where each one's reading comes from."""
    count = len(chain.joints)
    if chain.sensor == "force":
        channels = [Channel(f"force.{axis}", units.NEWTON) for axis in "xyz"]
        return channels, records(3, row=-1, column=range(3), gain=1.0, noise=FORCE_NOISE_N)
    if chain.sensor == "joint-torque":
        channels = [Channel(f"torque.{joint}", units.NEWTON_METRE) for joint in chain.joints]
        noise = TORQUE_NOISE * max_torque
        return channels, records(
            count, row=physics.TRANSMITTED, column=range(count), gain=1.0, noise=noise
        )
    weights = np.array(list(chain.sensor_weights.values()), float)
    channels = [
        Channel(name, units.NEWTON_METRE if name.startswith("torque") else units.NEWTON)
        for name in chain.sensor_weights
    ]
    gain = -weights / max(weights @ weights, 1e-12)
    noise = TORQUE_NOISE * max_torque[0] * np.abs(gain)
    return channels, records(len(weights), row=FELT, column=0, gain=gain, noise=noise)


@kernel
def _sense(readings: Any, state: Array, force: Array, noise: Array, out: Array) -> None:
    joints = state.shape[1]
    for j in range(joints):
        out[j] = quantised(state[ANGLE, j], ENCODER_STEP_RAD)
    for n in range(len(readings)):
        reading, column = readings[n], int(readings[n].column)
        value = force[column] if reading.row < 0 else state[int(reading.row), column]
        out[joints + n] = reading.gain * value + reading.noise * noise[n]
