import pytest
from pytest import approx

FLY = "--juvenile-days 15 --juvenile-survival 0.5"
ADULTS = "--fertility 4 --preoviposition-days 4 --female-lifespan 40 --male-lifespan 40"
STAGES = "--larval-recruitment 10 --maturation-rate 1 --larval-loss 1 --death 1"


def rate(cli, flags):
    return cli("release", "rate", *flags.split(), "--json")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--growth 16 --wild-males 50", 750),
        ("--growth 5 --competitiveness 0.5 --residual-fertility 10% --peak-to-mean 2", 32),
        (f"{STAGES} --larval-crowding 0.001", 0.519494 * 9000),
        (f"{FLY} {ADULTS} --daily-survival 0.9", 7.14274),
        (f"{FLY} {ADULTS} --death 0.1053605157", 7.14274),
        ("--species medfly --wild-males 27.18 --female-lifespan 78 --male-lifespan 70", 1672.54),
        (f"--species medfly {FLY} {ADULTS} --daily-survival 0.9", 7.14274),
    ],
)
def test_reference_rates(cli, flags, expected):
    assert rate(cli, flags).json["required_release"] == approx(expected, rel=3e-6)


@pytest.mark.parametrize("from_egg", [False, True])
def test_a_life_table_gives_what_its_constants_do(cli, tmp_path, from_egg):
    rows = [(1000 - 30 * day, 0) for day in range(15)] * from_egg
    rows += [(500 * 0.9**age, 8 * (age >= 4)) for age in range(40)]
    lines = [f"{age};{alive};{eggs};50" for age, (alive, eggs) in enumerate(rows)]
    (table := tmp_path / "life.csv").write_text("\n".join(["Edad;lx;mx;Hatch (%)", *lines]))
    flags = "--juvenile-days 15 --ages-from egg" if from_egg else FLY
    found = rate(cli, f"--life-table {table} {flags}").json
    assert found["required_release"] == approx(7.14274, abs=5e-6)
    assert found["notes"] == []


def test_the_five_ratios_agree_with_each_other(cli):
    found = rate(cli, "--species tsetse --wild-males 1000 --interval 7").json
    assert found["required_per_wild_male"] == approx(
        found["release_ratio"] * found["equilibrium_over_initial_males"]
    )
    assert found["overflooding_ratio"] == approx(found["release_ratio"] / 0.08 / 7)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--growth 5 --residual-fertility 0.25", "must be under 0.2"),
        ("--growth 0.9", "declines unaided"),
        (STAGES, "no density dependence"),
        ("--growth 5 --immigrants 3", "--immigrants needs --wild-males"),
        ("--growth 5 --interval 7", "--sterile-daily-survival"),
        ("--species medfly --interval 3.5", "whole days"),
        ("--species medfly --spray-days 1,5", "--spray-kill"),
        ("--fertility 3", "--juvenile-days"),
        ("", "Give --growth"),
    ],
)
def test_what_cannot_be_answered_is_said_in_words(cli, flags, words):
    run = rate(cli, flags)
    assert run.code == 2
    assert words in run.err


def test_another_models_flag_is_named_but_not_the_species_values(cli):
    notes = rate(cli, "--species medfly --growth 5 --spray-kill 0.9").json["notes"]
    assert notes[1:] == ["--spray-kill had no effect: the model is knipling."]


@pytest.mark.parametrize(
    "flags",
    [
        "--growth 50 --wild-males 10 --released 0 --generations 1000",
        f"{STAGES} --adult-crowding 0.001 --released 0",
        "--species medfly --wild-males 10 --released 0 --days 10000",
    ],
)
def test_a_saved_study_repeats_even_where_numbers_run_away(cli, tmp_path, flags):
    first = rate(cli, f"{flags} --out {tmp_path}").json
    again = cli("run", tmp_path / "study.toml", "--json").json
    assert again["required_release"] == first["required_release"]
