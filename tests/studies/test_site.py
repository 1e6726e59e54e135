import warnings

import geopandas
import numpy as np
import openpyxl
import pytest
import shapely
from pyproj import Geod, Transformer

from sitscape.gis_io import write_layer, write_raster
from sitscape.population.errors import InputError, SitscapeWarning
from sitscape.spatial import CaptureKernel, Grid, Raster
from sitscape.studies.inputs import resolve
from sitscape.studies.quantities import InputFile
from sitscape.studies.site import Site
from sitscape.studies.site_inputs import HabitatInput, MapInput, TrapInput

X, Y = 4e5, 5e6
BOUNDS = (X, Y, X + 400, Y + 100)
CELLS = Grid(X, Y, 100, 1, 4, "EPSG:32632")
LON, LAT = Transformer.from_crs(32632, 4326, always_xy=True).transform(X + 50, Y + 50)


class Input(MapInput, TrapInput, HabitatInput):
    core: InputFile | None = None
    traps: InputFile | None = None
    diffusion: float = 1e4
    birth: float = 0.2
    death: float | None = 0.1


@pytest.fixture(autouse=True)
def notes():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SitscapeWarning)
        yield lambda: " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def study(tmp_path):
    """A site whose core is read. A list is a table's lines, and an array a raster's one row."""

    def make(**values):
        for name, value in ({"core": layer([shapely.box(*BOUNDS)])} | values).items():
            if isinstance(value, geopandas.GeoDataFrame):
                write_layer(value, path := tmp_path / f"{name}.gpkg")
            elif isinstance(value, np.ndarray):
                grid = Grid(X, Y, 100, 1, len(value), CELLS.crs)
                write_raster(Raster(grid, value[None]), path := tmp_path / f"{name}.tif")
            elif isinstance(value, list) and name not in ("where", "layer"):
                (path := tmp_path / f"{name}.csv").write_text("\n".join(value))
            else:
                continue
            values[name] = path
        site = Site(resolve(Input, values))
        site.core = site.area(site.inputs.core)
        return site

    return make


def layer(geometries, crs=32632, **columns):
    return geopandas.GeoDataFrame(columns, geometry=geometries, crs=crs)


def traps_of(site):
    return site.traps(site.inputs.traps)


def factors(site, name, **options):
    return site.landscape(BOUNDS, **options).sample(f"{name}_factor", CELLS)[0].tolist()


def test_every_file_lands_in_the_main_files_projection(study):
    site = study(traps=["lat,lon", f"{LAT},{LON}"])
    np.testing.assert_allclose(traps_of(site).xy, [(X + 50, Y + 50)], rtol=0, atol=1e-6)
    np.testing.assert_allclose(site.lonlat((X + 50, Y + 50)), [(LON, LAT)])
    assert site.landscape(BOUNDS) is None and site.wind() == (0, 0)


def test_crs_is_for_the_files_that_declare_none(study):
    x, y = Transformer.from_crs(32632, 3035, always_xy=True).transform(X, Y)
    site = study(traps=["x,y", f"{x},{y}"], crs="3035")
    assert site.core.bounds == BOUNDS
    np.testing.assert_allclose(traps_of(site).xy, [(X, Y)], rtol=0, atol=1e-2)
    with pytest.raises(InputError, match=r"--crs.*core.gpkg is in .*32632"):
        traps_of(study(traps=["x,y", f"{x},{y}"]))


def test_crs_overrules_the_main_file_if_all_declare_one(study, notes):
    files = {"core": layer([shapely.box(*BOUNDS)], 32615), "traps": ["lat,lon", f"{LAT},{LON}"]}
    with pytest.raises(InputError, match=r"traps.csv lies [\d,]+ km from core.gpkg.*Italy"):
        traps_of(study(**files))
    site = study(**files, crs="EPSG:32632")
    assert site.core.contains(traps_of(site).xy).all() and "overrules" in notes()


