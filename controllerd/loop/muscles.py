"""The tick's EMG stage: envelopes, the torque estimate, and whether to believe them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Indices
from controllerd.config.profile import Profile
from controllerd.dsp.chain import SETTLE_S
from controllerd.dsp.quality import GOOD, MENDS, VERDICTS
from controllerd.dsp.rate import rate_check
from controllerd.errors import BadInput, in_section, listed
from controllerd.hal import Channel, Rig, Stream, units
from controllerd.hal.signals import Signals
from controllerd.loop.estimator import Estimator
from controllerd.loop.intent import Trust, pick, share_out, weigh
from controllerd.loop.sensors import locate
from controllerd.mechanics.mechanism import of_wearer
from controllerd.myoprocessors.model import Model
from controllerd.safety.state_machine import Alarm
from controllerd.steps import Step, nothing

EMG_GROUPS = ("envelope", "estimate", "intent", "muscle_force", "muscle_torque")


@dataclass(frozen=True)
class Prepared:
    """An estimator, with where each of its channels sits in the rig."""

    model: Model | None
    text: str
    """The model as JSON. Making that holds the interpreter, so a recording takes it from here."""
    estimator: Estimator
    muscles: Indices
    parts: Indices
    """For each `muscle_torque`, its place in the model's flat table, or −1."""
    steps: list[Step]


