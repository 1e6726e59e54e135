"""Pictures of a fitted trial: catch by distance and by time, and where the fit misses."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas

from ..spatial.dispersal_fit import CENTRE_DISTANCE, DispersalFit
from .recapture_table import Trial
from .result import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESIDUAL = "Deviance residual (above 0: more caught than fitted)"


def fit_pictures(fit: DispersalFit, trial: Trial) -> list[Picture]:
    pictures = []
    if fit.kernels:
        caption = "Catch against distance, pooled in bands, with each fitted curve."
        pictures.append(Picture("distance", caption, partial(_by_distance, fit)))
    if fit.movement is not None and len(np.unique(np.asarray(fit.records.end))) > 1:
        caption = "Recaptures through time at the nearer and farther traps, with the diffusion fit."
        pictures.append(Picture("time", caption, partial(_by_time, fit)))
    model = "diffusion fit" if fit.movement else "best curve"
    caption = (
        f"Each trap's total against the {model}. Residuals beyond ±2 are unusual; a patch of one "
        "sign is ground or weather that the model lacks."
    )
    return [*pictures, Picture("residuals", caption, partial(_residuals, fit, trial))]


def trap_totals(fit: DispersalFit) -> pandas.DataFrame:
    """For each release and trap: its whole catch, the fitted one and the deviance residual."""
    first, station = fit.records.stations()
    frame = fit.to_dataframe().iloc[first].drop(columns=["start_day", "day"], errors="ignore")
    totals = frame.assign(
        catch=np.bincount(station, fit.records.catch),
        expected_catch=np.bincount(station, fit.expected),
    )
    return _with_residual(totals.reset_index(drop=True))


def _with_residual(totals: pandas.DataFrame) -> pandas.DataFrame:
    from scipy.special import kl_div

    caught, expected = totals["catch"], totals["expected_catch"].clip(lower=1e-300)
    return totals.assign(
        residual=np.sign(caught - expected) * np.sqrt(2 * kl_div(caught, expected).clip(lower=0))
    )


def _by_distance(fit: DispersalFit) -> "Figure":
    from .figures import finish_chart, new_chart

    totals = trap_totals(fit).assign(exposure=fit.trap_exposure)
    totals = totals[totals["distance_m"] >= CENTRE_DISTANCE]
    band = np.floor(24 * np.sqrt(totals["distance_m"] / totals["distance_m"].max()) - 1e-6)
    bands = totals.groupby(band).agg({"distance_m": "mean", "catch": "sum", "exposure": "sum"})
    unit, each = (1, "") if fit.records.released is None else (1000, " per 1,000 released")
    figure, axes = new_chart("Distance from the release (m)", f"Catch a trap{each}")
    rate, caught = unit * bands["catch"] / bands["exposure"], bands["catch"] > 0
    axes.plot(
        bands["distance_m"][caught], rate[caught], "o", color="black", label="Caught", zorder=5
    )
    floor = rate[caught].min() / 5
    if not caught.all():
        axes.plot(
            bands["distance_m"][~caught],
            [floor * 1.2] * (~caught).sum(),
            "v",
            color="black",
            fillstyle="none",
            label="None caught",
        )
    metres = np.linspace(totals["distance_m"].min(), totals["distance_m"].max(), 200)
    for rank, kernel in enumerate(fit.kernels):
        label = f"{kernel.name} (AIC {kernel.aic:,.0f})"
        axes.plot(
            metres, unit * kernel.catch_rate(metres), linewidth=1.2 if rank else 2.6, label=label
        )
    axes.set(yscale="log", ylim=(floor, rate.max() * 2.5), xlim=(0, None))
    return finish_chart(figure)


def _by_time(fit: DispersalFit) -> "Figure":
    from .figures import BLUE, ORANGE, finish_chart, new_chart

    frame = fit.to_dataframe()
    caught = np.repeat(frame["distance_m"], np.ceil(frame["catch"]).astype(int))
    split = min(float(np.median(caught)) * 1.001, frame["distance_m"].max() * 0.999)
    figure, axes = new_chart("Days since the release", "Recaptured so far")
    for part, name, colour in (
        (frame["distance_m"] <= split, "within", BLUE),
        (frame["distance_m"] > split, "beyond", ORANGE),
    ):
        so_far = frame[part].groupby("day")[["catch", "expected_catch"]].sum().cumsum()
        axes.plot(so_far["catch"], "o", color=colour, label=f"Caught {name} {split:,.0f} m")
        axes.plot([0, *so_far.index], [0, *so_far["expected_catch"]], color=colour, label="Fitted")
    axes.set(xlim=(0, None), ylim=(0, None))
    return finish_chart(figure)


def _residuals(fit: DispersalFit, trial: Trial) -> "Figure":
    from . import figures

    totals = trap_totals(fit).dropna(subset="expected_catch")
    if fit.records.offset is None:
        pooled = _with_residual(
            totals.groupby(["trap", "distance_m"], as_index=False)[
                ["catch", "expected_catch"]
            ].sum()
        )
        figure, axes = figures.new_chart("Distance from the release (m)", "Deviance residual")
        axes.axhspan(-2, 2, color="#eeeeee", zorder=0)
        axes.plot(pooled["distance_m"], pooled["residual"], "o")
        return figures.finish_chart(figure)
    first, origins = fit.records.stations()[0][totals.index], np.zeros((1, 2))
    xy = fit.records.offset[first]
    if trial.xy is not None:
        xy, origins = trial.xy[first], trial.xy[first] - xy
        origins = pandas.DataFrame(origins).groupby(totals["release"].to_numpy()).mean().to_numpy()
    pooled = _with_residual(
        totals.assign(x=xy[:, 0], y=xy[:, 1])
        .groupby(["x", "y"], as_index=False)[["catch", "expected_catch"]]
        .sum()
    )
    points = np.vstack([xy, origins])
    figure, axes = figures.new_map((*points.min(axis=0), *points.max(axis=0)), trial.crs)
    if trial.xy is None:
        axes.set(xlabel="East of the release (km)", ylabel="North of the release (km)")
    size = float(np.clip(9000 / len(pooled), 8, 90))
    dots = axes.scatter(
        pooled["x"],
        pooled["y"],
        size,
        pooled["residual"],
        cmap="RdBu_r",
        vmin=-4,
        vmax=4,
        edgecolors="black",
        linewidths=0.5,
    )
    figure.colorbar(dots, ax=axes, label=_RESIDUAL, shrink=0.85, extend="both")
    figures.draw_points(axes, origins, "Release", marker="*", s=130, color=figures.ORANGE)
    return figures.finish_map(figure)
