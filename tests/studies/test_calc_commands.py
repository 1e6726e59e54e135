import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

DATA = Path(__file__).parents[2] / "examples" / "data" / "population"


@pytest.fixture
def calc(cli, tmp_path):
    def run(command, table=None):
        if table is not None:
            (tmp_path / "table.csv").write_text(table.replace(" | ", "\n") + "\n", "utf-8")
            command += f" {tmp_path / 'table.csv'}"
        return cli("calc", *command.split(), "--json")

    return run


def weather(days, low, high, heading="date,min,max"):
    return " | ".join([heading, *(f"2025-01-{day:02},{low},{high}" for day in days)])


def hourly(*days):
    rows = [f"2025-01-0{d} {h:02}:00,{6 + 6 * (h >= 12)}" for d, n in days for h in range(n)]
    return " | ".join(["timestamp,temperature", *rows])


JOLLY = (
    "sample,caught,released,from_1,from_2,from_3,from_4 | 1,54,54,,,, | 2,146,143,10,,, | "
    "3,169,164,3,34,, | 4,209,202,5,18,33, | 5,220,214,2,8,13,30"
)
RECORDS = "trampa;fecha;días;silvestres;estériles | A;14/01/2025;7;2;40 | B;14/01/2025;3;0;0"


@pytest.mark.parametrize(
    ("command", "table", "key", "expected"),
    [
        ("sampling", "eggs | 24 | 27 | 43 | 56 | 33 | 17", "standard_error", 5.7774),
        (
            "sampling --design stratified",
            "zone,count,stratum size | a,1,3 | a,3,3 | b,10,1 | b,14,1",
            "mean",
            4.5,
        ),
        (
            "aggregation",
            "Insects per trap,Number of traps | 0,26 | 1,7 | 2,2 | 3,13 | 4,25 | 5,6 | 6,1",
            "dispersion",
            1.5546,
        ),
        ("aggregation", "trap number,catch | 1,0 | 2,4 | 3,8", "mean", 4),
        ("lincoln --marked 105 --caught 99 --recaptured 17", None, "population", 583.33),
        ("hypergeometric", "marked,caught,recaptured | 105,99,17", "population", 611),
        (
            "hypergeometric --marked-survival 0.5",
            "day,released,caught,recaptured | 0,420,0,0 | 2,,99,17",
            "population",
            611,
        ),
        ("jolly-seber --uncorrected", JOLLY, "population", 786.99),
        ("calibration", "index,population | 1,12 | 2,22 | 3,32 | 4,", "slope", 10),
        ("trap-index", RECORDS, "sterile_ftd", 4),
        ("trap-index", RECORDS, "sterile_coverage", 0.5),
        ("trap-index --exposure 1week", "trap,day,catch | A,30,7 | B,30, | C,30,21", "ftd", 2),
        ("trap-index", "trap,date_set,date,catch | A,2025-01-01,2025-01-11,5", "ftd", 0.5),
        ("sterile-ratio --males 500 --females 100", None, "sterile_ratio", 4),
        ("degree-days --base-temperature 8", weather([1, 2, 4], 5, 12), "degree_days", 5.5016),
        (
            "degree-days --base-temperature 50degF",
            weather([1, 2], 59, 77, "date,Tmin (°F),Tmax (°F)"),
            "degree_days",
            20,
        ),
        ("degree-days --base-temperature 8", hourly((1, 24), (2, 24), (3, 9)), "degree_days", 4),
        (
            "degree-days --species medfly --generations 1",
            weather(range(1, 32), 25, 25),
            "days",
            30.548,
        ),
        (
            "development --temperature 20 --intercept 5 --slope -0.25 --top-rate 0.05",
            None,
            "days",
            40,
        ),
        ("life-table", "age (weeks),alive,eggs | 0,100,0 | 1,50,0 | 2,25,8", "generation_days", 14),
        (
            "leslie --class-fertility 0,0,73 --class-survival 4%,39%",
            None,
            "net_reproduction",
            1.1388,
        ),
        (
            "competitiveness --sterile-ratio 2 --normal-hatch 1 --observed-hatch 40%",
            None,
            "competitiveness",
            0.75,
        ),
        ("residual-fertility", None, "crosses_needed", 299),
        ("sprays --species tsetse", None, "sprays", 3),
        ("sprays --species medfly --preoviposition-days 3", None, "sprays", 8),
    ],
)
def test_known_answers(calc, command, table, key, expected):
    run = calc(command, table)
    assert run.code == 0, run.err
    assert run.json[key] == approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("command", "table", "words"),
    [
        ("sampling", "tree,count | a,1 | a,2 | b,3 | b,4", "--design"),
        ("aggregation", "count | 1 | -2", "row 3"),
        ("lincoln --marked 9 --caught 9 --recaptured 0", None, "No marked insect was recaptured"),
        ("hypergeometric", "marked,caught,recaptured | 5,99,17", "row 2"),
        ("jolly-seber", JOLLY.replace("10,,,", "10,4,,"), "row 3"),
        ("trap-index", "trap,day,catch | A,30,7", "--exposure"),
        ("sterile-ratio --sterile 90 --wild 0", None, "no upper limit"),
        ("degree-days --base-temperature 8", weather([1, 9], 5, 12), "between 2025-01-01 and"),
        ("degree-days --base-temperature 8", weather([1, 1], 5, 12), "repeats a date"),
        ("degree-days --base-temperature 8", weather([1, 2], 45, 58), "Fahrenheit"),
        ("degree-days --base-temperature 8", weather([1, 2], -99, 12), "row 2"),
        ("degree-days --base-temperature 8", "date,temp | 2025-01-01,9 | 2025-01-02,9", "a day"),
        ("degree-days --base-temperature 50", weather([1, 2], 5, 12), "--base-temperature"),
        ("life-table", "age,alive,eggs | 0,100,0 | 1,50,0 | 2,60,8", "row 4"),
    ],
)
def test_bad_input_and_no_answer_name_the_cause(calc, command, table, words):
    run = calc(command, table)
    assert run.code == 2
    assert words in run.err


