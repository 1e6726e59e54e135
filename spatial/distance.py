"""Signed distance from the cells of a grid to the outline of an area."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from .area import burn
from .grid import Floats, Grid


def signed_distance(geometry: BaseGeometry, grid: Grid) -> Floats:
    """Metres from each cell centre to the polygons' outline, negative inside."""
    x, y = grid.centres()
    points = np.column_stack([x.ravel(), y.ravel()])
    nearest = nearest_on_outline(geometry, points, grid.cell_size / 2)
    distance = np.hypot(*(points - nearest).T).reshape(grid.shape)
    return np.where(burn(geometry, grid), -distance, distance)


def nearest_on_outline(geometry: BaseGeometry, points: Floats, step: float) -> Floats:
    """The point of the outline nearest each point, found among pieces at most `step` long."""
    from scipy.spatial import KDTree

    rings = shapely.segmentize(shapely.get_rings(shapely.get_parts(geometry)), step)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    along = np.diff(xy, axis=0)
    real = (ring[:-1] == ring[1:]) & along.any(axis=1)
    start, along, ring = xy[:-1][real], along[real], ring[1:][real]
    before = np.arange(len(start)) - 1
    firsts = np.flatnonzero(np.diff(ring, prepend=-1))
    before[firsts] = np.append(firsts[1:], len(start)) - 1
    # Loose nodes and large leaves make queries far from a curve several times faster.
    tree = KDTree(start, leafsize=32, compact_nodes=False, balanced_tree=False)
    closest = tree.query(points, workers=-1)[1]
    best, least = np.empty_like(points), np.full(len(points), np.inf)
    for piece in (closest, before[closest]):
        offset, direction = points - start[piece], along[piece]
        share = np.einsum("ij,ij->i", offset, direction) / np.einsum(
            "ij,ij->i", direction, direction
        )
        offset -= share.clip(0, 1)[:, None] * direction
        squared = np.einsum("ij,ij->i", offset, offset)
        nearer = squared < least
        np.copyto(best, points - offset, where=nearer[:, None])
        np.minimum(least, squared, out=least)
    return best
