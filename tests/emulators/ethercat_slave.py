"""An EtherCAT slave controller: registers, EEPROM, mailbox, process data and clock."""

import mmap
import struct
import time

APRD, APWR, FPRD, FPWR, BRD, BWR, LRD, LWR, LRW, FRMW = 1, 2, 4, 5, 7, 8, 10, 11, 12, 14
SAFE_OP, OP, ERROR = 4, 8, 0x10
MAILBOX_IN, MAILBOX_OUT, OUTPUTS, INPUTS = 0x1000, 0x1080, 0x1100, 0x1400
DRIFT = 150e-6
WATCHED, UNWATCHED = 0x64, 0x24
"""The control byte of the outputs' sync manager."""


def local_time():
    return int(time.monotonic_ns() * (1 + DRIFT))


def category(kind, body):
    return struct.pack("<HH", kind, len(body) // 2) + body


class Slave:
    """With a mailbox, it tells its layout by CoE; without, by its EEPROM.

    SOEM reads the EEPROM once for each product, so slaves that differ need different numbers.
    A real drive's `sync_patience` is 3 cycles, which no test machine can promise.
    """

    def __init__(
        self,
        product,
        output_bits,
        input_bits,
        mailbox,
        *,
        control=WATCHED,
        clock_bits=64,
        takes_lrw=True,
        sync_patience=None,
        emergencies=(),
    ):
        self.memory = mmap.mmap(-1, 0x10000)  # shared, so that a test sees into the bus's process
        self.clock_bits, self.takes_lrw, self.sync_patience = clock_bits, takes_lrw, sync_patience
        self.first_sync0_ns, self.local_time = None, local_time()
        self.outbox = [struct.pack("<H3xBHHB5x", 10, 3, 0x1000, code, 1) for code in emergencies]
        self.is_busy = lambda index: False
        struct.pack_into("<H", self.memory, 0x110, 0x0A00)
        struct.pack_into("<H", self.memory, 0x400, 2498)
        self.memory[0x008], self.memory[0x130] = 0x04 | 0x08 * (clock_bits == 64), 1
        self.fed, self.sdo_count, self._mappings = time.monotonic(), 0, []

        header = bytearray(0x80)
        struct.pack_into("<II", header, 0x10, 0xABC, product)
        managers = [(OUTPUTS, 0, control, 3), (INPUTS, 0, 0x20, 4)]
        if mailbox:
            struct.pack_into("<5H", header, 0x30, MAILBOX_IN, 128, MAILBOX_OUT, 128, 4)
            managers = [(MAILBOX_IN, 128, 0x26, 1), (MAILBOX_OUT, 128, 0x22, 2), *managers]
        table = b"".join(
            struct.pack("<HHBBBB", at, n, c, 0, 1, kind) for at, n, c, kind in managers
        )
        self.eeprom = bytes(header) + category(10, b"\1\4unit") + category(41, table)
        self.eeprom += category(30, bytes([*bytes(11), 0 if takes_lrw else 2, *bytes(20)]))
        for kind, pdo, manager, sizes in (50, 0x1A00, 1, input_bits), (51, 0x1600, 0, output_bits):
            if sizes and not mailbox:
                entries = b"".join(struct.pack("<HB2xB2x", 0x6000, 1, bits) for bits in sizes)
                self.eeprom += category(
                    kind, struct.pack("<HBB4x", pdo, len(sizes), manager) + entries
                )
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
        return self.local_time + offset

    @property
    def cycle_ns(self):
        """Of SYNC0, if that is on."""
        return struct.unpack_from("<I", self.memory, 0x9A0)[0] * (self.memory[0x981] == 3)

    @property
    def since_sync0_ns(self):
        return (self.system_time - self.first_sync0_ns) % self.cycle_ns if self.cycle_ns else 0

    def watch(self, now):
        limit = struct.unpack_from("<H", self.memory, 0x420)[0] * 1e-4
        triggered = any(self.memory[at] == WATCHED for at in range(0x804, 0x820, 8))
        if self.state == OP and triggered and 0 < limit < now - self.fed:
            self._drop_out(0x1B)
        limit = (self.sync_patience or 0) * self.cycle_ns / 1e9
        if self.state in (SAFE_OP, OP) and 0 < limit < now - self.fed:
            self._drop_out(0x1A)
        self._post()

    def _drop_out(self, code):
        self.memory[0x130], self.memory[0x134] = SAFE_OP | ERROR, code

    def _post(self):
        """The mailbox holds one message, and the next waits until that is read."""
        can_post = self.outbox and not self.memory[0x80D] and self.state & 0x0F > 1
        if can_post and not self.is_busy(struct.unpack_from("<H", self.outbox[0], 9)[0]):
            self.memory[MAILBOX_OUT : MAILBOX_OUT + 16] = self.outbox.pop(0)
            self.memory[0x80D] = 0x08

    def datagram(self, command, address, register, data):
        """Edits `data` in place. Returns the new address and its share of the counter."""
        if command in (LRD, LWR, LRW):
            return address, self._process_data(command, address | register << 16, data)
        by_position = command in (APRD, APWR, BRD, BWR)
        station = struct.unpack_from("<H", self.memory, 0x10)[0]
        mine = command in (BRD, BWR) or address == (0 if by_position else station)
        if mine and command in (APWR, FPWR, BWR):
            self.memory[register : register + len(data)] = data
            self._written(register)
        elif mine:
            if register == 0x910:
                struct.pack_into("<Q", self.memory, register, self.system_time % 2**self.clock_bits)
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
        elif register == 0x900:  # latches the time at which the frame came
            struct.pack_into("<Q", memory, 0x918, self.local_time % 2**self.clock_bits)
        elif register == 0x981 and memory[0x981]:
            (start,), now = struct.unpack_from("<Q", memory, 0x990), self.system_time
            self.first_sync0_ns = now + (start - now) % 2**self.clock_bits
        elif 0x600 <= register < 0x640:
            records = (struct.unpack_from("<IHBBHxB", memory, at) for at in range(0x600, 0x640, 16))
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
        self.outbox.append(struct.pack("<H3xBHBHB4s", *reply))
        self._post()

    def _process_data(self, command, logical, data):
        counter = 0
        for start, size, first_bit, last_bit, physical, kind in self._mappings:
            at = start - logical
            if not 0 <= at < len(data) or (command == LRW and not self.takes_lrw):
                continue
            width = 8 * (size - 1) + last_bit + 1 - first_bit
            mask, own = 2**width - 1, slice(physical, physical + (width + 7) // 8)
            wire = int.from_bytes(data[at : at + size], "little")
            if kind == 2 and command != LRD and self.state in (SAFE_OP, OP):
                self.memory[own] = (wire >> first_bit & mask).to_bytes((width + 7) // 8, "little")
                self.fed, counter = time.monotonic(), counter + (2 if command == LRW else 1)
            elif kind == 1 and command != LWR and self.state & 0x0F >= SAFE_OP:
                value = int.from_bytes(self.memory[own], "little") & mask
                wire = wire & ~(mask << first_bit) | value << first_bit
                data[at : at + size] = wire.to_bytes(size, "little")
                counter += 1
        return counter


def pass_through(slaves, frame):
    now = local_time()
    for slave in slaves:
        slave.local_time = now  # a frame passes them all in an instant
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
