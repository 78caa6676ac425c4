"""What a new user meets: a profile's problems, live readings, and a scored simulation."""

import copy
import json
import math
import tomllib
from pathlib import Path

import jsonschema
import lab_plugins
import numpy as np
import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from controllerd.config.profile_file import load_profile
from controllerd.config.profile_schema import profile_schema
from controllerd.config.salvage import salvage_profile
from controllerd.doctor.profile_check import ProfileCheck
from controllerd.hal import Channel, Stream
from controllerd.loop.readings import readings
from controllerd.protocols.fixed_plant import mismatch
from controllerd.shipped import shipped
from support import LiveDaemon, cli, cli_json, refused

KNEE = tomllib.loads(shipped("profile")["knee"].read_text())
WRIST = {
    "joints.wrist": {"min_angle_deg": -40, "max_angle_deg": 40, "max_speed_deg_s": 300},
    "actuators.wrist": KNEE["actuators"]["knee"],
}


def sets(changes):
    return [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]


def failures(name, changes, simulated=False):
    check = ProfileCheck(salvage_profile(str(name), changes), None, simulated)
    return [finding.detail for finding in check.findings() if finding.verdict == "fail"]


MISTAKES = {
    "waerer.mass_kg": (70, "did you mean 'wearer'"),
    "joints.knee.margin": (3, "joints.knee: unknown key 'margin'"),
    "joints.knee.max_speed_deg_s": ("fast", "joints.knee.max_speed_deg_s: should be"),
    "actuators.knee.max_slew_nm_s": (-3, "actuators.knee.max_slew_nm_s: should be"),
    "modes.idle": ({}, "modes.idle: every rig has"),
    "devices.daq.rate": (1000, "devices.daq: unknown key 'rate'"),
    "devices.bus.corrections.encoder.kne.sign": (-1, "devices.bus: corrections."),
    "robot.com_m": (180, "robot.com_m"),
    "robot.friction": (1, "robot: unknown key 'friction'"),
    "modes.transparent.kpp": (1, "modes.transparent: unknown key 'kpp'"),
    "modes.arm-support.shar": (1, "modes.arm-support: unknown key 'shar'"),
    "modes.viscous.viscosity_n_s_m": (-1, "modes.viscous.viscosity_n_s_m: should be"),
    "safety.limits.torque.unit": ("Nm", "safety.limits.torque has"),
    "safety.safe_state.damping_nm_s_rad": ([6, 2], "safety.safe_state: [6.0, 2.0] has 2"),
    "workspace": ({"min_deg": [1, 2], "max_deg": [3, 4]}, "workspace: give"),
}


def test_doctor_lists_every_mistake_once_though_the_profile_does_not_load():
    changes = {key: value for key, (value, _) in MISTAKES.items()}
    result = cli("doctor", "knee", *sets(changes), "--json")
    report = json.loads(result.out)
    said = [check["detail"] for check in report["checks"] if check["verdict"] == "fail"]
    assert (result.code, report["ok"], len(said)) == (2, False, len(MISTAKES)), said
    for _, message in MISTAKES.values():
        assert sum(message in detail for detail in said) == 1, message


@pytest.mark.parametrize("key", MISTAKES)
def test_one_mistake_is_one_failure(key):
    value, message = MISTAKES[key]
    (said,) = failures("knee", {key: value})
    assert message in said


def test_a_third_joint_is_pointed_to_the_chain_and_the_twin():
    said = "\n".join(failures("exoskeleton", WRIST))
    assert "devices: no device gives encoder.wrist" in said
    assert "robot: a two-link robot needs two [joints]" in said and 'mechanism = "chain"' in said
    said = "\n".join(failures("exoskeleton", {"joints.wrist": WRIST["joints.wrist"]}))
    assert "add [actuators.wrist]" in said


def test_a_sensor_that_is_gone_is_missed_by_its_limit():
    (said,) = failures("knee", {"robot.sensor": "none"}, simulated=True)
    assert said.startswith("safety.limits.torque needs 'torque'") and "take out" in said


def test_a_stand_in_that_is_all_wrong_is_left_out():
    (said,) = failures("knee", {"simulation.devices.sim.driver": 1}, simulated=True)
    assert said.startswith("simulation.devices.sim.driver: must be a string")


def places(table):
    for key, value in table.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *rest) for rest in places(value))


ODD = st.sampled_from([None, "renamed", -1, 0.0, "text", [], [1, 2], {}, {"a b": {}}, True])


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from(list(places(KNEE))), ODD), max_size=4), st.booleans())
def test_no_mix_of_mistakes_breaks_the_check(tmp_path_factory, mistakes, simulated):
    data = copy.deepcopy(KNEE)
    for (*sections, key), value in sorted(mistakes, key=lambda mistake: -len(mistake[0])):
        table = data
        for section in sections:
            table = table[section]
        old = table.pop(key, 1)
        if value == "renamed":
            table[f"{key} x"] = old
        elif value is not None:
            table[key] = value
    path = tmp_path_factory.getbasetemp() / "odd.toml"
    path.write_text(tomlkit.dumps(data))
    said = failures(path, {}, simulated)
    assert len(said) == len(set(said))


