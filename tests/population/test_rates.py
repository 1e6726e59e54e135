import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp

from sitscape.population import (
    allee_rate,
    exponential_rate,
    fertile_share,
    logistic_rate,
    sterile_male_rate,
)


def test_the_logistic_rate_integrates_to_the_logistic_curve():
    end = solve_ivp(lambda _, f: logistic_rate(f, 0.3, 0.1, 50), (0, 20), [1.0], rtol=1e-10).y[
        0, -1
    ]
    assert end == approx(50 / (1 + 49 * np.exp(-4)), rel=1e-5)


def test_the_sign_changes_at_each_threshold():
    either_side = np.array([0.999, 1.001])
    assert list(np.sign(allee_rate(5 * either_side, 0.3, 0.1, 10))) == [-1, 1]
    flooded = sterile_male_rate(10, 40 * either_side, 0.3, 0.1, competitiveness=0.5)
    assert list(np.sign(flooded)) == [1, -1]


def test_empty_ground_and_sinks_are_safe():
    assert list(sterile_male_rate(np.zeros(2), np.array([0.0, 5.0]), 0.3, 0.1)) == [0, 0]
    assert fertile_share(0.0) == 1
    assert logistic_rate(500.0, 0.1, 0.3, 50) == approx(exponential_rate(500.0, 0.1, 0.3))
