"""Lay release points or flight lines over a real area, and give each its insects."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, NoAnswerError
from .area import Area, as_area
from .grid import Floats, Raster
from .release_coverage import Coverage, Survey
from .release_lattice import ReleaseLattice, space_releases
from .release_plan import MAX_RELEASE_NODES, Barriers, ReleasePlan, release_nodes
from .release_sites import ReleaseSites

# The checks err by a tenth of a per cent, so a plan aims a little over its target.
_ACCEPTED, _AIM, _LATTICE_AIM = 1.002, 1.005, 1.008
# A place that the usual load at every point would bring to less than this gets a point of its own.
_STARVED = 0.6
_MOST_ROUNDS = 60
_NO_SITE = "No allowed site can serve any of the area. Allow more --sites, or raise --max-released."


def plan_releases(
    area: Area | BaseGeometry,
    lattice: ReleaseLattice,
    target_density: float | Raster,
    *,
    sites: BaseGeometry | None = None,
    barriers: Barriers | None = None,
    max_released: float | None = None,
    bearing: float | None = None,
    keep_spacing: bool = False,
    progress: Callable[[float], None] | None = None,
) -> tuple[ReleasePlan, Coverage]:
    """A lattice cut to an area, with the points and insects added that its edges and gaps need.

    `lattice` is for the highest target; where a raster asks for less, points get fewer insects.
    Releases stand in the area, or on `sites` (points, roads or polygons) if given. No point, or
    metre of line, gets over `max_released` insects: by default that binds only on `sites`. Rows
    run along `bearing` (degrees east of the grid's north). Unless `keep_spacing`, the lattice is
    drawn in a little for a margin. Ground that cannot be served is in the coverage's `gaps`.

    >>> from sitscape.spatial.release_lattice import ReleaseCycle
    >>> lattice = space_releases(ReleaseCycle(1e4, 0.15, 7), released=1e5, target_density=0.05)
    >>> plan, coverage = plan_releases(shapely.box(0, 0, 5000, 3000), lattice, 0.05)
    >>> coverage.meets_target
    True
    """
    area, usual = as_area(area), lattice.released
    if max_released is not None and not max_released >= usual:
        raise InputError("--max-released is less than the insects that each release needs.")
    spacing = lattice.spacing if keep_spacing else _with_margin(lattice)
    lines = lattice.pattern == "lines"
    step = min(lattice.cycle.spread, spacing)
    served = spacing * step / 2 if lines else lattice.area_served
    if area.size / served > MAX_RELEASE_NODES:
        raise InputError(
            f"A spacing of {spacing:,.4g} m makes about {area.size / served:,.0f} release points, "
            f"and the limit is {MAX_RELEASE_NODES:,}. Release more at each, or plan in parts."
        )
    survey = Survey(area, lattice.cycle, target_density, spacing, barriers)
    survey.with_margin_at_hot_spots()
    survey.prepare(usual * (step / 2 if lines else 1), math.sqrt(served))
    most = max_released
    if most is None:
        # Where insects range far past the spacing, a point at an edge needs many times the usual.
        alone = survey.plume.at(np.array([spacing / 2]), np.arange(len(survey.plume.days))).min()
        most = max(3 * usual, survey.peak / alone / (spacing if lines else 1))
        most *= 100 if sites is None else 1
    walls = None if barriers is None else barriers.geometry
    ground = ReleaseSites(survey.area, sites, walls, spacing, lattice.pattern, bearing)
    draft = _Draft(survey, ground, step, usual, most)
    draft.complete(progress or (lambda share: None))
    if not draft.loads.any():
        raise NoAnswerError(_NO_SITE)
    geometries, insects = ground.finished(draft.shapes, draft.loads)
    return ReleasePlan(geometries, insects, lattice.cycle.interval, area.crs), survey.coverage()


def _with_margin(lattice: ReleaseLattice) -> float:
    spacing = space_releases(
        lattice.cycle,
        released=lattice.released,
        target_density=lattice.worst_density * _LATTICE_AIM,
        pattern=lattice.pattern,
    ).spacing
    return math.floor(spacing) if spacing > 100 else spacing


class _Draft:
    """A growing plan. Loads (insects a point or a metre) only rise, so served places stay so."""

    def __init__(
        self, survey: Survey, ground: ReleaseSites, step: float, usual: float, most: float
    ) -> None:
        self.survey, self.ground, self.step, self.usual, self.most = (
            survey,
            ground,
            step,
            usual,
            most,
        )
        self.batch = self.batch_for(usual)
        self.shapes, self.loads = np.empty(0, dtype=object), np.empty(0)
        shapes = ground.lattice()
        if not len(shapes):
            shapes = ground.near(
                survey.places[:: max(1, len(survey.places) // 50)], np.empty((0, 2))
            )[:1]
        if not len(shapes):
            raise NoAnswerError(_NO_SITE)
        # Each release starts with the mean target of the ground that is nearest to it.
        xy, owner, _ = release_nodes(shapes, step)
        nearest = owner[KDTree(xy).query(survey.places)[1]]
        counts = np.bincount(nearest, minlength=len(shapes))
        wanted = np.bincount(nearest, survey.target(survey.places, exact=True), len(shapes))
        self.add(shapes, np.minimum(wanted / np.maximum(counts, 1) / survey.peak, 1))

    def add(self, shapes: NDArray[np.object_], shares: Floats) -> None:
        self.shapes = np.concatenate([self.shapes, shapes])
        loads = np.minimum(self.rounded(shares * self.usual), self.usual)
        self.loads = np.append(self.loads, loads)
        self.xy, self.owner, share = release_nodes(self.shapes, self.step)
        lengths = shapely.length(self.shapes)
        self.size = share * np.where(lengths > 0, lengths, 1)[self.owner]

    def batch_for(self, load: float) -> float:
        """What loads are rounded up to: three figures, and whole insects at a point."""
        return max(10 ** (math.floor(math.log10(load)) - 2), self.ground.pattern != "lines")

    def rounded(self, loads: Floats) -> Floats:
        return np.minimum(np.ceil(loads / self.batch - 1e-9) * self.batch, self.most)

    def complete(self, progress: Callable[[float], None]) -> None:
        survey = self.survey
        places, short = survey.places, survey.places
        for count in range(_MOST_ROUNDS):
            progress(1 - 0.8**count)
            survey.release(self.xy, self.loads[self.owner] * self.size)
            if len(short := self.mend(short)):
                continue
            # Every place checked is served, or past help: now look between them.
            ratio = survey.ratio(places)
            hollows, depths = survey.hollows(places, np.where(ratio < 0.9, np.inf, ratio), 1.5)
            low = np.vstack(
                [hollows[depths < _ACCEPTED], places[(ratio > 0.9) & (ratio < _ACCEPTED)]]
            )
            if not len(short := self.mend(low)):
                self.trim(min(ratio.min(), depths.min(initial=np.inf)))
                break
            places = np.vstack([places, hollows[depths < _ACCEPTED]])
        survey.release(self.xy, self.loads[self.owner] * self.size)

    def trim(self, least: float) -> None:
        """A plot too small for the lattice's load everywhere gets only what it needs."""
        if 1.05 < least < np.inf:
            self.batch = self.batch_for(self.loads.max() / least)
            self.loads = self.rounded(self.loads * _LATTICE_AIM / least)

    def mend(self, places: Floats) -> Floats:
        """Add releases or insects for the places under target; give back those to check again."""
        survey = self.survey
        density, phase = survey.density(places)
        short = survey.ratio(places, density) < _ACCEPTED
        places, density, phase = places[short], density[short], phase[short]
        if not len(places):
            return places
        target, effect = survey.target(places), self.effect(places, phase)
        usual = (density + effect @ np.maximum(self.usual - self.loads, 0)) / target
        utmost = (density + effect @ (self.most - self.loads)) / target
        # A pilot can turn up the rate more easily than fly a stub of line.
        lines, spacing = self.ground.pattern == "lines", self.ground.spacing
        remote = (
            self.ground.nearest_in_sight(survey.nodes, places) > (0.7 if lines else 0.3) * spacing
        )
        starved = (remote & (usual < _STARVED / (2 if lines else 1))) | (utmost < _AIM)
        if starved.any():
            middles, worst = _middles(places[starved], usual[starved], spacing)
            near = partial(
                self.ground.near, taken=self.xy, otherwise=worst, reach=survey.plume.reach / 2
            )
            first = worst if self.ground.restricted else middles
            if len(shapes := near(first)) or len(shapes := near(worst)):
                middles = shapely.get_coordinates(shapely.centroid(shapes))
                self.add(shapes, 0.3 * survey.target(middles) / survey.peak)
                return places
        helped = utmost >= _AIM
        self.top_up(effect[helped], (_AIM * target - density)[helped])
        return places[helped]

    def effect(self, places: Floats, phase: NDArray[np.intp]) -> sparse.csr_array:
        """What one more insect at each release adds at each place, for its main releases."""
        plume, barriers, blocks = self.survey.plume, self.survey.barriers, []
        for batch in plume.batches(places, self.survey.nodes):
            own = places[batch]
            place, node, distance = plume.pairs(own, self.survey.nodes)
            value = plume.at(distance, phase[batch][place])
            strongest = np.zeros(len(own))
            np.maximum.at(strongest, place, value)
            kept = np.flatnonzero(value > 0.01 * strongest[place])
            if barriers is not None:
                kept = kept[self.ground.in_sight(own[place[kept]], self.xy[node[kept]])]
                value *= np.clip(barriers.factor(own), 1, 4)[place]
            entries = (value * self.size[node])[kept], (place[kept], self.owner[node[kept]])
            blocks.append(sparse.csr_array(entries, shape=(len(own), len(self.loads))))
        return sparse.vstack(blocks, format="csr")

    def top_up(self, effect: sparse.csr_array, deficit: Floats) -> None:
        """Share each deficit among the releases that do most there; each meets its largest call."""
        loads = self.loads.copy()
        for count in range(40):
            if not (unmet := deficit > 0).any():
                break
            effect, deficit = effect[unmet], deficit[unmet]
            row = np.repeat(np.arange(len(deficit)), np.diff(effect.indptr))
            value = effect.data * (loads < self.most)[effect.indices]
            strongest, calls = np.zeros(len(deficit)), np.zeros(len(loads))
            np.maximum.at(strongest, row, value)
            value *= value > 0.4 * strongest[row]
            share = deficit / np.maximum(np.bincount(row, value**2, len(deficit)), 1e-300)
            np.maximum.at(calls, effect.indices, share[row] * value)
            # Short steps first, since a neighbour's rise often meets the same deficit.
            rise = np.minimum(calls * min(0.2 + 0.03 * count, 1), self.most - loads)
            loads, deficit = loads + rise, deficit - effect @ rise
        self.loads = np.where(loads > self.loads, self.rounded(loads + 1e-6 * self.batch), loads)


def _middles(places: Floats, ratio: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Clusters of starved places, the worst first: each one's middle, and its worst place."""
    tree, free = KDTree(places), np.ones(len(places), dtype=bool)
    middles, worst = [], []
    for index in np.argsort(ratio, kind="stable"):
        if free[index]:
            middle = places[tree.query_ball_point(places[index], spacing / 2)].mean(axis=0)
            free[tree.query_ball_point(middle, 0.8 * spacing)] = False
            middles.append(middle)
            worst.append(places[index])
    return np.array(middles), np.array(worst)
