"""Detection against reference values, exact solutions and an independent random walk."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy import stats
from threadpoolctl import threadpool_limits

from sitscape.population import InputError
from sitscape.spatial import Grid, Raster, TrapNetwork, lattice_layout
from sitscape.spatial.detection import detect
from sitscape.spatial.survey import Survey

SHAPES = {
    "sech": lambda z: 1 / np.cosh(np.minimum(z, 700)),
    "exponential": lambda z: np.exp(-z),
    "half-normal": lambda z: np.exp(-z * z / 2),
    "disc": lambda z: z <= 1,
}
EXAMPLES = Path(__file__).parents[2] / "examples" / "data" / "traps"
SQUARE = shapely.box(0, 0, 2000, 2000)
FIVE_BY_FIVE = TrapNetwork(lattice_layout(SQUARE, 400), attraction_range=20)


def day_escape(traps, x, y):
    escape = np.ones(len(x))
    for (east, north), reach, peak, shape in zip(
        traps.xy, traps.attraction_range, traps.peak_capture, traps.kernel, strict=True
    ):
        escape *= 1 - peak * SHAPES[shape](np.sqrt((x - east) ** 2 + (y - north) ** 2) / reach)
    return escape


def walk(traps, origin, survey, walkers, rng):
    """Each day's escape and its standard error, from the chance of capture along random paths."""
    x, y = np.full(walkers, origin[0]), np.full(walkers, origin[1])
    free, caught, means, errors = np.ones(walkers), np.zeros(walkers), [], []
    for day in range(1, survey.days + 1):
        x += survey.wind[0] + rng.normal(0, np.sqrt(2 * survey.diffusion), walkers)
        y += survey.wind[1] + rng.normal(0, np.sqrt(2 * survey.diffusion), walkers)
        if day > survey.maturation_days:
            escape = day_escape(traps, x, y)
            caught += survey.daily_survival**day * free * (1 - escape)
            free *= escape
        means.append(1 - caught.mean())
        errors.append(caught.std() / np.sqrt(walkers))
    return np.array(means), np.array(errors)


def random_case(seed):
    """Mixed, overlapping traps whose range is from 1/30 to 30 times the daily step."""
    rng = np.random.default_rng(seed)
    step, count = 10 ** rng.uniform(0.5, 2.7), rng.integers(1, 6)
    ranges = step * 10 ** rng.uniform(-1.3, 1.3) * 10 ** rng.uniform(-0.2, 0.2, count)
    scale = step + ranges.mean()
    shapes = rng.choice(list(SHAPES), count if seed % 2 else None)
    far = rng.uniform(-1e6, 1e6, 2)
    traps = TrapNetwork(
        far + rng.normal(0, scale, (count, 2)) * rng.choice([0.05, 1]),
        attraction_range=ranges,
        peak_capture=rng.choice([1, 1, 0.6, 0.1], count),
        kernel=shapes,
    )
    survey = Survey(
        step**2 / 2,
        rng.integers(3, 12),
        daily_survival=rng.choice([1, 0.85]),
        maturation_days=rng.choice([0, 0, 2]),
        wind=tuple(rng.normal(0, step, 2) * rng.choice([0, 0.7])),
    )
    return traps, traps.xy[0] + rng.normal(0, 0.8 * scale, 2), survey


@pytest.mark.parametrize(
    ("method", "irregular", "regular"),
    [
        ("trapgrid", [0.69636, 0.41740, 0.86295], [0.08623, 0.65061]),
        ("tracked", [0.72827, 0.47548, 0.88607], [0.20615, 0.77595]),
    ],
)
def test_reference_escapes(method, irregular, regular):
    found = detect(FIVE_BY_FIVE, [(1000, 1000), (800, 800)], Survey(500, 30, method=method))
    assert found.origin_escape[-1] == pytest.approx(regular, abs=5e-5)
    rows = np.loadtxt(EXAMPLES / "irregular-grid.tsv", skiprows=1)
    traps = TrapNetwork(rows[:, :2], attraction_range=1 / rows[:, 2])
    origins = [(1500, 1000), (300, 1700), (2600, 400)]
    found = detect(traps, origins, Survey(5000, 10, method=method))
    assert found.origin_escape[-1] == pytest.approx(irregular, abs=5e-5)


@pytest.mark.parametrize("seed", range(24))
def test_agrees_with_a_random_walk(seed):
    traps, origin, survey = random_case(seed)
    expected, error = walk(traps, origin, survey, 60_000, np.random.default_rng(seed))
    assert (np.abs(detect(traps, [origin], survey).escape - expected) < 2e-4 + 4 * error).all()


