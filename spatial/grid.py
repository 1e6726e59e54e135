"""Square cells over a site, and values on them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..population.errors import InputError, require_finite, require_positive

Floats = NDArray[np.float64]
Bounds = tuple[float, float, float, float]

MAX_CELLS = 25_000_000


@dataclass(frozen=True)
class Grid:
    """Square cells in a metric projection.

    `west` and `south` are the outer edges. Arrays on a grid have shape `(rows, columns)` with
    row 0 in the south, and values stand at cell centres.

    >>> grid = Grid.covering((0, 0, 1000, 500), cell_size=100)
    >>> grid.shape, float(grid.x[0])
    ((5, 10), 50.0)
    """

    west: float
    south: float
    cell_size: float
    rows: int
    columns: int
    crs: Any = None

    def __post_init__(self) -> None:
        require_finite(west=self.west, south=self.south)
        require_positive(cell_size=self.cell_size, rows=self.rows, columns=self.columns)
        if self.size > MAX_CELLS:
            least = self.cell_size * math.sqrt(self.size / MAX_CELLS)
            raise InputError(
                f"The grid is too large: cells of {self.cell_size:g} m make {self.size:,} cells, "
                f"and the limit is {MAX_CELLS:,}. Use a cell size above {least:.3g} m "
                "(--cell-size) or a smaller area."
            )

    @classmethod
    def covering(
        cls, bounds: Bounds, cell_size: float, *, margin: float = 0.0, crs: Any = None
    ) -> "Grid":
        """The least grid centred on `bounds` (west, south, east, north) with `margin` all round."""
        require_positive(cell_size=cell_size)
        require_finite(bounds=bounds, margin=margin)
        west, south, east, north = map(float, bounds)
        columns, rows = (
            max(1, math.ceil((span + 2 * margin) / cell_size - 1e-9))
            for span in (east - west, north - south)
        )
        return cls(
            (west + east - columns * cell_size) / 2,
            (south + north - rows * cell_size) / 2,
            float(cell_size),
            rows,
            columns,
            crs,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def cell_area(self) -> float:
        return self.cell_size**2

    @property
    def bounds(self) -> Bounds:
        east = self.west + self.columns * self.cell_size
        return self.west, self.south, east, self.south + self.rows * self.cell_size

    @property
    def x(self) -> Floats:
        """Eastings of the columns' centres."""
        return self.west + (np.arange(self.columns) + 0.5) * self.cell_size

    @property
    def y(self) -> Floats:
        """Northings of the rows' centres."""
        return self.south + (np.arange(self.rows) + 0.5) * self.cell_size

    def centres(self) -> tuple[Floats, Floats]:
        """Easting and northing of every cell, as read-only arrays of the grid's shape."""
        return np.broadcast_to(self.x, self.shape), np.broadcast_to(self.y[:, None], self.shape)

    def locate(self, xy: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.bool_]]:
        """Row and column of the cell nearest each point, and whether the point is on the grid."""
        x, y = np.asarray(xy, dtype=float).reshape(-1, 2).T
        west, south, east, north = self.bounds
        rows = np.clip((y - south) // self.cell_size, 0, self.rows - 1).astype(np.intp)
        columns = np.clip((x - west) // self.cell_size, 0, self.columns - 1).astype(np.intp)
        return rows, columns, (x >= west) & (x <= east) & (y >= south) & (y <= north)

    def interpolate(self, values: Floats, xy: ArrayLike) -> Floats:
        """Bilinear values at points, from the finite corners alone; level past the last centres."""
        x, y = np.asarray(xy, dtype=float).reshape(-1, 2).T
        across = np.clip((x - self.west) / self.cell_size - 0.5, 0, self.columns - 1)
        up = np.clip((y - self.south) / self.cell_size - 0.5, 0, self.rows - 1)
        column, row = across.astype(np.intp), up.astype(np.intp)
        total, weights = np.zeros(len(x)), np.zeros(len(x))
        for i, row_weight in ((row, 1 - (up - row)), (row + 1, up - row)):
            for j, column_weight in (
                (column, 1 - (across - column)),
                (column + 1, across - column),
            ):
                corner = values[np.minimum(i, self.rows - 1), np.minimum(j, self.columns - 1)]
                known = np.isfinite(corner)
                weight = row_weight * column_weight * known
                total += weight * np.where(known, corner, 0.0)
                weights += weight
        return np.divide(total, weights, out=np.full(len(x), np.nan), where=weights > 0)


@dataclass(frozen=True, eq=False)
class Raster:
    """Values on a grid, with NaN where there are none.

    >>> Raster(Grid(0, 0, 10, 1, 2), np.array([[3.0, 4.0]])).at([(15, 5), (99, 5)]).tolist()
    [4.0, nan]
    """

    grid: Grid
    values: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        if self.values.shape != self.grid.shape:
            raise InputError(
                f"The values have shape {self.values.shape} but the grid has {self.grid.shape}."
            )

    def at(self, xy: ArrayLike) -> Floats:
        """The value of the cell that holds each point; NaN off the raster."""
        rows, columns, inside = self.grid.locate(xy)
        return np.where(inside, self.values[rows, columns], np.nan)

    def on(self, grid: Grid) -> Floats:
        """The value under each centre of another grid, never blended; NaN off the raster."""
        own = self.grid
        columns = np.floor((grid.x - own.west) / own.cell_size).astype(np.intp)
        rows = np.floor((grid.y - own.south) / own.cell_size).astype(np.intp)
        values = self.values[np.ix_(rows.clip(0, own.rows - 1), columns.clip(0, own.columns - 1))]
        values[(rows < 0) | (rows >= own.rows)] = np.nan
        values[:, (columns < 0) | (columns >= own.columns)] = np.nan
        return values
