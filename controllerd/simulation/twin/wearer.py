"""A person whose limb has the robot's own joints, each with flexors and extensors."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.mechanics import body, rigid_bodies
from controllerd.mechanics.chain import Chain
from controllerd.mechanics.rigid_bodies import COM, INERTIA, MASS, plus, vector
from controllerd.simulation import motor_control as control
from controllerd.simulation.electrodes import ARM_SITES, Sites
from controllerd.simulation.limb import ANGLE, SPEED, STEP_S
from controllerd.simulation.motor_control import LOAD, MEMORY_STEPS, PLAN, PLAN_SPEED, Person
from controllerd.simulation.muscles import FIBRE_SHARE, activate, force_length, force_velocity
from controllerd.simulation.tasks import Task

FIBRES_PER_RAD = 0.27
"""A muscle's moment arm over its fibre length, as at the other wearer's elbow."""
STIFFNESS, DAMPING, USUAL = 0.04, 0.01, 0.07
"""Of a joint's strength: the corrections for each rad and rad/s, and an everyday torque. They too
are as at that elbow."""
LOOSER_NAMES = {
    "quadriceps": "vastus_lateralis",
    "hamstrings": "biceps_femoris",
    "gastrocnemius": "gastrocnemius_medialis",
}


class TwinWearer(Person):
    """Each muscle crosses one joint, and has its best length at `middle`."""

    def __init__(
        self,
        chain: Chain,
        size: tuple[float, float],
        home: Sequence[float],
        middle: Array,
        rng: np.random.Generator,
        task: Task,
    ) -> None:
        height_m, mass_kg = size
        bare = chain.limb(height_m, mass_kg * rng.uniform(0.92, 1.08))
        joints = [body.JOINTS[name] for name in chain.body_joints]
        strength = np.array([j.strength_nm for j in joints]) * mass_kg / 70 * height_m / 1.75
        self.sites, crosses, ways, peaks = _muscles(chain, strength)
        count = len(crosses)
        muscles = records(
            count,
            joint=crosses,
            way=ways,
            force=peaks * rng.uniform(0.85, 1.15) * rng.uniform(0.85, 1.15, count),
            best_angle=middle[crosses],
            tone=rng.uniform(0.04, 0.07, count),
            capacity=0.0,
            activation=0.0,
            wobble=0.0,
        )
        typical = np.sqrt(strength.prod(axis=1))
        gains = {"kp": STIFFNESS * typical, "kd": DAMPING * typical, "ki": STIFFNESS * typical}
        super().__init__(
            muscles, home, task, **gains, usual_torque=USUAL * typical, flexion=chain.flexion
        )
        self.arm = bare.copy()
        self.acting = np.ones(count, bool)
        self._torque = np.zeros(len(joints))
        frames = rigid_bodies.make_frames(len(joints))
        shape = (chain.geometry, chain.links[-1], frames)
        self._body = (*shape, bare, self.arm, muscles, self.drives, self._torque)

    def _think(self, step: int, limb: Array, noise: Array) -> Array:
        _think(step, limb, noise, *self._mind, *self._body)
        return self._torque


def _muscles(chain: Chain, strength: Array) -> tuple[Sites, list[int], list[float], Array]:
    """Their sites, and for each its joint, the way it turns that, and its largest torque.

    The first joint at each place has the real muscles. Any other has `JOINT_flexor` and
    `JOINT_extensor`, which name the real ones' first too.
    """
    names: list[str] = []
    neighbours: list[tuple[str, str]] = []
    crosses, ways, peaks, looser = [], [], [], {}
    for j, (name, place) in enumerate(zip(chain.joints, chain.body_joints, strict=True)):
        is_first = chain.body_joints.index(place) == j
        sides = (("flexor", body.JOINTS[place].flexors), ("extensor", body.JOINTS[place].extensors))
        for (side, real), way, peak in zip(sides, (1, -1), strength[j], strict=True):
            group = real if is_first else (f"{name}_{side}",)
            looser[f"{name}_{side}"] = group[0]
            looser.setdefault(side, group[0])
            neighbours += itertools.pairwise(group)
            names += group
            crosses += [j] * len(group)
            ways += [way * chain.flexion[j]] * len(group)
            peaks += [peak / len(group)] * len(group)
    looser = {a: b for a, b in (ARM_SITES.looser | LOOSER_NAMES | looser).items() if b in names}
    return Sites(names, neighbours, looser), crosses, ways, np.array(peaks)


@kernel
def grasp(bare: Array, tip: Array, load: float, loaded: Array) -> None:
    """Make the body `loaded` the `bare` one with a point mass at its tip."""
    mass = bare[MASS] + load
    apart = plus(vector(tip, 0), vector(bare, COM), -1.0)
    share = load / mass if mass else 0.0
    x, y, z = apart
    spread = (y * y + z * z, x * x + z * z, x * x + y * y, -x * y, -x * z, -y * z)
    loaded[MASS] = mass
    for n in range(3):
        loaded[COM + n] = bare[COM + n] + share * apart[n]
    for n in range(6):
        loaded[INERTIA + n] = bare[INERTIA + n] + share * bare[MASS] * spread[n]


@kernel
def _think(
    step: int,
    limb: Array,
    noise: Array,
    moves: Records,
    joints: Records,
    curve: Array,
    expectation: Array,
    memory: Array,
    torques: Array,
    geometry: Array,
    tip: Array,
    frames: Array,
    bare: Array,
    loaded: Array,
    muscles: Records,
    drives: Array,
    out: Array,
) -> None:
    move, now = moves[0], memory[step % MEMORY_STEPS]
    control.plan(step, limb, move, joints, curve, now)
    grasp(bare[-1], tip, now[LOAD, 0], loaded[-1])
    rigid_bodies.move(geometry, now[PLAN], now[PLAN_SPEED], now[control.PLAN_ACCELERATION], frames)
    rigid_bodies.torques(frames, bare, torques[control.BARE_WEIGHT], torques[control.NEEDED])
    rigid_bodies.torques(frames, loaded, torques[control.WEIGHT], torques[control.NEEDED])
    for j in range(len(out)):
        torques[control.NEEDED, j] += torques[control.WEIGHT, j]
    control.intend(step, limb, move, joints, expectation, memory, torques)
    _set_capacities(muscles, now[PLAN], now[PLAN_SPEED])
    for j in range(len(out)):
        _recruit(muscles, j, torques[control.WANTED, j], drives[step % MEMORY_STEPS])

    due, arrived = control.perceive(step, limb, noise, move, muscles, memory, drives)
    grasp(bare[-1], tip, due[LOAD, 0], loaded[-1])
    _set_capacities(muscles, limb[ANGLE], limb[SPEED])
    for j in range(len(out)):
        out[j] = 0.0
    for m in range(len(muscles)):
        muscle, j = muscles[m], int(muscles[m].joint)
        stretch = FIBRE_SHARE * FIBRES_PER_RAD * muscle.way * (due[PLAN, j] - limb[ANGLE, j])
        out[j] += activate(muscle, arrived[m], stretch, STEP_S) * muscle.capacity


@kernel
def _set_capacities(muscles: Records, angle: Array, velocity: Array) -> None:
    """Each muscle's torque at full activation."""
    for muscle in muscles:
        j, shortens = int(muscle.joint), FIBRES_PER_RAD * muscle.way
        length = 1 - FIBRE_SHARE * shortens * (angle[j] - muscle.best_angle)
        share = force_length(length) * force_velocity(-shortens * velocity[j] / 10)
        muscle.capacity = muscle.way * muscle.force * share


@kernel
def _recruit(muscles: Records, joint: int, wanted: float, drive: Array) -> None:
    """Share a joint's torque out with the least squared drive, on top of each muscle's tone."""
    for muscle in muscles:
        if muscle.joint == joint:
            wanted -= muscle.tone * muscle.capacity
    way, squares = math.copysign(1.0, wanted), 1e-9
    for muscle in muscles:
        if muscle.joint == joint and muscle.way == way:
            squares += muscle.capacity**2
    for m in range(len(muscles)):
        if muscles[m].joint == joint:
            drive[m] = min(1.0, muscles[m].tone + max(0.0, muscles[m].capacity * wanted / squares))
