import json

import geopandas
import numpy as np
import pytest
import rasterio
import shapely

PEST = ["--diffusion", "1e4", "--birth", "0.05", "--death", "0.1", "--control-mortality", "0.05"]
COARSE = ["--cell-size", "120"]
X, Y, UTM = 5e5, 5e6, "EPSG:32632"


def save(path, geometry, crs=UTM):
    geopandas.GeoDataFrame(geometry=[geometry], crs=UTM).to_crs(crs).to_file(path)
    return path


def save_raster(path, values, west, north, cell):
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, UTM, transform, values.dtype) as file:
        file.write(values, 1)
    return path


@pytest.fixture
def core(tmp_path):
    return save(tmp_path / "core.geojson", shapely.Point(X, Y).buffer(1000, 128), "EPSG:4326")


def test_a_disc_from_a_file_to_layers_in_the_right_place(cli, core, tmp_path):
    out = tmp_path / "out"
    summary = cli("buffer", "--core", core, *PEST, "--out", out, "--json").json
    assert summary["width_m"] == pytest.approx(4656.36, rel=0.005)
    assert summary["formula_width_m"] == pytest.approx(4368.85, rel=1e-5)
    assert summary["buffer_area_km2"] == pytest.approx(np.pi * (5.65636**2 - 1), rel=0.005)
    assert "converge" in summary["formula_note"]
    ring = geopandas.read_file(out / "buffer.gpkg").to_crs(UTM).geometry[0]
    assert ring.bounds == pytest.approx(np.add((X, Y, X, Y), (-5660, -5660, 5660, 5660)), abs=15)
    treated = geopandas.read_file(out / "treated.gpkg").geometry[0]
    assert treated.area == pytest.approx(np.pi * 5656.36**2, rel=0.005) and not treated.interiors
    weakest = geopandas.read_file(out / "weakest_point.gpkg").geometry[0]
    with rasterio.open(out / "density.tif") as raster:
        assert next(raster.sample(weakest.coords))[0] == pytest.approx(1e-6, rel=0.2)
    assert "data:image/png" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3035"])
def test_the_files_projection_does_not_change_the_answer(cli, tmp_path, crs):
    path = save(tmp_path / "core.gpkg", shapely.Point(X, Y).buffer(1000, 128), crs)
    summary = cli("buffer", "--core", path, *PEST, *COARSE, "--json").json
    assert summary["core_area_km2"] == pytest.approx(np.pi, rel=0.002)


def test_habitat_is_read_as_far_as_the_buffer_turns_out_to_reach(cli, core, tmp_path):
    habitat = save_raster(tmp_path / "h.tif", np.ones((80, 80), "uint8"), X - 4e4, Y + 4e4, 1000)
    (tmp_path / "classes.csv").write_text("class,diffusion_factor\n1,16\n")
    flags = ["--habitat", habitat, "--habitat-classes", tmp_path / "classes.csv", "--no-vary-width"]
    on_habitat = cli("buffer", "--core", core, *PEST, *flags, "--json").json
    even = cli("buffer", "--core", core, *PEST, "--diffusion", "16e4", "--json").json
    assert on_habitat["width_m"] == pytest.approx(even["width_m"], rel=0.002)


def test_the_inverse_the_approximate_method_and_costs(cli):
    fixed = cli("buffer", *PEST, "--width", "2184.424", "--json").json
    assert fixed["required_mortality_per_day"] == pytest.approx(0.35, rel=1e-5)
    assert "not enough" in cli("buffer", *PEST, "--width", "2 km").out
    rough = ["--lifetime-dispersal", "4 km", "--days-to-zero", "6 months", "--lifetime", "3 months"]
    costs = ["--benefit", "900", "--core-cost", "100", "--buffer-cost", "10000 /km^2"]
    summary = cli("buffer", *rough, *costs, "--json").json
    assert summary["width_m"] == pytest.approx(8000)
    assert summary["break_even_core_area_km2"] == pytest.approx(64)


def test_an_invalid_polygon_is_repaired_and_reported(cli, tmp_path):
    bow_tie = shapely.Polygon(np.add([(0, 0), (2e3, 2e3), (2e3, 0), (0, 2e3)], (X, Y)))
    ran = cli("buffer", "--core", save(tmp_path / "c.gpkg", bow_tie), *PEST, *COARSE, "--json")
    assert ran.json["core_area_km2"] == pytest.approx(2)
    assert "repaired" in ran.err and any("repaired" in text for text in ran.json["notes"])


