"""From a trap study's flags and files to a survey, and from its results to words and figures."""

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..population.errors import note
from ..spatial.area import Area
from ..spatial.grid import Bounds, Floats, Raster
from ..spatial.origins import total_weight
from ..spatial.survey import Survey
from ..spatial.traps import TrapNetwork
from .result import counted, figure
from .site import Site
from .traps_inputs import TrapStudyInput
from .traps_words import percent, whole_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BARRIER_LIMIT = (
    "Lures act across barriers. Within a few daily steps of a barrier, one origin's chance may be "
    "off by about 1 percentage point."
)
_WALK_LIMITS = (
    "Insects move at random, each on its own. Homing, aggregation and carriage by people are not "
    "modelled.",
    "A trap works equally well every day and in every direction. Check the attraction range and "
    "diffusion against a release trial: the answer depends strongly on both.",
)


def survey_of(inputs: Any, site: Site, diffusion: float, days: float, **more: Any) -> Survey:
    """The survey on even ground."""
    young = getattr(inputs, "maturation_days", None) or 0
    return Survey(
        diffusion,
        whole_days(days, "--days"),
        insects=inputs.insects or 1,
        daily_survival=getattr(inputs, "daily_survival", None) or 1.0,
        maturation_days=whole_days(young, "--maturation-days", up=True),
        wind=site.wind(),
        **more,
    )


def on_terrain(survey: Survey, site: Site, bounds: Bounds, closed: Area | None = None) -> Survey:
    """The survey with the study's habitat and barriers, read as far as insects from `bounds` go."""
    from ..pde.uneven_terrain import UnevenTerrain
    from ..spatial.landscape import Landscape

    death = -math.log(survey.daily_survival)
    uses = ("diffusion", "death") if death else ("diffusion",)
    rates = {"diffusion": survey.diffusion, "death": death or None}
    reach, landscape = 0.0, None
    notes: list[warnings.WarningMessage] = []
    # Faster ground in the first reading widens the second, whose notes then stand for both.
    for _ in range(2):
        needed = survey._spread(5) + math.hypot(*survey.wind) * survey.days
        if needed > reach:
            reach = needed
            wide = np.add(bounds, (0 if closed else reach) * np.array([-1, -1, 1, 1]))
            with warnings.catch_warnings(record=True, action="always") as heard:
                landscape = site.landscape(tuple(wide), uses=uses, rates=rates)
            notes = heard or []
        uneven = landscape is not None and (
            not landscape.barriers.is_empty or any(landscape.varies(f"{u}_factor") for u in uses)
        )
        if uneven or closed:
            survey = replace(survey, terrain=UnevenTerrain(landscape or Landscape(), closed))
    for said in notes:
        warnings.warn(said.message, stacklevel=2)
    return survey


def note_barred(traps: TrapNetwork, survey: Survey) -> None:
    """Say which traps stand where no insect can be, which is often a slip in a layer."""
    if survey.terrain is None:
        return
    if (barred := shapely.contains_xy(survey.terrain.barriers, *traps.xy.T)).any():
        where = "in a barrier" + " or outside the closed area" * bool(survey.terrain.bounds)
        note(
            f"{barred.sum():,} of {counted(len(traps), 'trap')} stand {where} (the first is "
            f"{traps.ids[barred.argmax()]}). They catch only where their lure reaches open ground."
        )


def ground_of(traps: TrapNetwork, site: Site, survey: Survey) -> tuple[Area, str]:
    """The area that a layout stands for when none is given, and words for it."""
    if site.rectangle is not None:
        return site.rectangle, "the grid file's rectangle"
    margin = (traps.median_spacing or 2 * survey._spread(2)) / 2
    hull = shapely.multipoints(traps.xy).convex_hull
    outline = hull.buffer(margin, join_style="mitre" if hull.area else "round", mitre_limit=1.5)
    return Area(outline, site.crs), f"the traps' outline plus {figure(margin, 3)} m"


def bounds_of(*things: Any) -> Bounds:
    """The box round any areas, networks and arrays of points."""
    corners = np.concatenate(
        [
            np.reshape(getattr(thing, "bounds", thing), (-1, 2))
            for thing in things
            if thing is not None
        ]
    )
    (west, south), (east, north) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    return west, south, east, north


def read_risk(inputs: TrapStudyInput, site: Site, origins: Area | Floats) -> Raster | None:
    if inputs.risk is None:
        return None
    risk = site.raster(inputs.risk, tuple(np.add(bounds_of(origins), [-1, -1, 1, 1])), False)
    if isinstance(origins, Area):
        known = Raster(risk.grid, np.isfinite(risk.values).astype(float))
        missing = 1 - total_weight(origins.geometry, known) / origins.size
    else:
        missing = float(np.isnan(risk.at(origins)).mean())
    if missing > (0.01 if isinstance(origins, Area) else 0):
        note(f"{inputs.risk.name} has no value at {percent(missing)} of the origins; they weigh 0.")
    return risk


def quarry(survey: Survey) -> str:
    return (
        "a single insect" if survey.insects == 1 else f"at least one of {survey.insects:,} insects"
    )


