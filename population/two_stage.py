"""Sterile releases against larvae and adults with density dependence (Barclay 1980)."""

from dataclasses import dataclass

import numpy as np

from .errors import InputError, require_non_negative, require_positive
from .rates import Values, fertile_share


@dataclass(frozen=True)
class TwoStage:
    """Larvae L, fertile adults A and sterile adults N, released at the rate r::

        L' = A (a - b (A + N)) A / (A + N) - L (q + v L)
        A' = L (c - e L) - A (s + u (A + N))
        N' = r - N (s + u (A + N))

    a is `fertility`, c `maturation`, q `larval_loss` (death and maturation together) and s
    `death`; b, e, v and u are the four `..._crowding` terms, in that order.

    >>> model = TwoStage(10, 1, 1, 1, larval_crowding=0.001)
    >>> [float(rate) for rate in model.rates(9000.0, 9000.0, 0.0)]
    [0.0, 0.0, 0.0]
    """

    fertility: float
    maturation: float
    larval_loss: float
    death: float
    fertility_crowding: float = 0.0
    maturation_crowding: float = 0.0
    larval_crowding: float = 0.0
    adult_crowding: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative(**vars(self))
        require_positive(maturation=self.maturation, death=self.death)
        if self.larval_loss < self.maturation:
            raise InputError(
                f"larval_loss ({self.larval_loss:g}) counts the larvae that mature as well as those "
                f"that die, so it must be at least maturation ({self.maturation:g})."
            )

    def rates(
        self,
        larvae: Values,
        adults: Values,
        sterile: Values,
        release: Values = 0.0,
        *,
        competitiveness: Values = 1.0,
        residual_fertility: Values = 0.0,
    ) -> tuple[Values, Values, Values]:
        """L', A' and N' for numbers or arrays. Crowding can stop recruitment but not reverse it."""
        crowd = adults + sterile
        share = fertile_share(adults, sterile, competitiveness, residual_fertility)
        eggs = adults * share * np.maximum(self.fertility - self.fertility_crowding * crowd, 0.0)
        emerging = larvae * np.maximum(self.maturation - self.maturation_crowding * larvae, 0.0)
        death = self.death + self.adult_crowding * crowd
        return (
            eggs - larvae * (self.larval_loss + self.larval_crowding * larvae),
            emerging - adults * death,
            release - sterile * death,
        )
