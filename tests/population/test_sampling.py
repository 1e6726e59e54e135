import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sitscape.population import InputError, NoAnswerError, aggregation, sample_mean


def test_the_three_designs_on_the_guidelines_orchard():
    # Ten synthetic fruits a tree, with each tree's published mean and variance.
    means = np.array([11.9, 3.3, 10.1, 7.2, 19.7, 9.6, 16.0, 4.6])
    variances = np.array([49.21, 8.68, 19.66, 29.73, 58.23, 26.71, 25.78, 16.93])
    fruits = means[:, None] + np.sqrt(variances)[:, None] * stats.zscore(np.arange(10), ddof=1)
    trees = np.repeat(range(8), 10).tolist()
    found = [sample_mean(fruits, trees, design) for design in ("simple", "stratified", "cluster")]
    assert [sample.mean for sample in found] == approx([10.3] * 3)
    assert [float(f"{sample.variance:.3g}") for sample in found] == [0.675, 0.367, 4.21]


def test_intervals_are_students_and_welchs():
    first, second = [24, 27, 43, 56, 33, 17], [3, 9, 4]
    assert sample_mean(first).interval == approx(stats.ttest_1samp(first, 0).confidence_interval())
    halves = sample_mean(first + second, "aaaaaabbb", "stratified", stratum_sizes={"a": 5, "b": 5})
    welch = stats.ttest_ind(first, -np.array(second), equal_var=False).confidence_interval()
    assert halves.interval == approx(np.array(welch) / 2)


def test_the_guidelines_trap_counts_are_clumped():
    found = aggregation(range(7), [26, 7, 2, 13, 25, 6, 1])
    assert (found.pattern, found.mean, round(found.dispersion, 2)) == ("clumped", 2.325, 1.55)
    assert (round(found.clumping, 1), round(found.critical_chi_square, 2)) == (4.2, 100.75)


def test_random_counts_are_called_clumped_one_time_in_twenty():
    draws = np.random.default_rng(0).poisson(4, (600, 40))
    assert np.mean([aggregation(row).pattern == "clumped" for row in draws]) == approx(
        0.05, abs=0.02
    )
    even = aggregation([5] * 20)
    assert (even.pattern, even.clumping) == ("even", None)


def test_samples_that_give_no_answer():
    with pytest.raises(NoAnswerError, match="at least one insect"):
        aggregation([0, 0, 0])
    with pytest.raises(NoAnswerError, match="group b has one sample"):
        sample_mean([1, 2, 3], "aab", "stratified")
    with pytest.raises(InputError, match="whole counts"):
        aggregation([1.5, 2])
