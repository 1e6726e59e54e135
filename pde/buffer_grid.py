"""A core and its surroundings on one grid: the steady density inside any outer edge."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage, sparse

from ..population.errors import InputError
from ..spatial.area import Area
from ..spatial.cut_cells import stranded_centres
from ..spatial.distance import nearest_on_outline, signed_distance
from ..spatial.grid import Floats, Grid
from .control import Pressure
from .reactions import LinearGrowth, Reaction
from .steady import UnstableError, settle
from .transport import FixedEdge, Transport, assemble
from .trap_sinks import trap_mortality

MAX_BUFFER_CELLS = 8_000_000
UNREACHED = 1e-299  # the density that stands for none

_MARGIN = 3  # cells beyond the widest buffer, to hold the edge
_SHORE = 0.01  # metres: a core's outline may lie this far inside a barrier and still count


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Densities on the grid and at the core's probes, as shares of the ambient density."""

    density: Floats
    at_probes: Floats

    @property
    def peak(self) -> float:
        return float(self.at_probes.max())


class BufferGrid:
    """Holds what does not change while the width or the control is searched."""

    def __init__(self, core: Area, pressure: Pressure, cell_size: float, reach: float) -> None:
        # Whole cells of margin keep the cells in place whatever the reach.
        margin = (math.ceil(reach / cell_size) + _MARGIN) * cell_size
        require_room(core, cell_size, reach)
        self.core, self.pressure, self.reach = core, pressure, reach
        self.grid = Grid.covering(core.bounds, cell_size, margin=margin, crs=core.crs)
        self.cells = pressure.landscape.on(self.grid)
        self.distance = _with_true_summits(
            signed_distance(core.geometry, self.grid), core, self.grid
        )
        self.probes, self.probe_weights = self._probes()
        self._trapped: float | Floats = 0.0
        if pressure.control.traps:
            closed = assemble(self.cells, pressure.diffusion, (0, 0), None)
            self._trapped = trap_mortality(pressure.control.traps, closed)
        self._last: Floats | None = None

    def transport(self, level: Floats) -> Transport:
        """The operator with the ambient density where `level` is zero and above."""
        edge = FixedEdge(level, 1.0)
        return assemble(self.cells, self.pressure.diffusion, self.pressure.wind, edge)

    def reaction(self, pressure: Pressure) -> Reaction:
        outside = (0.5 + self.distance / self.grid.cell_size).clip(0, 1)
        return pressure.reaction(
            pressure.diffusion * self.cells.diffusion_factor,
            birth_factor=self.cells.birth_factor,
            death_factor=self.cells.death_factor,
            treated=1.0 if pressure.control.treat_core else outside,
            trapped=self._trapped,
        )

    def solve(self, level: Floats, pressure: Pressure) -> SteadyState | None:
        """The least steady state, which a pest-free core settles to; None if the pest takes off."""
        if not ((level < 0) & (self.cells.open_fraction > 0)).any():
            ambient = np.where(self.cells.open_fraction > 0, 1.0, np.nan)
            return SteadyState(ambient, np.ones(len(self.probes)))
        transport, reaction = self.transport(level), self.reaction(pressure)
        convex = isinstance(pressure.growth, LinearGrowth)
        starts = [np.zeros(int(transport.active.sum()))]
        if convex and self._last is not None and transport.from_edge.any():
            starts.insert(0, self._last[transport.active])
        for start in starts[: 1 if isinstance(reaction, LinearGrowth) else 2]:
            try:
                depth = 1e-3 * pressure.threshold
                values = settle(transport, reaction, start, depth=depth, convex=convex)
            except UnstableError:
                continue
            self._last = density = transport.to_grid(values)
            # The density falls exponentially, so its logarithm interpolates best.
            logs = np.log(np.nan_to_num(density).clip(1e-300)).ravel()
            return SteadyState(density, np.exp(self.probe_weights @ logs))
        return None

    def _probes(self) -> tuple[Floats, sparse.csr_array]:
        """Points all over the core, its outline first, and how each is read from the cells."""
        grid, barriers = self.grid, self.pressure.landscape.barriers
        outline = shapely.segmentize(self.core.geometry.boundary, grid.cell_size / 2)
        inner = np.column_stack([axis[self.distance < 0] for axis in grid.centres()])
        points = np.concatenate([shapely.get_coordinates(outline), inner])
        position = (points - (grid.west, grid.south)) / grid.cell_size - 0.5
        corner, part = np.divmod(position + 1e-9, 1)
        east, north = np.array([0, 1, 0, 1]), np.array([0, 0, 1, 1])
        column, row = corner[:, :1].astype(int) + east, corner[:, 1:].astype(int) + north
        weights = np.where(east, part[:, :1], 1 - part[:, :1])
        weights *= np.where(north, part[:, 1:], 1 - part[:, 1:])
        if not barriers.is_empty:
            weights *= self._visible(points, row, column)
        seen = weights.sum(axis=1) > 1e-6
        if not seen.any():
            raise InputError(
                "The whole core lies in a barrier. Check the barriers and the habitat."
            )
        weights = weights[seen] / weights[seen].sum(axis=1, keepdims=True)
        cells, starts = (row * grid.columns + column)[seen], np.arange(0, weights.size + 1, 4)
        shape = len(weights), grid.size
        return points[seen], sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape=shape)

    def _visible(
        self, points: Floats, row: NDArray[np.int_], column: NDArray[np.int_]
    ) -> NDArray[np.bool_]:
        """Which of the four cells round each point are on its side of every barrier."""
        share = self.cells.open_fraction[row, column]
        cut = np.zeros(self.grid.shape, dtype=bool)
        cut[row, column] = (share > 0) & (share < 1)
        # A cell whose centre is on this side of a fence may stand for the ground on the other.
        stranded = stranded_centres(self.pressure.landscape.barriers, self.grid, cut)
        visible = (share > 0) & ~stranded[row, column]
        split = np.minimum(
            self.cells.east_open[row[:, ::2], column[:, ::2]].min(axis=1),
            self.cells.north_open[row[:, :2], column[:, :2]].min(axis=1),
        )
        doubtful = np.nonzero(visible & (np.minimum(share.min(axis=1), split) < 1)[:, None])
        centres = np.column_stack([self.grid.x[column[doubtful]], self.grid.y[row[doubtful]]])
        walls = self.pressure.landscape.barriers.buffer(-_SHORE, join_style="mitre")
        shapely.prepare(walls)
        sight = shapely.linestrings(np.stack([points[doubtful[0]], centres + 1e-6], axis=1))
        visible[doubtful] = ~shapely.intersects(walls, sight)
        return visible


