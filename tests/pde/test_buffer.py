import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_bvp
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1, k0, k1

from sitscape.pde import (
    Control,
    FixedEdge,
    LinearGrowth,
    approximate_width,
    break_even_area,
    design_buffer,
    required_control,
    solve_steady,
    transport_operator,
)
from sitscape.pde.buffer_failure import critical_radius
from sitscape.population import InputError, NoAnswerError, SitscapeWarning
from sitscape.spatial import CaptureKernel, Grid, Habitat, Landscape, TrapNetwork, lattice_layout

pytestmark = pytest.mark.filterwarnings("ignore:With cells of")  # coarse grids keep these quick

LOSS = {"diffusion": 1e4, "growth": LinearGrowth(0.05, 0.15)}
STERILE = {"diffusion": 1e4, "growth": LinearGrowth(0.3, 0.05)}
GAMMA = 0.1**0.5 / 100


def disc(radius, x=0.0):
    return shapely.Point(x, 0).buffer(radius, 256)


def channel(half_width=300):
    """Walls along both sides of a strip, so that its ends are straight edges."""
    walls = shapely.box(-1e6, -1e6, 1e6, 1e6) - shapely.box(-1e6, -half_width, 1e6, half_width)
    return shapely.box(-5e3, -half_width, 5e3, half_width), Landscape().with_barriers(walls)


@pytest.mark.parametrize(
    ("diffusion", "loss", "radius", "exact", "formula"),
    [
        (1e4, 0.1, 1e3, 4656.36, 4368.85),
        (1e4, 0.1, 1e4, 4427.20, 4368.85),
        (2.9e5, 0.03, 5e3, 46919.5, 42954.2),
    ],
)
def test_exact_discs_at_the_default_grid(diffusion, loss, radius, exact, formula):
    design = design_buffer(disc(radius), diffusion=diffusion, growth=LinearGrowth(0, loss))
    assert design.width == pytest.approx(exact, rel=0.002)
    assert design.formula_width == pytest.approx(formula, rel=1e-5)
    assert design.relative_error == pytest.approx(design.width / exact - 1, rel=0.3)
    assert design.uniform.area == pytest.approx(
        np.pi * design.width * (2 * radius + design.width), rel=1e-3
    )
    assert np.hypot(*design.uniform.weakest_point) == pytest.approx(radius, rel=1e-3)
    assert 0.999e-6 < design.uniform.peak_density <= 1e-6


def test_constant_sterile_males_on_a_straight_edge_and_on_the_grid():
    control = Control(sterile_ratio=20, competitiveness=0.5)
    design = design_buffer(None, **STERILE, control=control)
    assert (design.width, design.formula_width) == pytest.approx((6280.32, 9164.17), rel=2e-6)
    core, walls = channel()
    on_grid = design_buffer(core, **STERILE, control=control, landscape=walls)
    assert on_grid.width == pytest.approx(6280.32, rel=0.002)


def test_the_width_converges_at_second_order():
    errors = [design_buffer(disc(1e3), **LOSS, cell_size=h).width - 4656.36 for h in (140, 70, 35)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)


@given(st.floats(0.05, 0.5), st.floats(0.02, 0.2), st.floats(1.01, 20), st.integers(2, 9))
def test_the_straight_edge_matches_the_energy_integral(birth, death, margin, orders):
    sterile = margin * birth / death

    def energy(f):
        return death * f * f / 2 - birth * quad(lambda u: u * u / (u + sterile), 0, f)[0]

    exact = quad(lambda s: np.exp(s) / np.sqrt(2e-4 * energy(np.exp(s))), -orders * np.log(10), 0)
    design = design_buffer(
        None,
        diffusion=1e4,
        growth=LinearGrowth(birth, death),
        control=Control(sterile_ratio=sterile),
        threshold=10.0**-orders,
    )
    assert design.width == pytest.approx(exact[0], rel=1e-6)


