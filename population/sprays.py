"""Timing sprays that kill adults only (FAO/IAEA 2016, chapter 9)."""

import math

from .errors import InputError, NoAnswerError, require_non_negative, require_positive

MOST_SPRAYS = 1000


def spray_days(
    juvenile_days: float,
    preoviposition_days: float,
    *,
    persistence: float = 0.0,
    interval: float | None = None,
    generations: int = 1,
) -> list[float]:
    """Days of the fewest sprays that meet every emerging female before she lays, from day 0.

    Sprays go on until the eggs laid just before the first have emerged. Each kills for
    `persistence` days. The interval is by default the longest that works. Each further generation
    covers the offspring of females that survived.

    >>> spray_days(juvenile_days=27, preoviposition_days=17)
    [0.0, 17.0, 34.0]
    """
    require_positive(
        juvenile_days=juvenile_days,
        preoviposition_days=preoviposition_days,
        generations=generations,
    )
    require_non_negative(persistence=persistence)
    longest = preoviposition_days + persistence
    gap = float(longest if interval is None else interval)
    require_positive(interval=gap)
    if gap > longest:
        raise NoAnswerError(
            f"With {gap:g} days between sprays, females emerge and lay before the next, so no "
            f"number of sprays breaks the cycle. Spray every {longest:g} days or less, or use an "
            "insecticide that lasts longer."
        )
    span = generations * (juvenile_days + preoviposition_days) - longest
    sprays = 1 + max(math.ceil(min(span / gap, MOST_SPRAYS) - 1e-9), 0)
    if sprays > MOST_SPRAYS:
        raise InputError(f"That takes over {MOST_SPRAYS:,} sprays. Check the days given.")
    return [gap * number for number in range(sprays)]
