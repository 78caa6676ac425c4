"""A National Instruments card: analog inputs, encoder counters and analog outputs.

Every DAQmx call can block, so each of the three has a thread. An output keeps its last voltage
if the host dies.
"""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from controllerd.hal import (
    Array,
    DeviceError,
    Driver,
    Feed,
    Rig,
    Scaling,
    Worker,
    clock,
    explained,
    library,
    streams_of,
)
from controllerd.hal.claim import Claim
from controllerd.hal.worker import within
from controllerd_drivers.nidaq_wiring import AnalogInputs, Wiring

OPEN_S, CLOSE_S = 20.0, 2.0
POLL_S = 0.0005
BUFFER_S = 2
OUTPUT_RANGE_V = 10.0
RESERVED = -50103


class NiDaq(Driver):
    Settings = Wiring

    def __init__(self, settings: Wiring, rig: Rig) -> None:
        self._wiring, self._ni = settings, library("nidaqmx", "nidaqmx", "nidaq")
        self._readers = library("nidaqmx.stream_readers", "nidaqmx", "nidaq")
        self._writers = library("nidaqmx.stream_writers", "nidaqmx", "nidaq")
        self._grpc = library("grpc", "nidaqmx[grpc]", "nidaq") if settings.grpc else None
        self._analog = AnalogInputs(settings, rig)
        self._counters = Feed("counters", settings.counters, settings.counter_rate_hz)
        self._scaling = Scaling(settings.outputs)
        self._off = self._volts(np.zeros(len(settings.outputs)))
        self.streams = streams_of(*self._analog.feeds, self._counters)
        self.outputs = self._scaling.channels
        self._tasks: list[Any] = []
        self._claims: list[Claim] = []
        self._workers: list[Worker] = []
        self._channel: Any = None
        self._writer: Any = None

    def open(self) -> None:
        if self._grpc:
            self._channel = self._grpc.insecure_channel(
                self._wiring.grpc,
                [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)],
            )
        with self._explained():
            jobs = within(OPEN_S, self._create_tasks)
        self._workers = [Worker(f"NI {self._wiring.device}", *job) for job in jobs]

    def read(self, now: float) -> None:
        with self._explained():
            for worker in self._workers:
                worker.check()

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self._wish = (command, enabled)
        self._commanded.set()

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()
        tasks, self._tasks = self._tasks, []
        writer, self._writer = self._writer, None

        def release() -> None:
            with suppress(Exception):
                if writer:
                    writer.write_one_sample(self._off)
            for task in tasks:
                with suppress(Exception):
                    task.close()

        with suppress(TimeoutError):
            within(CLOSE_S, release)
        if self._channel:
            self._channel.close()
        while self._claims:
            self._claims.pop().close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (self._ni.errors.Error, TimeoutError) as error:
            mend = "check that NI-DAQmx is installed, and that `nilsdev` lists the card"
            if getattr(error, "error_code", None) == RESERVED:
                mend = "end the program that uses the card or, if none does, restart NI's server"
            with explained(f"NI {self._wiring.device}", mend, type(error)):
                raise

    def _create_tasks(self) -> list[tuple[Callable[[], None], float]]:
        """Returns each thread's step, and the pause between steps."""
        jobs: list[tuple[Callable[[], None], float]] = []
        if self._wiring.outputs:
            self._create_outputs()
            jobs.append((self._write_outputs, 0.0))
        if self._wiring.counters:
            self._counter_readers = [
                self._create_counter(c.source, c.pulses_per_turn) for c in self._wiring.counters
            ]
            jobs.append((self._read_counters, 1 / self._wiring.counter_rate_hz))
        if self._analog.terminals:
            self._create_inputs()
            jobs.append((self._read_inputs, POLL_S))
        return jobs

    def _task(self, part: str) -> Any:
        """For this part of the card."""
        task = self._server_task(part) if self._channel else self._ni.Task()
        self._tasks.append(task)
        return task

    def _server_task(self, part: str) -> Any:
        """NI's server keeps a dead client's task, and only one who knows its name can clear it."""
        wiring = self._wiring
        name = re.sub(r"\W", "-", f"controllerd-{wiring.device}-{part}".lower())
        refusal = f"another controllerd uses {wiring.device}/{part}; end that program first"
        self._claims.append(Claim(f"nidaq-{wiring.grpc}-{name}", refusal))
        options = self._ni.GrpcSessionOptions(self._channel, name)
        self._ni.Task(name, grpc_options=options).close()  # attaches to one that was left
        return self._ni.Task(name, grpc_options=options)

    def _create_inputs(self) -> None:
        wiring, constants, task = self._wiring, self._ni.constants, self._task("ai")
        for terminal in self._analog.terminals:
            channel = task.ai_channels.add_ai_voltage_chan(
                f"{wiring.device}/{terminal}",
                terminal_config=constants.TerminalConfiguration[wiring.terminals],
                min_val=-wiring.range_v,
                max_val=wiring.range_v,
            )
            if wiring.usb_transfer_bytes:
                channel.ai_usb_xfer_req_size = wiring.usb_transfer_bytes
        task.timing.cfg_samp_clk_timing(
            wiring.rate_hz, sample_mode=constants.AcquisitionType.CONTINUOUS
        )
        if abs((rate := task.timing.samp_clk_rate) / wiring.rate_hz - 1) > 1e-3:
            raise DeviceError(f"the card can only sample at {rate:g} Hz; set rate_hz to that")
        self._capacity = task.in_stream.input_buf_size = int(BUFFER_S * wiring.rate_hz)
        self._in_stream = task.in_stream
        self._reader = self._readers.AnalogMultiChannelReader(task.in_stream)
        self._reader.verify_array_shape = False  # it costs a call, and ours is cut to size
        for feed in self._analog.feeds:
            feed.restart()
        task.start()

    def _read_inputs(self) -> None:
        if count := min(self._in_stream.avail_samp_per_chan, self._capacity):
            arrived, volts = clock(), np.empty((len(self._analog.terminals), count))
            got = self._reader.read_many_sample(volts, count, timeout=0)
            if got != count:
                raise DeviceError(f"the card gave {got} of {count} samples; check its cable")
            self._analog.push(volts.T, arrived)

    def _create_counter(self, counter: str, pulses_per_turn: int) -> Any:
        task = self._task(counter)
        task.ci_channels.add_ci_ang_encoder_chan(
            f"{self._wiring.device}/{counter}",
            units=self._ni.constants.AngleUnits.RADIANS,
            pulses_per_rev=pulses_per_turn,
        )
        task.start()
        return self._readers.CounterReader(task.in_stream)

    def _read_counters(self) -> None:
        asked = clock()
        self._counters.push_at(
            [[r.read_one_sample_double(1.0) for r in self._counter_readers]], asked
        )

    def _create_outputs(self) -> None:
        task = self._task(min(output.source for output in self._wiring.outputs))
        for output in self._wiring.outputs:
            task.ao_channels.add_ao_voltage_chan(f"{self._wiring.device}/{output.source}")
        task.start()
        writer = self._writers.AnalogMultiChannelWriter(task.out_stream)
        writer.verify_array_shape = False
        writer.write_one_sample(self._off)
        self._wish, self._commanded = (self._off, False), threading.Event()
        self._writer = writer

    def _write_outputs(self) -> None:
        fresh = self._commanded.wait(self._wiring.timeout_ms / 1000)
        self._commanded.clear()
        command, enabled = self._wish
        self._writer.write_one_sample(self._volts(command) if enabled and fresh else self._off)
        if enabled and not fresh:
            raise DeviceError("commands stopped coming, so the outputs were zeroed")

    def _volts(self, command: Array) -> Array:
        return self._scaling.to_raw(command).clip(-OUTPUT_RANGE_V, OUTPUT_RANGE_V)
