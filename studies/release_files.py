"""Releases as a layer or table holds them: points or lines, their insects, days and interval."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .site import Site


@dataclass(frozen=True)
class ListedReleases:
    """`insects` and `interval` are None where the file does not state them."""

    geometries: Any
    table: Table
    insects: Floats | None
    interval: float | None


def read_releases(site: Site, path: Path) -> ListedReleases:
    layer = site.layer(path, ("points", "lines"))
    table, insects, interval = layer.table, None, None
    if column := table.find("insects", "released", "number released", "count", "flies"):
        insects = _amounts(table, column, whole=True)
        if len(set(table.rows)) < len(table):
            _, row, parts = np.unique(table.rows, return_inverse=True, return_counts=True)
            insects = insects / parts[row]
            note(f"{path.name}: a feature of several points shares its insects among them.")
    if column := table.find("interval days", "interval"):
        intervals = _amounts(table, column)
        if (other := intervals != intervals[0]).any():
            raise InputError(
                f"{table.source} {table.rows_named(other)}: the interval differs from the first "
                f"row's {intervals[0]:g} days. Take one interval at a time, with --where."
            )
        interval = float(intervals[0])
    return ListedReleases(layer.geometries, table, insects, interval)


def _amounts(table: Table, column: str, whole: bool = False) -> Floats:
    values = table.numbers(column, whole=whole)
    if (wrong := ~(values >= 0)).any():
        raise InputError(
            f"{table.source} {table.rows_named(wrong)}: {column!r} is empty or negative. "
            "Give a number from 0 up."
        )
    return values
