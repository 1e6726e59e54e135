"""Releases as a layer or table holds them: points or lines, their insects, days and interval."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..gis_io.headings import METRES_IN
from ..gis_io.layers import WrongKindError
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .column_units import days_of, insects_of
from .site import Site

_INSECTS = (
    *("insects", "released", "number released", "count", "flies", "insects per km"),
    *("sterile", "sterile males", "males released", "flies released"),
)
_INTERVAL = ("interval days", "interval", "interval weeks", "intervall", "every")
_RATE = re.compile(r"(?:/|(?<![a-z])p[eo]r[ _]|(?<![a-z])par )\s*([a-z0-9]+)")


@dataclass(frozen=True)
class ListedReleases:
    """A column is read when it is first asked for, and is None if the file has none."""

    geometries: Any
    table: Table

    @cached_property
    def insects(self) -> Floats | None:
        """In one release, at each point or on each whole line."""
        table = self.table
        if (column := table.find(*_INSECTS)) is None:
            return None
        rate = _RATE.search(column.lower())
        bare = rate and rate[1] == table.unit(column)  # the m of "per m" is not millions
        values = table.numbers(column, whole=True) if bare else insects_of(table, column)
        insects = _at_least(0, table, column, values)
        if rate:
            insects = insects * _per(table, column, rate[1], self.geometries)
        if len(set(table.rows)) < len(table):
            _, row, parts = np.unique(table.rows, return_inverse=True, return_counts=True)
            insects = insects / parts[row]
            note(f"{table.source}: a feature of several points shares its insects among them.")
        return insects

    def intervals(self, least: float = 0) -> Floats | None:
        """The days between releases at each place."""
        if (column := self.table.find(*_INTERVAL)) is None:
            return None
        return _at_least(least, self.table, column, days_of(self.table, column), " day")

    @cached_property
    def interval(self) -> float | None:
        """The days between releases, for a study that needs them alike everywhere."""
        table = self.table
        if (intervals := self.intervals()) is None:
            return None
        if (other := intervals != intervals[0]).any():
            raise InputError(
                f"{table.source} {table.rows_named(other)}: the interval differs from the first "
                f"row's {intervals[0]:g} days. Take one interval at a time, with --where."
            )
        return float(intervals[0])

    def insects_unless(self, released: float | None) -> Floats:
        """The file's insects, unless --released gives those of each point and km of line."""
        table = self.table
        if released is None:
            if self.insects is None:
                raise InputError(
                    f"{table.source} has no column of insects. Add one, or give --released."
                )
            return self.insects
        if column := table.find(*_INSECTS):
            note(f"--released replaces the column {column} of {table.source}.")
        lines = shapely.get_dimensions(self.geometries) == 1
        return released * np.where(lines, shapely.length(self.geometries) / METRES_IN["km"], 1.0)

    def intervals_unless(self, interval: float | None, least: float) -> Floats | None:
        """The file's intervals, unless --interval gives one for every place."""
        if interval is None:
            return self.intervals(least)
        if column := self.table.find(*_INTERVAL):
            note(f"--interval replaces the column {column} of {self.table.source}.")
        return np.full(len(self.table), float(interval))


def read_releases(site: Site, path: Path, *, polygons: bool = False) -> ListedReleases:
    """The file's points and lines; if it has none, its `polygons` where those will do."""
    try:
        layer = site.layer(path, ("points", "lines"))
    except WrongKindError:
        if not polygons:
            raise
        layer = site.layer(path, "polygons")
    return ListedReleases(layer.geometries, layer.table)


def require_one_round(listed: ListedReleases, option: str = "plan") -> None:
    """A log of many rounds, read as one, would multiply the insects by their number."""
    table = listed.table
    _, place, rows = np.unique(
        shapely.to_wkb(listed.geometries), return_inverse=True, return_counts=True
    )
    column = table.find("release date", "date", "release day", "day", "week", "round", "start")
    if column and len(set(times := table.texts(column))) > 1:
        # A log's positions may wander from visit to visit, while its names stay.
        named = table.find("id", "point", "site", "name")
        for keys in (place.tolist(), *([table.texts(named)] if named else [])):
            visits = Counter(key for key, _ in set(zip(keys, times, strict=True)) if key != "")
            if again := [key for key, count in visits.items() if count > 1]:
                raise InputError(
                    f"{table.source} {table.rows_named(np.array(keys) == min(again))} are one "
                    f"place at different times, but --{option} takes one round of releases. Pick "
                    f"one with --where {option}:{column}=VALUE, and give its --interval."
                )
        note(f"{table.source}: {column!r} was not used; every place is served on the same day.")
    if rows.max() > 1:
        repeated = table.rows_named(place == rows.argmax())
        note(f"{table.source} {repeated} are at one place, and their insects were added.")


def _per(table: Table, column: str, unit: str, geometries: Any) -> Floats | float:
    """How many of a heading's "per" unit each release is."""
    if unit in METRES_IN and (shapely.get_dimensions(geometries) == 1).all():
        return shapely.length(geometries) / METRES_IN[unit]
    if unit in ("release", "point", "site", "line", "round", "visit", "flight"):
        return 1.0
    raise InputError(
        f"{table.source}: {column!r} is a rate. Give the insects of one release at each point, or "
        "on each line or km of it, under the heading insects or insects_per_km."
    )


def _at_least(least: float, table: Table, column: str, values: Floats, unit: str = "") -> Floats:
    if (wrong := ~(values >= least)).any():
        fault = f"under {least:g}{unit}" if least else "negative"
        raise InputError(
            f"{table.source} {table.rows_named(wrong)}: {column!r} is empty or {fault}. Correct it."
        )
    return values
