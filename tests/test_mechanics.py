import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.hal import Rig
from controllerd.hal.signals import Signals
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.planar_robot import PlanarRobot
from controllerd.mechanics.reference_torque import Arm

ARM = arm_links(1.75, 70)
pairs = st.tuples(st.floats(-3, 3), st.floats(-3, 3))


def gradient(function, x, step=1e-4):
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(2)])


def lagrangian(q, velocity):
    """From the centres of mass, as complex numbers: shares nothing with the kernels."""
    direction, spin = -1j * np.exp(1j * np.cumsum(q)), np.cumsum(velocity)
    levers = np.array([[ARM["com"][0], 0], [ARM["length"][0], ARM["com"][1]]])
    place, speed = levers @ direction, levers @ (1j * spin * direction)
    kinetic = ARM["mass"] @ np.abs(speed) ** 2 + ARM["inertia"] @ spin**2
    return kinetic / 2 - 9.81 * ARM["mass"] @ place.imag


@given(pairs, pairs, pairs)
def test_inverse_dynamics_obeys_lagrange(q, velocity, acceleration):
    x, v, a = map(np.array, (q, velocity, acceleration))

    def momentum(t):
        return gradient(lambda speed: lagrangian(x + v * t, speed), v + a * t)

    expected = (momentum(1e-4) - momentum(-1e-4)) / 2e-4 - gradient(lambda p: lagrangian(p, v), x)
    torque = two_link.inverse_dynamics(ARM, q, velocity, acceleration)
    np.testing.assert_allclose(torque, expected, atol=1e-4)
    back = two_link.forward_dynamics(ARM, q, velocity, torque, (0.0, 0.0))
    np.testing.assert_allclose(back, a, atol=1e-9)


@given(pairs, pairs)
def test_a_force_does_the_same_work_at_the_joints(q, force):
    expected = gradient(lambda p: np.dot(force, two_link.tip(ARM, tuple(p))), np.array(q))
    np.testing.assert_allclose(two_link.torque_of(ARM, q, force), expected, atol=1e-7)


@pytest.mark.parametrize("plane", ["sagittal", "horizontal"])
def test_a_level_forearm_carries_its_weight_its_load_and_its_push(plane):
    angle, upward = np.tile([0, np.pi / 2], (500, 1)), np.tile([0.0, 10.0], (500, 1))
    weight = 9.81 * (0.022 * 70 * 0.682 + 2) * 0.146 * 1.75 * (plane == "sagittal")
    torque = Arm(load_kg=2, plane=plane).torque(angle, 100, upward)
    np.testing.assert_allclose(torque[250], weight + 10 * 0.146 * 1.75)


def test_forward_dynamics_retraces_a_movement_and_meets_its_stops():
    arm, angle = Arm(load_kg=1), 1 + 0.6 * np.sin(np.arange(800)[:, None] / 40)
    retraced = arm.predicted_elbow(arm.torque(angle, 100), angle, 100)
    np.testing.assert_allclose(retraced[100:-100], angle[100:-100], atol=0.01)
    ends = [arm.predicted_elbow(np.full((800, 1), nm), angle, 100)[49, 0] for nm in (-10, 10)]
    np.testing.assert_allclose(np.degrees(ends), [0, 175], atol=4)


@given(pairs, pairs, st.sampled_from(["serial", "parallelogram"]))
def test_a_planar_robot_of_either_linkage_matches_its_geometry(q, force, linkage):
    def directions(angles):
        return np.exp(1j * (np.cumsum(angles) if linkage == "serial" else angles))

    def handle(angles):
        return [0.4, 0.5] @ directions(angles)

    signals = Signals()
    signals.add("angle", "rad", "ab")[:], signals.add("force", "N", "xy")[:] = q, force
    settings = PlanarRobot.Settings(linkage=linkage, length_m=[0.4, 0.5])
    PlanarRobot(settings, Rig(1000, joints=("a", "b")), signals).update()
    slopes, pushed = gradient(handle, np.array(q)), complex(*force) * directions(np.array(q))[1]
    np.testing.assert_allclose(complex(*signals["handle"]), handle(np.array(q)), atol=1e-9)
    np.testing.assert_allclose(signals["jacobian"], [*slopes.real, *slopes.imag], atol=1e-7)
    np.testing.assert_allclose(signals["interaction"], -(slopes.conj() * pushed).real, atol=1e-7)
