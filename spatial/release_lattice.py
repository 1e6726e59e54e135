"""Repeated releases on an endless lattice: its worst place and day, and the spacing that serves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from ..population.errors import InputError, NoAnswerError, require_non_negative, require_positive
from .grid import Floats

Pattern = Literal["square", "hexagonal", "lines"]

MAX_COHORTS = 20_000

_DEATHS = 40.0  # cohorts are followed until exp(-40) of each is alive


@dataclass(frozen=True)
class ReleaseCycle:
    """Insects that diffuse and die, released every `interval` days for so long that cycles repeat.

    N insects at a point give the sum over past releases, of ages t, of
    `N exp(-death t) exp(-r²/(4 D t)) / (4 pi D t)`.

    >>> density, day = ReleaseCycle(1e4, 0.15, 7).worst(918.36)
    >>> round(100_000 * density * 1e4), round(day, 1)
    (500, 1.5)
    """

    diffusion: float
    death: float
    interval: float

    def __post_init__(self) -> None:
        require_positive(diffusion=self.diffusion, death=self.death, interval=self.interval)
        if _DEATHS / (self.death * self.interval) > MAX_COHORTS:
            raise InputError(
                f"With a death rate of {self.death:g} a day, insects of over {MAX_COHORTS:,} "
                f"releases {self.interval:g} days apart would be alive. Check --death."
            )

    @property
    def range(self) -> float:
        """`sqrt(D / death)`: the metres over which density falls by e, far from a point."""
        return math.sqrt(self.diffusion / self.death)

    @property
    def spread(self) -> float:
        """A cohort's standard deviation, an axis, when the next is released."""
        return math.sqrt(2 * self.diffusion * self.interval)

    def ages(self, days: ArrayLike) -> Floats:
        """The ages of the living cohorts (last axis), some `days` after a release."""
        count = math.ceil(_DEATHS / (self.death * self.interval)) + 1
        return np.maximum(np.add.outer(days, self.interval * np.arange(count)), 1e-30)

    def cohort_densities(self, spacing: float, pattern: Pattern, days: ArrayLike) -> Floats:
        """Each cohort's density at the place farthest from the releases, for one insect."""
        ages = self.ages(days)
        variance = 2 * self.diffusion * ages
        if pattern == "lines":
            share = _comb(0.5, spacing, variance)
        elif pattern == "square":
            share = _comb(0.5, spacing, variance) ** 2
        elif pattern == "hexagonal":  # two rectangular lattices, seen from a triangle's centre
            tall = math.sqrt(3) * spacing
            share = _comb(0.5, spacing, variance) * _comb(1 / 6, tall, variance)
            share += _comb(0.0, spacing, variance) * _comb(1 / 3, tall, variance)
        else:
            raise InputError(f"Unknown lattice {pattern!r}. Use square, hexagonal or lines.")
        return np.exp(-self.death * ages) * share

    def worst(self, spacing: float, pattern: Pattern = "square") -> tuple[float, float]:
        """The least density anywhere for one insect a point (or a metre of line), and its day."""
        require_positive(spacing=spacing)
        # Density falls until the new insects arrive, which on a fine lattice takes moments.
        days = min(self.interval, spacing**2 / self.diffusion) * np.linspace(0, 1, 25) ** 2
        best = int(self.cohort_densities(spacing, pattern, days).sum(axis=1).argmin())
        best %= len(days) - 1  # the cycle's end is its start, and density falls a while after
        found = minimize_scalar(
            lambda day: self.cohort_densities(spacing, pattern, day).sum(),
            bounds=(days[max(best - 1, 0)], days[best + 1]),
            method="bounded",
            options={"xatol": 1e-5 * days[-1]},
        )
        return float(found.fun), float(found.x)


def _comb(share: float, period: float, variance: Floats) -> Floats:
    """Gaussians `period` apart on a line, summed at a `share` of the period from one."""
    ratio = variance / period**2
    near = sum(np.exp(-0.5 * (share + k) ** 2 / ratio) for k in range(-3, 3))
    waves = sum(
        2 * math.cos(2 * math.pi * k * share) * np.exp(-2 * (math.pi * k) ** 2 * ratio)
        for k in (1, 2, 3)
    )
    return np.where(ratio < 0.12, near / np.sqrt(2 * math.pi * ratio), 1 + waves) / period


