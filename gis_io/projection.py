"""Coordinate systems: reading their names, and choosing one that is true at the site."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike
from pyproj import CRS, Geod, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import CRSError, ProjError

from ..population.errors import InputError
from ..spatial.grid import Bounds, Floats
from .text_files import read_text

TOLERANCE = 0.005
WGS84 = CRS.from_epsg(4326)
EARTH = Geod(ellps="WGS84")

_UTM_TOLERANCE = 0.0011  # a zone's own worst; past it a projection centred on the site does better
_STEP = 10.0
_CENTRED = "Equal-area at"


def is_local(crs: Any) -> bool:
    """Whether a user says that coordinates are plain metres with no place on Earth."""
    return isinstance(crs, str) and crs.strip().lower() in ("local", "none")


def parse_crs(given: Any) -> CRS:
    """A coordinate system from an EPSG code, "UTM 36S", a name, WKT, PROJ text or a .prj file.

    >>> parse_crs("utm zone 36S").to_epsg(), parse_crs(" 3035").to_epsg()
    (32736, 3035)
    """
    if isinstance(given, str | Path):
        given = str(given).strip()
        if given.lower().endswith(".prj") and Path(given).is_file():
            given = read_text(Path(given))
        elif code := re.fullmatch(r"(?i)(?:epsg)?[\s:]*(\d+)", given):
            given = f"EPSG:{code[1]}"
        elif zone := re.fullmatch(
            r"(?i)utm\s*(?:zone)?\s*([0-5]?\d|60)\s*(n|s)(?:orth|outh)?", given
        ):
            given = f"EPSG:{(32600 if zone[2] in 'nN' else 32700) + int(zone[1])}"
        elif re.fullmatch(r"(?i)wgs[\s_-]*(19)?84", given):
            return WGS84
    try:
        crs = CRS.from_user_input(given)
        # PROJ takes any scrap of a name for the first system that holds it.
        named = isinstance(given, str) and not re.search(r"[:=\[{]", given)
        if named and re.sub(r"\W", "", given).lower() != re.sub(r"\W", "", crs.name).lower():
            raise CRSError(given)
    except CRSError:
        raise InputError(
            f"{str(given)[:60]!r} is not a known coordinate system. Give --crs a code such as "
            "EPSG:32636, or 'local' for plain metres."
        ) from None
    if (flat := horizontal(crs)) is None:
        raise InputError(f"{crs.name} does not give positions on a map. Give another --crs.")
    return flat


def horizontal(crs: CRS) -> CRS | None:
    """The map part of a system, under its EPSG code if it has one; None if it has no map part."""
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_geographic or crs.is_projected) or crs.name.lower().startswith("undefined"):
        return None
    crs = crs.to_2d() if len(crs.axis_info) > 2 else crs
    if crs.area_of_use is None and (code := crs.to_epsg(min_confidence=90)):
        return CRS.from_epsg(code)
    return crs


def crs_code(crs: CRS | None) -> str | None:
    """The shortest text that `--crs` takes for a system."""
    if crs is None:
        return None
    if authority := crs.to_authority(min_confidence=100):
        return ":".join(authority)
    if crs.name.startswith(_CENTRED):
        latitude, longitude = (
            p["value"] for p in crs.to_json_dict()["conversion"]["parameters"][:2]
        )
        return f"+proj=laea +lat_0={latitude:g} +lon_0={longitude:g} +datum=WGS84 +units=m"
    return crs.to_wkt()


def crs_name(crs: CRS | None) -> str:
    if crs is None:
        return "plain metres"
    authority = crs.to_authority(min_confidence=100)
    return f"{crs.name} ({':'.join(authority)})" if authority else crs.name


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.equals(second, ignore_axis_order=True)


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ fetches datum grids if its environment allows it."""
    was_enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield
    finally:
        pyproj.network.set_network_enabled(was_enabled)


@functools.lru_cache(maxsize=32)
def _transformer(source: CRS, target: CRS) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(
            f"{source.name} cannot be converted to {target.name}. Check the file's coordinate "
            "system, or overrule it with --crs."
        ) from None


def transform(xy: ArrayLike, source: CRS | None, target: CRS | None) -> Floats:
    """Points in another system, easting or longitude first; infinite where there is no answer."""
    points = np.asarray(xy, dtype=float).reshape(-1, 2)
    if same_crs(source, target):
        return points
    with _offline():
        x, y = _transformer(source, target).transform(
            *np.tile(points, (1 + (len(points) == 1), 1)).T
        )
    return np.column_stack([x, y])[: len(points)]


