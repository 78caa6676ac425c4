"""What the writer and the readers of a recording agree on. docs/recording.md describes it."""

import json
from typing import Any

FORMAT_VERSION = 1
LAYOUT = 3
"""Of the controller's state in the journal's `start` entry. See `upgrade`."""
CONTROL, EMG, TIMING = "controllerd-control", "controllerd-emg", "controllerd-timing"
EVENTS, JOURNAL = "controllerd-events", "controllerd-journal"

Event = dict[str, Any]
"""A marker's object, with its `time`."""


def parse_event(marker: str) -> Event:
    try:
        if isinstance(event := json.loads(marker), dict):
            return event
    except (ValueError, RecursionError):
        pass
    return {"event": "mark", "text": marker}
