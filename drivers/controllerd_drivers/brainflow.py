"""EMG from any board that BrainFlow reads. One lock covers all its boards, so a thread reads."""

import os
import sys
import threading
import time
from contextlib import closing, suppress
from typing import Any

from pydantic import Field

from controllerd import hal
from controllerd.hal import BadInput, DeviceError, Driver, Feed, Rig, Scaled, Worker, clock
from controllerd_drivers import brainflow_library as brainflow
from controllerd_drivers.brainflow_counter import CountedFeed
from controllerd_drivers.ports import SerialPort, SerialSettings

POLL_S = 0.002
UNPROMPTED_POLL_S = 0.02
"""For while there are no ticks."""
BUFFER_S = 10
FIRST_SAMPLE_S = 3.0
NOT_MICROVOLTS = {16, 19, 24, 30, 31, 34, 36, 51}
"""gForce gives counts, and ANT Neuro the maker's own values."""
PARAMETERS = ("serial_port", "mac_address", "ip_address", "ip_port", "serial_number", "other_info")
MENDS = {
    2: "check `serial_port` and your right to it, and close other programs that use it",
    7: "switch the board on, and bring it near its dongle",
    13: "see which settings BrainFlow needs for this board",
    14: "see on which systems BrainFlow supports this board",
    16: "list the board only once in the profile",
}
"""By BrainFlow's exit code."""


class Electrode(Scaled):
    source: int = Field(ge=1, description="Its number among the board's EMG channels")
    unit: str = "uV"


