"""Whole rigs in closed loop: the daemon, its real drivers, and the simulated wearer behind emulated
devices. Judged by the wearer's true state. Needs root."""

import json
import math
import mmap
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from benchmarks.harness import PATIENT, daemon, report, simulated_model
from controllerd import client
from controllerd.compiled import Array
from controllerd.config.profile_file import load_profile
from controllerd.simulation.scene import Scene
from controllerd.simulation.world import OVERALL, SENSOR_RATE_HZ, STEPS, World

SETTLING_S, LONGEST_S = 4.0, 120.0
# A shared host's stalls stop the emulators too, and must not end the run.
PATIENT_RIG = [change for change in PATIENT if not change.startswith("simulation.")]
PATIENT_RIG += ["safety.max_sensor_age_ms=500"]


@contextmanager
def promptly(emulator: Any) -> Iterator[Any]:
    """Hardware is never descheduled, so its threads get a real-time priority. Nothing else does."""
    with ExitStack() as stack:
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
        try:
            stack.enter_context(emulator)
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        yield emulator


def world_of(rig: str, **scene: Any) -> World:
    profile = load_profile(rig)
    world = World(Scene(plant=rig, **scene), profile.rig(profile.emg.muscles))
    # Shared, as the EtherCAT slaves move the world in a process of their own.
    shared = np.frombuffer(mmap.mmap(-1, world.totals.nbytes))
    world.totals = shared.reshape(world.totals.shape)
    world.advance()
    return world


def wait_a_cycle(world: World, socket: str) -> dict[str, Any]:
    """Or until the daemon stops driving. Returns its status."""
    while True:
        status = client.request(socket, "status")
        is_over = world.totals[OVERALL, STEPS] >= world.robot.cycle_s * SENSOR_RATE_HZ
        if is_over or status["state"] != "active":
            return status
        time.sleep(0.1)


def compare(rig: str, world: World, devices: dict[str, Any], mode: str, muscle: str) -> None:
    """One cycle of the wearer's task in `transparent`, and one in this mode."""
    changes = [f"devices={json.dumps(devices)}", "safety.allow_unsafe_model=true"]
    changes += PATIENT_RIG
    changes += ["loop.spin_us=0"]  # the EtherCAT slaves and their world share the loop's core
    outcomes, faults = [], []
    with daemon(
        LONGEST_S,
        *changes,
        simulated=False,
        rig=rig,
        mode="transparent",
        person=simulated_model(rig),
    ) as running:
        for name in ("transparent", mode):
            time.sleep(SETTLING_S)
            world.totals[:] = 0
            status = wait_a_cycle(world, str(running.socket))
            outcomes.append(world.outcomes())
            if (status["state"], status["mode"]) != ("active", name):
                faults.append(f"{name} ended in {status['state']}: {status['fault']}")
                break
            client.request(str(running.socket), "mode", name=mode)
    report("faults", "; ".join(faults) or "none", "none", not faults)
    if not faults:
        alone, helped = (outcome["muscles"][muscle] for outcome in outcomes)
        result = f"{alone:.3f} in transparent, {helped:.3f} in {mode}: {helped / alone:.2f}×"
        report(f"true activation of {muscle}", result, "< 0.9×", helped < 0.9 * alone)
        r2 = outcomes[1]["tracking_r2"]
        report(f"tracking R² in {mode}", f"{r2:.3f}", "≥ 0.9", r2 >= 0.9)


def manipulandum() -> None:
    from emulators.ethercat import Bus, drive_slave
    from emulators.network import NetFT
    from emulators.nidaq import Card

    class Handle(NetFT):  # type: ignore[misc]
        def force_counts(self) -> list[int]:
            return [round(self.section["counts_per_force"] * f) for f in bus.shared["sensors"][2:]]

    world = world_of("manipulandum", emg_rate_hz=1000)
    bus = Bus(lambda: [drive_slave(), drive_slave()], world, apart=True)
    bus.counts_a_turn, bus.shared["sensors"] = 2**17, world.advance()[1][0, :4]
    del bus.section["slaves"][2]
    for slave, joint in zip(bus.section["slaves"], ("first", "second"), strict=True):
        slave["outputs"][1]["channel"] = f"command.{joint}"
        slave["inputs"][1] |= {"channel": f"encoder.{joint}", "scale": 360 / bus.counts_a_turn}
    with bus, promptly(Handle()) as handle, promptly(Card(bus.amplified_emg)) as card:
        axes = [{"source": f"f{axis}", "channel": f"force.{axis}", "unit": "N"} for axis in "xy"]
        daq = {"driver": "nidaq", "device": "Dev1", "grpc": card.address, "rate_hz": 1000}
        devices = {"bus": bus.section, "handle": handle.section | {"inputs": axes}}
        devices["daq"] = daq | {"preset": "cometa-waveplus"}
        compare("manipulandum", world, devices, "virtual-muscle", "triceps_lateral")


def exosuit() -> None:
    from emulators.nidaq import Card

    def catch_up() -> None:
        """The world moves on by a millisecond for each sample that the card has taken by now."""
        for task in list(card.tasks.values()):
            taken = task.pace.due().stop if task.rate and task.holds else 0
            while len(rows) < taken:
                (emg,), ((angle, tension),) = world.advance()
                rows.append([*(1000 * emg), tension / 50, math.degrees(angle) / 72])

    def volts(terminals: list[str], numbers: Array) -> Array:
        with card.lock:
            catch_up()
            return np.transpose([rows[int(n)] for n in numbers])

    def turn_the_spool() -> None:
        with card.lock:
            catch_up()  # at the speed that held until now
            world.robot.command[0] = card.outputs["ao0"] * rpm_a_volt * math.tau / 60

    world, rpm_a_volt = world_of("exosuit", emg_rate_hz=1000, load_kg=2), 25
    rows: list[list[float]] = []
    with promptly(Card(volts)) as card:
        card.on_write = turn_the_spool
        daq = load_profile("exosuit").devices["daq"].model_dump(exclude_defaults=True)
        motor = {"source": "ao0", "channel": "command.cable", "unit": "rpm", "scale": rpm_a_volt}
        daq |= {"grpc": card.address, "outputs": [motor], "timeout_ms": 500}
        devices = {"daq": daq | {"acknowledge_no_timeout": True}}
        compare("exosuit", world, devices, "assist", "biceps_long")


def main() -> None:
    if os.geteuid() != 0:
        print("skipped: a network namespace and a raw socket need root")
        return
    from emulators.ethercat import private_network

    with private_network():
        print("The manipulandum on EtherCAT, with a Net F/T and EMG from an NI card", flush=True)
        manipulandum()
        print("The exosuit on an NI card, its motor on an analog output", flush=True)
        exosuit()
