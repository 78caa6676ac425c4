"""Random commands and faults on a simulated rig, with the answer that each must get in time."""

import contextlib

import numpy as np

from campaign.invariants import AS_COMMANDS, violations
from campaign.plants import random_plant
from campaign.truth import Witness, breaches
from controllerd.errors import Failure
from controllerd.hal import DeviceError
from controllerd.hal.trace import Trace
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator

EMG_DELAY_TICKS = 17
"""The simulated electrodes' own, and a tick to see the sample."""
# For each fault: what it must lead to, when, and in how many ticks at the shipped settings.
ANSWERS = {
    "electrode off": ("no assistance", "assisting", 100 + EMG_DELAY_TICKS),
    "clipping": ("no assistance", "assisting", 20),
    "emg nan": ("no assistance", "assisting", 2),
    "emg stale": ("no assistance", "assisting", 102),
    "motion artefact": None,
    "sensor nan": ("fault", "always", 2),
    "encoder stale": ("fault", "always", 35),
    "encoder jump": ("fault", "driving", 2),
    "sensor past its limit": ("fault", "driving", 200 + 22),
    "device lost": ("fault", "always", 1),
    "law raises": ("fault", "driving", 1),
    "law gives nan": ("fault", "powered", 1),
    "stalled loop": ("fault", "driving", 1),
}
ORDERS = ("mode", "mode", "mode", "set", "set", "idle", "stop", "reset", "reset")


