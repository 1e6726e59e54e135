"""The positions in a table. Headings are a hint, and the values are the check."""

import itertools
import math
import re
from dataclasses import replace

import numpy as np
import shapely
from pyproj import CRS

from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .coordinates import UTM_CELL, hemisphere, parse_angle, split_pair, utm_code
from .headings import METRES_IN, folded, words
from .numbers import is_blank, parse_number
from .places import place_words
from .position_columns import (
    FAMILIES,
    axis_of,
    is_angle,
    named_pair,
    some_cells,
    unnamed_pair,
    with_parts,
)
from .projection import WGS84, parse_crs, transform
from .sources import Features
from .tables import Table

_WKT = re.compile(
    r"(?i)(SRID=\d+;)?\s*((MULTI)?(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION) ?Z?M?\s*(\(|EMPTY)"
)
_CODES = ("epsg", "crs", "srid", "epsg code")
_OLD_DATUM = re.compile(
    r"(?i)(NAD.?27|ED.?50|P?SAD|AGD|Arc|OSGB|Tokyo|Adindan|Indian|Cape|C.rrego)"
)


class _OrderError(InputError):
    """Either of two columns could be the longitude."""


def table_features(
    table: Table, crs: CRS | str | None, x_column: str | None, y_column: str | None
) -> Features:
    """A table's geometry. `crs` is what the user says that it is in, and steers the choice."""
    if (x_column is None) != (y_column is None):
        raise InputError("Give both --x-column and --y-column, or neither.")
    if x_column is not None:
        x = table.require(given=x_column, flag="--x-column")
        y = table.require(given=y_column, flag="--y-column")
        if x == y:
            raise InputError(f"--x-column and --y-column both name {x!r}.")
        return _from_pair(table, x, y, crs, ordered=True)
    samples = {name: some_cells(table, name) for name in table.columns}
    shapes = [name for name, cells in samples.items() if cells and _WKT.match(cells[0])]
    if shapes:
        return _from_wkt(table, shapes[0])
    if pair := named_pair(table, crs):
        return _from_pair(table, *pair, crs, ordered=True)
    for name, cells in samples.items():
        if cells and all(map(UTM_CELL.fullmatch, cells)):
            return _from_one_column(table, name, crs, utm=True)
        if cells and all(parse_angle(x) is None and split_pair(x) for x in cells):
            return _from_one_column(table, name, crs, utm=False)
    return _from_pair(table, *unnamed_pair(table, samples, crs), crs, ordered=False)


def _values(table: Table, column: str) -> tuple[Floats, str]:
    """A column's coordinates, and what shows them to be degrees: "EW", "NS", "°" or nothing."""
    texts, axis = with_parts(table, column), axis_of(column)
    distinct = [text for text in dict.fromkeys(texts) if not is_blank(text)]
    named = axis is not None and axis.family == 0
    if not re.search(r"[^0-9.,eE+|-]|(?<!\d)[eE]|[eE](?![\d+-])|\d-", "|".join(distinct)):
        typed = [text.replace(",", ".") for text in distinct[:50]]
        small = all(abs(parse_number(text) or 0) <= 360 and text.count(".") < 2 for text in typed)
        fractions = all("." in text for text in typed)
        if small and (named or (fractions and not table.has_header)) and table.decimal_mark is None:
            # Degrees have no thousands, so any mark is a decimal mark.
            cells = [text.replace(",", ".") for text in texts]
            table = replace(table, cells={column: cells}, decimal_mark=".")
        values, letters = table.numbers(column), set()
    else:
        angles = {text: parse_angle(text) for text in distinct}
        spelt = sum(a is not None and abs(a[0]) <= 360 for a in angles.values())
        if 2 * spelt < len(distinct) or (not named and not any(map(is_angle, distinct))):
            cells = [re.sub(r"(?<=\d)\s*(m?\s*[EN]|m\s*S)$", "", text) for text in texts]
            table = replace(table, cells={**table.cells, column: cells})
            return table.lengths(column) if _in_length(table, column) else table.numbers(column), ""
        if bad := next((text for text, angle in angles.items() if angle is None), None):
            raise InputError(
                f"{table.at(texts.index(bad))}, {column}: {bad[:40]!r} is not a coordinate. Type "
                "it as -27.349 or 27 20 57 S, or leave the cell empty."
            )
        values = np.array([(angles.get(text) or (np.nan,))[0] for text in texts])
        letters = {angle[1] or "°" for angle in angles.values() if angle}
    stated = {hemisphere(word) for word in re.findall(r"[^\W\d_]+", column)} - {""}
    if named and stated in ({"S"}, {"W"}) and not (values < 0).any():
        note(f"{table.source}: {column!r} was read as {'south' if 'S' in stated else 'west'}.")
        values = -values
    compass = letters - {"°"}
    if compass & set("EW") and compass & set("NS"):
        raise InputError(f"{table.source}: {column} mixes latitudes with longitudes. Part them.")
    return values, "EW" if compass & set("EW") else "NS" if compass else "".join(letters)