def test_a_file_is_never_misplaced_in_silence(study, notes):
    with pytest.raises(InputError, match="order of its columns"):
        traps_of(study(traps=["lat,lon", f"{LON},{LAT}"]))
    with pytest.raises(InputError, match="names no coordinate system"):
        traps_of(study(traps=["x,y", "100,200"]))
    with pytest.raises(InputError, match="cannot be laid over it"):
        traps_of(study(core=["300 200", "50 60 0.05"], traps=["lat,lon", f"{LAT},{LON}"]))
    traps_of(study(traps=["lat,lon", f"{LAT + 0.5},{LON}"]))
    assert "lies 55 km from core.gpkg" in notes()


def test_outbreaks_beside_a_trapgrid_grid_are_metres(study):
    site = study(core=["300 200", "50 60 0.05"], traps=["40.25 13.125", "42.5 14.25"])
    assert site.crs is None and site.rectangle.bounds == site.core.bounds == (0, 0, 300, 200)
    assert site.points(site.inputs.traps).xy.tolist() == [[40.25, 13.125], [42.5, 14.25]]
    assert site.point((5, 6)) == (5, 6) and np.isnan(site.lonlat((5, 6))).all()


def test_flags_go_to_the_files_that_they_fit(study, notes):
    core = layer([shapely.box(*BOUNDS), shapely.box(X, Y, X + 9, Y + 9)], name=["N", "S"])
    rows = ["name,year,a,b", f"T1,2020,{LON},{LAT}", f"S,2021,{LON},{LAT + 0.001}"]
    columns = {"x_column": "a", "y_column": "b", "crs": "4326"}
    site = study(core=core, traps=rows, where=["name=N", "year=2021"], **columns)
    assert site.core.size == 4e4 and traps_of(site).ids.tolist() == ["S"]
    assert "name=N matches nothing in traps.csv" in notes()
    site = study(core=core, traps=rows, where="core:name=S", **columns)
    assert site.core.size == 81 and len(traps_of(site)) == 2
    for wrong in ({"where": "farm=N"}, {"where": "name=W"}, {"layer": "x"}, {"id_column": "tag"}):
        with pytest.raises(InputError, match=f"--{next(iter(wrong)).replace('_', '-')}"):
            study(core=core, traps=rows, **columns, **wrong)


def test_one_geopackage_serves_several_flags(study, tmp_path):
    path = tmp_path / "site.gpkg"
    for name, size in (("core", 100), ("north", 200), ("barriers", 10)):
        layer([shapely.box(X, Y, X + size, Y + 100)]).to_file(path, layer=name)
    layer([shapely.Point(X, Y)]).to_file(path, layer="ovitraps")
    site = study(core=path, traps=path, barriers=path)
    assert (site.core.size, len(traps_of(site))) == (1e4, 1)
    assert site.landscape(BOUNDS).barriers.area == 1000
    site = study(core=path, traps=path, barriers=path, layer="core:north")
    assert site.core.size == 2e4 and site.landscape(BOUNDS).barriers.area == 1000
    site = study(core=path, traps=path, layer="north")
    assert site.core.size == 2e4 and len(traps_of(site)) == 1
    with pytest.raises(InputError, match="--layer core:NAME"):
        study(core=path, barriers=path, layer="north")


def test_own_values_beat_types_which_beat_flags(study, notes):
    rows = ["id,lon,lat,type,attraction_range"]
    rows += [
        f"{n},{LON},{LAT},{rest}"
        for n, rest in zip("ABC", ["Jackson,5", "jackson,", "BG,"], strict=True)
    ]
    types = ["type,attraction_range (ft),kernel,cost", "Jackson,100,disc,$12.50"]
    site = study(traps=rows, trap_types=types, attraction_range="0.07 km", peak_capture="50%")
    traps = traps_of(site)
    assert traps.attraction_range.tolist() == [5, 30.48, 70] and set(traps.peak_capture) == {0.5}
    assert traps.kernel.tolist() == ["disc", "disc", ""]
    assert "--attraction-range was used for only 1 of the 3" in notes() and "type BG" in notes()
    assert site.trap_types["Jackson"].kernel == CaptureKernel(30.48, 0.5, "disc")
    assert site.trap_types["Jackson"].cost == 12.5 and site.kernel() == CaptureKernel(70, 0.5)


