"""An arm's segments from a person's height and mass, by Winter's proportions."""

import numpy as np

from controllerd.compiled import Records, records
from controllerd.mechanics.two_link import GRAVITY


def arm_links(height_m: float, mass_kg: float, upright: bool = True) -> Records:
    """The upper arm, and the forearm with the hand, as links of a two-link chain."""
    length = height_m * np.array([0.186, 0.146])
    mass = mass_kg * np.array([0.028, 0.022])
    com = length * np.array([0.436, 0.682])
    gyration = length * np.array([0.322, 0.468])
    inertia = mass * gyration**2
    return records(2, length=length, mass=mass, com=com, inertia=inertia, gravity=GRAVITY * upright)
