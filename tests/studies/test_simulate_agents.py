import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from sitscape.gis_io import read_layer, read_raster
from sitscape.population import MOTH, MatingControl, allee_threshold

DATA = Path(__file__).resolve().parents[2] / "examples" / "data" / "agents"
COMMAND = ("simulate", "agents")
TRAPS = ("--traps", DATA / "traps.csv", "--attraction-range", 20, "--peak-capture", 0.2)
ISLAND = ("--area", DATA / "island.geojson", "--barriers", DATA / "lagoon.geojson")
MIDDLE = "14.9978,35.2431"
BREEDING = ("--search-radius", 25, "--offspring", 6, "--development-days", 5)
MIXED = ("--area-size", 100, "--well-mixed", "--replicates", 1)


def summary(cli, *flags):
    done = cli(*COMMAND, *flags, "--json")
    assert done.code == 0, done.err
    return done.json


@pytest.mark.filterwarnings("ignore:density.tif has 4 bands")
def test_a_programme_writes_outputs_that_agree_with_its_summary(cli, tmp_path):
    flags = (*ISLAND, *TRAPS, *BREEDING, "--releases", DATA / "releases.csv", "--insects", 300)
    flags += ("--diffusion", 3000, "--daily-survival", 0.8, "--days", 10, "--replicates", 2)
    result = summary(cli, *flags, "--threshold-precision", 0.5, "--out", tmp_path)
    assert result["entered"] == sum(result[fate] for fate in ("alive", "dead", "trapped", "left"))
    assert result["entered"] > 300 + 2 * 7 * 300
    caught = sum(trap["wild_catch"] + trap["released_catch"] for trap in result["traps"])
    assert caught == pytest.approx(result["trapped"])
    assert pd.read_csv(tmp_path / "mean_catches.csv").mean_catch.sum() == pytest.approx(caught)
    assert result["non_spatial_method"] == "well-mixed agents"
    wild = read_raster(tmp_path / "density.tif")
    population = pd.read_csv(tmp_path / "population.csv")
    adults = (population.wild_males + population.wild_females).mean()
    assert np.nansum(wild.values) * wild.grid.cell_area / 1e4 == pytest.approx(adults, rel=1e-4)
    assert len(read_layer(tmp_path / "tracks.gpkg").geometries) == 16
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 10
    again = cli("run", tmp_path / "study.toml", "--json").json
    assert [again[key] for key in ("traps", "allee_threshold")] == [
        result[key] for key in ("traps", "allee_threshold")
    ]


def test_dispersal_fit_recovers_the_walk_from_the_catches(cli, tmp_path):
    flags = (*TRAPS, "--release", MIDDLE, "--released", 100_000, "--interval", 8, "--days", 16)
    flags += ("--diffusion", 6000, "--death", 0.12, "--replicates", 1, "--tracks", 0)
    result = summary(cli, *flags, "--out", tmp_path)
    records = pd.read_csv(tmp_path / "catches.csv")
    assert (len(records), records["catch"].sum()) == (31 * (16 + 8), result["trapped"])
    fit = cli("dispersal", "fit", tmp_path / "catches.csv", "--capture", "daily", "--json").json
    assert fit["diffusion_m2_per_day"] == pytest.approx(6000, rel=0.08)
    assert fit["death_per_day"] == pytest.approx(0.12, rel=0.12)


def test_the_moth_has_both_thresholds(cli):
    flags = ("--species", "moth", "--area-size", "100 km^2", "--well-mixed", "--insects", 12_000)
    flags += ("--trap-count", 500, "--kernel", "disc", "--attraction-range", 100)
    flags += ("--peak-capture", 0.5, "--released", 10_000, "--competitiveness", 0.5)
    result = summary(cli, *flags, "--days", 70, "--replicates", 1)
    exact = allee_threshold(MOTH, MatingControl(traps=500, released=5000))
    assert result["non_spatial_allee_threshold"] == pytest.approx(exact, rel=1e-4)
    assert result["allee_threshold"] == pytest.approx(exact, rel=0.06)


def test_processes_give_what_one_process_does(cli):
    flags = (*ISLAND, *TRAPS, "--insects", 500, "--diffusion", 3000, "--replicates", 3, "--days", 5)
    here, there = summary(cli, *flags, "--workers", 1), summary(cli, *flags, "--workers", 2)
    assert here["traps"] == there["traps"] != summary(cli, *flags, "--seed", 1)["traps"]


