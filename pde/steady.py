"""Steady states of `dF/dt = transport + g(F)`, linear or not."""

import numpy as np
from scipy import sparse

from ..population.errors import InputError, NoAnswerError, require_non_negative
from ..spatial.grid import Floats, Raster
from .linear import LinearSystem, Method
from .reactions import Reaction
from .transport import Transport

_TOLERANCE = 1e-6
_MOST_STEPS = 150


class UnstableError(NoAnswerError):
    """The population grows away from every steady state that was tried."""

    def __init__(self) -> None:
        super().__init__(
            "There is no stable steady state: births outrun deaths and the losses at the edges. "
            "Add mortality, or with a density-dependent reaction, start from a density above 0."
        )


def solve_steady(
    transport: Transport,
    reaction: Reaction | None = None,
    *,
    initial: float | Floats = 0.0,
    method: Method = "auto",
) -> Raster:
    """`0 = div(D grad F - wind F) + g(F)`: the density at which a population settles.

    `reaction` is g: any function from densities on the grid to their change a day, cell by cell.
    Where there are several stable states, `initial` picks one; the default is pest-free ground.
    Densities down to 1e-14 of the largest are solved to about one part in a million. `method` is
    sparse LU on small grids and algebraic multigrid on large ones, unless you say.

    >>> import shapely
    >>> from sitscape.pde import FixedEdge, LinearGrowth, transport_operator
    >>> from sitscape.spatial import Grid
    >>> edge = FixedEdge(shapely.Point(0, 0).buffer(1000, 256), value=1.0)
    >>> grid = Grid.covering((-1000, -1000, 1000, 1000), 20, margin=50)
    >>> density = solve_steady(transport_operator(grid, 1e4, edge=edge), LinearGrowth(0, 0.1))
    >>> density.at((0, 0)).round(2).tolist()  # 1 / I0(3.162)
    [0.18]
    """
    if np.shape(initial) not in ((), transport.grid.shape):
        raise InputError(f"initial must be one value or have shape {transport.grid.shape}.")
    start = np.broadcast_to(initial, transport.grid.shape)[transport.active].astype(float)
    require_non_negative(initial=start)
    values = settle(transport, reaction or np.zeros_like, start, method=method)
    return Raster(transport.grid, transport.to_grid(values))


def settle(
    transport: Transport,
    reaction: Reaction,
    density: Floats,
    *,
    depth: float = 1e-14,
    convex: bool = False,
    method: Method = "auto",
) -> Floats:
    """Newton's method on the active cells, held back to time steps where it would leap.

    Densities under `depth` times the largest are not resolved. From zero, Newton's method climbs
    to the least steady state of a `convex` reaction, so one unstable step shows that none exists.
    """
    active = transport.active
    volume, inflow = transport.open_fraction[active], transport.from_edge[active]
    loss = -transport.matrix()
    # Near the edge's density, even where the wind blows in and nothing flows back.
    size = max((inflow / np.maximum(transport.outflow[active], 1e-300)).max(), density.max()) or 1.0
    rate = rates(transport, reaction, density)
    brake = 0.0  # one over the time step
    for _ in range(_MOST_STEPS):
        size = max(size, density.max())
        slope = slopes(transport, reaction, density, rate, size)
        system = LinearSystem(
            (loss + sparse.diags_array(volume * (brake - slope))).tocsr(), active, method
        )
        floor = depth * size
        moved = None
        if (slope < brake).all() or system.is_stable():
            source = inflow + volume * (rate + (brake - slope) * density)
            moved = system.solve(source, density, floor=floor, tolerance=_TOLERANCE)
        elif convex:
            break
        if moved is None or not (convex or moved.min() >= -_TOLERANCE * size):
            brake = max(3 * brake, 1.5 * np.abs(slope).max()) or 1.0
            continue
        moved = moved.clip(0)
        step, expected = moved - density, rate + slope * (moved - density)
        density, rate = moved, rates(transport, reaction, moved)
        if not density.max() < 1e30:
            break
        allowed = _TOLERANCE * (density + floor)
        still = (np.abs(step) <= allowed).all()
        if brake == 0 and (still or (np.abs(rate - expected) <= allowed * np.abs(slope)).all()):
            return density
        brake = 0.0 if still or brake < 1e-3 * np.abs(slope).max() else brake / 2
    raise UnstableError


def rates(transport: Transport, reaction: Reaction, density: Floats) -> Floats:
    """g in the active cells. The reaction itself sees the whole grid."""
    whole = np.zeros(transport.grid.shape)
    whole[transport.active] = density
    result = np.asarray(reaction(whole), dtype=float)
    if result.shape != whole.shape:
        raise InputError(f"The reaction gave shape {result.shape} for densities of {whole.shape}.")
    result = result[transport.active]
    if not np.isfinite(result).all():
        at = density[~np.isfinite(result)][0]
        raise InputError(f"The reaction is not finite at a density of {at:g}.")
    return result


def slopes(
    transport: Transport, reaction: Reaction, density: Floats, rate: Floats, size: float
) -> Floats:
    """dg/dF by a forward difference; `size` is a typical density."""
    nudge = 1e-7 * (density + 1e-2 * size)
    return (rates(transport, reaction, density + nudge) - rate) / nudge
