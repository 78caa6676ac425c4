"""The C file against the Python framing, with a clock that the test sets."""

import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.conformance.harness import Harness
from controllerd.hal import BadInput, DeviceError
from controllerd_drivers import board_link as link
from emulators.boards import Firmware, mr_board

counts = st.integers(-32768, 32767) | st.sampled_from([0xC0, 0xDB, -0x2440, -0x2325])


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return Firmware(tmp_path_factory.mktemp("firmware"), [0, 0, 0], [1, 1])


def greeted(board, now_ms=0):
    board.power_up()
    board.receive(link.encode(link.HELLO, 0, struct.pack("<H", 100)), now_ms)
    board.sent()
    return board


def command(sequence, first, second=0, enabled=True):
    return link.encode(link.COMMAND, sequence, struct.pack("<B2h", enabled, first, second))


def test_a_frame_is_as_documented():
    body = bytes.fromhex("01 03 c0 00 01 e8 03")
    check = zlib.crc32(body).to_bytes(4, "little")
    assert (
        link.encode(3, 0xC0, body[4:])
        == bytes.fromhex("c0 01 03 db dc 00 01 e8 03") + check + b"\xc0"
    )


@given(
    st.lists(st.tuples(counts, counts, counts), min_size=1, max_size=100),
    st.binary(),
    st.integers(1, 50),
)
def test_samples_survive_junk_before_them_and_any_split(compiled, rows, junk, size):
    greeted(compiled).send(rows)
    data, decoder = junk + compiled.sent(), link.Decoder()
    frames = [f for at in range(0, len(data), size) for f in decoder.feed(data[at : at + size])]
    values = np.frombuffer(b"".join(payload[1:] for *_, payload in frames), "<i2")
    assert values.reshape(-1, 3).tolist() == list(map(list, rows))


@given(counts, counts, st.binary(max_size=600))
def test_commands_survive_junk_which_itself_moves_nothing(compiled, first, second, junk):
    greeted(compiled).receive(junk, 0)
    assert compiled.applied() == [0, 0]
    compiled.receive(command(1, first, second), 0)
    assert compiled.applied() == [first, second]


def test_no_single_flipped_bit_gives_a_wrong_command(compiled):
    good = command(1, 1234, -77)
    for bit in range(8 * len(good)):
        damaged = int.from_bytes(good) ^ 1 << bit
        greeted(compiled).receive(damaged.to_bytes(len(good)) + b"\xc0", 0)
        assert compiled.applied() == [0, 0]


@pytest.mark.parametrize("start", [0, 2**32 - 50])
def test_the_time_out_zeroes_the_outputs_until_the_host_says_off(compiled, start):
    greeted(compiled, start).receive(command(1, 500), start)
    compiled.receive(b"", start + 100)
    assert compiled.applied() == [500, 0]
    compiled.receive(b"", start + 101)
    compiled.receive(command(2, 500), start + 102)
    assert compiled.applied() == [0, 0]
    compiled.receive(command(3, 0, enabled=False) + command(4, 600), start + 103)
    assert compiled.applied() == [600, 0]


def test_repeated_commands_neither_act_nor_feed_the_time_out(compiled):
    greeted(compiled).receive(command(5, 500), 0)
    compiled.receive(command(4, 400) + command(5, 300), 90)
    assert compiled.applied() == [500, 0]
    compiled.receive(b"", 101)
    assert compiled.applied() == [0, 0]


def test_a_restarted_board_obeys_nothing_until_greeted(compiled):
    compiled.power_up()
    compiled.receive(command(1, 0, enabled=False) + command(2, 500), 0)
    assert compiled.applied() == [0, 0]


def test_a_fault_that_the_firmware_finds_reaches_the_operator(tmp_path):
    with mr_board(tmp_path) as stand:
        rig = Harness(stand)
        rig.start()
        stand.device.c.board_link_fault(stand.device.link)
        rig.until(lambda: rig.supervisor.cause)
        assert "the board reports a fault" in rig.supervisor.cause.detail
        assert not any(stand.applied().values())
        rig.controller.devices.close()


def test_a_board_or_a_link_that_does_not_fit_the_profile_is_refused(tmp_path):
    with mr_board(tmp_path) as stand:
        stand.section["rate_hz"] = 500
        with pytest.raises(DeviceError, match="2 inputs at 1000 Hz, 1 outputs"):
            Harness(stand).start()
        stand.section["serial"]["baud"] = 115200
        with pytest.raises(BadInput, match="raise baud"):
            Harness(stand)


def test_a_port_that_takes_no_more_bytes_is_lost_and_does_not_hang(tmp_path):
    with mr_board(tmp_path) as stand:
        rig = Harness(stand)
        rig.controller.devices.connect()
        stand.take = bytes
        with pytest.raises(DeviceError, match="check its cable"):
            for _ in range(100_000):
                rig.driver.write(0.0, np.zeros(1), False)
        rig.controller.devices.close()
