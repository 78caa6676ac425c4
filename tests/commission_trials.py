"""Commissions twins drawn at random, and judges the result by the plant's own truth."""

from dataclasses import dataclass

import numpy as np
import tomlkit

from campaign.truth import Witness
from controllerd.commissioning import flow
from controllerd.commissioning.bench import unpaced
from controllerd.commissioning.operator import Operator, SimulatedOperator
from controllerd.config.profile_file import read_toml
from controllerd.errors import Failure
from controllerd.mechanics import body
from controllerd.mechanics.chain import chain_of
from controllerd.protocols.simulated_rig import SimulatedRig, world_of
from controllerd.simulation.limb import ANGLE, SPEED

# The joints, and how far the first link is raised at zero.
LAYOUTS = [
    (("knee",), 90),
    (("shoulder", "elbow"), 0),
    (("hip", "knee", "ankle"), 0),
    (("elbow",), 0),
    (("hip", "knee"), 0),
    (("shoulder", "elbow", "wrist"), 0),
    (("knee", "ankle"), 90),
]
SENSORS = ("joint-torque", "force", "none")
KEYS = ("mass_kg", "com_m", "inertia_kg_m2", "rotor_inertia_kg_m2")
KEYS += ("friction_nm", "viscous_friction_nm_s_rad")
# A middling robot's values for those keys, and its largest torque.
USUAL = {
    "shoulder": ((2.5, 0.14, 0.03, 0.11, 1.1, 0.45), 50),
    "elbow": ((1.4, 0.11, 0.01, 0.05, 0.6, 0.25), 25),
    "wrist": ((0.4, 0.05, 0.001, 0.006, 0.12, 0.03), 6),
    "hip": ((3.0, 0.18, 0.05, 0.15, 1.5, 0.5), 60),
    "knee": ((1.8, 0.18, 0.025, 0.08, 0.9, 0.3), 40),
    "ankle": ((0.7, 0.07, 0.004, 0.03, 0.4, 0.1), 20),
}


def document(joints, tilt_deg=0, sensor="joint-torque", **sim):
    """The profile of a middling robot, as a dictionary."""
    ranges = np.array([body.JOINTS[joint].range_deg for joint in joints], float)
    low, high = (ranges @ [[0.8, 0.25], [0.2, 0.75]]).T
    most = [USUAL[joint][1] for joint in joints]
    values = {key: [USUAL[joint][0][n] for joint in joints] for n, key in enumerate(KEYS)}
    sides = [(body.JOINTS[joint].flexors[0], body.JOINTS[joint].extensors[0]) for joint in joints]
    return {
        "name": "-".join(joints),
        "emg": {"muscles": [muscle for pair in sides for muscle in pair]},
        "joints": {
            joint: {"min_angle_deg": ends[0], "max_angle_deg": ends[1], "max_speed_deg_s": 300}
            for joint, ends in zip(joints, ranges.tolist(), strict=True)
        },
        "actuators": {
            joint: {
                "max_torque_nm": nm,
                "max_slew_nm_s": 8 * nm,
                "continuous_torque_nm": 0.7 * nm,
                "thermal_time_s": 60,
            }
            for joint, nm in zip(joints, most, strict=True)
        },
        "robot": {"mechanism": "chain", "tilt_deg": tilt_deg, "sensor": sensor, **values},
        "safety": {"safe_state": {"action": "lower", "damping_nm_s_rad": [nm / 10 for nm in most]}},
        "modes": {
            "transparent": {"kp": 0.0, "ki_per_s": 0.0},
            "assist": {
                "like": "transparent",
                "gain": 1.0,
                "dead_zone_nm": 0.3,
                "assist_kp": 0.0,
                "damping_nm_s_rad": 0.0,
                "max_assist_nm": [nm / 2 for nm in most],
            },
            "viscous": {"viscosity_n_s_m": 20},
        },
        "workspace": {"min_deg": low.tolist(), "max_deg": high.tolist()},
        "simulation": {"devices": {"sim": {"driver": "sim", "plant": "twin", "load_kg": 1, **sim}}},
    }


