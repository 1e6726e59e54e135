import numpy as np
import pytest

from sitscape.population import InputError
from sitscape.spatial.spread import (
    diffusion_from_distances,
    mean_squared_displacement,
    spread_radius,
)


def test_fao_table_7():
    counts = [13, 16, 14, 7, 4, 8, 3, 2, 0, 1, 0]
    assert diffusion_from_distances(range(11), 9, counts) == pytest.approx(0.280, abs=5e-4)


def test_radii_are_two_dimensional():
    radii = [float(spread_radius(1, 1, share)) for share in (0.95, 0.99)]
    assert radii == pytest.approx([3.46, 4.29], abs=5e-3)


@pytest.mark.parametrize("cosine", [-1, -0.4, 0, 0.7, 1 - 1e-4, 1 - 1e-9, 1])
@pytest.mark.parametrize("steps", [0, 1, 2, 9, 60])
def test_displacement_is_the_sum_of_the_steps_correlations(cosine, steps):
    lags = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps)))
    direct = 9 * (float(cosine) ** lags).sum() + steps * (12 - 9)
    found = mean_squared_displacement(steps, 3, cosine, mean_squared_step=12)
    assert found == pytest.approx(direct, rel=1e-8)


def test_impossible_walks_are_refused():
    with pytest.raises(InputError, match="mean_cosine"):
        mean_squared_displacement(5, 1, 1.2)
    with pytest.raises(InputError, match="mean_squared_step"):
        mean_squared_displacement(5, 2, 0.5, mean_squared_step=3)
