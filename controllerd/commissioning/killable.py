"""A driver that runs in a process of its own, so that it can be killed as a daemon would be.

Going silent is no such test: a driver's own thread may keep the device's watchdog fed, or turn the
outputs off, and neither outlives a killed daemon.
"""

import socket
import subprocess
import sys
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from typing import Any

from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.errors import MISHAPS, Failure
from controllerd.hal import DeviceError, Driver
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.loop.assembly import device_sections
from controllerd.loop.devices import make_driver

OPENING_S, READING_S, CLOSING_S = 120.0, 1.0, 5.0


class Killable(Driver):
    """It fills the streams of `local`, which is the same driver in this process, left closed."""

    def __init__(self, local: Driver, profile: Profile, place: str) -> None:
        self.streams, self.outputs = local.streams, local.outputs
        self._orders = (profile, place)
        self._child: subprocess.Popen[bytes] | None = None

    def open(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            # In a session of its own, or Ctrl-C would end it before the links are lowered.
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._link = Connection(ours.detach())
        self._link.send(self._orders)
        self._reply(OPENING_S)

    def read(self, now: float) -> None:
        self._link.send(("read", now))
        for stream, rows in zip(self.streams, self._reply(READING_S), strict=True):
            for row in rows:
                stream.push_stamped(row)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self._link.send(("write", now, command, enabled))

    def between_ticks(self, next_tick: float) -> None:
        self._link.send(("between_ticks", next_tick))

    def kill(self) -> None:
        """With SIGKILL, so that the driver has no last word."""
        if self._child:
            self._child.kill()
            self._child.wait()

    def close(self) -> None:
        if self._child:
            self._link.close()  # on which it closes its driver, as it does if we die
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(CLOSING_S)
            self.kill()
            self._child = None

    def _reply(self, patience_s: float) -> Any:
        if not self._link.poll(patience_s):
            raise DeviceError("its driver has hung; check the device and its cable")
        reply = self._link.recv()
        if isinstance(reply, str):
            raise DeviceError(reply)
        return reply


def _serve(link: Connection) -> None:
    profile, place = link.recv()
    configure_lsl(profile.lsl.scope)
    section = device_sections(profile, place.startswith("simulation."))[place]
    driver = make_driver(section, profile.rig(profile.emg.muscles), place, driven=False)
    with closing(driver):
        driver.open()
        link.send(None)
        sent = [0] * len(driver.streams)
        while True:
            method, *arguments = link.recv()
            getattr(driver, method)(*arguments)
            if method == "read":
                written = [stream.written for stream in driver.streams]
                spans = zip(driver.streams, sent, written, strict=True)
                link.send([stream.rows(start, stop) for stream, start, stop in spans])
                sent = written


if __name__ == "__main__":
    with Connection(int(sys.argv[1])) as parent, suppress(EOFError, ConnectionError):
        try:
            _serve(parent)
        except MISHAPS as error:
            parent.send(str(error) if isinstance(error, Failure) else repr(error))
            while True:  # hanging up would hide why from a parent that is still writing
                parent.recv()
