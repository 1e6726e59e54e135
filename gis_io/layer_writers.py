"""Layers out, in formats that QGIS, Google Earth, GPS units and spreadsheets open."""

import errno
import functools
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import shapely

from ..population.errors import InputError, note
from .gdal_layers import PLAIN_METRES, SHORT_NAMES
from .headings import words
from .projection import WGS84, transform
from .sources import Geometries
from .writing import value_text, whole_file, write_bytes, write_table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_NEED_CRS = ("kml", "kmz", "gpx", "geojson")
_DECIMALS = 9  # of a degree: a tenth of a millimetre
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_POSITION_WORDS = {"longitude", "latitude", "x", "y", "easting", "northing", "wkt", "crs"}


def write_layer(frame: "GeoDataFrame", path: str | Path) -> None:
    """Write a GeoDataFrame as .gpkg, .shp, .geojson, .kml, .kmz, .gpx or .csv, by the suffix.

    The file appears whole or not at all, and reads back with the same columns.

    >>> import tempfile
    >>> from sitscape.gis_io import read_traps
    >>> from sitscape.spatial import TrapNetwork
    >>> traps = TrapNetwork([(4e5, 5e6)], ids=["007"], attraction_range=20, crs="EPSG:32632")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_layer(traps.to_geodataframe(), Path(folder, "traps.gpx"))
    ...     back = read_traps(Path(folder, "traps.gpx"))
    >>> back.ids.tolist(), back.attraction_range.tolist()
    (['007'], [20.0])
    """
    path = Path(path)
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _WRITERS:
        raise InputError(f"Layers are written as {', '.join(_WRITERS)}, not as {path.name}.")
    if frame.crs is None and suffix in _NEED_CRS:
        raise InputError(
            f"{path.name} needs longitude and latitude, but the layer has no coordinate system. "
            "Write .gpkg or .csv, or give the input one with --crs."
        )
    if (rings := (frame.geom_type == "LinearRing").to_numpy()).any():  # they crash GDAL
        frame = frame.copy()
        frame.loc[rings, frame.geometry.name] = [
            shapely.LineString(x) for x in frame.geometry[rings]
        ]
    _WRITERS[suffix](frame, path)


def layer_files(
    name: str,
    frame: "GeoDataFrame | Callable[[], GeoDataFrame]",
    crs: Any,
    formats: Sequence[str] = ("gpkg", "csv", "kml", "gpx"),
) -> dict[str, Callable[[Path], None]]:
    """File names and their writers, for those `formats` that a layer in `crs` can be written in.

    `frame` may be a function, which is called only if a file is written.

    >>> list(layer_files("traps", lambda: ..., crs=None))
    ['traps.gpkg', 'traps.csv']
    """
    make = functools.cache(frame) if callable(frame) else lambda: frame
    possible = [suffix for suffix in formats if crs is not None or suffix not in _NEED_CRS]
    return {f"{name}.{suffix}": lambda path: write_layer(make(), path) for suffix in possible}


def _attributes(frame: "GeoDataFrame") -> dict[str, list[Any]]:
    return {str(n): x.tolist() for n, x in frame.items() if n != frame.geometry.name}


def _records(frame: "GeoDataFrame") -> Iterator[tuple[Any, dict[str, Any]]]:
    columns = _attributes(frame)
    for index, geometry in enumerate(_in_degrees(frame)):
        yield geometry, {name: values[index] for name, values in columns.items()}


def _in_degrees(frame: "GeoDataFrame") -> Geometries:
    geometries = np.asarray(frame.geometry.array, dtype=object)
    if frame.crs.is_projected:  # so that a long straight line stays where it is
        geometries = shapely.segmentize(geometries, 2000)
    return shapely.transform(
        geometries, lambda xy: transform(xy, frame.crs, WGS84).round(_DECIMALS)
    )


def _through_gdal(frame: "GeoDataFrame", target: Any, driver: str, **options: Any) -> None:
    import pyogrio

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(frame, target, driver=driver, **options)


