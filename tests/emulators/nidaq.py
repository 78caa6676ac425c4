"""An NI card behind the gRPC interface that the real nidaqmx client speaks."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx._stubs import nidaqmx_pb2_grpc as service

from emulators import Emulator, Pace, example_section

OVERRUN, RESERVED = -200279, -50103
INITIALIZE_NEW, ATTACH_TO_EXISTING = 1, 2
# Volts to pounds and inch-pounds. `Axis` is a decoy: only `UserAxis` is ready to use.
CAL_FILE = """<?xml version="1.0" encoding="utf-8"?>
<FTSensor Serial="FT00000" NumGages="6">
  <Calibration ForceUnits="lbf" TorqueUnits="lbf-in">
    <Axis Name="Fx" values="9 9 9 9 9 9" scale="3"/>
    <UserAxis Name="Fx" values=" 2 0 0 0 0 1 "/>
    <UserAxis Name="Fy" values="0 -3 0 0 0 0"/>
    <UserAxis Name="Fz" values="0 0 1 0 0 0"/>
    <UserAxis Name="Tx" values="0 0 0 1 0 0"/>
    <UserAxis Name="Ty" values="0 0 0 0 1 0"/>
    <UserAxis Name="Tz" values="0 0 0 0 0 10"/>
  </Calibration>