@dataclass(frozen=True)
class ReleaseLattice:
    """`released` insects a point, or a metre of line, `spacing` metres apart.

    `worst_density` (per m²) is at the place farthest from them, `worst_day` after a release.
    """

    cycle: ReleaseCycle
    pattern: Pattern
    spacing: float
    released: float
    worst_density: float
    worst_day: float

    @property
    def area_served(self) -> float:
        """Square metres for each point, or each metre of line."""
        rows = {"square": self.spacing, "hexagonal": math.sqrt(0.75) * self.spacing, "lines": 1}
        return self.spacing * rows[self.pattern]

    @property
    def insect_use(self) -> float:
        """Insects released for each square metre and day."""
        return self.released / self.area_served / self.cycle.interval

    @property
    def releases_to_build_up(self) -> int:
        """The releases made before the worst place stays within 5% of its lasting least density."""
        cohorts = self.cycle.cohort_densities(self.spacing, self.pattern, self.worst_day)
        return int(np.searchsorted(cohorts.cumsum(), 0.95 * cohorts.sum())) + 1

    def densities(self, days: ArrayLike) -> Floats:
        """The density at the worst place, some `days` after a release."""
        return self.released * self.cycle.cohort_densities(self.spacing, self.pattern, days).sum(-1)


def space_releases(
    cycle: ReleaseCycle,
    *,
    released: float | None = None,
    spacing: float | None = None,
    target_density: float | None = None,
    pattern: Pattern = "square",
) -> ReleaseLattice:
    """From two of insects, spacing and the worst place's density (per m²), find the third.

    With `released` and `target_density`, the spacing is the widest that meets the target. For
    `lines`, `released` is insects a metre of line.

    >>> cycle = ReleaseCycle(diffusion=2000, death=0.2, interval=7)
    >>> round(space_releases(cycle, released=100_000, target_density=0.01).spacing, 1)
    769.6
    """
    given = {"released": released, "spacing": spacing, "target_density": target_density}
    known = {name: value for name, value in given.items() if value is not None}
    if len(known) != 2:
        raise InputError("Give two of released, spacing and target_density.")
    require_positive(**known)
    if spacing is None:
        spacing = _widest(cycle, pattern, known["target_density"] / known["released"])
    density, day = cycle.worst(spacing, pattern)
    if released is None:
        if density < 1e-15 * known["target_density"]:
            raise NoAnswerError(
                f"Next to no insect lives to cross {spacing:g} m, however many are released. "
                "Give a smaller --spacing."
            )
        released = known["target_density"] / density
    return ReleaseLattice(cycle, pattern, spacing, released, released * density, day)


def _widest(cycle: ReleaseCycle, pattern: Pattern, wanted: float) -> float:
    def surplus(log_spacing: float) -> float:
        return math.log(max(cycle.worst(math.exp(log_spacing), pattern)[0], 1e-300) / wanted)

    low = high = math.log(cycle.range)
    while surplus(high) > 0:
        low, high = high, high + 1
    while surplus(low) <= 0:
        low, high = low - 1, low
        if low < math.log(0.01):
            raise NoAnswerError(
                "No spacing down to 1 cm meets the target: too few insects live to the next "
                "release. Release more (--released) or more often (--interval)."
            )
    return math.exp(brentq(surplus, low, high, xtol=1e-10))


@dataclass(frozen=True)
class ReleaseCosts:
    """Prices in any one currency: an `insect`, a `visit` to a point or a metre of line flown, and
    a `round` of releases for each square metre of the programme."""

    insect: float
    visit: float
    round: float = 0.0

    def __post_init__(self) -> None:
        require_positive(insect=self.insect, visit=self.visit)
        require_non_negative(round=self.round)

    def of(self, lattice: ReleaseLattice) -> float:
        """The cost for each square metre and day."""
        each = self.insect * lattice.released + self.visit
        return (each / lattice.area_served + self.round) / lattice.cycle.interval


def cheapest_lattices(
    cycles: Sequence[ReleaseCycle],
    target_density: float,
    costs: ReleaseCosts,
    *,
    pattern: Pattern = "square",
) -> list[ReleaseLattice]:
    """The cheapest spacing and insects for each cycle, the cheapest of them first.

    >>> cycles = [ReleaseCycle(1e4, 0.15, days) for days in (1, 3, 7)]
    >>> best = cheapest_lattices(cycles, 0.05, ReleaseCosts(insect=5e-4, visit=20))[0]
    >>> best.cycle.interval, round(best.spacing, -1)
    (7, 920.0)
    """
    require_positive(target_density=target_density)
    return sorted(
        (_cheapest(cycle, target_density, costs, pattern) for cycle in cycles), key=costs.of
    )


def _cheapest(
    cycle: ReleaseCycle, target: float, costs: ReleaseCosts, pattern: Pattern
) -> ReleaseLattice:
    def lattice(log_spacing: float) -> ReleaseLattice:
        spacing = math.exp(log_spacing)
        density, day = cycle.worst(spacing, pattern)
        return ReleaseLattice(cycle, pattern, spacing, target / max(density, 1e-200), target, day)

    bounds = math.log(cycle.range / 1000), math.log(40 * cycle.range)
    found = minimize_scalar(
        lambda x: math.log(costs.of(lattice(x))), bounds=bounds, method="bounded"
    )
    return lattice(found.x)
