from pathlib import Path

import click

from controllerd.cli import options


@click.command("evaluate")
@click.argument("model", type=options.PATH)
@click.argument("trials", nargs=-1, required=True, type=options.PATH, metavar="TRIAL...")
@options.rate_option
@options.degrees_option
@options.json_option
def command(
    model: Path, trials: tuple[Path, ...], rate: float | None, degrees: bool, as_json: bool
) -> None:
    """Score a model against the torque measured in each trial."""
    from controllerd.analysis.scores import mean_scores, vector_scores
    from controllerd.calibration.predict import evaluate, predict
    from controllerd.calibration.recording import open_trial, recording_for
    from controllerd.cli.tables import print_scores
    from controllerd.myoprocessors.model import load_model

    person = load_model(model)
    scores, vectors = {}, {}
    for path in trials:
        recording = recording_for(person, open_trial(path, rate, degrees), with_torque=True)
        estimates = predict(person, recording)
        scores[str(path)] = evaluate(person, recording, estimates)
        if as_json and len(person.torques) == 2:
            vectors[str(path)] = vector_scores(estimates, recording.torques)
    mean = mean_scores(list(scores.values()))
    if as_json:
        options.show({"torques": mean, "trials": scores, "vectors": vectors}, as_json)
        return
    for name, of_trial in scores.items():
        print_scores(name, of_trial)
    if len(scores) > 1:
        print_scores("Mean", mean)
