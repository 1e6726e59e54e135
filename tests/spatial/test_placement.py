"""Placement against brute force, regular grids and its own rules."""

import itertools

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist, pdist

from sitscape.pde.uneven_terrain import UnevenTerrain
from sitscape.population import InputError, NoAnswerError
from sitscape.spatial import CaptureKernel, Grid, Landscape, Raster, TrapNetwork, lattice_layout
from sitscape.spatial.detection import detect
from sitscape.spatial.detection_objective import DetectionObjective
from sitscape.spatial.layout_search import NO_TRAPS
from sitscape.spatial.placement import place_traps
from sitscape.spatial.survey import Survey
from sitscape.spatial.trap_plan import TrapPlan

AREA = shapely.Polygon([(0, 0), (1600, 0), (1700, 500), (700, 600), (600, 1400), (0, 1200)])
LURE = CaptureKernel(25.0)
SURVEY = Survey(4000, 6)
QUICK = {"effort": 0.05}


def hot_spots():
    grid = Grid(0, 0, 50, 28, 34)
    x, y = grid.centres()
    return Raster(grid, 0.1 + np.exp(-((x - 300) ** 2 + (y - 950) ** 2) / 6e4) + (x > 1400))


def chance(xy, origins=AREA, survey=SURVEY, **options):
    return detect(TrapNetwork(xy, attraction_range=25), origins, survey, **options)


@pytest.mark.parametrize(("seed", "objective"), [(0, "mean"), (1, "mean"), (2, "worst")])
@pytest.mark.parametrize("effort", [0.03, 1], ids=["searched", "enumerated"])
def test_within_one_per_cent_of_brute_force(seed, objective, effort):
    rng = np.random.default_rng(seed)
    candidates, origins = rng.uniform(0, 600, (8, 2)), rng.uniform(0, 600, (12, 2))
    found = [chance(list(xy), origins) for xy in itertools.combinations(candidates, 3)]
    best = max((d.probability if objective == "mean" else d.least_probability)[-1] for d in found)
    plan = TrapPlan(LURE, count=3, candidates=candidates, objective=objective, effort=effort)
    assert 0.99 * best <= place_traps(plan, origins, SURVEY).value <= best + 1e-6


def test_beats_every_regular_grid_under_uneven_risk():
    risk = hot_spots()
    placed = place_traps(TrapPlan(LURE, count=9, **QUICK), AREA, SURVEY, risk=risk)
    assert placed.value == pytest.approx(chance(placed.new.xy, risk=risk).probability[-1])
    rng = np.random.default_rng(0)
    grids = (
        lattice_layout(AREA, rng.uniform(330, 430), lattice=lattice, offset=rng.uniform(0, 400, 2))
        for lattice in ("square", "hexagonal") * 30
    )
    best = max(chance(xy, risk=risk).probability[-1] for xy in grids if len(xy) == 9)
    assert placed.value > 1.2 * max(best, placed.regular_value)
    assert len(placed.regular) == 9
    assert np.diff(list(placed.curve.values())).min() > 0


def test_worst_case_and_mean_each_win_on_their_own_measure():
    layouts = [
        place_traps(TrapPlan(LURE, count=8, objective=goal, **QUICK), AREA, SURVEY).new.xy
        for goal in ("mean", "worst")
    ]
    for_mean, for_worst = map(chance, layouts)
    assert for_mean.probability[-1] > for_worst.probability[-1]
    assert for_worst.least_probability[-1] > 1.5 * for_mean.least_probability[-1]


@pytest.mark.parametrize("shape", ["sech", "disc"])
def test_adjoint_gradient_points_uphill(shape):
    survey = Survey(4000, 6, insects=4, daily_survival=0.9, maturation_days=1, wind=(30, 0))
    plan = TrapPlan(CaptureKernel(60.0, 0.8, shape), count=3)
    objective = DetectionObjective(plan, AREA, survey, hot_spots(), 3)
    xy = np.array([(400.0, 800), (470, 850), (1400, 100)])
    slope = objective.slope(NO_TRAPS.plus(xy, 0), 0)[1]

    def value(moved):
        traps = TrapNetwork(moved, attraction_range=60, peak_capture=0.8, kernel=shape)
        return detect(traps, AREA, survey, risk=hot_spots()).probability[-1]

    steps = 4 * np.eye(6).reshape(6, 3, 2)
    exact = np.array([value(xy + step) - value(xy - step) for step in steps]).reshape(3, 2)
    cosines = (slope * exact).sum(axis=1) / np.hypot(*slope.T) / np.hypot(*exact.T)
    assert cosines.min() > 0.98


def test_rules_are_kept():
    existing = TrapNetwork([(300, 950), (1500, 250)], ids=["N1", "old"], attraction_range=40)
    town, lake = shapely.box(100, 700, 500, 900), shapely.Point(1000, 300).buffer(200)
    survey = Survey(4000, 6, terrain=UnevenTerrain(Landscape(barriers=lake)))
    plan = TrapPlan(LURE, count=7, existing=existing, exclude=town, min_spacing=260, **QUICK)
    placed = place_traps(plan, AREA, survey, risk=hot_spots())
    assert len(placed.new) == 7
    assert shapely.contains_xy(AREA - town - lake, *placed.new.xy.T).all()
    assert pdist(placed.traps.xy).min() >= 260
    assert len(set(placed.traps.ids)) == 9
    assert placed.to_geodataframe().status.tolist() == ["new"] * 7 + ["existing"] * 2


