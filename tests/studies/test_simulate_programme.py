import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from sitscape.gis_io import read_area, read_raster
from sitscape.studies import run_study, run_study_file

EXAMPLES = Path(__file__).parents[2] / "examples"
DATA = EXAMPLES / "data" / "programme"
PEST = {"diffusion": 1e4, "birth": 0.1, "death": 0.1, "wild_density": 100, "threshold": 1e-3}
ISLAND = PEST | {"area": DATA / "island.geojson", "surroundings": "closed", "cell_size": 100}
E_FOLDS = math.log(1e3)


def simulate(base=ISLAND, **inputs):
    return run_study("simulate programme", **base | inputs).summary


def flags(inputs):
    return [word for key, value in inputs.items() for word in (f"--{key.replace('_', '-')}", value)]


def test_flags_dates_and_sprays(cli):
    more = {"control_mortality": 0.08, "start": "2027-03-01", "spray_kill": "90%", "days": 80}
    run = cli(
        "simulate", "programme", *flags(ISLAND | more), "--spray-days", "0,2027-03-11", "--json"
    )
    assert run.json["cleared_day"] == pytest.approx(math.log(10) / 0.08, abs=0.1)
    assert run.json["cleared_date"] == "2027-03-29"


def test_seasons_repeat_each_year_and_wrap_round():
    seasons = ["start=1 March,death_factor=0", {"start": "1 Dec", "death_factor": 1}]
    summary = simulate(birth=0, death=0.05, seasons=seasons, first_date="2026-01-01", days=500)
    # Deaths run for 59 days, pause until day 334, and need 138.2 in all.
    assert summary["cleared_day"] == pytest.approx(334 + E_FOLDS / 0.05 - 59, abs=0.5)


def test_zones_from_a_layer_and_from_tables():
    summary = simulate(
        area=DATA / "blocks.geojson",
        zone_column="block",
        diffusion=1e-3,
        control_mortality=0.2,
        zones=[{"name": "neck", "start": 70, "control_mortality": 0.4}],
        days=100,
        cell_size=250,
    )
    assert [zone["start_day"] for zone in summary["zones"]] == [0, 56, 70]
    assert summary["zones"][2]["days_to_clear"] == pytest.approx(E_FOLDS / 0.4, abs=0.2)


def test_a_designed_buffer_settles_at_its_own_density(tmp_path):
    pest = {"diffusion": 1e4, "birth": 0.05, "death": 0.1, "control_mortality": 0.15}
    design = run_study("buffer", core=DATA / "island.geojson", threshold=1e-3, out=tmp_path, **pest)
    files = {"core": tmp_path / "core.gpkg", "buffer": tmp_path / "buffer.gpkg"}
    base = PEST | pest | files | {"threshold": 1.2e-3, "days": 90, "cell_size": 40}
    summary = simulate(base, stop=80)
    core = summary["zones"][0]
    half_a_cell = math.exp(-math.sqrt(0.2 / 1e4) * 20)  # zones are judged at cell centres
    assert half_a_cell * 0.1 < core["lowest_peak_per_ha"] < 0.103, design.summary["width_m"]
    assert core["cleared_day"] < 80 < summary["reinfested_day"]
    started = simulate(base, infestation=tmp_path / "density.tif", days=5)
    assert started["cleared_day"] == 0


def test_the_least_release_and_its_run_agree():
    base = ISLAND | {"birth": 0.2, "days": 110, "cell_size": 200}
    least = simulate(base, succeed_by=100)
    density = least["release_density_per_ha"]
    assert least["insects_per_release"] == pytest.approx(
        density * read_area(ISLAND["area"]).size / 1e4, rel=0.01
    )
    assert simulate(base, release_density=density)["cleared_day"] <= 100
    assert simulate(base, release_density=0.97 * density)["cleared_day"] > 100


def test_an_outbreak_spreads_over_open_ground():
    outbreak = {"infestation": ISLAND["area"], "capacity": 1e4, "surroundings": "open", "days": 60}
    summary = simulate(control_mortality=0.3, cell_size=150, **outbreak)
    assert summary["cleared_day"] is None  # those that left breed outside, and come back
    assert 0 < summary["surviving_area_km2"] < 4.8


