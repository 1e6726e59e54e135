import datetime
import math
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field
from scipy import stats

from sitscape.population.errors import InputError, SitscapeWarning
from sitscape.studies import distributions
from sitscape.studies.inputs import StudyInput
from sitscape.studies.quantities import Count, Diffusion, Metres, PerDay, Point, Probability, Wind
from sitscape.studies.registry import Study
from sitscape.studies.species import Parameter
from sitscape.studies.variations import find_key, parse_variation, species_variation

pytestmark = pytest.mark.filterwarnings("ignore:Every value of")


class Spray(StudyInput):
    kill: Probability


class Keys(StudyInput):
    diffusion: Diffusion | None = Field(None, gt=0)
    death: PerDay = Field(0.1, ge=0)
    daily_survival: Probability | None = None
    cell_size: Metres = 1
    count: Count = Field(1, ge=1)
    wind: Wind | None = None
    release: list[Point] | None = None
    stop: float | datetime.date = 0
    method: Literal["a", "b"] = "a"
    sprays: list[Spray] = Field(default_factory=list)


STUDY = Study("toy", Keys, print)
SHARES = np.array([0.001, 0.025, 0.3, 0.5, 0.8, 0.975])


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("diffusion=5000,1e4", (5000, 10000)),
        ("--Cell-Size = 500 m, 1 km", (500, 1000)),
        ("diffusion=0.01,0.02 km^2/day", (10000, 20000)),
        ("diffusion=(0.02, 0.01) km2/day", (20000, 10000)),
        ("diffusion=[100, 200]", (100, 200)),
        ("death=0,05; 0,1", (0.05, 0.1)),
        ("death=0.7 /week, 1.4 1/week", (0.1, 0.2)),
        ("cell_size=0, 1 km, 2 km", (0, 1000, 2000)),
        ("daily_survival=80,90%", (0.8, 0.9)),
        ("death=linspace(0.1, 0.3, 3)", (0.1, 0.2, 0.3)),
        ("diffusion=geomspace(0.01, 1, 3) km^2/day", (1e4, 1e5, 1e6)),
        ("cell_size=linspace(1, 2 km, 3)", (1000, 1500, 2000)),
        ("count=linspace(1, 3, 7)", (1, 2, 3)),
        ("release.1=0,0; 5,1", ("0,0", "5,1")),
        ("release.1.2=1 , 2", (1, 2)),
        ("stop=2 weeks, 2027-03-01", (14, "2027-03-01")),
        ("sprays=kill=0.5,day=1; kill=0.9,day=1", ("kill=0.5,day=1", "kill=0.9,day=1")),
        ("method=a, b", ("a", "b")),
        ("wind=0,0; 50,10", ("0,0", "50,10")),
    ],
)
def test_grids(text, levels):
    assert parse_variation(STUDY, text).levels == levels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("diffusion", "NAME=VALUES"),
        ("difusion=1,2", "Did you mean diffusion"),
        ("diffusion=1 kg, 2 kg", "wrong dimension"),
        ("diffusion=5,000,10,000", "commas separate"),
        ("death=0,05", "commas separate"),
        ("death=0,1,0,2", "twice"),
        ("cell_size=500, 1 km", "every number its unit"),
        ("daily_survival=0.5, 80%", "every number its unit"),
        ("diffusion=normal(0.3, 0.05 km^2/day)", "every number its unit"),
        ("diffusion=1:5:3", "linspace"),
        ("diffusion=gamma(1, 2)", "lognormal"),
        ("diffusion=uniform(2, 1)", "under HIGH"),
        ("diffusion=uniform(1)", r"uniform\(LOW, HIGH\)"),
        ("diffusion=linspace(1, 2, 1e12)", "COUNT"),
        ("diffusion=nan,1", "not a number"),
        ("daily_survival=uniform(0.5, 1.2)", "from 0 to 1"),
        ("daily_survival=normal(80, 5)", "most of it"),
        ("count=1.5,2", "whole numbers"),
        ("wind=uniform(0, 5)", "wind.1"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_variation(STUDY, text)


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("uniform(1, 3) km", stats.uniform(1000, 2000)),
        ("loguniform(2, 50)", stats.loguniform(2, 50)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        ("normal(1 km, 30 m)", stats.norm(1000, 30)),
        ("lognormal(4, 3)", stats.lognorm(math.sqrt(math.log(25 / 16)), scale=3.2)),
        ("interval(1, 100)", stats.lognorm(math.log(10) / stats.norm.ppf(0.975), scale=10)),
        ("interval(-1, 3)", stats.norm(1, 2 / stats.norm.ppf(0.975))),
    ],
)
def test_distributions_are_scipys(text, reference):
    drawn = parse_variation(STUDY, f"cell_size={text}").draw(SHARES)
    assert drawn == pytest.approx(reference.ppf(SHARES), rel=1e-8)


def test_a_distribution_is_cut_to_what_the_key_allows_and_says_so():
    with pytest.warns(SitscapeWarning, match=r"15\.9%"):
        variation = parse_variation(STUDY, "death=normal(0.1, 0.1)")
    assert variation.draw(SHARES) == pytest.approx(
        stats.truncnorm(-1, np.inf, 0.1, 0.1).ppf(SHARES)
    )


def test_whole_numbers_are_drawn_evenly():
    shares = distributions.sobol_shares(256, 1, 0)[:, 0]
    drawn = parse_variation(STUDY, "count=uniform(1, 4)").draw(shares)
    assert np.bincount(drawn).tolist() == [0, 64, 64, 64, 64]


@given(
    st.lists(st.integers(1, 999), min_size=3, max_size=3, unique=True),
    st.sampled_from(["linear", "log", "probability", "survival"]),
)
def test_an_interval_is_the_middle_95_percent(numbers, scale):
    ends = np.sort(numbers) / 1000
    quantiles = distributions.interval(*ends, scale)
    assert quantiles(np.array([0.025, 0.5, 0.975])) == pytest.approx(ends)
    assert (np.diff(quantiles(np.linspace(0.001, 0.999, 50))) >= 0).all()


def test_an_interval_that_ends_at_a_bound_stays_inside_it():
    drawn = parse_variation(STUDY, "daily_survival=interval(0.8, 0.95, 1)").draw(SHARES)
    assert drawn[1:] == pytest.approx([0.8, drawn[2], 0.95, 0.98, 0.9975])


def test_survival_and_death_intervals_are_one_distribution():
    low, best, high = np.exp([-0.4, -0.1, -0.05])
    death = species_variation(
        find_key(STUDY, "death"), Parameter(0.7, "/week", "", (0.35, 2.8)), ""
    )
    survival = Parameter(best, interval=(low, high))
    drawn = species_variation(find_key(STUDY, "daily_survival"), survival, "").draw(1 - SHARES)
    assert -np.log(drawn) == pytest.approx(death.draw(SHARES))


def test_keys_reach_inside_pairs_and_tables():
    values = {"wind": "5,6", "sprays": [{"kill": 0.1}, {"kill": 0.2}], "daily_survival": 0.9}
    assert find_key(STUDY, "wind.2").put(values, 7)["wind"] == ["5", 7]
    assert find_key(STUDY, "sprays.2.kill").put(values, 1)["sprays"] == [{"kill": 0.1}, {"kill": 1}]
    assert "daily_survival" not in find_key(STUDY, "death").put(values, 0.1)
    assert values["sprays"][1] == {"kill": 0.2}
    with pytest.raises(InputError, match="no such item"):
        find_key(STUDY, "sprays.3.kill").put(values, 1)
