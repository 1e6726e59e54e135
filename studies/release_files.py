"""Releases as a layer or table holds them: points or lines, their insects, days and interval."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..gis_io.headings import METRES_IN
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .column_units import days_of, insects_of
from .site import Site

_INSECTS = (
    *("insects", "released", "number released", "count", "flies", "insects per km"),
    *("sterile", "sterile males", "males released", "flies released"),
)


@dataclass(frozen=True)
class ListedReleases:
    """`insects` and `interval` are None where the file does not state them."""

    geometries: Any
    table: Table
    insects: Floats | None
    interval: float | None


def require_one_round(listed: ListedReleases) -> None:
    """A log of many rounds, read as one, would multiply the insects by their number."""
    table = listed.table
    _, place, rows = np.unique(
        shapely.to_wkb(listed.geometries), return_inverse=True, return_counts=True
    )
    repeated = f"{table.source} {table.rows_named(place == rows.argmax())}"
    column = table.find("release date", "date", "release day", "day", "week", "round")
    if column and len(set(times := table.texts(column))) > 1:
        if len(set(zip(place, times, strict=True))) > len(rows):
            raise InputError(
                f"{repeated} are one place at different times. A plan is one round of releases: "
                f"pick one with --where plan:{column}=VALUE, and give its --interval."
            )
        note(f"{table.source}: {column!r} was not used; every place is served on the same day.")
    if rows.max() > 1:
        note(f"{repeated} are at one place, and their insects were added.")


def read_releases(site: Site, path: Path) -> ListedReleases:
    layer = site.layer(path, ("points", "lines"))
    table, insects, interval = layer.table, None, None
    if column := table.find(*_INSECTS):
        insects = _amounts(table, column, insects_of(table, column))
        if rate := re.search(
            r"(?:/|(?<![a-z])p[eo]r[ _]|(?<![a-z])par )\s*([a-z]+)", column.lower()
        ):
            insects = insects * _per(table, column, rate[1], layer.geometries)
        if len(set(table.rows)) < len(table):
            _, row, parts = np.unique(table.rows, return_inverse=True, return_counts=True)
            insects = insects / parts[row]
            note(f"{path.name}: a feature of several points shares its insects among them.")
    if column := table.find("interval days", "interval", "interval weeks"):
        intervals = _amounts(table, column, days_of(table, column))
        if (other := intervals != intervals[0]).any():
            raise InputError(
                f"{table.source} {table.rows_named(other)}: the interval differs from the first "
                f"row's {intervals[0]:g} days. Take one interval at a time, with --where."
            )
        interval = float(intervals[0])
    return ListedReleases(layer.geometries, table, insects, interval)


def _per(table: Table, column: str, unit: str, geometries: Any) -> Floats | float:
    """How many of a heading's "per" unit each release is."""
    lengths = shapely.length(geometries)
    if unit in METRES_IN and lengths.all():
        return lengths / METRES_IN[unit]
    if unit in ("release", "point", "site", "line", "round", "visit", "flight"):
        return 1.0
    raise InputError(
        f"{table.source}: {column!r} is a rate. Give the insects of one release at each point, or "
        "on each line or km of it, under the heading insects or insects_per_km."
    )


def _amounts(table: Table, column: str, values: Floats) -> Floats:
    if (wrong := ~(values >= 0)).any():
        raise InputError(
            f"{table.source} {table.rows_named(wrong)}: {column!r} is empty or negative. "
            "Give a number from 0 up."
        )
    return values
