"""Batches of insects let go at points, and the catches expected of them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..population.errors import (
    InputError,
    require_finite,
    require_non_negative,
    require_positive,
)
from .grid import Floats
from .traps import TrapNetwork

if TYPE_CHECKING:
    import geopandas


@dataclass(frozen=True, eq=False, init=False)
class Releases:
    """`insects` let go at each row of `xy` (metres) on a `day`; each may be one value for all.

    >>> Releases([(0, 0), (500, 0)], 1000).repeated(3, interval=7).total
    6000.0
    """

    xy: Floats
    insects: Floats
    day: Floats

    def __init__(self, xy: ArrayLike, insects: ArrayLike, day: ArrayLike = 0.0) -> None:
        points = np.array(xy, dtype=float, ndmin=2)
        if points.ndim != 2 or points.shape[1] != 2:
            raise InputError(f"xy needs one (x, y) row a release, not shape {points.shape}.")
        require_finite(xy=points)
        require_non_negative(insects=insects, day=day)
        object.__setattr__(self, "xy", points)
        for name, values in (("insects", insects), ("day", day)):
            if np.shape(values) not in ((), (len(points),)):
                raise InputError(f"{name} has {np.size(values)} values for {len(points)} releases.")
            object.__setattr__(self, name, np.broadcast_to(values, len(points)).astype(float))
        require_positive(insects=self.total)

    @property
    def total(self) -> float:
        return float(self.insects.sum())

    def repeated(self, count: int, *, interval: float) -> "Releases":
        """The same releases made `count` times, `interval` days apart."""
        require_positive(count=count, interval=interval)
        days = np.add.outer(interval * np.arange(count), self.day).ravel()
        return Releases(np.tile(self.xy, (count, 1)), np.tile(self.insects, count), days)


@dataclass(frozen=True, eq=False)
class CatchForecast:
    """Expected catches: `accumulated[i, j]` is what trap j has caught by `days[i]`.

    A last day of infinity stands for trapping until no insect is left.
    """

    traps: TrapNetwork
    released: float
    days: Floats
    accumulated: Floats

    @property
    def expected_catch(self) -> Floats:
        """Each trap's catch over the whole period."""
        return self.accumulated[-1]

    @property
    def total_catch(self) -> float:
        return float(self.expected_catch.sum())

    @property
    def by_check(self) -> Floats:
        """Each trap's catch since the check before."""
        return np.diff(self.accumulated, axis=0, prepend=0.0).clip(min=0)

    def count_interval(
        self, expected: ArrayLike, *, clumping: float | None = None
    ) -> tuple[Floats, Floats]:
        """The counts between which at least 95% of catches with these means fall.

        Insects are caught independently (binomial), unless `clumping` gives the k of a negative
        binomial. Doubt about the model's parameters is not included.
        """
        from scipy import stats

        mean = np.asarray(expected, dtype=float)
        if clumping is None:
            trials = np.ceil(self.released)
            counts = stats.binom(trials, np.clip(mean / trials, 0, 1))
        else:
            require_positive(clumping=clumping)
            counts = stats.nbinom(clumping, clumping / (clumping + mean))
        low, high = (np.where(mean > 1e-9, counts.ppf(tail), 0.0) for tail in (0.025, 0.975))
        return low, np.minimum(high, np.ceil(self.released))

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        return self.traps.to_geodataframe().assign(expected_catch=self.expected_catch)


def check_days(days: ArrayLike) -> Floats:
    """Days on which traps are checked, as a rising array."""
    checks = np.array(days, dtype=float, ndmin=1)
    if not (checks.size and (checks > 0).all() and (np.diff(checks) > 0).all()):
        raise InputError("The days of the checks must be greater than 0, and rise.")
    return checks
