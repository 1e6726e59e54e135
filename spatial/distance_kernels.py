"""Curves of catch against distance, and the flight ranges that follow from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv, gammaln

from .count_likelihood import CountFit, CountModel, Estimate, Likelihood
from .grid import Floats

RANGE_SHARES = (0.5, 0.9, 0.95, 0.99)

# Every curve is ln(catch) = a - beta ((d/d0)^c - 1)/c. These fix c, or leave it free.
_SHAPES = {"gaussian": 2.0, "exponential": 1.0, "power": 0.0, "taylor": None}
_SHAPE_BOUNDS = 0.01, 8.0


@dataclass(frozen=True)
class FlightRanges:
    """The mean distance from the release, and the distance `within` which each share lies (m).

    A value is None where the data do not fix it.
    """

    mean: Estimate | None
    within: Mapping[float, Estimate | None]


@dataclass(frozen=True, eq=False)
class KernelFit:
    """One curve of a trap's catch against its distance d, in metres.

    `gaussian` is `exp(-d²/(2 sigma²))`, `exponential` is `exp(-d/scale)`, `power` is
    `d^-exponent` and `taylor` is `exp(b d^c)`. A parameter is None where the data do not fix it.
    The power curve has no `ranges`: it cannot be summed over the plane.
    """

    name: str
    parameters: Mapping[str, Estimate | None]
    negative_log_likelihood: float
    aic: float
    clumping: float | None
    overdispersion: float
    ranges: FlightRanges | None
    _log_curve: Callable[[Floats], Floats] = field(repr=False)

    def catch_rate(self, distance: ArrayLike) -> Floats:
        """A trap's expected catch for each insect released."""
        return np.exp(self._log_curve(np.asarray(distance, dtype=float)))


def fit_kernels(
    distance: Floats,
    catch: Floats,
    exposure: Floats,
    trap: NDArray[np.intp],
    likelihood: Likelihood,
) -> list[KernelFit]:
    """Each curve that traps' totals at distances above 0 can support, the least AIC first."""
    rings = len(np.unique(np.round(np.log(distance), 2)))
    fits = [
        _fit_kernel(name, distance, catch, exposure, trap, likelihood)
        for name, shape in _SHAPES.items()
        if catch.any() and rings >= (3 if shape is None else 2)
    ]
    return sorted(fits, key=lambda fit: fit.aic)


def _log_curve(point: Floats, scale: float, distance: Floats) -> tuple[Floats, Floats]:
    level, steepness, shape = point[0], math.exp(point[1]), point[2]
    logs = np.log(distance / scale)
    if shape:
        bent = np.expm1(shape * logs) / shape
        bending = (logs * np.exp(shape * logs) - bent) / shape
    else:
        bent, bending = logs, logs**2 / 2
    slopes = np.stack([np.ones_like(logs), -steepness * bent, -steepness * bending], axis=-1)
    return level - steepness * bent, slopes


def _fit_kernel(
    name: str,
    distance: Floats,
    catch: Floats,
    exposure: Floats,
    trap: NDArray[np.intp],
    likelihood: Likelihood,
) -> KernelFit:
    scale, offset = float(np.average(distance, weights=catch)), np.log(exposure)

    def log_mean(point: Floats) -> tuple[Floats, Floats]:
        curve, slopes = _log_curve(point, scale, distance)
        return curve + offset, slopes

    fixed = _SHAPES[name]
    least, most = _SHAPE_BOUNDS if fixed is None else (fixed, fixed)
    model = CountModel(
        catch, log_mean, np.array([-300, -12, least]), np.array([50, 5.0, most]), clusters=(trap,)
    )
    start = np.array([0.0, -1.0, 1.0 if fixed is None else fixed])
    start[0] = math.log(catch.sum() / np.exp(log_mean(start)[0]).sum())
    fit = model.fit(start, likelihood)
    parameters = _parameters(name, fit, scale)
    ranges = None
    if name != "power" and parameters[list(parameters)[-1]] is not None:
        ranges = FlightRanges(
            fit.derived(partial(_log_range, scale, None)),
            {share: fit.derived(partial(_log_range, scale, share)) for share in RANGE_SHARES},
        )
    return KernelFit(
        name,
        parameters,
        fit.negative_log_likelihood,
        fit.aic,
        fit.clumping,
        fit.overdispersion,
        ranges,
        lambda metres: _log_curve(fit.point, scale, metres)[0],
    )


def _parameters(name: str, fit: CountFit, scale: float) -> dict[str, Estimate | None]:
    steepness = fit.profile_log(1)
    if name == "gaussian":
        return {"sigma_m": steepness and steepness.map(lambda beta: scale / math.sqrt(beta))}
    if name == "exponential":
        return {"scale_m": steepness and steepness.map(lambda beta: scale / beta)}
    if name == "power":
        return {"exponent": steepness}
    shape = steepness and fit.profile_positive(2)
    slope = shape and fit.derived(partial(_log_slope, scale))
    return {"b": slope and slope.map(lambda size: -size), "c": shape}


def _log_slope(scale: float, point: Floats) -> float:
    """ln(-b), where the curve is `exp(b d^c)`."""
    return point[1] - math.log(point[2]) - point[2] * math.log(scale)


def _log_range(scale: float, share: float | None, point: Floats) -> float:
    """Over the plane, `-b d^c` has a gamma distribution of shape 2/c. None gives the mean."""
    shape = point[2]
    log_unit = -_log_slope(scale, point) / shape
    if share is None:
        return log_unit + gammaln(3 / shape) - gammaln(2 / shape)
    return log_unit + math.log(gammaincinv(2 / shape, share)) / shape


def annulus_ranges(
    distance: Floats, catch: Floats, exposure: Floats
) -> tuple[float, dict[float, float]]:
    """The mean distance and the ranges with no curve: each trap stands for its ring of ground.

    Rings meet halfway between the traps' distances. Insects past the last ring are not counted.

    >>> mean, _ = annulus_ranges(np.array([50.0, 150]), np.array([3.0, 1]), np.ones(2))
    >>> mean
    100.0
    """
    radii, ring = np.unique(np.round(distance, 1), return_inverse=True)
    gaps = np.diff(radii, prepend=-radii[0])
    edges = np.append(radii - gaps / 2, radii[-1] + gaps[-1] / 2)
    insects = np.bincount(ring, catch) / np.bincount(ring, exposure) * np.diff(edges**2)
    shares = np.append(0, insects.cumsum()) / insects.sum()
    within = {s: math.sqrt(np.interp(s, shares, edges**2)) for s in RANGE_SHARES}
    return float(np.average(radii, weights=insects)), within
