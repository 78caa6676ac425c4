"""An EtherCAT bus of CiA 402 drives and other slaves, cycled by the tick itself."""

import math

from pydantic import Field

from controllerd import hal
from controllerd.hal import (
    Array,
    DeviceError,
    Driver,
    Feed,
    Rig,
    Scaling,
    Worker,
    library,
    streams_of,
)
from controllerd_drivers.ethercat_bus import Bus
from controllerd_drivers.ethercat_layout import Slave
from controllerd_drivers.ethercat_slave import BusSlave

REPLY_US = 50
"""The reply has had a whole period; this only clears late ones out of its way."""


class EtherCat(Driver):
    """Each tick sends a frame and, a tick later, collects it. It never waits for the wire."""

    class Settings(hal.Settings):
        interface: str = Field(min_length=1, max_length=15)
        slaves: list[Slave] = Field(min_length=1, max_length=64, description="In wiring order")
        watchdog_ms: float = Field(100.0, ge=5, le=1000, description="The slaves' own time-out")
        max_lost_frames: int = Field(10, ge=1, le=1000, description="In a row")
        distributed_clocks: bool = True

    stops_by_itself = True

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings, self._period = settings, rig.period_s
        self._slaves = [BusSlave(n, slave) for n, slave in enumerate(settings.slaves)]
        self._bus = Bus(library("pysoem", "pysoem", "ethercat"), settings.interface, self._slaves)
        inputs = [variable for slave in self._slaves for variable in slave.inputs.values()]
        self._feed = Feed("inputs", inputs, rig.rate_hz)
        self._scaling = Scaling([v for slave in self._slaves for v in slave.outputs.values()])
        self.streams, self.outputs = streams_of(self._feed), self._scaling.channels
        self._keep_alive: Worker | None = None

    def open(self) -> None:
        settings = self._settings
        self._bus.open(settings.watchdog_ms, self._period, settings.distributed_clocks)
        self._expected, self._sent_at, self._lost = self._bus.master.expected_wkc, math.nan, 0
        # Until the first tick, while other devices open, the slaves' watchdogs must be fed.
        self._keep_alive = Worker("EtherCAT", self._bus.exchange, self._period)

    def read(self, now: float) -> None:
        if self._keep_alive:
            if not self._keep_alive.has_stopped():
                return
            self._keep_alive = None
            self._bus.stop_waiting()
        if not math.isnan(self._sent_at):
            self._collect()
        if not self.outputs:
            self._send(now)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        if self._keep_alive:
            return
        raw = iter(self._scaling.to_raw(command).tolist())
        for slave in self._slaves:
            slave.pack(raw, enabled, now)
        self._send(now)

    def close(self) -> None:
        if self._keep_alive:
            self._keep_alive.stop()
        self._keep_alive, self.phase_error_s = None, 0.0
        self._bus.close()

    def _send(self, now: float) -> None:
        self._bus.master.send_processdata()
        self._sent_at = now

    def _collect(self) -> None:
        master, sent_at = self._bus.master, self._sent_at
        counter, self._sent_at = master.receive_processdata(REPLY_US), math.nan
        if counter != self._expected:  # the inputs are then the old ones
            self._lost, self.phase_error_s = self._lost + 1, 0.0
            self._bus.discard_late_frames()
            if self._lost > self._settings.max_lost_frames:
                problem = f"working counter {counter} of {self._expected}: a slave has left OP"
                problem = problem if counter > 0 else "frames do not come back"
                raise DeviceError(f"{problem}; check the slaves' power and cables")
            return
        self._lost, values = 0, []
        for slave in self._slaves:
            values += slave.unpack()
            slave.check()
        self._feed.push_at([values], sent_at)
        if self._settings.distributed_clocks:
            period_ns = round(self._period * 1e9)
            self.phase_error_s = (
                (master.dc_time + period_ns // 2) % period_ns
            ) / 1e9 - self._period / 2
