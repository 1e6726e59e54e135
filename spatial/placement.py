"""Where traps should go."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry
from threadpoolctl import threadpool_limits

from ..population.errors import InputError, NoAnswerError, require_non_negative
from .area import Area, as_area, shared_crs
from .capture_field import Lures
from .detection import detect, habitable
from .detection_objective import DetectionObjective, swept_area
from .detection_tiles import cell_size
from .grid import Raster
from .layout_search import NO_TRAPS, Layout, Objective, Search
from .origins import require_risk, require_weight
from .site_network import SiteNetwork, SiteObjective
from .survey import Survey
from .trap_ground import Ground
from .trap_plan import MAX_TRAPS, TrapPlan
from .traps import TrapNetwork

if TYPE_CHECKING:
    import geopandas

Progress = Callable[[float], None]

# Nominal seconds of work in a search, at an effort of 1.
_AREA_SECONDS, _SITE_SECONDS = 3.0, 1.8


@dataclass(frozen=True, eq=False)
class Placement:
    """`new` traps, the most useful first, and what they achieve with the `existing` ones.

    `value` is the plan's objective from the full model: the chance of detection, or on sites the
    days to capture. `regular_value` is that of the best `regular` grid found for the same count
    or cost, if one keeps the rules. `curve` maps a count to the value of the first that many
    traps; past the layout's own count, more are added one by one.
    """

    new: TrapNetwork
    existing: TrapNetwork
    value: float
    cost: float
    regular: TrapNetwork | None
    regular_value: float | None
    curve: dict[int, float]

    @property
    def traps(self) -> TrapNetwork:
        return TrapNetwork.combine([self.new, self.existing])

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """Every trap, with its `status` (new or existing) and a new one's `priority`."""
        layer = self.traps.to_geodataframe()
        layer.insert(1, "status", ["new"] * len(self.new) + ["existing"] * len(self.existing))
        layer.insert(2, "priority", [*range(1, len(self.new) + 1), *[0] * len(self.existing)])
        return layer


def place_traps(
    plan: TrapPlan,
    origins: Area | BaseGeometry | ArrayLike,
    survey: Survey,
    *,
    risk: Raster | None = None,
    progress: Progress | None = None,
) -> Placement:
    """Place traps to detect insects that start in an area or at points; a target is a probability.

    Unless the plan says `within`, traps go in the origins' area, or anywhere near their points.

    >>> from sitscape.spatial import CaptureKernel
    >>> plan = TrapPlan(CaptureKernel(30.0), count=1, effort=0.1)
    >>> place_traps(plan, shapely.box(0, 0, 600, 400), Survey(2000, 7)).new.xy.round(-1).tolist()
    [[300.0, 200.0]]
    """
    if survey.method != "tracked" or survey.growth_rate:
        raise InputError("Traps are placed by the tracked method, with no growth.")
    crs = shared_crs(
        origins=origins, existing=plan.existing, within=plan.within, exclude=plan.exclude
    )
    require_risk(risk)
    start: Any
    if isinstance(origins, Area | BaseGeometry):
        origins = as_area(origins)
        start = default = habitable(origins, survey)
    else:
        origins = start = np.array(origins, dtype=float, ndmin=2)
        ends = np.concatenate([start, start + np.array(survey.wind) * survey.days])
        default = shapely.multipoints(ends).convex_hull.buffer(survey._spread(2))

    def measure(traps: TrapNetwork) -> float:
        if not len(traps):
            return 0.0
        found = detect(traps, origins, survey, risk=risk)
        return float(
            (found.probability if plan.objective == "mean" else found.least_probability)[-1]
        )

    # Fail now, not after the search, if the full model cannot judge this site.
    probe = _network(
        plan, NO_TRAPS.plus(shapely.get_coordinates(default.point_on_surface()), 0), crs
    )
    measure(probe)
    expected = plan.count or int((plan.budget or 0) / plan.prices.min())
    if plan.target is not None:
        _require_reachable(plan.target, survey)
        sweeps = max(swept_area(kernel, survey) for kernel in plan.types.values())
        ground_area = start.area if isinstance(start, BaseGeometry) else sweeps
        expected = math.ceil(
            min(_hazard(plan.target) * ground_area / sweeps / survey.insects, MAX_TRAPS)
        )
    with threadpool_limits(1):
        objective = DetectionObjective(plan, start, survey, risk, expected)
        barriers = survey.terrain.barriers if survey.terrain else None
        ground = Ground(plan, default, objective.resolution, expected, barriers=barriers)
        size = cell_size(Lures.of(probe), survey)
        work = default.area / size**2 * survey.days * survey._cost(size)
        points = int(np.clip(4e8 / work, 4, 13))  # each is a run of the full model
        judge = _Judge(plan, crs, measure, _hazard, _chance_words, points)
        return _place(plan, objective, ground, judge, expected, progress or _quiet)


