"""The check that a device stops with its daemon, judged by what the device truly does."""

import math
import time

import numpy as np
import pytest

from controllerd.commissioning import bench, flow
from controllerd.commissioning.aftermath import Aftermath
from controllerd.commissioning.deflection import Fall
from controllerd.commissioning.kill_check import _judged, check_kill
from controllerd.commissioning.operator import Operator, SimulatedOperator
from controllerd.config.profile_file import load_profile
from controllerd.simulation.limb import SPEED
from emulators import example_section
from emulators.paddle import Paddle
from emulators.wires import Pty

ON_ITS_STOP = {"joints.knee.max_angle_deg": 50, "workspace.max_deg": [45]}


@pytest.mark.parametrize(
    ("changes", "timeout_s", "verdict"),
    [
        ({"simulation.devices.sim.reversed": ["command.knee"]}, 0.15, "stops"),
        (ON_ITS_STOP, 1.0, "stops"),
        (ON_ITS_STOP, math.inf, "keeps its torque"),
        (
            {"robot.mass_kg": 0, "joints.knee.min_angle_deg": 95, "workspace": None},
            0.15,
            "cannot tell",
        ),
    ],
)
def test_a_simulated_device_is_judged_slowly_and_left_off(changes, timeout_s, verdict):
    profile = load_profile("knee", changes)
    drivers = flow.empty_rig(profile, simulated=True)
    simulator, speeds = drivers["sim"], []
    simulator._timeout = timeout_s
    plant, advance = simulator.world.robot, simulator.world.advance
    simulator.world.advance = lambda: speeds.append(abs(plant.state[SPEED, 0])) or advance()
    operator = SimulatedOperator(print, has_hands=False)
    assert check_kill(profile, lambda: drivers, True, operator, bench.unpaced).verdict == verdict
    assert not plant.command.any() and math.degrees(max(speeds)) < 120


class Pendulum(Paddle):
    """The paddle's firmware on a link that hangs. A real one has no time-out."""

    def __init__(self, timeout_s):
        self.timeout_s = timeout_s
        self.angle = self.speed = self.unattended_nm = 0.0
        self.heard = self.stepped = time.monotonic()

    def exchange(self, data):
        now = time.monotonic()
        while self.stepped < now:
            self.stepped += 0.001
            torque = self.applied()[0] - 0.4 * math.sin(self.angle) - 0.06 * self.speed
            self.speed += 0.001 * torque / 0.01
            self.angle += 0.001 * self.speed
        if data:
            self.heard = now
        elif now - self.heard > self.timeout_s:
            self.values[1] = 0.0
        if now - self.heard > 1.5:
            self.unattended_nm = self.applied()[0]
        self.values[2] = math.degrees(self.angle)
        return super().exchange(data)


@pytest.mark.parametrize(("timeout_s", "verdict"), [(0.5, "stops"), (math.inf, "keeps its torque")])
def test_a_real_driver_is_killed_in_real_time(tmp_path, timeout_s, verdict):
    pendulum = Pendulum(timeout_s)
    with Pty(tmp_path / "tty", pendulum, example_section("paddle"), {}) as stand:
        changes = {
            "devices": {"paddle": stand.section | {"acknowledge_no_timeout": True}},
            "robot": {"mechanism": "elbow", "mass_kg": 0.4, "com_m": 0.1, "inertia_kg_m2": 0.006},
            "kalman": {"noise_deg": 0.05, "jerk_deg_s3": 20000},
            "loop.rate_hz": 250,
            "safety.max_sensor_age_ms": 500,
            "safety.max_stall_ms": 1000,
        }
        profile = load_profile("paddle", changes)
        found = check_kill(
            profile, lambda: flow.empty_rig(profile, False), False, Operator(print), bench.real_time
        )
        assert pendulum.applied() == [0]
    assert (pendulum.unattended_nm == 0) == (verdict == "stops")
    if found.verdict == "cannot tell" and "opens too slowly" in found.details[0]:
        pytest.skip("this computer is too busy to open the device in time")
    assert found.verdict == verdict, found


@pytest.mark.parametrize(
    ("killed", "off", "blind_s", "restarted", "verdict"),
    [
        (6, 6, 0.01, False, "stops"),
        (6, 6, 1.0, False, "cannot tell"),  # it may have fallen as the device was opened
        (10, 6, 1.0, False, "keeps its torque"),
        (10, 10, 0.01, False, "cannot tell"),
        (0, -4, 0.01, True, "keeps its torque"),  # a counter's restart is no fall
        (0, 0, 0.01, True, "stops"),
    ],
)
def test_opening_the_device_again_cannot_pass_for_stopping(
    killed, off, blind_s, restarted, verdict
):
    fall = Fall(["encoder.knee"], *np.array([[10.0], [-4.0], [0.1]]))
    after = Aftermath(*np.array([[killed], [off], [blind_s]]), restarted)
    assert _judged(fall, after)[0] == verdict
