"""The sections of a new profile, with their comments. A URDF's names appear only in comments."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from controllerd.commissioning.margin import Margin
from controllerd.compiled import Array
from controllerd.errors import printable
from controllerd.mechanics import body
from controllerd.urdf.anatomy import Anatomy
from controllerd.urdf.limits import Limits
from controllerd.urdf.robot import Joint

CONTINUOUS_SHARE, SLEW_PER_S, ASSIST_SHARE, INTEGRAL_SHARE, TRIP_SHARE = 0.7, 8, 0.5, 0.1, 1.5
"""Of a motor's largest torque."""
DEAD_ZONE_SHARE = 0.002
"""Of the strength of the wearer's joint."""
FIRST_MODE = "[modes.transparent]"
ROBOT_KEYS = {
    "sensor": 'What measures the wearer\'s push: "joint-torque", "force" (at the tip) or "none".',
    "body_joints": "Lists run from the base outward, as the [joints] do.",
    "flexion": "GUESSED: the sign of each angle as the limb flexes.",
    "axis": "Vectors are along the axes of the URDF's root, with z up and all angles at zero.",
    "link_m": "From each joint to the next. The last, to where a load is carried, is GUESSED.",
    "mass_kg": "Of all that each joint turns, up to the next joint.",
    "com_m": "The centre of that mass, from its joint.",
    "inertia_kg_m2": "About that centre: xx, yy, zz, xy, xz and yz.",
    "rotor_inertia_kg_m2": "A URDF has none, but a geared motor has much. `commission` finds it.",
    "friction_nm": "From <dynamics>, as is the next. `commission` finds both.",
}


def guessed(joint: Joint, anatomy: Anatomy) -> str:
    motion = anatomy.motion
    if (joint.body_joint, motion) == ("ankle", "flexion"):
        motion = "dorsiflexion"
    return (
        f"{anatomy.name} is {joint.name!r:.80}: {motion} is "
        f"{'positive' if anatomy.way > 0 else 'negative'} ({anatomy.reason}), and the anatomical "
        f"position is at {anatomy.neutral_deg:g} degrees. It may move from "
        f"{anatomy.range_deg[0]} to {anatomy.range_deg[1]}."
    )


def head(name: str, source: str, notes: Sequence[str]) -> str:
    return f"""\
{_comment(f"Written by `controllerd init --urdf` from {source}.")}
# It is for a fixed base, and a wearer who sits or stands still: walking is out of scope.
# Each angle has the URDF's own zero and sign.
#
# GUESSED, so check these against the real robot before anyone wears it:
{_lines(_comment(note, "- ") for note in notes)}
version = 1
name = "{name}"

[wearer]
height_m = 1.75
mass_kg = 70
"""


def electrodes(joints: Sequence[Joint], anatomies: Sequence[Anatomy]) -> str:
    rows = []
    for joint, anatomy in zip(joints, anatomies, strict=True):
        place = body.JOINTS[joint.body_joint]
        is_first = joint is next(each for each in joints if each.body_joint == joint.body_joint)
        if is_first and anatomy.motion == "flexion":
            each_side = 2 if len(joints) == 1 else 1
            muscles = [*place.flexors[:each_side], *place.extensors[:each_side]]
        else:
            muscles = [f"{anatomy.name}_flexor", f"{anatomy.name}_extensor"]
        rows.append(f"  {json.dumps(muscles)[1:-1]},  # {anatomy.name}")
    return f"""\
# An electrode on each muscle: at least one for each way that each joint moves.
[emg]
muscles = [
{_lines(rows)}
]
quality = {{ clip_mv = 2.45 }}  # set it just inside your amplifier's range
"""


def joint(joint: Joint, anatomy: Anatomy, limits: Limits) -> str:
    given = joint.range_deg
    allows = "{:.4g} to {:.4g} degrees".format(*given) if given else "any angle"
    effort = f"{joint.limit('effort'):g} N.m" if joint.limit("effort") > 0 else "any torque"
    low, high = anatomy.range_deg
    return f"""\
{_comment(f"The URDF's {joint.name!r:.80}, which allows {allows} and {effort}.")}
# These limits are a human joint's, within those. Narrow them to suit your wearer.
[joints.{anatomy.name}]
min_angle_deg = {low}
max_angle_deg = {high}
max_speed_deg_s = {limits.speed_deg_s}

[actuators.{anatomy.name}]
max_torque_nm = {limits.torque_nm}
max_slew_nm_s = {SLEW_PER_S * limits.torque_nm:.3g}
continuous_torque_nm = {CONTINUOUS_SHARE * limits.torque_nm:.3g}  # take it from the motor's sheet
thermal_time_s = 60
"""


def robot(values: Mapping[str, Any]) -> str:
    lines = ["[robot]", 'mechanism = "chain"']
    for key, value in values.items():
        if key in ROBOT_KEYS:
            lines.append(_comment(ROBOT_KEYS[key]))
        if isinstance(value[0], list) and len(value) > 1:
            lines += [f"{key} = [", *(f"  {row}," for row in value), "]"]
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    return _lines(lines) + "\n"


