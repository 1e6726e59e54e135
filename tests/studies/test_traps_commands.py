"""`traps detect`, `traps place` and `traps pest-free`, as a user runs them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import shapely

from sitscape import gis_io

DATA = Path(__file__).parents[2] / "examples" / "data" / "traps"
GRID, OUTBREAKS = DATA / "irregular-grid.tsv", DATA / "outbreaks.tsv"
VALLEY = ("--area", DATA / "valley.geojson")
WALK = ("--diffusion", 5000, "--days", 10)
QUICK = ("--effort", 0.03, "--json")

pytestmark = pytest.mark.filterwarnings("ignore::sitscape.population.SitscapeWarning")


def test_trapgrid_files_in_and_out(cli, tmp_path):
    options = (*WALK, "--method", "trapgrid", "--json")
    first = cli("traps", "detect", GRID, "--origins", OUTBREAKS, *options, "--out", tmp_path).json
    escapes = [origin["escape"] for origin in first["origins"]]
    assert escapes == pytest.approx([0.69636, 0.41740, 0.86295], abs=1e-4)
    assert first["escape"] == pytest.approx(np.mean(escapes)) == first["daily"][-1]["escape"]
    written = (tmp_path / "trapgrid.tsv", "--origins", tmp_path / "outbreaks.tsv")
    assert cli("traps", "detect", *written, *options).json["escape"] == pytest.approx(
        first["escape"]
    )
    mapped = gis_io.read_raster(tmp_path / "detection.tif", crs="local")
    assert mapped.grid.interpolate(mapped.values, (1500, 1000)) == pytest.approx(
        1 - escapes[0], abs=0.002
    )
    blind = gis_io.read_area(tmp_path / "blind_spots.gpkg", crs="local")
    assert blind.size / 1e6 == pytest.approx(first["blind_area_km2"])


def test_days_to_confidence_is_found_past_the_days_asked(cli):
    options = ("traps", "detect", GRID, "--diffusion", 5000, "--insects", 20, "--json")
    day = cli(*options, "--days", 5).json["days_to_confidence"]
    daily = cli(*options, "--days", day).json["daily"]
    assert daily[-2]["detection_probability"] < 0.95 <= daily[-1]["detection_probability"]


@pytest.mark.parametrize(("name", "count"), [("gp.feb10.shp", 60), ("gp.feb15.shp", 72)])
def test_serengeti_layouts(cli, field_data, name, count):
    options = ("--diffusion", "0.29 km^2/day", "--days", 7, "--attraction-range", 20, "--json")
    summary = cli("traps", "detect", field_data / "serengeti-tsetse" / name, *options).json
    assert len(summary["traps"]) == count
    # A trap's worth leaves out only the insects that another would have caught later.
    worths = sum(trap["worth"] for trap in summary["traps"])
    assert 0.9 * (1 - summary["escape"]) < worths < 1 - summary["escape"]


def test_detect_judges_a_placed_layout_as_place_did(cli, tmp_path):
    site = (
        *VALLEY,
        *WALK,
        "--risk",
        DATA / "risk.tif",
        "--wind",
        "20,-10",
        "--daily-survival",
        0.9,
    )
    types = ("--trap-types", DATA / "trap-types.csv")
    rules = ("--budget", 100, "--roads", DATA / "roads.geojson", "--existing", DATA / "traps.csv")
    placed = cli("traps", "place", *site, *types, *rules, *QUICK, "--out", tmp_path).json
    assert 88 < placed["cost"] <= 100
    assert placed["gain_over_regular_grid"] > 0
    for suffix in ("gpkg", "csv"):
        judged = cli("traps", "detect", tmp_path / f"traps.{suffix}", *site, "--json").json
        assert 1 - judged["escape"] == pytest.approx(placed["detection_probability"], abs=1e-4)
    for suffix in ("kml", "gpx"):
        assert len(gis_io.read_traps(tmp_path / f"traps.{suffix}")) == len(judged["traps"])


def test_the_fixed_flags_alone_place_traps(cli):
    lure = (
        "--count",
        3,
        "--kernel",
        "exponential",
        "--attraction-range",
        16,
        "--peak-capture",
        0.5,
    )
    in_area = cli("traps", "place", *VALLEY, *lure, *QUICK).json
    outline = shapely.geometry.shape(json.loads(VALLEY[1].read_text())["features"][0]["geometry"])
    assert [outline.contains(shapely.Point(t["lon"], t["lat"])) for t in in_area["traps"]] == [
        True
    ] * 3
    assert any("No --diffusion" in note for note in in_area["notes"])
    hops = ("--sites", DATA / "houses.csv", "--stay", 0.72, "--move-range", 54)
    at_sites = cli("traps", "place", *hops, *lure, *QUICK).json
    assert at_sites["mean_days_to_capture"] < at_sites["regular_grid_mean_days_to_capture"]


def test_a_trap_for_one_port_goes_there_on_the_map(cli, tmp_path):
    (port := tmp_path / "port.csv").write_text("lon,lat\n-0.52,39.48\n")
    options = ("--origins", port, "--count", 1, "--attraction-range", 30, "--out", tmp_path / "out")
    assert cli("traps", "place", *options, *WALK, *QUICK).code == 0
    placed = gis_io.read_traps(tmp_path / "out" / "traps.gpx")
    assert placed.xy == pytest.approx(gis_io.read_points(port).xy, abs=3)


def test_an_area_far_from_every_trap_is_all_blind(cli, tmp_path):
    (trap := tmp_path / "trap.csv").write_text("lon,lat\n-0.4,39.48\n")
    summary = cli("traps", "detect", trap, *VALLEY, *WALK, "--attraction-range", 20, "--json").json
    assert summary["escape"] == 1
    assert summary["blind_area_km2"] == pytest.approx(gis_io.read_area(VALLEY[1]).size / 1e6)


def test_one_trap_delimits_a_find_from_its_middle(cli):
    options = ("--find", "-0.5,39.5", "--find-radius", 200, "--count", 1, "--attraction-range", 30)
    (trap,) = cli("traps", "place", *options, *WALK, *QUICK).json["traps"]
    assert (trap["lon"], trap["lat"]) == pytest.approx((-0.5, 39.5), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "key", "expected"),
    [
        ("", "zero_catch_days", 44),
        ("--detectability 0.3,0.1 --sampling-fraction 50%", "zero_catch_days", 90),
        (
            "--detectability 0.1 --attraction-area 5 --trap-count 10 --region-area 1km^2",
            "zero_catch_days",
            90,
        ),
        ("--detectability 0.1 --dormant-days 60", "zero_catch_days", 104),
        ("--detectability 0.1 --days 20", "confidence_reached", 1 - 0.9**20),
        ("--trap-efficiency 0.01 --days 90 --density 0.1/km^2", "trap_count", 52),
        (
            "--trap-efficiency 0.01 --trap-count 50 --insects 10 --region-area 10000",
            "zero_catch_days",
            93,
        ),
        (
            "--trap-efficiency 0.01 --trap-count 50 --days 100",
            "density_per_ha",
            math.log(100) / 5000,
        ),
        (
            "--detectability 0.01 --growth-rate 0.05 --detectable-population 50",
            "days_to_safety_margin",
            125,
        ),
        (
            "--detectability 0.01 --generation-increase 5 --generation-days 30 "
            "--detectable-population 50",
            "days_to_safety_margin",
            120,
        ),
    ],
)
def test_the_guidelines_models(cli, options, key, expected):
    assert cli("traps", "pest-free", *options.split(), "--json").json[key] == pytest.approx(
        expected
    )


def test_pest_free_days_for_a_layout_are_those_of_its_weakest_origin(cli, tmp_path):
    options = (GRID, "--diffusion", 20_000, "--insects", 40, "--json")
    claim = cli("traps", "pest-free", *options).json
    assert claim["mean_zero_catch_days"] < claim["zero_catch_days"]
    (origin := tmp_path / "weakest.tsv").write_text("{x_m}\t{y_m}\n".format(**claim["weakest"]))
    days = ("--days", claim["zero_catch_days"], "--origins", origin)
    daily = cli("traps", "detect", *options, *days).json["daily"]
    assert daily[-2]["detection_probability"] < 0.99 <= daily[-1]["detection_probability"]
    growing = cli("traps", "pest-free", *options, "--growth-rate", 0.05).json
    assert growing["zero_catch_days"] < claim["zero_catch_days"]


def test_a_claim_out_of_reach_gives_no_days(cli):
    run = cli("traps", "pest-free", GRID, "--diffusion", 5000, "--max-days", 20)
    assert "do not rule out" in run.out
    assert "--growth-rate" in run.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("detect", DATA / "traps.csv", *WALK), "--attraction-range"),
        (("detect", GRID, *WALK, "--maturation-days", 10), "ignore the lure"),
        (("place", "--count", 3), "Say where"),
        (("place", *VALLEY), "Say how many"),
        (("place", *VALLEY, "--budget", 9), "--trap-types"),
        (
            ("place", *VALLEY, "--count", 3, "--attraction-range", 9, "--exclude", VALLEY[1]),
            "empty",
        ),
        (("place", *VALLEY, "--target", 1, "--attraction-range", 9), "certain"),
        (
            (
                "place",
                *VALLEY,
                *WALK,
                "--count",
                99,
                "--attraction-range",
                9,
                "--candidates",
                DATA / "houses.csv",
            ),
            "more traps (99)",
        ),
        (("pest-free", GRID), "--diffusion"),
        (("pest-free", "--trap-efficiency", 0.1, "--days", 9), "two of"),
    ],
)
def test_errors_name_the_remedy(cli, arguments, words):
    run = cli("traps", *arguments)
    assert run.code != 0
    assert words in run.err


def test_a_trap_in_a_barrier_is_pointed_out(cli, tmp_path):
    lake = gis_io.read_area(DATA / "reservoir.geojson")
    x, y = shapely.get_coordinates(lake.geometry.point_on_surface())[0]
    (traps := tmp_path / "traps.csv").write_text(f"id,x,y\ndry,{x + 600},{y}\nwet,{x},{y}\n")
    options = ("--crs", lake.crs.to_string(), "--attraction-range", 20, "--diffusion", 5000)
    barriers = tmp_path / "lake.gpkg"
    gis_io.write_layer(lake.to_geodataframe(), barriers)
    run = cli("traps", "detect", traps, *options, "--days", 2, "--barriers", barriers)
    assert "stand in a barrier (the first is wet)" in run.err + run.out
