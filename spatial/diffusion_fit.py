"""Diffusion, death, drift and trap efficiency from catches in space and time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..population.errors import InputError, NoAnswerError, note
from .catch_curve import (
    BLUR,
    DEATH,
    EAST,
    LOG_AREA,
    LOG_DIFFUSION,
    NORTH,
    CatchCurve,
    Lure,
    lure_variance,
)
from .count_likelihood import CountFit, CountModel, Estimate, Likelihood
from .grid import Floats
from .kernels import CaptureKernel
from .recaptures import Recaptures

Capture = Literal["continuous", "daily"]

FEWEST_RECAPTURES = 20  # with fewer, the likelihood's intervals cannot be trusted

_MOST_TRAP_DAYS = 2_000_000
_CLEAR_GAIN = 2.0
_CENTRAL_SHARE = 0.02
_TOO_WIDE = "values more than ten times apart fit the catches about as well"


@dataclass(frozen=True, eq=False)
class DiffusionFit:
    """The fitted movement, loss and trapping. A parameter is None if fixed or not identified.

    `capture_area` is the traps' efficiency: the square metres that one clears in a day, which is
    its capture kernel summed over the plane. `drift` is m/day along the offsets' axes.
    `unidentified` gives the reason for each parameter that the records cannot fix.
    """

    diffusion: Estimate | None
    death: Estimate | None
    drift: tuple[Estimate, Estimate] | None
    capture_area: Estimate | None
    unidentified: Mapping[str, str]
    capture: Capture
    expected: Floats
    negative_log_likelihood: float
    aic: float
    clumping: float | None
    overdispersion: float

    @property
    def daily_survival(self) -> Estimate | None:
        return self.death and self.death.map(lambda rate: math.exp(-rate))


def fit_diffusion(
    records: Recaptures,
    *,
    likelihood: Likelihood,
    diffusion: float | None,
    death: float | None,
    wind: tuple[float, float] | None,
    maturation_days: float,
    lure: Lure,
    capture: Capture | None,
) -> DiffusionFit:
    """See `fit_dispersal`. The `NoAnswerError` says why records cannot be fitted at all."""
    if records.start is None or records.end is None:
        raise NoAnswerError("the records do not say how long after release the traps caught")
    checks = len(np.unique(records.end))
    if checks == 1 and diffusion is None and death is None:
        raise NoAnswerError(
            "one check cannot tell fast, short-lived insects from slow, long-lived ones; "
            "give --death or --daily-survival"
        )
    if np.ptp(records.distance) <= 0.05 * records.distance.max() and diffusion is None:
        raise NoAnswerError("the traps all stand at one distance")
    if records.recaptured < FEWEST_RECAPTURES:
        raise NoAnswerError(f"a fit needs {FEWEST_RECAPTURES} recaptures or more")
    unidentified = {}
    if wind is None and records.offset is None:
        wind = (0.0, 0.0)
        unidentified["drift"] = "the records give distances without directions, so none is assumed"
    held = {
        LOG_DIFFUSION: None if diffusion is None else math.log(diffusion),
        DEATH: death,
        EAST: None if wind is None else wind[0],
        NORTH: None if wind is None else wind[1],
    }
    # The blur shows as a spread that is there before time has passed, and it alone limits the
    # catch of a trap at the release point.
    if checks < 3 and records.distance.min() > _CENTRAL_SHARE * records.distance.max():
        reach = lure.attraction_range
        held[BLUR] = lure_variance(CaptureKernel(reach, 1, lure.shape)) if reach else 0.0
    opened, fits = np.maximum(records.start, maturation_days), []
    for timing in _timings(capture, records.start, records.end):
        curve = CatchCurve(records, opened, records.end, timing == "daily")
        fits.append((_first_fit(curve, held, likelihood), curve, timing))
    # Real traps catch all day, so it takes clear evidence to choose the other.
    gain = fits[0][0].negative_log_likelihood - fits[-1][0].negative_log_likelihood
    fit, curve, timing = fits[-1 if gain > _CLEAR_GAIN * fits[-1][0].overdispersion else 0]
    lower, upper = fit.model.lower, fit.model.upper
    if records.released is not None:
        fit = _with_competition(fit, curve, lure, likelihood)
    _note_slow_start(records.end, records.catch, fit.expected)

    found = {
        "diffusion": fit.profile_log(LOG_DIFFUSION),
        "death": fit.profile_positive(DEATH),
        "capture_area": None if records.released is None else fit.profile_log(LOG_AREA),
    }
    east, north = (fit.profile(axis, lower[axis], upper[axis]) for axis in (EAST, NORTH))
    if diffusion is None and found["diffusion"] is None:
        found["capture_area"] = None  # it scales with the diffusion, which only its bounds hold
    for name, fixed in (("diffusion", diffusion), ("death", death), ("capture_area", None)):
        if found[name] is None and fixed is None:
            unidentified[name] = _TOO_WIDE
    if records.released is None:
        unidentified["capture_area"] = "the number released is not known; give --released"
    if wind is None and _in_one_line(records):
        # Insects that drift off the line vanish from it just as the dead do.
        east = north = found["death"] = None
        for name in ("drift", "death")[: 2 if death is None else 1]:
            unidentified[name] = (
                "on one line of traps, drift across it looks like death; give --wind 0,0 if the "
                "air was calm"
            )
    elif wind is None and not (east and north):
        unidentified["drift"] = "the catches set no limit to it"
    return DiffusionFit(
        found["diffusion"],
        found["death"],
        (east, north) if east and north else None,
        found["capture_area"],
        unidentified,
        timing,
        fit.expected,
        fit.negative_log_likelihood,
        fit.aic,
        fit.clumping,
        fit.overdispersion,
    )


def expected_shares(records: Recaptures, fit: DiffusionFit | None) -> Floats:
    """For each release's traps, the share of a full trial's catch that its records cover."""
    first, station = records.stations()
    if records.start is None or records.end is None:
        return np.ones(len(first))
    times = np.array([records.start.min(), records.end.max()])
    if fit is None or fit.diffusion is None:
        return np.bincount(station, records.end - records.start) / np.ptp(times)
    point = np.array(
        [math.log(fit.diffusion.value), fit.death.value if fit.death else 0, 0, 0, 0, 1]
    )
    whole = Recaptures(np.zeros(len(first)), distance=records.distance[first])
    covered = np.exp(CatchCurve(records, records.start, records.end)(point)[0]) / records.exposure
    full = np.exp(CatchCurve(whole, *np.repeat(times[:, None], len(first), axis=1))(point)[0])
    complete = np.isclose(np.bincount(station, records.end - records.start), np.ptp(times))
    return np.where(complete, 1.0, np.clip(np.bincount(station, covered) / full, 1e-6, 1))


def _timings(capture: Capture | None, start: Floats, end: Floats) -> list[Capture]:
    whole_days = not (start % 1).any() and not (end % 1).any()
    possible = whole_days and (end - start).sum() <= _MOST_TRAP_DAYS
    if capture is None:
        return ["continuous", "daily"] if possible else ["continuous"]
    if capture not in ("continuous", "daily"):
        raise InputError(f"Unknown capture {capture!r}. Use continuous or daily.")
    if capture == "daily" and not possible:
        raise InputError(
            f"--capture daily needs checks on whole days, and at most {_MOST_TRAP_DAYS:,} "
            "trap-days. Use continuous."
        )
    return [capture]


def _first_fit(
    curve: CatchCurve, held: Mapping[int, float | None], likelihood: Likelihood
) -> CountFit:
    """The fit to traps that remove nothing."""
    catch = curve.records.catch
    start, lower, upper = curve.first_guess()
    for index, value in held.items():
        if value is not None:
            value += lower[index] if index == BLUR else 0
            start[index] = lower[index] = upper[index] = value
    start[LOG_AREA] = math.log(catch.sum()) - np.logaddexp.reduce(curve(start)[0])
    lower[LOG_AREA], upper[LOG_AREA] = start[LOG_AREA] - 20, start[LOG_AREA] + 12
    trap = np.unique(curve.records.trap, return_inverse=True)[1]
    return CountModel(catch, curve, lower, upper, clusters=(curve.station, trap)).fit(
        start, likelihood
    )


def _note_slow_start(end: Floats, catch: Floats, expected: Floats) -> None:
    """Immature insects leave the first checks empty, which the fit would take for long life."""
    first = end[catch > 0].min()
    if expected[end < first].sum() > 10:
        note(
            f"Nothing was caught before the check of day {first:g}, though the fit expects "
            f"{expected[end < first].sum():,.0f}. If the insects were released immature, give "
            "--maturation-days: without it their survival is overstated."
        )


def _in_one_line(records: Recaptures) -> bool:
    offset = np.asarray(records.offset)
    spans = np.linalg.svd(offset - offset.mean(axis=0), compute_uv=False)
    return bool(spans[-1] <= 0.05 * spans[0])


def _with_competition(
    fit: CountFit, curve: CatchCurve, lure: Lure, likelihood: Likelihood
) -> CountFit:
    """Refit until the insects that the traps remove agree with the parameters."""
    moved = math.inf
    for _ in range(8):
        anchor = fit.point
        curve.competing(anchor, lure, slopes=moved > 0.3)
        fit = fit.model.fit(anchor, likelihood)
        change = np.abs(fit.point - anchor)[[LOG_DIFFUSION, LOG_AREA]]
        errors = np.sqrt(np.diag(fit.covariance))[[LOG_DIFFUSION, LOG_AREA]]
        if (moved := float(change.max())) < 0.05 or (change <= 0.5 * errors).all():
            return fit
    note("The correction for insects that traps removed did not settle: treat the fit with care.")
    return fit
