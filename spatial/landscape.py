"""How the ground changes movement and growth, and where insects cannot go."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_non_negative, require_positive
from .area import Area, as_area, burn, require_metric, shared_crs
from .cut_cells import open_fractions
from .grid import MAX_CELLS, Floats, Grid, Raster

FACTORS = ("diffusion_factor", "birth_factor", "death_factor")

_LINE_HALF_WIDTH = 0.05
_MOST_SUBCELLS = 8


@dataclass(frozen=True)
class Habitat:
    """One kind of ground: multiples of the insect's own rates, or a barrier such as the sea."""

    diffusion_factor: float = 1.0
    birth_factor: float = 1.0
    death_factor: float = 1.0
    barrier: bool = False

    def __post_init__(self) -> None:
        require_positive(diffusion_factor=self.diffusion_factor)
        require_non_negative(birth_factor=self.birth_factor, death_factor=self.death_factor)


@dataclass(frozen=True, eq=False)
class LandscapeCells:
    """A landscape averaged on one grid, as the solvers use it.

    `open_fraction` is the share of each cell outside barriers. The `east_` arrays describe the
    face between a cell and its eastern neighbour, shape `(rows, columns - 1)`, and the `north_`
    arrays likewise: its open share, and the diffusion factor between the two centres.
    """

    grid: Grid
    diffusion_factor: Floats
    birth_factor: Floats
    death_factor: Floats
    open_fraction: Floats
    east_open: Floats
    north_open: Floats
    east_diffusion_factor: Floats
    north_diffusion_factor: Floats


