"""Where releases may be made, and the points or pieces of line that stand there."""

import math

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError
from .area import Area, polygonal
from .grid import Floats
from .layouts import lattice_layout
from .release_lattice import Pattern

Shapes = NDArray[np.object_]

_NEARER = 0.8  # a new release must be this much nearer its place than any before it
_INSET = 1.0  # metres, so that a release on the edge is still inside when coordinates are rounded


class ReleaseSites:
    """The area itself, or the `sites` allowed (points, lines or polygons), less the `walls`."""

    def __init__(
        self,
        area: Area,
        sites: BaseGeometry | None,
        walls: BaseGeometry | None,
        spacing: float,
        pattern: Pattern,
        bearing: float | None,
    ) -> None:
        self.area, self.walls, self.spacing, self.pattern = area, walls, spacing, pattern
        self.restricted = sites is not None
        allowed = area.geometry if sites is None else sites
        if walls is not None:
            shapely.prepare(walls)
            allowed = allowed - walls.buffer(_INSET, join_style="mitre")
        parts = shapely.get_parts(shapely.get_parts(allowed))
        parts = parts[~shapely.is_empty(parts)]
        self.ground = polygonal(shapely.GeometryCollection(list(parts)))
        if not (inset := self.ground.buffer(-_INSET, join_style="mitre")).is_empty:
            self.ground = inset
        shapely.prepare(self.ground)
        if pattern == "lines" and self.ground.is_empty:
            raise InputError("Flight lines need --sites as polygons: the ground that may be flown.")
        edges = [self.ground, *parts[shapely.get_dimensions(parts) < 2]]
        self.spots = KDTree(shapely.get_coordinates(shapely.segmentize(edges, spacing / 20)))
        if not self.spots.n:
            raise InputError("Every allowed site is in a barrier.")
        if bearing is None:
            bearing = _long_axis(area.geometry) if pattern == "lines" else 90.0
        self.bearing = bearing
        self.along = np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing))])

    def lattice(self) -> Shapes:
        """The regular layout over the area, moved to the nearest allowed ground."""
        if self.pattern == "lines":
            return self._lines()
        xy = lattice_layout(self.area, self.spacing, lattice=self.pattern, angle=90 - self.bearing)
        return self.near(xy, np.empty((0, 2)), reach=0.75 * self.spacing)

    def near(
        self, xy: Floats, taken: Floats, *, otherwise: Floats | None = None, reach: float = math.inf
    ) -> Shapes:
        """A release at or near each point, clear of those `taken`, where there is room for one.

        It must be in sight of the point's `otherwise`, which stands in for a point off the area.
        """
        gap = min(self.spacing / 8, math.sqrt(self.area.size) / 20)
        seen_from = xy if otherwise is None else otherwise
        xy = np.where(
            (self.area.contains(xy) & self.in_sight(xy, seen_from))[:, None], xy, seen_from
        )
        distance, index = self.spots.query(xy, k=list(range(1, min(12, self.spots.n) + 1)))
        options = np.concatenate([xy[:, None], self.spots.data[index]], axis=1)
        usable = np.column_stack([shapely.intersects_xy(self.ground, xy), distance <= reach])
        usable[usable[:, 0] & (otherwise is None), 1:] = False
        if len(taken):
            tree = KDTree(taken)
            usable &= tree.query(options)[0] > gap
            apart = np.linalg.norm(options - seen_from[:, None], axis=2)
            usable &= apart < _NEARER * self.nearest_in_sight(tree, seen_from)[:, None]
        row, column = np.nonzero(usable)
        usable[row, column] = self.in_sight(options[row, column], seen_from[row])
        chosen = options[np.arange(len(xy)), usable.argmax(axis=1)][usable.any(axis=1)]
        crowded = KDTree(chosen).query_pairs(gap, output_type="ndarray")[:, 1]
        chosen = np.delete(chosen, crowded, axis=0)
        if self.pattern != "lines":
            return shapely.points(chosen)
        half = self.along * self.spacing / 2
        return self._clipped(np.stack([chosen - half, chosen + half], axis=1))

    def nearest_in_sight(self, tree: KDTree, xy: Floats) -> Floats:
        distance, index = tree.query(xy, k=list(range(1, min(6, tree.n) + 1)))
        seen = self.in_sight(np.repeat(xy, index.shape[1], axis=0), tree.data[index.ravel()])
        return np.where(seen.reshape(index.shape), distance, np.inf).min(axis=1)

    def in_sight(self, start: Floats, end: Floats) -> NDArray[np.bool_]:
        """Whether no barrier lies between each pair of points."""
        if self.walls is None or not len(start):
            return np.ones(len(start), dtype=bool)
        return ~shapely.intersects(self.walls, shapely.linestrings(np.stack([start, end], axis=1)))

    def finished(self, shapes: Shapes, loads: Floats) -> tuple[Shapes, Floats]:
        """The releases that have insects, row by row, with touching pieces of one rate joined."""
        shapes, loads = shapes[loads > 0], loads[loads > 0]
        if self.pattern == "lines":
            joined = [
                shapely.get_parts(
                    shapely.line_merge(shapely.multilinestrings(shapes[loads == load]))
                )
                for load in np.unique(loads)
            ]
            shapes = shapely.simplify(np.concatenate(joined), 1e-3)
            loads = np.repeat(np.unique(loads), list(map(len, joined))) * shapely.length(shapes)
        middles = shapely.get_coordinates(shapely.centroid(shapes))
        order = np.lexsort((middles @ self.along, np.round(middles @ self._across)))
        return shapes[order], np.ceil(loads[order])

    @property
    def _across(self) -> Floats:
        return np.array([self.along[1], -self.along[0]])

    def _lines(self) -> Shapes:
        """Parallel lines in pieces about a spacing long, so that each can have its own rate."""
        outline = shapely.get_coordinates(self.area.geometry.convex_hull)
        along, across = outline @ self.along, outline @ self._across
        count = math.ceil(np.ptp(across) / self.spacing)
        rows = (across.min() + across.max()) / 2 + self.spacing * (
            np.arange(count) - (count - 1) / 2
        )
        ends = np.outer([along.min(), along.max()], self.along)
        whole = self._clipped(
            np.outer(rows, self._across)[:, None] + ends, within=self.area.geometry
        )
        xy, line = shapely.get_coordinates(
            shapely.segmentize(whole, self.spacing), return_index=True
        )
        pairs = np.stack([xy[:-1], xy[1:]], axis=1)[line[:-1] == line[1:]]
        return shapely.linestrings(pairs) if len(pairs) else whole

    def _clipped(self, ends: Floats, within: BaseGeometry | None = None) -> Shapes:
        if not len(ends):
            return np.empty(0, dtype=object)
        lines = shapely.intersection(shapely.linestrings(ends), self.ground)
        if within is not None and self.restricted:
            lines = shapely.intersection(lines, within)
        parts = shapely.get_parts(lines)
        return shapely.simplify(parts[shapely.length(parts) > self.spacing / 100], 1e-3)


def _long_axis(geometry: BaseGeometry) -> float:
    """The bearing of the longer side of the least rectangle round a shape."""
    sides = np.diff(shapely.get_coordinates(shapely.oriented_envelope(geometry))[:3], axis=0)
    east, north = sides[np.hypot(*sides.T).argmax()]
    return math.degrees(math.atan2(east, north)) % 180
