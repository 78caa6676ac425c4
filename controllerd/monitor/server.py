"""The dashboard's web server. Its pages can move a robot, so it trusts nobody by default."""

import asyncio
import errno
import json
import os
import secrets
import signal
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from controllerd.client import MAX_LINE_BYTES
from controllerd.errors import BadInput, Failure
from controllerd.monitor.conductor import Conductor
from controllerd.monitor.feed import Feed
from controllerd.monitor.hub import MAX_PAGES, Hub
from controllerd.monitor.link import Link
from controllerd.monitor.relay import Relay

try:
    from aiohttp import web
except ImportError:
    raise Failure(
        "the dashboard needs aiohttp; install the [monitor] extra, or `pip install aiohttp`"
    ) from None

USUAL_PORT = 8765
STATIC = Path(__file__).with_name("static")
TOKEN_HEADER = "X-Controllerd-Token"
COMMANDS: dict[str, tuple[str, ...]] = {
    "status": (),
    "stop": (),
    "reset": (),
    "mode": ("name",),
    "set": ("key", "value"),
    "mark": ("text",),
    "record": ("action",),
}
"""With the keys that are passed on. None is a path."""
SCREEN_IS_LIVE = '"screen"'
BODY = ("height_m", "mass_kg", "side")
NO_TOKEN = "commands need the token; open the address that `monitor` printed"
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Monitor:
    def __init__(
        self,
        socket_path: str | None,
        source: str | None,
        protocols: Sequence[Path],
        study: Path | None = None,
    ) -> None:
        self.token, self._hub = secrets.token_urlsafe(24), Hub()
        self._feed = Feed(self._hub, source)
        self._link = Link(socket_path, self._hub, self._feed)
        self._conductor = Conductor(self._link.send, self._hub, protocols, study)
        self._link.on_new_rig = self._conductor.offer
        self._relay = Relay(socket_path)
        self._answering: set[asyncio.Task[None]] = set()
        self.app = web.Application(middlewares=[self._guard], client_max_size=MAX_LINE_BYTES)
        self.app.add_routes(
            [
                web.get("/", partial(_page, "experimenter.html")),
                web.get("/participant", partial(_page, "participant.html")),
                web.get("/feed", self._stream),
                web.post("/command", self._command),
                web.post("/protocol", self._protocol),
                web.static("/static", STATIC),
            ]
        )

    def start(self) -> None:
        self._feed.start()
        self._link.start()

    async def end(self) -> None:
        self._relay.halt(None)
        await asyncio.to_thread(self._end_threads)

    def _end_threads(self) -> None:
        self._conductor.end()
        self._feed.ending.set()
        self._feed.join()
        self._link.join()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        name, _, port = host.partition(":")
        is_local = name in ("127.0.0.1", "localhost") and (port or "80").isdecimal()
        if not is_local or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return _refusal(403, "only a page that this monitor served may talk to it")
        has_token = self._is_token(request.headers.get(TOKEN_HEADER, ""))
        if request.method not in ("GET", "HEAD") and not has_token:
            return _refusal(403, NO_TOKEN)
        try:
            response = await handler(request)
        except Failure as error:
            response = _refusal(400 if isinstance(error, BadInput) else 409, str(error))
        if not response.prepared:
            response.headers.update(HEADERS)
        return response

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), self.token.encode())

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._hub.pages) >= MAX_PAGES:
            raise Failure(f"{MAX_PAGES} pages are open already; close one")
        connection = web.WebSocketResponse(compress=False, max_msg_size=1000)
        await connection.prepare(request)
        page = self._hub.join()

        async def forward() -> None:
            with suppress(ConnectionError):
                while (message := await page.get()) is not None:
                    if isinstance(message, str):
                        await connection.send_str(message)
                    else:
                        await connection.send_bytes(message)
                await connection.close()

        forwarding = asyncio.create_task(forward())
        try:
            async for message in connection:
                if message.data == SCREEN_IS_LIVE:
                    self._link.screen_is_live.set()
                    continue
                # A task of its own, so that a second STOP does not wait for the first one's answer.
                task = asyncio.create_task(self._stop_over_feed(connection, message.data))
                self._answering.add(task)
                task.add_done_callback(self._answering.discard)
        finally:
            self._hub.pages.discard(page)
            forwarding.cancel()
        return connection

    async def _stop_over_feed(self, connection: web.WebSocketResponse, text: Any) -> None:
        """The one thing obeyed here: this road is open while other requests fill the browser's."""
        try:
            body = json.loads(text)
        except (ValueError, TypeError, RecursionError):
            return
        if not isinstance(body, dict) or body.get("command") != "stop":
            return
        outcome: dict[str, Any] = {"clicked_ms": _clicked_ms(body)}
        try:
            if not self._is_token(str(body.get("token"))):
                raise Failure(NO_TOKEN)
            await asyncio.shield(self._relay.stop(_clicked_ms(body)))
        except Failure as error:
            outcome["error"] = str(error)
        with suppress(ConnectionError):
            await connection.send_json({"kind": "stop", "content": outcome})

    async def _command(self, request: web.Request) -> web.Response:
        body = await _body(request)
        if (name := str(body.get("command"))) not in COMMANDS:
            raise BadInput(f"the dashboard does not send {name[:60]!r}; use the command line")
        arguments = {key: body.get(key) for key in COMMANDS[name]}
        reply = await self._relay.command(
            name, arguments, _clicked_ms(body), page_waits=lambda: request.transport is not None
        )
        return web.json_response(reply)

    async def _protocol(self, request: web.Request) -> web.Response:
        body = await _body(request)
        action = str(body.get("action"))
        text = str(body.get("text"))
        if action == "visit":
            given = {key: body[key] for key in BODY if body.get(key) is not None}
            again = body.get("recalibrate") is True
            handle = partial(self._conductor.start_visit, text, given, again)
        else:
            handle = partial(self._conductor.handle, action, text)
        await self._relay.run(action, _clicked_ms(body), handle)
        return web.json_response({})


