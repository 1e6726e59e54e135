import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from sitscape.population import InputError, Knipling, NoAnswerError


def test_kniplings_table():
    course = Knipling(5).trajectory(1e6, 9e6, 5)
    assert list(course.wild_males.round()) == [1e6, 500_000, 131_579, 9480, 50, 0]
    assert list(course.untreated_males[:4]) == [1e6, 5e6, 25e6, 125e6]
    assert Knipling(16).critical_release(50) == approx(750)


@pytest.mark.parametrize("seed", range(20))
def test_the_closed_forms_from_one_insect_to_a_hundred_million(seed):
    rng = np.random.default_rng(seed)
    wild, growth, c = 10 ** rng.uniform(0, 8), rng.uniform(1.1, 30), rng.uniform(0.05, 1.5)
    q, arrivals = rng.uniform(0, 0.95) / growth, rng.uniform(0, 0.9) * wild / growth
    exact = wild * (growth - 1) / (c * (1 - growth * q))
    assert Knipling(growth, c, q).critical_release(wild) == approx(exact, rel=1e-10)
    virgin = growth * (wild + arrivals) ** 2 / wild - wild - arrivals
    assert Knipling(growth, immigrants=arrivals).critical_release(wild) == approx(virgin, rel=1e-10)
    mated = Knipling(growth, immigrants=arrivals, immigrants_mated=True)
    exact = growth * wild**2 / (wild - growth * arrivals) - wild
    assert mated.critical_release(wild) == approx(exact, rel=1e-10)


def test_a_crowded_step_is_the_appendix_equation():
    assert Knipling(5, crowding=1e-3).step(100, 300) == approx(5 * 100 * math.exp(-0.5) / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"crowding": math.log(5) / 2000},
        {"crowding": 1e-4, "competitiveness": 0.5, "residual_fertility": 0.05},
        {"clumping": 0.5},
        {"interval": 7, "sterile_daily_survival": 0.7},
    ],
)
def test_the_critical_release_divides_collapse_from_persistence(options):
    model = Knipling(5, **options)
    critical = model.critical_release(1000)
    assert model.trajectory(1000, 1.001 * critical, 400).wild_males[-1] < 1e-6
    assert model.trajectory(1000, 0.999 * critical, 400).wild_males[-1] > 100


def test_immigrants_leave_a_floor_and_a_target_is_met():
    model = Knipling(5, immigrants=20, crowding=math.log(5) / 2000)
    critical = model.critical_release(1000)
    floor = model.trajectory(1000, 1.01 * critical, 300).wild_males[-1]
    assert 0 < floor < 20 < model.trajectory(1000, 0.99 * critical, 300).wild_males[-1]
    assert model.settled(1000, 1.01 * critical) == approx(floor)
    assert model.trajectory(1000, model.critical_release(1000, 1), 99).wild_males[-1] == approx(1)


@pytest.mark.parametrize("k", [0.02, 0.25, 4, 300])
def test_clumping_agrees_with_integration_over_the_gamma_distribution(k):
    by_insect = stats.gamma(k + 1, scale=1 / k)
    ends = by_insect.ppf([1e-12, 1 - 1e-12])
    share = integrate.quad(lambda x: by_insect.pdf(x) * x / (x + 3), *ends, limit=200)[0]
    assert Knipling(5, clumping=k).step(1, 3) == approx(5 * share, rel=1e-7)


def test_clumps_raise_the_release():
    assert Knipling(5, peak_to_mean=3).critical_release(10) == approx(120)
    assert Knipling(5, clumping=0.25).critical_release(1) / 4 == approx(4.29, abs=0.005)


def test_long_intervals_waste_males():
    def a_day(interval):
        model = Knipling(5, sterile_daily_survival=0.7, interval=interval)
        return model.critical_release(100) / interval

    assert a_day(1) == approx(400 * 0.3)
    assert a_day(1) < a_day(4) < a_day(7)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Knipling(10, residual_fertility=0.1), "must be under 0.1"),
        (Knipling(0.8), "declines unaided"),
        (Knipling(5, competitiveness=0), "win no matings"),
        (Knipling(5, immigrants=30, immigrants_mated=True), "keep up 150"),
        (Knipling(0.5, immigrants=1), "falls unaided"),
        (Knipling(5, interval=2, sterile_daily_survival=0), "Release more often"),
    ],
)
def test_no_finite_answer_is_said_in_words(model, words):
    with pytest.raises(NoAnswerError, match=words):
        model.critical_release(100)


def test_an_interval_needs_a_survival():
    with pytest.raises(InputError, match="daily survival"):
        Knipling(5, interval=7)