def test_a_workbook_may_hold_the_traps_and_their_types(study, tmp_path):
    book = openpyxl.Workbook()
    for name, rows in {
        "Traps": [["lon", "lat", "type"], [LON, LAT, "BG"]],
        "Types": [["type", "range"], ["BG", 12]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    site = study(traps=path, trap_types=path, layer="trap-types:Types")
    assert traps_of(site).attraction_range.tolist() == [12]


def test_a_typed_point_is_in_the_main_files_coordinates(study, notes):
    site = study(core=layer([shapely.box(*BOUNDS)]).to_crs(4326))
    for typed in ((LON, LAT), (LAT, LON), (X + 50, Y + 50)):
        assert site.point(typed) == pytest.approx((X + 50, Y + 50), abs=1e-5)
    assert "X and Y swapped" in notes()
    assert study().point((LON, LAT)) == pytest.approx((X + 50, Y + 50), abs=1e-5)
    with pytest.raises(InputError, match="nowhere near"):
        study().point((0, 0))


def test_a_typed_point_can_fix_a_site_that_has_no_file():
    for crs, typed in ((None, (LON, LAT)), ("32632", (X + 50, Y + 50))):
        site = Site(Input(crs=crs))
        assert site.anchor(typed, "--find") == pytest.approx((X + 50, Y + 50), abs=1e-5)
        assert site.crs.to_epsg() == 32632 and "Italy" in site.place()
    site = Site(Input(crs="local"))
    assert site.anchor((5, 600), "--find") == (5, 600) and site.crs is None
    with pytest.raises(InputError, match=r"--find .* --crs"):
        Site(Input()).anchor((X, Y), "--find")


def test_wind_keeps_its_true_bearing(study):
    site = study(wind="0,100")
    start = np.array([X + 200, Y + 50])
    (lon, lat), (to_lon, to_lat) = site.lonlat([start, start + site.wind()])
    assert Geod(ellps="WGS84").inv(lon, lat, to_lon, to_lat)[0] == pytest.approx(0, abs=1e-3)
    assert site.wind()[0] > 1 and np.hypot(*site.wind()) == pytest.approx(100)


def test_a_class_raster_with_factors_rates_barriers_and_no_data(study):
    table = ["Class;birth_factor;diffusion (km^2/day);death;barrier", "1;0,5;0,02;0,3;no"]
    table += ["2;;5000 m^2/day;;", "3;;;;yes", "nodata;0;;;"]
    site = study(habitat=np.array([1, 2, 3, np.nan]), habitat_classes=table)
    assert factors(site, "birth") == [0.5, 1, 1, 0]
    assert factors(site, "diffusion") == [2, 0.5, 1, 1]
    assert factors(site, "death", rates={"death": 0.15})[0] == 2
    assert site.landscape(BOUNDS).barriers.bounds == (X + 200, Y, X + 300, Y + 100)


def test_a_raster_by_range(study, notes):
    site = study(habitat=np.array([0.1, 0.3, 0.9]), habitat_range="0.2,0.6", habitat_death="3,1")
    assert factors(site, "death") == pytest.approx([3, 2.5, 1, 1])
    assert set(factors(site, "birth")) == {1} and "covers only 75%" in notes()


def test_a_continuous_raster_alone_is_a_stated_suitability(study, notes):
    values = np.linspace(0.2, 0.7, 101)[::-1].copy()
    site = study(habitat=np.append(values, -1))
    assert factors(site, "birth") == pytest.approx([1, 1, 1, 1 - 0.005 / 0.48])
    assert "multiplies birth by 0 to 1 as it rises from 0.21 to 0.69" in notes()
    assert "no effect" not in notes()
    site.landscape(BOUNDS, uses=("diffusion", "death"))
    assert "no effect on this study" in notes()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"habitat": np.array([10, 20, 80, 10])}, r"class codes \(10, 20, 80\)"),
        (
            {"habitat": np.array([1, 2]), "habitat_classes": ["class,barrier", "1,0"]},
            "no row for 2",
        ),
        ({"habitat": np.array([1]), "habitat_classes": ["class,x", "1,0"]}, "none of the columns"),
        ({"habitat": np.array([1]), "habitat_classes": ["class,barrier", "1,sea"]}, "row 2"),
        ({"habitat": np.array([1]), "habitat_classes": ["class,death_factor", "1,-2"]}, "row 2"),
        (
            {"habitat": np.array([1]), "habitat_classes": ["class,birth", "1,2"], "birth": 0},
            "--birth",
        ),
        ({"habitat": np.array([0.5, 0.6]), "habitat_range": "1,0"}, "must rise"),
        ({"habitat": np.array([0.5, 0.6]), "habitat_diffusion": "0,1"}, "above 0"),
        ({"habitat_range": "0,1"}, "Give --habitat too"),
        (
            {"habitat": layer([shapely.box(X, Y + 900, X + 9, Y + 999)], barrier=[1])},
            "misses the site",
        ),
    ],
)
def test_habitat_errors(study, values, message):
    with pytest.raises(InputError, match=message):
        study(**values).landscape(BOUNDS)


