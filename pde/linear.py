"""Sparse linear solves that are accurate in every entry, however small.

A buffer's answer lies six orders of magnitude under its edge value, where a residual norm sees
nothing. So multigrid stops on the relative change of each entry.
"""

import warnings
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..population.errors import InputError
from ..spatial.grid import Floats

Method = Literal["auto", "direct", "multigrid"]

_LARGEST_QUICK_DIRECT = 10_000
_LARGEST_DIRECT = 3_000_000
_PLAIN_CYCLES = 16
_KRYLOV_ROUNDS = 8


class LinearSystem:
    """`matrix x = b` for a five-point matrix with no positive entry off its diagonal.

    The unknowns are the `active` cells of a grid, in row order.
    """

    def __init__(
        self, matrix: sparse.csr_array, active: NDArray[np.bool_], method: Method = "auto"
    ) -> None:
        if method not in ("auto", "direct", "multigrid"):
            raise InputError(f"Unknown method {method!r}. Use auto, direct or multigrid.")
        self.matrix, self._active = matrix, active
        small = matrix.shape[0] <= _LARGEST_QUICK_DIRECT
        self._direct = method == "direct" or (method == "auto" and small)

    def solve(
        self, b: Floats, start: Floats | None = None, *, floor: float, tolerance: float = 1e-6
    ) -> Floats:
        """x to a relative `tolerance` wherever it is over `floor`; NaN for a singular matrix."""
        if not b.any():
            return np.zeros_like(b)
        if not self._direct:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a breakdown is caught by its result
                x = self._multigrid.solve(
                    b, np.zeros_like(b) if start is None else start, floor, tolerance
                )
            if x is not None:
                return x
            if len(b) > _LARGEST_DIRECT:
                raise InputError(
                    f"Multigrid did not converge, and {len(b):,} cells are too many to solve "
                    "directly. Use a larger cell size."
                )
            self._direct = True
        return np.full_like(b, np.nan) if self._factors is None else self._factors.solve(b)

    def is_stable(self) -> bool:
        """Whether every disturbance dies away: so exactly if some y > 0 has `matrix y > 0`."""
        if (self.matrix.diagonal() <= 0).any():
            return False
        ones = np.ones(self.matrix.shape[0])
        y = self.solve(ones, floor=0.0)
        # A singular matrix passes for a stable one whose y is as large as rounding allows.
        return bool((y > 0).all() and (y * self.matrix.diagonal()).max() < 1e13)

    @cached_property
    def _factors(self) -> Any:
        try:
            # Pivots on the diagonal never subtract like terms, which keeps small entries exact.
            return splu(
                self.matrix.tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return None

    @cached_property
    def _multigrid(self) -> "_Multigrid":
        rows, columns = np.nonzero(self._active)
        return _Multigrid(self.matrix, (rows + columns) % 2 == 0)


class _Multigrid:
    """No two `red` cells of a chequerboard touch, so they drop out exactly and halve the work."""

    def __init__(self, matrix: sparse.csr_array, red: NDArray[np.bool_]) -> None:
        self._red, self._black = np.flatnonzero(red), np.flatnonzero(~red)
        diagonal = matrix.diagonal()
        self._pivots = diagonal[red]
        self._into_red = matrix[self._red][:, self._black]
        self._into_black = matrix[self._black][:, self._red]
        self._into_black.data /= self._pivots[self._into_black.indices]
        self.matrix = sparse.diags_array(diagonal[~red], format="csr")
        self.matrix -= self._into_black @ self._into_red

    def solve(self, b: Floats, start: Floats, floor: float, tolerance: float) -> Floats | None:
        """None if the iteration does not settle."""
        reduced = b[self._black] - self._into_black @ b[self._red]
        black = self._iterate(reduced, start[self._black], floor, tolerance)
        if black is None:
            return None
        x = np.empty_like(b)
        x[self._black] = black
        x[self._red] = (b[self._red] - self._into_red @ black) / self._pivots
        return x

    @cached_property
    def _cycle(self) -> Any:
        import pyamg

        # Direct interpolation is quicker to set up, but stalls in wind over rough ground.
        windless = np.allclose(self.matrix.sum(axis=0), self.matrix.sum(axis=1), rtol=1e-6)
        kind = "direct" if windless else "classical"
        levels = pyamg.ruge_stuben_solver(
            self.matrix, interpolation=kind, max_coarse=500, coarse_solver="splu"
        )
        return levels.aspreconditioner()

    def _iterate(self, b: Floats, x: Floats, floor: float, tolerance: float) -> Floats | None:
        try:
            previous = np.inf
            for turn in range(_PLAIN_CYCLES + _KRYLOV_ROUNDS):
                step = self._cycle @ (b - self.matrix @ x)
                scale = np.abs(x + step) + floor + 1e-300
                change = np.abs(step / scale).max()
                if not np.isfinite(change):
                    return None
                # A slow iteration's small step hides a larger error.
                if change <= tolerance * max(1 - change / previous, 0.01):
                    return x + step
                x = x + (step if turn < _PLAIN_CYCLES else self._krylov_step(step, scale))
                previous = change if turn < _PLAIN_CYCLES else 0.0
        except (RuntimeError, ValueError):  # the coarsest level is singular, or not finite
            pass
        return None

    def _krylov_step(self, step: Floats, scale: Floats) -> Floats:
        """GMRES on the equations scaled so that each entry counts by its relative error."""
        scaled = LinearOperator(
            self.matrix.shape,
            lambda y: self._cycle @ (self.matrix @ (scale * y)) / scale,
            dtype=float,
        )
        return scale * gmres(scaled, step / scale, rtol=1e-5, restart=15, maxiter=1)[0]
