"""Random positions on points, lines and polygons."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ..population.errors import InputError
from ..spatial.area import Area
from ..spatial.grid import Floats
from .cell_lists import Indices

_MOST_TRIES_AT_ONCE = 2_000_000


def as_geometries(where: Any) -> NDArray[np.object_]:
    """An area, geometries, one (x, y) or rows of them, as an array of geometries."""
    items = where if isinstance(where, list | tuple | np.ndarray) else [where]
    if hasattr(where, "to_numpy"):
        items = where.to_numpy()
    if len(items) and isinstance(items[0], Area | shapely.Geometry):
        return np.array([x.geometry if isinstance(x, Area) else x for x in items], dtype=object)
    try:
        xy = np.array(items, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        xy = np.empty((0, 0))
    if xy.ndim != 2 or xy.shape[1] != 2 or not xy.size or not np.isfinite(xy).all():
        raise InputError("A place is (x, y) in metres, a shapely geometry, or a list of either.")
    return shapely.points(xy)


class Places:
    """Geometries to put insects on, evenly over each one's points, length or area."""

    def __init__(self, geometries: Any) -> None:
        parts, owners = shapely.get_parts(geometries, return_index=True)
        parts, inner = shapely.get_parts(parts, return_index=True)
        owners = owners[inner]
        dimensions = np.where(shapely.is_empty(parts), -1, shapely.get_dimensions(parts))
        highest = np.zeros(len(geometries), dtype=int)
        np.maximum.at(highest, owners, dimensions)
        kept = dimensions == highest[owners]
        if len(np.unique(owners[kept])) < len(geometries):
            raise InputError("There is no open ground to put insects on: barriers cover it all.")
        lines = kept & (dimensions == 1)
        xy, line = shapely.get_coordinates(parts[lines], return_index=True)
        joined = line[1:] == line[:-1]
        segments = np.hstack([xy[:-1], xy[1:]])[joined]
        whole = kept & ~lines
        shapely.prepare(parts[whole])
        # A piece is a point, a segment or a polygon's bounding box, from one corner to the other.
        corners = np.vstack([shapely.bounds(parts[whole]), segments])
        spans = corners[:, 2:] - corners[:, :2]
        sizes = np.where(dimensions[whole] == 2, shapely.area(parts[whole]), 1.0)
        sizes = np.concatenate([sizes, np.hypot(*spans[whole.sum() :].T) + 1e-12])
        owners = np.concatenate([owners[whole], owners[lines][line[1:][joined]]])
        order = np.argsort(owners, kind="stable")
        shares = (sizes / np.bincount(owners, sizes)[owners])[order]
        self._limits = shares.cumsum()
        self._first = np.searchsorted(owners[order], np.arange(len(geometries) + 1))
        self._corners, self._spans = corners[order, :2], spans[order]
        self._is_polygon = highest[owners[order]] == 2
        self._parts = np.concatenate([parts[whole], np.full(len(segments), None)])[order]
        self._filled = np.ones(len(order))
        boxes = self._spans[self._is_polygon].prod(axis=1)
        self._filled[self._is_polygon] = sizes[order][self._is_polygon] / boxes

    def __len__(self) -> int:
        return len(self._first) - 1

    def draw(self, places: Indices, rng: np.random.Generator) -> Floats:
        """One position on each of the numbered places."""
        pieces = places
        if len(self._limits) > len(self):
            pieces = np.searchsorted(self._limits, places + rng.random(len(places)))
            pieces = pieces.clip(self._first[places], self._first[places + 1] - 1)
        shares = rng.random((len(pieces), 2))
        if not self._is_polygon.all():
            shares[:, 1] = np.where(self._is_polygon[pieces], shares[:, 1], shares[:, 0])
        shares *= self._spans.take(pieces, axis=0)
        xy = np.add(shares, self._corners.take(pieces, axis=0), out=shares)
        doubtful = np.flatnonzero(self._filled[pieces] < 1 - 1e-12)
        if len(doubtful):
            shapely.prepare(self._parts)  # pickling drops this
            inside = shapely.intersects_xy(self._parts[pieces[doubtful]], xy[doubtful])
            self._redraw(xy, doubtful[~inside], pieces, rng)
        return xy

    def _redraw(self, xy: Floats, rows: Indices, pieces: Indices, rng: np.random.Generator) -> None:
        """Try again in their boxes, more times at once for polygons that fill little of them."""
        while len(rows):
            most = max(1, _MOST_TRIES_AT_ONCE // len(rows))
            tried = np.repeat(rows, np.minimum(1 / self._filled[pieces[rows]], most).astype(int))
            piece = pieces[tried]
            points = self._corners[piece] + rng.random((len(tried), 2)) * self._spans[piece]
            inside = shapely.intersects_xy(self._parts[piece], points)
            xy[tried[inside]] = points[inside]
            rows = rows[~np.isin(rows, tried[inside])]
