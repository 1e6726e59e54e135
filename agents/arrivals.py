"""How insects enter a site: as founders, by release, or as immigrants."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..population.errors import InputError, note, require_non_negative, require_probability
from ..spatial.area import shared_crs
from ..spatial.grid import Floats
from .arena import Arena
from .biology import require_whole
from .cell_lists import Indices
from .places import Places, as_geometries
from .walk_kernels import scatter


@dataclass(frozen=True, eq=False)
class Founders:
    """The wild `insects` at the start, shared evenly over `where`, or over the whole area.

    `where` is (x, y), a shapely geometry, or a list of either. `spread` scatters them round it,
    with that standard deviation in metres along each axis.

    >>> Founders(200, where=(5000, 5000), spread=300).insects
    200
    """

    insects: int
    _: KW_ONLY
    where: Any = None
    spread: float = 0.0

    def __post_init__(self) -> None:
        require_whole(0, insects=self.insects)
        require_non_negative(spread=self.spread)


@dataclass(frozen=True, eq=False)
class Release:
    """Sterile or marked `insects` put out at each place of `where`, on each of `days`.

    `insects` is one number or one a place, and is spread evenly along a line or over a polygon.
    They go out at the end of the day, in time for its matings; traps take them from the next.
    Day 0 is the start.

    >>> Release(5000, where=[(0, 0), (400, 0)], days=range(0, 28, 7)).days
    (0, 7, 14, 21)
    """

    insects: ArrayLike
    _: KW_ONLY
    where: Any = None
    days: Sequence[int] = (0,)
    spread: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative(insects=self.insects, spread=self.spread)
        if np.shape(self.insects) not in ((), (places := self._places,)):
            raise InputError(f"insects has {np.size(self.insects)} values for {places} places.")
        for day in self.days:
            require_whole(0, days=day)
        object.__setattr__(self, "days", tuple(map(int, self.days)))

    @property
    def total(self) -> float:
        """The insects of one day's release, at all its places."""
        return float(np.broadcast_to(np.asarray(self.insects, dtype=float), self._places).sum())

    @property
    def _places(self) -> int:
        return 1 if self.where is None else len(as_geometries(self.where))


@dataclass(frozen=True, eq=False)
class Immigration:
    """Mature wild adults that land on `where`, or anywhere in the area, at a mean rate `per_day`.

    A `mated_share` of the females have mated already.

    >>> Immigration(0.5, mated_share=1).per_day
    0.5
    """

    per_day: float
    _: KW_ONLY
    where: Any = None
    mated_share: float = 0.0
    spread: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative(per_day=self.per_day, spread=self.spread)
        require_probability(mated_share=self.mated_share)


class Landing:
    """The places of one kind of arrival, cut to the ground that insects can reach.

    `points` is where each place is, or NaN unless all its insects start from one point.
    """

    def __init__(self, source: Founders | Release | Immigration, arena: Arena) -> None:
        self._arena, self._spread = arena, source.spread
        if source.where is None:
            self._places, self.weights = arena._anywhere, np.ones(1)
            self.points = np.full((1, 2), np.nan)
            return
        name = {Founders: "founder", Release: "release"}.get(type(source), "immigration")
        shared_crs(arena=arena, where=source.where)
        whole = as_geometries(source.where)
        reached = arena.reachable(whole)
        sizes, whole_sizes = _sizes(reached, whole), _sizes(whole, whole)
        if len(lost := np.flatnonzero(sizes == 0)):
            ordinals = ", ".join(map(str, lost[:5] + 1))
            raise InputError(
                f"{len(lost)} of {len(whole)} {name} sites lie in a barrier or outside the area "
                f"(number {ordinals}). Move them, or use --edge open if the area does not confine."
            )
        if cut := int((sizes < 0.99 * whole_sizes).sum()):
            note(
                f"{cut} of {len(whole)} {name} sites lie partly in a barrier or outside the area. "
                "All their insects are put on the rest."
            )
        self.points = shapely.bounds(whole)[:, :2]
        scattered = bool(source.spread) or arena.well_mixed
        self.points[(shapely.get_num_coordinates(whole) > 1) | scattered] = np.nan
        alike = len(set(shapely.get_dimensions(whole))) == 1
        self._places, self.weights = Places(reached), sizes if alike else np.ones(len(whole))

    def share(self, insects: int, rng: np.random.Generator) -> Indices:
        """How many of `insects` each place gets: as near its share as whole numbers allow."""
        limits = np.floor(insects * self.weights.cumsum() / self.weights.sum() + rng.random())
        limits[-1] = insects
        return np.diff(np.minimum(limits, insects), prepend=0).astype(np.intp)

    def positions(self, counts: Indices, rng: np.random.Generator) -> tuple[Floats, Indices]:
        """Positions for so many insects a place, and the place of each."""
        places, arena = np.repeat(np.arange(len(counts)), counts), self._arena
        if arena.well_mixed:
            return arena._anywhere.draw(np.zeros_like(places), rng), places
        xy = self._places.draw(places, rng)
        if self._spread:
            scatter(xy, rng.normal(0, self._spread, xy.shape), arena._walls, arena._ground)
        return xy, places


def _sizes(parts: Any, wholes: Any) -> Floats:
    """Points, metres or square metres, as each whole is measured."""
    measures = [shapely.get_num_coordinates(parts), shapely.length(parts), shapely.area(parts)]
    return np.choose(shapely.get_dimensions(wholes).clip(0), measures)
