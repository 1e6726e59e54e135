"""Where insects may start: an area, and its risk, as weighted points."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.ndimage import binary_dilation
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError
from .area import burn, polygonal
from .cut_cells import cell_groups
from .grid import Floats, Grid, Raster
from .stencil import Indices


class Origins(NamedTuple):
    """Weighted points, with their cells if they sample an area; any past those have none."""

    xy: Floats
    weights: Floats
    rows: Indices = np.empty(0, dtype=np.intp)
    columns: Indices = np.empty(0, dtype=np.intp)

    def plus(self, xy: Floats) -> "Origins":
        """With more points, which count for the worst case and weigh nothing in a mean."""
        weights = np.concatenate([self.weights, np.full(len(xy), 1e-30)])
        return self._replace(xy=np.concatenate([self.xy, xy]), weights=weights)


def outline_points(geometry: BaseGeometry, spacing: float, risk: Raster | None) -> Floats:
    """Corners and other points at risk just inside an outline, where the worst origin often is."""
    inside = geometry.buffer(-0.01, join_style="mitre")
    xy = shapely.get_coordinates(inside.segmentize(max(spacing, inside.length / 2e5)))
    return xy if risk is None else xy[risk.at(xy) > 0]


def sample_area(geometry: BaseGeometry, grid: Grid, risk: Raster | None) -> Origins:
    """Centres of whole cells, and centroids of the pieces of those that the outline cuts.

    Each weighs its square metres times its risk.
    """
    unit, corner = Grid(0, 0, 1, grid.rows, grid.columns), np.array([grid.west, grid.south])
    frame = shapely.box(*grid.bounds).buffer(grid.cell_size, join_style="mitre")
    local = shapely.transform(
        polygonal(geometry & frame), lambda xy: (xy - corner) / grid.cell_size
    )
    if not local.is_valid:
        local = polygonal(shapely.make_valid(local, method="structure"))
    cover = burn(local, unit).astype(float)
    centres = np.stack(unit.centres(), axis=-1)
    if not local.is_empty:
        cut = np.nonzero(binary_dilation(burn(local.boundary, unit, touched=True)))
        for row, column, near in cell_groups(local, *cut):
            boxes = shapely.box(column, row, column + 1, row + 1)
            shapely.prepare(near)
            cover[row, column] = whole = shapely.covers(near, boxes)
            part = ~whole & shapely.intersects(near, boxes)
            row, column, pieces = row[part], column[part], shapely.intersection(boxes[part], near)
            cover[row, column] = shapely.area(pieces)
            solid = cover[row, column] > 0
            points = shapely.centroid(pieces[solid])
            astray = ~shapely.intersects(near, points)
            points[astray] = shapely.point_on_surface(pieces[solid][astray])
            centres[row[solid], column[solid]] = shapely.get_coordinates(points)
    rows, columns = np.nonzero(cover > 1e-6)
    weights = cover[rows, columns] * grid.cell_area
    xy = centres[rows, columns] * grid.cell_size + corner
    if risk is not None:
        # A cut cell's mean would take in risk from outside the area.
        means = np.where(
            cover[rows, columns] < 0.999, risk.at(xy), _mean_risk(risk, grid)[rows, columns]
        )
        weights *= np.nan_to_num(means)
    return Origins(xy, weights, rows, columns)


def total_weight(geometry: BaseGeometry, risk: Raster | None) -> float:
    """The risk summed over an area: its square metres, with none."""
    if risk is None or geometry.is_empty:
        return float(geometry.area)
    west, south, east, north = geometry.bounds
    grid = Grid.covering(geometry.bounds, math.hypot(east - west, north - south) / 500)
    return float(sample_area(geometry, grid, risk).weights.sum())


def require_risk(risk: Raster | None) -> None:
    if risk is not None and ((risk.values < 0) | np.isinf(risk.values)).any():
        raise InputError(
            f"The risk raster runs from {np.nanmin(risk.values):g} to {np.nanmax(risk.values):g}, "
            "but a risk is a weight of 0 or more. Rescale it, or mark such cells as nodata."
        )


def require_weight(total: float) -> None:
    if not total > 0:
        raise InputError(
            "The risk is zero or missing at every origin. Check that the risk raster covers them."
        )


def _mean_risk(risk: Raster, grid: Grid) -> Floats:
    """Exact means over cells, so that a hot spot smaller than a cell is not missed."""
    own = risk.grid
    across = _overlaps(
        grid.west - own.west, grid.cell_size, grid.columns, own.cell_size, own.columns
    )
    up = _overlaps(grid.south - own.south, grid.cell_size, grid.rows, own.cell_size, own.rows)
    rows, columns = np.unique(up.indices), np.unique(across.indices)
    values = np.nan_to_num(risk.values[np.ix_(rows, columns)])
    return (across[:, columns] @ (up[:, rows] @ values).T).T


def _overlaps(start: float, size: float, count: int, other: float, others: int) -> sparse.csr_array:
    """The share of each of `count` intervals in each of the `others`, which start at 0."""
    edges = np.union1d(start + size * np.arange(count + 1), other * np.arange(others + 1))
    middle, length = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / size
    own, theirs = np.floor((middle - start) / size), np.floor(middle / other)
    both = (own >= 0) & (own < count) & (theirs >= 0) & (theirs < others) & (length > 1e-7)
    index = own[both].astype(np.intp), theirs[both].astype(np.intp)
    return sparse.csr_array((length[both], index), shape=(count, others))
