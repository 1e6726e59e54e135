"""A file in words, figures and a map, for `traps show`."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ..gis_io.features import naming_column, valid_polygons
from ..gis_io.layer_writers import layer_files
from ..gis_io.layers import Layer
from ..gis_io.projection import crs_code, crs_name, same_crs
from ..gis_io.selection import some_values
from ..gis_io.sources import is_raster
from ..gis_io.trap_records import capture_columns, position_codes
from ..population.errors import InputError
from ..spatial.grid import Bounds
from ..spatial.traps import TrapNetwork
from .inputs import flag
from .result import Picture, ReportTable, Result, counted, figure
from .site import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .traps_show import TrapsShowInput

_TRAP_FLAGS = (
    "attraction_range",
    "peak_capture",
    "kernel",
    "trap_types",
    "id_column",
    "type_column",
)
_BASES = {
    "declared": "as the file says",
    "degrees": "assumed since they are degrees",
    "given": "from --crs",
    "assumed": "assumed from the values",
}
_LIMITS = [
    "The country is the one whose bounding box holds the site, so near a border or a coast it may "
    "be a neighbour. Check the longitude and latitude on a map."
]
_MOST_LABELS = 40
_MOST_ROWS = 1000


def describe(inputs: "TrapsShowInput") -> Result:
    site = Site(inputs)
    if is_raster(inputs.file):
        _refuse(inputs, "a raster", *_TRAP_FLAGS, "layer", "where", "x_column", "y_column")
        return _raster(site, inputs)
    layer = site.layer(inputs.file, prefer="points")
    if layer.kind == "points":
        return _traps(site, inputs, layer)
    _refuse(inputs, layer.kind, *_TRAP_FLAGS)
    return _shapes(site, layer)


def _refuse(inputs: "TrapsShowInput", held: str, *names: str) -> None:
    if given := [name for name in names if getattr(inputs, name) is not None]:
        raise InputError(f"{inputs.file.name} holds {held}, so {flag(given[0])} does not apply.")


def _length(metres: float) -> str:
    return f"{figure(metres / 1e3, 3)} km" if metres >= 1e4 else f"{figure(metres)} m"


def _whereabouts(site: Site, bounds: Bounds) -> tuple[str, dict[str, Any]]:
    west, south, east, north = bounds
    centre = (west + east) / 2, (south + north) / 2
    longitude, latitude = site.lonlat(centre)[0]
    place = f"centred on {site.place(centre)}" if site.crs else f"with {site.place()}"
    summary = {
        "crs": crs_code(site.crs),
        "centre_lon": longitude,
        "centre_lat": latitude,
        "place": site.place(centre) if site.crs else None,
        "extent_m": [east - west, north - south],
    }
    return f"The extent is {_length(east - west)} by {_length(north - south)}, {place}.", summary


def _reading(layer: Layer) -> tuple[list[str], dict[str, Any]]:
    origin = "the file's own geometry"
    if layer.columns:
        origin = f"the column{'s' * (len(layer.columns) > 1)} {' and '.join(layer.columns)}"
    elif layer.rectangle:
        origin = (
            f"a TrapGrid grid of {_length(layer.rectangle[2])} by {_length(layer.rectangle[3])}"
        )
    sheet = f" of the sheet {layer.name}" if layer.table.sheet else ""
    basis = "" if layer.rectangle and layer.crs is None else f", {_BASES[layer.crs_basis]}"
    lines = [f"Positions come from {origin}{sheet}, in {crs_name(layer.file_crs)}{basis}."]
    if not same_crs(layer.crs, layer.file_crs):
        lines.append(f"Lengths are measured in {crs_name(layer.crs)}.")
    summary = {"kind": layer.kind, "layer": layer.name, "records": len(layer)}
    return lines, summary | {"file_crs": crs_code(layer.file_crs)}


def _traps(site: Site, inputs: "TrapsShowInput", layer: Layer) -> Result:
    points = site.points_of(layer, inputs.file)
    traps = site.with_capture(points.traps(), inputs.file)
    positions, spacing = int(position_codes(points.xy).max()) + 1, traps.median_spacing
    where, summary = _whereabouts(site, traps.bounds)
    reading, read = _reading(layer)
    headline = f"{counted(len(traps), 'trap')} at {counted(positions, 'position')}"
    if spacing is not None:
        headline += f", a median of {_length(spacing)} from the nearest other"
    answer = [f"{headline}.", where, *reading]
    source = (
        f"come from the column {points.id_column}" if points.id_column else "are counted from 1"
    )
    answer.append(
        f"IDs {source}: {some_values(traps.ids[:2000].tolist()[:4])}{', ...' * (len(traps) > 4)}"
    )
    types = Counter(name for name in traps.types if name)
    if types:
        listed = some_values([f"{name} ({count})" for name, count in types.most_common()], 8)
        answer.append(f"Types come from the column {points.type_column}: {listed}.")
    answer += _capture(traps, capture_columns(layer.table))
    used = {*layer.columns, points.id_column, points.type_column}
    used.update(capture_columns(layer.table).values())
    if unread := [name for name in layer.table.columns if name not in used]:
        answer.append(f"Other columns, which set nothing of the traps: {some_values(unread, 8)}.")
    x, y = (*layer.columns, *layer.columns, None, None)[:2]
    columns = {"x": x, "y": y, "id": points.id_column, "type": points.type_column}
    counts = {"traps": len(traps), "positions": positions, "median_spacing_m": spacing}
    more = {"columns": columns | capture_columns(layer.table), "types": dict(types)}

    def draw(axes: Any) -> None:
        from .figures import GREY, draw_geometry, draw_traps

        if site.rectangle:
            draw_geometry(axes, site.rectangle.geometry, "TrapGrid rectangle", colour=GREY)
        draw_traps(axes, traps)
        _label(axes, traps.xy, traps.ids)

    bounds = layer.rectangle or traps.bounds
    return Result(
        f"Traps in {inputs.file.name}",
        answer,
        counts | summary | read | more,
        limits=_LIMITS if site.crs else (),
        pictures=[Picture("traps", "The traps as they were read.", _map(bounds, site, draw))],
        tables=[ReportTable("Traps", _trap_rows(site, traps))],
        files=layer_files("traps", traps.to_geodataframe, site.crs),
    )


def _capture(traps: TrapNetwork, columns: dict[str, str]) -> list[str]:
    lines = []
    for name, unit in (("attraction_range", " m"), ("peak_capture", "")):
        values = getattr(traps, name)
        if (stated := values[~np.isnan(values)]).size:
            ends = " to ".join(dict.fromkeys(figure(x) for x in (stated.min(), stated.max())))
            origin = f", with the column {columns[name]}" if name in columns else ""
            share = f" for {stated.size:,} of the traps" if stated.size < len(traps) else ""
            lines.append(f"{name.replace('_', ' ').capitalize()}: {ends}{unit}{share}{origin}.")
    if kernels := [name for name in traps.kernel if name]:
        lines.append(f"Kernel: {some_values(kernels)}.")
    return lines


def _trap_rows(site: Site, traps: TrapNetwork) -> list[dict[str, Any]]:
    traps = traps.select(np.arange(min(len(traps), _MOST_ROWS)))
    columns: dict[str, Any] = {"ID": traps.ids, "Type": traps.types}
    names, xy = (
        (("Longitude", "Latitude"), site.lonlat(traps.xy))
        if site.crs
        else (("x (m)", "y (m)"), traps.xy)
    )
    for name, values in zip(names, xy.T, strict=True):
        columns[name] = [f"{value:.{6 if site.crs else 1}f}" for value in values]
    for name, values in (
        ("Range (m)", traps.attraction_range),
        ("Peak capture", traps.peak_capture),
    ):
        columns[name] = ["" if np.isnan(value) else figure(value) for value in values]
    columns = {
        name: values for name, values in (columns | {"Kernel": traps.kernel}).items() if any(values)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _shapes(site: Site, layer: Layer) -> Result:
    shapes, polygons = valid_polygons(layer), layer.kind == "polygons"
    where, summary = _whereabouts(site, layer.bounds)
    reading, read = _reading(layer)
    key, unit = ("area_km2", "km²") if polygons else ("length_km", "km")
    sizes = shapely.area(shapes) / 1e6 if polygons else shapely.length(shapes) / 1e3
    total = shapely.union_all(shapes).area / 1e6 if polygons else sizes.sum()
    answer = [
        f"{counted(len(layer), layer.kind[:-1])} of {figure(total)} {unit} in all, and no traps."
    ]
    answer += [where, *reading]
    column = naming_column(layer)
    names = layer.table.texts(column) if column else [str(row) for row in layer.table.rows]
    if column:
        listed = [
            f"{name} ({figure(size)} {unit})" for name, size in zip(names, sizes, strict=True)
        ]
        answer.append(f"--where {column}=VALUE picks from: {some_values(listed, 8)}.")
    listing = [{"name": name, key: size} for name, size in zip(names, sizes.tolist(), strict=True)]
    counts = {"traps": 0, "positions": 0, "median_spacing_m": None, key: total}

    def draw(axes: Any) -> None:
        from .figures import BLUE, draw_geometry

        parts = shapely.get_parts(shapes)
        whole = shapely.multipolygons(parts) if polygons else shapely.multilinestrings(parts)
        fill = "#dbeaf4" if polygons else "none"
        draw_geometry(axes, whole, layer.kind.capitalize(), colour=BLUE, fill=fill)
        if column and not shapely.is_empty(shapes).any():
            _label(axes, shapely.get_coordinates(shapely.point_on_surface(shapes)), names)

    rows = [
        {column or "Feature": x["name"], f"Size ({unit})": x[key]} for x in listing[:_MOST_ROWS]
    ]
    return Result(
        f"{layer.kind.capitalize()} in {layer.table.source}",
        answer,
        counts | summary | read | {"features": listing[:_MOST_ROWS]},
        limits=_LIMITS if site.crs else (),
        pictures=[Picture(layer.kind, "The layer as it was read.", _map(layer.bounds, site, draw))],
        tables=[ReportTable(layer.kind.capitalize(), rows)],
        files=layer_files(layer.kind, layer.to_geodataframe, site.crs, ("gpkg", "kml")),
    )


def _raster(site: Site, inputs: "TrapsShowInput") -> Result:
    from ..gis_io.raster_files import survey_raster

    raster, categorical = site.raster(inputs.file), survey_raster(inputs.file).categorical
    grid, values = raster.grid, raster.values[~np.isnan(raster.values)]
    where, summary = _whereabouts(site, grid.bounds)
    codes = np.unique(values).tolist() if categorical else None
    held = f"values from {figure(values.min())} to {figure(values.max())}"
    if codes:
        held = f"class codes ({some_values([f'{code:g}' for code in codes], 40)})"
    answer = [
        f"A raster of {held}, and no traps.",
        where,
        f"It was read in cells of {_length(grid.cell_size)}, in {crs_name(site.crs)}.",
    ]
    counts = {"traps": 0, "positions": 0, "median_spacing_m": None, "kind": "raster"}

    def draw(axes: Any) -> None:
        from .figures import draw_raster

        draw_raster(axes, grid, raster.values, "Class" if categorical else "Value")

    return Result(
        f"Raster in {inputs.file.name}",
        answer,
        counts | summary | {"value_range": [values.min(), values.max()], "classes": codes},
        limits=_LIMITS if site.crs else (),
        pictures=[Picture("raster", "The raster as it was read.", _map(grid.bounds, site, draw))],
    )


def _map(bounds: Bounds, site: Site, draw: Callable[[Any], None]) -> Callable[[], "Figure"]:
    def picture() -> "Figure":
        from .figures import finish_map, new_map

        page, axes = new_map(bounds, site.crs)
        draw(axes)
        return finish_map(page)

    return picture


def _label(axes: Any, xy: Any, names: Any) -> None:
    if len(names) <= _MOST_LABELS:
        for point, name in zip(xy, names, strict=True):
            axes.annotate(
                name[:20], point, (4, 4), textcoords="offset points", fontsize=7, zorder=6
            )