def test_habitat_polygons_by_their_own_columns_or_by_class(study):
    patches = [shapely.box(X, Y, X + 100, Y + 100), shapely.box(X, Y, X + 300, Y + 100)]
    assert factors(study(habitat=layer(patches, birth_factor=[2, 0.5])), "birth") == [
        2,
        0.5,
        0.5,
        1,
    ]
    habitat = layer(patches, crop=["Citrus", "Maíz"]).to_crs(4326)
    site = study(habitat=habitat, habitat_classes=["class,death_factor", "citrus,0.5", "maiz,4"])
    assert factors(site, "death") == [0.5, 4, 4, 1]


def test_barriers_may_be_lines_or_a_whole_ocean(study, notes):
    fence = shapely.LineString([(X + 200, Y - 500), (X + 200, Y + 500)])
    cells = study(barriers=layer([fence])).landscape(BOUNDS).on(CELLS)
    assert cells.east_open[0].tolist() == [1, 0, 1]
    ocean = layer([shapely.box(-180, -90, LON, 90)], 4326)
    cells = study(barriers=ocean).landscape(BOUNDS).on(CELLS)
    assert cells.open_fraction[0].tolist() == pytest.approx([0.5, 1, 1, 1], abs=0.01)
    study(barriers=layer([shapely.box(X, Y + 9e4, X + 9, Y + 9.1e4)])).landscape(BOUNDS)
    assert "No barrier of barriers.gpkg reaches" in notes()


def test_the_serengeti_traps_and_ndvi(field_data, notes):
    folder = field_data / "serengeti-tsetse"
    files = {"core": folder / "gp.feb15.shp", "habitat": folder / "env_var_ndvi_mean500m.tif"}
    site = Site(resolve(Input, files))
    core = site.area(site.inputs.core, hull=True)
    birth = site.landscape(core.geometry.buffer(2e4).bounds).birth_factor
    assert np.isnan(birth.values).sum() > 0 and "cells of -1" in notes()
    inner = site.landscape(core.bounds).birth_factor
    middle = core.geometry.centroid.coords
    assert 0 < inner.at(middle)[0] == birth.at(middle)[0] < 1


def test_a_misnamed_factor_and_an_index_in_another_unit_are_noted(study, notes):
    classes = ["class,births_factor,survival_factor", "1,0.5,0.2"]
    assert factors(study(habitat=np.ones(4), habitat_classes=classes), "birth") == [0.5] * 4
    study(habitat=np.array([0, 2500.0, 6000, 8000]), habitat_range="0.2,0.8").landscape(BOUNDS)
    assert "survival_factor was not read" in notes() and "far past --habitat-range" in notes()
