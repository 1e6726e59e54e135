"""Compiled loops of the time-dependent solver.

Each works on the rows `first` to `last` and releases the GIL, so threads share a grid by strips.
No result depends on where the strips are cut.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..spatial.compiling import kernel
from ..spatial.grid import Floats

Integers = NDArray[np.int64]
Singles = NDArray[np.float32]

# The diagonal of the two-stage, L-stable, second-order SDIRK method.
GAMMA = 1 - math.sqrt(0.5)
# Smaller densities become zero, because subnormal numbers are many times slower.
NOTHING = 1e-200

_VALUE, _CONSTANT, _WEST, _EAST, _SOUTH, _NORTH = range(6)
_PAD = 16  # zeros round each half row of the ring
# In single precision the peak stands at _LARGE, and _SMALL keeps every number normal. Densities
# under _DEPTH times the peak are lost in that, and become zero.
_LARGE, _SMALL, _DEPTH = 1e25, 1e-30, 1e-48

compiled = kernel(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@compiled
def relax(
    first: int,
    last: int,
    flows: Singles,
    volume: Floats,
    sink: Floats,
    source: Floats,
    base: Floats,
    about: Floats,
    rate: Floats,
    derivative: Floats,
    guess: Floats,
    out: Floats,
    h: float,
    omega: float,
    sweeps: int,
    floor: float,
    size: float,
    runs: Integers,
    row_runs: Integers,
    balance: Floats,
) -> float:
    """Red-black SOR on `U = base + h (transport U + rate + derivative (U - about))`.

    The residual of `guess` is found in double precision and its correction in single, scaled by
    the typical `size`. Each sweep follows a row behind the one before, in a ring of rows that
    stays in the cache, so the grid is read once. `balance` gets the two sides of the mass balance
    of each run of cells. Returns the largest relative change in the last sweep.
    """
    rows, columns = base.shape
    half, lag = (columns + 31) // 32 * 16, 2 * sweeps
    low, high = max(first - lag, 0), min(last + lag, rows)
    depth = min(lag, high - low) + 3
    # Even and odd columns lie apart, so that one colour of a row is contiguous.
    ring = _aligned(depth * 12 * (half + 2 * _PAD)).reshape(depth, 2, 6, half + 2 * _PAD)
    sides = np.empty((depth, 2, columns))
    line = _aligned(12 * half).reshape(6, 2 * half)
    work = np.zeros((3, columns + 2))
    change = np.zeros(columns)
    unit, kept = size / _LARGE, np.float32(1 - omega)
    for front in range(low, high + lag + 1):
        slot = (front - low + 1) % depth
        if front <= high:
            for side in range(2):
                cleared = ring[slot, side, _VALUE]
                for k in range(len(cleared)):
                    cleared[k] = 0.0
        if front < high:
            weight, known = sides[slot, 0], sides[slot, 1]
            _sides(
                weight, known, volume[front], sink[front], source[front], base[front],
                about[front], rate[front], derivative[front], h,
            )  # fmt: skip
            _update_rule(line, work, flows, front, weight, known, guess, h, omega, unit)
            for part in range(_CONSTANT, 6):
                whole = line[part]
                even, odd = ring[slot, 0, part, _PAD:], ring[slot, 1, part, _PAD:]
                for k in range(half):
                    even[k] = whole[2 * k]
                    odd[k] = whole[2 * k + 1]
        for turn in range(max(0, front - high), min(lag, front - low)):
            row, reach = front - 1 - turn, lag - 1 - turn
            if row < first - reach or row >= last + reach:
                continue
            own, side = (row - low + 1) % depth, (row + turn) % 2
            _sweep(ring, own, side, kept, reach < 2)
        row = front - lag
        if first <= row < last:
            own, start, result = (row - low + 1) % depth, guess[row], out[row]
            for part in (_VALUE, _CONSTANT):
                whole = line[part]
                even, odd = ring[own, 0, part, _PAD:], ring[own, 1, part, _PAD:]
                for k in range(half):
                    whole[2 * k] = even[k]
                    whole[2 * k + 1] = odd[k]
            correction, latest, least = line[_VALUE], line[_CONSTANT], max(_DEPTH * size, NOTHING)
            for k in range(columns):
                value = start[k] + unit * correction[k]
                result[k] = 0.0 if abs(value) < least else value
                moved = unit * abs(latest[k]) / (abs(value) + floor)
                change[k] = change[k] if moved <= change[k] else moved
            for run in range(row_runs[row], row_runs[row + 1]):
                left, right = runs[run, 0], runs[run, 1]
                weight, known = sides[own, 0, left:right], sides[own, 1, left:right]
                found, held, due = result[left:right], 0.0, 0.0
                for k in range(right - left):
                    held += weight[k] * (0.0 if found[k] <= 0 else found[k])
                    due += known[k]
                balance[0, run], balance[1, run] = held, due
    return change.max()


@compiled
def _aligned(count: int) -> Singles:
    """Zeros that start on a cache line, where wide loads are fastest."""
    spare = np.zeros(count + 16, np.float32)
    skip = np.int64((64 - spare.ctypes.data % 64) // 4)
    return spare[skip : skip + count]


@njit(inline="always")
def _sweep(ring: Singles, own: int, side: int, kept: np.float32, final: bool) -> None:
    """Update one colour of one row. The final sweep leaves its change in place of the constant."""
    depth, at = len(ring), _PAD
    value, beside = ring[own, side, _VALUE, at:-at], ring[own, 1 - side, _VALUE, at - 1 + side :]
    below = ring[own - 1, side, _VALUE, at:]
    above = ring[own + 1 - depth, side, _VALUE, at:]
    constant = ring[own, side, _CONSTANT, at:]
    west, east = ring[own, side, _WEST, at:], ring[own, side, _EAST, at:]
    south, north = ring[own, side, _SOUTH, at:], ring[own, side, _NORTH, at:]
    if final:
        for k in range(len(value)):
            across = west[k] * beside[k] + east[k] * beside[k + 1]
            new = kept * value[k] + constant[k] + across + south[k] * below[k] + north[k] * above[k]
            value[k], constant[k] = new, new - value[k]
    else:
        for k in range(len(value)):
            across = west[k] * beside[k] + east[k] * beside[k + 1]
            new = kept * value[k] + constant[k] + across + south[k] * below[k] + north[k] * above[k]
            value[k] = new


@compiled
def _sides(
    weight: Floats,
    known: Floats,
    volume: Floats,
    sink: Floats,
    source: Floats,
    base: Floats,
    about: Floats,
    rate: Floats,
    derivative: Floats,
    h: float,
) -> None:
    """One row of `weight U + net flow to the neighbours = known`."""
    for k in range(len(weight)):
        value = volume[k] * (1 - h * derivative[k]) + h * sink[k]
        weight[k] = value if volume[k] > 0 else 1.0
    for k in range(len(weight)):
        value = volume[k] * (base[k] + h * (rate[k] - derivative[k] * about[k])) + h * source[k]
        known[k] = value if volume[k] > 0 else 0.0


@compiled
def _update_rule(
    line: Singles,
    work: Floats,
    flows: Singles,
    row: int,
    weight: Floats,
    known: Floats,
    guess: Floats,
    h: float,
    omega: float,
    unit: float,
) -> None:
    """One row's SOR coefficients. `flows` is to east, west, north and south, padded by a cell."""
    columns = len(weight)
    east, west = flows[0, row + 1], flows[1, row + 1]
    north, south = flows[2, row + 1, 1:], flows[3, row + 1, 1:]
    from_south, from_north = flows[2, row, 1:], flows[3, row + 2, 1:]
    here, below, above = guess[row], guess[max(row - 1, 0)], guess[min(row + 1, len(guess) - 1)]
    share, residual, padded = work[0], work[1], work[2]
    for k in range(columns):
        padded[k + 1] = here[k]
    for k in range(columns):
        outflow = np.float64(east[k + 1]) + west[k + 1] + north[k] + south[k]
        diagonal = weight[k] + h * outflow
        share[k] = omega / diagonal
        residual[k] = known[k] - diagonal * here[k]
    constant, per_unit = line[_CONSTANT], 1 / unit
    for k in range(columns):
        across = east[k] * padded[k] + west[k + 2] * padded[k + 2]
        inflow = across + from_south[k] * below[k] + from_north[k] * above[k]
        constant[k] = share[k] * (residual[k] + h * inflow) * per_unit + _SMALL
    for part, flow in (
        (_WEST, east),
        (_EAST, west[2:]),
        (_SOUTH, from_south),
        (_NORTH, from_north),
    ):
        target = line[part]
        for k in range(columns):
            target[k] = h * share[k] * flow[k]


