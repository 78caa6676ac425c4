"""A cue with its path worked out, so that the page need not know how paths are made."""

from typing import Any

from controllerd.errors import BadInput
from controllerd.hal import Cue
from controllerd.hal.cue import TARGET_RATE_HZ
from controllerd.settings import validated

STRIDE = 4


def for_display(event: dict[str, Any]) -> dict[str, Any] | None:
    try:
        cue = validated(Cue, {k: v for k, v in event.items() if k not in ("event", "time")})
    except BadInput:
        return None
    path = {"targets": cue.targets()[::STRIDE].tolist(), "target_s": STRIDE / TARGET_RATE_HZ}
    return cue.model_dump() | path | {"time": event["time"]}
