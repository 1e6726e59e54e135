"""What a trap layout detects, from every origin at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, note, require_finite
from .area import Area, as_area, burn, polygonal, shared_crs
from .capture_field import CaptureField, Lures
from .detection_tiles import Tile, Tiling, TooLargeError, cell_size
from .grid import Floats, Grid, Raster
from .landscape import outline
from .origins import require_risk, require_weight, sample_area, total_weight
from .survey import Survey, capture_by_day
from .trap_worth import trap_losses, worth_windows
from .traps import TrapNetwork

if TYPE_CHECKING:
    import pandas

MAX_ORIGIN_DAYS = 30_000_000
MAX_MAP_CELLS = 4_000_000

_LEAST_ORIGINS = 15_000  # a small area is sampled between the solver's centres to get about these
_MOST_WORTH_WORK = 1.2e10  # cell-days
_MOST_WORTH_MEMORY = 1.5e9  # bytes


@dataclass(frozen=True, eq=False)
class Detection:
    """Probabilities by the end of day 1, 2, ...; means are over origins, weighted by risk.

    `escape` is the mean chance that a given insect has not been caught, `probability` the mean
    chance that at least one has, and `least_probability` the same from the worst origin, which on
    the last day is `weakest`. For an area, `origin_escape` (last day) and `origin_days` (first
    day at `confidence`, NaN if none) are rasters. For points they are arrays, and `origin_escape`
    has a row a day. `trap_worth` is the fall in the last `probability` without each trap alone.
    """

    survey: Survey
    confidence: float
    escape: Floats
    probability: Floats
    least_probability: Floats
    weakest: tuple[float, float]
    origin_escape: Any
    origin_days: Any
    trap_worth: Floats | None

    @property
    def days_to_confidence(self) -> int | None:
        """The first day on which `probability` reaches `confidence`, if it does."""
        reached = np.flatnonzero(self.probability >= self.confidence)
        return int(reached[0]) + 1 if len(reached) else None

    def probability_map(self) -> Raster:
        """The chance of at least one catch by the last day, from each origin in the area."""
        if not isinstance(self.origin_escape, Raster):
            raise InputError("There is no map: the origins were points, not an area.")
        return Raster(self.origin_escape.grid, self.survey.detection(1 - self.origin_escape.values))

    def blind_spots(self, below: float) -> BaseGeometry:
        """The map's cells from which detection by the last day is less likely than `below`."""
        chance = self.probability_map()
        return outline(chance.values < below, chance.grid)

    def to_dataframe(self) -> "pandas.DataFrame":
        import pandas

        columns = {"escape": self.escape, "detection": self.probability}
        days = np.arange(1, len(self.escape) + 1)
        return pandas.DataFrame({"day": days, **columns, "worst_detection": self.least_probability})


