"""Compiled loops of a control programme."""

import numpy as np
from numba.extending import register_jitable

from ..population.rates import crowding, fertile_share
from ..spatial.grid import Floats
from .transient_kernels import Integers, Singles, compiled

# The population models' own formulas, compiled into the loop below.
register_jitable(error_model="numpy")(fertile_share)
register_jitable(error_model="numpy")(crowding)


@compiled
def wild_rate(
    first: int,
    last: int,
    wild: Floats,
    sterile: Floats,
    birth_factor: Floats,
    death_factor: Floats,
    birth: float,
    death: float,
    competitiveness: float,
    residual_fertility: float,
    mate_finding_density: float,
    capacity: float,
    out: Floats,
) -> None:
    """`population.sterile_male_rate` with the habitat's factors, in one pass."""
    for row in range(first, last):
        density, rivals, rate = wild[row], sterile[row], out[row]
        births, deaths = birth_factor[row], death_factor[row]
        for k in range(len(density)):
            share = fertile_share(
                density[k], rivals[k], competitiveness, residual_fertility, mate_finding_density
            )
            gain, loss = birth * births[k], death * deaths[k]
            rate[k] = density[k] * (
                gain * share - loss - crowding(density[k], gain, loss, capacity)
            )


@compiled
def add_window(
    first: int, last: int, out: Floats, values: Singles, south: int, west: int, weight: float
) -> None:
    """Add `weight` times a window whose corner is at row `south` and column `west`."""
    for row in range(max(first, south), min(last, south + len(values))):
        target, source = out[row, west:], values[row - south]
        for k in range(len(source)):
            target[k] += weight * source[k]


@compiled
def tally(cells: Integers, areas: Floats, wild: Floats, sterile: Floats) -> tuple[float, float]:
    """The wild and the sterile insects in some cells of flattened fields."""
    wild_total = sterile_total = 0.0
    for k in range(len(cells)):
        wild_total += areas[k] * wild[cells[k]]
        sterile_total += areas[k] * sterile[cells[k]]
    return wild_total, sterile_total


@compiled
def peak(cells: Integers, values: Floats) -> float:
    """The highest value among some cells of a flattened field."""
    highest = 0.0
    for cell in cells:
        highest = max(highest, values[cell])
    return highest


@compiled
def by_piece(
    density: Floats, volume: Floats, runs: Integers, row_runs: Integers, piece: Integers, count: int
) -> tuple[Floats, Floats]:
    """The sum of density times volume, and the highest density, on each piece of land."""
    totals, peaks = np.zeros(count), np.zeros(count)
    for row in range(len(density)):
        for run in range(row_runs[row], row_runs[row + 1]):
            left, right = runs[run, 0], runs[run, 1]
            values, room = density[row, left:right], volume[row, left:right]
            total = highest = 0.0
            for k in range(len(values)):
                total += values[k] * room[k]
                highest = max(highest, values[k])
            totals[piece[run]] += total
            peaks[piece[run]] = max(peaks[piece[run]], highest)
    return totals, peaks
