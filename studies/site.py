"""A study's files, read into one projection."""

import contextlib
import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pydantic import BaseModel

from ..gis_io import features, projection
from ..gis_io.features import Lines, Points
from ..gis_io.georeference import MissingCrsError
from ..gis_io.layers import (
    Layer,
    LayerOptions,
    WrongKindError,
    held_notes,
    open_layer,
    projected,
    reprojected,
    typed_point,
)
from ..gis_io.places import place_words
from ..gis_io.projection import WGS84, transform
from ..gis_io.tables import Table, read_table
from ..population.errors import InputError, note
from ..spatial.area import Area
from ..spatial.grid import Bounds, Floats, Raster
from ..spatial.kernels import CaptureKernel
from ..spatial.landscape import Landscape
from ..spatial.traps import TrapNetwork
from .inputs import flag
from .site_files import SiteFiles
from .site_traps import TrapType, fill_capture, read_trap_types

_APART = 10_000.0  # metres between two files, past the site's own width, that earn a note
_LOST = 200_000.0  # and an error


class Site:
    """Reads the files of one study. The first file read is the main one: it fixes the projection.

    Pass the `Path` objects of `inputs` as they are, so that each is known by its flag.
    """

    def __init__(self, inputs: BaseModel) -> None:
        self.inputs = inputs
        self.crs: Any = None
        self.rectangle: Area | None = None
        self._files = SiteFiles(inputs)
        self._main: tuple[str, Any, Bounds] | None = None  # its name, own system and extent
        self._overruled: Path | None = None
        self._read: dict[tuple[Any, ...], Layer] = {}

    def area(self, path: Path, hull: bool = False) -> Area:
        """The file's polygons as one area, or with `hull`, the convex hull of what it holds."""
        layer = self._layer(path, "area")
        for name in self._files.options(path).keys() & {"id_column", "type_column"}:
            note(f"{flag(name)} has no effect: {path.name} is read as an area.")
        asks = [flag(name) for name in type(self.inputs).model_fields if "hull" in name]
        return features.area_of(layer, hull, asks[0] if asks else "")

    def points(self, path: Path) -> Points:
        return self.points_of(self._layer(path, "points"), path)

    def points_of(self, layer: Layer, path: Path) -> Points:
        """The points of a layer that `layer(path)` gave."""
        options = self._files.options(path)
        return features.points_of(layer, options.get("id_column"), options.get("type_column"))

    def traps(self, path: Path) -> TrapNetwork:
        """The file's traps. Their own capture values beat --trap-types, which beats the flags."""
        return self.with_capture(self.points(path).traps(), path)

    def with_capture(self, traps: TrapNetwork, path: Path) -> TrapNetwork:
        """The traps of `points(path).traps()`, filled as `traps(path)` fills them."""
        return fill_capture(traps, self.inputs, self._type_table, path.name)

    def lines(self, path: Path) -> Lines:
        id_column = self._files.options(path).get("id_column")
        return features.lines_of(self._layer(path, "lines"), id_column)

    def layer(
        self, path: Path, kind: str | Sequence[str] | None = None, *, prefer: str | None = None
    ) -> Layer:
        """The `kind` that is wanted, or else the kind to `prefer`, or whatever the file holds."""
        if prefer is not None:
            with contextlib.suppress(WrongKindError), held_notes():
                return self._layer(path, prefer)
        return self._layer(path, kind if kind is None or isinstance(kind, str) else tuple(kind))

    def table(self, path: Path) -> Table:
        """A table that need have no positions."""
        options = self._files.options(path)
        return read_table(
            path,
            layer=options["layer"],
            where=options["where"],
            decimal_mark=options["decimal_mark"],
        )

    def raster(
        self, path: Path, bounds: Bounds | None = None, categorical: bool | None = None
    ) -> Raster:
        from ..gis_io.raster_files import survey_raster
        from ..gis_io.rasters import read_raster

        crs = self._crs_for(path)
        if self._main and self.crs is None and crs is None:
            self._require_unplaced(path, survey_raster(path).crs)
            crs = "local"
        raster = read_raster(path, crs=crs, to_crs=self.crs, bounds=bounds, categorical=categorical)
        if self._main is None:
            self.crs = raster.grid.crs
            own = survey_raster(path).crs if crs is None else None if self.crs is None else crs
            self._main = path.name, own and projection.parse_crs(own), raster.grid.bounds
        return raster

    def landscape(
        self,
        bounds: Bounds,
        *,
        uses: Collection[str] = ("diffusion", "birth", "death"),
        rates: Mapping[str, float | None] | None = None,
    ) -> Landscape | None:
        """Habitat and barriers over `bounds`, or None if the study has neither.

        `uses` are the rates that the model has. `rates` are their values, where those are not the
        inputs of the same names; a class table of absolute rates is divided by them.
        """
        from .site_habitat import build_landscape

        return build_landscape(self, bounds, uses, rates or {})

    def surroundings(self, path: Path, kinds: Sequence[str], bounds: Bounds) -> Layer:
        """The part near `bounds` of a layer that may be far wider than the site, such as a sea."""
        if self._main is None:
            return self.layer(path, kinds)
        layer = self._open(path, tuple(kinds))
        if layer.crs is None:
            return layer
        self._check_distance(layer)
        west, south, east, north = bounds
        margin = max(east - west, north - south, _APART)
        wide = (west - margin, south - margin, east + margin, north + margin)
        there = transform(projection.box_outline(wide), self.crs, layer.crs)
        shifts = [0.0]
        if layer.crs.is_geographic:
            there, shifts = (
                np.c_[projection.unwrapped(there[:, 0], there[0, 0]), there[:, 1]],
                [-360, 0, 360],
            )
            layer = replace(layer, geometries=_whole_across_180(layer.geometries))
        low, high = there.min(axis=0), there.max(axis=0)
        boxes = [shapely.box(low[0] + x, low[1], high[0] + x, high[1]) for x in shifts]
        window = shapely.union_all(boxes)
        layer = layer.select(shapely.intersects(shapely.envelope(layer.geometries), window))
        clipped = shapely.intersection(features.valid_polygons(layer), window)
        layer = replace(layer, geometries=clipped).select(~shapely.is_empty(clipped))
        return reprojected(layer, self.crs) if len(layer) else replace(layer, crs=self.crs)

    @functools.cached_property
    def _type_table(self) -> dict[str, dict[str, Any]]:
        table = self.lookup("trap_types")
        return {} if table is None else read_trap_types(table)

    def lookup(self, name: str) -> Table | None:
        """The table of --trap-types or --habitat-classes, if it is given."""
        if (path := self._files.given(name)) is None:
            return None
        mark = self._files.given("decimal_mark")
        return read_table(path, layer=self._files.sheet(name, path), decimal_mark=mark)

    @property
    def trap_types(self) -> dict[str, TrapType]:
        """The rows of --trap-types, with the flags filling what a row leaves blank."""
        return {
            name: TrapType(self._kernel(row, f"The trap type {name}"), row.get("cost"))
            for name, row in self._type_table.items()
        }

    def kernel(self) -> CaptureKernel:
        """The capture kernel that the flags describe."""
        return self._kernel({}, "A trap")

    def _kernel(self, own: Mapping[str, Any], what: str) -> CaptureKernel:
        reach, peak, shape = (
            own.get(name, self._files.given(name))
            for name in ("attraction_range", "peak_capture", "kernel")
        )
        if reach is None:
            raise InputError(f"{what} needs an attraction range. Give --attraction-range.")
        return CaptureKernel(reach, 1.0 if peak is None else peak, shape or "sech")

    def point(self, xy: Sequence[float]) -> tuple[float, float]:
        """A typed X,Y in the main file's own coordinates, in the site's metres."""
        x, y = map(float, xy)
        if self._main is None or self.crs is None:
            return x, y
        name, own, _ = self._main
        readings = [((x, y), own, ""), ((y, x), own, "with X and Y swapped")]
        if not own.is_geographic:
            readings.insert(1, ((x, y), WGS84, "as longitude and latitude"))
        else:
            readings.append(((x, y), self.crs, f"as metres in {self.crs.name}"))
        for pair, crs, how in readings:
            there = transform(pair, crs, self.crs)
            gap = self._gap(transform(pair, crs, WGS84))
            if gap <= (self._width + _APART if how else max(_LOST, self._width)):
                if how:
                    note(f"{x:.10g},{y:.10g} is near {name} only {how}, and was read so.")
                elif gap > self._width + _APART:
                    note(f"{x:.10g},{y:.10g} lies {gap / 1e3:,.0f} km from {name}.")
                return float(there[0, 0]), float(there[0, 1])
        example = transform(self._centre, self.crs, own)[0]
        raise InputError(
            f"{x:.10g},{y:.10g} is nowhere near {name}. Type X,Y in that file's own coordinates, "
            f"{projection.crs_name(own)}; its middle is {example[0]:.8g},{example[1]:.8g}."
        )

    def anchor(self, xy: Sequence[float], name: str) -> tuple[float, float]:
        """As `point`, but if no file has been read, the point of the flag `name` fixes the site.

        It is then longitude and latitude, or in --crs.
        """
        if self._main is None:
            layer = projected(typed_point(xy, self._files.given("crs"), name))
            self.crs, self._main = layer.crs, (name, layer.file_crs, layer.bounds)
            return layer.bounds[:2]
        return self.point(xy)

    def wind(self) -> tuple[float, float]:
        """The drift along the grid's axes, which are turned a little from true east and north."""
        east, north = self._files.given("wind") or (0.0, 0.0)
        if self.crs is None or not (east or north):
            return float(east), float(north)
        along = projection.jacobians(self.crs, self.lonlat(self._centre))[0] @ (east, north)
        x, y = along * np.hypot(east, north) / np.hypot(*along)
        return float(x), float(y)

    def lonlat(self, xy: ArrayLike) -> Floats:
        """Longitude and latitude, one row a point; NaN at a site with no place on Earth."""
        points = np.asarray(xy, dtype=float).reshape(-1, 2)
        return (
            np.full(points.shape, np.nan)
            if self.crs is None
            else transform(points, self.crs, WGS84)
        )

    def place(self, xy: ArrayLike | None = None) -> str:
        """Where a point lies, or the main file's middle, in words."""
        if self.crs is None:
            return "no place on Earth (plain metres)"
        return place_words(*self.lonlat(self._centre if xy is None else xy)[0])

    @property
    def _centre(self) -> Floats:
        assert self._main
        return np.add(self._main[2][:2], self._main[2][2:]) / 2

    @property
    def _width(self) -> float:
        assert self._main
        return float(np.hypot(*np.subtract(self._main[2][2:], self._main[2][:2])))

    def _gap(self, lonlat: Floats) -> float:
        """Metres from the circle round the main file to the nearest of some positions."""
        metres = projection.distances_from(self.lonlat(self._centre)[0], lonlat)
        return float(np.nan_to_num(metres, nan=np.inf).min()) - self._width / 2

    def _crs_for(self, path: Path) -> Any:
        """--crs is for the files that declare none; if there are none such, for the main file."""
        given = self._files.given("crs")
        if given is None or len(self._files.files) == 1 or self._files.needs_crs(path):
            return given
        if self._main is None and not self._files.any_needs_crs():
            self._overruled = path
        return given if path == self._overruled else None

    def _layer(self, path: Path, kind: Any) -> Layer:
        key = (self._files.role(path), path, kind)
        if key not in self._read:
            layer = self._open(path, kind)
            if self._main is None:
                layer = projected(layer)
                self.crs, self._main = layer.crs, (path.name, layer.file_crs, layer.bounds)
            else:
                self._check_distance(layer)
                layer = projected(layer, self.crs)
            if layer.rectangle is not None and self.rectangle is None:
                self.rectangle = Area(shapely.box(*layer.rectangle), self.crs)
            self._read[key] = layer
        return self._read[key]

    def _open(self, path: Path, kind: Any) -> Layer:
        options: LayerOptions = self._files.options(path) | {"crs": self._crs_for(path)}
        unplaced = self._main is not None and self.crs is None
        if unplaced and options["crs"] is None and self._files.needs_crs(path):
            options["crs"] = "local"
        role = self._files.role(path)
        role = (
            "traps" if role == getattr(self.inputs, "argument", "") and kind == "points" else role
        )
        try:
            if kind == "area":
                layer = features.open_area(path, role, options)
            else:
                layer = open_layer(path, kind, role, **options)
            if self._main is not None and self.crs is not None and layer.crs is None:
                raise MissingCrsError(f"{path.name} names no coordinate system. Give --crs.")
        except MissingCrsError as error:
            if self._main is None or self._main[1] is None or self._main[1].is_geographic:
                raise
            name, own, _ = self._main
            raise InputError(f"{error} {name} is in {projection.crs_name(own)}.") from None
        if unplaced:
            self._require_unplaced(path, layer.crs)
        return layer

    def _require_unplaced(self, path: Path, crs: Any) -> None:
        if self._main and crs is not None:
            raise InputError(
                f"{self._main[0]} is in plain metres with no place on Earth, so {path.name}, in "
                f"{projection.crs_name(crs)}, cannot be laid over it. Give the system of "
                f"{self._main[0]} with --crs."
            )

    def _check_distance(self, layer: Layer) -> None:
        assert self._main
        source, (name, _, bounds) = layer.table.source, self._main
        if self.crs is None:
            gap, where = shapely.box(*bounds).distance(shapely.box(*layer.bounds)), ""
        else:
            lonlat = layer.lonlat()
            # A wide polygon may pass the site far from any of its vertices.
            centre = transform(self._centre, self.crs, layer.crs)
            nearest = transform(centre.clip(layer.bounds[:2], layer.bounds[2:]), layer.crs, WGS84)
            gap = self._gap(lonlat if layer.kind == "points" else np.vstack([lonlat, nearest]))
            if gap <= _APART:
                return
            there = place_words(*projection.centre_of(lonlat))
            where = f" It is at {there}; {name} is at {self.place()}."
        message = f"{source} lies {gap / 1e3:,.0f} km from {name}.{where}"
        remedy = "Check each file's coordinate system (--crs), and the order of its columns."
        if gap > max(_LOST, self._width):
            raise InputError(f"{message} {remedy}")
        if gap > _APART:
            note(f"{message} {remedy}")


def _whole_across_180(geometries: Any) -> Any:
    """Shapes drawn straight across the 180th meridian, with longitudes that run on past it."""
    geometries = geometries.copy()
    west, _, east, _ = shapely.bounds(geometries).T
    for index in np.flatnonzero(east - west > 180):
        longitudes = np.abs(shapely.get_coordinates(geometries[index])[:, 0])
        if longitudes.min() > 150 and not (longitudes == 180).all():
            geometries[index] = shapely.transform(
                geometries[index], lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]]
            )
    return geometries
