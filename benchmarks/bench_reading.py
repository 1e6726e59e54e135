"""Reading at the usual size and at ten times it, and refusal past the limits."""

import tempfile
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from harness import Row, show, timed

from sitscape.gis_io import limits, read_area, read_raster, read_table, read_traps, write_layer
from sitscape.population.errors import InputError, SitscapeWarning
from sitscape.spatial import Area, TrapNetwork

CORNER = np.array([4e5, 5e6])
UTM = "EPSG:32632"


def records(path, count):
    """Weekly records of traps, saved the hard way: semicolons, decimal commas, UTF-16."""
    rng = np.random.default_rng(0)
    lonlat = rng.random((count // 20, 2)) / 5 + (7.5, 45.0)
    lines = [
        f"{trap:05};{lon:.6f};{lat:.6f};{week};{rng.integers(50)}".replace(".", ",")
        for week in range(20)
        for trap, (lon, lat) in enumerate(lonlat)
    ]
    path.write_text("\n".join(["Piège;Longitude;Latitude;Semaine;Captures", *lines]), "utf-16")
    return lambda: read_traps(path)


def layout(path, count):
    xy = np.random.default_rng(0).random((count, 2)) * 2e4 + CORNER
    write_layer(TrapNetwork(xy, attraction_range=20, crs=UTM).to_geodataframe(), path)
    return lambda: read_traps(path)


def outline(path, count):
    write_layer(Area(shapely.Point(CORNER).buffer(1e4, count // 4), UTM).to_geodataframe(), path)
    return lambda: read_area(path)


def land_cover(path, count):
    """A 5 km site in a raster of `count` cells, in another coordinate system."""
    side, step = round(count**0.5), 0.0003
    place = rasterio.Affine(step, 0, 7.7, 0, -step, 45.2)
    profile = {"crs": "EPSG:4326", "transform": place, "dtype": "uint8", "tiled": True}
    with rasterio.open(path, "w", "GTiff", side, side, 1, **profile) as dataset:
        dataset.write(np.random.default_rng(0).integers(1, 9, (side, side), "uint8"), 1)
    return lambda: read_raster(path, to_crs=UTM, bounds=(*CORNER, *CORNER + 5e3))


def cost(read):
    seconds, _ = timed(read)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def refusal(case, read):
    def attempt():
        try:
            read()
        except InputError as error:
            return "too large" in str(error)
        return False

    seconds, refused = timed(attempt)
    return Row(f"Refuse {case}", f"{seconds:.2f} s", "under 1 s", refused and seconds < 1)


def measure():
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", SitscapeWarning)
        folder = Path(name)
        for what, make, suffix, usual, growth in [
            ("CSV records", records, "csv", 10_000, 15),
            ("GeoPackage traps", layout, "gpkg", 5_000, 15),
            ("KML traps", layout, "kml", 2_000, 15),
            ("GeoJSON vertices", outline, "geojson", 20_000, 15),
            ("raster cells round one site", land_cover, "tif", 10_000_000, 2),
        ]:
            (time, memory), (more_time, more_memory) = (
                cost(make(folder / f"{size}.{suffix}", size)) for size in (usual, 10 * usual)
            )
            yield Row(
                f"Read {usual:,} and {10 * usual:,} {what}",
                f"{time:.2f} and {more_time:.2f} s; {memory:.0f} and {more_memory:.0f} MB",
                f"time and memory under {growth} times",
                max(more_time / time, more_memory / memory) < growth,
            )
        (folder / "long.csv").write_text("x,y\n" + "1.5,2.5\n" * 2 * limits.MAX_ROWS)
        yield refusal("a table of 2 million rows", lambda: read_table(folder / "long.csv"))
        with (
            zipfile.ZipFile(
                folder / "big.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
            ) as packed,
            packed.open("big.shp", "w") as member,
        ):
            for _ in range(60):
                member.write(bytes(10_000_000))
        yield refusal("an archive that unpacks to 600 MB", lambda: read_area(folder / "big.zip"))


if __name__ == "__main__":
    show(measure())
