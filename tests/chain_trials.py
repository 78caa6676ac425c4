"""Profiles for robots that are none of the shipped ones, from a few numbers each."""

from controllerd.config.profile import Profile
from controllerd.mechanics import body
from controllerd.settings import validated

LEG, ARM = ("hip", "knee", "ankle"), ("shoulder", "elbow", "wrist")
WHOLE_ARM = ("shoulder", "shoulder-2", "shoulder-3", "elbow", "wrist", "wrist-2", "wrist-3")
NO_SENSOR = {
    "robot.interaction_nm_per_unit": {},
    "safety.limits": {},
    "calibration.loads_kg": [0, 2],
    "simulation.devices.sim.plant": "twin",
    "simulation.devices.sim.build": {"mass": 1.05, "inertia": 1.1, "friction": 1.15},
}
"""The changes that take the force sensor out of `exoskeleton-elbow`."""


def chain_profile(joints, robot=None, **sections):
    """A light robot beside a limb, with each joint's numbers in step with its strength."""
    places = [body.JOINTS[body.body_joint_in(name)] for name in joints]
    most = [min(50, 0.45 * min(place.strength_nm)) for place in places]
    ranges = [(-40, 40) if "-" in n else p.range_deg for n, p in zip(joints, places, strict=True)]

    def shares(share):
        return [share * torque for torque in most]

    transparent = {"kp": 0.5, "ki_per_s": 5, "max_integral_nm": shares(0.1), "friction_share": 0.5}
    helping = {"damping_nm_s_rad": shares(0.04), "max_assist_nm": shares(0.5)}
    assist = {"gain": 1, "assist_kp": 0.4, "dead_zone_nm": shares(0.005)}
    data = {
        "name": "lab",
        "emg": {"muscles": [f"{j}_{side}" for j in joints for side in ("flexor", "extensor")]},
        "joints": {
            name: {"min_angle_deg": low, "max_angle_deg": high, "max_speed_deg_s": 360}
            for name, (low, high) in zip(joints, ranges, strict=True)
        },
        "actuators": {
            name: {"max_torque_nm": nm, "max_slew_nm_s": 8 * nm, "continuous_torque_nm": 0.7 * nm}
            | {"thermal_time_s": 60}
            for name, nm in zip(joints, most, strict=True)
        },
        "robot": {
            "mechanism": "chain",
            "mass_kg": shares(0.03),
            "com_m": [0.6 * place.segment.length for place in places],
            "inertia_kg_m2": shares(0.0003),
            "rotor_inertia_kg_m2": shares(0.002),
            "friction_nm": shares(0.02),
            "viscous_friction_nm_s_rad": shares(0.008),
            "sensor": "joint-torque",
        }
        | (robot or {}),
        "safety": {"safe_state": {"action": "lower", "damping_nm_s_rad": shares(0.1)}},
        "modes": {
            "transparent": transparent,
            "assist": transparent | helping | assist,
            "assist-gravity": {"like": "assist", "assist_kp": 0.12},
            "arm-support": transparent | {"share": 0.6},
            "proportional": helping | {"gain": 0.3},
            "integral": helping | {"gain_per_s": 0.1, "dead_zone_nm": shares(0.03)},
            "gravity": {},
            "impedance": {"virtual_mass_kg": 20, "virtual_damping_n_s_m": 300, "mass_kg": 1}
            | {"damping_n_s_m": 15, "stiffness_n_m": 10, "max_force_n": 30},
            "viscous": {"viscosity_n_s_m": 20},
        },
        "workspace": {
            "min_deg": [0.85 * low + 0.15 * high for low, high in ranges],
            "max_deg": [0.35 * low + 0.65 * high for low, high in ranges],
        },
        "simulation": {"devices": {"sim": {"driver": "sim", "plant": "twin", "load_kg": 1}}},
    }
    return validated(Profile, data | sections)
