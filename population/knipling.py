"""Sterile releases against separate generations (Knipling 1955; FAO/IAEA 2016, section 7.1)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .columns import Columns, Floats
from .errors import (
    InputError,
    NoAnswerError,
    require_non_negative,
    require_positive,
    require_probability,
)
from .rates import fertile_share
from .roots import boundary, highest, last_positive

LONGEST_INTERVAL = 366


@dataclass(frozen=True, eq=False)
class Generations(Columns):
    generation: Floats
    wild_males: Floats
    untreated_males: Floats


@dataclass(frozen=True)
class Knipling:
    """`F' = growth F (F + q c S) / (F + c S) exp(-crowding (2 F + S))` for F wild males.

    There are as many wild females as males. `immigrants` of each sex join F before mating, or, if
    `immigrants_mated`, add their full offspring. Where the wild insects are clumped and the
    sterile ones even, give either `peak_to_mean`, to follow the densest clump, or the negative
    binomial's k as `clumping`, for clumps that form anew each generation.

    A release is the S of one generation. With `sterile_daily_survival` it is instead repeated
    every `interval` days, and the fertile share is the mean over the days between releases.

    >>> model = Knipling(growth=5, competitiveness=0.5)
    >>> round(model.critical_release(1000))
    8000
    """

    growth: float
    competitiveness: float = 1.0
    residual_fertility: float = 0.0
    immigrants: float = 0.0
    immigrants_mated: bool = False
    crowding: float = 0.0
    peak_to_mean: float = 1.0
    clumping: float | None = None
    sterile_daily_survival: float | None = None
    interval: int = 1

    def __post_init__(self) -> None:
        require_positive(growth=self.growth)
        require_non_negative(
            competitiveness=self.competitiveness, immigrants=self.immigrants, crowding=self.crowding
        )
        require_probability(residual_fertility=self.residual_fertility)
        require_interval(self.interval)
        if not 1 <= self.peak_to_mean < math.inf:
            raise InputError(f"peak_to_mean must be 1 or more, not {self.peak_to_mean:g}.")
        if self.clumping is not None:
            require_positive(clumping=self.clumping)
            if self.peak_to_mean != 1:
                raise InputError("Give peak_to_mean or clumping: each allows for the same clumps.")
        if self.sterile_daily_survival is None:
            if self.interval != 1:
                raise InputError("A release interval needs the sterile males' daily survival.")
        elif not 0 <= self.sterile_daily_survival < 1:
            raise InputError("sterile_daily_survival must be from 0 to under 1.")

    @cached_property
    def standing(self) -> Floats:
        """Sterile males alive on each day between releases, for each one released."""
        if (survival := self.sterile_daily_survival) is None:
            return np.ones(1)
        return survival ** np.arange(float(self.interval)) / (1 - survival**self.interval)

    @cached_property
    def _clumps(self) -> tuple[Floats, Floats]:
        """Local densities over the mean, and the share of the wild insects that lives at each."""
        if self.clumping is None:
            return np.array([self.peak_to_mean]), np.ones(1)
        # Densities are gamma(k) by place, so gamma(k + 1) by insect. In the logarithm of density
        # the trapezoid rule converges geometrically.
        shape = self.clumping + 1
        logs = np.linspace(-36, 9, 113) / math.sqrt(shape)
        weights = np.exp(shape * (logs - np.expm1(logs)))
        return np.exp(logs) * shape / self.clumping, weights / weights.sum()

    def step(self, wild: ArrayLike, release: ArrayLike) -> Floats:
        """The next generation's wild males."""
        mated = self.immigrants if self.immigrants_mated else 0.0
        mating = np.asarray(wild, dtype=float)[..., None, None] + (self.immigrants - mated)
        sterile = np.asarray(release, dtype=float)[..., None, None] * self.standing[:, None]
        densities, weights = self._clumps
        local = mating * densities
        share = fertile_share(local, sterile, self.competitiveness, self.residual_fertility)
        room = np.exp(-self.crowding * (2 * local + sterile))
        return self.growth * (((mating * share + mated) * room) @ weights).mean(axis=-1)

    def trajectory(self, wild: float, release: float, generations: int = 10) -> Generations:
        """Wild males from generation 0 on, with these releases and with none.

        >>> Knipling(5).trajectory(1e6, 9e6, 3).wild_males.round()
        array([1000000.,  500000.,  131579.,    9480.])
        """
        require_non_negative(wild=wild, release=release, generations=generations)
        rows = [np.array([wild, wild], dtype=float)]
        for _ in range(generations):
            rows.append(self.step(np.minimum(rows[-1], 1e200), [release, 0.0]))
        return Generations(np.arange(generations + 1.0), *np.array(rows).T)

    def holding_release(self, wild: ArrayLike) -> Floats:
        """The release that keeps `wild` as it is: 0 if it falls unaided, infinite if none can."""
        sizes = np.asarray(wild, dtype=float)
        return last_positive(
            lambda release: self.step(sizes, release) - sizes, sizes + self.immigrants
        )

    def critical_release(self, wild: float, target: float | None = None) -> float:
        """The release above which `wild` males fall, generation by generation, to `target`.

        With no target that is to none, or, with immigrants, to the level that they keep up.
        """
        require_positive(wild=wild)
        if target is not None and not 0 < target <= wild:
            raise InputError(f"target must be above 0 and at most the {wild:,.10g} wild males.")
        if not self.immigrants:
            require_controllable(self.growth, self.competitiveness, self.residual_fertility)
        if not self.crowding and target is None:
            release = float(self.holding_release(wild))
        else:
            # Crowding eases as numbers fall, so the hardest generation may not be the first.
            sizes = np.geomspace(target or wild * 1e-9, wild, 129)
            if target is None and self.immigrants:
                needed = self.holding_release(sizes)
                rising = np.flatnonzero(needed[1:] > needed[:-1])
                sizes = sizes[rising[0] if rising.size else -1 :]
            release = highest(self.holding_release, sizes)[1]
        if release == 0:
            raise NoAnswerError(
                f"The population falls unaided from {wild:,.10g} wild males, so there is no "
                "critical release. Give a lower target to see what going further would take."
            )
        if release == math.inf:
            require_controllable(
                max(self.growth, 1 + 1e-9), self.competitiveness, self.residual_fertility
            )
            if self.standing[-1] < 1e-20 * self.standing[0]:
                raise too_seldom(self.interval)
            raise NoAnswerError(
                f"No release holds the wild males at {target or wild:,.10g}: immigrants alone keep "
                f"up {self._floor():,.4g}, however many are released. Cut immigration, with a "
                "buffer for instance, or aim higher."
            )
        return release

    def _floor(self) -> float:
        leak = self.growth * self.residual_fertility
        return (self.growth if self.immigrants_mated else leak) * self.immigrants / (1 - leak)

    def settled(self, wild: float, release: float) -> float | None:
        """The steady number that `wild` males fall to under `release`; None if they rise."""
        if self.step(wild, release) > wild:
            return None
        sizes = np.geomspace(wild, wild * 1e-30, 3001)
        held = np.flatnonzero(self.step(sizes, release) > sizes)
        if not held.size:
            return 0.0
        return boundary(
            lambda size: bool(self.step(size, release) > size), sizes[held[0]], sizes[held[0] - 1]
        )


