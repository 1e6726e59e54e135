"""Pictures of expected catches: on the map, by distance and by date."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..spatial.grid import Floats
from ..spatial.releases import CatchForecast, Releases
from .dispersal_models import MODEL_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _shown_range(catch: Floats) -> tuple[float, float]:
    top = max(float(catch.max()), 1e-3)
    return min(max(float(catch.min()), top / 1e4), top / 10), top


def catch_map(forecast: CatchForecast, releases: Releases) -> "Figure":
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator

    from . import figures

    origins, traps = np.unique(releases.xy, axis=0), forecast.traps
    points = np.vstack([traps.xy, origins])
    figure, axes = figures.new_map((*points.min(axis=0), *points.max(axis=0)), traps.crs)
    low, high = _shown_range(forecast.expected_catch)
    size = float(np.clip(9000 / len(traps), 6, 90))
    dots = axes.scatter(
        traps.xy[:, 0],
        traps.xy[:, 1],
        s=size,
        c=forecast.expected_catch.clip(min=low),
        norm=LogNorm(low, high),
        edgecolors="black",
        linewidths=0.4,
        zorder=6,
    )
    scale = figure.colorbar(dots, ax=axes, label="Expected catch", shrink=0.85).ax.yaxis
    scale.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1e3 else (1,)))
    figures.log_axis(scale)
    figures.draw_points(
        axes,
        origins,
        "Release",
        marker="*",
        color=figures.RED,
        s=float(np.clip(3000 / len(origins), 8, 150)),
    )
    return figures.finish_map(figure)


def catch_by_distance(
    forecasts: Mapping[str, CatchForecast], distance: Floats, catches: Floats | None
) -> "Figure":
    from .figures import finish_chart, new_chart

    figure, axes = new_chart("Distance from the nearest release (m)", "Catch a trap")
    low, high = _shown_range(np.concatenate([each.expected_catch for each in forecasts.values()]))
    for (name, forecast), marker in zip(forecasts.items(), "os", strict=False):
        axes.plot(
            distance,
            forecast.expected_catch.clip(min=low / 10),
            marker,
            markersize=5,
            label=f"Expected by {MODEL_NAMES[name]}",
        )
    if catches is not None:
        axes.plot(
            distance[catches > 0],
            catches[catches > 0],
            "x",
            color="black",
            label="Caught (zeros not shown)",
        )
        low, high = min(low, 1), max(high, np.nanmax(catches))
    axes.set(yscale="log", ylim=(low / 1.5, high * 1.5), xlim=(0, None))
    return finish_chart(figure)


def catch_by_date(forecasts: Mapping[str, CatchForecast]) -> "Figure":
    from .figures import finish_chart, new_chart

    figure, axes = new_chart("Days since the first release", "Expected catch so far")
    for name, forecast in forecasts.items():
        dated = np.isfinite(forecast.days)
        totals = forecast.accumulated.sum(axis=1)[dated]
        axes.plot(
            [0, *forecast.days[dated]],
            [0, *totals],
            "o-",
            markersize=4,
            label=f"By {MODEL_NAMES[name]}",
        )
    axes.set(xlim=(0, None), ylim=(0, None))
    return finish_chart(figure)
