"""Trap detection and placement: accuracy, speed beside a Monte Carlo walk, and scale."""

import itertools
import json
import tempfile
from pathlib import Path

import numpy as np
import shapely
from harness import FIELD_DATA, Row, run_command, show, skipped, timed
from scipy.spatial import KDTree

from sitscape.gis_io import read_area, read_raster, read_trapgrid, write_trapgrid
from sitscape.spatial import (
    CaptureKernel,
    Survey,
    TrapNetwork,
    TrapPlan,
    detect,
    lattice_layout,
    place_traps,
)

EXAMPLES = Path(__file__).resolve().parents[1] / "examples" / "data" / "traps"


def square_grid(side, spacing):
    area = shapely.box(0, 0, side, side)
    return TrapNetwork(lattice_layout(area, spacing), attraction_range=20), area


def monte_carlo(traps, origins, diffusion, days, walkers):
    """Each origin's escape by a plain NumPy walk. Only the nearest trap is within reach."""
    rng, tree = np.random.default_rng(0), KDTree(traps.xy)
    xy = np.repeat(origins, walkers, axis=0)
    escape = np.ones(len(xy))
    for _ in range(days):
        xy = xy + rng.normal(0, np.sqrt(2 * diffusion), xy.shape)
        escape *= 1 - 1 / np.cosh(np.minimum(tree.query(xy)[0] / 20, 700))
    return escape.reshape(-1, walkers)


def reference_values():
    irregular, regular = (
        read_trapgrid(EXAMPLES / "irregular-grid.tsv")[0],
        square_grid(2000, 400)[0],
    )
    expected = {
        "trapgrid": [0.69636, 0.41740, 0.86295, 0.08623, 0.65061],
        "tracked": [0.72827, 0.47548, 0.88607, 0.20615, 0.77595],
    }
    error = 0
    for method, values in expected.items():
        first = detect(
            irregular, [(1500, 1000), (300, 1700), (2600, 400)], Survey(5000, 10, method=method)
        )
        second = detect(regular, [(1000, 1000), (800, 800)], Survey(500, 30, method=method))
        found = np.concatenate([first.origin_escape[-1], second.origin_escape[-1]])
        error = max(error, np.abs(found - values).max())
    yield Row(
        "Detection: largest error in ten reference escapes", f"{error:.1e}", "0.002", error <= 0.002
    )


def whole_map():
    (traps, area), survey = square_grid(8000, 400), Survey(10_000, 30)
    seconds, found = timed(lambda: detect(traps, area, survey))
    count = np.isfinite(found.origin_escape.values).sum()
    case = f"Detection: 400 traps, 30 days, map of {count:,} origins"
    yield Row(case, f"{seconds:.3f} s", "0.5 s", seconds <= 0.5)
    with_worth = timed(lambda: detect(traps, area, survey, trap_worth=True))[0]
    yield Row("The same with each trap's worth", f"{with_worth:.2f} s", "0.5 s", with_worth <= 0.5)
    origins = np.random.default_rng(1).uniform(0, 8000, (100, 2))
    walking, walked = timed(lambda: monte_carlo(traps, origins, 10_000, 30, 300))
    errors = walked.mean(axis=1) - detect(traps, origins, survey).origin_escape[-1]
    yield Row(
        "NumPy Monte Carlo on that layout, 100 origins of 300 insects",
        f"{walking:.2f} s, {walking / seconds:.1f} times the whole map; error {errors.std():.3f}",
        "slower than the map",
        walking > seconds,
    )
    deviations = abs(errors.mean()) / (errors.std() / 10)
    case = "Mean difference from that Monte Carlo"
    yield Row(case, f"{deviations:.1f} standard errors", "3", deviations <= 3)


def country():
    traps, area = square_grid(100_000, 1000)
    with tempfile.TemporaryDirectory() as folder:
        write_trapgrid(traps, file := Path(folder, "grid.tsv"), area.bounds)
        for diffusion in (10_000, 1000):
            options = ("--diffusion", diffusion, "--days", 30, "--json")
            seconds, memory, output = run_command("traps", "detect", file, *options)
            yield Row(
                f"`traps detect`: 10,000 traps over 100 km by 100 km, D = {diffusion:,}",
                f"{seconds:.1f} s, {memory:.2f} GB",
                "60 s, 4 GB",
                seconds <= 60 and memory <= 4,
            )
            origins = np.random.default_rng(2).uniform(0, 100_000, (400_000, 2))
            error = abs(
                json.loads(output)["escape"] - monte_carlo(traps, origins, diffusion, 30, 1).mean()
            )
            case = "Its mean escape, range 20 m, against 400,000 random walks"
            yield Row(case, f"{error:.4f}", "0.002", error <= 0.002)


def field_layouts():
    for name in ("gp.feb10.shp", "gp.feb15.shp"):
        case, file = (
            f"`traps detect`: Serengeti {name}, tsetse",
            FIELD_DATA / "serengeti-tsetse" / name,
        )
        if not file.exists():
            yield skipped(case, "60 s")
            continue
        seconds = run_command(
            "traps", "detect", file, "--diffusion", 290_000, "--attraction-range", 20
        )[0]
        yield Row(case, f"{seconds:.1f} s", "60 s", seconds <= 60)
    case, target = "`traps place`: 16 traps among 923 sites at Yorkeys Knob", "52.5 days in 10 s"
    if not (file := FIELD_DATA / "yorkeys-knob" / "YKN_LatLon.csv").exists():
        yield skipped(case, target)
        return
    options = "--count 16 --stay 0.72 --move-range 54.09 --json "
    options += "--kernel exponential --attraction-range 15.885 --peak-capture 0.5"
    seconds, _, output = run_command("traps", "place", "--sites", file, *options.split())
    days = json.loads(output)["mean_days_to_capture"]
    yield Row(case, f"{days:.2f} days in {seconds:.1f} s", target, days <= 52.5 and seconds <= 10)


def placement_quality():
    survey, lure, ratios = Survey(4000, 6), CaptureKernel(25.0), []
    for seed in range(3):
        candidates, origins = np.random.default_rng(seed).uniform(0, 800, (2, 12, 2))
        layouts = (
            TrapNetwork(xy, attraction_range=25) for xy in itertools.combinations(candidates, 4)
        )
        best = max(detect(traps, origins, survey).probability[-1] for traps in layouts)
        # So little effort rules out trying every choice.
        plan = TrapPlan(lure, count=4, candidates=candidates, effort=0.1)
        ratios.append(place_traps(plan, origins, survey).value / best)
    case = "Placement: 4 traps among 12 points, share of the brute-force optimum, worst of 3"
    yield Row(case, f"{min(ratios):.2%}", "99%", min(ratios) >= 0.99)
    valley = read_area(EXAMPLES / "valley.geojson")
    risk = read_raster(EXAMPLES / "risk.tif", to_crs=valley.crs)
    plan = TrapPlan(lure, count=20)
    seconds, placed = timed(lambda: place_traps(plan, valley, Survey(5000, 14), risk=risk), 1)
    yield Row(
        "Placement: 20 traps, irregular area, uneven risk",
        f"{placed.value:.1%} detection in {seconds:.1f} s",
        f"over the best regular grid, {placed.regular_value:.1%}",
        placed.value > placed.regular_value,
    )


def measure():
    for rows in (reference_values, whole_map, country, field_layouts, placement_quality):
        yield from rows()


if __name__ == "__main__":
    show(measure())
