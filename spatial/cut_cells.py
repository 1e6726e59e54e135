"""The open share of the cells and faces that barriers cut."""

from collections.abc import Iterator

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from .area import burn, polygonal
from .grid import Floats, Grid

# A smaller sliver counts as this much of a cell, which bounds how stiff the equations get.
LEAST_OPEN = 0.02
_VERTICES_A_TILE = 64


def open_fractions(barriers: BaseGeometry, grid: Grid) -> tuple[Floats, Floats, Floats]:
    """Open shares of the cells, of their east faces and of their north faces.

    A cell that a thin barrier splits keeps its largest piece alone, and a face is open only where
    the kept pieces on its two sides meet, so nothing leaks through.
    """
    if barriers.is_empty:
        cells: Floats = np.ones(grid.shape)
        return cells, cells[:, 1:].copy(), cells[1:].copy()
    # In cell units every face lies on a whole number, so shared edges match exactly.
    unit = Grid(0, 0, 1, grid.rows, grid.columns)
    local = _in_cell_units(barriers, grid)
    cells = np.where(burn(local, unit), 0.0, 1.0)
    stretches = [np.empty((0, 4))]
    whole = np.ones(grid.shape, dtype=bool)
    if not local.is_empty:
        whole = ~_with_neighbours(burn(shapely.boundary(local), unit, touched=True))
        for row, column, pieces in _kept_pieces(local, *np.nonzero(~whole)):
            cells[row, column] = shapely.area(pieces)
            stretches.append(_open_stretches(pieces, row, column, grid.columns))
    cells = np.where(cells > 1e-6, np.maximum(cells, LEAST_OPEN), 0.0)
    found = np.concatenate(stretches)
    west, east, south, north = (found[found[:, 0] == side, 1:] for side in range(4))
    return (
        cells,
        _open_faces(cells, whole, east, west, 1)[:, :-1],
        _open_faces(cells, whole, north, south, grid.columns)[:-1],
    )


def stranded_centres(
    barriers: BaseGeometry, grid: Grid, cells: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Those of some cells whose centre is not in the piece that they keep."""
    stranded = np.zeros(grid.shape, dtype=bool)
    if cells.any():
        for row, column, pieces in _kept_pieces(_in_cell_units(barriers, grid), *np.nonzero(cells)):
            # The slack lets a centre that lies on a shore count as on the land.
            centres = shapely.points(column + 0.5, row + 0.5)
            stranded[row, column] = ~shapely.dwithin(pieces, centres, 1e-6)
    return stranded


def _in_cell_units(barriers: BaseGeometry, grid: Grid) -> BaseGeometry:
    local = shapely.transform(barriers, lambda xy: (xy - (grid.west, grid.south)) / grid.cell_size)
    if not local.is_valid:
        local = shapely.make_valid(local, method="structure")
    return polygonal(local & shapely.box(-1, -1, grid.columns + 1, grid.rows + 1))


def _kept_pieces(
    barriers: BaseGeometry, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.object_]]]:
    for row, column, tile in cell_groups(barriers, rows, columns):
        boxes = shapely.box(column, row, column + 1, row + 1)
        yield row, column, _largest_parts(shapely.difference(boxes, tile))


def _with_neighbours(cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """An edge that runs along a face is burnt on one side only."""
    from scipy.ndimage import binary_dilation

    return binary_dilation(cells)


def cell_groups(
    barriers: BaseGeometry, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], BaseGeometry]]:
    """Groups of cells, each with the few barrier vertices near it, by halving."""
    if not len(rows):
        return
    window = shapely.box(
        columns.min() - 0.5, rows.min() - 0.5, columns.max() + 1.5, rows.max() + 1.5
    )
    near = polygonal(barriers & window)
    if len(rows) <= 16 or shapely.get_num_coordinates(near) <= _VERTICES_A_TILE:
        yield rows, columns, near
        return
    along = rows if np.ptp(rows) > np.ptp(columns) else columns
    low = along <= (along.min() + along.max()) // 2
    yield from cell_groups(near, rows[low], columns[low])
    yield from cell_groups(near, rows[~low], columns[~low])


def _largest_parts(geometries: NDArray[np.object_]) -> NDArray[np.object_]:
    parts, owner = shapely.get_parts(geometries, return_index=True)
    largest = np.full(len(geometries), shapely.Polygon(), dtype=object)
    order = np.argsort(shapely.area(parts), kind="stable")
    largest[owner[order]] = parts[order]
    return largest


def _open_stretches(
    pieces: NDArray[np.object_], rows: NDArray[np.intp], columns: NDArray[np.intp], width: int
) -> Floats:
    """Where pieces run along their cells' sides: rows of side (W, E, S, N), cell, from and to."""
    xy, owner = shapely.get_coordinates(shapely.get_exterior_ring(pieces), return_index=True)
    xy -= np.column_stack([columns, rows])[owner]
    same = owner[:-1] == owner[1:]
    start, end, cell = xy[:-1][same], xy[1:][same], (rows * width + columns)[owner[1:][same]]
    found = []
    for side, (axis, level) in enumerate([(0, 0), (0, 1), (1, 0), (1, 1)]):
        on = (np.abs(start[:, axis] - level) < 1e-9) & (np.abs(end[:, axis] - level) < 1e-9)
        ends = np.sort([start[on, 1 - axis], end[on, 1 - axis]], axis=0)
        found.append(np.column_stack([np.full(on.sum(), side), cell[on], *ends]))
    return np.concatenate(found)


def _open_faces(
    cells: Floats, whole: NDArray[np.bool_], own: Floats, facing: Floats, step: int
) -> Floats:
    """The open share of the face between each cell and the one `step` on in the flattened grid.

    A side has two stretches where a fence's corner pokes through it, so they are matched in pairs.
    """
    facing = facing[np.argsort(facing[:, 0])]
    mine, theirs = own[:, 0].astype(np.intp), (facing[:, 0].astype(np.intp) - step) % cells.size
    first, last = (np.searchsorted(facing[:, 0], mine + step + past) for past in (0, 1))
    i = np.repeat(np.arange(len(own)), last - first)
    j = np.arange(len(i)) + (last - np.cumsum(last - first))[i]
    overlap = np.minimum(own[i, 2], facing[j, 2]) - np.maximum(own[i, 1], facing[j, 1])
    uncut, uncut_next = whole.ravel(), np.roll(whole.ravel(), -step)
    shared = (uncut & uncut_next) + np.bincount(mine[i], overlap.clip(0), cells.size)
    shared = shared + uncut_next * np.bincount(mine, own[:, 2] - own[:, 1], cells.size)
    shared = shared + uncut * np.bincount(theirs, facing[:, 2] - facing[:, 1], cells.size)
    is_open = (shared > 1e-6) & (cells.ravel() > 0) & (np.roll(cells.ravel(), -step) > 0)
    return np.where(is_open, shared, 0.0).reshape(cells.shape)