def unwrapped(longitudes: Floats, centre: float) -> Floats:
    """Longitudes within 180 degrees of a centre, so that a site on the 180th meridian is whole."""
    return longitudes - 360 * np.round((longitudes - centre) / 360)


def centre_of(lonlat: Floats) -> tuple[float, float]:
    """The middle of the box round some positions."""
    longitudes = unwrapped(lonlat[:, 0], lonlat[0, 0])
    longitude = (longitudes.min() + longitudes.max()) / 2
    return float((longitude + 180) % 360 - 180), float(lonlat[:, 1].min() + lonlat[:, 1].max()) / 2


def distances_from(centre: ArrayLike, lonlat: Floats) -> Floats:
    """Metres over the Earth from one position to each of some."""
    start = np.broadcast_to(np.asarray(centre, dtype=float), lonlat.shape)
    return np.array(EARTH.inv(*start.T.tolist(), *lonlat.T.tolist())[2])


def spread_sample(xy: Floats, most: int = 200) -> Floats:
    """A few of many points, the outermost among them."""
    if len(xy) <= most:
        return xy
    along = xy @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
    outermost = [*along.argmin(axis=0), *along.argmax(axis=0)]
    return xy[np.concatenate([outermost, np.linspace(0, len(xy) - 1, most).astype(int)])]


def box_outline(bounds: Bounds, steps: int = 20) -> Floats:
    """Points along the edges of a box, which bend in another projection."""
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, steps + 1), np.linspace(south, north, steps + 1))
    return np.column_stack([x.ravel(), y.ravel()])


def jacobians(crs: CRS, lonlat: Floats) -> Floats:
    """At each position, the map's steps (rows) for a metre east and a metre north (columns)."""
    steps, (x, y) = [], lonlat.T.tolist()
    for bearing in (90.0, 0.0):
        ends = [
            EARTH.fwd(x, y, [way] * len(x), [_STEP] * len(x))[:2]
            for way in (bearing, bearing + 180)
        ]
        ahead, behind = (transform(np.column_stack(end), WGS84, crs) for end in ends)
        with np.errstate(invalid="ignore"):
            steps.append((ahead - behind) / (2 * _STEP))
    return np.stack(steps, axis=2)


def scale_error(crs: CRS, lonlat: Floats) -> float:
    """The most that a map length is out, as a share, in any direction at any of the positions."""
    steps = jacobians(crs, spread_sample(lonlat))
    if not np.isfinite(steps).all() or (np.linalg.det(steps) <= 0).any():
        return np.inf  # off the map, or mirrored
    return float(np.abs(np.linalg.svd(steps, compute_uv=False) - 1).max())


def in_metres(crs: CRS) -> bool:
    metres = crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1
    return metres and "Pseudo-Mercator" not in crs.name


def choose_projection(own: CRS, lonlat: Floats) -> CRS:
    """A file's own system if it is true to 0.5% at the site, else UTM or one centred on the site.

    >>> choose_projection(CRS("EPSG:3857"), np.array([[145.7, -16.8]])).name
    'WGS 84 / UTM zone 55S'
    """
    longitude, latitude = centre_of(lonlat)
    if in_metres(own) and scale_error(own, lonlat) <= TOLERANCE:
        east, north = jacobians(own, np.array([[longitude, latitude]]))[0, :, 1]
        if north > abs(east):  # some grids count south and west, and would draw upside down
            return own
    zone = int((longitude + 180) // 6) % 60 + 1
    utm = CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone)
    if (utm_error := scale_error(utm, lonlat)) <= _UTM_TOLERANCE:
        return utm
    # Its error grows with the distance from its centre, so that goes in the least circle's middle.
    flat = transform(spread_sample(lonlat, 2000), WGS84, _equal_area(longitude, latitude))
    if not np.isfinite(flat).all():
        return utm
    middle = shapely.minimum_bounding_circle(shapely.multipoints(flat)).centroid
    centred = _equal_area(*transform(middle.coords, _equal_area(longitude, latitude), WGS84)[0])
    return centred if scale_error(centred, lonlat) < utm_error else utm


def _equal_area(longitude: float, latitude: float) -> CRS:
    longitude, latitude = round(float(longitude), 2), round(float(latitude), 2)
    conversion = LambertAzimuthalEqualAreaConversion(latitude, longitude)
    name = f"{_CENTRED} {position_text(longitude, latitude, 2)}"
    return CRS(ProjectedCRS(conversion, name, geodetic_crs=WGS84).to_wkt())


def position_text(longitude: float, latitude: float, decimals: int = 4) -> str:
    return (
        f"{abs(latitude):.{decimals}f}°{'NS'[bool(latitude < 0)]} "
        f"{abs(longitude):.{decimals}f}°{'EW'[bool(longitude < 0)]}"
    )
