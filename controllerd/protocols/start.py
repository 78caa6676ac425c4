"""From a profile and the command line's choices to a controller that is ready to tick."""

from dataclasses import dataclass, replace
from pathlib import Path

from controllerd.config.profile import IDLE, DeviceSection, Profile
from controllerd.errors import BadInput, suggest
from controllerd.hal import Driver, Rig
from controllerd.loop.assembly import assemble, make_drivers, rig_of
from controllerd.loop.devices import make_driver
from controllerd.loop.tick import Controller
from controllerd.myoprocessors.model import Model
from controllerd.protocols.fixed_plant import warn_of_a_fixed_plant


@dataclass(frozen=True)
class Play:
    trial: Path
    columns: str | None = None
    rate_hz: float | None = None
    degrees: bool = False


def check_mode(profile: Profile, mode: str | None) -> None:
    """Before the seconds that calibrating takes."""
    modes = [IDLE, *profile.modes]
    if mode is not None and mode not in modes:
        raise BadInput(f"unknown mode {mode!r}; {suggest(mode, modes)}")


def start(profile: Profile, model: Model | None, simulated: bool, play: Play | None) -> Controller:
    if play and profile.actuators and not simulated:
        raise BadInput("a recording must not move a real robot; add --sim, or use `estimator`")
    if simulated:
        warn_of_a_fixed_plant(profile)
    if simulated and model is None:
        from controllerd.protocols.wearer_cache import simulated_model

        model = simulated_model(profile)
    rig = rig_of(profile, model)
    if play is None:
        return assemble(profile, make_drivers(profile, rig, simulated), model, simulated)
    # The recording takes the place of the electrodes, which on a rig without joints is everything.
    others = make_drivers(profile, replace(rig, muscles=()), simulated) if rig.joints else {}
    return assemble(profile, others | {"play": _player(play, rig, model)}, model, simulated)


def _player(play: Play, rig: Rig, model: Model | None) -> Driver:
    settings = {
        "driver": "play",
        "trial": str(play.trial),
        "columns": play.columns,
        "rate_hz": play.rate_hz,
        "degrees": play.degrees,
        "angles": {a.name: a.file for a in model.angles} if model and not rig.joints else {},
        "envelope": model is not None and model.chain is None,
        "files": {m.name: m.file for m in model.electrodes if m.file} if model else {},
    }
    return make_driver(DeviceSection.model_validate(settings), rig, "--play")
