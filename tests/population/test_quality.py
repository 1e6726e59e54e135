import pytest
from pytest import approx

from sitscape.population import (
    NoAnswerError,
    competitiveness_from_hatch,
    competitiveness_from_matings,
    crosses_needed,
    fertile_share,
    residual_fertility_bound,
)


@pytest.mark.parametrize("leak", [0, 0.03])
def test_hatch_gives_back_the_competitiveness_that_made_it(leak):
    hatch = 0.9 * fertile_share(1, 7, competitiveness=0.4, residual_fertility=leak)
    assert competitiveness_from_hatch(7, 0.9, hatch, 0.9 * leak) == approx(0.4)


def test_the_guidelines_arena_and_crosses():
    assert competitiveness_from_matings(1, 2, 8).value == 0.25
    assert crosses_needed(0.01) == 299
    assert residual_fertility_bound(299) == approx(1 - 0.05 ** (1 / 299))


@pytest.mark.parametrize(("hatch", "words"), [(0.95, "no effect"), (0, "no upper limit")])
def test_a_hatch_out_of_range_is_said_in_words(hatch, words):
    with pytest.raises(NoAnswerError, match=words):
        competitiveness_from_hatch(5, 0.9, hatch)
