"""A programme's curves, map and animation."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image

from ..pde.programme_outcome import ProgrammeOutcome
from ..spatial.grid import Floats, Raster
from . import figures
from .programme_case import ProgrammeCase
from .programme_snapshots import coarsened
from .quantities import HECTARE

_MOST_LABELS = 6
_MOST_MARKERS = 3000
_FRAME_MILLISECONDS = 180


def _chart(case: ProgrammeCase, label: str) -> tuple[Figure, Axes]:
    first = case.calendar.first
    figure, axes = figures.new_chart(f"Days from {first}" if first else "Day", label)
    axes.set(yscale="log", xlim=(0, case.model.days))
    return figure, axes


def _finish(figure: Figure) -> Figure:
    figures.finish_chart(figure).axes[0].yaxis.set_major_formatter(ticker.FuncFormatter(_short))
    return figure


def _short(value: float, _: object) -> str:
    return f"{value:,.6g}" if 1e-4 <= value < 1e6 else f"{value:.0e}"


def _zone_curves(axes: Axes, outcome: ProgrammeOutcome, values: Floats) -> None:
    for index, zone in enumerate(outcome.zones):
        # A leading space keeps matplotlib from hiding a name that starts with an underscore.
        label = f" {zone.name}" if len(outcome.zones) <= _MOST_LABELS else None
        width = 1.8 if zone.target else 1.0
        (line,) = axes.plot(outcome.days, values[:, index], label=label, linewidth=width)
        if zone.stop_day is not None:
            axes.axvline(zone.stop_day, color=line.get_color(), linestyle=":", linewidth=1)
    if any(zone.stop_day is not None for zone in outcome.zones):
        axes.plot([], [], color=figures.GREY, linestyle=":", label=" Control stops")


def draw_decline(case: ProgrammeCase, outcome: ProgrammeOutcome) -> Figure:
    figure, axes = _chart(case, "Highest wild density (per ha)")
    threshold, peaks = case.model.threshold * HECTARE, outcome.peak * HECTARE
    _zone_curves(axes, outcome, np.maximum(peaks, 1e-5 * threshold))
    axes.axhline(threshold, color="black", linestyle="--", linewidth=1, label=" Threshold")
    least = min(max(peaks.min(), 1e-3 * threshold), threshold)
    axes.set_ylim(least / 3, 3 * max(peaks.max(), threshold))
    return _finish(figure)


def draw_ratio(case: ProgrammeCase, outcome: ProgrammeOutcome) -> Figure:
    figure, axes = _chart(case, "Sterile insects for each wild one")
    ratio = outcome.sterile_ratio
    _zone_curves(axes, outcome, np.where((ratio > 1e-3) & (ratio < 1e12), ratio, np.nan))
    return _finish(figure)


def draw_catches(case: ProgrammeCase, outcome: ProgrammeOutcome) -> Figure:
    figure, axes = _chart(case, "Catch a day, all traps")
    daily = np.diff(outcome.network_catch, axis=0) / np.diff(outcome.days)[:, None]
    for name, catch in zip(("Wild", "Sterile"), daily.T, strict=True):
        if (shown := catch > 1e-4).any():
            axes.plot(outcome.days[1:], np.where(shown, catch, np.nan), label=name)
    return _finish(figure)


def _infested(case: ProgrammeCase, density: Raster) -> Floats:
    return np.where(density.values >= case.model.threshold, density.values * HECTARE, np.nan)


def _map(case: ProgrammeCase, density: Raster, highest: float) -> tuple[Figure, AxesImage]:
    programme, threshold = case.model.programme, case.model.threshold
    figure, axes = figures.new_map(case.grid.bounds, case.site.crs)
    west, south, east, north = case.grid.bounds
    if case.surroundings != "closed":  # blank paper round the grid would look like cleared ground
        axes.set(xlim=(west, east), ylim=(south, north))
    limits = threshold * HECTARE, max(highest, 10 * threshold) * HECTARE
    label = "Wild insects per ha"
    values = _infested(case, density)
    image = figures.draw_raster(
        axes, density.grid, values, label, log=True, limits=limits, colours="YlOrRd"
    )
    assert image.colorbar is not None
    image.colorbar.ax.yaxis.set_major_formatter(ticker.FuncFormatter(_short))
    figures.draw_barriers(axes, case.landscape)
    for target, name, style in ((False, "Other zone", "--"), (True, "Target zone", "-")):
        for count, zone in enumerate(z for z in programme.zones if z.target == target):
            figures.draw_geometry(
                axes, zone.area.geometry, None if count else name, linestyle=style
            )
            if zone.name not in ("area", "core", "buffer") and len(programme.zones) <= 20:
                spot = zone.area.geometry.representative_point()
                box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1.5}
                axes.text(
                    spot.x, spot.y, zone.name, ha="center", bbox=box, zorder=9, parse_math=False
                )
    if programme.releases is not None:
        sites = programme.releases.sites
        points = shapely.get_dimensions(sites) == 0
        xy = shapely.get_coordinates(sites[points])
        size = min(12.0, _MOST_MARKERS / max(len(xy), 1))
        figures.draw_points(axes, xy, "Releases", color=figures.BLUE, s=size, linewidths=0)
        lines = shapely.multilinestrings(shapely.get_parts(sites[~points]))
        if lines is not None:
            figures.draw_geometry(axes, lines, "Release lines", colour=figures.BLUE, linewidth=0.5)
    if programme.traps:
        figures.draw_traps(axes, programme.traps)
    return figures.finish_map(figure), image


def _highest(case: ProgrammeCase, rasters: Sequence[Raster]) -> float:
    return max(case.inputs.wild_density / HECTARE, *(np.nanmax(r.values) for r in rasters))


def draw_survivors(case: ProgrammeCase, outcome: ProgrammeOutcome) -> Figure:
    return _map(case, coarsened(outcome.at_stop), _highest(case, [outcome.at_stop]))[0]


def write_animation(
    case: ProgrammeCase, frames: Sequence[tuple[float, Raster]], path: Path
) -> None:
    """The wild density, snapshot by snapshot. Only the map's own axes are drawn again."""
    figure, image = _map(case, frames[0][1], _highest(case, [raster for _, raster in frames]))
    axes, canvas = figure.axes[0], FigureCanvasAgg(figure)
    figure.set_dpi(85)
    for legend in figure.legends:
        legend.set_frame_on(False)
    title = axes.set_title("Day", loc="left", y=1.0, fontweight="bold")
    canvas.draw()
    figure.set_layout_engine("none")
    moving = [image, *axes.patches, *axes.collections, *axes.texts, *axes.artists]
    moving = [*sorted(moving, key=lambda artist: artist.get_zorder()), title]
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background, pictures = canvas.copy_from_bbox(figure.bbox), []
    for artist in moving:
        artist.set_visible(True)
    for day, raster in frames:
        image.set_data(_infested(case, raster))
        title.set_text(case.calendar.words(day).capitalize())
        canvas.restore_region(background)
        for artist in moving:
            axes.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(255, Image.Quantize.FASTOCTREE))
    pause = math.ceil(_FRAME_MILLISECONDS * min(1.5, 60 / len(frames)) / 10) * 10
    durations = [*[pause] * (len(frames) - 1), 1500]
    pictures[0].save(path, save_all=True, append_images=pictures[1:], duration=durations, loop=0)
