import copy
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numba import TypingError

from controllerd.compiled import Shared, kernel, records, shared
from controllerd.steps import Fused, Step, in_python, nothing
from support import Bench


@shared
class Tally(Shared):
    is_on: bool
    digits: int
    total: float


@kernel
def write_digit(tally, digit, finding) -> int:
    tally.digits = 10 * tally.digits + digit
    if finding > 8:
        raise ValueError
    return finding


@kernel
def scale(tally, values, gains, table, out) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for k in range(values.shape[2]):
                out[i, j, k] = gains[0] * values[i, j, k] + gains[1][0]
    tally.total = table[1].weight if tally.is_on else -1.0


@given(
    values=arrays(
        float, array_shapes(min_dims=3, max_dims=3, min_side=0), elements=st.floats(-9, 9)
    ),
    gain=st.floats(-1e9, 1e9),
    offset=st.integers(-(2**40), 2**40),
    is_on=st.booleans(),
)
def test_a_kernel_gets_its_arguments_as_they_are_when_it_runs(values, gain, offset, is_on):
    tally, table, out = Tally(), records(2, other=1, weight=0), np.empty(values.shape)
    step = Step(scale, tally, values, (gain, np.array([offset])), table, out)
    tally.is_on, table["weight"] = is_on, [2, 3]
    values *= 2
    assert step() == 0 and tally.total == (3 if is_on else -1)
    np.testing.assert_array_equal(out, gain * values + offset)


def test_fused_steps_run_in_order_and_a_finding_is_handled_before_the_next():
    tally, seen = Tally(), []
    Fused(
        Step(write_digit, tally, 1, 0).then(seen.append),
        Step(write_digit, tally, 2, 7).then(lambda found: seen.append((found, tally.digits))),
        Step(write_digit, tally, 3, 0),
        in_python(lambda: seen.append(tally.digits)),
        Step(write_digit, tally, 4, 5),
    )()
    assert seen == [(7, 12), 123] and tally.digits == 1234


def test_a_step_that_becomes_another_does_so_wherever_it_is_used():
    tally, seen, step = Tally(), [], nothing()
    both = Fused(step, step), Fused(step)
    step.become(Step(write_digit, tally, 6, 1).then(seen.append))
    for fused in both:
        fused()
    assert step() == 1 and tally.digits == 6666 and seen == [1, 1, 1]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_kernel_that_raises_is_never_taken_for_one_that_found_nothing():
    tally = Tally()
    failing = Step(write_digit, tally, 1, 9)
    for run in (failing, Fused(failing, Step(write_digit, tally, 2, 0))):
        with pytest.raises(RuntimeError):
            run()
    assert tally.digits == 11


def test_what_cannot_be_used_in_place_is_refused():
    tally, table, values = Tally(), records(2, other=1, weight=0), np.zeros((2, 2, 2))
    for wrong in (values.T, values[:, :1], [1.0], None):
        with pytest.raises(TypeError, match="contiguous"):
            Step(scale, tally, wrong, (1.0, np.ones(1, int)), table, values)
    values.flags.writeable = False
    with pytest.raises(TypingError):
        Step(scale, tally, values, (1.0, np.ones(1, int)), table, values)
    with pytest.raises(TypeError, match="copied"):
        copy.deepcopy(nothing())


def test_a_cached_step_follows_a_change_in_its_kernel(tmp_path):
    ask = "import mine; from controllerd.steps import Step; print(Step(mine.answer, 1)())"
    source = (
        "from controllerd.compiled import kernel\n@kernel\ndef answer(n) -> int:\n return n + {}"
    )
    for more in (1, 2):
        (tmp_path / "mine.py").write_text(source.format(more))
        assert int(subprocess.check_output([sys.executable, "-Bc", ask], cwd=tmp_path)) == 1 + more


def test_an_uneventful_tick_leaves_python_little_to_do(model):
    bench = Bench(model, watched=True).select("assist")
    bench.run(500)
    called = []

    def note(frame, event, _):
        if event == "call" and frame.f_globals.get("__name__", "").startswith("controllerd."):
            called.append(frame.f_globals["__name__"])

    sys.setprofile(note)
    try:
        bench.run(1)
    finally:
        sys.setprofile(None)
    assert bench.condition == ("active", None) and "controllerd.laws.assist" in called
    assert not [name for name in called if name.split(".")[1] in ("safety", "mechanics", "dsp")]
