"""Which coordinate system a file's numbers are in, and whether the numbers bear that out."""

from dataclasses import replace

import numpy as np
import shapely
from pyproj import CRS

from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .places import note_doubts, outside_use, place_words
from .positions import in_degrees, looks_geographic
from .projection import (
    WGS84,
    crs_name,
    distances_from,
    same_crs,
    spread_sample,
    transform,
    unwrapped,
)
from .sources import Features
from .tables import Table

_LARGEST_PLOT = 100_000  # metres; larger coordinates come from a map projection
_STRAY = 20  # times the spread of the other points
_STRAY_METRES = 20_000
_LOST_METRES = 500_000
_MOST_LOST = 3  # more than these far off are a second site, not slips


class MissingCrsError(InputError):
    """A file does not say what its coordinates are, and they could be more than one thing."""


def declares_crs(features: Features) -> bool:
    """Whether a file says what its coordinates are, by naming a system or by being in degrees."""
    xy = shapely.get_coordinates(features.geometries)
    return features.crs is not None or (features.unit == "degrees" and in_degrees(xy))


def georeference(features: Features, given: CRS | str | None, name: str) -> tuple[Features, str]:
    """Features with their system settled, and the basis for it: see `Layer.crs_basis`."""
    source, xy = features.table.source, shapely.get_coordinates(features.geometries)
    own = (features.crs or WGS84) if declares_crs(features) else None
    if given is not None:
        crs, basis = None if isinstance(given, str) else given, "given"
        if own is not None and own.is_geographic and in_degrees(xy) and crs and crs.is_projected:
            raise InputError(
                f"{source} is in degrees, but --crs says {crs_name(crs)}. --crs names the system "
                "that a file is in, not one to convert it to: leave it out."
            )
        if features.crs is not None and not same_crs(own, crs):
            note(f"{source} declares {crs_name(own)}; --crs overrules that with {crs_name(crs)}.")
        doubtful = _tiny(xy) or (crs is not None and crs.area_of_use and _could_be_degrees(xy))
        if (crs is None or crs.is_projected) and features.unit != "metres" and doubtful:
            raise InputError(
                f"{source} looks like degrees ({xy[0, 0]:.10g}, {xy[0, 1]:.10g}), not "
                f"{crs_name(crs)}. If it is longitude and latitude, leave --crs out or give "
                "EPSG:4326; if it is metres, head its columns x_m and y_m."
            )
    elif own is not None:
        crs, basis = own, "declared" if features.crs or not features.columns else "degrees"
    else:
        crs, basis = _assumed(features, xy), "assumed"
    features = replace(features, crs=crs)
    if crs is None:
        return features, basis
    features = _without_zeros(features)
    if crs.is_geographic:
        features = _valid_degrees(features)
    elif basis == "declared" and looks_geographic(xy) and _tiny(xy):
        raise InputError(
            f"{source} declares {crs_name(crs)}, but its coordinates look like degrees. If they "
            "are, give --crs EPSG:4326."
        )
    sample = spread_sample(shapely.get_coordinates(features.geometries))
    lonlat, turned = transform(sample, crs, WGS84), transform(sample[:, ::-1], crs, WGS84)
    in_columns = len(features.columns) == 2 and crs.is_projected
    if in_columns and outside_use(crs, lonlat) and not outside_use(crs, turned):
        features, lonlat = _swapped(features), turned
        note(
            f"{source} lies in the region of {crs_name(crs)} only with {features.columns[0]} as "
            f"the easting and {features.columns[1]} as the northing, and was read so."
        )
    if not np.isfinite(lonlat).all() or (np.abs(lonlat[:, 1]) > 90).any():
        raise InputError(
            f"{source} has coordinates that are nowhere on Earth in {crs_name(crs)}. Give its "
            "true system with --crs."
        )
    note_doubts(source, name, crs, lonlat)
    return features, basis


def _swapped(features: Features) -> Features:
    geometries = shapely.transform(features.geometries, lambda pairs: pairs[:, ::-1])
    return replace(features, geometries=geometries, columns=features.columns[::-1])


def _tiny(xy: Floats) -> bool:
    return looks_geographic(xy) and 0 < np.ptp(xy[xy.any(axis=1)], axis=0).max() < 1


def _could_be_degrees(xy: Floats) -> bool:
    fine = (np.abs(xy * 10 - np.round(xy * 10)) > 1e-6).any()
    round_origin = (xy.min(axis=0) <= 0).all() and (xy.max(axis=0) >= 0).all()
    return bool(in_degrees(xy) and fine and np.ptp(xy, axis=0).max() < 60 and not round_origin)


def _assumed(features: Features, xy: Floats) -> CRS | None:
    source = features.table.source
    example = f"{xy[0, 0]:.10g}, {xy[0, 1]:.10g}"
    if features.unit != "metres" and looks_geographic(xy):
        note(
            f"{source} names no coordinate system. Its coordinates ({example}) were read as WGS 84 "
            "longitude and latitude; --crs says otherwise."
        )
        return WGS84
    if np.abs(xy).max() >= _LARGEST_PLOT or (features.unit == "degrees" and features.columns):
        raise MissingCrsError(
            f"{source} does not say which coordinate system it is in, and its coordinates "
            f"({example}) are not degrees. Give --crs, as in --crs EPSG:32636, or --crs local for "
            "plain metres with no place on Earth."
        )
    if features.unit != "metres" and _could_be_degrees(xy):
        raise MissingCrsError(
            f"The coordinates of {source} ({example}) could be degrees or metres. Give --crs "
            "EPSG:4326 for longitude and latitude, or --crs local for plain metres."
        )
    if features.unit != "metres" or features.columns:
        note(
            f"{source} names no coordinate system. Its coordinates ({example}) were read as plain "
            "metres with no place on Earth; --crs says otherwise."
        )
    return None


