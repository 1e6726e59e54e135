import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate
from scipy.spatial import KDTree

from sitscape.population import InputError, NoAnswerError, SitscapeWarning
from sitscape.spatial.catch_curve import CatchCurve
from sitscape.spatial.dispersal_fit import fit_dispersal
from sitscape.spatial.recaptures import Recaptures

WALKS = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "synthetic_trials.py")
trial = WALKS["trial"]


def changed(records, keep=slice(None), **changes):
    columns = ("catch", "offset", "start", "end", "released")
    return Recaptures(**{name: getattr(records, name)[keep] for name in columns} | changes)


@pytest.fixture(scope="module")
def large():
    return trial(0, daily=True, insects=60_000)


def test_estimates_are_unbiased_and_their_intervals_cover():
    fits = [fit_dispersal(trial(seed, daily=seed % 2)).movement for seed in range(30)]
    for name, truth in (("diffusion", 2000), ("daily_survival", np.exp(-0.15))):
        found = [getattr(fit, name) for fit in fits]
        assert np.mean([each.value for each in found]) == pytest.approx(truth, rel=0.05)
        assert np.mean([each.low < truth < each.high for each in found]) >= 0.9


def test_a_large_trial_gives_every_parameter(large):
    fit = fit_dispersal(large).movement
    found = [fit.diffusion, fit.death, fit.capture_area, *fit.drift]
    for estimate, truth in zip(found, (2000, 0.15, 11.51 * 4**2, 10, -5), strict=True):
        assert (
            abs(estimate.value - truth) < 0.75 * (estimate.high - estimate.low) < 0.3 * abs(truth)
        )
    assert fit.capture == "daily"


def test_insects_that_traps_remove_are_not_counted_as_deaths():
    rng, traps = np.random.default_rng(0), WALKS["RINGS"]
    catches = WALKS["walk"](
        rng, traps, 40_000, 12, 1000, 0.08, (0, 0), lambda d: 1 / np.cosh(d / 8), 1
    )
    days = np.repeat(np.arange(12), len(traps))
    records = Recaptures(
        catches.ravel(), offset=np.tile(traps, (12, 1)), start=days, end=days + 1, released=40_000
    )
    assert fit_dispersal(records).movement.death.value == pytest.approx(0.08, rel=0.07)
    assert fit_dispersal(changed(records, released=None)).movement.death.value > 0.11


def test_distances_alone_give_no_drift(large):
    fit = fit_dispersal(changed(large, offset=None, distance=large.distance))
    assert fit.movement.drift is None
    assert "without directions" in fit.unidentified["drift"]
    assert fit.movement.diffusion.value == pytest.approx(2000, rel=0.12)


def test_a_line_of_traps_cannot_tell_death_from_a_cross_wind():
    line = np.column_stack([np.arange(40.0, 400, 40), np.zeros(9)])
    windy = fit_dispersal(trial(0, daily=True, traps=line, insects=40_000, wind=(0, 40)))
    assert windy.movement.death is None
    assert "--wind 0,0" in windy.unidentified["death"]
    assert windy.movement.diffusion.value == pytest.approx(2000, rel=0.15)
    calm = trial(0, daily=True, traps=line, insects=40_000, wind=(0, 0))
    assert fit_dispersal(calm, wind=(0, 0)).movement.death.value == pytest.approx(0.15, rel=0.15)


def test_one_check_needs_survival_to_give_diffusion(large):
    totals = large.catch.reshape(7, -1).sum(axis=0)
    records = Recaptures(totals, offset=WALKS["RINGS"], start=0, end=14, released=60_000)
    assert fit_dispersal(records).movement is None
    fit = fit_dispersal(records, death=0.15, capture="daily")
    assert fit.movement.diffusion.value == pytest.approx(2000, rel=0.08)
    assert fit.movement.death is None
    assert "death" not in fit.unidentified


def test_survival_that_the_trial_cannot_see_has_no_number():
    fit = fit_dispersal(trial(1, daily=True, death=0.002, checks=(1, 2, 3), insects=1500))
    assert fit.movement.death is None
    assert "death" in fit.unidentified


