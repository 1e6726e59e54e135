"""Uniform fields follow the models without space."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sitscape.pde import (
    AlleeGrowth,
    LinearGrowth,
    LogisticGrowth,
    SterileMaleGrowth,
    TwoStageGrowth,
    solve_transient,
    transport_operator,
)
from sitscape.population import TwoStage
from sitscape.population.rates import allee_rate, sterile_male_rate
from sitscape.spatial import Grid

FIELD = transport_operator(Grid(0, 0, 50, 3, 4), 1e4)
BARCLAY = TwoStage(4, 1, 1, 1, larval_crowding=0.01)


def integrated(rates, start):
    return solve_ivp(lambda _, y: rates(*y), (0, 30), start, rtol=1e-11, atol=1e-30).y[:, -1]


def uniform(transports, start, reaction, tolerance=1e-4):
    density = solve_transient(transports, start, reaction, days=30, tolerance=tolerance).density[0]
    assert np.ptp(density, axis=(1, 2)) == pytest.approx(0, abs=1e-6 * density.max())
    return density[:, 0, 0]


def test_exponential_and_logistic_growth():
    assert uniform([FIELD], [2], LinearGrowth(0.3, 0.1)) == pytest.approx(2 * np.exp(6), rel=2e-4)
    exact = 100 / (1 + 49 * np.exp(-6))
    assert uniform([FIELD], [2], LogisticGrowth(0.3, 0.1, 100)) == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("start", [4.0, 6.0])  # the Allee threshold is 5
def test_mate_finding(start):
    exact = integrated(lambda f: [allee_rate(f, 0.3, 0.1, 10)], [start])
    assert uniform([FIELD], [start], AlleeGrowth(0.3, 0.1, 10)) == pytest.approx(exact, rel=2e-4)
    assert (exact > start) == (start > 5)


def test_sterile_males():
    more = {"competitiveness": 0.5, "residual_fertility": 0.02, "capacity": 50}
    exact = integrated(
        lambda f, s: [sterile_male_rate(f, s, 0.3, 0.1, **more), 60 - 0.2 * s], [40.0, 1.0]
    )
    growth = SterileMaleGrowth(0.3, 0.1, 0.2, release=60, **more)
    assert uniform([FIELD, FIELD], [40, 1], growth) == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("share", [0.8, 1.5])
def test_two_stages(share):
    release = share * BARCLAY.breakpoint().release
    exact = integrated(lambda *y: BARCLAY.rates(*y, release), [300.0, 300.0, 1.0])
    found = uniform([None, FIELD, FIELD], [300, 300, 1], TwoStageGrowth(BARCLAY, release), 1e-5)
    assert found == pytest.approx(exact, rel=2e-3, abs=0)


def test_larvae_stay_where_they_are():
    larvae = np.zeros(FIELD.grid.shape)
    larvae[0, 0] = 1
    barren = TwoStageGrowth(TwoStage(0, 1, 1, 1))
    end = solve_transient([None, FIELD, FIELD], [larvae, 0, 0], barren, days=2).density[0]
    assert end[0] == pytest.approx(larvae * np.exp(-2), rel=1e-3)
    assert end[1].sum() == pytest.approx(2 * np.exp(-2), rel=1e-3)
    assert end[1].min() > 0
