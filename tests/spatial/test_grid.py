import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sitscape.population import InputError, SitscapeWarning
from sitscape.spatial import Area, Grid, Raster
from sitscape.spatial.distance import signed_distance


def test_interpolation_is_exact_for_a_plane_and_skips_gaps():
    grid = Grid(100, -50, 10, 6, 8)
    x, y = grid.centres()
    points = np.random.default_rng(0).uniform((105, -45), (175, 5), (50, 2))
    assert grid.interpolate(2 * x - 3 * y, points) == pytest.approx(points @ (2, -3))
    assert Grid(0, 0, 1, 1, 2).interpolate(np.array([[4, np.nan]]), (1.2, 0.5)) == 4


def test_class_codes_are_never_blended():
    codes = Raster(Grid(0, 0, 10, 1, 2), [[1, 9]])
    values = codes.on(Grid(-5, 0, 5, 1, 6))
    np.testing.assert_array_equal(values, [[np.nan, 1, 1, 9, 9, np.nan]])


def test_a_huge_grid_is_refused_before_it_allocates():
    with pytest.raises(InputError, match=r"too large.*above 200 m"):
        Grid.covering((0, 0, 1e6, 1e6), 1)


def test_a_bow_tie_keeps_both_halves():
    with pytest.warns(SitscapeWarning, match="repaired"):
        assert Area(shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)])).size == 200
    with pytest.raises(InputError, match="empty"):
        Area(shapely.LineString([(0, 0), (1, 1)]))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:2263"])
def test_degrees_web_mercator_and_feet_are_not_metres(crs):
    with pytest.raises(InputError, match="true metres"):
        Area(shapely.box(0, 0, 1, 1), crs)


@given(st.integers(0, 10**6))
def test_signed_distance_matches_geos(seed):
    corners = np.random.default_rng(seed).uniform(0, 1000, (9, 2))
    shape = Area(shapely.make_valid(shapely.Polygon(corners), method="structure"))
    grid = Grid(-200, -200, 47, 30, 30)
    exact = shapely.distance(shape.geometry.boundary, shapely.points(*grid.centres()))
    exact *= np.where(shapely.contains_xy(shape.geometry, *grid.centres()), -1, 1)
    error = np.abs(signed_distance(shape.geometry, grid) - exact)
    assert error.max() < 47 / 4 and error[exact > 200].max() < 0.4
