"""What to make of a fit, in plain words: good, usable, or redo it and why."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from controllerd.myoprocessors.model import Finding, Model

GOOD_R2, USABLE_R2 = 0.75, 0.4
CHANCE_R2, CHANCE_R = 0.05, 0.2
REDO_FOR = ("dead", "clipped")
NOTES = ("at_bound", "blanked", "slow", "wrong_sign")
"""Findings that ask nothing of the user, unless they are unsafe."""
MEND = "check the electrodes, the torque's column and its zero, and record more varied efforts"


class Verdict(NamedTuple):
    grade: Literal["good", "usable", "redo"]
    reason: str

    def as_json(self) -> dict[str, str]:
        opening = {"good": "Good", "usable": "Usable", "redo": "Redo it"}[self.grade]
        return {"grade": self.grade, "text": f"{opening}: {self.reason}."}


def verdict(model: Model) -> Verdict:
    if model.hazards:
        return Verdict("redo", model.hazards[0])
    if grave := [finding for finding in model.findings if finding.check in REDO_FOR]:
        return Verdict("redo", grave[0].detail)
    caveats = [finding.detail for finding in cautions(model) if finding.check != "offset"]
    if not model.torques:
        grade: Literal["usable", "good"] = "usable" if caveats else "good"
        return Verdict(grade, caveats[0] if caveats else "every muscle rose well above its rest")
    if "r2" not in model.scores:
        return Verdict("usable", "it could not be tested on unseen data; record a second trial")

    torque, r2 = min(model.scores["r2"].items(), key=lambda item: item[1])
    explains = f"on unseen data it explains {max(r2, 0):.0%} of the variation in {torque}"
    if r2 < USABLE_R2:
        return Verdict("redo", f"{explains}; {MEND}")
    if caveats:
        return Verdict("usable", f"{explains}, but {caveats[0]}")
    if r2 < GOOD_R2:
        return Verdict("usable", f"{explains}; more varied efforts, or more muscles, would help")
    return Verdict("good", explains + ", and more elsewhere" * (len(model.torques) > 1))


def cautions(model: Model) -> list[Finding]:
    return [finding for finding in model.findings if finding.unsafe or finding.check not in NOTES]


def notes(model: Model) -> list[str]:
    """Those worth a line. Parameters end on their bounds all the time."""
    return [
        finding.detail
        for finding in model.findings
        if finding not in cautions(model) and finding.check != "at_bound"
    ]


def useless(scores: Mapping[str, Any]) -> Iterator[Finding]:
    """A joint that still follows its torque, beside one that is well fitted, is poor but safe."""
    failing = [torque for torque, r2 in scores["r2"].items() if not r2 > CHANCE_R2]
    for torque in failing:
        if len(failing) == len(scores["r2"]) or not scores["torques"][torque]["r"] > CHANCE_R:
            detail = f"on unseen data it does no better than a constant at {torque}; {MEND}"
            yield Finding(check="no_skill", detail=detail, unsafe=True)
