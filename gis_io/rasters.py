"""A raster's window under the site, on square cells in the site's projection."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from rasterio.enums import ColorInterp, Resampling
from rasterio.transform import Affine
from rasterio.windows import Window

from ..population.errors import InputError, note, require_finite, require_positive
from ..spatial.grid import Bounds, Floats, Grid, Raster
from . import projection
from .georeference import MissingCrsError
from .limits import MAX_RASTER_CELLS, MAX_WINDOW_CELLS, require_within
from .places import place_words
from .projection import WGS84, box_outline, transform
from .raster_files import (
    declared_crs,
    fill_values,
    is_categorical,
    open_raster,
    read_window,
    sample_values,
)

_LATTICE = 16  # cells between exactly projected positions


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
    >>> from sitscape.gis_io import write_raster
    >>> raster = Raster(Grid(4e5, 5e6, 30, 1, 2, "EPSG:32632"), np.array([[0.25, np.nan]]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_raster(raster, Path(folder, "ndvi.tif"))
    ...     read_raster(Path(folder, "ndvi.tif")).values.tolist()
    [[0.25, nan]]
    """
    name = Path(path).name
    require_positive(max_cells=max_cells)
    with open_raster(path) as dataset:
        own = _system(dataset, crs, name)
        if dataset.count > 1 and dataset.colorinterp[1] != ColorInterp.alpha:
            note(f"{name} has {dataset.count} bands; the first was read.")
        target = _target(dataset, own, to_crs, name)
        grid = _grid(dataset, own, target, bounds, max_cells, name)
        sample = sample_values(dataset)
        categorical = is_categorical(dataset, sample) if categorical is None else categorical
        columns, rows = _cell_positions(dataset, own, grid)
        values = _gather(dataset, columns, rows, max_cells, Resampling.nearest, name)
        fills = fill_values(np.concatenate([sample, values.ravel()]), categorical)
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
    own = declared_crs(dataset)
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
        block = read_window(dataset, window, out_shape=shape, resampling=resampling)
        down = ((down - top) * (shape[0] / height)).astype(np.intp).clip(max=shape[0] - 1)
        across = ((across - left) * (shape[1] / width)).astype(np.intp).clip(max=shape[1] - 1)
        values[part] = block[down, across]
    return values
