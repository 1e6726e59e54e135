"""What barriers do to the density that repeated releases keep up."""

import math

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage, sparse
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError
from ..spatial.area import Area, as_area, burn
from ..spatial.grid import Floats, Grid
from ..spatial.landscape import Landscape
from ..spatial.release_lattice import ReleaseCycle
from .transport import Transport, transport_operator

MAX_BARRIER_CELLS = 1_500_000

_LIFETIMES = 8.0


class ReleaseBarriers:
    """Barriers that insects neither enter nor cross, for `plan_releases` and `check_coverage`.

    The releases are run to their repeating cycle on one grid twice, with the barriers and
    without. The ratio corrects the exact sum for open ground, so the grid's own error cancels.

    >>> cycle, sea = ReleaseCycle(1e4, 0.15, 7), shapely.box(0, -9e3, 9e3, 9e3)
    >>> coast = ReleaseBarriers(sea, shapely.box(-2000, -1000, 0, 1000), cycle)
    >>> coast.solve(np.array([(-300.0, 0)]), np.array([1e5]))
    >>> coast.factor(np.array([(-1.0, 0)])).round(1).tolist()
    [2.0]
    """

    def __init__(
        self, barriers: Area | BaseGeometry, area: Area | BaseGeometry, cycle: ReleaseCycle
    ) -> None:
        area, self.cycle = as_area(area), cycle
        margin = self.margin(cycle)
        west, south, east, north = area.bounds
        box = (east - west + 2 * margin) * (north - south + 2 * margin)
        finest = max(cycle.range / 6, math.sqrt(box / 200_000))
        coarsest = max(cycle.range / 6, min(cycle.range, cycle.spread) / 2.5)
        if box / coarsest**2 > MAX_BARRIER_CELLS:
            raise InputError(
                f"Barriers over this area need {box / coarsest**2:,.0f} cells, and the limit is "
                f"{MAX_BARRIER_CELLS:,}. Plan it in parts."
            )
        self.grid = Grid.covering(area.bounds, min(finest, coarsest), margin=margin)
        walls = Landscape().with_barriers(barriers).barriers
        self.geometry = walls & shapely.box(*self.grid.bounds).buffer(self.grid.cell_size)
        shapely.prepare(self.geometry)
        self._steps = max(12, math.ceil(6 * cycle.diffusion * cycle.interval / self.grid.cell_area))
        self._walled, self._open = (
            self._stepper(transport_operator(self.grid, cycle.diffusion, landscape=landscape))
            for landscape in (Landscape(barriers=self.geometry), None)
        )
        self._beside = ndimage.binary_dilation(
            burn(self.geometry, self.grid, touched=True), np.ones((3, 3), dtype=bool)
        )
        self._least = np.ones((2, self.grid.size))

    @staticmethod
    def margin(cycle: ReleaseCycle) -> float:
        """How far beyond the area barriers matter, in metres."""
        return 4 * cycle.range

    def solve(self, xy: Floats, insects: Floats) -> None:
        """Take up the releases that `factor` is to describe."""
        on_grid = self.grid.locate(xy)[2]
        insects = insects * on_grid
        cells, plain, seen = self._corners(xy)
        landed = insects * ~shapely.contains_xy(self.geometry, xy)
        self._least = np.array(
            [
                self._least_density(*self._walled, cells, seen * landed[:, None]),
                self._least_density(*self._open, cells, plain * insects[:, None]),
            ]
        )

    def factor(self, xy: Floats) -> Floats:
        """The worst-day density at each place, over what it would be on open ground."""
        cells, plain, seen = self._corners(xy)
        walled = (self._least[0][cells] * seen).sum(axis=1)
        open_ground = (self._least[1][cells] * plain).sum(axis=1)
        return np.divide(walled, open_ground, out=np.zeros(len(xy)), where=open_ground > 1e-200)

    def _stepper(self, transport: Transport) -> tuple[sparse.csr_array, Floats, NDArray[np.bool_]]:
        step = self.cycle.interval / self._steps
        # A sliver of a cell is given the room that keeps an explicit step positive.
        room = np.maximum(transport.open_fraction, step * transport.outflow)[transport.active]
        matrix = sparse.eye_array(len(room)) + sparse.diags_array(step / room) @ transport.matrix()
        return sparse.csr_array(matrix * math.exp(-self.cycle.death * step)), room, transport.active

    def _least_density(
        self,
        stepper: sparse.csr_array,
        room: Floats,
        active: NDArray[np.bool_],
        cells: NDArray[np.intp],
        loads: Floats,
    ) -> Floats:
        release = np.bincount(cells.ravel(), loads.ravel(), self.grid.size)[active.ravel()] / room
        density = np.zeros(len(room))
        for _ in range(math.ceil(_LIFETIMES / (self.cycle.death * self.cycle.interval))):
            density += release
            for _ in range(self._steps):
                density = stepper @ density
        least, density = density.copy(), density + release
        for _ in range(self._steps):
            density = stepper @ density
            np.minimum(least, density, out=least)
        whole = np.zeros(self.grid.size)
        whole[active.ravel()] = least
        return whole

    def _corners(self, xy: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The four cells round each point, with bilinear weights: plain, and of those in sight."""
        grid = self.grid
        scaled = (xy - (grid.west, grid.south)) / grid.cell_size - 0.5
        part, whole = np.modf(np.clip(scaled, 0, (grid.columns - 1.001, grid.rows - 1.001)))
        east, north = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
        columns, rows = whole[:, :1].astype(np.intp) + east, whole[:, 1:].astype(np.intp) + north
        plain = np.abs((1 - east - part[:, :1]) * (1 - north - part[:, 1:]))
        seen = plain.copy()
        if (near := self._beside[rows[:, 0], columns[:, 0]]).any():
            centres = np.stack([grid.x[columns[near]], grid.y[rows[near]]], axis=-1)
            ends = np.stack(np.broadcast_arrays(xy[near, None], centres), axis=2)
            hidden = shapely.intersects(self.geometry, shapely.linestrings(ends))
            # In a cove that no centre looks into, the open cells round it have to serve.
            hidden[hidden.all(axis=1)] = False
            weights = (plain[near] + 1e-9) * (~hidden & self._walled[2][rows[near], columns[near]])
            seen[near] = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        return rows * grid.columns + columns, plain, seen
