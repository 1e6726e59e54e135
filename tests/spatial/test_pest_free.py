import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sitscape.spatial import TrapNetwork
from sitscape.spatial.detection import detect
from sitscape.spatial.pest_free import ZeroCatch
from sitscape.spatial.survey import Survey


def test_the_guidelines_examples():
    assert ZeroCatch(0.1).days(0.99) == 44
    assert ZeroCatch(0.05).days(0.99) == 90
    assert ZeroCatch(0.1, insects=3).probability(1) == pytest.approx(0.9**3)


@pytest.mark.parametrize("area", [1e7, 1e12])
def test_area_wide_sampling_does_not_depend_on_the_area(area):
    model = ZeroCatch.area_wide(40, 0.02, area, 0.3e-6)
    assert model.probability(25) == pytest.approx(math.exp(-40 * 25 * 0.02 * 0.3))


@given(
    st.floats(1e-4, 1), st.integers(1, 50), st.sampled_from([0, 0.01, 0.3]), st.floats(0.5, 0.9999)
)
def test_days_are_the_fewest_that_suffice(capture, insects, growth, confidence):
    model = ZeroCatch(capture, insects, growth)
    days = model.days(confidence)
    assert model.probability(days) <= (1 - confidence) * (1 + 1e-6)
    assert model.probability(days - 1) > 1 - confidence


def test_growth_agrees_with_simulated_families():
    rng, size, unseen = np.random.default_rng(0), np.ones(100_000, dtype=int), 1.0
    for _ in range(30):
        unseen = unseen * 0.99**size
        size += rng.negative_binomial(size, math.exp(-0.08))
    assert ZeroCatch(0.01, 1, 0.08).probability(30) == pytest.approx(unseen.mean(), abs=0.003)


def test_a_layout_that_covers_everything_gives_the_guidelines_answer():
    blanket = TrapNetwork([(0, 0)], attraction_range=1e5, peak_capture=0.03, kernel="disc")
    found = detect(blanket, [(0, 0)], Survey(500, 40, insects=2, growth_rate=0.05))
    assert 1 - found.probability[-1] == pytest.approx(ZeroCatch(0.03, 2, 0.05).probability(40))
