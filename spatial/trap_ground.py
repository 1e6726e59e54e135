"""Where a new trap may stand: an area, roads or points, less exclusions, at a least spacing."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, note, require_finite
from .area import Area, as_area, polygonal
from .grid import Floats, Grid
from .layouts import MAX_LAYOUT_POINTS, Lattice, lattice_layout, row_spacing
from .origins import sample_area
from .stencil import Indices
from .trap_plan import TrapPlan

_CLEARANCE = 0.05  # metres kept from an outline, so that rounded coordinates stay on its right side
_ROUNDING = 0.002  # metres
_MOST_SPOTS = 40_000


class Ground:
    """`spots` are the places that a search picks from; unless `discrete`, it may slide off them.

    `default` is the area to use if the plan names none, `barriers` are excluded too, `resolution`
    is the distance over which a trap's worth changes, and `sites` replace a lattice of spots.
    """

    def __init__(
        self,
        plan: TrapPlan,
        default: BaseGeometry,
        resolution: float,
        expected: int,
        *,
        barriers: BaseGeometry | None = None,
        sites: Floats | None = None,
    ) -> None:
        self.discrete = plan.candidates is not None
        # Candidates may be exactly the spacing apart; other places leave room for rounding.
        self.spacing = max(plan.min_spacing + (-1e-6 if self.discrete else _ROUNDING), 1e-3)
        self.fixed = plan.kept.xy if plan.min_spacing else np.empty((0, 2))
        within = None if plan.within is None else as_area(plan.within).geometry
        closed = [None if plan.exclude is None else as_area(plan.exclude).geometry, barriers]
        shut = shapely.union_all([shapely.Polygon(), *closed]).buffer(_CLEARANCE, quad_segs=1)
        outline = default if within is None else within
        self.area = polygonal(outline.buffer(-_CLEARANCE, quad_segs=1) - shut)
        self.allowed: BaseGeometry | None = None
        if plan.candidates is not None:
            spots = _usable_candidates(
                np.array(plan.candidates, dtype=float, ndmin=2), within, shut
            )
        elif plan.roads is not None:
            self.allowed, spots = _along(plan.roads, within, shut, resolution, expected)
        elif self.area.is_empty:
            raise InputError(
                "The area is empty once exclusion zones and barriers are taken out. "
                "Check --exclude and --barriers."
            )
        else:
            self.allowed = self.area
            spots = self._over_area(resolution, expected) if sites is None else self.project(sites)
        self.spots = np.unique(spots, axis=0)
        if len(self.fixed):
            self.spots = self.spots[KDTree(self.fixed).query(self.spots)[0] >= self.spacing]
        if not len(self.spots):
            raise InputError(
                f"Every place is within {plan.min_spacing:g} m of an existing trap. "
                "Lower the least spacing (--min-spacing)."
            )
        self.tree = KDTree(self.spots)
        # Spots on a fine lattice or along a road are much like their neighbours.
        self.is_even = not self.discrete and sites is None
        self._on_lattice = plan.candidates is None and plan.roads is None

    def free(self, xy: Floats) -> NDArray[np.bool_]:
        """The spots that are far enough from traps at `xy`."""
        free = np.ones(len(self.spots), dtype=bool)
        for near in self.tree.query_ball_point(xy, self.spacing * (1 - 1e-12)):
            free[near] = False
        return free

    def packed(self, spacing: float) -> Floats:
        """Spots that cover the ground about `spacing` apart; of candidates, every one."""
        return self.spots if self.discrete else _thinned(self.spots, spacing)

    @cached_property
    def tightest(self) -> Floats:
        """The most traps that were found to keep the least spacing, whatever they catch."""
        x, y = self.spots.T
        sweeps = (np.lexsort(keys) for keys in ((x, y), (y, x), (x, -y), (y, -x)))
        found = [_thinned(self.spots[order], self.spacing) for order in sweeps]
        spacing, fixed = self.spacing * (1 + 1e-6), KDTree(self.fixed)
        if self._on_lattice and (points := self.area.envelope.area / spacing**2) < 1e5:
            shifts = np.linspace(0, spacing, 6 if points < 2000 else 2, endpoint=False)
            lattices: tuple[Lattice, ...] = "square", "hexagonal"
            for lattice, angle, turn, *offset in itertools.product(
                lattices, self._angles, (0, 90), shifts, shifts
            ):
                xy = lattice_layout(
                    self.area, spacing, lattice=lattice, offset=tuple(offset), angle=angle + turn
                )
                found.append(xy[fixed.query(xy)[0] >= self.spacing])
        return max(found, key=len)

    @cached_property
    def _angles(self) -> tuple[float, float]:
        """Those of the axes, and of the area's own sides."""
        side = np.diff(shapely.get_coordinates(shapely.oriented_envelope(self.area))[:2], axis=0)[0]
        return 0.0, math.degrees(math.atan2(side[1], side[0]))

    def project(self, xy: Floats) -> Floats:
        """The nearest allowed point to each, whatever the spacing."""
        if self.allowed is None:
            return self.spots[self.tree.query(xy)[1]]
        shapely.prepare(self.allowed)
        astray = ~shapely.intersects_xy(self.allowed, xy[:, 0], xy[:, 1])
        lines = shapely.shortest_line(self.allowed, shapely.points(xy[astray]))
        moved = xy.copy()
        moved[astray] = shapely.get_coordinates(lines)[::2]
        return moved

    def settle(self, wanted: Floats, valid: Floats) -> Floats:
        """Allowed points near `wanted`; a trap that would crowd another stays at `valid`."""
        xy = self.project(wanted)
        for _ in range(0 if self.discrete else 4):
            one, other, apart = self._crowded(xy)
            if not len(one):
                return xy
            distance = np.maximum(np.hypot(*apart.T), 1e-12)[:, None]
            push = 0.6 * (1.002 * self.spacing / distance - 1) * apart
            everything = np.concatenate([xy, self.fixed])
            np.add.at(everything, one, push)
            np.add.at(everything, other, -push)
            xy = self.project(everything[: len(xy)])
        while len((pairs := self._crowded(xy))[0]):
            crowded = np.concatenate(pairs[:2])
            crowded = crowded[crowded < len(xy)]
            if np.array_equal(xy[crowded], valid[crowded]):
                break
            xy[crowded] = valid[crowded]
        return xy

    def regular_grids(self, count: int, most: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Square and hexagonal lattices of `count` traps that keep the rules, as far as any can.

        On roads or candidates, each lattice point takes the nearest free spot.
        """
        if self.area.is_empty:
            return
        area = Area(self.area)
        found: list[Floats] = []
        box = shapely.box(*area.bounds).area
        points = count * box / area.size + 300
        if points > MAX_LAYOUT_POINTS / 8:
            return
        fixed, angles = KDTree(self.fixed), self._angles
        for attempt in range(int(np.clip(1e6 / points, 12, 6 * most))):
            lattice: Lattice = "hexagonal" if attempt % 2 else "square"
            spacing = math.sqrt(area.size / count / row_spacing(lattice))
            offset = (0.0, 0.0)
            if attempt >= 4:
                spacing *= 1 + rng.uniform(-1, 1) * min(0.4, 0.8 / math.sqrt(count))
                offset = tuple(rng.uniform(0, spacing, 2) * (attempt % 8 >= 4))
            if attempt % 6 == 5 and not found:
                spacing *= rng.uniform(0.6, 1)
            spacing = max(spacing, self.spacing * (1 + 1e-6))
            xy = lattice_layout(
                area, spacing, lattice=lattice, offset=offset, angle=angles[attempt // 2 % 2]
            )
            xy = xy[fixed.query(xy)[0] >= self.spacing]
            if len(xy) >= count:
                found.append(xy)
        edge = self.area.boundary
        shapely.prepare(edge)
        for xy in sorted(found, key=len)[:most]:
            if len(xy) > count:
                depth = shapely.length(shapely.shortest_line(edge, shapely.points(xy)))
                xy = xy[np.argsort(-depth, kind="stable")[:count]]
            if len(xy := xy if self._on_lattice else self._snap(xy)) == count:
                yield xy

    def _snap(self, xy: Floats) -> Floats:
        free, chosen = np.ones(len(self.spots), dtype=bool), []
        for point, nearest in zip(xy, self.tree.query(xy)[1], strict=True):
            if not free.any():
                break
            if not free[nearest]:
                nearest = np.where(free, np.hypot(*(self.spots - point).T), np.inf).argmin()
            chosen.append(nearest)
            free[self.tree.query_ball_point(self.spots[nearest], self.spacing)] = False
        return self.spots[chosen]

    def _crowded(self, xy: Floats) -> tuple[Indices, Indices, Floats]:
        everything = np.concatenate([xy, self.fixed])
        pairs = KDTree(everything).query_pairs(self.spacing * (1 - 1e-10), output_type="ndarray")
        one, other = pairs[pairs[:, 0] < len(xy)].T
        return one, other, everything[one] - everything[other]

    def _over_area(self, resolution: float, expected: int) -> Floats:
        wanted = np.clip(self.area.area / resolution**2, 1500, _MOST_SPOTS)
        cell = math.sqrt(self.area.area / max(wanted, 12 * expected))
        cell = max(cell, math.sqrt(shapely.box(*self.area.bounds).area / 4e6))
        return self.project(sample_area(self.area, Grid.covering(self.area.bounds, cell), None).xy)


def _thinned(xy: Floats, spacing: float) -> Floats:
    """Each point in turn, unless it is within `spacing` of one already kept."""
    tree, kept = KDTree(xy), np.ones(len(xy), dtype=bool)
    for point in np.flatnonzero(tree.query(xy, k=[2])[0] <= spacing):
        if kept[point]:
            kept[tree.query_ball_point(xy[point], spacing)] = False
            kept[point] = True
    return xy[kept]


def _usable_candidates(xy: Floats, within: BaseGeometry | None, shut: BaseGeometry) -> Floats:
    if xy.ndim != 2 or xy.shape[1] != 2:
        raise InputError("The candidates must be one or more (x, y) rows.")
    require_finite(candidates=xy)
    usable = ~shapely.intersects_xy(shut, *xy.T)
    if within is not None:
        usable &= shapely.intersects_xy(within.buffer(_CLEARANCE, quad_segs=1), *xy.T)
    where = "outside the area, in an exclusion zone or in a barrier"
    if not usable.any():
        raise InputError(f"All {len(xy):,} candidate points lie {where}. Check the layers.")
    if not usable.all():
        note(f"{(~usable).sum():,} of {len(xy):,} candidate points lie {where}, and are not used.")
    return xy[usable]


def _along(
    roads: BaseGeometry,
    within: BaseGeometry | None,
    shut: BaseGeometry,
    resolution: float,
    expected: int,
) -> tuple[BaseGeometry, Floats]:
    """The usable roads, and points along them."""
    parts = shapely.get_parts(
        shapely.get_parts((roads if within is None else roads & within) - shut)
    )
    parts = parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)]
    if not len(parts):
        raise InputError("No road runs through the area outside exclusion zones. Check the layers.")
    lengths = shapely.length(parts)
    wanted = max(np.clip(2 * lengths.sum() / resolution, 500, _MOST_SPOTS), 12 * expected)
    along = (np.arange(int(wanted)) + 0.5) / int(wanted) * lengths.sum()
    starts = np.cumsum(lengths) - lengths
    owner = np.searchsorted(starts, along, side="right") - 1
    points = shapely.line_interpolate_point(parts[owner], along - starts[owner])
    return shapely.multilinestrings(parts), shapely.get_coordinates(points)
