"""What the measurements say about each channel and each link."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from controllerd.commissioning import identify
from controllerd.commissioning.bench import Bench, Log
from controllerd.commissioning.by_hand import Shown, force_channels
from controllerd.commissioning.identify import MASS, TARE, ZERO, Fit
from controllerd.commissioning.measure import Measured
from controllerd.commissioning.placement import POSED_ZERO, SAME_ZERO, Evidence, Placement, place
from controllerd.compiled import Array
from controllerd.errors import Failure, listed
from controllerd.mechanics.chain import Chain

FEW_SAMPLES, SAMPLES = 300, 1500
POOR_FIT, BAD_FIT = 0.1, 0.25
"""Shares of a joint's torque that the fit leaves unexplained."""
SURPRISING_WEIGHT = 1.5
NO_POSES = "showing the encoders' signs and zeros by hand: that needs a person"
NOT_A_CHAIN = (
    "the motors' signs, identification and gains: they need a torque motor on each joint, a "
    'mechanism that is "chain", "two-link" or a one-joint "elbow", and under --sim a plant that '
    'can be emptied, such as "twin"'
)


@dataclass
class Findings:
    """For a channel, the true value is sign · reading − zero."""

    signs: dict[str, float] = field(default_factory=dict)
    zeros: dict[str, float] = field(default_factory=dict)
    wrapping: set[str] = field(default_factory=set)
    fit: Fit | None = None
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def reversed(self) -> list[str]:
        return [name for name, sign in self.signs.items() if sign < 0]

    def set_zero(self, encoder: str, zero: float, has_wrapped: bool) -> None:
        """An encoder that is out by whole turns has wrapped on its way to where it started."""
        within_a_turn = round(math.remainder(zero, math.tau), 9)
        if has_wrapped or (abs(zero) > math.pi and not within_a_turn):
            self.wrapping.add(encoder)
        self.zeros[encoder] = within_a_turn if encoder in self.wrapping else zero

    def tare(self, names: list[str], rest: Log) -> None:
        for name in names:
            values = rest[name]
            if abs(values.mean()) > values.std() / 2:  # or it would only store noise
                self.zeros[name] = self.signs.get(name, 1.0) * values.mean()


def conclude(bench: Bench, chain: Chain, measured: Measured) -> Findings:
    found, polarity = Findings(), np.array([nudge.polarity for nudge in measured.nudges])
    joints = [_evidence(bench, measured, j) for j in range(len(polarity))]
    noise = bench.raw_encoders.noise.max()
    few = identify.sampled(measured.sweep, measured.rooms, polarity, noise, FEW_SAMPLES)
    placement, is_unsure = place(chain, few, joints)
    _check_fit(placement.fit, BAD_FIT)

    sweep = identify.sampled(measured.sweep, measured.rooms, polarity, noise, SAMPLES)
    fit = replace(placement.fit, sweep=sweep.mirrored(placement.sign))
    fit.values[:, ZERO] = [zero.angle for zero in placement.zeros]
    fit.values[:, identify.ALONG] = 0.0
    for j, name in enumerate(chain.joints):
        found.signs[f"command.{name}"] = placement.sign[j] * polarity[j]
        found.signs[f"encoder.{name}"] = placement.sign[j]
    may_shift = bench.rig.robot["mechanism"] == "chain"
    sensed = fit.sweep.sensed if chain.sensor == "joint-torque" else None
    fit = identify.identified(replace(fit, sweep=replace(fit.sweep, sensed=None)), may_shift)
    if sensed is not None:
        fit = _with_torque_sensors(fit, placement.sign * sensed, found)

    if not measured.shown.posed:
        found.skipped.append(NO_POSES)
    _refuse_to_guess(chain, placement, joints, is_unsure, found)
    _note_zeros(bench, placement, joints, found)
    _note_forces(bench, chain, measured, found)
    _check_fit(fit, BAD_FIT)
    _note_model(fit, found)
    found.fit = fit
    return found


def conclude_unmoved(bench: Bench, empty: Log | None, shown: Shown) -> Findings:
    """For a mechanism that is not moved. `empty` has its readings with nobody in it."""
    found = Findings(skipped=[NOT_A_CHAIN])
    for j, (joint, name) in enumerate(zip(bench.rig.joints, bench.encoders, strict=True)):
        if joint in shown.posed:
            found.signs[name], zero = shown.posed[joint]
            if name not in bench.devices.incremental:
                found.set_zero(
                    name, zero if abs(zero) > POSED_ZERO else 0.0, bench.raw_encoders.has_wrapped[j]
                )
    if bench.encoders and not shown.posed:
        found.skipped.append(NO_POSES)
    if forces := force_channels(bench, None):
        found.skipped.append(
            f"the sign{' and zero' * (not empty)} of {listed(forces)}: check by hand"
        )
    if empty:
        found.tare(forces, empty)
    return found


def _evidence(bench: Bench, measured: Measured, j: int) -> Evidence:
    name = bench.rig.joints[j]
    return Evidence(
        *bench.rig.ranges_rad[j],
        margin=math.radians(bench.profile.joints[name].margin_deg),
        room=measured.rooms[j],
        polarity=measured.nudges[j].polarity,
        first_reading=bench.first_angle[j],
        keeps_zero=bench.encoders[j] not in bench.devices.incremental,
        posed=measured.shown.posed.get(name),
    )


