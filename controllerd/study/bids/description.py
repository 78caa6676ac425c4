"""The files at the top of a data set."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from controllerd import __version__
from controllerd.study.bids.text import column, write_described, write_json
from controllerd.study.design import Design
from controllerd.study.folder import Participant

BIDS_VERSION = "1.11.1"
PARTICIPANTS = {
    "height": column("The participant's height", "m"),
    "mass": column("The participant's mass", "kg"),
    "side": column("The side of the body that was recorded"),
    "simulated": column("TRUE if the data come from a simulation, and not from a person"),
}
CONTENTS = """\
Each session is one visit. Each task is one condition, or the calibration that came before them. A
task has several runs if its visit was interrupted, and scans.tsv gives the order of the recordings.

- emg.bdf has the EMG as the amplifier gave it. Its last data record is filled up with the last
  value, from RecordingDuration onward.
- physio.tsv.gz has the robot's signals and the controller's estimates, on the clock of the EMG.
- events.tsv has the trials and their scored movements. Analyse only those that are `counted`.
- beh.tsv has the ratings given after a condition.

Dates, times of day, and answers in the participants' own words are left out.
"""


def describe(
    root: Path,
    design: Design,
    people: Sequence[Participant],
    subjects: Mapping[str, str],
    simulated: Mapping[str, bool],
) -> None:
    count = sum(simulated.values())
    name = design.name + " (simulated)" * (count == len(people))
    description = {
        "Name": name,
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "controllerd", "Version": __version__}],
    }
    write_json(root / "dataset_description.json", description)
    rows = [
        {
            "participant_id": f"sub-{subjects[person.code]}",
            "height": person.height_m,
            "mass": person.mass_kg,
            "side": person.side,
            "simulated": simulated[person.code],
        }
        for person in people
    ]
    write_described(root / "participants.tsv", rows, PARTICIPANTS)
    mark = f"Simulated participants: {count} of {len(people)}. participants.tsv says which."
    paragraphs = [name, design.about, mark * bool(count), CONTENTS]
    (root / "README").write_text("\n\n".join(filter(None, paragraphs)), encoding="utf-8")
