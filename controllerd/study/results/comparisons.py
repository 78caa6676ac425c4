"""The tests of every sample, and which differences stand once their number is allowed for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from controllerd.study.results.samples import Sample
from controllerd.study.results.statistics import ALPHA, Anova, Pair, anova, holm, pairs


@dataclass(frozen=True)
class Comparison:
    sample: Sample
    anova: Anova | None
    pairs: list[Pair]
    p_across: float | None = None
    """`p`, with Holm's correction over the measures."""

    @property
    def p(self) -> float | None:
        """That no level differs. With two levels, or with no ANOVA, the pairs say so."""
        if self.anova and len(self.sample.values) > 2:
            return self.anova.p
        return min((pair.p_holm for pair in self.pairs if pair.p_holm is not None), default=None)

    def differs(self, pair: Pair) -> bool:
        return all(p is not None and p < ALPHA for p in (self.p_across, pair.p_holm))

    @property
    def against_reference(self) -> list[Pair]:
        reference = next(iter(self.sample.values))
        return [pair for pair in self.pairs if pair.first == reference]


def compare(samples: Sequence[Sample]) -> list[Comparison]:
    """Among twenty measures, one has p < 0.05 by chance alone. So all trials together are one
    family of tests, and the groups are another."""
    tested = [Comparison(sample, anova(sample.values), pairs(sample.values)) for sample in samples]
    found = []
    for is_grouped in (False, True):
        family = [each for each in tested if bool(each.sample.group) == is_grouped]
        corrected = holm([each.p for each in family])
        found += [replace(each, p_across=p) for each, p in zip(family, corrected, strict=True)]
    return found
