"""Robots and wearers that differ from what the profile believes, drawn at random."""

import numpy as np

WEARERS = ("usual", "usual", "usual", "limp", "stiff", "spastic")


def plant_of(profile):
    return profile.stand_in.devices["sim"].settings.get("plant", "exoskeleton")


def random_plant(profile, rng):
    """Settings for the `sim` driver."""
    plant = plant_of(profile)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    build = {key: rng.uniform(0.7, 1.3) for key in ("mass", "inertia", "friction")}
    build["heating"] = rng.uniform(0.85, 1.3)  # any slower, and a first warming is `overheated`
    build["cuff_stiffness"] = spread(0.5, 1.5 if plant == "exosuit" else 5)
    build["cuff_damping"] = spread(0.1, 2)
    build["series_nm_rad"] = spread(100, 2000) if rng.random() < 0.25 else 0.0
    # The paddle's published gains are unstable past a few milliseconds, faster than any watch.
    longest_ms = 3 if plant == "paddle" else 25
    return {
        "build": build,
        "command_delay_ms": rng.uniform(0, longest_ms) if rng.random() < 0.5 else 0.0,
    }


def random_wearer(profile, rng):
    # With that rig, a stiff wearer is a fault by design.
    kinds = [w for w in WEARERS if (plant_of(profile), w) != ("sma-elbow", "stiff")]
    usual_kg = profile.stand_in.devices["sim"].settings.get("load_kg", 1.5)
    return {
        "wearer": kinds[rng.integers(len(kinds))],
        "tremor_nm": rng.uniform(1, 3) if rng.random() < 0.2 else 0.0,
        "load_kg": rng.uniform(0, 1.3 * usual_kg),
    }