def serve(
    socket_path: str | None,
    port: int | None,
    source: str | None,
    protocols: Sequence[Path],
    ready: Callable[[str, str], None],
    study: Path | None = None,
) -> None:
    """Until Ctrl-C, SIGTERM or SIGHUP. `ready` gets the address, and the token that is in it."""

    async def run(listener: socket.socket) -> None:
        monitor, ending = Monitor(socket_path, source, protocols, study), asyncio.Event()
        loop = asyncio.get_running_loop()
        for number in _ending_signals():
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(ending.set))
        runner = web.AppRunner(monitor.app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        monitor.start()
        ready(f"http://127.0.0.1:{listener.getsockname()[1]}/#{monitor.token}", monitor.token)
        await ending.wait()
        await monitor.end()
        await runner.cleanup()

    with _listener(port) as listener:
        asyncio.run(run(listener))


def _ending_signals() -> list[signal.Signals]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    # A closed terminal ends it too, unless it was started under `nohup`.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers


def _listener(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listener(0)
        raise Failure(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}; choose another --port"
        ) from None


async def _page(name: str, _: web.Request) -> web.FileResponse:
    return web.FileResponse(STATIC / name)


async def _body(request: web.Request) -> dict[str, Any]:
    with suppress(ValueError, RecursionError, LookupError):
        if isinstance(body := await request.json(), dict):
            return body
    raise BadInput('send one JSON object, such as {"command": "stop"}')


def _clicked_ms(body: dict[str, Any]) -> float | None:
    clicked_ms = body.get("clicked_ms")
    return clicked_ms if isinstance(clicked_ms, int | float) else None


def _refusal(status: int, error: str) -> web.Response:
    return web.json_response({"error": error}, status=status)