@pytest.mark.parametrize(
    ("schedule", "releases"),
    [
        ((), 1),
        (("--interval", 7, "--days", 28), 4),
        (("--interval", 3.5, "--days", 15), 5),
        (("--interval", 7, "--first-release", 10, "--release-count", 2), 2),
        (("--release-days", "0,4,99"), 2),
        (("--female-peak-day", 9, "--season-days", 20, "--release-days", "3,5", "--days", 44), 5),
    ],
)
def test_schedules(cli, schedule, releases):
    assert summary(cli, *MIXED, "--released", 10, *schedule)["entered"] == 10 * releases


def test_lines_have_their_own_numbers_and_intervals(cli, tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"insects": insects, "interval_days": interval},
            "geometry": {"type": "LineString", "coordinates": [[15, lat], [15.01, lat]]},
        }
        for insects, interval, lat in [(100, 5, 35.24), (7, 2, 35.25)]
    ]
    path = tmp_path / "lines.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    result = summary(cli, "--releases", path, "--diffusion", 9, "--days", 10, "--replicates", 1)
    assert result["entered"] == 2 * 100 + 5 * 7


def test_each_sex_and_the_released_have_the_survival_of_their_species(cli):
    flags = ("--species", "tsetse", "--insects", 40_000, "--origin", "0,0", "--released", 40_000)
    result = summary(cli, *flags, "--release", "0,0", "--steps-per-day", 1, "--replicates", 1)
    assert result["wild_adults"] == pytest.approx(20_000 * (0.99**30 + 0.98**30), rel=0.015)
    assert result["alive"] - result["wild_adults"] == pytest.approx(40_000 * 0.92**30, rel=0.06)


def test_a_typed_flag_beats_the_species_however_that_states_it(cli):
    flags = (*MIXED, "--insects", 20_000, "--days", 10, "--no-allee-threshold")
    tsetse = summary(cli, *flags, "--species", "tsetse", "--daily-survival", 0.9)
    assert tsetse["alive"] == pytest.approx(20_000 * 0.9**10, rel=0.03)
    moth = summary(cli, *flags, "--species", "moth", "--development-days", 30)
    assert moth["entered"] == 20_000  # adults from the start, not waiting for a season


def test_an_explosion_is_stopped_and_reported(cli):
    flags = (*MIXED, *BREEDING, "--insects", 2000, "--max-insects", 30_000, "--no-allee-threshold")
    done = cli(*COMMAND, *flags)
    assert done.code == 0
    assert "exploded past the cap of 30,000 insects" in done.out


def test_a_flag_without_effect_is_noted(cli):
    notes = summary(cli, *MIXED, "--insects", 5, "--lure-range", 9, "--days", 1)["notes"]
    assert notes == ["--lure-range had no effect: the run is without lures."]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--diffusion", 9), "There are no insects"),
        (("--insects", 9, "--origin", "0,0"), "Say how the insects move"),
        (("--insects", 9, "--diffusion", 9), "Say where the founders start"),
        ((*MIXED, "--insects", 9, "--offspring", 2), "No female would ever mate"),
        ((*MIXED, "--insects", 9, "--trap-count", 2), "--attraction-range"),
        ((*MIXED, "--insects", 9, "--lure-count", 2), "--lure-range"),
        ((*MIXED, "--insects", 9, "--death", 1, "--daily-survival", 0.5), "not both"),
        (("--area-size", 1, "--insects", 9, "--diffusion", 1e10), "far longer than the area"),
        ((*MIXED, "--insects", 10**11), "the limit is 5,000,000"),
        ((*MIXED, "--released", 9, "--first-release", 99), "No release falls within"),
        ((*MIXED, "--insects", 9, "--cell-size", 0.01), "--cell-size"),
        ((*ISLAND, "--insects", 9, "--diffusion", 9, "--origin", "15.006,35.243"), "in a barrier"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, flags, message):
    done = cli(*COMMAND, *flags)
    assert done.code == 2
    assert message in done.err


def test_a_blank_release_size_names_its_row(cli, tmp_path):
    path = tmp_path / "releases.csv"
    path.write_text("id,lon,lat,insects\nA,15.1,35.2,50\nB,15.11,35.2,\n")
    assert "row 3: 'insects' is empty" in cli(*COMMAND, "--releases", path, "--diffusion", 9).err


def test_help_loads_no_model():
    code = (
        "import sys, sitscape.studies.simulate_agents; print({'mesa', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