def test_sterile_males_round_a_disc_match_a_radial_solver():
    design = design_buffer(disc(1e3), **STERILE, control=Control(sterile_ratio=4))
    edge = 1e3 + design.width

    def radial(r, y):  # ln F and its slope
        f = np.exp(y[0])
        return np.array([y[1], (0.05 - 0.3 * f / (f + 4)) / 1e4 - y[1] ** 2 - y[1] / r])

    r = np.linspace(1, edge, 300)
    start = np.array([(r - edge) * 0.0022, 0 * r + 0.0022])
    exact = solve_bvp(radial, lambda a, b: np.array([a[1], b[0]]), r, start, tol=1e-8)
    assert exact.sol(1e3)[0] == pytest.approx(np.log(1e-6), rel=0.003)


def test_proportional_sterile_males_are_a_lower_birth_rate():
    control = Control(sterile_ratio=10, sterile_mode="proportional")
    assert design_buffer(None, **STERILE, control=control).width == pytest.approx(9164.17, rel=1e-6)


def test_a_users_reaction_gives_the_same_width():
    own = design_buffer(
        disc(1e3), diffusion=1e4, growth=lambda f: 0.3 * f * f / (f + 10) - 0.05 * f, cell_size=200
    )
    built_in = design_buffer(disc(1e3), **STERILE, control=Control(sterile_ratio=10), cell_size=200)
    assert own.width == pytest.approx(built_in.width, rel=1e-4)


def test_a_core_on_a_coast_is_half_of_the_whole():
    sea = shapely.affinity.rotate(shapely.box(-1e5, -1e5, 1e5, 0), 27, origin=(0, 0))
    design = design_buffer(disc(1e3) - sea, **LOSS, landscape=Landscape().with_barriers(sea))
    assert design.width == pytest.approx(4656.36, rel=0.005)
    assert design.uniform.area == pytest.approx(np.pi / 2 * (5656.36**2 - 1e6), rel=0.01)


def test_an_island_needs_no_more_buffer_than_its_own_land():
    def island(radius, **options):
        sea = Landscape().with_barriers(disc(1e5) - disc(radius))
        return design_buffer(disc(1e3), **LOSS, landscape=sea, **options)

    assert [island(radius).width for radius in (3e3, 1e3)] == pytest.approx([2e3, 0], abs=0.1)
    assert island(6e3, cell_size=150).width < 4700  # the shore is past the width that holds anyway
    fenced = Landscape().with_barriers(disc(1e3).exterior)
    assert design_buffer(disc(990), **LOSS, landscape=fenced).width == pytest.approx(10, abs=0.1)


def test_a_fence_close_round_sharp_corners_is_not_seen_through():
    core = shapely.Polygon([(0, 0), (2e3, 100), (900, 700)])
    fence = core.buffer(3, join_style="mitre", mitre_limit=9)
    design = design_buffer(core, **LOSS, landscape=Landscape().with_barriers(fence.boundary))
    assert design.width == pytest.approx(shapely.hausdorff_distance(core, fence), abs=0.3)


def test_ground_behind_a_coastline_is_no_part_of_the_buffer():
    coast = Landscape().with_barriers(shapely.LineString([(-1e5, 0), (1e5, 0)]))
    land = shapely.box(-1e5, 1, 1e5, 1e5)
    design = design_buffer(disc(1e3) & land, **LOSS, landscape=coast, cell_size=150)
    half_ring = np.pi / 2 * ((1e3 + design.width) ** 2 - 1e6)
    assert design.uniform.area == pytest.approx(half_ring, rel=0.002)
    with pytest.warns(SitscapeWarning, match="50% of the core lies in a barrier"):
        design_buffer(disc(1e3), **LOSS, landscape=Landscape().with_barriers(land), cell_size=300)


