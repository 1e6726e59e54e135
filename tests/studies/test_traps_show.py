import pytest

from sitscape.gis_io import read_table, read_traps

FIELD_FILES = [
    ("serengeti-tsetse/gp.feb10.shp", 60, 60, 148.7, "Tanzania"),
    ("serengeti-tsetse/gp.feb15.shp", 72, 72, 213.0, "Tanzania"),
    ("yorkeys-knob/YKN_LatLon.csv", 923, 923, None, "Australia"),
    # 267 pairs of site and trap number; two of the 212 spellings repeat another's position.
    ("queensland-dms/qld_2001_2003_trap.csv", 267, 210, None, "Australia"),
    ("budworm/traps2021.xlsx", 35, 35, None, "Canada"),
    ("budworm/traps2021.xlsx --layer Night", 35, 35, None, "Canada"),
    ("ventotene/Database_Ventotene_2014.txt", 10, 10, None, "Italy"),
    ("bavaria/ips_sum.csv --crs EPSG:3035", 158, 158, None, "Germany"),
    ("bavaria/bavaria.gpkg", 0, 0, None, "Germany"),
    ("waypoints/waterbeetles_wpts.gpx", 600, 600, None, "Ireland"),
    ("myvatn/Myvatn_WSGUTM28.geojson", 0, 0, None, "Canada"),
    ("myvatn/Myvatn_WSGUTM28.geojson --crs EPSG:32628", 0, 0, None, "Iceland"),
    ("serengeti-tsetse/env_var_ndvi_mean500m.tif", 0, 0, None, "Tanzania"),
    ("trapgrid/regular-grid.tsv", 400, 400, 400, None),
]


@pytest.mark.parametrize(("words", "traps", "positions", "spacing", "country"), FIELD_FILES)
def test_field_files(cli, field_data, words, traps, positions, spacing, country):
    name, *flags = words.split()
    summary = cli("traps", "show", field_data / name, *flags, "--json").json
    assert (summary["traps"], summary["positions"]) == (traps, positions)
    assert spacing is None or round(summary["median_spacing_m"], 1) == spacing
    assert country in summary["place"] if country else summary["centre_lon"] is None


def test_field_files_that_need_a_word(cli, field_data):
    refused = cli("traps", "show", field_data / "bavaria/ips_sum.csv")
    assert refused.code == 2 and "--crs" in refused.err
    assert "UTM zone 28" in cli("traps", "show", field_data / "myvatn/Myvatn_WSGUTM28.geojson").err
    path = field_data / "minnesota-districts/facility_boundaries.shp"
    areas = [x["area_km2"] for x in cli("traps", "show", path, "--json").json["features"]]
    assert (len(areas), min(areas), max(areas)) == pytest.approx((6, 791, 1815), rel=1e-3)
    one = cli("traps", "show", path, "--where", "facility=Wm", "--json").json
    assert one["area_km2"] == pytest.approx(791, rel=1e-3)


@pytest.mark.filterwarnings("ignore::sitscape.population.errors.SitscapeWarning")
def test_field_tables(field_data):
    borer = read_table(field_data / "shothole-borer/owens_recap.csv", where="trapID!=RP")
    assert borer.numbers("ntrap", whole=True).sum() == 1130
    dung = read_table(field_data / "queensland-dms/qld_2001_2003_trap.csv")
    spellings = set(
        zip(dung.texts("verbatimLongitude"), dung.texts("verbatimLatitude"), strict=True)
    )

    def seconds(text):
        return round(sum(float(x) * 60 ** (2 - i) for i, x in enumerate(text.split()[:-1])), 3)

    assert (len(dung), len(spellings)) == (2179, 212)
    assert len({(seconds(lon), seconds(lat)) for lon, lat in spellings}) == 210


def test_the_answer_and_the_files(cli, tmp_path):
    path = tmp_path / "trampas.csv"
    path.write_text("Trampa;Latitud;Longitud;Tipo\n007;39,47;-0,38;<b>\n008;39,471;-0,38;McPhail\n")
    shown = cli("traps", "show", path, "--attraction-range", "30", "--out", tmp_path / "out")
    assert shown.out.startswith("2 traps at 2 positions, a median of 111 m")
    assert "Longitud and Latitud" in shown.out and "Spain" in shown.out
    assert "&lt;b&gt;" in (tmp_path / "out/report.html").read_text("utf-8")
    for suffix in ("gpkg", "csv", "kml", "gpx"):
        back = read_traps(tmp_path / f"out/traps.{suffix}")
        assert back.ids.tolist() == ["007", "008"] and set(back.attraction_range) == {30}


def test_a_flag_that_cannot_apply_is_an_error(cli, tmp_path):
    path = tmp_path / "area.csv"
    path.write_text('name,wkt\nN,"POLYGON ((0 0, 2000 0, 0 1000, 0 0))"\n')
    assert cli("traps", "show", path, "--json", "--out", tmp_path / "out").json["area_km2"] == 1
    assert "--kernel does not apply" in cli("traps", "show", path, "--kernel", "disc").err
