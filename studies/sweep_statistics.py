"""Percentiles that count the runs with no answer, and the parameters that drive an answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import special, stats

from ..spatial.grid import Floats


@dataclass(frozen=True)
class Percentile:
    """`low` to `high` is its 95% sampling interval. Infinity is "among the runs with no answer"."""

    value: float
    low: float
    high: float


def percentile(answers: Floats, percent: float, worse: str | None) -> Percentile:
    """An order statistic of all the draws. NaN, a run with no answer, counts as the worst.

    Where neither end is known to be `worse`, NaN counts at the end nearer to `percent`. Nothing
    is interpolated, so at least the stated share of draws is on the safe side of the value.

    >>> answers = np.array([10.0, 20.0, 30.0, np.nan])
    >>> percentile(answers, 75, "higher").value, percentile(answers, 76, "higher").value
    (30.0, inf)
    """
    if worse == "lower" or (worse is None and percent < 50):
        mirror = percentile(-answers, round(100 - percent, 10), "higher")
        return Percentile(-mirror.value, -mirror.high, -mirror.low)
    count = len(answers)
    ranked = np.r_[-np.inf, np.sort(np.where(np.isnan(answers), np.inf, answers)), np.inf]
    rank = math.ceil(Fraction(str(percent)) * count / 100)
    low, high = stats.binom.ppf([0.025, 0.975], count, percent / 100).astype(int)
    return Percentile(*map(float, ranked[[rank, low, high + 1]]))


def normal_scores(answers: Floats) -> Floats:
    """Ranks on a normal scale, which infinite answers and long tails cannot swamp."""
    return special.ndtri((stats.rankdata(answers) - 0.5) / len(answers))


def variance_shares(
    answers: Floats, levels: Mapping[str, np.ndarray], shares: Mapping[str, Floats]
) -> dict[str, float]:
    """The share of the answers' variance that each parameter explains on its own, largest first.

    A grid parameter comes as the index of its level in each run, and a drawn one as the share of
    its distribution under its value. Empty if the answer is constant or the runs are too few.

    >>> a, b = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    >>> {k: round(v, 9) for k, v in variance_shares(a + 3.0 * b, {"a": a, "b": b}, {}).items()}
    {'b': 0.9, 'a': 0.1}
    """
    if len(answers) < 2 or np.ptp(answers) <= 1e-12 * np.abs(answers).max():
        return {}
    draws = min((len(np.unique(share)) for share in shares.values()), default=0)
    terms = min(5, draws // (5 * len(shares))) if shares else 0
    if shares and not terms:
        return {}
    centred = (answers - answers.mean()) / answers.std()
    curves = {name: _curves(share)[:, : terms + 1] for name, share in shares.items()}
    # Each effect is fitted to what the others leave, since draws are never quite uncorrelated.
    effects = {name: np.zeros_like(centred) for name in [*levels, *shares]}
    residual = centred.copy()
    for _ in range(30):
        for name in effects:
            residual += effects[name]
            if name in levels:
                level = levels[name]
                effects[name] = np.bincount(level, residual)[level] / np.bincount(level)[level]
            else:
                effects[name] = curves[name] @ np.linalg.lstsq(curves[name], residual)[0]
            residual -= effects[name]
    explained = {name: float(effect.var()) for name, effect in effects.items()}
    total = sum(explained.values()) + float(residual.var())
    found = {name: round(part / total, 9) for name, part in explained.items()}
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _curves(share: Floats) -> Floats:
    """Shapes that an effect is made of, the most needed first: a level, a trend, then bends."""
    x = 2 * share - 1
    return np.column_stack([np.ones_like(x), special.ndtri(share), x**2, x, x**4, x**3])


def rank_correlation(values: Floats, answers: Floats) -> float | None:
    if len(set(values)) < 2 or len(set(answers)) < 2:
        return None
    return round(float(np.corrcoef(stats.rankdata(values), stats.rankdata(answers))[0, 1]), 9)
