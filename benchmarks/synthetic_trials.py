"""Synthetic release trials from walks of single insects. They share no code with the fit."""

import numpy as np
from scipy.spatial import KDTree

from sitscape.spatial.recaptures import Recaptures

RINGS = np.array(
    [
        (radius * np.cos(turn + radius), radius * np.sin(turn + radius))
        for radius, count in ((50, 4), (100, 8), (170, 10), (250, 12), (350, 14))
        for turn in np.linspace(0, 2 * np.pi, count, endpoint=False)
    ]
)


def walk(rng, traps, insects, days, diffusion, death, wind, capture, steps_a_day):
    """Catches by day and trap. `capture(distance)` is the nearest trap's chance in one step."""
    tree, step = KDTree(traps), 1 / steps_a_day
    position, catches = np.zeros((insects, 2)), np.zeros((days, len(traps)))
    for count in range(days * steps_a_day):
        position = position[rng.random(len(position)) < np.exp(-death * step)]
        position += rng.normal(
            np.multiply(wind, step), (2 * diffusion * step) ** 0.5, position.shape
        )
        distance, nearest = tree.query(position, distance_upper_bound=60)
        caught = rng.random(len(position)) < capture(np.minimum(distance, 1e3))
        np.add.at(catches[count // steps_a_day], nearest[caught], 1)
        position = position[~caught]
    return catches


def trial(
    seed,
    *,
    daily=False,
    traps=RINGS,
    insects=4000,
    checks=(1, 2, 3, 5, 7, 10, 14),
    diffusion=2000.0,
    death=0.15,
    wind=(10.0, -5.0),
):
    """Capture is once a day by a sech kernel of range 4 m, or all day within 10 m of a trap."""
    rng = np.random.default_rng(seed)
    capture, steps = (lambda d: 1 / np.cosh(d / 4), 1) if daily else (lambda d: 0.05 * (d < 10), 12)
    catches = walk(rng, traps, insects, checks[-1], diffusion, death, wind, capture, steps)
    starts = [0, *checks[:-1]]
    return Recaptures(
        np.add.reduceat(catches, starts).ravel(),
        offset=np.tile(traps, (len(checks), 1)),
        start=np.repeat(starts, len(traps)),
        end=np.repeat(checks, len(traps)),
        released=insects,
    )
