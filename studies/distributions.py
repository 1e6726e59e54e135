"""Distributions of an uncertain parameter, each as its quantile function."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..spatial.grid import Floats

Quantiles = Callable[[Floats], Floats]

_Z_95 = float(ndtri(0.975))
_SCALES: dict[str, tuple[Callable, Callable]] = {
    "linear": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "probability": (logit, expit),
    # The log of the death rate, so that survival and death give the same distribution.
    "survival": (lambda s: -np.log(-np.log(s)), lambda x: np.exp(-np.exp(-x))),
}


def uniform(low: float, high: float) -> Quantiles:
    _require_rising(low, high)
    return lambda share: low + (high - low) * share


def loguniform(low: float, high: float) -> Quantiles:
    _require_rising(low, high)
    if low <= 0:
        raise ValueError("LOW must be above 0")
    return lambda share: low * (high / low) ** share


def triangular(low: float, mode: float, high: float) -> Quantiles:
    _require_rising(low, high, mode)
    span = high - low
    return lambda share: np.where(
        share * span < mode - low,
        low + np.sqrt(share * span * (mode - low)),
        high - np.sqrt((1 - share) * span * (high - mode)),
    )


def normal(mean: float, sd: float) -> Quantiles:
    if sd <= 0:
        raise ValueError("SD must be above 0")
    return lambda share: mean + sd * ndtri(share)


def lognormal(mean: float, sd: float) -> Quantiles:
    """By the mean and standard deviation of the value itself, not of its logarithm."""
    if min(mean, sd) <= 0:
        raise ValueError("MEAN and SD, which are of the value and not its log, must be above 0")
    spread = math.sqrt(2 * math.log(math.hypot(1, sd / mean)))
    return lambda share: mean * np.exp(spread * ndtri(share) - spread**2 / 2)


def interval(low: float, best: float | None, high: float, scale: str = "log") -> Quantiles:
    """Median `best` and 95% between the ends: half a normal curve on `scale` to each side.

    A side that ends at the edge of the scale (0, or a probability of 1) is uniform.

    >>> interval(1, 2, 8)(np.array([0.025, 0.5, 0.975])).round(9).tolist()
    [1.0, 2.0, 8.0]
    """
    _require_rising(low, high, best)
    forward, back = _SCALES["linear" if low < 0 else scale]
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = forward(np.array([low, high], dtype=float))
        if best is None:
            best = float(back(ends.mean())) if np.isfinite(ends).all() else (low + high) / 2
        middle = forward(np.float64(best))

    def quantiles(share: Floats) -> Floats:
        reach = np.abs(np.where(share < 0.5, *ends) - middle)
        flat = best + (np.where(share < 0.5, low, high) - best) * np.abs(2 * share - 1)
        return np.where(np.isfinite(reach), back(middle + reach * ndtri(share) / _Z_95), flat)

    return np.errstate(invalid="ignore")(quantiles)


def truncated(quantiles: Quantiles, least: float, most: float) -> tuple[Quantiles, float]:
    """The part of a distribution between two bounds, and the share that lies outside them."""
    start = _share_where(lambda share: quantiles(share) < least)
    stop = _share_where(lambda share: quantiles(share) <= most)
    return lambda share: quantiles(start + (stop - start) * share), 1 - (stop - start)


def _share_where(holds: Callable[[Floats], np.ndarray]) -> float:
    """The share at which a condition that holds for low shares stops holding."""
    low, high = -8.0, 8.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(np.asarray(ndtr(middle))) else (low, middle)
    return round(float(ndtr(low)), 14)


def sobol_shares(draws: int, parameters: int, seed: int) -> Floats:
    """Evenly spread shares, one row a draw. More draws keep the earlier ones as they were."""
    from scipy.stats import qmc

    sampler = qmc.Sobol(parameters, seed=seed)
    return sampler.random_base2(math.ceil(math.log2(draws)))[:draws] + 2.0**-31  # never 0


def _require_rising(low: float, high: float, middle: float | None = None) -> None:
    if not low < high:
        raise ValueError(f"LOW ({low:g}) must be under HIGH ({high:g})")
    if middle is not None and not low <= middle <= high:
        raise ValueError(f"{middle:g} is not between {low:g} and {high:g}")
