"""High-order interpolation between cell centres, which never reaches across a barrier."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from shapely.geometry.base import BaseGeometry

from .grid import Floats, Grid

Indices = NDArray[np.intp]

WIDTH = 8  # centres along each axis
BEHIND = WIDTH // 2 - 1  # of them, those before the interval that holds the point

_FIT = 2  # centres each way that a quadratic beside a barrier is fitted to
_DAMPING = np.diag([1e-3, 1e-3, 3e-3, 3e-3, 3e-3])  # drops a term that those in sight leave open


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
    joined round the square between centres (i, j) and (i + 1, j + 1). `host` gives the flat index
    of the cell that stands for each point with no centre in sight, or -1."""

    barriers: BaseGeometry
    open_fraction: Floats
    clearance: Indices
    host: Callable[[Floats], Indices]


@dataclass(frozen=True, eq=False)
class Stencil:
    """Reads a smooth field at points and, transposed, spreads weights at points on to centres."""

    grid: Grid
    obstacles: Obstacles | None = None
    _known: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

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
        for half in range(2, WIDTH // 2):
            near = clearance == half
            up, across = lagrange(y[near], half), lagrange(x[near], half)
            blocks[near] = up.transpose(0, 2, 1) @ mass[near] @ across
        if (cut := clearance < 2).any():
            blocks[cut] = self._fitted(row[cut], column[cut], x[cut], y[cut], mass[cut])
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
        blocks = self.spread(row, column, x, y, np.ones((len(row), 1, 1)))
        weights[slots] = blocks.ravel()
        nodes[slots] = self.nodes(row, column, grid.columns).ravel()
        if self.obstacles is not None:  # a host may lie beyond the block
            blind = between[~blocks.any(axis=(1, 2))]
            host = self.obstacles.host(xy[blind])
            weights[starts[blind]], nodes[starts[blind]] = host >= 0, np.maximum(host, 0)
        return sparse.csr_array((weights, nodes, starts.astype(np.int32)), (len(xy), grid.size))

    def in_sight(self, xy: Floats) -> sparse.csr_array:
        """Like `matrix`, from the nearest centres in sight alone, so with no negative weight."""
        assert self.obstacles is not None
        position = np.clip(self.in_cells(xy), 0, np.array(self.grid.shape[::-1]) - 1.001)
        square = position.astype(np.intp)
        (column, row), (x, y) = square.T, (position - square).T[:, :, None]
        weights = self._visible(row, column, x, y).reshape(-1, 4)
        columns = self.grid.columns
        nodes = (row * columns + column)[:, None] + [0, 1, columns, columns + 1]
        blind = ~weights.any(axis=1)
        host = self.obstacles.host(xy[blind])
        weights[blind, 0], nodes[blind, 0] = host >= 0, np.maximum(host, 0)
        starts = 4 * np.arange(len(xy) + 1)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(xy), self.grid.size))

    def _fitted(self, row: Indices, column: Indices, x: Floats, y: Floats, mass: Floats) -> Floats:
        """Blocks beside a barrier: a blend of the quadratics about the corners in sight.

        A corner's value alone would move a point along the barrier by up to a cell.
        """
        assert self.obstacles is not None
        grid, visible = self.grid, self._visible(row, column, x, y)
        shares, blocks = mass[..., None, None] * visible, np.zeros((len(row), WIDTH, WIDTH))
        n, i, j = np.nonzero(~visible.any(axis=(-2, -1)))
        blind = np.column_stack([column[n] + x[n, j], row[n] + y[n, i]]) * grid.cell_size
        host = self.obstacles.host(blind + np.array([grid.x[0], grid.y[0]]))
        place = np.array(np.divmod(host, grid.columns)) - np.array([row[n], column[n]]) + BEHIND
        near = (host >= 0) & ((place >= 0) & (place < WIDTH)).all(axis=0)
        np.add.at(blocks, (n[near], *place[:, near]), mass[n, i, j][near])
        for up, across in np.ndindex(2, 2):
            share = shares[..., up, across]
            corners = (row + up) * self.grid.columns + column + across
            corners, own = np.unique(corners, return_inverse=True)
            terms = _terms(*np.broadcast_arrays(x[:, None, :] - across, y[:, :, None] - up))
            moments = np.einsum("nij,nijk->nk", share, terms)
            rises = moments[:, None] @ self._quadratics(corners)[own]
            middle = BEHIND + up, BEHIND + across
            rows, columns = (slice(at - _FIT, at + _FIT + 1) for at in middle)
            blocks[:, rows, columns] += rises.reshape(-1, 2 * _FIT + 1, 2 * _FIT + 1)
            blocks[:, *middle] += share.sum(axis=(1, 2)) - rises.sum(axis=(1, 2))
        return blocks

    def _quadratics(self, nodes: Indices) -> Floats:
        """For each centre, least squares from the rises at those it sees to `_terms`."""
        assert self.obstacles is not None
        grid, known = self.grid, self._known
        if new := [node for node in nodes.tolist() if node not in known]:
            row, column = np.divmod(new, grid.columns)
            up, across = np.mgrid[-_FIT : _FIT + 1, -_FIT : _FIT + 1].reshape(2, -1)
            centres = np.column_stack([grid.x[column], grid.y[row]])[:, None]
            others = centres + grid.cell_size * np.column_stack([across, up])
            weights = _sees(self.obstacles.barriers, centres, others) * 0.5 ** (up**2 + across**2)
            terms = _terms(across, up)
            weighted = terms.T * weights[:, None]
            fits = np.linalg.solve(weighted @ terms + _DAMPING, weighted)
            known.update(zip(new, fits, strict=True))
        return np.array([known[node] for node in nodes.tolist()])

    def _visible(self, row: Indices, column: Indices, x: Floats, y: Floats) -> Floats:
        """Bilinear weights `[n, i, j, corner row, corner column]` over the corners in sight."""
        assert self.obstacles is not None
        grid, barriers = self.grid, self.obstacles.barriers
        cut = self.obstacles.clearance[row, column] == 0
        x, y, across = x[:, None, :, None, None], y[:, :, None, None, None], np.arange(2)
        up = across[:, None]
        weights = (1 - np.abs(x - across)) * (1 - np.abs(y - up)) + 1e-9
        x, y = x[cut], y[cut]
        row, column = row[cut].reshape(-1, 1, 1, 1, 1), column[cut].reshape(-1, 1, 1, 1, 1)
        points = grid.x[column] + grid.cell_size * x, grid.y[row] + grid.cell_size * y
        centres = grid.x[column + across], grid.y[row + up]
        ends = (np.stack(np.broadcast_arrays(*xy), axis=-1) for xy in (points, centres))
        weights[cut] *= _sees(barriers, *ends)
        return weights / np.maximum(weights.sum(axis=(-2, -1), keepdims=True), 1e-300)


def _terms(x: Any, y: Any) -> Floats:
    return np.stack([x, y, x * x, x * y, y * y], axis=-1)


def _sees(barriers: BaseGeometry, here: Floats, there: Floats) -> NDArray[np.bool_]:
    shapely.prepare(barriers)
    lines = shapely.linestrings(np.stack(np.broadcast_arrays(here, there), axis=-2))
    return ~shapely.intersects(barriers, lines)
