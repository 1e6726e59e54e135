"""The least buffer round a core, and the least control for a buffer that is fixed."""

import math
from collections.abc import Callable
from dataclasses import replace

from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, NoAnswerError, note, require_positive
from ..spatial.area import Area, as_area, shared_crs
from ..spatial.landscape import Landscape
from .buffer_design import BufferDesign, buffer_map, density_profile, widened
from .buffer_enclosure import covering_width, note_buried
from .buffer_failure import no_width
from .buffer_grid import UNREACHED, Trials
from .control import Control, Lever, Pressure
from .reactions import LinearGrowth, Reaction
from .refinement import Found, affordable_cell, refine
from .search import first_success, least
from .straight_edge import formula_width, straight_profile, straight_width
from .varied_buffer import vary_width

_TOLERANCE = 2e-4  # in ln of the density: 0.0015% of the width at the usual threshold
_SCOUT_CELLS = 60_000
_WIDEST = 3e6


def design_buffer(
    core: Area | BaseGeometry | None,
    *,
    diffusion: float,
    growth: LinearGrowth | Reaction,
    control: Control | None = None,
    threshold: float = 1e-6,
    landscape: Landscape | None = None,
    wind: tuple[float, float] = (0.0, 0.0),
    cell_size: float | None = None,
    varied: bool = False,
) -> BufferDesign:
    """The least width at which `0 = div(D grad F - wind F) + g(F)` keeps the core at `threshold`.

    F is the density as a share of the ambient one, which stands on the buffer's outer edge.
    `growth` is the pest's own g, without control: a `LinearGrowth`, or your function of F. The
    core must be pest-free to begin with; this does not say how long clearing it takes. With no
    core the edge is straight and faces the wind. `varied` also looks for a smaller buffer whose
    width follows the habitat and wind. `NoAnswerError` says why if no width suffices.

    >>> import shapely
    >>> core = shapely.Point(0, 0).buffer(1000, 64)
    >>> design = design_buffer(core, diffusion=1e4, growth=LinearGrowth(birth=0.05, death=0.15))
    >>> round(design.width, -1), round(design.formula_width)
    (4660.0, 4369)
    """
    pressure = Pressure(
        diffusion, growth, control or Control(), threshold, landscape or Landscape(), wind
    )
    if core is None:
        return _straight_design(pressure)
    area = _placed(core, pressure)
    if sealed := _sealed_design(area, pressure):
        if cell_size:
            note("The buffer is all the ground that leads to the core, so needs no --cell-size.")
        return sealed
    guess = _scout(area, pressure)

    def solve(cell: float, start: float, slope: float) -> Found | None:
        trials = Trials(area, pressure, cell, 1.05 * start)
        root = least(trials.excess, start, slope, most=4 * start, tolerance=_TOLERANCE)
        return None if root is None else Found(*root, trials)

    slope = math.log(threshold) / guess
    result = refine(
        solve, guess, slope, core=area, width=guess, threshold=threshold, cell_size=cell_size
    )
    if result is None:
        raise no_width(area, pressure)
    found, error = result
    return _mapped_design(found.trials, pressure, found.value, error, varied)


def required_control(
    core: Area | BaseGeometry | None,
    *,
    width: float,
    solve_for: Lever,
    diffusion: float,
    growth: LinearGrowth | Reaction,
    control: Control | None = None,
    threshold: float = 1e-6,
    landscape: Landscape | None = None,
    wind: tuple[float, float] = (0.0, 0.0),
    cell_size: float | None = None,
) -> BufferDesign:
    """The inverse of `design_buffer`: the least of one control with which `width` holds.

    `solve_for` names a field of `Control`: "mortality", "sterile_ratio" or "trap_density". The
    result's `control` has it set, and the others as they were given.

    >>> pest = {"diffusion": 1e4, "growth": LinearGrowth(birth=0.05, death=0.05)}
    >>> design = required_control(None, width=4369, solve_for="mortality", **pest)
    >>> round(design.control.mortality, 3)
    0.1
    """
    require_positive(width=width)
    pressure = Pressure(
        diffusion, growth, control or Control(), threshold, landscape or Landscape(), wind
    )
    guess, most = _lever_range(pressure, solve_for, width)

    def search(
        excess: Callable[[Pressure], float], start: float, slope: float, tolerance: float
    ) -> tuple[float, float] | None:
        def at(value: float) -> float:
            return excess(pressure.with_lever(solve_for, value))

        # Far from the answer, try the ends first: either may settle it.
        if start == guess and at(0.0) <= 0:
            return 0.0, slope
        if start == guess and at(most) > 0:
            return None
        return least(at, start, slope, most=most, tolerance=tolerance)

    slope = math.log(threshold) / guess / 2
    if core is None:
        _require_even(pressure)
        root = search(lambda p: math.log(straight_width(p) / width), guess, -0.5 / guess, 1e-8)
        if root is None:
            raise _lever_fails(solve_for, width)
        design = _straight_design(pressure.with_lever(solve_for, root[0]))
        profile = dict(design._profile)
        profile["distance_m"] = profile["distance_m"] + width - design.width
        return replace(design, width=width, _profile=profile)
    area = _placed(core, pressure)

    def solve(cell: float, start: float, slope: float) -> Found | None:
        trials = Trials(area, pressure, cell, width)
        root = search(lambda p: trials.excess(width, p), start, slope, _TOLERANCE)
        return None if root is None else Found(*root, trials)

    result = refine(
        solve,
        guess,
        slope,
        core=area,
        width=width,
        threshold=threshold,
        cell_size=cell_size,
        sensitivity=3,
    )
    if result is None:
        raise _lever_fails(solve_for, width)
    found, error = result
    return _mapped_design(found.trials, pressure.with_lever(solve_for, found.value), width, error)


