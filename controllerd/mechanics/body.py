"""The joints of an arm and a leg: the segments that they move, their range and their muscles."""

from typing import Literal, NamedTuple

BodyJoint = Literal["shoulder", "elbow", "wrist", "hip", "knee", "ankle"]
ARM, LEG = LIMBS = ("shoulder", "elbow", "wrist"), ("hip", "knee", "ankle")


class Segment(NamedTuple):
    """Winter's proportions."""

    length: float
    """Of the person's height."""
    mass: float
    """Of their mass."""
    com: float
    gyration: float
    """Of the length, as is `com`, which is from the joint."""


class Joint(NamedTuple):
    segment: Segment
    range_deg: tuple[float, float]
    """What a robot may use, which is short of what a healthy adult can. Zero is the anatomical
    position, and flexion, or for the ankle dorsiflexion, is positive."""
    strength_nm: tuple[float, float]
    """In flexion and in extension: round figures for a healthy adult of 70 kg and 1.75 m."""
    flexors: tuple[str, ...]
    extensors: tuple[str, ...]
    """The first of each is the usual site for an electrode."""


JOINTS: dict[str, Joint] = {
    "shoulder": Joint(
        Segment(0.186, 0.028, 0.436, 0.322),
        (-30, 120),
        (65, 75),
        ("deltoid_anterior", "deltoid_middle", "pectoralis"),
        ("deltoid_posterior", "latissimus"),
    ),
    "elbow": Joint(
        Segment(0.146, 0.016, 0.430, 0.303),
        (-3, 130),
        (65, 45),
        ("biceps_long", "biceps_short", "brachialis", "brachioradialis"),
        ("triceps_lateral", "triceps_long", "triceps_medial"),
    ),
    "wrist": Joint(
        Segment(0.108, 0.006, 0.506, 0.297),
        (-50, 55),
        (14, 9),
        ("flexor_carpi_radialis", "flexor_carpi_ulnaris"),
        ("extensor_carpi_radialis", "extensor_carpi_ulnaris"),
    ),
    "hip": Joint(
        Segment(0.245, 0.100, 0.433, 0.323),
        (-15, 100),
        (140, 190),
        ("tensor_fasciae_latae", "sartorius", "iliopsoas"),
        ("gluteus_maximus", "adductor_magnus"),
    ),
    "knee": Joint(
        Segment(0.246, 0.0465, 0.433, 0.302),
        (-3, 115),
        (100, 190),
        ("biceps_femoris", "semitendinosus", "semimembranosus"),
        ("vastus_lateralis", "vastus_medialis", "rectus_femoris"),
    ),
    "ankle": Joint(
        Segment(0.152, 0.0145, 0.500, 0.475),
        (-40, 20),
        (40, 130),
        ("tibialis_anterior",),
        ("soleus", "gastrocnemius_medialis", "gastrocnemius_lateralis"),
    ),
}
ANKLE_HEIGHT = 0.039
"""Of the person's height."""


def body_joint_in(name: str) -> str | None:
    """`left_knee` is a knee."""
    return next((joint for joint in JOINTS if joint in name.casefold()), None)


def from_here_on(joint: str) -> tuple[str, ...]:
    """This joint, and those beyond it on its limb."""
    limb: tuple[str, ...] = next(limb for limb in LIMBS if joint in limb)
    return limb[limb.index(joint) :]
