"""GeoJSON, KML and GPX. They are parsed here, and no link in them is ever followed."""

import contextlib
import functools
import html
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from ..population.errors import InputError, note
from .limits import MAX_ROWS, MAX_TEXT_BYTES, require_within
from .projection import WGS84, parse_crs
from .sources import FORMATS, Features, Source, attribute_table, object_array
from .tables import Table
from .text_files import decode, read_text

_Record = tuple[Any, dict[str, Any]]
_MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, ShapelyError)
_GPX_FIELDS = {"name": "name", "type": "type", "desc": "description", "cmt": "comment"}
_GPX_FIELDS |= {"sym": "symbol", "time": "time", "ele": "elevation"}


def json_source(path: Path, label: str) -> Source:
    text = read_text(path).replace("\x1e", "").strip()
    require_within(label, text.count('"Feature"'), MAX_ROWS, "features")
    try:
        try:
            content = json.loads(text, strict=False)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label} is not valid JSON ({error}). Export it again.") from None
    content = {"features": content} if isinstance(content, list) else content
    return Source(str(content.get("name") or path.stem), lambda: _geojson(content, label))


def _geojson(content: dict[str, Any], label: str) -> Features | Table:
    items = content.get("features", [content])
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{label} is not GeoJSON: its features are not a list of objects.")
    if items and not any("geometry" in x or "coordinates" in x or "geometries" in x for x in items):
        return attribute_table(label, items)  # plain records, with columns of coordinates
    records = []
    for number, item in enumerate(items, 1):
        try:
            geometry = item.get("geometry") if "geometry" in item or "properties" in item else item
            properties = dict(item.get("properties") or {})
            if "id" in item and not any(name.lower() == "id" for name in properties):
                properties["feature id"] = item["id"]
            records.append((_json_geometry(geometry) if geometry else None, properties))
        except (*_MALFORMED, RecursionError):
            raise InputError(
                f"{label} feature {number} is not valid GeoJSON. Export the layer again."
            ) from None
    features = _features(records, label)
    crs = None
    if stated := content.get("crs"):
        try:
            names = stated if isinstance(stated, str) else stated["properties"]
            name = names if isinstance(names, str) else names.get("name") or names["code"]
            crs = None if str(name).lower().endswith(".prj") else parse_crs(name)
        except _MALFORMED:
            note(f"The coordinate system that {label} declares cannot be read.")
    # The format prescribes degrees, but files in metres that do not say so are common.
    return replace(features, crs=crs, unit="" if stated else "degrees")


def _json_geometry(geometry: dict[str, Any]) -> Any:
    if geometry["type"] == "Point":
        xy = geometry["coordinates"]
        return (float(xy[0]), float(xy[1])) if xy and None not in xy[:2] else None
    return shape(geometry)


def _features(records: list[_Record], label: str) -> Features:
    """Points come as bare pairs, since shapely makes many at once far faster than one by one."""
    geometries = object_array(geometry for geometry, _ in records)
    pairs = np.array([isinstance(geometry, tuple) for geometry in geometries], dtype=bool)
    if pairs.any():
        geometries[pairs] = shapely.points(geometries[pairs].tolist())
    table = attribute_table(label, [properties for _, properties in records])
    return Features(geometries, table, WGS84)


def _parse_xml(path: Path, label: str) -> Element:
    """The tree without namespaces, which hand-edited files often leave undeclared."""
    require_within(label, path.stat().st_size, MAX_TEXT_BYTES, "bytes")
    data = path.read_bytes()
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data, re.IGNORECASE)
    if declared:
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            with contextlib.suppress(LookupError, UnicodeError):
                data = data.decode(declared[1].decode()).encode()
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", decode(data, label))
    require_within(label, text.count("<Placemark") + text.count("<wpt"), MAX_ROWS, "features")
    builder, parser = TreeBuilder(), expat.ParserCreate()

    def refuse(*_: Any) -> None:
        raise InputError(f"{label} defines XML entities, which are not read. Export it again.")

    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, named: builder.start(tag.rpartition(":")[2], named)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{label} is not valid XML ({error}). Export it again.") from None
    return builder.close()


