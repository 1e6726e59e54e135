"""One day of mating in a sparse population (Kuno 1978; Yamanaka and Liebhold 2009).

These functions take plain numbers, not arrays: a season calls them day after day, and scalar
arithmetic is many times quicker there.
"""

from math import exp, expm1, inf, log, log1p
from typing import NamedTuple

from .errors import InputError, require_non_negative, require_probability


class DailyMatings(NamedTuple):
    """Females mated by wild and by sterile males, and males of each kind trapped."""

    wild: float
    sterile: float
    wild_trapped: float
    sterile_trapped: float


def kuno_matings(males: float, females: float, search_share: float) -> float:
    """Pairs formed in a day, each insect mating at most once (Kuno's model 2).

    `search_share` (a) is the share of the whole area within which a male finds a given female.

    >>> round(kuno_matings(1000, 1200, 7.854e-5), 4)
    86.7999
    """
    require_non_negative(males=males, females=females)
    return _pairs(males, females, encounter_rate(search_share))


def daily_matings(
    males: float,
    females: float,
    search_share: float,
    *,
    sterile_males: float = 0.0,
    sterile_preference: float = 0.5,
    trap_cover: float = 0.0,
    trap_preference: float = 0.5,
    trap_efficiency: float = 0.5,
) -> DailyMatings:
    """A day's matings and catches under traps, lures, sterile males or any mix of them.

    `trap_cover` (PT) is the share of the area that traps and lures reach. A male that senses both
    a trap and a female picks the trap with `trap_preference` (b), and a trap holds
    `trap_efficiency` (k) of its visitors: 0 for mating disruption. A female found by both kinds of
    male takes the sterile one with `sterile_preference` (l). Traps draw both kinds alike.

    >>> day = daily_matings(1000, 1200, 7.854e-5, sterile_males=5000, sterile_preference=0.3)
    >>> round(day.wild, 4), round(day.sterile, 3)
    (78.9164, 358.866)
    """
    require_non_negative(males=males, females=females, sterile_males=sterile_males)
    require_probability(
        sterile_preference=sterile_preference,
        trap_cover=trap_cover,
        trap_preference=trap_preference,
        trap_efficiency=trap_efficiency,
    )
    rules = MatingRules(
        encounter_rate(search_share),
        sterile_preference,
        trap_cover,
        trap_preference,
        trap_efficiency,
    )
    return DailyMatings(*rules.day(males, sterile_males, females))


def encounter_rate(search_share: float) -> float:
    """`-ln(1 - a)`: the chance of missing n partners is `exp(-n * this)`."""
    if not 0 < search_share < 1:
        raise InputError(
            f"The search area must be above 0 and smaller than the whole area, "
            f"not {search_share:g} times it."
        )
    return -log1p(-search_share)


class MatingRules(NamedTuple):
    """The checked constants of `daily_matings`, for a loop over days."""

    rate: float
    sterile_preference: float
    trap_cover: float
    trap_preference: float
    trap_efficiency: float

    def day(self, wild: float, sterile: float, females: float) -> tuple[float, float, float, float]:
        rate, preference, cover, diverted, efficiency = self
        free = 1 - diverted * cover
        searching, rivals = free * wild, free * sterile
        pairs = _pairs(searching + rivals, females, rate)
        # Solving for the scarcer males keeps their relative precision.
        if searching <= rivals:
            by_wild = _share(pairs, searching, rivals, 1 - preference, rate)
            by_sterile = pairs - by_wild
        else:
            by_sterile = _share(pairs, rivals, searching, preference, rate)
            by_wild = pairs - by_sterile
        caught = efficiency * cover
        spared = (1 - diverted) / free if free else 0.0
        return (
            by_wild,
            by_sterile,
            caught * max(wild - spared * by_wild, 0.0),
            caught * max(sterile - spared * by_sterile, 0.0),
        )


def _pairs(males: float, females: float, rate: float) -> float:
    few, many = (males, females) if males < females else (females, males)
    if rate * few < 1:
        return min(few, -log1p(-expm1(-rate * few) * expm1(-rate * many)) / rate)
    return few - log1p(-exp(-rate * (many - few)) * expm1(-rate * few)) / rate


def _share(pairs: float, own: float, rivals: float, preference: float, rate: float) -> float:
    """How many of `pairs` go to the `own` males, by Newton's method kept inside a bracket."""
    low, high = max(0.0, pairs - rivals), min(own, pairs)
    if high - low <= 1e-14 * high or rate * high < 1e-250:
        return high
    finds, rival_finds = -expm1(-rate * own), -expm1(-rate * rivals)
    weight = finds * (1 - (1 - preference) * rival_finds)
    mated = pairs * (weight / (weight + rival_finds * (1 - preference * finds)))
    least, most, step = low, high, inf
    while high - low > 1e-14 * high and high > 1e-30 * most:
        if not low < mated < high:
            mated = (low + high) / 2
        effort, slope = _effort(rate * own, rate * mated, 1 - preference)
        rival_effort, rival_slope = _effort(rate * rivals, rate * (pairs - mated), preference)
        low, high = (low, mated) if effort > rival_effort else (mated, high)
        slope = rate * (slope + rival_slope)
        last, step = step, (effort - rival_effort) / slope if 0 < slope < inf else inf
        # Beside a pole the step is small because the slope is steep, not because the root is near.
        if abs(step) <= 1e-13 * mated and abs(effort - rival_effort) <= 1e-6 * effort:
            return min(max(mated - step, low), high)
        if low < mated - step < high and abs(step) < abs(last) / 2:
            mated -= step
        else:
            # In a dense population the root hugs an end: one kind of male is all used up, or idle.
            part = 0.001 if low == least else 0.999 if high == most else 0.5
            mated = low + part * (high - low)
    return (low + high) / 2


def _effort(males: float, mated: float, losing: float) -> tuple[float, float]:
    """One side of Yamanaka and Liebhold's eq. 12 and its slope; numbers are times the rate."""
    left = males - mated
    if left <= 0:
        return inf, inf
    missing, finding, at_first = exp(-left), -expm1(-left), -expm1(-males)
    lost = missing * -expm1(-mated) / at_first
    fall = log1p(-lost) if lost < 0.5 else log(finding / at_first)
    return losing * mated - fall, losing + missing / finding
