"""The steady solver beside FiPy, and buffer design end to end."""

import json
import sys
import time

import numpy as np
from harness import FIELD_DATA, Row, run_command, run_python, show, skipped

SIDE, DIFFUSION, LOSS, CORE = 12_000.0, 1e4, 0.1, 1_600.0
GAMMA = (LOSS / DIFFUSION) ** 0.5


def exact(x, y):
    """Solves D lap F = k F; it is about 1 on the square's edge and 1e-6 on the core's."""
    return (np.cosh(GAMMA * x) + np.cosh(GAMMA * y)) / np.cosh(GAMMA * SIDE / 2)


def with_sitscape(cells):
    from sitscape.pde import FixedEdge, LinearGrowth, solve_steady, transport_operator
    from sitscape.spatial import Grid

    size = SIDE / cells
    grid = Grid(-SIDE / 2 - size, -SIDE / 2 - size, size, cells + 2, cells + 2)
    x, y = grid.centres()
    edge = FixedEdge(np.maximum(abs(x), abs(y)) - SIDE / 2, exact)
    return (
        x,
        y,
        solve_steady(transport_operator(grid, DIFFUSION, edge=edge), LinearGrowth(0, LOSS)).values,
    )


def with_fipy(cells):
    import fipy

    mesh = fipy.Grid2D(dx=SIDE / cells, dy=SIDE / cells, nx=cells, ny=cells)
    density = fipy.CellVariable(mesh=mesh)
    density.constrain(exact(*(mesh.faceCenters.value - SIDE / 2)), mesh.exteriorFaces)
    (fipy.DiffusionTerm(DIFFUSION) - fipy.ImplicitSourceTerm(LOSS) == 0).solve(density)
    return *(mesh.cellCenters.value - SIDE / 2), density.value


def solve_once(engine, cells):
    """In a process of its own, so that its peak memory is its own. Set-up is timed too."""
    solve = {"sitscape": with_sitscape, "fipy": with_fipy}[engine]
    solve(128)
    times = []
    for _ in range(4 if cells <= 512 else 2):
        start = time.perf_counter()
        x, y, density = solve(cells)
        times.append(time.perf_counter() - start)
    core = np.maximum(abs(x), abs(y)) <= CORE
    print(min(times), np.abs(density / exact(x, y) - 1)[core].max())


def steady_rows():
    ours = {}
    for cells in (512, 1024):
        runs = [run_python(__file__, engine, cells) for engine in ("sitscape", "fipy")]
        (seconds, error), (rival, rival_error) = (map(float, run[2].split()) for run in runs)
        ours[cells] = seconds, runs[0][1]
        yield Row(
            f"Steady solve, {cells}² cells, beside FiPy's default solver",
            f"{rival / seconds:.1f} times faster ({seconds:.2f} s and {rival:.1f} s; error in "
            f"the core {error:.3%} and {rival_error:.3%})",
            "5 times, at the same error",
            rival / seconds >= 5 and error <= 1.01 * rival_error,
        )
    slower, larger = np.divide(ours[1024], ours[512])
    yield Row(
        "The same, with 4 times the cells",
        f"{slower:.1f} times the time, {larger:.1f} times the memory ({ours[1024][1]:.2f} GB)",
        "near linear (under 5 times)",
        max(slower, larger) < 5,
    )


def command_row(case, target, most_seconds, *arguments):
    seconds, gigabytes, output = run_command(*arguments, "--json", "--out", "out")
    width = json.loads(output)["width_m"]
    measured = f"{seconds:.1f} s, {gigabytes:.2f} GB (width {width:,.0f} m)"
    return Row(case, measured, target, seconds < most_seconds and gigabytes < 2)


def measure():
    yield from steady_rows()
    yield command_row("`demo`", "30 s", 30, "demo")
    case, target = "`buffer` round the largest Minnesota district, with outputs", "30 s, 2 GB"
    if not FIELD_DATA.is_dir():
        yield skipped(case, target)
        return
    districts = FIELD_DATA / "minnesota-districts" / "facility_boundaries.shp"
    pest = ["--diffusion", "1e4", "--birth", "0", "--death", "0.1"]
    yield command_row(
        case, target, 30, "buffer", "--core", districts, "--where", "facility=Sj", *pest
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        solve_once(sys.argv[1], int(sys.argv[2]))
    else:
        show(measure())
