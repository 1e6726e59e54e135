"""Shapefiles and GeoPackages, through GDAL."""

import contextlib
import functools
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from ..population.errors import InputError, note
from .limits import MAX_ROWS, MAX_TABLE_CELLS, MAX_UNPACKED_BYTES, first_bytes, require_within
from .numbers import cell_text
from .projection import horizontal
from .sources import SHAPEFILE_PARTS, Features, Source
from .tables import Table
from .text_files import read_text

# A shapefile cuts names to ten letters. These are restored on reading.
SHORT_NAMES = {
    "attraction_range_m": "attr_rng_m",
    "peak_capture": "peak_captu",
    "interval_days": "interval_d",
    "diffusion_factor": "diffusion_",
    "birth_factor": "birth_fact",
    "death_factor": "death_fact",
}
PLAIN_METRES = {"COORDINATES": "plain metres"}  # marks a layer with no place on Earth
_DIMENSIONS = {"POINT": 0, "LINESTRING": 1, "CURVE": 1, "POLYGON": 2, "SURFACE": 2}
_SHAPE_DIMENSIONS = {1: 0, 8: 0, 3: 1, 5: 2}


@contextlib.contextmanager
def _gdal(label: str) -> Iterator[Any]:
    import pyogrio
    import pyogrio.raw
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            for category in (RuntimeWarning, UserWarning):  # remarks on ring order, M values...
                warnings.filterwarnings("ignore", category=category, module="pyogrio")
            yield pyogrio
    except (DataSourceError, DataLayerError, UnicodeError, shapely.errors.GEOSException) as error:
        cause = str(error).split(";")[0][-120:]
        raise InputError(f"{label} is damaged ({cause}). Export it again.") from None


def _read(path: Path, label: str, layer: str | None, encoding: str | None = None) -> Features:
    with _gdal(label) as pyogrio:
        info = pyogrio.read_info(path, layer=layer, encoding=encoding, force_feature_count=True)
        require_within(label, info["features"], MAX_ROWS, "features")
        require_within(label, info["features"] * len(info["fields"]), MAX_TABLE_CELLS, "cells")
        meta, keys, shapes, fields = pyogrio.raw.read(
            path, layer, encoding, force_2d=True, datetime_as_string=True, return_fids=True
        )
        with np.errstate(invalid="ignore"):
            geometries = shapely.from_wkb(shapes, on_invalid="fix")
    cells = {name: _texts(values) for name, values in zip(meta["fields"], fields, strict=True)}
    if (key := info.get("fid_column")) and key.lower() not in ("fid", "ogc_fid", "objectid"):
        cells.setdefault(key, _texts(keys))
    table = Table(label, cells, range(1, len(geometries) + 1), row_word="feature")
    plain = (info.get("layer_metadata") or {}).items() >= PLAIN_METRES.items()
    return Features(geometries, table, _declared(meta["crs"], label), "metres" if plain else "")


def _texts(values: Any) -> list[str]:
    if values.dtype == np.float32:
        values = values.astype(str).astype(float)
    return ["" if isinstance(x, bytes) else cell_text(_mended(x)) for x in values.tolist()]


def _declared(text: str | None, label: str) -> CRS | None:
    try:
        return horizontal(CRS.from_user_input(text)) if text and text.strip() else None
    except CRSError:
        note(f"The coordinate system that {label} declares cannot be read.")
        return None


def shapefile_source(path: Path, label: str) -> Source:
    parts = {
        file.suffix.lower(): file
        for exact in (False, True)
        for file in path.parent.iterdir()
        if file.suffix.lower() in SHAPEFILE_PARTS
        and (file.stem == path.stem if exact else file.stem.lower() == path.stem.lower())
    }
    if path.suffix.lower() not in SHAPEFILE_PARTS[1:]:
        parts[".shp"] = path
    if ".shp" not in parts:
        raise InputError(f"{label} is a part of a shapefile, but {path.stem}.shp is not beside it.")
    head = first_bytes(parts[".shp"], 100).ljust(100, b"\xff")
    size = parts[".shp"].stat().st_size
    if not head.startswith(b"\0\0\x27\x0a") or 2 * int.from_bytes(head[24:28]) > size:
        raise InputError(f"{label} is cut short or damaged. Get a new copy.")
    require_within(label, size, MAX_UNPACKED_BYTES, "bytes")
    load = functools.partial(_read_shapefile, parts, label)
    return Source(path.stem, load, dimension=_SHAPE_DIMENSIONS.get(head[32] % 10))


