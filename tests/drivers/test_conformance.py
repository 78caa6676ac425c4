"""Every driver, through its real library, against the public suite."""

import pytest
import usb.backend.libusb1

from controllerd import conformance
from emulators import boards, network
from emulators.canopen_drive import CanOpenBus
from emulators.cometa import CometaBase
from emulators.cubemars import CubeMarsBus
from emulators.cyton import cyton
from emulators.epos import epos
from emulators.ethercat import Bus
from emulators.nidaq import Manipulandum
from emulators.paddle import paddle

SENSORS = {
    "usb-emg": boards.usb_emg_board,
    "trigno": lambda folder: network.Trigno(),
    "netft": lambda folder: network.NetFT(),
    "lsl": lambda folder: network.LslSource(),
    "cometa": None,
    "brainflow": cyton,
}
ACTUATORS = {
    "sma-board": boards.sma_board,
    "mr-board": boards.mr_board,
    "epos2-rs232": lambda folder: epos(folder, "epos2-rs232"),
    "epos2-usb": lambda folder: epos(folder, "epos2-usb"),
    "epos4": lambda folder: epos(folder, "epos4"),
    "paddle": paddle,
    "nidaq": Manipulandum,
    "ethercat": lambda folder: Bus(),
    "canopen": lambda folder: CanOpenBus(),
    "cubemars": lambda folder: CubeMarsBus(),
}


@pytest.fixture
def stand(request, tmp_path, monkeypatch):
    if request.param == "ethercat":
        request.getfixturevalue("network")
    monkeypatch.setattr(pytest, "skip", pytest.fail)  # no built-in driver is excused from a kind
    make = (SENSORS | ACTUATORS)[request.param]
    with make(tmp_path) if make else CometaBase(monkeypatch) as emulator:
        monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: emulator)
        if emulator.section["driver"] == "board":
            emulator.section["timeout_ms"] = 500  # the test machine may be busy
        yield emulator


@pytest.mark.parametrize("stand", SENSORS, indirect=True)
class TestSensors(conformance.SensorConformance):
    pass


@pytest.mark.parametrize("stand", ACTUATORS, indirect=True)
class TestActuators(conformance.ActuatorConformance):
    pass
