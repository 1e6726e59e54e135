import runpy
from pathlib import Path

import numpy as np
import pytest
import shapely
from shapely import affinity

from sitscape.pde.release_barriers import ReleaseBarriers
from sitscape.spatial.release_coverage import check_coverage
from sitscape.spatial.release_lattice import ReleaseCycle, space_releases
from sitscape.spatial.release_layout import plan_releases
from sitscape.spatial.release_plan import ReleasePlan

CHECKS = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "direct_summation.py")
CYCLE = ReleaseCycle(1e4, 0.15, 7)


@pytest.mark.parametrize("angle", [0, 30])
def test_a_straight_coast_is_a_mirror(angle):
    def turned(shape):
        return affinity.rotate(shape, angle, origin=(0, 0))

    land, sea = turned(shapely.box(-2000, 0, 0, 2000)), turned(shapely.box(0, -9e3, 9e3, 9e3))
    lattice = space_releases(CYCLE, released=1e5, target_density=0.05)
    plan, coverage = plan_releases(land, lattice, 0.05, barriers=ReleaseBarriers(sea, land, CYCLE))
    images = [
        turned(affinity.scale(affinity.rotate(point, -angle, origin=(0, 0)), -1, 1, origin=(0, 0)))
        for point in plan.geometries
    ]
    mirrored = ReleasePlan([*plan.geometries, *images], np.tile(plan.insects, 2), 7)
    grid = coverage.density.grid
    places = np.column_stack([axis[::3, ::3].ravel() for axis in grid.centres()])
    found = coverage.density.values[::3, ::3].ravel()
    known = np.isfinite(found)
    exact = CHECKS["worst_days"](mirrored, CYCLE, places[known])
    assert found[known] == pytest.approx(exact, rel=0.03)
    assert exact.min() > 0.98 * 0.05


def test_nothing_crosses_a_fence_so_both_sides_get_releases():
    area, fence = shapely.box(0, 0, 1100, 1000), shapely.LineString([(1010, -9e3), (990, 9e3)])
    barriers = ReleaseBarriers(fence, area, CYCLE)
    plan = ReleasePlan(shapely.points([(980, 500)]), 1e6, 7)
    density = check_coverage(plan, area, CYCLE, 0.05, barriers=barriers).density
    assert density.at([(970, 500)])[0] > 0.5
    assert np.nanmax(density.values[:, density.grid.x > 1002]) == 0
    lattice = space_releases(CYCLE, released=1e5, target_density=0.05)
    plan, coverage = plan_releases(area, lattice, 0.05, barriers=barriers)
    assert coverage.meets_target
    assert (shapely.get_x(plan.geometries) > 1001).any()
