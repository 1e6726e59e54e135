"""How well sterile males compete, and how sterile they are (FAO/IAEA 2016, 8.6 and 8.7)."""

import math

from .distributions import binomial_interval, odds_interval, require_confidence
from .errors import InputError, NoAnswerError, require_positive, require_probability
from .monitoring import Ratio
from .sampling import require_counts


def competitiveness_from_hatch(
    sterile_ratio: float, normal_hatch: float, observed_hatch: float, sterile_hatch: float = 0.0
) -> float:
    """Fried's index, from the share of eggs that hatch among `sterile_ratio` sterile males a wild.

    `normal_hatch` is that of wild pairs, and `sterile_hatch` that of females with sterile mates.

    >>> round(competitiveness_from_hatch(2, normal_hatch=1, observed_hatch=0.4), 9)
    0.75
    """
    require_positive(sterile_ratio=sterile_ratio)
    require_probability(
        normal_hatch=normal_hatch, observed_hatch=observed_hatch, sterile_hatch=sterile_hatch
    )
    if sterile_hatch >= normal_hatch:
        raise InputError("The hatch after sterile matings must be under the normal hatch.")
    if observed_hatch > normal_hatch:
        raise NoAnswerError(
            f"More eggs hatched ({observed_hatch:.1%}) than with no sterile males "
            f"({normal_hatch:.1%}), so they had no effect that this can measure. Check the normal "
            "hatch, or repeat with more sterile males."
        )
    if observed_hatch <= sterile_hatch:
        raise NoAnswerError(
            "No more eggs hatched than after sterile matings alone, so competitiveness has no "
            "upper limit. Repeat with fewer sterile males for each wild one."
        )
    return (normal_hatch - observed_hatch) / (observed_hatch - sterile_hatch) / sterile_ratio


def competitiveness_from_matings(
    sterile_ratio: float, sterile_matings: int, wild_matings: int, *, confidence: float = 0.95
) -> Ratio:
    """A sterile male's matings over a wild male's, from the pairs seen in a cage.

    >>> competitiveness_from_matings(1, sterile_matings=2, wild_matings=8).value
    0.25
    """
    require_positive(sterile_ratio=sterile_ratio)
    require_counts("The matings", [sterile_matings, wild_matings])
    if not wild_matings:
        raise NoAnswerError(
            "No wild male mated, so competitiveness has no upper limit. Watch more pairs, or "
            "repeat with fewer sterile males for each wild one."
        )
    low, high = odds_interval(sterile_matings, wild_matings, confidence)
    value = sterile_matings / wild_matings / sterile_ratio
    return Ratio(value, (low / sterile_ratio, high / sterile_ratio))


def residual_fertility_bound(crosses: int, fertile: int = 0, *, confidence: float = 0.95) -> float:
    """The exact one-sided upper bound on the share of treated males that are still fertile.

    >>> residual_fertility_bound(299) < 0.01 < residual_fertility_bound(298)
    True
    """
    require_counts("The crosses", [crosses, fertile])
    require_positive(crosses=crosses)
    require_confidence(confidence)
    if fertile > crosses:
        raise InputError(f"{fertile:,} crosses were fertile, but only {crosses:,} were made.")
    return binomial_interval(fertile, crosses, 1 - confidence)[1]


def crosses_needed(limit: float, *, confidence: float = 0.95) -> int:
    """Crosses that must all prove sterile to show that residual fertility is under `limit`.

    >>> crosses_needed(0.01)
    299
    """
    require_confidence(confidence)
    if not 1e-12 <= limit < 1:
        raise InputError(f"limit must be above 0 and under 1, not {limit:g}.")
    return math.ceil(math.log1p(-confidence) / math.log1p(-limit))
