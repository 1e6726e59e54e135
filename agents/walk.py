"""Correlated random walks: step lengths, turns, and the diffusion that they add up to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from ..population.errors import InputError, require_non_negative
from ..spatial.grid import Floats

Turning = Literal["wrapped-normal", "von-mises", "wrapped-cauchy"]
StepDistribution = Literal["rayleigh", "exponential", "fixed", "gamma", "lognormal"]

QUANTILES = 4096
MAX_STEPS_PER_DAY = 100_000

_FIXED_CV = {"rayleigh": math.sqrt(4 / math.pi - 1), "exponential": 1.0, "fixed": 0.0}
_LONGEST_STEP = 1e6  # m
_MOST_CV = 2.0  # past this a lognormal's variance lies beyond the tabulated tail


@dataclass(frozen=True)
class Walk:
    """`steps_per_day` straight steps of mean `step_length` metres, with a turn before each.

    `mean_cosine` (c) of the turn is 0 for no memory of direction and nears 1 for a straight path.
    `step_cv`, the lengths' standard deviation over their mean, is for `gamma` and `lognormal`.
    Rayleigh steps with c = 0 make a day's displacement Gaussian, whatever the steps a day.

    >>> walk = Walk.from_diffusion(5000, mean_cosine=0.6, turning="von-mises")
    >>> round(walk.step_length, 2), round(walk.diffusion)
    (21.63, 5000)
    """

    step_length: float
    steps_per_day: int = 10
    mean_cosine: float = 0.0
    turning: Turning = "wrapped-normal"
    step_distribution: StepDistribution = "rayleigh"
    step_cv: float | None = None

    def __post_init__(self) -> None:
        require_non_negative(step_length=self.step_length)
        if self.step_length > _LONGEST_STEP:
            raise InputError(
                f"A mean step of {self.step_length:.3g} m is over the limit of "
                f"{_LONGEST_STEP / 1e3:,.0f} km. Check the units of the step or the diffusion."
            )
        if self.steps_per_day not in range(1, MAX_STEPS_PER_DAY + 1):
            raise InputError(
                f"steps_per_day must be a whole number from 1 to {MAX_STEPS_PER_DAY:,}, "
                f"not {self.steps_per_day}."
            )
        if not 0 <= self.mean_cosine < 1:
            raise InputError(f"mean_cosine must be from 0 to under 1, not {self.mean_cosine:g}.")
        for name, kind in (("turning", Turning), ("step_distribution", StepDistribution)):
            if getattr(self, name) not in get_args(kind):
                raise InputError(
                    f"Unknown {name} {getattr(self, name)!r}. Use {', '.join(get_args(kind))}."
                )
        if (self.step_cv is None) != (self.step_distribution in _FIXED_CV):
            raise InputError(
                "Give step_cv (--step-cv) with gamma and lognormal steps, and with no others."
            )
        if self.step_cv is not None and not 0 < self.step_cv <= _MOST_CV:
            raise InputError(
                f"step_cv must be above 0 and at most {_MOST_CV:g}, not {self.step_cv:g}."
            )

    @classmethod
    def from_diffusion(cls, diffusion: float, **shape: Any) -> "Walk":
        """The walk that spreads at `diffusion` m²/day in the long run; `shape` is the rest."""
        require_non_negative(diffusion=diffusion)
        unit = cls(1.0, **shape)
        return replace(unit, step_length=math.sqrt(diffusion / unit.diffusion))

    @property
    def mean_square_step(self) -> float:
        return self.step_length**2 * (1 + self._cv**2)

    @property
    def diffusion(self) -> float:
        """m²/day, once the first heading is forgotten."""
        memory = 2 * self.step_length**2 * self.mean_cosine / (1 - self.mean_cosine)
        return self.steps_per_day * (self.mean_square_step + memory) / 4

    @property
    def _cv(self) -> float:
        return _FIXED_CV[self.step_distribution] if self.step_cv is None else self.step_cv

    @cached_property
    def _tables(self) -> NDArray[np.float32]:
        """Equally likely turns, lengths, and lengths within the last of those: one row each."""
        shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
        tail = 1 - (1 - shares) / QUANTILES
        lengths = [self.step_length * self._unit_lengths(part) for part in (shares, tail)]
        return np.array([self._turns(shares), *lengths], dtype=np.float32)

    def _unit_lengths(self, shares: Floats) -> Floats:
        match self.step_distribution:
            case "fixed":
                return np.ones_like(shares)
            case "rayleigh":
                return np.sqrt(-4 / np.pi * np.log1p(-shares))
            case "lognormal":
                variance = math.log1p(self._cv**2)
                return np.exp(math.sqrt(variance) * special.ndtri(shares) - variance / 2)
        return special.gammaincinv(self._cv**-2, shares) * self._cv**2

    def _turns(self, shares: Floats) -> Floats:
        c = self.mean_cosine
        if c < 1e-9 or self.turning == "wrapped-cauchy":
            return 2 * np.arctan((1 - c) / (1 + c) * np.tan(np.pi * (shares - 0.5)))
        if self.turning == "wrapped-normal":
            return _wrapped_normal(shares, math.sqrt(-2 * math.log(c)))
        kappa = optimize.brentq(lambda k: special.i1e(k) / special.i0e(k) - c, 0, 2 / (1 - c))
        angles = np.linspace(-1, 1, 16 * QUANTILES) * min(np.pi, 10 / math.sqrt(kappa))
        return _quantiles(shares, angles, np.exp(kappa * (np.cos(angles) - 1)))


def _wrapped_normal(shares: Floats, sigma: float) -> Floats:
    angles = np.linspace(-1, 1, 16 * QUANTILES) * min(np.pi, 10 * sigma)
    laps = 2 * np.pi * np.arange(-math.ceil(sigma), math.ceil(sigma) + 1)[:, None]
    return _quantiles(shares, angles, np.exp(-0.5 * ((angles + laps) / sigma) ** 2).sum(axis=0))


def _quantiles(shares: Floats, values: Floats, density: Floats) -> Floats:
    below = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(shares, below / below[-1], values)
