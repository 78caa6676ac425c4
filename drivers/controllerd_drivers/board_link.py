"""The host's side of the board link's framing. `firmware/board_link.c` is the other side."""

import struct
import zlib
from typing import NamedTuple

VERSION = 1
HELLO, INFO, COMMAND, SAMPLES = 1, 2, 3, 4
ENABLED, TIMED_OUT, BOARD_FAULT = 1, 2, 4
MAX_FRAME = 512
OVERHEAD = 11
"""Bytes in a command or a frame of samples, besides the values."""

_END, _ESCAPE = b"\xc0", b"\xdb"  # SLIP: after damage, the next frame starts at the next END
_HEADER = struct.Struct("<BBH")


class Frame(NamedTuple):
    version: int
    kind: int
    sequence: int
    payload: bytes


def encode(kind: int, sequence: int, payload: bytes) -> bytes:
    body = _HEADER.pack(VERSION, kind, sequence & 0xFFFF) + payload
    body += zlib.crc32(body).to_bytes(4, "little")
    return _END + body.replace(_ESCAPE, b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


class Decoder:
    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The whole, undamaged frames that these bytes complete."""
        *pieces, partial = (self._partial + data).split(_END)
        self._partial = partial[-2 * MAX_FRAME :]
        frames = []
        for piece in pieces:
            body = piece.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", _ESCAPE)
            if len(body) >= 8 and zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "little"):
                version, kind, sequence = _HEADER.unpack_from(body)
                frames.append(Frame(version, kind, sequence, body[4:-4]))
        return frames
