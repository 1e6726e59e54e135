"""The linear system that one field solves in each stage of a time step."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..spatial.grid import Floats
from . import transient_kernels as kernels
from .transport import Transport

_CELLS_A_THREAD = 60_000
_MOST_SWEEPS = 120  # in one pass over the grid; more would not stay in the cache
_MOST_PASSES = 40


class Strips:
    """Runs a kernel on strips of rows, one a thread. NUMBA_NUM_THREADS sets the most threads."""

    def __init__(self, rows: int, columns: int) -> None:
        most = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
        count = max(1, min(most, rows * columns // _CELLS_A_THREAD, rows // 64))
        cuts = [rows * strip // count for strip in range(count + 1)]
        self._own, *self._others = pairwise(cuts)
        self._pool = ThreadPoolExecutor(count)

    def __call__(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        started = [self._pool.submit(kernel, *strip, *arguments) for strip in self._others]
        return [kernel(*self._own, *arguments), *(future.result() for future in started)]


class Movement:
    """A `Transport` as the kernels read it. An immobile field keeps the cells but has no flows."""

    def __init__(self, transport: Transport, *, mobile: bool = True) -> None:
        self.transport, self.mobile = transport, mobile
        grid = transport.grid
        self.strips = Strips(*grid.shape)
        self.volume = np.where(transport.active, transport.open_fraction, 0.0)
        # A flow leaves one cell and enters the next as the same number, so rounding loses nothing.
        self.flows = np.zeros((4, grid.rows + 2, grid.columns + 2), dtype=np.float32)
        self.to_edge = self.from_edge = np.zeros(grid.shape)
        self._slowest = self._fastest = 0.0
        east, west, north, south = inner = self.flows[:, 1:-1, 1:-1]
        if mobile:
            inner[:] = transport.to_east, transport.to_west, transport.to_north, transport.to_south
            self.to_edge = np.ascontiguousarray(transport.to_edge)
            self.from_edge = np.ascontiguousarray(transport.from_edge)
            exchange = 4 * transport.diffusion[transport.active] / grid.cell_area
            self._slowest, self._fastest = float(exchange.min()), float(exchange.max())
        self._drift = sum(
            float(np.abs(net).max(initial=0.0))
            for net in (east[:, :-1] - west[:, 1:], north[:-1] - south[1:])
        )
        self._find_pieces(mobile)

    def _find_pieces(self, mobile: bool) -> None:
        """Cut each row into runs of joined cells, and find the piece of land that each is on."""
        active = self.transport.active
        east, west, north, south = self.flows[:, 1:-1, 1:-1]
        joined = east[:, :-1] + west[:, 1:] > 0 if mobile else active[:, :-1] & active[:, 1:]
        opens, closes = active.copy(), active.copy()
        opens[:, 1:] &= ~joined
        closes[:, :-1] &= ~joined
        rows, starts = np.nonzero(opens)
        self.runs = np.column_stack([starts, np.nonzero(closes)[1] + 1]).astype(np.int64)
        self.row_runs = np.searchsorted(rows, np.arange(len(active) + 1)).astype(np.int64)
        run = np.cumsum(opens, dtype=np.int32).reshape(active.shape) - 1
        linked = north[:-1] + south[1:] > 0
        linked[:, 1:] &= ~linked[:, :-1] | opens[:-1, 1:] | opens[1:, 1:]  # one link a pair of runs
        links = np.ones(linked.sum(), dtype=bool), (run[:-1][linked], run[1:][linked])
        graph = sparse.coo_array(links, shape=(len(rows), len(rows)))
        self.piece_of_run = connected_components(graph, directed=False)[1].astype(np.int64)

    def pieces(self) -> kernels.Integers:
        """For each active cell in row order, the number of its connected piece of land."""
        return np.repeat(self.piece_of_run, self.runs[:, 1] - self.runs[:, 0])

    def relaxation(self, h: float, growth: float) -> tuple[float, float]:
        """The SOR factor for a stage of `h` days, and the share of the error that a sweep leaves.

        This is Young's optimum for the fastest ground, lowered where wind would make it overshoot.
        """
        exchange = h * (self._fastest + self._drift)
        jacobi = exchange / (1 - h * growth + exchange)
        best = 2 / (1 + math.sqrt(1 - jacobi**2))
        lopsided = h * self._drift / (1 + h * max(self._slowest, self._drift))
        omega = min(best, 2 / (1 + lopsided))
        root = math.sqrt(max((omega * jacobi) ** 2 - 4 * (omega - 1), 0.0))
        return omega, max((omega * jacobi + root) ** 2 / 4, 1e-30)

    def scales(self, balance: Floats) -> Floats:
        """For each run, the factor that gives its piece of land exactly the mass it is due."""
        held, due = (np.bincount(self.piece_of_run, side) for side in balance)
        ratio = np.divide(np.maximum(due, 0), held, out=np.ones_like(held), where=held > 0)
        return ratio[self.piece_of_run]


class Stage:
    """Solves one stage again and again, learning how many sweeps it takes."""

    def __init__(self, movement: Movement) -> None:
        self._movement = movement
        self._balance = np.zeros((2, len(movement.runs)))
        self._folds = 5.0  # the e-folds by which the last guess's error had to fall

    def solve(
        self,
        terms: tuple[Floats, Floats, Floats, Floats, Floats],
        out: Floats,
        *,
        h: float,
        growth: float,
        accuracy: float,
        floor: float,
        size: float,
    ) -> Floats | None:
        """Fill `out`, and give the runs' mass scales; None if the iteration does not settle.

        `terms` are the sink, base, point of linearisation, rate and derivative of `kernels.relax`.
        """
        move = self._movement
        omega, left = move.relaxation(h, growth)
        sink, base, about, rate, derivative = terms
        guess, folds, done = about, self._folds, 0.0
        for _ in range(_MOST_PASSES):
            sweeps = min(math.ceil(folds / -math.log(left)) + 1, _MOST_SWEEPS)
            changes = move.strips(
                kernels.relax, move.flows, move.volume, sink, move.from_edge, base, about, rate,
                derivative, guess, out, h, omega, sweeps, floor, size, move.runs,
                move.row_runs, self._balance,
            )  # fmt: skip
            error = float(np.max(changes)) * left / (1 - left)
            if not (math.isfinite(error) and np.isfinite(self._balance).all()):
                return None
            done += min(folds, -math.log(left) * sweeps)
            excess = math.log(max(error / accuracy, 1e-3))
            if excess <= 0 and done >= 2:
                self._folds = min(max(done + (excess + 1) / 2, 3.0), 30.0)
                return move.scales(self._balance)
            guess, folds = out.copy(), max(excess, 0) + 1
        return None
