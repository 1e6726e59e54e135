"""High-order interpolation between cell centres, which never reaches across a barrier."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from shapely.geometry.base import BaseGeometry

from .grid import Floats, Grid

Indices = NDArray[np.intp]

WIDTH = 8  # centres along each axis
BEHIND = WIDTH // 2 - 1  # of them, those before the interval that holds the point


def _coefficients(half: int) -> Floats:
    """Powers of the offset to Lagrange weights, on `half` centres each side of the point."""
    table = np.zeros((WIDTH, WIDTH))
    nodes = np.arange(1 - half, half + 1.0)
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    table[: 2 * half, BEHIND + 1 - half : BEHIND + 1 + half] = inverse
    return table


_COEFFICIENTS = {half: _coefficients(half) for half in range(1, WIDTH // 2 + 1)}


def lagrange(offsets: Floats, half: int = WIDTH // 2) -> Floats:
    """Weights of `WIDTH` centres, on a new last axis, for points 0 to 1 cell past the middle."""
    powers = np.ones((WIDTH, offsets.size))
    for power in range(1, WIDTH):
        np.multiply(powers[power - 1], offsets.ravel(), out=powers[power])
    return (powers.T @ _COEFFICIENTS[half]).reshape(*offsets.shape, WIDTH)


@dataclass(frozen=True, eq=False)
class Obstacles:
    """Barriers as a grid sees them. `clearance[i, j]` is how many centres each way are freely
    joined round the square between centres (i, j) and (i + 1, j + 1)."""

    barriers: BaseGeometry
    open_fraction: Floats
    clearance: Indices


@dataclass(frozen=True, eq=False)
class Stencil:
    """Reads a smooth field at points and, transposed, spreads weights at points on to centres."""

    grid: Grid
    obstacles: Obstacles | None = None

    def in_cells(self, xy: Floats) -> Floats:
        """Positions in cells from the first centre."""
        return (xy - (self.grid.west, self.grid.south)) / self.grid.cell_size - 0.5

    def nodes(self, row: Indices, column: Indices, columns: Indices | int) -> Indices:
        """Flat indices of the block of centres round each square, in arrays `columns` wide."""
        steps = np.arange(WIDTH) - BEHIND
        up, across = np.repeat(steps, WIDTH), np.tile(steps, WIDTH)
        nodes = np.multiply.outer(columns, up) + across
        return nodes + (row * columns + column)[:, None]

    def spread(self, row: Indices, column: Indices, x: Floats, y: Floats, mass: Floats) -> Floats:
        """Blocks of weights for `mass[n, i, j]` at offsets `y[n, i]`, `x[n, j]` in square n."""
        if len(x) and (x == x[0]).all() and (y == y[0]).all():
            blocks = mass.reshape(len(x), -1) @ np.kron(lagrange(y[0]), lagrange(x[0]))
            blocks = blocks.reshape(-1, WIDTH, WIDTH)
        else:
            blocks = lagrange(y).transpose(0, 2, 1) @ mass @ lagrange(x)
        if self.obstacles is None:
            return blocks
        clearance = self.obstacles.clearance[row, column]
        for half in range(1, WIDTH // 2):
            near = clearance == half
            up, across = lagrange(y[near], half), lagrange(x[near], half)
            blocks[near] = up.transpose(0, 2, 1) @ mass[near] @ across
        if (cut := clearance == 0).any():
            corners = self._visible(row[cut], column[cut], x[cut], y[cut], self.obstacles)
            blocks[cut] = 0
            middle = slice(BEHIND, BEHIND + 2)
            blocks[cut, middle, middle] = np.einsum("nij,nijab->nab", mass[cut], corners)
        return blocks

    def matrix(self, xy: Floats) -> sparse.csr_array:
        """The sparse matrix that reads a flattened field at points; a row is 0 off the grid."""
        grid = self.grid
        position = self.in_cells(xy)
        nearest = np.rint(position).astype(np.intp)
        square = np.floor(position).astype(np.intp)
        inside = (square >= BEHIND) & (square < np.array([grid.columns, grid.rows]) - BEHIND - 1)
        on_centre = np.abs(position - nearest) < 1e-6
        exact = np.flatnonzero(inside[:, 0] & inside[:, 1] & on_centre[:, 0] & on_centre[:, 1])
        counts = (inside[:, 0] & inside[:, 1]) * WIDTH**2
        counts[exact] = 1
        between = np.flatnonzero(counts > 1)
        column, row = square[between].T
        x, y = (position[between] - square[between]).T[:, :, None]
        starts = np.concatenate([[0], np.cumsum(counts)])
        weights, nodes = np.ones(starts[-1]), np.empty(starts[-1], dtype=np.int32)
        nodes[starts[exact]] = nearest[exact, 1] * grid.columns + nearest[exact, 0]
        slots = np.repeat(counts > 1, counts)
        weights[slots] = self.spread(row, column, x, y, np.ones((len(row), 1, 1))).ravel()
        nodes[slots] = self.nodes(row, column, grid.columns).ravel()
        return sparse.csr_array((weights, nodes, starts.astype(np.int32)), (len(xy), grid.size))

    def _visible(
        self, row: Indices, column: Indices, x: Floats, y: Floats, obstacles: Obstacles
    ) -> Floats:
        """Bilinear weights `[n, i, j, corner row, corner column]` over the corners in sight."""
        pair = np.arange(2)
        x, y, across, up, row, column = np.broadcast_arrays(
            x[:, None, :, None, None],
            y[:, :, None, None, None],
            pair,
            pair[:, None],
            row.reshape(-1, 1, 1, 1, 1),
            column.reshape(-1, 1, 1, 1, 1),
        )
        grid, barriers = self.grid, obstacles.barriers
        first = np.array([grid.x[0], grid.y[0]])
        points = first + grid.cell_size * np.stack([column + x, row + y], axis=-1)
        centres = first + grid.cell_size * np.stack([column + across, row + up], axis=-1)
        shapely.prepare(barriers)
        lines = shapely.linestrings(np.stack([points, centres], axis=-2))
        weights = (1 - np.abs(x - across)) * (1 - np.abs(y - up)) + 1e-9
        weights *= obstacles.open_fraction[row + up, column + across] > 0
        weights *= ~shapely.contains_xy(barriers, points[..., :1, :1, 0], points[..., :1, :1, 1])
        # A cell whose centre is in a barrier still stands for the open ground in it.
        own = (np.abs(x - across) <= 0.5) & (np.abs(y - up) <= 0.5)
        sunk = shapely.contains_xy(barriers, centres[..., 0], centres[..., 1])
        seen = ~shapely.intersects(barriers, lines) | (own & sunk)
        weights *= seen | ~(weights * seen).any(axis=(-2, -1), keepdims=True)
        return weights / np.maximum(weights.sum(axis=(-2, -1), keepdims=True), 1e-300)