def place_traps_at_sites(
    plan: TrapPlan,
    sites: SiteNetwork,
    *,
    weights: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Placement:
    """Place traps among discrete sites, for the fewest days to capture; a target is in days.

    `weights` are the sites' risks. Traps may stand between sites unless the plan has candidates.

    >>> from sitscape.spatial import CaptureKernel
    >>> street = SiteNetwork([(0, 0), (50, 0), (100, 0)], stay=0.5, move_range=50)
    >>> plan = TrapPlan(CaptureKernel(10.0), count=1, candidates=street.xy)
    >>> place_traps_at_sites(plan, street).new.xy.tolist()
    [[50.0, 0.0]]
    """
    crs = shared_crs(sites=sites, existing=plan.existing, within=plan.within, exclude=plan.exclude)
    risk = np.ones(len(sites.xy)) if weights is None else np.asarray(weights, dtype=float)
    if risk.shape != (len(sites.xy),):
        raise InputError(f"There are {risk.size} weights for {len(sites.xy)} sites.")
    require_non_negative(weights=risk)
    require_weight(risk.sum())
    if plan.count and plan.count > len(sites.xy) and plan.candidates is None:
        raise InputError(_too_many(plan.count, len(sites.xy), "sites"))
    if plan.target is not None and plan.target <= 1:
        raise NoAnswerError("No layout catches an insect in a day or less. Raise the target.")

    def measure(traps: TrapNetwork) -> float:
        days = sites.days_to_capture(traps)[risk > 0]
        return float(
            np.average(days, weights=risk[risk > 0]) if plan.objective == "mean" else days.max()
        )

    expected = plan.count or int((plan.budget or 0) / plan.prices.min()) or 1
    with threadpool_limits(1):
        objective = SiteObjective(plan, sites, risk)
        hull = shapely.multipoints(sites.xy).convex_hull.buffer(objective.footprint / 4)
        ground = Ground(plan, hull, objective.footprint / 4, expected, sites=sites.xy)
        judge = _Judge(
            plan,
            crs,
            measure,
            lambda days: 1 / days,
            lambda days: f"{days:,.4g} days" if days < math.inf else "no capture at some sites",
        )
        return _place(plan, objective, ground, judge, expected, progress or _quiet)


@dataclass(frozen=True)
class _Judge:
    """The full model. `level` turns its value into one that rises about as the count does."""

    plan: TrapPlan
    crs: Any
    measure: Callable[[TrapNetwork], float]
    level: Callable[[float], float]
    words: Callable[[float], str]
    curve_points: int = 13

    def __call__(self, layout: Layout) -> float:
        return self.measure(
            TrapNetwork.combine([_network(self.plan, layout, self.crs), self.plan.kept])
        )


def _place(
    plan: TrapPlan,
    objective: Objective,
    ground: Ground,
    judge: _Judge,
    expected: int,
    progress: Progress,
) -> Placement:
    prices = np.ones(len(plan.types)) if plan.count else plan.prices
    search = Search(objective, ground, prices, np.random.default_rng(plan.seed))
    seconds = plan.effort * (
        _SITE_SECONDS if isinstance(objective, SiteObjective) else _AREA_SECONDS
    )
    if plan.target is not None:
        layout, value = _least_for_target(search, judge, plan.target, expected, seconds, progress)
        allowance = search.cost(layout)
        regular = search.regular(allowance, seconds / 8)
    else:
        allowance = plan.count or plan.budget or 0
        if plan.count and ground.discrete and plan.count > len(ground.spots):
            raise InputError(_too_many(plan.count, len(ground.spots), "usable candidate points"))
        regular = search.regular(allowance, seconds / 8)
        layout = search.best(allowance, seconds, [regular] if regular else [], progress)
        if plan.count and len(layout.xy) < plan.count:
            raise NoAnswerError(
                f"Room was found for only {len(layout.xy):,} of the {plan.count:,} traps at "
                f"{plan.min_spacing:g} m apart. Lower the count or --min-spacing."
            )
        value = judge(layout)
    regular_value = None if regular is None else judge(regular)
    if regular and regular_value is not None and judge.level(regular_value) > judge.level(value):
        layout, value = regular, regular_value
    count, curve = len(layout.xy), {len(layout.xy): value}
    if count:
        layout = search.by_priority(layout)
        more = search.fill(layout, allowance * (1.5 if count <= 1000 else 1))
        points = min(judge.curve_points, 3 + 4000 // count, 3 + int(20 * plan.effort))
        counts = set(np.linspace(0, len(more.xy), points).round().astype(int).tolist()) - {count}
        curve |= {number: judge(more.take(slice(number))) for number in counts}
    return Placement(
        _network(plan, layout, judge.crs),
        plan.kept,
        value,
        float(plan.prices[layout.kind].sum()),
        None if regular is None else _network(plan, regular, judge.crs),
        regular_value,
        dict(sorted(curve.items())),
    )


def _least_for_target(
    search: Search, judge: _Judge, target: float, guess: int, seconds: float, progress: Progress
) -> tuple[Layout, float]:
    """Add traps greedily until the target is met, then close in on the least that can meet it."""
    goal, unit = judge.level(target), float(search.prices.min())
    layout, value = NO_TRAPS, judge(NO_TRAPS)
    floor = judge.level(value)
    if floor >= goal:
        return layout, value
    remedy = "Ease the target, or allow stronger lures, more places or a closer spacing."
    impossible = f"The target of {judge.words(target)} cannot be reached"
    kernels = judge.plan.types.values()
    # At this spacing a lure's neighbours leave it nothing to catch.
    packed = search.ground.packed(min(k.attraction_range * k.peak_capture / 2 for k in kernels))
    if len(packed) <= MAX_TRAPS:
        everywhere = NO_TRAPS
        for kind in range(len(kernels)):
            everywhere = everywhere.plus(packed, kind)
        if judge.level(most := judge(everywhere)) < goal:
            raise NoAnswerError(
                f"{impossible}: traps at all {len(packed):,} of the places allowed give only "
                f"{judge.words(most)}. {remedy}"
            )
    size = max(1, min(guess, len(packed)) // 2)
    while True:
        layout = search.fill(layout, size * unit)
        level = judge.level(value := judge(layout))
        full = size >= MAX_TRAPS or not search.ground.free(layout.xy).any()
        if level < goal and full and size <= 1000:
            regular = search.regular(search.cost(layout), seconds / 8)
            layout = search.best(size * unit, seconds, [regular] if regular else [], progress)
            level = judge.level(value := judge(layout))
        if level >= goal:
            break
        if full:
            why = "that is the limit" if size >= MAX_TRAPS else "no room was found for more"
            raise NoAnswerError(
                f"{impossible}: {len(layout.xy):,} traps give {judge.words(value)}, "
                f"and {why}. {remedy}"
            )
        growth = np.clip(1.1 * (goal - floor) / max(level - floor, 1e-12), 1.2, 3)
        size = min(math.ceil(size * growth), MAX_TRAPS)

    def attempt(allowance: float, seconds: float) -> tuple[Layout, float]:
        ranked = search.by_priority(layout)
        kept = ranked.take(np.flatnonzero(np.cumsum(search.prices[ranked.kind]) <= allowance))
        regular = search.regular(allowance, seconds / 8)
        trial = search.best(allowance, seconds, [kept, *([regular] if regular else [])], _quiet)
        return trial, judge(trial)

    low, low_level, is_sure = 0, floor, False
    for tried in itertools.count():
        high = math.ceil(search.cost(layout) / unit - 1e-9)
        last_step = high - low <= max(1, high // 200)
        if last_step and (is_sure or not 1 < high <= 200):
            break
        share = (goal - low_level) / (judge.level(value) - low_level) if tried % 4 < 3 else 0.5
        size = min(max(round(low + share * (high - low)), low + 1), high - 1)
        # The last word goes to a full search for anything cheaper, by however little.
        if thorough := size == high - 1:
            trial, reached = attempt(search.cost(layout) - 1e-6 * unit, seconds)
        else:
            trial, reached = attempt(size * unit, seconds / 3)
        if judge.level(reached) >= goal:
            layout, value = trial, reached
            if search.cost(trial) <= low * unit:
                low, low_level, is_sure = 0, floor, False
        else:
            low, low_level, is_sure = size, judge.level(reached), thorough
        progress(1 - 0.7 ** (tried + 1))
    polished = search.best(search.cost(layout), seconds / 3, [layout], _quiet)
    better = judge(polished)
    return (polished, better) if judge.level(better) > judge.level(value) else (layout, value)


def _require_reachable(target: float, survey: Survey) -> None:
    if target >= 1:
        raise NoAnswerError("No layout makes detection certain. Give a target below 100%.")
    if survey.terrain is None or survey.daily_survival == 1:
        alive = survey.daily_survival ** (survey.maturation_days + 1)
        if (most := float(survey.detection(np.array(alive)))) <= target:
            raise NoAnswerError(
                f"The target of {100 * target:.4g}% cannot be reached: {100 * (1 - alive):.3g}% of "
                f"insects die before a trap can take them, so no layout passes {100 * most:.4g}%. "
                "Lower the target, or ask about more insects (--insects)."
            )


def _network(plan: TrapPlan, layout: Layout, crs: Any) -> TrapNetwork:
    taken = set(plan.kept.ids)
    names = (f"N{number}" for number in itertools.count(1) if f"N{number}" not in taken)
    kernels = [list(plan.types.values())[kind] for kind in layout.kind]
    return TrapNetwork(
        layout.xy,
        ids=list(itertools.islice(names, len(kernels))),
        types=np.array(list(plan.types), dtype=object)[layout.kind],
        attraction_range=[kernel.attraction_range for kernel in kernels],
        peak_capture=[kernel.peak_capture for kernel in kernels],
        kernel=[kernel.shape for kernel in kernels],
        crs=crs,
    )


def _too_many(count: int, places: int, noun: str) -> str:
    return (
        f"There are more traps ({count:,}) than {noun} ({places:,}). "
        "Lower the count (--count), or give more candidates."
    )


def _chance_words(chance: float) -> str:
    return f"{100 * chance:.4g}% detection"


def _hazard(probability: float) -> float:
    return -math.log(max(1 - probability, 1e-12))


def _quiet(share: float) -> None:
    pass