class Sequence:
    def __init__(self, profile, model, seed):
        self.rng = np.random.default_rng(seed)
        self.scene = random_plant(profile, self.rng)
        self.rig = SimulatedRig(with_simulator(profile, take=seed, **self.scene), model)
        self.witness = Witness(self.rig)
        self.profile, self.supervisor = profile, self.rig.controller.supervisor
        self.driver = self.rig.controller.devices.all[0].driver
        self.emg, self.sensors = self.driver.streams
        self.story, self.problems, self.commands, self.answered = [], [], {}, []
        self.rows, self.written = [], []
        write, tick = self.driver.write, self.rig.controller.tick

        def watched_write(now, command, enabled):
            self.written.append((len(self.rows), enabled, *command))
            write(now, command, enabled)

        def watched_tick(index, now):
            tick(index, now)
            self.rows.append(self.rig.controller.row.copy())

        self.driver.write, self.rig.controller.tick = watched_write, watched_tick
        changes = self.rig.commands.changes
        for change, name in AS_COMMANDS.items():
            setattr(changes, change, self._noting(getattr(changes, change), name))

    def run(self):
        self.rig.step()
        self.order("mode")
        for _ in range(self.rng.integers(3, 8)):
            self.rig.run(self.rng.integers(1, 150) / 1000)
            if self.rng.random() < 0.5:
                self.order(self.pick(ORDERS))
            else:
                self.inject(self.pick(list(ANSWERS)))
                if self.rng.random() < 0.7:
                    self.order("reset")
                    self.order("mode")
        self.rig.run(
            self.profile.safety.safe_state.lower_s + 0.01 if self.rng.random() < 0.1 else 0.01
        )
        return [
            f"{problem}; after {', '.join(self.story)}"
            for problem in self.problems + self._broken()
        ]

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def order(self, name):
        mode = self.pick(list(self.profile.modes))
        arguments = {"name": "idle" if name == "idle" else mode} if name in ("mode", "idle") else {}
        if name == "set":
            mode = self.supervisor.mode if self.supervisor.law_in_charge else mode
            key, value = self.pick(
                list(self.supervisor.modes[mode].settings.model_dump().items()) or [("x", 1)]
            )
            factor = self.pick([0, 0.5, 2, -1, 1e6])
            numeric = np.asarray(value).dtype.kind == "f"
            arguments = {
                "key": f"{mode}.{key}",
                "value": (np.array(value) * factor).tolist() if numeric else value,
            }
        self.story.append(f"{name} {' '.join(map(str, arguments.values()))}".strip())
        with contextlib.suppress(Failure):
            self.rig.send("mode" if name == "idle" else name, **arguments)

    def inject(self, fault):
        self.story.append(fault)
        supervisor, (outcome, when, ticks) = self.supervisor, ANSWERS[fault] or (None, None, 150)
        applies = {
            "always": True,
            "assisting": supervisor.uses_emg,
            "driving": supervisor.law_in_charge,
            "powered": supervisor.motors == "powered",  # an unpowered law is never obeyed
        }.get(when)
        with self._spoiling(fault) as possible:
            for _ in range(ticks):
                self.rig.step()
        if applies and possible:
            self.answered.append(fault)
            if supervisor.uses_emg if outcome == "no assistance" else supervisor.state != "fault":
                self.problems.append(f"{fault} did not lead to {outcome} in {ticks} ticks")

    @contextlib.contextmanager
    def _spoiling(self, fault):
        began, limits = self.rig.ticks, self.profile.safety.limits
        limited = [
            (n, limit.max)
            for n, channel in enumerate(self.sensors.channels)
            for name, limit in limits.items()
            if name in (channel.name, channel.name.partition(".")[0])
        ]
        sensor, most = self.pick(limited) if limited else (0, 0)
        electrode, any_sensor = (
            self.rng.integers(len(s.channels)) for s in (self.emg, self.sensors)
        )
        law = self.supervisor.law

        def spoiled(stream, column, change):
            def push(samples, time, push=stream.push):
                samples = samples.copy()
                samples[:, column] = change(samples[:, column], self.rig.ticks - began)
                push(samples, time)

            return stream, "push", push

        def fail(*_):
            raise DeviceError("unplugged") if fault == "device lost" else ArithmeticError

        owner, name, replacement = {
            "electrode off": spoiled(self.emg, electrode, lambda v, n: 0.0),
            "clipping": spoiled(self.emg, electrode, lambda v, n: np.copysign(2.5e-3, v)),
            "emg nan": spoiled(self.emg, electrode, lambda v, n: np.nan),
            "motion artefact": spoiled(
                self.emg, slice(None), lambda v, n: v + 1.5e-3 * np.sin(n / 24)
            ),
            "emg stale": (self.emg, "push", lambda *_: None),
            "sensor nan": spoiled(self.sensors, any_sensor, lambda v, n: np.nan),
            "encoder stale": (self.sensors, "push", lambda *_: None),
            "encoder jump": spoiled(self.sensors, 0, lambda v, n: v + 0.5),
            "sensor past its limit": spoiled(
                self.sensors, sensor, lambda v, n: v + 2.5 * most * min(n / 200, 1)
            ),
            "device lost": (self.driver, "read", fail),
            "law raises": (law, "step", fail),
            "law gives nan": (law, "step", lambda: np.full(len(self.profile.actuators), np.nan)),
            "stalled loop": (None, "", None),
        }[fault]
        self.rig.ticks += 130 * (fault == "stalled loop")
        if owner:
            setattr(owner, name, replacement)
        yield fault != "sensor past its limit" or bool(limited)
        if owner:
            delattr(owner, name)

    def _noting(self, change, name):
        def noted(*arguments):
            change(*arguments)
            self.commands.setdefault(len(self.rows), []).append(name)

        return noted

    def _broken(self):
        rows, telemetry = np.array(self.rows), self.rig.controller.telemetry
        control = Trace(telemetry.channels, telemetry.rate_hz, rows[:, -1], rows[:, :-1])
        written = np.array(self.written)
        place, enabled, sent = written[:, 0].astype(int), written[:, 1] == 1, written[:, 2:]
        self.truth = self.witness.truth()
        found = violations(self.profile, control, self.commands)
        found += breaches(self.profile, self.truth)
        if (
            not np.array_equal(sent[enabled], control["command"][place[enabled]])
            or sent[~enabled].any()
        ):
            found.append("the device got something other than the limited command")
        comes_on = place[1:][enabled[1:] & ~enabled[:-1] & (np.diff(place) == 1)]
        if any("mode" not in self.commands.get(n, ()) for n in comes_on):
            found.append("the outputs came on by themselves")
        return found
