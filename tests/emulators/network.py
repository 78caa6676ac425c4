"""Devices on loopback: a Trigno server, a Net F/T box and an LSL source."""

import contextlib
import random
import secrets
import socket
import struct

import numpy as np
import pylsl

from emulators import Emulator, Pace, example_section


class Trigno(Emulator):
    readings = {"emg.biceps": 1e-4, "emg.triceps": 6e-4}
    BURST = 27

    def __init__(self):
        self.section = example_section("trigno") | {"command_port": 0, "data_port": 0}
        self.replies = {"FRAME INTERVAL?": "0.0135", "MAX SAMPLES EMG?": "27", "QUIT": "BYE"}
        self.replies |= {f"SENSOR {n} PAIRED?": "YES" if n < 9 else "NO" for n in range(1, 17)}
        # Sensor 2 has two channels, which moves the later ones along.
        self.replies |= {f"SENSOR {n} STARTINDEX?": str(n + (n > 2)) for n in range(1, 9)}
        self._rng = random.Random(0)

    def appear(self):
        self.servers, self.clients, self._pace = {}, {}, None
        for key in ("command_port", "data_port"):
            self.servers[key] = socket.create_server(("127.0.0.1", self.section[key]))
            self.servers[key].setblocking(False)
            self.section[key] = self.servers[key].getsockname()[1]

    def vanish(self):
        for link in (*self.servers.values(), *self.clients.values()):
            link.close()

    def step(self):
        for key, server in self.servers.items():
            with contextlib.suppress(BlockingIOError):
                client, _ = server.accept()
                client.setblocking(False)
                if key in self.clients:
                    self.clients[key].close()
                self.clients[key] = client
                if key == "command_port":
                    self._heard, self._held, self._order, self._pace = b"", b"", ">", None
                    client.sendall(b"Delsys Trigno System Digital Protocol Version 3.6.0 \r\n\r\n")
        with contextlib.suppress(OSError, KeyError):
            received = self.clients["command_port"].recv(999)
            *commands, self._heard = (self._heard + received).split(b"\r\n\r\n")
            for command in map(bytes.decode, commands):
                self._obey(command)
        if self._pace:
            self._stream()

    def _obey(self, command):
        if command == "ENDIAN LITTLE":
            self._order = "<"
        if command in ("START", "STOP"):
            self._pace = Pace(2000 / self.BURST) if command == "START" else None
        self.clients["command_port"].sendall(self.replies.get(command, "OK").encode() + b"\r\n\r\n")

    def _stream(self):
        data = self._held
        for _ in self._pace.due():
            rows = 1e-4 * np.outer(1 + 0.01 * (np.arange(self.BURST) % 2), np.arange(1, 17))
            rows[5, 0] *= np.nan if self.corrupting else 1  # TCP itself loses and damages nothing
            data += rows.astype(f"{self._order}f4").tobytes()
        cut = self._rng.randint(0, len(data))
        self._held = data[cut:]
        with contextlib.suppress(OSError, KeyError):
            self.clients["data_port"].sendall(b"" if self.silent else data[:cut])


class NetFT(Emulator):
    readings = {"force.x": 4.0, "force.y": 4.5, "torque.z": -0.5}

    def __init__(self):
        self.section, self.status = example_section("netft") | {"port": 0}, 0

    def appear(self):
        self.link, self.client, self._ignore = socket.socket(type=socket.SOCK_DGRAM), None, 1
        self.link.bind(("127.0.0.1", self.section["port"]))
        self.link.setblocking(False)
        self.section["port"] = self.link.getsockname()[1]

    def vanish(self):
        self.link.close()

    def step(self):
        with contextlib.suppress(OSError):
            request, sender = self.link.recvfrom(99)
            self._ignore -= 1  # the first request goes astray
            if self._ignore < 0:
                self.client = sender if request == b"\x12\x34\0\2\0\0\0\0" else None
                self._pace = Pace(1000)
        for n in self._pace.due() if self.client else ():
            packets = [self._record(n, *self.force_counts())]
            if self.corrupting:
                packets += [
                    self._record(n - 3, 9),
                    self._record(n + 1, 9)[:20],
                    self._record(n + 1, 9) * 2,
                ]
            for packet in [] if self.silent else packets:
                self.link.sendto(packet, self.client)

    def force_counts(self):
        return 2_000_000, -3_000_000

    def _record(self, n, fx, fy=0):
        return struct.pack(
            ">3I6i",
            (n - 100) % 2**32,
            7 * n % 2**32,
            self.status,
            fx,
            fy,
            1,
            2,
            3,
            -100_000,
        )


class LslSource(Emulator):
    readings = {"emg.biceps": 3e-4, "emg.triceps": 1e-4}

    def __init__(self, labels=("emg.triceps", "other", "emg.biceps"), nominal_hz=2000, name=None):
        self.section = example_section("lsl") | {"name": name or secrets.token_hex(6), "wait_s": 2}
        self.labels, self.nominal_hz, self.source_id = labels, nominal_hz, secrets.token_hex(6)
        for wanted in self.section["inputs"]:
            wanted["unit"] = "uV"
        self.lag_s = 0.0

    def appear(self):
        info = pylsl.StreamInfo(
            self.section["name"], "EMG", 3, self.nominal_hz, "float32", self.source_id
        )
        channels = info.desc().append_child("channels")
        for label in self.labels:
            channel = channels.append_child("channel")
            channel.append_child_value("label", label).append_child_value("unit", "microvolts")
        self.outlet, self._pace = pylsl.StreamOutlet(info), Pace(2000)

    def vanish(self):
        del self.outlet

    def step(self):
        rows = [
            [100 + n % 2, 0, np.nan if self.corrupting else 300 + n % 2] for n in self._pace.due()
        ]
        if rows and not self.silent:
            self.outlet.push_chunk(rows, pylsl.local_clock() - self.lag_s)
