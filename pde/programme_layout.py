"""A programme's zones, releases and traps, laid on the cells of a grid."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from ..population.errors import InputError, note
from ..spatial.area import burn, shared_crs
from ..spatial.grid import Floats, Grid
from .programme import Programme, ReleaseSites, Zone
from .transient_kernels import Integers
from .transport import Transport
from .trap_sinks import trap_sinks

MAX_RELEASE_DAYS = 10_000

_SUBCELLS = 4
_FARTHEST_SHORE = 2.0  # cells: insects released deeper in a barrier than this are lost
_MOST_SAMPLES = 20_000_000


@dataclass(frozen=True, eq=False)
class ZoneCells:
    """Flat indices of the `cells` that a zone meets, its `share` of each, and those `judged`."""

    cells: Integers
    share: Floats
    judged: Integers


@dataclass(frozen=True, eq=False)
class Source:
    """Sterile insects released together: `density` is added to `cells` on each of `days`."""

    zone: int
    interval: float
    days: frozenset[float]
    insects: float
    cells: Integers
    density: Floats


def on_calendar(day: float) -> float:
    """Round a day, so that events which differ by a rounding error fall together."""
    return round(float(day), 7)


def zone_cells(zone: Zone, wild: Transport) -> ZoneCells:
    """A zone on the grid. It is judged at the centres of the active cells inside it."""
    grid, geometry = wild.grid, zone.area.geometry
    shared_crs(grid=grid, **{f"zone {zone.name}": zone.area})
    (low, high), (left, right), _ = grid.locate(geometry.bounds)
    size, rows, columns = grid.cell_size, int(high - low + 1), int(right - left + 1)
    corner = grid.west + left * size, grid.south + low * size
    window, part = Grid(*corner, size, rows, columns), np.s_[low : high + 1, left : right + 1]
    split = _SUBCELLS if window.size < 1_500_000 else 2 if window.size < 6_000_000 else 1
    fine = burn(geometry, Grid(*corner, size / split, rows * split, columns * split))
    share = fine.reshape(rows, split, columns, split).mean(axis=(1, 3))
    touched = burn(shapely.buffer(geometry, -1e-6 * size), window, touched=True)
    # Where a coast or a fixed edge cuts a cell, the rest of the cell is no untreated ground.
    share[touched & ((wild.open_fraction[part] < 1) | (wild.to_edge[part] > 0))] = 1.0
    share[wild.open_fraction[part] == 0] = 0.0
    judged = burn(geometry, window) & wild.active[part]
    if not judged.any():
        raise InputError(
            f"Zone {zone.name} holds no open cell: it lies in a barrier or off the grid, or is "
            f"smaller than a cell of {size:g} m. Check where it lies, or use a smaller --cell-size."
        )
    index = np.arange(low, high + 1)[:, None] * grid.columns + np.arange(left, right + 1)
    return ZoneCells(index[share > 0], share[share > 0], index[judged])


def owners(xy: Floats, programme: Programme) -> NDArray[np.intp]:
    """For each point, the index of the zone whose dates it keeps."""
    treated = [(i, zone) for i, zone in enumerate(programme.zones) if zone.treated]
    if len(treated) == 1:
        return np.full(len(xy), treated[0][0])
    owner = np.full(len(xy), -1)
    for index, zone in reversed(treated):
        owner[zone.area.contains(xy)] = index
    if (outside := owner < 0).any():
        tree = shapely.STRtree([zone.area.geometry for _, zone in treated])
        nearest = tree.nearest(shapely.points(xy[outside]))
        owner[outside] = np.array([index for index, _ in treated])[nearest]
    return owner


def release_sources(
    programme: Programme, zones: list[ZoneCells], sterile: Transport, days: float
) -> list[Source]:
    """Every set of releases that shares a zone and an interval."""
    volume = (sterile.open_fraction * sterile.active).ravel() * sterile.grid.cell_area
    found: list[tuple[int, float, float, Integers, Floats]] = []
    for index, (zone, on) in enumerate(zip(programme.zones, zones, strict=True)):
        if zone.release_density:
            density = zone.release_density * on.share * (volume[on.cells] > 0)
            used = min(float(density @ volume[on.cells]), zone.release_density * zone.area.size)
            found.append((index, zone.interval, used, on.cells, density))
    if programme.releases is not None:
        xy, insects, interval = _samples(programme.releases, sterile.grid.cell_size / 3)
        spread = _spread(xy, sterile)
        lost = insects[spread.sum(axis=1) == 0].sum()
        if lost > 0:
            note(
                f"{100 * lost / insects.sum():.3g}% of the sterile insects are released in a "
                "barrier or off the simulated ground. They count as used, and do nothing."
            )
        owner = owners(xy, programme)
        for index, every in np.unique(np.column_stack([owner, interval]), axis=0):
            chosen = insects * ((owner == index) & (interval == every))
            landed = chosen @ spread
            cells = np.flatnonzero(landed)
            found.append(
                (int(index), float(every), chosen.sum(), cells, landed[cells] / volume[cells])
            )
    return [
        Source(index, every, _days(programme.zones[index], every, days), total, cells, density)
        for index, every, total, cells, density in found
        if total > 0
    ]


def _days(zone: Zone, interval: float, days: float) -> frozenset[float]:
    count = math.ceil((min(zone.stop, days) - zone.start) / interval - 1e-9)
    if count > MAX_RELEASE_DAYS:
        raise InputError(
            f"An interval of {interval:g} days makes {count:,} releases, and the limit is "
            f"{MAX_RELEASE_DAYS:,}. Release less often or simulate fewer days."
        )
    return frozenset(on_calendar(zone.start + turn * interval) for turn in range(count))


def _samples(releases: ReleaseSites, step: float) -> tuple[Floats, Floats, Floats]:
    """Points as they are and lines as points `step` apart: positions, insects and intervals."""
    if shapely.length(releases.sites).sum() / step > _MOST_SAMPLES:
        raise InputError("The release lines are too long for this grid. Use a larger --cell-size.")
    parts, site = shapely.get_parts(releases.sites, return_index=True)
    xy, part = shapely.get_coordinates(shapely.segmentize(parts, step), return_index=True)
    length = np.hypot(*np.diff(xy, axis=0).T) * (part[1:] == part[:-1])
    weight = np.append(length, 0.0) + np.append(0.0, length)
    site = site[part]
    weight[np.bincount(site, weight)[site] == 0] = 1.0
    weight /= np.bincount(site, weight)[site]
    return xy, weight * releases.insects[site], releases.interval[site]


def _spread(xy: Floats, sterile: Transport) -> sparse.csr_array:
    """Each point's shares of the cells: bilinear on open ground, one cell beside a barrier."""
    grid = sterile.grid
    own_row, own_column, on_grid = grid.locate(xy)
    place = (xy - (grid.west, grid.south)) / grid.cell_size - 0.5
    place = place.clip(0, (grid.columns - 1, grid.rows - 1))
    low = place.astype(np.intp)
    high = np.minimum(low + 1, (grid.columns - 1, grid.rows - 1))
    (east, north), whole = (place - low).T, sterile.active & (sterile.open_fraction > 1 - 1e-9)
    cells = np.array([up[:, 1] * grid.columns + x[:, 0] for up in (low, high) for x in (low, high)])
    shares = np.array([a * b for a in (1 - north, north) for b in (1 - east, east)])
    cramped = ~whole.ravel()[cells].all(axis=0)
    cells[:, cramped] = (own_row * grid.columns + own_column)[cramped]
    stranded = np.flatnonzero(~sterile.active[own_row, own_column] & on_grid)
    if len(stranded):
        inner = np.pad(sterile.active, 1, constant_values=True)
        inland = inner[:-2, 1:-1] & inner[2:, 1:-1] & inner[1:-1, :-2] & inner[1:-1, 2:]
        shore = np.argwhere(sterile.active & ~inland)
        distance, nearest = KDTree(shore[:, ::-1]).query(place[stranded])
        cells[:, stranded] = shore[nearest] @ (grid.columns, 1)
        on_grid[stranded[distance > _FARTHEST_SHORE]] = False
    points = np.broadcast_to(np.arange(len(xy)), cells.shape)
    entries = (shares * on_grid).ravel(), (points.ravel(), cells.ravel())
    return sparse.csr_array(entries, shape=(len(xy), grid.size))


class TrapCells:
    """The traps' sinks for one field, switched on and off with their zones."""

    def __init__(self, programme: Programme, transport: Transport) -> None:
        traps, grid = programme.traps, transport.grid
        self._zones, self._shape = programme.zones, grid.shape
        self._owner = owners(np.empty((0, 2)) if traps is None else traps.xy, programme)
        empty = sparse.csr_array((0, grid.size))
        self._sinks = empty if traps is None else trap_sinks(traps, transport)
        self._volume = (transport.open_fraction * transport.active).ravel() * grid.cell_area

    def on(self, day: float) -> NDArray[np.bool_]:
        return np.array([zone.is_active(day) for zone in self._zones])[self._owner]

    def mortality(self, on: NDArray[np.bool_]) -> Floats:
        return (on.astype(float) @ self._sinks).reshape(self._shape)

    def catching(self, on: NDArray[np.bool_]) -> sparse.csr_array:
        """The matrix from a flattened density to each trap's catch a day."""
        weighted = self._sinks.copy()
        weighted.data *= np.repeat(on, np.diff(weighted.indptr)) * self._volume[weighted.indices]
        return weighted
