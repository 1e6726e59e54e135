"""Insects that hop between discrete sites, such as houses or host trees, until they are trapped."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ..population.errors import InputError, require_finite, require_positive, require_probability
from .area import require_metric, shared_crs
from .grid import Floats
from .layout_search import Layout, Scorer
from .trap_plan import TrapPlan
from .traps import TrapNetwork

MAX_SITES = 5000

_NEVER = 1e8  # days; a longer wait is reported as infinite
_FEW_SITES = 300  # for these, factorising is quicker than iterating
_LIKELIEST = 10  # sites of a trap that its estimated gain allows for


@dataclass(frozen=True, eq=False)
class SiteNetwork:
    """Each day an insect stays with probability `stay`, or else moves to another site, chosen
    with weight `exp(-distance / move_range)`. This is the model of MGSurvE.

    >>> sites = SiteNetwork([(0, 0), (100, 0)], stay=0.5, move_range=50)
    >>> trap = TrapNetwork([(0, 0)], attraction_range=10, kernel="disc")
    >>> sites.days_to_capture(trap).round(3).tolist()
    [3.0, 5.0]
    """

    xy: Floats
    stay: float
    move_range: float
    crs: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "xy", xy := np.array(self.xy, dtype=float, ndmin=2))
        if xy.ndim != 2 or xy.shape[1] != 2 or len(xy) < 2:
            raise InputError("The sites must be two or more (x, y) points.")
        if len(xy) > MAX_SITES:
            raise InputError(
                f"There are {len(xy):,} sites, and the limit is {MAX_SITES:,}. Split the town, or "
                "place traps in an area (--area) with the sites as --candidates."
            )
        require_finite(xy=xy)
        require_probability(stay=self.stay)
        require_positive(move_range=self.move_range)
        require_metric(self.crs)

    @cached_property
    def movement(self) -> Floats:
        """The chance of going from each site (row) to each site in a day."""
        closeness = cdist(self.xy, self.xy) / -self.move_range
        np.fill_diagonal(closeness, -np.inf)
        moves = (1 - self.stay) * softmax(closeness, axis=1)
        moves[moves < 1e-30] = 0  # spares the solver from subnormal numbers
        np.fill_diagonal(moves, self.stay)
        return moves

    def attraction(self, traps: TrapNetwork) -> Floats:
        """The sum of the traps' capture values at each site."""
        shared_crs(sites=self, traps=traps)
        total = np.zeros(len(self.xy))
        for kernel, indices in traps.by_kernel().items():
            total += kernel.probability(cdist(traps.xy[indices], self.xy)).sum(axis=0)
        return total

    def days_to_capture(self, traps: TrapNetwork) -> Floats:
        """Expected days from each site, `(I + diag(a) - M) t = 1 + a`; infinite if never."""
        attraction = self.attraction(traps)
        # A leak far too slow to change a finite answer keeps a trapless group of sites solvable.
        days = linalg.lu_solve(self._factors(attraction + 1e-13), 1 + attraction)
        return np.where((days > 0) & (days < _NEVER), days, np.inf)

    def _factors(self, attraction: Floats) -> Any:
        matrix = np.negative(self.movement, order="F")
        matrix[np.diag_indices_from(matrix)] += 1 + attraction
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            return linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)