@compiled
def _restore(values: Floats, runs: Integers, scales: Floats) -> None:
    """Clip one row at zero, and scale each run so that its piece of land keeps its mass."""
    for run in range(len(runs)):
        part, scale = values[runs[run, 0] : runs[run, 1]], scales[run]
        for k in range(len(part)):
            part[k] = 0.0 if part[k] <= 0 else scale * part[k]


@compiled
def predict(first: int, last: int, now: Floats, slope: Floats, h: float, out: Floats) -> None:
    """A positive estimate of the density after `h` days."""
    for row in range(first, last):
        density, change, ahead = now[row], slope[row], out[row]
        for k in range(len(density)):
            linear, least = density[k] + h * change[k], 0.1 * density[k]
            ahead[k] = linear if linear > least else least


@compiled
def close_first_stage(
    first: int,
    last: int,
    stage: Floats,
    runs: Integers,
    row_runs: Integers,
    scales: Floats,
    now: Floats,
    base: Floats,
    predicted: Floats,
    floor: float,
) -> float:
    """The second stage's `base`, and a positive first-order estimate of the step's end.

    Returns the largest relative gap between the stage and what was `predicted` for it.
    """
    errors = np.zeros(now.shape[1])
    for row in range(first, last):
        start, stop = row_runs[row], row_runs[row + 1]
        _restore(stage[row], runs[start:stop], scales[start:stop])
        old, new, known, ahead = now[row], stage[row], base[row], predicted[row]
        for k in range(len(old)):
            gap = abs(new[k] - ahead[k]) / ((new[k] if new[k] > old[k] else old[k]) + floor)
            errors[k] = errors[k] if gap <= errors[k] else gap
        for k in range(len(old)):
            known[k] = old[k] + (1 / GAMMA - 1) * (new[k] - old[k])
            linear, least = old[k] + (new[k] - old[k]) * (1 / GAMMA), 0.1 * new[k]
            ahead[k] = linear if linear > least else least
    return errors.max()


