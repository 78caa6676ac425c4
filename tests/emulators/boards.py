"""The three custom boards: our own C file, compiled, with constant sensors around it."""

import ctypes
import math
import subprocess
import time
from pathlib import Path

import numpy as np

from emulators import Pace, example_section
from emulators.wires import Pty, Usb, flip_a_bit

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]


class Firmware:
    damage = staticmethod(flip_a_bit)

    def __init__(self, folder, counts, output_units):
        library = folder / "firmware.so"
        source = Path(__file__).with_name("firmware.c")
        subprocess.run(
            ["cc", *STRICT, "-O2", "-shared", "-fPIC", source, "-o", library], check=True
        )
        self.c, self.counts, self.output_units = ctypes.PyDLL(library), counts, output_units
        self.link = self.c.the_link
        self._sent = ctypes.c_int.in_dll(self.c, "sent_count")

    def power_up(self):
        self.c.board_link_init(
            self.link, len(self.counts), len(self.output_units), ctypes.c_float(1000)
        )
        self._pace = Pace(1000)

    def receive(self, data, now_ms):
        self.c.receive(data, len(data), ctypes.c_uint32(now_ms & 0xFFFFFFFF))

    def send(self, rows):
        self.c.board_link_send(self.link, np.asarray(rows, np.int16).tobytes(), len(rows))

    def sent(self):
        count, self._sent.value = self._sent.value, 0
        return ctypes.string_at(self.c.sent, count)

    def exchange(self, data):
        self.receive(data, int(1000 * time.monotonic()))
        self.send([[count + n % 3 for count in self.counts] for n in self._pace.due()])
        return self.sent()

    @property
    def powered(self):
        return bool(ctypes.c_int.in_dll(self.c, "powered"))

    def applied(self):
        driven = (ctypes.c_int16 * 8).in_dll(self.c, "driven")
        return [count * unit for count, unit in zip(driven, self.output_units, strict=False)]


def sma_board(folder):
    readings = {
        "encoder.elbow": math.radians(87.9 - 10),
        "encoder.forearm": math.radians(43.95),
        "temperature.flexion": 70,
        "temperature.extension": 25,
        "pressure.wrist": 12e3,
        "emg.biceps": -93.8e-6 * 5,
    }
    duties = {"flexion": 0.6, "extension": 0.1, "pronation": 0.0192, "supination": 1.0}
    firmware = Firmware(folder, [1000, -500, 7000, 2500, 1200, -4690], [1e-4] * 4)
    commands = {f"command.{name}": duty for name, duty in duties.items()}
    return Pty(folder / "tty", firmware, example_section("sma-board"), readings, commands)


def mr_board(folder):
    readings = {"encoder.elbow": math.pi / 2, "torque.elbow": 2.8}
    firmware = Firmware(folder, [9000, 3000], [-1e-3])
    return Pty(
        folder / "tty", firmware, example_section("mr-board"), readings, {"command.elbow": -7.5}
    )


def usb_emg_board(folder):
    readings = {"emg.biceps": 3e-4, "emg.triceps": -2e-4}
    return Usb(Firmware(folder, [3000, -2000], []), example_section("usb-emg"), readings)
