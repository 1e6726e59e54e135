"""A day's movement over habitat and round barriers, for the detection models."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse
from shapely.geometry.base import BaseGeometry

from ..spatial.area import Area, as_area, polygonal
from ..spatial.daily_movement import DailyStep
from ..spatial.grid import Bounds, Floats, Grid
from ..spatial.landscape import Landscape, LandscapeCells
from ..spatial.origins import sample_area
from ..spatial.stencil import WIDTH, Indices, Obstacles, Stencil
from .transport import assemble

_FAR = 1e6  # metres: past any grid
_MOST_LEAVING = 0.9  # the share of a cell that may move along one axis in a substep


@dataclass(frozen=True, eq=False)
class UnevenTerrain:
    """`dF/dt = div(D grad F - wind F)` through each day, as the `terrain` of a `Survey`.

    Habitat multiplies diffusion, and the death rate that the daily survival stands for. No insect
    leaves `within`, if that is given.

    >>> import shapely
    >>> from sitscape.spatial import TrapNetwork
    >>> from sitscape.spatial.detection import Survey, detect
    >>> fence = UnevenTerrain(Landscape(barriers=shapely.LineString([(0, -9e3), (0, 9e3)])))
    >>> trap = TrapNetwork([(100, 0)], attraction_range=30, kernel="disc")
    >>> float(detect(trap, [(-50, 0)], Survey(5000, 10, terrain=fence)).escape[-1])
    1.0
    """

    landscape: Landscape = field(default_factory=Landscape)
    within: Area | BaseGeometry | None = None

    @property
    def barriers(self) -> BaseGeometry:
        return self._closed.barriers

    @property
    def bounds(self) -> Bounds | None:
        return None if self.within is None else self.within.bounds

    @cached_property
    def _closed(self) -> Landscape:
        if self.within is None:
            return self.landscape
        inside = as_area(self.within).geometry
        beyond = inside.envelope.buffer(_FAR, join_style="mitre")
        return self.landscape.with_barriers(beyond - inside)

    @cached_property
    def diffusion_factors(self) -> tuple[float, float]:
        """The least and the greatest, with the 1 of ground that the landscape leaves out."""
        factors = [1.0, *(habitat.diffusion_factor for _, habitat in self.landscape.zones)]
        if (raster := self.landscape.diffusion_factor) is not None:
            values = np.nan_to_num(raster.values, nan=1.0)
            factors += [float(values.min()), float(values.max())]
        return min(factors), max(factors)

    def on(
        self, grid: Grid, diffusion: float, wind: tuple[float, float], survival: float
    ) -> tuple[DailyStep, Stencil]:
        """The day's step on a grid, and the interpolation that respects its barriers."""
        cells = self._closed.on(grid)
        stencil, room = Stencil(grid), cells.open_fraction
        if not self.barriers.is_empty:
            obstacles = Obstacles(self.barriers, room, _clearance(cells))
            room = room + _split_off(obstacles, grid)
            stencil = Stencil(grid, replace(obstacles, open_fraction=room))
        if not cells.open_fraction.any():
            return _Hops(np.zeros((5, *grid.shape)), 1), stencil
        flows = assemble(cells, diffusion, wind, None)
        # At a sixth of a cell's area a substep, the errors in time and in space cancel.
        fastest = max(
            np.max(flows.to_east + flows.to_west), np.max(flows.to_north + flows.to_south)
        )
        substeps = max(1, math.ceil(3 * fastest - 1e-6))
        share = np.where(room > 0, room, np.inf) * substeps
        east, west = _limited(flows.to_east / share, flows.to_west / share)
        north, south = _limited((flows.to_north / share).T, (flows.to_south / share).T)
        alive = survival ** (cells.death_factor / substeps) * (cells.open_fraction > 0)
        return _Hops(np.stack([east, west, north.T, south.T, alive]), substeps), stencil


