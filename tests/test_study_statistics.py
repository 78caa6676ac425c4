"""The statistics against textbooks' examples, and the choice of what is compared.

The expected values are those of R 4.6.1: anova.mlm, mauchly.test, shapiro.test, t.test,
wilcox.test and p.adjust.
"""

import importlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllerd.study.design import Design
from controllerd.study.results.rows import Observation, Rows
from controllerd.study.results.samples import Sample, select
from controllerd.study.results.settings import Results

WINER = [[30, 14, 24, 38, 26], [28, 18, 20, 34, 28], [16, 10, 18, 20, 14], [34, 22, 30, 44, 30]]
"""Five people's reaction times under four drugs."""
FIELD = [
    [8, 9, 6, 5, 8, 7, 10, 12],
    [7, 5, 2, 3, 4, 5, 2, 6],
    [1, 2, 3, 1, 5, 6, 7, 8],
    [6, 5, 8, 9, 8, 7, 2, 1],
]
"""Andy Field's example of four foods, which lacks sphericity."""
SLEEP = [
    [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0],
    [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4],
]
"""Student's hours of sleep gained, whose differences are not normal."""


@pytest.fixture(scope="module")
def compared():
    """Imported late, as Pingouin takes seconds to load in each worker that collects this file."""
    compare = importlib.import_module("controllerd.study.results.comparisons").compare

    def of_measures(*measures):
        return compare([Sample("m", "", by_person(levels)) for levels in measures])

    return of_measures


def by_person(levels):
    return {
        f"level {n}": {f"P{p}": value for p, value in enumerate(level) if value is not None}
        for n, level in enumerate(levels)
    }


def close(values):
    return pytest.approx(values, rel=1e-4)


def test_winers_example_has_its_anova_and_its_pairs(compared):
    (found,) = compared(WINER)
    anova = found.anova
    assert (anova.f, anova.df_effect, anova.df_error) == close((24.75887, 3, 12))
    assert (anova.mauchly_w, anova.mauchly_p) == close((0.186495, 0.49575))
    assert (anova.epsilon, anova.p_corrected) == close((0.6049, 0.00064903))
    assert anova.p == close(1.9925e-05)  # sphericity holds, so it is not corrected
    expected = {
        "statistic": [-0.492366, -4.191213, 7.483315, -4.385290, 4, 7.363817],
        "shapiro_p": [0.253846, 0.741700, 0.314040, 0.207259, 0.377222, 0.384181],
        "p_holm": [0.648261, 0.0473039, 0.0102309, 0.0473039, 0.0473039, 0.0102309],
        "cohen_d": [-0.103452, -1.595846, 0.667424, -1.863390, 0.875809, 2.612737],
    }
    for key, values in expected.items():
        assert [getattr(pair, key) for pair in found.pairs] == close(values), key
    assert [found.differs(pair) for pair in found.pairs] == [False, *[True] * 5]


def test_without_sphericity_the_corrected_p_decides(compared):
    (found,) = compared(FIELD)
    anova = found.anova
    assert (anova.f, anova.mauchly_w, anova.mauchly_p) == close((3.79381, 0.136248, 0.046846))
    assert (anova.p_uncorrected, anova.epsilon, anova.p) == close((0.0255703, 0.5328, 0.0625841))
    assert found.pairs[0].p_holm == close(0.0101164)
    assert not any(found.differs(pair) for pair in found.pairs)


def test_differences_that_are_not_normal_get_wilcoxons_test(compared):
    (pair,) = compared(SLEEP)[0].pairs
    assert pair.test == "Wilcoxon"
    assert (pair.shapiro_p, pair.p) == close((0.033342, 0.0039062))


def test_a_missing_value_costs_only_the_pairs_that_need_it(compared):
    (found,) = compared([*WINER[:3], [None, *WINER[3][1:]]])
    assert found.anova.people == 4
    assert [pair.people for pair in found.pairs] == [5, 5, 4, 5, 4, 4]


def test_too_few_people_get_a_change_and_no_test(compared):
    (found,) = compared([[10, 20], [5, 10]])
    (pair,) = found.pairs
    assert (found.anova, pair.p, pair.note) == (None, None, "too few people")
    assert pair.change_percent == close(-50)


def test_fewer_people_than_levels_cannot_show_sphericity(compared):
    anova = compared([level[:3] for level in WINER])[0].anova
    assert anova.mauchly_p is None
    assert anova.p == anova.p_corrected > anova.p_uncorrected


def test_one_lucky_measure_among_many_is_no_effect(compared):
    lucky = [WINER[1], WINER[3]]  # p = 0.016
    (alone,) = compared(lucky)
    among_many = compared(lucky, *[WINER[:2]] * 5)[0]
    assert alone.differs(alone.pairs[0])
    assert not among_many.differs(among_many.pairs[0])


@given(
    st.lists(
        st.lists(st.sampled_from([None, 0, 1, 2]), min_size=4, max_size=4), min_size=2, max_size=4
    )
)
@settings(max_examples=40)
def test_ties_gaps_and_constants_never_give_a_number_that_is_not_finite(compared, levels):
    (found,) = compared(levels)
    for result in filter(None, [found.anova, *found.pairs]):
        numbers = [value for value in vars(result).values() if isinstance(value, float)]
        assert np.isfinite(numbers).all(), result


def reaches(code, phase, epoch, direction, values, catch=False):
    labels = {"participant": code, "visit": 1, "condition": "all", "mode": "m", "phase": phase}
    labels |= {"epoch": epoch, "direction_deg": direction, "catch": catch}
    return [Observation(labels, {"sparc": value}) for value in values]


def selected(trials, simulated=(), **wanted):
    design = Design(name="n", profile="p", protocol="p", conditions={"all": {}})
    rows = Rows(trials=trials, movements=trials, simulated=set(simulated))
    return select(rows, design, Results(**wanted))


def test_the_last_epochs_are_compared_by_direction_without_catch_trials():
    trials = [
        *reaches("A", "baseline", 1, 60.0, [1, 2, 90]),
        *reaches("A", "baseline", 1, 120.0, [4]),
        *reaches("A", "field", 1, 60.0, [50]),
        *reaches("A", "field", 2, 60.0, [7]),
        *reaches("A", "field", 2, 60.0, [50], catch=True),
        *reaches("B", "field", 1, 60.0, [50]),  # whose visit is not over
    ]
    found = selected(trials, by=["direction_deg"], last_epochs=1)
    assert found.compare == "phase"
    assert [(sample.group, sample.values) for sample in found.samples] == [
        ("", {"baseline": {"A": 3}, "field": {"A": 7}}),
        ("direction_deg 60", {"baseline": {"A": 2}, "field": {"A": 7}}),
        ("direction_deg 120", {"baseline": {"A": 4}}),
    ]


def test_simulated_participants_are_never_tested_with_real_ones():
    trials = [*reaches("real", "a", 1, 0, [1]), *reaches("made", "a", 1, 0, [9])]
    found = selected(trials, simulated=["made"], compare="phase")
    assert found.samples[0].values == {"a": {"real": 1}}
    assert "leave out made" in found.notes[0]
