"""Rates of change of density, for any solver to call on numbers or whole arrays.

They are bare arithmetic, so that a time step costs no checks: densities must not be negative.
`density`, `sterile`, `capacity` and `mate_finding_density` share one unit and count alike (all
males, or all both sexes). `birth` and `death` are per day.
"""

from typing import Any

import numpy as np

Values = Any  # a number, or an array that broadcasts with the others

_TINY = np.finfo(float).tiny


def fertile_share(
    density: Values,
    sterile: Values = 0.0,
    competitiveness: Values = 1.0,
    residual_fertility: Values = 0.0,
    mate_finding_density: Values = 0.0,
) -> Values:
    """`(F + q c S) / (F + c S + theta)`: the share of the full birth rate that is realised.

    `mate_finding_density` (theta) is the density at which half the females find a mate. With no
    insects and no trouble finding mates the share is 1, its limit.

    >>> float(fertile_share(10.0, sterile=180.0, competitiveness=0.5))
    0.1
    """
    rivals = competitiveness * sterile
    return (density + residual_fertility * rivals + _TINY) / (
        density + rivals + mate_finding_density + _TINY
    )


def exponential_rate(density: Values, birth: Values, death: Values) -> Values:
    """`(birth - death) F`.

    >>> exponential_rate(8.0, birth=0.5, death=0.25)
    2.0
    """
    return (birth - death) * density


def logistic_rate(density: Values, birth: Values, death: Values, capacity: Values) -> Values:
    """`(birth - death) F (1 - F / capacity)`. Crowding adds deaths, and never removes any.

    >>> float(logistic_rate(50.0, birth=0.5, death=0.25, capacity=100.0))
    6.25
    """
    return density * (birth - death - crowding(density, birth, death, capacity))


def allee_rate(
    density: Values,
    birth: Values,
    death: Values,
    mate_finding_density: Values,
    capacity: Values = np.inf,
) -> Values:
    """`birth F² / (F + theta) - death F`, less crowding.

    Uncrowded, a population under `theta death / (birth - death)` dies out.

    >>> float(allee_rate(10.0, birth=0.5, death=0.25, mate_finding_density=10.0))
    0.0
    """
    return sterile_male_rate(
        density, 0.0, birth, death, capacity=capacity, mate_finding_density=mate_finding_density
    )


def sterile_male_rate(
    density: Values,
    sterile: Values,
    birth: Values,
    death: Values,
    *,
    competitiveness: Values = 1.0,
    residual_fertility: Values = 0.0,
    capacity: Values = np.inf,
    mate_finding_density: Values = 0.0,
) -> Values:
    """`birth F fertile_share - death F`, less crowding. The rates above are its special cases.

    >>> float(sterile_male_rate(10.0, 30.0, birth=0.5, death=0.25))
    -1.25
    """
    share = fertile_share(
        density, sterile, competitiveness, residual_fertility, mate_finding_density
    )
    return density * (birth * share - death - crowding(density, birth, death, capacity))


def crowding(density: Values, birth: Values, death: Values, capacity: Values) -> Values:
    """The extra death rate that holds an untreated population at `capacity`, which is above 0."""
    return np.maximum(birth - death, 0.0) * density / capacity
