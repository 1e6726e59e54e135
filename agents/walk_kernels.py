"""The compiled walk. Every step is traced along its whole length, so none jumps a wall."""

import math
from typing import Any

import numpy as np

from ..spatial.compiling import kernel
from .streams import STRIDE, mix, open_stream, uniform
from .terrain import TOUCHING, Danger, Ground, Walls
from .walk import QUANTILES

ALIVE, DEAD, TRAPPED, LEFT = range(4)

_LAST = np.uint64(QUANTILES - 1)
_BITS = np.uint64(QUANTILES.bit_length() - 1)
_BEARINGS = 256
_ANGLES = 2 * np.pi * np.arange(_BEARINGS) / _BEARINGS
_COMPASS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_MOST_LEGS = 1_000_000  # a step caught in a cusp ends there
_YES, _NO = np.True_, np.False_  # numba would compile a function anew for each literal

# Without reference counts, which threads would fight over at every call. Nothing here allocates.
compiled = kernel(nogil=True, error_model="numpy", _nrt=False)


@compiled
def _direction(heading: float) -> tuple[float, float]:
    """Cosine and sine to 1e-9, several times faster than the library's."""
    nearest = np.rint(heading * (_BEARINGS / (2 * np.pi)))
    rest = heading - nearest * (2 * np.pi / _BEARINGS)
    row = np.uint64(np.int64(nearest) & (_BEARINGS - 1))
    cos, sin = _COMPASS[row, 0], _COMPASS[row, 1]
    cos_rest, sin_rest = 1 - 0.5 * rest * rest, rest - rest * rest * rest * (1 / 6)
    return cos * cos_rest - sin * sin_rest, sin * cos_rest + cos * sin_rest


@compiled
def _cell(offset: float, size: float, count: int) -> int:
    return int(min(max(offset / size, 0.0), count - 1.0))


@compiled
def _clearance(walls: Walls, x: float, y: float) -> float:
    rows, columns = walls.clearance.shape
    x, y, size = x - walls.west, y - walls.south, walls.cell_size
    beyond = max(-x, -y, x - columns * size, y - rows * size)
    return max(walls.clearance[_cell(y, size, rows), _cell(x, size, columns)], beyond)


@compiled
def _even_ground(ground: Ground, x: float, y: float) -> tuple[float, float]:
    """How far round a point the speed is surely the same, and that speed."""
    rows, columns = ground.speed.shape
    x, y, size = x - ground.west, y - ground.south, ground.cell_size
    row, column = _cell(y, size, rows), _cell(x, size, columns)
    beyond = max(-x, -y, x - columns * size, y - rows * size)
    x, y = x - column * size, y - row * size
    within = min(x, y, size - x, size - y) + ground.even_rings[row, column] * size
    return max(within, beyond), np.float64(ground.speed[row, column])


@compiled
def _danger(danger: Danger, x: float, y: float) -> float:
    rows, columns = danger.factor.shape
    row = _cell(y - danger.south, danger.cell_size, rows)
    return danger.factor[row, _cell(x - danger.west, danger.cell_size, columns)]


@compiled
def first_wall(
    walls: Walls, x: float, y: float, ux: float, uy: float, reach: float
) -> tuple[float, int]:
    """How far a ray runs before it meets a wall, and which; `reach` and -1 if none."""
    rows, columns = walls.clearance.shape
    size, done = walls.cell_size, 0.0
    while done < reach:
        clear = _clearance(walls, x + done * ux, y + done * uy)
        if clear >= size or done + clear > reach:
            done += clear
            continue
        until, met = min(done + size, reach), -1
        x0, x1 = x + done * ux - walls.west, x + until * ux - walls.west
        y0, y1 = y + done * uy - walls.south, y + until * uy - walls.south
        west, east = _cell(min(x0, x1), size, columns), _cell(max(x0, x1), size, columns)
        for row in range(_cell(min(y0, y1), size, rows), _cell(max(y0, y1), size, rows) + 1):
            first = row * columns
            for entry in range(walls.starts[first + west], walls.starts[first + east + 1]):
                wall = walls.members[entry]
                wx, wy = walls.segments[wall, 2], walls.segments[wall, 3]
                dx, dy = x - walls.segments[wall, 0], y - walls.segments[wall, 1]
                closing, gap = ux * wy - uy * wx, dy * wx - dx * wy
                if closing <= 0 or gap < -TOUCHING or gap > until * closing:
                    continue
                run = max(gap, 0.0) / closing
                along = (dx + run * ux) * wx + (dy + run * uy) * wy
                if -TOUCHING <= along <= walls.segments[wall, 4] + TOUCHING:
                    until, met = run, wall
        if met >= 0:
            return until, met
        done = until
    return reach, -1


@compiled
def _to_border(offset: float, velocity: float, cell: int, size: float, count: int) -> float:
    if velocity > 0 and cell < count - 1:
        return max(((cell + 1) * size - offset) / velocity, 0.0)
    if velocity < 0 and cell > 0:
        return max((cell * size - offset) / velocity, 0.0)
    return np.inf


