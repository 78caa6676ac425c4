"""An EtherCAT bus of CiA 402 drives and other slaves, cycled by the tick itself."""

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaling, library, streams_of
from controllerd_drivers import cia402
from controllerd_drivers.ethercat_bus import Bus
from controllerd_drivers.ethercat_entries import Entries
from controllerd_drivers.ethercat_layout import BusSettings
from controllerd_drivers.ethercat_slave import BusSlave


class EtherCat(Driver):
    """Each tick sends a frame and, a tick later, collects it. It never waits for the wire."""

    Settings = BusSettings

    stops_by_itself = True

    def __init__(self, settings: BusSettings, rig: Rig) -> None:
        library("pysoem", "pysoem", "ethercat")
        self._settings, self._period = settings, rig.period_s
        self._max_lost = settings.max_lost_frames
        self._slaves = [BusSlave(n, slave) for n, slave in enumerate(settings.slaves)]
        self._written = [slave for slave in self._slaves if slave.settings.outputs]
        inputs = [variable for slave in self._slaves for variable in slave.inputs.values()]
        self._feed = Feed("inputs", inputs, rig.rate_hz)
        self._scaling = Scaling([v for slave in self._slaves for v in slave.outputs.values()])
        self.streams, self.outputs = streams_of(self._feed), self._scaling.channels
        Entries([], 0)  # compiles now, as other devices may be running when this one opens
        self._bus: Bus | None = None
        self._on_time: tuple[list[bytes], float] | None = None
        """The frames that this tick collected, unless they were late, and its time."""

    @property
    def phase_error_s(self) -> float:  # type: ignore[override]
        """Worked out when it is asked for, which is after the tick."""
        bus, on_time = self._bus, self._on_time
        return bus.phase_error_s(*on_time) if bus and on_time else 0.0

    def open(self) -> None:
        self._sent_at: float | None = None
        self._lost, self._on_time = 0, None
        self._bus = Bus(self._settings, self._slaves, self._period)
        self._bus.open(self.found_no_timeout)

    def read(self, now: float) -> None:
        assert self._bus
        if self._sent_at is not None:
            self._collect(self._bus, now)
        if not self.outputs:
            self._bus.send(now)
            self._sent_at = now

    def write(self, now: float, command: Array, enabled: bool) -> None:
        assert self._bus
        raw = iter(self._scaling.row_to_raw(command))
        for slave in self._written:
            slave.command(raw, enabled, now)
        self._bus.send(now)
        self._sent_at = now

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus:
            bus.close()

    def _collect(self, bus: Bus, now: float) -> None:
        assert bus.cycle
        last_sent_at, self._sent_at = self._sent_at, None
        self._lost, self._on_time, counter = self._lost + 1, None, 0
        for sent_at, frames in bus.replies():
            if not bus.take_inputs(frames):
                counter = bus.cycle.counter
                continue
            self._lost = 0
            for drive in bus.drives:
                if drive.statusword & cia402.FAULT_BIT:
                    drive.check()
            self._feed.push_at([bus.readings], sent_at)
            if sent_at == last_sent_at:  # a late frame may have been held on its way
                self._on_time = (frames, now)
        if self._lost > self._max_lost:
            raise DeviceError(bus.trouble(counter))
