"""TrapGrid's files: tab-separated metres, with no heading and no coordinate system."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..population.errors import InputError, note
from ..spatial.area import Area
from ..spatial.grid import Bounds, Floats
from ..spatial.traps import TrapNetwork
from .numbers import parse_number
from .sources import Features
from .tables import Table
from .writing import write_bytes


def grid_features(table: Table) -> tuple[Features, Bounds] | None:
    """The traps and rectangle, if a table is a line `xmax ymax` and then lines `x y lambda`."""
    if table.has_header or len(table.columns) != 3 or len(table) < 2:
        return None
    first = [table.cells[name][0] for name in table.columns]
    if first[2] or not all((parse_number(text) or 0) > 0 for text in first[:2]):
        return None
    if parse_number(table.cells[table.columns[2]][1]) is None:
        return None
    table = replace(table, cells=dict(zip(("x", "y", "lambda"), table.cells.values(), strict=True)))
    xy = np.column_stack([table.numbers("x"), table.numbers("y")])
    size, xy, table = xy[0], xy[1:], table.select(np.arange(1, len(table)))
    # In a list of positions whose first count is blank, the first is like the others.
    if (np.abs(xy / size - 1) < 0.02).all():
        return None
    if (outside := ((xy < 0) | (xy > size)).any(axis=1)).any():
        note(f"{table.source}: {table.rows_named(outside)} outside the grid's rectangle, and kept.")
    features = Features(shapely.points(xy), table, None, unit="metres")
    return features, (0.0, 0.0, float(size[0]), float(size[1]))


def read_trapgrid(path: str | Path) -> tuple[TrapNetwork, Area]:
    """A TrapGrid grid's traps, and the rectangle in which its outbreaks start.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "grid.tsv")).write_text("300\\t200\\n50\\t60\\t0.05\\n")
    ...     traps, rectangle = read_trapgrid(file)
    >>> traps.attraction_range.tolist(), rectangle.size
    ([20.0], 60000.0)
    """
    from .features import points_of
    from .layers import read_layer

    layer = read_layer(path, "points", crs="local")
    if layer.rectangle is None:
        raise InputError(
            f"{Path(path).name} is not a TrapGrid grid, which has a first line `xmax ymax` and "
            "then `x y lambda` for each trap."
        )
    return points_of(layer).traps(), Area(shapely.box(*layer.rectangle))


def read_outbreaks(path: str | Path) -> Floats:
    """The `x y` lines of a TrapGrid outbreak file, in metres."""
    from .features import read_points

    return read_points(path, crs="local").xy


def write_trapgrid(
    traps: TrapNetwork, path: str | Path, bounds: Bounds | None = None
) -> tuple[float, float]:
    """Write a TrapGrid grid, and give the point that became its 0,0 for `write_outbreaks`.

    The rectangle is `bounds`, or else reaches to the outermost traps.
    """
    if any(k.shape != "sech" or k.peak_capture != 1 for k in traps.by_kernel()):
        raise InputError("TrapGrid knows only the sech kernel with a peak capture of 1.")
    west, south, east, north = bounds or traps.bounds
    if bounds is None and traps.crs is None:
        west, south = min(west, 0.0), min(south, 0.0)
    rows = np.column_stack([traps.xy - (west, south), 1 / traps.attraction_range]).tolist()
    _write([[max(east - west, 1.0), max(north - south, 1.0)], *rows], path)
    return west, south


def write_outbreaks(xy: ArrayLike, path: str | Path, origin: tuple[float, float] = (0, 0)) -> None:
    """Write a TrapGrid outbreak file, measured from the grid's `origin`."""
    _write((np.asarray(xy, dtype=float).reshape(-1, 2) - origin).tolist(), path)


def _write(rows: list[list[float]], path: str | Path) -> None:
    lines = ("\t".join(f"{value:.12g}" for value in row) + "\n" for row in rows)
    write_bytes("".join(lines).encode(), path)
