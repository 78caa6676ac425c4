"""Whether each motor lets go when the daemon is killed. Nobody may be in the rig.

A joint is raised a little, to where it sinks once its motor is turned off, and held there by a
constant torque. Then its driver is killed. If the joint sinks by itself, the device stops. If it
sinks only when the device is opened again and told to turn off, it had kept its torque.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Literal, NamedTuple

from controllerd.commissioning.aftermath import WAIT_S, Aftermath, watch_aftermath
from controllerd.commissioning.bench import Bench, Clock, SurpriseError, real_time
from controllerd.commissioning.deflection import LITTLE, MUCH, Fall, deflect
from controllerd.commissioning.killable import Killable
from controllerd.commissioning.nudge import nudge
from controllerd.commissioning.operator import Operator
from controllerd.commissioning.servo import Servo
from controllerd.config.profile import Profile
from controllerd.errors import Failure
from controllerd.hal import Driver
from controllerd.loop.assembly import device_sections
from controllerd.mechanics.chain import Chain, chain_of

Verdict = Literal["keeps its torque", "cannot tell", "stops"]
WORST_FIRST: tuple[Verdict, ...] = ("keeps its torque", "cannot tell", "stops")
BY_HAND = "hold a small `constant` torque against your hand, `kill -9` the daemon, and feel it go"
FIT_A_STOP = "turn on the drive's own time-out, or fit a stop that does not need this computer"


class KillCheck(NamedTuple):
    verdict: Verdict
    """That of the worst joint."""
    joints: dict[str, Verdict]
    details: list[str]
    """A sentence for each joint. Unless it stops, that ends with what to do."""


def check_kill(
    profile: Profile,
    make_drivers: Callable[[], Mapping[str, Driver]],
    simulated: bool,
    operator: Operator,
    clock: Clock,
    guard: Callable[[Bench], AbstractContextManager[object]] = nullcontext,
) -> KillCheck:
    """Try each joint in turn. It always ends with the outputs off and the devices closed.

    `make_drivers` gives new, closed drivers for the empty rig each time, as `flow.empty_rig` does.
    Signs and zeros need not be right. `operator` clears the rig before each joint, and `guard` is
    entered around each. With the `real_time` clock the driver runs in a child process, which gets
    SIGKILL. A simulated plant would die with it, so there the commands only cease.

    A surprise, such as a lost device or too much speed, raises `SurpriseError`.
    """
    rig = profile.rig([])
    has_motors = all(actuator.kind == "torque" for actuator in profile.actuators.values())
    chain = chain_of(rig) if has_motors and rig.actuators == rig.joints else None
    if chain is None:
        return KillCheck("cannot tell", {}, [f"no joint has a weight to show it by; {BY_HAND}"])

    places = {place.rpartition(".")[2]: place for place in device_sections(profile, simulated)}
    joints: dict[str, Verdict] = {}
    details = []
    for joint, name in enumerate(rig.joints):
        bench = Bench(profile, make_drivers(), clock)
        with closing(bench.devices), guard(bench):
            joints[name], detail = _try_joint(bench, chain, joint, places, operator, clock)
        details.append(f"{name}: {joints[name]}; {detail}")
    return KillCheck(min(joints.values(), key=WORST_FIRST.index), joints, details)


def _try_joint(
    bench: Bench,
    chain: Chain,
    joint: int,
    places: Mapping[str, str],
    operator: Operator,
    clock: Clock,
) -> tuple[Verdict, str]:
    (device,) = [device for device in bench.devices.all if joint in device.outputs]
    local = device.driver
    if clock is real_time and not hasattr(local, "world"):
        device.connect()  # only this can turn it off after the kill, so see that it works
        device.close()
        device.driver = Killable(local, bench.profile, places[device.name])
        bench.devices.connect([device])  # first, or the others' samples would pile up meanwhile
    bench.connect()
    operator.clear_rig(bench)
    bench.at_rest()

    servo, fall, is_blind = Servo(bench), None, True
    try:
        found = nudge(servo, joint, chain)
        servo.engage(joint, found.polarity, found.inertia, found.delay_s)
        fall = deflect(servo, joint, found, WAIT_S)
        is_blind = False
    except SurpriseError as surprise:
        is_blind = surprise.blinds
        raise
    finally:
        if fall is None:
            servo.let_go(is_blind)
    if fall is None:
        return "cannot tell", f"no small torque holds it where it would sink without; {BY_HAND}"

    try:
        after = watch_aftermath(bench, device, local, joint, fall, clock)
    except Failure as error:
        raise Failure(
            f"{error}. The motor of {chain.joints[joint]} may still be on; cut its power"
        ) from None
    if bench.interruption:
        raise SurpriseError(bench.interruption)
    verdict, detail = _judged(fall, after)
    held = f"it was held by {abs(servo.holding[joint]):.2g} N·m"
    return verdict, f"{held}, and {detail}"


def _judged(fall: Fall, after: Aftermath) -> tuple[Verdict, str]:
    """By how far each sensor fell before the outputs were turned off, and how far after."""
    early = (after.killed - fall.held) / fall.change
    late = (after.off - after.killed) / fall.change
    sank = early > MUCH
    if after.may_have_restarted:  # then only what follows counts
        sank[0] = abs(late[0]) < LITTLE
    if (~sank & (late > MUCH)).any():
        return "keeps its torque", f"sank only when told to turn off; {FIT_A_STOP}"
    # Opening a device turns it off, so a sensor that is slow to come back sees a fall either way.
    in_time = after.blind_s < fall.begun_s
    if not in_time.any():
        return "cannot tell", f"its device opens too slowly to show why it sank; {BY_HAND}"
    if sank[in_time].all():
        return "stops", f"sank within {WAIT_S:g} s of the last command"
    return "cannot tell", f"its sensors showed no clear fall; {BY_HAND}"
