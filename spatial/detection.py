"""What a trap layout detects, from every origin at once."""

import contextlib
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
from .capture_field import Lures
from .detection_tally import Tally
from .detection_tiles import Tile, Tiling, TooLargeError, cell_size
from .grid import Floats, Grid, Raster
from .landscape import outline
from .origins import (
    Origins,
    outline_points,
    require_risk,
    require_weight,
    sample_area,
    total_weight,
)
from .survey import Survey
from .traps import TrapNetwork

if TYPE_CHECKING:
    import pandas

MAX_ORIGIN_DAYS = 30_000_000
MAX_MAP_CELLS = 4_000_000

_LEAST_ORIGINS = 15_000  # a small area is sampled between the solver's centres to get about these
_QUICK_WORTH_WORK, _MOST_WORTH_WORK = 5e7, 1.2e10  # cell-days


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
    area: BaseGeometry | None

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
        """The parts of the area from which detection by the last day is under `below`."""
        chance = self.probability_map()
        return polygonal(outline(chance.values < below, chance.grid) & self.area)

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
    any origin is within 0.001 of the model's exact value (more near a barrier).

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
    lures = Lures.of(traps)
    size = cell_size(lures, survey)
    # Worth needs less precision than detection, so a large job gives it a pass on wider cells.
    can_widen = survey.terrain is None and size <= survey.step_length / 2
    allowed = _QUICK_WORTH_WORK if can_widen else _MOST_WORTH_WORK
    tally = Tally(lures, survey, confidence, size, allowed * trap_worth, progress=progress)
    found = _solve(tally, origins, risk, traps.crs)
    if trap_worth and found.trap_worth is None and can_widen:
        tally = Tally(lures, survey, confidence, 1.95 * size, _MOST_WORTH_WORK, progress=progress)
        tally.worth_only = True
        with contextlib.suppress(TooLargeError):
            found = replace(found, trap_worth=_solve(tally, origins, risk, traps.crs).trap_worth)
    if trap_worth and found.trap_worth is None:
        note("The traps' worth is left out: it is too large a job. Give fewer days or traps.")
    return found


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
        tally = Tally(lures, survey, confidence, cell_size(lures, survey), most_work=most_work)
        try:
            found = _solve(tally, origins, risk, traps.crs)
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


def _solve(
    tally: Tally, origins: Area | BaseGeometry | ArrayLike, risk: Raster | None, crs: Any
) -> Detection:
    area = None
    if isinstance(origins, Area | BaseGeometry):
        origins = as_area(origins)
        area = habitable(origins, tally.survey)
        by_origin: Any = _over_area(tally, area, risk, origins.crs or crs)
    else:
        by_origin = _over_points(tally, np.array(origins, dtype=float, ndmin=2), risk)
    require_weight(tally.weight)
    x, y = tally.weakest[1]
    return Detection(
        tally.survey,
        tally.confidence,
        np.clip(1 - tally.capture / tally.weight, 0, 1),
        np.clip(tally.detection / tally.weight, 0, 1),
        tally.survey.detection(tally.least),
        (float(x), float(y)),
        by_origin[0],
        by_origin[1],
        None if tally.worth is None else np.maximum(tally.worth / tally.weight, 0),
        area,
    )


def _over_points(tally: Tally, xy: Floats, risk: Raster | None) -> tuple[Floats, Floats]:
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
    jobs = ((tile, Origins(xy[tile.points], weights[tile.points])) for tile in tiles)
    for tile, _, _, needed in tally.add(tiling, jobs, capture):
        days[tile.points], unreached[tile.points] = needed, False
    tally.add_unreached(xy[unreached], weights[unreached].sum())
    return 1 - capture, days


def _over_area(
    tally: Tally, ground: BaseGeometry, risk: Raster | None, crs: Any
) -> tuple[Raster, Raster]:
    size = tally.size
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
    grid = Grid(float(corner[0]), float(corner[1]), shown, rows, columns, crs)
    escape, days = np.full((2, *grid.shape), np.nan)
    escape[burn(ground, grid)] = 1.0

    rim = outline_points(ground, size / split, risk)

    def job(tile: Tile) -> tuple[Tile, Origins]:
        own = tiling.grid(tile.origins, split)
        return tile, sample_area(ground, own, risk).plus(rim[own.locate(rim)[2]])

    for tile, sample, capture, needed in tally.add(tiling, map(job, tiles)):
        row, up = np.divmod(sample.rows + tile.origins[1] * split, stride)
        column, across = np.divmod(sample.columns + tile.origins[0] * split, stride)
        middle = (up == stride // 2) & (across == stride // 2)
        on = np.flatnonzero(middle & (row < rows) & (column < columns))
        escape[row[on], column[on]], days[row[on], column[on]] = 1 - capture[on], needed[on]
    rest = polygonal(ground - shapely.union_all(shapely.buffer(boxes, 1e-6 * size, quad_segs=1)))
    if not rest.is_empty:
        escape[np.isnan(escape) & burn(rest, grid, touched=True)] = 1.0
        coarse = Grid.covering(rest.bounds, math.dist(rest.bounds[:2], rest.bounds[2:]) / 100)
        sample = sample_area(rest, coarse, risk)
        xy = sample.xy[sample.weights > 0]
        xy = xy if len(xy) else shapely.get_coordinates(rest.point_on_surface())
        tally.add_unreached(xy, total_weight(rest, risk))
    return Raster(grid, escape), Raster(grid, days)