def test_the_schema_knows_corrections():
    validator, data = jsonschema.Draft202012Validator(profile_schema()), copy.deepcopy(KNEE)
    data["devices"]["bus"]["corrections"] = {"encoder.knee": {"sign": -1, "home_deg": 90}}
    assert validator.is_valid(data)
    data["devices"]["bus"]["corrections"] = {"encoder.knee": {"home": 90}}
    assert not validator.is_valid(data)


def test_readings_are_in_real_units():
    names = {"encoder.knee": "rad", "emg.a": "V", "force.x": "N", "torque.knee": "N.m"}
    stream = Stream("it", list(map(Channel, names, names.values())), 1000)
    wave = 1 + 1e-3 * np.sin(np.arange(500) * math.tau / 10)
    stream.push(np.column_stack([np.full(500, math.pi / 2), wave, 0 * wave - 3, np.nan * wave]), 7)
    angle, emg, force, torque = readings([stream], 7, ["encoder.knee"])
    assert angle[1:] == (pytest.approx(90), "deg", 0, "not homed")
    assert emg[1:3] == (pytest.approx(0.5**0.5), "mV RMS")
    assert (force.value, force.unit, torque.value, torque.note) == (-3, "N", None, "not a number")
    assert {reading.note for reading in readings([stream], 9)} == {"silent"}


def test_readings_need_only_the_devices_and_enable_nothing(tmp_path):
    device = {"driver": "latching", "witness": str(tmp_path / "witness"), "has_timeout": False}
    device["corrections"] = {"encoder.elbow": {"sign": -1}}
    wrong = {"devices": {"rig": device}, "robot": {"mass": 1}, "modes.assist.gian": 1}
    command = ("readings", "exoskeleton", "--duration", 0.01, *sets(wrong))
    result = cli(*command)
    rows = [line.split() for line in result.out.splitlines()]
    assert ["encoder.elbow", "-45.837", "deg", "0.000"] in rows
    assert result.code == 0 and "robot.mechanism: is missing" in result.err
    assert not (tmp_path / "witness").exists()
    assert "devices.rig.driver" in refused(*command, "--set=devices.rig.driver=1")


def test_readings_come_from_a_daemon_if_one_runs(model_files):
    changes = ["simulation.devices.sim.corrections.torque.knee.zero=-20"]
    with LiveDaemon("knee", "--sim", "--model", model_files("knee"), changes=changes) as daemon:
        daemon.wait_ticks(300)
        found = cli_json("readings", "knee", "--duration", 0.01)
    assert found["from_daemon"] and found["simulated"]
    values = {row["channel"]: row["value"] for row in found["readings"]}
    assert 0 < values["encoder.knee"] < 115 and 15 < values["torque.knee"] < 25


def simulate(model_file, mode, *more):
    brief = ("--model", model_file, "--practice", 0, "--duration", 1, "--seed", 3)
    return ("simulate", "exoskeleton", "--mode", mode, *brief, *more)


def test_simulate_scores_the_same_person_in_transparent(model_file):
    both = cli_json(*simulate(model_file, "assist"))
    alone = cli_json(*simulate(model_file, "transparent"))
    assert (alone.pop("baseline"), alone.pop("work_saved")) == (None, None)
    assert both["baseline"] == alone
    assert both["work_saved"] == pytest.approx(1 - both["human_work_j"] / alone["human_work_j"])
    table = [line.split() for line in cli(*simulate(model_file, "assist")).out.splitlines()]
    assert ["assist", "transparent"] in table
    assert ["human_work_j", *(f"{run['human_work_j']:.1f}" for run in (both, alone))] in table


def test_a_law_that_raises_fails_with_its_file_and_line(model_file):
    result = cli(*simulate(model_file, "unruly", "--set=modes.unruly.does=raise", "--json"))
    with Path(lab_plugins.__file__).open() as source:
        line = next(n for n, text in enumerate(source, 1) if '"a bug"' in text)
    place = f"RuntimeError('a bug') at {lab_plugins.__file__}, line {line}"
    assert result.code == 1 and place in result.err
    assert json.loads(result.out)["faults"] == [f"law_failed: {place}"]


def test_a_robot_that_the_plant_ignores_gets_a_warning(model_file):
    assert [mismatch(load_profile(name)) for name in shipped("profile")] == [None] * len(
        shipped("profile")
    )
    heavy = {"robot.mass_kg": [9, 9]}
    warning = cli(*simulate(model_file, "transparent", *sets(heavy))).err
    assert "in mass_kg," in warning and 'plant = "twin"' in warning
    twin = {"simulation.devices.sim.plant": "twin"}
    assert mismatch(load_profile("exoskeleton", heavy | twin)) is None
