import math
from itertools import pairwise

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from sitscape.pde import FixedEdge, transport_operator, trap_mortality
from sitscape.pde.programme import Pest, Programme, ReleaseSites, Spray, Zone
from sitscape.pde.programme_outcome import clearance
from sitscape.pde.programme_run import ProgrammeModel
from sitscape.population import InputError, NoAnswerError, SitscapeWarning
from sitscape.population.rates import sterile_male_rate
from sitscape.spatial import Grid, Habitat, Landscape, TrapNetwork

ISLAND = shapely.box(0, 0, 1000, 1000)
EVEN = transport_operator(Grid(0, 0, 250, 4, 4), 1e4)


def on_island(pest, days=200, threshold=1e-6, initial=0.01, **zone):
    programme = Programme([Zone("island", ISLAND, **zone)])
    return ProgrammeModel(EVEN, pest, programme, initial, days=days, threshold=threshold)


def test_a_whole_calendar_equals_an_ode_solver():
    """Two zones, points on two rhythms, a spray, traps, seasons, habitat, a coast and wind."""
    grid = Grid(0, 0, 100, 8, 12)
    land = Landscape.from_polygons([(shapely.box(200, 0, 700, 400), Habitat(0.5, 1.3, 0.7))])
    land = land.with_barriers(shapely.Polygon([(0, 560), (240, 800), (0, 800)]))
    transport = transport_operator(grid, 4e3, landscape=land, wind=(5, 0))
    traps = TrapNetwork([(310, 330), (940, 420)], attraction_range=12)
    zones = [
        Zone("west", shapely.box(0, 0, 600, 800), 0, 30, control_mortality=0.05),
        Zone("east", shapely.box(600, 0, 1200, 800), 10, 38),
    ]
    releases = ReleaseSites([(250, 250), (850, 450)], [2e5, 1e5], [7, 5])
    seasons = [(20, 1.4, 0.8)]
    pest = Pest(0.2, 0.1, 0.01, 0.15, 0.6, 0.01, 1e-5, 0.3, 50, seasons)
    programme = Programme(zones, releases, traps, [Spray(17, 0.8, "east")])

    cells, inside = transport.cells, transport.active
    volume = transport.open_fraction[inside]
    moves = transport.matrix().toarray() / volume[:, None]
    west = (grid.centres()[0] < 600)[inside]
    sinks = np.array([trap_mortality(traps.select(i), transport)[inside] for i in (0, 1)])
    count = len(volume)
    state = np.concatenate([np.full(count, 0.01), np.zeros(count + 4)])
    pulses = {(2, 2): (range(0, 30, 7), 2e5), (4, 8): (range(10, 38, 5), 1e5)}
    for day in range(45):
        on = np.array([day < 30, 10 <= day < 38])
        births, deaths = (1.4, 0.8) if day >= 20 else (1, 1)
        control = 0.05 * west * on[0] + on @ sinks
        if day == 17:
            state[:-4] *= np.tile(np.where(west, 1, 0.2), 2)
        for cell, (days, insects) in pulses.items():
            added = np.zeros(grid.shape)
            added[cell] = insects / grid.cell_area * (day in days)
            state[count:-4] += added[inside]

        def rates(t, y, on=on, births=births, deaths=deaths, control=control):
            wild, sterile = y[:-4].reshape(2, -1)
            wave = 1 + 0.3 * math.cos(2 * math.pi * (t - 50) / 365.25)
            dying = deaths * cells.death_factor[inside]
            growth = sterile_male_rate(
                wild, sterile, 0.2 * births * wave * cells.birth_factor[inside], 0.1 * dying,
                competitiveness=0.6, residual_fertility=0.01, capacity=0.01,
                mate_finding_density=1e-5,
            )  # fmt: skip
            return np.concatenate(
                [
                    moves @ wild + growth - control * wild,
                    moves @ sterile - (0.15 * dying + control) * sterile,
                    *(
                        on * (sinks @ (field * volume)) * grid.cell_area
                        for field in (wild, sterile)
                    ),
                ]
            )

        state = solve_ivp(rates, (day, day + 1), state, rtol=1e-7, atol=1e-13).y[:, -1]

    for tolerance in (1e-2, 1e-3):
        model = ProgrammeModel(
            transport, pest, programme, 0.01, days=45, threshold=1e-6, tolerance=tolerance
        )
        shots = []
        outcome = model.run(snapshot_days=[45], on_snapshot=lambda *shot, to=shots: to.append(shot))
        found = np.concatenate([raster.values[inside] for raster in shots[0][1:]])
        assert found == pytest.approx(state[:-4], rel=tolerance, abs=0)
        assert outcome.trap_catch.T.ravel() == pytest.approx(state[-4:], rel=tolerance)
        assert outcome.network_catch[-1] == pytest.approx(outcome.trap_catch.sum(axis=0))
        assert [zone.insects_released for zone in outcome.zones] == [1e6, 6e5]


