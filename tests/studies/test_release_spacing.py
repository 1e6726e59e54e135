from pathlib import Path

import numpy as np
import pytest

from sitscape.gis_io import read_area, write_raster
from sitscape.spatial import Grid, Raster

DATA = Path(__file__).parents[2] / "examples" / "data" / "dispersal"
AREA = ("--area", DATA / "district.geojson")
TARGET = ("--target-density", 500)


@pytest.fixture
def spacing(cli):
    return lambda *flags: cli(
        "release", "spacing", "--diffusion", 1e4, "--death", 0.15, *flags, "--json"
    )


def test_each_of_the_three_follows_from_the_others(spacing):
    for target in (TARGET, ("--sterile-ratio", 25, "--wild-density", "2000 /km^2")):
        assert spacing("--released", 1e5, *target).json["spacing_m"] == pytest.approx(
            918.36, abs=0.01
        )
    assert spacing("--spacing", 918.36, *TARGET).json["released"] == pytest.approx(1e5, rel=1e-4)
    both = spacing("--spacing", 918.36, "--released", 1e5).json
    assert both["worst_density_per_ha"] == pytest.approx(500, rel=1e-4)


def test_costs_choose_the_mix(spacing):
    summary = spacing(*TARGET, "--insect-cost", 500, "--visit-cost", 2).json
    by_hand = (
        (summary["released"] * 5e-4 + 2)
        / summary["spacing_m"] ** 2
        * 7e4
        / summary["interval_days"]
    )
    assert summary["cost_per_ha_per_week"] == pytest.approx(by_hand)
    assert by_hand <= 1.000001 * min(row["cost_per_ha_per_week"] for row in summary["trade_off"])


@pytest.mark.parametrize("lattice", ["hexagonal", "lines"])
def test_written_plans_pass_their_own_check(spacing, tmp_path, lattice):
    made = spacing(
        "--released", 1e5, "--interval", 5, *TARGET, *AREA, "--lattice", lattice, "--out", tmp_path
    ).json
    assert made["meets_target"]
    for suffix in ("gpkg", "csv", "kml", "gpx"):
        checked = spacing("--plan", tmp_path / f"releases.{suffix}", *TARGET, *AREA).json
        assert checked["meets_target"]
        assert (checked["insects_per_round"], checked["interval_days"]) == (
            made["insects_per_round"],
            5,
        )
    harder = spacing("--plan", tmp_path / "releases.gpkg", "--target-density", 650, *AREA).json
    assert harder["gap_area_km2"] == pytest.approx(
        (1 - harder["covered_share"]) * harder["area_km2"], rel=0.03
    )
    assert 0 < harder["covered_share"] < 1


def test_a_raster_sets_the_target_and_its_blanks_need_a_value(spacing, tmp_path):
    area = read_area(AREA[1])
    grid = Grid.covering(area.bounds, 200, margin=-1000, crs=area.crs)
    write_raster(Raster(grid, np.full(grid.shape, 20.0)), file := tmp_path / "wild.tif")
    flags = ("--released", 1e5, *AREA, "--sterile-ratio", 25, "--wild-raster", file)
    assert "--wild-density" in spacing(*flags).err
    low, even = (spacing(*flags, "--wild-density", wild).json for wild in (2, 20))
    assert low["spacing_m"] == pytest.approx(918.36, abs=0.01)
    assert (
        even["insects_per_round"]
        == spacing("--released", 1e5, *AREA, *TARGET).json["insects_per_round"]
    )
    assert low["insects_per_round"] < 0.8 * even["insects_per_round"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--released", 9), "A target is needed"),
        (TARGET, "--released or --spacing"),
        ((*TARGET, "--insect-cost", 5), "--visit-cost"),
        (("--released", 9, "--sterile-ratio", 9), "--wild-density"),
        ((*TARGET, "--released", 9, *AREA), "limit"),
        ((*TARGET, "--spacing", "100 km"), "smaller --spacing"),
    ],
)
def test_refusals(spacing, flags, message):
    result = spacing(*flags)
    assert result.code == 2
    assert message in result.err


def test_a_species_gives_the_survival_of_released_insects(cli):
    def apart(*flags):
        given = ("--released", 1000, "--target-density", 1, "--json")
        return cli("release", "spacing", *given, *flags).json["spacing_m"]

    typed = ("--diffusion", 290_000, "--daily-survival")
    assert apart("--species", "tsetse") == apart(*typed, 0.92)
    assert apart("--species", "tsetse", "--daily-survival", 0.8) == apart(*typed, 0.8)
    assert apart(*typed, 0.98, "--sterile-daily-survival", 0.8) == apart(*typed, 0.8)


def test_a_plan_is_one_round_in_the_units_of_its_headings(spacing, tmp_path):
    def check(heading, rows, *flags):
        (file := tmp_path / "plan.csv").write_text("\n".join([heading, *rows]))
        return spacing(*TARGET, "--plan", file, "--crs", "local", *flags)

    places = ["0,0", "900,0", "0,900"]
    rows = [f"{place},1.125,2" for place in places]
    summary = check("x,y,Insects (millions),Interval (weeks)", rows).json
    assert (summary["insects_per_round"], summary["interval_days"]) == (3_375_000, 14)
    assert "is a rate" in check("x,y,Insects (per ha),interval", rows).err
    lines = [f'"LINESTRING (0 {y}, 2500 {y})",1000' for y in (0, 900)]
    assert check("wkt,insects (per km)", lines).json["insects_per_round"] == 5000
    log = [f"{place},1000,2024-03-{day}" for day in (14, 21) for place in places]
    assert "one round" in check("x,y,insects,date", log).err
    picked = check("x,y,insects,date", log, "--where", "plan:date=2024-03-14")
    assert picked.json["insects_per_round"] == 3000
