import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sitscape.population import InputError
from sitscape.spatial import Grid, Habitat, Landscape, Raster

CODES = Raster(Grid(1000, 2000, 50, 2, 4), [[1, 1, 2, 3], [1, 2, np.nan, 3]])
COARSE = Grid(1000, 2000, 100, 1, 2)


def test_classes_are_averaged_by_area_and_barriers_become_polygons():
    table = {1: Habitat(2, 0), 2: Habitat(4, 1, 3), 3: Habitat(barrier=True)}
    landscape = Landscape.from_classes(CODES, table)
    assert landscape.barriers.equals(shapely.box(1150, 2000, 1200, 2100))
    cells = landscape.on(COARSE)
    assert cells.birth_factor.tolist() == [[0.25, 1]]
    assert cells.death_factor.tolist() == [[1.5, 1.5]]
    assert cells.open_fraction.tolist() == [[1, 0.5]]
    assert cells.east_diffusion_factor[0, 0] == pytest.approx((8 / 3 + 8 / 5) / 2)


def test_a_class_with_no_row_is_an_error():
    with pytest.raises(InputError, match=r"no row for 2 .*\(2, 3\)"):
        Landscape.from_classes(CODES, {1: Habitat()})


def test_a_range_runs_linearly_and_levels_off():
    landscape = Landscape.from_range(CODES, (1.5, 2.5), Habitat(1, 0, barrier=True), Habitat(3, 1))
    assert landscape.sample("diffusion_factor", CODES.grid).tolist() == [[1, 1, 2, 3], [1, 2, 1, 3]]
    assert landscape.barriers.area == 3 * 2500
    assert not landscape.varies("death_factor")


def test_later_zones_lie_over_earlier_ones():
    landscape = Landscape.from_polygons(
        [
            (shapely.box(0, 0, 1150, 3e3), Habitat(2)),
            (shapely.box(0, 2050, 1050, 3e3), Habitat(6)),
            (shapely.box(5e3, 0, 6e3, 1e3), Habitat(9)),
        ]
    )
    assert landscape.on(COARSE).diffusion_factor.tolist() == [[3, 1.5]]


@given(st.floats(0, 100), st.floats(0, 100), st.floats(150, 380))
def test_cut_cells_add_up_to_the_open_ground(x, y, radius):
    lake = shapely.Point(450 + x, 450 + y).buffer(radius, 64)
    grid = Grid(0, 0, 40, 25, 25)
    cells = Landscape().with_barriers(lake).on(grid)
    assert cells.open_fraction.sum() * grid.cell_area == pytest.approx(1e6 - lake.area, rel=1e-3)
    wet = lake.intersection(shapely.LineString([(480, 0), (480, 1000)])).length
    # Where the lake splits a cell, the smaller piece is closed.
    assert -20 < cells.east_open[:, 11].sum() * 40 - (1000 - wet) < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_the_corners_of_a_fence_do_not_leak(seed):
    field = shapely.Polygon(np.random.default_rng(seed).uniform(2, 38, (3, 2)))
    grid = Grid(0, 0, 1, 40, 40)
    cells = Landscape().with_barriers(field.boundary).on(grid)
    links = np.zeros((79, 79), dtype=bool)  # cells, with their faces between them
    links[::2, ::2] = True
    links[::2, 1::2], links[1::2, ::2] = cells.east_open > 0, cells.north_open > 0
    regions = ndimage.label(links)[0][::2, ::2]
    inside = shapely.contains_xy(field.buffer(-0.8), *grid.centres())
    assert (regions[inside] != regions[0, 0]).all()