def _without_zeros(features: Features) -> Features:
    """A GPS with no fix, or an empty form, records 0,0."""
    geometries, table = features.geometries, features.table
    if shapely.get_dimensions(geometries).any():
        return features
    xy = shapely.get_coordinates(geometries)
    zero = ~xy.any(axis=1)
    if not zero.any() or zero.all():
        return features
    others = xy[~zero]
    near = np.ptp(others, axis=0).max() / 2
    if features.crs is not None and features.crs.is_projected:
        near = max(near, _STRAY_METRES if features.crs.area_of_use else _LOST_METRES)
    if np.hypot(*others.T).min() < near:
        return features  # the site does lie round its system's origin
    note(f"{table.source}: {table.rows_named(zero)} left out for lying at 0,0, which means no fix.")
    return replace(features, geometries=geometries[~zero], table=table.select(~zero))


def _valid_degrees(features: Features) -> Features:
    table = features.table
    xy, owners = shapely.get_coordinates(features.geometries, return_index=True)
    if not in_degrees(xy):
        raise InputError(
            f"{table.source} is said to be in degrees, but its coordinates ({xy[0, 0]:.10g}, "
            f"{xy[0, 1]:.10g}) are too large for that. Give its true system with --crs."
        )
    size = np.abs(xy)
    if (size[:, 1] > 90).mean() > 0.5 and (size[:, 0] <= 90).all():
        note(
            f"{table.source} has latitude and longitude swapped, since a latitude cannot be "
            f"{xy[size[:, 1].argmax(), 1]:g}. They were read the other way round."
        )
        features = _swapped(features)
        xy, size = xy[:, ::-1], size[:, ::-1]
    if (wrong := (size[:, 0] > 360) | (size[:, 1] > 90.000001)).any():
        longitude, latitude = xy[wrong][0]
        raise InputError(
            f"{table.source} {table.rows_named(np.unique(owners[wrong]))}: longitude "
            f"{longitude:.10g}, latitude {latitude:.10g} is nowhere on Earth. Look for swapped "
            "columns or a lost decimal mark."
        )
    return features


def _refuse_slips(table: Table, lonlat: Floats) -> None:
    """Rows far from most, which a swap or a sign would put among them, however many they are."""
    sample = spread_sample(lonlat, 50)
    centre = min(sample, key=lambda point: np.percentile(distances_from(point, sample), 40))
    metres = distances_from(centre, lonlat)
    reach = _STRAY * np.percentile(metres, 40) + _STRAY_METRES / 20
    far = np.flatnonzero(metres > max(_STRAY * reach, _STRAY_METRES))
    for mended, slip in [
        (lonlat[:, ::-1], "swapped columns"),
        (lonlat * (-1, 1), "the other sign of longitude"),
        (lonlat * (1, -1), "the other sign of latitude"),
        (-lonlat, "the other signs"),
    ]:
        if len(far) and len(slips := far[distances_from(centre, mended[far]) <= reach]):
            raise InputError(
                f"{table.source} {table.rows_named(slips)}: {metres[slips[0]] / 1e3:,.0f} km from "
                f"the other points, but among them with {slip}. Correct one group or the other, "
                "or leave it out with --where NAME!=VALUE."
            )


def note_outliers(features: Features) -> None:
    """Name the few points that lie far from all the rest, and refuse those a continent away."""
    table = features.table
    lonlat = transform(shapely.get_coordinates(features.geometries), features.crs, WGS84)
    distinct = np.unique(lonlat[:, 0] + 1j * lonlat[:, 1], return_inverse=True)
    if len(distinct[0]) < 3:
        return
    if features.columns and features.crs is not None and features.crs.is_geographic:
        _refuse_slips(table, lonlat)
    places = np.column_stack([unwrapped(distinct[0].real, lonlat[0, 0]), distinct[0].imag])
    centre = np.median(places, axis=0)
    metres = distances_from(centre, places)
    spread = np.percentile(metres, 75, method="lower")
    stray = (metres > max(_STRAY * spread, _STRAY_METRES))[distinct[1]]
    if not stray.any():
        return
    first = int(stray.argmax())
    message = (
        f"{table.source} {table.rows_named(stray)}: {metres[distinct[1][first]] / 1e3:,.0f} km "
        f"from the other points, at {place_words(*lonlat[first])}. Look for a lost sign, a wrong "
        "digit or swapped columns"
    )
    if metres.max() > _LOST_METRES and len(set(distinct[1][stray].tolist())) <= _MOST_LOST:
        raise InputError(f"{message}; correct it, or leave it out with --where NAME!=VALUE.")
    note(f"{message}. It was kept; --where NAME!=VALUE leaves it out.")
