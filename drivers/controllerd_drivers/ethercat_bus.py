"""Bringing an EtherCAT bus up and down, and its cycle. Linux only."""

import time
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from controllerd.hal import DeviceError, clock, explained
from controllerd.hal.claim import Claim
from controllerd_drivers import cia402
from controllerd_drivers import ethercat_frames as frames
from controllerd_drivers import ethercat_registers as registers
from controllerd_drivers.ethercat_cycle import Cycle
from controllerd_drivers.ethercat_frames import BusClock, Datagram, Link, at_register
from controllerd_drivers.ethercat_image import Image, wire_bits
from controllerd_drivers.ethercat_layout import BusSettings
from controllerd_drivers.ethercat_registers import Registers
from controllerd_drivers.ethercat_slave import BusSlave
from controllerd_drivers.ethercat_starter import Refused, Starter, will_not_start

STATE_CHANGE_S, FAULT_RESET_S = 5.0, 0.5
LOOK_S = 0.005
INDICES = len(frames.TICK_INDICES)
MAX_LATE_CYCLES = 32
"""A reply may be this late. Its sample keeps its true age."""
SYNC0_LEAD_NS, SYNC0_LEAD_NS_A_DRIVE = 100_000_000, 10_000_000
"""Every drive must have been told when its pulses start before they do."""


