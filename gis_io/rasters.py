"""Rasters in, by the site's window alone, and rasters out."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import MemoryFile
from rasterio.transform import Affine
from rasterio.windows import Window

from ..population.errors import InputError, note, require_finite, require_positive
from ..spatial.grid import Bounds, Floats, Grid, Raster
from . import projection
from .georeference import MissingCrsError
from .limits import MAX_RASTER_CELLS, MAX_WINDOW_CELLS, local_file, require_within
from .places import place_words
from .projection import WGS84, box_outline, transform
from .sources import raster_driver
from .writing import write_bytes

_FILLS = (-9999.0, -99999.0, -32768.0, -32767.0, -999.0)  # never data
_LIKELY_FILLS = (-1.0, -99.0, -3000.0, 255.0, 999.0, 9999.0, 32767.0, 65535.0)
_MOST_CLASSES = 64
_PATCHES, _PATCH = 12, 48  # a large raster is surveyed in 12 by 12 patches of 48 by 48 cells
_LATTICE = 16  # cells between exactly projected positions


@dataclass(frozen=True, eq=False)
class Survey:
    """What a whole raster is like, from the same sample of it whatever window is read."""

    crs: CRS | None
    values: Floats
    categorical: bool


@contextmanager
def _opened(path: str | Path) -> Iterator[Any]:
    file = local_file(path)
    if (driver := raster_driver(file)) is None:
        raise InputError(f"{file.name} is not a GeoTIFF or an ASCII grid. Export it as a GeoTIFF.")
    # GDAL opens these companions in any format, one that points to a network among them.
    for other in file.parent.iterdir():
        companion = other.name.lower() in (f"{file.name}.msk".lower(), f"{file.name}.ovr".lower())
        if companion and raster_driver(other) != "GTiff":
            raise InputError(f"{other.name}, beside {file.name}, is not a TIFF. Remove it.")
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=64 << 20):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            # Overviews may have been averaged over class codes, or be kept at another address.
            with rasterio.open(file, driver=driver, OVERVIEW_LEVEL="NONE") as dataset:
                if dataset.transform.is_identity or dataset.transform.is_degenerate:
                    raise InputError(f"{file.name} is a picture with no position. Georeference it.")
                if dataset.colorinterp[0] == ColorInterp.red and dataset.count >= 3:
                    raise InputError(
                        f"{file.name} is a colour picture, not values. Export the raw data, not "
                        "the rendered image."
                    )
                yield dataset
    except RasterioError as error:
        cause = str(error.__cause__ or error)[-120:]
        raise InputError(f"{file.name} is damaged ({cause}). Get a new copy.") from None


def _declared(dataset: Any) -> CRS | None:
    return projection.horizontal(CRS.from_wkt(dataset.crs.to_wkt())) if dataset.crs else None


def _read(dataset: Any, window: Window | None, **options: Any) -> Floats:
    values = dataset.read(1, window=window, masked=True, **options).astype(float).filled(np.nan)
    values[~(np.abs(values) < 1e30)] = np.nan
    return values


def _sample(dataset: Any) -> Floats:
    if dataset.width * dataset.height <= (2 * _PATCHES * _PATCH) ** 2:
        values = _read(dataset, None).ravel()
    else:
        rows, columns = (
            np.unique(np.linspace(0, max(side - _PATCH, 0), _PATCHES).astype(int)).tolist()
            for side in dataset.shape
        )
        windows = [Window(column, row, _PATCH, _PATCH) for row in rows for column in columns]
        values = np.concatenate([_read(dataset, window).ravel() for window in windows])
    return values[~np.isnan(values)]


def _fills(values: Floats, categorical: bool) -> list[float]:
    """Values that mean no data though the file does not say so: round, and far from the rest."""
    present = [fill for fill in (*_FILLS, *_LIKELY_FILLS) if (values == fill).any()]
    rest = values[~np.isin(values, present) & ~np.isnan(values)]
    if categorical or not rest.size:
        return [fill for fill in present if fill in _FILLS]
    low, high = rest.min(), rest.max()
    return [fill for fill in present if max(low - fill, fill - high) > (high - low) / 2]


def _is_categorical(dataset: Any, sample: Floats) -> bool:
    whole = dataset.scales[0] == 1 and sample.size > 0 and not (sample % 1).any()
    coloured = dataset.colorinterp[0] == ColorInterp.palette
    return bool(whole and (coloured or len(np.unique(sample)) <= _MOST_CLASSES))


def survey_raster(path: str | Path) -> Survey:
    with _opened(path) as dataset:
        sample = _sample(dataset)
        categorical = _is_categorical(dataset, sample)
        sample = sample[~np.isin(sample, _fills(sample, categorical))]
        values = sample * dataset.scales[0] + dataset.offsets[0]
        return Survey(_declared(dataset), values, categorical)


def read_raster(
    path: str | Path,
    *,
    crs: Any = None,
    to_crs: Any = None,
    bounds: Bounds | None = None,
    categorical: bool | None = None,
    max_cells: int = MAX_RASTER_CELLS,
) -> Raster:
    """A GeoTIFF's first band on square cells in a metric projection, with NaN for no data.

    Only the part under `bounds` (in `to_crs`) is read. `crs` overrules the file's own system.
    Past `max_cells` it is coarsened: by averaging, unless it is `categorical`, which by default
    is judged from its values.

    >>> import tempfile
    >>> raster = Raster(Grid(4e5, 5e6, 30, 1, 2, "EPSG:32632"), np.array([[0.25, np.nan]]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_raster(raster, Path(folder, "ndvi.tif"))
    ...     read_raster(Path(folder, "ndvi.tif")).values.tolist()
    [[0.25, nan]]
    """
    name = Path(path).name
    require_positive(max_cells=max_cells)
    with _opened(path) as dataset:
        own = _system(dataset, crs, name)
        if dataset.count > 1 and dataset.colorinterp[1] != ColorInterp.alpha:
            note(f"{name} has {dataset.count} bands; the first was read.")
        target = _target(dataset, own, to_crs, name)
        grid = _grid(dataset, own, target, bounds, max_cells, name)
        sample = _sample(dataset)
        categorical = _is_categorical(dataset, sample) if categorical is None else categorical
        columns, rows = _cell_positions(dataset, own, grid)
        values = _gather(dataset, columns, rows, max_cells, Resampling.nearest, name)
        fills = _fills(np.concatenate([sample, values.ravel()]), categorical)
        coarse = grid.cell_size > 1.5 * _cell_size(dataset, own, target, grid.bounds)
        if coarse and not categorical and not fills:
            values = _gather(dataset, columns, rows, max_cells, Resampling.average, name)
        if coarse:
            note(f"{name} was read in cells of {grid.cell_size:.3g} m, to keep to {max_cells:,}.")
        if (filled := np.isin(values, fills)).any():
            listed = ", ".join(f"{fill:g}" for fill in fills)
            note(f"{name}: cells of {listed}, far from its other values, were read as no data.")
            values[filled] = np.nan
        if np.isnan(values).all():
            raise InputError(f"{name} has no data at the site. Give a raster that covers it.")
        return Raster(grid, values * dataset.scales[0] + dataset.offsets[0])


def _system(dataset: Any, given: Any, name: str) -> CRS | None:
    own = _declared(dataset)
    if given is not None:
        crs = None if projection.is_local(given) else projection.parse_crs(given)
        if own is not None and not projection.same_crs(own, crs):
            declared, said = projection.crs_name(own), projection.crs_name(crs)
            note(f"{name} declares {declared}; --crs overrules that with {said}.")
        return crs
    if own is not None:
        return own
    west, south, east, north = np.abs(dataset.bounds)
    if max(west, east) <= 360 and max(south, north) <= 90 and max(dataset.res) < 0.1:
        note(f"{name} names no coordinate system, and was read as WGS 84 degrees.")
        return WGS84
    if max(west, south, east, north) < 100_000:
        note(f"{name} names no coordinate system, and was read as plain metres.")
        return None
    raise MissingCrsError(
        f"{name} does not say which coordinate system it is in. Give --crs, as in --crs EPSG:32636."
    )


def _apply(affine: Affine, xy: Floats) -> Floats:
    return xy @ np.array([[affine.a, affine.d], [affine.b, affine.e]]) + (affine.c, affine.f)


def _footprint(dataset: Any) -> Floats:
    return _apply(dataset.transform, box_outline((0, 0, dataset.width, dataset.height)))


def _target(dataset: Any, own: CRS | None, to_crs: Any, name: str) -> CRS | None:
    if own is None:
        if to_crs is not None:
            raise MissingCrsError(f"{name} has no coordinate system. Give it one with --crs.")
        return None
    if to_crs is not None:
        if not projection.in_metres(target := projection.parse_crs(to_crs)):
            raise InputError(f"{target.name} does not measure true metres. Give another to_crs.")
        return target
    lonlat = transform(_footprint(dataset), own, WGS84)
    if np.isfinite(lonlat).all():
        target = projection.choose_projection(own, lonlat)
        if projection.scale_error(target, lonlat) <= 2 * projection.TOLERANCE:
            return target
    raise InputError(f"{name} is too wide for one true map. Give to_crs and bounds for the site.")


def _pixels(dataset: Any, own: CRS | None, target: CRS | None, xy: Floats) -> Floats:
    """Column and row in the file. Longitudes run on past 180, so that they can be interpolated."""
    there = transform(xy, target, own).copy()
    there[~np.isfinite(there)] = np.nan
    if own is not None and own.is_geographic:
        there[:, 0] = projection.unwrapped(there[:, 0], np.nan_to_num(there[len(there) // 2, 0]))
        middle = (dataset.bounds.left + dataset.bounds.right) / 2
        there[:, 0] += 360 * np.round((middle - np.nan_to_num(there[len(there) // 2, 0])) / 360)
    return _apply(~dataset.transform, there)


def _cell_size(dataset: Any, own: CRS | None, target: CRS | None, bounds: Bounds) -> float:
    """The shorter side of the file's cells at the site, in metres."""
    centre = np.add(bounds[:2], bounds[2:]) / 2
    pixels = _pixels(dataset, own, target, centre + np.array([[1.0, 0], [0, 0], [0, 1.0]]))
    return float(1 / np.linalg.norm(pixels[[0, 2]] - pixels[1], axis=0).max())


def _grid(
    dataset: Any, own: CRS | None, target: CRS | None, bounds: Bounds | None, most: int, name: str
) -> Grid:
    if bounds is None:
        outline = transform(_footprint(dataset), own, target)
        bounds = (*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist())
    else:
        require_finite(bounds=bounds)
        bounds = _overlap(dataset, own, target, bounds, name)
    west, south, east, north = bounds
    affine = dataset.transform
    aligned = affine.b == affine.d == 0 and math.isclose(abs(affine.a), abs(affine.e), rel_tol=1e-9)
    if aligned and projection.same_crs(own, target):
        size, x, y = abs(affine.a), affine.c, affine.f
        left, bottom = (math.floor(step / size + 1e-6) for step in (west - x, south - y))
        right, top = (math.ceil(step / size - 1e-6) for step in (east - x, north - y))
        rows, columns = max(top - bottom, 1), max(right - left, 1)
        if rows * columns <= most:
            return Grid(x + left * size, y + bottom * size, size, rows, columns, target)
    # A third of the file's cell keeps the edges of its cells in place when they are turned.
    size = _cell_size(dataset, own, target, bounds) / 3
    width, height = east - west, north - south
    least = (width + height + math.sqrt((width + height) ** 2 + 4 * most * width * height)) / (
        2 * most
    )
    return Grid.covering(bounds, max(size, least * (1 + 1 / most)), crs=target)


def _overlap(
    dataset: Any, own: CRS | None, target: CRS | None, bounds: Bounds, name: str
) -> Bounds:
    """The part of `bounds` that the file may reach."""
    pixels = _pixels(dataset, own, target, box_outline(bounds))
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    size = np.array([dataset.width, dataset.height])
    if len(pixels):
        low, high = np.maximum(pixels.min(axis=0), 0), np.minimum(pixels.max(axis=0), size)
        if (low <= high).all():
            if _circles_earth(dataset, own):
                return bounds
            inside = transform(_apply(dataset.transform, box_outline((*low, *high))), own, target)
            low = np.maximum(inside.min(axis=0), bounds[:2])
            high = np.minimum(inside.max(axis=0), bounds[2:])
            if (low <= high).all():
                return (*low.tolist(), *high.tolist())
    where = ""
    if own is not None:
        ends = [(_footprint(dataset), own), (box_outline(bounds), target)]
        raster, site = (transform(xy[len(xy) // 2], crs, WGS84)[0] for xy, crs in ends)
        where = f": it is centred on {place_words(*raster)}, and the site on {place_words(*site)}"
    raise InputError(
        f"{name} misses the site{where}. Give a raster that covers it, or check each file's "
        "coordinate system."
    )


def _circles_earth(dataset: Any, own: CRS | None) -> bool:
    return own is not None and own.is_geographic and dataset.width * dataset.res[0] > 359.99


def _cell_positions(dataset: Any, own: CRS | None, grid: Grid) -> tuple[Floats, Floats]:
    """The file's column and row under each cell: exact on a lattice, and linear between.

    GDAL's own warping is not used, since its PROJ cannot be kept off the network from here.
    """
    step = int(np.clip(2000 // grid.cell_size, 1, _LATTICE))
    across, up = (np.arange(0, count + step, step) for count in (grid.columns, grid.rows))
    x, y = np.meshgrid(grid.x[0] + across * grid.cell_size, grid.y[0] + up * grid.cell_size)
    pixels = _pixels(dataset, own, grid.crs, np.column_stack([x.ravel(), y.ravel()]))

    def spread(knots: Floats) -> Floats:
        for count in (grid.rows, grid.columns):
            index, part = np.divmod(np.arange(count), step)
            knots = (knots[index] + np.diff(knots, axis=0)[index] * (part / step)[:, None]).T
        return knots

    columns, rows = (spread(values.reshape(x.shape)) for values in pixels.T)
    return columns % dataset.width if _circles_earth(dataset, own) else columns, rows


def _gather(
    dataset: Any, columns: Floats, rows: Floats, most: int, resampling: Resampling, name: str
) -> Floats:
    values = np.full(columns.shape, np.nan)
    inside = (columns >= 0) & (columns < dataset.width) & (rows >= 0) & (rows < dataset.height)
    parts = [inside]
    if not (inside & (np.abs(columns / dataset.width - 0.5) < 0.25)).any():
        # A site on the 180th meridian lies at both ends of a world raster.
        parts = [inside & (columns < dataset.width / 2), inside & (columns >= dataset.width / 2)]
    for part in filter(np.any, parts):
        across, down = columns[part], rows[part]
        left, top = int(across.min()), int(down.min())
        width, height = int(across.max()) - left + 1, int(down.max()) - top + 1
        require_within(name, width * height, MAX_WINDOW_CELLS, "cells under the site")
        room = most * (1 if resampling == Resampling.average else 4)
        shrink = max(1.0, math.sqrt(width * height / room))
        shape = math.ceil(height / shrink), math.ceil(width / shrink)
        window = Window(left, top, width, height)
        block = _read(dataset, window, out_shape=shape, resampling=resampling)
        down = ((down - top) * (shape[0] / height)).astype(np.intp).clip(max=shape[0] - 1)
        across = ((across - left) * (shape[1] / width)).astype(np.intp).clip(max=shape[1] - 1)
        values[part] = block[down, across]
    return values


def write_raster(
    rasters: Raster | Sequence[Raster], path: str | Path, names: Sequence[str] | None = None
) -> None:
    """Write a GeoTIFF, with one band a raster, `names` for the bands, and NaN as no data."""
    bands = [rasters] if isinstance(rasters, Raster) else list(rasters)
    if not bands or any(band.grid != bands[0].grid for band in bands):
        raise InputError("A GeoTIFF needs one or more rasters, all on the same grid.")
    if names is not None and len(names) != len(bands):
        raise InputError(f"There are {len(names)} names for {len(bands)} bands.")
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"Rasters are written as .tif, not as {Path(path).name}.")
    grid = bands[0].grid
    profile = {
        "driver": "GTiff",
        "height": grid.rows,
        "width": grid.columns,
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": None if grid.crs is None else CRS.from_user_input(grid.crs).to_wkt(),
        "transform": Affine(grid.cell_size, 0, grid.west, 0, -grid.cell_size, grid.bounds[3]),
    }
    # Built in memory, since GDAL does not report every failed write.
    with warnings.catch_warnings(), MemoryFile() as memory:
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        options = {"compress": "deflate", "predictor": 3, "zlevel": 1, "interleave": "band"}
        with memory.open(**profile, **options) as dataset:
            for number, band in enumerate(bands, 1):
                dataset.write(band.values[::-1], number)
                if names is not None:
                    dataset.set_band_description(number, str(names[number - 1]))
        write_bytes(memory.read(), path)
