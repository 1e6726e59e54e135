"""A season of emergence and mating, and its Allee threshold (Yamanaka and Liebhold 2009)."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from .columns import Columns, Floats
from .errors import (
    InputError,
    NoAnswerError,
    require_finite,
    require_non_negative,
    require_positive,
    require_probability,
)
from .mating import MatingRules, encounter_rate

AREA = 1e8  # m²: the paper's island of 10,000 ha
DAYS = 150
MOST_DAYS = 3660
_COUNTLESS = 1e15

_Mating = Callable[[float, float, float], tuple[float, float, float, float]]


@dataclass(frozen=True)
class InsectType:
    """An insect's adult life. The sexes emerge in equal numbers, normally spread about their peaks.

    `offspring` (r) counts next generation's adults of both sexes: from each fertile mating, or,
    if the female `remates` (her last mating counts), from each day that she is fertile.
    `emergence_spread` is a standard deviation in days. A male finds a female within `search_area`
    (m²) in a day.

    >>> round(allee_threshold(replace(MOTH, male_peak_day=47)))
    7718
    """

    daily_survival: float
    offspring: float
    emergence_spread: float
    remates: bool = False
    female_peak_day: float = 50.0
    male_peak_day: float = 50.0
    search_area: float = 7854.0

    def __post_init__(self) -> None:
        require_probability(daily_survival=self.daily_survival)
        require_non_negative(offspring=self.offspring)
        require_positive(emergence_spread=self.emergence_spread, search_area=self.search_area)
        require_finite(female_peak_day=self.female_peak_day, male_peak_day=self.male_peak_day)


MOTH = InsectType(daily_survival=0.75, offspring=10.0, emergence_spread=4.0)
BEETLE = InsectType(daily_survival=0.95, offspring=0.5, emergence_spread=12.0, remates=True)


@dataclass(frozen=True)
class MatingControl:
    """Traps, lures that do not kill, and sterile males `released` on each of `release_days`.

    A trap or lure draws males from `trap_area` (m²). The preferences and the efficiency are those
    of `daily_matings`. Traps and lures share their visitors in proportion to their numbers.

    >>> round(allee_threshold(MOTH, MatingControl(traps=500)))
    9011
    """

    traps: float = 0.0
    lures: float = 0.0
    released: float = 0.0
    release_days: tuple[int, ...] = (36, 43, 50, 57, 64)
    trap_area: float = 31416.0
    trap_preference: float = 0.5
    trap_efficiency: float = 0.5
    sterile_preference: float = 0.5

    def __post_init__(self) -> None:
        require_non_negative(traps=self.traps, lures=self.lures, released=self.released)
        require_positive(trap_area=self.trap_area, release_days=self.release_days)
        require_probability(
            trap_preference=self.trap_preference,
            trap_efficiency=self.trap_efficiency,
            sterile_preference=self.sterile_preference,
        )
        if any(day != int(day) for day in self.release_days):
            raise InputError(f"release_days must be whole days, not {self.release_days}.")

    def cover(self, area: float) -> float:
        """The share of `area` (m²) that traps and lures reach, placed at random."""
        if not self.traps + self.lures:
            return 0.0
        if self.trap_area >= area:
            return 1.0
        return -math.expm1((self.traps + self.lures) * math.log1p(-self.trap_area / area))


NO_CONTROL = MatingControl()


@dataclass(frozen=True, eq=False)
class Season(Columns):
    """Each day's insects before they mate, and what became of them. `females` can still mate."""

    population: float
    day: Floats
    males: Floats
    females: Floats
    sterile_males: Floats
    wild_matings: Floats
    sterile_matings: Floats
    males_trapped: Floats
    offspring: Floats

    @property
    def next_generation(self) -> float:
        return float(self.offspring.sum())

    @property
    def growth(self) -> float:
        """The next generation over this one."""
        return self.next_generation / self.population


def simulate_season(
    population: float,
    insect: InsectType,
    control: MatingControl = NO_CONTROL,
    *,
    area: float = AREA,
    days: int = DAYS,
) -> Season:
    """Follow a generation of `population` adults, of both sexes, through a closed `area` (m²).

    >>> round(simulate_season(10_000, MOTH, MatingControl(traps=500)).males_trapped.sum().item(), 1)
    1158.6
    """
    require_positive(population=population)
    rows = np.array(list(_Calendar(insect, control, area, days).run(population)))
    return Season(population, np.arange(1.0, days + 1), *rows.T)


def allee_threshold(
    insect: InsectType, control: MatingControl = NO_CONTROL, *, area: float = AREA, days: int = DAYS
) -> float:
    """The generation, counting both sexes, that just replaces itself: a smaller one dies out.

    >>> round(allee_threshold(MOTH), 2), round(allee_threshold(BEETLE), 2)
    (7058.95, 1096.28)
    """
    calendar = _Calendar(insect, control, area, days)
    start = 1 / calendar.rules.rate
    threshold = _crossing(lambda size: calendar.growth(size) - 1, start, _COUNTLESS * start)
    if threshold is None:
        how = (
            "under this control" if control.traps + control.lures + control.released else "unaided"
        )
        raise NoAnswerError(
            f"A population of any size declines {how}: however dense, a generation leaves at most "
            f"{calendar.growth(_COUNTLESS * start):.3g} times as many. So there is no threshold: "
            "more offspring, longer life or closer emergence of the sexes would give one."
        )
    return threshold