def _placed(core: Area | BaseGeometry, pressure: Pressure) -> Area:
    area = as_area(core)
    crs = shared_crs(core=area, landscape=pressure.landscape, traps=pressure.control.traps)
    if crs is None and area.size < 4 and max(map(abs, area.bounds)) <= 180:
        note(f"The core is {area.size:.2g} m². If it is in degrees, read it with gis_io.read_area.")
    note_buried(area, pressure.landscape.barriers)
    return replace(area, crs=crs)


def _first_guess(core: Area, pressure: Pressure) -> float:
    guess = straight_width(pressure)
    if math.isinf(guess):
        # Round a small core, insects converge; so what fails on a straight edge fails here too.
        if pressure.is_even:
            raise no_width(core, pressure)
        guess = math.sqrt(core.size)
    return guess


def _scout(core: Area, pressure: Pressure) -> float:
    """The width to a few percent, from coarse grids that grow with each width tried."""
    guess = _first_guess(core, pressure)

    def excess(width: float) -> float:
        return Trials(core, pressure, _scout_cell(core, width), width).excess(width)

    best = first_success(excess, guess, most=min(100 * guess, _WIDEST))
    if best[1] > 0:
        raise no_width(core, pressure, best)
    slope = math.log(pressure.threshold) / best[0]
    root = least(excess, best[0], slope, most=best[0], tolerance=0.2)
    return (root and root[0]) or guess


def _scout_cell(core: Area, width: float) -> float:
    return max(width / 24, affordable_cell(core, width, _SCOUT_CELLS))


def _sealed_design(core: Area, pressure: Pressure) -> BufferDesign | None:
    """The buffer that holds only by taking in a whole island: geometry gives that one exactly."""
    barriers = pressure.landscape.barriers
    if barriers.is_empty:
        return None
    width = covering_width(core, barriers, 2 * _first_guess(core, pressure))
    if width is None:
        return None
    cell = _scout_cell(core, width)
    trials = Trials(core, pressure, cell, width + 2 * cell)
    if width > 3 * cell:
        trials.excess(width - cell)
        if trials.held is not None and trials.held.peak > UNREACHED:
            return None  # a narrower buffer holds, short of the farthest shore
    holds = trials.excess(width + 2 * cell) <= 0
    return _mapped_design(trials, pressure, width, 0.0) if holds else None


def _lever_range(pressure: Pressure, lever: Lever, width: float) -> tuple[float, float]:
    """A first guess, and an amount past which more does no good."""
    loss = pressure.diffusion * (math.log(pressure.threshold) / width) ** 2
    loss += math.hypot(*pressure.wind) * -math.log(pressure.threshold) / width
    control = pressure.control
    if lever == "mortality":
        return loss, 1e4 * (loss + 1)
    if lever == "sterile_ratio":
        if not control.competitiveness:
            raise InputError("Sterile males with a competitiveness of 0 have no effect.")
        return 5 / control.competitiveness, 1e6
    if lever != "trap_density":
        raise InputError(f"solve_for is mortality, sterile_ratio or trap_density, not {lever!r}.")
    if control.trap_kernel is None or not control.trap_kernel.peak_capture:
        raise InputError("Solving for a trap density needs a trap's --attraction-range and peak.")
    return loss / control.trap_kernel.capture_area, 10 * (
        loss + 1
    ) / control.trap_kernel.capture_area


def _lever_fails(lever: Lever, width: float) -> NoAnswerError:
    reason = "the pest multiplies in the untreated core. Treat the core too"
    if lever == "sterile_ratio":
        reason = (
            "even with no births in it, enough insects cross it alive or multiply in an untreated "
            "core. Widen it, or add mortality or traps"
        )
    return NoAnswerError(
        f"No {lever.replace('_', ' ')} makes a buffer of {width:,.0f} m hold: {reason}."
    )


def _require_even(pressure: Pressure) -> None:
    if not pressure.is_even or not pressure.control.treat_core:
        raise InputError(
            "Traps at real positions, habitat, barriers and an untreated core all need a core on "
            "the map. Give --core."
        )


def _straight_design(pressure: Pressure) -> BufferDesign:
    _require_even(pressure)
    if (solved := straight_profile(pressure)) is None:
        raise no_width(None, pressure)
    depth, density = solved
    width = float(depth[-1])
    profile = {"distance_m": width - depth[::-1], "lowest": density[::-1], "highest": density[::-1]}
    return BufferDesign(
        width, formula_width(pressure), 0.0, pressure.control, None, None, None, profile
    )


def _mapped_design(
    trials: Trials, pressure: Pressure, width: float, error: float, varied: bool = False
) -> BufferDesign:
    site, state = trials.site, trials.held
    assert state is not None  # the search ends on a value that held
    uniform = buffer_map(site, state, widened(site.core.geometry, width), (width, width))
    return BufferDesign(
        width,
        formula_width(pressure),
        error,
        pressure.control,
        site.core,
        uniform,
        vary_width(site, width, uniform.area) if varied and width else None,
        density_profile(site, state, width),
    )
