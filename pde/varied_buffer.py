"""A buffer whose width follows the habitat and the wind.

The adjoint equation gives, for every place, how much an insect there adds to the density along
the core's outline. A contour of that is an edge of equal risk. Stretches of outline that stay far
under the threshold are then given less weight, which draws the edge in beside them.
"""

import math

import contourpy
import numpy as np
import shapely
from scipy import ndimage, sparse
from shapely.geometry.base import BaseGeometry

from ..spatial.distance import nearest_on_outline
from ..spatial.grid import Floats, Grid
from .buffer_design import BufferMap, buffer_map
from .buffer_grid import BufferGrid, Trials
from .linear import LinearSystem
from .search import least
from .steady import rates, slopes

_ROUNDS = 10
_LEAST_SAVING = 0.01
_LEAST_WEIGHT = 0.01  # with far less, untreated specks open right beside a sheltered stretch


def vary_width(site: BufferGrid, width: float, uniform_area: float) -> BufferMap | None:
    """A buffer that holds with less area than the uniform one of `width`, if there is one."""
    core, pressure, cell = site.core, site.pressure, site.grid.cell_size
    coarse = Trials(core, pressure, max(2 * cell, width / 36), 1.4 * width)
    best = _best_shape(coarse, width)
    if best is None:
        return None
    risk, contour, slope = best
    fine = Trials(core, pressure, cell, 1.4 * width)
    grid = fine.site.grid
    points = np.column_stack([axis.ravel() for axis in grid.centres()])
    risk = coarse.site.grid.interpolate(risk, points).reshape(grid.shape)
    root = _least_contour(fine, risk, contour, slope, 1e-3)
    if root is None or fine.held is None:
        return None
    outer = _inside(grid, _level(fine.site, risk, root[0]))
    result = buffer_map(fine.site, fine.held, outer, _width_range(fine.site, outer))
    return result if result.area < (1 - _LEAST_SAVING) * uniform_area else None


def _best_shape(trials: Trials, width: float) -> tuple[Floats, float, float] | None:
    """The remoteness whose contour enclosed the least area, that contour, and the slope there."""
    site = trials.site
    adjoint = _adjoint(site, width)
    if adjoint is None:
        return None
    weights = np.ones(len(site.probes))
    contour, slope = -math.log(site.pressure.threshold), -1.0
    best, least_area = None, math.inf
    for _ in range(_ROUNDS):
        remoteness = _remoteness(site, *adjoint, weights)
        root = _least_contour(trials, remoteness, contour, slope, 0.02)
        if root is None or trials.held is None or not root[0]:
            break
        contour, slope = root
        area = site.cells.open_fraction[_level(site, remoteness, contour) < 0].sum()
        if area < least_area:
            best, least_area = (remoteness, contour, slope), area
        weights *= np.maximum(trials.held.at_probes / trials.held.peak, 1e-3) ** 0.7
        weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
    return best


def _adjoint(site: BufferGrid, width: float) -> tuple[LinearSystem, np.ndarray] | None:
    """The transposed equations for a sparse pest, on the widest ground where it still dies out."""
    for reach in (site.reach, 1.1 * width, width):
        transport, reaction = site.transport(site.distance - reach), site.reaction(site.pressure)
        none = np.zeros(int(transport.active.sum()))
        growth = slopes(transport, reaction, none, rates(transport, reaction, none), 1.0)
        volume = transport.open_fraction[transport.active]
        matrix = -transport.matrix().T - sparse.diags_array(volume * growth)
        system = LinearSystem(
            matrix.tocsr(), transport.active, "direct"
        )  # it is solved many times, to any depth
        if system.is_stable():
            return system, transport.active
    return None


def _remoteness(
    site: BufferGrid, system: LinearSystem, active: np.ndarray, weights: Floats
) -> Floats:
    """Minus ln of each place's effect on the weighted probes, from 0 where it is greatest."""
    effect = np.zeros(site.grid.shape)
    source = (site.probe_weights.T @ weights).reshape(site.grid.shape)
    effect[active] = system.solve(source[active], floor=0.0)
    remoteness = -np.log((effect / effect.max()).clip(1e-300))
    # Barriers and ground cut off by them take the nearest value, so that contours run straight on.
    unknown = (effect <= 0) & ((site.cells.open_fraction == 0) | active)
    nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
    return remoteness[tuple(nearest)]


def _level(site: BufferGrid, remoteness: Floats, contour: float) -> Floats:
    """Negative in the buffer: inside the contour or beside the core, and on the grid."""
    cells = site.distance / site.grid.cell_size
    beyond = cells - site.reach / site.grid.cell_size
    return np.maximum(np.minimum(5 * (remoteness - contour), cells - 1.5), beyond)


def _least_contour(
    trials: Trials, remoteness: Floats, guess: float, slope: float, tolerance: float
) -> tuple[float, float] | None:
    def excess(contour: float) -> float:
        return trials.excess_inside(_level(trials.site, remoteness, contour))

    return least(excess, guess, slope, most=4 * guess, tolerance=tolerance)


def _inside(grid: Grid, level: Floats) -> BaseGeometry:
    """Where `level` is negative, with the edge crossing each link where the operator has it."""
    lines = contourpy.contour_generator(grid.x, grid.y, level, fill_type="OuterOffset")
    polygons = []
    for points, offsets in zip(*lines.filled(level.min() - 1, 0.0), strict=True):
        shell, *holes = np.split(points, offsets[1:-1])
        polygons.append(shapely.Polygon(shell, holes))
    return shapely.union_all(shapely.make_valid(polygons, method="structure"))


def _width_range(site: BufferGrid, outer: BaseGeometry) -> tuple[float, float]:
    """The least and greatest distance from the core to the edge, where that is on open ground."""
    edge = shapely.get_coordinates(outer.boundary - site.pressure.landscape.barriers)
    if not len(edge):
        edge = shapely.get_coordinates(outer)
    nearest = nearest_on_outline(site.core.geometry, edge, site.grid.cell_size / 2)
    distance = np.hypot(*(edge - nearest).T)
    return float(distance.min()), float(distance.max())