def too_seldom(interval: int) -> NoAnswerError:
    return NoAnswerError(
        f"No release every {interval} days is enough: the sterile males die out between releases, "
        "and the females that mate then replace the population. Release more often."
    )


def require_interval(interval: int) -> None:
    if not 1 <= interval <= LONGEST_INTERVAL or interval != int(interval):
        raise InputError(
            f"interval must be a whole number of days from 1 to {LONGEST_INTERVAL}, not {interval}."
        )


def require_controllable(growth: float, competitiveness: float, residual_fertility: float) -> None:
    """Say in words why a population growing so much a generation has no critical release."""
    if growth <= 1:
        raise NoAnswerError(
            f"The population {'declines' if growth < 1 else 'holds steady'} unaided: each "
            f"generation is {growth:.4g} times the last, so there is no critical release. Any "
            "release hastens its fall."
        )
    if competitiveness == 0:
        raise NoAnswerError(
            "Sterile males with a competitiveness of 0 win no matings, so no release is enough."
        )
    if residual_fertility * growth >= 1:
        raise NoAnswerError(
            f"No release can eradicate this population: with a residual fertility of "
            f"{residual_fertility:g}, even females that all mate with released males leave "
            f"{residual_fertility * growth:.4g} times their number. Residual fertility must be "
            f"under {1 / growth:.4g}, or another control must slow the growth."
        )
