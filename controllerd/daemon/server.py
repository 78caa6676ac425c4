"""The daemon's end of the control socket: a JSON object a line, each way."""

import asyncio
import json
import select
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from controllerd.client import MAX_LINE_BYTES
from controllerd.errors import MISHAPS, BadInput, Failure

MAX_CLIENTS = 32
PACE_S = 0.002
"""Between connections, and between requests: a flood gets a slice of a tick, not all of it."""

Handler = Callable[[Any, Callable[[], bool]], Awaitable[dict[str, Any]]]
"""Takes a request, and a way to ask whether its client is still there."""


class Server:
    def __init__(self, listener: socket.socket, handle: Handler) -> None:
        self._listener, self._handle = listener, handle
        self._clients: dict[socket.socket, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()
        self.evicted = 0

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while True:
                with suppress(OSError):  # out of descriptors, say
                    connection, _ = await loop.sock_accept(self._listener)
                    self._admit(connection)
                await asyncio.sleep(PACE_S)
        finally:
            for client in self._clients.values():
                client.cancel()

    def _admit(self, connection: socket.socket) -> None:
        if len(self._clients) >= MAX_CLIENTS:  # the longest silent one goes: `stop` must get in
            self._clients.pop(next(iter(self._clients))).cancel()
            self.evicted += 1
        task = self._clients[connection] = asyncio.create_task(self._serve(connection))
        task.add_done_callback(lambda _: connection.close())  # even if it is evicted before it runs

    async def _serve(self, connection: socket.socket) -> None:
        loop, pending, skipping = asyncio.get_running_loop(), b"", False
        try:
            while True:
                if b"\n" not in pending:
                    received = await loop.sock_recv(connection, 4 * MAX_LINE_BYTES)
                    if not (received or pending):
                        return
                    pending += received or b"\n"
                line, end, rest = pending.partition(b"\n")
                if end or skipping or len(line) > MAX_LINE_BYTES:
                    if not skipping and line.strip():
                        await loop.sock_sendall(connection, await self._answer(line, connection))
                    pending, skipping = rest, not end
                self._clients[connection] = self._clients.pop(connection)
                # Waiting after a request, not before, lets a new client's `stop` jump the queue.
                async with self._turn:
                    await asyncio.sleep(PACE_S)
        except OSError:
            return
        finally:
            self._clients.pop(connection, None)

    async def _answer(self, line: bytes, connection: socket.socket) -> bytes:
        # Shielded, so that evicting a client never leaves its command half done.
        return (await asyncio.shield(self._reply_to(line, connection))).encode() + b"\n"

    async def _reply_to(self, line: bytes, connection: socket.socket) -> str:
        try:
            reply = await self._handle(_parse(line), partial(_is_there, connection))
            return json.dumps({"ok": True} | reply)
        except MISHAPS as error:
            is_known = isinstance(error, Failure)
            text = str(error) if is_known else f"the command failed: {error!r:.300}"
            return json.dumps(
                {"ok": False, "error": text, "bad_input": isinstance(error, BadInput)}
            )


def _is_there(connection: socket.socket) -> bool:
    """A client that has only closed its sending half, as `nc` does, still waits for its answer."""
    if connection.fileno() < 0:
        return False
    poll = select.poll()
    poll.register(connection, select.POLLHUP)
    return not poll.poll(0)


def _parse(line: bytes) -> Any:
    if len(line) > MAX_LINE_BYTES:
        raise BadInput(f"the line is too long; the limit is {MAX_LINE_BYTES} bytes")
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        raise BadInput('that is not JSON; send one object a line: {"command": "status"}') from None
