"""A fitted trial in words, as a summary, and as a species file."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..gis_io import layer_files, write_table
from ..population.errors import note
from ..spatial.catch_curve import Lure
from ..spatial.count_likelihood import Estimate
from ..spatial.diffusion_fit import FEWEST_RECAPTURES
from ..spatial.dispersal_fit import DispersalFit
from ..spatial.distance_kernels import KernelFit
from .dispersal_fit_figures import fit_pictures, trap_totals
from .dispersal_inputs import rounded
from .flags import note_unused
from .recapture_table import Trial
from .result import ReportTable, Result, counted
from .species import Parameter, Species

if TYPE_CHECKING:
    from .dispersal_fit import DispersalFitInput

_NAMES = {
    "diffusion": "diffusion",
    "death": "survival",
    "drift": "drift",
    "capture_area": "trap efficiency",
}
_OVERDISPERSED, _MISFIT = 1.5, 50.0


def report(inputs: "DispersalFitInput", trial: Trial, fit: DispersalFit) -> Result:
    _note_doubts(inputs, fit)
    species, limits = _species(inputs, fit), list(_LIMITS)
    files: dict[str, Any] = {"fitted.csv": lambda path: write_table(fit.to_dataframe(), path)}
    if species.parameters:
        files["species.toml"] = species.write
    else:
        limits.insert(0, "There is no species file: the records identify none of its parameters.")
    if trial.xy is None:
        files["residuals.csv"] = lambda path: write_table(trap_totals(fit), path)
    else:
        files |= layer_files(
            "residuals", partial(_residual_layer, trial, fit), trial.crs, ("gpkg", "csv")
        )
    records = fit.records
    of = "" if records.total_released is None else f" of {records.total_released:,.0f} released"
    assumptions = [
        f"{len(records):,} records of {counted(len(set(records.release)), 'release')}: "
        f"{records.recaptured:,} recaptured{of}.",
        trial.reading,
        f"Counts are {'Poisson' if inputs.likelihood == 'poisson' else 'negative binomial'}; "
        "brackets hold 95% intervals.",
    ]
    if fit.movement is not None:
        held = [
            f"{name} is held at {value}"
            for name, value in (
                ("diffusion", inputs.diffusion),
                ("death", inputs.death),
                ("daily survival", inputs.daily_survival),
                ("drift", inputs.wind),
            )
            if value is not None
        ]
        when = "all day" if fit.movement.capture == "continuous" else "once a day"
        assumptions.append(
            "; ".join(
                [
                    "Insects diffuse over uniform ground and die at a steady rate; like traps "
                    f"catch {when}",
                    *held,
                ]
            )
            + "."
        )
    return Result(
        "Dispersal from a release trial",
        _answer(fit),
        _summary(fit),
        assumptions,
        limits,
        fit_pictures(fit, trial),
        [
            ReportTable(
                "Curves of catch against distance, the best first",
                list(map(_kernel_row, fit.kernels)),
            ),
            ReportTable("Flight ranges (m)", _range_rows(fit)),
        ],
        files,
    )


_LIMITS = (
    "The figures are of the insects released, in that trial's weather and ground. Wild insects "
    "may live longer and fly otherwise than marked or sterile ones.",
    "Loss of marks, and of response to the lure, counts as death. Insects that never flew lower "
    "the trap efficiency unless they are left out of the number released.",
    "Flight ranges are of where insects were over the whole trapping period, so a longer trial "
    "gives longer ones.",
    "Traps that are not in the records remove no insects in the model.",
)


def _titled(kernel: KernelFit) -> str:
    return kernel.name.title() if kernel.name in ("gaussian", "taylor") else kernel.name


def _said(estimate: Estimate, unit: str = "") -> str:
    digits = 3 if estimate.high - estimate.low > 0.02 * abs(estimate.value) else 4
    value, low, high = (rounded(x, digits) for x in (estimate.value, estimate.low, estimate.high))
    return f"{value}{' ' + unit if unit else ''} ({low} to {high})"


def _answer(fit: DispersalFit) -> list[str]:
    lines, movement = [], fit.movement
    if movement is not None:
        survival = movement.daily_survival
        parts = [
            movement.diffusion and f"diffusion is {_said(movement.diffusion, 'm²/day')}",
            survival and f"daily survival is {_said(survival)}",
        ]
        if text := " and ".join(str(part) for part in parts if part):
            lines.append(f"{text[0].upper()}{text[1:]}.")
    kernel, farthest = fit.range_kernel, fit.records.distance.max()
    if kernel is not None and kernel.ranges and kernel.ranges.mean:
        within = {share: found for share, found in kernel.ranges.within.items() if found}
        shares = ", ".join(
            f"{share:.0%} within {rounded(found.value)} m" for share, found in within.items()
        )
        lines.append(f"The mean distance flown is {_said(kernel.ranges.mean, 'm')}; {shares}.")
        if beyond := [f"{share:.0%}" for share, found in within.items() if found.value > farthest]:
            lines.append(
                f"The ranges from {beyond[0]} up lie past the farthest trap ({rounded(farthest)} "
                "m), so they rest on the curve's shape."
            )
    else:
        lines.append(
            "The catches do not identify a flight range: set traps farther out, or release more."
        )
    if fit.kernels:
        best = fit.kernels[0]
        behind = ", ".join(
            f"{_titled(other)} +{other.aic - best.aic:.1f}" for other in fit.kernels[1:]
        )
        used = (
            f" The ranges are from the {_titled(kernel)} curve."
            if kernel and kernel is not best
            else ""
        )
        lines.append(
            f"Catch falls with distance most like the {_titled(best)} curve (AIC of the others: "
            f"{behind}).{used}"
        )
    if movement is not None and movement.drift:
        east, north = movement.drift
        if all(part.low < 0 < part.high for part in movement.drift):
            lines.append(
                f"There is no clear drift: {_said(east, 'm/day east')}, "
                f"{_said(north, 'm/day north')}."
            )
        else:
            lines.append(
                f"The insects drifted {_said(east, 'm/day east')} and "
                f"{_said(north, 'm/day north')}."
            )
    if movement is not None and movement.capture_area:
        lines.append(f"A trap clears {_said(movement.capture_area, 'm² a day')}.")
    for reason in dict.fromkeys(fit.unidentified.values()):
        names = ", ".join(_NAMES[name] for name, why in fit.unidentified.items() if why == reason)
        lines.append(f"Not identified: {names} ({reason}).")
    return lines


def _note_doubts(inputs: "DispersalFitInput", fit: DispersalFit) -> None:
    movement = fit.movement
    if movement is None:
        unused = [
            "diffusion",
            "death",
            "daily_survival",
            "wind",
            "capture",
            "attraction_range",
            "kernel",
        ]
        note_unused(inputs, [*unused, "maturation_days"], "these records give no diffusion fit")
    if fit.records.recaptured < FEWEST_RECAPTURES:
        note(f"With only {fit.records.recaptured} recaptures, every interval is rough.")
    scatter = (movement or fit.kernels[0]).overdispersion
    if scatter > _OVERDISPERSED:
        advice = " Try --likelihood negative-binomial." * (inputs.likelihood == "poisson")
        if scatter > _MISFIT:
            advice = (
                " The model fits them badly: check the release's place and date, and the times."
            )
        note(
            f"The counts vary {scatter:.1f} times more than the likelihood allows, so the "
            f"intervals were widened.{advice}"
        )
    area = movement and movement.capture_area
    if (
        area
        and inputs.attraction_range
        and _lure(inputs).clearing(area.value).attraction_range > inputs.attraction_range
    ):
        note(
            "The traps caught more than any lure of that --attraction-range could. The species "
            "file has the range that fits."
        )


def _lure(inputs: "DispersalFitInput") -> Lure:
    return Lure(inputs.kernel, inputs.attraction_range)


def _species(inputs: "DispersalFitInput", fit: DispersalFit) -> Species:
    """Identified parameters alone. Drift belongs to the trial's weather, so it is left out."""
    source, movement = f"Fitted to {inputs.file.name}", fit.movement
    parameters: dict[str, Parameter] = {}

    def add(name: str, estimate: Estimate | None, unit: str, remark: str = "") -> None:
        if estimate is not None:
            value, low, high = (
                float(f"{x:.6g}") for x in (estimate.value, estimate.low, estimate.high)
            )
            parameters[name] = Parameter(value, unit, source + remark, (low, high))

    if movement is not None:
        add("diffusion", movement.diffusion, "m^2/day")
        add("death", movement.death, "/day")
    if movement is not None and (area := movement.capture_area):
        kernel = _lure(inputs).clearing(area.value)
        remark = f": a trap of this trial clears {area.value:.4g} m^2 a day"
        chosen = "Chosen, not fitted: a trial gives only the kernel's area"
        if kernel.attraction_range == inputs.attraction_range:
            add(
                "peak_capture",
                area.map(lambda size: min(size / area.value * kernel.peak_capture, 1.0)),
                "",
                remark,
            )
            parameters["attraction_range"] = Parameter(kernel.attraction_range, "m", chosen)
        else:
            add(
                "attraction_range",
                area.map(lambda size: kernel.attraction_range * math.sqrt(size / area.value)),
                "m",
                remark,
            )
            parameters["peak_capture"] = Parameter(1.0, "", chosen)
        parameters["kernel"] = Parameter(inputs.kernel, "", chosen)
    return Species(inputs.name or Path(inputs.file).stem, parameters)


