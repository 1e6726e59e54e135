import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_bvp
from scipy.special import i0, j0

from sitscape.pde import FixedEdge, LinearGrowth, solve_steady, transport_operator
from sitscape.population import InputError, NoAnswerError
from sitscape.spatial import Grid, Habitat, Landscape


def disc(radius, cell, value=1.0, **settings):
    grid = Grid.covering((-radius, -radius, radius, radius), cell, margin=1.3 * cell)
    distance = np.hypot(*grid.centres())
    edge = FixedEdge(distance - radius, value)
    return transport_operator(grid, 1e4, edge=edge, **settings), distance


def strip(length, cells, left, right, diffusion=1e4, **settings):
    grid = Grid(-length / cells, 0, length / cells, 1, cells + 2)
    level = np.abs(grid.centres()[0] - length / 2) - length / 2
    edge = FixedEdge(level, lambda x, y: np.where(x < length / 2, left, right))
    return transport_operator(grid, diffusion, edge=edge, **settings), grid.x[1:-1]


def test_second_order_on_a_disc():
    errors = []
    for cell in (160, 80, 40):
        transport, r = disc(3000, cell)
        exact = i0(r * 0.1**0.5 / 100) / i0(30 * 0.1**0.5)
        density = solve_steady(transport, LinearGrowth(0, 0.1)).values
        errors.append(np.abs(density / exact - 1)[transport.active].max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.2)


def test_second_order_along_a_curved_no_flux_edge():
    # (r + 1/r) cos(angle) is harmonic and has no flux through the unit circle.
    def exact(x, y):
        return 5 + x * (1 + 1 / (x * x + y * y))

    errors = []
    for cell in (0.2, 0.1, 0.05):
        grid = Grid.covering((-3, -3, 3, 3), cell, margin=2 * cell)
        lake = Landscape().with_barriers(shapely.Point(0, 0).buffer(1, 256))
        edge = FixedEdge(shapely.Point(0, 0).buffer(3, 256), exact)
        transport = transport_operator(grid, 1.0, landscape=lake, edge=edge)
        error = (solve_steady(transport).values - exact(*grid.centres()))[transport.active]
        errors.append(np.sqrt(np.mean(error**2)))
    assert np.log2(errors[0] / errors[2]) / 2 > 1.7


@pytest.mark.parametrize("wind", [(0, 0), (80, -30), (5000, 3000)])
def test_multigrid_matches_lu_ten_orders_below_the_edge(wind):
    rough = np.random.default_rng(1).uniform(-3000, 3000, (30, 2))
    zones = [
        (shapely.Point(p).buffer(500), Habitat(30.0 ** (i % 3 - 1))) for i, p in enumerate(rough)
    ]
    landscape = Landscape.from_polygons(zones).with_barriers(shapely.LineString(rough[:3]))
    transport, _ = disc(4000, 50, wind=wind, landscape=landscape)
    direct, multigrid = (
        solve_steady(transport, LinearGrowth(0, 0.6), method=method).values
        for method in ("direct", "multigrid")
    )
    seen = direct > 1e-12
    assert wind[0] > 100 or direct[seen].min() < 1e-10
    assert multigrid[seen] == pytest.approx(direct[seen], rel=1e-5, abs=0)


@pytest.mark.parametrize("wind", [5.0, 300.0, -300.0, 1e5])
def test_wind_is_exact_and_monotone_at_any_peclet_number(wind):
    transport, x = strip(1000, 10, 1.0, 0.0, wind=(wind, 0))
    density = solve_steady(transport).values[0, 1:-1]
    exact = np.expm1(wind * (x - 1000) / 1e4) / np.expm1(-wind * 1000 / 1e4)
    assert density == pytest.approx(exact, rel=1e-9)


