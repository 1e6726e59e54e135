"""Tails and intervals of the gamma and beta families.

scipy has them all, but takes longer to load than a `calc` command may take to answer.
"""

import math
from collections.abc import Iterator
from itertools import count

from .errors import InputError
from .roots import boundary


def require_confidence(confidence: float) -> None:
    if not 0.5 <= confidence < 1:
        raise InputError(f"confidence must be from 0.5 to under 1, not {confidence:g}.")


def chi_square_tail(value: float, freedom: float) -> float:
    """The chance of a chi-square above `value`."""
    shape, x = freedom / 2, value / 2
    if x <= 0:
        return 1.0
    front = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x > shape + 1:
        terms = ((-n * (n - shape), x + 2 * n + 1 - shape) for n in count(1))
        return front / _continued_fraction(x + 1 - shape, terms)
    total = term = 1 / shape
    for n in count(1):
        term *= x / (shape + n)
        total += term
        if term < 1e-16 * total:
            break
    return 1 - front * total


def chi_square_critical(tail: float, freedom: float) -> float:
    """The chi-square that is exceeded with the chance `tail`."""
    return boundary(lambda value: chi_square_tail(value, freedom) > tail, 0, 2 * freedom + 200)


def t_critical(confidence: float, freedom: float) -> float:
    """Standard errors either side of a mean for a two-sided interval."""
    require_confidence(confidence)
    x = _beta_quantile(1 - confidence, freedom / 2, 0.5)
    return math.sqrt(freedom * (1 - x) / x)


def binomial_interval(successes: float, trials: float, tail: float) -> tuple[float, float]:
    """Clopper and Pearson's exact bounds on a proportion, each wrong with the chance `tail`."""
    failures = trials - successes
    return (
        _beta_quantile(tail, successes, failures + 1) if successes else 0.0,
        _beta_quantile(1 - tail, successes + 1, failures) if failures else 1.0,
    )


def odds_interval(first: float, second: float, confidence: float) -> tuple[float, float]:
    """Exact bounds on the ratio of two counts; the upper is infinite if `second` is 0."""
    require_confidence(confidence)
    low, high = binomial_interval(first, first + second, (1 - confidence) / 2)
    return low / (1 - low), high / (1 - high) if high < 1 else math.inf


def _beta_quantile(chance: float, a: float, b: float) -> float:
    return boundary(lambda x: _beta_below(x, a, b) < chance, 0.0, 1.0)


def _beta_below(x: float, a: float, b: float) -> float:
    front = math.exp(
        math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b) + a * math.log(x) + b * math.log1p(-x)
    )
    if x <= (a + 1) / (a + b + 2):
        return front / a / _continued_fraction(1.0, _beta_terms(x, a, b))
    return 1 - front / b / _continued_fraction(1.0, _beta_terms(1 - x, b, a))


def _beta_terms(x: float, a: float, b: float) -> Iterator[tuple[float, float]]:
    for n in count():
        if n:
            yield n * (b - n) * x / ((a + 2 * n - 1) * (a + 2 * n)), 1.0
        yield -(a + n) * (a + b + n) * x / ((a + 2 * n) * (a + 2 * n + 1)), 1.0


def _continued_fraction(first: float, terms: Iterator[tuple[float, float]]) -> float:
    """`first + a1 / (b1 + a2 / (b2 + ...))`, by Lentz's method."""
    value, above, below, settled = first, first, 0.0, 0
    for a, b in terms:
        above, below = (b + a / above) or 1e-300, 1 / ((b + a * below) or 1e-300)
        value *= above * below
        settled = 0 if abs(above * below - 1) > 1e-14 else settled + 1
        if settled == 2:
            break
    return value
