"""Sterile releases against overlapping generations, in daily age classes (Barclay 2016)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .columns import Columns, Floats
from .demography import intrinsic_rate, require_survivorship
from .errors import (
    InputError,
    NoAnswerError,
    require_non_negative,
    require_positive,
    require_probability,
)
from .knipling import require_controllable, require_interval, too_seldom
from .rates import fertile_share
from .roots import last_positive

MOST_DAYS = 10_000
_NEGLIGIBLE = 1e-9  # survivorship at which a life with no stated end is cut off
_GENERATIONS = 40  # by then the ripples in the age distribution have died away


def _require_days(**values: int) -> None:
    for name, days in values.items():
        if not isinstance(days, int | np.integer) or not 1 <= days <= MOST_DAYS:
            raise InputError(f"{name} must be whole days from 1 to {MOST_DAYS:,}, not {days}.")


@dataclass(frozen=True)
class ReleaseSchedule:
    """Releases every `interval` days from day `start`, the first `first_factor` times the rest.

    A spray at the start of each of `spray_days` kills `spray_kill` of all the adults in the field,
    sterile ones too, before that day's release. The wild males were counted on day 0.

    >>> ReleaseSchedule(interval=3, first_factor=2).releases(7)
    array([0., 2., 0., 0., 1., 0., 0., 1.])
    """

    interval: int = 1
    first_factor: float = 1.0
    start: int = 1
    spray_days: tuple[int, ...] = ()
    spray_kill: float = 0.0

    def __post_init__(self) -> None:
        require_interval(self.interval)
        require_positive(first_factor=self.first_factor)
        require_probability(spray_kill=self.spray_kill)
        _require_days(start=self.start)
        for day in self.spray_days:
            _require_days(spray_days=day)

    def releases(self, days: int) -> Floats:
        """The size of the release on days 0 to `days`, an ordinary one being 1."""
        sizes = np.zeros(days + 1)
        sizes[self.start :: self.interval] = 1
        sizes[self.start : self.start + 1] = self.first_factor
        return sizes


DAILY = ReleaseSchedule()


@dataclass(frozen=True, eq=False)
class AdultNumbers(Columns):
    day: Floats
    wild_males: Floats
    fertile_females: Floats
    sterile_males: Floats
    emerging_males: Floats


@dataclass(frozen=True, eq=False)
class AgeStructured:
    """A life history by adult age in days, counted from 0 at emergence.

    Eggs take `juvenile_days` (jd) to become adults and `juvenile_survival` (gamma) of them do.
    Females mate once, `preoviposition_days` (tau) after emerging. `fertility` (mu) is the hatching
    eggs *of each sex* that a mated female lays a day at each age, and each `..._survivorship` is
    the share alive at each age, from 1; a sterile male's age counts from his release.

    >>> fly = AgeStructured.from_constants(
    ...     juvenile_days=15, juvenile_survival=0.5, preoviposition_days=4, fertility=4,
    ...     daily_survival=0.9, female_lifespan=40, male_lifespan=40)
    >>> round(fly.daily_growth, 5), round(fly.overflooding_ratio(), 4)
    (1.10313, 11.8264)
    >>> round(fly.required_release(1000), 2)
    7142.74
    """

    juvenile_days: int
    juvenile_survival: float
    preoviposition_days: int
    fertility: Floats
    female_survivorship: Floats
    male_survivorship: Floats
    sterile_survivorship: Floats
    competitiveness: float = 1.0
    residual_fertility: float = 0.0

    def __post_init__(self) -> None:
        _require_days(
            juvenile_days=self.juvenile_days, preoviposition_days=self.preoviposition_days
        )
        for name in ("female_survivorship", "male_survivorship", "sterile_survivorship"):
            curve = require_survivorship(name, getattr(self, name))
            _require_days(**{f"The length of {name}": curve.size})
            object.__setattr__(self, name, curve)
        object.__setattr__(self, "fertility", np.asarray(self.fertility, dtype=float))
        require_non_negative(fertility=self.fertility, competitiveness=self.competitiveness)
        require_probability(
            juvenile_survival=self.juvenile_survival, residual_fertility=self.residual_fertility
        )
        if self.fertility.shape != self.female_survivorship.shape:
            raise InputError("fertility needs one value for each age of female_survivorship.")
        if self.fertility[: self.preoviposition_days].any():
            raise InputError("fertility must be 0 at the ages before preoviposition_days.")

    @classmethod
    def from_constants(
        cls,
        *,
        juvenile_days: int,
        juvenile_survival: float,
        preoviposition_days: int,
        fertility: float,
        daily_survival: float,
        male_daily_survival: float | None = None,
        sterile_daily_survival: float | None = None,
        female_lifespan: int | None = None,
        male_lifespan: int | None = None,
        competitiveness: float = 1.0,
        residual_fertility: float = 0.0,
    ) -> "AgeStructured":
        """Survival and fertility that do not change with age.

        Males survive as females do, and sterile males as wild ones, unless stated. A lifespan is
        the most days that an adult lives (tau + kf, and km); by default there is no such limit.
        """
        male = daily_survival if male_daily_survival is None else male_daily_survival
        sterile = male if sterile_daily_survival is None else sterile_daily_survival
        females = constant_survivorship(daily_survival, female_lifespan)
        return cls(
            juvenile_days,
            juvenile_survival,
            preoviposition_days,
            np.where(np.arange(females.size) >= preoviposition_days, float(fertility), 0.0),
            females,
            constant_survivorship(male, male_lifespan),
            constant_survivorship(sterile, male_lifespan),
            competitiveness,
            residual_fertility,
        )

    @cached_property
    def _daughters(self) -> Floats:
        """Adult daughters from eggs laid at each age, for each female that emerges."""
        return self.juvenile_survival * self.female_survivorship * self.fertility

    @cached_property
    def _delays(self) -> Floats:
        """Days from a mother's emergence to that of the daughters laid at each age."""
        return np.arange(self.fertility.size, dtype=np.float64) + (self.juvenile_days + 1)

    @property
    def net_reproduction(self) -> float:
        """Adult daughters for each female, with no control."""
        return float(self._daughters.sum())

    @cached_property
    def daily_growth(self) -> float:
        """The daily multiplication at the stable age distribution, with no control."""
        return math.exp(intrinsic_rate(self._delays, self._daughters))

    def release_ratio(self, interval: int = 1) -> float:
        """rho*: sterile males a release for each wild male, to hold a steady population steady."""
        require_interval(interval)
        require_controllable(self.net_reproduction, self.competitiveness, self.residual_fertility)
        wait = self.preoviposition_days
        sterile = np.roll(_fold(self.sterile_survivorship, interval), 1 - wait)
        males = np.roll(_cycle(self.male_survivorship, interval), 1 - wait, axis=0)
        daughters = np.roll(_cycle(self._daughters, interval), self.juvenile_days + 1, axis=0)
        # Releases make emergence ripple with their own period: settle the ripple and the ratio.
        emerging = np.full(interval, 1 / self.male_survivorship.sum())

        def following(ratio: Floats) -> Floats:
            return daughters @ (emerging * self._share(males @ emerging, ratio * sterile))

        total = emerging.sum()
        for _ in range(200):
            ratio = last_positive(lambda x: following(x).sum() - total, np.array(1.0))
            if ratio == math.inf:
                raise too_seldom(interval)
            if np.allclose(following(ratio), emerging, rtol=1e-10, atol=0):
                break
            emerging = (emerging + following(ratio)) / 2
        return float(ratio)

    def overflooding_ratio(self, interval: int = 1) -> float:
        """phi*: sterile males in the field for each wild one at that rate, over a release cycle."""
        return self.release_ratio(interval) * float(self.sterile_survivorship.sum()) / interval

    def critical_release(self, fertile_females: float, interval: int = 1) -> float:
        """r*: the release that holds this many fertile-mated females in a steady state.

        For the females of a population that is still growing it is Barclay's provisional rate.
        """
        require_positive(fertile_females=fertile_females)
        ratio = self.release_ratio(interval)
        laying = self.female_survivorship[self.preoviposition_days :].sum()
        emerging = fertile_females * self.net_reproduction / laying
        return float(ratio * emerging * self.male_survivorship.sum())

    def required_release(self, wild_males: float, plan: ReleaseSchedule = DAILY) -> float:
        """r': the release that just stops a freely growing population of `wild_males`."""
        require_positive(wild_males=wild_males)
        steady = self.release_ratio(plan.interval)
        generation = float(self._delays @ self._daughters) / self.net_reproduction
        window = plan.interval * math.ceil(2 * generation / plan.interval)
        settling = max((plan.start, *plan.spray_days)) + self.sterile_survivorship.size
        days = settling + window * _GENERATIONS // 2

        def grows(release: float) -> bool:
            emerging = self._run(1.0, release, plan, days)[0]
            earlier, later = emerging[-2 * window :].reshape(2, -1).sum(axis=1)
            return bool(later > earlier or not math.isfinite(later))

        low = high = steady
        with np.errstate(over="ignore", invalid="ignore"):
            while grows(high):
                low, high = high, 8 * high
                if high > 1e30 * steady:
                    raise NoAnswerError("The population outgrows any release: start sooner.")
            while not grows(low):
                low, high = low / 8, low
                if low < 1e-30 * steady:
                    raise NoAnswerError("The sprays alone wipe the population out: release none.")
            while high > low * (1 + 1e-8):
                middle = math.sqrt(low * high)
                low, high = (middle, high) if grows(middle) else (low, middle)
        return high * wild_males

    def simulate(
        self, wild_males: float, release: float, plan: ReleaseSchedule = DAILY, days: int = 365
    ) -> AdultNumbers:
        """Adults on days 0 to `days`, from the stable age distribution with `wild_males`."""
        require_positive(wild_males=wild_males)
        require_non_negative(release=release)
        _require_days(days=days)
        with np.errstate(over="ignore", invalid="ignore"):
            emerging, males, females, sterile = self._run(wild_males, release, plan, days, True)
        return AdultNumbers(np.arange(days + 1.0), males, females, sterile, emerging)

    def _share(self, wild: Floats, sterile: Floats) -> Floats:
        return fertile_share(wild, sterile, self.competitiveness, self.residual_fertility)

    def _run(
        self,
        wild_males: float,
        release: float,
        plan: ReleaseSchedule,
        days: int,
        census: bool = False,
    ) -> Floats:
        """Emergence, wild males, fertile females (if `census`) and sterile males, from day 0.

        Instead of moving every age class each day, this keeps each cohort's first size and weighs
        it by survivorship. Today's eggs emerge after `lag` days, so that many days go at once.
        """
        wait, lag = self.preoviposition_days, self.juvenile_days + 1
        males, sterile = self.male_survivorship, self.sterile_survivorship
        if not self._daughters.any():
            raise NoAnswerError("No female leaves offspring, so the population dies out unaided.")
        daughters, laying = self._daughters[wait:], self.female_survivorship[wait:]
        past = max(males.size, sterile.size, self.fertility.size) + lag
        # Index `past` is day 0. `mated` is by the day of first laying, in females at emergence.
        emerged, mated, released = np.zeros((3, past + days + lag + wait + 1))
        growth = self.daily_growth
        today = wild_males / (males @ growth ** -np.arange(float(males.size)))
        emerged[: past + lag] = today * growth ** np.arange(-past, float(lag))
        mated[: past + 1] = today * growth ** np.arange(-past - wait, 1.0 - wait)
        released[past : past + days + 1] = release * plan.releases(days)
        numbers = np.zeros((4, days + 1))

        def alive(cohorts: Floats, curve: Floats, first: int, last: int) -> Floats:
            return np.convolve(cohorts[first - curve.size + 1 : last], curve, "valid")

        starts = sorted({*range(0, days + 1, lag), *(d for d in plan.spray_days if d <= days)})
        for start, end in zip(starts, [*starts[1:], days + 1], strict=True):
            first, last = past + start, past + end
            numbers[0, start:end] = emerged[first:last]
            if sprays := plan.spray_days.count(start):
                for adults in (emerged[: first + 1], mated[: first + 1], released[:first]):
                    adults *= (1 - plan.spray_kill) ** sprays
            wild = numbers[1, start:end] = alive(emerged, males, first, last)
            rivals = numbers[3, start:end] = alive(released, sterile, first, last)
            virgins = emerged[first + 1 - wait : last + 1 - wait]
            mated[first + 1 : last + 1] = virgins * self._share(wild, rivals)
            emerged[first + lag : last + lag] = alive(mated, daughters, first, last)
            if census:
                numbers[2, start:end] = alive(mated, laying, first, last)
        return numbers


def constant_survivorship(daily_survival: float, lifespan: int | None = None) -> Floats:
    """The share alive at each age, up to `lifespan` days or until next to none are left."""
    require_probability(daily_survival=daily_survival)
    if lifespan is None:
        if daily_survival**MOST_DAYS > _NEGLIGIBLE:
            raise InputError(f"A daily survival of {daily_survival:g} needs a lifespan to end it.")
        lifespan = math.ceil(math.log(_NEGLIGIBLE, daily_survival)) if daily_survival else 1
    _require_days(lifespan=lifespan)
    return daily_survival ** np.arange(float(lifespan))


def _fold(curve: Floats, period: int) -> Floats:
    return np.bincount(np.arange(curve.size) % period, curve, period).astype(np.float64)


def _cycle(curve: Floats, period: int) -> Floats:
    """The matrix that weighs a series of this period by `curve`, a function of age."""
    days = np.arange(period)
    return _fold(curve, period)[days[:, None] - days]