@pytest.mark.parametrize("ground", ["area", "candidates", "road"])
def test_a_tight_spacing_is_met_where_it_can_be(ground):
    square = shapely.box(0, 0, 600, 600)
    options = {
        "area": {"count": 16, "min_spacing": 199},
        "candidates": {"count": 9, "min_spacing": 200, "candidates": lattice_layout(square, 200)},
        "road": {"count": 7, "min_spacing": 97, "roads": shapely.LineString([(0, 9), (600, 9)])},
    }[ground]
    xy = place_traps(TrapPlan(LURE, **options, **QUICK), square, SURVEY).new.xy
    assert len(xy) == options["count"]
    assert pdist(xy).min() >= options["min_spacing"]


def test_the_worst_origin_may_be_on_the_outline():
    xy = lattice_layout(square := shapely.box(0, 0, 8000, 8000), 400)
    exact = chance(xy, [(8000, 8000)]).probability[-1]
    assert chance(xy, square).least_probability[-1] == pytest.approx(exact, rel=2e-3)


def test_traps_stay_on_roads_and_a_seed_repeats():
    roads = shapely.MultiLineString([[(-500, 200), (2500, 400)], [(300, 0), (350, 1300)]])
    plan = TrapPlan(LURE, count=5, roads=roads, within=AREA, **QUICK)
    first, second = (place_traps(plan, AREA, SURVEY).new.xy for _ in range(2))
    assert shapely.distance(roads & AREA, shapely.points(first)).max() < 1e-6
    assert np.array_equal(first, second)


def test_fewest_for_a_target():
    placed = place_traps(TrapPlan(LURE, target=0.08, **QUICK), AREA, SURVEY)
    fewer = place_traps(TrapPlan(LURE, count=len(placed.new) - 1, **QUICK), AREA, SURVEY)
    assert fewer.value < 0.08 <= chance(placed.new.xy).probability[-1]
    enough = place_traps(TrapPlan(LURE, target=0.05, existing=placed.new), AREA, SURVEY)
    assert len(enough.new) == 0


def test_budget_matches_brute_force_over_types():
    rng = np.random.default_rng(3)
    spots, origins = rng.uniform(0, 700, (5, 2)), rng.uniform(0, 700, (10, 2))
    ranges, costs = {"small": 15.0, "large": 45.0}, {"small": 2, "large": 5}
    best = 0
    for choice in itertools.product([None, *ranges], repeat=5):
        if 7 < sum(costs.get(name, 0) for name in choice) <= 9:
            used = [i for i, name in enumerate(choice) if name]
            traps = TrapNetwork(spots[used], attraction_range=[ranges[choice[i]] for i in used])
            best = max(best, detect(traps, origins, SURVEY).probability[-1])
    kernels = {name: CaptureKernel(reach) for name, reach in ranges.items()}
    plan = TrapPlan(kernels, budget=9, costs=costs, candidates=spots, effort=0.1)
    placed = place_traps(plan, origins, SURVEY)
    assert placed.cost <= 9
    assert placed.value >= 0.99 * best


def test_a_target_is_met_at_the_least_cost_of_any_mix():
    spots = np.array([(0.0, 0), (3000, 0), (6000, 0)])
    kernels, costs = {"small": LURE, "large": CaptureKernel(32.0)}, {"small": 100, "large": 150}
    mix = TrapNetwork(spots[:2], attraction_range=[25, 32])
    target = 0.995 * detect(mix, spots, SURVEY).probability[-1]
    plan = TrapPlan(kernels, target=target, costs=costs, candidates=spots, **QUICK)
    assert place_traps(plan, spots, SURVEY).cost == 250


def test_slow_insects_on_a_large_site_find_the_hot_spots():
    """The search runs on a coarse clock here."""
    centres = np.array([(1250.0, 7250), (6250, 2750), (8750, 8750)])
    grid = Grid(0, 0, 100, 100, 100)
    near = cdist(np.column_stack([axis.ravel() for axis in grid.centres()]), centres).min(axis=1)
    risk = Raster(grid, 0.01 + np.exp(-((near / 200) ** 2)).reshape(grid.shape))
    plan = TrapPlan(LURE, count=3, **QUICK)
    placed = place_traps(plan, shapely.box(*grid.bounds), Survey(900, 12), risk=risk)
    assert cdist(centres, placed.new.xy).min(axis=1).max() < 15


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"count": 3, "candidates": [(9, 9), (99, 99)]}, InputError, "more traps"),
        ({"count": 3, "exclude": AREA.buffer(5)}, InputError, "empty"),
        (
            {"count": 3, "roads": shapely.LineString([(0, -9), (9, -9)]), "within": AREA},
            InputError,
            "No road",
        ),
        ({"count": 30, "min_spacing": 600}, NoAnswerError, "Room was found"),
        ({"count": 20_000}, InputError, "limit"),
        ({"target": 1}, NoAnswerError, "certain"),
        ({"target": 0.9, "candidates": [(9, 9), (99, 99)]}, NoAnswerError, "all 2 of the places"),
        ({"target": 0.9, "within": shapely.box(0, 0, 60, 60)}, NoAnswerError, "give only"),
        ({"target": 0.5, "min_spacing": 700}, NoAnswerError, "no room"),
        ({"budget": 5}, InputError, "no cost"),
    ],
)
def test_impossible_requests_say_why(options, error, words):
    with pytest.raises(error, match=words):
        place_traps(TrapPlan(LURE, **options, **QUICK), AREA, SURVEY)


def test_a_target_past_survival_is_refused_at_once():
    with pytest.raises(NoAnswerError, match=r"no layout passes 72\.9%"):
        survey = Survey(4000, 6, daily_survival=0.9, maturation_days=2)
        place_traps(TrapPlan(LURE, target=0.8), AREA, survey)