def cells_needed(core: Area, cell_size: float, margin: float) -> float:
    west, south, east, north = core.bounds
    return (east - west + 2 * margin) * (north - south + 2 * margin) / cell_size**2


def require_room(core: Area, cell_size: float, reach: float) -> None:
    count = cells_needed(core, cell_size, reach)
    if count > MAX_BUFFER_CELLS:
        raise InputError(
            f"The grid is too large: cells of {cell_size:g} m make {count:,.0f} cells, and the "
            f"limit is {MAX_BUFFER_CELLS:,}. Use a --cell-size of at least "
            f"{cell_size * 1.05 * (count / MAX_BUFFER_CELLS) ** 0.5:.3g} m, or leave it out."
        )


def _with_true_summits(distance: Floats, core: Area, grid: Grid) -> Floats:
    """Give the cell at the heart of each hole or gap the greatest distance found near it.

    The last untreated speck of a hole seeds the core, and would else vanish between centres.
    """
    summit = (distance == ndimage.maximum_filter(distance, 3, mode="constant", cval=np.inf)) & (
        distance > grid.cell_size
    )
    if not summit.any():
        return distance
    best = np.column_stack([axis[summit] for axis in grid.centres()])
    pattern = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2), axis=-1).reshape(-1, 2)
    for scale in grid.cell_size / 3.0 ** np.arange(4):
        trials = (best[:, None] + scale * pattern).reshape(-1, 2)
        nearest = nearest_on_outline(core.geometry, trials, grid.cell_size / 2)
        found = np.hypot(*(trials - nearest).T).reshape(len(best), -1)
        best += scale * pattern[found.argmax(axis=1)]
    distance[summit] = found.max(axis=1)
    return distance


class Trials:
    """Tests widths or controls at one cell size, and keeps the last state that held."""

    def __init__(self, core: Area, pressure: Pressure, cell_size: float, reach: float) -> None:
        self.site = BufferGrid(core, pressure, cell_size, reach)
        self.held: SteadyState | None = None

    def excess(self, width: float, pressure: Pressure | None = None) -> float:
        """ln of the core's highest density over the threshold; infinite if the pest takes off."""
        site = self.site
        if width > site.reach:
            self.site = site = BufferGrid(
                site.core, site.pressure, site.grid.cell_size, 1.1 * width
            )
        return self.excess_inside(site.distance - width, pressure)

    def excess_inside(self, level: Floats, pressure: Pressure | None = None) -> float:
        pressure = pressure or self.site.pressure
        state = self.site.solve(level, pressure)
        if state is None:
            return math.inf
        if state.peak <= pressure.threshold:
            self.held = state
        return math.log(state.peak / pressure.threshold)
