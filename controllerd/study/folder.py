"""Reads a study's folder. docs/studies.md describes its layout."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field

from controllerd.config.profile import WearerSection
from controllerd.config.profile_file import read_toml
from controllerd.errors import BadInput
from controllerd.settings import Settings, validated
from controllerd.shipped import Kind, shipped
from controllerd.study.block import Block, BlockPlan, numbered
from controllerd.study.design import VERSION, Design
from controllerd.study.stored import read_json

DESIGN, PARTICIPANT, VISIT = "study.toml", "participant.json", "visit.json"
MODEL = "model.json"

Side = Literal["left", "right"]


class Participant(WearerSection):
    """A code and a body, and never a name."""

    code: str
    side: Side = "right"
    row: int = Field(ge=1, description="Of the Latin square, which repeats")
    simulated: bool = False


class VisitPlan(Settings):
    version: Literal[1] = 1
    conditions: list[BlockPlan]


@dataclass(frozen=True)
class Visit:
    folder: Path
    participant: Participant
    number: int
    plan: VisitPlan

    @property
    def conditions(self) -> list[Block]:
        """In this participant's order."""
        blocks, before = [], 0
        for place, plan in enumerate(self.plan.conditions, 1):
            blocks.append(Block(self.folder / f"{place:02}-{plan.name}", plan, before))
            before += plan.trials
        return blocks

    @property
    def model(self) -> Path | None:
        """From its last calibration that was accepted."""
        models = [folder / MODEL for folder in numbered(self.folder, "calibration-").values()]
        return next((model for model in reversed(models) if model.is_file()), None)

    def is_finished(self) -> bool:
        return all(block.is_finished() for block in self.conditions)


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        path = self.folder / DESIGN
        if not path.is_file():
            raise BadInput(f"{folder} has no {DESIGN}; make a study with `study new`")
        data = read_toml("study", str(path), VERSION, {})
        try:
            self.design = validated(Design, data)
        except BadInput as error:
            raise BadInput(f"{folder / DESIGN}: {error}") from None

    def file(self, kind: Kind, name: str) -> str:
        """A profile or a protocol that study.toml names, as the loaders take it."""
        path = self.folder / name
        is_a_name = name == path.stem and not path.is_file()
        return name if name in shipped(kind) or is_a_name else str(path)

    def folder_of(self, code: str) -> Path:
        return self.folder / "participants" / code

    def participants(self) -> list[Participant]:
        """In the order of their codes."""
        found = []
        for path in sorted(self.folder.glob(f"participants/*/{PARTICIPANT}")):
            participant = read_json(Participant, path)
            if participant.code != path.parent.name:
                raise BadInput(
                    f"{path.parent} holds the data of {participant.code!r:.60}; "
                    "give the folder that name again, or move it out of the study"
                )
            found.append(participant)
        return found

    def visits(self, participant: Participant) -> list[Visit]:
        """Those that have begun."""
        folders = numbered(self.folder_of(participant.code), "visit-")
        return [
            Visit(folder, participant, number, read_json(VisitPlan, folder / VISIT))
            for number, folder in folders.items()
            if (folder / VISIT).exists()
        ]