def _flat(estimates: dict[str, Estimate | None]) -> dict[str, Any]:
    """Each estimate under its key, and their intervals under `intervals`."""
    values = {key: found and found.value for key, found in estimates.items()}
    return values | {"intervals": {key: [e.low, e.high] for key, e in estimates.items() if e}}


def _ranges(kernel: KernelFit | None) -> dict[str, Estimate | None]:
    ranges = kernel and kernel.ranges
    within = {
        f"range_{100 * s:.0f}_m": ranges.within[s] if ranges else None
        for s in (0.5, 0.9, 0.95, 0.99)
    }
    return {"mean_distance_m": ranges.mean if ranges else None} | within


def _quality(fit: Any) -> dict[str, Any]:
    return {
        key: getattr(fit, key)
        for key in ("negative_log_likelihood", "aic", "clumping", "overdispersion")
    }


def _summary(fit: DispersalFit) -> dict[str, Any]:
    movement = fit.movement
    east, north = (movement and movement.drift) or (None, None)
    estimates = {
        "diffusion_m2_per_day": movement.diffusion if movement else None,
        "death_per_day": movement.death if movement else None,
        "daily_survival": movement.daily_survival if movement else None,
        "drift_east_m_per_day": east,
        "drift_north_m_per_day": north,
        "capture_area_m2_per_day": movement.capture_area if movement else None,
    }
    return {
        **_flat(estimates | _ranges(fit.range_kernel)),
        "unidentified": fit.unidentified,
        "diffusion_fit": movement and {"capture": movement.capture, **_quality(movement)},
        "range_kernel": fit.range_kernel and fit.range_kernel.name,
        "kernels": [
            {
                "name": kernel.name,
                **_flat({**kernel.parameters, **_ranges(kernel)}),
                **_quality(kernel),
            }
            for kernel in fit.kernels
        ],
        "annulus": {"mean_distance_m": fit.annulus_mean_distance}
        | {f"range_{100 * share:.0f}_m": radius for share, radius in fit.annulus_ranges.items()},
        "trap_mean_distance_m": fit.trap_mean_distance,
        "records": len(fit.records),
        "releases": len(set(fit.records.release)),
        "released": fit.records.total_released,
        "recaptured": fit.records.recaptured,
    }


