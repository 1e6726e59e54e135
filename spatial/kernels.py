"""Capture kernels: how a trap's daily catch probability falls with distance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..population.errors import InputError, require_positive, require_probability
from .grid import Floats

KernelShape = Literal["sech", "exponential", "half-normal", "disc"]

_CATALAN = 0.915965594177219


@dataclass(frozen=True)
class _Shape:
    value: Callable[[Floats], Floats]
    distance_at: Callable[[float], float]
    plane_integral: float


_SHAPES = {
    "sech": _Shape(
        lambda z: 2 * np.exp(-z) / (1 + np.exp(-2 * z)),
        lambda value: math.acosh(1 / value),
        4 * math.pi * _CATALAN,
    ),
    "exponential": _Shape(lambda z: np.exp(-z), lambda value: -math.log(value), 2 * math.pi),
    "half-normal": _Shape(
        lambda z: np.exp(-0.5 * z * z), lambda value: math.sqrt(-2 * math.log(value)), 2 * math.pi
    ),
    "disc": _Shape(lambda z: (z <= 1).astype(float), lambda value: 1.0, math.pi),
}
KERNEL_SHAPES = tuple(_SHAPES)


@dataclass(frozen=True)
class CaptureKernel:
    """`p(d) = peak_capture * shape(d / attraction_range)`: the chance of capture on one day.

    The shapes of z are `sech(z)`, `exp(-z)`, `exp(-z²/2)` and, for `disc`, 1 up to z = 1.

    >>> round(float(CaptureKernel(20.0).probability(20.0)), 4)
    0.6481
    """

    attraction_range: float
    peak_capture: float = 1.0
    shape: str = "sech"

    def __post_init__(self) -> None:
        require_positive(attraction_range=self.attraction_range)
        require_probability(peak_capture=self.peak_capture)
        if self.shape not in _SHAPES:
            raise InputError(f"Unknown kernel {self.shape!r}. Use {', '.join(KERNEL_SHAPES)}.")

    def probability(self, distance: ArrayLike) -> Floats:
        """The daily capture probability at each distance in metres."""
        scaled = np.asarray(distance, dtype=float) / self.attraction_range
        return self.peak_capture * _SHAPES[self.shape].value(scaled)

    def reach(self, tolerance: float = 1e-7) -> float:
        """The distance past which the probability is under `tolerance` times its peak."""
        return self.attraction_range * _SHAPES[self.shape].distance_at(tolerance)

    @property
    def capture_area(self) -> float:
        """The probability summed over the plane: the square metres that a trap clears a day."""
        return self.peak_capture * _SHAPES[self.shape].plane_integral * self.attraction_range**2
