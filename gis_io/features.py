"""Traps, areas, points and lines from any layer or table."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import shapely
from numpy.typing import NDArray

from ..population.errors import InputError, note
from ..spatial.area import Area
from ..spatial.grid import Bounds, Floats
from ..spatial.traps import TrapNetwork
from . import trap_records
from .layers import (
    Layer,
    LayerOptions,
    WrongKindError,
    held_notes,
    open_layer,
    projected,
    read_layer,
)
from .selection import some_values
from .sources import Geometries
from .tables import Table

if TYPE_CHECKING:
    import geopandas

_CLOSING_GAP = 0.05  # of its length: a walk round a field ends near where it began


@dataclass(frozen=True, eq=False)
class Points:
    """Every record of a file of points, in metres, in the order of `table`.

    Records of one trap share an ID, and `traps()` gives each trap once.
    """

    xy: Floats
    ids: NDArray[np.object_]
    crs: Any
    table: Table
    id_column: str | None
    type_column: str | None
    _identity: trap_records.Identity = field(repr=False)

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def bounds(self) -> Bounds:
        (west, south), (east, north) = self.xy.min(axis=0).tolist(), self.xy.max(axis=0).tolist()
        return west, south, east, north

    def traps(self) -> TrapNetwork:
        """Each trap once, with its ID, its type and what it states of its own capture."""
        source, codes, times = self.table.source, self._identity.codes, self._identity.latest
        order = np.arange(len(self)) if times is None else np.argsort(times, kind="stable")
        last = np.zeros(codes.max() + 1, dtype=np.intp)
        last[codes[order]] = order
        for remark in self._identity.remarks:
            note(f"{source}: {remark}.")
        if len(last) < len(self):
            by = f"{self.id_column} and position" if self.id_column else "position"
            note(f"{source}: {len(self):,} records are of {len(last):,} traps, by {by}.")
        columns = trap_records.capture_values(self.table)
        if self.type_column:
            columns["types"] = np.array(self.table.texts(self.type_column), dtype=object)
        own = {}
        for name, values in columns.items():
            stated = order[(values != "" if values.dtype == object else ~np.isnan(values))[order]]
            own[name] = values[last]
            own[name][codes[stated]] = values[stated]
            if (differs := stated[own[name][codes[stated]] != values[stated]]).size:
                what = "type" if name == "types" else name.replace("_", " ")
                note(
                    f"{source}: the records of trap {self.ids[differs[0]]} differ in {what}. A "
                    "trap has that of its last record; --id-column tells traps apart."
                )
        return TrapNetwork(self.xy[last], ids=self.ids[last], crs=self.crs, **own)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        return _frame(shapely.points(self.xy), self.table, self.crs)


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of a file, in metres: one LineString or MultiLineString a record of `table`."""

    geometries: Geometries
    ids: NDArray[np.object_]
    crs: Any
    table: Table

    def __len__(self) -> int:
        return len(self.geometries)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        return _frame(self.geometries, self.table, self.crs)


def _frame(geometries: Any, table: Table, crs: Any) -> "geopandas.GeoDataFrame":
    return Layer(geometries, table, crs, "", crs, "").to_geodataframe()


def read_points(path: str | Path, **options: Unpack[LayerOptions]) -> Points:
    """Every record of a file of points: origins, releases, or catches with their positions."""
    layer = read_layer(path, "points", **options)
    return points_of(layer, options.get("id_column"), options.get("type_column"))


def read_traps(path: str | Path, **options: Unpack[LayerOptions]) -> TrapNetwork:
    """A trap layout from any layer, table or TrapGrid grid. Repeated records are one trap.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "traps.csv")
    ...     _ = file.write_text("trap,lat,lon\\n007,16 48 S,145 43 E\\n008,16 49 S,145 43 E\\n")
    ...     traps = read_traps(file)
    >>> traps.ids.tolist(), round(traps.median_spacing)
    (['007', '008'], 1844)
    """
    return read_points(path, **options).traps()


def read_lines(path: str | Path, **options: Unpack[LayerOptions]) -> Lines:
    """The lines of a file, such as flight lines or fences."""
    return lines_of(read_layer(path, "lines", **options), options.get("id_column"))


def read_area(path: str | Path, *, hull: bool = False, **options: Unpack[LayerOptions]) -> Area:
    """All the polygons of a file as one area; `where="NAME=VALUE"` picks some of them.

    With `hull`, it is the convex hull of what the file holds, which may be traps.
    """
    return area_of(
        projected(open_area(path, "", options), options.get("to_crs")), hull, "hull=True"
    )


def open_area(path: str | Path, role: str, options: LayerOptions) -> Layer:
    """The layer that an area comes from: polygons if the file has any."""
    for kind in ("polygons", "lines"):
        with contextlib.suppress(WrongKindError), held_notes():
            return open_layer(path, kind, role, **options)
    return open_layer(path, "points", role, **options)