def test_bad_sites_get_a_clear_error(cli, core, tmp_path):
    bare = save(tmp_path / "bare.shp", shapely.Point(X, Y).buffer(1000))
    bare.with_suffix(".prj").unlink()
    far = save_raster(tmp_path / "far.tif", np.eye(9, dtype="float32") / 3, X + 3e5, Y, 100)
    for flags, message in [
        (["--core", bare], "--crs"),
        (["--core", core, "--habitat", far], "far.tif"),
        (["--core", core, "--death", "-0.1"], "--death must be greater than or equal to 0"),
        (["--core", core, "--birth", "0.4"], "--control-mortality above 0.3"),
        (["--core", core, "--cell-size", "0.1"], "too large"),
        (["--traps", core], "--traps needs --core"),
        (["--trap-density", "1"], "--attraction-range"),
    ]:
        ran = cli("buffer", *PEST, *flags, "--out", tmp_path / "out")
        assert ran.code == 2 and message in ran.err, ran.err
        assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--attraction-range 30", "--attraction-range had no effect: there is no --traps or"),
        ("--competitiveness 0.5", "--competitiveness had no effect: there is no --sterile-ratio"),
        ("--crs 32632 --core-hull", "--crs, --core-hull had no effect: there is no --core"),
        ("--habitat-range 0,1", "there is no --habitat"),
        ("--lifetime 30", "there is no --days-to-zero"),
        ("--sterile-ratio 3 --competitiveness 0.5 --trap-density 1 --attraction-range 5", ""),
    ],
)
def test_a_flag_that_takes_no_part_is_named(cli, flags, said):
    notes = cli("buffer", *PEST, *flags.split(), "--json").json["notes"]
    assert len(notes) == bool(said) and said in "".join(notes)


def test_sterile_males_that_cannot_clear_the_buffer_get_a_warning(cli):
    pest = ["--diffusion", "1e4", "--birth", "0.3", "--death", "0.15", "--sterile-ratio"]
    assert "must be cleared first" in cli("buffer", *pest, "0.9").err  # 0.3 / 1.9 is over 0.15
    assert not cli("buffer", *pest, "1.1").err


def test_an_island_has_no_buffer_to_write(cli, tmp_path):
    island = shapely.box(X, Y, X + 2e3, Y + 1e3)
    files = [save(tmp_path / "a.gpkg", island), save(tmp_path / "b.gpkg", island.envelope.boundary)]
    flags = ["--core", files[0], "--barriers", files[1], "--out", tmp_path / "out", "--json"]
    summary = cli("buffer", *PEST, *flags).json
    assert summary["width_m"] == summary["buffer_area_km2"] == 0
    assert {path.stem for path in (tmp_path / "out").glob("*.gpkg")} == {"core", "treated"}


def test_the_approximate_method_says_that_it_ignores_control(cli):
    rough = ["--lifetime-dispersal", "4 km", "--days-to-zero", "60", "--lifetime", "30"]
    assert "no effect: there is no --diffusion" in cli("buffer", *rough, "--sterile-ratio", "9").err


def test_the_demo(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = cli("demo")
    summary = json.loads((tmp_path / "sitscape-demo" / "summary.json").read_text())
    assert f"{summary['width_m']:,.0f} m" in ran.out.splitlines()[0]
    assert str(tmp_path / "sitscape-demo" / "report.html") in ran.out
    assert "synthetic" in summary["notes"][0]
    assert 0 < summary["area_saved_km2"] < summary["buffer_area_km2"]


def test_serengeti_traps_and_ndvi(cli, field_data):
    folder = field_data / "serengeti-tsetse"
    site = [
        "--core",
        folder / "gp.feb15.shp",
        "--core-hull",
        "--diffusion",
        "1e4",
        "--birth",
        "0.02",
    ]
    site += ["--death", "0.05", "--no-vary-width", "--cell-size", "250", "--json"]
    traps = ["--traps", folder / "gp.feb15.shp", "--attraction-range", "50"]
    habitat = ["--habitat", folder / "env_var_ndvi_mean500m.tif"]
    widths = [
        cli("buffer", *site, *more).json["width_m"] for more in ([], habitat, habitat + traps)
    ]
    assert widths[0] > widths[1] > widths[2] > 13.8 * (1e4 / 0.05) ** 0.5 * 0.8


def test_a_varied_buffer_round_a_ragged_district_is_no_wider_than_it_must_be(cli, field_data):
    core = ["--core", field_data / "minnesota-districts" / "facility_boundaries.shp"]
    flags = ["--where", "facility=E", "--wind", "20,0", "--cell-size", "200", "--json"]
    summary = cli("buffer", *core, *PEST, *flags).json
    # The mean over all bearings of the straight edge's width is 0.75 of the windward one.
    assert summary["varied_buffer_area_km2"] < 0.8 * summary["buffer_area_km2"]
