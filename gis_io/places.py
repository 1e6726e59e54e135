"""Where on Earth a position lies, in words, and whether a file is likely to belong there."""

import contextlib
import functools
import re
import sqlite3
from pathlib import Path

import numpy as np
import pyproj
from pyproj import CRS

from ..population.errors import note
from ..spatial.grid import Floats
from .projection import centre_of, crs_name, position_text, unwrapped

_USE_MARGIN = 3.0  # degrees: people carry a zone some way past its edge
_NOT_COUNTRIES = re.compile(
    r"World|.* specified|Europe|Asia|Africa|.*America|Middle East"
    r"|Arctic|Australasia|Caribbean|.*Ocean|UTM|.*\d"
)


@functools.cache
def _regions() -> list[tuple[str, float, float, float, float]]:
    """The boxes of PROJ's named regions, smallest first: a gazetteer that is already installed."""
    database = Path(pyproj.datadir.get_data_dir(), "proj.db")
    query = (
        "SELECT name, west_lon, south_lat, east_lon, north_lat FROM extent "
        "WHERE auth_name = 'EPSG' AND NOT deprecated AND west_lon IS NOT NULL"
    )
    try:
        with contextlib.closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as db:
            rows = db.execute(query).fetchall()
    except (sqlite3.Error, ValueError):
        return []
    boxes = [(name, w, s, e + 360 * (e < w), n) for name, w, s, e, n in rows]
    boxes = [box for box in boxes if not _NOT_COUNTRIES.match(box[0].split(" - ")[0])]
    return sorted(boxes, key=lambda box: (box[3] - box[1]) * (box[4] - box[2]))


def place_words(longitude: float, latitude: float) -> str:
    """A position and the country whose box it falls in; near a border it may be the neighbour.

    >>> place_words(-17.0, 65.6)
    '65.6000°N 17.0000°W, in or near Iceland'
    """
    names = [
        name.split(" - ")[0]
        for name, west, south, east, north in _regions()
        if south <= latitude <= north and (longitude - west) % 360 <= east - west
    ]
    countries = list(dict.fromkeys(names[:3]))
    countries = [x for x in countries if not any(y != x and y in x for y in countries)][:2]
    where = f"in or near {' or '.join(countries)}" if countries else "far from any country"
    return position_text(longitude, latitude) + (f", {where}" if _regions() else "")


def outside_use(crs: CRS, lonlat: Floats) -> bool:
    """Whether positions lie well outside the region that a system is meant for."""
    if not np.isfinite(lonlat).all():
        return True
    if (use := crs.area_of_use) is None:
        return False
    longitude, latitude = centre_of(lonlat)
    east = use.east + 360 * (use.east < use.west)
    middle = (use.west + east) / 2
    sideways = abs(unwrapped(np.array([longitude]), middle)[0] - middle) - (east - middle)
    # A northern UTM zone is often carried over the equator, with negative northings.
    south, north = (
        (-30, 84)
        if (crs.utm_zone or "").endswith("N") and use.south == 0
        else (use.south, use.north)
    )
    return bool(max(sideways, south - latitude, latitude - north) > _USE_MARGIN)


def note_doubts(source: str, layer_name: str, crs: CRS, lonlat: Floats) -> None:
    """Say so if a file lands outside its system's region, or its name tells of another zone."""
    longitude, latitude = centre_of(lonlat)
    doubt = "outside the region that this system is meant for" if outside_use(crs, lonlat) else None
    named = re.search(r"(?i)utm[ _-]?(?:zone)?[ _-]?(\d\d?)(?!\d)", f"{source} {layer_name}")
    if named and crs.utm_zone and int(named[1]) != int(crs.utm_zone[:-1]):
        doubt = f"though its name speaks of UTM zone {named[1]}"
    if not doubt and not -60 < latitude < 80:
        doubt = "which is polar"
    if not doubt and max(abs(longitude), abs(latitude)) < 0.5:
        doubt = "where positions that are missing or in the wrong unit end up"
    if doubt:
        note(
            f"{source}, read as {crs_name(crs)}, lies at {place_words(longitude, latitude)}, "
            f"{doubt}. If that is the wrong place, give its true system with --crs."
        )
