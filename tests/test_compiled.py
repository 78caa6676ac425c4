import subprocess
import sys

import numpy as np

from controllerd.compiled import records

CALLEE = "from controllerd.compiled import kernel\n@kernel\ndef limit():\n    return {}\n"
CALLER = "from controllerd.compiled import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
ASK = "import top; print(top.answer(), len(top.answer.stats.cache_hits))"


def test_a_cached_kernel_follows_a_change_in_what_it_takes_from_other_files(tmp_path):
    def answer_and_cache_hits(limit, offset):
        (tmp_path / "bottom.py").write_text(CALLEE.format(limit))
        (tmp_path / "plain.py").write_text(f"OFFSET = {offset}\n")
        said = subprocess.check_output([sys.executable, "-Bc", ASK], cwd=tmp_path)
        return tuple(map(int, said.split()))

    (tmp_path / "middle.py").write_text(CALLER.format("import bottom", "relay", "bottom.limit()"))
    imports = "from middle import relay\nfrom plain import OFFSET"
    (tmp_path / "top.py").write_text(CALLER.format(imports, "answer", "relay() + OFFSET"))
    steps = [(1, 10), (1, 10), (2, 10), (2, 20)]
    assert [answer_and_cache_hits(*step) for step in steps] == [(11, 0), (11, 1), (12, 0), (22, 0)]


def test_a_first_run_says_once_that_it_compiles_and_the_next_says_nothing(tmp_path):
    source = "".join(CALLER.format("", f"k{n}", n) + f"k{n}()\n" for n in range(12))
    (tmp_path / "many.py").write_text(source)
    command = [sys.executable, "-Bc", "import many"]
    first, second = (
        subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count("Compiling kernels") == 1
    assert first.stdout == second.stdout == second.stderr == ""


def test_tables_with_the_same_fields_share_a_type_but_not_their_values():
    one, other = records(2, gain=1, lag=[2, 3]), records(1, gain=4, lag=5)
    assert one.dtype is other.dtype and records(1, lag=0, gain=0).dtype.names == ("lag", "gain")
    np.testing.assert_array_equal([*one["lag"], *other["lag"]], [2, 3, 5])


def test_our_kept_kernels_run_without_the_compiler_until_the_daemon_readies_it():
    script = """if True:
        import sys
        from controllerd.daemon.realtime import settle_interpreter
        from controllerd.hal import Feed, Scaled
        feed = Feed("it", [Scaled(channel="a", unit="mV")], 100)
        feed.push_at([[250]], 7.0)
        print(*feed.stream.ring[0], "numba.np.arraymath" in sys.modules)
        settle_interpreter()
        print("numba.np.arraymath" in sys.modules)
    """
    *_, kept = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert kept.split() == [b"0.25", b"7.0", b"False", b"True"]


def test_a_labs_kernel_readies_the_compiler_on_import_and_not_on_its_first_call(tmp_path):
    (tmp_path / "theirs.py").write_text(CALLEE.format(1))
    script = "import sys, theirs; print('numba.np.arraymath' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path) == b"True\n"
