"""The work of a paced tick with 64 channels and 7 joints, turn about with 8 and 2."""

import asyncio
from contextlib import suppress
from statistics import median

from benchmarks.harness import report
from chain_trials import ARM, WHOLE_ARM, chain_profile
from controllerd.config.profile import LoopSection
from controllerd.daemon.pacer import Pacer
from controllerd.daemon.realtime import go_realtime, settle_interpreter
from controllerd.hal.worker import within
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import SimulatedRig

ROUNDS, ROUND_S = 15, 0.4


def assisting(joints: tuple[str, ...], channels: int) -> SimulatedRig:
    """Its electrodes are shared out over a flexor and an extensor for each joint."""
    muscles = chain_profile(joints).emg.muscles
    names = [muscle + f"#{n}" * (n > 1) for n in range(1, 9) for muscle in muscles][:channels]
    profile = chain_profile(joints, emg={"muscles": names})
    # The brief calibration leaves some muscles idle, and only the time counts here.
    safety = profile.safety.model_copy(update={"allow_unsafe_model": True})
    profile = profile.model_copy(update={"safety": safety})
    rig = SimulatedRig(profile, calibrate_simulated(profile))
    rig.select("assist")
    rig.run(1)
    return rig


def work_us(rig: SimulatedRig) -> float:
    """Under the daemon's pacer. The rig keeps its own time, so a late tick is no fault."""
    controller, period = rig.controller, rig.rig.period_s

    def tick(index: int, now: float) -> None:
        controller.tick(rig.ticks, rig.ticks * period)

    def simulate(_: float) -> None:
        rig.ticks += 1
        controller.devices.between_ticks(rig.ticks * period)

    pacer = Pacer(period, LoopSection().spin_us / 1e6, tick, simulate)
    with suppress(TimeoutError):
        asyncio.run(asyncio.wait_for(pacer.run(), ROUND_S))
    assert controller.supervisor.mode == "assist", controller.supervisor.cause
    return pacer.timing.compute.summary_us()["p50"]


def main() -> None:
    rigs = (assisting(ARM[:2], 8), assisting(WHOLE_ARM, 64))

    def rounds() -> list[list[float]]:
        go_realtime(LoopSection())
        return [[work_us(rig) for rig in rigs] for _ in range(ROUNDS)]

    settle_interpreter()
    works = within(60, rounds)  # on a thread, so that later benchmarks keep their own priority
    small, large = map(median, zip(*works, strict=True))
    ratio = median(b / a for a, b in works)
    result = f"{large:.0f} µs against {small:.0f} µs: {ratio:.2f}×"
    report("median work, 64 channels and 7 joints over 8 and 2", result, "≤ 3×", ratio <= 3)
