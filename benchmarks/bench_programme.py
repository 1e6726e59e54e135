"""The time-dependent solver beside py-pde, and a year of a programme on a million cells."""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Row, run_command, run_python, show, timed

CELLS, CELL_SIZE, DIFFUSION, GROWTH, DAYS = 512, 25.0, 1e4, 0.1, 60.0
EULER_STEP = 0.015  # days; py-pde is fastest with Euler's method just under its limit of 0.0156
TOLERANCES = (0.05, 0.04, 0.035, 0.03, 0.029, 0.028, 0.027, 0.025, 0.02, 0.01, 0.003)


def founders():
    axis = (np.arange(CELLS) + 0.5 - CELLS / 2) * CELL_SIZE
    return np.exp(-(axis**2 + axis[:, None] ** 2) / (2 * 300**2))


def our_solver():
    from sitscape.pde import solve_transient, transport_operator
    from sitscape.spatial import Grid

    transport, start = (
        transport_operator(Grid(0, 0, CELL_SIZE, CELLS, CELLS), DIFFUSION),
        founders(),
    )

    def solve(tolerance, floor=0.01):
        return solve_transient(
            transport,
            start,
            lambda f: GROWTH * f * (1 - f),
            days=DAYS,
            tolerance=tolerance,
            floor=floor,
        ).density[0]

    return solve


def their_solver():
    """py-pde at its best, with one stepper kept; and `PDE.solve`, which compiles on every call."""
    import pde

    field = pde.ScalarField(pde.CartesianGrid([[0, CELLS * CELL_SIZE]] * 2, CELLS), founders())
    equation = pde.PDE({"f": f"{DIFFUSION} * laplace(f) + {GROWTH} * f * (1 - f)"})
    step = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(field, dt=EULER_STEP)

    def solve():
        state = field.copy()
        step(state, 0, DAYS)
        return state.data

    settings = {"solver": "euler", "adaptive": False, "backend": "numba", "tracker": None}
    return solve, lambda: equation.solve(field, t_range=DAYS, dt=EULER_STEP, **settings)


def cold(*arguments):
    """Seconds for a new process with no compiled kernels to import, compile and solve."""
    with tempfile.TemporaryDirectory() as empty:
        return run_python(Path(__file__).resolve(), empty, *arguments)[0]


def fisher():
    # Until a large block has been freed, glibc hands py-pde's temporary arrays back to the system
    # in every step, which makes it several times slower.
    np.ones(3_000_000)
    start = time.perf_counter()
    theirs, their_usual_call = their_solver()
    theirs()
    their_cold = time.perf_counter() - start
    their_result = theirs()
    ours = our_solver()
    reference = ours(1e-4)
    their_error = np.abs(their_result - reference).max()
    for tolerance in TOLERANCES:
        if (error := np.abs(ours(tolerance) - reference).max()) <= their_error:
            break
    # In turns, so that a slow spell of the machine falls on both.
    turns = [(timed(theirs, 1)[0], timed(lambda: ours(tolerance), 1)[0]) for _ in range(7)]
    their_seconds, seconds = np.median(turns, axis=0)
    yield Row(
        "Fisher growth on 512² cells for 60 days, warm, beside a kept py-pde stepper",
        f"{their_seconds / seconds:.1f} times faster: {seconds:.2f} s (error {error:.1e}) against "
        f"{their_seconds:.2f} s (error {their_error:.1e})",
        "10 times, at no greater error",
        bool(their_seconds >= 10 * seconds and error <= their_error),
    )
    usual = timed(their_usual_call, 1)[0]
    yield Row(
        "The same, beside py-pde's usual `solve` in a warm process",
        f"{usual / seconds:.0f} times faster: it takes {usual:.1f} s, mostly to compile again",
        "10 times",
        bool(usual >= 10 * seconds and error <= their_error),
    )
    first, later = cold(tolerance), run_python(Path(__file__).resolve(), "", tolerance)[0]
    yield Row(
        "The same, cold: import, compile and solve",
        f"{first:.1f} s once, then {later:.1f} s; py-pde {their_cold:.1f} s in every process",
        "reported",
        True,
    )


def synthetic_site(folder):
    """A 25 km square with patchy habitat, a lake, and release points 500 m apart."""
    import geopandas
    import shapely
    from scipy.ndimage import gaussian_filter

    from sitscape.gis_io import write_layer, write_raster
    from sitscape.spatial import Grid, Raster

    west, south, crs = 490_000, 4_000_000, "EPSG:32633"
    patches = gaussian_filter(np.random.default_rng(0).normal(size=(1000, 1000)), 15)
    habitat = Raster(Grid(west, south, 25, 1000, 1000, crs), patches / patches.std())
    write_raster(habitat, folder / "habitat.tif")
    lattice = np.arange(2500, 22_501, 500)
    layers = {
        "area": [shapely.box(0, 0, 25_000, 25_000)],
        "core": [shapely.box(7000, 7000, 18_000, 18_000)],
        "barriers": [shapely.Point(7500, 15_000).buffer(2500)],
        "releases": shapely.points([(x, y) for x in lattice for y in lattice]),
    }
    flags = ["--habitat", folder / "habitat.tif"]
    for name, shapes in layers.items():
        placed = shapely.transform(shapes, lambda xy: np.add(xy, (west, south)))
        write_layer(geopandas.GeoDataFrame(geometry=placed, crs=crs), folder / f"{name}.gpkg")
        flags += [f"--{name}", folder / f"{name}.gpkg"]
    return flags


def year():
    settings = (
        "--surroundings closed --cell-size 25 --days 365 --diffusion 10000 --birth 0.2 "
        "--death 0.08 --wild-density 100 --sterile-death 0.15 --released 50000 --spray-days 0 "
        "--spray-kill 0.8 --habitat-range -2,2 --habitat-diffusion 2,0.5 --habitat-birth 0.5,1.3 "
        "--interval 7 --habitat-death 1.5,0.8 --json"
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = ["simulate", "programme", *synthetic_site(folder), *settings.split()]
        run_command(*command, "--days", 1, "--cell-size", 500)  # compiles the kernels
        seconds, gigabytes, output = run_command(*command, "--out", folder / "out")
    summary = json.loads(output)
    yield Row(
        "A year of weekly releases on 1,000 x 1,000 cells of uneven habitat, with all outputs",
        f"{seconds:.0f} s, {gigabytes:.2f} GB, {summary['steps']} steps",
        "60 s, 2 GB",
        seconds <= 60 and gigabytes <= 2 and summary["cells"] >= 10**6,
    )


def measure():
    yield from year()  # first, while this process is small: a child's peak memory starts from it
    yield from fisher()


if __name__ == "__main__":
    if len(sys.argv) == 3:  # one cold run: a folder for compiled kernels, and the tolerance
        if sys.argv[1]:
            os.environ["NUMBA_CACHE_DIR"] = sys.argv[1]
        our_solver()(float(sys.argv[2]))
    else:
        show(measure())
