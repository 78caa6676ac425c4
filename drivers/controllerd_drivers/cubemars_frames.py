"""The frames of a CubeMars (T-Motor) AK actuator in its MIT mode."""

from typing import NamedTuple


class Ranges(NamedTuple):
    """Either side of zero, at the output shaft."""

    position_rad: float
    speed_rad_s: float
    torque_nm: float


MODELS = {
    "AK10-9": Ranges(12.5, 50, 65),
    "AK60-6": Ranges(12.5, 50, 15),
    "AK70-10": Ranges(12.5, 50, 25),
    "AK80-6": Ranges(12.5, 76, 12),
    "AK80-9": Ranges(12.5, 50, 18),
    "AK80-64": Ranges(12.5, 8, 144),
}
ERRORS = {
    1: "too hot",
    2: "over-current",
    3: "over-voltage",
    4: "under-voltage",
    5: "encoder fault",
    6: "unbalanced phase currents",
}
MOTOR_ON = b"\xff" * 7 + b"\xfc"
MOTOR_OFF = b"\xff" * 7 + b"\xfd"
REPLY_BYTES = (6, 8)
MAX_16_BITS, MAX_12_BITS = 0xFFFF, 0xFFF


class Reply(NamedTuple):
    position_rad: float
    speed_rad_s: float
    torque_nm: float
    temperature: int | None
    """Older firmware sends neither this nor an error."""
    error: int


def torque_command(torque_nm: float, ranges: Ranges) -> bytes:
    """With both gains at zero, so that the motor ignores the position and the speed in it."""
    share = min(max(torque_nm / ranges.torque_nm, -1.0), 1.0)
    count = round((share + 1) / 2 * MAX_12_BITS)
    # Position has 16 bits; then speed, Kp, Kd and torque have 12 each.
    return (0x8000 << 48 | 0x800 << 36 | count).to_bytes(8, "big")


def parse_reply(data: bytes, ranges: Ranges) -> Reply:
    """The first byte is the motor's id."""
    fields = int.from_bytes(data[1:6], "big")
    has_status = len(data) == 8
    return Reply(
        ranges.position_rad * (2 * (fields >> 24) / MAX_16_BITS - 1),
        ranges.speed_rad_s * (2 * (fields >> 12 & MAX_12_BITS) / MAX_12_BITS - 1),
        ranges.torque_nm * (2 * (fields & MAX_12_BITS) / MAX_12_BITS - 1),
        data[6] if has_status else None,
        data[7] if has_status else 0,
    )


def unwrapped(value: float, near: float, limit: float, max_count: int) -> float:
    """A reply wraps at the ends of its range. Of all that it may stand for, this is the nearest."""
    span = 2 * limit * (max_count + 1) / max_count
    return value - span * round((value - near) / span)
