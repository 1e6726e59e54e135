"""The result of a buffer design."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

from ..spatial.area import Area
from ..spatial.grid import Floats, Raster
from .buffer_enclosure import reachable
from .buffer_grid import BufferGrid, SteadyState
from .control import Control

if TYPE_CHECKING:
    import geopandas
    import pandas


@dataclass(frozen=True, eq=False)
class BufferMap:
    """A buffer on the ground. Densities are shares of the ambient one.

    `geometry` leaves out the core, barriers and the ground that they cut off. `weakest_point` is
    where in the core the density is highest, `peak_density`.
    """

    geometry: BaseGeometry
    density: Raster
    weakest_point: tuple[float, float]
    peak_density: float
    least_width: float
    greatest_width: float

    @property
    def area(self) -> float:
        """Square metres."""
        return self.geometry.area


@dataclass(frozen=True, eq=False)
class BufferDesign:
    """A uniform buffer of `width` metres that holds under `control`.

    `formula_width` is the guideline's, None if it gives none. `relative_error` estimates the
    numerical error in what was solved for, from a second grid. `uniform` is the buffer on the map,
    None along a straight edge. `varied` is a smaller one whose width varies, if one was found.
    """

    width: float
    formula_width: float | None
    relative_error: float
    control: Control
    core: Area | None
    uniform: BufferMap | None
    varied: BufferMap | None
    _profile: dict[str, Floats]

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """The uniform buffer as one row; no row along a straight edge."""
        import geopandas

        maps = [self.uniform] if self.uniform else []
        columns = {"width_m": [self.width] * len(maps), "area_km2": [m.area / 1e6 for m in maps]}
        crs = self.core.crs if self.core else None
        return geopandas.GeoDataFrame(columns, geometry=[m.geometry for m in maps], crs=crs)

    def profile(self) -> "pandas.DataFrame":
        """The `lowest` and `highest` density at each `distance_m` outward from the core."""
        import pandas

        return pandas.DataFrame(self._profile)


def buffer_map(
    site: BufferGrid, state: SteadyState, outer: BaseGeometry, widths: tuple[float, float]
) -> BufferMap:
    """The map of the buffer that `outer` bounds."""
    ring = reachable(outer, site.core.geometry, site.pressure.landscape.barriers)
    x, y = site.probes[state.at_probes.argmax()]
    return BufferMap(
        ring, Raster(site.grid, state.density), (float(x), float(y)), state.peak, *widths
    )


def widened(core: BaseGeometry, width: float) -> BaseGeometry:
    """Everything within `width` of the core."""
    # GEOS is slow and loose on a wide buffer of a ragged outline; simplifying cures the first,
    # and the added tolerance keeps the result from falling short.
    slack = 1e-4 * width
    parts = shapely.get_parts(core.simplify(slack))
    return shapely.union_all([core, *shapely.buffer(parts, width + slack, quad_segs=48)])


def density_profile(site: BufferGrid, state: SteadyState, width: float) -> dict[str, Floats]:
    """The extremes of the density in bands of distance, each with the distance at which it lies."""
    shown = (site.distance > -width / 4) & (site.distance < width) & np.isfinite(state.density)
    distance, density = site.distance[shown], state.density[shown]
    bands = np.floor(distance / site.grid.cell_size).astype(int)
    present = np.unique(bands)
    centres = ((present + 0.5) * site.grid.cell_size).clip(None, width)
    profile = {"distance_m": centres}
    for name, find in (("lowest", ndimage.minimum_position), ("highest", ndimage.maximum_position)):
        if not len(present):
            profile[name] = np.empty(0)
            continue
        at = np.ravel(find(density, bands - present[0] + 1, present - present[0] + 1))
        profile[name] = np.exp(np.interp(centres, distance[at], np.log(density[at].clip(1e-300))))
    return profile
