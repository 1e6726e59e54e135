"""A plan of repeated releases, and the density that it keeps up at any place."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_non_negative, require_positive
from .area import require_metric
from .grid import Floats
from .release_lattice import ReleaseCycle

if TYPE_CHECKING:
    import geopandas

MAX_RELEASE_NODES = 300_000


_PHASES = np.linspace(0, 1, 40, endpoint=False) ** 2
_RINGS = 3000
_PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False, init=False)
class ReleasePlan:
    """Points or lines, in metres, with the `insects` let go at each every `interval` days.

    A line's insects are spread evenly along it.

    >>> ReleasePlan(shapely.points([(0, 0), (900, 0)]), 50_000, 7).total
    100000.0
    """

    geometries: NDArray[np.object_]
    insects: Floats
    interval: float
    crs: Any

    def __init__(
        self, geometries: Any, insects: ArrayLike, interval: float, crs: Any = None
    ) -> None:
        shapes = np.array(geometries, dtype=object, ndmin=1)
        if not len(shapes) or not shapely.is_geometry(shapes).all():
            raise InputError("A plan needs shapely points or lines; shapely.points(xy) makes them.")
        if (shapely.get_dimensions(shapes) > 1).any() or shapely.is_empty(shapes).any():
            raise InputError("A plan holds points or lines, not polygons or empty shapes.")
        if np.shape(insects) not in ((), shapes.shape):
            raise InputError(f"insects has {np.size(insects)} values for {len(shapes)} releases.")
        require_non_negative(insects=insects)
        require_positive(interval=interval, insects=np.sum(insects))
        require_metric(crs)
        loads = np.broadcast_to(insects, shapes.shape).astype(float)
        for name, value in zip(self.__annotations__, (shapes, loads, interval, crs), strict=True):
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.geometries)

    @property
    def total(self) -> float:
        """Insects in one round of releases."""
        return float(self.insects.sum())

    @property
    def length(self) -> float:
        """Metres of line."""
        return float(shapely.length(self.geometries).sum())

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        import geopandas

        columns = {
            "id": [f"R{number:0{len(str(len(self)))}d}" for number in range(1, len(self) + 1)],
            "insects": np.ceil(self.insects).astype(np.int64),
            "interval_days": self.interval,
        }
        return geopandas.GeoDataFrame(columns, geometry=list(self.geometries), crs=self.crs)


def release_nodes(geometries: Any, step: float) -> tuple[Floats, NDArray[np.intp], Floats]:
    """Points that stand for the releases: position, owner, and share of the owner's insects.

    A line gets two Gauss nodes for each `step` of its length.
    """
    parts, owner = shapely.get_parts(geometries, return_index=True)
    lengths = shapely.length(parts)
    counts = np.maximum(2 * np.ceil(lengths / step), 1)
    if counts.sum() > MAX_RELEASE_NODES:
        raise InputError(
            f"The releases come to {counts.sum():,.0f} points, and the limit is "
            f"{MAX_RELEASE_NODES:,}. Use a smaller area, or a wider spacing with more insects."
        )
    part = np.repeat(np.arange(len(parts)), counts.astype(int))
    nodes, on_line = parts[part], lengths[part] > 0
    rank = np.arange(len(part)) - (counts.cumsum() - counts)[part]
    along = (2 * (rank // 2) + 1 + (2 * (rank % 2) - 1) / math.sqrt(3)) / counts[part]
    nodes[on_line] = shapely.line_interpolate_point(nodes[on_line], along[on_line], normalized=True)
    nodes[~on_line] = shapely.centroid(nodes[~on_line])
    weights = np.where(on_line, lengths[part] / counts[part], 1e-9)
    shares = weights / np.bincount(owner[part], weights)[owner[part]]
    return shapely.get_coordinates(nodes), owner[part], shares


class Barriers(Protocol):
    """What a plan needs to know of barriers; `pde.ReleaseBarriers` provides it."""

    @property
    def geometry(self) -> BaseGeometry: ...

    def solve(self, xy: Floats, insects: Floats) -> None:
        """Take up the releases that `factor` is to describe."""

    def factor(self, xy: Floats) -> Floats:
        """The worst-day density at each place, over what it would be on open ground."""


class Plume:
    """One point's density by distance and day of the cycle, as a table that sums quickly.

    It is cut off where points `spacing` apart beyond would add under `negligible` insects per m²
    for each insect released, so a sum errs only on the low side.
    """

    def __init__(self, cycle: ReleaseCycle, spacing: float, negligible: float) -> None:
        self.days = cycle.interval * _PHASES
        ages = cycle.ages(self.days)
        widths, alive = 4 * cycle.diffusion * ages, np.exp(-cycle.death * ages)
        self.reach = cycle.range
        while self.reach < 40 * cycle.range:
            beyond = alive * np.exp(-(self.reach**2) / widths)
            if (beyond * (1 / spacing**2 + 1 / (np.pi * widths))).sum(axis=1).max() < negligible:
                break
            self.reach *= 1.05
        self.reach = max(self.reach, spacing)
        squares = np.linspace(0, self.reach, _RINGS + 1) ** 2
        # The newest cohort is not yet out at phase 0, which stands for the end of the cycle.
        alive[0, 0] = 0
        kept = np.flatnonzero(alive[-1] > 1e-9 * alive[-1, 0] * math.exp(-self.reach / cycle.range))
        self.table = np.zeros((_RINGS + 2, len(self.days)))
        for phase, (width, share) in enumerate(zip(widths, alive, strict=True)):
            cohorts = slice(kept[-1] + 2)
            rates = (share / (np.pi * width))[cohorts]
            self.table[:-1, phase] = np.exp(-squares[:, None] / width[cohorts]) @ rates

    def worst(self, xy: Floats, nodes: KDTree, insects: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """Each place's least density in the cycle, and the phase at which it falls."""
        density, phase = np.zeros(len(xy)), np.zeros(len(xy), dtype=np.intp)
        for batch in self.batches(xy, nodes):
            place, node, distance = self.pairs(xy[batch], nodes)
            part, ring = np.modf(distance * (_RINGS / self.reach))
            index, load = ring.astype(np.intp), insects[node]
            shape = len(xy[batch]), len(self.table)
            series = sparse.coo_array((load * (1 - part), (place, index)), shape) @ self.table
            series += sparse.coo_array((load * part, (place, index + 1)), shape) @ self.table
            density[batch], phase[batch] = _least(series.reshape(shape[0], -1))
        return density, phase

    def at(self, distance: Floats, phase: NDArray[np.intp]) -> Floats:
        return self.table[np.rint(distance * (_RINGS / self.reach)).astype(np.intp), phase]

    def pairs(self, xy: Floats, nodes: KDTree) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
        """Every place and node within reach of each other, and their distance."""
        found = KDTree(xy).sparse_distance_matrix(nodes, self.reach, output_type="ndarray")
        return found["i"], found["j"], found["v"]

    def batches(self, xy: Floats, nodes: KDTree) -> list[slice]:
        """Runs of places small enough to hold their pairs in memory."""
        if not len(xy):
            return []
        sample = xy[:: max(1, len(xy) // 200)]
        each = nodes.query_ball_point(sample, self.reach, return_length=True)
        size = int(min(_PAIRS_AT_ONCE / (each.max() + 1) + 1, 50_000))
        return [slice(start, start + size) for start in range(0, len(xy), size)]


def _least(series: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """The least of each row, lowered by a parabola for what falls between two phases."""
    phase, rows = series.argmin(axis=1), np.arange(len(series))
    least = series[rows, phase]
    before, after = (
        np.log((series[rows, (phase + side) % series.shape[1]] + 1e-300) / (least + 1e-300))
        for side in (-1, 1)
    )
    dip = np.minimum((before - after) ** 2 / (8 * (before + after) + 1e-300), before)
    return least * np.exp(-np.where(phase > 0, dip, 0)), phase
