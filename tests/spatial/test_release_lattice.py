import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sitscape.population import InputError, NoAnswerError
from sitscape.spatial.release_lattice import (
    ReleaseCosts,
    ReleaseCycle,
    cheapest_lattices,
    space_releases,
)

CYCLE = ReleaseCycle(1e4, 0.15, 7)


@pytest.mark.parametrize(
    ("diffusion", "death", "target", "spacing", "day"),
    [(1e4, 0.15, 0.05, 918.36, 1.5), (2000, 0.2, 0.01, 769.60, 4.9)],
)
def test_reference_spacings(diffusion, death, target, spacing, day):
    found = space_releases(ReleaseCycle(diffusion, death, 7), released=1e5, target_density=target)
    assert found.spacing == pytest.approx(spacing, abs=0.006)
    assert found.worst_day == pytest.approx(day, abs=0.05)


@pytest.mark.parametrize("pattern", ["square", "hexagonal", "lines"])
def test_no_place_or_day_is_worse_by_direct_summation(pattern):
    column, row = (axis.ravel() for axis in np.mgrid[-5:6, -5:6])
    x, y = (axis.ravel() for axis in np.mgrid[0:450:7j, 0:1:7j])
    if pattern == "hexagonal":
        column, row, y = column + row % 2 / 2, row * 0.75**0.5, y * 450 * 3**0.5
    else:
        y = y * 450
    ages = np.linspace(0.01, 7, 70)[:, None, None, None] + 7 * np.arange(12)[:, None, None]
    width = 4e4 * ages
    if pattern == "lines":
        each = np.exp(-((x[:, None] - 900 * np.arange(-5, 6)) ** 2) / width) / np.sqrt(
            np.pi * width
        )
    else:
        squared = (x[:, None] - 900 * column) ** 2 + (y[:, None] - 900 * row) ** 2
        each = np.exp(-squared / width) / (np.pi * width)
    direct = (np.exp(-0.15 * ages) * each).sum(axis=(1, 3)).min()
    assert CYCLE.worst(900, pattern)[0] == pytest.approx(direct, rel=2e-4)


@given(st.floats(1, 6), st.floats(0.01, 1), st.floats(0.5, 14), st.floats(0.05, 8))
def test_spacing_and_insects_are_inverses(log_diffusion, death, interval, ranges):
    cycle = ReleaseCycle(10**log_diffusion, death, interval)
    needed = space_releases(cycle, spacing=ranges * cycle.range, target_density=0.01)
    back = space_releases(cycle, released=needed.released, target_density=0.01)
    assert back.spacing == pytest.approx(needed.spacing, rel=1e-5)
    well_mixed = needed.released / needed.area_served / np.expm1(death * interval)
    assert needed.worst_density <= well_mixed * (1 + 1e-9)


@pytest.mark.parametrize("spacing", [0.05, 1, 10])
def test_a_fine_lattice_is_well_mixed(spacing):
    assert CYCLE.worst(spacing)[0] * spacing**2 == pytest.approx(1 / np.expm1(0.15 * 7), rel=1e-4)


def test_cheapest_mix_beats_a_search():
    costs, cycles = ReleaseCosts(5e-4, 20, 1e-5), [ReleaseCycle(1e4, 0.15, t) for t in (2, 5, 9)]
    searched = min(
        costs.of(space_releases(cycle, spacing=spacing, target_density=0.05))
        for cycle in cycles
        for spacing in range(500, 1500, 25)
    )
    assert 0.998 * searched < costs.of(cheapest_lattices(cycles, 0.05, costs)[0]) <= searched


def test_questions_with_no_answer():
    with pytest.raises(NoAnswerError, match="more often"):
        space_releases(ReleaseCycle(1e6, 2, 14), released=10, target_density=1)
    with pytest.raises(InputError, match="death"):
        ReleaseCycle(100, 0, 7)
