import json
import math

import pint
import pytest

from sitscape.population import InputError
from sitscape.studies import run_study, run_study_file
from sitscape.studies.quantities import EVERYDAY_UNITS, parse_quantity

STUDY = 'study = "buffer"\n# Région\ndiffusion = "0.01 km^2/day"\nbirth = 0\ndeath = 0.1\n'
WIDTH = pytest.approx(4368.85, abs=0.01)


@pytest.mark.parametrize(
    ("typed", "unit", "value"),
    [
        ("0.29 km^2/day", "m^2/day", 290_000),
        ("0,29 km²/d", "m^2/day", 290_000),
        ("7 km2 per week", "m^2/day", 1e6),
        ("5 /mi^2", "/ha", 5 / 258.9988110336),
        ("4 traps/km2", "/ha", 0.04),
        ("0.7 week^-1", "/day", 0.1),
        ("2 weeks", "day", 14),
        ("2 /yd^2", "/ha", 2e4 / 0.9144**2),
        ("100ft", "m", 30.48),
        ("10 000", "m", 1e4),
        ("1,250,000", "", 1.25e6),
        ("0,125", "", 0.125),
        ("95%", "", 0.95),
        ("1e-6", "", 1e-6),
    ],
)
def test_quantities_as_people_type_them(typed, unit, value):
    assert parse_quantity(typed, unit) == pytest.approx(value)


def test_the_units_that_skip_pint_agree_with_it():
    units = pint.UnitRegistry()
    for name, (_, lengths, _) in EVERYDAY_UNITS.items():
        typed, wanted = (
            (f"{name}/week", f"m^{lengths}/day") if lengths else (f"km^2/{name}", "ha/d")
        )
        exact = units.Quantity(3.0, typed).to(wanted).magnitude
        assert parse_quantity(f"3 {typed}", wanted.replace("^1", "")) == pytest.approx(
            exact, rel=1e-12
        )


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("3 days", "wrong dimension"),
        ("10,000", "could be 10000 or 10.000"),
        ("3 blorps", "not a unit"),
        ("9 m**9**9**9", "not a unit"),
        ("nan", "not a number"),
        ("1e999", "not a finite"),
        (True, "not a number"),
    ],
)
def test_doubtful_quantities_are_refused(typed, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(typed, "m")


@pytest.mark.parametrize(
    "saved",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-be"),
        STUDY.encode("cp1252"),
        STUDY.replace("\n", "\r\n").encode(),
        STUDY.replace("\n", "\r").encode(),
        STUDY.replace('"buffer"', "\u201cBuffer\u201d").replace("death", "Death").encode(),
    ],
)
def test_a_study_file_however_it_was_saved(saved, tmp_path):
    (tmp_path / "study.toml").write_bytes(saved)
    assert run_study_file(tmp_path / "study.toml").summary["width_m"] == WIDTH


def test_paths_start_at_the_study_file_even_with_backslashes(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.toml").write_text("death = 0.1")
    text = 'study = "buffer"\ndiffusion = 1e4\nspecies = "data\\new.toml"'
    (tmp_path / "study.toml").write_text(text)
    assert run_study_file(tmp_path / "study.toml").summary["width_m"] == WIDTH


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY + "threshhold = 0.1", "no key 'threshhold'. Did you mean threshold"),
        (STUDY + "format_version = 2", "Upgrade"),
        (STUDY + "threshold = 0,1", "not valid TOML.*line 6"),
        ("diffusion = 1", "does not name its study"),
        ('study = "bufer"', "no study 'bufer'"),
    ],
)
def test_a_bad_study_file_is_named(text, cause, tmp_path):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        run_study_file(tmp_path / "study.toml")


def test_a_species_file_fills_flags_and_a_flag_overrides_it(tmp_path):
    path = tmp_path / "pest.toml"
    path.write_text(
        f"daily_survival = {math.exp(-0.1)}\n"
        "attraction_range = 20\n"
        '[parameters.diffusion]\nvalue = 0.01\nunit = "km^2/day"\nsource = "synthetic"\n'
    )
    taken = run_study("buffer", species=path)
    assert taken.summary["width_m"] == WIDTH
    assert "diffusion = 0.01 km^2/day" in taken.notes[0]
    assert not any("no effect" in text for text in taken.notes)
    assert list(taken.summary["input_files"]) == [str(path)]
    assert 2 * run_study("buffer", species=path, death=0.4).summary["width_m"] == WIDTH


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--diffusion", "-5"], "--diffusion must be greater than 0"),
        (["--diffusion", "5 km"], "--diffusion: 'km' has the wrong dimension"),
        (["--diffusion", "5", "--core", "nowhere.shp"], "--core: there is no file"),
        (["--diffusion", "5", "--species", "dodo"], "neither a file nor a preset"),
        (["--difusion", "5"], "--diffusion"),
        ([], "--diffusion is needed"),
    ],
)
def test_bad_flags_exit_2_with_one_message(flags, message, cli):
    ran = cli("buffer", *flags, "--json")
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err and "Traceback" not in ran.err


def test_the_saved_study_repeats_the_run(cli, tmp_path):
    flags = ["--diffusion", "1 mi^2/week", "--death", "0.1", "--wind", "-30,0.04 km/day"]
    flags += ["--trap-density", "4 /km^2", "--attraction-range", "20"]
    first = cli("buffer", *flags, "--json", "--out", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text()) == first.json
    assert cli("run", tmp_path / "study.toml", "--json", "--out", tmp_path).json == first.json