def _kernel_row(kernel: KernelFit) -> dict[str, Any]:
    said = (
        f"{name.removesuffix('_m')} "
        f"{_said(found, 'm' * name.endswith('_m')) if found else 'not identified'}"
        for name, found in kernel.parameters.items()
    )
    return {
        "Curve": _titled(kernel),
        "Parameters": "; ".join(said),
        "Negative log-likelihood": f"{kernel.negative_log_likelihood:,.2f}",
        "AIC": f"{kernel.aic:,.1f}",
    }


def _range_rows(fit: DispersalFit) -> list[dict[str, str]]:
    headings = ["Method", "Mean", *(f"{share:.0%}" for share in fit.annulus_ranges)]
    rows = [
        [
            f"{_titled(kernel)} curve",
            *(_said(found) if found else "not identified" for found in _ranges(kernel).values()),
        ]
        for kernel in fit.kernels
        if kernel.ranges
    ]
    rows.append(
        [
            "No curve: traps weighted by their rings, out to the last",
            *map(rounded, (fit.annulus_mean_distance, *fit.annulus_ranges.values())),
        ]
    )
    rows.append(
        [
            "Plain mean of the recaptures, biased by the layout",
            rounded(fit.trap_mean_distance),
            *[""] * 4,
        ]
    )
    return [dict(zip(headings, row, strict=True)) for row in rows]


def _residual_layer(trial: Trial, fit: DispersalFit) -> Any:
    import geopandas

    assert trial.xy is not None
    points = geopandas.points_from_xy(*np.transpose(trial.xy[fit.records.stations()[0]]))
    totals = trap_totals(fit).drop(columns=["east_m", "north_m"])
    return geopandas.GeoDataFrame(totals, geometry=points, crs=trial.crs)
