"""The control that holds a buffer, and the population that lives under it."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..population.errors import InputError, require_non_negative, require_positive
from ..population.rates import sterile_male_rate
from ..spatial.grid import Floats
from ..spatial.kernels import CaptureKernel
from ..spatial.landscape import Landscape
from ..spatial.traps import TrapNetwork
from .reactions import LinearGrowth, Reaction
from .trap_strength import spread_trap_mortality

Lever = Literal["mortality", "sterile_ratio", "trap_density"]


@dataclass(frozen=True)
class Control:
    """What is done in the buffer, and in the core too unless `treat_core` is False.

    `mortality` is added deaths a day. Sterile males stand at `sterile_ratio` times the ambient
    wild density everywhere ("constant") or times the local one ("proportional"), and mate with
    `competitiveness` (c). `traps` act where they stand, in the core too; `trap_density` (per m²)
    spreads more of them evenly, each with `trap_kernel`.
    """

    mortality: float = 0.0
    sterile_ratio: float = 0.0
    sterile_mode: Literal["constant", "proportional"] = "constant"
    competitiveness: float = 1.0
    traps: TrapNetwork | None = None
    trap_density: float = 0.0
    trap_kernel: CaptureKernel | None = None
    treat_core: bool = True

    def __post_init__(self) -> None:
        require_non_negative(
            mortality=self.mortality,
            sterile_ratio=self.sterile_ratio,
            competitiveness=self.competitiveness,
            trap_density=self.trap_density,
        )
        if self.sterile_mode not in ("constant", "proportional"):
            raise InputError(
                f"sterile_mode is constant or proportional, not {self.sterile_mode!r}."
            )
        if self.trap_density and self.trap_kernel is None:
            raise InputError("A trap density needs the traps' kernel: give --attraction-range.")

    @property
    def sterile_pressure(self) -> float:
        """Sterile males for each wild one, weighted by how well they compete."""
        return self.competitiveness * self.sterile_ratio

    def added_mortality(self, diffusion: float | Floats) -> Floats:
        """Deaths a day from `mortality` and the evenly spread traps."""
        if self.trap_kernel is None:
            return np.asarray(self.mortality, dtype=float)
        trapped = spread_trap_mortality(self.trap_kernel, self.trap_density, np.asarray(diffusion))
        return self.mortality + trapped


@dataclass(frozen=True, eq=False)
class Pressure:
    """A pest, the ground that it crosses and the control against it. Densities are shares of F0."""

    diffusion: float
    growth: LinearGrowth | Reaction
    control: Control
    threshold: float
    landscape: Landscape = field(default_factory=Landscape)
    wind: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        require_positive(diffusion=self.diffusion)
        if not 1e-30 <= self.threshold < 1:
            raise InputError(f"threshold must be from 1e-30 to under 1, not {self.threshold:g}.")
        if isinstance(self.growth, LinearGrowth):
            if np.ndim(self.growth.birth) or np.ndim(self.growth.death):
                raise InputError("Give one birth and one death rate; a Landscape varies them.")
        elif self.control.sterile_ratio or any(
            map(self.landscape.varies, ("birth_factor", "death_factor"))
        ):
            raise InputError(
                "Sterile males and habitat act on births and deaths, which your own reaction "
                "does not separate. Put them in the reaction, or use LinearGrowth."
            )

    @property
    def is_even(self) -> bool:
        """Whether births and deaths are the same all over the buffer, with nothing in the way."""
        uneven = map(self.landscape.varies, ("diffusion_factor", "birth_factor", "death_factor"))
        return not any(uneven) and self.landscape.barriers.is_empty and not self.control.traps

    def with_lever(self, lever: Lever, value: float) -> "Pressure":
        change: dict[str, Any] = {lever: value}
        return replace(self, control=replace(self.control, **change))

    def reaction(
        self,
        diffusion: float | Floats,
        *,
        birth_factor: float | Floats = 1.0,
        death_factor: float | Floats = 1.0,
        treated: float | Floats = 1.0,
        trapped: float | Floats = 0.0,
    ) -> Reaction:
        """g(F) where `treated` is the share under control and `trapped` the point traps' rate."""
        control, growth = self.control, self.growth
        added = treated * control.added_mortality(diffusion) + trapped
        if not isinstance(growth, LinearGrowth):
            return lambda density: growth(density) - added * density
        birth, death = growth.birth * birth_factor, growth.death * death_factor + added
        pressure = control.sterile_pressure
        if control.sterile_mode == "proportional" or not pressure:
            return LinearGrowth(birth * (1 - treated + treated / (1 + pressure)), death)
        contested, rest = birth * treated, death - birth * (1 - treated)
        return lambda density: sterile_male_rate(density, pressure, contested, rest)

    def sparse_loss(self) -> float:
        """The net loss a day of a sparse population in the buffer."""
        return -float(self.reaction(self.diffusion)(np.array(1e-12)) / 1e-12)

    def formula_loss(self) -> float:
        """The net loss a day, k, that the guideline's formula takes."""
        linear = replace(self, control=replace(self.control, sterile_mode="proportional"))
        return linear.sparse_loss()