@dataclass(frozen=True, eq=False)
class _Hops:
    """`chances` of a hop east, west, north and south in a substep, and of living through it."""

    chances: Floats
    substeps: int

    def expect(self, values: Floats, days: int = 1) -> Floats:
        return self._repeat(self._matrices, values, days)

    def carry(self, insects: Floats, days: int = 1) -> Floats:
        return self._repeat(self._transposes, insects, days)

    def windows(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> DailyStep:
        stack = sliding_window_view(self.chances, shape, axis=(1, 2))[:, rows, columns]
        east, west, north, south, _ = stack
        east[..., -1] = west[..., 0] = north[:, -1] = south[:, 0] = 0
        return _Hops(stack.astype(np.float32), self.substeps)

    def _repeat(self, matrices: list[sparse.dia_array], values: Floats, days: int) -> Floats:
        flat = values.ravel()
        for matrix in matrices * (self.substeps * days):
            flat = matrix @ flat
        return flat.reshape(values.shape)

    @cached_property
    def _transposes(self) -> list[sparse.dia_array]:
        east, west, north, south, alive = self.chances.reshape(5, -1)
        row, shape = self.chances.shape[-1], (len(east), len(east))
        across = np.stack([east, 1 - east - west, west]) * alive
        up = np.stack([north, 1 - north - south, south])
        return [
            sparse.dia_array((across, [-1, 0, 1]), shape=shape),
            sparse.dia_array((up, [-row, 0, row]), shape=shape),
        ]

    @cached_property
    def _matrices(self) -> list[sparse.dia_array]:
        return [matrix.T for matrix in reversed(self._transposes)]


def _limited(onward: Floats, back: Floats) -> tuple[Floats, Floats]:
    """Slow both ways through the faces of a sliver, which then still fills within a few hops."""
    scale = _MOST_LEAVING / np.maximum(onward + back, _MOST_LEAVING)
    face = np.minimum(scale[:, :-1], scale[:, 1:])
    onward[:, :-1] *= face
    back[:, 1:] *= face
    return onward, back


def _split_off(obstacles: Obstacles, grid: Grid) -> Floats:
    """The ground that thin barriers cut from cells, given to the cells on its own side.

    The transport operator drops it. Here that would crowd insects on to traps along a fence.
    """
    ground = polygonal(shapely.box(*grid.bounds) - obstacles.barriers)
    _, weights, rows, columns = sample_area(ground, grid, None)
    lost = weights / grid.cell_area - obstacles.open_fraction[rows, columns]
    split = lost > 0.02
    rows, columns, lost = rows[split], columns[split], lost[split]
    steps = grid.cell_size * np.array([-0.48, -0.2, 0.2, 0.48])
    centres = np.column_stack([grid.x[columns], grid.y[rows]])[:, None]
    points = centres + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    lines = shapely.linestrings(np.stack(np.broadcast_arrays(centres, points), axis=-2))
    shapely.prepare(obstacles.barriers)
    hidden = shapely.intersects(obstacles.barriers, lines)
    hidden &= ~shapely.contains_xy(obstacles.barriers, points[..., 0], points[..., 1])
    shares = hidden * (lost / np.maximum(hidden.sum(axis=1), 1))[:, None]
    return (Stencil(grid, obstacles).matrix(points[hidden]).T @ shares[hidden]).reshape(grid.shape)


def _clearance(cells: LandscapeCells) -> Indices:
    """For each square between four centres, the squares from it to the nearest obstructed one."""
    whole = cells.open_fraction > 1 - 1e-4
    east, north = cells.east_open > 1 - 1e-4, cells.north_open > 1 - 1e-4
    clear = whole[:-1, :-1] & whole[1:, :-1] & whole[:-1, 1:] & whole[1:, 1:]
    clear &= east[:-1] & east[1:] & north[:, :-1] & north[:, 1:]
    if clear.all():
        return np.full(clear.shape, WIDTH // 2)
    return ndimage.distance_transform_cdt(clear, metric="chessboard")
