"""An EtherCAT bus of CiA 402 drives and other slaves, cycled by the tick itself."""

import math

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaling, library, streams_of
from controllerd_drivers.ethercat_bus import Bus
from controllerd_drivers.ethercat_layout import BusSettings
from controllerd_drivers.ethercat_slave import BusSlave


class EtherCat(Driver):
    """Each tick sends a frame and, a tick later, collects it. It never waits for the wire."""

    Settings = BusSettings

    stops_by_itself = True

    def __init__(self, settings: BusSettings, rig: Rig) -> None:
        library("pysoem", "pysoem", "ethercat")
        self._settings, self._period = settings, rig.period_s
        self._slaves = [BusSlave(n, slave) for n, slave in enumerate(settings.slaves)]
        inputs = [variable for slave in self._slaves for variable in slave.inputs.values()]
        self._feed = Feed("inputs", inputs, rig.rate_hz)
        self._scaling = Scaling([v for slave in self._slaves for v in slave.outputs.values()])
        self.streams, self.outputs = streams_of(self._feed), self._scaling.channels
        self._bus: Bus | None = None

    def open(self) -> None:
        self._sent_at, self._lost = math.nan, 0
        self._bus = Bus(self._settings, self._slaves, self._period)
        self._bus.open(self.found_no_timeout)

    def read(self, now: float) -> None:
        assert self._bus
        if not math.isnan(self._sent_at):
            self._collect(self._bus, now)
        if not self.outputs:
            self._send([slave.pack_off() for slave in self._slaves], now)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        raw = iter(self._scaling.row_to_raw(command))
        self._send([slave.pack(raw, enabled, now) for slave in self._slaves], now)

    def close(self) -> None:
        bus, self._bus, self.phase_error_s = self._bus, None, 0.0
        if bus:
            bus.close()

    def _send(self, outputs: list[bytes], now: float) -> None:
        assert self._bus
        self._bus.send(outputs, now)
        self._sent_at = now

    def _collect(self, bus: Bus, now: float) -> None:
        assert bus.image
        last_sent_at, self._sent_at = self._sent_at, math.nan
        self._lost, self.phase_error_s, counter = self._lost + 1, 0.0, 0
        for sent_at, replies in bus.replies():
            counter, inputs = bus.image.inputs(replies)
            if inputs is None:
                continue
            self._lost, values = 0, bus.unpack(inputs)
            for slave in self._slaves:
                slave.check()
            self._feed.push_at([values], sent_at)
            if bus.clock and sent_at == last_sent_at:  # a late frame may have been held on its way
                self.phase_error_s = bus.clock.phase_error_s(replies, now)
        if self._lost > self._settings.max_lost_frames:
            raise DeviceError(bus.trouble(counter))
