"""Polygons in a metric projection."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, note
from .grid import Bounds, Grid

if TYPE_CHECKING:
    import geopandas


@dataclass(frozen=True, eq=False)
class Area:
    """One or more polygons, with any holes, in metres. An invalid ring is repaired, with a note.

    >>> Area(shapely.box(0, 0, 200, 100)).size
    20000.0
    """

    geometry: BaseGeometry
    crs: Any = None

    def __post_init__(self) -> None:
        require_metric(self.crs)
        geometry = self.geometry
        if not geometry.is_valid:
            note(f"An invalid polygon was repaired ({shapely.is_valid_reason(geometry)}).")
            geometry = shapely.make_valid(geometry, method="structure")
        geometry = polygonal(geometry)
        if geometry.is_empty:
            raise InputError("The area is empty: it holds no polygon with an inside.")
        object.__setattr__(self, "geometry", geometry)

    @property
    def bounds(self) -> Bounds:
        return self.geometry.bounds

    @property
    def size(self) -> float:
        """Square metres."""
        return self.geometry.area

    def contains(self, xy: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point lies in the area or on its edge."""
        shapely.prepare(self.geometry)
        return shapely.intersects_xy(self.geometry, np.asarray(xy, dtype=float).reshape(-1, 2))

    def mask(self, grid: Grid) -> NDArray[np.bool_]:
        """The cells whose centres lie in the area."""
        return burn(self.geometry, grid)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        import geopandas

        columns = {"area_km2": [self.size / 1e6]}
        return geopandas.GeoDataFrame(columns, geometry=[self.geometry], crs=self.crs)


def as_area(area: Area | BaseGeometry) -> Area:
    """Let a function take a bare shapely polygon in metres too."""
    if isinstance(area, Area):
        return area
    if isinstance(area, BaseGeometry):
        return Area(area)
    raise InputError(
        f"Expected an Area or a shapely polygon in metres, not {type(area).__name__}. "
        "gis_io.read_area makes one from a file."
    )


def polygonal(geometry: BaseGeometry) -> BaseGeometry:
    """The polygons of a geometry, without its points and lines."""
    if geometry.geom_type in ("Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    polygons = parts[shapely.get_dimensions(parts) == 2]
    return shapely.union_all(polygons) if len(polygons) else shapely.Polygon()


def burn(geometry: BaseGeometry, grid: Grid, *, touched: bool = False) -> NDArray[np.bool_]:
    """The cells whose centres lie in a geometry, or with `touched`, all that it meets."""
    from rasterio.features import rasterize
    from rasterio.transform import Affine

    if geometry.is_empty:
        return np.zeros(grid.shape, dtype=bool)
    # The shift keeps GDAL from taking a unit grid at the origin for a missing transform.
    shifted = shapely.transform(geometry, lambda xy: xy - (grid.west - 1, grid.south - 1))
    transform = Affine(grid.cell_size, 0, 1, 0, grid.cell_size, 1)
    burnt = rasterize(
        [shifted], out_shape=grid.shape, transform=transform, all_touched=touched, dtype="uint8"
    )
    return burnt.astype(bool)


def require_metric(crs: Any) -> None:
    """Refuse a coordinate system in degrees or feet, or Web Mercator."""
    if crs is None:
        return
    from pyproj import CRS

    system = CRS.from_user_input(crs)
    in_metres = not system.is_geographic and system.axis_info[0].unit_conversion_factor == 1
    if not in_metres or "Pseudo-Mercator" in system.name:
        raise InputError(
            f"{system.name} does not measure true metres. Project the coordinates first; "
            "the readers in gis_io do so."
        )


def shared_crs(**layers: Any) -> Any:
    """The one coordinate system of several named layers, which may be None or have none."""
    known = [(name, x.crs) for name, x in layers.items() if getattr(x, "crs", None) is not None]
    if not known:
        return None
    from pyproj import CRS

    first_name, first = known[0]
    for name, crs in known[1:]:
        if not CRS.from_user_input(crs).equals(first, ignore_axis_order=True):
            raise InputError(
                f"{first_name} and {name} are in different projections. "
                f"Read {name} with to_crs={first_name}.crs."
            )
    return first