</FTSensor>
"""


class Refusal(Exception):
    def __init__(self, text, code=None, status=grpc.StatusCode.UNKNOWN):
        self.text, self.code, self.status = text, code, status


class Card(Emulator):
    """`volts(terminals, sample_numbers)` gives its inputs, a row a terminal.

    As in NI's server, a task outlives its client. It holds its part of the card until cleared.
    """

    def __init__(self, volts):
        self.volts, self.port, self.tasks, self.outputs = volts, 0, {}, {}
        self.on_write = lambda: None

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    def appear(self):
        self.server, servicer = grpc.server(ThreadPoolExecutor(4)), service.NiDAQmxServicer()
        for name in dir(self):
            if name[0].isupper():
                setattr(servicer, name, self._rpc(name))
        service.add_NiDAQmxServicer_to_server(servicer, self.server)
        self.port = self.server.add_insecure_port(self.address)
        self.server.start()

    def vanish(self):
        self.server.stop(0).wait()
        self.tasks, self.outputs = {}, dict.fromkeys(self.outputs, 0.0)

    def deafen(self):
        self.deaf = True

    def powered(self, output):
        return True

    def _rpc(self, name):
        def handle(request, context):
            while self.silent and context.is_active():
                time.sleep(0.005)
            try:
                return getattr(messages, f"{name}Response")(**self._answer(name, request) or {})
            except Refusal as refusal:
                text, code, status = refusal.text, refusal.code, refusal.status
            if code:
                context.set_trailing_metadata([("ni-error", str(code))])
            context.abort(status, text)

        return handle

    def _answer(self, name, request):
        if self.deaf:
            raise Refusal("Socket closed", status=grpc.StatusCode.UNAVAILABLE)
        task = self.tasks.get(request.task.name) if hasattr(request, "task") else None
        if hasattr(request, "task") and task is None:
            raise Refusal("Task specified is invalid or does not exist.", -200088)
        return getattr(self, name)(task, request)

    def _accept(self, task, request):
        pass

    SetBufferAttributeUInt32 = SetChanAttributeUInt32 = StopTask = _accept

    def GetSystemInfoAttributeUInt32(self, task, request):
        return {"value": 24}

    def CreateTask(self, task, request):
        name = request.session_name
        exists, behaviour = name in self.tasks, request.initialization_behavior
        if exists and behaviour == INITIALIZE_NEW:
            text = f"Cannot initialize '{name}' when a session already exists."
            raise Refusal(text, status=grpc.StatusCode.ALREADY_EXISTS)
        if not exists and behaviour == ATTACH_TO_EXISTING:
            text = f"Cannot attach to '{name}' because a session has not been initialized."
            raise Refusal(text, status=grpc.StatusCode.FAILED_PRECONDITION)
        if not exists:
            self.tasks[name] = SimpleNamespace(
                name=name, terminals=[], rate=None, taken=0, holds=set()
            )
        return {"task": {"name": name}, "new_session_initialized": not exists}

    def ClearTask(self, task, request):
        self.tasks.pop(request.task.name, None)

    def GetTaskAttributeString(self, task, request):
        return {"value": task.name}

    def CreateAIVoltageChan(self, task, request):
        device, terminal = request.physical_channel.split("/")
        assert device == "Dev1"
        task.terminals.append(terminal)

    CreateAOVoltageChan = CreateAIVoltageChan

    def CreateCIAngEncoderChan(self, task, request):
        assert request.units_raw == 10273  # radians
        task.radians_a_count = 2 * np.pi / (4 * request.pulses_per_rev)
        task.terminals.append(request.counter.split("/")[1])

    def CfgSampClkTiming(self, task, request):
        assert request.sample_mode_raw == 10123  # continuous
        task.rate = min(request.rate, 5000)

    def GetTimingAttributeDouble(self, task, request):
        return {"value": task.rate}

    def StartTask(self, task, request):
        # The analog inputs share one converter.
        wanted = {"ai" if name.startswith("ai") else name for name in task.terminals}
        if any(wanted & other.holds for other in list(self.tasks.values()) if other is not task):
            raise Refusal("The specified resource is reserved.", RESERVED)
        task.holds = wanted
        task.pace = Pace(task.rate or 1)

    def GetReadAttributeUInt32(self, task, request):
        assert request.attribute_raw == 0x1223
        return {"value": task.pace.due().stop - task.taken}

    def ReadAnalogF64(self, task, request):
        if self.corrupting:
            raise Refusal("The application is not able to keep up", OVERRUN)
        numbers = task.taken + np.arange(request.num_samps_per_chan)
        task.taken += len(numbers)
        return {
            "read_array": self.volts(task.terminals, numbers).ravel(),
            "samps_per_chan_read": len(numbers),
        }

    def ReadCounterScalarF64(self, task, request):
        return {"value": {"ctr0": 4000, "ctr1": -2000}[task.terminals[0]] * task.radians_a_count}

    def WriteAnalogF64(self, task, request):
        self.outputs = self.outputs | dict(zip(task.terminals, request.write_array, strict=True))
        self.on_write()
        return {"samps_per_chan_written": 1}


class Manipulandum(Card):
    VOLTS = {"ai0": 0.2, "ai1": -0.4, "ai2": 1.0, "ai16": 1.1, "ai17": 0.3, "ai21": 0.4}
    readings = {
        "emg.biceps": 2e-4,
        "emg.triceps": -4e-4,
        "force.x": (2 * 1.0 + 0.5) * 4.44822,
        "force.y": -3 * 0.5 * 4.44822,
        "tension.cable": 48,
        "encoder.first": 0.2 * np.pi + 0.5,
        "encoder.second": -0.1 * np.pi + 2,
    }
    commands = {"command.first": 10.0, "command.second": 6.0}

    def __init__(self, folder):
        super().__init__(self._steady)
        self.cal_file = folder / "sensor.cal"
        self.cal_file.write_text(CAL_FILE)

    def _steady(self, terminals, numbers):
        return np.outer([self.VOLTS.get(name, 0) for name in terminals], 1 + 0.002 * (numbers % 2))

    @property
    def section(self):
        section = example_section("manipulandum-nidaq") | {"grpc": self.address, "timeout_ms": 500}
        section["ati"]["cal_file"] = str(self.cal_file)
        return section

    def applied(self):
        first, second = (self.outputs.get(terminal, 0.0) for terminal in ("ao0", "ao1"))
        return {"command.first": 4 * first, "command.second": -4 * second}