def even_release_ode(density, days):
    """The wild density after weekly even releases, with no grid."""
    wild, sterile = 0.01, 0.0
    for start, stop in pairwise([*range(0, days, 7), days]):
        wild, sterile = solve_ivp(
            lambda _, y: [sterile_male_rate(*y, 0.3, 0.1, capacity=0.01), -0.2 * y[1]],
            (start, stop), [wild, sterile + density], rtol=1e-9, atol=1e-20,
        ).y[:, -1]  # fmt: skip
    return wild


def test_even_releases_follow_the_population_model():
    outcome = on_island(Pest(0.3, 0.1, 0.01, 0.2), days=100, release_density=0.05).run()
    assert outcome.peak[-1, 0] == pytest.approx(even_release_ode(0.05, 100), rel=0.02)
    assert outcome.insects_released == pytest.approx(15 * 0.05 * 1e6)
    assert outcome.sterile[[7, 10], 0] == pytest.approx(
        5e4 * np.array([np.exp(-1.4), np.exp(-2) + np.exp(-0.6)]), rel=1e-6
    )


def test_the_least_release_just_succeeds():
    model = on_island(Pest(0.3, 0.1, 0.01, 0.2), days=130, release_density=0.01)
    scale = model.least_release_scale(120)
    assert even_release_ode(0.01 * scale * 1.01, 120) < 1e-6 < even_release_ode(0.0098 * scale, 120)
    assert model.run(release_scale=scale).cleared_day <= 120
    assert (model.run(release_scale=scale / 1.02).cleared_day or math.inf) > 120


def test_the_least_release_may_be_none_or_beyond_reach():
    pest = Pest(0.3, 0.1, 0.01)
    assert on_island(pest, release_density=1, control_mortality=0.5).least_release_scale(60) == 0
    with pytest.raises(NoAnswerError, match="allow more days"):  # deaths alone take 92
        on_island(pest, release_density=1).least_release_scale(80)
    with pytest.raises(InputError, match="No sterile insects"):
        on_island(pest).least_release_scale(80)


def test_clearing_and_regrowth_are_timed():
    model = on_island(Pest(0.15, 0.05), threshold=1e-4, start=10, stop=90, control_mortality=0.2)
    (zone,) = model.run().zones
    assert zone.days_to_clear == pytest.approx(10 * (1 + math.log(100)), abs=0.2)
    assert zone.days_to_reinfestation == pytest.approx(80 - zone.days_to_clear, abs=0.2)
    assert zone.insects_left == pytest.approx(1e4 * math.exp(-7), rel=0.02)
    assert (zone.cleared_share, zone.lowest_peak_day) == (1, 90)


def test_an_emptied_island_stays_empty_but_a_mainland_does_not():
    pest, zone = Pest(0.15, 0.05, 0.01), Zone("site", ISLAND, stop=60, control_mortality=0.4)
    plan = Programme([zone])
    island = ProgrammeModel(EVEN, pest, plan, 0.01, days=300, threshold=1e-4).run()
    assert 0 < island.extinct_day - math.log(1e4 / 0.05 * 3 / 4) / 0.3 < 2  # within a step
    assert island.zones[0].reinfested_day is None
    edge = FixedEdge(shapely.box(-9e3, -9e3, 3000, 9e3), 0.01)
    shore = transport_operator(Grid(0, 0, 250, 4, 16), 1e4, edge=edge)
    plan = Programme(
        [
            Zone(
                "all", shapely.box(0, 0, 3000, 1000), stop=60, control_mortality=0.4, target=False
            ),
            Zone("core", ISLAND, treated=False),
        ]
    )
    mainland = ProgrammeModel(shore, pest, plan, 0.01, days=300, threshold=1e-4).run()
    assert mainland.extinct_day is None
    assert mainland.cleared_day < 60 < mainland.zones[1].reinfested_day < 120


