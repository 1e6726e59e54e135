"""Trap indices, their calibration and sterile:wild ratios (FAO/IAEA 2016, 4.2 and 10.1)."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .columns import Floats
from .distributions import odds_interval, t_critical
from .errors import (
    InputError,
    NoAnswerError,
    require_finite,
    require_non_negative,
    require_positive,
)
from .sampling import require_counts

LEAST_COVERAGE = 0.85


def flies_per_trap_day(catches: ArrayLike, days: ArrayLike) -> float:
    """The whole catch over the whole effort, from each record's catch and days of exposure.

    >>> flies_per_trap_day([7, 0, 14], days=7)
    1.0
    """
    require_non_negative(catches=catches)
    require_positive(days=days)
    if not np.size(catches) or np.size(days) not in (1, np.size(catches)):
        raise InputError("Give one or more catches, and the days for all of them or for each.")
    return float(np.sum(catches) / np.broadcast_to(days, np.shape(catches)).sum())


def sterile_coverage(sterile: ArrayLike, traps: Sequence[Hashable] | None = None) -> float:
    """The share of traps that caught a sterile insect; 0.85 is the least that is acceptable.

    >>> sterile_coverage([3, 0, 0, 0], traps=["a", "a", "b", "b"])
    0.5
    """
    caught = require_counts("sterile", sterile) > 0
    names = range(caught.size) if traps is None else traps
    if not caught.size or len(names) != caught.size:
        raise InputError("Give one or more catches, each with its trap.")
    return len({name for name, hit in zip(names, caught, strict=True) if hit}) / len(set(names))


@dataclass(frozen=True)
class Ratio:
    """An estimate and its exact interval, which takes the insects to be caught independently."""

    value: float
    interval: tuple[float, float]


def sterile_ratio(sterile: int, wild: int, *, confidence: float = 0.95) -> Ratio:
    """Sterile males for each wild male, from a catch in which the sterile ones are marked.

    >>> sterile_ratio(400, 20).value
    20.0
    """
    require_counts("The catches", [sterile, wild])
    low, high = odds_interval(sterile, wild, confidence)
    _require_wild(wild, low, confidence)
    return Ratio(sterile / wild, (low, high))


def sterile_ratio_from_sexes(males: int, females: int, *, confidence: float = 0.95) -> Ratio:
    """The same ratio with no marks, if only males are released and the wild sexes are caught alike.

    >>> sterile_ratio_from_sexes(males=500, females=100).value
    4.0
    """
    require_counts("The catches", [males, females])
    low, high = odds_interval(males, females, confidence)
    _require_wild(females, low - 1, confidence)
    if high < 1:
        raise NoAnswerError(
            f"{males:,} males to {females:,} females is too few even with no sterile males: the "
            "traps favour females, so the sex ratio cannot tell. Mark the released males."
        )
    return Ratio(max(males / females - 1, 0.0), (max(low - 1, 0.0), high - 1))


def _require_wild(wild: int, least: float, confidence: float) -> None:
    if not wild:
        bound = f"; it is above {least:,.3g} at {100 * confidence:g}% confidence" * (least > 0)
        raise NoAnswerError(
            f"No wild insect was caught, so the ratio has no upper limit{bound}. "
            "Trap for longer to put a number on it."
        )


@dataclass(frozen=True, eq=False)
class Calibration:
    """`population = intercept + slope x + squared x² + reciprocal / x` for an index x."""

    intercept: float
    slope: float
    squared: float | None
    reciprocal: float | None
    r_squared: float
    residual_deviation: float
    freedom: int
    _inverse: Floats = field(repr=False)

    def predict(self, index: float, confidence: float = 0.95) -> tuple[float, float, float]:
        """The population at a new value of the index, and the bounds of its prediction interval."""
        terms = _terms(np.array([index]), self.squared is not None, self.reciprocal is not None)[0]
        fitted = [self.intercept, self.slope, self.squared, self.reciprocal]
        value = float(terms @ [number for number in fitted if number is not None])
        error = self.residual_deviation * math.sqrt(1 + ((terms @ self._inverse) ** 2).sum())
        margin = t_critical(confidence, self.freedom) * error
        return value, value - margin, value + margin


def calibrate_index(
    index: ArrayLike, population: ArrayLike, *, squared: bool = False, reciprocal: bool = False
) -> Calibration:
    """Regress absolute estimates on a relative index measured at the same times (eqs 37 and 39).

    >>> round(calibrate_index([1, 2, 3], [12, 22, 32]).slope, 9)
    10.0
    """
    terms = _terms(np.asarray(index, dtype=float), squared, reciprocal)
    sizes = np.asarray(population, dtype=float)
    require_finite(population=sizes)
    pairs, unknowns = terms.shape
    if sizes.shape != (pairs,):
        raise InputError("Give one population for each value of the index.")
    if pairs <= unknowns or len(set(terms[:, 1])) < unknowns:
        raise NoAnswerError(
            f"This fit takes {unknowns + 1} or more pairs, with {unknowns} or more different "
            "values of the index."
        )
    scale = np.abs(terms).max(axis=0)
    inverse = np.linalg.pinv(terms / scale) / scale[:, None]
    fitted = inverse @ sizes
    missed, total = ((sizes - terms @ fitted) ** 2).sum(), ((sizes - sizes.mean()) ** 2).sum()
    return Calibration(
        float(fitted[0]),
        float(fitted[1]),
        float(fitted[2]) if squared else None,
        float(fitted[-1]) if reciprocal else None,
        float(1 - missed / total) if total else 0.0,
        math.sqrt(missed / (pairs - unknowns)),
        pairs - unknowns,
        inverse,
    )


def _terms(index: Floats, squared: bool, reciprocal: bool) -> Floats:
    (require_positive if reciprocal else require_finite)(index=index)
    powers = [0.0, 1.0] + [2.0] * squared + [-1.0] * reciprocal
    return index[:, None] ** powers
