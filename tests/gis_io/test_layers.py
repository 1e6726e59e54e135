import json
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pytest
import shapely
import shapely.affinity
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Geod

from sitscape.gis_io import limits, read_area, read_layer, read_lines, read_points, read_traps
from sitscape.gis_io.projection import choose_projection, crs_code, parse_crs, transform
from sitscape.population.errors import InputError

EARTH = Geod(ellps="WGS84")
BOX = shapely.box(4e5, 5e6, 4e5 + 1000, 5e6 + 500)
SPOTS = shapely.points([(4e5, 5e6), (4e5 + 300, 5e6 + 400)])


@pytest.fixture
def gdal(tmp_path):
    """Write a layer with GDAL itself, so that the readers meet files that they did not make."""

    def write(name, geometries, /, crs=32632, to=None, layer=None, **columns):
        frame = geopandas.GeoDataFrame(columns, geometry=list(geometries), crs=crs)
        driver = {"driver": "KML"} if name.endswith(".kml") else {}
        (frame.to_crs(to) if to else frame).to_file(tmp_path / name, layer=layer, **driver)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "crs"),
    [("a.shp", 32632), ("a.gpkg", 3857), ("a.geojson", 4326), ("a.kml", 4326), ("a.gpx", 4326)],
)
def test_formats_agree(gdal, name, crs):
    traps = read_traps(gdal(name, SPOTS, to=crs, name=["007", "Peña"]))
    assert traps.ids.tolist() == ["007", "Peña"] and traps.crs.to_epsg() == 32632
    np.testing.assert_allclose(traps.xy, shapely.get_coordinates(SPOTS), rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("crs", "place", "kept"),
    [
        (32636, (34.7, -2.3), True),
        (3035, (11.4, 49.0), True),
        (3857, (34.7, 0.0), False),
        (2229, (-118.2, 34.0), False),  # feet
        (5070, (-96.0, 37.5), False),  # equal-area, and 1% out in each direction
        (32632, (21.0, 45.0), False),
        (2053, (29.0, -26.0), False),  # counts west and south
        (2065, (15.0, 50.0), False),  # mirrored
    ],
)
def test_a_files_own_system_is_kept_only_where_it_is_true(crs, place, kept):
    own = CRS(crs)
    assert (choose_projection(own, np.array([place])) is own) == kept


@given(st.floats(-180, 180), st.floats(-85, 85), st.floats(0, 360), st.floats(100, 1.2e6))
def test_lengths_are_true_anywhere(lon, lat, bearing, metres):
    lonlat = np.array([(lon, lat), EARTH.fwd(lon, lat, bearing, metres)[:2]])
    crs = choose_projection(CRS(4326), lonlat)
    for same in (crs, parse_crs(crs_code(crs))):
        a, b = transform(lonlat, CRS(4326), same)
        assert np.hypot(*(a - b)) == pytest.approx(metres, rel=0.005)


@pytest.mark.parametrize("west", [179.99, 5.99, -0.01])
def test_sites_across_the_180th_meridian_a_zone_edge_and_the_equator(gdal, west):
    east = (west + 0.02 + 180) % 360 - 180
    ring = shapely.Polygon([(west, -0.01), (east, -0.01), (east, 0.01), (west, 0.01)])
    true = abs(EARTH.geometry_area_perimeter(ring)[0])
    assert read_area(gdal("a.geojson", [ring], 4326)).size == pytest.approx(true, rel=0.003)


def test_an_area_split_at_the_180th_meridian_is_one_piece(gdal):
    halves = [shapely.box(179.9, -16.9, 180, -16.8), shapely.box(-180, -16.9, -179.9, -16.8)]
    assert read_area(gdal("a.gpkg", halves, 4326)).geometry.geom_type == "Polygon"


def test_several_layers(gdal, notes):
    gdal("a.gpkg", SPOTS, layer="traps")
    path = gdal("a.gpkg", [BOX], layer="orchard")
    assert len(read_traps(path)) == 2 and read_area(path).size == 5e5 and "'orchard'" in notes()
    gdal("a.gpkg", [BOX.buffer(9)], layer="sea")
    with pytest.raises(InputError, match=r"orchard, sea.*--layer"):
        read_area(path)
    assert read_area(path, layer="Orchard").size == 5e5


