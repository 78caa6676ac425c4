"""Actuators other than a torque motor on its own joint."""

import numpy as np
import pytest

from controllerd.config.profile import Profile
from controllerd.errors import BadInput
from controllerd.hal.signals import Signals
from controllerd.safety.limiter import Limiter
from controllerd.settings import validated

DUTY = {
    "kind": "duty",
    "max_duty": 0.8,
    "max_slew_per_s": 1e6,
    "continuous_duty": 1,
    "thermal_time_s": 9,
}
SPEED = {"kind": "speed", "max_speed_deg_s": 180, "max_acceleration_deg_s2": 1e9}
PROFILE = {
    "name": "rig",
    "joints": {"elbow": {"min_angle_deg": 0, "max_angle_deg": 90, "max_speed_deg_s": 100}},
    "actuators": {
        "flexor": DUTY | {"joint": "elbow"},
        "extensor": DUTY | {"joint": "elbow", "direction": -1},
        "cable": SPEED | {"joint": "elbow"},
    },
    "safety": {"safe_state": {"action": "off"}},
}


def wishing(wish, profile, signals):
    limiter = Limiter(profile.actuators, profile.joints, profile.rig([]), signals)
    limiter.wish[:] = wish
    signals.moment.is_on = True
    return limiter.step


@pytest.mark.parametrize(
    ("degrees", "wish", "expected"),
    [
        (45, 9, [0.8, 0.8, np.pi]),
        (45, -9, [0, 0, -np.pi]),
        (87.5, 9, [0.4, 0.8, np.pi / 2]),
        (90, 9, [0, 0.8, 0]),
        (0, 9, [0.8, 0, np.pi]),
        (0, -9, [0, 0, 0]),
    ],
)
def test_each_fades_toward_the_end_of_the_range_that_it_drives_to(degrees, wish, expected):
    profile, signals = validated(Profile, PROFILE), Signals()
    signals.add("angle", "rad", ["elbow"])[:] = np.radians(degrees)
    signals.add("velocity", "rad/s", ["elbow"])
    wishing(wish, profile, signals)()
    np.testing.assert_allclose(signals["command"], expected, atol=1e-12)


def test_a_hot_actuator_is_held_to_its_continuous_rating():
    wire = DUTY | {"joint": False, "continuous_duty": 0.3, "thermal_time_s": 0.1}
    profile, signals = validated(Profile, PROFILE | {"actuators": {"wire": wire}}), Signals()
    for group in ("angle", "velocity"):
        signals.add(group, "", ["elbow"])
    step, duties = wishing(1, profile, signals), []
    for _ in range(30):
        step()
        duties.append(signals["command"][0])
    assert (duties[0], duties[-1]) == (0.8, 0.3)


def test_only_torque_motors_can_lower_an_arm():
    with pytest.raises(BadInput, match="use 'off'"):
        validated(
            Profile,
            PROFILE | {"safety": {"safe_state": {"action": "lower", "damping_nm_s_rad": 1}}},
        )


@pytest.mark.parametrize(("speed_deg_s", "expected"), [(-80, 0.8), (40, 0.8), (70, 0.44)])
def test_the_fade_begins_earlier_for_a_joint_that_would_coast_past_its_range(speed_deg_s, expected):
    profile, signals = validated(Profile, PROFILE), Signals()
    signals.add("angle", "rad", ["elbow"])[:] = np.radians(75)
    signals.add("velocity", "rad/s", ["elbow"])[:] = np.radians(speed_deg_s)
    wishing(1, profile, signals)()
    assert signals["command.flexor"][0] == pytest.approx(expected)