@compiled
def _fly(
    walls: Walls,
    ground: Ground,
    feels_ground: Any,
    may_leave: Any,
    x: float,
    y: float,
    ux: float,
    uy: float,
    length: float,
    state: Any,
) -> tuple[float, float, float, float, bool]:
    """One straight step with its reflections: the position, the direction, and if it was absorbed.

    Speed goes as the root of the local diffusion. A walker enters slower ground with the ratio of
    the speeds as its chance, and else turns back; so an even density stays even, as Fick's law has.
    """
    rows, columns = ground.speed.shape
    size = ground.cell_size
    row, column = _cell(y - ground.south, size, rows), _cell(x - ground.west, size, columns)
    speed = np.float64(ground.speed[row, column]) if feels_ground else 1.0
    across = up = np.inf
    for _ in range(_MOST_LEGS):
        skipping = feels_ground and ground.even_rings[row, column] > 1
        if skipping:
            across = up = (ground.even_rings[row, column] - 1) * size
        elif feels_ground:
            across = _to_border(x - ground.west, ux, column, size, columns)
            up = _to_border(y - ground.south, uy, row, size, rows)
        reach = length * speed
        run, wall = first_wall(walls, x, y, ux, uy, min(reach, across, up))
        x, y, length = x + run * ux, y + run * uy, length - run / speed
        if skipping:
            row, column = _cell(y - ground.south, size, rows), _cell(x - ground.west, size, columns)
        if wall >= 0:
            if may_leave and walls.segments[wall, 5]:
                return x, y, ux, uy, True
            wx, wy = walls.segments[wall, 2], walls.segments[wall, 3]
            along = 2 * (ux * wx + uy * wy)
            ux, uy = along * wx - ux, along * wy - uy
        elif run >= reach:
            break
        elif not skipping:
            next_row = row if across <= up else row + (1 if uy > 0 else -1)
            next_column = column + (1 if ux > 0 else -1) if across <= up else column
            next_speed = np.float64(ground.speed[next_row, next_column])
            chance = 0.0
            if next_speed < speed:
                chance, state = uniform(state)
            if chance * speed < next_speed:
                row, column, speed = next_row, next_column, next_speed
            elif across <= up:
                ux = -ux
            else:
                uy = -uy
    return x, y, ux, uy, False


@compiled
def walk_day(
    start: int,
    stop: int,
    key: Any,
    ids: Any,
    xs: Any,
    ys: Any,
    headings: Any,
    fates: Any,
    exposures: Any,
    steps: int,
    tables: Any,
    wind: tuple[float, float],
    walls: Walls,
    ground: Ground,
    danger: Danger,
    paths: Any,
) -> None:
    """Move the living a day.

    Unless they are empty, `exposures` gets the days of mortality that each one met on the site,
    and `paths` its position after every step.
    """
    drift_x, drift_y = wind[0] / steps, wind[1] / steps
    drift = math.hypot(drift_x, drift_y)
    varied, exposing, recording = ground.speed.size > 1, len(exposures) > 0, len(paths) > 0
    for i in range(start, stop):
        if fates[i] != ALIVE:
            continue
        x, y, heading, left = xs[i], ys[i], headings[i], False
        state = open_stream(key, ids[i])
        clear, speed = 0.0, 1.0  # metres with no wall or change of ground, and the speed there
        for step in range(steps):
            state += STRIDE
            bits = mix(state)
            heading += tables[0, bits & _LAST]
            quantile = (bits >> _BITS) & _LAST
            length = np.float64(tables[1, quantile])
            if quantile == _LAST:
                length = np.float64(tables[2, (bits >> (_BITS + _BITS)) & _LAST])
            ux, uy = _direction(heading)
            if length * speed + drift >= clear:
                clear = _clearance(walls, x, y)
                if varied:
                    even, speed = _even_ground(ground, x, y)
                    clear = min(clear, even)
            run = length * speed
            clear -= run + drift
            if clear > 0:
                x, y = x + (run * ux + drift_x), y + (run * uy + drift_y)
            else:
                x, y, vx, vy, left = _fly(walls, ground, varied, _YES, x, y, ux, uy, length, bits)
                if vx != ux or vy != uy:
                    heading = math.atan2(vy, vx)
                if drift and not left:
                    ux, uy = drift_x / drift, drift_y / drift
                    x, y, _, _, left = _fly(walls, ground, _NO, _YES, x, y, ux, uy, drift, bits)
            if exposing:
                exposures[i] += _danger(danger, x, y) * (0.5 if left else 1.0) / steps
            if recording:
                paths[i, step, 0], paths[i, step, 1] = x, y
            if left:
                fates[i] = LEFT
                break
        xs[i], ys[i] = x, y
        headings[i] = heading - 2 * np.pi * np.floor(heading * (0.5 / np.pi))


@compiled
def scatter(xy: Any, offsets: Any, walls: Walls, ground: Ground) -> None:
    """Shift points by `offsets`, turning back at every wall."""
    for i in range(len(xy)):
        length = math.hypot(offsets[i, 0], offsets[i, 1])
        if length:
            ux, uy = offsets[i, 0] / length, offsets[i, 1] / length
            xy[i, 0], xy[i, 1], _, _, _ = _fly(
                walls, ground, _NO, _NO, xy[i, 0], xy[i, 1], ux, uy, length, STRIDE
            )
