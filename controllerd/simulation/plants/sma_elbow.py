"""An orthosis pulled by four bundles of shape-memory wire, each heated from 24 V."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics.two_link import GRAVITY, Pair
from controllerd.simulation import tasks
from controllerd.simulation.limb import ANGLE, FELT, SPEED, STEP_S, end_stop, move_limb
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.scene import Scene

WIRES = ("flexion", "extension", "pronation", "supination")
VOLTS, OHM_M, KG_M, J_KG_K, LATENT_J_KG = 24.0, 4.3, 1.32e-3, 837.0, 24_200.0
AMBIENT_C, COOLING_S = 23.0, 9.0
CONTRACTS_C, RELAXES_C, BAND_C = 70.0, 52.0, 10.0
"""Where an unloaded wire begins each change, and how wide both are."""
C_PER_N = 0.55
"""A pull of 35 N raises both by 19 °C."""
STROKE, STIFFNESS_N, RETURN_N = 0.04, 4500.0, 14.0
"""A cooled wire stays short until it is pulled with `RETURN_N`."""
MASS_KG, COM_M, INERTIA_KG_M2, FRICTION_NM = 0.3, 0.1, 0.005, 0.15
TURN_KG_M2, TURN_NM_RAD, TURN_NM_S_RAD = 0.01, 0.15, 0.15
"""The forearm about its own axis. The wearer has no muscles for that."""
ELBOW_STOP, TURN_STOP = math.radians(150), math.radians(70)
ENCODER_STEP_RAD, SENSOR_LAG_S = math.radians(0.0879), 0.1
CUFF_PA_NM, GRIP_PA_NM, PRESSURE_NOISE_PA = 4000.0, 10_000.0, 100.0

TURN, TURN_SPEED, EFFORT = range(3)


class SmaElbow(Plant):
    home = (0.0, 0.1)
    joints, actuators = 2, len(WIRES)
    command_unit = units.RATIO
    cycle_s = 24.0
    other_sensors = (
        *(Channel(f"temperature.{wire}", units.CELSIUS) for wire in WIRES),
        *(Channel(f"pressure.{place}", units.PASCAL) for place in ("below", "above", "hand")),
    )

    def __init__(self, rig: Rig, scene: Scene) -> None:
        super().__init__(rig, scene)
        self.wires = records(
            len(WIRES),
            count=[3, 2, 1, 1],
            length=[1.5, 1.5, 2.0, 2.0],
            pulley=[0.022, -0.022, 0.028, -0.028],
            taut_at=[0.0, ELBOW_STOP, -TURN_STOP, TURN_STOP],
            heating=scene.build.heating,
            temperature=AMBIENT_C,
            sensed=AMBIENT_C,
            austenite=0.0,
            shortened=0.0,
            force=0.0,
        )
        self._body = (scene.build.mass * MASS_KG, scene.build.friction * FRICTION_NM)
        self.state = np.zeros(3)

    def task(self, rng: np.random.Generator) -> tasks.Task:
        """Try to lift the forearm, with less than its weight needs; then rest."""
        return tasks.contractions((1.5, 9.0), (0.0, 15.0))

    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        _advance(self._body, arm, self.wires, self.state, self.limb, self.command, muscle_torque)

    def sense(self, noise: Array, out: Array) -> None:
        _sense(self.wires, self.state, self.limb, noise, out)


@kernel
def _pull(wires: Records, n: int, duty: float, angle: float) -> float:
    """One step of a bundle; returns its torque."""
    wire = wires[n]
    warming = duty * VOLTS**2 / (OHM_M * wire.length) / (KG_M * wire.length * J_KG_K)
    wire.temperature += STEP_S * (
        wire.heating * warming - (wire.temperature - AMBIENT_C) / COOLING_S
    )
    felt = wire.temperature - C_PER_N * wire.force
    least = min(max((felt - CONTRACTS_C) / BAND_C, 0.0), 1.0)
    most = min(max((felt - RELAXES_C) / BAND_C + 1, 0.0), 1.0)
    # The change takes up heat and adds force, and both hold it back: so it is made in small parts.
    change = 0.02 * (min(max(wire.austenite, least), most) - wire.austenite)
    wire.austenite += change
    wire.temperature -= change * LATENT_J_KG / J_KG_K
    wire.sensed += STEP_S / SENSOR_LAG_S * (wire.temperature - wire.sensed)

    slack, stiffness = wire.pulley * (angle - wire.taut_at), STIFFNESS_N / wire.length
    stretched_to = min(wire.shortened, slack + RETURN_N / stiffness)
    wire.shortened = max(STROKE * wire.length * wire.austenite, stretched_to)
    wire.force = max(0.0, stiffness * (wire.shortened - slack))
    return wire.count * wire.force * wire.pulley


@kernel
def _advance(
    body: Pair, arm: Records, wires: Records, state: Array, limb: Array, duty: Array, muscle: Pair
) -> None:
    mass, friction = body
    q, v, turn, turn_speed = limb[ANGLE, 1], limb[SPEED, 1], state[TURN], state[TURN_SPEED]
    elbow = _pull(wires, 0, duty[0], q) + _pull(wires, 1, duty[1], q)
    elbow -= mass * GRAVITY * COM_M * math.sin(q) + friction * math.tanh(v / 0.02)
    move_limb(arm, limb, muscle, (0.0, elbow + end_stop(q, v, 0.0, ELBOW_STOP)), INERTIA_KG_M2)
    turning = _pull(wires, 2, duty[2], turn) + _pull(wires, 3, duty[3], turn)
    turning += end_stop(turn, turn_speed, -TURN_STOP, TURN_STOP)
    turning -= TURN_NM_RAD * turn + TURN_NM_S_RAD * turn_speed
    state[TURN_SPEED] += STEP_S * turning / TURN_KG_M2
    state[TURN] += STEP_S * state[TURN_SPEED]
    state[EFFORT] = muscle[1]


@kernel
def _sense(wires: Records, state: Array, limb: Array, noise: Array, out: Array) -> None:
    out[0] = quantised(limb[ANGLE, 1], ENCODER_STEP_RAD)
    out[1] = quantised(state[TURN], ENCODER_STEP_RAD)
    for n in range(len(wires)):
        out[2 + n] = wires[n].sensed + 0.1 * noise[n]
    pressures = (
        CUFF_PA_NM * limb[FELT, 1],
        -CUFF_PA_NM * limb[FELT, 1],
        GRIP_PA_NM * state[EFFORT],
    )
    for n in range(3):
        out[6 + n] = max(pressures[n], 0.0) + PRESSURE_NOISE_PA * noise[4 + n]
