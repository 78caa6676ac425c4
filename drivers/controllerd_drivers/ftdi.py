"""Setting up an FTDI serial chip by USB control requests."""

from typing import Any

BASE_BAUD = 3_000_000
MAX_BAUD_ERROR = 0.03
"""What a serial line tolerates."""
STATUS_BYTES = 2
"""These begin every packet from the chip."""

_VENDOR_REQUEST, _RESET, _SET_BAUD, _SET_DATA, _SET_LATENCY = 0x40, 0, 3, 4, 9
_CODE_OF_EIGHTHS = (0, 3, 2, 4, 1, 5, 6, 7)
_SPECIAL_CODES = {8: 0, 12: 1}  # the only divisors under 2 are 1 and 1.5
_FT2232C, _FT2232H = 0x0500, 0x0700


def nearest_baud(baud: int) -> float:
    return 8 * BASE_BAUD / _divisor_in_eighths(baud)


def set_up(device: Any, interface: int, baud: int) -> None:
    """To 8N1 at this rate, holding bytes back for 1 ms at most."""
    eighths = _divisor_in_eighths(baud)
    code = _SPECIAL_CODES.get(eighths, eighths // 8 | _CODE_OF_EIGHTHS[eighths % 8] << 14)
    top_bit, value = divmod(code, 0x10000)
    port, baud_index = 0, top_bit
    if device.bcdDevice == _FT2232C or device.bcdDevice >= _FT2232H:  # these number their ports
        port = interface + 1
        baud_index = top_bit << 8 | port
    device.ctrl_transfer(_VENDOR_REQUEST, _RESET, 0, port)
    device.ctrl_transfer(_VENDOR_REQUEST, _SET_BAUD, value, baud_index)
    device.ctrl_transfer(_VENDOR_REQUEST, _SET_DATA, 8, port)
    device.ctrl_transfer(_VENDOR_REQUEST, _SET_LATENCY, 1, port)


def _divisor_in_eighths(baud: int) -> int:
    exact = 8 * BASE_BAUD / baud
    if exact >= 16:
        return round(exact)
    return min((8, 12, 16), key=lambda eighths: abs(exact / eighths - 1))