def positions(site: Site, xy: ArrayLike) -> list[dict[str, float]]:
    """Summary entries for points: in the site's metres, and in degrees where it has a place."""
    points = np.asarray(xy, dtype=float).reshape(-1, 2)
    rows = np.column_stack([site.lonlat(points), points]).tolist() if len(points) else []
    return [dict(zip(("lon", "lat", "x_m", "y_m"), row, strict=True)) for row in rows]


def for_report(row: dict[str, Any], site: Site) -> dict[str, Any]:
    """A row for the report, with one pair of coordinates, in full."""
    pair, digits = (("x_m", "y_m"), 0) if site.crs is None else (("lon", "lat"), 5)
    return {
        key: f"{value:.{digits}f}" if key in pair else value
        for key, value in row.items()
        if key in pair or key not in ("x_m", "y_m", "lon", "lat")
    }


def position_words(site: Site, xy: tuple[float, float]) -> str:
    if site.crs is None:
        return f"x {xy[0]:.0f}, y {xy[1]:.0f} m"
    lon, lat = site.lonlat(xy)[0]
    return f"longitude {lon:.5f}, latitude {lat:.5f}"


def lure_words(traps: TrapNetwork) -> str:
    kernels = list(traps.by_kernel())

    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(figure(end(values), 5) for end in (min, max)))

    return (
        f"Traps: {' and '.join(sorted({kernel.shape for kernel in kernels}))} kernel, attraction "
        f"range {span([kernel.attraction_range for kernel in kernels])} m, peak capture "
        f"{span([kernel.peak_capture for kernel in kernels])} a day."
    )


def survey_words(survey: Survey) -> list[str]:
    ground = "even ground" if survey.terrain is None else "the habitat and barriers given"
    if survey.terrain is not None and survey.terrain.bounds:
        ground = "an area that they cannot leave"
    wind = f", drifting {figure(math.hypot(*survey.wind), 3)} m/day" if any(survey.wind) else ""
    life = (
        "none dies" if survey.daily_survival == 1 else f"daily survival {survey.daily_survival:.4g}"
    )
    if survey.maturation_days:
        life += f"; they ignore the lure for the first {counted(survey.maturation_days, 'day')}"
    words = [f"Insects: diffusion {figure(survey.diffusion)} m²/day over {ground}{wind}; {life}."]
    if survey.method == "trapgrid":
        words.append(
            "TrapGrid's method: positions are drawn afresh each day, which overstates capture."
        )
    return words


def walk_limits(survey: Survey) -> list[str]:
    barred = survey.terrain is not None and not survey.terrain.barriers.is_empty
    return [*_WALK_LIMITS, *[_BARRIER_LIMIT] * barred]


def trap_map(
    site: Site,
    survey: Survey | None,
    layers: list[tuple[TrapNetwork, str]],
    *,
    area: Area | None = None,
    shading: tuple[Raster, str] | None = None,
    colours: str = "viridis",
    marks: dict[str, ArrayLike] | None = None,
    outlines: dict[str, Any] | None = None,
    dots: tuple[Floats, Floats] | None = None,
) -> "Figure":
    """Traps over an area or a raster, with any other points and outlines by their labels."""
    from . import figures

    layers = [(traps, label) for traps, label in layers if len(traps)]
    marks = marks or {}
    shown = [area, *(traps for traps, _ in layers[: 1 if area else None])]
    drawing, axes = figures.new_map(bounds_of(*shown, dots and dots[0], *marks.values()), site.crs)
    if shading is not None:
        figures.draw_raster(axes, shading[0].grid, shading[0].values, shading[1], colours=colours)
    if survey is not None and survey.terrain is not None and not survey.terrain.bounds:
        figures.draw_barriers(axes, survey.terrain)
    if area is not None:
        figures.draw_geometry(axes, area.geometry, "Area", linewidth=1.0)
    if dots is not None:
        size = float(np.clip(8000 / len(dots[0]), 4, 60))
        figures.draw_points(
            axes, dots[0], "Sites", c=dots[1], cmap="viridis_r", s=size, linewidths=0, zorder=2
        )
        drawing.colorbar(axes.collections[-1], ax=axes, label="Days to capture", shrink=0.85)
    for (label, geometry), colour in zip(
        (outlines or {}).items(), (figures.RED, figures.PURPLE), strict=False
    ):
        figures.draw_geometry(axes, geometry, label, colour=colour, linewidth=1.0)
    for traps, label in layers[:1]:
        figures.draw_traps(axes, traps, label)
        if dots is not None:  # they would be lost among the sites
            figures.draw_points(axes, traps.xy, None, color="none", edgecolors=figures.RED, s=130)
    for traps, label in layers[1:]:
        figures.draw_points(axes, traps.xy, label, color="black", marker="s", edgecolors="white")
    for (label, xy), marker in zip(marks.items(), "X*", strict=False):
        size = 90 if np.size(xy) < 60 else 10
        figures.draw_points(axes, xy, label, color=figures.RED, marker=marker, s=size, zorder=7)
    return figures.finish_map(drawing)
