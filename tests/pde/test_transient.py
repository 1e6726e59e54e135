import math

import numba
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

from sitscape.pde import (
    FixedEdge,
    LinearGrowth,
    LogisticGrowth,
    Stepper,
    solve_steady,
    solve_transient,
    transport_operator,
)
from sitscape.population import InputError, NoAnswerError
from sitscape.population.rates import sterile_male_rate
from sitscape.spatial import Grid, Landscape

COAST = Landscape().with_barriers(shapely.LineString([(0, 100), (400, 500)]).buffer(30))
RIM = FixedEdge(shapely.Point(300, 280).buffer(262), 1.0)


def exact_in_time(transport, start, day):
    """The same cells, by a dense matrix exponential."""
    volume = transport.open_fraction[transport.active]
    system = np.zeros((len(volume) + 1, len(volume) + 1))
    system[:-1, :-1] = transport.matrix().toarray() / volume[:, None]
    system[:-1, -1] = transport.from_edge[transport.active] / volume
    return (linalg.expm(system * day) @ np.append(start[transport.active], 1))[:-1]


def spike(grid, row, column):
    density = np.zeros(grid.shape)
    density[row, column] = 1 / grid.cell_area
    return density


@pytest.mark.parametrize("wind", [(0, 0), (30, -20)])
def test_a_point_release_is_a_gaussian(wind):
    grid = Grid.covering((-2510, -2510, 2510, 2510), 20)
    transport = transport_operator(grid, 1e4, wind=wind)
    run = solve_transient(transport, spike(grid, 125, 125), LinearGrowth(0, 0.1), days=10)
    x, y = grid.centres()
    squared = (x - 10 * wind[0]) ** 2 + (y - 10 * wind[1]) ** 2
    exact = np.exp(-1 - squared / 4e5) / (4e5 * math.pi)
    assert np.abs(run.density[0] - exact).max() < 1e-3 * exact.max()
    # Far out the cells' own error passes 1%, so compare with the exact walk between cells.
    hops = 10 * np.array(
        [[transport.to_north, transport.to_south], [transport.to_east, transport.to_west]]
    )
    up, across = (stats.skellam.pmf(np.arange(-125, 126), *pair) for pair in hops[..., 9, 9])
    walk = np.outer(up, across) * math.exp(-1) / grid.cell_area
    far = walk > 1e-4 * walk.max()
    assert run.density[0][far] == pytest.approx(walk[far], rel=3e-3, abs=0)


@pytest.mark.parametrize(("wind", "edge"), [((0, 0), None), ((300, -100), None), ((0, 0), RIM)])
def test_cut_cells_and_fixed_edges_keep_the_relative_error(wind, edge):
    grid = Grid(0, 0, 25, 22, 25)
    transport = transport_operator(grid, 1e4, landscape=COAST, wind=wind, edge=edge)
    start = spike(grid, 8, 15)
    exact = exact_in_time(transport, start, 2)
    for tolerance in (1e-2, 1e-3):
        run = solve_transient(transport, start, days=2, tolerance=tolerance)
        assert run.density[0][transport.active] == pytest.approx(exact, rel=tolerance, abs=0)


@given(st.integers(0, 10**6), st.integers(1, 19), st.integers(2, 35), st.sampled_from([0, 30, 3e3]))
def test_mass_is_conserved_and_never_negative(seed, rows, columns, speed):
    rng = np.random.default_rng(seed)
    grid = Grid(0, 0, 25, rows, columns)
    rocks = shapely.multipoints(rng.uniform(40, 500, (6, 2))).buffer(32)
    transport = transport_operator(
        grid,
        10 ** rng.uniform(2, 4.5, grid.shape),
        landscape=Landscape().with_barriers(rocks),
        wind=tuple(speed * rng.normal(size=2)),
    )
    start = rng.random(grid.shape) * (rng.random(grid.shape) < 0.1) + spike(grid, 0, 0)
    stepper = Stepper(transport, start, tolerance=0.05)
    for _ in stepper.steps(20):
        assert stepper.values().min() >= 0
    assert transport.total(stepper.values()) == pytest.approx(transport.total(start), rel=1e-10)


def test_each_side_of_a_fence_keeps_its_own_insects():
    grid = Grid(0, 0, 25, 20, 30)
    fence = Landscape().with_barriers(shapely.LineString([(360, -9), (360, 600)]))
    transport = transport_operator(grid, 1e4, landscape=fence)
    start = spike(grid, 3, 3) + 1e-6 * spike(grid, 9, 25)
    end = solve_transient(transport, start, days=3, tolerance=0.05).density[0]
    east = grid.centres()[0] > 360
    assert transport.total(end * east) == pytest.approx(1e-6, rel=1e-10, abs=0)


def test_the_step_is_not_bound_by_the_explicit_limit():
    grid = Grid(0, 0, 5, 100, 100)
    transport = transport_operator(grid, 1e4, within=shapely.Point(250, 250).buffer(243))
    run = solve_transient(transport, spike(grid, 20, 70), days=365, tolerance=0.01)
    assert run.steps < 250  # an explicit method would take over 584,000
    assert run.density[0][transport.active] == pytest.approx(1 / transport.total(1.0), rel=1e-5)


