"""The monitor's side of the control socket."""

import threading
from collections.abc import Callable
from typing import Any

from controllerd import client
from controllerd.config.profile import Profile
from controllerd.dsp.quality import Quality
from controllerd.errors import Failure
from controllerd.mechanics.chain import chain_of
from controllerd.mechanics.rigid_bodies import AXIS
from controllerd.monitor.cues import for_display
from controllerd.monitor.feed import Feed
from controllerd.monitor.hub import Hub
from controllerd.monitor.parameters import fields
from controllerd.settings import validated

POLL_S = 0.25


class Link(threading.Thread):
    """Polls the status, and asks for the rig's description whenever that may have changed."""

    def __init__(self, socket: str | None, hub: Hub, feed: Feed) -> None:
        super().__init__(name="status", daemon=True)
        self._socket, self._hub, self._feed = socket, hub, feed
        self._ticks: float = float("inf")
        self._schemas: dict[str, Any] = {}
        self.on_new_rig: Callable[[], None] = lambda: None
        self.screen_is_live = threading.Event()
        """Set by a participant's screen, for as long as it draws fresh data."""

    def send(self, command: str, **arguments: Any) -> dict[str, Any]:
        return client.request(self._socket, command, **arguments)

    def run(self) -> None:
        while not self._feed.ending.is_set():
            try:
                self._poll()
            except Failure as error:
                self._ticks = float("inf")
                starting = isinstance(error, client.Starting)
                self._hub.tell("status", {"unreachable": str(error), "starting": starting})
            self._feed.ending.wait(POLL_S)

    def _poll(self) -> None:
        has_screen = self.screen_is_live.is_set()
        self.screen_is_live.clear()
        status = self.send("screen" if has_screen else "status")
        is_new = status["ticks"] < self._ticks or status["source_id"] != self._feed.source_id
        if is_new:
            described = self.send("describe")
            self._schemas = {name: law["schema"] for name, law in described["laws"].items()}
            self._feed.quality = Quality.model_validate(described["rig"]["emg"]["quality"])
            self._feed.source_id = status["source_id"]
            self._hub.tell("rig", _to_draw(described["rig"]))
            self._hub.tell("cue", described["cue"] and for_display(described["cue"]))
            threading.Thread(target=self.on_new_rig, daemon=True).start()
        self._ticks, schema = status["ticks"], self._schemas.get(status["mode"], {})
        self._hub.tell("status", status | {"fields": fields(schema, status["settings"])})


def _to_draw(rig: dict[str, Any]) -> dict[str, Any]:
    shown = {key: rig[key] for key in ("workspace", "robot")}
    if (rig["robot"] or {}).get("mechanism") == "chain":
        chain = chain_of(validated(Profile, rig).rig([]))
        assert chain
        shown["chain"] = {"links": chain.links.tolist(), "axes": chain.geometry[:, AXIS:].tolist()}
    return shown
