import csv
import json
import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

from sitscape.population.errors import InputError, NoAnswerError
from sitscape.studies import run_study, run_study_file, sweep_runs
from sitscape.studies.registry import COMMANDS
from sitscape.studies.species import Parameter, Species

# A study whose every answer is known, and which can crash or wait. As `sitecustomize`, it is
# registered in the workers too.
TOY = """
import os, sys, time, types
from pathlib import Path
from sitscape.population.errors import NoAnswerError, note
from sitscape.studies import sweep_runs
from sitscape.studies.inputs import SpeciesInput
from sitscape.studies.quantities import Diffusion, InputFile, Number, PerDay
from sitscape.studies.registry import COMMANDS
from sitscape.studies.result import Result

class ToyInput(SpeciesInput):
    diffusion: Diffusion = 1
    death: PerDay = 1
    x: Number = 1
    factor: InputFile | None = None
    gate: str = ""

def run(inputs: ToyInput):
    while inputs.gate and inputs.x == 4 and not os.path.exists(inputs.gate):
        time.sleep(0.05)
    if inputs.x == -1:
        os._exit(3)
    if inputs.x < 0:
        raise KeyError("a fault")
    if inputs.x > 90:
        raise NoAnswerError("No width holds.")
    if inputs.x > 80:
        note(f"{inputs.x} is large.")
    factor = float(inputs.factor.read_text()) if inputs.factor else 1
    width = factor * inputs.x * (inputs.diffusion / inputs.death) ** 0.5
    return Result("Toy", ["Toy"], {"width_m": width, "spacing_m": 100 - inputs.x})

sys.modules["sitscape.studies.toy"] = types.ModuleType("sitscape.studies.toy")
sys.modules["sitscape.studies.toy"].run = run
COMMANDS["toy"] = ("toy:run", "")
sweep_runs._source_digest = lambda root: "the same, though the checkout be edited meanwhile"
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """The path of a study file for the toy study."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.setitem(COMMANDS, "toy", ("toy:run", ""))
    monkeypatch.setattr(sweep_runs, "_source_digest", None)  # so that it is put back
    module = type(sys)("sitecustomize")
    monkeypatch.setitem(sys.modules, "sitecustomize", module)
    exec(TOY, vars(module))
    (tmp_path / "toy.toml").write_text('study = "toy"\n')
    return tmp_path / "toy.toml"


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("sitscape.studies.sweep_report._pictures", lambda *_: [])


def sweep(file, *vary, **keys):
    return run_study("sweep", file=file, vary=list(vary), **{"workers": 1} | keys)


def column(result, name):
    return [row[name] for row in result.summary["runs"]]


def test_a_grid_of_buffers_is_the_buffers_one_by_one_and_its_study_file_repeats_it(cli, tmp_path):
    (tmp_path / "b.toml").write_text('study = "buffer"\ndaily_survival = 0.5\n')
    vary = "--vary", "diffusion=(0.01, 0.04) km^2/day", "--vary", "death=0.1,0.2,0.3"
    done = cli("sweep", tmp_path / "b.toml", *vary, "--out", tmp_path / "out", "--workers", 1)
    assert done.code == 0, done.err
    table = tmp_path / "out" / "runs.csv"
    rows = list(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))
    assert len(rows) == 6
    for row in rows:
        alone = run_study(
            "buffer", diffusion=row["diffusion_m2_per_day"], death=row["death_per_day"]
        )
        assert float(row["width_m"]) == pytest.approx(alone.summary["width_m"], rel=1e-12)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    again = run_study_file(tmp_path / "out" / "study.toml").summary
    assert (again["runs"], again["reused"]) == (summary["runs"], 0)


def test_percentiles_and_drivers_of_a_species_are_the_exact_ones(toy):
    parameters = {
        "diffusion": Parameter(0.01, "km^2/day", "synthetic", (0.0025, 0.04)),
        "daily_survival": Parameter(math.exp(-0.1), "", "", (math.exp(-0.2), math.exp(-0.05))),
    }
    Species("Fly", parameters).write(toy.with_name("fly.toml"))
    summary = sweep(toy, species=toy.with_name("fly.toml"), draws=512).summary
    spread = math.hypot(math.log(4), math.log(2)) / 2 / stats.norm.ppf(0.975)
    exact = stats.lognorm(spread, scale=math.sqrt(1e5))
    for row, share in zip(summary["percentiles"], [0.05, 0.5, 0.95], strict=True):
        standard_error = math.sqrt(share * (1 - share) / 512)  # of as many random draws
        assert exact.cdf(row["value"]) == pytest.approx(share, abs=standard_error)
        assert row["low"] < exact.ppf(share) < row["high"]
    shares = {row["parameter"]: row["share"] for row in summary["drivers"]}
    assert shares == pytest.approx({"diffusion": 0.8, "death": 0.2}, abs=0.01)
    assert [np.sign(row["rank_correlation"]) for row in summary["drivers"]] == [1, -1]


