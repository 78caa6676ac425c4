"""Prepares a CANopen drive for the cycle, while it is pre-operational. All of this blocks."""

import time
from collections.abc import Callable
from contextlib import suppress

from controllerd.hal import DeviceError, clock
from controllerd_drivers import cia402
from controllerd_drivers.canopen_layout import (
    CONTROLWORD,
    MAX_PDOS,
    STATUSWORD,
    DriveSettings,
    Entry,
)
from controllerd_drivers.canopen_sdo import Dictionary, RefusedError

RECEIVE_PDO, TRANSMIT_PDO = 0x200, 0x180
"""The identifiers of the first of each, less the node's number. Each further one adds 0x100."""
RECEIVE_SETTINGS, TRANSMIT_SETTINGS, TO_MAPPING = 0x1400, 0x1800, 0x200
UNUSED, NO_REMOTE_REQUEST = 1 << 31, 1 << 30
ON_EACH_SYNC = 1

HEARTBEAT_CONSUMER = Entry(0x1016, 1, "u32")
ON_LOST_CONNECTION = Entry(0x6007, 0, "i16")
DO_NOTHING, CUT_THE_POWER = 0, 2
ERROR_CODE = Entry(0x603F, 0, "u16")
MODE, MODE_SHOWN = Entry(cia402.MODE_OF_OPERATION, 0, "i8"), Entry(0x6061, 0, "i8")
PATIENCE_S = 1.0


def set_up(objects: Dictionary, drive: DriveSettings) -> None:
    """It ends with the drive disabled, free of faults and in its mode."""
    _clear_fault(objects, drive.node)
    with suppress(RefusedError):  # before the profile's own writes, which may choose otherwise
        objects.write(ON_LOST_CONNECTION, CUT_THE_POWER)
    for sdo in drive.sdo:
        objects.write(Entry(sdo.index, sdo.subindex, sdo.type), sdo.value)
    mode = cia402.MODES[drive.cia402]
    objects.write(MODE, mode)
    if not _comes_true(lambda: objects.read(MODE_SHOWN) == mode):
        raise DeviceError(
            f"node {drive.node} stays in mode {objects.read(MODE_SHOWN)}, and not {mode}; "
            f"see whether it has a cyclic synchronous {drive.cia402} mode"
        )
    _map(objects, RECEIVE_SETTINGS, RECEIVE_PDO + drive.node, [drive.receive_pdo])
    _map(objects, TRANSMIT_SETTINGS, TRANSMIT_PDO + drive.node, drive.transmit_pdos)


def set_timeout(objects: Dictionary, host: int, timeout_ms: int) -> str | None:
    """Have the drive watch our heartbeat. Returns why it would not stop without it, if so."""
    wanted = host << 16 | timeout_ms
    try:
        objects.write(HEARTBEAT_CONSUMER, wanted)
        found = objects.read(HEARTBEAT_CONSUMER)
    except RefusedError:
        return f"it refuses a heartbeat time-out in {HEARTBEAT_CONSUMER}"
    if found != wanted:
        return f"its heartbeat time-out, {HEARTBEAT_CONSUMER}, reads 0x{found:X}, not 0x{wanted:X}"
    with suppress(RefusedError):  # the object is optional
        if objects.read(ON_LOST_CONNECTION) == DO_NOTHING:
            return f"its {ON_LOST_CONNECTION} says to do nothing when the heartbeat ends"
    return None


def _clear_fault(objects: Dictionary, node: int) -> None:
    def is_cleared() -> bool:
        objects.write(CONTROLWORD, cia402.DISABLE_VOLTAGE)
        if not cia402.in_fault(objects.read(STATUSWORD)):
            return True
        objects.write(CONTROLWORD, cia402.FAULT_RESET)  # it acts on the rising edge
        return False

    if not _comes_true(is_cleared):
        cause = "it gives no error code"
        with suppress(RefusedError):
            cause = cia402.error_name(objects.read(ERROR_CODE))
        raise DeviceError(f"node {node} stays in fault: {cause}; remove the cause")


def _map(objects: Dictionary, first: int, identifier: int, pdos: list[list[Entry]]) -> None:
    """The other PDOs are switched off, as they would load the bus or give commands of their own."""
    for n in range(MAX_PDOS):
        settings, mapping = first + n, first + TO_MAPPING + n
        cob_id, count = Entry(settings, 1, "u32"), Entry(mapping, 0, "u8")
        try:
            before = objects.read(cob_id)
        except RefusedError:
            if n < len(pdos):
                raise
            return
        objects.write(cob_id, before | UNUSED)
        if n >= len(pdos):
            continue
        objects.write(Entry(settings, 2, "u8"), ON_EACH_SYNC)
        if first == TRANSMIT_SETTINGS:
            with suppress(RefusedError):  # an inhibit time of 1 ms would skip cycles
                objects.write(Entry(settings, 3, "u16"), 0)
        objects.write(count, 0)
        for place, entry in enumerate(pdos[n], 1):
            try:
                objects.write(Entry(mapping, place, "u32"), entry.mapping)
            except RefusedError as error:
                raise DeviceError(f"cannot map {entry} as {entry.type}, for {error}") from None
        objects.write(count, len(pdos[n]))
        objects.write(cob_id, before & NO_REMOTE_REQUEST | identifier + 0x100 * n)


def _comes_true(condition: Callable[[], bool]) -> bool:
    deadline = clock() + PATIENCE_S
    while not condition():
        if clock() > deadline:
            return False
        time.sleep(0.02)
    return True
