from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import shapely

from sitscape.agents import Arena, Founders, Insect, InsectModel, Release, Walk, spatial_threshold
from sitscape.population import NoAnswerError
from sitscape.spatial import TrapNetwork

ISLAND = shapely.box(0, 0, 1e4, 1e4)
MOTH = Insect(
    daily_survival=0.75, search_radius=50, offspring=10, female_peak_day=50, emergence_spread=4
)


def scattered(count):
    xy = np.random.default_rng(0).uniform(0, 1e4, (count, 2))
    return TrapNetwork(xy, attraction_range=100, peak_capture=0.5, kernel="disc")


@pytest.mark.parametrize(
    ("published", "sources", "releases"),
    [
        (7059, {}, ()),
        (9011, {"traps": scattered(500)}, ()),
        (13_930, {"lures": scattered(10_000)}, ()),
        (11_970, {}, Release(5000, days=[36, 43, 50, 57, 64])),
    ],
)
def test_encounters_give_yamanaka_and_liebholds_moth_thresholds(published, sources, releases):
    arena = Arena(area=ISLAND, well_mixed=True, trapped_sex="males", **sources)
    make = partial(InsectModel, MOTH, arena=arena, releases=releases)
    found = spatial_threshold(make, Founders(3000), precision=0.012)
    assert found.founders == pytest.approx(published, rel=0.05)
    assert found.interval[0] < found.founders < found.interval[1] < 1.08 * found.interval[0]


def test_clumped_founders_have_a_far_lower_threshold():
    make = partial(InsectModel, replace(MOTH, walk=Walk.from_diffusion(2500)))
    found = spatial_threshold(make, Founders(50, where=(0, 0), spread=1000), precision=0.05)
    # Two normal clouds overlap as an even spread over 4 pi variance does.
    area = 4 * np.pi * (1000**2 + 2 * 2500 * 3)
    assert 1 < found.founders / (7059 * area / 1e8) < 1.35


def test_a_population_that_cannot_replace_itself_has_no_threshold():
    insect = Insect(search_radius=9, offspring=1.5, development_days=9, daily_survival=0.5)
    make = partial(InsectModel, insect, max_insects=4000)
    with pytest.raises(NoAnswerError, match="Even 2,000 founders"):
        spatial_threshold(make, Founders(500, where=(0, 0)))


def test_the_threshold_is_never_under_one_pair():
    insect = Insect(search_radius=9, offspring=200, development_days=9, daily_survival=0.7)
    found = spatial_threshold(partial(InsectModel, insect), Founders(30, where=(0, 0)))
    assert found.founders == found.interval[0] == 2
