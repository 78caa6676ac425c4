"""The tasks that a protocol's phases can set. Each turns its settings into trials."""

from controllerd.protocols.phases.base import Phase
from controllerd.protocols.phases.calibration import Break, Mvc, Rest, Splines
from controllerd.protocols.phases.handle import Markers, Pushes, Reaching
from controllerd.protocols.phases.joints import PickAndPlace, Tracking

TASKS: dict[str, type[Phase]] = {
    "rest": Rest,
    "break": Break,
    "mvc": Mvc,
    "splines": Splines,
    "pushes": Pushes,
    "markers": Markers,
    "reaching": Reaching,
    "tracking": Tracking,
    "pick-and-place": PickAndPlace,
}
