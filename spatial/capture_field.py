"""A day's capture probability, carried on to a grid whose cells may be far wider than a lure.

An insect's prospects vary no faster than its daily step, so a lure is needed only through its
integral against smooth functions. Those integrals are taken on panels that shrink towards each
trap and along each disc's rim, with overlapping lures multiplied point by point.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .grid import Floats
from .kernels import KERNEL_SHAPES, CaptureKernel
from .stencil import BEHIND, WIDTH, Indices, Stencil
from .traps import TrapNetwork

UNIT_KERNELS = tuple(CaptureKernel(1.0, 1.0, shape) for shape in KERNEL_SHAPES)
DISC = KERNEL_SHAPES.index("disc")


def _by_shape(values: dict[str, float]) -> Floats:
    return np.array([values[shape] for shape in KERNEL_SHAPES])


# A panel's side is at most this many ranges, plus 0.4 of its distance from the trap.
_PANEL = _by_shape({"sech": 1.0, "exponential": 0.5, "half-normal": 0.9, "disc": 1 / 24})
# A range of this many cells can simply be sampled at the centres.
_RESOLVED = _by_shape({"sech": 4, "exponential": 24, "half-normal": 4, "disc": np.inf})
# Fewer will do where no narrow lure needs the others interpolated.
_RESOLVED_ALONE = _by_shape({"sech": 1.2, "exponential": 24, "half-normal": 1.5, "disc": np.inf})
_RIM = 1 / 32  # cells: the widest panel on a disc's rim
_LEAST_ESCAPE = 1e-9  # keeps one trap's factor divisible out of a product
_MOST_CAPTURE = 3.0  # a centre by a barrier also takes that of ground with no centre of its own
_PAIRS_AT_ONCE = 20_000

_POINTS = 0.5 + np.array([-0.5, 0, 0.5]) * math.sqrt(0.6)
_WEIGHTS = np.outer([5, 8, 5], [5, 8, 5]) / 18**2


class Lures(NamedTuple):
    """Traps as bare arrays; `shape` indexes `KERNEL_SHAPES`."""

    xy: Floats
    attraction_range: Floats
    peak: Floats
    shape: Indices

    @classmethod
    def of(cls, traps: TrapNetwork) -> "Lures":
        peaks, shapes = np.empty(len(traps)), np.empty(len(traps), dtype=np.intp)
        for kernel, indices in traps.by_kernel().items():
            peaks[indices], shapes[indices] = kernel.peak_capture, KERNEL_SHAPES.index(kernel.shape)
        return cls(traps.xy, traps.attraction_range, peaks, shapes)

    def take(self, which: Indices | NDArray[np.bool_]) -> "Lures":
        return Lures(
            self.xy[which], self.attraction_range[which], self.peak[which], self.shape[which]
        )

    def reach(self, tolerance: float) -> Floats:
        scaled = np.array([kernel.reach(tolerance) for kernel in UNIT_KERNELS])
        return self.attraction_range * scaled[self.shape]

    def escape(self, trap: Indices, distance: Floats) -> Floats:
        """The chance of missing `trap[n]` from each of `distance[n, ...]`."""
        each = (-1,) + (1,) * (distance.ndim - 1)
        values = distance / self.attraction_range[trap].reshape(each)
        shapes = self.shape[trap]
        present = np.flatnonzero(np.bincount(shapes))
        for shape in present:
            chosen = shapes == shape if len(present) > 1 else slice(None)
            values[chosen] = UNIT_KERNELS[shape].probability(values[chosen])
        values *= -(1 - _LEAST_ESCAPE) * self.peak[trap].reshape(each)
        values += 1
        return values


class CaptureField:
    """`escape` is the day's escape probability, as a weight on each centre of the stencil's grid.

    Beside a narrow lure it strays a little past 0 and 1, as high-order weights do. With `singly`,
    `added_by` gives each trap's own part. `coarseness` widens the panels, for a quick search.
    """

    def __init__(
        self,
        lures: Lures,
        stencil: Stencil,
        tolerance: float,
        *,
        singly: bool = False,
        coarseness: float = 1.0,
    ) -> None:
        grid = stencil.grid
        self._stencil, self._coarseness = stencil, coarseness
        scaled = lures.attraction_range / grid.cell_size
        self._lures = lures._replace(xy=stencil.in_cells(lures.xy), attraction_range=scaled)
        self._reach = self._lures.reach(tolerance)
        self._is_wide = scaled * coarseness >= _RESOLVED[lures.shape]
        if stencil.obstacles is None and (scaled >= _RESOLVED_ALONE[lures.shape]).all():
            self._is_wide[:] = True
        # The first and last square, as (column, row), that each lure reaches.
        last = np.array([grid.columns, grid.rows]) - BEHIND - 2
        reach = self._reach[:, None]
        self._low = np.maximum(np.floor(self._lures.xy - reach), BEHIND).astype(np.intp)
        self._high = np.minimum(np.floor(self._lures.xy + reach), last).astype(np.intp)
        touching = (self._low <= self._high).all(axis=1)
        self._sides = (self._high - self._low + WIDTH) * touching[:, None]

        self._wide = np.ones(grid.shape)
        for trap in np.flatnonzero(self._is_wide & touching).tolist():
            self._wide[self._patch(trap)] *= self._sampled(trap)
        narrow = ~self._is_wide & touching
        self._starts = np.concatenate([[0], np.cumsum(self._sides.prod(axis=1) * narrow)])
        self._parts = np.zeros(self._starts[-1]) if singly else None
        self._total = np.zeros(grid.size)
        self.panels = int(self._sides[self._is_wide].prod(axis=1).sum()) // 50  # a measure of work
        for pairs in self._squares(np.flatnonzero(narrow)):
            self._integrate(*pairs)
        self.escape: Floats = self._wide * (1 - self._per_open(self._total.reshape(grid.shape)))

    def added_by(self, trap: int) -> tuple[Indices, Indices, Floats]:
        """Rows, columns and the rise in `escape` there if one trap is taken away."""
        columns, rows = self._sides[trap]
        if not rows or self._parts is None:
            return np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
        patch = self._patch(trap)
        if self._is_wide[trap]:
            rise = self.escape[patch] * (1 / self._sampled(trap) - 1)
        else:
            part = self._parts[self._starts[trap] : self._starts[trap + 1]].reshape(rows, columns)
            rise = self._wide[patch] * self._per_open(part, patch)
        row, column = np.nonzero(np.abs(rise) > 1e-5 * rise.max())
        return row + patch[0].start, column + patch[1].start, rise[row, column]

    def _per_open(self, capture: Floats, patch: tuple[slice, ...] = ()) -> Floats:
        if (obstacles := self._stencil.obstacles) is None:
            return capture
        share = obstacles.open_fraction[patch]
        return np.minimum(capture / np.where(share > 0, share, np.inf), _MOST_CAPTURE)

    def _patch(self, trap: int) -> tuple[slice, slice]:
        (column, row), (columns, rows) = self._low[trap] - BEHIND, self._sides[trap]
        return slice(row, row + rows), slice(column, column + columns)

    def _sampled(self, trap: int) -> Floats:
        rows, columns = np.ogrid[self._patch(trap)]
        x, y = self._lures.xy[trap]
        distance = np.sqrt((columns - x) ** 2 + (rows - y) ** 2)
        return self._lures.escape(np.array([trap]), distance[None])[0]

    def _squares(self, traps: Indices) -> Iterator[tuple[Indices, Indices]]:
        """Pairs of a square (by its flat index) and a trap near it, some rows at a time."""
        if not len(traps):
            return
        grid = self._stencil.grid
        low, high = self._low[traps], self._high[traps]
        widths = high[:, 0] - low[:, 0] + 1
        changes = np.bincount(low[:, 1], widths, grid.rows) - np.bincount(
            high[:, 1] + 1, widths, grid.rows
        )
        band = np.cumsum(np.cumsum(changes)) // _PAIRS_AT_ONCE
        edges = [0, *(np.flatnonzero(np.diff(band)) + 1), grid.rows]
        for bottom, top in itertools.pairwise(edges):
            first = np.maximum(low[:, 1], bottom)
            counts = np.maximum(np.minimum(high[:, 1] + 1, top) - first, 0) * widths
            owner = np.repeat(np.arange(len(traps)), counts)
            within = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
            row, column = np.divmod(within, widths[owner])
            yield (row + first[owner]) * grid.columns + column + low[owner, 0], traps[owner]

    def _integrate(self, square: Indices, trap: Indices) -> None:
        """Quarter the panels until each is small enough for every lure that reaches it."""
        lures, side = self._lures, 1.0
        squares, panel = np.unique(square, return_inverse=True)
        corner = np.column_stack(np.divmod(squares, self._stencil.grid.columns)[::-1]).astype(float)
        while len(panel):
            apart = np.abs(corner[panel] + side / 2 - lures.xy[trap])
            gap = np.hypot(*np.maximum(apart - side / 2, 0).T)
            near = gap < self._reach[trap]
            panel, trap, apart, gap = panel[near], trap[near], apart[near], gap[near]
            shape, radius = lures.shape[trap], lures.attraction_range[trap]
            widest = _PANEL[shape] * radius + 0.4 * gap
            if (disc := shape == DISC).any():
                on_rim = np.hypot(*(apart[disc] + side / 2).T) > radius[disc]
                rim = np.minimum(_PANEL[DISC] * radius[disc], _RIM) * self._coarseness
                widest[disc] = np.where(on_rim, rim, np.inf)
            split = np.zeros(len(corner), dtype=bool)
            split[panel[side > widest * self._coarseness]] = True
            onward = split[panel]
            self._add(corner, side, panel[~onward], trap[~onward])
            side /= 2
            quarters = side * np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
            corner = (corner[split][:, None] + quarters).reshape(-1, 2)
            panel = (4 * (np.cumsum(split) - 1)[panel[onward], None] + np.arange(4)).ravel()
            trap = np.repeat(trap[onward], 4)

    def _add(self, corner: Floats, side: float, panel: Indices, trap: Indices) -> None:
        if not len(panel):
            return
        stencil = self._stencil
        self.panels += len(panel) + 200
        order = np.argsort(panel, kind="stable")
        panel, trap = panel[order], trap[order]
        is_first = np.concatenate([[True], panel[1:] != panel[:-1]])
        leaf, corner = np.cumsum(is_first) - 1, corner[panel[is_first]]
        square = np.floor(corner).astype(np.intp)
        squared = ((corner[leaf] - self._lures.xy[trap])[:, :, None] + side * _POINTS) ** 2
        each = self._lures.escape(trap, np.sqrt(squared[:, 0, None, :] + squared[:, 1, :, None]))
        escape = np.multiply.reduceat(each, np.flatnonzero(is_first))
        column, row = square.T
        x, y = np.ascontiguousarray((corner - square).T)[:, :, None] + side * _POINTS
        blocks = stencil.spread(row, column, x, y, (1 - escape) * (side**2 * _WEIGHTS))
        nodes = stencil.nodes(row, column, stencil.grid.columns)
        np.add.at(self._total, nodes.ravel(), blocks.ravel())
        if self._parts is None:
            return
        mass = escape[leaf] * (1 / each - 1) * (side**2 * _WEIGHTS)
        blocks = stencil.spread(row[leaf], column[leaf], x[leaf], y[leaf], mass)
        own_column, own_row = (square[leaf] - self._low[trap] + BEHIND).T
        nodes = stencil.nodes(own_row, own_column, self._sides[trap, 0])
        np.add.at(self._parts, (nodes + self._starts[trap, None]).ravel(), blocks.ravel())
