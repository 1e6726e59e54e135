"""How well a plan of releases covers an area: its worst place, its map and its gaps."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_non_negative, require_positive
from .area import Area, as_area, burn, polygonal, shared_crs
from .distance import nearest_on_outline
from .grid import Floats, Grid, Raster
from .landscape import outline
from .release_lattice import ReleaseCycle
from .release_plan import Barriers, Plume, ReleasePlan, release_nodes

MAX_COVERAGE_CELLS = 4_000_000
MAX_RELEASE_PAIRS = 300_000_000
CLEARANCE = 0.5  # metres kept from a barrier, so that every place is on one side of it

_COMPASS = np.array([(math.cos(a), math.sin(a)) for a in np.arange(6) * math.pi / 3 + 0.2])


@dataclass(frozen=True, eq=False)
class Coverage:
    """A plan's density on each place's worst day, against its target (both per m²).

    `worst_place` has the least `worst_ratio` of density to target, sought between the map's
    cells too. `gaps` is the ground under its target.
    """

    density: Raster
    target: Raster
    worst_place: tuple[float, float]
    worst_density: float
    worst_ratio: float
    worst_day: float
    covered_share: float
    gaps: BaseGeometry

    @property
    def meets_target(self) -> bool:
        return self.worst_ratio >= 1


def check_coverage(
    plan: ReleasePlan,
    area: Area | BaseGeometry,
    cycle: ReleaseCycle,
    target_density: float | Raster,
    *,
    barriers: Barriers | None = None,
) -> Coverage:
    """Sum every release of a plan at every place in an area, on each day of the cycle.

    >>> plan = ReleasePlan(shapely.points([(0, 0)]), 100_000, interval=7)
    >>> strip, cycle = shapely.box(-200, -200, 900, 200), ReleaseCycle(1e4, 0.15, 7)
    >>> coverage = check_coverage(plan, strip, cycle, 0.01)
    >>> coverage.meets_target, round(coverage.worst_place[0])
    (False, 900)
    """
    area = as_area(area)
    shared_crs(plan=plan, area=area)
    if not math.isclose(plan.interval, cycle.interval):
        raise InputError(
            f"The plan's interval is {plan.interval:g}, the cycle's {cycle.interval:g}."
        )
    spacing = area.size / plan.length if plan.length else math.sqrt(area.size / len(plan))
    xy, owner, share = release_nodes(plan.geometries, min(cycle.spread, spacing))
    insects = plan.insects[owner] * share
    survey = Survey(area, cycle, target_density, spacing, barriers)
    survey.prepare(float(insects.max()), math.sqrt(area.size / len(xy)))
    survey.release(xy, insects)
    return survey.coverage()


class Survey:
    """The places at which plans for one area are checked, and the densities there."""

    plume: Plume
    nodes: KDTree
    insects: Floats

    def __init__(
        self,
        area: Area,
        cycle: ReleaseCycle,
        target: float | Raster,
        spacing: float,
        barriers: Barriers | None,
    ) -> None:
        self.cycle, self.barriers, self.wanted = cycle, barriers, target
        if barriers is not None:
            walls = barriers.geometry.buffer(CLEARANCE, join_style="mitre")
            if (left := polygonal(area.geometry - walls)).is_empty:
                raise InputError("The barriers cover the whole area.")
            area = Area(left, area.crs)
        self.area = area
        west, south, east, north = area.bounds
        # Where points stand close for the insects' range, the density is smooth between them.
        step = max(spacing / 6, min(cycle.spread, cycle.range) / 4)
        box = (east - west) * (north - south)
        step = max(min(step, math.sqrt(area.size) / 100), math.sqrt(box / MAX_COVERAGE_CELLS))
        if step > max(spacing, cycle.range) / 3:
            raise InputError(
                f"The area spans {box / 1e6:,.0f} km², too much to check at this spacing within "
                f"the limit of {MAX_COVERAGE_CELLS:,} cells. Plan it in parts."
            )
        self.grid = Grid.covering(area.bounds, step, crs=area.crs)
        self.inside = area.mask(self.grid)
        centres = np.column_stack([axis[self.inside] for axis in self.grid.centres()])
        rim = shapely.get_coordinates(shapely.segmentize(area.geometry.boundary, step / 2))
        self.places = np.vstack([centres, rim])
        self.peak = peak_target(target, area)
        self._ceiling: Raster | None = None

    def prepare(self, insects: float, spacing: float) -> None:
        """Size the plume for nodes of that many insects, that far apart."""
        targets = self.target(self.places)
        least = np.quantile(targets[targets > 0], 0.1) if targets.any() else self.peak
        self.plume = Plume(self.cycle, spacing, 3e-4 * max(least, self.peak / 100) / insects)
        in_reach = min(math.pi * self.plume.reach**2, self.area.size) / spacing**2
        if (pairs := in_reach * len(self.places)) > MAX_RELEASE_PAIRS:
            raise InputError(
                f"Checking this plan takes about {pairs:,.0f} pairs of a place and a release, and "
                f"the limit is {MAX_RELEASE_PAIRS:,}. Use a smaller area, or a wider spacing with "
                "more insects."
            )

    def with_margin_at_hot_spots(self) -> None:
        """Let each place take the highest target near it, so that no raster cell slips between."""
        if isinstance(self.wanted, Raster):
            own, grid = self.wanted.grid, self.grid
            ratio = grid.cell_size / own.cell_size
            values = np.nan_to_num(self.wanted.values) * burn(self.area.geometry, own, touched=True)
            values = ndimage.maximum_filter(
                values, 2 * math.ceil(ratio / 2) + 1 if ratio > 1 else 1
            )
            wide = Grid.covering(grid.bounds, grid.cell_size, margin=grid.cell_size)
            sampled = np.nan_to_num(Raster(own, values).on(wide))
            self._ceiling = Raster(wide, ndimage.maximum_filter(sampled, 3))

    def target(self, xy: Floats, *, exact: bool = False) -> Floats:
        if not isinstance(self.wanted, Raster):
            return np.full(len(xy), self.wanted)
        values = np.nan_to_num(self.wanted.at(xy))
        return values if exact or self._ceiling is None else np.fmax(values, self._ceiling.at(xy))

    def release(self, xy: Floats, insects: Floats) -> None:
        self.nodes, self.insects = KDTree(xy), insects
        if self.barriers is not None:
            self.barriers.solve(xy, insects)

    def density(self, xy: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """The worst-day density at each place, and its phase."""
        density, phase = self.plume.worst(xy, self.nodes, self.insects)
        return density * (1 if self.barriers is None else self.barriers.factor(xy)), phase

    def ratio(self, xy: Floats, density: Floats | None = None, *, exact: bool = False) -> Floats:
        density = self.density(xy)[0] if density is None else density
        target = self.target(xy, exact=exact)
        return np.divide(density, target, out=np.full(len(xy), np.inf), where=target > 0)

    def hollows(
        self, xy: Floats, ratio: Floats, under: float, *, exact: bool = False
    ) -> tuple[Floats, Floats]:
        """From each place lower than its neighbours, walk down to the true low point."""
        low = np.flatnonzero(ratio < under)
        if len(low):
            neighbours = KDTree(xy).query(xy[low], k=min(5, len(xy)))[1].reshape(len(low), -1)
            low = low[ratio[low] <= ratio[neighbours].min(axis=1)]
        places, least = xy[low], ratio[low]
        rows, stride = np.arange(len(low)), self.grid.cell_size / 2
        for _ in range(7 if len(low) else 0):
            tried = (places[:, None] + stride * _COMPASS).reshape(-1, 2)
            if (outside := ~self.area.contains(tried)).any():
                tried[outside] = nearest_on_outline(
                    self.area.geometry, tried[outside], self.grid.cell_size / 2
                )
            ratios = self.ratio(tried, exact=exact).reshape(len(low), -1)
            best = ratios.argmin(axis=1)
            lower = ratios[rows, best] < least
            places[lower] = tried.reshape(len(low), -1, 2)[rows, best][lower]
            least, stride = np.minimum(least, ratios[rows, best]), stride * 0.55
        return places, least

    def coverage(self) -> Coverage:
        density = self.density(self.places)[0]
        ratio = self.ratio(self.places, density, exact=True)
        hollows, depths = self.hollows(self.places, ratio, 1.5 * ratio.min(), exact=True)
        places, ratios = np.vstack([self.places, hollows]), np.append(ratio, depths)
        worst = places[[ratios.argmin()]]
        least, phase = self.density(worst)
        maps = np.full((2, *self.grid.shape), np.nan)
        cells = int(self.inside.sum())
        maps[:, self.inside] = density[:cells], self.target(self.places[:cells], exact=True)
        short = maps[0] < maps[1]
        # A gap smaller than a cell still shows, as the cell that holds it.
        rows, columns, _ = self.grid.locate(places[ratios < 1])
        marked = short.copy()
        if not short.any():
            marked[rows, columns] = True
        return Coverage(
            Raster(self.grid, maps[0]),
            Raster(self.grid, maps[1]),
            (float(worst[0, 0]), float(worst[0, 1])),
            float(least[0]),
            float(ratios.min()),
            float(self.plume.days[phase[0]]),
            1 - min(float(marked.sum()) / max(cells, 1), 1.0),
            polygonal(outline(marked, self.grid) & self.area.geometry),
        )


def peak_target(target: float | Raster, area: Area) -> float:
    """The highest target in an area. A raster must have a value in all of it."""
    if not isinstance(target, Raster):
        require_positive(target_density=target)
        return target
    shared_crs(target=target.grid, area=area)
    values = target.values[burn(area.geometry, target.grid, touched=True)]
    beyond = (area.geometry - shapely.box(*target.grid.bounds)).area
    blank = np.isnan(target.values[area.mask(target.grid)]).sum() * target.grid.cell_area
    if beyond + blank > 1e-6 * area.size or np.isnan(values).all():
        raise InputError(
            f"The wild-density raster has no value in {min((beyond + blank) / area.size, 1):.1%} "
            "of the area. Give --wild-density for that ground (0 for none)."
        )
    require_non_negative(wild_density=values[~np.isnan(values)])
    if not np.nanmax(values) > 0:
        raise InputError("The wild-density raster is 0 in all the area, so there is no target.")
    return float(np.nanmax(values))
