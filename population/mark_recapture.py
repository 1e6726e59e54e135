"""Population size from marked insects (FAO/IAEA 2016, section 4.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .columns import Columns, Floats
from .distributions import chi_square_critical, require_confidence
from .errors import InputError, NoAnswerError, require_non_negative, require_probability
from .roots import boundary
from .sampling import require_counts


@dataclass(frozen=True)
class Lincoln:
    """The plain estimate, and Bailey's, which removes most of its bias in small samples."""

    population: float
    variance: float
    corrected_population: float
    corrected_variance: float


def lincoln(marked: float, caught: float, recaptured: float) -> Lincoln:
    """A closed population, the marked included, from one sample of `caught` insects.

    >>> estimate = lincoln(marked=105, caught=99, recaptured=17)
    >>> round(estimate.population), round(estimate.corrected_population)
    (611, 583)
    """
    _samples(marked, caught, recaptured)
    unmarked = caught - recaptured
    return Lincoln(
        marked * caught / recaptured,
        marked**2 * caught * unmarked / recaptured**3,
        marked * (caught + 1) / (recaptured + 1),
        marked**2 * (caught + 1) * unmarked / ((recaptured + 1) ** 2 * (recaptured + 2)),
    )


@dataclass(frozen=True)
class Hypergeometric:
    """The most likely whole number of insects, and its profile-likelihood interval."""

    population: int
    interval: tuple[int, int]


def joint_hypergeometric(
    marked: ArrayLike, caught: ArrayLike, recaptured: ArrayLike, *, confidence: float = 0.95
) -> Hypergeometric:
    """One population, the marked included, from samples with `marked` insects at large in each.

    >>> joint_hypergeometric([105], [99], [17]).population
    611
    """
    require_confidence(confidence)
    marks, catch, again = _samples(marked, caught, recaptured)
    least = math.ceil((marks + catch - again).max())
    terms = list(zip(marks.tolist(), catch.tolist(), (catch - again).tolist(), strict=True))

    def log_likelihood(size: float) -> float:
        return sum(_log_falling(size - m, new) - _log_falling(size, n) for m, n, new in terms)

    def still_rising(size: float) -> bool:
        # The likelihood of `size` over that of one fewer, in a form that keeps its precision.
        step = (marks * catch - size * again) / (size * (size - marks - catch + again))
        return bool(np.log1p(step).sum() >= 0)

    far = 1e6 * (least + float(marks @ catch))
    best = math.floor(boundary(still_rising, least, far))
    floor = log_likelihood(best) - chi_square_critical(1 - confidence, 1) / 2
    low, high = (boundary(lambda x: log_likelihood(x) >= floor, best, end) for end in (least, far))
    return Hypergeometric(best, (math.ceil(low - 1e-6), math.floor(high)))


def _log_falling(top: float, factors: float) -> float:
    """`ln(top! / (top - factors)!)`, without the rounding of two huge log-gammas."""
    rest = top - factors + 1
    if rest < 1e4:
        return math.lgamma(top + 1) - math.lgamma(rest)
    stirling = (rest - 0.5) * math.log1p(factors / rest) + factors * (math.log(top + 1) - 1)
    return stirling + (1 / (top + 1) - 1 / rest) / 12


def marks_at_large(
    day: ArrayLike, released: ArrayLike, recaptured: ArrayLike, daily_survival: float
) -> Floats:
    """Marked insects alive at each sample. Those caught are kept; a release follows its sample.

    >>> marks_at_large([0, 1, 2], [100, 0, 0], [0, 10, 5], daily_survival=0.5)
    array([ 0., 50., 20.])
    """
    require_probability(daily_survival=daily_survival)
    gaps = np.diff(np.asarray(day, dtype=float))
    if not (gaps >= 0).all():
        raise InputError("The samples must be in order of their days.")
    gains = require_counts("released", released) - require_counts("recaptured", recaptured)
    marks = [0.0]
    for gap, gain in zip(gaps, gains[:-1], strict=True):
        marks.append(max(marks[-1] + gain, 0.0) * daily_survival**gap)
    return np.array(marks)


