import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from sitscape.population import InputError, daily_matings, kuno_matings

SHARE = 7.854e-5


def test_one_day_of_the_canonical_moth():
    assert kuno_matings(1000, 1200, SHARE) == approx(86.7999, abs=5e-5)
    trapped = daily_matings(1000, 1200, SHARE, trap_cover=1 - (1 - 3.1416e-4) ** 500)
    assert (trapped.wild, trapped.wild_trapped) == approx((80.6981, 69.5297), abs=5e-5)
    flooded = daily_matings(1000, 1200, SHARE, sterile_males=5000, sterile_preference=0.3)
    assert flooded.wild == approx(78.9164, abs=5e-5)
    assert flooded.sterile == approx(358.866, abs=5e-4)


def random_day(seed):
    """Males, sterile males and females from 1 to 10^8, a search share and three proportions."""
    rng = np.random.default_rng(seed)
    return *10 ** rng.uniform(0, 8, 3), 10 ** rng.uniform(-9, -2), *rng.uniform(0.02, 0.98, 3)


def integrate(rates, end):
    solution = solve_ivp(rates, (0, end), [0, 0], "LSODA", rtol=1e-11, atol=1e-22)
    assert solution.success
    return solution.y[:, -1]


def finds(number, share):
    return -math.expm1(min(number * math.log1p(-share), 50))


@pytest.mark.parametrize("seed", range(60))
def test_traps_agree_with_males_searching_one_by_one(seed):
    males, _, females, share, cover, preference, efficiency = random_day(seed)

    def rates(_, done):
        female = finds(females - done[0], share)
        return [
            female * (1 - preference * cover),
            efficiency * cover * (1 - (1 - preference) * female),
        ]

    day = daily_matings(
        males,
        females,
        share,
        trap_cover=cover,
        trap_preference=preference,
        trap_efficiency=efficiency,
    )
    assert (day.wild, day.wild_trapped) == approx(integrate(rates, males), rel=1e-7, abs=0)


@pytest.mark.parametrize("seed", range(60))
def test_sterile_males_agree_with_females_mating_one_by_one(seed):
    males, sterile, females, share, preference, *_ = random_day(seed)

    def rates(_, done):
        wild, rival = finds(males - done[0], share), finds(sterile - done[1], share)
        return [wild * (1 - preference * rival), rival * (1 - (1 - preference) * wild)]

    day = daily_matings(males, females, share, sterile_males=sterile, sterile_preference=preference)
    assert (day.wild, day.sterile) == approx(integrate(rates, females), rel=1e-7, abs=0)
    assert day.wild + day.sterile == approx(kuno_matings(males + sterile, females, share))


@pytest.mark.parametrize("preference", [0, 0.5, 1])
@pytest.mark.parametrize("cover", [0, 0.4, 1])
def test_no_insect_mates_twice_at_any_extreme(preference, cover):
    sizes = [0, 1e-200, 1e-9, 1, 1e4, 1e8, 1e18]
    for wild, sterile, females in (
        np.array(np.meshgrid(sizes, sizes, sizes)).reshape(3, -1).T.tolist()
    ):
        day = daily_matings(
            wild,
            females,
            SHARE,
            sterile_males=sterile,
            sterile_preference=preference,
            trap_cover=cover,
            trap_preference=preference,
            trap_efficiency=1,
        )
        slack = 1 + 1e-12
        assert min(day) >= 0
        assert day.wild + day.sterile <= females * slack
        assert day.wild + day.wild_trapped <= wild * slack
        assert day.sterile + day.sterile_trapped <= sterile * slack


def test_a_search_area_larger_than_the_whole_is_refused():
    with pytest.raises(InputError, match="smaller than the whole"):
        kuno_matings(10, 10, 1.5)
