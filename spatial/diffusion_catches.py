"""Each trap's catch from insects that diffuse, die and are competed for by the other traps."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from ..population.errors import (
    InputError,
    require_finite,
    require_non_negative,
    require_positive,
)
from .grid import Floats, Grid
from .kernels import CaptureKernel
from .releases import CatchForecast, Releases, check_days
from .traps import TrapNetwork

MAX_WALK_CELLS = 6_000_000
MAX_CELL_DAYS = 1_500_000_000

_TAIL = 6.0  # standard deviations
_KERNEL_TAIL = 1e-5


@dataclass(frozen=True)
class DiffusionModel:
    """`n' = exp(-death) G * (e n)`: each day a Gaussian step, survival, and then the traps.

    G has variance `2 diffusion` an axis and mean `wind`; e is the chance of missing every trap,
    from the traps' capture kernels. Insects respond to traps after `maturation_days`. The ground
    is open and uniform.

    >>> traps = TrapNetwork([(100, 0), (0, 300)], attraction_range=10)
    >>> forecast = DiffusionModel(2000, death=0.1).predict(traps, Releases((0, 0), 1000), 30)
    >>> forecast.expected_catch.round().tolist()
    [53.0, 8.0]
    """

    diffusion: float
    death: float = 0.0
    wind: tuple[float, float] = (0.0, 0.0)
    maturation_days: float = 0.0

    def __post_init__(self) -> None:
        require_positive(diffusion=self.diffusion)
        require_non_negative(death=self.death, maturation_days=self.maturation_days)
        require_finite(wind=self.wind)

    @property
    def first_day(self) -> int:
        """The first day on which an insect can be caught."""
        return math.floor(self.maturation_days) + 1

    @property
    def lifetime(self) -> int:
        """Days after which one in a million trappable insects is alive."""
        if self.death == 0:
            raise InputError("Insects that never die are caught without end. Give --days.")
        return self.first_day + math.ceil(math.log(1e6) / self.death)

    def predict(
        self, traps: TrapNetwork, releases: Releases, days: ArrayLike = math.inf
    ) -> CatchForecast:
        """Each trap's accumulated catch on each of `days`; by default, its whole catch."""
        checks = check_days(days)
        last = self._last_day(checks[-1], math.ceil(releases.day.max()))
        daily = self.daily_catches(traps, releases, last)
        totals = np.vstack([np.zeros(len(traps)), daily.cumsum(axis=0)])
        whole = np.minimum(checks, last).astype(int)
        part = (np.minimum(checks, last) - whole)[:, None]
        accumulated = totals[whole] + part * daily[np.minimum(whole, last - 1)]
        return CatchForecast(traps, releases.total, checks, accumulated)

    def _last_day(self, days: float, last_release: int = 0) -> int:
        if self.death > 0 or math.isinf(days):
            days = min(days, last_release + self.lifetime)
        return math.ceil(days)

    def daily_catches(self, traps: TrapNetwork, releases: Releases, days: int) -> Floats:
        """Catches by day (rows, from day 1) and trap. A release counts from the nearest day."""
        age = self._last_day(days)
        walk = DailyWalk.around(self, traps, releases.xy, age, days)
        arrivals = np.floor(releases.day + 0.5) + self.first_day
        catches, density = np.zeros((days, len(traps))), np.zeros(walk.grid.shape)
        for day in range(int(arrivals.min()), days + 1):
            density = walk.step(density)
            if (new := arrivals == day).any():
                density += walk.cloud(releases.xy[new], releases.insects[new], self.first_day)
            catches[day - 1] = walk.weights @ density.ravel()
            density *= walk.escape
        return catches.clip(min=0)

    def origin_shares(
        self, traps: TrapNetwork, groups: Floats, grid: Grid, days: float = math.inf
    ) -> Floats:
        """The share of a cohort from each cell of `grid` that each group of traps catches.

        `groups` has a row of zeros and ones for each group, and a column for each trap. The walk
        runs backwards from the traps, which serves every origin at once.
        """
        last = self._last_day(days)
        corners = np.reshape(grid.bounds, (2, 2))
        walk = DailyWalk.around(self, traps, corners, last, last * len(groups), everywhere=True)
        spread = math.sqrt(2 * self.diffusion * self.first_day)
        east, north = np.multiply(self.wind, self.first_day)
        across = _normal(walk.grid.x, grid.x + east, spread)
        up = _normal(walk.grid.y, grid.y + north, spread)
        scale = math.exp(-self.death * self.first_day) * walk.grid.cell_area
        shares = np.zeros((len(groups), *grid.shape))
        for share, group in zip(shares, groups, strict=True):
            capture = (walk.weights.T @ group).reshape(walk.grid.shape) / walk.grid.cell_area
            fate = np.zeros(walk.grid.shape)
            for _ in range(self.first_day, last + 1):
                fate = capture + walk.escape * walk.step(fate, backwards=True)
            share[:] = scale * up @ fate @ across.T
        return shares.clip(min=0)


