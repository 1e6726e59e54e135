"""What every benchmark shares. A benchmark is a file `bench_*.py` whose `measure()` yields rows."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

FIELD_DATA = Path(__file__).resolve().parents[2] / "shared" / "field-data"


@dataclass(frozen=True)
class Row:
    """One line of the table in docs/benchmarks.md. `met` is None where the case was skipped."""

    case: str
    measured: str
    target: str
    met: bool | None

    def __str__(self):
        verdict = "skipped" if self.met is None else "yes" if self.met else "no"
        return f"| {self.case} | {self.measured} | {self.target} | {verdict} |"


def skipped(case, target):
    return Row(case, "no field data", target, None)


def timed(function, repeats=3):
    """The least wall time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def run_python(*arguments):
    """Run Python in a new process: wall seconds, peak gigabytes and standard output."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output


def run_command(*arguments):
    """Run `sitscape ...` as a user does: wall seconds, peak gigabytes and standard output."""
    return run_python("-m", "sitscape.studies", *arguments)


def show(rows):
    for row in rows:
        print(row, flush=True)
