"""Detection summed over tiles."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .capture_field import CaptureField, Lures
from .detection_tiles import Tile, Tiling, TooLargeError
from .grid import Floats
from .survey import Survey, capture_by_day
from .trap_worth import trap_losses, worth_windows

_MOST_WORTH_MEMORY = 1.5e9  # bytes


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
        self._done, self._share = 0.0, 0.0

    def plan(self, tiling: Tiling, tiles: list[Tile]) -> None:
        work = tiling.work(tiles)
        if sum(work) > self._most_work:
            raise TooLargeError("The job is larger than its caller allows.")
        self._share = 1 / max(len(tiles), 1)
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
        self, tiling: Tiling, tile: Tile, xy: Floats, weights: Floats, daily: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Capture by the last day, and days to the confidence, for a tile's origins."""
        survey, lures = self.survey, self.lures.take(tile.traps)
        step, stencil = survey._on(tiling.grid(tile.window))
        field = CaptureField(lures, stencil, tiling.tolerance, singly=self.worth is not None)
        reader, at_risk = stencil.matrix(xy), weights > 0
        enough = -math.expm1(math.log1p(-self.confidence) / survey.insects)
        days_short = np.full(len(xy), survey.maturation_days, dtype=np.int32)
        states: list[Any] = []
        days = enumerate(capture_by_day(survey, step, field.escape), survey.maturation_days)
        for day, (state, whole) in days:
            capture = np.clip(reader @ whole.ravel(), 0, 1)
            self.capture[day] += np.einsum("i,i", weights, capture)
            self.detection[day] += np.einsum("i,i", weights, survey.detection(capture))
            self.least[day] = capture.min(where=at_risk, initial=self.least[day])
            days_short += capture < enough
            if daily is not None:
                daily[day, tile.points] = capture
            if self.worth is not None:
                states.append(state.astype(np.float32))
            self._progress(self._done + self._share * day / survey.days)
        self._done += self._share
        self.weight += weights.sum()
        if at_risk.any():
            worst = np.where(at_risk, capture, np.inf).argmin()
            self.weakest = min(self.weakest, (capture[worst], (xy[worst, 0], xy[worst, 1])))
        if self.worth is not None:
            centres, sides = worth_windows(lures, survey, self.size)
            spread = (reader.T @ weights).reshape(whole.shape)
            self.worth[tile.traps] += trap_losses(
                survey, step, field, states, whole, spread, stencil.in_cells(centres), sides
            )
        return capture, np.where(days_short < survey.days, days_short + 1.0, np.nan)

    def add_unreached(self, xy: Floats, weight: float) -> None:
        """Origins that no trap reaches; the weakest is the one farthest from a trap."""
        from scipy.spatial import KDTree

        if weight > 0:
            self.weight += weight
            self.least[:] = 0
            farthest = KDTree(self.lures.xy).query(xy)[0].argmax()
            self.weakest = -1.0, (xy[farthest, 0], xy[farthest, 1])
