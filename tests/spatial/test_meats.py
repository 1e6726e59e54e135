import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sitscape.population import InputError, NoAnswerError
from sitscape.spatial import TrapNetwork, ring_layout
from sitscape.spatial.meats import MeatsModel
from sitscape.spatial.releases import Releases
from sitscape.spatial.sterile_quality import estimate_sterile_quality

RINGS = TrapNetwork(ring_layout((0, 0), [1000, 1500, 2000, 3000, 4000], 8))
HUNDRED = Releases((0, 0), 100)


def share(**parameters):
    return float(MeatsModel(**parameters).central_share())


def test_central_shares():
    assert share() == pytest.approx(0.0183231, rel=5e-6)
    assert share(sterile_survival=0.93) == pytest.approx(0.00615202, rel=5e-6)


@pytest.mark.parametrize(
    ("survival", "printed"),
    [
        (1, [0.5856, 0.2602, 0.1464, 0.0651, 0.0366]),
        (0.93, [0.19683, 0.08748, 0.04921, 0.02187, 0.01230]),
    ],
)
def test_table_1(survival, printed):
    catch = MeatsModel(sterile_survival=survival).predict(RINGS, HUNDRED).expected_catch
    assert catch.reshape(5, 8).sum(axis=1) == pytest.approx(printed, rel=2e-3)


def test_wangaratta():
    model, flies = MeatsModel(15, 0.93), Releases((0, 0), 470_000)
    assert model.predict(RINGS, HUNDRED).total_catch == pytest.approx(0.2213, rel=5e-4)
    assert model.predict(RINGS, flies).expected_catch[0] == pytest.approx(69.59, rel=5e-4)
    far = TrapNetwork(ring_layout((0, 0), [1e5], 160))
    assert model.predict(far, flies).total_catch == pytest.approx(1.113, rel=5e-4)


def test_beckenham_and_strathfield_with_unlimited_trapping():
    dense = share(sterile_survival=0.93, central_capture_probability=0.07)
    assert dense == pytest.approx(0.03200, rel=5e-4)
    inner = TrapNetwork([(x, y) for x in (-200, 200) for y in (-200, 200)])
    assert MeatsModel(7).predict(inner, HUNDRED).total_catch == pytest.approx(3.665, rel=5e-4)


@pytest.mark.parametrize(
    ("survival", "days", "fall"),
    [(0.93, 8, 2.978), (0.93, 14, 4.603), (0.88, 8, 6.050), (0.88, 14, 13.03)],
)
def test_recapture_falls_with_quality_and_inverts(survival, days, fall):
    model, flies = MeatsModel(days), Releases((0, 0), 1e7)
    assert share() / share(maturation_days=days, sterile_survival=survival) == pytest.approx(
        fall, rel=5e-4
    )
    quality = estimate_sterile_quality(
        model, RINGS, flies, model.predict(RINGS, flies).total_catch / fall
    )
    assert quality.sterile_survival == pytest.approx(survival, abs=1e-4)
    assert quality.interval[0] < survival < quality.interval[1]
    assert quality.quick_estimate == pytest.approx(survival, abs=0.006)


def test_quality_at_the_extremes():
    flies = Releases((0, 0), 1e4)
    none = estimate_sterile_quality(MeatsModel(), RINGS, flies, 0)
    assert none.sterile_survival is None
    limit = MeatsModel(sterile_survival=none.interval[1]).predict(RINGS, flies).total_catch
    assert np.exp(-limit) == pytest.approx(0.025)
    with pytest.raises(NoAnswerError, match="even fertile"):
        estimate_sterile_quality(MeatsModel(), RINGS, flies, 500)


@given(st.integers(0, 15), st.floats(0.8, 1))
def test_daily_form_is_the_life_table(maturation, survival):
    alive, caught = [1.0], [0.0]
    for day in range(1, 41):
        mature = day > maturation
        alive.append(alive[-1] * survival * (0.9057 * 0.99 if mature else 0.2 ** (1 / maturation)))
        caught.append(caught[-1] + mature * 0.01 * (alive[-1] + alive[-2]) / 2)
    model = MeatsModel(maturation, survival, form="daily")
    assert model.central_share(np.arange(41)) == pytest.approx(caught)


@pytest.mark.parametrize(
    ("maturation", "day", "speed"), [(8, 14, 0.198), (8, 21, 0.319), (0, 7, 0.727)]
)
def test_catches_lag_from_one_kilometre(maturation, day, speed):
    model, traps = MeatsModel(maturation), TrapNetwork([(50, 0), (400, 0), (1000, 0), (0, 5000)])
    now, earlier = model.central_share([day, day - 1 / speed])
    expected = [now, now / 4, earlier / 25, earlier / 625]
    assert model.predict(traps, Releases((0, 0), 1), day).expected_catch == pytest.approx(expected)


def test_other_curves():
    assert MeatsModel(exponent=3).distance_factor([0, 400]) == pytest.approx([1, 1 / 8])
    taylor = MeatsModel(taylor=(-0.1, 0.5)).distance_factor(800)
    assert taylor == pytest.approx(np.exp(-0.1 * 800**0.5) / np.exp(-0.1 * 200**0.5))
    with pytest.raises(InputError, match="fall with distance"):
        MeatsModel(taylor=(0.1, 0.5))


def test_releases_add():
    model, days = MeatsModel(), np.array([20.0, 30])
    both = model.predict(RINGS, Releases([(0, 0), (900, 0)], [100, 50], [0, 7]), days)
    second = model.predict(RINGS, Releases((900, 0), 50), days - 7)
    assert both.accumulated == pytest.approx(
        model.predict(RINGS, HUNDRED, days).accumulated + second.accumulated
    )


@pytest.mark.parametrize("clumping", [None, 2.0])
def test_count_interval_holds_drawn_counts(clumping):
    forecast, rng = MeatsModel().predict(RINGS, Releases((0, 0), 1e5)), np.random.default_rng(0)
    low, high = forecast.count_interval([60.0, 0.0], clumping=clumping)
    drawn = rng.poisson(60 * (rng.gamma(2, 0.5, 20_000) if clumping else np.ones(20_000)))
    assert 0.945 < np.mean((drawn >= low[0]) & (drawn <= high[0])) < 0.97
    assert (low[1], high[1]) == (0, 0)
