"""A buffer's answer on finer and finer grids, with an estimate of its error."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..population.errors import note, require_positive
from ..spatial.area import Area
from .buffer_grid import Trials, cells_needed, require_room

_WANTED_ERROR = 0.003
_DOUBTFUL_ERROR = 0.01
_DEFAULT_CELLS = 2_000_000
_FEWEST_CELLS_ACROSS = 5


@dataclass(frozen=True)
class Found:
    """An answer on one grid, and the slope of the excess there."""

    value: float
    slope: float
    trials: Trials


Solver = Callable[[float, float, float], Found | None]  # cell size, guess, slope


def affordable_cell(core: Area, width: float, cells: float = _DEFAULT_CELLS) -> float:
    return math.sqrt(cells_needed(core, 1.0, 1.1 * width) / cells)


def default_cell(core: Area, width: float, threshold: float) -> float:
    """About 0.18 decay lengths, where the five-point Laplacian's own error is 0.14%."""
    across = max(50.0, -5.5 * math.log(threshold))
    return float(f"{max(width / across, affordable_cell(core, width)):.3g}")


def refine(
    solve: Solver,
    guess: float,
    slope: float,
    *,
    core: Area,
    width: float,
    threshold: float,
    cell_size: float | None,
    sensitivity: float = 1.0,
) -> tuple[Found, float] | None:
    """The answer at `cell_size`, or on a grid fine enough, and its relative error.

    The answer errs `sensitivity` times as much as a width does. None if the last grid has none.
    """
    if cell_size is not None:
        require_positive(cell_size=cell_size)
    cell = cell_size or default_cell(core, width, threshold)
    values: list[float] = []
    found = None

    def step(size: float) -> Found | None:
        nonlocal guess, slope
        # Second order: each halving moves the answer a quarter as far as the last.
        trend = (values[-1] - values[-2]) / 4 if len(values) > 1 else 0.0
        result = solve(size, max(guess + trend, guess / 2), slope)
        if result is None:
            values.clear()
        else:
            values.append(result.value)
            guess, slope = result.value or guess, result.slope
        return result

    require_room(core, cell, width)
    for coarser in (4, 2, 1):
        if coarser == 1 or width / (coarser * cell) >= _FEWEST_CELLS_ACROSS:
            found = step(coarser * cell)
    if found is None:
        return None
    if len(values) == 1:  # nothing coarser to compare with, so look at a finer grid
        finer = step(max(cell / 2, affordable_cell(core, width)))
        larger = max(values, default=0.0)
        error = 2 * (larger - min(values)) / (found.value or larger or 1.0) if finer else 1.0
    else:
        error = _error(values)
    while cell_size is None and error > sensitivity * _WANTED_ERROR:
        if 4 * found.trials.site.grid.size > _DEFAULT_CELLS / 2:
            break
        cell /= 2
        if (found := step(cell)) is None:
            return None
        error = _error(values)
    if error > sensitivity * _DOUBTFUL_ERROR:
        note(
            f"With cells of {cell:g} m the answer may be out by {error:.1%}. "
            "A smaller --cell-size would reduce that."
        )
    return found, error


def _error(values: list[float]) -> float:
    """Richardson's estimate, at the order that the last three grids show, from first to second."""
    if not values[-1]:
        return 0.0
    last = abs(values[-1] - values[-2])
    before = abs(values[-2] - values[-3]) if len(values) > 2 else 0.0
    ratio = min(max(before / last, 2.0), 4.0) if last else 4.0
    # Two grids can agree by luck; the error cannot have fallen much faster than the order allows.
    return max(last / (ratio - 1), before / 24) / values[-1]