def test_layers_of_diffusion_act_in_series_even_inside_a_cell():
    slow = Landscape.from_polygons([(shapely.box(425, -1e3, 2e3, 1e3), Habitat(0.1))])
    transport, x = strip(1000, 10, 1.0, 0.0, landscape=slow)
    resistance = np.minimum(x, 425) + 10 * np.maximum(x - 425, 0)
    exact = 1 - resistance / (425 + 5750)
    assert solve_steady(transport).values[0, 1:-1] == pytest.approx(exact)


@given(st.integers(0, 10**6))
def test_the_operator_conserves_insects_and_keeps_them_positive(seed):
    rng = np.random.default_rng(seed)
    grid = Grid(0, 0, 50, 9, 11)
    transport = transport_operator(
        grid,
        rng.lognormal(7, 2, grid.shape),
        wind=tuple(rng.normal(0, 300, 2)),
        landscape=Landscape().with_barriers(shapely.LineString(rng.uniform(0, 500, (3, 2)))),
        within=shapely.Point(250, 250).buffer(rng.uniform(150, 400)),
    )
    matrix = transport.matrix().toarray()
    assert np.abs(matrix.sum(axis=0)).max() < 1e-12 * np.abs(matrix).max()
    assert (matrix - np.diag(matrix.diagonal())).min() >= 0


@given(st.floats(0, 180), st.floats(-40, 40))
def test_nothing_crosses_a_fence(angle, shift):
    fence = shapely.affinity.rotate(shapely.LineString([(-2e3, shift), (2e3, shift)]), angle)
    side = np.sin(np.radians(angle)), -np.cos(np.radians(angle))
    transport, _ = disc(
        1000,
        100,
        lambda x, y: 1.0 * (x * side[0] + y * side[1] > 300),
        landscape=Landscape().with_barriers(fence),
    )
    density = solve_steady(transport)
    assert density.at(np.multiply(side, 300))[0] > 0.05
    assert density.at(np.multiply(side, -300))[0] == 0


def test_a_users_reaction_matches_a_boundary_value_solver():
    def logistic(density):
        return 0.2 * density * (1 - density / 0.01)

    transport, x = strip(2000, 400, 0.0, 0.0)
    density = solve_steady(transport, logistic, initial=1e-6).values[0, 1:-1]
    mesh = np.linspace(0, 2000, 100)
    exact = solve_bvp(
        lambda x, y: np.array([y[1], -logistic(y[0]) / 1e4]),
        lambda a, b: np.array([a[0], b[0]]),
        mesh,
        np.array([0.01 * np.sin(mesh * np.pi / 2000) ** 2 + 0.004, 0 * mesh]),
        tol=1e-9,
    )
    assert density == pytest.approx(exact.sol(x)[0], rel=1e-3)


def test_a_closed_habitat_fills_to_its_capacity_and_a_source_balances_deaths():
    transport = transport_operator(Grid(0, 0, 100, 5, 5), 1e4)
    assert solve_steady(transport, lambda f: f * (1 - f / 7), initial=0.1).values == pytest.approx(
        7
    )
    assert solve_steady(transport, lambda f: 3 - 0.5 * f).values == pytest.approx(6)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_growth_has_a_steady_state_only_under_the_critical_patch_size(method):
    transport, r = disc(1000, 40)
    critical = 1e4 * (2.404826 / 1000) ** 2
    density = solve_steady(transport, LinearGrowth(0.8 * critical, 0), method=method).values
    exact = j0(r * (0.8 * critical / 1e4) ** 0.5) / j0(2.404826 * 0.8**0.5)
    assert density[transport.active] == pytest.approx(exact[transport.active], rel=0.01)
    with pytest.raises(NoAnswerError, match="no stable steady state"):
        solve_steady(transport, LinearGrowth(1.05 * critical, 0), method=method)


def test_bad_reactions_and_rates_are_named():
    transport, _ = disc(500, 100)
    with pytest.raises(InputError, match="not finite"):
        solve_steady(transport, lambda f: f * np.nan)
    with pytest.raises(InputError, match="shape"):
        solve_steady(transport, lambda f: f.ravel())
    with pytest.raises(InputError, match="death must be 0 or more"):
        LinearGrowth(0.1, -0.2)
