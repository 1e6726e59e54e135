"""Reaction terms of one field: `g(F)`, the change in density a day from births and deaths."""

from collections.abc import Callable
from dataclasses import dataclass

from ..population.errors import require_non_negative
from ..spatial.grid import Floats

Reaction = Callable[[Floats], Floats]


@dataclass(frozen=True)
class LinearGrowth:
    """`g(F) = (birth - death) F`, with rates per day: one value, or one a cell.

    >>> LinearGrowth(birth=0.25, death=0.75)(2.0)
    -1.0
    """

    birth: float | Floats
    death: float | Floats

    def __post_init__(self) -> None:
        require_non_negative(birth=self.birth, death=self.death)

    def __call__(self, density: Floats) -> Floats:
        return (self.birth - self.death) * density
