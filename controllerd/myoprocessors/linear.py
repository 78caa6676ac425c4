"""τ̂ = H m."""

import numpy as np

from controllerd import settings
from controllerd.compiled import Array, kernel
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Example, Myoprocessor, Shape


class Linear(Myoprocessor):
    class Settings(settings.Settings):
        gains_nm: list[list[float]]
        """H: a row for each torque, a column for each muscle."""

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        self._gains = gain_matrix(settings.gains_nm, shape)

    @classmethod
    def fit(cls, examples: list[Example]) -> Settings:
        envelopes, torques = measured_rows(examples)
        return cls.Settings(gains_nm=np.linalg.lstsq(envelopes, torques)[0].T.tolist())

    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        mix(self._gains, envelopes, torques)


def gain_matrix(gains: list[list[float]], shape: Shape) -> Array:
    if [len(row) for row in gains] != [shape.muscles] * shape.torques:
        raise BadInput(f"gains_nm must have {shape.torques} rows of {shape.muscles} values")
    return np.array(gains, float)


def measured_rows(examples: list[Example]) -> tuple[Array, Array]:
    """Envelopes and torques of all trials, wherever every torque is known."""
    envelopes = np.vstack([example.envelopes for example in examples])
    torques = np.vstack([example.torques for example in examples])
    known = np.isfinite(torques).all(axis=1)
    return envelopes[known], torques[known]


@kernel
def mix(gains: Array, activations: Array, torques: Array) -> None:
    for n in range(len(activations)):
        for joint in range(len(gains)):
            total = 0.0
            for muscle in range(gains.shape[1]):
                total += gains[joint, muscle] * activations[n, muscle]
            torques[n, joint] = total
