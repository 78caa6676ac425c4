"""Times a sensor with pulses from a spare output that is wired to it."""

import time
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from controllerd.compiled import Array
from controllerd.config.profile import LoopbackSection
from controllerd.doctor.finding import Finding
from controllerd.errors import BadInput, Failure, suggest
from controllerd.hal import Rig, Stream, clock
from controllerd.loop.devices import Devices, make_driver

PULSES = 8
PULSE_S, LONGEST_DELAY_S = 0.05, 0.25
POLL_S = 0.0005
CLEAR_OF_NOISE = 6


def measure_delay(section: LoopbackSection, rig: Rig, rig_devices: Devices) -> Finding:
    sources = {
        c.name: (s, n) for s in rig_devices.streams.values() for n, c in enumerate(s.channels)
    }
    if section.input not in sources:
        raise BadInput(f"loopback.input: no device gives it; {suggest(section.input, sources)}")
    stream, column = sources[section.input]
    driver = make_driver(section.device, rig, "loopback.device", driven=False)
    if [channel.name for channel in driver.outputs] != ["probe"]:
        raise BadInput('loopback.device must have one output, "probe", that drives no motor')
    with closing(Devices({"loopback": driver})) as probe:
        probe.route(list(driver.outputs))
        probe.connect()

        def hold(level: float, seconds: float) -> list[Array]:
            """Rows of: value, its time stamp, and when it was seen here."""
            heard, start, end = [], stream.written, clock() + seconds
            while (now := clock()) < end:
                probe.read(now)
                probe.write(now, np.array([level]), enabled=True)
                rig_devices.listen(now)
                if alarm := probe.alarm or rig_devices.alarm:
                    raise Failure(str(alarm))
                start, rows = _new_rows(stream, start)
                heard.append(np.column_stack([rows[:, [column, -1]], np.full(len(rows), clock())]))
                time.sleep(POLL_S)
            return heard

        delays = []
        for pulse in range(PULSES):
            # Uneven pauses, so that the pulses do not keep step with the sensor's bursts.
            quiet = np.vstack(hold(0.0, 0.1 + 0.0017 * pulse))
            sent = clock()
            heard = np.vstack(hold(section.amplitude, PULSE_S) + hold(0.0, LONGEST_DELAY_S))
            delays += [times - sent for times in _edge(quiet[:, 0], heard)]
    return _verdict(section.input, delays)


def _new_rows(stream: Stream, start: int) -> tuple[int, Array]:
    written = stream.written
    return written, stream.rows(start, written)


def _edge(quiet: Array, heard: Array) -> list[Array]:
    """The stamp and arrival of the first sample past half the pulse, if there was a pulse."""
    if not (len(quiet) and len(heard)):
        return []
    rise = np.abs(heard[:, 0] - np.median(quiet))
    if not rise.max() > 2 * CLEAR_OF_NOISE * quiet.std():
        return []
    return [heard[np.argmax(rise > rise.max() / 2), 1:]]


def _verdict(name: str, delays: Sequence[Array]) -> Finding:
    if len(delays) < 0.75 * PULSES:
        heard = f"{len(delays)} of {PULSES} pulses reached {name}"
        return Finding("fail", "loop-back", f"{heard}; check the wire, or raise the amplitude")
    unstamped, arrival = 1000 * np.array(delays).T
    seen = f"{np.median(arrival):.1f} ms to {name} ({arrival.min():.1f} to {arrival.max():.1f})"
    mend = f"for true time stamps, add {np.median(unstamped):.1f} to its delay_ms"
    return Finding("ok", "loop-back", f"{seen}; {mend}")
