"""Every piece of the cells that thin barriers split, and the openings between pieces.

The transport operator keeps one piece of a cell. That narrows the way along a slanting fence,
which matters on cells as wide as those of the detection models.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.ndimage import binary_dilation
from scipy.sparse.csgraph import dijkstra
from shapely.geometry.base import BaseGeometry

from ..spatial.area import burn, polygonal
from ..spatial.cut_cells import LEAST_OPEN, cell_groups
from ..spatial.grid import Floats, Grid
from ..spatial.landscape import LandscapeCells
from ..spatial.stencil import Indices

# Along one axis: the piece before a face, the piece after it, and the share of it that they share.
Links = tuple[Indices, Indices, Floats]


@dataclass(frozen=True, eq=False)
class SplitCells:
    """Pieces are numbered as the flattened cells, then those cut off from their cell's centre.

    `room` is a piece's share of its `cell`. `outlying` holds the outlines of the latter, in metres.
    """

    grid: Grid
    barriers: BaseGeometry
    cell: Indices
    room: Floats
    outlying: np.ndarray
    links: list[Links]

    @property
    def inner_points(self) -> Floats:
        return shapely.get_coordinates(shapely.point_on_surface(self.outlying))

    def host(self, xy: Floats) -> Indices:
        """The nearest cell that an insect can walk to from each point, or -1."""
        row, column, _ = self.grid.locate(xy)
        host = np.array(row * self.grid.columns + column, dtype=np.intp)
        shapely.prepare(self.barriers)
        host[shapely.contains_xy(self.barriers, *xy.T)] = -1
        if len(self.outlying) and (free := np.flatnonzero(host >= 0)).size:
            point, piece = self._tree.query(shapely.points(xy[free]), "intersects")
            host[free[point]] = self._hosts[piece]
        return host

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.outlying)

    @cached_property
    def _hosts(self) -> Indices:
        size, count = self.grid.size, len(self.cell)
        low, high, opening = (np.concatenate(part) for part in zip(*self.links, strict=True))
        used = np.maximum(low, high) >= size
        low, high = low[used].astype(np.int32), high[used].astype(np.int32)
        ways = sparse.csr_array((2 - opening[used], (low, high)), (count, count))
        ends = np.union1d(low, high)
        nearest = dijkstra(ways, False, ends[ends < size], return_predecessors=True, min_only=True)
        return np.maximum(nearest[2][size:], -1)


def split_cells(barriers: BaseGeometry, cells: LandscapeCells) -> SplitCells:
    grid = cells.grid
    pieces, cell = _pieces(barriers, grid)
    row, column = np.divmod(cell, grid.columns)
    area = shapely.area(pieces)
    order = np.lexsort([-area, ~shapely.contains_xy(pieces, column + 0.5, row + 0.5), cell])
    pieces, cell, area = pieces[order], cell[order], area[order]
    outlying = np.diff(cell, prepend=-1) == 0
    number = np.where(outlying, grid.size + np.cumsum(outlying) - 1, cell)
    is_split = np.zeros(grid.size, dtype=bool)
    is_split[cell[outlying]] = True
    room = np.concatenate([cells.open_fraction.ravel(), area[outlying]])
    room[number] = np.maximum(area, LEAST_OPEN)

    one, other = shapely.STRtree(pieces).query(pieces)
    flat, links = np.arange(grid.size).reshape(grid.shape), []
    for low, step, opening in (
        (flat[:, :-1], 1, cells.east_open),
        (flat[:-1], grid.columns, cells.north_open),
    ):
        plain = (opening > 0) & ~is_split[low] & ~is_split[low + step]
        pair = (cell[other] - cell[one] == step) & (is_split[cell[one]] | is_split[cell[other]])
        shared = shapely.length(shapely.intersection(pieces[one[pair]], pieces[other[pair]]))
        pair[pair] = shared > 1e-9
        links.append(
            (
                np.concatenate([low[plain], number[one[pair]]]),
                np.concatenate([low[plain] + step, number[other[pair]]]),
                np.concatenate([opening[plain], shared[shared > 1e-9]]),
            )
        )
    corner = np.array([grid.west, grid.south])
    outlines = shapely.transform(pieces[outlying], lambda xy: xy * grid.cell_size + corner)
    cell = np.concatenate([flat.ravel(), cell[outlying]])
    return SplitCells(grid, barriers, cell, room, outlines, links)


def _pieces(barriers: BaseGeometry, grid: Grid) -> tuple[np.ndarray, Indices]:
    """The open pieces, in cell units, of the cells on or beside an outline, and their cells."""
    unit, corner = Grid(0, 0, 1, grid.rows, grid.columns), (grid.west, grid.south)
    frame = shapely.box(*grid.bounds).buffer(grid.cell_size, join_style="mitre")
    local = shapely.transform(
        polygonal(barriers & frame), lambda xy: (xy - corner) / grid.cell_size
    )
    if not local.is_valid:
        local = polygonal(shapely.make_valid(local, method="structure"))
    pieces, cells = [np.empty(0, dtype=object)], [np.empty(0, dtype=np.intp)]
    if not local.is_empty:
        cut = np.nonzero(binary_dilation(burn(local.boundary, unit, touched=True)))
        for row, column, near in cell_groups(local, *cut):
            ground = shapely.difference(shapely.box(column, row, column + 1, row + 1), near)
            parts, owner = shapely.get_parts(ground, return_index=True)
            solid = shapely.area(parts) > 1e-6
            pieces.append(parts[solid])
            cells.append((row * grid.columns + column)[owner[solid]])
    return np.concatenate(pieces), np.concatenate(cells)
