"""Runs the real controller, unpaced, on MuJoCo's elbow (`lab/myo_elbow.py`)."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import controllerd
from controllerd.config.profile_file import load_profile
from controllerd.loop.assembly import assemble, make_drivers, rig_of
from controllerd.safety.state_machine import State
from support import write_csv

PROFILE = "exoskeleton-elbow"


def profile_with(plant, changes=None):
    devices = {"devices": {"rig": {"driver": "myo-elbow", **plant}}}
    return load_profile(PROFILE, devices | (changes or {}))


def make_plant(**plant):
    """The driver alone, with no controller."""
    profile = profile_with(plant)
    return make_drivers(profile, rig_of(profile, None), simulated=False)["rig"]


def trial(mode, seconds, *, enable_s=1.0, changes=None, each_tick=None, **plant):
    """Start `mode` at `enable_s`, unless it is None. `plant` holds the driver's settings.

    Returns the plant's `truth()`, with the supervisor's `state` at each tick, its first `fault`
    and that fault's time `fault_s`, and the `controller`. A mode is not started after a fault.
    """
    profile = profile_with(plant, changes)
    model = wearer_model()
    drivers = make_drivers(profile, rig_of(profile, model), simulated=False)
    controller = assemble(profile, drivers, model, simulated=True)
    controller.devices.connect()
    supervisor = controller.supervisor
    states = []
    fault = fault_s = None
    for tick in range(round(seconds * 1000)):
        if mode and not fault and tick == round(enable_s * 1000):
            wanted = supervisor.find(mode)
            supervisor.enable(wanted, *supervisor.prepare(wanted))
        controller.tick(tick, tick / 1000)
        states.append(supervisor.state.value)
        if supervisor.state is State.FAULT and not fault:
            fault = supervisor.cause
            fault_s = tick / 1000
        if each_tick:
            each_tick(controller, tick / 1000)
    # A broken plant must not pass for a guard that caught something.
    assert not controller.devices.alarm, controller.devices.alarm

    result = drivers["rig"].truth()
    result.state = np.array(states)
    result.fault = fault
    result.fault_s = fault_s
    result.controller = controller
    return result


@functools.cache
def wearer_model():
    """An EMG model, fitted to curls while the motor slowly pushes one way and the other."""
    plant = make_plant(seed=1, curl_from_s=0.5)
    stream = plant.streams[1]
    emg = []
    for tick in range(10_000):
        seen = stream.written
        plant.read(tick / 1000)
        push_nm = 4 + 10 * np.sin(2 * np.pi * tick / 5000)  # the offset bears the robot and the arm
        plant.write(tick / 1000, [push_nm * min(tick / 1000, 1)], True)
        emg.append(stream.rows(seen, stream.written))
    *volts, time = np.concatenate(emg).T
    truth = plant.truth()
    torque = np.interp(time, truth.time_s, truth.muscle_nm)
    muscles = [channel.name.removeprefix("emg.") for channel in stream.channels]
    with tempfile.TemporaryDirectory() as folder:
        columns = dict(zip(muscles, volts, strict=True))
        path = write_csv(Path(folder, "curls.csv"), time=time, **columns, elbow=torque)
        # Muscles on one side share an excitation, which `linear` cannot tell apart.
        return controllerd.fit("synergy", path, emg=muscles, torque="elbow")


def ringing_n(result):
    """At each tick, the amplitude of the cuff's force above 4 Hz, which is faster than a curl."""
    high_pass = signal.butter(4, 4, "highpass", fs=1000, output="sos")
    return np.abs(signal.hilbert(signal.sosfiltfilt(high_pass, result.cuff_n)))