def control_needed(
    population: float,
    insect: InsectType,
    vary: Literal["traps", "lures", "released"],
    control: MatingControl = NO_CONTROL,
    *,
    area: float = AREA,
    days: int = DAYS,
) -> float:
    """The traps, lures or sterile males a release that bring the threshold up to `population`.

    The rest of `control` stays as it is. The answer is 0 if the population declines without them.

    >>> round(control_needed(9011.11, MOTH, "traps"))
    500
    """
    require_positive(population=population)
    names = {"traps": "traps", "lures": "lures", "released": "sterile males"}
    if vary not in names:
        raise InputError(f"vary must be traps, lures or released, not {vary!r}.")

    def growth(amount: float) -> float:
        varied = replace(control, **{vary: amount})  # type: ignore[arg-type]
        return _Calendar(insect, varied, area, days).growth(population)

    if growth(0) <= 1:
        return 0.0
    # Lures draw males away from traps, so growth may fall and rise again: look in small steps.
    scale = area / (insect.search_area if vary == "released" else control.trap_area)
    amounts = [0.0, *(scale * 2.0**power for power in range(-6, 24)), scale * _COUNTLESS]
    least = math.inf
    for low, high in pairwise(amounts):
        least = min(least, growth(high))
        if least < 1:
            return _root(lambda amount: growth(amount) - 1, low, high)
    remedy = {
        "traps": "traps that males prefer or that hold more of them",
        "lures": "lures that males prefer more strongly",
        "released": "sterile males that females prefer more, releases that span the emergence",
    }
    raise NoAnswerError(
        f"No number of {names[vary]} puts {population:,.0f} insects under the threshold: at best "
        f"they still grow {least:.3g}-fold a generation. That takes {remedy[vary]}, a second "
        "tactic, or a smaller population."
    )


def classic_growth(
    population: float, insect: InsectType, control: MatingControl = NO_CONTROL, *, days: int = DAYS
) -> float:
    """Growth a generation by Knipling's competition models, in which mates are always found.

    Each day, wild males win females in proportion to their numbers (Knipling 1955), and a trap or
    lure competes for males as so many females (Knipling and McGuire 1966): its area over a
    female's, times the odds of `trap_preference`. The season is that of `simulate_season`.

    >>> round(classic_growth(100, MOTH), 6)
    5.0
    """
    require_positive(population=population)
    calendar = _Calendar(insect, control, 2 * insect.search_area, days)
    calendar.mate = _competition(insect, control)
    return calendar.growth(population)


def _competition(insect: InsectType, control: MatingControl) -> _Mating:
    def odds(preference: float) -> float:
        return preference / max(1 - preference, 1e-12)

    sources = control.traps + control.lures
    decoys = sources * control.trap_area / insect.search_area * odds(control.trap_preference)
    held = control.trap_efficiency * control.traps / sources if sources else 0.0
    vigour = odds(control.sterile_preference)

    def mate(wild: float, sterile: float, females: float) -> tuple[float, float, float, float]:
        lured = decoys / (decoys + females) if decoys else 0.0
        suitors = wild + vigour * sterile
        pairs = min(females, (1 - lured) * (wild + sterile)) if decoys else females
        by_wild, by_sterile = (
            (pairs * wild / suitors, pairs * vigour * sterile / suitors) if suitors else (0.0, 0.0)
        )
        return by_wild, by_sterile, held * lured * wild, held * lured * sterile

    return mate


def emergence(peak_day: float, spread: float, days: int) -> list[float]:
    """The share of a sex that emerges during each of days 1 to `days`."""
    below = [math.erfc((peak_day - day) / spread / math.sqrt(2)) / 2 for day in range(1, days + 2)]
    return [later - earlier for earlier, later in pairwise(below)]


class _Calendar:
    """What a season holds for a population of any size."""

    def __init__(self, insect: InsectType, control: MatingControl, area: float, days: int) -> None:
        require_positive(area=area)
        if not 1 <= days <= MOST_DAYS or days != int(days):
            raise InputError(f"days must be a whole number from 1 to {MOST_DAYS:,}, not {days}.")
        sources = control.traps + control.lures
        self.insect = insect
        self.rules = MatingRules(
            encounter_rate(insect.search_area / area),
            control.sterile_preference,
            control.cover(area),
            control.trap_preference,
            control.trap_efficiency * control.traps / sources if sources else 0.0,
        )
        self.mate: _Mating = self.rules.day
        releases = Counter(control.release_days)
        self.arrivals = list(
            zip(
                emergence(insect.male_peak_day, insect.emergence_spread, int(days)),
                emergence(insect.female_peak_day, insect.emergence_spread, int(days)),
                [control.released * releases[day] for day in range(1, int(days) + 1)],
                strict=True,
            )
        )

    def growth(self, population: float) -> float:
        return sum(day[-1] for day in self.run(population)) / population

    def run(self, population: float) -> Iterator[tuple[float, ...]]:
        survival, offspring = self.insect.daily_survival, self.insect.offspring
        remates, mate, half = self.insect.remates, self.mate, population / 2
        males = sterile = females = fertile = 0.0
        for new_males, new_females, released in self.arrivals:
            sterile += released
            by_wild, by_sterile, trapped, sterile_trapped = mate(males, sterile, females)
            unmated = max(females - by_wild - by_sterile, 0.0)
            laying = by_wild + (fertile * (unmated / females) if remates and females else 0.0)
            yield males, females, sterile, by_wild, by_sterile, trapped, offspring * laying
            fertile = survival * laying
            females = survival * (females if remates else unmated) + half * new_females
            males = survival * (males - trapped) + half * new_males
            sterile = survival * (sterile - sterile_trapped)


def _crossing(rising: Callable[[float], float], start: float, most: float) -> float | None:
    """Where a rising function of a positive number passes 0; None if not by `most`."""
    low = high = start
    if rising(start) > 0:
        while rising(low := high / 4) > 0:
            high = low
    else:
        while rising(high := low * 4) <= 0:
            if high > most:
                return None
            low = high
    return _root(rising, low, high)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-14 * high, rtol=1e-11))