def test_the_sheet_with_positions_is_found(tmp_path, notes):
    book = openpyxl.Workbook()
    for row in (["Item", "Remark"], ["Lure", "new"]):
        book.active.append(row)
    sheet = book.create_sheet("Traps")
    for row in (["lat", "lon"], [45.123, 7.456]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert len(read_traps(tmp_path / "a.xlsx")) == 1 and "'Traps' was read" in notes()


def test_heights_multipoints_mixtures_and_gaps(gdal, notes):
    several = shapely.MultiPoint([(4e5, 5e6, 30), (4e5 + 50, 5e6, 31)])
    path = gdal("a.gpkg", [several, None, shapely.Point(4e5, 5e6 + 90, 7), BOX], id=list("ABCD"))
    traps = read_traps(path)
    assert traps.ids.tolist() == ["A", "A #2", "C"] and traps.xy.shape == (3, 2)
    assert "feature 2 left out" in notes() and "polygons (1) not" in notes()
    assert read_area(path).size == 5e5


def test_shapefiles_with_parts_missing(gdal, tmp_path, notes):
    path = gdal("a.shp", SPOTS, id=["é", "b"])
    for suffix in (".shx", ".cpg"):
        path.with_suffix(suffix).unlink()
    assert read_traps(path.with_suffix(".dbf")).ids.tolist() == ["é", "b"] and ".shx" in notes()
    assert not path.with_suffix(".shx").exists()
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="--crs"):
        read_traps(path)
    assert read_traps(path, crs="EPSG:32632").median_spacing == 500
    path.with_suffix(".dbf").write_bytes(gdal("b.shp", SPOTS[:1]).with_suffix(".dbf").read_bytes())
    with pytest.raises(InputError, match="another number of records"):
        read_traps(path, crs=32632)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="cut short"):
        read_traps(path, crs=32632)


def test_archives(gdal, tmp_path, monkeypatch):
    gdal("a.shp", [BOX])
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in tmp_path.glob("a.[sdp]*"):
            archive.write(part, f"../../export/SITE{part.suffix.upper()}")
        archive.writestr("__MACOSX/export/._SITE.SHP", "junk")
    assert read_area(tmp_path / "a.zip").size == 5e5
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="when unpacked"):
        read_area(tmp_path / "a.zip")


def test_awkward_file_names(gdal, tmp_path):
    for name in ("a!b #1 ñ.gpkg", "misnamed.dat", "50%20.GPKG"):
        assert read_area(gdal("a.gpkg", [BOX]).rename(tmp_path / name)).size == 5e5


def test_invalid_rings_are_repaired_and_reported(saved, notes):
    bow = [[4e5, 5e6], [4e5 + 100, 5e6 + 100], [4e5 + 100, 5e6], [4e5, 5e6 + 100]]
    path = saved(json.dumps({"type": "Polygon", "coordinates": [bow]}), "a.geojson")
    assert read_area(path, crs=32632).size == 5000 and "self-intersection" in notes()


def test_areas_from_several_polygons_hulls_and_tracks(gdal, notes):
    path = gdal("a.gpkg", [BOX, shapely.affinity.translate(BOX, 500)], farm=["N", "S"])
    assert read_area(path).size == 7.5e5 and "--where farm=VALUE, from: N, S" in notes()
    assert read_area(path, where={"farm": "S"}).bounds[0] == 4e5 + 500
    corners = gdal("b.gpkg", shapely.points(BOX.exterior.coords))
    with pytest.raises(InputError, match="holds points, not polygons"):
        read_area(corners)
    assert read_area(corners, hull=True).size == 5e5
    notched = BOX - shapely.box(4e5, 5e6, 4e5 + 100, 5e6 + 100)
    assert read_area(gdal("notched.gpkg", [notched])).size == 4.9e5
    with pytest.raises(InputError, match="encloses no ground"):
        read_area(gdal("c.gpkg", SPOTS), hull=True)
    assert read_area(gdal("d.gpkg", [shapely.LineString(BOX.exterior)])).size == 5e5
    fence = gdal("e.gpkg", [shapely.LineString(BOX.exterior.coords[:4])])
    assert read_lines(fence).geometries[0].length == 2000
    with pytest.raises(InputError, match="open line"):
        read_area(fence)
    with pytest.raises(InputError, match="holds polygons, not points"):
        read_points(path)


