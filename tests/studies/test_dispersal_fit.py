import json
from pathlib import Path

import pytest

from sitscape.studies.species import read_species

DATA = Path(__file__).parents[2] / "examples" / "data" / "dispersal"
RELEASE = ("--release", "146.3,-36.35", "--released", 20_000)
TRIAL = (DATA / "trial-catches.csv", "--traps", DATA / "trial-traps.csv", *RELEASE)
TRIAL += ("--release-date", "2024-03-04")


def test_shothole_borer(cli, field_data):
    summary = cli(
        "dispersal", "fit", field_data / "shothole-borer" / "owens_recap.csv", "--json"
    ).json
    assert [summary[key] for key in ("recaptured", "released", "releases")] == [1130, 7007, 25]
    kernels = {kernel["name"]: kernel for kernel in summary["kernels"]}
    for name, key, value, loss in [
        ("gaussian", "sigma_m", 25.625, 1480.17),
        ("exponential", "scale_m", 15.343, 1388.14),
        ("power", "exponent", 2.2123, 1409.04),
    ]:
        assert kernels[name][key] == pytest.approx(value, rel=5e-5)
        assert kernels[name]["negative_log_likelihood"] == pytest.approx(loss, abs=0.006)
    assert list(kernels) == ["taylor", "exponential", "power", "gaussian"]
    assert summary["diffusion_m2_per_day"] is None
    assert "diffusion" in summary["unidentified"]
    assert any("(RP) were left out" in note for note in summary["notes"])


def test_the_species_file_reproduces_the_trial_and_serves_other_commands(cli, tmp_path):
    assert cli("dispersal", "fit", *TRIAL, "--out", tmp_path).code == 0
    fitted, file = json.loads((tmp_path / "summary.json").read_text()), tmp_path / "species.toml"
    assert set(read_species(file).parameters) == {
        "diffusion",
        "death",
        "attraction_range",
        "peak_capture",
        "kernel",
    }
    common = (DATA / "trial-traps.csv", "--species", file, "--days", 14, "--json")
    again = cli("dispersal", "predict", *common, *RELEASE, "--model", "diffusion").json
    assert again["total_catch"] == pytest.approx(fitted["recaptured"], rel=0.03)
    assert 0 < cli("traps", "detect", *common).json["escape"] < 1
    width = cli("buffer", "--species", file, "--json").json["width_m"]
    assert width == pytest.approx(
        13.8155 * (fitted["diffusion_m2_per_day"] / fitted["death_per_day"]) ** 0.5, rel=1e-4
    )
    assert (
        cli(
            "release", "spacing", "--species", file, "--released", 1e5, "--target-density", 100
        ).code
        == 0
    )


def test_a_known_range_gives_the_peak_and_held_values_stay_out(cli, tmp_path):
    flags = (
        "--attraction-range",
        10,
        "--kernel",
        "disc",
        "--daily-survival",
        0.86,
        "--wind",
        "10,-5",
    )
    summary = cli("dispersal", "fit", *TRIAL, *flags, "--out", tmp_path, "--json").json
    parameters = read_species(tmp_path / "species.toml").parameters
    assert "death" not in parameters
    assert summary["drift_east_m_per_day"] is None
    area = 3.14159 * 100 * parameters["peak_capture"].value
    assert area == pytest.approx(summary["capture_area_m2_per_day"], rel=1e-4)
