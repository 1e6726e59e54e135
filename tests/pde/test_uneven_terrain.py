"""Detection over habitat and barriers, against mirror images and a fine random walk."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from shapely import affinity

from sitscape.pde.uneven_terrain import UnevenTerrain
from sitscape.population import InputError
from sitscape.spatial import Grid, Habitat, Landscape, Raster, TrapNetwork
from sitscape.spatial.detection import detect
from sitscape.spatial.survey import Survey

XY = np.array([(40.0, 130), (-260, 75), (150, 420)])
ORIGINS = np.array([(0.0, 8), (-200, 60), (33, 140), (300, 350), (-500, 20)])


def test_plain_ground_gives_the_even_answer():
    traps = TrapNetwork(XY, attraction_range=[10, 30, 90])
    survey = Survey(5000, 10, wind=(40, -25), daily_survival=0.93, maturation_days=2)
    even = detect(traps, ORIGINS, survey).origin_escape
    uneven = detect(traps, ORIGINS, replace(survey, terrain=UnevenTerrain())).origin_escape
    assert uneven == pytest.approx(even, abs=1e-3)


@pytest.mark.parametrize("angle", [0, 17, 45, 128])
@pytest.mark.parametrize("barrier", ["sea", "fence"])
def test_a_straight_barrier_acts_as_a_mirror(angle, barrier):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cos, sin], [-sin, cos]])
    shape = shapely.box(-9e3, -9e3, 9e3, 0)
    shape = shape if barrier == "sea" else shapely.LineString([(-9e3, 0), (9e3, 0)])
    terrain = UnevenTerrain(Landscape(barriers=affinity.rotate(shape, angle, origin=(0, 0))))
    lure = {"attraction_range": 45, "kernel": "disc"}
    mirrored = TrapNetwork(np.vstack([XY, XY * (1, -1)]), **lure)
    close = np.random.default_rng(angle).uniform((-400, 0.1), (300, 60), (300, 2))
    origins = np.vstack([ORIGINS, close])
    exact = detect(mirrored, origins, Survey(5000, 10)).origin_escape
    traps = TrapNetwork(XY @ turn, **lure)
    found = detect(traps, origins @ turn, Survey(5000, 10, terrain=terrain)).origin_escape
    assert found == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("width", [12, 90])
def test_nothing_leaks_through_the_sharp_corner_of_a_fence(width):
    pen = shapely.Polygon([(-210, -130), (240, 105), (240, 105 + width)])
    inside = shapely.get_coordinates(pen.buffer(-0.2).segmentize(3))
    around = shapely.get_coordinates(pen.buffer(45, quad_segs=1).segmentize(150))
    traps = TrapNetwork(around, attraction_range=35, kernel="disc")
    survey = Survey(5000, 5, terrain=UnevenTerrain(Landscape(barriers=pen.exterior)))
    assert detect(traps, inside, survey).origin_escape == pytest.approx(1, abs=1e-9)


def test_carrying_insects_is_the_transpose_of_expecting_values():
    fence = Landscape(barriers=shapely.LineString([(-90, -300), (40, 20), (300, 130)]))
    step, _ = UnevenTerrain(fence).on(Grid(-400, -400, 33, 24, 26), 5000, (30, -20), 0.9)
    values, insects = np.random.default_rng(0).random((2, 24, 26))
    expected = np.sum(insects * step.expect(values, 2))
    assert np.sum(step.carry(insects, 2) * values) == pytest.approx(expected)


def test_habitat_agrees_with_a_fine_random_walk():
    """Fickian diffusion is a walk that drifts up the gradient of D; deaths accrue on the way."""

    def factor(x):
        return 1.25 + 0.75 * np.tanh(x / 200)

    grid = Grid(-3000, -3000, 10, 600, 600)
    x = grid.centres()[0]
    landscape = Landscape(Raster(grid, factor(x)), death_factor=Raster(grid, 1.0 + 2 * (x > 100)))
    traps = TrapNetwork(XY, attraction_range=40, kernel="half-normal")
    survey = Survey(5000, 6, daily_survival=0.95, wind=(0, 20), terrain=UnevenTerrain(landscape))
    rng, walkers, step = np.random.default_rng(0), 30_000, 1 / 25
    xy, free, caught = np.zeros((2, walkers)), np.ones(walkers), 0.0
    for _ in range(6):
        for _ in range(25):
            slope = (factor(xy[0] + 0.5) - factor(xy[0] - 0.5)) * 5000
            xy += np.sqrt(1e4 * factor(xy[0]) * step) * rng.normal(size=xy.shape)
            xy += step * np.stack([slope, np.full(walkers, 20)])
            free *= 0.95 ** (step * (1 + 2 * (xy[0] > 100)))
        escape = traps.escape_probability(xy.T)
        caught, free = caught + np.mean(free * (1 - escape)), free * escape
    assert detect(traps, [(0, 0)], survey).probability[-1] == pytest.approx(caught, abs=0.006)


def test_a_closed_area_is_emptied_at_the_well_mixed_rate():
    pen = shapely.Point(0, 0).buffer(120, quad_segs=16)
    trap = TrapNetwork([(10, -20)], attraction_range=25, kernel="disc")
    found = detect(trap, pen, Survey(20_000, 40, terrain=UnevenTerrain(within=pen)))
    exact = (1 - np.pi * 25**2 / pen.area) ** np.arange(1, 41)
    assert found.escape == pytest.approx(exact, abs=0.01)


def test_worth_behind_a_barrier_is_what_removal_loses():
    fence = shapely.LineString([(-100, -150), (400, 500)])
    lake = UnevenTerrain(Landscape(barriers=shapely.Point(-90, 200).buffer(110) | fence))
    survey, area = Survey(5000, 6, terrain=lake), shapely.box(-600, -300, 600, 700)
    traps = TrapNetwork(XY, attraction_range=30)
    found = detect(traps, area, survey, trap_worth=True)
    without = detect(traps.select([1, 2]), area, survey).probability[-1]
    assert found.trap_worth[0] == pytest.approx(found.probability[-1] - without, rel=0.01)
    assert np.isnan(found.origin_escape.at([(-90, 200)]))


def test_origins_in_a_barrier_are_refused():
    sea = Landscape.from_polygons([(shapely.box(-900, -900, 900, 0), Habitat(barrier=True))])
    survey, traps = Survey(5000, 3, terrain=UnevenTerrain(sea)), TrapNetwork(XY, attraction_range=9)
    with pytest.raises(InputError, match="number 2"):
        detect(traps, [(0, 5), (0, -5)], survey)
    with pytest.raises(InputError, match="all of it lies in a barrier"):
        detect(traps, shapely.box(-50, -90, 50, -10), survey)
