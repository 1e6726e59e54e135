import numpy as np
import pytest
from pytest import approx

from sitscape.gis_io import read_table


def threshold(cli, flags):
    return cli("mating", "threshold", *flags.split(), "--json").json


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--insect moth --tactic none", 7058.95),
        ("--insect moth --tactic trapping --trap-count 500", 9011.11),
        ("--insect moth --tactic disruption --trap-count 10000", 13929.7),
        ("--insect beetle --tactic sterile --released 5000", 13442.2),
        ("--species beetle --lure-count 10000", 2116.35),
        ("--species moth --tactic trapping", 9011.11),
        (
            "--species beetle --daily-survival 75% --offspring 10 --emergence-spread 4 "
            "--remates no",
            7058.95,
        ),
        ("--female-peak-day 80 --tactic sterile", 11969.6),
    ],
)
def test_reference_thresholds(cli, flags, expected):
    assert float(f"{threshold(cli, flags)['allee_threshold']:.6g}") == expected


def test_the_traps_needed_are_the_fewest_that_do_it(cli):
    common = "--tactic trapping,sterile --population 20000"
    needed = threshold(cli, common)["traps_needed"]
    enough, short = (threshold(cli, f"{common} --trap-count {n}") for n in (needed, needed - 1))
    assert enough["growth"] < 1 < short["growth"]


def test_no_finite_answer_is_said_in_words(cli):
    declining = cli("mating", "threshold", "--offspring", 1)
    assert declining.code == 2
    assert "declines unaided" in declining.err
    assert "No number of lures" in cli("mating", "threshold", "--population", 1e5).out


def test_a_flag_with_no_effect_is_named(cli):
    assert (
        "--released had no effect" in threshold(cli, "--tactic trapping --released 9")["notes"][0]
    )
    assert "stand in" in threshold(cli, "--species medfly")["notes"][1]


def test_area_and_traps_come_from_files(cli, tmp_path):
    (area := tmp_path / "area.csv").write_text(
        'wkt\n"POLYGON((0 0,2000 0,2000 1000,0 1000,0 0))"\n'
    )
    rows = [f"{x},{y}" for x in range(100, 200, 20) for y in (400, 420)]
    (traps := tmp_path / "traps.csv").write_text("\n".join(["x,y", *rows, "2100,500"]))
    found = threshold(cli, f"--area {area} --traps {traps} --crs local")
    typed = threshold(cli, "--area-size 2km^2 --trap-count 10")
    assert found["allee_threshold"] == approx(typed["allee_threshold"])
    assert "1 of the 11 traps lie outside" in " ".join(found["notes"])
    assert "overstates their effect" in " ".join(found["notes"])


def test_the_saved_study_repeats_and_its_curves_add_up(cli, tmp_path):
    found = threshold(cli, f"--tactic trapping,sterile --population 1e4 --out {tmp_path}")
    offspring = read_table(tmp_path / "season.csv").numbers("offspring")
    assert np.sum(offspring) == approx(1e4 * found["growth"])
    assert cli("run", tmp_path / "study.toml", "--json").json["growth"] == found["growth"]