@pytest.mark.parametrize("radius", [0.5, 7, 60, 100, 450, 3000])
def test_first_day_at_a_disc_is_a_noncentral_chi_square(radius):
    """The insect moves first and is then caught, however small or wide the lure."""
    distances = np.array([0, 33, radius, radius + 150])
    trap = TrapNetwork([(17, -5)], attraction_range=radius, kernel="disc")
    origins = np.outer(distances, (0.6, 0.8)) + trap.xy
    exact = stats.ncx2.cdf((radius / 100) ** 2, 2, (distances / 100) ** 2)
    capture = 1 - detect(trap, origins, Survey(5000, 1)).origin_escape[0]
    assert capture == pytest.approx(exact, rel=3e-3)
    assert capture == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("shape", ["sech", "half-normal", "exponential"])
def test_an_insect_that_hardly_moves_faces_the_same_risk_daily(shape):
    trap = TrapNetwork([(0, 0)], attraction_range=300, peak_capture=0.4, kernel=shape)
    x = np.array([41.0, 333, 700, 1234])
    found = detect(trap, np.c_[x, 0 * x], Survey(0.5, 10))
    assert found.origin_escape[-1] == pytest.approx(day_escape(trap, x, 0 * x) ** 10, abs=1e-4)


def test_two_traps_at_one_place_act_as_one_stronger():
    pair = TrapNetwork([(5, 5), (5, 5)], attraction_range=30, peak_capture=0.5, kernel="disc")
    single = TrapNetwork([(5, 5)], attraction_range=30, peak_capture=0.75, kernel="disc")
    both, one = (detect(t, [(60, 0)], Survey(2000, 9)).escape for t in (pair, single))
    assert both == pytest.approx(one, abs=1e-7)


def test_small_chances_hold_for_many_insects():
    trap = TrapNetwork([(0, 0)], attraction_range=40, kernel="half-normal")
    survey = Survey(5000, 10, insects=5000, method="trapgrid")
    variance = 40**2 + 1e4 * np.arange(1, 11)
    daily = 40**2 / variance * np.exp(-(1000**2) / (2 * variance))
    exact = 1 - np.prod(1 - daily) ** 5000
    assert detect(trap, [(600, 800)], survey).probability[-1] == pytest.approx(exact, abs=1e-3)


def test_growth_agrees_with_a_branching_walk():
    rng, runs = np.random.default_rng(1), 40_000
    traps = TrapNetwork([(150, 0), (-100, 220)], attraction_range=25, peak_capture=1, kernel="sech")
    family, xy, found = np.arange(runs), np.zeros((runs, 2)), np.zeros(runs, dtype=bool)
    for _ in range(12):
        xy = xy + rng.normal(0, 100, xy.shape)
        found[family[rng.random(len(xy)) > day_escape(traps, *xy.T)]] = True
        brood = rng.geometric(np.exp(-0.2), len(xy)) * ~found[family]
        family, xy = np.repeat(family, brood), np.repeat(xy, brood, axis=0)
    computed = detect(traps, [(0, 0)], Survey(5000, 12, growth_rate=0.2)).probability[-1]
    assert computed == pytest.approx(found.mean(), abs=0.008)


@pytest.mark.parametrize("size", [0.02, 1])
def test_area_mean_is_the_risk_weighted_mean_over_points(size):
    outline = size * np.array([(0, 0), (1900, 130), (1300, 900), (1500, 1800), (200, 1400)])
    area = shapely.Polygon(outline + 150)
    risk = Raster(Grid(150, 150, 500 * size, 4, 4), np.random.default_rng(0).random((4, 4)) ** 3)
    survey = Survey(3000, 6, insects=3)
    points = 150 + 2000 * size * stats.qmc.Sobol(2, scramble=False).random(2**15)
    points = points[shapely.contains_xy(area, *points.T)]
    over_area, over_points = (detect(FIVE_BY_FIVE, o, survey, risk=risk) for o in (area, points))
    assert over_area.probability == pytest.approx(over_points.probability, abs=1e-3)
    assert over_area.escape == pytest.approx(over_points.escape, abs=1e-3)