@dataclass(frozen=True, eq=False)
class DailyWalk:
    """A model's day on a grid. `weights @ density` is each trap's catch.

    After a Gaussian step the density is smooth, so cells of half a step's deviation hold it
    almost exactly, and a trap of any size is a quadrature rule on those cells.
    """

    model: DiffusionModel
    grid: Grid
    weights: sparse.csr_array
    escape: Floats

    @classmethod
    def around(
        cls,
        model: DiffusionModel,
        traps: TrapNetwork,
        origins: Floats,
        age: int,
        steps: int,
        *,
        everywhere: bool = False,
    ) -> "DailyWalk":
        """The walk on all the ground that matters to insects from `origins` up to an `age`."""
        cell_size, spread = math.sqrt(model.diffusion / 2), math.sqrt(2 * model.diffusion * age)
        reach = max(kernel.reach(_KERNEL_TAIL) for kernel in traps.by_kernel())
        travel = _TAIL * spread + math.hypot(*model.wind) * age
        near = KDTree(origins).query(traps.xy)[0] < (math.inf if everywhere else travel + reach)
        points = np.vstack([origins, traps.xy[near] - reach, traps.xy[near] + reach])
        low = np.maximum(points.min(axis=0), origins.min(axis=0) - travel)
        high = np.minimum(points.max(axis=0), origins.max(axis=0) + travel)
        # Hardly any path between two points strays this far beyond them.
        margin = 2.5 * spread + _TAIL * cell_size
        cells = np.prod((high - low + 2 * margin) / cell_size)
        if cells > MAX_WALK_CELLS or cells * steps > MAX_CELL_DAYS:
            raise InputError(
                f"The diffusion model would need {cells:,.0f} cells for {steps:,} daily steps; the "
                f"limits are {MAX_WALK_CELLS:,} cells and {MAX_CELL_DAYS:,} cell-days. Use fewer "
                "--days, or a smaller part of the site."
            )
        grid = Grid.covering((*low, *high), cell_size, margin=margin)
        weights = _trap_weights(traps, grid, near)
        escape = 1 - weights.sum(axis=0).reshape(grid.shape) / grid.cell_area
        return cls(model, grid, weights, escape)

    def step(self, density: Floats, *, backwards: bool = False) -> Floats:
        """Move and survive one day."""
        spread, size = math.sqrt(2 * self.model.diffusion), self.grid.cell_size
        for axis, drift in zip((1, 0), self.model.wind, strict=True):
            half = math.ceil((_TAIL * spread + abs(drift)) / size)
            offsets = np.linspace(-half * size, half * size, 2 * half + 1, dtype=np.float64)
            taps = size * _normal(offsets, [drift if backwards else -drift], spread)[0]
            density = ndimage.correlate1d(density, taps, axis=axis, mode="constant")
        density *= math.exp(-self.model.death)
        return density

    def cloud(self, xy: Floats, insects: Floats, age: float, variance: float = 0.0) -> Floats:
        """The untrapped density of releases at an age, with any `variance` added an axis."""
        spread = math.sqrt(2 * self.model.diffusion * age + variance)
        x, y = (xy + np.multiply(self.model.wind, age)).T
        alive = insects * math.exp(-self.model.death * age)
        return (_normal(self.grid.y, y, spread).T * alive) @ _normal(self.grid.x, x, spread)


