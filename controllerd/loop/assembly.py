"""Builds a controller from a profile, refusing any mismatch before a device is touched."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

from controllerd import plugins
from controllerd.config.profile import DeviceSection, Profile
from controllerd.errors import BadInput, in_section, listed, suggest
from controllerd.hal import Channel, Driver, Rig, Stream, units
from controllerd.hal.signals import Signals
from controllerd.loop.crossfade import Crossfade
from controllerd.loop.devices import Devices, make_driver
from controllerd.loop.events import Events
from controllerd.loop.fatigue import GROUPS as FATIGUE_GROUPS
from controllerd.loop.fatigue import Fatigue
from controllerd.loop.joints import Joints
from controllerd.loop.modes import Mode, load_modes
from controllerd.loop.muscles import Muscles
from controllerd.loop.sensors import Sensors
from controllerd.loop.supervisor import Supervisor
from controllerd.loop.targets import Targets
from controllerd.loop.tick import Controller
from controllerd.mechanics.mechanism import Mechanism, task_space
from controllerd.myoprocessors.model import Model
from controllerd.safety.checks import Checks, rig_checks
from controllerd.safety.guards import make_guards
from controllerd.safety.limiter import Limiter
from controllerd.safety.limits import SafeStateSettings
from controllerd.safety.safe_state import SafeState
from controllerd.safety.watches.choice import make_watches
from controllerd.settings import validated


def rig_of(profile: Profile, model: Model | None) -> Rig:
    muscles = profile.emg.muscles or (model.electrode_names if model else [])
    if not muscles:
        raise BadInput(f"{profile.name} takes its muscles from a model; pass --model FILE")
    return profile.rig(muscles)


def device_sections(profile: Profile, simulated: bool) -> dict[str, DeviceSection]:
    """By their place in the profile."""
    if not simulated:
        return {f"devices.{name}": section for name, section in profile.devices.items()}
    return {f"simulation.devices.{name}": s for name, s in profile.stand_in.devices.items()}


def make_drivers(profile: Profile, rig: Rig, simulated: bool) -> dict[str, Driver]:
    sections = device_sections(profile, simulated).items()
    return {place.rpartition(".")[2]: make_driver(s, rig, place) for place, s in sections}


def assemble(
    profile: Profile, drivers: Mapping[str, Driver], model: Model | None, simulated: bool = False
) -> Controller:
    rig, signals, events = rig_of(profile, model), Signals(), Events()
    with in_section("devices"):
        devices = Devices(drivers)
    header = signals.add_channels(
        [
            Channel("tick", units.RATIO),
            Channel("interval", units.SECOND),
            Channel("state", units.RATIO),
            Channel("mode", units.RATIO),
        ]
    )
    devices.count_into(signals.add("received", units.RATIO, list(devices.streams)))
    with in_section("devices"):
        sensors = Sensors(devices.streams, rig, signals)
        joints = Joints(profile.kalman, devices.streams, rig, signals)
    with in_section("robot"):
        mechanism = _mechanism(profile, rig, signals)
    is_real = not simulated and any(s.driver != "sim" for s in profile.devices.values())
    with in_section("emg"):
        muscles = Muscles(profile, model, devices.streams, rig, signals, is_real)
        _check_chain(profile, model, muscles.stream.rate_hz)
    for finding in model.findings if model and rig.actuators else ():
        if finding.check == "slow":
            warnings.warn(f"the model is slow: {finding.detail}", stacklevel=2)
    limiter = Limiter(profile.actuators, profile.joints, rig, signals)
    with in_section("devices"):
        devices.route(limiter.channels)
    if mechanism:
        mechanism.follow_commands(rig, signals)
        rig = replace(rig, senses_force=mechanism.senses_force)
    targets, safety = Targets(signals), profile.safety

    @cache
    def fatigue() -> Fatigue:
        return Fatigue(muscles, rig.muscles, profile.emg.fatigue_warning, events.add, signals)

    modes = load_modes(profile.modes, rig, signals, dict.fromkeys(FATIGUE_GROUPS, fatigue))
    with in_section("safety"):
        guards = make_guards(safety, rig, signals)
    # Their signals come last, so that the earlier columns of the control stream stay in place.
    watches = make_watches(
        safety,
        profile.joints,
        profile.actuators,
        mechanism,
        sensors.channel_names,
        events.add,
        rig,
        signals,
    )
    fatigue()
    stamp = signals.add("time", units.SECOND)

    _warm_up(modes)
    with in_section("workspace"):
        _check_workspace(profile, signals)
    with in_section("safety.fallback_mode"):
        _check_fallback(safety.fallback_mode, modes)
    for name, limit in safety.limits.items():
        with in_section(f"safety.limits.{name}"):
            signals.require({name: limit.unit}, f"safety.limits.{name}")
    with in_section("safety.safe_state"):
        safe_state = SafeState(safety.safe_state or SafeStateSettings(action="off"), rig, signals)
    crossfade = Crossfade(safe_state, limiter.wish, rig.ticks(safety.fade_ms / 1000))
    table = list(rig_checks(safety, profile.joints, sensors.channel_names, rig, signals))
    checks = Checks(table, guards, sensors.streams, rig, signals)
    supervisor = Supervisor(
        modes,
        safety.fallback_mode,
        crossfade,
        safe_state,
        checks,
        watches,
        devices,
        sensors,
        muscles,
        events,
        signals,
    )
    telemetry = Stream("control", signals.channels[:-1], rig.rate_hz)
    controller = Controller(
        profile,
        signals,
        devices,
        sensors,
        joints,
        mechanism,
        muscles,
        fatigue(),
        targets,
        supervisor,
        limiter,
        events,
        telemetry,
        header,
        stamp,
        signals["command"],
        signals.row,
    )
    controller.tick(0, 0.0)  # warms the rest; no device is connected yet
    telemetry.written = telemetry.cursor.seen = 0
    return controller


def _mechanism(profile: Profile, rig: Rig, signals: Signals) -> Mechanism | None:
    if profile.robot is None:
        return None
    kind = plugins.load("mechanism", profile.robot.mechanism)
    settings = validated(kind.Settings, profile.robot.settings, "robot")
    signals.require(kind.needs, "[robot]")
    return kind(settings, rig, signals)


def _warm_up(modes: Mapping[str, Mode]) -> None:
    for mode in modes.values():
        law = mode.make_law()
        with suppress(Exception):  # only to compile it; a law that fails is caught when it runs
            law.step()
        for group in mode.written.values():
            group[:] = 0.0


def _check_chain(profile: Profile, model: Model | None, rate_hz: float) -> None:
    """A model brings its own chain, but a chain that the profile spells out must not mislead."""
    if model and model.chain and "chain" in profile.emg.model_fields_set:
        profile.emg.chain.design(rate_hz)
        used, stated = (
            c.model_dump(exclude={"remove_offset"}) for c in (model.chain, profile.emg.chain)
        )
        if used != stated and profile.calibration.myoprocessor != "auto":
            warnings.warn("the model's EMG chain is used in place of [emg.chain]", stacklevel=2)


def _check_workspace(profile: Profile, signals: Signals) -> None:
    space = task_space(signals)
    if box := profile.workspace:
        unit, given = ("m", box.min_m) if space == "handle" else ("deg", box.min_deg)
        if len(given) != len(signals[space]):
            axes = listed(signals.members(space))
            raise BadInput(f"workspace: give min_{unit} and max_{unit} a value for each of: {axes}")


def _check_fallback(fallback: str, modes: Mapping[str, Mode]) -> None:
    without_emg = [name for name, mode in modes.items() if not mode.uses_emg]
    if len(without_emg) < len(modes) and fallback not in without_emg:
        raise BadInput(
            f"safety.fallback_mode: {fallback!r} is not a mode that runs without EMG; "
            + suggest(fallback, without_emg)
        )