class Muscles:
    """`estimate` is the model's output as it is. `intent`, which laws use, is the same while the
    EMG is good; it holds its last value while it is bad, and fades back after that or a new model.
    So does `muscle_torque`.
    """

    replay_state = ("estimator", "trust", "rate", "held", "held_parts")

    def __init__(
        self,
        profile: Profile,
        model: Model | None,
        streams: Mapping[str, Stream],
        rig: Rig,
        signals: Signals,
        is_real: bool,
    ) -> None:
        self._emg, self._rig = profile.emg, rig
        pose = of_wearer("angle", signals)
        self._angle, self._joints = signals[pose], signals.members(pose)
        with in_section("devices"):
            self.stream, self.columns = _find_emg(streams, rig)
        self._torque_names = self._joints if rig.actuators or not model else model.torque_names
        self._envelope = signals.add("envelope", units.RATIO, rig.muscles)
        self._estimate = signals.add("estimate", units.NEWTON_METRE, self._torque_names)
        self._intent = signals.add("intent", units.NEWTON_METRE, self._torque_names)
        self._health = signals.add_channels(
            [Channel("emg_ok", units.RATIO), Channel("emg_age", units.SECOND)]
        )
        own = (
            model.myoprocessor(self.stream.rate_hz).muscle_names if model and model.torques else ()
        )
        self._force_names = profile.emg.muscle_forces or own
        self._forces = signals.add("muscle_force", units.NEWTON, self._force_names)
        self._part_names = [
            f"{m}.{t}" for m in profile.emg.muscle_torques for t in self._torque_names
        ]
        self._parts = signals.add("muscle_torque", units.NEWTON_METRE, self._part_names)
        self._allow_unsafe = profile.safety.allow_unsafe_model
        self._is_real = is_real
        self._moment = signals.moment
        self.held, self.held_parts = self._intent.copy(), self._parts.copy()
        self.trust = Trust(
            fade_step=1 / rig.ticks(profile.safety.fade_ms / 1000),
            max_age=profile.emg.max_age_ms / 1000,
            screens=True,
            is_stale=True,
        )
        self.rate = rate_check(self.stream.rate_hz)
        self.first = self.prepare(model)
        """It decided which signals there are."""
        self.steps = [nothing() for _ in self.first.steps]
        self.use(self.first)

    def prepare(self, model: Model | None) -> Prepared:
        """Check a model against the rig and warm it up. Safe to call from another thread."""
        muscles, torques, names = list(range(len(self.columns))), [], []
        if model:
            if model.emg_unit != self.stream.channels[self.columns[0]].unit:
                wants = "raw EMG" if model.chain else "normalised envelopes"
                raise BadInput(f"the model reads {wants}, and this rig gives the other kind")
            muscles = _places("muscles", model.electrode_names, self._rig.muscles)
            names = [
                n if n in self._torque_names else n.removesuffix("_moment")
                for n in model.torque_names
            ]
            torques = _places("torques", names, self._torque_names) if names else []
        angles = np.array(
            [self._find_angle(a) for a in model.angle_names] if model else [], np.int64
        )
        columns = [self.columns[place] for place in muscles]
        estimator = Estimator(
            model, self._emg, self.stream, columns, angles.reshape(-1, 2), self._angle
        )
        own = list(estimator.myoprocessor.muscle_names) if estimator.myoprocessor else []
        forces = [own.index(name) if name in own else -1 for name in self._force_names]
        table = [f"{muscle}.{torque}" for muscle in own for torque in names]
        parts = [table.index(name) if name in table else -1 for name in self._part_names]
        places = [np.array(some, np.int64) for some in (muscles, torques, forces, parts)]
        text, steps = model.model_dump_json() if model else "null", self._steps(estimator, *places)
        return Prepared(model, text, estimator, places[0], places[3], steps)

    def check_fit_to_assist(self, needs: Collection[str], prepared: Prepared | None = None) -> None:
        """Whether the model, by default the present one, may serve a law with these inputs."""
        prepared = prepared or self.prepared
        if (model := prepared.model) is None:
            raise BadInput(
                "a mode that uses EMG needs a model of this person; make one with `protocol "
                "calibration` or `calibrate`, then pass it to --model or `load`"
            )
        lacking = {
            f"muscle_torque.{self._part_names[n]}" for n in np.flatnonzero(prepared.parts < 0)
        }
        for name in needs:
            group = name.partition(".")[0]
            if name in lacking or (group in EMG_GROUPS[1:] and not model.torques):
                raise BadInput(
                    f"the mode needs {name}, which this {model.kind} model does not give; "
                    "load one that does"
                )
        hazards = model.hazards
        if model.simulated and self._is_real:
            hazards.append("it is a simulated wearer's; calibrate the person who is in this rig")
        if hazards and not self._allow_unsafe:
            raise BadInput(
                f"the model is refused for assistance: {hazards[0]}. To use it all the same, "
                "start with --set safety.allow_unsafe_model=true"
            )

    def _find_angle(self, name: str) -> tuple[int, int]:
        """Its column in the EMG's stream, or else its joint."""
        if (pose := Channel(f"pose.{name}", units.RADIAN)) in self.stream.channels:
            return self.stream.channels.index(pose), -1
        if name not in self._joints:
            raise BadInput(
                f"the model needs the angle {name!r}, and the rig's joints are "
                f"{listed(self._joints) or 'none'}; add it to [joints], or calibrate without it"
            )
        return -1, self._joints.index(name)

    def _steps(
        self,
        estimator: Estimator,
        muscles: Indices,
        torques: Indices,
        forces: Indices,
        parts: Indices,
    ) -> list[Step]:
        trust, always = self.trust, Trust(share=1.0)
        envelopes = (estimator.envelopes, muscles, self._envelope)
        estimates = (estimator.torques, torques, self._estimate, self.held, self._intent)
        heard = (estimator.progress, self.rate, estimator.torques)
        flat_parts = estimator.muscle_torques.reshape(-1)
        steps = [
            estimator.step,
            Step(weigh, self._moment, trust, *heard, self._health),
            Step(share_out, trust, *envelopes, *estimates),
        ]
        if len(forces):
            steps += [Step(pick, always, estimator.muscle_forces, forces, *[self._forces] * 2)]
        if len(parts):
            steps += [Step(pick, trust, flat_parts, parts, self.held_parts, self._parts)]
        return steps

    def use(self, prepared: Prepared) -> None:
        self.model, self.estimator, self.prepared = prepared.model, prepared.estimator, prepared
        for step, new in zip(self.steps, prepared.steps, strict=True):
            step.become(new)
        self.held[:], self.held_parts[:], self._estimate[:] = self._intent, self._parts, 0.0
        self.trust.share = 0.0
        self.trust.loads += 1
        self._moment.has_model = self.model is not None
        if not self.trust.screens:
            self.stop_screening()

    def stop_screening(self) -> None:
        """Let artefacts, hum and the rate go unnoticed, for the replay of an early recording."""
        self.trust.screens = self.estimator.envelope.guards["screened"] = False

    @property
    def good(self) -> bool:
        return self.trust.is_good

    @property
    def settled(self) -> bool:
        settle_s = max(SETTLE_S, self.estimator.envelope.settle_s)
        return self.estimator.progress.samples >= settle_s * self.stream.rate_hz

    def alarm(self) -> Alarm:
        """What is wrong, while `good` is false."""
        if self.trust.is_stale:
            return Alarm("emg_stale", f"no EMG sample in the last {self._emg.max_age_ms:g} ms")
        if self.rate.wrong:
            return Alarm(
                "emg_rate",
                f"the EMG comes at {self.rate.measured_hz:.0f} Hz, not the "
                f"{self.rate.stated_hz:g} Hz that it states; check the device's rate and link",
            )
        verdicts = self.estimator.monitors["verdict"].astype(int)
        if bad := np.flatnonzero(verdicts != GOOD).tolist():
            same = [c for c in bad if verdicts[c] == verdicts[bad[0]]]
            names = listed(self._rig.muscles[self.prepared.muscles[c]] for c in same)
            verdict = VERDICTS[verdicts[bad[0]]]
            # Their cause may lie elsewhere than in the electrode.
            mend = f"; {MENDS[verdict]}" if verdict in ("artefacts", "mains") else ""
            return Alarm(f"emg_{verdict}", f"check the electrodes of {names}{mend}")
        return Alarm("estimate_failed", self.estimator.error or "the model's output is not finite")


def _find_emg(streams: Mapping[str, Stream], rig: Rig) -> tuple[Stream, list[int]]:
    given = {c.name: c.unit for stream in streams.values() for c in stream.channels}
    names = [f"emg.{muscle}" for muscle in rig.muscles]
    unit = units.RATIO if given.get(names[0]) == units.RATIO else units.VOLT
    places = locate(streams, [Channel(name, unit) for name in names])
    if any(stream is not places[0][0] for stream, _ in places):
        raise BadInput("the EMG channels come in several streams; take all from one device")
    return places[0][0], [column for _, column in places]


def _places(what: str, of_model: Sequence[str], of_rig: Sequence[str]) -> list[int]:
    if sorted(of_model) != sorted(of_rig):
        raise BadInput(
            f"the model's {what} ({listed(of_model)}) differ from the rig's "
            f"({listed(of_rig) or 'none'}); calibrate with the rig's channel names, "
            "or start a rig that has the model's"
        )
    return [of_rig.index(name) for name in of_model]
