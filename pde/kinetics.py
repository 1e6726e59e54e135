"""Reactions for the time-dependent solver, built on the rates in `population`.

A parameter is one value or one a cell. Those of one field suit the steady solver too.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..population.errors import (
    InputError,
    require_non_negative,
    require_positive,
    require_probability,
)
from ..population.rates import allee_rate, logistic_rate, sterile_male_rate
from ..population.two_stage import TwoStage
from ..spatial.grid import Floats


@dataclass(frozen=True)
class LogisticGrowth:
    """`g(F) = (birth - death) F (1 - F / capacity)`, with the capacity per m².

    >>> float(LogisticGrowth(birth=0.5, death=0.25, capacity=100)(np.array(50.0)))
    6.25
    """

    birth: float | Floats
    death: float | Floats
    capacity: float | Floats

    def __post_init__(self) -> None:
        require_non_negative(birth=self.birth, death=self.death)
        _require_capacity(self.capacity)

    def __call__(self, density: Floats) -> Floats:
        return logistic_rate(density, self.birth, self.death, self.capacity)


@dataclass(frozen=True)
class AlleeGrowth:
    """`g(F) = birth F² / (F + theta) - death F`, less logistic crowding.

    At `mate_finding_density` (theta, per m²) half the females find a mate.

    >>> float(AlleeGrowth(birth=0.5, death=0.25, mate_finding_density=10)(np.array(10.0)))
    0.0
    """

    birth: float | Floats
    death: float | Floats
    mate_finding_density: float | Floats
    capacity: float | Floats = math.inf

    def __post_init__(self) -> None:
        require_non_negative(
            birth=self.birth, death=self.death, mate_finding_density=self.mate_finding_density
        )
        _require_capacity(self.capacity)

    def __call__(self, density: Floats) -> Floats:
        return allee_rate(density, self.birth, self.death, self.mate_finding_density, self.capacity)


@dataclass(frozen=True)
class SterileMaleGrowth:
    """Two fields, wild F and sterile S::

        F' = birth F (F + q c S) / (F + c S + theta) - death F, less logistic crowding
        S' = release - sterile_death S

    `release` is per m² a day, c is `competitiveness` and q `residual_fertility`.

    >>> growth = SterileMaleGrowth(birth=0.5, death=0.25, sterile_death=0.5, release=20)
    >>> [float(rate) for rate in growth(np.array(10.0), np.array(30.0))]
    [-1.25, 5.0]
    """

    birth: float | Floats
    death: float | Floats
    sterile_death: float | Floats
    release: float | Floats = 0.0
    competitiveness: float = 1.0
    residual_fertility: float = 0.0
    capacity: float | Floats = math.inf
    mate_finding_density: float | Floats = 0.0

    def __post_init__(self) -> None:
        require_non_negative(**{k: v for k, v in vars(self).items() if k != "capacity"})
        require_probability(residual_fertility=self.residual_fertility)
        _require_capacity(self.capacity)

    def __call__(self, wild: Floats, sterile: Floats) -> tuple[Floats, Floats]:
        growth = sterile_male_rate(
            wild,
            sterile,
            self.birth,
            self.death,
            competitiveness=self.competitiveness,
            residual_fertility=self.residual_fertility,
            capacity=self.capacity,
            mate_finding_density=self.mate_finding_density,
        )
        return growth, self.release - self.sterile_death * sterile


@dataclass(frozen=True)
class TwoStageGrowth:
    """Three fields, Barclay's larvae, adults and sterile adults, with `release` per m² a day.

    Larvae do not move, so give their transport as None.

    >>> growth = TwoStageGrowth(TwoStage(10, 1, 1, 1), release=2.0)
    >>> [float(rate) for rate in growth(*np.array([4.0, 1.0, 1.0]))]
    [1.0, 3.0, 1.0]
    """

    model: TwoStage
    release: float | Floats = 0.0

    def __post_init__(self) -> None:
        require_non_negative(release=self.release)

    def __call__(self, larvae: Floats, adults: Floats, sterile: Floats) -> tuple[Floats, ...]:
        return self.model.rates(larvae, adults, sterile, self.release)


def _require_capacity(capacity: float | Floats) -> None:
    require_positive(capacity=np.minimum(capacity, 1.0))  # infinity means no crowding


def bind_reaction(
    reaction: Any, shape: tuple[int, int], fields: int
) -> Callable[..., list[Floats]] | None:
    """Any reaction as `(day, *densities)`, giving one array of the grid's shape for each field."""
    if reaction is None:
        return None
    timed = _takes_the_day(reaction, fields)

    def rates(day: float, *densities: Floats) -> list[Floats]:
        # Read-only views: the reaction cannot spoil them, and one handed back is copied below.
        views = [np.broadcast_to(density, shape) for density in densities]
        found = reaction(day, *views) if timed else reaction(*views)
        if fields == 1 and not isinstance(found, tuple | list):
            found = [found]
        sizes = [np.shape(rate) for rate in found] if np.iterable(found) else []
        if len(sizes) != fields or any(size not in ((), shape) for size in sizes):
            raise InputError(
                f"The reaction must give {fields} rate(s), each a number or of shape {shape}."
            )
        whole = (rate if np.ndim(rate) else np.full(shape, rate) for rate in found)
        return [np.require(rate, float, ["C", "W", "E"]) for rate in whole]

    return rates


def _takes_the_day(reaction: Any, fields: int) -> bool:
    if not callable(reaction):
        raise InputError(f"The reaction must be a function, not {type(reaction).__name__}.")
    parameters = inspect.signature(reaction).parameters.values()
    names = [
        p.name
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    timed = len(names) == fields + 1 or names[:1] in (["day"], ["t"], ["time"])
    if len(names) == fields + timed or any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return timed
    raise InputError(
        f"The reaction takes ({', '.join(names)}), but there are {fields} field(s). It must take "
        "one density for each, after the day if it needs that."
    )
