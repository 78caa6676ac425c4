"""A protocol file, and the trials that it comes to on one rig. All is checked before any runs."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from controllerd import plugins
from controllerd.calibration.auto import AUTO, candidates
from controllerd.config.profile import IDLE, Key
from controllerd.config.profile_file import read_toml
from controllerd.errors import BadInput, suggest
from controllerd.hal.cue import TARGET_RATE_HZ
from controllerd.myoprocessors.model import LEVELS
from controllerd.protocols.phases import TASKS
from controllerd.protocols.phases.base import Phase, Site, Trial
from controllerd.settings import Settings, validated

VERSION = 1
MAX_TRIALS = 2000
MAX_HANDLE_M_S = 1.0


def _by_task(data: Any) -> Phase:
    if not isinstance(data, dict) or "task" not in data:
        raise ValueError(f"has no `task`; check the phase's name, or {suggest('', TASKS)}")
    if (task := str(data["task"])) not in TASKS:
        raise ValueError(f"unknown task {task!r}; {suggest(task, TASKS)}")
    return TASKS[task].model_validate(data)


class Protocol(Settings):
    version: Literal[1] = 1
    name: Key
    about: str = Field("", max_length=200)
    safe_mode: str | None = Field(None, description="For pauses and the end; the rig's fallback")
    fit: bool = Field(False, description="End by fitting a model, and loading it")
    adapt: bool = Field(False, description="The fit adapts an earlier model of the person")
    phases: dict[Key, Annotated[SerializeAsAny[Phase], BeforeValidator(_by_task)]] = Field(
        min_length=1, max_length=50
    )


def load_protocol(name: str, changes: Mapping[str, Any] | None = None) -> Protocol:
    data = read_toml("protocol", name, VERSION, changes or {})
    try:
        return validated(Protocol, data)
    except BadInput as error:
        raise BadInput(f"protocol {name}: {error}") from None


@dataclass(frozen=True)
class Plan:
    protocol: Protocol
    site: Site
    seed: int
    safe_mode: str
    trials: list[Trial]

    @property
    def seconds(self) -> float:
        """Without the ways between trials, or any waiting for people."""
        return sum(cue.duration_s for trial in self.trials for cue in trial.cues)


def make_plan(protocol: Protocol, site: Site, seed: int) -> Plan:
    rng, trials = np.random.default_rng(seed), []
    safe_mode = protocol.safe_mode or site.free_mode
    safe_modes = [IDLE, *(name for name, law in site.laws.items() if not law["uses_emg"])]
    if safe_mode not in safe_modes:
        advice = suggest(safe_mode, safe_modes)
        raise BadInput(f"safe_mode: {safe_mode!r} is not a mode that runs without EMG; {advice}")
    for name, phase in protocol.phases.items():
        try:
            for trial in itertools.islice(phase.planned(name, site, rng), MAX_TRIALS + 1):
                trials.append(replace(trial, mode=trial.mode or safe_mode))
                _check(trials[-1], site)
            if len(trials) > MAX_TRIALS:
                raise BadInput(f"a protocol has {MAX_TRIALS} trials at most; split it")
        except BadInput as error:
            raise BadInput(f"protocol {protocol.name}: phases.{name}: {error}") from None
    if protocol.adapt and not protocol.fit:
        raise BadInput("adapt = true needs fit = true; add it")
    if protocol.fit:
        _check_fit(site, [trial.task for trial in trials], protocol.adapt)
    return Plan(protocol, site, seed, safe_mode, trials)


def _check(trial: Trial, site: Site) -> None:
    if trial.mode != IDLE or trial.settings:
        if (law := site.laws.get(trial.mode)) is None:
            raise BadInput(f"the rig has no mode {trial.mode!r}; {suggest(trial.mode, site.laws)}")
        if law["uses_emg"] and not site.has_model:
            raise BadInput(f"{trial.mode!r} needs a model; run `protocol calibration` first")
        if trial.settings:
            kind = plugins.load("law", site.profile.modes[trial.mode].law or trial.mode)
            validated(kind.Settings, law["settings"] | trial.settings, "set")
    for points in [[trial.start]] * bool(trial.start) + [c.path for c in trial.cues if c.path]:
        low, high = site.box
        if (np.array(points) < low - 1e-9).any() or (np.array(points) > high + 1e-9).any():
            raise BadInput(
                "a target lies outside the profile's [workspace]; make the moves smaller"
            )
    joints = [joint.max_speed_deg_s / 2 for joint in site.profile.joints.values()]
    fastest = MAX_HANDLE_M_S if site.space == "handle" else np.radians(joints)
    for cue in trial.cues:
        if cue.path and (np.abs(np.diff(cue.targets(), axis=0)) * TARGET_RATE_HZ > fastest).any():
            raise BadInput("a target moves at over half of the rig's speed limit; slow it down")


def _check_fit(site: Site, tasks: list[str], adapts: bool) -> None:
    wanted = site.profile.calibration
    needs_mvc = wanted.myoprocessor == LEVELS or not adapts
    if "rest" not in tasks or (needs_mvc and "mvc" not in tasks):
        raise BadInput("fit = true needs a 'rest' phase and an 'mvc' phase; add them")
    if wanted.myoprocessor != LEVELS:
        if wanted.myoprocessor == AUTO:
            candidates(wanted.options)
        else:
            kind = plugins.load("myoprocessor", wanted.myoprocessor)
            validated(kind.Options, wanted.options, "calibration.options")
        if "interaction" not in site.groups:
            raise BadInput("the rig measures no force to fit to; use `calibrate` on a recording")
        if sum(task in ("splines", "pushes", "tracking") for task in tasks) < 2:
            raise BadInput("fit = true needs two trials of movement or more; add a 'splines' phase")