def test_extinction_after_control_stops_needs_no_snapshot_to_see_it():
    model = on_island(Pest(0.2, 0.1, 0.01, 0.15), days=900, stop=100, release_density=0.1)
    outcome = model.run()
    assert 100 < outcome.extinct_day < 130
    assert outcome.zones[0].reinfested_day is None


def test_a_dip_that_does_not_last_is_no_clearance():
    days, peaks = np.arange(5.0), np.array([10, 0.1, 10, 0.1, 0.1])
    assert clearance(days, peaks, 1, stop=4) == (2.5, None)
    assert clearance(days[:3], peaks[:3], 1, stop=2) == (None, None)


def test_the_pest_survives_in_a_refuge_behind_a_fence():
    fence = Landscape().with_barriers(shapely.LineString([(750, -9), (750, 1009)]))
    transport = transport_operator(Grid(0, 0, 125, 8, 8), 1e4, landscape=fence)
    plan = Programme([Zone("island", ISLAND)], ReleaseSites([(740, 500)], 1e6))
    outcome = ProgrammeModel(
        transport, Pest(0.2, 0.1, 0.01), plan, 0.01, days=150, threshold=1e-6
    ).run()
    assert outcome.survivors.bounds == (750, 0, 1000, 1000)
    assert outcome.cleared_day is None
    assert outcome.zones[0].cleared_share == pytest.approx(0.75, abs=1e-3)


def test_every_released_insect_is_accounted_for():
    lake = Landscape().with_barriers(shapely.Point(500, 500).buffer(300))
    transport = transport_operator(Grid(0, 0, 50, 20, 20), 1e4, landscape=lake)
    sites = [shapely.LineString([(0, 50), (990, 130)]), *shapely.points([(500, 230), (500, 500)])]
    releases = ReleaseSites(sites, [3e4, 2e4, 5e4], [7, 7 / 3, 7])
    plan = Programme([Zone("island", ISLAND, stop=14)], releases)
    with pytest.warns(
        SitscapeWarning, match="50% of the sterile insects are released in a barrier"
    ):
        model = ProgrammeModel(transport, Pest(0, 0), plan, 0.01, days=30, threshold=1e-6)
    totals = []
    outcome = model.run(
        snapshot_days=[30], on_snapshot=lambda _, __, s: totals.append(transport.total(s.values))
    )
    assert totals == pytest.approx([2 * 3e4 + 6 * 2e4], rel=1e-7)
    assert outcome.insects_released == pytest.approx(2 * 8e4 + 6 * 2e4)


def test_a_spray_reaches_the_slivers_on_a_coast():
    shape = shapely.Point(500, 500).buffer(437)
    transport = transport_operator(Grid(0, 0, 50, 20, 20), 1e4, within=shape)
    plan = Programme([Zone("island", shape)], sprays=[Spray(2, 0.9), Spray(2, 0.5)])
    outcome = ProgrammeModel(transport, Pest(0, 0), plan, 0.01, days=3, threshold=1e-6).run()
    assert outcome.peak[:, 0] == pytest.approx([0.01, 0.01, 0.01, 5e-4])


def test_weekly_releases_do_not_force_short_steps():
    grid = Grid(0, 0, 25, 40, 40)
    plan = Programme([Zone("island", ISLAND)], ReleaseSites([(250, 250), (750, 750)], 1e5))
    transport = transport_operator(grid, 1e4)
    model = ProgrammeModel(transport, Pest(0.2, 0.1, 0.01), plan, 0.01, days=140, threshold=1e-9)
    assert model.run().steps < 200  # the explicit limit is 8,960
