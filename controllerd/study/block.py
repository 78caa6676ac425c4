"""A run of trials with a folder of its own: one condition of a visit, or one calibration."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from controllerd.config.profile import Key
from controllerd.protocols.interruptions import REDONE
from controllerd.settings import Settings
from controllerd.study.attempts import Attempt, attempts_in
from controllerd.study.design import Robot


class BlockPlan(Settings):
    """Enough to plan the very same trials again, whatever has become of study.toml."""

    name: Key
    robot: Robot = "powered"
    seed: int = Field(ge=0)
    trials: int = Field(ge=0)
    protocol: dict[str, Any]


@dataclass(frozen=True)
class Block:
    folder: Path
    plan: BlockPlan
    trials_before: int = 0
    """In the visit's earlier conditions. Added to `Attempt.trial`, it counts within the visit."""

    def recordings(self) -> list[Path]:
        """In order: there is a new one each time that the visit is resumed."""
        return list(numbered(self.folder, "run-", ".xdf").values())

    def attempts(self) -> list[Attempt]:
        """In order. Only a trial's last attempt can count, and only if it reached its end."""
        found = [attempt for path in self.recordings() for attempt in attempts_in(path)]
        last = {attempt.trial: attempt for attempt in found}
        return [
            attempt
            if attempt.left_out or attempt is last[attempt.trial]
            else attempt.model_copy(update={"left_out": REDONE})
            for attempt in found
        ]

    def counted(self) -> list[Attempt]:
        """One for each trial that is done."""
        done = [attempt for attempt in self.attempts() if attempt.left_out is None]
        return sorted(done, key=lambda attempt: attempt.trial)

    def is_finished(self) -> bool:
        return len(self.counted()) >= self.plan.trials


def numbered(folder: Path, prefix: str, suffix: str = "") -> dict[int, Path]:
    """What is named PREFIX1, PREFIX2 and so on in a folder, in that order."""
    pattern = re.compile(f"{re.escape(prefix)}([1-9][0-9]*){re.escape(suffix)}")
    matches = [(pattern.fullmatch(path.name), path) for path in folder.glob(f"{prefix}*")]
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


def next_numbered(folder: Path, prefix: str, suffix: str = "") -> Path:
    return folder / f"{prefix}{max(numbered(folder, prefix, suffix), default=0) + 1}{suffix}"
