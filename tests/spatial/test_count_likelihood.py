import numpy as np
import pytest
from scipy import optimize, stats

from sitscape.spatial.count_likelihood import CountModel


def linear(counts, design):
    wide = np.full(design.shape[1], 30.0)
    return CountModel(np.array(counts, float), lambda point: (design @ point, design), -wide, wide)


def test_profile_interval_of_a_poisson_mean():
    fit = linear([7], np.ones((1, 1))).fit(np.zeros(1))
    found = fit.profile_log(0)
    assert found.value == pytest.approx(7)
    for end in (found.low, found.high):
        deviance = 2 * (stats.poisson.logpmf(7, 7) - stats.poisson.logpmf(7, end))
        assert deviance == pytest.approx(3.841, abs=0.02)


def test_negative_binomial_matches_a_general_optimiser():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(200), rng.normal(size=200)])
    counts = rng.poisson(np.exp(design @ (1.5, 0.7)) * rng.gamma(2, 0.5, 200))

    def loss(point):
        k = np.exp(point[2])
        return -stats.nbinom.logpmf(counts, k, k / (k + np.exp(design @ point[:2]))).sum()

    best = optimize.minimize(loss, np.zeros(3))
    fit = linear(counts, design).fit(np.zeros(2), "negative-binomial")
    assert [*fit.point, np.log(fit.clumping)] == pytest.approx(best.x, abs=1e-3)
    assert fit.aic == pytest.approx(2 * best.fun + 6)
    assert linear(counts, design).fit(np.zeros(2)).overdispersion > 2.5 > fit.overdispersion


def test_confounded_parameters_have_no_interval():
    fit = linear([40, 50, 45], np.ones((3, 2))).fit(np.zeros(2))
    assert fit.profile_log(0) is None
    assert fit.profile_log(1) is None
