import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sitscape.population import (
    NoAnswerError,
    calibrate_index,
    flies_per_trap_day,
    sterile_ratio,
    sterile_ratio_from_sexes,
)

EGG_MASSES = np.array([105, 179, 121, 84, 19, 3, 49, 136])
ADULTS = np.array([1015, 1853, 1237, 752, 234, 48, 467, 1334])


def test_the_guidelines_calibration_and_its_prediction_interval():
    fit, line = calibrate_index(EGG_MASSES, ADULTS), stats.linregress(EGG_MASSES, ADULTS)
    assert (round(fit.slope, 3), round(fit.intercept, 2)) == (10.057, -7.43)
    assert fit.r_squared == approx(line.rvalue**2)
    margin = stats.t.isf(0.025, 6) * line.stderr * np.sqrt(25478 * (1 + 1 / 8) + (150 - 87) ** 2)
    assert fit.predict(150) == approx(
        line.intercept + 150 * line.slope + margin * np.array([0, -1, 1])
    )


def test_curved_terms_are_recovered():
    curved = 5 + 2 * EGG_MASSES + 0.1 * EGG_MASSES**2 + 30 / EGG_MASSES
    fit = calibrate_index(EGG_MASSES, curved, squared=True, reciprocal=True)
    assert (fit.intercept, fit.slope, fit.squared, fit.reciprocal) == approx((5, 2, 0.1, 30))


def test_the_index_weighs_records_by_their_effort():
    assert flies_per_trap_day([10, 0], [1, 9]) == 1


def test_ratios_from_marks_and_from_sexes():
    shares = np.array(stats.binomtest(400, 420).proportion_ci())
    assert sterile_ratio(400, 20).interval == approx(shares / (1 - shares))
    assert sterile_ratio_from_sexes(500, 100).value == 4
    assert sterile_ratio_from_sexes(48, 52).value == 0
    with pytest.raises(NoAnswerError, match="No wild insect was caught"):
        sterile_ratio(400, 0)
    with pytest.raises(NoAnswerError, match="favour females"):
        sterile_ratio_from_sexes(30, 100)
