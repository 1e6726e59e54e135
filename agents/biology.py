"""How wild insects live and mate, and how released ones differ."""

from dataclasses import dataclass
from typing import Literal

from ..population.errors import (
    InputError,
    require_finite,
    require_non_negative,
    require_positive,
    require_probability,
)
from .walk import Walk

Laying = Literal["once", "daily"]


@dataclass(frozen=True, kw_only=True)
class Insect:
    """The wild insect. With no arguments it stays put, lives for ever and never mates.

    `daily_survival` is the males' too, unless they have their own.
    Adults neither mate nor answer traps in their first `maturation_days`. A pair meets within
    `pheromone_radius + search_radius` metres. A female that `remates` seeks a male every day, and
    the last one sires her eggs. `offspring` is the mean number of adults that one laying gives:
    she lays `"once"`, on mating, and dies, or `"daily"`. Unless stated, `laying` is daily for a
    female that remates and once for one that does not. They emerge where she laid, or scattered
    with a standard deviation of `offspring_spread` metres.

    With `female_peak_day` there is one generation a season: founders and eggs emerge on normal
    curves (`male_peak_day` earlier is protandry), and no adult outlives its season. Without it
    founders are adults at the start, and eggs emerge `development_days` after they are laid.
    `emergence_spread` is the standard deviation in days in either case.

    A male drawn by a trap or lure leaves the females for it with chance `trap_preference`. One
    drawn by a lure is, with chance `confusion`, blind to every scent for `confusion_days`.

    >>> Insect(search_radius=50, offspring=10, female_peak_day=50).lays_once
    True
    """

    walk: Walk | None = None
    daily_survival: float = 1.0
    male_daily_survival: float | None = None
    maturation_days: float = 0.0
    female_share: float = 0.5
    pheromone_radius: float = 0.0
    search_radius: float = 0.0
    remates: bool = False
    offspring: float = 0.0
    laying: Laying | None = None
    offspring_spread: float = 0.0
    development_days: float | None = None
    female_peak_day: float | None = None
    male_peak_day: float | None = None
    emergence_spread: float = 0.0
    season_days: int = 150
    trap_preference: float = 0.5
    confusion: float = 0.0
    confusion_days: int = 1

    def __post_init__(self) -> None:
        require_probability(
            daily_survival=self.daily_survival,
            male_daily_survival=self.survivals[1],
            female_share=self.female_share,
            trap_preference=self.trap_preference,
            confusion=self.confusion,
        )
        require_non_negative(
            maturation_days=self.maturation_days,
            pheromone_radius=self.pheromone_radius,
            search_radius=self.search_radius,
            offspring=self.offspring,
            offspring_spread=self.offspring_spread,
            emergence_spread=self.emergence_spread,
        )
        require_whole(1, season_days=self.season_days, confusion_days=self.confusion_days)
        if self.laying not in (None, "once", "daily"):
            raise InputError(f"Unknown laying {self.laying!r}. Use once or daily.")
        if self.remates and self.laying == "once":
            raise InputError("A female that lays once and dies cannot remate. Choose one of them.")
        self._check_timing()

    def _check_timing(self) -> None:
        for name in ("female_peak_day", "male_peak_day"):
            if (peak := getattr(self, name)) is not None and not 0 < peak <= self.season_days:
                raise InputError(
                    f"{name} must lie in the season of {self.season_days} days, not on day "
                    f"{peak:g}. Change it or season_days."
                )
        if self.male_peak_day is not None and not self.seasonal:
            raise InputError("male_peak_day needs female_peak_day too.")
        if self.development_days is not None:
            require_positive(development_days=self.development_days)
            if self.seasonal:
                raise InputError(
                    "Give female_peak_day for one generation a season, or development_days for "
                    "generations that overlap, but not both."
                )
        elif self.offspring and not self.seasonal:
            raise InputError(
                "When do the offspring emerge? Give development_days (--development-days), or "
                "female_peak_day (--female-peak-day) for one generation a season."
            )

    @property
    def survivals(self) -> tuple[float, float]:
        """The daily survival of females and of males."""
        male = self.male_daily_survival
        return self.daily_survival, self.daily_survival if male is None else male

    @property
    def seasonal(self) -> bool:
        return self.female_peak_day is not None

    @property
    def lays_once(self) -> bool:
        return not self.remates if self.laying is None else self.laying == "once"

    @property
    def encounter_radius(self) -> float:
        return self.pheromone_radius + self.search_radius


@dataclass(frozen=True, kw_only=True)
class ReleasedStrain:
    """How released insects differ from wild ones; None means not at all.

    A male counts as `competitiveness` wild ones at any density: under 1 it is his chance of
    competing on a day, over 1 his weight in a female's choice. `residual_fertility` is the chance
    that his mating is fertile. Released females, a `female_share` of the batch, lay nothing but
    take up matings. `age` is in days on release.

    >>> ReleasedStrain(competitiveness=0.4, daily_survival=0.8).search_radius is None
    True
    """

    competitiveness: float = 1.0
    residual_fertility: float = 0.0
    daily_survival: float | None = None
    search_radius: float | None = None
    walk: Walk | None = None
    female_share: float = 0.0
    age: int = 0

    def __post_init__(self) -> None:
        require_non_negative(
            competitiveness=self.competitiveness, search_radius=self.search_radius or 0
        )
        require_probability(
            residual_fertility=self.residual_fertility,
            daily_survival=self.daily_survival or 0,
            female_share=self.female_share,
        )
        require_whole(0, age=self.age)


def require_whole(least: int, **values: float) -> None:
    """Refuse anything but whole numbers from `least` up."""
    require_finite(**values)
    for name, value in values.items():
        if value < least or value != int(value):
            raise InputError(f"{name} must be a whole number, {least} or more, not {value:g}.")
