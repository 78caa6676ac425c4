"""What a score does not show: whether a fitted model is fit to drive a robot."""

from collections.abc import Iterator, Sequence

import numpy as np

from controllerd.calibration.predict import run
from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.errors import listed
from controllerd.myoprocessors import anatomy
from controllerd.myoprocessors.base import Problem
from controllerd.myoprocessors.model import Finding, Model

QUIET_MVC, QUIET_RATIO = 0.02, 2.0
DEAD_S, DEAD_SHARE = 0.1, 0.05
CLIPPED_SHARE = 0.005
PROBE_MVC, PROBE_S, PROBE_HZ = 0.2, 2, 100
NOTICEABLE, WORRYING, DANGEROUS = 0.02, 0.1, 0.25
"""Shares of the range of the reference torque."""


def examine(model: Model, problem: Problem, trials: Sequence[Recording]) -> list[Finding]:
    findings = [*_electrodes(model, problem, trials), *_torques(model, problem)]
    if problem.at_bound:
        detail = f"{listed(problem.at_bound, most=8)} ended on a bound; the data asks for more"
        findings.append(Finding(check="at_bound", detail=f"{detail}, so check the MVC and anatomy"))
    return findings


def _electrodes(model: Model, problem: Problem, trials: Sequence[Recording]) -> Iterator[Finding]:
    peaks = np.percentile(problem.measured()[0], 99, axis=0)
    for n, muscle in enumerate(model.muscles):
        peak = muscle.rest + peaks[n] * (muscle.mvc - muscle.rest)
        if peaks[n] < QUIET_MVC or peak < QUIET_RATIO * muscle.rest:
            detail = f"{muscle.name} was never active; work it in a trial, or leave it out"
            yield Finding(check="never_active", detail=detail)
        values = np.concatenate([trial.emg[:, n] for trial in trials])
        values = values[np.isfinite(values)]
        # A ready-made envelope may rest at zero.
        still = (np.diff(values) == 0) & ((values[1:] != 0) | (model.chain is not None))
        runs = np.diff(np.flatnonzero(np.r_[True, ~still, True]))
        at_top = values == values.max()
        at_rails = at_top | (values == values.min()) if model.chain else at_top
        if np.mean(at_rails[1:] & still) > CLIPPED_SHARE / 2 and at_rails.mean() > CLIPPED_SHARE:
            detail = (
                f"{muscle.name} is clipped for {at_rails.mean():.1%} of the time; lower its gain"
            )
            yield Finding(check="clipped", detail=detail)
        elif (dead := runs[runs > DEAD_S * trials[0].rate_hz].sum() / len(values)) > DEAD_SHARE:
            detail = f"{muscle.name} is flat for {dead:.0%} of the time; check its electrode"
            yield Finding(check="dead", detail=detail)


def _torques(model: Model, problem: Problem) -> Iterator[Finding]:
    envelopes, angles, reference = problem.measured()
    span, count = np.ptp(reference, axis=0), len(model.muscles)
    order = np.argsort(angles @ np.ones(angles.shape[1]))
    poses = angles[order[[len(order) // 10, len(order) // 2, -len(order) // 10]]]

    def held(levels: Array, pose: Array) -> Array:
        rows = np.ones((PROBE_S * PROBE_HZ, 1))
        return run(model.myoprocessor(PROBE_HZ), rows * levels, rows * pose, len(span))[-1] / span

    at_rest = np.array([held(np.zeros(count), pose) for pose in poses])
    # Each at the level it reached, so that a muscle that was idle is not judged at a stretch.
    alone = np.diag(np.clip(np.percentile(envelopes, 95, axis=0), QUIET_MVC, PROBE_MVC))
    effects = np.array([held(levels, poses[1]) - at_rest[1] for levels in alone]).T
    sides = np.array(anatomy.actions(model.muscle_names, model.torque_names))
    for t, torque in enumerate(model.torque_names):
        if (resting := np.abs(at_rest[:, t]).max()) > WORRYING:
            detail = (
                f"{torque} is {resting * span[t]:.1f} N·m with silent muscles; check the angles"
            )
            yield Finding(check="torque_at_rest", detail=detail, unsafe=bool(resting > DANGEROUS))
        groups = [
            held(PROBE_MVC * (sides[t] == side), poses[1])[t] - at_rest[1, t] for side in (1, -1)
        ]
        yield from _signs(model, torque, sides[t], effects[t], groups, reference[:, t] / span[t])


def _signs(
    model: Model, torque: str, sides: Array, effects: Array, groups: list[float], reference: Array
) -> Iterator[Finding]:
    """Which way is positive differs between labs, but a joint's two sides must always oppose."""
    names, main = np.array(model.muscle_names), np.sign(effects.sum())
    mend = "calibrate with pushes in both directions"
    if {1, -1} <= set(sides):
        if groups[0] * groups[1] > 0 and min(map(abs, groups)) > NOTICEABLE:
            weaker = sides == (
                1 if abs(effects[sides == 1].sum()) < abs(effects[sides == -1].sum()) else -1
            )
            detail = f"for {torque}, {listed(names[weaker])} pull with their antagonists"
            yield Finding(
                check="wrong_sign",
                detail=f"{detail}, so assistance could run away; {mend}",
                unsafe=True,
            )
        elif (wrong := sides * effects * np.sign(groups[0] - groups[1]) < -NOTICEABLE).any():
            detail = f"for {torque}, {listed(names[wrong])} alone would pull the wrong way"
            common = "that is common, and harmless while it works along with other muscles"
            yield Finding(check="wrong_sign", detail=f"{detail}; {common}")
    elif len(names) > 1 and (main * effects > 0).all() and (main * reference).min() > -NOTICEABLE:
        detail = f"every muscle adds to {torque}, which never changed sign"
        yield Finding(check="one_sided", detail=f"{detail}; if any is an antagonist, {mend}")
