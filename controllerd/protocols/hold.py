"""A protocol's hold on the rig: the mode that it is in, and the settings that it has changed."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from controllerd.config.profile import IDLE
from controllerd.errors import Failure
from controllerd.protocols.interruptions import Pause
from controllerd.protocols.plan import Plan

LEASE_S = 2.0
LAPSED = "the protocol fell silent for too long, so the daemon let go of its mode"


class Hold:
    """It switches only from the mode that it last saw, so it can never undo a stop or an `idle`.

    All that it changes is on a lease, which the daemon undoes if the protocol dies or hangs.
    """

    def __init__(self, plan: Plan, send: Callable[..., dict[str, Any]]) -> None:
        self._plan = plan
        self._send = send
        self._lease: int | None = None
        self._mode_is_leased = False
        self._changed: dict[str, Any] = {}
        self.mode = IDLE

    def take(self) -> None:
        """Accepts the rig as it now is. Only the operator's word may lead here."""
        if self._lease is None or not self.renew():
            self._lease = self._send("lease", seconds=LEASE_S)["lease"]
            self._changed = {}  # the daemon has put them back
        self.mode = self._send("status")["mode"]
        self._mode_is_leased = False  # someone else may have chosen it

    def renew(self) -> bool:
        """False if the lease has lapsed."""
        try:
            self._send("renew", lease=self._lease)
        except Failure:
            self._send("status")  # a daemon that has gone is a failure, not a lapse
            return False
        return True

    def switch(self, mode: str) -> None:
        if mode == self.mode and (self._mode_is_leased or mode == IDLE):
            return
        try:
            self._send("mode", name=mode, only_from=self.mode, lease=self._lease)
        except Failure as error:
            raise Pause(str(error) if self.renew() else LAPSED) from None
        self.mode = mode
        self._mode_is_leased = True

    def tune(self, wanted: dict[str, Any]) -> None:
        """Gives each MODE.SETTING its value. What an earlier trial changed goes back as it was."""
        for key in list(self._changed):
            if key not in wanted:
                self._send("set", key=key, value=self._usual(key))
                del self._changed[key]
        for key, value in wanted.items():
            if value != self._changed.get(key, self._usual(key)):
                self._set_on_lease(key, value)

    def stand_down(self) -> None:
        """Goes to the safe mode and the usual settings, as far as the rig allows."""
        if self.mode != IDLE:  # standing down never turns the motors on
            with suppress(Pause):
                self.switch(self._plan.safe_mode)
        with suppress(Failure):
            self.tune({})

    def let_go(self) -> None:
        """Leaves the rig in the safe mode, off the lease, so that it outlasts the protocol."""
        keep_mode = False
        with suppress(Failure):
            self.stand_down()
            status = self._send("status")
            # After bad EMG the rig is in its fallback, which is as safe.
            keep_mode = status["mode"] == self._plan.safe_mode or status["state"] == "degraded"
        with suppress(Failure):
            self._send("release", lease=self._lease, keep_mode=keep_mode)

    def _set_on_lease(self, key: str, value: Any) -> None:
        try:
            self._send("set", key=key, value=value, lease=self._lease)
        except Failure:
            if not self.renew():
                raise Pause(LAPSED) from None
            raise
        self._changed[key] = value

    def _usual(self, key: str) -> Any:
        mode, _, setting = key.rpartition(".")
        return self._plan.site.laws[mode]["settings"][setting]
