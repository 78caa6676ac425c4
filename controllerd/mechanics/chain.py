"""A robot worn along an arm or a leg, as the profile's `[robot]` describes it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from controllerd.compiled import Array, Records, records
from controllerd.errors import BadInput, listed, suggest
from controllerd.hal import Rig
from controllerd.mechanics import body, rigid_bodies
from controllerd.mechanics.rigid_bodies import AXIS, joined, rod
from controllerd.settings import NonNegative, PerJoint, Settings, validated

MAX_JOINTS = 7
HANGING_STEPS = 25
SHORTEST_M = 0.02
"""A link shorter than this has no direction of its own."""

Metres = Annotated[float, Field(ge=-3, le=3)]
Length = Annotated[float, Field(ge=0, le=3)]
Place = Annotated[list[Metres], Field(min_length=3, max_length=3)]
Direction = Annotated[list[float], Field(min_length=3, max_length=3)]
Tensor = Annotated[list[float], Field(min_length=6, max_length=6)]
Sensor = Literal["joint-torque", "force", "none"]


class ChainSettings(Settings):
    """Vectors are in the base's frame, with x forward, z up and all the angles at zero."""

    mass_kg: PerJoint[Annotated[float, Field(ge=0, le=200)]] = Field(
        description="Of the link that each joint turns"
    )
    com_m: PerJoint[Metres | Place] = Field(
        description="Its centre of mass: along it, or as a vector from its joint"
    )
    inertia_kg_m2: PerJoint[NonNegative | Tensor] = Field(
        [0.0], description="About that centre: across the link, or xx, yy, zz, xy, xz, yz"
    )
    rotor_inertia_kg_m2: PerJoint[NonNegative] = Field([0.0], description="As felt at the joint")
    friction_nm: PerJoint[NonNegative] = Field([0.0], description="Dry friction")
    viscous_friction_nm_s_rad: PerJoint[NonNegative] = [0.0]
    sensor: Sensor = Field("none", description="Where the interaction torque comes from")
    force_link: str | None = Field(
        None, description="The joint whose link has it; by default the last"
    )
    force_at_m: Length | Place | None = Field(
        None, description="Where it is on that link; by default at its end"
    )
    body_joints: list[body.BodyJoint] = Field([], description="By default, from the joints' names")
    length_m: PerJoint[Length] | None = Field(None, description="By default, the wearer's")
    tilt_deg: float = Field(
        0.0, ge=-180, le=180, description="How far the first link is raised forward at zero"
    )
    link_m: list[Place] = Field(
        [], description="From each joint to the next, or to the tip; in place of those two"
    )
    axis: list[Direction] = Field([], description="By default, positive angles flex the limb")
    flexion: PerJoint[Literal[1, -1]] = Field([1], description="The sign of the angle in flexion")


