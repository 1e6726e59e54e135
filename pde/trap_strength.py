"""What one trap takes from insects that walk from day to day, worked out on rings round it.

A capture kernel gives a daily probability, and a trap empties its own surroundings. Far away it
acts as an absorbing disc, and that disc's radius is what a PDE's sink has to match.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..spatial.grid import Floats
from ..spatial.kernels import CaptureKernel

TAIL = 1e-4  # the share of its peak at which a kernel is cut off


def hazard(kernel: CaptureKernel, distance: Floats) -> Floats:
    """The rate that takes a resting insect with the kernel's daily probability."""
    return -np.log1p(-np.minimum(kernel.probability(distance), 0.999))


@dataclass(frozen=True)
class Rings:
    """Rings round a trap, with the eigenvalues and vectors of minus the Laplacian on them."""

    radii: Floats
    areas: Floats
    eigenvalues: Floats
    vectors: Floats

    def function(self, values: Floats) -> Floats:
        """A function of the Laplacian as a symmetric matrix, from its value at each eigenvalue."""
        return (self.vectors * values) @ self.vectors.T


def rings(kernel: CaptureKernel, outer: float, *, closed: bool = False) -> Rings:
    """Even rings over the lure and widening ones out to `outer`, which absorbs unless `closed`."""
    reach = kernel.reach(TAIL)
    if outer > 1.02 * reach:
        faces = np.append(np.linspace(0, reach, 101), np.geomspace(reach, outer, 61)[1:])
    else:
        faces = np.linspace(0, outer, 101)
    radii, areas = (faces[1:] + faces[:-1]) / 2, np.pi * np.diff(faces**2)
    links = 2 * np.pi / np.diff(np.log(np.append(radii, outer)))
    links[-1] *= not closed
    diagonal = (links + np.append(0, links[:-1])) / areas
    values, vectors = eigh_tridiagonal(diagonal, -links[:-1] / np.sqrt(areas[1:] * areas[:-1]))
    values[0] *= not closed
    return Rings(radii, areas, values, vectors)


@functools.lru_cache(maxsize=4096)
def _log_radius(kernel: CaptureKernel, diffusion: float) -> float:
    """The logarithm of the absorbing disc's radius, from the daily walk's steady catch."""
    outer = 2 * kernel.reach(TAIL) + 10 * np.sqrt(2 * diffusion)
    on = rings(kernel, outer)
    # The days that an insect spends in each ring after a start in another, summed over its walk.
    visits = on.function(1 / np.expm1(np.minimum(diffusion * on.eigenvalues, 500)))
    capture, root = kernel.probability(on.radii), np.sqrt(on.areas)
    density = np.linalg.solve(np.eye(len(root)) + visits * capture, root)
    return float(np.log(outer) - 2 * np.pi * diffusion / (root * capture @ density))


def log_absorbing_radius(kernel: CaptureKernel, diffusion: Floats) -> Floats:
    """The same for many diffusion coefficients."""
    weak = 2 * np.pi / kernel.capture_area  # the steep part, which needs no interpolation
    knots = _knots(diffusion)
    smooth = [_log_radius(kernel, knot) + weak * knot for knot in knots]
    return np.interp(np.log(diffusion), np.log(knots), smooth) - weak * diffusion


def spread_trap_mortality(kernel: CaptureKernel, density: float, diffusion: Floats) -> Floats:
    """Deaths a day from evenly spread traps, `density` a square metre, for each diffusion.

    It is the rate at which the daily walk dies out in one trap's share of the ground.
    """
    if density == 0 or kernel.peak_capture == 0:
        return np.zeros(np.shape(diffusion))
    own = rings(kernel, (np.pi * density) ** -0.5, closed=True)
    rate = hazard(kernel, own.radii)
    if own.radii[-1] < kernel.reach(
        TAIL
    ):  # the neighbours' lures reach in as far as this one's out
        rate += density * max(hazard_area(kernel) - float(rate @ own.areas), 0.0)
    half = np.exp(-(rate - rate.min()) / 2)
    knots = _knots(diffusion)
    days = (half[:, None] * own.function(np.exp(-knot * own.eigenvalues)) * half for knot in knots)
    mortality = [rate.min() - np.log(np.linalg.eigvalsh(day)[-1]) for day in days]
    return np.interp(np.log(diffusion), np.log(knots), mortality).clip(0)


def hazard_area(kernel: CaptureKernel) -> float:
    """The hazard summed over the plane."""
    faces = np.linspace(0, kernel.reach(TAIL), 401)
    return float(hazard(kernel, (faces[1:] + faces[:-1]) / 2) @ (np.pi * np.diff(faces**2)))


def _knots(diffusion: Floats) -> Floats:
    low, high = float(np.min(diffusion)), float(np.max(diffusion))
    return np.geomspace(low, high, 1 + int(np.ceil(5 * np.log(high / low))))
