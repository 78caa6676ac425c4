"""Stand-ins for hardware, for the real device libraries to talk to on this machine."""

import threading
import time
import tomllib
from pathlib import Path

from controllerd.conformance import Stand

ROOT = Path(__file__).parents[2]


def example(name):
    return ROOT / "examples" / "devices" / f"{name}.toml"


def example_section(name):
    (section,) = tomllib.loads(example(name).read_text())["devices"].values()
    return section


class Pace:
    """How many samples of a steady stream have come due since the last call."""

    def __init__(self, rate_hz):
        self.rate_hz, self.began, self.count = rate_hz, time.monotonic(), 0

    def due(self):
        before, self.count = self.count, int((time.monotonic() - self.began) * self.rate_hz)
        return range(before, self.count)


class Emulator(Stand):
    """Calls `step` about once a millisecond while plugged in."""

    silent = corrupting = deaf = plugged_in = False

    def __enter__(self):
        self.lock, self._running = threading.RLock(), True
        self.plug_in()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.unplug()

    def _run(self):
        while self._running:
            with self.lock:
                if self.plugged_in:
                    self.step()
            time.sleep(0.0007)

    def plug_in(self):
        with self.lock:
            if not self.plugged_in:
                self.appear()
            self.plugged_in = True
            self.silent = self.corrupting = self.deaf = False

    def unplug(self):
        with self.lock:
            if self.plugged_in:
                self.vanish()
            self.plugged_in = False

    def fall_silent(self):
        self.silent = True

    def corrupt(self):
        self.corrupting = True

    def appear(self):
        pass

    def vanish(self):
        pass

    def step(self):
        pass
