import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from sitscape.agents import Arena, Founders, Insect, InsectModel, Walk
from sitscape.pde.transport import transport_operator
from sitscape.spatial import Grid, Habitat, Landscape, Raster

SQUARE = shapely.box(0, 0, 1000, 1000)


def run(walk, founders, days, survival=1.0, **arena):
    insect = Insect(walk=walk, daily_survival=survival)
    model = InsectModel(insect, arena=Arena(**arena), founders=founders, days=days, rng=2)
    model.run_model()
    return model


def counts(model, cells, side=1000):
    return np.histogram2d(model.wild.y, model.wild.x, cells, [(0, side)] * 2)[0]


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1e-3, 5]), st.sampled_from([3, 300, 5000]))
def test_no_step_jumps_a_jagged_wall_however_thin(seed, thickness, step):
    rng = np.random.default_rng(seed)
    angles = (np.arange(40) + rng.random(40)) * 2 * np.pi / 40
    centre = np.array([6e5, 9.7e6]) * (thickness > 1e-6)
    corners = rng.uniform(20, 400, (40, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    pen = shapely.Polygon(centre + corners)
    wall = Landscape(barriers=pen.buffer(thickness, join_style="mitre") - pen)
    starts = Founders(200, where=np.add(centre, [(0, 0), (0, 5000)]))
    model = run(Walk(step, 10, 0.8), starts, 2, landscape=wall, wind=(step, -9 * step))
    assert shapely.contains_xy(pen, model.wild.xy).tolist() == [True] * 100 + [False] * 100


def test_barriers_that_touch_at_a_corner_are_sealed():
    blocks = [shapely.box(i * 100, i * 100, i * 100 + 100, i * 100 + 100) for i in range(10)]
    stairs = Landscape(barriers=shapely.MultiPolygon(blocks))
    model = run(Walk(200, 50), Founders(2000, where=(900, 100)), 2, area=SQUARE, landscape=stairs)
    assert (model.wild.x > model.wild.y).all()


@pytest.mark.parametrize("walk", [Walk(15, 20), Walk(120, 3, 0.8, "wrapped-cauchy", "exponential")])
def test_an_even_density_stays_even_over_any_habitat(walk):
    factors = 10 ** np.random.default_rng(0).uniform(-1, 1, (8, 8))
    landscape = Landscape(
        diffusion_factor=Raster(Grid(100, 100, 100, 8, 8), factors),
        zones=((shapely.Point(300, 600).buffer(170), Habitat(diffusion_factor=0.05)),),
    )
    model = run(walk, Founders(40_000), 4, area=SQUARE, landscape=landscape)
    assert stats.chisquare(counts(model, 20).ravel()).pvalue > 0.001


def test_density_agrees_with_the_pde_among_habitat_wind_and_a_wall():
    cells = Grid(0, 0, 500, 2, 2)
    landscape = Landscape(
        diffusion_factor=Raster(cells, np.array([[1, 0.3], [2, 1]])),
        death_factor=Raster(cells, np.array([[1, 0], [4, 1]])),
        barriers=shapely.box(600, 550, 620, 900),
    )
    grid, wind, count = Grid(0, 0, 20, 50, 50), (15, 5), 100_000
    transport = transport_operator(grid, 8000, landscape=landscape, wind=wind)
    death = 0.05 * transport.cells.death_factor[transport.active]
    start = np.zeros(grid.shape)
    start[15:20, 15:20] = count / 25
    rates = transport.matrix() - sparse.diags_array(death)
    fine = np.nan_to_num(transport.to_grid(expm_multiply(6 * rates, start[transport.active])))
    exact = fine.reshape(10, 5, 10, 5).sum(axis=(1, 3))

    walk = Walk.from_diffusion(8000, steps_per_day=100)
    founders = Founders(count, where=shapely.box(300, 300, 400, 400))
    model = run(walk, founders, 6, np.exp(-0.05), area=SQUARE, landscape=landscape, wind=wind)
    assert model.wild.size == pytest.approx(exact.sum(), rel=0.01)
    assert np.abs(counts(model, 10) - exact).sum() / exact.sum() < 0.04  # sampling gives 0.027


def test_an_absorbing_edge_takes_what_the_exact_solution_does():
    """Finite steps move the edge out by 0.5826 of a step's deviation (Siegmund's correction)."""
    walk = Walk.from_diffusion(5000, steps_per_day=100)
    half_plane = shapely.box(0, -1e4, 1e4, 1e4)
    founders = Founders(40_000, where=(150, 0))
    model = run(walk, founders, 3, np.exp(-0.4), area=half_plane, edge="absorbing")
    times = (np.arange(3000) + 0.5) / 1000
    passage = stats.levy.pdf(times, scale=(150 + 0.5826 * 10) ** 2 / 1e4)
    exact = (passage * np.exp(-0.4 * times)).sum() / 1000
    assert model.to_dataframe().left.iloc[-1] / 40_000 == pytest.approx(exact, abs=0.007)


def test_barriers_can_absorb_and_an_open_edge_does_nothing():
    pond = Landscape(barriers=shapely.box(400, 400, 600, 600))
    model = run(
        Walk(50),
        Founders(2000),
        5,
        area=SQUARE,
        edge="open",
        landscape=pond,
        barrier_edge="absorbing",
    )
    assert 0 < model.to_dataframe().left.iloc[-1] == 2000 - model.wild.size
    assert not shapely.contains_xy(SQUARE, model.wild.xy).all()
