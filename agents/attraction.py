"""Which insects a day's traps or lures draw, and which trap would take each."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..spatial.grid import Floats, Grid
from ..spatial.kernels import KERNEL_SHAPES, CaptureKernel
from ..spatial.traps import TrapNetwork
from .cell_lists import Indices, cell_lists
from .streams import open_stream, uniform
from .walk_kernels import compiled

_SECH, _EXPONENTIAL, _HALF_NORMAL = map(KERNEL_SHAPES.index, ("sech", "exponential", "half-normal"))
_MOST_CELLS_ACROSS = 700
_MOST_ENTRIES = 500_000


class Plumes(NamedTuple):
    """Sources listed by the cells that they reach; `ceiling` bounds a cell's chance of attraction.

    A row of `sources` is x, y, attraction range, peak capture and the number of the kernel.
    """

    west: float
    south: float
    cell_size: float
    ceiling: NDArray[np.float64]
    starts: Indices
    members: Indices
    sources: Floats


def build_plumes(network: TrapNetwork) -> Plumes:
    kernels = network.by_kernel()
    sources, reach = np.empty((len(network), 5)), np.empty((len(network), 1))
    sources[:, :2] = network.xy
    for kernel, which in kernels.items():
        shape = KERNEL_SHAPES.index(kernel.shape)
        sources[which, 2:] = kernel.attraction_range, kernel.peak_capture, shape
        reach[which] = kernel.reach()
    low, high = network.xy - reach, network.xy + reach
    size = max(np.median(sources[:, 2]), max(high.max(0) - low.min(0)) / _MOST_CELLS_ACROSS)
    while ((2 * reach / size + 1) ** 2).sum() > max(_MOST_ENTRIES, 9 * len(network)):
        size *= 1.3
    grid = Grid.covering((*low.min(0), *high.max(0)), size, margin=size / 2)
    starts, members = cell_lists(grid, low, high)
    cells = np.repeat(np.arange(grid.size), np.diff(starts))
    centres = np.column_stack([grid.x[cells % grid.columns], grid.y[cells // grid.columns]])
    gaps = np.maximum(np.abs(centres - network.xy[members]) - grid.cell_size / 2, 0)
    nearest = np.hypot(*gaps.T) / sources[members, 2]
    ceiling = np.zeros(grid.size)
    for shape, name in enumerate(KERNEL_SHAPES):
        own = sources[members, 4] == shape
        pull = CaptureKernel(1.0, 1.0, name).probability(nearest[own])
        ceiling += np.bincount(cells[own], pull, minlength=grid.size)
    ceiling = ceiling.reshape(grid.shape)
    return Plumes(grid.west, grid.south, grid.cell_size, ceiling, starts, members, sources)


@compiled
def _pull(sources: Any, source: int, x: float, y: float) -> float:
    """The capture kernel with a peak of 1."""
    z = math.sqrt((x - sources[source, 0]) ** 2 + (y - sources[source, 1]) ** 2)
    z /= sources[source, 2]
    shape = sources[source, 4]
    if shape == _SECH:
        decay = math.exp(-z)
        return 2 * decay / (1 + decay * decay)
    if shape == _EXPONENTIAL:
        return math.exp(-z)
    if shape == _HALF_NORMAL:
        return math.exp(-0.5 * z * z)
    return 1.0 if z <= 1 else 0.0


@compiled
def attract(
    start: int,
    stop: int,
    key: Any,
    ids: Any,
    xs: Any,
    ys: Any,
    responsive: Any,
    plumes: Plumes,
    pulls: Any,
    takers: Any,
) -> None:
    """Set `pulls`, the kernels' sum, for insects that are drawn, and `takers` for those caught.

    Sources act independently, so an insect escapes with the product of `1 - peak * kernel`.
    Traps that overlap share the catch by their hazards, `-log(1 - peak * kernel)`.
    """
    rows, columns = plumes.ceiling.shape
    sources, per_metre = plumes.sources, 1 / plumes.cell_size
    for i in range(start, stop):
        x, y = xs[i], ys[i]
        across, up = (x - plumes.west) * per_metre, (y - plumes.south) * per_metre
        if not (responsive[i] and 0 <= across < columns and 0 <= up < rows):
            continue
        chance, state = uniform(open_stream(key, ids[i]))
        if chance >= plumes.ceiling[int(up), int(across)]:
            continue
        cell = int(up) * columns + int(across)
        unmoved, escape, total = 1.0, 1.0, 0.0
        for entry in range(plumes.starts[cell], plumes.starts[cell + 1]):
            source = plumes.members[entry]
            pull = _pull(sources, source, x, y)
            unmoved *= 1 - pull
            escape *= 1 - pull * sources[source, 3]
            total += pull
        if chance < 1 - unmoved:
            pulls[i] = total
        if chance >= 1 - escape:
            continue
        total = 0.0
        for entry in range(plumes.starts[cell], plumes.starts[cell + 1]):
            source = plumes.members[entry]
            capture = _pull(sources, source, x, y) * sources[source, 3]
            hazard = -math.log1p(-min(capture, 1 - 1e-12))
            total += hazard
            chance, state = uniform(state)
            if chance * total < hazard:
                takers[i] = source
