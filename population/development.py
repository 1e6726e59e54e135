"""Development by temperature: degree-days and generations (FAO/IAEA 2016, section 5.2)."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .columns import Floats
from .errors import InputError, require_finite, require_non_negative, require_positive


def hourly_degree_days(temperatures: ArrayLike, base: float, upper: float = math.inf) -> Floats:
    """Degree-days from evenly spaced readings, a day's along the last axis.

    Heat above `upper` counts as `upper`.

    >>> float(hourly_degree_days([6] * 12 + [12] * 12, base=8))
    2.0
    """
    _require_thresholds(base, upper)
    require_finite(temperatures=temperatures)
    return (np.clip(np.asarray(temperatures, dtype=float), base, upper) - base).mean(axis=-1)


def degree_days(
    minimum: ArrayLike,
    maximum: ArrayLike,
    base: float,
    upper: float = math.inf,
    method: Literal["sine", "campbell-norman", "average"] = "sine",
) -> Floats:
    """Each day's degree-days from the lowest and highest temperatures of consecutive days.

    `sine` integrates one sine wave exactly, `campbell-norman` sums the hours of
    `hourly_temperatures`, and `average` takes the day's mean, which misses warm afternoons.

    >>> degree_days([5], [12], base=8).round(3)
    array([1.375])
    """
    _require_thresholds(base, upper)
    low, high = _extremes(minimum, maximum)
    if method == "campbell-norman":
        return hourly_degree_days(hourly_temperatures(low, high), base, upper)
    if method == "average":
        return np.clip((low + high) / 2, base, upper) - base
    if method != "sine":
        raise InputError(f"method must be sine, campbell-norman or average, not {method!r}.")
    total = _sine_above(low, high, base)
    return total if upper == math.inf else total - _sine_above(low, high, upper)


def _sine_above(low: Floats, high: Floats, threshold: float) -> Floats:
    excess, swing = (low + high) / 2 - threshold, (high - low) / 2
    angle = np.arccos(np.clip(-excess, -swing, swing) / np.where(swing > 0, swing, 1.0))
    partly = (excess * angle + swing * np.sin(angle)) / math.pi
    return np.where(low >= threshold, excess, np.where(high <= threshold, 0.0, partly))


def hourly_temperatures(minimum: ArrayLike, maximum: ArrayLike) -> Floats:
    """Campbell and Norman's temperatures at solar hours 1 to 24, a row for each day (eqs 41-42).

    The first and last days stand in for their missing neighbours.

    >>> int(hourly_temperatures([5], [12]).argmax()) + 1
    14
    """
    low, high = (values[:, None] for values in _extremes(minimum, maximum))
    hour = np.arange(1, 25)
    angle = hour * math.pi / 12
    warmth = 0.44 - 0.46 * np.sin(angle + 0.9) + 0.11 * np.sin(2 * angle + 0.9)
    top = np.where(hour <= 5, np.vstack([high[:1], high[:-1]]), high)
    bottom = np.where(hour > 14, np.vstack([low[1:], low[-1:]]), low)
    return top * warmth + bottom * (1 - warmth)


def generation_ends(
    daily: Sequence[ArrayLike], needed: Sequence[float], generations: int = 3
) -> list[float]:
    """Days from the start at which each generation ends; fewer if the series runs out.

    Each stage in turn gathers its own series in `daily` until it has its `needed` total, and
    hands the rest of that day to the next stage. A stage of fixed length gathers ones.

    >>> generation_ends([[10] * 9, [5] * 9], needed=[15, 10])
    [3.5, 7.0]
    """
    require_positive(needed=needed, generations=generations)
    require_non_negative(daily=np.asarray(daily, dtype=float))
    if len(daily) != len(needed):
        raise InputError("Give one daily series for each stage's total.")
    totals = [np.append(0.0, np.cumsum(series)) for series in daily]
    now, ends = 0.0, list[float]()
    for _ in range(generations):
        for total, need in zip(totals, needed, strict=True):
            goal = float(np.interp(now, np.arange(total.size), total)) + need
            day = int(np.searchsorted(total, goal * (1 - 1e-12)))
            if day == total.size:
                return ends
            now = day - max(float((total[day] - goal) / (total[day] - total[day - 1])), 0.0)
        ends.append(now)
    return ends


def development_days(temperature: ArrayLike, a: float, b: float, top_rate: float) -> Floats:
    """A stage's length on a logistic curve of rate: `(1 + exp(a + b T)) / top_rate` (eq. 44).

    >>> float(development_days(20, a=5, b=-0.25, top_rate=0.05))
    40.0
    """
    require_finite(temperature=temperature, a=a, b=b)
    require_positive(top_rate=top_rate)
    exponent = a + b * np.asarray(temperature, dtype=float)
    if (exponent > 50).any():
        raise InputError("These coefficients give no development at all. Check the sign of b.")
    return (1 + np.exp(exponent)) / top_rate


def _extremes(minimum: ArrayLike, maximum: ArrayLike) -> tuple[Floats, Floats]:
    low, high = (np.atleast_1d(np.asarray(values, dtype=float)) for values in (minimum, maximum))
    require_finite(minimum=low, maximum=high)
    if low.shape != high.shape:
        raise InputError("Give a minimum and a maximum for every day.")
    if (wrong := np.flatnonzero(low > high)).size:
        raise InputError(f"On day {wrong[0] + 1} the minimum is above the maximum.")
    return low, high


def _require_thresholds(base: float, upper: float) -> None:
    require_finite(base=base)
    if not upper > base:
        raise InputError(f"The upper threshold ({upper:g}) must be above the base ({base:g}).")
