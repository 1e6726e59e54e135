"""Sweeps: accuracy against an exact distribution, overhead, and a real Dask cluster."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Row, show, timed
from scipy import stats

from sitscape.studies import run_study
from sitscape.studies.distributions import sobol_shares
from sitscape.studies.sweep_statistics import percentile

STUDY = Path(__file__).resolve().parents[1] / "examples" / "data" / "sweep" / "buffer.toml"
VARY = ["diffusion=interval(2500, 40000)", "death=interval(0.05, 0.2)", "birth=0"]
# With no births the width is proportional to sqrt(diffusion / death), so it is lognormal.
SPREAD = math.hypot(math.log(4), math.log(2)) / 2 / stats.norm.ppf(0.975)


def sweep(draws, **keys):
    return run_study("sweep", file=STUDY, vary=VARY, draws=draws, **keys).summary


def accuracy():
    median = run_study("buffer", diffusion=1e4, birth=0, death=0.1).summary["width_m"]
    exact = stats.lognorm(SPREAD, scale=median).ppf(0.95)
    seconds, summary = timed(lambda: sweep(4096), repeats=1)
    error = summary["percentiles"][-1]["value"] / exact - 1
    case = "Sweep: 95th percentile of 4,096 draws against the exact one"
    yield Row(case, f"{error:+.2%}, in {seconds:.1f} s", "within 1%", abs(error) < 0.01)

    exact = stats.lognorm(SPREAD).ppf(0.95)
    weights = SPREAD * np.array([2, -1]) / math.sqrt(5)
    found = [
        percentile(np.exp(stats.norm.ppf(sobol_shares(200, 2, seed)) @ weights), 95, "higher")
        for seed in range(500)
    ]
    covered = np.mean([each.low <= exact <= each.high for each in found])
    error = math.sqrt(np.mean([(each.value / exact - 1) ** 2 for each in found]))
    case = "Sweep: sampling interval of the 95th percentile of 200 draws, 500 seeds"
    yield Row(case, f"covers {covered:.1%}; RMS error {error:.1%}", "95% or more", covered >= 0.95)


def interrupt(folder, keys, act):
    """Start a sweep as a command, and call `act` on it once it has kept some runs."""
    flags = [word for text in VARY for word in ("--vary", text)]
    flags += [word for key, value in keys.items() for word in (f"--{key}", str(value))]
    command = [sys.executable, "-m", "sitscape.studies", "sweep", STUDY, *flags, "--out", folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(
            path.read_bytes().count(b"\n") > 20 for path in folder.glob(".sitscape-runs/*")
        ):
            time.sleep(0.01)
        act(process)


def survival(folder):
    expected = sweep(1000, workers=1)["runs"]
    interrupt(folder / "killed", {"draws": 1000}, lambda process: process.kill())
    resumed = sweep(1000, out=folder / "killed")
    same, kept = resumed["runs"] == expected, resumed["reused"]
    measured = f"{kept} of 1,000 runs kept; {'identical' if same else 'different'}"
    yield Row(
        "Sweep: resumed after the command is killed",
        measured,
        "some kept; identical table",
        same and 0 < kept < 1000,
    )

    processes = []

    def start(role, *words):
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *words, *loopback]
        command += ["--scheduler-file", "scheduler.json"]
        settings = os.environ | {"TMPDIR": str(folder)}
        processes.append(
            subprocess.Popen(command, cwd=folder, env=settings, stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        from distributed import Client

        with Client(scheduler_file=str(folder / "scheduler.json")) as client:
            client.wait_for_workers(2, timeout=60)
            keys = {"draws": 1000, "scheduler": client.scheduler.address}
        interrupt(folder / "dask", keys, lambda _: processes[1].kill())
        same = json.loads((folder / "dask" / "summary.json").read_text())["runs"] == expected
    finally:
        for process in processes:
            process.kill()
            process.wait()
    case = "Sweep: 1,000 runs on two Dask workers, one killed, against one local worker"
    yield Row(case, "identical" if same else "different", "identical table", same)


def measure():
    yield from accuracy()
    with tempfile.TemporaryDirectory() as folder:
        yield from survival(Path(folder))


if __name__ == "__main__":
    show(measure())
