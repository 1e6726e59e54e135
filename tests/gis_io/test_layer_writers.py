import contextlib
import os

import geopandas
import numpy as np
import pytest
import shapely

from sitscape.gis_io import (
    layer_files,
    read_area,
    read_lines,
    read_points,
    read_traps,
    write_layer,
    write_raster,
    write_table,
)
from sitscape.gis_io.projection import WGS84, choose_projection
from sitscape.population.errors import InputError
from sitscape.spatial import Area, Grid, Raster, TrapNetwork

FORMATS = ["gpkg", "shp", "geojson", "kml", "kmz", "gpx", "csv"]
TRAPS = TrapNetwork(
    [(4e5, 5e6), (4e5 + 300.125, 5e6 + 400), (4e5, 5e6), (4e5, 5e6 + 70)],
    ids=["007", "=cmd|'x'", '<b>&ñ"', "Total"],
    types=["Jackson", "", "@McPhail; new", "Jackson"],
    attraction_range=[12.345, np.nan, 1234.567, 100],
    peak_capture=[0.125, 1, np.nan, 0.5],
    kernel=["sech", "", "half-normal", "disc"],
    crs="EPSG:32632",
)


@pytest.mark.parametrize("suffix", FORMATS)
def test_traps_read_back_the_same(tmp_path, suffix):
    path = tmp_path / f"traps.{suffix}"
    write_layer(TRAPS.to_geodataframe().assign(insects=[1500, 2.125, 0, 1], interval_days=7), path)
    points = read_points(path)
    back = points.traps()
    np.testing.assert_allclose(back.xy, TRAPS.xy, rtol=0, atol=1e-3)
    for name in ("ids", "types", "attraction_range", "peak_capture", "kernel"):
        np.testing.assert_array_equal(getattr(back, name), getattr(TRAPS, name))
    assert points.table.numbers("insects").tolist() == [1500, 2.125, 0, 1]
    assert set(points.table.numbers("interval_days")) == {7}


@pytest.mark.parametrize("suffix", FORMATS[:-1])
def test_gdal_opens_what_is_written_in_the_right_place(tmp_path, suffix):
    path = tmp_path / f"traps.{suffix}"
    write_layer(TRAPS.to_geodataframe(), path)
    frame = geopandas.read_file(path, layer=0).to_crs(32632)
    np.testing.assert_allclose(frame.get_coordinates(), TRAPS.xy, rtol=0, atol=1e-3)


@pytest.mark.parametrize("suffix", FORMATS)
def test_lines_and_areas_read_back(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    line = shapely.MultiLineString([[(4e5, 5e6), (4.1e5, 5e6)], [(4e5, 5.001e6), (4.1e5, 5.001e6)]])
    write_layer(
        geopandas.GeoDataFrame({"id": ["01"], "insects": [9]}, geometry=[line], crs=32632), path
    )
    lines = read_lines(path)
    assert lines.ids.tolist() == ["01"] and lines.table.numbers("insects").tolist() == [9]
    assert lines.geometries[0].hausdorff_distance(line) < 0.1
    ring = Area(line.buffer(300) - line.buffer(100), "EPSG:32632")
    if suffix == "gpx":
        with pytest.raises(InputError, match="cannot hold polygons"):
            write_layer(ring.to_geodataframe(), path)
    else:
        write_layer(ring.to_geodataframe(), path)
        assert (read_area(path).geometry ^ ring.geometry).area < 1e-4 * ring.size


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_projection_of_our_own_survives(tmp_path, suffix):
    crs = choose_projection(WGS84, np.array([(135.0, -20.0), (145.0, -22.0)]))
    write_layer(
        TrapNetwork([(0, 0), (2e5, 1e3)], crs=crs).to_geodataframe(), tmp_path / f"a.{suffix}"
    )
    back = read_traps(tmp_path / f"a.{suffix}", to_crs=crs)
    np.testing.assert_allclose(back.xy, [(0, 0), (2e5, 1e3)], atol=1e-3)


@pytest.mark.parametrize("xy", [[(0, 0), (45.125, 7.5)], [(40.25, 13.5), (40.5, 13.75)]])
def test_layers_with_no_place_on_earth(tmp_path, xy):
    frame = TrapNetwork(xy).to_geodataframe()
    files = layer_files("traps", frame, None)
    assert list(files) == ["traps.gpkg", "traps.csv"]
    for name, write in files.items():
        write(tmp_path / name)
        back = read_traps(tmp_path / name)
        assert back.crs is None and back.xy.tolist() == [list(pair) for pair in xy]
    with pytest.raises(InputError, match="no coordinate system"):
        write_layer(frame, tmp_path / "traps.kml")


def test_a_ring_is_written_as_a_line(tmp_path):
    ring = shapely.box(0, 0, 300, 200).exterior
    write_layer(geopandas.GeoDataFrame(geometry=[ring]), tmp_path / "a.gpkg")
    assert read_lines(tmp_path / "a.gpkg").geometries[0].length == 1000


def test_attributes_cannot_contradict_the_geometry(tmp_path):
    write_layer(TRAPS.to_geodataframe().assign(lon=1.5, lat=2.5, x=3, y=4), tmp_path / "a.csv")
    np.testing.assert_allclose(read_points(tmp_path / "a.csv").xy, TRAPS.xy, rtol=0, atol=1e-3)


@contextlib.contextmanager
def disk_full_after(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def writer(suffix):
    values = np.random.default_rng(0).random((200, 2))
    if suffix == "tif":
        return lambda path: write_raster(Raster(Grid(0, 0, 10, 200, 2), values), path)
    if suffix == "tsv":
        return lambda path: write_table({"a": values[:, 0]}, path)
    frame = TrapNetwork(values * 1e3 + (4e5, 5e6), crs="EPSG:32632").to_geodataframe()
    return lambda path: write_layer(frame, path)


@pytest.mark.parametrize("suffix", [*FORMATS, "tif", "tsv"])
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_file(tmp_path, monkeypatch, suffix):
    write, path = writer(suffix), tmp_path / f"a.{suffix}"
    write(path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    largest = max(map(len, before.values()))
    for room in (0, 120, largest // 2, largest - 20):
        with pytest.raises(OSError, match=path.name), disk_full_after(room):
            write(path)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
