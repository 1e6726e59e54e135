"""What each trap adds to detection, from the change that its removal makes round it.

The change obeys the recursion of the whole, with the trap's own catch as its source, so it is
solved in a small window. That is exact where a gradient is not: an insect that a trap misses
today may come back to it tomorrow.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .capture_field import CaptureField, Lures
from .daily_movement import DailyStep
from .grid import Floats
from .stencil import WIDTH, Indices
from .survey import Survey

_CELLS_AT_ONCE = 60_000  # a stack of windows that stays in the processor's cache


def worth_windows(lures: Lures, survey: Survey, size: float) -> tuple[Floats, Indices]:
    """The centre in metres, and the columns and rows, of the window round each trap."""
    drift = np.array(survey.wind) * survey.days
    radius = np.hypot(survey._spread(3.5), lures.reach(1e-4))
    radius += lures.attraction_range
    sides = np.ceil((2 * radius[:, None] + np.abs(drift)) / size / WIDTH) * WIDTH
    return lures.xy - drift / 2, np.maximum(sides, 2 * WIDTH).astype(np.intp)


def trap_losses(
    survey: Survey,
    step: DailyStep,
    field: CaptureField,
    states: list[Floats],
    capture: Floats,
    weights: Floats,
    centres: Floats,
    sides: Indices,
) -> Floats:
    """The weighted sum of the detection lost without each trap; `centres` are in cells."""
    extent = np.array(capture.shape[::-1])
    sides = np.minimum(sides, extent)
    corners = np.clip(np.rint(centres - sides / 2).astype(np.intp), 0, extent - sides)
    losses = np.zeros(len(centres))
    capture = np.clip(capture, 0, 1)
    for columns, rows in np.unique(sides, axis=0):
        alike = np.flatnonzero((sides == (columns, rows)).all(axis=1))
        at_once = max(1, _CELLS_AT_ONCE // (rows * columns))
        for start in range(0, len(alike), at_once):
            batch = alike[start : start + at_once]
            stack = _Stack(field, batch, corners[batch], (int(rows), int(columns)))
            local = step.windows(stack.rows, stack.columns, stack.shape)
            solve = _tracked if survey.method == "tracked" else _trapgrid
            before = stack.cut(capture)
            after = np.clip(before - solve(survey, local, field.escape, states, stack), 0, 1)
            lost = survey.detection(before) - survey.detection(after)
            losses[batch] = (lost * stack.cut(weights)).sum(axis=(1, 2))
    return losses


class _Stack:
    """Windows round some traps, and each trap's own capture in its window."""

    def __init__(
        self, field: CaptureField, traps: Indices, corners: Indices, shape: tuple[int, int]
    ) -> None:
        self.shape, (self.columns, self.rows) = shape, corners.T
        parts = [field.added_by(trap) for trap in traps]
        layer = np.repeat(np.arange(len(traps)), [len(part[0]) for part in parts])
        row, column, own = (np.concatenate(items) for items in zip(*parts, strict=True))
        up, across = row - self.rows[layer], column - self.columns[layer]
        kept = (up >= 0) & (up < shape[0]) & (across >= 0) & (across < shape[1])
        self.in_stack = ((layer * shape[0] + up) * shape[1] + across)[kept]
        self.in_grid = (row * field.escape.shape[1] + column)[kept]
        self.own = own[kept].astype(np.float32)

    def cut(self, values: Floats) -> Floats:
        return sliding_window_view(values, self.shape)[self.rows, self.columns]

    def sources(self) -> Floats:
        stack = np.zeros((len(self.rows), *self.shape), np.float32)
        stack.ravel()[self.in_stack] = self.own
        return stack  # type: ignore[return-value]


def _tracked(
    survey: Survey, step: DailyStep, escape: Floats, states: list[Floats], stack: _Stack
) -> Floats:
    sources = stack.sources()
    without = stack.cut(escape).astype(np.float32) + sources
    change = step.expect(sources)
    for capture in states[:-1]:
        change *= without
        change.ravel()[stack.in_stack] += stack.own * (1 - capture.ravel()[stack.in_grid])
        change = step.expect(change)
    return step.expect(change, survey.maturation_days)


def _trapgrid(
    survey: Survey, step: DailyStep, escape: Floats, states: list[Floats], stack: _Stack
) -> Floats:
    own = step.expect(stack.sources(), survey.maturation_days)
    free, freed, change = np.ones_like(own), np.zeros_like(own), np.zeros_like(own)
    for day, state in enumerate(states, survey.maturation_days + 1):
        own, daily = step.expect(own), stack.cut(state)
        spared = (free + freed) * own - freed * daily
        change += survey.daily_survival**day * spared
        freed += spared
        free *= 1 - daily
    return change