def _in_length(table: Table, column: str) -> bool:
    return any(
        folded(re.sub(r"^[^A-Za-z]*", "", x)) in METRES_IN for x in some_cells(table, column)
    )


def in_degrees(xy: Floats) -> bool:
    """Whether most of some pairs could be a longitude and a latitude, in either order."""
    known = np.abs(xy[np.isfinite(xy).all(axis=1)])
    return bool(
        len(known) and np.mean((known.max(axis=1) <= 360) & (known.min(axis=1) <= 90)) > 0.5
    )


def _from_pair(table: Table, x: str, y: str, crs: CRS | str | None, *, ordered: bool) -> Features:
    (east, x_shows), (north, y_shows) = _values(table, x), _values(table, y)
    if x_shows == "NS" or y_shows == "EW":
        if ordered:
            note(f"{table.source}: by their hemisphere letters, {y} is longitude and {x} latitude.")
        x, y, east, north = y, x, north, east
    xy = np.column_stack([east, north])
    axes = [axis for name in (x, y) if (axis := axis_of(name))]
    named = any(axis.family == 0 for axis in axes)
    metres = any(folded(table.unit(name)) in METRES_IN for name in (x, y))
    stated = (named or bool(x_shows or y_shows)) and in_degrees(xy)
    lettered = bool({x_shows, y_shows} & {"EW", "NS"})
    said = isinstance(crs, CRS) and crs.is_geographic
    geographic = stated or said or (crs is None and looks_geographic(xy))
    if not ordered and not lettered and geographic and in_degrees(xy) and not metres:
        if np.nanmax(np.abs(north)) > 90:
            x, y, xy = y, x, xy[:, ::-1]
        elif np.nanmax(np.abs(east)) <= 90:
            raise _either_order(table, x, y, xy)
    if not ordered and (geographic or len(table.columns) > 2 or np.nanmax(np.abs(xy)) > 1e5):
        note(f"{table.source}: x or longitude was read from {x}, and y or latitude from {y}.")
    if named and not stated:
        note(f"{table.source}: {x} and {y} hold numbers too large to be degrees.")
    own = None
    if not stated:
        codes = set(table.texts(column)) - {""} if (column := table.find(*_CODES)) else set()
        system = parse_crs(codes.pop()) if crs is None and len(codes) == 1 else crs
        xy = xy * [_to_system_unit(table, name, system) for name in (x, y)]
    if crs is None or not stated:
        xy, own = _by_system_column(table, xy, given=crs is not None)
    if crs is None:
        _note_datum(table)
    located = np.isfinite(xy).all(axis=1)
    geometries = np.full(len(xy), None, dtype=object)
    geometries[located] = shapely.points(xy[located])
    metres = metres or (bool(axes) and axes[0].family == 1)
    unit = "degrees" if stated or (named and not metres) else "metres" if metres else ""
    return Features(geometries, table, own, unit=unit, columns=(x, y))


def _to_system_unit(table: Table, column: str, crs: CRS | str | None) -> float:
    """The factor from the unit that a column states to the one that its system measures in."""
    stated = 1.0 if _in_length(table, column) else METRES_IN.get(folded(table.unit(column)))
    projected = isinstance(crs, CRS) and crs.is_projected
    own = CRS(crs).axis_info[0].unit_conversion_factor if projected else 1.0
    # A heading does not tell the US survey foot from the common one.
    return 1.0 if stated is None or math.isclose(stated, own, rel_tol=1e-4) else stated / own


def looks_geographic(xy: Floats) -> bool:
    """Fractions within a few degrees, away from 0,0: a plot measured in metres is none of these."""
    known = xy[np.isfinite(xy).all(axis=1) & xy.any(axis=1)]
    if not len(known) or not in_degrees(known) or not (known % 1).any():
        return False
    low, high = np.percentile(known, [10, 90], axis=0)
    span = high - low
    span[0] = min(span[0], np.ptp(np.percentile(known[:, 0] % 360, [10, 90])))
    return bool(span.max() <= 5 and np.abs([low, high]).max() > 2 * span.max())


def _note_datum(table: Table) -> None:
    """An old datum moves every position by up to some hundred metres."""
    for name in (name for name in table.columns if "datum" in folded(name)):
        if old := next(filter(_OLD_DATUM.match, set(table.cells[name])), None):
            note(f"{table.source}: {name!r} says {old}, which was not applied. Name it with --crs.")


def _either_order(table: Table, x: str, y: str, xy: Floats) -> InputError:
    first, second = np.nanmedian(xy, axis=0)
    i, j = (table.columns.index(name) + 1 for name in (x, y))
    return _OrderError(
        f"{table.source} does not say which column is longitude. With --x-column {i} --y-column "
        f"{j} it lies at {place_words(first, second)}; with --x-column {j} --y-column {i}, at "
        f"{place_words(second, first)}. Give the pair that is right."
    )