def _read_shapefile(parts: dict[str, Path], label: str) -> Features:
    if ".shx" in parts:
        require_within(label, (parts[".shx"].stat().st_size - 100) // 8, MAX_ROWS, "features")
    # A copy under plain names, so that a lost index is rebuilt away from the user's folder.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "layer.shp")
        for suffix in parts.keys() & {".shp", ".shx", ".dbf"}:
            shutil.copyfile(parts[suffix], copy.with_suffix(suffix))
        if ".cpg" in parts:
            copy.with_suffix(".cpg").write_text(read_text(parts[".cpg"]).strip(), "utf-8")
        if ".shx" not in parts:
            _rebuild_index(copy, label)
        if ".dbf" not in parts:
            note(f"{label} has no .dbf beside it, so it has no IDs or other attributes.")
        else:
            _require_matching(copy, label)
        try:
            features = _read(copy, label, None)
        except InputError:
            features = _read(copy, label, None, "ISO-8859-1")  # the .cpg names the wrong encoding
    long_names = {short: name for name, short in SHORT_NAMES.items()}
    cells = {
        long_names.get(name.lower(), _mended(name)): texts
        for name, texts in features.table.cells.items()
    }
    table = Table(label, cells, features.table.rows, row_word="feature")
    crs = _declared(read_text(parts[".prj"]), label) if ".prj" in parts else None
    return Features(features.geometries, table, crs)


def _rebuild_index(path: Path, label: str) -> None:
    with _gdal(label) as pyogrio:
        before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            pyogrio.read_info(path)
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})
    note(f"{label} has no .shx beside it; its index was rebuilt in memory.")


def _require_matching(path: Path, label: str) -> None:
    """GDAL quietly reads the fewer of the shapes and the records, and pairs them by order."""
    head, size = first_bytes(path.with_suffix(".dbf"), 12), path.with_suffix(".dbf").stat().st_size
    count, start, width = (
        int.from_bytes(head[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12))
    )
    shapes = (path.with_suffix(".shx").stat().st_size - 100) // 8
    if start <= 32 or size < start + count * width or count != shapes:
        raise InputError(
            f"{label} has {shapes:,} shapes, but its .dbf is cut short or holds another number of "
            "records, as after editing in a spreadsheet. Export the layer again."
        )


def _mended(text: Any) -> Any:
    """UTF-8 that was taken for Latin-1 because no .cpg said otherwise."""
    try:
        return text.encode("latin-1").decode("utf-8") if isinstance(text, str) else text
    except UnicodeError:
        return text


def geopackage_sources(path: Path, label: str) -> list[Source]:
    try:
        # Without a journal beside it there is nothing to recover, and SQLite need write nothing.
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as db:
            virtual = db.execute(
                "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage = 0 "
                'AND sql NOT LIKE \'CREATE VIRTUAL TABLE "rtree\\_%" USING rtree(id, minx, maxx, '
                "miny, maxy)' ESCAPE '\\' AND (sql LIKE '%using%virtual%' OR sql LIKE '%://%')"
            ).fetchall()
            layers = db.execute(
                "SELECT table_name, geometry_type_name FROM gpkg_geometry_columns"
            ).fetchall()
    except sqlite3.Error as error:
        raise InputError(
            f"{label} is damaged or is not a GeoPackage of features ({error})."
        ) from None
    if virtual:
        raise InputError(f"{label} links to data outside itself. Export the layer to a new file.")
    if not layers:
        raise InputError(f"{label} holds no points, lines or polygons.")
    return [
        Source(
            name,
            functools.partial(_read_geopackage, path, label, name),
            dimension=_DIMENSIONS.get(str(kind).upper().removeprefix("MULTI")),
        )
        for name, kind in layers
    ]


def _read_geopackage(path: Path, label: str, layer: str) -> Features:
    if path.suffix.lower() == ".gpkg" and not set(str(path)) & set("!?#;"):
        return _read(path, label, layer)
    with tempfile.TemporaryDirectory() as folder:  # pyogrio takes such a name for an address
        return _read(Path(shutil.copyfile(path, Path(folder, "layer.gpkg"))), label, layer)