def test_a_hole_and_a_far_part_count():
    both = disc(1e3) | disc(3e3, x=2e4)
    design = design_buffer(both, **LOSS)
    assert design.width == pytest.approx(4656.36, rel=0.003)
    assert design.uniform.weakest_point[0] < 1e4
    # Inside a hole, the untreated middle is a small source that spreads outward.
    ring = design_buffer(disc(7e3) - disc(6e3), **LOSS, cell_size=90)
    inner = np.hypot(*ring.uniform.density.grid.centres()) < 6e3
    radius = 6e3 - ring.width
    at_core = ring.uniform.density.at((0, 5e3))[0]
    assert ring.uniform.density.values[inner].max() == 1
    assert at_core == pytest.approx(k0(GAMMA * 5e3) / k0(GAMMA * radius), rel=0.2)


def test_an_untreated_core_holds_only_under_the_critical_patch_size():
    pest = {"diffusion": 1e4, "growth": LinearGrowth(0.06, 0.05)}
    control = Control(mortality=0.11, treat_core=False)

    def centre(radius, width):
        flux = -1e-3 * j1(1e-3 * radius) / GAMMA
        z, value = GAMMA * radius, j0(1e-3 * radius)
        growing, decaying = z * (value * k1(z) + flux * k0(z)), z * (value * i1(z) - flux * i0(z))
        return growing * i0(z + GAMMA * width) + decaying * k0(z + GAMMA * width)

    exact = brentq(lambda width: centre(1500, width) - 1e6, 1e3, 1e4)
    design = design_buffer(disc(1500), **pest, control=control)
    assert design.width == pytest.approx(exact, rel=0.005)
    assert np.hypot(*design.uniform.weakest_point) < 100
    critical = brentq(lambda radius: centre(radius, 1e4), 1e3, 2.4e3)
    assert critical_radius(1e4, 0.01, 0.1) == pytest.approx(critical)
    with pytest.raises(NoAnswerError, match=f"critical patch size.*{critical:,.0f} m"):
        design_buffer(disc(1.05 * critical), **pest, control=control)


def test_wind_on_a_straight_edge_and_on_the_grid():
    exact = 13.815511 * 2e4 / (np.sqrt(40**2 + 4e3) - 40)
    assert design_buffer(None, **LOSS, wind=(24, -32)).width == pytest.approx(exact)
    core, walls = channel()
    design = design_buffer(core, **LOSS, wind=(40, 0), landscape=walls)
    assert design.width == pytest.approx(exact, rel=0.005)
    assert design.uniform.weakest_point[0] == -5e3


def test_habitat_factors_scale_the_rates():
    ground = Landscape.from_polygons([(disc(1e5), Habitat(2, 3, 2))])
    pest = {"diffusion": 5e3, "growth": LinearGrowth(0.1, 0.2)}
    assert design_buffer(disc(1e3), **pest, landscape=ground).width == pytest.approx(
        4656.36, rel=0.003
    )


def test_point_traps_barely_feel_the_grid_and_agree_with_their_density():
    pest = {"diffusion": 2e3, "growth": LinearGrowth(0.05, 0.05), "threshold": 1e-4}
    traps = TrapNetwork(lattice_layout(disc(4e3), 250, angle=20), attraction_range=15)
    coarse, fine = (
        design_buffer(disc(600), **pest, control=Control(traps=traps), cell_size=h).width
        for h in (60, 30)
    )
    assert coarse == pytest.approx(fine, rel=0.01)
    spread = Control(trap_density=250.0**-2, trap_kernel=CaptureKernel(15))
    assert design_buffer(disc(600), **pest, control=spread).width == pytest.approx(fine, rel=0.04)


def test_traps_against_a_growing_pest_hold_only_as_far_as_they_reach():
    pest = {"diffusion": 2e3, "growth": LinearGrowth(0.06, 0.05), "threshold": 1e-3}

    def design(reach):
        traps = TrapNetwork(lattice_layout(disc(reach), 150), attraction_range=15)
        return design_buffer(disc(2000), **pest, control=Control(traps=traps), cell_size=40)

    assert design(3500).width == pytest.approx(design(5000).width, rel=0.01)
    with pytest.raises(NoAnswerError, match="traps do not make up"):
        design(2500)