def _normal(x: Floats, means: ArrayLike, deviation: float) -> Floats:
    scaled = np.subtract.outer(means, x) / deviation
    return np.exp(-0.5 * scaled**2) / (deviation * math.sqrt(2 * math.pi))


@cache
def _interpolator() -> tuple[Floats, Floats]:
    """The weight of a node in six-point Lagrange interpolation, by its distance in cells."""
    distance = np.linspace(0, 3, 3 * 1024 + 1)
    others = np.floor(distance)[:, None] + np.arange(-2, 4)
    return distance, np.prod(1 - distance[:, None] / np.where(others == 0, np.inf, others), axis=1)


def _samples(kernel: CaptureKernel, cell_size: float) -> tuple[Floats, float]:
    """Offsets along one axis that resolve both the kernel and the cells, and their step."""
    reach = kernel.reach(_KERNEL_TAIL)
    count = math.ceil(max(40, 2 * reach / cell_size))
    return (np.arange(-count, count) + 0.5) * reach / count, reach / count


def _trap_weights(traps: TrapNetwork, grid: Grid, used: np.ndarray) -> sparse.csr_array:
    """Square metres of each cell that each trap clears; where lures overlap, traps share."""
    groups = traps.by_kernel()
    kernels = {int(trap): kernel for kernel, members in groups.items() for trap in members}
    overlap = 2 * max(kernel.reach(0.01) for kernel in groups)
    neighbours = KDTree(traps.xy).query_ball_point(traps.xy, overlap)
    axes, rows, cells, values = (grid.x, grid.y), [], [], []
    for kernel, members in groups.items():
        offsets, step = _samples(kernel, grid.cell_size)
        whole, area = None, step**2
        if len(offsets) <= 400 and kernel.peak_capture > 0:
            whole = kernel.probability(np.hypot(offsets, offsets[:, None]))
            area = kernel.capture_area / whole.sum()  # samples miss a little at a disc's rim
        for trap in members[used[members]]:
            (x, east, across), (y, north, up) = (
                _on_axis(centre + offsets, axis, grid.cell_size)
                for centre, axis in zip(traps.xy[trap], axes, strict=True)
            )
            if whole is not None and whole.shape == (len(y), len(x)):
                capture = whole
            else:
                capture = _capture(kernel, traps.xy[trap], x, y)
            if others := [other for other in neighbours[trap] if other != trap]:
                missed, summed = 1 - capture, capture + 1e-300
                for other in others:
                    rival = _capture(kernels[other], traps.xy[other], x, y)
                    missed *= 1 - rival
                    summed += rival
                capture = capture * (1 - missed) / summed
            values.append((area * up.T @ capture @ across).ravel())
            cells.append((north[:, None] * grid.columns + east).ravel())
            rows.append(np.full(len(cells[-1]), trap))
    if not values:
        return sparse.csr_array((len(traps), grid.size))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(cells))
    return sparse.csr_array(entries, shape=(len(traps), grid.size))


def _capture(kernel: CaptureKernel, centre: Floats, x: Floats, y: Floats) -> Floats:
    return kernel.probability(np.sqrt((x - centre[0]) ** 2 + (y[:, None] - centre[1]) ** 2))


def _on_axis(samples: Floats, centres: Floats, size: float) -> tuple[Floats, np.ndarray, Floats]:
    """The samples on the grid, the cells that they touch, and each one's weight in each cell."""
    first, last = centres.searchsorted([samples[0] - 3 * size, samples[-1] + 3 * size])
    samples = samples[slice(*samples.searchsorted([centres[0], centres[-1]]))]
    distance = np.abs(samples[:, None] - centres[first:last]) / size
    return samples, np.arange(first, last), np.interp(distance, *_interpolator())
