"""The search for the least release that succeeds by a date."""

import math
from collections.abc import Callable

from ..population.errors import NoAnswerError

_MOST_SCALE = 1e6


def least_scale(excess: Callable[[float], float], by: float) -> float:
    """The least scale, to 1%, at which `excess`, which falls as the scale rises, is negative."""
    tried = {1.0: excess(1.0)}
    if tried[1.0] < 0 and excess(0.0) < 0:
        return 0.0
    scale, stride = 1.0, 4.0
    while len({value < 0 for value in tried.values()}) == 1:
        if scale >= _MOST_SCALE:
            raise NoAnswerError(
                f"No release rate clears the target zones by day {by:g}: with {scale:,.0f} times "
                f"the releases the highest density is still {math.exp(tried[scale]):,.3g} times "
                "the threshold. Sterile insects at best stop births, so allow more days, add "
                "sprays or other mortality, or keep immigrants out with a wider "
                "treated area round a core."
            )
        if scale < 1e-30:
            return scale
        scale = min(scale / stride if tried[scale] < 0 else scale * stride, _MOST_SCALE)
        tried[scale], stride = excess(scale), stride * 2
    low = max(scale for scale, value in tried.items() if value >= 0)
    high = min(scale for scale, value in tried.items() if value < 0)
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if excess(middle) < 0 else (middle, high)
    return high
