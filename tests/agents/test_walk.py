import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sitscape.agents import Arena, Founders, Insect, InsectModel, Walk
from sitscape.population import InputError
from sitscape.spatial.spread import mean_squared_displacement

TURNINGS = ["wrapped-normal", "von-mises", "wrapped-cauchy"]
# Each with the coefficient of variation that it should have.
STEPS = [
    ({"step_distribution": "fixed"}, 0),
    ({"step_distribution": "rayleigh"}, 0.522723),
    ({"step_distribution": "exponential"}, 1),
    ({"step_distribution": "gamma", "step_cv": 1.5}, 1.5),
    ({"step_distribution": "lognormal", "step_cv": 0.8}, 0.8),
]


def walkers(walk, count, **arena):
    founders = Founders(count, where=(0, 0))
    return InsectModel(Insect(walk=walk), arena=Arena(**arena), founders=founders, rng=1)


@pytest.mark.parametrize("turning", TURNINGS)
@pytest.mark.parametrize(("steps", "cv"), STEPS)
def test_mean_squared_displacement_is_kareiva_and_shigesadas(turning, steps, cv):
    model = walkers(Walk(12, 4, 0.7, turning, **steps), 50_000)
    for day in range(1, 6):
        model.step()
        squares = model.wild.x**2 + model.wild.y**2
        exact = mean_squared_displacement(4 * day, 12, 0.7, mean_squared_step=144 * (1 + cv**2))
        assert abs(squares.mean() - exact) < 4 * stats.sem(squares)


@pytest.mark.parametrize(
    ("turning", "second_moment"),
    [("wrapped-normal", 0.6**4), ("wrapped-cauchy", 0.6**2), ("von-mises", 1 - 1.2 / 1.51574)],
)
def test_turns_have_their_own_distribution_and_not_just_its_mean(turning, second_moment):
    model = walkers(Walk(1, 1, 0.6, turning), 200_000)
    before = model.wild.heading.copy()
    model.step()
    turns = model.wild.heading - before
    assert np.cos(2 * turns).mean() == pytest.approx(second_moment, abs=0.006)
    assert np.sin(turns).mean() == pytest.approx(0, abs=0.006)


@given(st.sampled_from(TURNINGS), st.floats(0, 0.999), st.sampled_from(STEPS))
def test_tables_hold_the_moments(turning, cosine, steps):
    turns, lengths, tail = Walk(1, 1, cosine, turning, **steps[0])._tables.astype(float)
    assert 1 - np.cos(turns).mean() == pytest.approx(1 - cosine, rel=0.01)
    for power, exact in [(1, 1), (2, 1 + steps[1] ** 2)]:
        moment = ((lengths[:-1] ** power).sum() + (tail**power).mean()) / len(lengths)
        assert moment == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("steps", [1, 25])
def test_a_day_of_diffusion_and_wind_is_gaussian_at_any_number_of_steps(steps):
    model = walkers(Walk.from_diffusion(800, steps_per_day=steps), 50_000, wind=(30, -10))
    model.step()
    assert stats.kstest((model.wild.x - 30) / 40, "norm").pvalue > 0.001
    assert stats.kstest((model.wild.y + 10) / 40, "norm").pvalue > 0.001


def test_a_correlated_walk_reaches_the_diffusion_that_set_it():
    model = walkers(Walk.from_diffusion(800, mean_cosine=0.5, steps_per_day=20), 30_000)
    model.run_model()
    assert (model.wild.xy**2).sum(axis=1).mean() / (4 * 30) == pytest.approx(800, rel=0.025)


@pytest.mark.parametrize(
    "wrong",
    [
        {"mean_cosine": 1},
        {"steps_per_day": 2.5},
        {"turning": "normal"},
        {"step_cv": 1},
        {"step_distribution": "gamma"},
    ],
)
def test_a_wrong_walk_is_refused_by_name(wrong):
    with pytest.raises(
        InputError, match="step_cv" if "gamma" in wrong.values() else next(iter(wrong))
    ):
        Walk(1, **wrong)
