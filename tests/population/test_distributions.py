import pytest
from pytest import approx
from scipy import stats

from sitscape.population.distributions import (
    binomial_interval,
    chi_square_critical,
    chi_square_tail,
    t_critical,
)


@pytest.mark.parametrize("freedom", [1, 2, 4.7, 79, 5000, 1e6])
def test_chi_square_and_t_agree_with_scipy(freedom):
    for tail in (0.999, 0.5, 0.05, 1e-12):
        value = stats.chi2.isf(tail, freedom)
        assert chi_square_tail(value, freedom) == approx(tail, rel=1e-7, abs=0)
        assert chi_square_critical(tail, freedom) == approx(value, rel=1e-8)
    for confidence in (0.5, 0.95, 0.9999):
        expected = stats.t.isf((1 - confidence) / 2, freedom)
        assert t_critical(confidence, freedom) == approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("successes", "trials"), [(0, 1), (1, 1), (0, 299), (3, 10), (40, 10**7), (10**6, 3 * 10**6)]
)
def test_binomial_bounds_agree_with_scipy(successes, trials):
    low = stats.beta.ppf(0.025, successes, trials - successes + 1) if successes else 0
    high = stats.beta.isf(0.025, successes + 1, trials - successes) if trials > successes else 1
    assert binomial_interval(successes, trials, 0.025) == approx((low, high), rel=1e-7, abs=0)