def test_map_holds_each_origins_own_answer():
    survey = Survey(4000, 12, insects=8, wind=(25, -10))
    found = detect(FIVE_BY_FIVE, SQUARE, survey)
    grid, rows, columns = found.origin_escape.grid, [3, 40, 77], [60, 9, 33]
    points = detect(FIVE_BY_FIVE, np.c_[grid.x[columns], grid.y[rows]], survey)
    assert found.origin_escape.values[rows, columns] == pytest.approx(
        points.origin_escape[-1], abs=1e-4
    )
    first_day = 1 + np.argmax(points.origin_escape**8 <= 0.05, axis=0)
    assert np.isfinite(points.origin_days).any()
    assert np.where(np.isnan(points.origin_days), 1, points.origin_days) == pytest.approx(first_day)
    blind = found.blind_spots(0.6)
    assert blind.buffer(1).contains(shapely.Point(found.weakest))
    assert not blind.contains(shapely.Point(1000, 1000))


def test_traps_hundreds_of_km_apart_are_each_alone():
    survey, far = Survey(300, 10), [(0, 0), (310_003, 7), (155_000, 420_000)]
    lone = TrapNetwork([(0, 0)], attraction_range=20)
    near = shapely.box(-900, -900, 900, 900)
    swept = detect(lone, near, survey).probability[-1] * near.area
    traps = TrapNetwork(far, attraction_range=20)
    country = shapely.box(-5e3, -5e3, 5e5, 5e5)
    found = detect(traps, country, survey, trap_worth=True)
    assert found.probability[-1] * country.area == pytest.approx(3 * swept, rel=1e-3)
    assert found.trap_worth * country.area == pytest.approx([swept] * 3, rel=5e-3)
    assert found.least_probability[-1] == 0
    points = detect(traps, [(310_043, 7), (1e5, 1e5)], survey)
    alone = detect(lone, [(40, 0)], survey).escape[-1]
    assert points.origin_escape[-1] == pytest.approx([alone, 1], abs=1e-4)
    assert points.weakest == (1e5, 1e5)


def test_the_number_of_threads_changes_nothing():
    traps = TrapNetwork([(0, 0), (9000, 50), (20_000, -70), (20_090, 0)], attraction_range=20)
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            area = shapely.box(-500, -500, 21_000, 500)
            found.append(detect(traps, area, Survey(2000, 5), trap_worth=True))
    assert np.array_equal(found[0].escape, found[1].escape)
    assert np.array_equal(found[0].trap_worth, found[1].trap_worth)


def test_tiles_join_without_a_seam():
    strip = shapely.box(0, 0, 30_000, 400)
    traps = TrapNetwork(lattice_layout(strip, 400), attraction_range=20)
    escape = detect(traps, strip, Survey(3200, 5, wind=(30, 0))).origin_escape
    periods = escape.values[:, 50:-50].reshape(10, -1, 10)
    assert np.ptp(periods, axis=1).max() < 1e-5


@pytest.mark.parametrize(
    "survey",
    [
        Survey(2000, 8),
        Survey(2000, 8, insects=6, daily_survival=0.9, maturation_days=2, wind=(20, -30)),
        Survey(2000, 8, insects=2, daily_survival=0.9, maturation_days=1, method="trapgrid"),
    ],
)
def test_worth_is_what_removing_the_trap_loses(survey):
    traps = TrapNetwork(
        [(300, 300), (310, 300), (700, 500), (500, 100)],
        attraction_range=[20, 35, 140, 60],
        kernel=["sech", "exponential", "half-normal", "disc"],
    )
    area = shapely.box(0, 0, 2700, 2600)
    found = detect(traps, area, survey, trap_worth=True)
    without = [
        detect(traps.select(np.arange(4) != i), area, survey).probability[-1] for i in range(4)
    ]
    assert found.trap_worth == pytest.approx(found.probability[-1] - np.array(without), rel=0.01)


def test_bad_input_is_refused():
    survey = Survey(500, 30)
    with pytest.raises(InputError, match="ignore the lure"):
        replace(survey, maturation_days=30)
    with pytest.raises(InputError, match="no attraction range"):
        detect(TrapNetwork([(0, 0)]), SQUARE, survey)
    with pytest.raises(InputError, match="zero or missing"):
        detect(FIVE_BY_FIVE, SQUARE, survey, risk=Raster(Grid(9e3, 0, 10, 1, 1), [[1]]))
    with pytest.raises(InputError, match="weight of 0 or more"):
        detect(FIVE_BY_FIVE, SQUARE, survey, risk=Raster(Grid(0, 0, 10, 1, 1), [[-1]]))
    with pytest.raises(InputError, match="too large"):
        discs = TrapNetwork([(0, 0)], attraction_range=5000, kernel="disc")
        detect(discs, shapely.box(-5e3, -5e3, 5e3, 5e3), Survey(0.001, 300))
