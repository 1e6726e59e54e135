"""The charts, maps and animation of `simulate agents`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..agents import Replicates, SpatialThreshold
from ..agents.replicates import Frame
from ..spatial.area import as_area, burn
from ..spatial.grid import Bounds, Floats, Raster
from . import figures
from .agents_catches import trap_totals
from .agents_runs import Runs
from .agents_setup import Setup
from .figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from .quantities import HECTARE
from .result import Picture

_COLOURS = {"wild": RED, "released": BLUE}
_MOST_CURVES = 30


def draw_pictures(setup: Setup, runs: Runs) -> list[Picture]:
    replicates, spatial = runs.replicates, runs.thresholds.spatial
    mean, tracks = replicates.mean_census(), replicates.sample.tracks
    about = "The insects alive: the mean of the runs, with single runs of the wild adults in grey."
    pictures = [Picture("population", about, partial(_population, replicates))]
    for cohort in _COLOURS:
        if (density := replicates.density[f"{cohort}_mean"]).values.any():
            about = f"Where the {cohort} adults were: their density, averaged over days and runs."
            pictures.append(Picture(f"{cohort}_density", about, partial(_density, setup, density)))
    if len(replicates.catches):
        about = "Each trap's mean catch over the whole run."
        pictures.append(Picture("trap_map", about, partial(_trap_map, setup, replicates)))
        about = "The mean catch of all traps on each day."
        pictures.append(Picture("catches", about, partial(_daily_catch, replicates)))
    if (mean.fertile_matings + mean.sterile_matings).any():
        about = "The wild females' matings on each day, mean of the runs."
        pictures.append(Picture("matings", about, partial(_matings, replicates)))
    if spatial is not None:
        about = "Offspring per founder, with 95% sampling error. Under 1 the population shrinks."
        draw = partial(_threshold, spatial, runs.thresholds.non_spatial)
        pictures.append(Picture("threshold", about, draw))
    if tracks is not None and len(tracks):
        about = "Sample paths from the first run, each ending in a dot."
        pictures.append(Picture("tracks", about, partial(_tracks, setup, replicates)))
    return pictures


def _population(runs: Replicates) -> Figure:
    figure, axes = figures.new_chart("Day", "Insects")
    mean = runs.mean_census()
    for _, run in runs.census[runs.census.replicate <= _MOST_CURVES].groupby("replicate"):
        if (adults := run.wild_males + run.wild_females).any():
            axes.plot(run.day, adults, color="#bbbbbb", linewidth=0.6)
    peaks = []
    for label, values, colour in [
        ("Wild adults", mean.wild_males + mean.wild_females, RED),
        ("Wild juveniles", mean.juveniles, ORANGE),
        ("Released", mean.released, BLUE),
    ]:
        if values.any():
            marker = "o" if len(values) == 1 else None
            axes.plot(mean.day, values, color=colour, label=label, linewidth=1.8, marker=marker)
            peaks.append(values.max())
    if peaks and (max(peaks) > 20 * min(peaks) or runs.outcomes.capped.any()):
        axes.set_yscale("log")
        axes.set_ylim(bottom=0.5)
    else:
        axes.set_ylim(bottom=0)
    return figures.finish_chart(figure)


def _daily_catch(runs: Replicates) -> Figure:
    figure, axes = figures.new_chart("Day", "Insects caught a day")
    days = range(1, runs.common_days + 1)
    for cohort, own in runs.catches.groupby("cohort"):
        daily = own.groupby("day")["catch"].sum().reindex(days, fill_value=0)
        axes.plot(days, daily, ".-", color=_COLOURS[cohort], label=cohort.capitalize())
    axes.set_ylim(bottom=0)
    return figures.finish_chart(figure)


def _matings(runs: Replicates) -> Figure:
    figure, axes = figures.new_chart("Day", "Matings a day")
    mean = runs.mean_census()
    axes.plot(mean.day, mean.fertile_matings, color=RED, label="Fertile")
    if mean.sterile_matings.any():
        axes.plot(mean.day, mean.sterile_matings, color=BLUE, label="Sterile")
    axes.set_ylim(bottom=0)
    return figures.finish_chart(figure)


def _threshold(spatial: SpatialThreshold, non_spatial: float | None) -> Figure:
    figure, axes = figures.new_chart("Founders", "Offspring per founder")
    tried = spatial.tried
    errors = 1.96 * tried.standard_error.fillna(0)
    axes.errorbar(tried.founders, tried.growth, errors, fmt="o", color=RED, label="Simulated")
    axes.axhline(1, color=GREY, linewidth=0.8)
    axes.axvline(spatial.founders, color=RED, label="Threshold from the agents")
    if non_spatial is not None:
        axes.axvline(non_spatial, color=GREEN, linestyle="--", label="Threshold without space")
    if np.divide(*axes.dataLim.intervalx[::-1]) > 30:
        axes.set_xscale("log")
    axes.set_ylim(bottom=0)
    return figures.finish_chart(figure)


def _site_map(
    setup: Setup, bounds: Bounds | None = None, traps: bool = True
) -> tuple[Figure, Axes]:
    arena = setup.arena
    figure, axes = figures.new_map(bounds or setup.grid.bounds, setup.site.crs)
    figures.draw_barriers(axes, arena.landscape)
    if arena.area is not None:
        figures.draw_geometry(axes, as_area(arena.area).geometry, "Area")
    if arena.lures:
        figures.draw_points(
            axes, arena.lures.xy, "Lures", color=PURPLE, edgecolors="none", zorder=2
        )
    if arena.traps and traps:
        figures.draw_traps(axes, arena.traps)
    return figure, axes


def _open_share(setup: Setup) -> Floats:
    """How much of each cell insects can be in, so that a coast does not look sparse."""
    grid, split = setup.grid, 4
    fine = replace(
        grid, cell_size=grid.cell_size / split, rows=grid.rows * split, columns=grid.columns * split
    )
    reached = burn(setup.arena.reachable([shapely.box(*grid.bounds)])[0], fine)
    share = reached.reshape(grid.rows, split, grid.columns, split).mean(axis=(1, 3))
    return np.maximum(share, 1 / split)


def _density(setup: Setup, density: Raster) -> Figure:
    figure, axes = _site_map(setup)
    values = density.values * HECTARE / _open_share(setup)
    values[values == 0] = np.nan
    top = float(np.nanmax(values))
    steep = top > 20 * float(np.nanmedian(values))
    limits = (max(top / 1e4, float(np.nanmin(values))) if steep else 0.0, top)
    figures.draw_raster(axes, density.grid, values, "Adults per ha", log=steep, limits=limits)
    return figures.finish_map(figure)


def _trap_map(setup: Setup, runs: Replicates) -> Figure:
    traps = setup.arena.traps
    assert traps is not None
    figure, axes = _site_map(setup, traps.bounds, traps=False)
    catch = np.sum(list(trap_totals(traps, runs).values()), axis=0)
    order = np.argsort(catch)
    size = float(np.clip(12000 / len(traps), 4, 70))
    figures.draw_points(axes, traps.xy[order], None, c=catch[order], vmin=0, s=size, linewidths=0.4)
    figure.colorbar(axes.collections[-1], ax=axes, label="Insects caught", shrink=0.85)
    return figures.finish_map(figure)


def _tracks(setup: Setup, runs: Replicates) -> Figure:
    tracks = runs.sample.tracks
    assert tracks is not None
    figure, axes = _site_map(setup, tuple(tracks.total_bounds))
    for cohort, own in tracks.groupby("cohort"):
        for number, line in enumerate(own.geometry):
            x, y = shapely.get_coordinates(line).T
            label = None if number else cohort.capitalize()
            axes.plot(x, y, color=_COLOURS[cohort], linewidth=0.7, alpha=0.7, label=label)
            axes.plot(
                x[-1], y[-1], "o", color=_COLOURS[cohort], markersize=5, mec="black", zorder=6
            )
    return figures.finish_map(figure)


def write_animation(setup: Setup, frames: Sequence[Frame], path: Path) -> None:
    """The first run as a GIF. The map is drawn once, and only the insects for each frame."""
    with matplotlib.rc_context({"text.parse_math": False, "legend.frameon": False}):
        figure, axes = _site_map(setup)
        dots = {}
        for cohort, size in (("released", 3), ("wild", 5)):
            if any(len(getattr(frame, cohort)) for frame in frames):
                (dots[cohort],) = axes.plot(
                    [], [], ".", label=cohort.capitalize(), color=_COLOURS[cohort], markersize=size
                )
        title = axes.set_title(" ", loc="left", fontsize=10)
        figures.finish_map(figure).set_dpi(85)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        background, images = canvas.copy_from_bbox(figure.bbox), []
        for frame in frames:
            canvas.restore_region(background)
            totals = dict(zip(("wild", "released"), frame.totals, strict=True))
            title.set_text(f"Day {frame.day}: " + ", ".join(f"{totals[c]:,} {c}" for c in dots))
            for cohort, artist in dots.items():
                artist.set_data(*getattr(frame, cohort).T)
            for changed in (*dots.values(), title):
                axes.draw_artist(changed)
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            images.append(image.quantize(64, Image.Quantize.FASTOCTREE))
    images[0].save(path, save_all=True, append_images=images[1:], duration=250, loop=0)
