import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sitscape.population import (
    InputError,
    NoAnswerError,
    joint_hypergeometric,
    jolly_seber,
    lincoln,
)


def test_the_guidelines_lincoln_example():
    assert [round(x) for x in vars(lincoln(105, 99, 17)).values()] == [611, 18_217, 583, 14_686]


@pytest.mark.parametrize(
    ("counts", "population", "deviation"),
    [
        ((101, 75, 4), 1535, 606),
        ((85, 120, 5), 1715, 632),
        ((79, 74, 3), 1481, 645),
        ((148, 160, 7), 2979, 968),
        ((126, 166, 2), 7014, 3475),
        ((144, 187, 4), 5414, 2181),
        ((157, 385, 1), 30_301, 17_449),
        ((299, 235, 3), 17_641, 7822),  # printed as 5,700
    ],
)
def test_mosquitoes_in_mali(counts, population, deviation):
    found = lincoln(*counts)
    assert found.corrected_population == approx(population, abs=1)
    assert math.sqrt(found.corrected_variance) == approx(deviation, abs=1)


def test_jollys_capsids():
    again = np.zeros((5, 5))
    again[np.triu_indices(5, 1)] = [10, 3, 5, 2, 34, 18, 8, 33, 13, 30]
    found = jolly_seber([54, 146, 169, 209, 220], [54, 143, 164, 202, 214], again, corrected=False)
    assert found.marked[1:4] == approx([33.83, 154.65, 210.87], rel=1e-3)
    assert found.population[1:4] == approx([493.87, 706.49, 787.12], rel=1e-3)
    assert found.survival[1:3] == approx([0.9270, 0.7487], rel=1e-3)
    assert found.recruits[1:3] == approx([251.45, 261.91], rel=1e-3)


def test_jolly_seber_recovers_a_simulated_population_and_its_error():
    rng, errors, stated, survivals = np.random.default_rng(1), [], [], []
    for _ in range(300):
        last, caught, again = np.full(2000, -1), [], np.zeros((5, 5))
        for sample in range(5):
            seen = rng.random(last.size) < 0.25
            again[:, sample] = np.bincount(last[seen & (last >= 0)], minlength=5)
            caught.append(seen.sum())
            last[seen] = sample
            last[rng.random(last.size) > 0.8] = -1  # each death is replaced by a recruit
        found = jolly_seber(caught, caught, again)
        errors.append(found.population[2] - 2000)
        stated.append(found.standard_error[2])
        survivals.append(found.survival[1])
    assert abs(np.mean(errors)) < 25
    assert np.std(errors) == approx(np.mean(stated), rel=0.12)
    assert np.mean(survivals) == approx(0.8, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_joint_hypergeometric_agrees_with_trying_every_size(seed):
    rng = np.random.default_rng(seed)
    size = int(10 ** rng.uniform(2, 4.3))
    marked, caught = rng.integers(size // 8, size // 3, (2, 4))
    again = rng.hypergeometric(marked, size - marked, caught)
    sizes = np.arange((marked + caught - again).max(), 4 * size)
    likelihood = stats.hypergeom.logpmf(again, sizes[:, None], marked, caught).sum(axis=1)
    within = sizes[likelihood >= likelihood.max() - stats.chi2.isf(0.05, 1) / 2]
    found = joint_hypergeometric(marked, caught, again)
    assert (found.population, *found.interval) == (sizes[likelihood.argmax()], *within[[0, -1]])


def test_the_extremes_of_one_sample():
    assert joint_hypergeometric(10**7, 10**5, 7).population == 10**12 // 7
    assert joint_hypergeometric(50, 10, 10).population == 50


def test_no_recaptures_and_impossible_counts():
    for estimate in (lincoln, joint_hypergeometric):
        with pytest.raises(NoAnswerError, match="above 3,338"):
            estimate(100, 100, 0)
        with pytest.raises(InputError, match="only 10 caught"):
            estimate(100, 10, 11)
    with pytest.raises(NoAnswerError, match="Mark or catch more"):
        jolly_seber([9, 9, 9], [9, 9, 9], np.zeros((3, 3)))