def points_of(layer: Layer, id_column: str | None = None, type_column: str | None = None) -> Points:
    xy = shapely.get_coordinates(layer.geometries)
    types = trap_records.type_column(layer.table, type_column)
    if layer.rectangle is not None and id_column is None:
        # In a TrapGrid grid every line is a trap, even where two share a position.
        codes = np.arange(len(xy))
        identity = trap_records.Identity(codes, (codes + 1).astype(str).astype(object), None)
    else:
        identity = trap_records.identify(layer.table, xy, layer.columns, id_column, types)
    return Points(xy, identity.names, layer.crs, layer.table, identity.column, types, identity)


def lines_of(layer: Layer, id_column: str | None = None) -> Lines:
    column = trap_records.chosen_column(layer.table, id_column, "--id-column", "id", "name", "code")
    labels = layer.table.texts(column) if column else [""] * len(layer)
    ids = [str(label or number) for number, label in enumerate(labels, 1)]
    return Lines(layer.geometries, np.array(ids, dtype=object), layer.crs, layer.table)


def valid_polygons(layer: Layer) -> Geometries:
    """A layer's geometries with invalid rings repaired, and a note of which."""
    geometries = layer.geometries.copy()
    if (invalid := ~shapely.is_valid(geometries)).any():
        reason = str(shapely.is_valid_reason(geometries[invalid][0])).split("[")[0].lower()
        note(
            f"{layer.table.source} {layer.table.rows_named(invalid)}: an invalid polygon was "
            f"repaired ({reason})."
        )
        geometries[invalid] = shapely.make_valid(
            geometries[invalid], method="structure", keep_collapsed=False
        )
    return geometries


def area_of(layer: Layer, hull: bool = False, hull_flag: str = "") -> Area:
    """`hull_flag` is how the user could ask for the hull."""
    source, geometries = layer.table.source, layer.geometries
    if hull:
        geometry = shapely.multipoints(shapely.get_coordinates(geometries)).convex_hull
        note(f"The area is the convex hull of the {len(layer):,} {layer.kind} of {source}.")
    elif layer.rectangle is not None:
        geometry = shapely.box(*layer.rectangle)
    elif layer.kind == "points":
        other = f", or {hull_flag} for the outline round the points" if hull_flag else ""
        raise InputError(f"{source} holds points, not polygons. Give a file of polygons{other}.")
    else:
        polygons = _enclosed(layer) if layer.kind == "lines" else valid_polygons(layer)
        geometry = shapely.union_all(polygons)
        if len(layer) > 1:
            note(f"The {len(layer):,} {layer.kind} of {source} are one area.{_how_to_pick(layer)}")
    if not geometry.area > 1e-6 * geometry.length:
        raise InputError(f"{source} encloses no ground: its positions lie on one point or line.")
    return Area(geometry, layer.crs)


def _enclosed(layer: Layer) -> list[Any]:
    polygons = []
    for index, geometry in enumerate(layer.geometries):
        # A GPS starts a new stretch whenever it loses its fix.
        loops = [[line] for line in shapely.get_parts(shapely.line_merge(geometry))]
        if not all(map(_closes, loops)):
            loops = [list(shapely.get_parts(geometry))]
        if not all(map(_closes, loops)):
            raise InputError(
                f"{layer.table.at(index)} is an open line, not a polygon. Give a file of "
                "polygons, or close the line."
            )
        rings = [shapely.Polygon(shapely.get_coordinates(loop)) for loop in loops]
        polygons.extend(shapely.make_valid(rings, method="structure"))
    note(f"{layer.table.source} holds closed lines; the area is the ground inside them.")
    return polygons


def _closes(stretches: list[Any]) -> bool:
    xy = shapely.get_coordinates(stretches)
    if len(xy) < 4:
        return False
    walked = shapely.length(stretches).sum()
    return bool(shapely.LinearRing(xy).length - walked <= _CLOSING_GAP * walked)


def naming_column(layer: Layer) -> str | None:
    """The column that best tells a layer's features apart."""
    table = layer.table
    names = [x for x in table.columns if x not in layer.columns and len(set(table.cells[x])) > 1]

    def rank(name: str) -> tuple[bool, bool, int]:
        numeric = all(text[:1].isdigit() for text in table.cells[name])
        return name.lower() != "name", numeric, -len(set(table.cells[name]))

    return min(names, key=rank, default=None)


def _how_to_pick(layer: Layer) -> str:
    if (column := naming_column(layer)) is None:
        return ""
    values = layer.table.texts(column)
    return f" To use some alone, give --where {column}=VALUE, from: {some_values(values, 8)}."
