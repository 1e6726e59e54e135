"""The look that every figure shares: charts, and maps with a scale bar and legend.

Import this inside a picture's `draw`, so that a run without `--out` never loads matplotlib.
"""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib import patches, ticker
from matplotlib import path as paths
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from ..spatial.grid import Bounds, Floats, Grid
from .result import Picture

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#666666",
)
BARRIER = "#c9dcea"

_STYLE: Any = {
    "font.size": 10,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "text.parse_math": False,  # users' names may hold dollar signs
}
_MARKERS = "o^sDvP*X"


def save_picture(picture: Picture, path: Path) -> None:
    with matplotlib.rc_context(_STYLE):
        picture.draw().savefig(path, dpi=130, bbox_inches="tight", pad_inches=0.1)


def log_axis(axis: Any) -> None:
    """Label a log axis in plain text, since figures do not parse mathematics."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    low, high = sorted(axis.get_view_interval())
    span = high / low if low > 0 else math.inf
    digits = "23456789" if span < 5 else "25" if span < 100 else ""

    def minor(value: float, _: Any) -> str:
        return f"{value:,.10g}" if f"{value:.3e}"[0] in digits else ""

    axis.set_minor_formatter(ticker.FuncFormatter(minor))


def new_chart(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    """Axes for curves; the labels carry the units. End with `finish_chart`."""
    figure = Figure(figsize=(7.2, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    return figure, axes


def finish_chart(figure: Figure) -> Figure:
    """Style every panel, and give a legend to those with labelled curves."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e6e6", linewidth=0.7)
        axes.set_axisbelow(True)
        for axis, scale in ((axes.xaxis, axes.get_xscale()), (axes.yaxis, axes.get_yscale())):
            if scale == "log":
                log_axis(axis)
        if axes.get_legend_handles_labels()[0] and axes.get_legend() is None:
            axes.legend(frameon=True, edgecolor="none")
    return figure


def new_map(bounds: Bounds, crs: Any = None) -> tuple[Figure, Axes]:
    """Axes over `bounds` in true proportion. Draw in metres, then call `finish_map`."""
    west, south, east, north = bounds
    span = max(east - west, north - south) or 100.0
    half_x, half_y = (max(side, span / 3) / 2 + span / 25 for side in (east - west, north - south))
    figure = Figure(figsize=(7.6, 1.3 + 5.8 * min(half_y / half_x, 1.05)), layout="compressed")
    axes = figure.add_subplot(aspect="equal", xlabel="Easting (km)", ylabel="Northing (km)")
    axes.set_xlim((west + east) / 2 - half_x, (west + east) / 2 + half_x)
    axes.set_ylim((south + north) / 2 - half_y, (south + north) / 2 + half_y)
    for axis, half in ((axes.xaxis, half_x), (axes.yaxis, half_y)):
        axis.set_major_locator(
            ticker.MaxNLocator(max(3, round(7 * half / max(half_x, half_y))), steps=[1, 2, 5, 10])
        )
        axis.set_major_formatter(ticker.FuncFormatter(lambda metres, _: f"{metres / 1e3:.8g}"))
    if crs is not None:
        axes.set_title(getattr(crs, "name", str(crs)), loc="right", fontsize=8, color=GREY)
    return figure, axes


def finish_map(figure: Figure) -> Figure:
    """Add the scale bar, and a legend of everything labelled."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    axes = figure.axes[0]
    quarter = np.ptp(axes.get_xlim()) / 4
    power = 10 ** math.floor(math.log10(quarter))
    length = max(step * power for step in (1, 2, 5) if step * power <= quarter)
    text = f"{length / 1e3:g} km" if length >= 1e3 else f"{length:g} m"
    bar = AnchoredSizeBar(
        axes.transData, length, text, "lower left", pad=0.4, sep=3, size_vertical=quarter / 45
    )
    bar.patch.set(alpha=0.85, edgecolor="none")
    bar.set_zorder(20)
    axes.add_artist(bar)
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 3))
    return figure


def draw_raster(
    axes: Axes,
    grid: Grid,
    values: Floats,
    label: str,
    *,
    log: bool = False,
    limits: tuple[float | None, float | None] = (None, None),
    colours: str = "viridis",
) -> AxesImage:
    """Values on a grid, with a colour bar; NaN is left blank."""
    west, south, east, north = grid.bounds
    if log and limits[0] is not None:
        values = np.maximum(values, limits[0])
    image = axes.imshow(
        values,
        origin="lower",
        extent=(west, east, south, north),
        norm=LogNorm(*limits) if log else Normalize(*limits),
        cmap=colours,
        interpolation="nearest",
    )
    bar = axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)
    if log:
        log_axis(bar.ax.yaxis)
    return image


def draw_geometry(
    axes: Axes,
    geometry: Any,
    label: str | None = None,
    *,
    colour: str = "black",
    fill: str = "none",
    **style: Any,
) -> None:
    """Shapely polygons, holes and all, or lines."""
    if not geometry.is_empty:
        style = {"linewidth": 1.3, "zorder": 3, "edgecolor": colour, "facecolor": fill} | style
        axes.add_artist(patches.PathPatch(outline_path(geometry), label=label, **style))


def outline_path(geometry: Any) -> paths.Path:
    import shapely

    if shapely.get_dimensions(geometry) == 2:
        lines = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(geometry)))
    else:
        lines = shapely.get_parts(geometry)
    return paths.Path.make_compound_path(*(paths.Path(shapely.get_coordinates(x)) for x in lines))


def draw_barriers(axes: Axes, landscape: Any) -> None:
    if landscape is not None:
        barriers = landscape.barriers
        draw_geometry(axes, barriers, "Barrier", colour="#6f93ad", fill=BARRIER, linewidth=0.6)


def draw_points(axes: Axes, xy: ArrayLike, label: str | None, **style: Any) -> None:
    """Markers that shrink as they multiply; `style` goes to `scatter`."""
    points = np.asarray(xy, dtype=float).reshape(-1, 2)
    if len(points):
        size = float(np.clip(5000 / len(points), 1.5, 30))
        defaults: dict[str, Any] = {"s": size, "linewidths": size / 45, "zorder": 5}
        defaults["edgecolors"] = "black"
        axes.scatter(*points.T, label=label, **defaults | style)


def draw_traps(axes: Axes, traps: Any, label: str = "Traps") -> None:
    """A `TrapNetwork`, with a marker for each type."""
    kinds = list(dict.fromkeys(traps.types))
    if not 1 < len(kinds) <= len(_MARKERS):
        draw_points(axes, traps.xy, label, color="white")
        return
    for kind, marker, colour in zip(kinds, _MARKERS, ("white", *COLOURS, "black"), strict=False):
        name = f"{label}: {kind or 'no type'}"
        draw_points(axes, traps.xy[traps.types == kind], name, color=colour, marker=marker)
