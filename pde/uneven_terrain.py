"""A day's movement over habitat and round barriers, for the detection models."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from shapely.geometry.base import BaseGeometry

from ..spatial.area import Area, as_area
from ..spatial.daily_movement import DailyStep
from ..spatial.grid import Bounds, Floats, Grid
from ..spatial.landscape import Landscape, LandscapeCells
from ..spatial.stencil import WIDTH, Indices, Obstacles, Stencil
from .split_cells import Links, SplitCells, split_cells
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
        cells, stencil = self._closed.on(grid), Stencil(grid)
        split = split_cells(self.barriers, cells)
        # An outlying piece starts each day with the values in sight of it, and adds to their room.
        entry = sparse.csr_array((0, grid.size))
        if not self.barriers.is_empty:
            room = split.room[: grid.size].reshape(grid.shape)
            obstacles = Obstacles(self.barriers, room, _clearance(cells), split.host)
            entry = Stencil(grid, obstacles).in_sight(split.inner_points)
            room = room + (split.room[grid.size :] @ entry).reshape(grid.shape)
            stencil = Stencil(grid, replace(obstacles, open_fraction=room))
        faces = {n: np.ones_like(getattr(cells, n)) for n in ("east_open", "north_open")}
        unbarred = replace(cells, open_fraction=np.ones(grid.shape), **faces)
        flows = assemble(unbarred, diffusion, wind, None)
        axes = (flows.to_east, flows.to_west), (flows.to_north, flows.to_south)
        is_open = cells.open_fraction > 0
        # At a sixth of a cell's area a substep, the errors in time and in space cancel.
        fastest = max(np.max(onward + back, where=is_open, initial=0) for onward, back in axes)
        substeps = max(1, math.ceil(3 * fastest - 1e-6))
        across, up = (
            _hops(links, onward.ravel() / substeps, back.ravel() / substeps, split)
            for links, (onward, back) in zip(split.links, axes, strict=True)
        )
        alive = survival ** (cells.death_factor.ravel()[split.cell] / substeps) * (split.room > 0)
        across.data *= np.repeat(alive, np.diff(across.indptr))
        return _Hops(across, up, entry, split.cell, grid.columns, substeps), stencil


@dataclass(frozen=True, eq=False)
class _Hops:
    """The chances of a hop from each piece (row) to each in a substep, along one axis at a time.

    The pieces are the cells, then the outlying ones, which `entry` reads from the cells.
    """

    across: sparse.csr_array
    up: sparse.csr_array
    entry: sparse.csr_array
    cell: Indices
    columns: int
    substeps: int

    def expect(self, values: Floats, days: int = 1) -> Floats:
        flat = values.ravel()
        for _ in range(days):
            flat = np.concatenate([flat, self.entry @ flat])
            for hop in reversed(self._day):
                flat = hop.expect(flat)
            flat = flat[: values.size]
        return flat.reshape(values.shape)

    def carry(self, insects: Floats, days: int = 1) -> Floats:
        flat = insects.ravel()
        for _ in range(days):
            flat = np.pad(flat, (0, self.entry.shape[0]))
            for hop in self._day:
                flat = hop.carry(flat)
            flat = flat[: insects.size] + flat[insects.size :] @ self.entry
        return flat.reshape(insects.shape)

    def windows(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> DailyStep:
        size = self.entry.shape[1]
        within = np.add.outer(np.arange(shape[0]) * self.columns, np.arange(shape[1])).ravel()
        cells = [within + first for first in rows * self.columns + columns]
        outlying = [np.flatnonzero(np.isin(self.cell[size:], own)) for own in cells]
        pieces = [
            np.concatenate([own, size + more]) for own, more in zip(cells, outlying, strict=True)
        ]
        order = np.argsort(np.concatenate(pieces) >= size, kind="stable")

        def stacked(matrix: Any, starts: list[Indices], ends: list[Indices]) -> Any:
            blocks = [matrix[start][:, end] for start, end in zip(starts, ends, strict=True)]
            return sparse.block_diag(blocks, format="csr", dtype=np.float32)

        across, up = (stacked(m, pieces, pieces)[order][:, order] for m in (self.across, self.up))
        entry = stacked(self.entry, outlying, cells)
        return _Hops(across, up, entry, np.empty(0, np.intp), shape[1], self.substeps)

    @cached_property
    def _day(self) -> list["_Banded"]:
        """Each axis goes first in turn, or insects would creep along a slanting barrier."""
        across, up = _Banded(self.across, 1), _Banded(self.up, self.columns)
        return ([across, up, up, across] * self.substeps)[: 2 * self.substeps]


class _Banded:
    """A matrix as three diagonals, which multiply fastest, and its few other entries."""

    def __init__(self, matrix: sparse.csr_array, offset: int) -> None:
        offsets, entries = [-offset, 0, offset], matrix.tocoo()
        diagonals = [matrix.diagonal(k) for k in offsets]
        self._band = sparse.diags_array(diagonals, offsets=offsets)
        self._transpose = sparse.diags_array(diagonals, offsets=offsets[::-1])
        rest = ~np.isin(entries.col - entries.row, offsets)
        self._row, self._column = entries.row[rest], entries.col[rest]
        self._chance = entries.data[rest]

    def expect(self, values: Floats) -> Floats:
        means = self._band @ values
        np.add.at(means, self._row, self._chance * values[self._column])
        return means

    def carry(self, insects: Floats) -> Floats:
        moved = self._transpose @ insects
        np.add.at(moved, self._column, self._chance * insects[self._row])
        return moved


def _hops(links: Links, onward: Floats, back: Floats, split: SplitCells) -> sparse.csr_array:
    """One axis's matrix, from the chances of leaving a whole cell by a whole face."""
    low, high, opening = links
    count, starts, ends = len(split.room), np.concatenate([low, high]), np.concatenate([high, low])
    whole = np.concatenate([onward[split.cell[low]], back[split.cell[high]]])
    chances = whole * np.tile(opening, 2) / split.room[starts]
    # Slow both ways through the faces of a sliver, which then still fills within a few hops.
    scale = _MOST_LEAVING / np.maximum(np.bincount(starts, chances, count), _MOST_LEAVING)
    chances *= np.minimum(scale[starts], scale[ends])
    stays = sparse.diags_array(1.0 - np.bincount(starts, chances, count))
    return sparse.csr_array(sparse.csr_array((chances, (starts, ends)), (count, count)) + stays)


def _clearance(cells: LandscapeCells) -> Indices:
    """For each square between four centres, the squares from it to the nearest obstructed one."""
    whole = cells.open_fraction > 1 - 1e-4
    east, north = cells.east_open > 1 - 1e-4, cells.north_open > 1 - 1e-4
    clear = whole[:-1, :-1] & whole[1:, :-1] & whole[:-1, 1:] & whole[1:, 1:]
    clear &= east[:-1] & east[1:] & north[:, :-1] & north[:, 1:]
    if clear.all():
        return np.full(clear.shape, WIDTH // 2)
    return ndimage.distance_transform_cdt(clear, metric="chessboard")
