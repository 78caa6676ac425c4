"""What the wearer is told about a move that they have just made."""

import math
from typing import Any

import numpy as np

from controllerd.hal import Cue
from controllerd.hal.cue import TARGET_RATE_HZ

NEAR = {"angle": math.radians(5), "handle": 0.01}
NEAR_FORCE_SHARE = 0.2
ON_TIME_S = 0.1


def score(
    cue: Cue, space: str, times: list[float], samples: list[dict[str, Any]]
) -> dict[str, Any]:
    """`score` is the percentage of the time near the target; a reach gets all or nothing."""
    if not (cue.step and samples and cue.kind in ("track", "reach", "push")):
        return {}
    if cue.kind == "push":
        miss = np.linalg.norm(np.array([s["handle_force"] for s in samples]) - cue.push, axis=1)
        return {"score": round(100 * np.mean(miss < NEAR_FORCE_SHARE * np.linalg.norm(cue.push)))}
    position, targets = np.array([sample[space] for sample in samples]), cue.targets()
    if cue.kind == "track":
        rows = np.minimum(np.rint(np.array(times) * TARGET_RATE_HZ), len(targets) - 1).astype(int)
        near = np.linalg.norm(position - targets[rows], axis=1) < NEAR[space]
        return {"score": round(100 * near.mean())}
    inside = np.flatnonzero(np.linalg.norm(position - cue.path[-1], axis=1) < cue.radius)
    if not inside.size:
        return {"score": 0, "timing": "missed"}
    late = times[inside[0]] - cue.within_s
    timing = "good" if abs(late) <= ON_TIME_S else "slow" if late > 0 else "fast"
    return {"score": 100 * (timing == "good"), "timing": timing, "time_s": times[inside[0]]}