def test_generations_past_the_record_are_forecast_only_from_a_whole_year(calc):
    year = calc(f"degree-days {DATA / 'weather.csv'} --species medfly --start 2025-12-01").json
    assert year["forecast"]
    assert year["end_date"].startswith("2026")
    month = calc("degree-days --species medfly", weather(range(1, 32), 25, 25)).json
    assert (month["end_date"], month["generation_end_dates"]) == (None, ["2025-01-31"])


def test_weekly_mosquito_catches(calc, field_data):
    file = next((field_data / "ventotene").glob("*.txt"))
    rows = [line.split("|") for line in file.read_text().splitlines()[1:]]
    catches = [int(row[-1]) for row in rows if row[4] == "Aedes"]
    found = calc(f"trap-index {file} --where Species=Aedes --exposure 2").json
    assert (found["traps"], found["ftd"]) == (10, approx(sum(catches) / len(catches) / 2))
    assert "repeat a trap" in calc(f"trap-index {file} --exposure 2").json["notes"][0]


def test_no_calculation_loads_a_slow_library():
    script = f"""
import sys
from sitscape.studies.cli import main
from sitscape.studies.registry import COMMANDS, load_study
for name in COMMANDS:
    if name.startswith(("calc", "mating", "release rate")):
        load_study(name)
for command, file, *flags in [
    ("trap-index", "trap-records.csv"),
    ("degree-days", "weather.csv", "--species", "medfly"),
    ("hypergeometric", "recaptures.csv", "--marked-survival", "85%"),
    ("sampling", "fruit-samples.csv", "--design", "cluster"),
]:
    assert main(["calc", command, {str(DATA)!r} + "/" + file, *flags]) == 0
print(sorted({{"scipy", "pandas", "numba", "pint", "shapely", "matplotlib"}} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    "table",
    [
        "trap,Exposure (weeks),catch | A,1,14 | B,2,28",
        "block,n_traps,days,catch | A,2,7,28 | B,1,7,14",
        "block,n_traps,trap days,catch | A,2,14,28 | B,1,7,14",
        "trap,date,catch | A,2025-01-08,14 | A,2025-01-15, | A,2025-01-15,14 | B,2025-01-09,14",
        "trap,2025-01-08,2025-01-15,Total | A,14,14,28 | B,,14,14",
    ],
)
def test_trap_days_as_people_record_them(calc, table):
    summary = calc("trap-index", table).json
    assert (summary["ftd"], summary["trap_days"]) == (2, 21)


@pytest.mark.parametrize(
    "table",
    [
        "Year,Month,Day,Low,High | 2025,1,31,12,20 | 2025,2,1,14,22",
        "YEAR,DOY,T2M_MAX,T2M_MIN | 2025,31,20,12 | 2025,32,22,14",
        "2025-01-31,12,20 | 2025-02-01,14,22",
    ],
)
def test_weather_as_services_give_it(calc, table):
    summary = calc("degree-days --base-temperature 10 --degree-days 10 --generations 1", table).json
    assert (summary["degree_days"], summary["end_date"]) == (approx(14), "2025-02-01")


def test_tables_with_no_headings_or_other_units(calc):
    cohort = "0,1,0 | 1,0.5,0 | 2,0.25,16"
    assert calc("life-table", cohort).json["daily_growth"] == approx(2)
    weekly = calc("life-table", f"Edad (semanas),lx,mx | {cohort}").json
    assert weekly["daily_growth"] == approx(2 ** (1 / 7))
    assert calc("hypergeometric", "105,99,17").json["population"] == 611
    samples = "50,50,, | 60,60,20, | 70,0,8,25"
    headed = calc("jolly-seber", f"caught,released,from_1,from_2 | {samples}").json
    assert calc("jolly-seber", samples).json["population"] == headed["population"]