def _samples(
    marked: ArrayLike, caught: ArrayLike, recaptured: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    marks = np.atleast_1d(np.asarray(marked, dtype=float))
    require_non_negative(marked=marks)
    catch, again = require_counts("caught", caught), require_counts("recaptured", recaptured)
    if not marks.shape == catch.shape == again.shape:
        raise InputError("Give marked, caught and recaptured for every sample.")
    for limit, what in ((catch, "caught, marked or not"), (marks, "marked and at large")):
        if (over := np.flatnonzero(again > limit)).size:
            where = f" in sample {over[0] + 1}" if marks.size > 1 else ""
            raise InputError(
                f"{again[over[0]]:g} were recaptured{where}, but only {limit[over[0]]:g} {what}."
            )
    if not again.any():
        bound = float(marks @ catch) / math.log(20)
        raise NoAnswerError(
            "No marked insect was recaptured, so the population has no upper limit"
            + (f"; it is probably (95%) above {bound:,.0f}" if bound >= 1 else "")
            + ". Mark or catch more, for 10 or more recaptures."
        )
    return marks, catch, again


@dataclass(frozen=True, eq=False)
class JollySeber(Columns):
    """Estimates at each sample; `survival` and `recruits` run to the next. NaN marks what the
    data cannot give, as at the first and last samples. `recaptured` (m) were caught marked, and
    `caught_later` (r) of those released were caught again."""

    sample: Floats
    recaptured: Floats
    caught_later: Floats
    marked: Floats
    population: Floats
    standard_error: Floats
    survival: Floats
    recruits: Floats


def jolly_seber(
    caught: ArrayLike, released: ArrayLike, recaptures: ArrayLike, *, corrected: bool = True
) -> JollySeber:
    """An open population from three or more samples, each marked in its own way.

    `recaptures[h][i]` were caught in sample i and last caught in the earlier sample h. `corrected`
    uses Seber's less biased forms (eqs 32-35) in place of eqs 28-31. The standard error is
    Jolly's, for the error of estimation alone.

    >>> again = [[0, 10, 5], [0, 0, 20], [0, 0, 0]]
    >>> jolly_seber([50, 100, 90], [50, 100, 0], again, corrected=False).population
    array([ nan, 350.,  nan])
    """
    catch, freed = require_counts("caught", caught), require_counts("released", released)
    table, size = require_counts("recaptures", recaptures), catch.size
    if size < 3:
        raise NoAnswerError("Jolly-Seber takes three or more samples. For two, use Lincoln's.")
    if freed.shape != (size,) or table.shape != (size, size):
        raise InputError(f"{size} samples need {size} releases and {size} x {size} recaptures.")
    if np.tril(table).any():
        raise InputError("An insect can be recaptured only in a later sample than its last.")
    again, later = table.sum(axis=0), table.sum(axis=1)
    for excess, fault in (
        (again > catch, "more marked insects than were caught"),
        (later > freed, "more insects caught again than were released"),
    ):
        if excess.any():
            raise InputError(f"Sample {np.argmax(excess) + 1} has {fault}.")
    missed = np.array([table[:i, i + 1 :].sum() for i in range(size)])
    one = float(corrected)
    with np.errstate(divide="ignore", invalid="ignore"):
        marked = np.where(later > 0, (freed + one) * missed / (later + one) + again, np.nan)
        marked[0] = 0.0
        population = np.where(again > 0, marked * (catch + one) / (again + one), np.nan)
        at_large = marked - again + freed
        survival = np.append(marked[1:], np.nan) / np.where(at_large > 0, at_large, np.nan)
        recruits = np.append(population[1:], np.nan) - survival * (population - catch + freed)
        spread = at_large / marked * (1 / later - 1 / freed) + 1 / again - 1 / catch
        error = np.sqrt(np.maximum(population * (population - catch) * spread, 0))
    if np.isnan(population).all():
        raise NoAnswerError(
            "No sample both held marked insects and had some of its own recaptured later, so "
            "there is no estimate. Mark or catch more."
        )
    samples = np.arange(1.0, size + 1)
    return JollySeber(samples, again, later, marked, population, error, survival, recruits)