@pytest.mark.parametrize(
    ("lever", "value", "pest"),
    [("mortality", 0.35, STERILE), ("sterile_ratio", 6.0, STERILE), ("trap_density", 2e-5, LOSS)],
)
@pytest.mark.parametrize("core", [None, disc(1e3)], ids=["straight", "disc"])
def test_the_inverse_returns_the_control_that_gave_the_width(core, lever, value, pest):
    settings = {**pest, "cell_size": 130}
    kernel = CaptureKernel(20)
    width = design_buffer(
        core, **settings, control=Control(**{lever: value}, trap_kernel=kernel)
    ).width
    found = required_control(
        core, width=width, solve_for=lever, **settings, control=Control(trap_kernel=kernel)
    )
    assert getattr(found.control, lever) == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize("core", [None, disc(1e3)], ids=["straight", "disc"])
def test_the_inverse_at_its_ends(core):
    assert required_control(core, width=6e3, solve_for="mortality", **LOSS).control.mortality == 0
    with pytest.raises(NoAnswerError, match="even with no births"):
        required_control(core, width=3e3, solve_for="sterile_ratio", **STERILE)


@pytest.mark.parametrize(
    "site",
    [
        {"wind": (30, 20)},
        {"landscape": Landscape.from_polygons([(shapely.box(0, -1e5, 1e5, 1e5), Habitat(0.3))])},
    ],
    ids=["wind", "habitat"],
)
def test_a_varied_buffer_saves_area_and_holds_on_a_grid_of_its_own(site):
    core = shapely.box(-3e3, -1e3, 3e3, 1e3)
    design = design_buffer(core, **LOSS, **site, threshold=1e-4, varied=True)
    varied = design.varied
    assert varied.area < 0.8 * design.uniform.area
    assert varied.least_width < 0.7 * design.width
    whole = varied.geometry | core
    grid = Grid.covering(whole.bounds, 43, margin=111)
    transport = transport_operator(grid, 1e4, edge=FixedEdge(whole, 1.0), **site)
    logs = np.log(solve_steady(transport, LOSS["growth"]).values)
    outline = shapely.get_coordinates(core.segmentize(50))
    assert grid.interpolate(logs, outline).max() == pytest.approx(np.log(1e-4), rel=0.01)


def test_a_disc_on_even_ground_gains_nothing_from_varying():
    assert design_buffer(disc(1e3), **LOSS, cell_size=120, varied=True).varied is None


def test_errors_name_their_cause():
    with pytest.raises(NoAnswerError, match=r"mortality above 0\.25.*sterile-ratio above 5"):
        design_buffer(disc(1e3), **STERILE)
    with pytest.raises(NoAnswerError, match="sterile males at 2 to 1"):
        design_buffer(None, **STERILE, control=Control(sterile_ratio=2))
    with pytest.raises(InputError, match="grid is too large"):
        design_buffer(disc(1e3), **LOSS, cell_size=0.5)
    with pytest.raises(InputError, match="whole core lies in a barrier"):
        design_buffer(disc(1e3), **LOSS, landscape=Landscape().with_barriers(disc(2e3)))
    with pytest.raises(InputError, match="threshold"):
        design_buffer(None, **LOSS, threshold=2)
    with pytest.warns(SitscapeWarning, match="may be out by"):
        coarse = design_buffer(disc(1e3), **LOSS, cell_size=800)
    assert coarse.relative_error > 0.7 * (1 - 4656.36 / coarse.width)


def test_the_approximate_method_and_the_break_even_core():
    assert approximate_width(4e3, 6, 3) == 8e3
    costs = {"benefit": 900, "core_cost": 100, "buffer_cost": 100}
    assert break_even_area(2e3, **costs) == pytest.approx(4e6)  # (2 + 4)² = 9 x 2²
    assert break_even_area(2e3, **costs, shape=disc(50)) == pytest.approx(np.pi * 1e6, rel=1e-3)
    with pytest.raises(NoAnswerError, match="No core breaks even"):
        break_even_area(2e3, benefit=1, core_cost=1, buffer_cost=1)
