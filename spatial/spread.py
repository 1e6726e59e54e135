"""How far a walk carries an insect: closed forms for diffusion and correlated random walks."""

import numpy as np
from numpy.typing import ArrayLike

from ..population.errors import (
    InputError,
    require_non_negative,
    require_positive,
    require_probability,
)
from .grid import Floats


def mean_squared_displacement(
    steps: ArrayLike,
    mean_step: float,
    mean_cosine: float,
    *,
    mean_squared_step: float | None = None,
) -> Floats:
    """`E(R²) = n E(l²) + 2 E(l)² c/(1-c) (n - (1 - cⁿ)/(1 - c))` (Kareiva and Shigesada 1983).

    For a correlated random walk of n `steps` that turns left as often as right; c is the mean
    cosine of the turn. Steps are all of one length unless `mean_squared_step` says otherwise.

    >>> mean_squared_displacement([1, 2, 100], 10.0, 0.5).round().tolist()
    [100.0, 300.0, 29600.0]
    """
    require_non_negative(steps=steps, mean_step=mean_step)
    if not -1 <= mean_cosine <= 1:
        raise InputError(f"mean_cosine must be from -1 to 1, not {mean_cosine:g}.")
    squared = mean_step**2 if mean_squared_step is None else mean_squared_step
    if not squared >= mean_step**2 * (1 - 1e-12):
        raise InputError("mean_squared_step cannot be less than the square of mean_step.")
    n, turning = np.asarray(steps, dtype=float), 1 - mean_cosine
    if mean_cosine < 0 and (n != np.round(n)).any():
        raise InputError("steps must be whole numbers when mean_cosine is negative.")
    # The closed form cancels for a nearly straight path; its series does not.
    pairs = n * (n - 1) / 2 * (1 - turning * (n - 2) / 3 * (1 - turning * (n - 3) / 4))
    if turning > 0:
        closed = (n - (1 - mean_cosine**n) / turning) / turning
        pairs = np.where(n * turning < 1e-3, pairs, closed)
    return n * squared + 2 * mean_step**2 * mean_cosine * pairs


def diffusion_from_distances(distances: ArrayLike, days: float, counts: ArrayLike = 1.0) -> float:
    """`D = mean(d²) / (4t)` in m²/day, from where insects were found `days` after release.

    Only for a search of all the ground. Trap catches depend on where the traps stood: for those,
    use `fit_dispersal`.

    >>> diffusion_from_distances([10, 30], days=5, counts=[3, 1])
    15.0
    """
    require_non_negative(distances=distances, counts=counts)
    squares, weights = np.broadcast_arrays(np.square(distances), counts)
    require_positive(days=days, insects=weights.sum())
    return float(np.average(squares, weights=weights) / (4 * days))


def spread_radius(diffusion: float, days: ArrayLike, share: float = 0.95) -> Floats:
    """The metres within which a `share` of diffusing insects lie after `days`.

    >>> round(float(spread_radius(1.0, 1.0, 0.99)), 2)
    4.29
    """
    require_positive(diffusion=diffusion)
    require_non_negative(days=days)
    require_probability(share=share)
    if share == 1:
        raise InputError("No radius holds every diffusing insect. Give a share under 1.")
    return np.sqrt(-4 * diffusion * np.asarray(days, dtype=float) * np.log1p(-share))
