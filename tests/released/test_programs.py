"""Programs written against a release keep working: what needs no running daemon."""

import importlib
import pkgutil
import subprocess
import sys
from importlib.metadata import entry_points

import click
import pytest

import controllerd
from controllerd import plugins
from controllerd.cli import cli as root_command
from controllerd.config.profile_file import load_profile
from controllerd.daemon.lsl import source_id
from controllerd.hal.units import XDF_NAMES
from controllerd.protocols.demo import patience
from controllerd.protocols.simulated_rig import SimulatedRig
from released.comparers import changed_command, changed_object, changed_values, gone
from released.releases import each_release, for_each


@each_release
def test_commands_keep_their_flags_and_arguments(release):
    for line, then in release.surface["code"]["cli"].items():
        command = root_command
        for word in line.split()[1:]:
            command = command.get_command(click.Context(command), word)
            assert command, f"{line} is gone"
        assert changed_command(then, command) == [], line


@each_release
def test_python_keeps_its_names_and_signatures(release):
    code, broken = release.surface["code"], []
    for module, names in code["__all__"].items():
        broken += gone(names, importlib.import_module(module).__all__, f"in {module}.__all__,")
    for name, then in code["python"].items():
        broken += changed_object(then, pkgutil.resolve_name(name), name)
    assert broken == []


@each_release
def test_built_in_plugins_keep_their_names(release):
    for group, names in release.surface["code"]["entry_points"].items():
        assert gone(names, entry_points(group=group).names, group) == []


@for_each("rig", lambda release: release.surface["live"])
def test_a_rig_keeps_its_settings_modes_and_stream_labels(release, rig, lab):
    """From the channels that a daemon would publish, which spares starting one for each rig."""
    then = release.surface["live"][rig]
    profile = load_profile(str(release.profile(rig)), patience())  # as it was when noted
    simulated = SimulatedRig(profile, controllerd.load_model(release.model(rig)))
    described = simulated.send("describe")
    assert changed_values(then["profile"], described["rig"]) == []
    assert gone(then["modes"], described["modes"], "the mode") == []

    controller = simulated.controller
    for name, stream in (("emg", controller.muscles.stream), ("control", controller.telemetry)):
        noted = then["lsl"][f"controllerd-{name}"]
        labels = {c.name: XDF_NAMES.get(c.unit, c.unit) for c in stream.channels}
        assert changed_values(noted["labels"], labels, name) == []
        assert stream.rate_hz == noted["rate_hz"]
        assert source_id(profile, name).partition("@")[0] == noted["source_id"]


@pytest.mark.parametrize("rig", ["exoskeleton", "exosuit", "manipulandum", "mr-orthosis"])
def test_a_labs_subclass_of_a_law_may_still_use_any_name_that_was_free(rig, models):
    taken = {
        "transparent": "desired",
        "assist": "desired unassisted unassisted_share",
        "cable-assist": "gain intent",
        "proportional": "lift load_n robot",
        **dict.fromkeys(("cable-transparent", "hold", "impedance", "integral"), ""),
        "virtual-muscle": "",
    }
    kinds = {plugins.load("law", name): set(names.split()) for name, names in taken.items()}
    modes = SimulatedRig(load_profile(rig), models(rig)).controller.supervisor.modes.values()
    laws = [mode.make_law() for mode in modes if mode.kind in kinds]
    assert laws
    for law in laws:
        assert {name for name in vars(law) if name[0] != "_"} == kinds[type(law)]


@for_each("file", lambda release: release.stored["lab tests"])
def test_the_labs_own_tests_pass(file, lab):
    command = [sys.executable, "-m", "pytest", "-q", file]
    result = subprocess.run(command, cwd=lab, capture_output=True, text=True)
    assert result.returncode == 0 and " passed" in result.stdout, result.stdout + result.stderr
