"""What can be told of a muscle or a joint from a column's name."""

import re
from collections.abc import Mapping, Sequence

from controllerd.errors import BadInput, listed, suggest

# For each muscle: a pattern for its name without separators, and its main actions. The sign tells
# a joint's two sides apart; for the arm it is also the direction, with flexion positive.
MUSCLES: dict[str, tuple[str, dict[str, int]]] = {
    "deltoid_anterior": ("delt.*ant|ant.*delt|delt1", {"shoulder": 1}),
    "deltoid_middle": ("delt.*(mid|med|lat)|(mid|med).*delt|delt2", {"shoulder": 1}),
    "deltoid_posterior": ("delt.*post|post.*delt|delt3", {"shoulder": -1}),
    "pectoralis": ("pec(?!tineus|t[lr]$)", {"shoulder": 1}),
    "latissimus": ("latis|latdor|^lat\\d?$", {"shoulder": -1}),
    "triceps_long": ("tri(?!.*(lat|med|sur))", {"shoulder": -1, "elbow": -1}),
    "triceps_lateral": ("tri(?!.*(long|med|sur))", {"elbow": -1}),
    "triceps_medial": ("tri(?!.*(long|lat|sur))", {"elbow": -1}),
    "biceps_long": ("bic(?!.*(short|fem))", {"elbow": 1}),
    "biceps_short": ("bic(?!.*(long|fem))", {"elbow": 1}),
    "brachialis": ("brachialis|^bra(ch)?$", {"elbow": 1}),
    "brachioradialis": ("brach.*rad|^brd", {"elbow": 1}),
    "tibialis_anterior": ("tib.*ant", {"ankle": 1}),
    "soleus": ("sol", {"ankle": -1}),
    "gastrocnemius": ("gas", {"ankle": -1}),
    "quadriceps": ("vas|rect.*fem", {"knee": 1}),
    "hamstrings": ("semi|bi.*fem", {"knee": -1}),
}
JOINTS = ("elbow", "shoulder", "knee", "ankle")


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def muscles_in(channel: str) -> list[str]:
    """`biceps` is both heads, and `BICLong` one."""
    return [name for name, (pattern, _) in MUSCLES.items() if re.search(pattern, plain(channel))]


def joint_in(column: str) -> str | None:
    return next((joint for joint in JOINTS if joint in plain(column)), None)


def actions(channels: Sequence[str], torques: Sequence[str]) -> list[list[int]]:
    """For each torque, each channel's side of that joint: 1, −1, or 0 for none or unknown."""

    def side(channel: str, joint: str | None) -> int:
        if "flexor" in plain(channel) or "extensor" in plain(channel):
            applies = len(torques) == 1 or (joint is not None and joint_in(channel) == joint)
            return applies * (1 if "flexor" in plain(channel) else -1)
        sides = {MUSCLES[name][1].get(joint or "", 0) for name in muscles_in(channel)}
        return sides.pop() if len(sides) == 1 else 0

    def sides(joint: str | None) -> list[int]:
        return [side(channel, joint) for channel in channels]

    if len(torques) == 1 and joint_in(torques[0]) is None:  # the joint that they oppose at
        return [next((sides(j) for j in JOINTS if {1, -1} <= set(sides(j))), sides(None))]
    # A chain's second joint at one place, such as `shoulder-2`, moves the limb some other way.
    further = {
        torque for torque in torques if re.sub(r"[-_]\d$", "", torque) in {*torques} - {torque}
    }

    def side_of(channel: str, torque: str) -> int:
        owner, _, role = channel.rpartition("_")
        if owner in torques and role in ("flexor", "extensor"):
            return (owner == torque) * (1 if role == "flexor" else -1)
        return 0 if torque in further else side(channel, joint_in(torque))

    return [[side_of(channel, torque) for channel in channels] for torque in torques]


def mapped(part: str, names: Mapping[str, Sequence[str]], columns: Sequence[str]) -> list[int]:
    """Which of `columns` the user has assigned to a muscle or joint."""
    return [columns.index(column) for column in names.get(part, ()) if column in columns]


def check_map(
    names: Mapping[str, Sequence[str]], parts: Sequence[str], columns: Sequence[str]
) -> None:
    for part, wanted in names.items():
        if part not in parts:
            raise BadInput(f"--map: the anatomy has no {part!r}; {suggest(part, parts)}")
        if absent := [column for column in wanted if column not in columns]:
            raise BadInput(f"--map {part}: {listed(absent)} is not among the chosen columns")
