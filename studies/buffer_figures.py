"""The maps and the density profile of a buffer design."""

from functools import partial
from typing import TYPE_CHECKING, Any

from ..pde.buffer_design import BufferDesign, BufferMap
from ..pde.buffer_grid import UNREACHED
from ..spatial.area import Area
from .buffer_case import BufferCase
from .result import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DENSITY = "Pest density, as a share of the ambient"


def pictures(case: BufferCase) -> list[Picture]:
    design, core = case.design, case.core
    if design is None:
        return []
    drawn = []
    if core and design.uniform:
        caption = "The steady pest density under the uniform buffer, on a log scale."
        drawn.append(Picture("map", caption, partial(_map, case, core, design, design.uniform)))
    if core and design.varied:
        caption = "The buffer whose width varies, with the outline of the uniform one."
        drawn.append(
            Picture("map_varied", caption, partial(_map, case, core, design, design.varied))
        )
    if design.width:
        caption = "The density against distance from the core, beside the guideline's formula."
        drawn.append(Picture("profile", caption, partial(_profile, case, design)))
    return drawn


def _map(case: BufferCase, core: Area, design: BufferDesign, shown: BufferMap) -> "Figure":
    from . import figures

    assert design.uniform is not None
    whole = shown.geometry | core.geometry
    figure, axes = figures.new_map((whole | design.uniform.geometry).bounds, core.crs)
    grid = shown.density.grid
    density = shown.density.values
    limits = (case.inputs.threshold / 10, 1.0)
    image = figures.draw_raster(
        axes, grid, density, _DENSITY, log=True, limits=limits, colours="YlOrRd"
    )
    image.set_clip_path(figures.outline_path(whole), axes.transData)
    figures.draw_barriers(axes, case.landscape)
    if shown is not design.uniform:
        outline = design.uniform.geometry
        figures.draw_geometry(axes, outline, "Uniform buffer", colour=figures.GREY, linestyle="--")
    figures.draw_geometry(axes, shown.geometry, "Buffer")
    figures.draw_geometry(axes, core.geometry, "Core", colour=figures.GREEN, linewidth=1.8)
    if design.control.traps:
        figures.draw_traps(axes, design.control.traps)
    star = {"color": figures.BLUE, "marker": "*", "s": 190, "zorder": 6}
    if shown.peak_density > UNREACHED:
        figures.draw_points(axes, shown.weakest_point, "Weakest point", **star)
    return figures.finish_map(figure)


def _profile(case: BufferCase, design: BufferDesign) -> "Figure":
    from . import figures

    figure, axes = figures.new_chart("Distance outward from the core (m)", _DENSITY)
    threshold, profile = case.inputs.threshold, design.profile()
    distance = profile["distance_m"]
    axes.plot(distance, profile["highest"], label="Highest density" if case.core else "Density")
    if case.core:
        band: dict[str, Any] = {"alpha": 0.18, "linewidth": 0, "label": "Range round the core"}
        axes.fill_between(distance, profile["lowest"].clip(1e-300), profile["highest"], **band)
        axes.axvspan(distance.min(), 0, color=figures.GREEN, alpha=0.1, linewidth=0, label="Core")
    if design.formula_width:
        reached = threshold ** (design.width / design.formula_width)
        axes.plot([0, design.width], [reached, 1], "--", color=figures.ORANGE, label="Formula")
    axes.axhline(threshold, color=figures.GREY, linestyle=":", label="Threshold")
    axes.set(yscale="log", ylim=(threshold / 100, 2 * max(1, profile["highest"].max())))
    return figures.finish_chart(figure)
