"""Traps at their real positions as sinks on a grid.

A cell's mean density is higher than the density at a trap inside it, so the cell-averaged hazard
overstates the catch. As in a groundwater well model (Peaceman 1978), each sink's strength is set
so that from afar the trap takes what it would with no grid at all.
"""

import functools
import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from ..spatial.area import shared_crs
from ..spatial.grid import Floats
from ..spatial.kernels import CaptureKernel
from ..spatial.traps import TrapNetwork
from .transport import Transport
from .trap_strength import TAIL, hazard, log_absorbing_radius, rings

_POSITIONS = 8  # a trap's place within its cell is rounded to this many steps
_RESOLVED = 12  # a lure that reaches this many cells needs no correction for the grid
_FEW_KERNELS = 8
_PEACEMAN_RADIUS = np.exp(-np.euler_gamma) / np.sqrt(8)  # 0.1985 cells


def trap_mortality(traps: TrapNetwork, transport: Transport) -> Floats:
    """Captures a day of each insect in each cell, to add to the death rate.

    >>> from sitscape.pde import transport_operator
    >>> from sitscape.spatial import Grid
    >>> transport = transport_operator(Grid(0, 0, 100, 3, 3), diffusion=1e4)
    >>> rate = trap_mortality(TrapNetwork([(150, 150)], attraction_range=5), transport)
    >>> round(float(rate.sum()), 3)
    0.029
    """
    return np.asarray(trap_sinks(traps, transport).sum(axis=0)).reshape(transport.grid.shape)


def trap_sinks(traps: TrapNetwork, transport: Transport) -> sparse.csr_array:
    """The same for each trap: a row a trap, a column a cell of the flattened grid."""
    grid = transport.grid
    shared_crs(grid=grid, traps=traps)
    steps = np.round(((traps.xy - (grid.west, grid.south)) / grid.cell_size - 0.5) * _POSITIONS)
    corner, place = np.divmod(steps.astype(np.int64), _POSITIONS)
    diffusion = transport.diffusion[grid.locate(traps.xy)[:2]]
    log_radius = -_crowding(traps, grid.cell_size)
    entries = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]
    kernels, alike = traps.by_kernel(), defaultdict(list)
    for kernel, members in kernels.items():
        span = kernel.reach(TAIL) / grid.cell_size + 2
        near = (corner[members] > -span) & (corner[members] < np.add(grid.shape[::-1], span))
        members = members[near.all(axis=1)]
        if kernel.peak_capture == 0 or not len(members):
            continue
        log_radius[members] += log_absorbing_radius(kernel, diffusion[members])
        few = len(kernels) <= _FEW_KERNELS
        alike[kernel if few else _rounded_up(kernel, grid.cell_size)].append(members)
    for kernel, groups in alike.items():
        members = np.concatenate(groups)
        for spot in np.unique(place[members], axis=0):
            chosen = members[(place[members] == spot).all(axis=1)]
            offsets, weights = _footprint(kernel, grid.cell_size, *spot)
            response = _response(
                kernel, grid.cell_size, *sorted(np.minimum(spot, _POSITIONS - spot))
            )
            strength = 2 * np.pi * diffusion[chosen] * _strength(*response, log_radius[chosen])
            x, y = np.moveaxis(corner[chosen, None] + offsets, 2, 0)
            on_grid = (x >= 0) & (x < grid.columns) & (y >= 0) & (y < grid.rows)
            rate = np.outer(strength / grid.cell_area, weights)
            owner = np.broadcast_to(chosen[:, None], rate.shape)
            entries.append((rate[on_grid], owner[on_grid], (y * grid.columns + x)[on_grid]))
    rates, owners, cells = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((rates, (owners, cells)), shape=(len(traps), grid.size))


def _rounded_up(kernel: CaptureKernel, cell_size: float) -> CaptureKernel:
    """A footprint for many like traps to share. Each keeps the strength of its own kernel."""
    reach = 1.15 ** math.ceil(math.log(max(kernel.attraction_range, cell_size / 8), 1.15))
    return CaptureKernel(reach, math.ceil(2 * kernel.peak_capture) / 2, kernel.shape)


