"""The one way that layers are read: any format, checked, and placed in a metric projection."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import shapely
from pyproj import CRS

from ..population.errors import InputError, SitscapeWarning, note
from ..spatial.grid import Bounds, Floats
from . import projection
from .georeference import georeference, note_outliers
from .headings import words
from .limits import local_file
from .places import note_doubts
from .positions import table_features
from .projection import WGS84, transform
from .selection import choose_name, keep_where
from .sources import Features, Geometries, Source, open_sources
from .table_layout import NotThereError
from .tables import Table, Where, note_sheet, with_mark
from .trap_records import filled_positions
from .trapgrid import grid_features

if TYPE_CHECKING:
    import geopandas

KINDS = ("points", "lines", "polygons")

_LONGEST_EDGE = 0.1  # degrees: a longer edge is straight in its file but bends on the map
_WORST_SCALE = 0.05


class WrongKindError(InputError):
    """A file has none of the kind of geometry that is wanted."""


class LayerOptions(TypedDict, total=False):
    """What every reader of layers takes.

    `crs` overrules the file's own system, or is "local" for plain metres. `to_crs` is the metric
    projection to read into, which is otherwise chosen. `where` keeps records with "NAME=VALUE".
    """

    crs: Any
    to_crs: Any
    layer: str | None
    where: Where
    x_column: str | None
    y_column: str | None
    id_column: str | None
    type_column: str | None
    decimal_mark: str | None


@dataclass(frozen=True, eq=False)
class Layer:
    """Shapely geometries, one for each record of `table`, in `crs` (None for plain metres).

    `file_crs` is the system that the file was read in, and `crs_basis` says why: it was
    "declared", "given" or "assumed", or a table says only "degrees". `columns` held the
    coordinates, if the file is a table.
    """

    geometries: Geometries
    table: Table
    crs: CRS | None
    name: str
    file_crs: CRS | None
    crs_basis: str
    columns: tuple[str, ...] = ()
    rectangle: Bounds | None = None

    def __len__(self) -> int:
        return len(self.geometries)

    @property
    def kind(self) -> str:
        """One of "points", "lines" and "polygons"."""
        return KINDS[shapely.get_dimensions(self.geometries).max(initial=0)]

    @property
    def bounds(self) -> Bounds:
        west, south, east, north = shapely.total_bounds(self.geometries).tolist()
        return west, south, east, north

    def lonlat(self) -> Floats:
        """The longitudes and latitudes of a spread of its vertices."""
        vertices = projection.spread_sample(shapely.get_coordinates(self.geometries), 2000)
        return transform(vertices, self.crs, WGS84)

    def select(self, which: Any) -> "Layer":
        return replace(self, geometries=self.geometries[which], table=self.table.select(which))

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        import geopandas

        cells = {name: list(x) for name, x in self.table.cells.items() if name != "geometry"}
        return geopandas.GeoDataFrame(cells, geometry=self.geometries, crs=self.crs)


def read_layer(
    path: str | Path, kind: str | Sequence[str] | None = None, **options: Unpack[LayerOptions]
) -> Layer:
    """The points, lines or polygons of a file with their attributes, in metres.

    Use it when any kind will do, or for attributes; else `read_traps`, `read_area` and the like.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "a.csv")).write_text("lat,lon\\n-16.81,145.72\\n")
    ...     layer = read_layer(file)
    >>> layer.kind, layer.crs.name
    ('points', 'WGS 84 / UTM zone 55S')
    """
    return projected(open_layer(path, kind, **options), options.get("to_crs"))


def open_layer(
    path: str | Path,
    kind: str | Sequence[str] | None = None,
    role: str = "",
    **options: Unpack[LayerOptions],
) -> Layer:
    """A layer in its file's own coordinates. Of several, one named for its `role` is taken."""
    if unknown := options.keys() - LayerOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    kinds = [kind] if isinstance(kind, str) else list(kind or KINDS)
    if not set(kinds) <= set(KINDS):
        raise InputError(f"The kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    crs = options.get("crs")
    if crs is not None:
        crs = "local" if projection.is_local(crs) else projection.parse_crs(crs)
    name, features, rectangle = load_features(path, kinds, role, options | {"crs": crs})
    if features.columns:
        filled = filled_positions(features.table, features.geometries, options.get("id_column"))
        features = replace(features, geometries=filled)
    if where := options.get("where"):
        features = _select(features, keep_where(features.table, where))
    features = _of_kinds(_located(features), kinds, one=kind is None)
    features, basis = georeference(features, crs, name)
    if features.crs is not None and not shapely.get_dimensions(features.geometries).any():
        note_outliers(features)
    own = features.crs
    return Layer(
        features.geometries, features.table, own, name, own, basis, features.columns, rectangle
    )


def typed_point(xy: Sequence[float], crs: Any, name: str) -> Layer:
    """One point that the flag `name` gives, in `crs` or else as longitude and latitude."""
    x, y = xy
    own = None if projection.is_local(crs) else projection.parse_crs(crs or WGS84)
    if own is not None:
        if own.is_geographic and (abs(x) > 360 or abs(y) > 90):
            raise InputError(
                f"{name} {x:.10g},{y:.10g} is not a longitude and a latitude, in that order. For "
                "metres, give their system with --crs, or --crs local."
            )
        if not np.isfinite(lonlat := transform(xy, own, WGS84)).all():
            raise InputError(f"{name} is nowhere on Earth in {own.name}. Check --crs.")
        note_doubts(name, "", own, lonlat)
    return Layer(shapely.points([xy]), Table(name, {}, [1]), own, name, own, "given")


def load_features(
    path: str | Path, kinds: Sequence[str], role: str, options: LayerOptions
) -> tuple[str, Features, Bounds | None]:
    """The chosen layer's name, all that it holds, and its rectangle if it is a TrapGrid grid."""
    file = local_file(path)
    with open_sources(file) as sources:
        candidates = _candidates(sources, kinds, role, options.get("layer"), file.name)
        errors = []
        for source in candidates:
            try:
                with held_notes():
                    features, rectangle = _with_geometry(source.load(), options)
            except NotThereError as error:  # a sheet of instructions often comes first
                errors.append(error)
                continue
            if source.is_sheet and len(sources) > 1 and options.get("layer") is None:
                note_sheet(file.name, source.name, [other.name for other in sources])
            return source.name, features, rectangle
    raise max(errors, key=lambda error: len(str(error)))  # the one that lists columns


@contextmanager
def held_notes(*, drop: bool = False) -> Iterator[None]:
    """Pass notes on only if the work succeeds, and with `drop`, not even then."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", SitscapeWarning)
        yield
    for warning in [] if drop else held:
        warnings.warn(warning.message, stacklevel=3)


def _with_geometry(
    loaded: Features | Table, options: LayerOptions
) -> tuple[Features, Bounds | None]:
    x, y, mark = options.get("x_column"), options.get("y_column"), options.get("decimal_mark")
    if isinstance(loaded, Features):
        if x is not None or y is not None:
            raise InputError(
                f"{loaded.table.source} has its own geometry, so --x-column and --y-column do not "
                "apply. Leave them out."
            )
        return replace(loaded, table=with_mark(loaded.table, mark)), None
    table = with_mark(loaded, mark)
    if x is None and y is None and (grid := grid_features(table)):
        return grid
    return table_features(table, options.get("crs"), x, y), None


def _candidates(
    sources: list[Source], kinds: Sequence[str], role: str, layer: str | None, label: str
) -> list[Source]:
    if layer is not None:
        name = choose_name([source.name for source in sources], layer, label)
        return [next(source for source in sources if source.name == name)]
    whole = [source for source in sources if not source.is_part]
    fitting = [s for s in whole if s.dimension is None or KINDS[s.dimension] in kinds] or whole[:1]
    named = [source for source in fitting if role and words(source.name) == words(role)]
    if all(source.is_sheet for source in fitting):
        return named + fitting
    if len(named or fitting) > 1:
        names = ", ".join(source.name for source in fitting)
        raise InputError(f"{label} has several layers that would do: {names}. Choose with --layer.")
    if len(whole) > 1:
        note(f"{label}: of its {len(whole)} layers, {(named or fitting)[0].name!r} was read.")
    return named or fitting


def _select(features: Features, which: Any) -> Features:
    geometries, table = features.geometries[which], features.table.select(which)
    return replace(features, geometries=geometries, table=table)


def _located(features: Features) -> Features:
    table, geometries = features.table, shapely.force_2d(features.geometries)
    features = replace(features, geometries=geometries)
    xy, owners = shapely.get_coordinates(geometries, return_index=True)
    missing = np.ones(len(geometries), dtype=bool)
    missing[owners] = False
    missing[owners[~(np.abs(xy) < 1e12).all(axis=1)]] = True
    if missing.all():
        raise InputError(f"{table.source} holds no positions.")
    if not missing.any():
        return features
    note(f"{table.source}: {table.rows_named(missing)} left out for having no position.")
    return _select(features, ~missing)


def _of_kinds(features: Features, kinds: Sequence[str], *, one: bool) -> Features:
    """The wanted kinds of geometry, with each point of a multipoint as a record of its own."""
    geometries = features.geometries
    types = shapely.get_type_id(geometries)
    if np.isin(types, (4, 7)).any():  # multipoints and collections
        pieces = [
            _pieces(x) if kind in (4, 7) else [x] for x, kind in zip(geometries, types, strict=True)
        ]
        features = _select(features, np.repeat(np.arange(len(pieces)), [len(x) for x in pieces]))
        geometries = np.array([piece for own in pieces for piece in own], dtype=object)
        features = replace(features, geometries=geometries)
    dimensions = shapely.get_dimensions(geometries)
    counts = np.bincount(dimensions, minlength=3)
    present = [kind for kind, count in zip(KINDS, counts, strict=True) if count]
    wanted = [KINDS[counts.argmax()]] if one else [kind for kind in kinds if kind in present]
    source = features.table.source
    if not wanted:
        raise WrongKindError(f"{source} holds {' and '.join(present)}, not {' or '.join(kinds)}.")
    kept = np.isin(dimensions, [KINDS.index(kind) for kind in wanted])
    if kept.all():
        return features
    others = " and ".join(kind for kind in present if kind not in wanted)
    note(f"{source}: its {' and '.join(wanted)} were read, and its {others} ({(~kept).sum()}) not.")
    return _select(features, kept)


def _pieces(collection: Any) -> list[Any]:
    parts = shapely.get_parts(collection)
    while (shapely.get_type_id(parts) > 3).any():
        parts = shapely.get_parts(parts)
    parts = parts[~shapely.is_empty(parts)]
    points, lines, polygons = (parts[shapely.get_dimensions(parts) == n] for n in range(3))
    joined = [
        join(x)
        for join, x in ((shapely.multilinestrings, lines), (shapely.multipolygons, polygons))
        if len(x)
    ]
    return [*points, *joined]


def projected(layer: Layer, to_crs: Any = None) -> Layer:
    """A layer in a metric projection: `to_crs`, or the one that suits it."""
    source = layer.table.source
    if layer.crs is None:
        if to_crs is not None:
            raise InputError(f"{source} has no coordinate system. Give it one with --crs.")
        return layer
    lonlat = layer.lonlat()
    if to_crs is None:
        target = projection.choose_projection(layer.crs, lonlat)
    elif not projection.in_metres(target := projection.parse_crs(to_crs)):
        raise InputError(f"{target.name} does not measure true metres. Give another to_crs.")
    error = projection.scale_error(target, lonlat)
    if error > _WORST_SCALE:
        raise InputError(
            f"{source} spreads too far, or lies too far off, for one map in {target.name}: lengths "
            f"would be out by over {_WORST_SCALE:.0%}. Keep one region with --where, and check "
            "for stray positions."
        )
    if error > projection.TOLERANCE:
        note(f"Across {source}, lengths in {target.name} are out by up to {error:.1%}.")
    return reprojected(layer, target)


def reprojected(layer: Layer, target: CRS) -> Layer:
    geometries = layer.geometries
    if (
        layer.crs is not None
        and layer.kind != "points"
        and not projection.same_crs(layer.crs, target)
    ):
        longest = _LONGEST_EDGE
        if layer.crs.is_geographic:
            centre = projection.centre_of(shapely.get_coordinates(geometries))[0]
            geometries = shapely.transform(
                geometries, lambda xy: np.c_[projection.unwrapped(xy[:, 0], centre), xy[:, 1]]
            )
        else:
            longest *= 1e5
        # Adding vertices would also tidy an invalid ring, unreported and by another rule.
        long = (shapely.length(geometries) > longest) & shapely.is_valid(geometries)
        geometries = geometries.copy()
        geometries[long] = shapely.segmentize(geometries[long], longest)
    moved = shapely.transform(geometries, lambda xy: transform(xy, layer.crs, target))
    return replace(layer, geometries=moved, crs=target)
