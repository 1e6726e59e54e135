"""The grids that detection is solved on: only ground that is near both an origin and a trap."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ..population.errors import InputError
from .capture_field import Lures
from .grid import Floats, Grid
from .kernels import KERNEL_SHAPES
from .stencil import WIDTH, Indices
from .survey import Survey

MAX_CELL_DAYS = 2e10
MAX_TILE_CELLS = 16_000_000

_SMOOTH = [KERNEL_SHAPES.index("sech"), KERNEL_SHAPES.index("half-normal")]


def cell_size(lures: Lures, survey: Survey) -> float:
    """Half a day's step, or an eighth of the least range where every lure is wider and smooth."""
    if survey.terrain is not None:
        slowest = survey.diffusion * survey.terrain.diffusion_factors[0]
        wind = max(*map(abs, survey.wind), 1e-300)
        # A barrier is placed only to within half a cell.
        widest = math.inf if survey.terrain.barriers.is_empty else survey.step_length / 3
        return min(math.sqrt(2 * slowest) / 2, slowest / wind, widest)
    size = survey.step_length / 2
    if len(lures.xy) and np.isin(lures.shape, _SMOOTH).all() and not survey.growth_rate:
        size = max(size, float(lures.attraction_range.min()) / 8)
    return size


class Tile(NamedTuple):
    """Boxes are (first column, first row, end column, end row) in the cells of the tiling."""

    origins: Indices
    window: Indices
    traps: Indices
    points: Indices | None


