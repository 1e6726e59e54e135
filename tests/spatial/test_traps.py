import numpy as np
import pytest
import shapely
from scipy.integrate import quad

from sitscape.population import InputError
from sitscape.spatial import CaptureKernel, TrapNetwork, density_layout, lattice_layout, ring_layout


@pytest.mark.parametrize(
    ("shape", "at_two_ranges"),
    [
        ("sech", 1 / np.cosh(2)),
        ("exponential", np.exp(-2)),
        ("half-normal", np.exp(-2)),
        ("disc", 0),
    ],
)
def test_kernels(shape, at_two_ranges):
    kernel = CaptureKernel(30, 0.4, shape)
    assert kernel.probability([0, 60, 1e9]) == pytest.approx([0.4, 0.4 * at_two_ranges, 0])
    assert (
        kernel.probability(1.001 * kernel.reach(1e-3))
        < 0.4e-3
        < kernel.probability(0.999 * kernel.reach(1e-3))
    )
    swept = quad(lambda r: 2 * np.pi * r * kernel.probability(r), 0, kernel.reach(1e-12))[0]
    assert kernel.capture_area == pytest.approx(swept)


def test_escape_is_the_product_over_traps():
    rng = np.random.default_rng(0)
    xy, points = rng.uniform(0, 2000, (150, 2)), rng.uniform(0, 2000, (200, 2))
    ranges, points[0] = rng.choice([10.0, 60.0], 150), xy[0]
    distance = np.hypot(*(points[:, None] - xy).T)
    exact = np.prod(1 - 0.7 / np.cosh(distance / ranges[:, None]), axis=0)
    traps = TrapNetwork(xy, attraction_range=ranges, peak_capture=0.7)
    assert traps.escape_probability(points) == pytest.approx(exact)


def test_a_traps_own_value_beats_its_types_which_beats_the_default():
    traps = TrapNetwork(
        np.zeros((3, 2)), types=["a", "a", "b"], attraction_range=[5, np.nan, np.nan]
    )
    with pytest.raises(InputError, match="2 of 3 traps have no attraction range"):
        traps.by_kernel()
    filled = traps.with_defaults(attraction_range=30, by_type={"a": CaptureKernel(10, 0.5, "disc")})
    assert list(filled.by_kernel()) == [
        CaptureKernel(5, 0.5, "disc"),
        CaptureKernel(10, 0.5, "disc"),
        CaptureKernel(30),
    ]
    assert TrapNetwork.combine([filled.select([2]), filled.select([])]).ids.tolist() == ["3"]


@pytest.mark.parametrize("lattice", ["square", "hexagonal"])
def test_lattices_keep_their_spacing_and_density(lattice):
    area = shapely.Point(5e5, -3e5).buffer(5000)
    points = lattice_layout(area, 200, lattice=lattice, angle=33, offset=(1234, -777))
    assert TrapNetwork(points).median_spacing == pytest.approx(200)
    each = 200**2 * (1 if lattice == "square" else 3**0.5 / 2)
    assert len(points) == pytest.approx(area.area / each, rel=0.01)
    assert len(density_layout(area, 2e-5, lattice=lattice)) == pytest.approx(
        2e-5 * area.area, rel=0.015
    )
    with pytest.raises(InputError, match="limit"):
        lattice_layout(area, 0.01, lattice=lattice)


def test_rings():
    points = ring_layout((10, 20), [0, 100], [9, 4])
    assert points.round(9).tolist() == [[10, 20], [10, 120], [110, 20], [10, -80], [-90, 20]]
