import tracemalloc

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from rasterio.transform import Affine

from sitscape.gis_io import read_raster, write_raster
from sitscape.population.errors import InputError
from sitscape.spatial import Grid, Raster

UTM = Affine(30, 0, 4e5, 0, -30, 5e6)


@pytest.fixture
def tif(tmp_path):
    def write(values, transform=UTM, crs="EPSG:32632", scale=None, **profile):
        path, (height, width) = tmp_path / "a.tif", values.shape
        profile |= {"crs": crs, "transform": transform, "dtype": values.dtype}
        with rasterio.open(path, "w", "GTiff", width, height, 1, **profile) as dataset:
            dataset.write(values, 1)
            if scale:
                dataset.scales, dataset.offsets = scale[:1], scale[1:]
        return path

    return write


def test_own_cells_are_kept_with_north_up_scale_and_nodata(tif):
    values = np.array([[100, 200], [300, -1]], dtype="int16")
    raster = read_raster(tif(values, nodata=-1, scale=(0.001, 1)))
    assert raster.grid.bounds == (4e5, 5e6 - 60, 4e5 + 60, 5e6)
    np.testing.assert_allclose(raster.values, [[1.3, np.nan], [1.1, 1.2]])


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(0.001, 0, 7.7, 0, -0.001, 45.17)),
        ("EPSG:3857", Affine(100, 0, 857000, 0, -100, 5648000)),
        ("EPSG:32632", Affine(80, 20, 396000, 20, -80, 5003000)),
        ("EPSG:32632", Affine(80, 0, 398000, 0, 50, 4998000)),
    ],
)
def test_each_cell_has_the_class_that_lies_under_it(tif, crs, transform):
    codes = np.random.default_rng(0).choice(np.array([10, 20, 80], "uint8"), (100, 100))
    path = tif(codes, transform, crs)
    raster = read_raster(path, to_crs=32632, bounds=(4e5, 5e6, 4e5 + 2000, 5e6 + 1500))
    x, y = (values.ravel() for values in raster.grid.centres())
    there = zip(*Transformer.from_crs(32632, crs, always_xy=True).transform(x, y), strict=True)
    with rasterio.open(path) as dataset:
        expected = np.ravel(list(dataset.sample(list(there)[::7])))
    assert (raster.values.ravel()[::7] == expected).mean() > 0.998
    assert set(np.unique(raster.values)) == {10, 20, 80}


def test_coarsening_averages_values_but_never_codes(tif, notes):
    rng = np.random.default_rng(0)
    coarse = read_raster(tif(rng.choice(np.array([1, 9], "uint8"), (300, 300))), max_cells=900)
    assert coarse.grid.size <= 900 and set(coarse.values[~np.isnan(coarse.values)]) == {1, 9}
    smooth = read_raster(tif(rng.random((300, 300))), max_cells=900).values
    assert np.nanstd(smooth) < 0.05 and np.nanmean(smooth) == pytest.approx(0.5, abs=0.01)
    assert "to keep to 900" in notes()


def test_a_national_raster_is_read_only_under_the_site(tmp_path):
    profile = {"crs": "EPSG:32632", "transform": UTM, "dtype": "uint8", "tiled": True}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 60_000, 60_000, 1, sparse_ok=True, **profile
    ) as big:
        big.write(np.full((10, 10), 7, "uint8"), 1, window=((500, 510), (1000, 1010)))
    tracemalloc.start()
    raster = read_raster(tmp_path / "a.tif", to_crs=32632, bounds=(43e4, 4984700, 430300, 4985e3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert raster.values.tolist() == [[7] * 10] * 10 and peak < 30e6
    with pytest.raises(InputError, match=r"too wide|too large"):
        read_raster(tmp_path / "a.tif")


def test_a_site_on_the_180th_meridian(tif):
    world = np.tile(np.arange(3600, dtype="int16"), (20, 1))
    path = tif(world, Affine(0.1, 0, -180, 0, -0.1, -16), "EPSG:4326")
    x, y = Transformer.from_crs(4326, 32760, always_xy=True).transform(
        [179.95, -179.95], [-17, -17]
    )
    raster = read_raster(
        path, to_crs=32760, bounds=(x[0] - 9e3, y[0] - 9e3, x[1] + 9e3, y[0] + 9e3)
    )
    assert raster.at(np.c_[x, y]).tolist() == [3599, 0]


@pytest.mark.parametrize("fill", [-1, -9999, -3.4e38, 255])
def test_untagged_fill_values_are_no_data(tif, fill):
    values = np.linspace(0.2, 0.7, 100).reshape(10, 10)
    values[0, 0] = fill
    assert np.isnan(read_raster(tif(values)).values).sum() == 1


def test_real_values_are_not_taken_for_fill(tif):
    for values in (np.linspace(-1, 1, 100), np.repeat([0.0, 255.0], 50)):
        assert not np.isnan(
            read_raster(tif(values.reshape(10, 10)), categorical=False).values
        ).any()


def test_rasters_that_cannot_be_used(tif, saved):
    ones = np.ones((40, 40))
    with pytest.raises(InputError, match=r"misses the site.*Italy"):
        read_raster(tif(ones), to_crs=32755, bounds=(4e5, 8e6, 4.1e5, 8.1e6))
    with pytest.raises(InputError, match="misses the site"):
        read_raster(tif(ones), to_crs=32632, bounds=(4.1e5, 5e6, 4.2e5, 5.1e6))
    with pytest.raises(InputError, match="no data at the site"):
        read_raster(tif(ones, nodata=1))
    with pytest.raises(InputError, match="--crs"):
        read_raster(tif(ones, crs=None))
    assert read_raster(tif(ones, crs=None), crs=32632).grid.west == 4e5
    with pytest.raises(InputError, match="damaged"):
        read_raster(saved(tif(ones).read_bytes()[:3000], "cut.tif"))


def test_ascii_grids(saved):
    text = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -5\n3 -5\n"
    np.testing.assert_array_equal(read_raster(saved(text, "a.asc")).values, [[3, np.nan]])


@pytest.mark.parametrize("crs", ["EPSG:32632", None])
def test_written_rasters_open_in_the_right_place(tmp_path, crs):
    grid = Grid(1000, 2000, 10, 2, 1, crs)
    bands = [Raster(grid, np.array([[1e-60], [np.nan]])), Raster(grid, np.array([[3.0], [4.0]]))]
    write_raster(bands, tmp_path / "a.tif", ["wild", "sterile"])
    with rasterio.open(tmp_path / "a.tif") as dataset:
        assert next(dataset.sample([(1005, 2005)])).tolist() == [1e-60, 3]
        assert dataset.descriptions == ("wild", "sterile") and dataset.crs == crs
    np.testing.assert_array_equal(read_raster(tmp_path / "a.tif").values, bands[0].values)
