"""Means from field samples, and whether counts are clumped (FAO/IAEA 2016, chapter 3)."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .columns import Floats
from .distributions import chi_square_critical, chi_square_tail, require_confidence, t_critical
from .errors import (
    InputError,
    NoAnswerError,
    require_finite,
    require_non_negative,
    require_positive,
)


@dataclass(frozen=True)
class SampleMean:
    """`variance` is that of the mean. `interval` is Student's, at the confidence asked for."""

    mean: float
    variance: float
    interval: tuple[float, float]
    samples: int

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.variance)


def sample_mean(
    values: ArrayLike,
    groups: Sequence[Hashable] | None = None,
    design: Literal["simple", "stratified", "cluster"] = "simple",
    *,
    stratum_sizes: Mapping[Hashable, float] | None = None,
    confidence: float = 0.95,
) -> SampleMean:
    """The mean and its precision, by the design under which the sample was really taken.

    `groups` names each value's stratum or cluster. Strata weigh as their samples do, unless
    `stratum_sizes` gives their areas or the like. Clusters weigh alike.

    >>> sample_mean([1, 3, 11, 13], "aabb", "stratified").variance
    0.5
    """
    numbers = np.asarray(values, dtype=float).ravel()
    require_finite(values=numbers)
    if design not in ("simple", "stratified", "cluster"):
        raise InputError(f"design must be simple, stratified or cluster, not {design!r}.")
    if stratum_sizes is not None and design != "stratified":
        raise InputError("Stratum sizes apply to the stratified design only.")
    if design == "simple":
        groups = [""] * numbers.size
    if groups is None or len(groups) != numbers.size:
        raise InputError(f"A {design} sample needs the group of each value.")
    members: dict[Hashable, list[float]] = {}
    for group, number in zip(groups, numbers, strict=True):
        members.setdefault(group, []).append(number)
    if numbers.size < 2:
        raise NoAnswerError("A variance takes two or more samples.")
    if lone := [name for name, found in members.items() if len(found) < 2]:
        raise NoAnswerError(
            f"The group {lone[0]} has one sample, and its variance takes two or more. "
            "Merge it with a group like it, or sample it again."
        )
    sizes = np.array([len(found) for found in members.values()], dtype=float)
    means = np.array([np.mean(found) for found in members.values()])
    errors = np.array([np.var(found, ddof=1) for found in members.values()]) / sizes
    if design == "cluster":
        if means.size < 2:
            raise NoAnswerError("A cluster sample takes two or more clusters.")
        mean, freedom = means.mean(), means.size - 1.0
        variance = (means.var(ddof=1) + errors.mean()) / means.size
    else:
        weights = sizes if stratum_sizes is None else _weights(stratum_sizes, list(members))
        weights = weights / weights.sum()
        parts = weights**2 * errors
        mean, variance = weights @ means, parts.sum()
        # Satterthwaite's degrees of freedom.
        freedom = 1 / ((parts / variance) ** 2 / (sizes - 1)).sum() if variance else 1.0
    margin = t_critical(confidence, freedom) * math.sqrt(variance)
    interval = float(mean - margin), float(mean + margin)
    return SampleMean(float(mean), float(variance), interval, numbers.size)


def _weights(sizes: Mapping[Hashable, float], strata: list[Hashable]) -> Floats:
    if odd := set(sizes) ^ set(strata):
        raise InputError(f"The stratum {odd.pop()} needs both a size and samples.")
    weights = np.array([sizes[name] for name in strata], dtype=float)
    require_positive(stratum_sizes=weights)
    return weights


@dataclass(frozen=True)
class Aggregation:
    """`dispersion` is variance over mean. `clumping` is the negative binomial's k by moments:
    None unless the variance exceeds the mean. `p_value` is the chance of so much dispersion among
    insects placed at random."""

    pattern: Literal["clumped", "random", "even"]
    samples: int
    mean: float
    variance: float
    dispersion: float
    chi_square: float
    critical_chi_square: float
    p_value: float
    clumping: float | None
    peak_to_mean: float


def aggregation(
    counts: ArrayLike, frequencies: ArrayLike = 1, *, confidence: float = 0.95
) -> Aggregation:
    """Test counts from equal traps or quadrats against the Poisson distribution, on each side.

    `frequencies` is how many traps had each count.

    >>> found = aggregation(range(7), [26, 7, 2, 13, 25, 6, 1])
    >>> found.pattern, round(found.dispersion, 2), round(found.critical_chi_square, 2)
    ('clumped', 1.55, 100.75)
    """
    numbers = require_counts("counts", counts)
    times = require_counts("frequencies", frequencies)
    if times.size not in (1, numbers.size):
        raise InputError("Give one frequency for each count.")
    times = np.broadcast_to(times, numbers.shape)
    require_confidence(confidence)
    samples = int(times.sum())
    if samples < 2 or not numbers @ times:
        raise NoAnswerError(
            "A pattern takes two or more samples and at least one insect. Sample more."
        )
    mean = float(numbers @ times) / samples
    variance = float((numbers - mean) ** 2 @ times) / (samples - 1)
    statistic = (samples - 1) * variance / mean
    tail = chi_square_tail(statistic, samples - 1)
    return Aggregation(
        "clumped" if tail < 1 - confidence else "even" if tail > confidence else "random",
        samples,
        mean,
        variance,
        variance / mean,
        statistic,
        chi_square_critical(1 - confidence, samples - 1),
        tail,
        mean**2 / (variance - mean) if variance > mean else None,
        float(numbers[times > 0].max()) / mean,
    )


def require_counts(name: str, counts: ArrayLike) -> Floats:
    """Whole numbers of insects, from 0 to 10^12."""
    numbers = np.atleast_1d(np.asarray(counts, dtype=float))
    require_non_negative(**{name: numbers})
    if (wrong := numbers[(numbers != np.round(numbers)) | (numbers > 1e12)]).size:
        raise InputError(f"{name} must be whole counts, up to 10^12, not {wrong[0]:g}.")
    return numbers
