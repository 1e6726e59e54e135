"""Which fixed things (walls, traps) touch each cell of a grid."""

import numpy as np
from numpy.typing import NDArray

from ..spatial.grid import Floats, Grid

Indices = NDArray[np.intp]


def cell_lists(grid: Grid, low: Floats, high: Floats) -> tuple[Indices, Indices]:
    """For boxes with corners `low` and `high`: `members[starts[c]:starts[c + 1]]` meet cell c."""
    first_row, first_column, _ = grid.locate(low)
    last_row, last_column, _ = grid.locate(high)
    widths = last_column - first_column + 1
    counts = widths * (last_row - first_row + 1)
    boxes = np.repeat(np.arange(len(counts)), counts)
    up, across = np.divmod(np.arange(len(boxes)) - (counts.cumsum() - counts)[boxes], widths[boxes])
    cells = (first_row[boxes] + up) * grid.columns + first_column[boxes] + across
    starts = np.concatenate([[0], np.bincount(cells, minlength=grid.size).cumsum()])
    return starts, boxes[np.argsort(cells, kind="stable")]
