import subprocess
import sys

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