def _by_system_column(table: Table, xy: Floats, *, given: bool) -> tuple[Floats, CRS | None]:
    """The system that a column of EPSG codes or UTM zones states; degrees if there are several."""
    located = np.isfinite(xy).all(axis=1)
    names: list[str | None]
    if column := table.find(*_CODES):
        names = [text or None for text in table.texts(column)]
    elif not in_degrees(xy) and (column := table.find("utm zone", "zone")):
        side = table.find("hemisphere", "hemisferio", "band", "utm band")
        sides = table.texts(side) if side else [""] * len(table)
        zones = zip(table.texts(column), sides, xy[:, 1].tolist(), strict=True)
        codes = [utm_code(zone + side, northing) for zone, side, northing in zones]
        names = [f"EPSG:{code}" if code else None for code in codes]
        # "Zone" also means a part of a programme, so it must fit the eastings and say its side.
        if not (np.abs(xy[located, 0] - 5e5) < 4.5e5).all():
            return xy, None
        numbers = set(re.findall(r"\d+", " ".join(table.texts(column))))
        if None in names and given and len(numbers) > 1 and "utm" in words(column):
            raise InputError(
                f"{table.source}: {column} names several zones, which one --crs cannot fit. "
                "Add each one's hemisphere, as in '36 south'."
            )
        if "utm" not in words(column) and numbers and (given or np.ptp([*map(int, numbers)]) > 3):
            return xy, None
    else:
        return xy, None
    distinct = set(itertools.compress(names, np.atleast_1d(located)))
    if None in distinct or not distinct:
        return xy, None
    systems = {name: parse_crs(name) for name in distinct}
    note(
        f"{table.source}: the column {column!r} gives {', '.join(sorted(map(str, distinct)))[:80]}."
    )
    if len(systems) == 1:
        return xy, systems.popitem()[1]
    lonlat = np.full(xy.shape, np.nan)
    for name, system in systems.items():
        rows = located & (np.array(names, dtype=object) == name)
        lonlat[rows] = transform(xy[rows], system, WGS84)
    return lonlat, WGS84


def _from_one_column(table: Table, column: str, crs: CRS | str | None, *, utm: bool) -> Features:
    heading = [word for word in words(column.replace("(", " ")) if word in FAMILIES[0]]
    heading = heading or {"latlon": ["latitude", "longitude"]}.get("".join(words(column))[:6], [])
    names = ["utm zone", "easting", "northing"] if utm else heading
    ordered = len(names) >= 2
    names = names if ordered else [f"{column} (first)", f"{column} (second)"]
    rows = []
    for index, text in enumerate(table.texts(column)):
        match = UTM_CELL.fullmatch(text) if utm else None
        parts = match.groups() if match else None if utm else split_pair(text)
        if parts is None and not is_blank(text):
            raise InputError(f"{table.at(index)}, {column}: {text[:40]!r} is not a position.")
        rows.append(parts or [""] * len(names))
    cells = dict(zip(names, zip(*rows, strict=True), strict=True))
    split = replace(table, cells=cells, has_header=ordered)
    x, y = names[-2:] if names[0] != "latitude" else names[::-1]
    try:
        features = _from_pair(split, x, y, crs, ordered=ordered)
    except _OrderError:
        raise InputError(
            f"{table.source} does not say which number in {column!r} is the longitude. Head the "
            "column 'lat lon' or 'lon lat'."
        ) from None
    return replace(features, table=table, columns=(column,))


def _plain_wkt(text: str) -> str:
    """Without PostGIS's SRID, and with the space that QGIS leaves out of "PointZ"."""
    return re.sub(r"(?i)^(?:SRID=\d+;)?\s*([a-z]+?)(Z?M?)\b", r"\1 \2", text)


def _from_wkt(table: Table, column: str) -> Features:
    texts = table.texts(column)
    codes = {match[1] for text in texts if (match := re.match(r"(?i)SRID=(\d+);", text))}
    if len(codes) > 1:
        raise InputError(f"{table.source}: {column} mixes coordinate systems. Export it in one.")
    cleaned = [None if is_blank(x) else _plain_wkt(x) for x in texts]
    with np.errstate(invalid="ignore", over="ignore"):
        geometries = shapely.from_wkt(np.array(cleaned, dtype=object), on_invalid="fix")
    for index in np.flatnonzero(shapely.is_missing(geometries)):
        if cleaned[index]:
            raise InputError(
                f"{table.at(index)}, {column}: {texts[index][:40]!r} is not valid WKT. A "
                "spreadsheet cuts a long outline short; export a GeoPackage instead."
            )
    own = parse_crs(codes.pop()) if codes else None
    if own is None and (stated := table.find(*_CODES)):
        systems = set(table.texts(stated)) - {""}
        if len(systems) > 1:
            raise InputError(
                f"{table.source}: {stated} mixes coordinate systems. Export it in one."
            )
        if systems and systems == {"local"}:
            return Features(geometries, table, None, unit="metres", columns=(column,))
        own = parse_crs(systems.pop()) if systems else None
    return Features(geometries, table, own, columns=(column,))
