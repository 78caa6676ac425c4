"""Breaks each safety check in turn, in a copy of the source, and sees a test catch it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import report

ROOT = Path(__file__).parents[1]
CORE = (
    "tests/test_safety.py tests/test_limiter.py tests/test_state_machine.py tests/test_commands.py"
)
FAILURES = "tests/test_failures.py -k driver"
CLIENTS = "tests/test_clients.py tests/test_leases.py"
RIGS = "tests/test_rigs.py -k hazard"
KILL = "tests/test_kill_check.py -k opening"
NEVER = "if False:"


def watches(words: str) -> str:
    return f"tests/test_watches.py tests/test_mujoco.py -k {words}"


def corrections(words: str) -> str:
    return f"tests/test_corrections.py -k {words}"


def emg(words: str) -> str:
    return f"tests/test_emg_verdict.py -k {words}"


# In each file: the tests that must notice, and each piece of source with what replaces it.
MUTANTS: dict[str, list[tuple[str, str, str]]] = {
    "safety/checks.py": [
        *(
            (
                tests,
                "        # Only the first",
                f"        checks = [c for c in checks if c.alarm != {alarm!r}]  #",
            )
            for tests, alarms in (
                (CORE, "sensor_non_finite sensor_stale stop_input loop_stalled encoder_jump"),
                (CORE, "out_of_range overspeed overheated limit_exceeded"),
                (RIGS, "over_temperature no_heating cocontraction"),
            )
            for alarm in alarms.split()
        ),
        (CORE, "max(0.0, check.count - periods)", "0.0"),
        (CORE, "FAR_MARGINS = 3", "FAR_MARGINS = 300"),
        (CORE, "range(max(start, stop - len(ring)), stop)", "range(max(start, stop - 1), stop)"),
    ],
    "safety/limiter.py": [
        (CORE, "if enabled and not math.isfinite(wish[m]):", NEVER),
        (CORE, "side * min(abs(wish[m]), most)", "wish[m]"),
        (CORE, "command[m] = slewed if", "command[m] = target if"),
        (CORE, "slewed if enabled else 0.0", "slewed"),
        (CORE, "_share(to_end, joint.margin)", "1.0"),
        (CORE, "_share(to_top_speed, SPEED_MARGIN)", "1.0"),
        (CORE, "COASTING_S = 0.5", "COASTING_S = 0.0"),
        (CORE, "if heat[m] > 1:", NEVER),
        (watches("blind_release"), " and not moment.is_blind:", ":"),
    ],
    "safety/state_machine.py": [
        (CORE, "case State.FAULT, _:", "case State.FAULT, None:"),
        (CORE, "case Motors.OFF, _:", "case Motors.OFF, None:"),
    ],
    "safety/safe_state.py": [(CORE, "if self._moment.is_blind:", NEVER)],
    "dsp/quality.py": [
        (CORE, "found = NON_FINITE", "found = GOOD"),
        (CORE, "found = FLAT", "found = GOOD"),
        (CORE, "monitor.clipped_share > monitor.max_clipped_share", "False"),
        (CORE, "envelope > monitor.max_envelope", "False"),
        (emg("stimulation"), "found = ARTEFACTS", "found = GOOD"),
        (emg("strong_hum"), "found = MAINS", "found = GOOD"),
    ],
    "dsp/blanking.py": [
        (emg("lone_two_sided"), "is_lone and guard.lobes <= MAX_LOBES", "False"),
        (emg("motor_unit"), " and guard.since_large > guard.lone", ""),
        (emg("small_lone"), "is_lone = guard.peak > HUGE * spread and ", "is_lone = "),
        (emg("pops_and_filled"), "abs(guard.net) > ONE_SIDED * guard.area", "False"),
        (emg("stimulation"), "return is_pulse or (", "return ("),
        (emg("a_dropout_in"), "guard.same_for >= enough", "False"),
        (emg("a_jump"), "if guard.age <= guard.max_blank:", "if True:"),
    ],
    "dsp/rate.py": [(emg("bursts"), "check.against >= WINDOWS", "True")],
    "calibration/screening.py": [
        (emg("calibrate_names_bad"), "bad & (bad.mean(axis=0) <= MAX_LEFT_OUT)", "bad & False")
    ],
    "safety/watches/torque_balance.py": [
        (watches("reversed_sign"), "(now.settling <= 0 and mismatch[j] > 1)", "False"),
        (watches("drift"), "if rising or falling or", "if"),
        (watches("reversed_sign"), "if unproven and signs", "if False and signs"),
        (watches("its_stand"), "if now.travel < MOVED_RAD", "if False"),
    ],
    "safety/watches/encoders.py": [
        (watches("frozen_encoder"), "STILL_S and joint.was_moving:", "STILL_S and False:"),
        (
            watches("freezes_at_rest"),
            "joint.least_load > joint.max_change:",
            "joint.least_load > 1e9:",
        ),
        (watches("near_an_end_stop"), "(is_near_stop and joint.is_motor)", "False"),
    ],
    "safety/watches/choice.py": [
        ("tests/test_chain.py -k guard", "(mechanism and mechanism.senses_at_joints)", "False"),
    ],
    "safety/watches/energy.py": [
        (watches("reversed_sign"), "(races or (rises", "(False or (rises"),
        (watches("damper_pushes"), "(rises and in_safe_state)", "False"),
        (watches("passivity"), "int(stored[0] < -budget)", "0"),
    ],
    "safety/watches/oscillation.py": [
        (watches("oscillation"), "moment.is_powered and gain[0] < 1", "False"),
        (watches("oscillation"), "SLOWEST_HZ if swing.is_slow else", "SLOWEST_HZ if False else"),
        (watches("cannot_be_turned"), 'if swing["size"] * self._gain[0] <', "if 0 <"),
    ],
    "safety/watches/cable.py": [
        (watches("load_cell"), "if cable.overdue_s < 1.5 * MAX_DELAY_S:", "if True:"),
        (watches("freezes_at_rest"), "if too_long or too_short else", "if False else"),
        (watches("load_cell"), "if drop > 4 * LIGHT", "if False and drop > 4 * LIGHT"),
        (watches("load_cell"), "arm.lowest > CREEP_RAD", "arm.lowest > 9"),
        (watches("hoist"), "(is_hoisted or not", "(False or not"),
        (watches("load_cell"), "HURRY * speed if", "speed if"),
        (watches("reversed_s"), "return CELL_REVERSED", "pass"),
        (watches("reversed_spool"), "return SPOOL_REVERSED", "pass"),
        (watches("starts_again"), "if cable.wound <= enough and", "if False and"),
    ],
    "safety/watches/wires.py": [
        ("tests/test_wires.py -k drifting", "if drifted >= 0:", NEVER),
        (watches("thermistor"), "if wires[n].cut_s > 0:", NEVER),
        (watches("thermistor"), "if wires[longest].cut_s >= ANSWER_S", "if False"),
    ],
    "loop/muscles.py": [(CORE, "if model.simulated and self._is_real:", NEVER)],
    "loop/intent.py": [
        (CORE, "not age <= trust.max_age", "False"),
        (CORE, "good = good and math.isfinite(torques[n])", "pass"),
        (emg("lasting_fault"), " and not rate.wrong", ""),
    ],
    "hal/corrections.py": [
        (corrections("reconnects"), "self.unhomed = set(self.homes_rad)  # a", "pass  # a"),
        (corrections("reconnects"), "copy.taken = copy.raw.written", "pass"),
        (corrections("refused"), "if key not in allowed:", NEVER),
    ],
    "daemon/homing.py": [
        (corrections("homing"), "if not moved_deg <= STILL_DEG:", NEVER),
        (corrections("homing"), "if supervisor.law_in_charge or supervisor.outputs_on:", NEVER),
    ],
    "commissioning/kill_check.py": [
        (KILL, "in_time = after.blind_s < fall.begun_s", "in_time = after.blind_s < 1e9"),
        (KILL, "if after.may_have_restarted:", NEVER),
    ],
    "loop/supervisor.py": [
        (corrections("reconnects"), "unhomed := self._devices.unhomed:", "unhomed := []:"),
        (CORE, "if self._devices.alarm and", "if False and"),
        (CORE, "if not muscles.good and self.uses_emg:", NEVER),
        (CORE, "if failed := self.checks.failed:", NEVER),
        (CORE, " or self._command.any()", ""),
        (watches("reversed_sign"), "if suspicion.lets_go and", "if False and"),
    ],
    "loop/crossfade.py": [
        (CORE, "self._ticks_left = source, self._ticks", "self._ticks_left = source, 0")
    ],
    "daemon/commands.py": [
        (CORE, "if supervisor.halts != ticket.halts or", "if False and"),
        (CORE, "elif request.only_from not in (None, supervisor.mode):", "elif False:"),
        (CLIENTS, "if held_mode:", NEVER),
    ],
    "daemon/turns.py": [
        (CLIENTS, "if now > ticket.deadline:", NEVER),
        (CLIENTS, "not ticket.client_is_there()", "False"),
    ],
    "loop/sensors.py": [(CORE, "elif moment.is_on:", "elif False:")],
    "loop/devices.py": [
        (CORE, "(device.only_gives_emg or not driving)", "True"),
        (FAILURES, "if math.isfinite(error_s):", "if True:"),
    ],
    "daemon/deadman.py": [(FAILURES, "if self._looks_in_vain == self._patience:", NEVER)],
    "daemon/daemon.py": [(FAILURES, "if error := self._thread_error:", NEVER)],
}


def first_failure(copy: Path, tests: str) -> str | None:
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-xq",
        "--tb=no",
        "-p",
        "no:cacheprovider",
        *tests.split(),
    ]
    environment = os.environ | {"PYTHONPATH": str(copy)}  # for the daemons that tests start
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    failed = re.search(r"^FAILED \S+?::(\S+)", done.stdout, re.M)
    assert failed or not done.returncode, done.stdout
    return failed[1] if failed else None


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ("controllerd", "tests", "docs"):
            shutil.copytree(ROOT / part, copy / part)
        shutil.copy(ROOT / "pyproject.toml", copy)
        suites = {tests for mutants in MUTANTS.values() for tests, _, _ in mutants}
        assert not any(first_failure(copy, tests) for tests in suites), "they must pass unbroken"
        for file, mutants in MUTANTS.items():
            source = (path := copy / "controllerd" / file).read_text()
            for tests, old, new in mutants:
                assert old in source, old
                path.write_text(source.replace(old, new, 1))
                caught = first_failure(copy, tests)
                broken = re.findall(r"!= '(\w+)'", new) or [old]
                report(f"{file}, {broken[0]}", caught or "no test failed", "caught", bool(caught))
            path.write_text(source)
