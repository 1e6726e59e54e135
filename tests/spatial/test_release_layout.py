import runpy
from pathlib import Path

import numpy as np
import pytest
import shapely

from sitscape.population import InputError
from sitscape.spatial import Grid, Raster
from sitscape.spatial.release_coverage import check_coverage
from sitscape.spatial.release_lattice import ReleaseCycle, space_releases
from sitscape.spatial.release_layout import plan_releases
from sitscape.spatial.release_plan import ReleasePlan

CHECKS = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "direct_summation.py")
worst_days, places_in = CHECKS["worst_days"], CHECKS["places_in"]

CYCLE = ReleaseCycle(1e4, 0.15, 7)
LATTICE = space_releases(CYCLE, released=1e5, target_density=0.05)
RAGGED = shapely.Polygon(
    [(0, 0), (3600, 200), (5200, -500), (3700, 900), (3300, 2900), (1700, 1500), (-300, 3100)],
    [[(600, 500), (1200, 500), (900, 1100)]],
)


@pytest.mark.parametrize(
    ("cycle", "pattern", "released"),
    [
        (CYCLE, "square", 1e5),
        (CYCLE, "lines", 100),
        (ReleaseCycle(2000, 0.2, 7), "hexagonal", 4e5),
        (ReleaseCycle(2e5, 0.05, 14), "square", 5e4),
        (ReleaseCycle(8000, 0.6, 10), "square", 2e7),
    ],
)
def test_worst_place_meets_the_target_by_direct_summation(cycle, pattern, released):
    lattice = space_releases(cycle, released=released, target_density=0.05, pattern=pattern)
    plan, coverage = plan_releases(RAGGED, lattice, 0.05)
    places = np.vstack([places_in(RAGGED, 100), coverage.worst_place])
    direct = worst_days(plan, cycle, places) / 0.05
    assert 1 <= direct.min() < 1.03
    finely = worst_days(plan, cycle, places[-1:], phases=300)[0] / 0.05
    assert -1e-3 < finely - coverage.worst_ratio < 0.01  # the planner errs low
    assert coverage.gaps.is_empty
    assert shapely.covers(RAGGED, plan.geometries).all()


def test_only_the_edges_get_more_than_the_lattice():
    area = shapely.box(0, 0, 12_000, 12_000)
    plan, _ = plan_releases(area, LATTICE, 0.05)
    assert (plan.insects[shapely.distance(area.boundary, plan.geometries) > 1500] == 1e5).all()
    assert plan.total < 1.25 * 1e5 * area.area / LATTICE.area_served


def test_hot_spots_get_the_insects():
    grid, area = Grid(-100, -100, 130, 50, 50), shapely.box(0, 0, 6000, 6000)
    wild = np.full(grid.shape, 0.005)
    wild[20:26, 30:33], wild[8, 8], wild[40:] = 0.05, 0.04, 0
    target = Raster(grid, wild)
    plan, _ = plan_releases(area, LATTICE, target)
    places = np.vstack([places_in(area, 110), np.mgrid[941:1069:3j, 941:1069:3j].reshape(2, -1).T])
    assert (worst_days(plan, CYCLE, places) >= target.at(places)).all()
    assert plan.total < 0.3 * plan_releases(area, LATTICE, 0.05)[0].total
    wild[3, 3] = np.nan
    with pytest.raises(InputError, match="no value"):
        plan_releases(area, LATTICE, Raster(grid, wild))


def test_releases_keep_to_roads_and_what_they_cannot_reach_is_a_gap():
    roads = shapely.MultiLineString([[(0, y), (3000, y)] for y in (300, 1100)])
    plan, coverage = plan_releases(shapely.box(0, 0, 3000, 3000), LATTICE, 0.05, sites=roads)
    assert shapely.dwithin(roads, plan.geometries, 1e-6).all()
    assert plan.insects.max() <= 3e5
    assert coverage.gaps.contains(shapely.box(100, 2200, 2900, 2900))
    served = places_in(shapely.box(0, 0, 3000, 1500), 100)
    assert worst_days(plan, CYCLE, served).min() >= 0.05


def test_each_listed_site_is_used_at_most_once():
    sites = shapely.multipoints(np.random.default_rng(0).uniform(0, 3000, (80, 2)))
    plan, coverage = plan_releases(shapely.box(0, 0, 3000, 3000), LATTICE, 0.05, sites=sites)
    assert shapely.intersects(sites, plan.geometries).all()
    assert len(set(plan.geometries)) == len(plan) < 40
    assert coverage.meets_target


@pytest.mark.parametrize(("pattern", "released"), [("square", 1e5), ("lines", 100)])
def test_plots_smaller_than_the_spacing(pattern, released):
    plots = shapely.MultiPolygon([shapely.box(0, 0, 60, 40), shapely.box(7000, 900, 7100, 1000)])
    lattice = space_releases(CYCLE, released=released, target_density=0.05, pattern=pattern)
    plan, coverage = plan_releases(plots, lattice, 0.05, max_released=30 * released)
    assert coverage.meets_target
    assert worst_days(plan, CYCLE, places_in(plots, 20)).min() >= 0.05


def test_a_missing_point_leaves_a_gap():
    xy = np.mgrid[-3600:3601:900, -3600:3601:900].reshape(2, -1).T
    plan, area = (
        ReleasePlan(shapely.points(xy[xy.any(axis=1)]), 1e5, 7),
        shapely.box(-2e3, -2e3, 2e3, 2e3),
    )
    coverage = check_coverage(plan, area, CYCLE, 0.045)
    assert coverage.worst_place == pytest.approx((0, 0), abs=3)
    assert coverage.worst_density == pytest.approx(
        worst_days(plan, CYCLE, np.zeros((1, 2)))[0], rel=2e-3
    )
    places = np.mgrid[-1975:2000:50, -1975:2000:50].reshape(2, -1).T
    share = np.mean(worst_days(plan, CYCLE, places) >= 0.045)
    assert coverage.covered_share == pytest.approx(share, abs=0.012)
    assert coverage.gaps.area / area.area == pytest.approx(1 - share, abs=0.012)


def test_too_many_points_are_refused():
    with pytest.raises(InputError, match="limit is"):
        plan_releases(shapely.box(0, 0, 1e6, 1e6), LATTICE, 0.05)