def _with_torque_sensors(fit: Fit, readings: Array, found: Findings) -> Fit:
    """A joint's sensor reads what its link takes, weight and all, so the sweep shows its sign."""
    links, _ = fit.torques()
    sensed, gains = np.full_like(readings, np.nan), {}
    for j, joint in enumerate(fit.chain.joints):
        name, rows = f"torque.{joint}", fit.sweep.is_sliding[:, j] > 0
        expected, reading = links[rows, j], readings[rows, j]
        gain, offset = np.polyfit(expected, reading, 1)
        noise = np.std(reading - gain * expected - offset)
        if expected.std() < max(3 * fit.misfit()[j], 0.005 * fit.scale()[j]) or (
            noise > 2 * expected.std()
        ):
            found.skipped.append(f"the sign and zero of {name}: its link is too light to show them")
        elif abs(gain) * expected.std() < noise / 2 or not 0.2 < abs(gain) < 5:
            raise Failure(
                f"{name} reads {gain:.2f} times its link's torque; check its channel and its "
                f"scale, and the scale of command.{joint}"
            )
        else:
            found.signs[name] = gains[j] = np.sign(gain)
            sensed[:, j] = np.sign(gain) * readings[:, j]

    fit = replace(fit, sweep=replace(fit.sweep, sensed=sensed))
    fit = identify.fitted(fit, [*identify.DYNAMICS, TARE])
    for j in gains:
        found.zeros[f"torque.{fit.chain.joints[j]}"] = fit.values[j, TARE]
    return fit


def _refuse_to_guess(
    chain: Chain, placement: Placement, joints: list[Evidence], unsure: list[bool], found: Findings
) -> None:
    """A joint that looks the same in a mirror passes only if nothing about it needs a change."""
    for j in np.flatnonzero(unsure):
        name = chain.joints[j]
        channels = [c for c in found.signs if c.partition(".")[2] == name]
        wrong = [c for c in channels if found.signs[c] < 0]
        right = [c for c in channels if c not in wrong]
        mend = "run it without --yes, and pose the joint by hand"
        if wrong:
            raise Failure(
                f"cannot tell which channel is wrong: {' and '.join(wrong)} or else "
                f"{' and '.join(right) or 'none'}. Neither the end stops nor gravity show which "
                f"way {name} flexes; {mend}"
            )
        if placement.zeros[j].source != "kept" and joints[j].keeps_zero:
            raise Failure(
                f"cannot tell whether encoder.{name} has a wrong zero, or is reversed together "
                f"with command.{name}; {mend}"
            )
        found.skipped.append(
            f"the direction of {name}: {listed(channels)} agree, but could all be reversed; {mend}"
        )


def _note_zeros(
    bench: Bench, placement: Placement, joints: list[Evidence], found: Findings
) -> None:
    for j, (name, zero) in enumerate(zip(bench.encoders, placement.zeros, strict=True)):
        if not joints[j].keeps_zero:
            found.skipped.append(f"the zero of {name}: it is incremental, so `home` it at power-up")
            continue
        if zero.source == "nothing":
            raise Failure(
                f"{name} reads outside its range, and neither an end stop nor gravity shows its "
                "zero; run it without --yes, and pose the joint by hand"
            )
        found.set_zero(name, zero.angle, bench.raw_encoders.has_wrapped[j])
        if zero.source != "kept":
            found.warnings.append(
                f"{name} got a new zero, from {'the ' * (zero.source != 'gravity')}{zero.source}. "
                "If it is incremental, replace its zero_deg by home_deg"
            )
        elif zero.doubt > SAME_ZERO:
            found.warnings.append(
                f"{name} keeps its zero, though gravity puts that {math.degrees(zero.doubt):.0f}° "
                "away; check it with a level"
            )


def _note_forces(bench: Bench, chain: Chain, measured: Measured, found: Findings) -> None:
    names, signs = force_channels(bench, chain), measured.shown.force_signs
    found.signs |= signs
    if unknown := [name for name in names if name not in signs]:
        reason = "the weight did not bear on it" if signs else "that needs a known weight"
        found.skipped.append(f"the sign of {listed(unknown)}: {reason}")
    found.tare(names, measured.rest)


def _check_fit(fit: Fit, worst: float) -> None:
    shares = fit.misfit() / fit.scale()
    if shares.max() > worst:
        raise Failure(
            f"the model leaves {shares.max():.0%} of the torque at "
            f"{fit.chain.joints[shares.argmax()]} unexplained; see that nobody is in the rig and "
            "no cable drags, and check the directions of the links and axes in [robot]"
        )


def _note_model(fit: Fit, found: Findings) -> None:
    described = identify.as_described(fit.chain, fit.sweep)
    for j, (name, share) in enumerate(
        zip(fit.chain.joints, fit.misfit() / fit.scale(), strict=True)
    ):
        if share > POOR_FIT:
            found.warnings.append(f"the fit leaves {share:.0%} of the torque at {name} unexplained")
        if fit.values[j, MASS] > SURPRISING_WEIGHT * described.values[j, MASS] + 0.05:
            found.warnings.append(
                f"the link of {name} is much heavier than the profile said. A limp limb would "
                "look the same, so be sure that the rig was empty"
            )