class BrainFlow(Driver):
    class Settings(hal.Settings):
        board: str | int
        inputs: list[Electrode] = Field(min_length=1)
        serial_port: str | None = None
        mac_address: str | None = None
        ip_address: str | None = None
        ip_port: int | None = Field(None, ge=1, le=65535)
        serial_number: str | None = None
        other_info: str | None = None
        file: str | None = Field(None, description="For the playback board")
        master_board: str | int | None = Field(None, description="The board that made the file")
        commands: list[str] = Field([], description="For `config_board`, at each connection")
        rate_hz: float | None = Field(None, gt=0, description="If not the board's usual one")
        max_dropout_ms: float = Field(20.0, ge=0, le=100)
        delay_ms: float = Field(0.0, ge=0)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings, self._library = settings, brainflow.load()
        board = self._master = brainflow.board_id(settings.board, "board")
        parameters = settings.model_dump(include=set(PARAMETERS), exclude_none=True)
        self._is_playback = board == brainflow.PLAYBACK
        if self._is_playback:
            if settings.file is None or settings.master_board is None:
                raise BadInput("the playback board needs `file` and `master_board`; give both")
            self._master = brainflow.board_id(settings.master_board, "master_board")
            if self._master == brainflow.PLAYBACK:
                raise BadInput(
                    "master_board is the playback board; name the one that made the file"
                )
            parameters |= {"file": settings.file, "master_board": self._master}
        description = self._library.BoardShim.get_board_descr(self._master)
        self._rows = self._emg_rows(description)
        self._counter_row = description["package_num_channel"]
        self._usual_hz = description["sampling_rate"]
        self._rate_hz = settings.rate_hz or self._usual_hz
        self._feed = Feed("emg", settings.inputs, self._rate_hz, settings.delay_ms)
        self.streams = [self._feed.stream]
        self._session = brainflow.make_session(board, parameters)
        self._is_prepared = False
        self._worker: Worker | None = None
        self._tick_is_over = threading.Event()

    def open(self) -> None:
        self._counted = CountedFeed(self._feed, self._master, self._settings.max_dropout_ms / 1000)
        self._error: Exception | None = None
        _lower_latency(self._settings.serial_port)
        try:
            self._start()
        except self._library.BrainFlowError as error:
            raise self._explained(error) from None
        self._worker = Worker("BrainFlow", self._poll)
        self._next_poll: float | None = None

    def read(self, now: float) -> None:
        # Not `Worker.check`: the thread waits for seconds while another board connects.
        # Silence needs no error either, as the samples' age shows it.
        if self._error:
            raise self._error

    def between_ticks(self, next_tick: float) -> None:
        """The thread polls now, so that it is done with the interpreter before the next tick."""
        if self._next_poll is None and self._worker:
            _keep_up_with_the_loop(self._worker)
        if self._next_poll is None or next_tick >= self._next_poll:
            self._next_poll = next_tick + 0.9 * POLL_S  # which rounding cannot push a tick on
            self._tick_is_over.set()

    def close(self) -> None:
        if self._worker:
            self._worker.stop()
            self._worker = None
        if self._is_prepared:
            self._is_prepared = False
            with suppress(self._library.BrainFlowError):
                self._session.release_session()  # which stops the stream too

    def _emg_rows(self, description: dict[str, Any]) -> list[int]:
        rows, name = description.get("emg_channels", []), description.get("name", "this board")
        for electrode in self._settings.inputs:
            if electrode.source > len(rows):
                raise BadInput(
                    f"{electrode.channel} has source {electrode.source}, but {name} has "
                    f"{len(rows)} EMG channels; mend `source` or `board`"
                )
            if self._master in NOT_MICROVOLTS and "unit" not in electrode.model_fields_set:
                raise BadInput(
                    f"{name} does not give microvolts; state `unit` and `scale` for "
                    f"{electrode.channel}"
                )
        return [rows[electrode.source - 1] for electrode in self._settings.inputs]

    def _start(self) -> None:
        session, commands = self._session, self._settings.commands
        session.prepare_session()
        self._is_prepared = True
        for command in commands:
            session.config_board(command)
        # For most boards BrainFlow reports the usual rate, whatever a command or a file has.
        found_hz = int(session.get_board_sampling_rate())
        is_sure = found_hz != self._usual_hz or not (commands or self._is_playback)
        if is_sure and found_hz != self._rate_hz:
            raise DeviceError(
                f"the board samples at {found_hz} Hz, not {self._rate_hz:g}; mend `rate_hz`"
            )
        session.start_stream(round(BUFFER_S * self._rate_hz))
        deadline = clock() + FIRST_SAMPLE_S
        while not session.get_board_data_count():
            if clock() > deadline:
                mend = "check `master_board`" if self._is_playback else MENDS[7]
                raise DeviceError(f"the board connects, but sends no samples; {mend}")
            time.sleep(POLL_S)

    def _poll(self) -> None:
        self._tick_is_over.wait(UNPROMPTED_POLL_S)
        self._tick_is_over.clear()
        try:
            if self._session.get_board_data_count():
                data = self._session.get_board_data()
                self._counted.push(data[self._rows].T, data[self._counter_row], clock())
        except self._library.BrainFlowError as error:
            self._error = self._explained(error)
        except Exception as error:
            self._error = error

    def _explained(self, error: Any) -> DeviceError:
        """The exit code is all that BrainFlow tells."""
        mend = MENDS.get(error.exit_code, "check the board's power and link")
        if self._is_playback:
            mend = f"see that {self._settings.file!r} exists and holds samples"
        return DeviceError(f"BrainFlow cannot read the board ({error}); {mend}")


def _keep_up_with_the_loop(thread: threading.Thread) -> None:
    """Beside a real-time loop, no ordinary program may oust a thread that holds the interpreter."""
    if sys.platform == "linux" and thread.native_id:
        just_below = os.sched_getparam(0).sched_priority - 1
        if just_below > 0:
            with suppress(OSError):
                os.sched_setscheduler(thread.native_id, os.SCHED_FIFO, os.sched_param(just_below))


def _lower_latency(port: str | None) -> None:
    """An FTDI dongle holds bytes back for 16 ms, and on Linux BrainFlow leaves it so."""
    if port and sys.platform == "linux":
        with (
            suppress(DeviceError),  # BrainFlow will say if the port is absent
            closing(SerialPort(SerialSettings(port=port, baud=115_200))) as serial,
        ):
            serial.open()  # this lowers it, and that lasts until the dongle is unplugged
