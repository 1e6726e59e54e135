import numpy as np
import pytest
from pytest import approx

from sitscape.population import InputError, Leslie, NoAnswerError, life_table


def test_the_guidelines_leslie_matrix():
    insect = Leslie([0, 0, 73], [0.04, 0.39])
    expected = [[365, 40, 7.8], [569.4, 14.6, 15.6], [1138.8, 22.776, 5.694]]
    assert insect.project([1000, 20, 5], 3)[1:] == approx(np.array(expected))
    assert (insect.growth**3, insect.period) == approx((1.1388, 3))


@pytest.mark.parametrize("seed", range(10))
def test_growth_and_the_stable_distribution_are_the_dominant_eigenpair(seed):
    rng = np.random.default_rng(seed)
    model = Leslie(rng.uniform(0, 10 ** rng.uniform(-2, 1), 12), rng.uniform(0.2, 1, 11))
    assert model.growth == approx(abs(np.linalg.eigvals(model.matrix)).max())
    shares = model.stable_distribution
    assert model.matrix @ shares == approx(model.growth * shares)
    alive = np.cumprod([1, 1, *model.survival])
    table = life_table(range(13), alive, [0, *model.fertility])
    assert table.daily_growth == approx(model.growth)


def test_mean_fertility_is_a_day_and_over_the_laying_ages():
    table = life_table([0, 7, 14, 21], [100, 80, 60, 20], [0, 0, 70, 35], hatch=[0, 0, 1, 0.4])
    assert table.mean_daily_fertility == approx((60 * 10 + 20 * 2) / 80)
    assert table.life_expectancy[0] == approx(7 * (0.9 + 0.7 + 0.4 + 0.1))


def test_impossible_tables():
    with pytest.raises(InputError, match="rises from 50 to 60"):
        life_table([0, 1, 2], [100, 50, 60], [0, 0, 1])
    with pytest.raises(NoAnswerError, match="dies out"):
        life_table([0, 1, 2], [100, 50, 0], [0, 0, 1])
