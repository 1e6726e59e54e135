import numpy as np
import pytest

from sitscape.population import InputError
from sitscape.spatial import Grid, TrapNetwork
from sitscape.spatial.diffusion_catches import DiffusionModel
from sitscape.spatial.releases import Releases


def test_weak_gaussian_traps_have_a_closed_form():
    xy = np.array([(0, 0), (130, -40), (-90, 310)])
    traps = TrapNetwork(xy, attraction_range=[5, 30, 90], peak_capture=1e-7, kernel="half-normal")
    model = DiffusionModel(1500, 0.1, wind=(12, -7), maturation_days=2)
    days = np.arange(1, 21)[:, None]
    variance = 3000 * days + traps.attraction_range**2
    squared = ((xy - days[..., None] * np.array([12, -7])) ** 2).sum(axis=-1)
    exact = (
        1e-7 * traps.attraction_range**2 / variance * np.exp(-squared / variance / 2 - 0.1 * days)
    )
    found = model.daily_catches(traps, Releases((0, 0), 1), 20)
    assert found == pytest.approx(exact * (days > 2), rel=1e-3, abs=1e-16)


@pytest.mark.parametrize(("origin", "expected"), [((1000, 1000), 0.20615), ((800, 800), 0.77595)])
def test_escape_from_a_grid_of_traps(origin, expected):
    axis = range(200, 2000, 400)
    traps = TrapNetwork([(x, y) for x in axis for y in axis], attraction_range=20)
    caught = DiffusionModel(500).predict(traps, Releases(origin, 1), 30).total_catch
    assert 1 - caught == pytest.approx(expected, abs=3e-4)


def test_competing_traps_match_a_walk_of_single_insects():
    xy, rng = np.array([(60.0, 0), (90, 10), (200, 0), (-100, 80)]), np.random.default_rng(1)
    insects, caught = rng.normal(0, 0, (150_000, 2)), np.zeros(4)
    for _ in range(12):
        insects = insects[rng.random(len(insects)) < np.exp(-0.1)]
        insects += rng.normal((15, 0), 2000**0.5, insects.shape)
        chance = 0.9 * np.exp(-np.linalg.norm(insects[:, None] - xy, axis=2) / 25)
        taken = rng.random(len(insects)) > (1 - chance).prod(axis=1)
        caught += (chance / chance.sum(axis=1, keepdims=True))[taken].sum(axis=0)
        insects = insects[~taken]
    traps = TrapNetwork(xy, attraction_range=25, peak_capture=0.9, kernel="exponential")
    forecast = DiffusionModel(1000, 0.1, (15, 0)).predict(traps, Releases((0, 0), 150_000), 12)
    assert (np.abs(forecast.expected_catch - caught) < 3.5 * caught**0.5).all()


def test_backward_walk_agrees_with_the_forward_one():
    traps = TrapNetwork([(0, 0), (150, 50), (-200, 100)], attraction_range=15)
    model, grid = DiffusionModel(2000, 0.2, (20, 10), 1), Grid(-300, -100, 100, 3, 5)
    shares = model.origin_shares(traps, np.eye(3), grid, 15)
    forward = model.predict(traps, Releases((grid.x[1], grid.y[2]), 1), 15).expected_catch
    assert shares[:, 2, 1] == pytest.approx(forward, rel=1e-4)


def test_later_releases_shift_and_far_traps_catch_nothing():
    traps, model = TrapNetwork([(100, 0), (9e5, 0)], attraction_range=10), DiffusionModel(2000, 0.2)
    one = model.predict(traps, Releases((0, 0), 100), [3, 10, np.inf]).accumulated
    two = model.predict(traps, Releases((0, 0), 100).repeated(2, interval=7), [10, np.inf])
    assert two.accumulated == pytest.approx(np.array([one[0] + one[1], 2 * one[2]]), rel=1e-4)
    assert two.expected_catch[1] == 0


def test_a_wide_lure_takes_its_share_of_a_slow_insect():
    traps = TrapNetwork([(0, 0)], attraction_range=5000, peak_capture=0.1, kernel="disc")
    caught = DiffusionModel(1.0).predict(traps, Releases((30, 0), 1), 5).total_catch
    assert caught == pytest.approx(1 - 0.9**5, rel=1e-3)


def test_limits():
    traps = TrapNetwork([(0, 0), (1e5, 1e5)], attraction_range=10)
    with pytest.raises(InputError, match="limits are"):
        DiffusionModel(10).predict(traps, Releases(traps.xy, 1), 30)
    with pytest.raises(InputError, match="--days"):
        DiffusionModel(10).predict(traps, Releases((0, 0), 1))
