"""The work of each rig's paced tick while it assists, over SciPy's envelope and NLMap."""

from statistics import median

from benchmarks.harness import PATIENT, daemon, report
from benchmarks.loop import peer

ROUNDS, SECONDS, PEER_S = 5, 3, 1
MODES = {
    "exoskeleton": "assist",
    "exoskeleton-elbow": "assist",
    "exosuit": "assist",
    "knee": "assist",
    "manipulandum": "virtual-muscle",
    "mr-orthosis": "assist",
    "paddle": "position",
    "sma-elbow": "active",
}


def scipy_us() -> float:
    return peer("scipy", seconds=PEER_S)["compute_us"]["p50"]


def main() -> None:
    """The host's speed drifts, so each run is set against the peer's just before and after it."""
    runs: dict[str, list[tuple[float, float]]] = {rig: [] for rig in MODES}
    before = scipy_us()
    for _ in range(ROUNDS):
        for rig, mode in MODES.items():
            with daemon(SECONDS, *PATIENT, rig=rig, mode=mode) as running:
                work = running.summary()["compute_us"]["p50"]
            after = scipy_us()
            runs[rig].append((work, 2 * work / (before + after)))
            before = after
    for rig, own in runs.items():
        works, ratios = zip(*own, strict=True)
        ratio, most = median(ratios), 0.2 if rig == "exoskeleton" else 0.25
        result = f"{median(works):.0f} µs: {ratio:.3f}× ({min(ratios):.2f} to {max(ratios):.2f})"
        report(f"{rig}, median work over SciPy's", result, f"≤ {most}×", ratio <= most)
