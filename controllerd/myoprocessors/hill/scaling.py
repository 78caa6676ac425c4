"""Scales an anatomy from the person that it describes to another."""

from dataclasses import dataclass

from controllerd.myoprocessors.hill.parameters import Geometry, Unit
from controllerd.myoprocessors.linear import packed

OSIM_HEIGHT_M, OSIM_MASS_KG = 1.8, 75.0
"""About the size of OpenSim's generic models."""


@dataclass(frozen=True)
class Scale:
    """The new height and mass, each over the old."""

    height: float = 1.0
    mass: float = 1.0

    def unit(self, unit: Unit) -> Unit:
        """Lengths grow with height, and forces with mass over height, as a cross-section does."""
        if self == UNSCALED:
            return unit
        return unit.model_copy(
            update={
                "force_n": unit.force_n * self.mass / self.height,
                "fibre_m": unit.fibre_m * self.height,
                "slack_m": unit.slack_m * self.height,
                "geometry": self._lengths(unit.geometry),
                "moment_arms": [self._lengths(arm) for arm in unit.moment_arms],
            }
        )

    def _lengths(self, geometry: Geometry) -> Geometry:
        values = self.height * geometry.values
        is_packed = isinstance(geometry.coefficients, str)
        coefficients = packed(values) if is_packed else values.tolist()
        return geometry.model_copy(update={"coefficients": coefficients})


UNSCALED = Scale()
