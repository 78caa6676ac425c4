"""A recording's trials and a condition's answers as BIDS tables.

Whatever someone typed during a visit, and the reason for a pause, could name a person or a place,
and so stays out.
"""

from collections.abc import Sequence
from pathlib import Path

from controllerd.study.attempts import Attempt
from controllerd.study.bids.emg import Written
from controllerd.study.bids.text import Row, column, write_described

PLACE = {
    "trial": column("The trial's number within the visit"),
    "phase": column("The phase of the protocol"),
    "mode": column("The robot's mode of control"),
}
FACTORS = {
    "load_kg": column("The load in the hand", "kg"),
    "speed_deg_s": column("The target's peak speed", "deg/s"),
    "amplitude_deg": column("The size of the movement", "deg"),
    "direction_deg": column("The direction of the reach or push", "deg"),
    "epoch": column("The epoch within the phase"),
    "place": column("The number of the place at which the handle was held"),
    "cycle": column("The round of pick and place"),
    "catch": column("Whether this was a catch trial"),
    "practice": column("Whether this was practice, which is not scored"),
}
EVENTS = PLACE | FACTORS
EVENTS |= {
    "trial_type": column(
        "'trial' for a whole trial, 'emg_gap' where EMG samples are missing, or else the name "
        "of a scored movement"
    ),
    "task": column("What the participant was asked to do"),
    "counted": column("FALSE if the trial was interrupted, or was done again later"),
}
ANSWERS = PLACE | {
    "question": column("As it was asked"),
    "answer": column("The rating; n/a if the question was skipped"),
    "lowest": column("The low end of the scale"),
    "highest": column("The high end of the scale"),
    "lowest_means": column("The label of the low end"),
    "highest_means": column("The label of the high end"),
}


def write_events(path: Path, attempts: Sequence[Attempt], trials_before: int, emg: Written) -> None:
    def span(start: float, stop: float | None) -> Row:
        onset = emg.onset(start)
        duration = None if stop is None else round(emg.onset(stop) - onset, 6)
        return {"onset": onset, "duration": duration}

    rows = []
    meanings = dict(EVENTS)
    for attempt in attempts:
        about = _place(attempt, trials_before) | {"task": attempt.task}
        about["counted"] = attempt.left_out is None
        about |= {key: value for key, value in attempt.factors.items() if key in FACTORS}
        for key, value in attempt.settings.items():
            if isinstance(value, int | float):
                about[f"set_{key}"] = value
                meanings[f"set_{key}"] = column(f"The mode's {key}, where the protocol set it")
        rows.append(span(attempt.began, attempt.ended) | {"trial_type": "trial"} | about)
        for move in attempt.movements:
            own = {"trial_type": move.step} | about | {"load_kg": move.load_kg}
            rows.append(span(move.start, move.stop) | own)
    rows += [span(time, time) | {"trial_type": "emg_gap"} for time in emg.gaps()]
    write_described(path, sorted(rows, key=lambda row: row["onset"]), meanings)


def ratings(attempts: Sequence[Attempt], trials_before: int) -> list[Row]:
    return [
        _place(attempt, trials_before)
        | {"mode": answer.mode, "question": answer.question, "answer": answer.answer}
        | answer.labelled_scale()
        for attempt in attempts
        for answer in attempt.answers
        if answer.scale and not isinstance(answer.answer, str)
    ]


def _place(attempt: Attempt, trials_before: int) -> Row:
    return {"trial": trials_before + attempt.trial, "phase": attempt.phase, "mode": attempt.mode}
