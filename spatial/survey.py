"""What a trap network is asked to find: the insects, how they move, and for how long."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from ..population.errors import (
    InputError,
    require_finite,
    require_non_negative,
    require_positive,
    require_probability,
)
from .daily_movement import DailyStep, GaussianStep, Terrain
from .grid import Floats, Grid
from .stencil import Stencil

DetectionMethod = Literal["tracked", "trapgrid"]

MAX_DAYS = 3650


@dataclass(frozen=True)
class Survey:
    """`insects` start at one origin, and traps run for `days`.

    Each day an insect survives, moves (variance `2 diffusion` an axis, plus `wind` in m/day),
    and then may be caught where it ends. Traps take none in the first `maturation_days`. With a
    `growth_rate` the insects left at the day's end breed at random, at that net rate a day.
    `terrain` makes movement uneven. The `trapgrid` method draws each day's position afresh, as
    TrapGrid does, which overstates capture; use it only to compare with that program.

    >>> Survey(diffusion=5000, days=10).step_length
    100.0
    """

    diffusion: float
    days: int
    _: KW_ONLY
    insects: float = 1
    daily_survival: float = 1.0
    maturation_days: int = 0
    wind: tuple[float, float] = (0.0, 0.0)
    growth_rate: float = 0.0
    terrain: Terrain | None = None
    method: DetectionMethod = "tracked"

    def __post_init__(self) -> None:
        require_positive(diffusion=self.diffusion, days=self.days, insects=self.insects)
        require_positive(daily_survival=self.daily_survival)
        require_probability(daily_survival=self.daily_survival)
        require_non_negative(maturation_days=self.maturation_days, growth_rate=self.growth_rate)
        require_finite(wind=self.wind)
        for name in ("days", "maturation_days"):
            if (value := getattr(self, name)) != int(value):
                raise InputError(f"{name} must be a whole number, not {value:g}.")
            object.__setattr__(self, name, int(value))
        if self.days > MAX_DAYS:
            raise InputError(f"A survey of {self.days:,} days is past the limit of {MAX_DAYS:,}.")
        if self.maturation_days >= self.days:
            raise InputError(
                f"The insects ignore the lure for {self.maturation_days} days, so none can be "
                f"caught in {self.days}. Give more days (--days) or fewer --maturation-days."
            )
        if self.method not in ("tracked", "trapgrid"):
            raise InputError(f"Unknown method {self.method!r}. Use tracked or trapgrid.")
        if self.method == "trapgrid" and (self.terrain is not None or self.growth_rate):
            raise InputError(
                "The trapgrid method has no habitat, barriers or growth. Use the tracked method."
            )
        if self.growth_rate and (self.maturation_days or self.daily_survival < 1):
            raise InputError("growth_rate is net of deaths and delays: give neither with it.")

    @property
    def step_length(self) -> float:
        """The standard deviation, along one axis, of a day's movement on ordinary ground."""
        return math.sqrt(2 * self.diffusion)

    def detection(self, capture: Floats) -> Floats:
        """The chance of catching at least one insect, from that of catching a given one."""
        return capture if self.insects == 1 else 1 - (1 - capture) ** self.insects

    def _spread(self, deviations: float) -> float:
        """How far from its drift an insect or its offspring may get."""
        fastest = self.terrain.diffusion_factors[1] if self.terrain else 1.0
        front = math.sqrt(deviations**2 + 2 * self.growth_rate * self.days)
        return self.step_length * math.sqrt(fastest * self.days) * front

    def _cost(self, cell_size: float) -> float:
        """The work of a day on one cell, as a multiple of that on even ground."""
        if self.terrain is None:
            return 1 + 0.2 * self.maturation_days**0.5
        substeps = 6 * self.diffusion * self.terrain.diffusion_factors[1] / cell_size**2
        return 1 + 0.6 * substeps * (1 + self.maturation_days)

    def _on(self, grid: Grid) -> tuple[DailyStep, Stencil]:
        if self.terrain is not None:
            return self.terrain.on(grid, self.diffusion, self.wind, self.daily_survival)
        drift = self.wind[0] / grid.cell_size, self.wind[1] / grid.cell_size
        survival = self.daily_survival if self.method == "tracked" else 1.0
        return GaussianStep(self.step_length / grid.cell_size, drift, survival), Stencil(grid)


def capture_by_day(
    survey: Survey, step: DailyStep, escape: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """For each day that traps work: the recursion's state, and capture so far from each centre.

    Tracked, the state is capture for an insect that responds at once, `c = step(1 - e + e c)`,
    and a young insect first takes its `maturation_days` steps. For trapgrid it is the day's own
    capture probability.
    """
    young, taken = survey.maturation_days, 1 - escape
    capture: Floats = np.zeros_like(escape)
    if survey.method == "trapgrid":
        state, free = step.expect(taken, young), np.ones_like(escape)
        for day in range(young + 1, survey.days + 1):
            state = step.expect(state)
            capture = capture + survey.daily_survival**day * free * state
            free *= 1 - state
            yield state, capture
        return
    increase = math.exp(survey.growth_rate)
    for _ in range(young, survey.days):
        if survey.growth_rate:
            # A geometric brood. Rounding below zero must not be multiplied up.
            capture = np.clip(capture, 0, 1)
            capture = increase * capture / (1 + (increase - 1) * capture)
        ends = escape * capture
        ends += taken
        capture = step.expect(ends)
        yield capture, step.expect(capture, young)
