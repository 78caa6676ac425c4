import numpy as np
import pytest

from controllerd.hal import Rig
from controllerd.laws.assist import Assist
from controllerd.laws.assist_gravity import AssistGravity
from controllerd.laws.assist_pi import AssistPI
from controllerd.laws.transparent import Transparent
from controllerd.laws.viscous import Viscous
from support import Bench

RIG = Rig(1000, joints=("a", "b"), actuators=("a", "b"))
OPEN_LOOP = {"kp": 0, "ki_per_s": 0, "gain": 2, "dead_zone_nm": 1, "max_assist_nm": 20}


def running(kind, settings, **values):
    inputs = {name: np.array(values.get(name, [0, 0]), float) for name in kind.needs}
    law = kind(kind.Settings(**settings), RIG, inputs)

    def run(ticks, limit=np.inf):
        for _ in range(ticks):
            wish = law.step().copy()
            inputs.get("command", wish)[:] = wish.clip(-limit, limit)
        return wish

    return run, inputs


def test_transparent_is_gravity_plus_pi_on_the_interaction_torque():
    settings = {"kp": 2, "ki_per_s": 10, "friction_share": 0.5, "inertia_share": 0.25}
    values = {"gravity": [5, 1], "interaction": [1, -0.5], "friction": [2, 0], "inertial": [0, 4]}
    run, _ = running(Transparent, settings, **values)
    np.testing.assert_allclose(run(100), [5 + 1 - 2 - 1, 1 + 1 + 1 + 0.5])


def test_the_integral_does_not_wind_up_against_a_limit():
    run, inputs = running(
        Transparent, {"kp": 0, "ki_per_s": 10, "max_integral_nm": 50}, interaction=[-1, 1]
    )
    run(5000, limit=2)
    inputs["interaction"] *= -1
    assert np.abs(run(100, limit=2)).max() < 2  # wound up, it would need 4.8 s


def test_assist_subtracts_its_dead_zone_and_is_capped():
    for intent, expected in ([0.9, -0.9], [0, 0]), ([3, -4], [4, -6]), ([50, -50], [20, -20]):
        np.testing.assert_allclose(running(Assist, OPEN_LOOP, intent=intent)[0](1), expected)


def test_assist_is_damped():
    run, _ = running(Assist, OPEN_LOOP | {"damping_nm_s_rad": [4, 2]}, velocity=[1, -1])
    np.testing.assert_allclose(run(1), [-4, 2])


def test_held_assistance_leaks_away():
    run, inputs = running(
        Assist, OPEN_LOOP | {"assist_kp": 0, "assist_ki_per_s": 1}, intent=[3, -3]
    )
    np.testing.assert_allclose(run(1250), [4, -4], atol=0.01)  # at 4 a second to 1, then at 3
    inputs["intent"][:] = 0
    np.testing.assert_allclose(run(2000), [2, -2], atol=0.01)


def test_assistance_does_not_wind_up_at_its_cap():
    run, inputs = running(
        Assist, OPEN_LOOP | {"assist_kp": 0, "assist_ki_per_s": 1}, intent=[30, 30]
    )
    run(5000)
    inputs["intent"][:] = 0
    assert run(500).max() < 19.7


def test_assist_gravity_lowers_a_relaxed_arm_and_leaves_a_held_one_alone():
    run, _ = running(AssistGravity, OPEN_LOOP, intent=[0, 3], arm_gravity=[6, 3])
    np.testing.assert_allclose(run(1), [-10, 0])


def test_viscous_takes_out_the_power_of_a_damper_at_the_hand():
    jacobian, velocity = np.array([[0.3, 0.1], [0.4, 0.2]]), np.array([1.0, -2.5])
    run, _ = running(Viscous, {"viscosity_n_s_m": 10}, jacobian=jacobian.ravel(), velocity=velocity)
    assert run(1) @ velocity == pytest.approx(-10 * np.sum((jacobian @ velocity) ** 2))


def test_the_robot_gives_way_to_an_upward_push(model):
    bench = Bench(model).select("transparent")
    bench.driver.readings["force.x"] = 5.0
    assert (bench.run(500)[-1] > bench.signals["gravity"] + 1).all()


def test_the_published_law_is_proportional_integral_with_nothing_fed_forward():
    settings = OPEN_LOOP | {"kp": 0.5, "assist_kp": 0.3, "assist_ki_per_s": 2}
    values = {"intent": [3, -2], "velocity": [1, 1], "gravity": [5, 1], "arm_gravity": [9, 9]}
    run, _ = running(AssistPI, settings, **values)
    x = np.array([4, -2])
    np.testing.assert_allclose(run(101), np.array([5, 1]) + 0.5 * (0.3 * x + 2 * x * 0.1))
