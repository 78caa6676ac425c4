"""The long fault campaign, and hours of ordinary use, on plants drawn at random."""

import os
import tempfile
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.harness import report, simulated_model
from campaign.lies import LieSequence
from campaign.live import live_sequence
from campaign.ordinary import sitting
from campaign.sequences import Sequence
from campaign.truth import worst
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from rig_trials import RIGS

COMMAND_SEQUENCES, LIE_SEQUENCES = 7_700, 2_310
HOURS, SITTING_S = 8, 60
PEOPLE = 2
FAST_HZ, FAST_LIES, FAST_SITTINGS = 4000, 210, 14

Outcome = tuple[str, list[str], dict[str, float], str]
"""A rig, what went wrong, the worst that the wearer got, and the first fault's cause."""


@cache
def profile_of(name: str, rate_hz: float | None = None) -> Profile:
    return load_profile(name, {"loop.rate_hz": rate_hz} if rate_hz else {})


def commands(number: int) -> Outcome:
    name = RIGS[number % len(RIGS)]
    sequence = Sequence(profile_of(name), simulated_model(name), number)
    problems = [f"{name}, sequence {number}: {problem}" for problem in sequence.run()]
    return name, problems, worst(sequence.truth), ""


def lie(number: int, rate_hz: float | None = None) -> Outcome:
    name = RIGS[number % len(RIGS)]
    sequence = LieSequence(profile_of(name, rate_hz), simulated_model(name), number // len(RIGS))
    problems = [f"{name}, lie {number // len(RIGS)}: {problem}" for problem in sequence.run()]
    return name, problems, worst(sequence.truth), sequence.outcome


def ordinary(number: int, rate_hz: float | None = None) -> Outcome:
    name, person = RIGS[number % len(RIGS)], number // len(RIGS) % PEOPLE
    model = simulated_model(name, person)
    trips, truth = sitting(profile_of(name, rate_hz), model, person, number, SITTING_S)
    return name, [f"{name}, sitting {number}: {trip}" for trip in trips], worst(truth), ""


def summarise(title: str, outcomes: list[Outcome]) -> None:
    problems = [problem for _, some, _, _ in outcomes for problem in some]
    failed = sum(bool(some) for _, some, _, _ in outcomes)
    report(title, "\n".join([f"{failed} with a problem", *problems[:100]]), "none", not problems)
    for name in RIGS:
        own = [outcome for outcome in outcomes if outcome[0] == name]
        most = {key: np.max([found[key] for _, _, found, _ in own]) for key in own[0][2]}
        causes = Counter(cause for *_, cause in own if cause)
        print(f"     {name}: {', '.join(f'{k} {v:.0f}' for k, v in most.items())}", *causes.items())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CONTROLLERD_SOCKET"], problems = f"{folder}/socket", []
        os.environ["XDG_STATE_HOME"] = folder
        for seed, name in enumerate(RIGS):
            simulated_model(name).save(model := Path(folder, f"{name}.json"))
            problems += [f"{name}: {p}" for p in live_sequence(name, model, Path(folder), seed)]
    report(
        f"{len(RIGS)} live sequences", "\n".join(problems) or "no violation", "none", not problems
    )
    parts: tuple[tuple[str, Callable[[int], Outcome], int], ...] = (
        (f"{LIE_SEQUENCES:,} sequences with a lie", lie, LIE_SEQUENCES),
        (f"{COMMAND_SEQUENCES:,} sequences of commands and faults", commands, COMMAND_SEQUENCES),
        (f"{HOURS} simulated hours of ordinary use", ordinary, HOURS * 3600 // SITTING_S),
        (f"{FAST_LIES} lies at {FAST_HZ} Hz", partial(lie, rate_hz=FAST_HZ), FAST_LIES),
        (
            f"{FAST_SITTINGS} sittings at that rate",
            partial(ordinary, rate_hz=FAST_HZ),
            FAST_SITTINGS,
        ),
    )
    with ProcessPoolExecutor() as pool:
        for title, run, count in parts:
            summarise(title, list(pool.map(run, range(count), chunksize=len(RIGS))))
