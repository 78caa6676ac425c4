"""Commissioning from end to end: from a profile's text to the text of a new one."""

import gc
import signal
import threading
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from controllerd import plugins
from controllerd.commissioning import edits
from controllerd.commissioning.bench import Bench, Clock, SurpriseError
from controllerd.commissioning.findings import Findings, conclude, conclude_unmoved
from controllerd.commissioning.gains import design_gains
from controllerd.commissioning.kill_check import check_kill
from controllerd.commissioning.measure import measure_by_hand, measure_in_motion
from controllerd.commissioning.operator import Operator
from controllerd.commissioning.rewrite import Change, rewritten
from controllerd.config.profile import DeviceSection, Profile
from controllerd.errors import BadInput, Failure
from controllerd.hal import Driver
from controllerd.loop.assembly import assemble, device_sections
from controllerd.loop.devices import make_driver
from controllerd.mechanics.chain import Chain, chain_of
from controllerd.settings import validated
from controllerd.simulation.world import World


@dataclass(frozen=True)
class Commissioned:
    text: str
    changes: list[Change]
    found: Findings
    identified: dict[str, Any] = field(default_factory=dict)
    margin: str | None = None
    kill_check: str | None = None


def empty_rig(profile: Profile, simulated: bool) -> dict[str, Driver]:
    """The profile's drivers. A simulated one is asked to leave its wearer out."""
    if not profile.joints:
        raise BadInput(f"{profile.name} has no [joints], so there is nothing to commission")
    rig, drivers = profile.rig(profile.emg.muscles), {}
    for place, section in device_sections(profile, simulated).items():
        if simulated:
            section = _emptied(section)
        drivers[place.rpartition(".")[2]] = make_driver(section, rig, place)
    if not drivers:
        raise BadInput(f"{profile.name} has no [devices]; add them, or use --sim")
    return drivers


def commission(
    text: str, drivers: Mapping[str, Driver], simulated: bool, operator: Operator, clock: Clock
) -> Commissioned:
    """`drivers` are those of the profile in `text`. They are opened, and closed again."""
    profile = parsed(text)
    if profile.emg.muscles:
        assemble(profile, drivers, None, simulated)  # refuses a mismatch before anything moves
    bench, chain = Bench(profile, drivers, clock), _movable_chain(profile)
    if simulated and _has_a_wearer(drivers):
        chain = None
    if chain:
        chain.mass_matrix(chain.inverse_dynamics(0))  # compiles before a device can time out
    operator.tell("1. Readings")
    with closing(bench.devices), _stopped_safely(bench):
        bench.connect()
        rest, shown = measure_by_hand(bench, chain, operator)
        if chain:
            measured = measure_in_motion(bench, chain, operator, rest, shown)
    sections, robot = device_sections(profile, simulated), bench.rig.robot
    if not chain:
        # Most simulated plants cannot be emptied, and a tare would then take in the wearer.
        found = conclude_unmoved(bench, None if simulated else rest, shown)
        return Commissioned(*rewritten(text, edits.corrections(bench, sections, found)), found)

    found = conclude(bench, chain, measured)
    assert found.fit
    for name in found.reversed:
        operator.tell(f"  {name} is reversed")
    operator.tell("3. Weight, inertia, friction and delay")
    keys = edits.identified_keys(found.fit, robot)
    changes: edits.Edits = {("robot", key): value for key, value in keys.items()}
    changes |= edits.corrections(bench, sections, found) | edits.pinned_twins(sections, robot, keys)
    changes |= edits.encoder_noise(bench)
    shares = zip(chain.joints, found.fit.misfit() / found.fit.scale(), strict=True)
    for name, share in shares:
        operator.tell(f"  {name}: the fit leaves {share:.1%} of the torque unexplained")
    operator.tell(f"  the loop's delay is {1000 * found.fit.delay_s:.1f} ms")

    operator.tell("4. Gains")
    gains = design_gains(parsed(rewritten(text, changes)[0]), found.fit.delay_s)
    operator.tell(f"  {gains.margin}")
    return Commissioned(*rewritten(text, changes | gains.changes), found, keys, str(gains.margin))


def check_stop(
    result: Commissioned, simulated: bool, operator: Operator, clock: Clock
) -> Commissioned:
    """The last step, on the new profile. It opens the devices afresh."""
    operator.tell("5. Stopping when the daemon is killed")
    profile = parsed(result.text)
    drivers = partial(empty_rig, profile, simulated)
    check = check_kill(profile, drivers, simulated, operator, clock, _stopped_safely)
    for detail in check.details:
        operator.tell(f"  {detail}")
    details = "; ".join(check.details)
    sections = device_sections(profile, simulated).values()
    if check.verdict == "cannot tell":
        result.found.skipped.append(f"the kill check: {details}")
    elif check.verdict != "stops":
        if not any(section.acknowledge_no_timeout for section in sections):
            raise Failure(f"the device does not stop when the daemon is killed. {details}")
        result.found.warnings.append(f"only your independent stop can end a torque. {details}")
    return replace(result, kill_check=check.verdict)


def parsed(text: str) -> Profile:
    return validated(Profile, tomllib.loads(text.removeprefix("\ufeff")))


def _movable_chain(profile: Profile) -> Chain | None:
    rig = profile.rig([])
    has_motors = all(actuator.kind == "torque" for actuator in profile.actuators.values())
    return chain_of(rig) if has_motors and rig.actuators == rig.joints else None


def _has_a_wearer(drivers: Mapping[str, Driver]) -> bool:
    worlds = [getattr(driver, "world", None) for driver in drivers.values()]
    return any(isinstance(world, World) and world.scene.wearer != "none" for world in worlds)


def _emptied(section: DeviceSection) -> DeviceSection:
    """With `wearer = "none"` if the driver knows that, or else with a limp one."""
    settings = plugins.load("driver", section.driver).Settings
    plant = section.settings.get("plant", "exoskeleton")
    can_be_empty = section.driver != "sim" or plugins.load("plant", plant).can_be_empty
    for wearer in ("none", "limp")[not can_be_empty :]:
        try:
            validated(settings, section.settings | {"wearer": wearer})
        except BadInput:
            continue
        return section.model_copy(update={"wearer": wearer})
    return section


@contextmanager
def _stopped_safely(bench: Bench) -> Iterator[None]:
    """A signal becomes a surprise at the next cycle, so that the links are lowered first."""

    def interrupt(number: int, _: object) -> None:
        bench.interruption = f"interrupted by {signal.Signals(number).name}"

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if is_main else ()
    before = {number: signal.signal(number, interrupt) for number in numbers}
    gc.freeze()  # a full collection would stall the loop
    try:
        yield
        if bench.interruption:
            raise SurpriseError(bench.interruption)
    except SurpriseError as surprise:
        raise Failure(f"stopped, with the outputs off: {surprise}") from None
    finally:
        gc.unfreeze()
        for number, handler in before.items():
            signal.signal(number, handler)
