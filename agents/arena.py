"""The site as insects meet it: its edge, habitat, wind, traps and lures."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_finite
from ..spatial.area import Area, as_area, shared_crs
from ..spatial.grid import Floats, Raster
from ..spatial.landscape import FACTORS, Landscape
from ..spatial.traps import TrapNetwork
from .attraction import Plumes, build_plumes
from .places import Places
from .terrain import Danger, Ground, Walls, build_danger, build_ground, build_walls, factor_raster
from .walk import Walk

Edge = Literal["reflecting", "absorbing", "open"]
BarrierEdge = Literal["reflecting", "absorbing"]
TrappedSex = Literal["both", "males", "females"]

_MOST_CROSSINGS = 20
_PADDING = 1e-3  # m round every barrier: thicker than rounding, and it seals touching corners


@dataclass(frozen=True, eq=False, kw_only=True)
class Arena:
    """Where the insects live. With no arguments it is an endless, even plain.

    The outline of `area` turns insects back, or absorbs them (they have "left"), or is open; the
    landscape's barriers do as `barrier_edge` says. `wind` is their drift in m/day. Traps take
    the `trapped_sex`, and traps for males alone are pheromone traps that compete with females.
    `lures` draw males with their kernel at a peak of 1 and take none. When `well_mixed`, nothing
    walks: every insect is put anywhere in the area each day.

    >>> Arena(area=shapely.box(0, 0, 100, 100), edge="absorbing").open_ground.area
    10000.0
    """

    area: Area | BaseGeometry | None = None
    edge: Edge = "reflecting"
    landscape: Landscape = field(default_factory=Landscape)
    barrier_edge: BarrierEdge = "reflecting"
    wind: tuple[float, float] = (0.0, 0.0)
    traps: TrapNetwork | None = None
    trapped_sex: TrappedSex = "both"
    lures: TrapNetwork | None = None
    well_mixed: bool = False

    def __post_init__(self) -> None:
        choices = {"edge": Edge, "barrier_edge": BarrierEdge, "trapped_sex": TrappedSex}
        for name, kind in choices.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(
                    f"Unknown {name} {getattr(self, name)!r}. Use {', '.join(get_args(kind))}."
                )
        require_finite(wind=self.wind)
        if self.area is not None:
            object.__setattr__(self, "area", as_area(self.area))
        elif self.well_mixed or self.edge == "absorbing":
            raise InputError("A well-mixed site, or an absorbing edge, needs an area (--area).")
        if self.well_mixed and (any(self.wind) or self.edge != "reflecting"):
            raise InputError("A well-mixed site is closed and still: it takes no wind or edge.")
        shared_crs(**self._layers)

    @property
    def _layers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("area", "landscape", "traps", "lures")}

    @property
    def crs(self) -> Any:
        return shared_crs(**self._layers)

    @property
    def _enclosure(self) -> BaseGeometry | None:
        return None if self.area is None or self.edge == "open" else as_area(self.area).geometry

    @cached_property
    def _barriers(self) -> BaseGeometry:
        barriers = self.landscape.barriers
        if self._enclosure is not None:
            barriers &= shapely.box(*self._enclosure.bounds).buffer(1, join_style="mitre")
        return barriers.buffer(_PADDING, join_style="mitre")

    @cached_property
    def open_ground(self) -> BaseGeometry:
        """The area without its barriers."""
        if self.area is None:
            raise InputError("Say where the insects start (--founder-sites), or give an --area.")
        return as_area(self.area).geometry - self._barriers

    def reachable(self, geometries: Any) -> Any:
        """The part of each geometry where an insect can be."""
        parts = np.array(geometries, dtype=object)
        if (enclosure := self._enclosure) is not None:
            shapely.prepare(enclosure)
            cut = ~shapely.covers(enclosure, parts)
            parts[cut] = shapely.intersection(parts[cut], enclosure)
        shapely.prepare(self._barriers)
        cut = shapely.intersects(self._barriers, parts)
        parts[cut] = shapely.difference(parts[cut], self._barriers)
        return parts

    def _require_room(self, walk: Walk | None) -> None:
        """Refuse steps so long that each would bounce round the area without end."""
        if self._enclosure is None or self.well_mixed:
            return
        step = math.hypot(*self.wind) / (walk.steps_per_day if walk else 1)
        step += walk.step_length if walk else 0
        west, south, east, north = self._enclosure.bounds
        if step > _MOST_CROSSINGS * (across := math.hypot(east - west, north - south)):
            raise InputError(
                f"A step of {step:,.0f} m, with any wind, is far longer than the area "
                f"({across:,.0f} m across). Check the units, or use --well-mixed."
            )

    def factor(self, name: str, xy: Floats) -> Floats | float:
        """The habitat's "birth_factor" or "death_factor" at points."""
        raster = self._factors[name]
        return 1.0 if raster is None else np.nan_to_num(raster.at(xy), nan=1.0)

    @cached_property
    def _factors(self) -> dict[str, Raster | None]:
        within = None if self._enclosure is None else self._enclosure.bounds
        return {name: factor_raster(self.landscape, name, within) for name in FACTORS}

    @cached_property
    def _anywhere(self) -> Places:
        return Places([self.open_ground])

    @cached_property
    def _walls(self) -> Walls:
        outlines = [(self._barriers, False, self.barrier_edge == "absorbing")]
        if self._enclosure is not None:
            outlines.append((self._enclosure, True, self.edge == "absorbing"))
        return build_walls(outlines)

    @cached_property
    def _ground(self) -> Ground:
        return build_ground(self._factors["diffusion_factor"])

    @cached_property
    def _danger(self) -> Danger:
        return build_danger(self._factors["death_factor"])

    @property
    def _mortality_follows_path(self) -> bool:
        return "absorbing" in (self.edge, self.barrier_edge) or self._danger.factor.size > 1

    @cached_property
    def _trap_plumes(self) -> Plumes | None:
        return build_plumes(self.traps) if self.traps else None

    @cached_property
    def _lure_plumes(self) -> Plumes | None:
        return build_plumes(replace(self.lures, peak_capture=0.0)) if self.lures else None  # type: ignore[arg-type]
