"""The .NET classes beneath Cometa's Python wrapper. The wrapper itself runs unchanged on top."""

import importlib.util
import re
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np

from emulators import Emulator, Pace, example_section


class Names(type):
    """A .NET enumeration or plain class: any member is its own name."""

    def __getattr__(cls, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return name


class Event(list):
    def __iadd__(self, handler):
        self.append(handler)
        return self


class CometaBase(Emulator):
    readings = {"emg.biceps": 1e-4, "emg.triceps": 3e-4}

    def __init__(self, monkeypatch):
        self.section, self.capturing = example_section("cometa"), None
        (folder,) = importlib.util.find_spec("pyemg_cometa").submodule_search_locations
        source = "".join(path.read_text(encoding="utf-8") for path in Path(folder).glob("*.py"))
        wanted = re.findall(r"^class \w+\((\w+)\)|= (\w+)\.\w+ # type", source, re.M)
        sdk = ModuleType("Waveplus")
        vars(sdk).update({name: Names(name, (), {}) for name in map("".join, wanted)})
        sdk.DaqSystem, sdk.AddReference = self._daq_system(), lambda path: None
        sdk.CaptureConfiguration = type(
            "CaptureConfiguration", (), {"set_SamplingRate": lambda *_: None}
        )
        for name in ("clr", "CyUSB", "Waveplus", "Waveplus.DaqSys", "Waveplus.DaqSysInterface"):
            monkeypatch.setitem(sys.modules, name, sdk)
        for name in (
            "Waveplus.DaqSys.Definitions",
            "Waveplus.DaqSys.Exceptions",
            "WaveplusLab.Shared.Definitions",
        ):
            monkeypatch.setitem(sys.modules, name, sdk)
        for name in [name for name in sys.modules if name.startswith("pyemg_cometa.")]:
            del sys.modules[name]

    def _daq_system(base):
        class DaqSystem:
            def __init__(self):
                self.DataAvailable, self.enabled = Event(), set()

            def get_State(self):
                if not base.plugged_in:
                    return "NotConnected"
                return "Capturing" if base.capturing is self else "Idle"

            def ConfigureCapture(self, configuration):
                pass

            def EnableSensor(self, number):
                self.enabled.add(number)

            def StartCapturing(self, period):
                assert period == "ms_10"
                base.pace, base.capturing = Pace(100), self

            def StopCapturing(self):
                if not base.deaf:
                    base.capturing = None

            Dispose = StopCapturing

        return DaqSystem

    def deafen(self):
        self.deaf = True

    def step(self):
        system = self.capturing
        for _ in self.pace.due() if system and not self.silent else ():
            samples = np.zeros((16, 24), np.float32)  # longer than the scans that it holds
            for number in system.enabled:
                repeats = self.corrupting and number == 1
                samples[number - 1, :20] = 100 * number + (0 if repeats else np.arange(20) % 2)
            for handler in system.DataAvailable:
                handler(system, SimpleNamespace(Samples=samples, ScanNumber=20))
