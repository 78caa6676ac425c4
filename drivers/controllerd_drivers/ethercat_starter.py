"""The process that sets a bus up with pysoem, and then keeps it cycling until the loop takes over.

It is a process so that neither side waits for the other's interpreter. It only ever repeats frames
in which the outputs are off. It must start fast: import nothing heavy here.
"""

import gc
import os
import socket
import struct
import subprocess
import sys
import time
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from typing import Any

from controllerd_drivers.ethercat_frames import REPEATED_INDEX, BusClock, Link

SET_UP_S, PRE_OP_S = 120.0, 5.0
PRIORITY = 40
"""Above ordinary programs, and below the loop."""
FOLLOW_GAIN, MAX_NUDGE_S = 0.25, 20e-6
FIRST_CATEGORY, GENERAL, LAST_CATEGORY, MAX_CATEGORIES = 0x40, 30, 0xFFFF, 64


class Refused(Exception):
    """With the cause and the mend."""


class Starter:
    """The driver's end of this process."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C leaves ending it to us.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )
        self.pipe = Connection(ours.detach())

    def set_up(self, plan: dict[str, Any]) -> dict[str, Any]:
        self.pipe.send(plan)
        if not self.pipe.poll(SET_UP_S):
            raise Refused("the bus's set-up has hung; check the slaves' power and cables")
        findings: dict[str, Any] | str = self.pipe.recv()
        if isinstance(findings, str):
            raise Refused(findings)
        return findings

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.pipe.close()


def set_up(master: Any, plan: dict[str, Any]) -> dict[str, Any]:
    """Leaves the slaves mapped, in PRE-OP. Returns what the registers cannot tell."""
    import pysoem

    count, wanted = max(0, master.config_init()), plan["slaves"]
    if count != len(wanted):
        raise Refused(
            f"{plan['interface']} has {count} slaves, and the profile {len(wanted)}; "
            "check their power and cables"
        )
    master.state_check(pysoem.PREOP_STATE, round(PRE_OP_S * 1e6))
    master.read_state()
    emergencies: list[Any] = []
    for number, (device, slave) in enumerate(zip(master.slaves, wanted, strict=True), 1):
        if device.state != pysoem.PREOP_STATE:
            raise Refused(will_not_start(number, device.al_status))
        # With no callback, a message left from an earlier fault is raised by the next SDO.
        device.add_emergency_callback(emergencies.append)
        _set_up_slave(f"slave {number}", device, slave)
        if slave["has_outputs"]:
            device.set_watchdog("processdata", plan["watchdog_ms"])
    master.manual_state_change = True  # frames must be paced before SAFE-OP
    try:
        master.config_map()
    except pysoem.ConfigMapError as error:
        # Here an emergency comes as a bare Exception, after the mapping has succeeded.
        if real := [each for each in error.error_list if type(each) is not Exception]:
            problem = f"slave {real[0].slave_pos} cannot map its process data ({real[0].desc})"
            raise Refused(f"{problem}; check its sdo list") from None
    if plan["distributed_clocks"] and not master.config_dc():
        raise Refused("no slave has a distributed clock; set distributed_clocks = false")
    return {
        "emergencies": {each.slave_pos: each.error_code for each in emergencies if each.error_code},
        "takes_lrw": all(map(_takes_lrw, master.slaves)),
    }


def will_not_start(number: int, code: int) -> str:
    import pysoem

    reason = pysoem.al_status_code_to_string(code)
    return f"slave {number} will not start ({reason}, code {code:#x}); look that up in its manual"


def _set_up_slave(name: str, device: Any, slave: dict[str, Any]) -> None:
    import pysoem

    for found, wanted in (device.man, slave["vendor_id"]), (device.id, slave["product_code"]):
        if wanted is not None and found != wanted:
            raise Refused(
                f"{name} is vendor {device.man:#x}, product {device.id:#x}; "
                "check the order of the slaves, or mend the profile"
            )
    for index, subindex, value in slave["sdos"]:
        try:
            device.sdo_write(index, subindex, value)
        except (pysoem.SdoError, pysoem.WkcError, pysoem.MailboxError, pysoem.PacketError) as error:
            reason = getattr(error, "desc", "no answer")
            problem = f"{name} refused its set-up at {index:#06x}:{subindex} ({reason})"
            raise Refused(f"{problem}; check its sdo list") from None


def _takes_lrw(device: Any) -> bool:
    """A few slaves say in their EEPROM that one datagram cannot both read and write them."""
    word = FIRST_CATEGORY
    for _ in range(MAX_CATEGORIES):
        category, words = struct.unpack("<HH", device.eeprom_read(word))
        if category == GENERAL:
            flags = device.eeprom_read(word + 2 + 5)[1]
            return not flags & 0x02
        word += 2 + words
        if category == LAST_CATEGORY or word > 0xFFFF:
            break
    return True


def keep_cycling(parent: Connection, interface: str, period_s: float) -> None:
    """Repeats the frames that the parent last gave, until it kills us or dies."""
    clock: BusClock | None
    link = Link(interface)
    frames, clock = parent.recv()
    gc.disable()
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(PRIORITY))
    due = time.monotonic()
    while True:
        replies = link.receive(REPEATED_INDEX)
        for datagrams in frames:
            link.send(REPEATED_INDEX, datagrams)
        if clock:
            nudge_s = FOLLOW_GAIN * clock.phase_error_s(replies, time.monotonic())
            due -= min(max(nudge_s, -MAX_NUDGE_S), MAX_NUDGE_S)
        if parent.poll():
            frames, _ = parent.recv()
        due += period_s
        while due < time.monotonic():  # a late frame is never made up
            due += period_s
        time.sleep(max(0.0, due - time.monotonic()))


def main(parent: Connection) -> None:
    import pysoem

    plan, master = parent.recv(), pysoem.Master()
    try:
        master.open(plan["interface"])
        with closing(master):
            findings = set_up(master, plan)
    except Refused as refusal:
        parent.send(str(refusal))
    except ConnectionError as error:
        parent.send(f"EtherCAT: {error}; grant both CAP_NET_RAW and CAP_NET_ADMIN")
    except Exception as error:
        parent.send(f"the bus failed during its set-up ({error!r}); check its power and cables")
    else:
        parent.send(findings)
        keep_cycling(parent, plan["interface"], plan["period_s"])


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        main(Connection(0))