@dataclass(frozen=True, eq=False)
class Landscape:
    """Habitat and barriers, independent of any solver's grid.

    The factors multiply the insect's diffusion, birth and death, and are 1 where a raster has no
    value. `zones` are polygons laid over the rasters, later over earlier. Insects neither enter
    nor cross `barriers`, however thin.

    >>> coast = Landscape().with_barriers(shapely.box(150, -1e3, 1e3, 1e3))
    >>> coast.on(Grid(0, 0, 100, 1, 3)).open_fraction.tolist()
    [[1.0, 0.5, 0.0]]
    """

    diffusion_factor: Raster | None = None
    birth_factor: Raster | None = None
    death_factor: Raster | None = None
    zones: tuple[tuple[BaseGeometry, Habitat], ...] = ()
    barriers: BaseGeometry = field(default_factory=shapely.Polygon)
    crs: Any = None

    def __post_init__(self) -> None:
        require_metric(self.crs)
        for name in FACTORS:
            if (raster := getattr(self, name)) is not None:
                check = require_positive if name == "diffusion_factor" else require_non_negative
                check(**{name: raster.values[~np.isnan(raster.values)]})
        object.__setattr__(self, "barriers", _solid(self.barriers))

    @classmethod
    def from_classes(cls, raster: Raster, classes: Mapping[float, Habitat]) -> "Landscape":
        """From a raster of class codes and a habitat for every code in it."""
        codes = np.unique(raster.values[~np.isnan(raster.values)])
        if missing := [f"{code:g}" for code in codes if code not in classes]:
            raise InputError(
                f"The class table has no row for {len(missing)} of the raster's values "
                f"({', '.join(missing[:8])}). Add them, or map a continuous raster by range."
            )
        index = np.searchsorted(codes, raster.values)  # NaN sorts past the last code
        habitats = [*(classes[code] for code in codes), Habitat()]
        factors: dict[str, Any] = {}
        for name in FACTORS:
            table = np.array([getattr(habitat, name) for habitat in habitats], dtype=float)
            factors[name] = Raster(raster.grid, table[index]) if (table != 1).any() else None
        blocked = np.array([habitat.barrier for habitat in habitats])[index]
        return cls(**factors, barriers=outline(blocked, raster.grid), crs=raster.grid.crs)

    @classmethod
    def from_range(
        cls,
        raster: Raster,
        value_range: tuple[float, float],
        low: Habitat,
        high: Habitat,
    ) -> "Landscape":
        """From a continuous raster such as NDVI: factors run linearly from `low` to `high`.

        Values past an end of `value_range` take that end's habitat, and are a barrier if it is.
        """
        least, most = value_range
        if not least < most:
            raise InputError(f"The habitat range must rise, not run from {least:g} to {most:g}.")
        factors: dict[str, Any] = {}
        for name in FACTORS:
            if (ends := (getattr(low, name), getattr(high, name))) != (1, 1):
                factors[name] = Raster(raster.grid, np.interp(raster.values, value_range, ends))
        blocked = (low.barrier & (raster.values < least)) | (high.barrier & (raster.values > most))
        return cls(**factors, barriers=outline(blocked, raster.grid), crs=raster.grid.crs)

    @classmethod
    def from_polygons(cls, zones: Iterable[tuple[Area | BaseGeometry, Habitat]]) -> "Landscape":
        """From polygons, each with its habitat. Ground outside them all has factors of 1."""
        areas = [(as_area(area), habitat) for area, habitat in zones]
        return cls(
            zones=tuple((a.geometry, habitat) for a, habitat in areas if not habitat.barrier),
            barriers=shapely.union_all([a.geometry for a, habitat in areas if habitat.barrier]),
            crs=shared_crs(**{f"zone {i + 1}": area for i, (area, _) in enumerate(areas)}),
        )

    def with_barriers(self, barriers: Area | BaseGeometry) -> "Landscape":
        """The same ground with more barriers: polygons, or lines such as fences."""
        crs = shared_crs(landscape=self, barriers=barriers)
        added = _solid(barriers.geometry if isinstance(barriers, Area) else barriers)
        return replace(self, barriers=shapely.union(self.barriers, added), crs=crs)

    def varies(self, factor: str) -> bool:
        """Whether a factor, such as "diffusion_factor", differs from 1 anywhere."""
        in_zones = any(getattr(habitat, factor) != 1 for _, habitat in self.zones)
        return in_zones or getattr(self, factor) is not None

    def sample(self, factor: str, grid: Grid) -> Floats:
        """A factor under each cell centre."""
        raster = getattr(self, factor)
        values = np.ones(grid.shape) if raster is None else np.nan_to_num(raster.on(grid), nan=1.0)
        for geometry, habitat in self.zones:
            _paint(values, grid, geometry, getattr(habitat, factor))
        return values

    def on(self, grid: Grid) -> LandscapeCells:
        """The landscape averaged over each cell and face of a grid."""
        shared_crs(grid=grid, landscape=self)
        split = self._subcells(grid)
        means = {name: np.ones(grid.shape) for name in FACTORS}
        east = np.ones((grid.rows, grid.columns - 1))
        north = np.ones((grid.rows - 1, grid.columns))
        for name in filter(self.varies, FACTORS):
            rows, columns = grid.rows * split, grid.columns * split
            fine_grid = replace(grid, cell_size=grid.cell_size / split, rows=rows, columns=columns)
            fine = self.sample(name, fine_grid)
            means[name] = fine.reshape(grid.rows, split, grid.columns, split).mean(axis=(1, 3))
            if name == "diffusion_factor":
                east, north = _link_means(fine, split), _link_means(fine.T, split).T
        return LandscapeCells(
            grid,
            means["diffusion_factor"],
            means["birth_factor"],
            means["death_factor"],
            *open_fractions(self.barriers, grid),
            east,
            north,
        )

    def _subcells(self, grid: Grid) -> int:
        """Samples along a cell's side: enough for detail finer than the grid, memory allowing."""
        sizes = [r.grid.cell_size for name in FACTORS if (r := getattr(self, name)) is not None]
        wanted = max(4.0, 2 * grid.cell_size / min(sizes, default=np.inf))
        affordable = (MAX_CELLS / 2 / grid.size) ** 0.5
        return max(1, 2 * int(min(wanted, affordable, _MOST_SUBCELLS) // 2))


def outline(cells: NDArray[np.bool_], grid: Grid) -> BaseGeometry:
    """The marked cells of a grid as polygons."""
    if not cells.any():
        return shapely.Polygon()
    from rasterio.features import shapes

    found = [shapely.geometry.shape(ring) for ring, _ in shapes(cells.astype("uint8"), cells)]
    polygons = shapely.MultiPolygon(found)
    if not polygons.is_valid:
        polygons = shapely.make_valid(polygons, method="structure")
    return shapely.transform(polygons, lambda ij: ij * grid.cell_size + (grid.west, grid.south))


def _solid(barriers: BaseGeometry) -> BaseGeometry:
    """Barriers as valid polygons: a line becomes a thin wall."""
    if barriers.is_empty:
        return shapely.Polygon()
    if barriers.geom_type in ("Polygon", "MultiPolygon"):
        return Area(barriers).geometry
    parts = shapely.get_parts(shapely.get_parts(barriers))
    thin = shapely.get_dimensions(parts) < 2
    parts[thin] = shapely.buffer(parts[thin], _LINE_HALF_WIDTH, quad_segs=1, cap_style="square")
    return shapely.union_all(shapely.make_valid(parts, method="structure"))


def _paint(values: Floats, grid: Grid, geometry: BaseGeometry, value: float) -> None:
    """Set the cells under a polygon, working in its own window alone."""
    (low_row, high_row), (low_column, high_column), _ = grid.locate(geometry.bounds)
    window = Grid(
        grid.west + low_column * grid.cell_size,
        grid.south + low_row * grid.cell_size,
        grid.cell_size,
        int(high_row - low_row + 1),
        int(high_column - low_column + 1),
    )
    values[low_row : high_row + 1, low_column : high_column + 1][burn(geometry, window)] = value


def _link_means(fine: Floats, split: int) -> Floats:
    """Diffusion between east-west neighbours: in series along the link, in parallel across it."""
    rows, columns = fine.shape[0] // split, fine.shape[1] // split
    if split == 1:
        return 2 / (1 / fine[:, :-1] + 1 / fine[:, 1:])
    half = split // 2
    series = 1 / (1 / fine[:, half:-half]).reshape(rows * split, columns - 1, split).mean(axis=2)
    return series.reshape(rows, split, columns - 1).mean(axis=1)
