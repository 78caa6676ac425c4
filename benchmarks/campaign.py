"""The long fault campaign, and hours of ordinary use. `campaign.sequences` has the deadlines."""

import os
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness import report, simulated_model
from campaign.live import live_sequence
from campaign.sequences import Sequence
from controllerd.config.profile_file import load_profile
from rig_trials import RIGS, rig_in

SEQUENCES, BATCH = 10_010, 130
HOURS, SITTING_S, MODE_S = 8, 600, 60
ORDINARY_SEEDS = 4
FIXED_MODES = ("hold",)
"""Reaching against a held handle is no ordinary use."""


def sequences(first: int) -> tuple[list[str], Counter[str], int]:
    name = RIGS[first // BATCH % len(RIGS)]
    profile, problems, answered, ticks = load_profile(name), [], Counter[str](), 0
    for seed in range(first, first + BATCH):
        sequence = Sequence(profile, simulated_model(name), seed)
        problems += [f"{name}, seed {seed}: {problem}" for problem in sequence.run()]
        answered.update(sequence.answered)
        ticks += len(sequence.rows)
    return problems, answered, ticks


def sitting(number: int) -> list[str]:
    """The rig's own task, with another mode each minute."""
    name, seed = RIGS[number % len(RIGS)], number // len(RIGS) % ORDINARY_SEEDS
    rig = rig_in(name, simulated_model(name, seed), "transparent", seed=seed, take=number)
    modes, story = [mode for mode in load_profile(name).modes if mode not in FIXED_MODES], []
    for mode in np.random.default_rng(number).choice(modes, SITTING_S // MODE_S).tolist():
        if not rig.faults:
            rig.select(mode)
            story.append(mode)
            rig.run(MODE_S)
    return [f"sitting {number}, {name}, after {', '.join(story)}: {fault}" for fault in rig.faults]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CONTROLLERD_SOCKET"], problems = f"{folder}/socket", []
        for seed, name in enumerate(RIGS):
            simulated_model(name).save(model := Path(folder, f"{name}.json"))
            problems += [f"{name}: {p}" for p in live_sequence(name, model, Path(folder), seed)]
    report(
        f"{len(RIGS)} live sequences", "\n".join(problems) or "no violation", "none", not problems
    )

    with ProcessPoolExecutor() as pool:
        trips = [
            trip for some in pool.map(sitting, range(HOURS * 3600 // SITTING_S)) for trip in some
        ]
        report(
            f"{HOURS} simulated hours of ordinary use",
            "\n".join(trips) or "no trip",
            "none",
            not trips,
        )
        found, answered, ticks = zip(*pool.map(sequences, range(0, SEQUENCES, BATCH)), strict=True)
    problems = [problem for some in found for problem in some]
    result = "\n".join([f"{len(problems)} violations in {sum(ticks):,} ticks", *problems[:20]])
    report(f"{SEQUENCES:,} sequences", result, "none", not problems)
    print(f"     faults that had to be answered in time: {dict(sum(answered, Counter[str]()))}")
