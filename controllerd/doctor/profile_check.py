"""Every way in which a profile's sections do not fit together.

It builds the controller as `run` does. Each time that fails, it notes why, leaves out the section
that the error names, and tries again.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from controllerd.config.profile import Profile
from controllerd.config.salvage import Salvaged
from controllerd.doctor.finding import Finding
from controllerd.errors import Failure, NotGivenError, listed
from controllerd.hal import Channel, Driver, Rig, Stream, units
from controllerd.loop.assembly import assemble, device_sections, rig_of
from controllerd.loop.devices import make_driver
from controllerd.myoprocessors.model import Model
from controllerd.settings import InvalidError


class StandIn(Driver):
    """In place of devices that are flawed: their channels, and those that most robots need."""

    def __init__(self, profile: Profile, rig: Rig, drivers: Mapping[str, Driver]) -> None:
        given = {c.name: c.unit for d in drivers.values() for s in d.streams for c in s.channels}
        given |= {f"encoder.{joint}": units.RADIAN for joint in rig.joints}
        given |= {f"torque.{joint}": units.NEWTON_METRE for joint in rig.joints}
        given |= {f"force.{axis}": units.NEWTON for axis in "xyz"}
        sensors = [Channel(*pair) for pair in given.items() if not pair[0].startswith("emg.")]
        electrodes = [Channel(f"emg.{muscle}", units.VOLT) for muscle in rig.muscles]
        self.streams = [Stream("robot", sensors, rig.rate_hz), Stream("emg", electrodes, 4000)]
        self.outputs = [
            Channel(f"command.{name}", actuator.bounds.unit)
            for name, actuator in profile.actuators.items()
        ]


class ProfileCheck:
    def __init__(self, salvaged: Salvaged, model: Model | None, simulated: bool) -> None:
        self.drivers: dict[str, Driver] = {}
        """Those that could be made."""
        self._salvaged = salvaged
        self._profile = salvaged.profile
        self._model = model
        self._simulated = simulated
        self._said = set(salvaged.problems)
        self._left_out = {".".join(place) for place in salvaged.left_out}
        self._waiting: list[str] = []

    def findings(self) -> Iterator[Finding]:
        for problem in self._salvaged.problems:
            yield Finding("fail", "profile", problem)
        profile = self._profile
        rig = rig_of(profile, self._model) if self._model else profile.rig(profile.emg.muscles)
        yield from self._make_drivers(rig)
        if not rig.muscles:  # they will come with a model
            self._left_out.add("devices")
            self._change(emg=profile.emg.model_copy(update={"muscles": ["any"]}))
        yield from self._assemble()
        if self._said and self._waiting:
            waiting = listed(self._waiting)
            yield Finding("warn", "profile", f"not fully checked: {waiting}; mend the rest first")
        elif not self._said and rig.muscles:
            yield Finding("ok", "profile", "its devices, mechanics, limits and modes fit together")

    def _make_drivers(self, rig: Rig) -> Iterator[Finding]:
        if self._salvaged.lacks_a_device(self._simulated):
            self._left_out.add("devices")
        if self._simulated and self._salvaged.lacks("simulation") and not self._profile.simulation:
            return
        sections = device_sections(self._profile, self._simulated)
        if not sections and "devices" not in self._left_out:
            self._left_out.add("devices")
            yield from self._new("devices", ["the profile has none; add a [devices.NAME] section"])
        for place, section in sections.items():
            try:
                self.drivers[place.rpartition(".")[2]] = make_driver(section, rig, place)
            except Failure as error:
                self._left_out.add("devices")
                # A simulator is built from other sections, and only repeats what is wrong there.
                if error.section == place and not self._follows_from_a_flaw(error):
                    yield from self._new("driver", _problems(error))
                elif error.section != "robot" or "robot" not in self._left_out:
                    yield from self._new("profile", _problems(error))

    def _assemble(self) -> Iterator[Finding]:
        while True:
            profile, drivers = self._profile, self.drivers
            if "devices" in self._left_out or self._salvaged.lacks("actuators"):
                drivers = {"any": StandIn(profile, rig_of(profile, self._model), self.drivers)}
            try:
                assemble(profile, drivers, self._model, self._simulated)
                return
            except Failure as error:
                if self._follows_from_a_flaw(error):
                    self._waiting.append(error.section)
                else:
                    yield from self._new("profile", _problems(error))
                if not self._leave_out(error.section):
                    self._waiting.append("the later sections")
                    return

    def _follows_from_a_flaw(self, error: Failure) -> bool:
        """Whether it may come only of what has been left out."""
        profile, (section, _, name) = self._profile, error.section.partition(".")
        if isinstance(error, NotGivenError):
            return any(
                not place.startswith(("modes.", "safety", "workspace")) for place in self._left_out
            )
        if error.section == "safety.fallback_mode":
            return not {error.section, f"modes.{profile.safety.fallback_mode}"}.isdisjoint(
                self._left_out
            )
        if section == "modes" and f"modes.{profile.modes[name].like}" in self._left_out:
            return True
        return not {"joints", "actuators"}.isdisjoint(self._left_out) and not isinstance(
            error, InvalidError
        )

    def _leave_out(self, section: str) -> bool:
        """Returns whether the rest can be checked without it."""
        profile, safety = self._profile, self._profile.safety
        first, _, rest = section.partition(".")
        if section in self._left_out:
            return False
        self._left_out.add(section)
        if section in ("robot", "workspace"):
            self._change(**{section: None})
        elif first == "modes":
            self._change(modes=_without(profile.modes, rest))
        elif section.startswith("safety.limits."):
            limits = _without(safety.limits, rest.removeprefix("limits."))
            self._change(safety=safety.model_copy(update={"limits": limits}))
        elif section == "safety.fallback_mode":
            self._change(modes={})  # each has been checked by now
        elif section == "safety.safe_state":
            self._change(safety=safety.model_copy(update={"safe_state": None}))
        elif section == "safety":
            guards = {"heating": None, "cocontraction": None}
            self._change(safety=safety.model_copy(update=guards))
        elif section == "emg":
            self._model = None
            muscles = rig_of(profile, self._model).muscles if profile.emg.muscles else ["any"]
            self._change(emg=type(profile.emg)(muscles=list(muscles)))
        else:
            return section == "devices"
        return True

    def _change(self, **sections: Any) -> None:
        self._profile = self._profile.model_copy(update=sections)

    def _new(self, check: str, problems: list[str]) -> Iterator[Finding]:
        for problem in problems:
            if problem not in self._said:
                self._said.add(problem)
                yield Finding("fail", check, problem)


def _problems(error: Failure) -> list[str]:
    return error.problems() if isinstance(error, InvalidError) else [str(error)]


def _without(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name != key}
