"""Types the commands of the README and the tutorials, as the Markdown has them.

Each must succeed, unless an error is shown, and must print every line that is shown below it.
Figures, absolute paths, warnings, verdicts and plots may differ.
To be quick and steady, the tests change this:

- `make`, `source` and `pip` are left out, as CI installs in that way itself.
- A simulated daemon with no `--model` gets one that was calibrated before.
- Daemons and `doctor` sit out a busy computer's stalls.
- A protocol is only checked against the daemon. If its output is shown, it is also rehearsed with
  `--sim` and shorter phases, and the daemon starts again with the model that it fitted.
- A rehearsal that is typed as such has those shorter phases too.
- `simulate`, `doctor` and `run --play` last only a second or two.
- `simulate` calibrates with one weight.

A block of TOML whose first line names a file is added to that file.
"""

import contextlib
import re
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import pytest

import manual
from controllerd.config.profile_file import load_profile
from controllerd.loop.assembly import assemble, make_drivers, rig_of
from support import CONTROLLERD, TOLERANT, LiveDaemon, cli

INSTALLING = ("make", "source", "pip")
VARYING = re.compile(r"warning:|note:|Good:|Usable:|.{8} \|")  # the last is a row of a plot
BRIEF_PROTOCOL = ["--seed=1", "--set=phases.rest.duration_s=2"]
BRIEF_PROTOCOL += [f"--set=phases.mvc.{key}" for key in ("pushes=1", "push_s=1", "rest_s=1")]
BRIEF_PROTOCOL += [f"--set=phases.tracking.{key}" for key in ("paths=2", "duration_s=8")]
BRIEF_PROTOCOL += ["--set=phases.tracking.candidates=5"]
BRIEF = {
    "simulate": ["--practice=0", "--duration=2", "--set=calibration.loads_kg=[1]"],
    "doctor": ["--listen=1", "--set=safety.max_sensor_age_ms=500", "--set=emg.max_age_ms=1000"],
    "protocol": BRIEF_PROTOCOL,
}
BRIEF_RUN = ["--duration=1", *(f"--set={key}={value}" for key, value in TOLERANT.items())]
# Nobody types at once, and a twin's limb is still settling in its first moments.
START_TICKS, PAUSE_TICKS = 600, 200


@dataclass
class Step:
    words: list[str]
    shown: list[str] = field(default_factory=list)


def steps_in(language, text):
    """A `sh` block has only commands. A `console` block has each after a `$`, with its output."""
    steps = []
    for line in text.replace("\\\n", "").splitlines():
        if language == "sh" or line.startswith("$ "):
            steps.append(Step(shlex.split(line.removeprefix("$ "), comments=True)))
        else:
            steps[-1].shown.append(line)
    return [step for step in steps if step.words[0] not in INSTALLING]


def shape(line):
    line = re.sub(r"\b(saves|adds)\b", "changes", line)  # the sign of a figure, in words
    line = re.sub(r"(?<=2-fold over ).*", "FOLDS", line)  # shorter trials may need milder ones
    line = re.sub(r"(?<!\S)/\S+", "PATH", line)
    line = re.sub(r"[-+−]?\d+(\.\d+)?(e[-+]?\d+)?", "#", line)
    return " ".join(line.split())


def missing(shown, printed):
    shapes = {shape(line) for line in printed.splitlines()}
    stable = [line for line in shown if line not in ("...", "") and not VARYING.match(line)]
    return [line for line in stable if shape(line) not in shapes]


class Student(contextlib.ExitStack):
    def __init__(self, model_of):
        super().__init__()
        self.model_of = model_of
        self.daemon = None
        self.profile = None

    def follow(self, page):
        """Returns the commands that were typed."""
        typed = []
        for language, text in manual.blocks(page):
            if named := re.match(r"# .* (\S+\.toml)\n", text):
                with Path(named[1]).open("a", encoding="utf-8") as file:
                    file.write(text)
            for step in steps_in(language, text) if language in ("sh", "console") else ():
                self.type(step)
                typed.append(step.words[1])
        return typed

    def type(self, step):
        program, command, *arguments = step.words
        assert program == "controllerd"
        if command == "run" and "--sim" in arguments:
            model = [] if "--model" in arguments else ["--model", self.model_of(arguments[0])]
            self.start_daemon(*arguments, *model)
            return
        if command == "run":
            code, printed = self.run_briefly(arguments)
        else:
            result = self.command(command, arguments, step.shown)
            code, printed = result.code, result.out + result.err
        fails = any(line.startswith("error:") for line in step.shown)
        assert bool(code) == fails, f"{shlex.join(step.words)}\n{printed}"
        assert not missing(step.shown, printed), f"{shlex.join(step.words)}\n{printed}"
        if command == "shutdown":
            self.daemon.summary()
            self.daemon = None
        elif self.daemon:
            self.daemon.wait_ticks(PAUSE_TICKS)

    def start_daemon(self, *arguments):
        self.profile = arguments[0]
        self.daemon = self.enter_context(LiveDaemon(*arguments))
        self.daemon.wait_ticks(START_TICKS)
        self.daemon.wait_for(emg="good")

    def run_briefly(self, arguments):
        line = [CONTROLLERD, "run", *arguments, *BRIEF_RUN]
        result = subprocess.run(line, capture_output=True, text=True, check=False)
        return result.returncode, result.stdout + result.stderr

    def command(self, command, arguments, shown):
        if command == "protocol" and self.daemon:
            return self.protocol(arguments, shown)
        return cli(command, *arguments, *BRIEF.get(command, []))

    def protocol(self, arguments, shown):
        result = cli("protocol", *arguments, *BRIEF_PROTOCOL, "--check")
        if result.code or not shown:
            return result
        self.close()  # the daemon would only take time from the rehearsal
        result = cli("protocol", *arguments, *BRIEF_PROTOCOL, "--sim", self.profile)
        assert result.code == 0, result.err
        self.start_daemon(self.profile, "--sim", "--model", arguments[arguments.index("-o") + 1])
        return result


@pytest.fixture
def student(tmp_path, monkeypatch, model_files):
    """In a folder that has the clone's examples, and nothing else."""
    (tmp_path / "examples").symlink_to(manual.ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    with Student(model_files) as student:
        yield student


def test_the_readme_runs_as_typed(student):
    assert {"run", "protocol", "report", "calibrate"} <= set(student.follow("README.md"))


def test_your_first_session_runs_as_shown(student):
    typed = student.follow("docs/tutorials/first-session.md")
    assert {"run", "protocol", "stop", "simulate", "evaluate"} <= set(typed)


def test_your_own_robot_runs_as_shown(student):
    typed = student.follow("docs/tutorials/your-own-robot.md")
    assert {"init", "doctor", "readings", "commission", "protocol", "mode"} <= set(typed)
    # The real devices are never opened, but they must give what the robot needs.
    wired = load_profile("commissioned.toml")
    drivers = make_drivers(wired, rig_of(wired, None), simulated=False)
    assert drivers.keys() == {"daq", "bus"}
    assemble(wired, drivers, None, simulated=False)


def test_output_may_differ_in_its_figures_but_not_in_its_words():
    shown = ["wrote /home/you/a.xdf", "...", " elbow  0.105  -20"]
    assert not missing(shown, "wrote /tmp/b.xdf\nelbow 1e-05 3")
    assert missing(shown, "saved /tmp/b.xdf\nelbow 0.1") == [shown[0], shown[2]]
