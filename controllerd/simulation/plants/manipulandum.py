"""A direct-drive parallelogram in the horizontal plane, and a camera above it."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics import seat, two_link
from controllerd.mechanics.camera import MARKERS
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation import limb as arm_state
from controllerd.simulation import tasks
from controllerd.simulation.limb import move_limb
from controllerd.simulation.plants import linkage
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.plants.linkage import ANGLE, FORCE, grip, move_robot
from controllerd.simulation.scene import Scene

CENTRE_M, SHOULDER_M = np.array([0.0, 0.65]), np.array([0.05, 1.06])
SEATING_M = 0.005
"""Nobody sits exactly where the profile says."""
ENCODER_STEP_RAD = 2 * math.pi / 2**17
FORCE_NOISE_N, PIXEL_NOISE = 0.1, 0.5
CAMERA = np.array([[900.0, 60.0, 600.0], [40.0, -880.0, 1200.0], [0.03, 0.08, 1.0]])


class Manipulandum(Plant):
    joints = actuators = 2
    elbow_only = upright = False
    cycle_s = 12.0
    other_sensors = (
        *(Channel(f"force.{axis}", units.NEWTON) for axis in "xy"),
        *(Channel(f"marker.{name}_{axis}", units.RATIO) for name in MARKERS for axis in "uv"),
    )

    def __init__(self, rig: Rig, scene: Scene) -> None:
        off = np.random.default_rng([scene.seed, 3]).uniform(-SEATING_M, SEATING_M, 2)
        self.place, self.arm = seat.Seat(shoulder_m=(SHOULDER_M + off).tolist()).arguments(rig)
        self.home = self.arm_pose(CENTRE_M)
        super().__init__(rig, scene)
        # As a serial chain: the first angle is from −y, and the second from the first link.
        self.links = linkage.make_links(
            scene.build.model_copy(update={"series_nm_rad": 0.0}),  # it is driven directly
            length=[0.45, 0.5],
            mass=[3.0, 2.0],
            com=[0.2, 0.25],
            inertia=[0.1, 0.08],
            gravity=0.0,
            rotor=0.02,
            friction=0.1,
            viscous=0.05,
            motor_lag=0.001,
            low_stop=np.radians([60.0, 20.0]),
            high_stop=np.radians([210.0, 160.0]),
        )
        self.state = linkage.make_state(two_link.angles_for(self.links, pair(CENTRE_M), 1.0))

    def arm_pose(self, point: Array) -> Pair:
        return seat.angles_for(self.place, self.arm, (point[0], point[1]))

    def torque_for(self, force: Pair) -> Pair:
        q = pair(self.limb[arm_state.ANGLE])
        return pair(np.array(force) @ seat.jacobian(self.place, self.arm, q))

    def task(self, rng: np.random.Generator) -> tasks.Task:
        return tasks.centre_out(CENTRE_M, self.arm_pose, rng)

    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        _advance(self.links, self.place, arm, self.state, self.limb, self.command, muscle_torque)

    def sense(self, noise: Array, out: Array) -> None:
        _sense(self.place, self.arm, self.state, self.limb, noise, out)


@kernel
def _advance(
    links: Records,
    place: Array,
    arm: Records,
    state: Array,
    limb: Array,
    command: Array,
    muscle: Pair,
) -> None:
    q = pair(limb[arm_state.ANGLE])
    x, y = jacobian = seat.jacobian(place, arm, q)
    speed = two_link.times(jacobian, pair(limb[arm_state.SPEED]))
    grip(links, state, seat.hand(place, arm, q), speed)
    move_robot(links, state, (command[0] + command[1], command[1]))  # both motors are on the base
    felt = two_link.times(((x[0], y[0]), (x[1], y[1])), (-state[FORCE, 0], -state[FORCE, 1]))
    move_limb(arm, limb, muscle, felt, 0.0)


@kernel
def _sense(place: Array, arm: Records, state: Array, limb: Array, noise: Array, out: Array) -> None:
    first = state[ANGLE, 0] - math.pi / 2
    headings = (first, first + state[ANGLE, 1])
    force = two_link.rotated(pair(state[FORCE]), -headings[1])
    for j in range(2):
        out[j] = quantised(headings[j], ENCODER_STEP_RAD)
        out[2 + j] = force[j] + FORCE_NOISE_N * noise[j]
    q, upper = pair(limb[arm_state.ANGLE]), arm[0].length
    heading = place[seat.HEADING] + place[seat.SIDE] * q[0]
    elbow = (place[seat.X] + upper * math.cos(heading), place[seat.Y] + upper * math.sin(heading))
    for m, (x, y) in enumerate(((place[seat.X], place[seat.Y]), elbow, seat.hand(place, arm, q))):
        depth = CAMERA[2, 0] * x + CAMERA[2, 1] * y + CAMERA[2, 2]
        for axis in range(2):
            pixel = (CAMERA[axis, 0] * x + CAMERA[axis, 1] * y + CAMERA[axis, 2]) / depth
            out[4 + 2 * m + axis] = pixel + PIXEL_NOISE * noise[2 + 2 * m + axis]
