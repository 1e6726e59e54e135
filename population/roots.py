"""Root-finding for the quick calculations, which cannot wait for scipy.optimize to load."""

from collections.abc import Callable


def boundary(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """The last number, going from `inside` to `outside`, for which `holds` is true.

    >>> round(boundary(lambda x: x * x < 2, 0, 2), 12)
    1.414213562373
    """
    while (middle := (inside + outside) / 2) not in (inside, outside):
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return inside
