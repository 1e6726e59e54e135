"""Days and chances as the trap studies word them."""

import math

from ..population.errors import note


def whole_days(days: float, flag: str, *, up: bool = False) -> int:
    """Capture is drawn once a day. Either rounding is the cautious one for its flag."""
    whole = math.ceil(days - 1e-9) if up else max(1, math.floor(days + 1e-9))
    if abs(whole - days) > 1e-9:
        note(f"{flag} {days:g} was taken as {whole}, since the model steps by whole days.")
    return whole


def percent(chance: float) -> str:
    """A probability that never rounds to a false 0 or 100%.

    >>> percent(0.53138), percent(0.99999), percent(0.00042)
    ('53.1%', 'over 99.9%', '0.042%')
    """
    if chance > 0.9994:
        return "over 99.9%"
    if chance < 1e-5:
        return "under 0.001%"
    return f"{100 * chance:.{3 if chance >= 0.01 else 2}g}%"