@dataclass(frozen=True)
class Chain:
    """See `rigid_bodies` for `geometry` and `bodies`. The first joint is at the base's origin."""

    joints: tuple[str, ...]
    body_joints: tuple[str, ...]
    flexion: Array
    geometry: Array
    links: Array
    """From each joint to the next, and from the last to the tip, where a load is carried."""
    bodies: Array
    drives: Records
    """`rotor`, `friction` and `viscous`."""
    sensor: Literal[Sensor, "sum"]
    force_link: int
    force_at: Array
    sensor_weights: dict[str, float] = field(default_factory=dict)
    """For a "sum": the `elbow` mechanism's N·m for each unit of each channel."""

    def frames(
        self, angle: ArrayLike, velocity: ArrayLike = 0, acceleration: ArrayLike = 0
    ) -> Array:
        frames, zeros = rigid_bodies.make_frames(len(self.joints)), np.zeros(len(self.joints))
        q, v, a = (zeros + np.asarray(each, float) for each in (angle, velocity, acceleration))
        rigid_bodies.move(self.geometry, q, v, a, frames)
        return frames

    def inverse_dynamics(
        self, angle: ArrayLike, velocity: ArrayLike = 0, acceleration: ArrayLike = 0
    ) -> Array:
        """Of the links alone, without the drives. With no motion, this is the gravity torque."""
        gravity, inertial = np.empty((2, len(self.joints)))
        frames = self.frames(angle, velocity, acceleration)
        rigid_bodies.torques(frames, self.bodies, gravity, inertial)
        return gravity + inertial

    def mass_matrix(self, angle: ArrayLike) -> Array:
        """Of the links alone."""
        matrix = np.empty((len(self.joints),) * 2)
        rigid_bodies.mass_matrix(self.frames(angle), self.bodies, matrix)
        return matrix

    def tip(self, angle: ArrayLike) -> Array:
        return np.array(rigid_bodies.point(self.frames(angle)[-1], tuple(self.links[-1])))

    def lowest_and_farthest(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Where in this box a limp limb hangs, and the corner that is farthest from there."""
        hanging, limb = low.copy(), replace(self, bodies=self.limb(1.75, 70))
        for j in [*range(len(low))] * 2:
            poses = np.tile(hanging, (HANGING_STEPS, 1))
            poses[:, j] = np.linspace(low[j], high[j], HANGING_STEPS)
            torques = np.array([limb.inverse_dynamics(pose)[j] for pose in poses])
            energy = np.cumsum(torques) - torques / 2
            # A joint that bears no weight stays near its zero.
            hanging = poses[np.argmin(energy.round(3) + 1e-4 * np.abs(poses[:, j]))]
        return hanging, np.where(hanging < (low + high) / 2, high, low)

    def limb(self, height_m: float, mass_kg: float) -> Array:
        """The wearer's segments, as `bodies` on this chain."""
        limb = np.zeros_like(self.bodies)
        for j, (joint, after) in enumerate(itertools.pairwise([*self.body_joints, ""])):
            along, start, parts = directions(self.links)[j], 0.0, []
            for name in itertools.takewhile(after.__ne__, body.from_here_on(joint)):
                segment = body.JOINTS[name].segment
                length, mass = segment.length * height_m, segment.mass * mass_kg
                inertia = mass * (segment.gyration * length) ** 2
                if name == "ankle" != joint:  # a foot that no joint turns is across the shank
                    length = body.ANKLE_HEIGHT * height_m
                parts.append(rod(mass, (start + segment.com * length) * along, inertia, along))
                start += length
            if parts:
                limb[j] = joined(np.array(parts))
        return limb


def make_chain(settings: ChainSettings, rig: Rig) -> Chain:
    if not 1 <= len(rig.joints) <= MAX_JOINTS:
        raise BadInput(f"robot: a chain has 1 to {MAX_JOINTS} [joints], not {len(rig.joints)}")

    def each(key: str, otherwise: Any = None) -> list[Any]:
        values = getattr(settings, key) or otherwise
        if len(values) not in (1, len(rig.joints)):
            raise BadInput(
                f"robot.{key}: has {len(values)} values; give one, or one for each of: "
                f"{listed(rig.joints)}. A vector goes in brackets of its own"
            )
        return list(values) * (len(rig.joints) // len(values))

    body_joints = each("body_joints") if settings.body_joints else _by_name(rig.joints)
    _check_order(body_joints)
    usual_links, usual_axes = _usual_shape(body_joints, settings.tilt_deg, rig.height_m)
    if settings.length_m:
        usual_links = directions(usual_links) * np.array(each("length_m"))[:, None]
    links = np.array(each("link_m", usual_links.tolist()))
    flexion = np.array(each("flexion"), float)
    axes = np.array(each("axis", (usual_axes * flexion[:, None]).tolist()))
    if not (sizes := np.linalg.norm(axes, axis=1)).all():
        raise BadInput("robot.axis: one is all zeros; give each joint's direction")
    geometry = np.zeros((len(links), 6))
    geometry[1:, :AXIS], geometry[:, AXIS:] = links[:-1], axes / sizes[:, None]

    along = directions(links)
    masses = zip(each("mass_kg"), each("com_m"), each("inertia_kg_m2"), along, strict=True)
    drives = records(
        len(links),
        rotor=each("rotor_inertia_kg_m2"),
        friction=each("friction_nm"),
        viscous=each("viscous_friction_nm_s_rad"),
    )
    force_link = settings.force_link or rig.joints[-1]
    if force_link not in rig.joints:
        advice = suggest(force_link, rig.joints)
        raise BadInput(f"robot.force_link: there is no joint {force_link!r}; {advice}")
    link = rig.joints.index(force_link)
    at = links[link] if settings.force_at_m is None else _placed(settings.force_at_m, along[link])
    bodies = np.array([_body(*one) for one in masses])
    shape = (tuple(body_joints), flexion, geometry, links)
    return Chain(rig.joints, *shape, bodies, drives, settings.sensor, link, at)


def chain_of(rig: Rig) -> Chain | None:
    """The rig's robot, if its mechanism is `chain`, or one of the two that are special cases."""
    values = dict(rig.robot)
    mechanism = values.pop("mechanism", None)
    if mechanism == "chain":
        return make_chain(validated(ChainSettings, values, "robot"), rig)
    if mechanism == "two-link" and len(rig.joints) == 2:
        values |= {"body_joints": ["shoulder", "elbow"], "sensor": "force"}
        return make_chain(validated(ChainSettings, values, "robot"), rig)
    if mechanism == "elbow" and len(rig.joints) == 1:
        weights = values.pop("interaction_nm_per_unit", {})
        values |= {"body_joints": ["elbow"]}
        chain = make_chain(validated(ChainSettings, values, "robot"), rig)
        return replace(chain, sensor="sum", sensor_weights=weights) if weights else chain
    return None


def directions(links: Array) -> Array:
    """Each link's unit vector. One with no length takes that of the next, or else hangs."""
    found, along = np.empty_like(links), np.array([0.0, 0.0, -1.0])
    for j in reversed(range(len(links))):
        if (length := np.linalg.norm(links[j])) >= SHORTEST_M:
            along = links[j] / length
        found[j] = along
    return found


def _by_name(joints: Sequence[str]) -> list[str]:
    found = [body.body_joint_in(name) or "" for name in joints]
    if not all(found):
        raise BadInput(
            f"robot.body_joints: {joints[found.index('')]!r} does not say which joint of the body "
            f"it is; list one for each joint, from: {listed(body.JOINTS)}"
        )
    return found


def _check_order(body_joints: Sequence[str]) -> None:
    for before, after in itertools.pairwise(body_joints):
        if after not in body.from_here_on(before):
            raise BadInput(
                f"robot: the {after} does not follow the {before} on one limb; list the [joints] "
                "of one arm or one leg, from the trunk outward"
            )


def _usual_shape(
    body_joints: Sequence[str], tilt_deg: float, height_m: float
) -> tuple[Array, Array]:
    """A straight limb of the wearer's size: its links, and the axes about which it flexes."""
    tilt = math.radians(tilt_deg)
    down = np.array([math.sin(tilt), 0.0, -math.cos(tilt)])
    forward = np.array([math.cos(tilt), 0.0, math.sin(tilt)])
    links, axes = [], []
    for j, (joint, after) in enumerate(itertools.pairwise([*body_joints, ""])):
        spanned = itertools.takewhile(after.__ne__, body.from_here_on(joint)) if after else [joint]
        length = height_m * sum(body.JOINTS[name].segment.length for name in spanned)
        links.append(length * (forward if joint == "ankle" else down))
        # A second joint at one place moves the limb sideways, and a third twists it.
        flexing = np.array([0.0, 1.0 if joint == "knee" else -1.0, 0.0])
        axes.append((flexing, forward, down)[body_joints[:j].count(joint) % 3])
    return np.array(links), np.array(axes)


def _placed(place: float | list[float], along: Array) -> Array:
    return np.array(place) if isinstance(place, list) else place * along


def _body(
    mass: float, com: float | list[float], inertia: float | list[float], along: Array
) -> Array:
    if not isinstance(inertia, list):
        return rod(mass, _placed(com, along), inertia, along)
    found = np.array([mass, *_placed(com, along), *inertia])
    if np.linalg.eigvalsh(rigid_bodies.tensor(found)).min() < -1e-6:
        raise BadInput(
            f"robot.inertia_kg_m2: no body has the inertia {inertia}; "
            "give xx, yy, zz, xy, xz and yz, in that order"
        )
    return found
