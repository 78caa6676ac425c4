"""The rig's modes: each a law with its settings, checked against the rig."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from controllerd import plugins
from controllerd.compiled import Array
from controllerd.config.profile import ModeSection
from controllerd.errors import MISHAPS, BadInput, Failure, suggest
from controllerd.hal import Rig
from controllerd.hal.signals import Signals
from controllerd.laws.base import Inputs, Law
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
        try:
            return self.kind(self.settings, self.rig, self.inputs if inputs is None else inputs)
        except BadInput as error:
            raise BadInput(f"modes.{self.name}: {error}") from None
        except MISHAPS as error:
            raise Failure(f"the law of {self.name!r} cannot start: {error!r}; mend it") from error

    def changed(self, changes: Mapping[str, Any]) -> "Mode":
        values = {**self.settings.model_dump(), **changes}
        mode = replace(self, settings=validated(self.kind.Settings, values, f"modes.{self.name}"))
        if mode.uses_emg != self.uses_emg:
            raise BadInput("that decides whether the mode uses EMG; change it in the profile")
        return mode


def load_modes(sections: Mapping[str, ModeSection], rig: Rig, signals: Signals) -> dict[str, Mode]:
    modes: dict[str, Mode] = {}
    written: dict[str, Array] = {}
    for name, section in sections.items():
        place = f"modes.{name}"
        values = section.settings
        if section.like is not None:
            if section.like not in modes:
                advice = suggest(section.like, modes)
                raise BadInput(f"{place}.like: {section.like!r} is no earlier mode; {advice}")
            values = modes[section.like].settings.model_dump() | values
        try:
            kind: type[Law] = plugins.load("law", section.law or name)
        except BadInput as error:
            raise BadInput(f"{place}: {error}") from None
        if kind.gives:
            signals.require({"command": kind.gives}, f"the law of {place}")
        if kind.one_actuator_a_joint and rig.actuators != rig.joints:
            raise BadInput(f"{place}: this law needs one actuator for each joint, under its name")
        for group in sorted(kind.writes.keys() - written.keys()):
            written[group] = signals.add(group, kind.writes[group], rig.joints)
        settings = validated(kind.Settings, values, place)
        signals.require(kind.needs_with(settings, rig) | kind.writes, f"the law of {place}")
        modes[name] = Mode(name, kind, settings, rig, signals, written)
    return modes
