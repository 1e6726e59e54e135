"""Allee thresholds, release rates and how soon the `calc` commands answer."""

from functools import partial
from pathlib import Path

from harness import Row, run_command, run_python, show, timed

from sitscape.population import BEETLE, MOTH, MatingControl, allee_threshold
from sitscape.studies.registry import COMMANDS

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
CALCULATIONS = [
    "sampling fruit-samples.csv --design cluster",
    "aggregation fruit-samples.csv",
    "lincoln --marked 105 --caught 99 --recaptured 17",
    "hypergeometric recaptures.csv --marked-survival 0.85",
    "jolly-seber marked-samples.csv",
    "calibration calibration.csv --index 2.5",
    "trap-index trap-records.csv",
    "sterile-ratio --males 500 --females 100",
    "degree-days weather.csv --species medfly",
    "development --temperature 27 --intercept 1.63 --slope -0.063 --top-rate 0.13",
    "life-table cohort.csv",
    "leslie --class-fertility 0,0,73 --class-survival 0.04,0.39",
    "competitiveness --sterile-ratio 1 --sterile-matings 2 --wild-matings 8",
    "residual-fertility --crosses 299",
    "sprays --species tsetse",
]


def end_to_end(command):
    data = EXAMPLES / "data" / "population"
    words = [data / word if word.endswith(".csv") else word for word in command.split()]
    return min(run_command("calc", *words)[0] for _ in range(3))


def measure():
    tactics = {"traps": 500, "lures": 10_000, "released": 5000}
    controls = [MatingControl(**{name: count}) for name, count in tactics.items()]
    slowest = max(
        timed(partial(allee_threshold, insect, control))[0]
        for insect in (MOTH, BEETLE)
        for control in (*controls, MatingControl(**tactics))
    )
    case = "One Allee threshold, warm: the slowest of both insect types under each tactic"
    yield Row(case, f"{1000 * slowest:.1f} ms", "under 50 ms", slowest < 0.05)

    seconds = run_python(EXAMPLES / "allee_sensitivity.py")[0]
    case = "Yamanaka and Liebhold's sensitivity figures (198 thresholds), end to end"
    yield Row(case, f"{seconds:.1f} s", "under 10 s", seconds < 10)

    seconds, command = max((end_to_end(command), command) for command in CALCULATIONS)
    case = f"The slowest of the {len(CALCULATIONS)} `calc` commands, end to end"
    yield Row(case, f"{seconds:.2f} s ({command.split()[0]})", "under 0.5 s", seconds < 0.5)

    pages = [[], *(command.split() for command in COMMANDS if not command.startswith("calc"))]
    seconds = max(min(run_command(*page, "--help")[0] for _ in range(3)) for page in pages)
    yield Row("The slowest `--help`", f"{seconds:.2f} s", "under 0.5 s", seconds < 0.5)


if __name__ == "__main__":
    show(measure())