def random_twin(seed):
    """A profile whose numbers are off by up to 3 times, and whose channels may be reversed."""
    rng = np.random.default_rng(seed)
    joints, tilt_deg = LAYOUTS[seed % len(LAYOUTS)]
    sensor = SENSORS[seed % len(SENSORS)]
    channels = [f"{group}.{joint}" for group in ("command", "encoder") for joint in joints]
    channels += [f"torque.{joint}" for joint in joints] * (sensor == "joint-torque")
    channels += ["force.x", "force.z"] * (sensor == "force")
    data = document(joints, tilt_deg, sensor, command_delay_ms=int(rng.integers(0, 5)))
    sim, robot = data["simulation"]["devices"]["sim"], data["robot"]
    sim["reversed"] = [name for name in channels if rng.random() < 0.35]

    def factors(most):
        return most ** rng.uniform(-1, 1, len(joints))

    truth = {key: robot[key] * factors(1.2 if key == "com_m" else 1.5) for key in KEYS}
    errors = {key: factors(3) for key in KEYS}
    errors["com_m"] = factors(1.5)
    errors["mass_kg"] = np.clip(errors["mass_kg"], 1 / 3 / errors["com_m"], 3 / errors["com_m"])
    sim["robot"] = {key: truth[key].round(5).tolist() for key in KEYS}
    robot |= {key: (truth[key] * errors[key]).round(5).tolist() for key in KEYS}
    return data


@dataclass
class Outcome:
    result: flow.Commissioned | None
    error: str | None
    plant: object
    angle_deg: np.ndarray
    speed_deg_s: np.ndarray
    command_nm: np.ndarray
    """These three are the plant's truth, with a row for each millisecond."""

    @property
    def profile(self):
        return flow.parsed(self.result.text)

    def errors(self):
        """The worst joint's relative error in weight, and in friction at 1 rad/s or at none."""
        rig = self.profile.rig([])
        found, true = chain_of(rig), self.plant.chain
        poses = np.random.default_rng(0).uniform(*np.array(rig.ranges_rad).T, (50, len(rig.joints)))
        ours, theirs = (np.array([c.inverse_dynamics(q) for q in poses]) for c in (found, true))
        weight = np.abs(ours - theirs).max(axis=0) / np.abs(theirs).max(axis=0).clip(1e-9)
        errors = {key: found.drives[key] / true.drives[key] - 1 for key in ("friction", "viscous")}
        return {key: float(np.abs(e).max()) for key, e in ({"weight": weight} | errors).items()}


def commissioned(data, has_hands=False, each_ms=None):
    """`each_ms` is called with the simulator's driver and its time."""
    text = tomlkit.dumps(data)
    drivers = flow.empty_rig(flow.parsed(text), simulated=True)
    world, rows = world_of(drivers), []
    plant, advance = world.robot, world.advance

    def watched():
        rows.append(np.concatenate((plant.state[ANGLE], plant.state[SPEED], plant.command)))
        if each_ms:
            each_ms(drivers["sim"], len(rows) / 1000)
        return advance()

    world.advance = watched
    result = error = None
    try:
        operator = SimulatedOperator(lambda line: None, has_hands)
        result = flow.commission(text, drivers, True, operator, unpaced)
    except Failure as failure:
        error = str(failure)
    for _ in range(700):  # whatever falls after the outputs are off counts too
        watched()
    angle, speed, command = np.split(np.array(rows), 3, axis=1)
    return Outcome(result, error, plant, np.degrees(angle), np.degrees(speed), command)


def on_mujoco(**plant):
    """MuJoCo's elbow in place of the real devices. Returns the result or error, and its truth."""
    data = read_toml("profile", "exoskeleton-elbow", 1, {})
    data["devices"] = {"rig": {"driver": "myo-elbow", "wearer": "none", "start_deg": 8, **plant}}
    text = tomlkit.dumps(data)
    drivers = flow.empty_rig(flow.parsed(text), simulated=False)
    try:
        result = flow.commission(text, drivers, False, Operator(lambda line: None), unpaced)
    except Failure as failure:
        result = str(failure)
    return result, drivers["rig"].truth()


def assisted(profile, model, seconds):
    """The faults under `assist`, and for how long the cuffs' true force rang."""
    rig = SimulatedRig(profile, model)
    try:
        rig.select("assist")
    except Failure as refusal:
        return [str(refusal)], 0.0
    rig.run(1.0)  # past the fade, and the wearer's taking up of the load
    witness = Witness(rig)
    rig.run(seconds)
    return rig.faults, witness.truth().ringing_s()