def _crowding(traps: TrapNetwork, cell_size: float) -> Floats:
    """The competition between traps closer together than the grid can tell apart."""
    blur = 0.4 * cell_size  # the mean equivalent radius of a sink shared among four cells
    pairs = KDTree(traps.xy).query_pairs(blur, output_type="ndarray")
    distance = np.hypot(*(traps.xy[pairs[:, 0]] - traps.xy[pairs[:, 1]]).T)
    # Two lures in one place compete as if about two ranges apart.
    apart = np.hypot(distance, traps.attraction_range[pairs].sum(axis=1))
    competition = np.repeat(np.log(blur / apart).clip(0), 2)
    return np.bincount(pairs.ravel(), competition, len(traps)).astype(float)


@functools.lru_cache(maxsize=256)
def _footprint(
    kernel: CaptureKernel, cell_size: float, east: int, north: int
) -> tuple[NDArray[np.int64], Floats]:
    """The cells that share a trap's hazard, as offsets, and their shares."""
    reach = kernel.reach(TAIL) / cell_size
    cells = np.arange(-int(reach) - 1, int(reach) + 3)
    samples = np.linspace(-reach, reach, 2 * max(60, int(2 * reach)) + 1)
    samples = (samples[1:] + samples[:-1]) / 2
    rate = hazard(kernel, np.hypot(samples, samples[:, None]) * cell_size)
    across, up = (
        (1 - np.abs(cells[:, None] - samples - shift / _POSITIONS)).clip(0)
        for shift in (east, north)
    )
    shares = up @ rate @ across.T
    row, column = np.nonzero(shares > TAIL * shares.max())
    return np.column_stack([cells[column], cells[row]]), shares[row, column] / shares[
        row, column
    ].sum()


@functools.lru_cache(maxsize=256)
def _response(
    kernel: CaptureKernel, cell_size: float, east: int, north: int
) -> tuple[Floats, Floats, float]:
    """How a sink of this shape depletes itself, inside an absorbing circle of radius `outer`."""
    outer = 4 * (kernel.reach(TAIL) + 2 * cell_size)
    if kernel.reach(TAIL) > _RESOLVED * cell_size:
        return _resolved_response(kernel, outer)
    offsets, weights = _footprint(kernel, cell_size, east, north)
    apart = np.hypot(*np.moveaxis(offsets[:, None] - offsets, 2, 0))
    # The five-point Laplacian's Green's function is the logarithm of these distances.
    for true, exponent in ((1.0, np.pi / 2), (np.sqrt(2), 2.0), (2.0, 2 * np.pi - 4), (0.0, 0.0)):
        apart[np.isclose(apart, true)] = _PEACEMAN_RADIUS * np.exp(exponent)
    root = np.sqrt(weights)
    values, vectors = np.linalg.eigh(root[:, None] * np.log(outer / cell_size / apart) * root)
    return values.clip(0), (root @ vectors) ** 2, outer


@functools.lru_cache(maxsize=256)
def _resolved_response(kernel: CaptureKernel, outer: float) -> tuple[Floats, Floats, float]:
    on = rings(kernel, outer)
    rate = hazard(kernel, on.radii)
    root = np.sqrt(rate / (rate @ on.areas))
    values, vectors = np.linalg.eigh(root[:, None] * on.function(2 * np.pi / on.eigenvalues) * root)
    return values.clip(0), (root * np.sqrt(on.areas) @ vectors) ** 2, outer


def _strength(values: Floats, shares: Floats, outer: float, log_radius: Floats) -> Floats:
    """The sink, over 2 pi D, that takes as much as an absorbing disc of that radius."""
    wanted, trap = np.unique(1 / (np.log(outer) - log_radius), return_inverse=True)
    low, high = np.log(wanted), np.log(wanted) + 16
    for _ in range(30):
        middle = (low + high) / 2
        enough = (1 / (np.exp(-middle)[:, None] + values)) @ shares >= wanted
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.exp(high)[trap]