def safety(anatomies: Sequence[Anatomy], limits: Sequence[Limits], sensor: str) -> str:
    trips = []
    if sensor == "force":
        trips.append('force = { unit = "N", min = -150, max = 150 }')
    if sensor == "joint-torque":
        for anatomy, each in zip(anatomies, limits, strict=True):
            most = f"{TRIP_SHARE * each.torque_nm:.3g}"
            trips.append(
                f'"torque.{anatomy.name}" = {{ unit = "N.m", min = -{most}, max = {most} }}'
            )
    return f"""\
# After a fault, a damper lowers the limb: zero torque would drop it. The damper is as strong as
# stays stable on these links. Check that it is enough, with a weight in place of the wearer.
[safety.safe_state]
action = "lower"
damping_nm_s_rad = 1

# A reading beyond these is a fault.
[safety.limits]
{_lines(trips) or "# There is no force sensor to watch."}
"""


def modes(joints: Sequence[Joint], limits: Sequence[Limits], strength: Array) -> str:
    """The gains that are 0 here, and the safe state's damper, are designed afterwards."""
    # The outer joints are light, so they take little damping, and would sway with more help.
    helps = [0.5 if each.body_joint == joints[0].body_joint else 0.3 for each in joints]
    torques = [each.torque_nm for each in limits]
    return f"""\
{FIRST_MODE}  # the robot carries itself and follows the limb
kp = 0
ki_per_s = 0
max_integral_nm = {_shares(INTEGRAL_SHARE, torques)}
friction_share = 0.0

[modes.assist]  # adds a share of the torque that the EMG shows
like = "transparent"
gain = 1.0  # the one to change from person to person
assist_kp = {helps}
dead_zone_nm = {_shares(DEAD_ZONE_SHARE, strength)}
max_assist_nm = {_shares(ASSIST_SHARE, torques)}
damping_nm_s_rad = 0

[modes.assist-gravity]  # the same, but the limb's weight is left to the wearer
like = "assist"

[modes.arm-support]  # carries a share of the limb's weight, with no EMG
like = "transparent"
share = 0.5

[modes.gravity]  # only carries the robot

[modes.viscous]  # something to push against, for calibration
viscosity_n_s_m = 0
"""


def with_margin(profile: str, margin: Margin) -> str:
    said = _comment(
        f"On the model above, these gains keep {margin}. `controllerd commission` designs them "
        "again for the real robot."
    )
    return profile.replace(f"\n{FIRST_MODE}", f"\n{said}\n{FIRST_MODE}")


def tasks(limits: Sequence[Limits], sensor: str) -> str:
    why = "with no force sensor, known weights give the scale" if sensor == "none" else "at the tip"
    return f"""\
# Where protocols put their targets.
[workspace]
min_deg = {[each.workspace_deg[0] for each in limits]}
max_deg = {[each.workspace_deg[1] for each in limits]}

# How a wearer's EMG is fitted to their torque.
[calibration]
myoprocessor = "nlmap"
mode = "viscous"
loads_kg = [0, 2]  # {why}
"""


def devices(anatomies: Sequence[Anatomy], sensor: str) -> str:
    kinds = {"encoder": "an angle", "command": "a torque, to the motor"}
    if sensor == "joint-torque":
        kinds["torque"] = "what the drive applies to its link"
    rows = [
        _comment(f"{', '.join(f'{kind}.{each.name}' for each in anatomies)}: {meaning}", "- ")
        for kind, meaning in kinds.items()
    ]
    if sensor == "force":
        rows.append("# - force.x, force.y, force.z: the push at the tip, along the axes of link_m")
    name = anatomies[0].name
    return f"""\
# Your own hardware goes here. Until it does, use `simulate` or --sim. Between them, your devices
# must have these channels:
# - emg.MUSCLE, for each of the muscles above
{_lines(rows)}
# docs/hardware.md describes each driver. The scales below are only examples.
#
# [devices.daq]
# driver = "nidaq"
# device = "Dev1"
# rate_hz = 2000
# inputs = [{{ source = "ai0", channel = "emg.MUSCLE", unit = "mV" }}]
#
# [devices.bus]
# driver = "ethercat"
# interface = "ecat0"
#
# [[devices.bus.slaves]]  # one for each drive
# cia402 = "torque"
# outputs = [
#   {{ type = "u16", role = "controlword" }},
#   {{ type = "i16", channel = "command.{name}", unit = "N.m", scale = 0.025 }},
# ]
# inputs = [
#   {{ type = "u16", role = "statusword" }},
#   {{ type = "i32", channel = "encoder.{name}", unit = "deg", scale = 0.0055 }},
# ]
"""


def simulation(limits: Sequence[Limits]) -> str:
    return f"""\
[simulation]
demo_modes = ["transparent", "assist"]

# The twin is the [robot] above, worn by a simulated person.
[simulation.devices.sim]
driver = "sim"
plant = "twin"
seed = 0
load_kg = 1.5
speed_deg_s = {min(70, min(each.speed_deg_s for each in limits) // 2)}
# build = {{ mass = 1.1, inertia = 1.2, friction = 1.5 }}  # a robot unlike its model
"""


def _comment(words: str, bullet: str = "") -> str:
    first, others = f"# {bullet}", "# " + " " * len(bullet)
    return textwrap.TextWrapper(100, first, others, break_on_hyphens=False).fill(printable(words))


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(lines)


def _shares(share: float, values: Iterable[float]) -> list[float]:
    return [float(f"{share * value:.2g}") for value in values]