@compiled
def close_step(
    first: int,
    last: int,
    end: Floats,
    runs: Integers,
    row_runs: Integers,
    scales: Floats,
    now: Floats,
    base: Floats,
    h: float,
    floor: float,
) -> tuple[float, float]:
    """The largest relative gap to the first-order step, and the peak. `base` becomes the slope."""
    columns = now.shape[1]
    errors, peaks = np.zeros(columns), np.zeros(columns)
    for row in range(first, last):
        start, stop = row_runs[row], row_runs[row + 1]
        _restore(end[row], runs[start:stop], scales[start:stop])
        old, new, known = now[row], end[row], base[row]
        for k in range(columns):
            first_order = old[k] + (known[k] - old[k]) * (1 / (1 - GAMMA))
            gap = abs(new[k] - first_order) / ((new[k] if new[k] > old[k] else old[k]) + floor)
            errors[k] = errors[k] if gap <= errors[k] else gap
        for k in range(columns):
            peaks[k] = peaks[k] if new[k] <= peaks[k] else new[k]
            known[k] = (new[k] - known[k]) * (1 / h)
    return errors.max(), peaks.max()


@compiled
def nudge(first: int, last: int, density: Floats, floor: float, out: Floats) -> None:
    """A slightly higher density, for a finite difference."""
    for row in range(first, last):
        low, high = density[row], out[row]
        for k in range(len(low)):
            high[k] = low[k] + 1e-6 * (low[k] + floor)


@compiled
def difference(
    first: int,
    last: int,
    density: Floats,
    nudged: Floats,
    rate: Floats,
    nudged_rate: Floats,
    volume: Floats,
    most: float,
    out: Floats,
) -> float:
    """The reaction's derivative in each open cell, held under `most`. Returns the largest."""
    largest = np.full(density.shape[1], -np.inf)
    for row in range(first, last):
        x, far_x, y, far_y = density[row], nudged[row], rate[row], nudged_rate[row]
        room, result = volume[row], out[row]
        for k in range(len(x)):
            slope = (far_y[k] - y[k]) / (far_x[k] - x[k])
            result[k] = slope if slope < most else most
        for k in range(len(x)):
            largest[k] = result[k] if (room[k] > 0) & (result[k] > largest[k]) else largest[k]
    return largest.max()