@dataclass(frozen=True, eq=False)
class Tiling:
    """Cells of `size` from `corner`, in tiles that are solved one at a time with a margin.

    `tolerance` is the daily capture probability that may be neglected.
    """

    lures: Lures
    survey: Survey
    corner: Floats
    size: float

    @property
    def tolerance(self) -> float:
        return max(1e-5 / (self.survey.days * max(self.survey.insects, 1)), 1e-12)

    @property
    def wander(self) -> Indices:
        """The box, about its origin, that an insect stays in."""
        spread, drift = self._spread, np.array(self.survey.wind) * self.survey.days
        metres = np.concatenate([np.minimum(drift, 0) - spread, np.maximum(drift, 0) + spread])
        return np.rint(metres / self.size).astype(np.intp) + WIDTH * np.array([-1, -1, 1, 1])

    @property
    def _spread(self) -> float:
        survey = self.survey
        spread = survey._spread(math.sqrt(-2 * math.log(self.tolerance * survey.days * 3)))
        if survey.terrain is None or survey.terrain.barriers.is_empty:
            return spread
        # A coast turns the wind aside, by at most half its speed.
        return spread + math.hypot(*survey.wind) * survey.days / 2

    @property
    def side(self) -> int:
        extent = int((self.wander[2:] - self.wander[:2]).max())
        return max(min(max(6 * extent, 384), 2500 - extent), 384)

    def grid(self, box: Indices, split: int = 1) -> Grid:
        west, south = self.corner + box[:2] * self.size
        columns, rows = (box[2:] - box[:2]) * split
        return Grid(west, south, self.size / split, int(rows), int(columns))

    def over_box(self, box: Indices) -> list[Tile]:
        """Tiles for origins that fill a box."""
        side = self.side
        reached = _meet(self._catchments(), box)
        members = defaultdict(list)
        for trap in np.flatnonzero(_is_solid(reached)):
            low, high = reached[trap, :2] // side, (reached[trap, 2:] - 1) // side
            self._require_affordable(float((high - low).prod()) * side**2, 0)
            for column in range(low[0], high[0] + 1):
                for row in range(low[1], high[1] + 1):
                    members[column, row].append(trap)
        tiles, catchments = [], self._catchments()
        for (column, row), traps in sorted(members.items()):
            square = side * np.array([column, row, column + 1, row + 1])
            boxes = _meet(reached[traps], square)
            for group in _apart(boxes):
                tiles.append(
                    self._tile(_hull(boxes[group]), catchments, np.array(traps)[group], None)
                )
        return self._checked(tiles)

    def over_points(self, xy: Floats) -> list[Tile]:
        """Tiles for separate origins; one that no trap can reach is in none."""
        cells = np.floor((xy - self.corner) / self.size).astype(np.intp)
        boxes, catchments = np.hstack([cells, cells + 1]), self._catchments()
        _, group, counts = np.unique(
            cells // self.side, axis=0, return_inverse=True, return_counts=True
        )
        tiles = []
        for points in np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1]):
            origins = _hull(boxes[points])
            traps = np.flatnonzero(_is_solid(_meet(catchments, origins)))
            if len(traps):
                tiles.append(self._tile(origins, catchments, traps, points))
        return self._checked(tiles)

    def work(self, tiles: list[Tile]) -> list[float]:
        """Each tile's cell-days, counting a day on uneven ground as several."""
        cost = self.survey.days * self.survey._cost(self.size)
        return [_cells(tile) * cost for tile in tiles]

    def _catchments(self) -> Indices:
        """For each trap, the box of the origins that it can take insects from."""
        reach = self.lures.reach(self.tolerance)[:, None]
        lure = np.hstack([self.lures.xy - self.corner - reach, self.lures.xy - self.corner + reach])
        return np.rint(lure / self.size).astype(np.intp) - np.roll(self.wander, 2)

    def _tile(
        self, origins: Indices, catchments: Indices, traps: Indices, points: Indices | None
    ) -> Tile:
        border = WIDTH * np.array([-1, -1, 1, 1])
        window = _meet(origins + self.wander, _hull(catchments[traps]) + border)
        # A path that strays past both its ends has to come back, so it strays half as far.
        lures = catchments[traps] + np.roll(self.wander, 2)
        stray = (WIDTH + math.ceil(self._spread / 2 / self.size)) * np.array([-1, -1, 1, 1])
        window = _meet(window, _hull(np.vstack([lures, origins])) + stray)
        if self.survey.terrain and (bounds := self.survey.terrain.bounds):
            closed = np.rint((bounds - np.tile(self.corner, 2)) / self.size).astype(np.intp)
            window = _meet(window, closed + border)
        return Tile(origins, window, traps, points)

    def _checked(self, tiles: list[Tile]) -> list[Tile]:
        self._require_affordable(sum(map(_cells, tiles)), max(map(_cells, tiles), default=0))
        return tiles

    def _require_affordable(self, cells: float, largest: float) -> None:
        work = cells * self.survey.days * self.survey._cost(self.size)
        if work > MAX_CELL_DAYS or largest > MAX_TILE_CELLS:
            raise TooLargeError(
                f"The job is too large: {self.survey.days} days on cells of {self.size:.3g} m make "
                f"{work:.2g} cell-days (limit {MAX_CELL_DAYS:.0g}), with {largest:,.0f} cells at "
                f"once (limit {MAX_TILE_CELLS:,}). The cells follow from the insects' daily step "
                "on their slowest ground. Give fewer days, a smaller area or single origins."
            )


class TooLargeError(InputError):
    """A job past a size limit, which a caller may answer by asking for less."""


def _cells(tile: Tile) -> float:
    return float((tile.window[2:] - tile.window[:2]).astype(float).prod())


def _meet(boxes: Indices, box: Indices) -> Indices:
    low, high = np.maximum(boxes[..., :2], box[:2]), np.minimum(boxes[..., 2:], box[2:])
    return np.concatenate([low, high], axis=-1)


def _hull(boxes: Indices) -> Indices:
    return np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])


def _apart(boxes: Indices) -> list[Indices]:
    """Groups of boxes whose hulls do not overlap, so that the ground between is never solved."""
    groups = [np.array([index]) for index in range(len(boxes))]
    if len(boxes) > 1000:
        return [np.concatenate(groups)]
    while True:
        hulls = np.array([_hull(boxes[group]) for group in groups])
        before = (hulls[:, None, :2] < hulls[None, :, 2:]).all(axis=2)
        count, label = connected_components(before & before.T, directed=False)
        if count == len(groups):
            return groups
        members = (np.flatnonzero(label == number) for number in range(count))
        groups = [np.concatenate([groups[index] for index in own]) for own in members]


def _is_solid(boxes: Indices) -> NDArray[np.bool_]:
    return (boxes[:, 2] > boxes[:, 0]) & (boxes[:, 3] > boxes[:, 1])
