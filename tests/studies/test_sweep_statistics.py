import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sitscape.studies.distributions import sobol_shares
from sitscape.studies.sweep_statistics import normal_scores, percentile, variance_shares

ANSWERS = st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=2, max_size=40).map(np.array)


@given(ANSWERS, st.integers(1, 99))
def test_a_percentile_is_the_least_value_that_covers_its_share_of_all_draws(answers, percent):
    value = percentile(answers, percent, "higher").value
    assert 100 * np.sum(answers < value) < percent * len(answers)
    assert value == np.inf or 100 * np.sum(answers <= value) >= percent * len(answers)


@given(ANSWERS, st.integers(1, 99))
def test_where_low_is_bad_the_draws_at_or_above_are_counted(answers, percent):
    value = percentile(answers, percent, "lower").value
    assert 100 * np.sum(answers > value) < (100 - percent) * len(answers)
    assert value == -np.inf or 100 * np.sum(answers >= value) >= (100 - percent) * len(answers)


def test_with_no_known_bad_side_both_tails_count_the_missing():
    answers = np.r_[np.arange(1.0, 97), [np.nan] * 4]
    assert [percentile(answers, percent, None).value for percent in (5, 95)] == [2, 95]


def test_the_sampling_interval_is_the_textbook_one():
    # For the median of 100 values: the 40th to the 61st.
    found = percentile(np.arange(1.0, 101), 50, "higher")
    assert (found.low, found.high) == (40, 61)
    assert percentile(np.arange(71.0), 95, "higher").high == np.inf  # 0.95^71 > 0.025
    assert percentile(np.arange(72.0), 95, "higher").high == 71


def test_shares_of_a_product_of_lognormals_are_the_exact_ones():
    shares = sobol_shares(512, 3, 0)
    answers = np.exp(stats.norm.ppf(shares) @ [2, -1, 0])
    found = variance_shares(normal_scores(answers), {}, dict(zip("abc", shares.T, strict=True)))
    assert found == pytest.approx({"a": 0.8, "b": 0.2, "c": 0}, abs=0.01)


def test_a_driver_with_no_trend_is_found():
    a, b = sobol_shares(256, 2, 0).T
    found = variance_shares(normal_scores((a - 0.5) ** 2 + 0.02 * b), {}, {"a": a, "b": b})
    assert found["a"] > 0.7 > 0.1 > found["b"]


def test_an_interaction_belongs_to_neither_parameter():
    a, b = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    assert variance_shares(1.0 * a * b, {"a": a, "b": b}, {}) == pytest.approx(
        {"a": 1 / 3, "b": 1 / 3}
    )


def test_too_few_draws_name_no_driver():
    a, b = sobol_shares(6, 2, 0).T
    assert variance_shares(a + b, {}, {"a": a, "b": b}) == {}
