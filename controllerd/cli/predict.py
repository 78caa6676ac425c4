from pathlib import Path

import click

from controllerd.cli import options


@click.command("predict")
@click.argument("model", type=options.PATH)
@click.argument("trial", type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, metavar="OUT.csv")
@options.rate_option
@options.degrees_option
@options.json_option
def command(
    model: Path, trial: Path, output: Path, rate: float | None, degrees: bool, as_json: bool
) -> None:
    """Write a model's torque for each EMG sample of a trial, as the loop would give it."""
    import numpy as np

    from controllerd.calibration.predict import predict
    from controllerd.calibration.recording import recording_for
    from controllerd.files.output import check_output, csv_header, write_csv
    from controllerd.files.trial import Trial
    from controllerd.myoprocessors.model import load_model

    person, opened = load_model(model), Trial(trial, rate, degrees)
    names = ["time", *person.torque_names]
    check_output(output, opened.files, lambda start: start.startswith(csv_header(names)))
    recording = recording_for(person, opened, with_torque=False)
    write_csv(output, names, np.column_stack([recording.time, predict(person, recording)]))
    options.show({"output": str(output), "samples": len(recording.time), "columns": names}, as_json)