def test_hostile_surroundings_send_no_immigrants():
    summary = simulate(birth=0, surroundings="open", threshold=1e-6, days=150, cell_size=150)
    assert summary["cleared_day"] == pytest.approx(10 * math.log(1e6), abs=4)


def test_the_example_writes_files_that_agree_and_repeats(tmp_path):
    summary = run_study_file(EXAMPLES / "programme_rolling_front.toml", out=tmp_path).summary
    tip, middle, neck = summary["zones"]
    assert tip["cleared_day"] < middle["cleared_day"] < middle["reinfested_day"]
    assert middle["reinfested_day"] < tip["reinfested_day"]
    assert neck["cleared_day"] is None
    shots, series = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("snapshots", "series"))
    assert Image.open(tmp_path / "programme.gif").n_frames == len(shots)
    shot = shots.iloc[3]
    raster = read_raster(tmp_path / shot.wild)
    tip_area = read_area(DATA / "blocks.geojson", where="block=tip", to_crs=raster.grid.crs)
    listed = series.query("zone == 'tip' and day == @shot.day").peak_wild_per_ha.item()
    assert np.nanmax(raster.values[tip_area.mask(raster.grid)]) == pytest.approx(listed, rel=1e-6)
    catches = pd.read_csv(tmp_path / "trap_catches.csv")
    assert catches.sterile_catch.sum() == pytest.approx(summary["sterile_catch"])
    again = run_study_file(tmp_path / "study.toml").summary
    assert again["zones"] == json.loads((tmp_path / "summary.json").read_text())["zones"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stop": "2027-05-01"}, "--first-date"),
        ({"start": "03/04/2027"}, "2027-03-04 or 2027-04-03"),
        ({"start": "1 May"}, "neither days"),
        ({"start": 50, "stop": 20}, "not after its start"),
        ({"spray_days": "3"}, "--spray-kill"),
        ({"sprays": "day=3,kill=0.5,zone=north"}, "the zones are area"),
        ({"sprays": "day=3,kil=0.5"}, "no key 'kil'"),
        ({"zones": "name=north,start=3"}, "needs an area"),
        ({"releases": DATA / "traps.csv"}, "no column of insects"),
        ({"releases": DATA / "blocks.geojson"}, "--release-density"),
        ({"infestation": DATA / "island.geojson"}, "--capacity"),
        ({"cell_size": 0.5}, "limits"),
        ({"snapshot_interval": 0.01}, "limit"),
        ({"succeed_by": 400}, "outside the run"),
        ({"succeed_by": 30}, "allow more days"),
    ],
)
def test_bad_input_is_named(cli, change, cause):
    run = cli("simulate", "programme", *flags(ISLAND | {"cell_size": 200} | change))
    assert (run.code, cause in run.err) == (2, True), run.err


def test_flags_without_effect_are_noted():
    notes = " ".join(simulate(competitiveness=0.5, attraction_range=5, days=3)["notes"])
    assert all(word in notes for word in ("--competitiveness", "--attraction-range", "no control"))


def test_a_calendar_that_is_not_used_is_noted():
    blocks = {"area": DATA / "blocks.geojson", "cell_size": 250, "days": 1}
    assert "start and stop had no effect" in " ".join(simulate(**blocks)["notes"])
    zones = "name=tip,interval=3"
    notes = " ".join(simulate(**blocks, zone_column="block", start=20, zones=zones)["notes"])
    assert "--start had no effect" in notes
    assert "interval of zone tip had no effect" in notes


def test_zone_times_have_the_unit_of_their_heading(tmp_path):
    path = tmp_path / "zones.csv"
    row = "POLYGON ((0 0,500 0,0 500,0 0));a;1;3;200"
    path.write_text(f"wkt;name;Start (weeks);Stop (weeks);release_density\n{row}")
    summary = simulate(area=path, crs="local", zone_column="name", days=30)
    assert [summary["zones"][0][key] for key in ("start_day", "stop_day")] == [7, 21]
    assert "release_density had no effect" in " ".join(summary["notes"])


def test_a_typed_sterile_survival_beats_the_species_death_rate(tmp_path):
    (species := tmp_path / "fly.toml").write_text("sterile_death = 5")
    base = ISLAND | {"release_density": 100, "days": 10, "sterile_daily_survival": 0.9}
    assert simulate(base, species=species)["zones"] == simulate(base)["zones"]
