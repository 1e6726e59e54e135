"""What is to be placed, and the rules on where it may go."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from ..population.errors import InputError, require_non_negative, require_positive
from .area import Area
from .grid import Floats
from .kernels import CaptureKernel
from .traps import TrapNetwork

PlacementObjective = Literal["mean", "worst"]

MAX_TRAPS = 10_000


@dataclass(frozen=True, eq=False)
class TrapPlan:
    """Place `count` traps, or the fewest that reach `target`, or as many as `budget` buys.

    `kernels` is one capture kernel, or one for each type by name; with `costs` by the same names,
    a target is reached at the least cost. Traps stand `within` an area, and there only at
    `candidates` or along `roads` if those are given, never in `exclude`, and `min_spacing` metres
    from each other and from the `existing` traps. The search does `effort` times its usual work.

    >>> TrapPlan(CaptureKernel(20.0), count=12, min_spacing=100).count
    12
    """

    kernels: CaptureKernel | Mapping[str, CaptureKernel]
    _: KW_ONLY
    count: int | None = None
    target: float | None = None
    budget: float | None = None
    costs: Mapping[str, float] | None = None
    objective: PlacementObjective = "mean"
    within: Area | BaseGeometry | None = None
    candidates: ArrayLike | None = None
    roads: BaseGeometry | None = None
    exclude: Area | BaseGeometry | None = None
    existing: TrapNetwork | None = None
    min_spacing: float = 0.0
    effort: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        given = {n: v for n in ("count", "target", "budget") if (v := getattr(self, n)) is not None}
        if len(given) != 1:
            raise InputError("Give exactly one of count, target and budget.")
        require_positive(**given, effort=self.effort)
        require_non_negative(min_spacing=self.min_spacing, seed=self.seed)
        if self.count is not None and self.count != int(self.count):
            raise InputError(f"count must be a whole number, not {self.count:g}.")
        if self.objective not in ("mean", "worst"):
            raise InputError(f"Unknown objective {self.objective!r}. Use mean or worst.")
        if self.candidates is not None and self.roads is not None:
            raise InputError("Give candidate points or roads, not both.")
        if not self.types or not all(kernel.peak_capture for kernel in self.types.values()):
            raise InputError("A trap to place needs a peak capture above 0.")
        unpriced = [name for name in self.types if name not in (self.costs or {})]
        if unpriced and (self.costs or self.budget is not None):
            raise InputError(f"The trap type {unpriced[0]!r} has no cost. Give one for every type.")
        require_positive(costs=self.prices)
        if self.budget is not None and self.budget < self.prices.min():
            raise InputError(
                f"A budget of {self.budget:g} buys no trap: one costs {self.prices.min():g}."
            )
        if (most := self.count or (self.budget or 0) // self.prices.min()) > MAX_TRAPS:
            raise InputError(
                f"That could be {most:,.0f} traps, and the limit is {MAX_TRAPS:,}. "
                "Place them district by district."
            )

    @cached_property
    def types(self) -> dict[str, CaptureKernel]:
        return {"": self.kernels} if isinstance(self.kernels, CaptureKernel) else dict(self.kernels)

    @cached_property
    def prices(self) -> Floats:
        """Each type's cost, in the order of `types`; 1 where there are no costs."""
        return np.array([(self.costs or {}).get(name, 1.0) for name in self.types], dtype=float)

    @property
    def kept(self) -> TrapNetwork:
        return TrapNetwork([]) if self.existing is None else self.existing
