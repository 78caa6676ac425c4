"""A CiA 402 drive on CANopen, with an EPOS4's habits. The canopen package serves its SDOs."""

import math

import canopen
from canopen import objectdictionary as od
from canopen.sdo import SdoAbortedError

from emulators import example_section
from emulators.can_link import CanStand
from emulators.drive import DISABLED, ENABLED, FAULT, Drive

U8, U16, U32 = od.UNSIGNED8, od.UNSIGNED16, od.UNSIGNED32
I8, I16, I32 = od.INTEGER8, od.INTEGER16, od.INTEGER32
UNUSED, NO_RTR = 1 << 31, 1 << 30
WRONG_STATE, OUT_OF_RANGE, UNMAPPABLE = 0x08000022, 0x06090030, 0x06040041
OBJECTS = {
    **{(0x6040, 0): U16, (0x6041, 0): U16, (0x603F, 0): U16, (0x6007, 0): I16},
    **{(0x6060, 0): I8, (0x6061, 0): I8, (0x6071, 0): I16, (0x60FF, 0): I32},
    **{(0x6064, 0): I32, (0x606C, 0): I32, (0x6077, 0): I16, (0x30D1, 2): I32},
    **{(0x3001, 2): U32, (0x3160, 1): I16, (0x3160, 2): I16},
}


def communication_defaults(node):
    """Each object's type and value. Of the transmit PDOs, only the first is in use."""
    objects = {(0x1016, 1): (U32, 0)}
    for n in range(4):
        objects[0x1400 + n, 1] = U32, 0x200 + 0x100 * n + node
        objects[0x1800 + n, 1] = U32, 0x180 + 0x100 * n + node | NO_RTR | UNUSED * (n > 0)
        objects[0x1400 + n, 2] = objects[0x1800 + n, 2] = U8, 255
        objects[0x1800 + n, 3] = U16, 10
        for mapping, word in (0x1600 + n, 0x60400010), (0x1A00 + n, 0x60410010):
            objects[mapping, 0] = U8, 1
            objects |= {(mapping, place): (U32, word * (place == 1)) for place in range(1, 9)}
    return objects


