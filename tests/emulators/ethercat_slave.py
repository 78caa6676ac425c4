"""An EtherCAT slave controller: registers, EEPROM, mailbox, process data and clock."""

import struct
import time

APRD, APWR, FPRD, FPWR, BRD, BWR, LRW, FRMW = 1, 2, 4, 5, 7, 8, 12, 14
SAFE_OP, OP, ERROR = 4, 8, 0x10
MAILBOX_IN, MAILBOX_OUT, OUTPUTS, INPUTS = 0x1000, 0x1080, 0x1100, 0x1400
DRIFT = 150e-6


def category(kind, body):
    return struct.pack("<HH", kind, len(body) // 2) + body


class Slave:
    """With a mailbox, it tells its layout by CoE; without, by its EEPROM."""

    def __init__(self, product, output_bits, input_bits, mailbox, last):
        self.memory = bytearray(0x10000)
        struct.pack_into("<H", self.memory, 0x110, 0x0200 if last else 0x0A00)
        struct.pack_into("<H", self.memory, 0x400, 2498)
        self.memory[0x008], self.memory[0x130] = 0x04, 1
        self.fed, self.sdo_count, self._mappings = time.monotonic(), 0, []

        header = bytearray(0x80)
        struct.pack_into("<II", header, 0x10, 0xABC, product)
        managers = [(OUTPUTS, 0, 0x64, 3), (INPUTS, 0, 0x20, 4)]
        if mailbox:
            struct.pack_into("<5H", header, 0x30, MAILBOX_IN, 128, MAILBOX_OUT, 128, 4)
            managers = [(MAILBOX_IN, 128, 0x26, 1), (MAILBOX_OUT, 128, 0x22, 2), *managers]
        table = b"".join(
            struct.pack("<HHBBBB", at, n, c, 0, 1, kind) for at, n, c, kind in managers
        )
        self.eeprom = bytes(header) + category(10, b"\1\4unit") + category(41, table)
        if not mailbox:
            entries = b"".join(
                struct.pack("<HBBBBH", 0x6000, 1, 0, 0, bits, 0) for bits in input_bits
            )
            self.eeprom += category(50, struct.pack("<HBB4x", 0x1A00, len(input_bits), 1) + entries)
        self.eeprom += b"\xff" * 64

        self.objects = {(0x1C00, n): bytes([n or 4]) for n in range(5)} | {(0x6060, 0): b"\0"}
        self.objects[0x6072, 0] = b"\0\0"
        for assign, pdo, sizes in (0x1C12, 0x1600, output_bits), (0x1C13, 0x1A00, input_bits):
            self.objects |= {
                (assign, 0): b"\1",
                (assign, 1): struct.pack("<H", pdo),
                (pdo, 0): bytes([len(sizes)]),
            }
            self.objects |= {
                (pdo, n): struct.pack("<I", 0x6000_0000 | bits) for n, bits in enumerate(sizes, 1)
            }

    @property
    def state(self):
        return self.memory[0x130]

    @property
    def system_time(self):
        (offset,) = struct.unpack_from("<q", self.memory, 0x920)
        return int(time.monotonic_ns() * (1 + DRIFT)) + offset

    def watch(self, now):
        limit = struct.unpack_from("<H", self.memory, 0x420)[0] * 1e-4
        if self.state == OP and 0 < limit < now - self.fed:
            self.memory[0x130], self.memory[0x134] = SAFE_OP | ERROR, 0x1B

    def datagram(self, command, address, register, data):
        """Edits `data` in place. Returns the new address and its share of the counter."""
        if command == LRW:
            return address, self._process_data(address | register << 16, data)
        by_position = command in (APRD, APWR, BRD, BWR)
        station = struct.unpack_from("<H", self.memory, 0x10)[0]
        mine = command in (BRD, BWR) or address == (0 if by_position else station)
        if mine and command in (APWR, FPWR, BWR):
            self.memory[register : register + len(data)] = data
            self._written(register)
        elif mine:
            if register in (0x910, 0x918):
                clock = (
                    self.system_time
                    if register == 0x910
                    else int(time.monotonic_ns() * (1 + DRIFT))
                )
                struct.pack_into("<q", self.memory, register, clock)
            own = self.memory[register : register + len(data)]
            data[:] = (
                bytes(a | b for a, b in zip(data, own, strict=True)) if command == BRD else own
            )
            if register == MAILBOX_OUT:
                self.memory[0x80D] = 0
        return (address + by_position) & 0xFFFF, int(mine)

    def _written(self, register):
        memory = self.memory
        if register == 0x120 and (memory[0x120] & ERROR or not self.state & ERROR):
            memory[0x130], memory[0x134], self.fed = memory[0x120] & 0x0F, 0, time.monotonic()
        elif register == 0x502:
            word = struct.unpack_from("<H", memory, 0x504)[0]
            memory[0x508:0x50C] = self.eeprom[2 * word : 2 * word + 4].ljust(4, b"\xff")
            memory[0x502:0x504] = b"\0\0"
        elif register == MAILBOX_IN:
            self._answer_sdo()
        elif 0x600 <= register < 0x640:
            records = (struct.unpack_from("<IHxxHxB", memory, at) for at in range(0x600, 0x640, 16))
            self._mappings = [record for record in records if record[1]]

    def _answer_sdo(self):
        self.sdo_count += 1
        command, index, subindex, value = struct.unpack_from("<BHB4s", self.memory, MAILBOX_IN + 8)
        if (index, subindex) not in self.objects:
            command, value = 0x80, struct.pack("<I", 0x06020000)
        elif command == 0x40:
            value = self.objects[index, subindex]
            command = 0x43 | (4 - len(value)) << 2
        else:
            self.objects[index, subindex], command = value[: 4 - (command >> 2 & 3)], 0x60
        reply = (10, 3, 0x2000 if command == 0x80 else 0x3000, command, index, subindex, value)
        struct.pack_into("<H3xBHBHB4s", self.memory, MAILBOX_OUT, *reply)
        self.memory[0x80D] = 0x08

    def _process_data(self, logical, data):
        counter = 0
        for start, size, physical, kind in self._mappings:
            at = start - logical
            if kind == 2 and self.state in (SAFE_OP, OP):
                self.memory[physical : physical + size] = data[at : at + size]
                self.fed, counter = time.monotonic(), counter + 2
            elif kind == 1 and self.state & 0x0F >= SAFE_OP:
                data[at : at + size] = self.memory[physical : physical + size]
                counter += 1
        return counter


def pass_through(slaves, frame):
    at, more = 16, True
    while more:
        command, _, address, register, length = struct.unpack_from("<BBHHH", frame, at)
        more, end = length & 0x8000, at + 10 + (length & 0x7FF)
        data, counter = memoryview(frame)[at + 10 : end], 0
        for slave in slaves:
            address, count = slave.datagram(command, address, register, data)
            counter += count
        struct.pack_into("<H", frame, at + 2, address)
        struct.pack_into("<H", frame, end, counter)
        at = end + 2
