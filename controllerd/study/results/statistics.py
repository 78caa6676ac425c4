"""Tests across people, by Pingouin and SciPy. docs/results.md gives the method."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from controllerd.compiled import Array
from controllerd.errors import Failure

try:
    import pandas
    import pingouin
except ImportError:
    raise Failure(
        "the statistics need Pingouin; install the [results] extra, or `pip install pingouin`"
    ) from None

LIBRARY = f"Pingouin {pingouin.__version__}"
ALPHA = 0.05
MIN_PEOPLE = 3
"""Below this, normality cannot be tested."""
MIN_FOR_WILCOXON = 6
"""With fewer people who changed, its p cannot fall below 0.05."""
ROUNDING = 1e-9
T_TEST, WILCOXON = "paired t", "Wilcoxon"
TOO_FEW, ALL_EQUAL = "too few people", "all values equal"

Values = Mapping[str, Mapping[str, float]]
"""For each level, such as a condition, each person's value."""


@dataclass(frozen=True)
class Anova:
    people: int
    f: float
    df_effect: int
    df_error: int
    p_uncorrected: float
    partial_eta2: float
    epsilon: float
    p_corrected: float
    """By Greenhouse and Geisser's `epsilon`."""
    mauchly_w: float | None = None
    mauchly_p: float | None = None
    """None with two levels, or with more levels than the people can test."""

    @property
    def is_corrected(self) -> bool:
        """Unless sphericity was tested and held."""
        return self.df_effect > 1 and (self.mauchly_p is None or self.mauchly_p < ALPHA)

    @property
    def p(self) -> float:
        return self.p_corrected if self.is_corrected else self.p_uncorrected


@dataclass(frozen=True)
class Pair:
    """Differences are `second` less `first`, over the people who have both."""

    first: str
    second: str
    people: int
    first_mean: float | None = None
    second_mean: float | None = None
    change_percent: float | None = None
    shapiro_p: float | None = None
    test: str | None = None
    statistic: float | None = None
    p: float | None = None
    p_holm: float | None = None
    cohen_d: float | None = None
    cohen_dz: float | None = None
    note: str = ""


def anova(values: Values) -> Anova | None:
    """One-way, with repeated measures, on the people who have every level."""
    table = _complete(list(values.values()))
    people, levels = table.shape
    changes = table - table[:, :1]
    if people < MIN_PEOPLE or levels < 2 or not _varies(changes, table):
        return None
    frame = pandas.DataFrame(table)
    with warnings.catch_warnings(action="ignore"):  # of a Mauchly's test that is not used
        row = pingouin.rm_anova(frame, correction=True, effsize="np2").iloc[0]
    found = Anova(
        people=people,
        f=float(row["F"]),
        df_effect=int(row["ddof1"]),
        df_error=int(row["ddof2"]),
        p_uncorrected=float(row["p_unc"]),
        partial_eta2=float(row["np2"]),
        epsilon=float(row["eps"]),
        p_corrected=float(row.get("p_GG_corr", row["p_unc"])),
    )
    if 2 < levels <= people and "p_spher" in row:
        return replace(found, mauchly_w=float(row["W_spher"]), mauchly_p=float(row["p_spher"]))
    return found


def pairs(values: Values) -> list[Pair]:
    """Every two levels, with Holm's correction over them."""
    found = [_pair(values, *levels) for levels in itertools.combinations(values, 2)]
    corrected = holm([pair.p for pair in found])
    return [replace(pair, p_holm=p) for pair, p in zip(found, corrected, strict=True)]


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """A test that could not be made does not count."""
    made = [p for p in p_values if p is not None]
    corrected = iter(pingouin.multicomp(made, method="holm")[1].tolist() if made else [])
    return [None if p is None else next(corrected) for p in p_values]


def _pair(values: Values, first: str, second: str) -> Pair:
    table = _complete([values[first], values[second]])
    found = Pair(first, second, len(table), note=TOO_FEW)
    if not len(table):
        return found
    before, after = table.T
    found = replace(found, first_mean=float(before.mean()), second_mean=float(after.mean()))
    if before.mean():
        change = (after.mean() - before.mean()) / abs(before.mean())
        found = replace(found, change_percent=100 * float(change))
    if len(table) < MIN_PEOPLE:
        return found
    if np.abs(after - before).max() <= ROUNDING * np.abs(table).max():
        return replace(found, p=1.0, note=ALL_EQUAL)
    return _tested(replace(found, note=""), table)


def _tested(pair: Pair, table: Array) -> Pair:
    before, after = table.T
    changes = after - before
    if _varies(table, table):
        pair = replace(pair, cohen_d=float(pingouin.compute_effsize(after, before, paired=True)))
    if _varies(changes, table):
        size = pingouin.compute_effsize(after, before, paired=True, eftype="cohen_dz")
        pair = replace(pair, cohen_dz=float(size), shapiro_p=float(stats.shapiro(changes).pvalue))
    if pair.shapiro_p is not None and pair.shapiro_p >= ALPHA:
        result = stats.ttest_rel(after, before)
        return replace(pair, test=T_TEST, statistic=float(result.statistic), p=float(result.pvalue))
    # Rounded, or 0.3 - 0.1 and 0.5 - 0.3 would not tie.
    changes = np.round(changes / np.abs(changes).max(), 9)
    result = stats.wilcoxon(changes)
    if np.count_nonzero(changes) < MIN_FOR_WILCOXON:
        pair = replace(pair, note=f"{TOO_FEW} for this test to find an effect")
    return replace(pair, test=WILCOXON, statistic=float(result.statistic), p=float(result.pvalue))


def _complete(levels: Sequence[Mapping[str, float]]) -> Array:
    """(people, levels), of those who have them all."""
    people = [code for code in levels[0] if all(code in level for level in levels)]
    return np.array([[level[code] for level in levels] for code in people]).reshape(-1, len(levels))


def _varies(values: Array, scale: Array) -> bool:
    """From person to person."""
    return bool(np.ptp(values, axis=0).max() > ROUNDING * np.abs(scale).max())
