"""Days to capture on discrete sites, and placement among them."""

import itertools

import numpy as np
import pytest

from sitscape.gis_io import read_points
from sitscape.population import InputError, NoAnswerError
from sitscape.spatial import CaptureKernel, TrapNetwork
from sitscape.spatial.placement import place_traps_at_sites
from sitscape.spatial.site_network import SiteNetwork
from sitscape.spatial.trap_plan import TrapPlan

LURE = CaptureKernel(15.885, 0.5, "exponential")


def traps_at(xy):
    return TrapNetwork(xy, attraction_range=15.885, peak_capture=0.5, kernel="exponential")


def village(seed, count):
    return SiteNetwork(np.random.default_rng(seed).uniform(0, 400, (count, 2)), 0.72, 54.09)


@pytest.mark.filterwarnings("ignore::sitscape.population.SitscapeWarning")
def test_yorkeys_knob(field_data):
    sites = SiteNetwork(read_points(field_data / "yorkeys-knob" / "YKN_LatLon.csv").xy, 0.72, 54.09)
    assert sites.days_to_capture(traps_at(sites.xy[:751:50])).mean() == pytest.approx(
        138.4, abs=0.1
    )
    placed = place_traps_at_sites(TrapPlan(LURE, count=16), sites)
    assert placed.value == pytest.approx(sites.days_to_capture(placed.new).mean())
    assert placed.value <= 52.5


def test_days_agree_with_simulated_hops():
    sites, rng = village(0, 6), np.random.default_rng(0)
    traps = traps_at(sites.xy[:2] + 5)
    distance = np.linalg.norm(sites.xy[:, None] - sites.xy, axis=2)
    weight = np.exp(-distance / 54.09) * (1 - np.eye(6))
    moves = np.cumsum(0.72 * np.eye(6) + 0.28 * weight / weight.sum(axis=1)[:, None], axis=1)
    pull = (0.5 * np.exp(-np.linalg.norm(sites.xy[:, None] - traps.xy, axis=2) / 15.885)).sum(
        axis=1
    )
    at, days = np.full(20_000, 3), 0
    while len(at):
        days += len(at)
        at = at[rng.random(len(at)) > (pull / (1 + pull))[at]]
        at = (rng.random((len(at), 1)) > moves[at]).sum(axis=1)
    assert sites.days_to_capture(traps)[3] == pytest.approx(days / 20_000, rel=0.03)


@pytest.mark.parametrize("objective", ["mean", "worst"])
@pytest.mark.parametrize("seed", range(3))
def test_within_one_per_cent_of_brute_force(seed, objective):
    sites, summary = village(seed, 18), np.mean if objective == "mean" else np.max
    choices = itertools.combinations(sites.xy, 3)
    best = min(summary(sites.days_to_capture(traps_at(list(xy)))) for xy in choices)
    options = {"count": 3, "objective": objective, "effort": 0.1}
    on_sites = place_traps_at_sites(TrapPlan(LURE, candidates=sites.xy, **options), sites)
    assert best * (1 - 1e-9) <= on_sites.value <= 1.01 * best
    assert place_traps_at_sites(TrapPlan(LURE, **options), sites).value <= 1.01 * best


def test_separate_villages_each_get_a_trap():
    sites = SiteNetwork(np.vstack([village(1, 12).xy, village(2, 3).xy + 90_000]), 0.72, 54.09)
    assert (
        np.isinf(sites.days_to_capture(traps_at(sites.xy[:1]))).tolist()
        == [False] * 12 + [True] * 3
    )
    placed = place_traps_at_sites(TrapPlan(LURE, count=2, effort=0.05), sites)
    assert sorted(placed.new.xy[:, 0] > 5e4) == [False, True]


def test_fewest_for_target_days_and_weights():
    sites = village(4, 30)
    placed = place_traps_at_sites(TrapPlan(LURE, target=20, effort=0.05), sites)
    fewer = place_traps_at_sites(TrapPlan(LURE, count=len(placed.new) - 1, effort=0.05), sites)
    assert placed.value <= 20 < fewer.value
    one_house = place_traps_at_sites(
        TrapPlan(LURE, count=1, effort=0.05), sites, weights=np.eye(30)[7]
    )
    assert (
        one_house.value <= min(sites.days_to_capture(traps_at(xy))[7] for xy in sites.xy) * 1.0001
    )


def test_impossible_requests_say_why():
    sites = village(0, 5)
    with pytest.raises(InputError, match=r"more traps \(6\) than sites \(5\)"):
        place_traps_at_sites(TrapPlan(LURE, count=6), sites)
    with pytest.raises(NoAnswerError, match="cannot be reached"):
        place_traps_at_sites(TrapPlan(LURE, target=1.5, candidates=sites.xy), sites)
    with pytest.raises(InputError, match="limit is 5,000"):
        village(0, 5001)
