"""The conservative finite-difference operator for diffusion and wind."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import exprel
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_finite, require_positive
from ..spatial.area import Area, as_area, shared_crs
from ..spatial.distance import signed_distance
from ..spatial.grid import Floats, Grid
from ..spatial.landscape import Landscape, LandscapeCells

# A centre nearer a fixed edge than this share of a cell is treated as this far from it.
_NEAREST_EDGE = 1e-3

_WEST, _EAST = np.s_[:, :-1], np.s_[:, 1:]
_SOUTH, _NORTH = np.s_[:-1], np.s_[1:]


@dataclass(frozen=True, eq=False)
class FixedEdge:
    """The density is held at `value` on the outline of `inside`, and beyond it.

    `inside` is an area, or a signed distance on the grid that is negative inside. `value` is a
    density, or a function of easting and northing. A value of 0 absorbs.
    """

    inside: Area | BaseGeometry | Floats
    value: float | Callable[[Floats, Floats], Floats] = 0.0

    def _at(self, x: Floats, y: Floats) -> Any:
        return self.value(x, y) if callable(self.value) else self.value


@dataclass(frozen=True, eq=False)
class Transport:
    """`div(D grad F - wind F)` on a grid, as flows between cells; see `transport_operator`.

    In each `active` cell, with every array of the grid's shape and every rate per day:

        open_fraction dF/dt = sum of the neighbours' flows into it + from_edge
                              - (to_east + to_west + to_north + to_south + to_edge) F

    A cell holds `F * open_fraction * cell_area` insects.
    """

    cells: LandscapeCells
    diffusion: Floats
    active: NDArray[np.bool_]
    to_east: Floats
    to_west: Floats
    to_north: Floats
    to_south: Floats
    to_edge: Floats
    from_edge: Floats
    edge: FixedEdge | None

    @property
    def grid(self) -> Grid:
        return self.cells.grid

    @property
    def open_fraction(self) -> Floats:
        return self.cells.open_fraction

    @cached_property
    def outflow(self) -> Floats:
        """The sum of the rates out of each cell."""
        return self.to_east + self.to_west + self.to_north + self.to_south + self.to_edge

    def matrix(self) -> sparse.csr_array:
        """M in `open_fraction dF/dt = M F + from_edge`, over the active cells in row order."""
        count = int(self.active.sum())
        number = np.full((self.grid.rows + 2, self.grid.columns + 2), -1, dtype=np.int32)
        number[1:-1, 1:-1][self.active] = np.arange(count, dtype=np.int32)
        columns = np.empty((count, 5), dtype=np.int32)
        values = np.empty((count, 5))
        for entry, (rate, source) in enumerate(
            [
                (self.to_north, np.s_[:-2, 1:-1]),
                (self.to_east, np.s_[1:-1, :-2]),
                (-self.outflow, np.s_[1:-1, 1:-1]),
                (self.to_west, np.s_[1:-1, 2:]),
                (self.to_south, np.s_[2:, 1:-1]),
            ]
        ):
            columns[:, entry] = number[source][self.active]
            values[:, entry] = np.pad(rate, 1)[source][self.active]
        stored = values != 0
        stored[:, 2] = True
        starts = np.concatenate([[0], np.cumsum(stored.sum(axis=1))]).astype(np.int32)
        return sparse.csr_array((values[stored], columns[stored], starts), shape=(count, count))

    def to_grid(self, values: Floats) -> Floats:
        """Active cells' values on the whole grid: the edge's value beyond it, NaN in barriers."""
        whole = np.full(self.grid.shape, np.nan)
        if self.edge is not None:
            beyond = ~self.active & (self.open_fraction > 0)
            whole[beyond] = self.edge._at(*(axis[beyond] for axis in self.grid.centres()))
        whole[self.active] = values
        return whole

    def total(self, density: Floats) -> float:
        """The insects in the active cells."""
        return float((density * self.open_fraction)[self.active].sum() * self.grid.cell_area)


def transport_operator(
    grid: Grid,
    diffusion: float | Floats,
    *,
    landscape: Landscape | None = None,
    wind: tuple[float, float] = (0.0, 0.0),
    within: Area | BaseGeometry | None = None,
    edge: FixedEdge | None = None,
) -> Transport:
    """`div(D grad F - wind F)`, second order in the cell size, and conservative.

    `diffusion` (D, m²/day) is one value or one a cell, and the landscape's factor multiplies it.
    `wind` is the insects' drift along the grid's axes in m/day; its flux is exponentially fitted
    (Scharfetter-Gummel), so no Péclet number makes it oscillate. Nothing crosses a barrier, the
    outline of `within` or the grid's frame. `edge` holds the density fixed on another outline.

    >>> operator = transport_operator(Grid(0, 0, 100, 1, 2), 1e4)
    >>> operator.matrix().toarray().tolist()
    [[-1.0, 1.0], [1.0, -1.0]]
    """
    landscape = landscape or Landscape()
    if within is not None:
        within = as_area(within)
        shared_crs(grid=grid, within=within)
        frame = shapely.box(*grid.bounds).buffer(grid.cell_size, join_style="mitre")
        landscape = landscape.with_barriers(frame - within.geometry)
    return assemble(landscape.on(grid), diffusion, wind, edge)


def assemble(
    cells: LandscapeCells,
    diffusion: float | Floats,
    wind: tuple[float, float],
    edge: FixedEdge | None,
) -> Transport:
    """The operator on a landscape that is already averaged, for callers that build many."""
    grid = cells.grid
    require_positive(diffusion=diffusion)
    require_finite(wind=wind)
    if np.shape(diffusion) not in ((), grid.shape):
        raise InputError(f"diffusion has shape {np.shape(diffusion)}; the grid has {grid.shape}.")
    base = np.broadcast_to(np.asarray(diffusion, dtype=float), grid.shape)
    level = _level(edge, grid)
    active = (level < 0) & (cells.open_fraction > 0)
    if not active.any():
        raise InputError("No cell of the grid is open and inside the edge. Use smaller cells.")
    east, west, north, south, to_edge, from_edge = np.zeros((6, *grid.shape))
    x, y = grid.centres()
    for low, high, onward, back, drift, aperture, factor in (
        (_WEST, _EAST, east, west, wind[0], cells.east_open, cells.east_diffusion_factor),
        (_SOUTH, _NORTH, north, south, wind[1], cells.north_open, cells.north_diffusion_factor),
    ):
        link = factor * (2 / (1 / base[low] + 1 / base[high]) if np.ndim(diffusion) else diffusion)
        conductance = aperture * link / grid.cell_area
        peclet = drift * grid.cell_size / link if drift else np.broadcast_to(0.0, link.shape)
        inner = conductance * (active[low] & active[high])
        onward[low] = inner / exprel(-peclet) if drift else inner
        back[high] = inner / exprel(peclet) if drift else inner
        if edge is None:
            continue
        for own, other, sign in ((low, high, 1), (high, low, -1)):
            cut = np.nonzero(active[own] & (level[other] >= 0) & (aperture > 0))
            depth, beyond = level[own][cut], level[other][cut]
            share = np.maximum(depth / (depth - beyond), _NEAREST_EDGE)
            outward = sign * peclet[cut] * share
            crossing = (a[own][cut] + share * (a[other][cut] - a[own][cut]) for a in (x, y))
            to_edge[own][cut] += conductance[cut] / share / exprel(-outward)
            from_edge[own][cut] += conductance[cut] / share / exprel(outward) * edge._at(*crossing)
    local = base * cells.diffusion_factor
    return Transport(cells, local, active, east, west, north, south, to_edge, from_edge, edge)


def _level(edge: FixedEdge | None, grid: Grid) -> Floats:
    if edge is None:
        return np.broadcast_to(-1.0, grid.shape)
    if isinstance(edge.inside, np.ndarray):
        if edge.inside.shape != grid.shape or edge.inside.dtype == bool:
            raise InputError(f"The edge needs signed distances of the grid's shape, {grid.shape}.")
        return edge.inside
    area = as_area(edge.inside)
    shared_crs(grid=grid, edge=area)
    return signed_distance(area.geometry, grid)