def test_kml_as_google_earth_and_arcgis_save_it(saved):
    mark = "<Placemark><name>{}</name>{}<Point><coordinates> {}, 45.0,0 </coordinates>"
    mark += "</Point></Placemark>"
    cells = "<description><![CDATA[<tr><td>lure</td> <td>C&amp;L</td></tr>]]></description>"
    path = saved(
        '<?xml version="1.0" encoding="ISO-8859-1"?><kml xsi:schemaLocation="x"><Document>'
        f"<Folder><name>Été</name>{mark.format('007', cells, 7.0)}</Folder>"
        f"<Folder><name>Old</name>{mark.format('008', '', 7.01)}</Folder></Document></kml>",
        "a.kml",
        "latin-1",
    )
    assert read_traps(path).types.tolist() == ["C&L", ""]
    assert read_traps(path, layer="Été").ids.tolist() == ["007"]


def test_a_wrong_declared_system_is_doubted_and_can_be_overruled(gdal, notes):
    path = gdal("a.gpkg", [BOX], 27700)
    read_layer(path)
    assert "outside the region" in notes()
    assert read_layer(path, crs=32632).crs.to_epsg() == 32632 and "overrules" in notes()
    with pytest.raises(InputError, match="too large for that"):
        read_layer(gdal("b.gpkg", [BOX], 4326))
    with pytest.raises(InputError, match="look like degrees"):
        read_layer(gdal("c.gpkg", [shapely.box(7.1, 45.1, 7.2, 45.2)], 32632))
    for unknown in ("EPSG:99999", "utm", "Amersfoot", "EPSG:5703"):
        with pytest.raises(InputError, match="--crs"):
            read_layer(path, crs=unknown)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "kml", "gpx", "kmz", "zip", "xlsx"])
def test_damaged_files_are_refused_clearly(saved, suffix):
    for content in (b"\1\2\0\3" * 50, b"SQLite format 3\0 junk", b'{"features": [1]}', b"<kml><a"):
        with pytest.raises(InputError, match=f"a.{suffix}"):
            read_layer(saved(content, f"a.{suffix}"))


def test_a_kml_folder_holds_its_subfolders(saved):
    def folder(name, longitude, inner=""):
        point = f"<Point><coordinates>{longitude},45</coordinates></Point>"
        return f"<Folder><name>{name}</name><Placemark>{point}</Placemark>{inner}</Folder>"

    text = f"<kml>{folder('Traps', 9, folder('East', 9.01))}{folder('Houses', 9.02)}</kml>"
    path = saved(text, "a.kml")
    assert [len(read_points(path, layer=name)) for name in ("Traps", "East", "Houses")] == [2, 1, 1]


def test_a_walk_round_a_field_may_lose_its_fix(gdal):
    def walk(resumed):
        stretches = [(0, 0), (1000, 0), (1000, 500)], [(resumed, 500), (0, 500), (0, 10)]
        return shapely.MultiLineString([np.add(xy, (4e5, 5e6)) for xy in stretches])

    assert read_area(gdal("a.gpkg", [walk(980)])).size == pytest.approx(5e5)
    with pytest.raises(InputError, match="open line"):
        read_area(gdal("b.gpkg", [walk(300)]))


def test_an_old_excel_workbook(notes):
    """A synthetic layout: a title, then text IDs, positions and dates."""
    points = read_points(Path(__file__).with_name("traps.xls"))
    assert points.ids.tolist() == [f"{number:03d}" for number in range(1, 13)]
    assert transform(points.xy, points.crs, CRS(4326))[5] == pytest.approx([-71.497, -33.047])
    assert (points.table.dates("date") == np.datetime64("2024-02-01")).all() and "title" in notes()
