"""One day's movement, as an operator on a grid."""

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from shapely.geometry.base import BaseGeometry

from .grid import Bounds, Floats, Grid
from .stencil import BEHIND, WIDTH, Indices, Stencil, lagrange

_BLOCK = 32  # rows of a banded product that go to BLAS at once
_TAIL = 5.5  # standard deviations of a step that are kept


class DailyStep(Protocol):
    """Survival and movement through whole days."""

    def expect(self, values: Floats, days: int = 1) -> Floats:
        """For each start, the mean of `values` where the insect ends, with 0 for a dead one."""

    def carry(self, insects: Floats, days: int = 1) -> Floats:
        """Where the insects in each cell end: the transpose of `expect`."""

    def windows(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> "DailyStep":
        """The same step on a stack of windows with these first rows and columns."""


class Terrain(Protocol):
    """Ground on which movement is uneven; `pde.UnevenTerrain` makes one from a landscape."""

    @property
    def barriers(self) -> BaseGeometry: ...

    @property
    def diffusion_factors(self) -> tuple[float, float]:
        """The least and the greatest."""

    @property
    def bounds(self) -> Bounds | None:
        """A box that no insect leaves, if there is one."""

    def on(
        self, grid: Grid, diffusion: float, wind: tuple[float, float], survival: float
    ) -> tuple[DailyStep, Stencil]: ...


@dataclass(frozen=True)
class GaussianStep:
    """The step on even ground, with `spread` and `drift` in cells. Off the grid, values are 0."""

    spread: float
    drift: tuple[float, float]
    survival: float

    def expect(self, values: Floats, days: int = 1) -> Floats:
        return self._blur(values, days, days)

    def carry(self, insects: Floats, days: int = 1) -> Floats:
        return self._blur(insects, days, -days)

    def windows(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> DailyStep:
        return self

    def _blur(self, values: Floats, days: int, drifts: int) -> Floats:
        if not days:
            return values
        spread, kind = self.spread * math.sqrt(days), values.dtype.char
        rows, columns = values.shape[-2:]
        half, whole = np.zeros(values.shape, kind), np.zeros(values.shape, kind)
        for to, source, band in _bands(spread, self.drift[1] * drifts, 1.0, rows, kind, False):
            np.matmul(band, values[..., source, :], out=half[..., to, :])
        rowwise, flat = half.reshape(-1, columns), whole.reshape(-1, columns)
        alive = self.survival**days
        for to, source, band in _bands(spread, self.drift[0] * drifts, alive, columns, kind, True):
            np.matmul(rowwise[:, source], band, out=flat[:, to])
        return whole


@functools.lru_cache(maxsize=64)
def _bands(
    spread: float, drift: float, scale: float, length: int, kind: str, transposed: bool
) -> list[tuple[slice, slice, Floats]]:
    """A convolution as small dense products, which run several times faster than a filter."""
    first, taps = _taps(spread, drift)
    band = np.zeros((_BLOCK, _BLOCK + len(taps) - 1), kind)
    for row in range(_BLOCK):
        band[row, row : row + len(taps)] = taps * scale
    blocks = []
    for start in range(0, length, _BLOCK):
        stop, left = min(start + _BLOCK, length), start + first
        low, high = max(left, 0), min(left + band.shape[1], length)
        if low < high:
            part = band[: stop - start, low - left : high - left]
            part = np.ascontiguousarray(part.T if transposed else part)
            blocks.append((slice(start, stop), slice(low, high), part))
    return blocks


def _taps(spread: float, drift: float) -> tuple[int, Floats]:
    """The first offset, and the weights from there on, of a Gaussian's mean of a smooth field."""
    if spread >= 1:
        offsets = np.arange(
            math.ceil(drift - _TAIL * spread), math.floor(drift + _TAIL * spread) + 1
        )
        taps = np.exp(-0.5 * ((offsets - drift) / spread) ** 2)
        return int(offsets[0]), taps / taps.sum()
    # Samples of a Gaussian narrower than a cell lose its variance: average the interpolant instead.
    normal = np.linspace(-_TAIL, _TAIL, 221)
    ends, density = drift + spread * normal, np.exp(-0.5 * normal**2)
    cells = np.floor(ends).astype(np.intp)
    weights = lagrange(ends - cells) * (density / density.sum())[:, None]
    offsets = (cells - cells[0])[:, None] + np.arange(WIDTH)
    return int(cells[0]) - BEHIND, np.bincount(offsets.ravel(), weights.ravel()).astype(float)
