"""Raster files: opening one safely, what its values are like, and writing one."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import MemoryFile
from rasterio.transform import Affine
from rasterio.windows import Window

from ..population.errors import InputError
from ..spatial.grid import Floats, Raster
from . import projection
from .limits import local_file
from .sources import raster_driver
from .writing import write_bytes

_FILLS = (-9999.0, -99999.0, -32768.0, -32767.0, -999.0)  # never data
_LIKELY_FILLS = (-1.0, -99.0, -3000.0, 255.0, 999.0, 9999.0, 32767.0, 65535.0)
_MOST_CLASSES = 64
_SETTINGS = {"GDAL_CACHEMAX": 64 << 20, "CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}
_PATCHES, _PATCH = 12, 48  # a large raster is surveyed in 12 by 12 patches of 48 by 48 cells


@dataclass(frozen=True, eq=False)
class Survey:
    """What a whole raster is like, from the same sample of it whatever window is read."""

    crs: CRS | None
    values: Floats
    categorical: bool


@contextmanager
def open_raster(path: str | Path) -> Iterator[Any]:
    file = local_file(path)
    if (driver := raster_driver(file)) is None:
        raise InputError(f"{file.name} is not a GeoTIFF or an ASCII grid. Export it as a GeoTIFF.")
    try:
        with warnings.catch_warnings(), rasterio.Env(**_SETTINGS):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            _require_self_contained(file, driver)
            # Overviews may have been averaged over class codes.
            with rasterio.open(file, driver=driver, OVERVIEW_LEVEL="NONE") as dataset:
                affine = dataset.transform
                if (
                    affine.is_identity
                    or affine.is_degenerate
                    or not (np.abs(affine[:6]) < 1e9).all()
                ):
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


def _require_self_contained(file: Path, driver: str) -> None:
    """GDAL opens overviews and masks in any format and at any address, even if they are unused."""
    with rasterio.open(file, driver=driver) as dataset:
        if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
            raise InputError(
                f"{file.name} links to another file for its overviews. Export it again."
            )
    for other in file.parent.iterdir():
        if other.name.lower() in (f"{file.name}.msk".lower(), f"{file.name}.ovr".lower()):
            if raster_driver(other) != "GTiff":
                raise InputError(f"{other.name}, beside {file.name}, is not a TIFF. Remove it.")
            _require_self_contained(other, "GTiff")


def declared_crs(dataset: Any) -> CRS | None:
    return projection.horizontal(CRS.from_wkt(dataset.crs.to_wkt())) if dataset.crs else None


def read_window(dataset: Any, window: Window | None, **options: Any) -> Floats:
    values = dataset.read(1, window=window, masked=True, **options).astype(float).filled(np.nan)
    values[~(np.abs(values) < 1e30)] = np.nan
    return values


def sample_values(dataset: Any) -> Floats:
    if dataset.width * dataset.height <= (2 * _PATCHES * _PATCH) ** 2:
        values = read_window(dataset, None).ravel()
    else:
        rows, columns = (
            np.unique(np.linspace(0, max(side - _PATCH, 0), _PATCHES).astype(int)).tolist()
            for side in dataset.shape
        )
        windows = [Window(column, row, _PATCH, _PATCH) for row in rows for column in columns]
        values = np.concatenate([read_window(dataset, window).ravel() for window in windows])
    return values[~np.isnan(values)]


def fill_values(values: Floats, categorical: bool) -> list[float]:
    """Values that mean no data though the file does not say so: round, and far from the rest."""
    present = [fill for fill in (*_FILLS, *_LIKELY_FILLS) if (values == fill).any()]
    rest = values[~np.isin(values, present) & ~np.isnan(values)]
    if categorical or len(np.unique(rest[:: len(rest) // 10_000 + 1])) < 10:
        return [fill for fill in present if fill in _FILLS]
    low, high = rest.min(), rest.max()
    return [fill for fill in present if max(low - fill, fill - high) > (high - low) / 2]


def is_categorical(dataset: Any, sample: Floats) -> bool:
    whole = dataset.scales[0] == 1 and sample.size > 0 and not (sample % 1).any()
    coloured = dataset.colorinterp[0] == ColorInterp.palette
    return bool(whole and (coloured or len(np.unique(sample)) <= _MOST_CLASSES))


def survey_raster(path: str | Path) -> Survey:
    with open_raster(path) as dataset:
        sample = sample_values(dataset)
        categorical = is_categorical(dataset, sample)
        sample = sample[~np.isin(sample, fill_values(sample, categorical))]
        values = sample * dataset.scales[0] + dataset.offsets[0]
        return Survey(declared_crs(dataset), values, categorical)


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