def _write_geopackage(frame: "GeoDataFrame", path: Path) -> None:
    # Built in memory, since GDAL does not report every failed write. Version 1.2 opens anywhere.
    buffer = io.BytesIO()
    key = "fid" if "fid" not in map(str.lower, map(str, frame.columns)) else "feature_key"
    options = {"dataset_options": {"VERSION": "1.2"}, "layer_options": {"FID": key}}
    if frame.crs is None:
        options["layer_metadata"] = PLAIN_METRES
    name = re.sub(r"^(?=gpkg|\W)", "layer_", path.stem)
    _through_gdal(frame, buffer, "GPKG", layer=name, **options)
    write_bytes(buffer.getvalue(), path)


def _write_shapefile(frame: "GeoDataFrame", path: Path) -> None:
    from pyogrio.errors import DataLayerError, DataSourceError

    from .gdal_layers import shapefile_source

    if len(set(shapely.get_dimensions(frame.geometry.dropna().array))) > 1:
        raise InputError(f"{path.name} can hold only one kind of geometry. Write a .gpkg.")
    frame = frame.rename(columns=SHORT_NAMES)
    if long := [name for name in _attributes(frame) if len(name.encode()) > 10]:
        note(f"{path.name}: a shapefile cuts {', '.join(long)} to ten letters; a .gpkg does not.")
    with whole_file(path.with_suffix(".shp")) as partial:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*(laundered|longer than 10)")
                _through_gdal(frame, partial, "ESRI Shapefile", encoding="UTF-8")
            # GDAL may close a file that it could not finish without a word.
            back: Any = shapefile_source(partial, path.name).load()
        except (DataSourceError, DataLayerError, InputError) as error:
            raise OSError(errno.EIO, f"The write failed; is the disk full? ({error})") from None
        complete = (len(back.geometries), len(back.table.columns) + 1) >= frame.shape
        placed = frame.crs is None or back.crs is not None
        if not (complete and placed and partial.with_suffix(".cpg").stat().st_size):
            raise OSError(errno.EIO, "The write was cut short; is the disk full?")
    for stale in (".qix", ".sbn", ".sbx", *([".prj"] if frame.crs is None else [])):
        path.with_suffix(stale).unlink(missing_ok=True)


def _write_csv(frame: "GeoDataFrame", path: Path) -> None:
    local = frame.crs is None
    geometries = np.asarray(frame.geometry.array, dtype=object) if local else _in_degrees(frame)
    position: dict[str, Any]
    if (shapely.get_type_id(geometries) <= 0).all():
        x, y = shapely.bounds(geometries).reshape(-1, 4)[:, :2].T
        position = {"x_m": x, "y_m": y} if local else {"longitude": x, "latitude": y}
    else:
        position = {"wkt": shapely.to_wkt(geometries, rounding_precision=_DECIMALS)}
        position["crs"] = ["local" if local else "EPSG:4326"] * len(frame)
    # An attribute that also names a position would contradict the geometry when read back.
    clashing = {name for name in _attributes(frame) if set(words(name)) <= _POSITION_WORDS}
    columns = {
        f"source_{name}" if name in clashing else name: values
        for name, values in _attributes(frame).items()
        if not (name in clashing and _repeats(values, position.values()))
    }
    write_table(columns | position, path)


def _repeats(values: list[Any], columns: Any) -> bool:
    try:
        numbers = np.array(values, dtype=float)
        return any(np.allclose(numbers, column, rtol=0, atol=1e-6) for column in columns)
    except (ValueError, TypeError):
        return False


def _write_geojson(frame: "GeoDataFrame", path: Path) -> None:
    def plain(value: Any) -> Any:
        if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
            return value
        return value_text(value) or None

    features = [
        {
            "type": "Feature",
            "properties": {name: plain(value) for name, value in fields.items()},
            "geometry": shapely.orient_polygons(geometry).__geo_interface__ if geometry else None,
        }
        for geometry, fields in _records(frame)
    ]
    content = {"type": "FeatureCollection", "features": features}
    write_bytes(json.dumps(content, ensure_ascii=False).encode(), path)


