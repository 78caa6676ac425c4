"""Every way in which a profile's sections do not fit together.

It builds the controller as `run` does. Each time that fails, it notes why, leaves out the section
that the error names, and tries again.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from controllerd.config.profile import EmgSection, Profile
from controllerd.config.salvage import Salvaged
from controllerd.doctor.finding import Finding
from controllerd.errors import Failure, NotGivenError, listed
from controllerd.hal import Channel, Driver, Rig, Stream, units
from controllerd.loop.assembly import assemble, device_sections, rig_of
from controllerd.loop.devices import make_driver
from controllerd.myoprocessors.model import Model
from controllerd.settings import InvalidError

GIVE_SIGNALS = {"devices", "robot", "emg", "joints", "actuators"}
"""With one of these left out, a signal that is lacking is no news."""
STAND_IN_EMG_HZ = 4000


class StandIn(Driver):
    """In place of devices that are flawed, with the channels that most robots need."""

    def __init__(self, profile: Profile, rig: Rig) -> None:
        sensors = [Channel(f"encoder.{joint}", units.RADIAN) for joint in rig.joints]
        sensors += [Channel(f"torque.{joint}", units.NEWTON_METRE) for joint in rig.joints]
        sensors += [Channel(f"force.{axis}", units.NEWTON) for axis in "xyz"]
        electrodes = [Channel(f"emg.{muscle}", units.VOLT) for muscle in rig.muscles]
        self.streams = [
            Stream("robot", sensors, rig.rate_hz),
            Stream("emg", electrodes, STAND_IN_EMG_HZ),
        ]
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
        self._unchecked: dict[str, None] = {}

    def findings(self) -> Iterator[Finding]:
        for problem in self._salvaged.problems:
            yield Finding("fail", "profile", problem)
        profile = self._profile
        rig = rig_of(profile, self._model) if self._model else profile.rig(profile.emg.muscles)
        if self._salvaged.lacks_a_device(self._simulated) or "actuators" in self._left_out:
            self._left_out.add("devices")
        if self._simulated and profile.simulation is None:
            self._left_out.add("devices")
        else:
            yield from self._make_drivers(rig)
        self._change()
        if not rig.muscles:  # they will come with a model
            self._left_out.add("devices")
            self._change(emg=profile.emg.model_copy(update={"muscles": ["any"]}))
        yield from self._assemble()
        if self._said and self._unchecked:
            unchecked = listed(self._unchecked)
            yield Finding("warn", "profile", f"not fully checked: {unchecked}; mend the rest first")
        elif not self._said and rig.muscles:
            yield Finding("ok", "profile", "its devices, mechanics, limits and modes fit together")

    def _make_drivers(self, rig: Rig) -> Iterator[Finding]:
        sections = device_sections(self._profile, self._simulated)
        if not sections and "devices" not in self._left_out:
            self._left_out.add("devices")
            yield from self._new("devices", ["the profile has none; add a [devices.NAME] section"])
        for place, section in sections.items():
            try:
                self.drivers[place.rpartition(".")[2]] = make_driver(section, rig, place)
            except Failure as error:
                # A simulator is built from other sections, and repeats what is wrong there.
                is_echo = self._simulated and self._left_out & (GIVE_SIGNALS - {"devices"})
                self._left_out.add("devices")
                if isinstance(error, InvalidError) or not is_echo:
                    check = "driver" if error.section == place else "profile"
                    yield from self._new(check, _problems(error))

    def _assemble(self) -> Iterator[Finding]:
        while True:
            profile, drivers = self._profile, self.drivers
            if "devices" in self._left_out:
                drivers = {"any": StandIn(profile, rig_of(profile, self._model))}
            try:
                assemble(profile, drivers, self._model, self._simulated)
                return
            except Failure as error:
                yield from self._new("profile", self._own_problems(error))
                if not self._leave_out(error):
                    self._unchecked["the later sections"] = None
                    return

    def _own_problems(self, error: Failure) -> list[str]:
        """Without those that may come only of what has been left out."""
        left_out, problems = self._left_out, _problems(error)
        own = problems
        if error.section in self._unchecked:  # a mode that was `like` a flawed one
            own = [problem for problem in problems if "is missing" not in problem]
        if error.section == "safety.fallback_mode":
            fallback = f"modes.{self._profile.safety.fallback_mode}"
            return [] if left_out & {error.section, fallback, "safety"} else problems
        is_lacking = isinstance(error, NotGivenError) or "no device gives" in str(error)
        if is_lacking and left_out & GIVE_SIGNALS:
            own = []
        if not isinstance(error, InvalidError) and left_out & {"joints", "actuators"}:
            own = []
        if own != problems:
            self._unchecked[error.section] = None
        return own

    def _leave_out(self, error: Failure) -> bool:
        """Returns whether the rest can be checked without the section that is at fault."""
        profile, safety, section = self._profile, self._profile.safety, error.section
        if section == "robot" and isinstance(error, NotGivenError):
            # With the usual sensors it may do, and then the modes can be checked.
            section = "robot" if "devices" in self._left_out else "devices"
        if section in self._left_out:
            return False
        self._left_out.add(section)
        if section in ("robot", "workspace"):
            self._change(**{section: None})
        elif section.startswith("modes."):
            self._change(modes=_without(profile.modes, section.removeprefix("modes.")))
        elif section.startswith("safety.limits."):
            limits = _without(safety.limits, section.removeprefix("safety.limits."))
            self._change(safety=safety.model_copy(update={"limits": limits}))
        elif section == "safety.fallback_mode":
            self._change(modes={})  # each has been checked by now
        elif section == "safety.safe_state":
            self._change(safety=safety.model_copy(update={"safe_state": None}))
        elif section == "safety":
            guards = {"heating": None, "cocontraction": None}
            self._change(safety=safety.model_copy(update=guards))
        elif section == "emg":
            self._change(emg=EmgSection(muscles=list(rig_of(profile, self._model).muscles)))
            self._model = None
        else:
            return section == "devices"
        return True

    def _change(self, **sections: Any) -> None:
        """A mode that is `like` one that has gone keeps its own settings, to be checked."""
        modes = dict(sections.get("modes", self._profile.modes))
        for name, mode in modes.items():
            if f"modes.{mode.like}" in self._left_out:
                modes[name] = mode.model_copy(update={"like": None})
                self._unchecked[f"modes.{name}"] = None
        self._profile = self._profile.model_copy(update=sections | {"modes": modes})

    def _new(self, check: str, problems: list[str]) -> Iterator[Finding]:
        for problem in problems:
            if problem not in self._said:
                self._said.add(problem)
                yield Finding("fail", check, problem)


def _problems(error: Failure) -> list[str]:
    return error.problems() if isinstance(error, InvalidError) else [str(error)]


def _without(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name != key}
