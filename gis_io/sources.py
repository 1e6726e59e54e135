"""What a file holds, before it is placed on Earth: named layers of geometry and attributes.

A file's content, never its name, picks the reader. GDAL sees only shapefiles and GeoPackages, since
its other formats can point to addresses on a network.
"""

import functools
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from ..population.errors import InputError
from .limits import MAX_ROWS, MAX_TABLE_CELLS, first_bytes, open_archive, require_within
from .numbers import cell_text
from .tables import Table, table_of, text_table
from .text_files import read_text, unicode_encoding
from .workbooks import Workbook, is_workbook

Geometries = NDArray[np.object_]

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
FORMATS = "shapefile, GeoPackage, GeoJSON, KML, KMZ, GPX, CSV or Excel"

_LAYER_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".gpx")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".json")


@dataclass(frozen=True, eq=False)
class Features:
    """Geometry (None where a record has none) in a file's own coordinates, beside its attributes.

    `unit` is "degrees" or "metres" where the format or the headings say so without naming a system.
    """

    geometries: Geometries
    table: Table
    crs: CRS | None
    unit: str = ""
    columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    """One layer or sheet, loaded on demand. A KML folder is a `part`, read only when named."""

    name: str
    load: Callable[[], Features | Table]
    is_sheet: bool = False
    is_part: bool = False
    dimension: int | None = None


def attribute_table(source: str, records: Sequence[Mapping[str, Any]]) -> Table:
    require_within(source, len(records), MAX_ROWS, "features")
    names = dict.fromkeys(name for record in records for name in record)
    require_within(source, len(records) * len(names), MAX_TABLE_CELLS, "cells")
    cells = {name: [cell_text(record.get(name)) for record in records] for name in names}
    return Table(source, cells, range(1, len(records) + 1), row_word="feature")


def object_array(items: Iterable[Any]) -> Geometries:
    return np.fromiter(items, dtype=object)


def is_raster(path: Path) -> bool:
    return raster_driver(path) is not None


def raster_driver(path: Path) -> str | None:
    head = b"" if path.is_dir() else first_bytes(path, 64)
    if head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return "GTiff"
    return "AAIGrid" if head.lstrip().lower().startswith(b"ncols") else None


@contextmanager
def open_sources(path: Path) -> Iterator[list[Source]]:
    """The layers of a file, of a zip archive or of a folder."""
    if path.is_dir():
        yield _in_folder(sorted(path.iterdir()), path.name)
    elif first_bytes(path, 4) == b"PK\x03\x04" and not is_workbook(path):
        with tempfile.TemporaryDirectory() as folder:
            yield _in_folder(_unpack(path, Path(folder)), path.name)
    else:
        yield _in_file(path, path.name)


def _unpack(path: Path, folder: Path) -> list[Path]:
    files = []
    with open_archive(path) as archive:
        parents: dict[PurePosixPath, Path] = {}
        for member in archive.infolist():
            name = PurePosixPath(member.filename.replace("\\", "/"))
            wanted = name.suffix.lower() in (*SHAPEFILE_PARTS, *_LAYER_SUFFIXES, *_TABLE_SUFFIXES)
            if wanted and not member.is_dir() and not name.name.startswith("."):
                # Only the last part of a name is used, so nothing lands outside the folder.
                parent = parents.setdefault(name.parent, folder / str(len(parents)))
                parent.mkdir(exist_ok=True)
                files.append(parent / name.name.replace(":", "_"))
                with archive.open(member) as packed, files[-1].open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
    return files


def _in_folder(files: Sequence[Path], label: str) -> list[Source]:
    for suffixes in (_LAYER_SUFFIXES, _TABLE_SUFFIXES):
        if found := [f for f in files if f.suffix.lower() in suffixes and f.name[0] != "."]:
            sources = [source for file in found for source in _in_file(file, label)]
            names = [source.name for source in sources]
            return [
                replace(source, name=f"{source.name} #{number}")
                if source.name in names[: number - 1]
                else source
                for number, source in enumerate(sources, 1)
            ]
    raise InputError(f"{label} holds no {FORMATS} file. Export the layer as a GeoPackage.")


def _in_file(path: Path, label: str) -> list[Source]:
    from . import gdal_layers, text_layers

    head = first_bytes(path)
    if path.suffix.lower() in SHAPEFILE_PARTS[1:] or head.startswith(b"\0\0\x27\x0a"):
        return [gdal_layers.shapefile_source(path, label)]
    if head.startswith(b"SQLite format 3\0"):
        return gdal_layers.geopackage_sources(path, label)
    if is_raster(path):
        raise InputError(f"{label} is a raster. Here a {FORMATS} file is needed.")
    if is_workbook(path):
        book = Workbook(path)

        def sheet(name: str) -> Table:
            return table_of(book.rows(name), label, sheet=name)

        return [Source(name, functools.partial(sheet, name), is_sheet=True) for name in book.names]
    if path.suffix.lower() in (".shp", ".gpkg"):
        raise InputError(f"{label} is damaged, or is not the format that its name says.")
    start = head.decode(unicode_encoding(head), "ignore").lstrip("\ufeff\x1e \t\r\n")
    if start.startswith("<") or path.suffix.lower() in (".kml", ".gpx"):
        return text_layers.xml_sources(path, label)
    if re.match(r"(\[\s*)?\{\s*[\"}]", start) or path.suffix.lower() in (".geojson", ".json"):
        return [text_layers.json_source(path, label)]
    return [Source(path.stem, lambda: text_table(read_text(path), label))]
