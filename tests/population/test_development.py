import numpy as np
import pytest
from pytest import approx

from sitscape.population import (
    degree_days,
    development_days,
    generation_ends,
    hourly_degree_days,
    hourly_temperatures,
)


def test_the_guidelines_day():
    readings = np.repeat([5, 6, 7, 8, 9, 10, 11, 12], [2, 5, 3, 2, 4, 4, 2, 2])
    assert hourly_degree_days(readings, 8) == approx(1.083, abs=5e-4)
    assert degree_days(5, 12, 8) == approx(1.375, abs=5e-4)


@pytest.mark.parametrize("upper", [np.inf, 22])
def test_the_sine_method_is_the_integral_of_a_sine_wave(upper):
    low = np.random.default_rng(0).uniform(-5, 25, 200)
    high = low + np.linspace(0, 20, 200)
    wave = (1 + np.sin(np.linspace(0, 2 * np.pi, 5000, endpoint=False))) / 2
    summed = hourly_degree_days(low[:, None] + np.outer(high - low, wave), 10, upper)
    assert degree_days(low, high, 10, upper) == approx(summed, abs=1e-5)


def test_campbell_and_norman_take_the_neighbouring_days_at_night():
    def warmth(hour):
        angle = np.pi * hour / 12
        return 0.44 - 0.46 * np.sin(angle + 0.9) + 0.11 * np.sin(2 * angle + 0.9)

    day = hourly_temperatures([1, 2, 3], [10, 20, 30])[1]
    for hour, high, low in [(5, 10, 2), (6, 20, 2), (14, 20, 2), (15, 20, 3)]:
        assert day[hour - 1] == approx(low + (high - low) * warmth(hour))
    assert degree_days(10, 30, 0, method="campbell-norman") == approx(10 + 0.44 * 20)


def test_generations_at_a_steady_temperature_and_through_a_cold_spell():
    daily, needed = [np.full(100, 25 - base) for base in (10, 6, 13)], [32.7, 178, 132]
    one = 32.7 / 15 + 178 / 19 + 132 / 12
    assert generation_ends(daily, needed) == approx([one, 2 * one, 3 * one])
    assert generation_ends([[5, 0, 0, 5, 5, 0]], [5], 9) == [1, 4, 5]


def test_the_tsetse_curve_as_printed_misses_seventeen_days():
    assert development_days(27, 1.63, -0.063, 0.13) == approx(14.86, abs=0.005)
