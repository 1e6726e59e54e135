"""Detection summed over tiles."""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from .capture_field import CaptureField, Lures
from .detection_tiles import Tile, Tiling, TooLargeError
from .grid import Floats
from .origins import Origins
from .survey import Survey, capture_by_day
from .trap_worth import trap_losses, worth_windows

_MOST_WORTH_MEMORY = 1.5e9  # bytes


class _Part(NamedTuple):
    """One tile. The curves are the sums of capture and of detection, and the least capture."""

    curves: Floats
    capture: Floats
    days: Floats
    losses: Any


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class Tally:
    """Solves one tile after another, and sums what their origins give.

    The traps' `worth` is summed too, unless that would take more than `worth_work` cell-days.
    """

    def __init__(
        self,
        lures: Lures,
        survey: Survey,
        confidence: float,
        size: float,
        worth_work: float = 0.0,
        *,
        progress: Callable[[float], None] | None = None,
        most_work: float = math.inf,
    ) -> None:
        self.lures, self.survey, self.confidence = lures, survey, confidence
        self.size, self._worth_work, self.worth_only = size, worth_work, False
        self.capture, self.detection = np.zeros((2, survey.days))
        self.least = np.ones(survey.days)
        self.least[: survey.maturation_days] = 0
        self.weakest = math.inf, (math.nan, math.nan)
        self.worth = np.zeros(len(lures.xy)) if worth_work else None
        self.weight = 0.0
        self._progress, self._most_work = progress or (lambda share: None), most_work
        self._done, self._share, self._most_threads = 0.0, 0.0, 1

    def plan(self, tiling: Tiling, tiles: list[Tile]) -> None:
        work = tiling.work(tiles)
        if sum(work) > self._most_work:
            raise TooLargeError("The job is larger than its caller allows.")
        self._share = 1 / max(len(tiles), 1)
        # Prepared barriers cannot be shared between threads, and vast tiles would fill the memory.
        if len(tiles) > 1 and self.survey.terrain is None and max(work) < 2e8:
            self._most_threads = min(os.cpu_count() or 1, 4)
        if self.worth is None or not tiles:
            return
        survey, sides = self.survey, worth_windows(self.lures, self.survey, self.size)[1]
        extents = [tile.window[2:] - tile.window[:2] for tile in tiles]
        cells = sum(
            np.minimum(sides[tile.traps], extent).prod(axis=1, dtype=float).sum()
            for tile, extent in zip(tiles, extents, strict=True)
        )
        cost = replace(survey, maturation_days=0)._cost(self.size)
        memory = 4.0 * survey.days * max(extent.prod() for extent in extents)
        if cells * survey.days * cost > self._worth_work or memory > _MOST_WORTH_MEMORY:
            self.worth = None
            if self.worth_only:
                raise TooLargeError("The traps' worth is too large a job.")

    def add(
        self, tiling: Tiling, jobs: Iterable[tuple[Tile, Origins]], daily: Floats | None = None
    ) -> Iterator[tuple[Tile, Origins, Floats, Floats]]:
        """Each job, with capture by the last day and days to the confidence for its origins.

        The products are too small for BLAS to share out, so its threads go to whole tiles. Those
        are summed in order, and the result is the same for any number of them.
        """
        blas = _blas()
        threads = min([self._most_threads, *(pool["num_threads"] for pool in blas.info())])
        pending: deque[tuple[Tile, Origins, Future[_Part]]] = deque()
        with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
            for tile, origins in jobs:
                if threads == 1:
                    yield self._merge(tile, origins, self._solve(tiling, tile, origins, daily))
                    continue
                future = pool.submit(self._solve, tiling, tile, origins, daily)
                pending.append((tile, origins, future))
                if len(pending) > threads:
                    tile, origins, future = pending.popleft()
                    yield self._merge(tile, origins, future.result())
            for tile, origins, future in pending:
                yield self._merge(tile, origins, future.result())

    def _solve(self, tiling: Tiling, tile: Tile, origins: Origins, daily: Floats | None) -> _Part:
        survey, lures, weights = self.survey, self.lures.take(tile.traps), origins.weights
        step, stencil = survey._on(tiling.grid(tile.window))
        field = CaptureField(lures, stencil, tiling.tolerance, singly=self.worth is not None)
        reader, at_risk = stencil.matrix(origins.xy), weights > 0
        enough = -math.expm1(math.log1p(-self.confidence) / survey.insects)
        days_short = np.full(len(weights), survey.maturation_days, dtype=np.int32)
        curves = np.zeros((3, survey.days))
        states: list[Any] = []
        days = enumerate(capture_by_day(survey, step, field.escape), survey.maturation_days)
        for day, (state, whole) in days:
            capture = np.clip(reader @ whole.ravel(), 0, 1)
            least = capture.min(where=at_risk, initial=1.0)
            curves[:, day] = weights @ capture, weights @ survey.detection(capture), least
            days_short += capture < enough
            if daily is not None:
                daily[day, tile.points] = capture
            if self.worth is not None:
                states.append(state.astype(np.float32))
            self._progress(self._done + self._share * day / survey.days)
        losses = None
        if self.worth is not None:
            centres, sides = worth_windows(lures, survey, self.size)
            spread = (reader.T @ weights).reshape(whole.shape)
            losses = trap_losses(
                survey, step, field, states, whole, spread, stencil.in_cells(centres), sides
            )
        needed = np.where(days_short < survey.days, days_short + 1.0, np.nan)
        return _Part(curves, capture, needed, losses)

    def _merge(
        self, tile: Tile, origins: Origins, part: _Part
    ) -> tuple[Tile, Origins, Floats, Floats]:
        self._done += self._share
        self.weight += origins.weights.sum()
        self.capture += part.curves[0]
        self.detection += part.curves[1]
        self.least = np.minimum(self.least, part.curves[2])
        if (at_risk := origins.weights > 0).any():
            worst = np.where(at_risk, part.capture, np.inf).argmin()
            self.weakest = min(self.weakest, (part.capture[worst], tuple(origins.xy[worst])))
        if self.worth is not None:
            self.worth[tile.traps] += part.losses
        return tile, origins, part.capture, part.days

    def add_unreached(self, xy: Floats, weight: float) -> None:
        """Origins that no trap reaches; the weakest is the one farthest from a trap."""
        from scipy.spatial import KDTree

        if weight > 0:
            self.weight += weight
            self.least[:] = 0
            farthest = KDTree(self.lures.xy).query(xy)[0].argmax()
            self.weakest = -1.0, (xy[farthest, 0], xy[farthest, 1])
