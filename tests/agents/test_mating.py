import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from sitscape.agents import Arena, Insect, InsectModel, Release, ReleasedStrain
from sitscape.agents.cohort import FERTILE, STERILE
from sitscape.agents.encounters import pair
from sitscape.population import daily_matings, kuno_matings
from sitscape.spatial import Landscape, TrapNetwork

ISLAND = shapely.box(0, 0, 1e4, 1e4)
MIXED = Arena(area=ISLAND, well_mixed=True)
SHARE = np.pi * 50**2 / 1e8
MOTH = Insect(search_radius=20, pheromone_radius=30)


def one_day(males, females, seed=0, insect=MOTH, arena=MIXED, **arguments):
    model = InsectModel(insect, arena=arena, rng=seed, **arguments)
    model.wild.add(np.zeros((males + females, 2)), female=np.arange(males + females) < females)
    model.step()
    return model


def mean_day(runs, *counts, **arguments):
    return np.mean([one_day(*counts, seed, **arguments).matings for seed in range(runs)], axis=0)


@pytest.mark.parametrize(
    ("males", "females", "runs"), [(1000, 1200, 500), (12_000, 12_000, 8), (30_000, 3000, 8)]
)
def test_well_mixed_matings_are_kunos(males, females, runs):
    exact = kuno_matings(males, females, SHARE)
    assert mean_day(runs, males, females)[0] == pytest.approx(exact, rel=0.02)


def test_pheromone_traps_divert_and_catch_as_in_the_equations():
    xy = [(x, y) for x in range(200, 10_000, 400) for y in range(200, 10_000, 400)]
    traps = TrapNetwork(xy, attraction_range=150, peak_capture=0.5, kernel="disc")
    arena = Arena(area=ISLAND, well_mixed=True, traps=traps, trapped_sex="males")
    exact = daily_matings(8000, 8000, SHARE, trap_cover=625 * np.pi * 150**2 / 1e8)
    models = [one_day(8000, 8000, seed, arena=arena) for seed in range(20)]
    assert np.mean([m.matings[0] for m in models]) == pytest.approx(exact.wild, rel=0.02)
    trapped = np.mean([m.catches()["catch"].sum() for m in models])
    assert trapped == pytest.approx(exact.wild_trapped, rel=0.02)


@pytest.mark.parametrize("competitiveness", [0.3, 1, 2])
def test_a_released_male_is_worth_his_competitiveness(competitiveness):
    fertile, sterile = one_day(
        100_000,
        5000,
        arena=Arena(),
        releases=Release(200_000, where=(0, 0)),
        strain=ReleasedStrain(competitiveness=competitiveness),
    ).matings
    assert fertile + sterile == 5000
    assert fertile / 5000 == pytest.approx(1 / (1 + 2 * competitiveness), abs=0.025)


def test_released_males_have_their_own_radius_and_residual_fertility():
    strain = ReleasedStrain(search_radius=0, residual_fertility=0.25)
    matings = mean_day(20, 0, 8000, releases=Release(8000), strain=strain)
    assert matings.sum() == pytest.approx(kuno_matings(8000, 8000, SHARE * 0.6**2), rel=0.025)
    assert matings[0] / matings.sum() == pytest.approx(0.25, abs=0.012)


def test_released_females_use_up_wild_males():
    strain = ReleasedStrain(female_share=1)
    model = one_day(1000, 1000, arena=Arena(), releases=Release(3000, where=(0, 0)), strain=strain)
    assert model.matings == (pytest.approx(250, abs=45), 0)


@pytest.mark.parametrize(("remates", "last"), [(False, FERTILE), (True, STERILE)])
def test_the_first_or_the_last_male_is_the_sire(remates, last):
    insect = Insect(search_radius=5, remates=remates)
    model = one_day(1, 1, insect=insect, arena=Arena(), releases=Release(1, where=(0, 0), days=[2]))
    model.wild.kill(~model.wild.female)
    model.step()
    assert model.wild.mating.tolist() == [last]


def test_no_pair_meets_through_a_fence():
    fence = Landscape(barriers=shapely.LineString([(0, -100), (0, 100)]))
    model = InsectModel(MOTH, arena=Arena(landscape=fence), rng=0)
    model.wild.add([(-1, 0), (1, 0), (-1, 500), (1, 500)], female=[True, False] * 2)
    model.step()
    assert model.wild.mating.tolist() == [0, 0, FERTILE, FERTILE]


@given(st.integers(0, 10**6), st.sampled_from([5, 60, 500]), st.integers(1, 300))
def test_pairs_are_in_reach_and_no_possible_pair_is_left(seed, side, count):
    rng = np.random.default_rng(seed)
    females = rng.uniform(-side, side, (150, 2))
    males = np.column_stack([rng.uniform(-side, side, (count, 2)), rng.uniform(1, 30, (count, 2))])
    partners = np.full(150, -1)
    pair(np.uint64(seed), females, males, Arena()._walls, partners)
    in_reach, mated = cdist(females, males[:, :2]) <= males[:, 2], partners >= 0
    assert in_reach[mated, partners[mated]].all()
    assert len(set(partners[mated])) == mated.sum()
    assert not np.delete(in_reach[~mated], partners[mated], axis=1).any()


@pytest.mark.parametrize("count", [12, 90])
def test_a_female_chooses_by_weight_alone(count):
    rng = np.random.default_rng(0)
    weights = rng.choice([1.0, 3.0], count)
    males = np.column_stack([rng.uniform(-7, 7, (count, 2)), np.full(count, 10.0), weights])
    partners, walls = np.full((5000, 1), -1), Arena()._walls
    for key, partner in zip(rng.bit_generator.random_raw(5000), partners, strict=True):
        pair(key, np.zeros((1, 2)), males, walls, partner)
    chosen = np.bincount(partners[:, 0], minlength=count)
    assert stats.chisquare(chosen, 5000 * weights / weights.sum()).pvalue > 0.001
