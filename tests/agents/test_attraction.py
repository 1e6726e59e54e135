import numpy as np
import pytest
import shapely
from scipy import stats

from sitscape.agents import Arena, Founders, Insect, InsectModel, Release, Walk
from sitscape.spatial import TrapNetwork
from sitscape.spatial.detection import Survey, detect
from sitscape.spatial.kernels import KERNEL_SHAPES


def run(insect, traps, days=1, arena=(), **arguments):
    arena = Arena(traps=traps, **dict(arena))
    model = InsectModel(insect, arena=arena, days=days, rng=3, **arguments)
    model.run_model()
    return model


def assert_binomial(caught, count, chance):
    assert np.all(np.abs(caught - count * chance) <= 4 * np.sqrt(count * chance * (1 - chance)) + 1)


@pytest.mark.parametrize("kernel", [*KERNEL_SHAPES, KERNEL_SHAPES])
def test_a_resting_insect_is_caught_as_the_shared_kernels_say(kernel):
    xy = [(0, 0), (30, 0), (0, 70), (500, 0)]
    traps = TrapNetwork(
        xy, attraction_range=[20, 30, 5, 200], peak_capture=[1, 0.4, 0.7, 0.1], kernel=kernel
    )
    points = np.array([(3, 4), (15, 5), (50, 10), (2, 68), (-60, 0), (690, 0), (5e4, 0)])
    model = run(Insect(), traps, releases=Release(20_000, where=points))
    catches = model.catches()
    caught = np.bincount(catches.origin, catches["catch"], len(points))
    assert_binomial(caught, 20_000, 1 - traps.escape_probability(points))


def test_overlapping_traps_share_the_catch_by_hazard():
    traps = TrapNetwork([(0, 0)] * 2, attraction_range=9, peak_capture=[0.75, 0.5], kernel="disc")
    model = run(Insect(), traps, founders=Founders(50_000, where=(1, 1)))
    assert_binomial(model.catches()["catch"].to_numpy(), 50_000, 0.875 * np.array([2, 1]) / 3)


@pytest.mark.parametrize("steps", [1, 12])
def test_capture_on_the_serengeti_layout_agrees_with_detection(field_data, steps):
    from sitscape.gis_io import read_traps

    traps = read_traps(field_data / "serengeti-tsetse" / "gp.feb10.shp")
    traps = traps.with_defaults(attraction_range=50, peak_capture=0.4)
    origins = traps.xy[[0, 25, 50]] + (150, -200)
    life = {"daily_survival": 0.95, "maturation_days": 2}
    exact = 1 - detect(traps, origins, Survey(20_000, 10, wind=(20, 0), **life)).origin_escape
    insect = Insect(walk=Walk.from_diffusion(20_000, steps_per_day=steps), **life)
    model = run(insect, traps, 10, {"wind": (20, 0)}, releases=Release(40_000, where=origins))
    catches, caught = model.catches(), np.zeros((10, 3))
    np.add.at(caught, (catches.day - 1, catches.origin), catches["catch"])
    assert exact[-1].min() > 0.02
    assert_binomial(caught.cumsum(axis=0), 40_000, exact)


def test_the_regular_grid_gives_the_reference_escape():
    axis = np.arange(200, 2000, 400)
    traps = TrapNetwork([(x, y) for x in axis for y in axis], attraction_range=20)
    insect = Insect(walk=Walk.from_diffusion(500, steps_per_day=3))
    model = run(insect, traps, 30, releases=Release(30_000, where=[(1000, 1000), (800, 800)]))
    assert_binomial(np.bincount(model.released.origin), 30_000, np.array([0.20615, 0.77595]))


@pytest.mark.parametrize(
    ("sex", "left"), [("males", {True}), ("females", {False}), ("both", set())]
)
def test_traps_take_the_sex_that_they_are_for(sex, left):
    traps = TrapNetwork([(0, 0)], attraction_range=9, kernel="disc")
    model = run(Insect(), traps, arena={"trapped_sex": sex}, founders=Founders(99, where=(0, 0)))
    assert set(model.wild.female) == left


def test_a_release_meets_traps_from_the_next_day():
    traps = TrapNetwork([(0, 0)], attraction_range=9, kernel="disc")
    model = run(Insect(), traps, 5, releases=Release(10, where=(0, 0), days=[0, 3]))
    assert model.catches()[["day", "origin", "catch"]].values.tolist() == [[1, 0, 10], [4, 1, 10]]


def test_lures_catch_nothing_and_draw_males_from_pheromone_traps():
    one = TrapNetwork([(0, 0)], attraction_range=9, kernel="disc")
    three = TrapNetwork([(0, 0)] * 3, attraction_range=9, kernel="disc")
    arena = {"lures": three, "trapped_sex": "males"}
    model = run(Insect(), one, arena=arena, releases=Release(20_000, where=(0, 0)))
    assert_binomial(model.catches()["catch"].sum(), 20_000, 1 / 4)


def test_confusion_lasts_after_the_male_has_left_the_lure():
    insect = Insect(search_radius=5, confusion=1, confusion_days=3)
    arena = Arena(lures=TrapNetwork([(0, 0)], attraction_range=9, kernel="disc"))
    model = InsectModel(insect, arena=arena, rng=0)
    model.wild.add([(0, 0), (0, 0)], female=[True, False])
    for _ in range(5):
        model.step()
        model.wild.x[:] = 1000
    assert model.to_dataframe().fertile_matings.tolist() == [0, 0, 0, 1, 0]


def test_equal_traps_in_a_mixed_area_catch_alike():
    traps = TrapNetwork([(200, 200), (800, 300), (500, 800)], attraction_range=90, kernel="disc")
    arena = {"area": shapely.box(0, 0, 1000, 1000), "well_mixed": True}
    catches = run(Insect(), traps, 4, arena, founders=Founders(20_000)).catches()
    assert stats.chisquare(catches.groupby("trap")["catch"].sum()).pvalue > 0.001
    assert_binomial(catches["catch"].sum(), 20_000, 1 - (1 - 3 * np.pi * 0.09**2) ** 4)
