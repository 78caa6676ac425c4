"""CubeMars AK actuators in MIT mode, with the habits that make them dangerous."""

import math

from emulators import example_section
from emulators.can_link import CanStand

ON, OFF, SET_ZERO = (b"\xff" * 7 + bytes([last]) for last in (0xFC, 0xFD, 0xFE))


def from_count(count, low, high, bits):
    return low + count * (high - low) / (2**bits - 1)


def to_count(value, limit, bits):
    """Past its range, a reply wraps."""
    return round((value + limit) * (2**bits - 1) / (2 * limit)) % 2**bits


class Motor:
    """It hears commands only while on, and "on" resumes the last one."""

    def __init__(self, id, max_speed, max_torque, timeout_s=math.inf):
        self.id, self.max_speed, self.max_torque = id, max_speed, max_torque
        self.timeout_s, self.reply_id, self.reply_bytes = timeout_s, 0, 8
        self.position = self.speed = 0.0
        self.temperature, self.error, self.reported_nm = 35, 0, None
        self.power_up()

    def power_up(self):
        self.is_on, self.command, self._heard_at = False, (0, 0, 0, 0, 0), 0.0

    @property
    def torque_nm(self):
        position, speed, kp, kd, torque = self.command
        torque += kp * (position - self.position) + kd * (speed - self.speed)
        return torque if self.is_on and not self.error else 0.0

    def watch(self, now):
        if now - self._heard_at > self.timeout_s:  # it stays on, and obeys the next command
            self.command = (0, 0, 0, 0, 0)

    def receive(self, identifier, data, now):
        if identifier != self.id or len(data) != 8:
            return
        assert data != SET_ZERO
        self._heard_at = now
        if data in (ON, OFF):
            self.is_on = data == ON
        elif self.is_on:
            self.command = (
                from_count(data[0] << 8 | data[1], -12.5, 12.5, 16),
                from_count(data[2] << 4 | data[3] >> 4, -self.max_speed, self.max_speed, 12),
                from_count((data[3] & 15) << 8 | data[4], 0, 500, 12),
                from_count(data[5] << 4 | data[6] >> 4, 0, 5, 12),
                from_count((data[6] & 15) << 8 | data[7], -self.max_torque, self.max_torque, 12),
            )
        p, v = to_count(self.position, 12.5, 16), to_count(self.speed, self.max_speed, 12)
        t = to_count(self.reported_nm or self.torque_nm, self.max_torque, 12)
        reply = [self.id, p >> 8, p & 255, v >> 4, (v & 15) << 4 | t >> 8, t & 255]
        self.send(self.reply_id, bytes([*reply, self.temperature, self.error][: self.reply_bytes]))


class CubeMarsBus(CanStand):
    """The example's two motors."""

    readings = {"encoder.knee": 0.8, "temperature.knee": 35}
    readings |= {"encoder.ankle": -0.3, "speed.ankle": 2.0, "motor.ankle": 3.0}
    commands = {"command.knee": 20.0, "command.ankle": -6.0}

    def __init__(self, **link):
        knee, ankle = Motor(1, 50, 65), Motor(2, 50, 18)
        knee.position, ankle.position, ankle.speed, ankle.reported_nm = 0.8, -0.3, 2.0, 3.0
        ankle.reply_id, ankle.reply_bytes = 2, 6  # firmware differs
        section = example_section("cubemars") | {"max_lost_frames": 200}
        super().__init__(section, [knee, ankle], **link)