def test_catch_curve_is_its_integral_and_its_slopes_are_right(large):
    curve = CatchCurve(large, large.start, large.end)
    point = np.array([np.log(2000), 0.15, 30, -20, 5, 100])
    log_mean, slopes = curve(point)
    for index in (0, 20, 60, 335):

        def rate(t, offset=large.offset[index]):
            variance = 4000 * t + 100
            exponent = ((offset - t * point[2:4]) ** 2).sum() / (2 * variance) + 0.15 * (t + 0.5)
            return 60_000 * np.exp(5 - exponent) / (2 * np.pi * variance)

        exact = integrate.quad(rate, large.start[index], large.end[index])[0]
        assert np.exp(log_mean[index]) == pytest.approx(exact, rel=1e-3)
    for column, step in enumerate(1e-5 * np.eye(6)):
        difference = (curve(point + step)[0] - curve(point - step)[0]) / 2e-5
        assert slopes[:, column] == pytest.approx(difference, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(("name", "power"), [("gaussian", 2), ("exponential", 1), ("taylor", 0.6)])
def test_ranges_do_not_depend_on_where_traps_stood(name, power):
    def curve(distance):
        return np.exp(-((distance / 80) ** power))

    def within(radius, moment=1):
        return integrate.quad(lambda r: r**moment * curve(r), 0, radius)[0]

    distance = np.array([10.0] * 20 + [30] * 10 + [60, 100, 150, 220, 300])
    fit = fit_dispersal(Recaptures(2000 * curve(distance), distance=distance))
    assert fit.kernels[0].name == name
    ranges, whole = fit.kernels[0].ranges, within(np.inf)
    assert ranges.mean.value == pytest.approx(within(np.inf, 2) / whole, rel=1e-4)
    for share, radius in ranges.within.items():
        assert within(radius.value) / whole == pytest.approx(share, abs=1e-4)
    assert fit.trap_mean_distance < ranges.mean.value / 3


def test_annulus_weights_recover_a_well_sampled_spread():
    distance = np.concatenate([np.arange(2.0, 50, 1), np.arange(50, 400, 10)])
    fit = fit_dispersal(Recaptures(500 * np.exp(-(distance**2) / 7200), distance=distance))
    assert fit.annulus_mean_distance == pytest.approx(60 * (np.pi / 2) ** 0.5, rel=0.01)
    assert fit.annulus_ranges[0.95] == pytest.approx(60 * (2 * np.log(20)) ** 0.5, rel=0.01)


def test_missed_checks_do_not_bend_the_curves(large):
    early_and_near = (large.distance < 120) & (large.end == 2)
    whole, part = (fit_dispersal(r).range_kernel for r in (large, changed(large, ~early_and_near)))
    assert part.ranges.mean.value == pytest.approx(whole.ranges.mean.value, rel=0.015)


def test_a_flat_catch_has_no_range():
    fit = fit_dispersal(Recaptures([20, 22, 19, 21], distance=[10, 20, 30, 40]))
    assert fit.range_kernel is None
    assert all(value is None for kernel in fit.kernels for value in kernel.parameters.values())


def test_impossible_records():
    with pytest.raises(NoAnswerError, match="No insect"):
        fit_dispersal(Recaptures([0, 0], distance=[10, 20]))
    with pytest.raises(InputError, match="running totals"):
        Recaptures([60, 50], distance=[10, 20], released=100)
    with pytest.raises(InputError, match="catch must be 0 or more"):
        Recaptures([-1, 5], distance=[10, 20])


def test_traps_remove_no_insects_while_they_are_closed():
    rng, traps, days = np.random.default_rng(0), WALKS["RINGS"], np.arange(0, 13, 3)
    places, catches = np.zeros((20_000, 2)), []
    for day in range(13):
        places = places[rng.random(len(places)) < np.exp(-0.08)]
        places = places + rng.normal(0, np.sqrt(2 * 1000), places.shape)
        if day in days:
            distance, trap = KDTree(traps).query(places)
            caught = distance < 14
            catches.append(np.bincount(trap[caught], minlength=len(traps)))
            places = places[~caught]
    start = np.repeat(days, len(traps))
    records = Recaptures(
        np.ravel(catches),
        offset=np.tile(traps, (5, 1)),
        start=start,
        end=start + 1,
        released=20_000,
    )
    fit = fit_dispersal(records, kernel="disc", capture="daily").movement
    assert fit.death.value == pytest.approx(0.08, rel=0.1)


def exact_catches(ends, *, blur=0.0, mature=0.0):
    """Weak traps on a 400 m grid, one at the release: diffusion 20,000 and death 0.1."""
    traps = 400.0 * (np.indices((7, 7)).reshape(2, -1).T - 3)

    def rate(t):
        variance = 4e4 * t + blur
        return 2e7 * np.exp(-0.1 * t - (traps**2).sum(axis=1) / (2 * variance)) / variance / np.pi

    starts = [0, *ends[:-1]]
    spans = [(max(start, min(mature, end)), end) for start, end in zip(starts, ends, strict=True)]
    return Recaptures(
        np.ravel([integrate.quad_vec(rate, *span)[0] for span in spans]),
        offset=np.tile(traps, (len(ends), 1)),
        start=np.repeat(starts, len(traps)),
        end=np.repeat(ends, len(traps)),
    )


def test_a_trap_at_the_release_does_not_bend_a_fit_of_two_checks():
    fit = fit_dispersal(exact_catches([7, 28], blur=900)).movement
    assert (fit.diffusion.value, fit.death.value) == pytest.approx((2e4, 0.1), rel=0.03)


def test_an_immature_release_is_noticed():
    records = exact_catches([7, 14, 21, 28], mature=8)
    with pytest.warns(SitscapeWarning, match="--maturation-days"):
        fit_dispersal(records)
    fit = fit_dispersal(records, maturation_days=8).movement
    assert fit.death.value == pytest.approx(0.1, rel=0.05)
