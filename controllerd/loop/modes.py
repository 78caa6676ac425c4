"""The rig's modes: each a law with its settings, checked against the rig."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from controllerd import plugins
from controllerd.compiled import Array
from controllerd.config.profile import ModeSection
from controllerd.errors import MISHAPS, BadInput, Failure, in_section, suggest
from controllerd.hal import Rig
from controllerd.hal.signals import Signals
from controllerd.laws.base import Inputs, Law
from controllerd.loop.blame import with_its_line
from controllerd.loop.muscles import EMG_GROUPS
from controllerd.settings import Settings, validated


@dataclass(frozen=True)
class Mode:
    name: str
    kind: type[Law]
    settings: Settings
    rig: Rig
    signals: Signals
    written: Inputs
    """The groups that laws may write."""

    @cached_property
    def inputs(self) -> dict[str, Array]:
        needs = self.kind.needs_with(self.settings, self.rig)
        read = self.signals.require(needs, f"the law of modes.{self.name}")
        return read | {group: self.written[group] for group in self.kind.writes}

    @cached_property
    def uses_emg(self) -> bool:
        return any(name.partition(".")[0] in EMG_GROUPS for name in self.inputs)

    def make_law(self, inputs: Inputs | None = None) -> Law:
        """By default it reads the live signals."""
        with in_section(f"modes.{self.name}"):
            try:
                return self.kind(self.settings, self.rig, self.inputs if inputs is None else inputs)
            except BadInput:
                raise
            except MISHAPS as error:
                raise Failure(f"its law cannot start: {with_its_line(error)}; mend it") from error

    def changed(self, changes: Mapping[str, Any]) -> "Mode":
        values = {**self.settings.model_dump(), **changes}
        mode = replace(self, settings=validated(self.kind.Settings, values, f"modes.{self.name}"))
        if mode.uses_emg != self.uses_emg:
            raise BadInput("that decides whether the mode uses EMG; change it in the profile")
        return mode


def load_modes(
    sections: Mapping[str, ModeSection],
    rig: Rig,
    signals: Signals,
    later: Mapping[str, Callable[[], object]] | None = None,
) -> dict[str, Mode]:
    """`later` has the groups that are yet to be added, each with what adds it at once."""
    modes: dict[str, Mode] = {}
    written: dict[str, Array] = {}
    for name, section in sections.items():
        with in_section(f"modes.{name}"):
            kind, settings = _law_of(name, section, modes, rig, signals)
            for group in sorted(kind.writes.keys() - written.keys()):
                written[group] = signals.add(group, kind.writes[group], rig.joints)
            needs = kind.needs_with(settings, rig) | kind.writes
            for need in needs:
                if later and (add := later.get(need.partition(".")[0])):
                    add()
            signals.require(needs, f"the law of modes.{name}")
        modes[name] = Mode(name, kind, settings, rig, signals, written)
    return modes


def _law_of(
    name: str, section: ModeSection, earlier: Mapping[str, Mode], rig: Rig, signals: Signals
) -> tuple[type[Law], Settings]:
    place, values = f"modes.{name}", section.settings
    if section.like is not None:
        if section.like not in earlier:
            advice = suggest(section.like, earlier)
            raise BadInput(f"{place}.like: {section.like!r} is no earlier mode; {advice}")
        values = earlier[section.like].settings.model_dump() | values
    kind: type[Law] = plugins.load("law", section.law or name)
    if kind.gives:
        signals.require({"command": kind.gives}, f"the law of {place}")
    if kind.one_actuator_a_joint and rig.actuators != rig.joints:
        raise BadInput("this law needs one actuator for each joint, under its name")
    return kind, validated(kind.Settings, values, place)
