"""The CiA 402 drive state machine and its error codes, whatever the bus."""

from controllerd.hal import DeviceError

CONTROLWORD, STATUSWORD, MODE_OF_OPERATION = 0x6040, 0x6041, 0x6060
DISABLE_VOLTAGE, SHUT_DOWN, SWITCH_ON, ENABLE_OPERATION, FAULT_RESET = 0x00, 0x06, 0x07, 0x0F, 0x80
MODES = {"velocity": 9, "torque": 10}
ENABLING_S = 1.0
FAULT_BIT = 0x08
"""Of the statusword. It is set in both of the fault states."""

_STATES = {
    (0x4F, 0x00): "not ready",
    (0x4F, 0x40): "switch-on disabled",
    (0x6F, 0x21): "ready",
    (0x6F, 0x23): "switched on",
    (0x6F, 0x27): "operation enabled",
    (0x6F, 0x07): "quick stop",
    (0x4F, 0x0F): "fault reaction",
    (0x4F, 0x08): "fault",
}
_BY_WORD = [
    next((name for (mask, bits), name in _STATES.items() if word & mask == bits), "unknown")
    for word in range(0x80)
]
_ONWARD = {
    "switch-on disabled": SHUT_DOWN,
    "ready": SWITCH_ON,
    "switched on": ENABLE_OPERATION,
    "operation enabled": ENABLE_OPERATION,
}
_ERRORS = {
    0x2310: "over-current",
    0x3210: "over-voltage",
    0x3220: "under-voltage",
    0x4210: "the drive is too hot",
    0x4380: "the motor is too hot",
    0x8110: "CAN frames were lost",
    0x8111: "CAN frames were lost",
    0x8120: "too many CAN errors",
    0x8130: "the heartbeat came too late",
    0x81FD: "it has left the CAN bus after too many errors",
    0x81FE: "CAN frames were lost",
    0x81FF: "CAN frames were lost",
    0x8210: "a PDO was too short",
    0x8250: "a PDO came too late",
    0x8A88: "safe torque off is active",
}
_ERROR_CLASSES = {
    0x2: "a current error",
    0x3: "a voltage error",
    0x4: "a temperature error",
    0x5: "a hardware error",
    0x6: "a software error",
    0x7: "an error of a sensor or another module",
    0x8: "a monitoring or communication error",
    0x9: "an external error",
}


def error_name(code: int) -> str:
    """For the code of an emergency message, or of object 0x603F."""
    name = _ERRORS.get(code) or _ERROR_CLASSES.get(code >> 12, "an error")
    return f"{name} (0x{code:04X})"


def state_of(statusword: int) -> str:
    return _BY_WORD[statusword & 0x7F]


def in_fault(statusword: int) -> bool:
    return state_of(statusword).startswith("fault")


class Power:
    """Walks a drive to "operation enabled" on request, once. A drive that drops out stays out."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._asked_at: float | None = None
        self.running = False

    def controlword(self, statusword: int, enabled: bool, now: float) -> int:
        state = state_of(statusword)
        if not enabled:
            self._asked_at, self.running = None, False
            return DISABLE_VOLTAGE
        if self._asked_at is None:
            if state == "operation enabled":  # it has yet to act on the last "off"
                return DISABLE_VOLTAGE
            self._asked_at = now
        if state != "operation enabled" and (self.running or now - self._asked_at > ENABLING_S):
            verb = "dropped to" if self.running else "will not leave"
            raise DeviceError(f"{self._name} {verb} '{state}'; check its power and its stop input")
        self.running = state == "operation enabled"
        return _ONWARD.get(state, DISABLE_VOLTAGE)

    def check(self, statusword: int) -> None:
        if in_fault(statusword):
            raise DeviceError(
                f"{self._name} is in fault (statusword {statusword:#06x}); "
                "remove the cause, then `reset`"
            )
