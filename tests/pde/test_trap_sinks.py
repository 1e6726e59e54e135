import numpy as np
import pytest
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh

from sitscape.pde import transport_operator, trap_mortality
from sitscape.pde.trap_sinks import trap_sinks
from sitscape.pde.trap_strength import spread_trap_mortality
from sitscape.spatial import CaptureKernel, Grid, TrapNetwork

CASES = [
    (CaptureKernel(20), 1e4, 600),
    (CaptureKernel(20), 300, 600),
    (CaptureKernel(30, 1, "disc"), 500, 600),
    (CaptureKernel(10, 0.3, "exponential"), 2000, 400),
    (CaptureKernel(50, 0.5, "half-normal"), 1000, 1200),
]


def daily_walk_decay(kernel, diffusion, spacing, count=1, cells=300):
    """How fast insects die out in a square lattice of traps: Gaussian steps, one check a day."""
    x = (np.arange(cells) + 0.5 - cells / 2) * spacing / cells
    escape = (1 - kernel.probability(np.hypot(x, x[:, None]))) ** count
    k = 2 * np.pi * np.fft.fftfreq(cells, spacing / cells)
    step = np.exp(-diffusion * (k[: cells // 2 + 1] ** 2 + k[:, None] ** 2))
    density = np.ones((cells, cells))
    for _ in range(int(spacing**2 / diffusion / 6) + 10):
        density = np.fft.irfft2(np.fft.rfft2(density * escape) * step)
        left = density.mean()
        density /= left
    return -np.log(left)


def grid_decay(rate, transport):
    loss = diags_array(rate.ravel()) - transport.matrix()
    return eigsh(loss.tocsc(), k=1, sigma=0, v0=np.ones(rate.size))[0][0]


def one_trap(kernel, xy):
    return TrapNetwork(
        xy,
        attraction_range=kernel.attraction_range,
        peak_capture=kernel.peak_capture,
        kernel=kernel.shape,
    )


@pytest.mark.parametrize(("kernel", "diffusion", "spacing"), CASES)
def test_sinks_kill_as_the_daily_walk_does_on_any_grid(kernel, diffusion, spacing):
    exact = daily_walk_decay(kernel, diffusion, spacing)
    for cells in (9, 10, 21, 80):  # the trap on a centre, on a corner, and resolved
        transport = transport_operator(Grid(0, 0, spacing / cells, cells, cells), diffusion)
        rate = trap_mortality(one_trap(kernel, [(spacing / 2, spacing / 2)]), transport)
        assert grid_decay(rate, transport) == pytest.approx(exact, rel=0.03), cells


@pytest.mark.parametrize(("kernel", "diffusion", "spacing"), CASES)
def test_a_stated_density_kills_as_a_lattice_does(kernel, diffusion, spacing):
    mortality = spread_trap_mortality(kernel, spacing**-2, np.array(diffusion))
    assert mortality == pytest.approx(daily_walk_decay(kernel, diffusion, spacing), rel=0.04)


@pytest.mark.parametrize(("kernel", "diffusion", "spacing"), CASES[::2])
def test_a_trap_kills_as_much_among_many_other_kinds(kernel, diffusion, spacing):
    traps = TrapNetwork(
        [(spacing / 2, spacing / 2)] + [(9e4, 1e3 * i) for i in range(9)],
        attraction_range=[kernel.attraction_range, *range(1, 10)],
        peak_capture=kernel.peak_capture,
        kernel=kernel.shape,
    )
    for cells in (3, 10, 40):
        transport = transport_operator(Grid(0, 0, spacing / cells, cells, cells), diffusion)
        among, alone = (trap_mortality(x, transport) for x in (traps, traps.select([0])))
        assert grid_decay(among, transport) == pytest.approx(grid_decay(alone, transport), rel=0.02)


def test_dense_wide_lures_add_their_hazards():
    kernel = CaptureKernel(200, 0.01, "half-normal")
    mortality = spread_trap_mortality(kernel, 1e-4, np.array(1e4))
    assert mortality == pytest.approx(1e-4 * kernel.capture_area, rel=0.005)


def test_two_traps_in_one_place_compete():
    kernel = CaptureKernel(5)
    transport = transport_operator(Grid(0, 0, 60, 10, 10), 200.0)
    rate = trap_mortality(one_trap(kernel, [(300, 300)] * 2), transport)
    assert grid_decay(rate, transport) == pytest.approx(
        daily_walk_decay(kernel, 200, 600, 2), rel=0.1
    )


def test_a_sink_is_centred_on_its_trap_and_far_traps_are_left_out():
    grid = Grid(0, 0, 100, 10, 12)
    traps = TrapNetwork(
        [(425, 662.5), (9e4, 0), (100, 100)], attraction_range=10, peak_capture=[1, 1, 0]
    )
    first, far, dead = trap_sinks(traps, transport_operator(grid, 1e4)).toarray()
    centre = [first @ axis.ravel() / first.sum() for axis in grid.centres()]
    assert centre == pytest.approx([425, 662.5], abs=0.2)
    assert not far.any() and not dead.any()