def _text(parent: Element, tag: str, value: Any, name: str | None = None) -> Element:
    element = SubElement(parent, tag, {} if name is None else {"name": _NOT_XML.sub(" ", name)})
    element.text = _NOT_XML.sub(" ", value_text(value)) or None
    return element


def _xml(root: Element) -> bytes:
    indent(root, " ")
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _degrees(value: float) -> str:
    return f"{value:.{_DECIMALS}f}"


def _kml(frame: "GeoDataFrame", name: str) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _text(document, "name", name)
    style = SubElement(document, "Style", id="plain")
    _text(SubElement(style, "LineStyle"), "color", "ff009fe6")
    _text(SubElement(style, "PolyStyle"), "color", "40009fe6")
    for geometry, fields in _records(frame):
        placemark = SubElement(document, "Placemark")
        _text(placemark, "name", fields.get("id", fields.get("name")))
        _text(placemark, "styleUrl", "#plain")
        data = SubElement(placemark, "ExtendedData")
        for column, value in fields.items():
            _text(_text(data, "Data", None, column), "value", value)
        if geometry:
            _kml_geometry(placemark, geometry)
    return _xml(root)


def _kml_geometry(parent: Element, geometry: Any) -> None:
    element = SubElement(
        parent, "MultiGeometry" if hasattr(geometry, "geoms") else geometry.geom_type
    )
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            _kml_geometry(element, part)
    elif geometry.geom_type == "Polygon":
        for index, ring in enumerate(shapely.get_rings(shapely.orient_polygons(geometry))):
            _kml_geometry(
                SubElement(element, "innerBoundaryIs" if index else "outerBoundaryIs"), ring
            )
    else:
        if geometry.geom_type == "LineString":
            _text(element, "tessellate", 1)
        pairs = shapely.get_coordinates(geometry).tolist()
        _text(element, "coordinates", " ".join(f"{_degrees(x)},{_degrees(y)}" for x, y in pairs))


def _write_kml(frame: "GeoDataFrame", path: Path) -> None:
    write_bytes(_kml(frame, path.stem), path)


def _write_kmz(frame: "GeoDataFrame", path: Path) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("doc.kml"), _kml(frame, path.stem), zipfile.ZIP_DEFLATED)
    write_bytes(buffer.getvalue(), path)


def _write_gpx(frame: "GeoDataFrame", path: Path) -> None:
    root = Element(
        "gpx", version="1.1", creator="sitscape", xmlns="http://www.topografix.com/GPX/1/1"
    )
    root.set("xmlns:sitscape", "urn:sitscape:gpx:1")
    records = [record for record in _records(frame) if record[0]]
    if any(shapely.get_dimensions(geometry) == 2 for geometry, _ in records):
        raise InputError(f"{path.name} cannot hold polygons. Write .kml or .gpkg.")

    def describe(element: Element, fields: dict[str, Any]) -> None:
        _text(element, "name", fields.get("id", fields.get("name")))
        if value_text(fields.get("type")):
            _text(element, "type", fields["type"])
        extensions = SubElement(element, "extensions")
        for column, value in fields.items():
            _text(extensions, "sitscape:field", value, column)

    # The format wants waypoints before tracks.
    for geometry, fields in sorted(records, key=lambda record: record[0].length > 0):
        if geometry.length == 0:
            for x, y in shapely.get_coordinates(geometry).tolist():
                describe(SubElement(root, "wpt", lat=_degrees(y), lon=_degrees(x)), fields)
            continue
        describe(track := SubElement(root, "trk"), fields)
        for line in shapely.get_parts(geometry):
            segment = SubElement(track, "trkseg")
            for x, y in shapely.get_coordinates(line).tolist():
                SubElement(segment, "trkpt", lat=_degrees(y), lon=_degrees(x))
    write_bytes(_xml(root), path)


_WRITERS = {
    "gpkg": _write_geopackage,
    "shp": _write_shapefile,
    "geojson": _write_geojson,
    "kml": _write_kml,
    "kmz": _write_kmz,
    "gpx": _write_gpx,
    "csv": _write_csv,
}