class Node:
    def __init__(self, id, nm_a_count=0.025):
        self.id, self.nm_a_count = id, nm_a_count
        self.sensed, self.ignored, self.lasting_error = {}, set(), 0
        """What its sensors read; objects whose writes it confirms and drops; a fault's code."""
        types = OBJECTS | {key: kind for key, (kind, _) in communication_defaults(id).items()}
        self.dictionary, self._variables = od.ObjectDictionary(), {}
        for (index, subindex), kind in types.items():
            if index not in self.dictionary:
                self.dictionary.add_object(od.ODRecord(f"{index:X}", index))
            variable = self._variables[index, subindex] = od.ODVariable("", index, subindex)
            variable.data_type = kind
            self.dictionary[index].add_member(variable)
        self._server = canopen.LocalNode(id, self.dictionary)
        self._server.sdo.network = self
        self._server.add_read_callback(lambda index, subindex, od: self.get(index, subindex))
        self._server.add_write_callback(self._on_sdo)
        self.power_up()

    def power_up(self):
        self.drive, self.values = Drive(), dict.fromkeys(OBJECTS, 0) | {(0x6007, 0): 3}
        self._reset_communication()

    @property
    def is_on(self):
        return self.drive.status == ENABLED

    @property
    def torque_nm(self):
        in_mode = self.values[0x6061, 0] == 10
        return self.values[0x6071, 0] * self.nm_a_count * (self.is_on and in_mode)

    def get(self, index, subindex=0):
        if index == 0x6041:
            return self.drive.status
        return self.sensed.get((index, subindex), self.values[index, subindex])

    def send_message(self, identifier, data):
        self.send(identifier, bytes(data))

    def fail(self, code):
        self.drive.status, self.values[0x603F, 0] = FAULT, code
        self.send(0x80 + self.id, code.to_bytes(2, "little") + b"\x01" + bytes(5))

    def watch(self, now):
        timeout_s = (self.values[0x1016, 1] & 0xFFFF) / 1000
        if timeout_s and now - self._beat_at > timeout_s and self.values[0x6007, 0]:
            self._beat_at, self.operational, self._needs_reset = math.inf, False, True
            self.fail(0x8130)

    def receive(self, identifier, data, now):
        if identifier == 0x080 and self.operational:
            self._sync(now)
        elif identifier == 0x600 + self.id:
            self._server.sdo.on_request(identifier, data, now)
        elif identifier == 0 and data[1] in (0, self.id):
            self.operational = data[0] == 0x01
            if data[0] == 0x82:
                self._reset_communication()
                self.send(0x700 + self.id, b"\0")
            self._in, self._out = self._pdos(0x1400), self._pdos(0x1800)
        elif identifier == 0x700 + (self.values[0x1016, 1] >> 16):
            self._beat_at = now
        elif self.operational and identifier in self._in:
            self._waiting[identifier] = data

    def _reset_communication(self):
        self.values |= {key: value for key, (_, value) in communication_defaults(self.id).items()}
        self.operational, self._needs_reset, self._beat_at = False, False, math.inf
        self._waiting, self._sent_at = {}, {}

    def _pdos(self, first):
        """Those that go by SYNC: by identifier, the inhibit time and the mapped objects."""
        found, values = {}, self.values
        for pdo in range(first, first + 4):
            words = [values[pdo + 0x200, n + 1] for n in range(values[pdo + 0x200, 0])]
            if not values[pdo, 1] & UNUSED and values[pdo, 2] == 1:
                mapped = [self._variables[word >> 16, word >> 8 & 255] for word in words]
                found[values[pdo, 1] & 0x7FF] = values.get((pdo, 3), 0) / 1e4, mapped
        return found

    def _sync(self, now):
        for identifier, data in self._waiting.items():
            for variable in self._in[identifier][1]:
                size = len(variable) // 8
                self._set(variable.index, variable.subindex, variable.decode_raw(data[:size]))
                data = data[size:]
        self._waiting = {}
        for identifier, (inhibit_s, mapped) in self._out.items():
            if not 0 <= now - self._sent_at.get(identifier, -math.inf) < inhibit_s:
                self._sent_at[identifier] = now
                parts = (v.encode_raw(self.get(v.index, v.subindex)) for v in mapped)
                self.send(identifier, b"".join(parts))

    def _on_sdo(self, index, subindex, od, data):
        value = od.decode_raw(data)
        if 0x1400 <= index < 0x1C00:
            self._check_mapping(index, subindex, value)
        if index == 0x6007 and value not in (0, 2, 3):
            raise SdoAbortedError(OUT_OF_RANGE)
        if index not in self.ignored:
            self._set(index, subindex, value)

    def _check_mapping(self, index, subindex, value):
        is_mapping, cob_id = index & 0x200, self.values[index & ~0x200, 1]
        only_switches = not is_mapping and subindex == 1 and (value ^ cob_id) & ~UNUSED == 0
        if self.operational or not (cob_id & UNUSED or only_switches):
            raise SdoAbortedError(WRONG_STATE)
        if is_mapping and subindex:
            variable = self._variables.get((value >> 16, value >> 8 & 255))
            if self.values[index, 0]:
                raise SdoAbortedError(WRONG_STATE)
            if variable is None or len(variable) != value & 255:
                raise SdoAbortedError(UNMAPPABLE)
        if 0x1800 <= index < 0x1A00 and subindex == 1 and not value & NO_RTR:
            raise SdoAbortedError(OUT_OF_RANGE)

    def _set(self, index, subindex, value):
        if index == 0x6071 and abs(value) > 2000:
            return
        self.values[index, subindex] = value
        if index == 0x6060:
            self.values[0x6061, 0] = value
        if index == 0x6040:
            was_in_fault = self.drive.status == FAULT
            self.drive.control(value)
            stays = self._needs_reset or self.lasting_error
            if was_in_fault and self.drive.status == DISABLED and stays:
                self.drive.status = FAULT


class CanOpenBus(CanStand):
    """The example's two drives."""

    readings = {"encoder.shoulder": 0.5, "motor.shoulder": 2.5}
    readings |= {"encoder.elbow": -1.0, "current.elbow": 1.5}
    commands = {"command.shoulder": 10.0, "command.elbow": -6.0}

    def __init__(self, **link):
        shoulder, elbow, counts_a_radian = Node(1), Node(2), 4096 * 50 / math.tau
        shoulder.sensed = {(0x6064, 0): round(0.5 * counts_a_radian), (0x6077, 0): 100}
        elbow.sensed = {(0x6064, 0): round(-counts_a_radian), (0x30D1, 2): 1500}
        section = example_section("canopen") | {"timeout_ms": 500, "max_lost_frames": 200}
        super().__init__(section, [shoulder, elbow], **link)
