"""Turns findings into changes of the profile's keys."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controllerd.commissioning.bench import Bench
from controllerd.commissioning.findings import Findings
from controllerd.commissioning.identify import FRICTION, INERTIA, MASS, ROTOR, VISCOUS, Fit
from controllerd.config.profile import DeviceSection
from controllerd.hal import units
from controllerd.hal.corrections import Correction
from controllerd.mechanics import rigid_bodies
from controllerd.mechanics.chain import ChainSettings, directions

Edits = dict[tuple[str, ...], Any]
LEAST_TARE = 0.01
"""In the channel's SI unit."""


def identified_keys(fit: Fit, robot: Mapping[str, Any]) -> dict[str, Any]:
    """Each in the form in which the profile has it: a number, a list, or a list of vectors."""

    def written(key: str) -> list[Any]:
        value = robot.get(key, 0.0)
        values = value if isinstance(value, list) else [value]
        return values * (len(fit.values) // len(values))

    described = fit.chain.bodies[:, rigid_bodies.COM : rigid_bodies.INERTIA]
    com = written("com_m")
    for j, along in enumerate(directions(fit.chain.links)):
        if not np.array_equal(fit.com[j], described[j]):
            is_along = np.allclose(np.cross(fit.com[j], along), 0, atol=1e-6)
            is_number = is_along and not isinstance(com[j], list)
            com[j] = _rounded(fit.com[j] @ along if is_number else fit.com[j].round(5))
    inertia = [
        _rounded(body[rigid_bodies.INERTIA :] if isinstance(old, list) else largest, 6)
        for old, body, largest in zip(
            written("inertia_kg_m2"), fit.bodies, fit.values[:, INERTIA], strict=True
        )
    ]
    keys = {
        "mass_kg": _rounded(fit.values[:, MASS]),
        "com_m": com,
        "inertia_kg_m2": inertia,
        "rotor_inertia_kg_m2": _rounded(fit.values[:, ROTOR]),
        "friction_nm": _rounded(fit.values[:, FRICTION]),
        "viscous_friction_nm_s_rad": _rounded(fit.values[:, VISCOUS]),
    }
    if com == written("com_m"):
        keys["com_m"] = robot["com_m"]
    for key, value in keys.items():
        is_one_number = isinstance(value, list) and len(value) == 1 and np.ndim(value) == 1
        if is_one_number and not isinstance(robot.get(key), list):
            keys[key] = value[0]
    return keys


def corrections(bench: Bench, sections: Mapping[str, DeviceSection], found: Findings) -> Edits:
    """On top of those that the profile already has. `sections` are by their place in it."""
    edits: Edits = {}
    for (place, section), device in zip(sections.items(), bench.devices.all, strict=True):
        sensors = [channel for stream in device.driver.streams for channel in stream.channels]
        for name, unit in (*sensors, *device.driver.outputs):
            table = (*place.split("."), "corrections", name)
            old = section.corrections.get(name, Correction())
            sign, zero = found.signs.get(name, 1.0), found.zeros.get(name, 0.0)
            if sign < 0:
                edits[*table, "sign"] = -old.sign
            if name in found.wrapping:
                edits[*table, "wraps"] = True
            if unit == units.RADIAN:
                if zero or (sign < 0 and old.zero_deg):
                    zero_deg = sign * (old.zero_deg or 0.0) + math.degrees(zero)
                    edits[*table, "zero_deg"] = round(zero_deg, 2)
            elif abs(zero) > LEAST_TARE or (sign < 0 and old.zero):
                edits[*table, "zero"] = round(float(sign * (old.zero or 0.0) + zero), 3)
    return edits


def encoder_noise(bench: Bench) -> Edits:
    """The loop's estimate of speed would be rough, with an encoder far coarser than it expects."""
    noise_deg = math.degrees(bench.raw_encoders.noise.max())
    is_coarser = noise_deg > 2 * bench.profile.kalman.noise_deg
    return {("kalman", "noise_deg"): _rounded(noise_deg, 2)} if is_coarser else {}


def pinned_twins(
    sections: Mapping[str, DeviceSection], robot: Mapping[str, Any], keys: Mapping[str, Any]
) -> Edits:
    """A twin is built from `[robot]`, so it must be told the old values to stay the same robot."""
    edits: Edits = {}
    for place, section in sections.items():
        if (section.driver, section.settings.get("plant")) == ("sim", "twin"):
            for key, new in keys.items():
                old = robot.get(key, ChainSettings.model_fields[key].default)
                if old != new and key not in section.settings.get("robot", {}):
                    edits[*place.split("."), "robot", key] = old
    return edits


def differences(old: Any, new: Any, key: tuple[str, ...] = ()) -> Edits:
    """What turns one TOML document into another."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return {} if old == new else {key: new}
    edits: Edits = {}
    for name in new | old:
        edits |= differences(old.get(name), new.get(name), (*key, name))
    return edits


def _rounded(value: Any, digits: int = 4) -> Any:
    if np.ndim(value):
        return [_rounded(each, digits) for each in value]
    return float(f"{value:.{digits}g}") + 0.0 if abs(value) > 1e-9 else 0.0
