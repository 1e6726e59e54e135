"""The guideline's rules of thumb round a buffer: the approximate width, and the break-even core."""

import math

from scipy.optimize import brentq
from shapely.geometry.base import BaseGeometry

from ..population.errors import NoAnswerError, require_non_negative, require_positive
from ..spatial.area import Area, as_area
from .buffer_design import widened


def approximate_width(lifetime_dispersal: float, days_to_zero: float, lifetime: float) -> float:
    """`w = d_max t_min / L_max` (FAO/IAEA 2016, eq. 81), for want of diffusion and growth rates.

    It is how far the insect can spread while the control brings the buffer's population to zero.

    >>> approximate_width(4000, 180, 90)
    8000.0
    """
    require_positive(
        lifetime_dispersal=lifetime_dispersal, days_to_zero=days_to_zero, lifetime=lifetime
    )
    return lifetime_dispersal * days_to_zero / lifetime


def break_even_area(
    width: float,
    *,
    benefit: float,
    core_cost: float,
    buffer_cost: float,
    shape: Area | BaseGeometry | None = None,
) -> float:
    """The core, in m², whose net benefit just pays for a buffer of `width` all round it.

    The benefit and both costs are for the same area and time, in any currency. The core is a
    scaled copy of `shape`; without one it is the guideline's square in a square buffer.

    >>> round(break_even_area(1000, benefit=4, core_cost=1, buffer_cost=1) / 1e6, 3)
    4.0
    """
    require_non_negative(width=width, benefit=benefit, core_cost=core_cost, buffer_cost=buffer_cost)
    if benefit <= core_cost:
        raise NoAnswerError(
            "No core breaks even, since its benefit does not exceed its own cost. "
            "Raise the benefit or lower the core's cost."
        )
    if not width or not buffer_cost:
        return 0.0
    affordable = (benefit - core_cost) / buffer_cost  # buffer area for each unit of core area
    square = (2 * width / (math.sqrt(1 + affordable) - 1)) ** 2
    if shape is None:
        return square
    core = as_area(shape).geometry

    # Shrinking the core is the same as widening the buffer round it.
    def surplus(log_area: float) -> float:
        scaled_width = width * math.sqrt(core.area / math.exp(log_area))
        return math.log(widened(core, scaled_width).area / core.area) - math.log1p(affordable)

    low = math.log(square * math.pi / 4) - 0.1  # no shape needs less buffer than a disc
    high = low + 1
    while surplus(high) > 0:
        high += 1
    return math.exp(brentq(surplus, max(low, high - 1), high, xtol=1e-5))