class Bus:
    """One connection. After `open`, its starter keeps the frames coming until the first `send`."""

    def __init__(self, settings: BusSettings, slaves: Sequence[BusSlave], period_s: float) -> None:
        self._settings, self._slaves, self._period = settings, slaves, period_s
        self.drives = [slave for slave in slaves if slave.settings.cia402]
        name = settings.interface
        self._claim = Claim(
            f"ethercat-{name}", f"{name} is in use; end the program that runs this bus"
        )
        mend = "name an interface from `ip link`, and grant both CAP_NET_RAW and CAP_NET_ADMIN"
        try:
            with explained(f"EtherCAT could not open interface {name}", mend, OSError):
                self._link = Link(name)
        except DeviceError:
            self._claim.close()
            raise
        self._registers = [Registers(self._link, n) for n in range(len(slaves))]
        self._starter: Starter | None = None
        self.image: Image | None = None
        self.clock: BusClock | None = None
        self.cycle: Cycle | None = None
        self._cycles = self._index = 0
        self._sent_at: dict[int, float] = {}

    def open(self, found_no_timeout: Callable[[str], None]) -> None:
        """Up to OP, with drives off and out of fault. Blocks, but never holds the interpreter."""
        plan = self._settings.model_dump(exclude={"slaves"})
        plan |= {"slaves": [slave.plan() for slave in self._slaves], "period_s": self._period}
        with explained("the bus's set-up process failed", "see the log", OSError, EOFError):
            self._starter = Starter()
            try:
                findings = self._starter.set_up(plan)
            except Refused as refusal:
                raise DeviceError(str(refusal)) from None
            self.image = self._map(findings["takes_lrw"])
            self._check_watchdogs(found_no_timeout)
            clock_datagrams = self._start_clocks() if self._settings.distributed_clocks else []
            self.cycle = Cycle(self._link, self.image, clock_datagrams)
            self._repeat()
            self._link.wait(frames.REPEATED_INDEX, STATE_CHANGE_S)  # no SAFE-OP before frames flow
            self._enter(registers.SAFE_OP)
            self._enter(registers.OP)
            self._reset_faults(findings["emergencies"])

    def send(self, now: float) -> None:
        """One cycle's frames, with the outputs that the slaves now have. Never waits."""
        if not self._cycles and self._starter:
            self._starter.process.kill()
            self._link.receive(frames.REPEATED_INDEX)  # or its backlog would crowd our reply out
        self._cycles += 1
        index = self._index = self._cycles % INDICES
        self._sent_at.pop((index - MAX_LATE_CYCLES) % INDICES, None)
        self._sent_at[index] = now
        assert self.cycle
        self.cycle.send(index)

    def replies(self) -> list[tuple[float, list[bytes]]]:
        """Of each cycle that has come back, when it was sent and its frames. Never waits."""
        assert self.cycle
        if self._starter and self._starter.process.returncode is None:
            self._starter.process.poll()  # reaps it
        replies = []
        for index, its_frames in self.cycle.receive(self._index).items():
            if index in self._sent_at:
                replies.append((self._sent_at.pop(index), its_frames))
        return replies

    def phase_error_s(self, its_frames: list[bytes], now: float) -> float:
        """How late a whole cycle fell in the bus's own; 0 if it did not read the clock."""
        assert self.cycle
        reading_ns = self.cycle.clock_ns(its_frames)
        return self.clock.lateness_s(reading_ns, now) if self.clock and reading_ns else 0.0

    def take_inputs(self, its_frames: list[bytes]) -> bool:
        """If the cycle is sound, set `readings` and the drives' statuswords from it."""
        assert self.cycle
        if not self.cycle.take_inputs(its_frames):
            return False
        for n, drive in enumerate(self.drives):
            drive.statusword = int(self._statuswords[n])
        return True

    def close(self) -> None:
        if self.cycle:
            for slave in self._slaves:
                slave.turn_off()
            self.send(clock())
        state = registers.INIT.to_bytes(2, "little")
        self._link.send(self._index, [at_register(frames.BWR, 0, registers.AL_CONTROL, state)])
        if self._starter:
            self._starter.close()
        self._link.close()
        self._claim.close()

    def _repeat(self) -> None:
        assert self._starter and self.cycle
        self._starter.pipe.send((self.cycle.datagrams(), self.clock))

    def _map(self, takes_lrw: bool) -> Image:
        mappings = [slave.mappings() for slave in self._registers]
        entries = [
            slave.entries(wire_bits(own, is_output=True), wire_bits(own, is_output=False))
            for slave, own in zip(self._slaves, mappings, strict=True)
        ]
        outputs, readings, statuswords = ([*chain(*kind)] for kind in zip(*entries, strict=True))
        image = Image(outputs, readings + statuswords, mappings, takes_lrw)
        self.readings: Any = image.inputs.values[: len(readings)]
        self._statuswords = image.inputs.values[len(readings) :]
        rest = image.outputs.values
        for slave in self._slaves:
            slave.begin(rest[: len(slave.settings.outputs)])
            rest = rest[len(slave.settings.outputs) :]
        return image

    def _check_watchdogs(self, found_no_timeout: Callable[[str], None]) -> None:
        for slave, its in zip(self._slaves, self._registers, strict=True):
            if slave.outputs and not 0 < its.watchdog_ms() <= 1.01 * self._settings.watchdog_ms:
                found_no_timeout(
                    f"the watchdog of {slave.name} is off, so it keeps its last command if the "
                    "daemon dies"
                )
            for channel in slave.offset_outputs:
                found_no_timeout(
                    f"if the daemon ends, {slave.name} falls back to raw 0, which is not zero "
                    f"for {channel}"
                )

    def _start_clocks(self) -> list[Datagram]:
        """The first slave with a clock gives the time. SYNC0 comes half a cycle after a frame.

        Returns what each cycle must carry, to pass that time on.
        """
        reference = next(slave for slave in self._registers if slave.has_clock())
        pairs = zip(self._slaves, self._registers, strict=True)
        drives = [its for slave, its in pairs if slave.settings.cia402 and its.has_clock()]
        period_ns, time_ns = round(self._period * 1e9), reference.time_ns()
        self.clock = BusClock(period_ns, time_ns, clock())
        start_ns = time_ns + SYNC0_LEAD_NS + SYNC0_LEAD_NS_A_DRIVE * len(drives)
        for drive in drives:
            drive.start_sync0(start_ns - start_ns % period_ns + period_ns // 2, period_ns)
        return [at_register(frames.FRMW, reference.station, registers.SYSTEM_TIME, bytes(8))]

    def _enter(self, wanted: int) -> None:
        for slave in self._registers:
            slave.ask_for(wanted)
        deadline = clock() + STATE_CHANGE_S
        for slave in self._registers:
            state, code = slave.state()
            while state != wanted:
                if clock() > deadline or state & registers.ERROR:
                    raise DeviceError(will_not_start(slave.number, code))
                time.sleep(LOOK_S)
                state, code = slave.state()

    def _reset_faults(self, emergencies: dict[int, int]) -> None:
        assert self.cycle
        deadline, edge = clock() + FAULT_RESET_S, False
        while True:
            self._link.receive(frames.REPEATED_INDEX)
            time.sleep(max(LOOK_S, 3 * self._period))
            is_whole = self.take_inputs(self.cycle.receive().get(frames.REPEATED_INDEX, []))
            faulty = [slave for slave in self._slaves if cia402.in_fault(slave.statusword)]
            edge = not edge
            for slave in self._slaves:
                slave.turn_off(edge and slave in faulty)
            self._repeat()
            if is_whole and not faulty:
                return
            if clock() > deadline and faulty:
                code = emergencies.get(self._slaves.index(faulty[0]) + 1)
                cause = (
                    f"emergency {code:#06x}" if code else f"statusword {faulty[0].statusword:#06x}"
                )
                raise DeviceError(
                    f"{faulty[0].name} is in fault ({cause}); remove the cause, then `reset`"
                )
            if clock() > deadline:
                raise DeviceError(self.trouble(self.cycle.counter))

    def trouble(self, counter: int) -> str:
        """What a wrong working counter means."""
        assert self.image
        if not counter:
            return "frames do not come back; check the slaves' power and cables"
        return (
            f"working counter {counter} of {self.image.expected_counter}: a slave has left OP; "
            "check the slaves' power and cables, and that the loop misses no ticks"
        )
