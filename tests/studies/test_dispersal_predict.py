from pathlib import Path

import pytest

from sitscape.gis_io import read_raster, read_table

DATA = Path(__file__).parents[2] / "examples" / "data" / "dispersal"
STERILE = ("--released", 470_000, "--maturation-days", 15, "--sterile-survival", 0.93)


@pytest.fixture
def predict(cli, tmp_path):
    (file := tmp_path / "traps.csv").write_text("trap,x,y\nA,1000,0\nB,0,2000\nC,100,0\n")
    return lambda *flags: cli("dispersal", "predict", file, "--crs", "local", *flags)


def test_wangaratta_in_total_and_by_date(predict, tmp_path):
    out = tmp_path / "out"
    summary = predict(
        "--release", "0,0", *STERILE, "--release-date", "2024-03-01", "--json", "--out", out
    ).json
    catches = [trap["expected_catch"] for trap in summary["traps"]]
    assert catches == pytest.approx([69.59, 69.59 / 4, 69.59 * 25], rel=1e-4)
    assert summary["total_catch"] == pytest.approx(sum(catches))
    assert (summary["traps"][0]["catch_low"], summary["traps"][0]["catch_high"]) == (54, 86)
    assert [check["date"] for check in summary["checks"][:2]] == ["2024-03-08", "2024-03-15"]
    assert read_table(out / "catches-by-date.csv").numbers("expected_catch").sum() == pytest.approx(
        sum(catches)
    )


def test_a_file_of_releases_equals_the_flags(predict, tmp_path):
    (file := tmp_path / "releases.csv").write_text(
        "x,y,insects,interval_days\n0,0,500,7\n300,0,500,7\n"
    )
    common = (
        "--release-count",
        3,
        "--days",
        25,
        "--diffusion",
        2e4,
        "--death",
        0.1,
        "--attraction-range",
        20,
        "--json",
    )
    listed = predict("--releases", file, *common).json
    typed = predict(
        "--release", "0,0", "--release", "300,0", "--released", 500, "--interval", 7, *common
    ).json
    assert listed["released"] == 3000
    for key in ("meats_total_catch", "diffusion_total_catch"):
        assert listed[key] == pytest.approx(typed[key])


@pytest.mark.parametrize("model", ["meats", "diffusion"])
def test_quality_inverts_the_prediction(predict, model):
    common = ("--release", "0,0", "--released", 1e7, "--days", 20, "--model", model, "--json")
    common += ("--diffusion", 2e4, "--death", 0.1, "--attraction-range", 20)
    caught = predict(*common, "--sterile-survival", 0.9).json["total_catch"]
    quality = predict(*common, "--recaptured", round(caught)).json["quality"]
    assert quality["sterile_survival"] == pytest.approx(0.9, abs=1e-4)


def test_outbreak(cli, tmp_path):
    flags = (DATA / "grid-traps.csv", "--catches", DATA / "wild-catches.csv", "--json")
    summary = cli("dispersal", "predict", *flags, "--out", tmp_path).json
    low, high = summary["outbreak_insects_interval"]
    assert low < 600 < high < 3 * low
    assert (summary["origin"]["lon"], summary["origin"]["lat"]) == pytest.approx(
        (146.3037, -36.3508), abs=1e-3
    )
    origin = summary["origin"]["x_m"], summary["origin"]["y_m"]
    assert read_raster(tmp_path / "likelihood.tif").at(origin) == pytest.approx([1])
    preset = cli("dispersal", "predict", *flags, "--species", "queensland-fruit-fly").json
    assert preset["outbreak_insects"] == summary["outbreak_insects"]  # wild flies are fertile


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "--release X,Y"),
        (("--release", "0,0"), "--released"),
        (("--release", "0,0", "--released", 9, "--model", "diffusion"), "--diffusion"),
        (("--release", "0,0", "--released", 9, "--release-count", 2), "--interval"),
        (("--release", "0,0", "--released", 9, "--check-interval", 1e-6), "limit"),
    ],
)
def test_refusals(predict, flags, message):
    result = predict(*flags)
    assert result.code == 2
    assert message in result.err


def test_released_insects_die_at_their_own_rate(predict):
    flags = ("--release", "0,0", "--released", 1000, "--attraction-range", 50, "--days", 10)

    def catch(*more):
        return predict(*flags, *more, "--json").json["diffusion_total_catch"]

    typed = catch("--diffusion", 290_000, "--daily-survival", 0.92)
    assert catch("--species", "tsetse") == pytest.approx(typed)
    assert catch("--species", "tsetse", "--daily-survival", 0.5) < typed / 2
    said = predict(*flags, "--species", "medfly", "--diffusion", 1e5).err
    assert "fertile adults" in said
    assert "not this species" in said


def test_quality_is_rated_over_the_days_that_the_catches_cover(predict, tmp_path):
    flags = ("--release", "0,0", "--released", 1e6, "--release-date", "2024-03-01", "--json")
    traps = predict(*flags, "--sterile-survival", 0.93, "--days", 14).json["traps"]
    lines = [f"{trap['id']},2024-03-15,9,{trap['expected_catch']:.0f}" for trap in traps]
    (file := tmp_path / "catches.csv").write_text("\n".join(["trap,date,wild,sterile", *lines]))
    for days in ((), ("--days", 10), ("--days", 60)):
        quality = predict(*flags, *days, "--catches", file).json["quality"]
        assert quality["sterile_survival"] == pytest.approx(0.93, abs=1e-4)
    assert predict("--catches", file, "--json").json["caught"] == 27
