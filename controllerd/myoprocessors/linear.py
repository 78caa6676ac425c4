"""τ̂ = H m."""

import base64
from typing import Any

import numpy as np

from controllerd import settings
from controllerd.compiled import Array, kernel
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Myoprocessor, Problem, Shape


class Linear(Myoprocessor):
    class Settings(settings.Settings):
        gains_nm: list[list[float]]
        """H: a row for each torque, a column for each muscle."""

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        self._gains = shaped("gains_nm", settings.gains_nm, shape.torques, shape.muscles)

    @classmethod
    def fit(cls, problem: Problem) -> Settings:
        envelopes, _, torques = problem.measured()
        return cls.Settings(gains_nm=np.linalg.lstsq(envelopes, torques)[0].T.tolist())

    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        mix(self._gains, envelopes, torques)


def shaped(name: str, values: Any, *shape: int) -> Array:
    """A parameter as an array. Kernels do not check their indices, so this must."""
    try:
        array = np.array(values, float)
        if array.shape == shape or array.size == 0 == np.prod(shape):
            return array.reshape(shape)
    except ValueError:
        pass
    raise BadInput(f"{name} must have {' × '.join(map(str, shape))} values")


def packed(values: Array) -> str:
    """A long list of parameters, as little-endian float32 in base64."""
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def unpacked(name: str, text: str, *shape: int) -> Array:
    try:
        values = np.frombuffer(base64.b64decode(text), "<f4")
    except ValueError:
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise BadInput(f"{name} is damaged; calibrate again")
    return shaped(name, values.reshape(shape) if values.size == np.prod(shape) else values, *shape)


@kernel
def mix(gains: Array, activations: Array, torques: Array) -> None:
    for n in range(len(activations)):
        for joint in range(len(gains)):
            total = 0.0
            for muscle in range(gains.shape[1]):
                total += gains[joint, muscle] * activations[n, muscle]
            torques[n, joint] = total
