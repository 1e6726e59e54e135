"""The least value of something costly to test, such as a buffer's width."""

import math
from collections.abc import Callable

Excess = Callable[[float], float]

_GOLDEN = (3 - math.sqrt(5)) / 2


def least(
    excess: Excess, guess: float, slope: float, *, most: float, tolerance: float
) -> tuple[float, float] | None:
    """The least x > 0 with `excess(x) <= 0`, and the slope there; None if none is under `most`.

    `excess` falls with x at about `slope`, but may jump or be infinite. The search ends when it is
    within `tolerance` under zero, or when a jump is pinned down.
    """
    low, high, jumps = 0.0, math.inf, False
    x, previous, widths = guess, None, [math.inf] * 3
    for _ in range(100):
        value = excess(x)
        if -tolerance <= value <= 0:
            return x, slope
        low, high = (x, high) if value > 0 else (low, x)
        if value <= 0:
            jumps = value < -1
        if high < 1e-4 * guess:
            return 0.0, slope
        if high - low <= min((5 if jumps else 0.1) * tolerance, 0.03) * low:
            return high, slope
        if low >= most:
            return None
        if math.isfinite(value):
            if previous is not None:
                secant = (value - previous[1]) / (x - previous[0])
                slope = secant if secant < 0 else slope / 4
            previous = x, value
        step = x - (value + tolerance / 2) / slope
        widths.append(high - low)
        if math.isinf(high):
            x = min(step, 2 * low, most)
        elif not low:
            x = max(step, high / 4)
        else:
            slow = widths[-1] > widths[-4] / 2
            x = step if low < step < high and not slow else (low + high) / 2
    return (high, slope) if math.isfinite(high) else None


def first_success(excess: Excess, guess: float, *, most: float) -> tuple[float, float]:
    """Some x with `excess(x) <= 0`, or failing that the best one, and its excess.

    Where the pest grows between traps, a wider buffer breeds more of it, so past some width the
    excess rises again and the dip must be looked for.
    """
    x, value = guess, excess(guess)
    while 0 < value < math.inf and x < most:
        wider = excess(2 * x)
        if wider > value + 0.1:
            return _dip(excess, guess / 64, 2 * x)
        x, value = 2 * x, wider
    return _dip(excess, guess / 64, x) if value == math.inf else (x, value)


def _dip(excess: Excess, low: float, high: float) -> tuple[float, float]:
    """Golden-section search on a log scale, which stops at the first success."""
    x = low * (high / low) ** _GOLDEN
    value = excess(x)
    while value > 0 and high / low > 1.05:
        far = high if high / x > x / low else low
        trial = x * (far / x) ** _GOLDEN
        tried = excess(trial)
        if tried < value or (tried == value and trial < x):
            low, high = (x, high) if trial > x else (low, x)
            x, value = trial, tried
        else:
            low, high = (low, trial) if trial > x else (trial, high)
    return x, value
