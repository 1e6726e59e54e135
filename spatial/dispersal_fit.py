"""Everything that a mark-release-recapture trial says about dispersal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..population.errors import (
    InputError,
    NoAnswerError,
    require_finite,
    require_non_negative,
    require_positive,
)
from .catch_curve import Lure
from .count_likelihood import Likelihood
from .diffusion_fit import Capture, DiffusionFit, expected_shares, fit_diffusion
from .distance_kernels import KernelFit, annulus_ranges, fit_kernels
from .grid import Floats
from .kernels import CaptureKernel
from .recaptures import Recaptures

if TYPE_CHECKING:
    import pandas

CENTRE_DISTANCE = 0.5  # a trap nearer than this many metres stands at the release point


@dataclass(frozen=True, eq=False)
class DispersalFit:
    """A trial's diffusion fit (`movement`, None if the records cannot give one) and its curves.

    `kernels` are in order of AIC. `unidentified` says why a parameter has no estimate.
    `trap_mean_distance` is the plain mean over the recaptures, which depends on where the traps
    stood; the `annulus_` figures weight each trap by the ground that it stands for.
    `trap_exposure` follows `records.stations()`, and `expected` the records.
    """

    records: Recaptures
    movement: DiffusionFit | None
    kernels: list[KernelFit]
    unidentified: Mapping[str, str]
    trap_mean_distance: float
    annulus_mean_distance: float
    annulus_ranges: Mapping[float, float]
    trap_exposure: Floats
    expected: Floats

    @property
    def range_kernel(self) -> KernelFit | None:
        """The best curve that gives flight ranges."""
        return next((fit for fit in self.kernels if fit.ranges and fit.ranges.mean), None)

    def to_dataframe(self) -> "pandas.DataFrame":
        return self.records.to_dataframe().assign(expected_catch=self.expected)


def fit_dispersal(
    records: Recaptures,
    *,
    likelihood: Likelihood = "poisson",
    diffusion: float | None = None,
    death: float | None = None,
    wind: tuple[float, float] | None = None,
    maturation_days: float = 0.0,
    kernel: str = "sech",
    attraction_range: float | None = None,
    capture: Capture | None = None,
) -> DispersalFit:
    """Fit diffusion, death, drift and trap efficiency, and four curves of catch against distance.

    `diffusion`, `death` and `wind` are held at any value given. Insects respond to traps after
    `maturation_days`. `kernel` and `attraction_range` describe the traps, if that is known.
    Traps `capture` all day unless the catches clearly fit once a day better.

    >>> records = Recaptures([61, 37, 14, 2], distance=[50, 100, 200, 400], released=5000)
    >>> fit = fit_dispersal(records)
    >>> fit.kernels[0].name, round(fit.kernels[0].parameters["scale_m"].value)
    ('exponential', 102)
    >>> fit.movement is None
    True
    """
    require_non_negative(maturation_days=maturation_days, death=death or 0)
    require_positive(diffusion=1 if diffusion is None else diffusion)
    require_finite(wind=wind or 0)
    CaptureKernel(1.0 if attraction_range is None else attraction_range, shape=kernel)
    if not records.catch.any():
        raise NoAnswerError("No insect was recaptured, so the records say nothing of dispersal.")
    if records.offset is None and wind is not None and any(wind):
        raise InputError("--wind needs the traps' positions; these records give distances alone.")
    if records.end is not None and records.catch[records.end <= maturation_days].any():
        raise InputError(
            f"Insects were caught by day {records.end[records.catch > 0].min():g}, before they "
            f"could mature. Give fewer --maturation-days than {maturation_days:g}."
        )
    try:
        movement = fit_diffusion(
            records,
            likelihood=likelihood,
            diffusion=diffusion,
            death=death,
            wind=wind,
            maturation_days=maturation_days,
            lure=Lure(kernel, attraction_range),
            capture=capture,
        )
        unidentified = movement.unidentified
    except NoAnswerError as reason:
        given = {"diffusion": diffusion, "death": death, "drift": wind, "capture_area": None}
        movement = None
        unidentified = {name: str(reason) for name, value in given.items() if value is None}

    first, station = records.stations()
    distance, totals = records.distance[first], np.bincount(station, records.catch).astype(float)
    pooled = np.bincount(station, records.exposure).astype(float) if records.end is None else None
    shares = expected_shares(records, movement)
    exposure = records.exposure[first] * shares if pooled is None else pooled
    away = distance >= CENTRE_DISTANCE
    if not totals[away].any():
        raise NoAnswerError("Every recapture was at the release point: no distance was flown.")
    trap = np.unique(records.trap[first][away], return_inverse=True)[1]
    kernels = fit_kernels(distance[away], totals[away], exposure[away], trap, likelihood)
    if movement is not None:
        expected = movement.expected
    elif kernels:
        rate = np.full(len(first), np.nan)
        rate[away] = kernels[0].catch_rate(distance[away]) * shares[away]
        part = np.ones(len(records))
        if records.start is not None and records.end is not None:
            part = records.end - records.start
            part /= np.bincount(station, part)[station]
        expected = rate[station] * records.exposure * part
    else:
        raise NoAnswerError("The traps all stand at one distance, so no curve can be fitted.")
    return DispersalFit(
        records,
        movement,
        kernels,
        unidentified,
        float(np.average(distance, weights=totals)),
        *annulus_ranges(distance, totals, exposure),
        exposure,
        expected,
    )
