"""The open share of the cells and faces that barriers cut."""

from collections.abc import Iterator

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from .area import burn, polygonal
from .grid import Floats, Grid

# A smaller sliver counts as this much of a cell, which bounds how stiff the equations get.
_LEAST_OPEN = 0.02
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
    local = shapely.transform(barriers, lambda xy: (xy - (grid.west, grid.south)) / grid.cell_size)
    if not local.is_valid:
        local = shapely.make_valid(local, method="structure")
    local = polygonal(local & shapely.box(-1, -1, grid.columns + 1, grid.rows + 1))
    cells = np.where(burn(local, unit), 0.0, 1.0)
    # The open stretch (from, to) of each cell's west, east, south and north side.
    sides = np.zeros((4, 2, *grid.shape), dtype=np.float32)
    sides[:, 1] = cells
    if not local.is_empty:
        near = shapely.boundary(local)
        rows, columns = np.nonzero(_with_neighbours(burn(near, unit, touched=True)))
        for row, column, tile in _tiles(local, rows, columns):
            boxes = shapely.box(column, row, column + 1, row + 1)
            pieces = _largest_parts(shapely.difference(boxes, tile))
            cells[row, column] = shapely.area(pieces)
            sides[:, :, row, column] = _open_sides(pieces, row, column)
    cells = np.where(cells > 1e-6, np.maximum(cells, _LEAST_OPEN), 0.0)
    sides *= cells > 0
    return (
        cells,
        _overlap(sides[1, :, :, :-1], sides[0, :, :, 1:]),
        _overlap(sides[3, :, :-1], sides[2, :, 1:]),
    )


def _with_neighbours(cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """An edge that runs along a face is burnt on one side only."""
    from scipy.ndimage import binary_dilation

    return binary_dilation(cells)


def _tiles(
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
    yield from _tiles(near, rows[low], columns[low])
    yield from _tiles(near, rows[~low], columns[~low])


def _largest_parts(geometries: NDArray[np.object_]) -> NDArray[np.object_]:
    parts, owner = shapely.get_parts(geometries, return_index=True)
    largest = np.full(len(geometries), shapely.Polygon(), dtype=object)
    order = np.argsort(shapely.area(parts), kind="stable")
    largest[owner[order]] = parts[order]
    return largest


def _open_sides(
    pieces: NDArray[np.object_], rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> Floats:
    """Each piece's stretch along each side of its cell; several are merged about their centroid."""
    xy, owner = shapely.get_coordinates(shapely.get_exterior_ring(pieces), return_index=True)
    xy -= np.column_stack([columns, rows])[owner]
    same = owner[:-1] == owner[1:]
    start, end, owner = xy[:-1][same], xy[1:][same], owner[1:][same]
    sides = np.zeros((4, 2, len(pieces)))
    for side, (axis, level) in enumerate([(0, 0), (0, 1), (1, 0), (1, 1)]):
        on = (np.abs(start[:, axis] - level) < 1e-9) & (np.abs(end[:, axis] - level) < 1e-9)
        a, b = start[on, 1 - axis], end[on, 1 - axis]
        length = np.bincount(owner[on], np.abs(b - a), len(pieces))
        moment = np.bincount(owner[on], np.abs(b - a) * (a + b) / 2, len(pieces))
        middle = moment / np.maximum(length, 1e-300)
        sides[side] = middle - length / 2, middle + length / 2
    return sides


def _overlap(one: NDArray[np.float32], other: NDArray[np.float32]) -> Floats:
    shared = (np.minimum(one[1], other[1]) - np.maximum(one[0], other[0])).astype(float)
    return np.where(shared > 1e-6, shared, 0.0)