def detect(
    traps: TrapNetwork,
    origins: Area | BaseGeometry | ArrayLike,
    survey: Survey,
    *,
    risk: Raster | None = None,
    confidence: float = 0.95,
    trap_worth: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Detection:
    """The chance, day by day, that traps catch insects that start in an area or at given points.

    Insects are free to leave the area. The result is deterministic, and one insect's escape from
    any origin is within 0.001 of the model's exact value (0.01 on uneven terrain).

    >>> from sitscape.spatial import lattice_layout
    >>> traps = TrapNetwork(lattice_layout(shapely.box(0, 0, 2000, 2000), 400), attraction_range=20)
    >>> round(float(detect(traps, [(800, 800)], Survey(diffusion=500, days=30)).escape[-1]), 3)
    0.776
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence:g}.")
    if trap_worth and survey.growth_rate:
        raise InputError("A trap's worth is not computed for a growing population.")
    shared_crs(traps=traps, origins=origins, risk=risk and risk.grid)
    require_risk(risk)
    tally = _Tally(Lures.of(traps), survey, confidence, trap_worth, progress)
    if isinstance(origins, Area | BaseGeometry):
        return _over_area(tally, as_area(origins), risk, traps.crs)
    return _over_points(tally, np.array(origins, dtype=float, ndmin=2), risk)


def detect_until(
    traps: TrapNetwork,
    origins: Area | BaseGeometry | ArrayLike,
    survey: Survey,
    confidence: float,
    *,
    most_days: int,
    worst: bool = False,
    risk: Raster | None = None,
    most_work: float = math.inf,
) -> Detection | None:
    """Double the survey's days until it reaches the confidence, `most_days` or a size limit."""
    found, lures = None, Lures.of(traps)
    while True:
        tally = _Tally(lures, survey, confidence, False, None, most_work)
        try:
            if isinstance(origins, Area | BaseGeometry):
                found = _over_area(tally, as_area(origins), risk, traps.crs)
            else:
                found = _over_points(tally, np.array(origins, dtype=float, ndmin=2), risk)
        except TooLargeError:
            if found is None and most_work == math.inf:
                raise
            return found
        curve = found.least_probability if worst else found.probability
        if curve[-1] >= confidence or survey.days >= most_days:
            return found
        survey = replace(survey, days=min(2 * survey.days, most_days))


def habitable(area: Area, survey: Survey) -> BaseGeometry:
    """An area without the barriers in it."""
    if survey.terrain is None:
        return area.geometry
    ground = polygonal(area.geometry - survey.terrain.barriers)
    if ground.is_empty:
        raise InputError("The area is empty: all of it lies in a barrier.")
    return ground


class _Tally:
    """Solves one tile after another, and sums what their origins give."""

    def __init__(
        self,
        lures: Lures,
        survey: Survey,
        confidence: float,
        worth: bool,
        progress: Callable[[float], None] | None,
        most_work: float = math.inf,
    ) -> None:
        self.lures, self.survey, self.confidence = lures, survey, confidence
        self.size = cell_size(lures, survey)
        self.capture, self.detection = np.zeros((2, survey.days))
        self.least = np.ones(survey.days)
        self.least[: survey.maturation_days] = 0
        self.weakest = math.inf, (math.nan, math.nan)
        self.worth = np.zeros(len(lures.xy)) if worth else None
        self.weight = 0.0
        self._progress, self._most_work = progress or (lambda share: None), most_work
        self._done, self._share = 0.0, 0.0

    def plan(self, tiling: Tiling, tiles: list[Tile]) -> None:
        work = tiling.work(tiles)
        if sum(work) > self._most_work:
            raise TooLargeError("The job is larger than its caller allows.")
        self._share = 1 / max(len(tiles), 1)
        if self.worth is None or not tiles:
            return
        survey, sides = self.survey, worth_windows(self.lures, self.survey, self.size)[1]
        extents = [tile.window[2:] - tile.window[:2] for tile in tiles]
        cells = sum(
            np.minimum(sides[tile.traps], extent).prod(axis=1, dtype=float).sum()
            for tile, extent in zip(tiles, extents, strict=True)
        )
        cost = replace(survey, maturation_days=0)._cost(self.size)
        memory = 4.0 * survey.days * max(extent.prod() for extent in extents)
        if cells * survey.days * cost > _MOST_WORTH_WORK or memory > _MOST_WORTH_MEMORY:
            self.worth = None
            note("The traps' worth is left out: it is too large a job. Give fewer days or traps.")

    def add(
        self, tiling: Tiling, tile: Tile, xy: Floats, weights: Floats, daily: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Capture by the last day, and days to the confidence, for a tile's origins."""
        survey, lures = self.survey, self.lures.take(tile.traps)
        step, stencil = survey._on(tiling.grid(tile.window))
        field = CaptureField(lures, stencil, tiling.tolerance, singly=self.worth is not None)
        reader, at_risk = stencil.matrix(xy), weights > 0
        enough = -math.expm1(math.log1p(-self.confidence) / survey.insects)
        days_short = np.full(len(xy), survey.maturation_days, dtype=np.int32)
        states: list[Any] = []
        days = enumerate(capture_by_day(survey, step, field.escape), survey.maturation_days)
        for day, (state, whole) in days:
            capture = np.clip(reader @ whole.ravel(), 0, 1)
            self.capture[day] += np.einsum("i,i", weights, capture)
            self.detection[day] += np.einsum("i,i", weights, survey.detection(capture))
            self.least[day] = capture.min(where=at_risk, initial=self.least[day])
            days_short += capture < enough
            if daily is not None:
                daily[day, tile.points] = capture
            if self.worth is not None:
                states.append(state.astype(np.float32))
            self._progress(self._done + self._share * day / survey.days)
        self._done += self._share
        self.weight += weights.sum()
        if at_risk.any():
            worst = np.where(at_risk, capture, np.inf).argmin()
            self.weakest = min(self.weakest, (capture[worst], (xy[worst, 0], xy[worst, 1])))
        if self.worth is not None:
            centres, sides = worth_windows(lures, survey, self.size)
            spread = (reader.T @ weights).reshape(whole.shape)
            self.worth[tile.traps] += trap_losses(
                survey, step, field, states, whole, spread, stencil.in_cells(centres), sides
            )
        return capture, np.where(days_short < survey.days, days_short + 1.0, np.nan)

    def add_unreached(self, xy: Floats, weight: float) -> None:
        """Origins that no trap reaches; the weakest is the one farthest from a trap."""
        from scipy.spatial import KDTree

        if weight > 0:
            self.weight += weight
            self.least[:] = 0
            farthest = KDTree(self.lures.xy).query(xy)[0].argmax()
            self.weakest = -1.0, (xy[farthest, 0], xy[farthest, 1])

    def result(self, escape: Any, days: Any) -> Detection:
        require_weight(self.weight)
        x, y = self.weakest[1]
        return Detection(
            self.survey,
            self.confidence,
            np.clip(1 - self.capture / self.weight, 0, 1),
            np.clip(self.detection / self.weight, 0, 1),
            self.survey.detection(self.least),
            (float(x), float(y)),
            escape,
            days,
            None if self.worth is None else np.maximum(self.worth / self.weight, 0),
        )


def _over_points(tally: _Tally, xy: Floats, risk: Raster | None) -> Detection:
    survey = tally.survey
    if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy):
        raise InputError("The origins must be an area, or one or more (x, y) rows.")
    require_finite(origins=xy)
    if len(xy) * survey.days > MAX_ORIGIN_DAYS:
        raise TooLargeError(
            f"{len(xy):,} origins over {survey.days} days is past the limit of "
            f"{MAX_ORIGIN_DAYS:,} origin-days. Give an area instead, which maps every origin."
        )
    if survey.terrain and (lost := shapely.contains_xy(survey.terrain.barriers, *xy.T)).any():
        raise InputError(
            f"{lost.sum()} of the origins lie in a barrier (the first is number "
            f"{lost.argmax() + 1}), where no insect can be. Move them, or check the barriers."
        )
    weights = np.ones(len(xy)) if risk is None else np.nan_to_num(risk.at(xy))
    require_weight(weights.sum())
    tiling = Tiling(tally.lures, survey, xy.min(axis=0), tally.size)
    tiles = tiling.over_points(xy)
    tally.plan(tiling, tiles)
    capture, days = np.zeros((survey.days, len(xy))), np.full(len(xy), np.nan)
    unreached = weights > 0
    for tile in tiles:
        points = tile.points
        days[points] = tally.add(tiling, tile, xy[points], weights[points], capture)[1]
        unreached[points] = False
    tally.add_unreached(xy[unreached], weights[unreached].sum())
    return tally.result(1 - capture, days)


def _over_area(tally: _Tally, area: Area, risk: Raster | None, crs: Any) -> Detection:
    ground, size = habitable(area, tally.survey), tally.size
    corner, far = np.reshape(ground.bounds, (2, 2))
    tiling = Tiling(tally.lures, tally.survey, corner, size)
    extent = np.maximum(np.ceil((far - corner) / size - 1e-9), 1).astype(np.intp)
    tiles = tiling.over_box(np.concatenate([[0, 0], extent]))
    boxes = np.array([shapely.box(*tiling.grid(tile.origins).bounds) for tile in tiles], object)
    shapely.prepare(ground)
    tiles = [tile for tile, box in zip(tiles, boxes, strict=True) if ground.intersects(box)]
    tally.plan(tiling, tiles)

    cells = float(extent.astype(float).prod())
    split = max(
        1, min(round(size * math.sqrt(_LEAST_ORIGINS / ground.area)), int((2e6 / cells) ** 0.5))
    )
    # Past the limit the map shows every few origins; an odd stride keeps them at its centres.
    stride = math.ceil(math.sqrt(cells / MAX_MAP_CELLS)) | 1
    shown = size / split * stride
    columns, rows = np.maximum(np.ceil((far - corner) / shown - 1e-9), 1).astype(int).tolist()
    grid = Grid(*corner.tolist(), shown, rows, columns, area.crs or crs)
    inside = burn(ground, grid)
    if not inside.any():
        inside = burn(ground, grid, touched=True)
    escape, days = np.where(inside, 1.0, np.nan), np.full(grid.shape, np.nan)

    for tile in tiles:
        sample = sample_area(ground, tiling.grid(tile.origins, split), risk)
        capture, needed = tally.add(tiling, tile, sample.xy, sample.weights)
        row, up = np.divmod(sample.rows + tile.origins[1] * split, stride)
        column, across = np.divmod(sample.columns + tile.origins[0] * split, stride)
        on = (up == stride // 2) & (across == stride // 2) & (row < rows) & (column < columns)
        on[on] = inside[row[on], column[on]]
        escape[row[on], column[on]], days[row[on], column[on]] = 1 - capture[on], needed[on]
    rest = polygonal(ground - shapely.union_all(shapely.buffer(boxes, 1e-6 * size, quad_segs=1)))
    if not rest.is_empty:
        coarse = Grid.covering(rest.bounds, math.dist(rest.bounds[:2], rest.bounds[2:]) / 100)
        sample = sample_area(rest, coarse, risk)
        xy = sample.xy[sample.weights > 0]
        xy = xy if len(xy) else shapely.get_coordinates(rest.point_on_surface())
        tally.add_unreached(xy, total_weight(rest, risk))
    return tally.result(Raster(grid, escape), Raster(grid, days))