def xml_sources(path: Path, label: str) -> list[Source]:
    root = _parse_xml(path, label)
    if root.tag not in ("gpx", "kml", "Document", "Folder", "Placemark"):
        raise InputError(f"{label} is XML but neither KML nor GPX. Save it as {FORMATS}.")
    records: list[_Record] = []
    folders: dict[str, list[int]] = defaultdict(list)
    try:
        records.extend(_gpx_records(root) if root.tag == "gpx" else _kml_records(root, folders))
    except _MALFORMED:
        raise InputError(
            f"{label} feature {len(records) + 1} has coordinates that cannot be read. Correct "
            "them, or export the file again."
        ) from None
    if next(root.iter("NetworkLink"), None) is not None:
        message = f"{label} links to other files, which are not read. Save their content as KML."
        if not records:
            raise InputError(message)
        note(message)
    features = _features(records, label)

    def part(name: str) -> Features:
        inside = folders[name]
        return Features(features.geometries[inside], features.table.select(inside), WGS84)

    parts = [Source(name, functools.partial(part, name), is_part=True) for name in folders]
    return [*parts, Source(path.stem, lambda: features)]


def _kml_records(root: Element, folders: dict[str, list[int]]) -> Iterator[_Record]:
    """`folders` is filled with the records under each folder, at any depth."""
    waiting: list[tuple[Element, tuple[str, ...]]] = [(root, ())]
    numbers = itertools.count()
    while waiting:
        element, above = waiting.pop()
        if element.tag == "Placemark":
            number = next(numbers)
            for name in above:
                folders[name].append(number)
            yield _kml_geometry(element), _kml_fields(element, above[-1] if above else "")
        elif element.tag in ("kml", "Document", "Folder"):
            if element.tag == "Folder" and (name := element.findtext("name", "").strip()):
                above = (*(other for other in above if other != name), name)
            waiting += [(child, above) for child in reversed(element)]


def _kml_fields(placemark: Element, folder: str) -> dict[str, Any]:
    fields = {item.get("name", ""): item.findtext("value") for item in placemark.iter("Data")}
    fields |= {item.get("name", ""): item.text for item in placemark.iter("SimpleData")}
    description = placemark.findtext("description", "")
    if not fields:  # ArcGIS puts the attributes in an HTML table
        pairs = re.findall(
            r"(?i)<t[dh][^<>]*>([^<]+)</t[dh]>\s*<td[^<>]*>([^<]*)</td>", description
        )
        fields = {html.unescape(name).strip(): html.unescape(value) for name, value in pairs}
        fields = {name: "" if value == "<Null>" else value for name, value in fields.items()}
    own = {"name": placemark.findtext("name"), "description": description, "folder": folder}
    return _merged(own, fields)


def _merged(own: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    if own.get("name") == fields.get("id"):
        own.pop("name", None)
    return {name: value for name, value in own.items() if value} | fields


def _kml_positions(element: Element) -> list[tuple[float, float]]:
    text = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates", ""))
    triples = [triple.rstrip(",").split(",") for triple in text.split()]
    if any(len(triple) > 3 for triple in triples):
        raise ValueError("decimal commas")
    return [(float(triple[0]), float(triple[1])) for triple in triples]


def _kml_geometry(placemark: Element) -> Any:
    points = [xy for point in placemark.iter("Point") for xy in _kml_positions(point)]
    paths = [_kml_positions(line) for line in placemark.iter("LineString")]
    paths += [_kml_positions(ring) for ring in placemark.findall("LinearRing")]
    for track in placemark.iter("Track"):
        steps = [(step.text or "").split() for step in track.iter("coord")]
        paths.append([(float(step[0]), float(step[1])) for step in steps if step])
    parts: list[Any] = [shapely.LineString(path) for path in paths if len(path) > 1]
    for polygon in placemark.iter("Polygon"):
        outer, *holes = (
            _kml_positions(ring)
            for side in ("outerBoundaryIs", "innerBoundaryIs")
            for ring in polygon.findall(f"{side}/LinearRing")
        )
        parts.append(shapely.Polygon(outer, holes))
    if len(points) == 1 and not parts:
        return points[0]
    parts += map(shapely.Point, points)
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _gpx_records(root: Element) -> Iterator[_Record]:
    def position(point: Element) -> tuple[float, float]:
        longitude, latitude = (point.attrib[name].replace(",", ".") for name in ("lon", "lat"))
        return float(longitude), float(latitude)

    for element in root:
        if element.tag == "wpt":
            geometry: Any = position(element)
        elif element.tag in ("trk", "rte"):
            segments = element.findall("trkseg") or [element]
            paths = [[position(p) for p in s if p.tag in ("trkpt", "rtept")] for s in segments]
            geometry = shapely.MultiLineString([path for path in paths if len(path) > 1])
        else:
            continue
        own = {name: element.findtext(tag) for tag, name in _GPX_FIELDS.items()}
        extras = [x for x in element.findall("extensions/*") if not len(x)]
        yield geometry, _merged(own, {x.get("name", x.tag): x.text for x in extras})
