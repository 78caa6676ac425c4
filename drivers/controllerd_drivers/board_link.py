"""The host's side of the board link's framing. `firmware/board_link.c` is the other side."""

import struct
import zlib

VERSION = 1
HELLO, INFO, COMMAND, SAMPLES = 1, 2, 3, 4
ENABLED, TIMED_OUT, BOARD_FAULT = 1, 2, 4
MAX_FRAME = 512
OVERHEAD = 11
"""Bytes in a command or a frame of samples, besides the values."""

_END, _ESCAPE = b"\xc0", b"\xdb"  # SLIP: after damage, the next frame starts at the next END
_HEADER = struct.Struct("<BBH")
_WHOLE = 0x2144DF1C
"""The CRC-32 of any bytes that end in their own."""

Frame = tuple[int, int, int, bytes]
"""The version, the kind, the sequence number and the payload."""


def encode(kind: int, sequence: int, payload: bytes) -> bytes:
    body = _HEADER.pack(VERSION, kind, sequence & 0xFFFF) + payload
    body += zlib.crc32(body).to_bytes(4, "little")
    return _END + body.replace(_ESCAPE, b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


class Decoder:
    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The whole, undamaged frames that these bytes complete."""
        pieces = (self._partial + data).split(_END)
        self._partial = pieces.pop()[-2 * MAX_FRAME :]
        frames = []
        for piece in pieces:
            if not piece:
                continue
            body = piece.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", _ESCAPE)
            if len(body) >= 8 and zlib.crc32(body) == _WHOLE:
                version, kind, sequence = _HEADER.unpack_from(body)
                frames.append((version, kind, sequence, body[4:-4]))
        return frames