def test_the_order_in_time_is_two():
    grid = Grid(0, 0, 25, 22, 25)
    transport = transport_operator(grid, 1e3, landscape=COAST, wind=(10, 0), edge=RIM)

    def reaction(day, density):
        return (0.3 + 0.2 * math.sin(day)) * density * (2 - density)

    def end(step):
        run = solve_transient(transport, 1.0, reaction, days=4, fixed_step=step, tolerance=1e-6)
        return run.density[0]

    fine = end(1 / 256)
    errors = [np.nanmax(np.abs(end(step) - fine)) for step in (1 / 4, 1 / 8, 1 / 16)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.15)


def test_the_order_in_space_is_two():
    errors = []
    for size in (80, 40, 20):
        grid = Grid.covering((-1600, -1600, 1600, 1600), size)
        squared = sum(axis**2 for axis in grid.centres())
        transport = transport_operator(grid, 1e4)
        run = solve_transient(transport, np.exp(-squared / 8e4), days=2, tolerance=1e-5, floor=1)
        errors.append(np.abs(run.density[0] - np.exp(-squared / 16e4) / 2).max())
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.1)


def test_fishers_front_speed():
    grid = Grid(0, 0, 50, 1, 1600)
    start = (grid.centres()[0] < 1000) * 1.0
    growth = LogisticGrowth(0.1, 0, 1)
    run = solve_transient(transport_operator(grid, 1e4), start, growth, days=[800, 1000])
    speed = np.diff(run.insects)[0] / grid.cell_size / 200
    assert speed == pytest.approx(2 * math.sqrt(0.1 * 1e4), rel=0.015)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_critical_patch_size(share):
    radius = share * special.jn_zeros(0, 1)[0] * math.sqrt(1e4 / 0.1)
    grid = Grid.covering((-800, -800, 800, 800), 25)
    edge = FixedEdge(shapely.Point(0, 0).buffer(radius, 128))
    transport = transport_operator(grid, 1e4, edge=edge)
    run = solve_transient(transport, 1.0, LinearGrowth(0.1, 0), days=[100, 200], tolerance=0.01)
    rate = np.diff(np.log(run.insects))[0] / 100
    assert rate == pytest.approx(0.1 * (1 - share**-2), rel=0.05)


@pytest.mark.parametrize(
    "reaction",
    [LinearGrowth(0.1, 40), LogisticGrowth(3, 0, 0.1), lambda f: sterile_male_rate(f, 3, 30, 20)],
)
def test_the_long_run_is_the_steady_state(reaction):
    grid = Grid(0, 0, 10, 56, 60)
    transport = transport_operator(grid, 1e4, landscape=COAST, wind=(50, 0), edge=RIM)
    steady = solve_steady(transport, reaction, initial=0.1).values
    run = solve_transient(transport, 0.1, reaction, days=300)
    assert run.density[0] == pytest.approx(steady, rel=1e-5, abs=0, nan_ok=True)


def test_a_decline_is_followed_far_below_the_start():
    transport = transport_operator(Grid(0, 0, 100, 2, 2), 1e4)
    run = solve_transient(transport, 1.0, mortality=0.3, days=100)
    assert run.density == pytest.approx(math.exp(-30), rel=30 * 1e-3 / 5, abs=0)


def test_threads_change_nothing(monkeypatch):
    grid = Grid(0, 0, 25, 391, 470)
    transport = transport_operator(grid, 1e4, wind=(20, 5))
    start, ends = 1 + np.random.default_rng(0).random(grid.shape), []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        growth = LogisticGrowth(0.1, 0, 1)
        ends.append(solve_transient(transport, start, growth, days=1, fixed_step=0.5).density)
    assert np.array_equal(*ends)


def test_empty_fields_fill_from_a_chain_of_reactions():
    transport = transport_operator(Grid(0, 0, 100, 2, 2), 1e4)
    chain = lambda a, b, c: (1.0, a, b)  # noqa: E731
    run = solve_transient([transport, None, transport], [0, 0, 0], chain, days=3, tolerance=1e-4)
    assert run.density[0, :, 0, 0] == pytest.approx([3, 4.5, 4.5], rel=1e-3)
    assert run.to_dataframe().insects.tolist() == pytest.approx([12e4, 18e4, 18e4], rel=1e-3)


def test_a_source_that_starts_late_fills_an_empty_field():
    transport = transport_operator(Grid(0, 0, 100, 2, 2), 1e4)
    run = solve_transient(transport, 0.0, lambda day, f: float(day > 5), days=10, max_step=1)
    assert run.density == pytest.approx(5, rel=2e-3)


@pytest.mark.parametrize("reaction", [lambda f: f**2, lambda f: np.sqrt(f - 2)])
def test_a_blow_up_is_reported(reaction):
    transport = transport_operator(Grid(0, 0, 100, 2, 2), 1e4)
    with pytest.raises(NoAnswerError, match="cannot be followed"):
        solve_transient(transport, 1.0, reaction, days=2, tolerance=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"initial": -1}, "0 or more"),
        ({"initial": np.ones((3, 3))}, "shape"),
        ({"days": [2, 1]}, "rising"),
        ({"reaction": lambda a, b, c: a}, "one density for each"),
        ({"reaction": lambda f: f[0]}, "must give 1 rate"),
        ({"tolerance": 0}, "tolerance"),
        ({"days": np.arange(3000)}, "limit"),
    ],
)
def test_bad_input_is_named(change, cause):
    transport = transport_operator(Grid(0, 0, 100, 300, 300), 1e4)
    with pytest.raises(InputError, match=cause):
        solve_transient(transport, **{"initial": 1.0, "days": 1} | change)
