"""Edges, barriers and habitat as the flat arrays that the compiled walk reads."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from ..spatial.grid import Bounds, Floats, Grid, Raster
from ..spatial.landscape import Landscape
from .cell_lists import Indices, cell_lists

TOUCHING = 1e-7  # m: rounding may leave a walker this far inside a wall

_ZONE_CELLS = 1500  # along the longer side of habitat polygons


class Walls(NamedTuple):
    """One-sided segments, open on their left, listed by the cells that they touch.

    A row of `segments` is x, y, the unit direction, the length, and 1 if it absorbs. No wall is
    nearer than `clearance` to any point of a cell.
    """

    west: float
    south: float
    cell_size: float
    clearance: Floats
    starts: Indices
    members: Indices
    segments: Floats


class Ground(NamedTuple):
    """Relative speeds in cells. The outermost rows and columns stretch away without end.

    `even_rings` counts the rings of cells round each one that have its speed.
    """

    west: float
    south: float
    cell_size: float
    speed: NDArray[np.float32]
    even_rings: NDArray[np.int32]


class Danger(NamedTuple):
    """Factors on the death rate, in cells that stretch away as the `Ground`'s do."""

    west: float
    south: float
    cell_size: float
    factor: Floats


def build_walls(outlines: Sequence[tuple[BaseGeometry, bool, bool]]) -> Walls:
    """From polygons, each with whether its inside is the open side and whether it absorbs."""
    outlines = [outline for outline in outlines if not outline[0].is_empty]
    if not outlines:
        none = np.zeros(0, dtype=np.intp)
        return Walls(0.0, 0.0, 1.0, np.full((1, 1), np.inf), none, none, np.zeros((0, 6)))
    from scipy.ndimage import distance_transform_edt

    polygons = [polygon for polygon, _, _ in outlines]
    bounds = shapely.total_bounds(polygons)
    across = np.clip(4 * math.sqrt(shapely.get_num_coordinates(polygons).sum()), 256, 1024)
    size = float(max(bounds[2:] - bounds[:2]) / across)
    grid = Grid.covering(tuple(bounds), size, margin=3 * size)
    segments = np.concatenate([_segments(*outline, size) for outline in outlines])
    ends = np.array([segments[:, :2], segments[:, :2] + segments[:, 2:4] * segments[:, 4:5]])
    starts, members = cell_lists(grid, ends.min(0) - 10 * TOUCHING, ends.max(0) + 10 * TOUCHING)
    between_centres = distance_transform_edt((np.diff(starts) == 0).reshape(grid.shape))
    clearance = np.maximum(between_centres - math.sqrt(2), 0) * size
    return Walls(grid.west, grid.south, size, clearance, starts, members, segments)


def _segments(polygon: BaseGeometry, open_inside: bool, absorbs: bool, longest: float) -> Floats:
    oriented = shapely.orient_polygons(polygon, exterior_cw=not open_inside)
    rings = shapely.segmentize(shapely.get_rings(shapely.get_parts(oriented)), longest)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    along = np.diff(xy, axis=0)
    length = np.hypot(*along.T)
    real = (ring[1:] == ring[:-1]) & (length > 0)
    direction = along[real] / length[real, None]
    return np.column_stack([xy[:-1][real], direction, length[real], np.full(real.sum(), absorbs)])


def build_ground(diffusion_factor: Raster | None) -> Ground:
    if diffusion_factor is None:
        return Ground(0.0, 0.0, 1.0, np.ones((1, 1), np.float32), np.zeros((1, 1), np.int32))
    from scipy import ndimage

    grid, size = diffusion_factor.grid, float(diffusion_factor.grid.cell_size)
    speed = np.pad(np.sqrt(diffusion_factor.values), 1, constant_values=1).astype(np.float32)
    even = ndimage.minimum_filter(speed, 3) == ndimage.maximum_filter(speed, 3)
    rings = ndimage.distance_transform_cdt(even).clip(0).astype(np.int32)
    return Ground(grid.west - size, grid.south - size, size, speed, rings)


def build_danger(death_factor: Raster | None) -> Danger:
    if death_factor is None:
        return Danger(0.0, 0.0, 1.0, np.ones((1, 1)))
    grid, size = death_factor.grid, float(death_factor.grid.cell_size)
    factor = np.pad(death_factor.values, 1, constant_values=1)
    return Danger(grid.west - size, grid.south - size, size, np.ascontiguousarray(factor))


def factor_raster(landscape: Landscape, factor: str, within: Bounds | None) -> Raster | None:
    """A factor wherever it differs from 1; polygons are burnt into fine cells, `within` bounds."""
    if not landscape.varies(factor):
        return None
    own = getattr(landscape, factor)
    grid = None if own is None else own.grid
    if landscape.zones:
        boxes = [zone for zone, _ in landscape.zones] + (
            [shapely.box(*grid.bounds)] if grid else []
        )
        extent = shapely.box(*shapely.total_bounds(boxes))
        extent = extent if within is None else extent & shapely.box(*within)
        if not extent.area:
            return None
        west, south, east, north = extent.bounds
        size = max(east - west, north - south) / _ZONE_CELLS
        if grid is not None:  # keep the raster's own borders on cell borders
            size = grid.cell_size / math.ceil(grid.cell_size / size)
            west, south = west - (west - grid.west) % size, south - (south - grid.south) % size
        grid = replace(Grid.covering((west, south, east, north), size), west=west, south=south)
    assert grid is not None
    return Raster(grid, landscape.sample(factor, grid))
