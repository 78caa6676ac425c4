"""Makes a rig ready for a participant: the running daemon, or a simulation of their own."""

import math
import shlex
from typing import Any

from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput, Failure
from controllerd.protocols.fixed_plant import warn_of_a_fixed_plant
from controllerd.protocols.operator import Operator
from controllerd.protocols.runner import Station
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.study.enrolment import described, find_participant
from controllerd.study.folder import Participant, Study, Visit
from controllerd.study.planning import seed_of
from controllerd.study.room import site_of
from controllerd.study.visiting import Appointment, run_visit

MAX_FAULTS = 3
SIZE = {"height_m", "mass_kg"}


def at_the_daemon(study: Study, code: str, body: dict[str, Any], station: Station) -> Appointment:
    is_new = find_participant(study, code) is None
    site = site_of(station)
    wanted = load_profile(study.file("profile", study.design.profile))
    if site.profile.name != wanted.name:
        raise BadInput(
            f"this study is for {wanted.name}, and the daemon runs {site.profile.name}; "
            "start it with the study's profile"
        )
    if is_new and site.simulated:
        body = site.profile.wearer.model_dump() | body
    elif is_new and not body.keys() >= SIZE:
        raise BadInput(f"{code} is new to the study; give their --height-m and --mass-kg")
    participant = described(study, code, body, site.simulated)
    _check_size(study, participant, site.profile)
    status = station.send("status")
    if status["state"] == "fault":
        raise Failure(f"a fault is latched ({status['fault']}); remove its cause, then `reset`")
    return Appointment(study, participant, station)


def in_simulation(study: Study, code: str, body: dict[str, Any]) -> Appointment:
    """The code picks the simulated person. Unless it is given, their size is the profile's."""
    file = study.file("profile", study.design.profile)
    profile = load_profile(file)
    if find_participant(study, code) is None:
        body = profile.wearer.model_dump() | body
    participant = described(study, code, body, simulated=True)
    changes = _changes_for(participant, profile)
    if changes.pop("robot.wearer.side", None):
        raise BadInput("the simulated wearer of this rig has only the profile's side; drop --side")
    if "wearer.height_m" in changes and _seat(profile):
        changes["robot.wearer.length_m"] = None  # they follow from the height
    profile = load_profile(file, changes)
    warn_of_a_fixed_plant(profile)
    # Each sitting has noise of its own, as on another day.
    take = len(list(study.folder_of(code).glob("visit-*/*/run-*.xdf")))
    rig = _Simulation(profile, seed_of(code), take)
    if any(condition.robot == "absent" for condition in study.design.conditions.values()):
        rig.refit(False)  # not every plant can, and it is better to hear of that now
    rig.refit(True)
    return Appointment(study, participant, Station(rig.send, rig.wait), rig.refit)


def simulate_visit(
    study: Study, code: str, body: dict[str, Any], operator: Operator, recalibrate: bool = False
) -> Visit:
    """After a fault it does as an experimenter would: it resets the rig, and goes on."""
    faults = 0
    while True:
        appointment = in_simulation(study, code, body)
        try:
            return run_visit(appointment, operator, recalibrate and not faults)
        except Failure:
            status = appointment.station.send("status")
            faults += 1
            if not status["fault"] or faults > MAX_FAULTS:
                raise
            operator.tell(f"warning: going on after a fault ({status['fault']})")


class _Simulation:
    def __init__(self, profile: Profile, seed: int, take: int) -> None:
        self._profile = profile
        self._seed = seed
        self._take = take

    def refit(self, is_in_robot: bool) -> None:
        """Starts afresh, as a robot cannot be put back on an arm that has moved away."""
        self._take += 1
        profile = with_simulator(self._profile, seed=self._seed, take=self._take)
        self._rig = SimulatedRig(profile, None)
        if not is_in_robot:
            self._rig.world.robot.take_off()

    def send(self, command: str, **arguments: Any) -> dict[str, Any]:
        return self._rig.send(command, **arguments)

    def wait(self, seconds: float) -> None:
        self._rig.run(seconds)


def _check_size(study: Study, participant: Participant, running: Profile) -> None:
    """The laws carry the limb's weight, and the watches expect it, by the profile's [wearer]."""
    if changes := _changes_for(participant, running):
        changes |= {f"wearer.{key}": getattr(participant, key) for key in sorted(SIZE)}
        words = ["controllerd", "run", study.file("profile", study.design.profile)]
        words += ["--sim"] * participant.simulated
        for key, value in changes.items():
            words += ["--set", f"{key}={value}"]
        raise BadInput(
            f"the daemon is not set up for the body of {participant.code}; `shutdown` it, and "
            f"start it as: {shlex.join(words)}"
        )


def _changes_for(participant: Participant, profile: Profile) -> dict[str, Any]:
    changes: dict[str, Any] = {
        f"wearer.{key}": getattr(participant, key)
        for key in sorted(SIZE)
        if not math.isclose(getattr(participant, key), getattr(profile.wearer, key), rel_tol=0.005)
    }
    if (seat := _seat(profile)) and seat.get("side", "right") != participant.side:
        changes["robot.wearer.side"] = participant.side
    return changes


def _seat(profile: Profile) -> dict[str, Any]:
    """A planar robot's [robot.wearer]."""
    seat = profile.robot.settings.get("wearer") if profile.robot else None
    return seat if isinstance(seat, dict) else {}
