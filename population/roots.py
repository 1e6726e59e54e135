"""Searches that work on whole arrays, and that do not wait for scipy.optimize to load."""

from collections.abc import Callable

import numpy as np

from .columns import Floats


def boundary(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """The last number, going from `inside` to `outside`, for which `holds` is true.

    >>> round(boundary(lambda x: x * x < 2, 0, 2), 12)
    1.414213562373
    """
    while (middle := (inside + outside) / 2) not in (inside, outside):
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return float(inside)


def last_positive(falling: Callable[[Floats], Floats], scale: Floats) -> Floats:
    """Where each element of a falling function reaches 0, within 30 decades of its `scale`.

    It is 0 where the function is never positive, and infinite where it always is.
    """
    low, high = scale * 1e-30, scale * 1e30
    never, always = falling(low) <= 0, falling(high) > 0
    for _ in range(60):
        middle = np.sqrt(low) * np.sqrt(high)
        above = falling(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.where(never, 0.0, np.where(always, np.inf, high))


def highest(function: Callable[[Floats], Floats], grid: Floats) -> tuple[float, float]:
    """The place and value of a function's maximum, found by closing in on the best of `grid`."""
    for _ in range(7):
        values = function(grid)
        best = int(np.argmax(values))
        place = grid[best]
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)], 33)
    return float(place), float(values[best])