def test_the_studys_own_species_is_drawn_unless_the_study_overrides_it(toy):
    parameters = {
        "diffusion": Parameter(9, interval=(4, 16)),
        "death": Parameter(1, "", "", (0.5, 2)),
    }
    Species("Fly", parameters).write(toy.with_name("fly.toml"))
    toy.write_text('study = "toy"\nspecies = "fly.toml"\ndiffusion = 9.0\ndeath = 0.25\n')
    result = sweep(toy, draws=4)
    assert column(result, "width_m") == pytest.approx(
        2 * np.sqrt(column(result, "diffusion_m2_per_day"))
    )
    assert any("death is not drawn" in note for note in result.notes)


def test_draws_with_no_answer_count_as_the_worst(toy):
    result = sweep(toy, "x=uniform(0, 100)", draws=256, percentiles="50,85,95")
    assert result.summary["no_answer"] in (25, 26)
    values = [row["value"] for row in result.summary["percentiles"]]
    assert values == pytest.approx([50, 85, None], abs=0.4)  # dropping them gives 45, 76.5, 85.5
    assert result.answer[0].startswith("No value of width holds in 95% of 256 draws (2")
    assert sum("is large" in note for note in result.notes) == 1


def test_where_a_small_answer_is_the_bad_one_they_count_as_small(toy):
    result = sweep(toy, "x=uniform(0, 100)", draws=256, answer="spacing_m", percentiles="20,95")
    values = [row["value"] for row in result.summary["percentiles"]]
    assert values == pytest.approx([20, 95], abs=0.4)
    assert "or more in 80% of 256 draws" in result.answer[0]


def test_no_allee_threshold_is_the_best_case_not_the_worst(tmp_path):
    (tmp_path / "m.toml").write_text('study = "mating threshold"\ninsect = "moth"\n')
    summary = sweep(tmp_path / "m.toml", "offspring=loguniform(0.1, 100)", draws=4).summary
    found = [row["allee_threshold"] for row in summary["runs"] if row["status"] == "ok"]
    assert 0 < len(found) < 4
    assert summary["percentiles"][0]["value"] == min(found)
    assert summary["percentiles"][-1]["value"] is None


def test_a_parameter_with_no_effect_is_pointed_out(toy):
    result = sweep(toy, "death=1,2", answer="spacing_m")
    assert "does not depend on death" in result.notes[0]
    assert result.summary["drivers"] == []


def test_failed_runs_are_shown_beside_the_percentile(toy):
    result = sweep(toy, "x=uniform(-2, 62)", draws=64)
    assert [row["failed"] for row in result.summary["percentiles"]] == [2, 2, 2]
    assert "(2 failed)" in result.answer[0]
    assert 60 < result.summary["percentiles"][-1]["value"] < 61


def test_one_failed_run_loses_no_other(toy):
    result = sweep(toy, "x=1,-1,-2,95,2")
    assert column(result, "status") == ["ok", "failed", "failed", "no answer", "ok"]
    assert column(result, "width_m") == [1, None, None, None, 2]
    assert "exit code 3" in column(result, "message")[1]
    assert "KeyError" in column(result, "message")[2]


def test_a_sweep_with_nothing_to_show_says_why(toy):
    with pytest.raises(NoAnswerError, match="No width holds"):
        sweep(toy, "x=95,96")
    with pytest.raises(InputError, match="All 2 runs failed"):
        sweep(toy, "x=-5,-6")


def test_tables_do_not_depend_on_workers_flag_order_or_further_draws(toy):
    vary = "x=uniform(1, 99)", "death=loguniform(0.1, 1)"
    one = sweep(toy, *vary, draws=20).summary["runs"]
    assert sweep(toy, *vary[::-1], draws=50, workers=3).summary["runs"][:20] == one
    assert sweep(toy, *vary, draws=20, seed=1).summary["runs"] != one


def test_a_sweep_file_takes_a_table_and_every_grid_point_has_the_same_draws(toy):
    toy.with_name("sweep.toml").write_text(
        'study = "sweep"\nfile = "toy.toml"\ndraws = 16\nworkers = 1\n'
        '[vary]\ndiffusion = [1, "4 m^2/day"]\nx = "uniform(1, 95)"\n'
    )
    result = run_study_file(toy.with_name("sweep.toml"))
    first, second = np.array(column(result, "width_m"), dtype=float).reshape(2, 16)
    np.testing.assert_allclose(second, 2 * first)
    assert [row["diffusion_m2_per_day"] for row in result.summary["percentiles"]] == [1] * 3 + [
        4
    ] * 3
    assert [picture.name for picture in result.pictures if picture.draw().axes] == [
        "distribution",
        "grid",
        "drivers",
        "scatter",
    ]


