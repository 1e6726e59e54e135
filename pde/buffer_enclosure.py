"""Ground that barriers cut off from a core, and a core that they shut in."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..population.errors import note
from ..spatial.area import Area, burn, polygonal
from ..spatial.distance import nearest_on_outline
from .buffer_grid import BufferGrid

_SLIVER = 0.1  # metres: two outlines this close are one shore


def reachable(ground: BaseGeometry, core: BaseGeometry, barriers: BaseGeometry) -> BaseGeometry:
    """The ground outside the core from which an insect can walk to it."""
    if barriers.is_empty:
        return polygonal(ground - core)
    parts = shapely.get_parts(polygonal(ground - barriers))
    shapely.prepare(core)
    return polygonal(shapely.multipolygons(parts[shapely.intersects(core, parts)]) - core)


def covering_width(site: BufferGrid) -> float | None:
    """The width that takes in all the ground that leads to the core; None if it has no end."""
    core, frame = site.core.geometry, shapely.box(*site.grid.bounds)
    ground = reachable(frame, core, site.pressure.landscape.barriers)
    if ground.is_empty:
        return 0.0
    if ground.intersects(frame.boundary):
        return None
    step = site.grid.cell_size / 4
    shore = shapely.get_coordinates(shapely.segmentize(ground, step))
    farthest = np.hypot(*(shore - nearest_on_outline(core, shore, step)).T).max()
    width = float(site.distance[burn(ground, site.grid)].max(initial=farthest))
    return width if width > _SLIVER else 0.0


def note_buried(core: Area, barriers: BaseGeometry) -> None:
    """Land given in place of sea, or the core among the barriers, would else pass unseen."""
    share = 0.0 if barriers.is_empty else (core.geometry & barriers).area / core.size
    if 0.02 < share < 0.999:
        note(
            f"{share:.0%} of the core lies in a barrier, where no insect goes, so the buffer is "
            "for the rest alone. Check that the barriers are the sea and the like, not the land."
        )
