import numpy as np
import pytest
import shapely
from scipy import stats

from sitscape.agents import Arena, Founders, Insect, InsectModel, Release
from sitscape.population import InputError, SitscapeWarning
from sitscape.spatial import Landscape

POND = Arena(
    area=shapely.box(0, 0, 100, 100), landscape=Landscape(barriers=shapely.box(40, 0, 60, 50))
)


def placed(arena=None, **arguments):
    return InsectModel(Insect(), arena=arena, rng=5, **arguments)


def test_founders_are_even_over_polygons_of_any_shape():
    sliver = shapely.Polygon([(0, 0), (1000, 1000), (999, 1000)])
    ring = shapely.box(2000, 0, 2040, 40) - shapely.box(2010, 10, 2030, 30)
    both = shapely.MultiPolygon([sliver, ring])
    xy = placed(Arena(area=both), founders=Founders(6000)).wild.xy
    assert shapely.intersects_xy(both, xy).all()
    in_sliver = xy[:, 0] < 1500
    assert in_sliver.mean() == pytest.approx(500 / 1700, abs=0.02)
    assert stats.kstest((xy[in_sliver, 1] / 1000) ** 2, "uniform").pvalue > 0.001


def test_each_place_gets_its_own_number_and_a_line_is_evenly_covered():
    bend = shapely.LineString([(0, 0), (300, -400), (300, 1100)])
    model = placed(releases=Release([8000, 7], where=[bend, shapely.Point(5, 5)]))
    assert np.bincount(model.released.origin).tolist() == [8000, 7]
    points = shapely.points(model.released.xy[:8000])
    assert shapely.distance(bend, points).max() < 1e-9
    assert stats.kstest(shapely.line_locate_point(bend, points) / 2000, "uniform").pvalue > 0.001
    assert model.batches().x.fillna(-1).tolist() == [-1, 5]


def test_fractions_of_an_insect_are_kept_on_average():
    model = placed(releases=Release(0.25, where=np.zeros((8000, 2))))
    assert model.released.size == pytest.approx(2000, rel=0.07)


def test_a_spread_is_gaussian_and_stays_on_open_ground():
    free = placed(founders=Founders(5000, where=(7, 0), spread=30)).wild
    assert stats.kstest((free.x - 7) / 30, "norm").pvalue > 0.001
    penned = placed(POND, founders=Founders(5000, where=(30, 10), spread=30)).wild
    assert shapely.intersects_xy(POND.open_ground, penned.xy).all()


def test_a_line_over_a_barrier_drops_its_insects_on_the_rest():
    with pytest.warns(SitscapeWarning, match="partly in a barrier"):
        x = placed(
            POND, releases=Release(999, where=shapely.LineString([(0, 9), (99, 9)]))
        ).released.x
    assert len(x) == 999
    assert not ((x > 40) & (x < 60)).any()


@pytest.mark.parametrize("point", [(50, 10), (150, 10)])
def test_a_point_that_insects_cannot_be_at_is_refused(point):
    with pytest.raises(InputError, match=r"1 of 2 release sites .*number 2"):
        placed(POND, releases=Release(5, where=[(1, 1), point]))
