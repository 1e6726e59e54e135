"""Ground that barriers cut off from a core, and a core that they shut in."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..population.errors import note
from ..spatial.area import Area, burn, polygonal
from ..spatial.distance import nearest_on_outline
from ..spatial.grid import Grid

_SLIVER = 0.1  # metres: two outlines this close are one shore
_STEPS = 200


def reachable(ground: BaseGeometry, core: BaseGeometry, barriers: BaseGeometry) -> BaseGeometry:
    """The ground outside the core from which an insect can walk to it."""
    if barriers.is_empty:
        return polygonal(ground - core)
    parts = shapely.get_parts(polygonal(ground - barriers))
    shapely.prepare(core)
    return polygonal(shapely.multipolygons(parts[shapely.intersects(core, parts)]) - core)


def covering_width(core: Area, barriers: BaseGeometry, reach: float) -> float | None:
    """The width that takes in all the ground that leads to the core; None if past `reach`."""
    frame = shapely.box(*np.add(core.bounds, (-reach, -reach, reach, reach)))
    ground = reachable(frame, core.geometry, barriers)
    if ground.is_empty:
        return 0.0
    if ground.intersects(frame.boundary):
        return None
    # The farthest ground is on the shore, or else in the middle of a hole or a bay of the core.
    step = math.sqrt(ground.envelope.area) / _STEPS
    grid = Grid.covering(ground.bounds, step)
    inland = np.column_stack([axis[burn(ground, grid)] for axis in grid.centres()])
    shore = shapely.get_coordinates(shapely.segmentize(ground, step))
    points = np.concatenate([shore, inland])
    distance = np.hypot(*(points - nearest_on_outline(core.geometry, points, step)).T)
    width = distance.max() + step * (distance.argmax() >= len(shore))
    return float(width) if width > _SLIVER else 0.0


def note_buried(core: Area, barriers: BaseGeometry) -> None:
    """Land given in place of sea, or the core among the barriers, would else pass unseen."""
    share = 0.0 if barriers.is_empty else (core.geometry & barriers).area / core.size
    if 0.02 < share < 0.999:
        note(
            f"{share:.0%} of the core lies in a barrier, where no insect goes, so the buffer is "
            "for the rest alone. Check that the barriers are the sea and the like, not the land."
        )
