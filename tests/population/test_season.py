from dataclasses import replace

import pytest
from pytest import approx

from sitscape.population import (
    BEETLE,
    MOTH,
    MatingControl,
    NoAnswerError,
    allee_threshold,
    classic_growth,
    control_needed,
    simulate_season,
)

NONE, TRAPS = MatingControl(), MatingControl(traps=500)
LURES, STERILE = MatingControl(lures=10_000), MatingControl(released=5000)


@pytest.mark.parametrize(
    ("insect", "control", "expected"),
    [
        (MOTH, NONE, 7058.95),
        (MOTH, TRAPS, 9011.11),
        (MOTH, LURES, 13929.7),
        (MOTH, STERILE, 11969.6),
        (MOTH, replace(TRAPS, trap_efficiency=0.75), 9725.98),
        (BEETLE, NONE, 1096.28),
        (BEETLE, TRAPS, 2487.98),
        (BEETLE, LURES, 2116.35),
        (BEETLE, STERILE, 13442.2),
    ],
)
def test_thresholds_to_six_figures(insect, control, expected):
    assert float(f"{allee_threshold(insect, control):.6g}") == expected


def test_a_generation_of_ten_thousand():
    def fall(insect, control):
        growths = [simulate_season(1e4, insect, used).growth for used in (control, NONE)]
        return round(100 * (1 - growths[0] / growths[1]), 1)

    assert simulate_season(1e4, MOTH, TRAPS).males_trapped.sum() == approx(1158.6, abs=0.05)
    assert [fall(BEETLE, control) for control in (TRAPS, LURES, STERILE)] == [25.7, 21.9, 77.2]
    assert fall(MOTH, STERILE) == 34.0


@pytest.mark.parametrize("vary", ["traps", "lures", "released"])
@pytest.mark.parametrize("insect", [MOTH, BEETLE])
def test_the_control_needed_makes_the_population_the_threshold(insect, vary):
    others = MatingControl(traps=20, lures=20, released=100)
    population = 1.3 * allee_threshold(insect, others)
    needed = control_needed(population, insect, vary, others)
    assert allee_threshold(insect, replace(others, **{vary: needed})) == approx(population)


def test_tactics_combine_and_apart_emergence_raises_the_threshold():
    both = allee_threshold(MOTH, MatingControl(traps=500, released=5000))
    assert both > max(allee_threshold(MOTH, TRAPS), allee_threshold(MOTH, STERILE))
    assert allee_threshold(replace(MOTH, male_peak_day=58)) > 1.5 * allee_threshold(MOTH)


def test_the_threshold_is_a_density():
    assert allee_threshold(MOTH, area=1e10) == approx(100 * allee_threshold(MOTH), rel=1e-4)


def test_every_female_mates_in_the_classic_model_and_in_a_dense_population():
    assert classic_growth(10, MOTH) == approx(MOTH.offspring / 2)
    assert simulate_season(1e12, MOTH).growth == approx(MOTH.offspring / 2, rel=1e-5)


def test_the_classic_model_is_kniplings_when_all_emerge_on_one_day():
    sudden = replace(MOTH, emergence_spread=0.01, female_peak_day=49.5, male_peak_day=49.5)
    flooded = MatingControl(released=1500, release_days=(50,))
    assert classic_growth(1000, sudden, flooded) == approx(5 * 500 / (500 + 1500))
    brief = replace(sudden, daily_survival=0)
    assert classic_growth(1000, brief, MatingControl(lures=250)) == approx(5 * 500 / (500 + 1000))


def test_no_finite_answer_is_said_in_words():
    with pytest.raises(NoAnswerError, match="any size declines unaided"):
        allee_threshold(replace(MOTH, offspring=1.9))
    with pytest.raises(NoAnswerError, match="No number of lures"):
        control_needed(1e5, MOTH, "lures")
    assert control_needed(100, MOTH, "traps") == 0
