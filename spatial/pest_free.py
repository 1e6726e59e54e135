"""When a run of zero catches shows that an area is free of a pest (FAO/IAEA 2016, chapter 12)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ..population.errors import (
    InputError,
    NoAnswerError,
    require_non_negative,
    require_positive,
    require_probability,
)

_MOST_GROWING_DAYS = 365_000


@dataclass(frozen=True)
class ZeroCatch:
    """`insects` that traps each take with probability `daily_capture` a day.

    For local sampling that is the detectability times the sampling fraction (eqs 82-86). With a
    `growth_rate` the insects breed at random at that net rate a day, so that a population that is
    slow to start counts too. For a real layout, use `detect` with a `Survey` that has growth.

    >>> ZeroCatch(0.1).days(0.99), ZeroCatch(0.1 * 0.5).days(0.99)
    (44, 90)
    """

    daily_capture: float
    insects: float = 1.0
    growth_rate: float = 0.0

    def __post_init__(self) -> None:
        require_positive(daily_capture=self.daily_capture, insects=self.insects)
        require_probability(daily_capture=self.daily_capture)
        require_non_negative(growth_rate=self.growth_rate)

    @classmethod
    def area_wide(
        cls,
        traps: float,
        trap_efficiency: float,
        area: float,
        density: float,
        growth_rate: float = 0,
    ) -> "ZeroCatch":
        """`P(0) = exp(-S t sigma lambda)`, eq. 88: `traps` in an `area` of insects at `density`.

        `trap_efficiency` (sigma) is the daily chance that a lone trap in one km² takes a given
        insect there. The area is in m² and the density per m².

        >>> round(ZeroCatch.area_wide(50, 0.01, 1e8, 1e-7).probability(92), 4)
        0.0101
        """
        require_positive(traps=traps, trap_efficiency=trap_efficiency, area=area, density=density)
        capture = -math.expm1(-traps * trap_efficiency * 1e6 / area)
        return cls(capture, density * area, growth_rate)

    def probability(self, days: int) -> float:
        """The chance of no catch in so many days."""
        return math.exp(-self.insects * self.hazard(days))

    def hazard(self, days: int) -> float:
        """Minus the logarithm of the chance that one insect and its offspring all go uncaught."""
        require_non_negative(days=days)
        if not days:
            return 0.0
        if not self.growth_rate:
            return days * self._daily_hazard
        if days > _MOST_GROWING_DAYS:
            raise InputError(f"{days:,} days is past the limit of {_MOST_GROWING_DAYS:,}.")
        return next(islice(self._hazards(), days - 1, None))

    def days(self, confidence: float = 0.99) -> int:
        """The fewest zero-catch days that would be this unlikely, were the insects there."""
        needed = rejection_hazard(confidence) / self.insects
        if not self.growth_rate:
            return max(1, math.ceil(needed / self._daily_hazard - 1e-9))
        for day, hazard in enumerate(islice(self._hazards(), _MOST_GROWING_DAYS), 1):
            if hazard >= needed:
                return day
        raise NoAnswerError("No run of zero catches under 1,000 years is enough. Use more traps.")

    @property
    def _daily_hazard(self) -> float:
        return -math.log1p(-self.daily_capture) if self.daily_capture < 1 else math.inf

    def _hazards(self) -> Iterator[float]:
        """A day of trapping, then a geometric brood, by its generating function."""
        hazard = 0.0
        while True:
            hazard += math.log1p(math.expm1(self.growth_rate) * -math.expm1(-hazard))
            hazard += self._daily_hazard
            yield hazard


def rejection_hazard(confidence: float) -> float:
    """`-ln(alpha)`: 4.605 at a confidence of 0.99."""
    if not 0 < confidence < 1:
        raise InputError(f"The confidence must lie between 0 and 1, not {confidence:g}.")
    return -math.log1p(-confidence)


def days_to_grow(start: float, end: float, growth_rate: float) -> float:
    """Days for a population to go from `start` to `end` at its mean rate (eqs 92 and 93).

    >>> round(days_to_grow(1, 100, math.log(2) / 30), 1)
    199.3
    """
    require_positive(start=start, end=end, growth_rate=growth_rate)
    return max(0.0, math.log(end / start) / growth_rate)