class SiteObjective:
    """One over the mean or the longest days to capture; see `layout_search.Objective`.

    A trap touches few sites, so most layouts are scored by a low-rank update of one inverse.
    """

    def __init__(self, plan: TrapPlan, sites: SiteNetwork, weights: Floats) -> None:
        self._sites, self._weights = sites, weights / weights.sum()
        self._kernels, self._worst = list(plan.types.values()), plan.objective == "worst"
        self.spent = 0.0
        self.footprint = 4 * max(kernel.attraction_range for kernel in self._kernels)
        # A slow leak gives a finite score to a layout that leaves some sites with no trap.
        self._kept = sites.attraction(plan.kept) + 1e-7
        self._size = len(sites.xy)
        self._solve_cost = 2e-4 + 1.2e-11 * self._size**3 + 4e-9 * self._size**2
        self._base, self._inverse, self._updates = self._kept, np.empty((0, 0)), math.inf

    def separation(self, placed: int) -> float:
        return math.inf if placed < 100 else 2 * self.footprint + 2 * self._sites.move_range

    def score(self, layout: Layout) -> float:
        attraction = self._attraction(layout)
        changed = np.flatnonzero(np.abs(attraction - self._base) > 1e-12)
        if not self._inverse.size or len(changed) > self._size / 2:
            self.spent += self._solve_cost
            return self._judge(linalg.lu_solve(self._sites._factors(attraction), 1 + attraction))[0]
        days, change = self._inverse @ (1 + attraction), (attraction - self._base)[changed]
        shift = np.zeros(self._size)
        shift[changed] = np.linalg.solve(self._core(changed, change), change * days[changed])
        self.spent += 2e-4 + 5e-10 * self._size**2 + 2e-8 * len(changed) ** 2
        return self._judge(days - self._inverse @ shift)[0]

    def slope(self, layout: Layout, share_done: float) -> tuple[float, Floats]:
        attraction = self._attraction(layout)
        days = self._solve(attraction, 1 + attraction)
        score, weights = self._judge(days, 10.0 * 20.0**share_done)
        pull = self._solve(attraction, weights, transposed=True) * (days - 1)
        slope = np.zeros_like(layout.xy)
        for kind, kernel in enumerate(self._kernels):
            apart = self._sites.xy - layout.xy[layout.kind == kind, None]
            distance = np.hypot(apart[..., 0], apart[..., 1])
            # A disc has no gradient, so its rim is felt from a little way off.
            near = kernel.attraction_range * (0.2 if kernel.shape == "disc" else 1e-3)
            fall = kernel.probability(np.abs(distance - near)) - kernel.probability(distance + near)
            slope[layout.kind == kind] = np.einsum(
                "ns,nsk->nk", fall * pull / (distance + 1e-9), apart
            )
        self.spent += 1e-7 * self._size * len(layout.xy)
        return score, slope

    def scorer(self, xy: Floats) -> Scorer:
        from scipy.spatial import KDTree

        count = min(4 * _LIKELIEST, self._size)
        distance, near = KDTree(self._sites.xy).query(xy, k=list(range(1, count + 1)))
        values = [kernel.probability(distance) for kernel in self._kernels]
        likeliest = near[:, :_LIKELIEST]
        pairs = likeliest[:, :, None] * self._size + likeliest[:, None, :]

        def gains(layout: Layout) -> Floats:
            attraction = self._attraction(layout)
            self._rebase(attraction)
            days = self._inverse @ (1 + attraction)
            pull = (self._judge(days)[1] @ self._inverse) * (days - 1)
            returns, rows = self._inverse.ravel()[pairs], []
            for value in values:
                # Insects that the trap takes no longer come back to it: a rank-one correction.
                first = value[:, :_LIKELIEST]
                visits = np.einsum("ni,nij,nj->n", first, returns, first)
                visits *= value.sum(axis=1) / np.maximum(first.sum(axis=1) ** 2, 1e-300)
                rows.append((value * pull[near]).sum(axis=1) / (1 + visits))
            self.spent += 5e-4 + 1e-6 * len(xy) * len(values)
            return np.array(rows)

        return gains

    def _solve(self, attraction: Floats, source: Floats, *, transposed: bool = False) -> Floats:
        """Iterate with the inverse for a layout like this one, or renew it if that is slow."""
        if self._size <= _FEW_SITES:
            self.spent += self._solve_cost / 2
            return linalg.lu_solve(self._sites._factors(attraction), source, trans=int(transposed))
        if self._inverse.size:
            inverse = self._inverse.T if transposed else self._inverse
            change = attraction - self._base

            def product(values: Floats) -> Floats:
                self.spent += 1e-4 + 5e-10 * self._size**2
                return values + inverse @ (change * values)

            system = LinearOperator(inverse.shape, product, dtype=float)
            found, failed = gmres(system, inverse @ source, rtol=1e-7, restart=20, maxiter=1)
            if not failed:
                return found
        self._rebase(attraction)
        return source @ self._inverse if transposed else self._inverse @ source

    def _attraction(self, layout: Layout) -> Floats:
        total = self._kept.copy()
        for kind, kernel in enumerate(self._kernels):
            values = kernel.probability(cdist(layout.xy[layout.kind == kind], self._sites.xy))
            total += values.sum(axis=0, where=values > 1e-4 * kernel.peak_capture)
        self.spent += 1e-4 + 1e-8 * self._size * len(layout.xy)
        return total

    def _core(self, changed: Any, change: Floats) -> Floats:
        return np.eye(len(changed)) + change[:, None] * self._inverse[np.ix_(changed, changed)]

    def _rebase(self, attraction: Floats) -> None:
        """Bring the inverse up to date, afresh when updates would be slow or have worn it."""
        changed = np.flatnonzero(np.abs(attraction - self._base) > 1e-12)
        if self._updates > 100 or len(changed) > self._size / 2:
            factors = self._sites._factors(attraction)
            self._inverse = np.ascontiguousarray(linalg.lu_solve(factors, np.eye(self._size)))
            self._updates = 0
            self.spent += 4 * self._solve_cost
        elif len(changed):
            change = (attraction - self._base)[changed]
            core = np.linalg.inv(self._core(changed, change)) * change
            self._inverse -= (self._inverse[:, changed] @ core) @ self._inverse[changed]
            self._updates += 1
            self.spent += 2e-4 + self._size**2 * (1.5e-9 + 4e-11 * len(changed))
        self._base = attraction

    def _judge(self, days: Floats, sharpness: float = 8.0) -> tuple[float, Floats]:
        """The score, and how much it depends on each site."""
        mean = float(self._weights @ days)
        if not self._worst:
            return 1 / mean, self._weights
        at_risk = np.where(self._weights > 0, days, 0)
        return 1 / (at_risk.max() + 0.01 * mean), (at_risk / at_risk.max()) ** sharpness
