"""Start-up says what is happening, on a poorly prepared machine too."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys

import pytest

import controllerd
from controllerd.daemon.precompile import precompile
from controllerd.daemon.socket_file import SocketFile
from controllerd.dsp.chain import PRESETS, Chain
from controllerd.protocols.demo import patience
from support import CONTROLLERD, TOLERANT, cli, cli_json, refused, wait_for

CLAIM = """
import sys
from controllerd.daemon.socket_file import SocketFile
with SocketFile(sys.argv[1]) as socket_file:
    socket_file.say("warming up")
    print(flush=True)
    input()
    socket_file.say("nearly there")
    socket_file.listen()
    print(socket_file.stop_requested(), flush=True)
    input()
"""


@contextlib.contextmanager
def claimed(path):
    """Yields a function that makes the process listen, and says whether it found a stop."""
    command = [sys.executable, "-c", CLAIM, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def listen():
            process.stdin.write(b"\n")
            process.stdin.flush()
            return process.stdout.readline() == b"True\n"

        try:
            process.stdout.readline()
            yield listen
        finally:
            process.kill()


def test_clients_name_the_stage_and_only_a_stop_is_kept(socket_path):
    with claimed(socket_path) as listen:
        for command in (["status"], ["mode", "assist"]):
            said = refused(*command, code=1)
            assert "is starting" in said and "warming up" in said
        assert "a daemon is running" in refused("doctor", "paddle", code=1)
        assert not socket_path.exists()
        assert not listen()
    with claimed(socket_path) as listen:
        assert "will come up stopped" in refused("stop", code=1)
        assert listen()


def test_a_daemon_killed_while_starting_leaves_neither_its_stage_nor_its_stop(socket_path):
    with claimed(socket_path):
        cli("stop")
    assert "no daemon is listening" in refused("status", code=1)
    with SocketFile(str(socket_path)) as socket_file:
        assert not socket_file.stop_requested()


def test_a_daemon_whose_socket_was_removed_is_not_said_to_be_starting(socket_path):
    with claimed(socket_path) as listen:
        listen()
        socket_path.unlink()
        assert "was removed; end that process" in refused("stop", code=1)


def test_a_stop_during_start_up_keeps_the_motors_off(model_file, socket_path):
    changes = TOLERANT | patience("exoskeleton") | {"lsl.source": f"test-{os.getpid()}"}
    command = [CONTROLLERD, "run", "exoskeleton", "--sim", "--model", model_file]
    command += ["--mode", "assist", *(f"--set={key}={value}" for key, value in changes.items())]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: "is starting" in cli("status").err)
            process.send_signal(signal.SIGSTOP)
            assert "will come up stopped" in refused("stop", code=1)
            process.send_signal(signal.SIGCONT)
            wait_for(lambda: cli("status").code == 0 and cli_json("status")["ticks"] > 1000)
            status = cli_json("status")
            assert (status["state"], status["mode"]) == ("fault", "idle")
            assert status["fault"].startswith("stop")
        finally:
            process.kill()


def test_compiling_for_a_load_runs_nothing_from_the_working_folder(
    model_file, tmp_path, monkeypatch
):
    (tmp_path / "signal.py").write_text("open('ran', 'w').close()")
    monkeypatch.chdir(tmp_path)
    precompile(model_file)
    assert not (tmp_path / "ran").exists()


def test_commands_work_with_no_writable_cache(tmp_path):
    package = tmp_path / "site/controllerd"
    shutil.copytree(controllerd.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each cache's folder would go stops root too.
    for folder in {module.parent for module in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    (tmp_path / "trial.csv").write_text("time,biceps\n0,1\n0.01,2\n0.02,3\n")
    environment = {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp"}
    environment["PYTHONPATH"] = package.parent
    command = [CONTROLLERD, "inspect", tmp_path / "trial.csv"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "biceps" in done.stdout, done.stderr
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
    assert not list((tmp_path / "tmp").iterdir())


def test_scipys_filters_are_not_imported_with_a_profile_but_always_before_the_first_tick():
    script = (
        "import sys, controllerd.files.inspection, controllerd.daemon.realtime as realtime;"
        "print('scipy.signal' in sys.modules);"
        "realtime.settle_interpreter();"
        "print('scipy.signal' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False", b"True"]


@pytest.mark.parametrize("command", [["demo", "paddle"], ["monitor", "--port", "0"]])
def test_a_missing_liblsl_is_explained_in_a_line(tmp_path, command):
    (tmp_path / "pylsl").mkdir()
    (tmp_path / "pylsl/__init__.py").write_text("raise RuntimeError('LSL binary not found')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([CONTROLLERD, *command], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr == "error: pylsl cannot find liblsl; install it, or point PYLSL_LIB at it\n"


@pytest.mark.parametrize("preset", PRESETS)
def test_a_chains_filters_are_designed_once_and_kept_to_the_bit(preset, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    chain = Chain(preset=preset)
    fresh, other = chain._designed(2000), chain.design(1926)
    chain.design(2000)
    monkeypatch.setattr(Chain, "_designed", None)
    for kept, designed in zip(chain.design(2000), fresh, strict=True):
        assert kept.shape == designed.shape and kept.tobytes() == designed.tobytes()
    assert other[0].tobytes() != fresh[0].tobytes()