@pytest.mark.usefixtures("no_pictures")
def test_kept_runs_are_reused_only_while_nothing_has_changed(toy, monkeypatch):
    out, factor = toy.parent / "out", toy.with_name("factor.txt")
    toy.write_text('study = "toy"\nfactor = "factor.txt"\n')
    factor.write_text("2")

    def rerun(values="x=1,2"):
        result = sweep(toy, values, out=out)
        return result.summary["reused"], column(result, "width_m")

    assert rerun() == (0, [2, 4])
    assert rerun("x=2,1,3") == (2, [4, 2, 6])
    before = factor.stat()
    factor.write_text("3")
    os.utime(factor, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert rerun() == (0, [3, 6])
    toy.write_text(toy.read_text() + "diffusion = 4\n")
    assert rerun() == (0, [6, 12])
    monkeypatch.setattr(sweep_runs, "VERSION", "99")
    assert rerun() == (0, [6, 12])
    monkeypatch.setattr(sweep_runs, "_source_digest", lambda root: "other code")
    assert rerun() == (0, [6, 12])


def test_a_change_to_a_model_is_a_change_of_version(tmp_path):
    for name in "ab":
        (tmp_path / name / "pde").mkdir(parents=True)
        (tmp_path / name / "pde" / "steady.py").write_text(name)
    assert sweep_runs._source_digest(tmp_path / "a") != sweep_runs._source_digest(tmp_path / "b")


@pytest.mark.usefixtures("no_pictures")
def test_torn_and_damaged_records_are_run_again(toy):
    out = toy.parent / "out"
    sweep(toy, "x=1,2,3", out=out)
    (journal,) = (out / ".sitscape-runs").iterdir()
    journal.write_bytes(journal.read_bytes().replace(b'"width_m": 1.0', b'"width_m": 7.0')[:-20])
    result = sweep(toy, "x=1,2,3", out=out)
    assert (result.summary["reused"], column(result, "width_m")) == (1, [1, 2, 3])
    assert sweep(toy, "x=1,2,3", out=out).summary["reused"] == 3


def start_gated(toy, out):
    """A command whose fourth run waits for the file `gate`, once it has kept three."""
    toy.write_text(f"study = 'toy'\ngate = '{toy.with_name('gate')}'\n")
    words = "sweep", toy, "--vary", "x=1,2,3,4,5", "--workers", "1", "--out", out
    command = subprocess.Popen(
        [sys.executable, "-m", "sitscape.studies", *words],
        env=os.environ | {"TMPDIR": str(toy.parent)},
        stderr=subprocess.PIPE,
    )
    kept = set(out.glob(".sitscape-runs/*"))
    while not any(x.read_text().count("\n") == 3 for x in set(out.glob(".sitscape-runs/*")) - kept):
        assert command.poll() is None, command.stderr.read()
        time.sleep(0.05)
    return command


@pytest.mark.usefixtures("no_pictures")
def test_a_killed_command_resumes_and_leaves_earlier_outputs_alone(toy):
    out = toy.parent / "out"
    sweep(toy, "x=7,8", out=out)
    earlier = {path: path.read_bytes() for path in out.iterdir() if path.is_file()}
    with start_gated(toy, out) as command:
        command.kill()
    assert {path: path.read_bytes() for path in out.iterdir() if path.is_file()} == earlier
    toy.with_name("gate").touch()
    result = sweep(toy, "x=1,2,3,4,5", out=out)
    assert (result.summary["reused"], column(result, "width_m")) == (3, [1, 2, 3, 4, 5])


@pytest.mark.usefixtures("no_pictures")
def test_two_sweeps_share_a_folder(toy):
    out = toy.parent / "out"
    with start_gated(toy, out) as command:
        try:
            assert sweep(toy, "x=3,6", out=out).summary["reused"] == 1
        finally:
            toy.with_name("gate").touch()
        assert command.wait() == 0, command.stderr.read()
    assert len(json.loads((out / "summary.json").read_text())["runs"]) == 5
    assert sweep(toy, "x=1,2,3,4,5,6", out=out).summary["reused"] == 6


def test_an_input_that_changes_during_the_sweep_stops_it(toy, monkeypatch):
    factor = toy.with_name("factor.txt")
    factor.write_text("2")
    monkeypatch.setattr(
        "sitscape.studies.sweep_answers.AnswerCheck.__call__", lambda *_: factor.write_text("30")
    )
    with pytest.raises(InputError, match="changed during the sweep"):
        sweep(toy, "x=1,2", "factor=factor.txt")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Nothing to vary"),
        (["--vary", "x=1,2", "--vary", "x=3"], "twice"),
        (["--vary", "x=linspace(1, 2, 1000)", "--vary", "death=uniform(1, 2)"], "200,000 runs"),
        (["--vary", "factor=a.txt,b.txt"], "there is no file"),
        (["--vary", "x=1,2", "--answer", "width", "--workers", 1], "Did you mean width_m"),
        (["--vary", "x=uniform(1, 2)", "--percentiles", "0.05,0.95"], "write 95"),
    ],
)
def test_bad_input_is_one_clear_message(toy, cli, flags, message):
    done = cli("sweep", toy, *flags, "--out", toy.parent / "out")
    assert done.code == 2
    assert message in done.err
    assert not (toy.parent / "out" / "summary.json").exists()
