"""`traps detect`: the answer, layers and figures."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from .. import gis_io
from ..population.errors import InputError, note
from ..spatial.area import Area
from ..spatial.detection import Detection, detect, detect_until
from ..spatial.detection_tiles import TooLargeError
from ..spatial.grid import Floats, Raster
from ..spatial.survey import Survey
from ..spatial.traps import TrapNetwork
from . import traps_survey as shared
from .progress import progress
from .result import Picture, ReportTable, Result, counted, figure
from .site import Site
from .traps_detect import DetectInput
from .traps_words import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOK_AHEAD_DAYS = 365
_LOOK_AHEAD_WORK = 6e7  # cell-days: a fraction of a second


def answer(inputs: DetectInput) -> Result:
    site = Site(inputs)
    traps = site.traps(inputs.traps)
    survey = shared.survey_of(inputs, site, inputs.diffusion, inputs.days, method=inputs.method)
    points = site.points(inputs.origins) if inputs.origins else None
    if inputs.area:
        area, ground = site.area(inputs.area), inputs.area.name
    else:
        area, ground = shared.ground_of(traps, site, survey)
    origins = area if points is None else points.xy
    survey = shared.on_terrain(survey, site, shared.bounds_of(area, origins))
    shared.note_barred(traps, survey)
    risk = shared.read_risk(inputs, site, origins)
    options: dict[str, Any] = {"confidence": inputs.confidence}
    with progress("Following the insects") as advance:
        found = detect(
            traps, origins, survey, risk=risk, trap_worth=True, progress=advance, **options
        )
        mapped = found if points is None else _map_too(traps, area, survey, options)
        later = _look_ahead(found, traps, origins, risk)

    where = f"anywhere in {figure(area.size / 1e6, 3)} km² ({ground})"
    if points is not None:
        where = f"at {counted(len(points), 'given origin')}"
    summary: dict[str, Any] = {
        "detection_probability": found.probability[-1],
        "escape": found.escape[-1],
        "worst_detection_probability": found.least_probability[-1],
        "days_to_confidence": later.days_to_confidence,
        "weakest": shared.positions(site, found.weakest)[0],
    }
    lines = [
        f"The chance of catching {shared.quarry(survey)} within {counted(survey.days, 'day')} is "
        f"{percent(found.probability[-1])}, with {counted(len(traps), 'trap')}.",
        _days_words(later, survey.days),
    ]
    if points is None or len(points) > 1:
        lines.append(
            f"From the worst origin ({shared.position_words(site, found.weakest)}) it is "
            f"{percent(found.least_probability[-1])} by day {survey.days}."
        )
    charted = later if later.days_to_confidence else found
    files: dict[str, Callable[[Path], object]] = {
        "daily.csv": lambda path: gis_io.write_table(found.to_dataframe(), path)
    }
    pictures = [
        Picture(
            "daily", "The chance of detection, day by day.", lambda: _curves(charted, survey.days)
        )
    ]
    tables = []
    if mapped is not None:
        below = inputs.blind_below or max(
            float(np.nanmean(mapped.probability_map().values)) / 2, 0.01
        )
        blind = mapped.blind_spots(below)
        summary |= {"blind_below": below, "blind_area_km2": blind.area / 1e6}
        lines.append(_blind_words(mapped, blind, below))
        files |= _map_files(mapped, blind, site)
        marks: dict[str, Any] = {"Worst origin": found.weakest}
        marks |= {"Origins": points.xy} if points is not None else {}
        caption = f"The chance of catching {shared.quarry(survey)}, by where the outbreak starts."
        pictures.insert(
            0, Picture("detection", caption, lambda: _map(site, mapped, traps, area, below, marks))
        )
    if points is not None:
        summary["origins"] = rows = _origin_rows(site, found, points.ids, points.xy)
        tables.append(ReportTable("Each origin", [shared.for_report(row, site) for row in rows]))
        files |= _point_files("origins", rows, points.xy, site)
        files["origins_daily.csv"] = lambda path: _write_origin_days(found, points.ids, path)
    summary["daily"] = [
        {"day": day, "escape": escape, "detection_probability": chance}
        for day, (escape, chance) in enumerate(zip(found.escape, found.probability, strict=True), 1)
    ]
    worth = np.full(len(traps), np.nan) if found.trap_worth is None else found.trap_worth
    summary["traps"] = trap_rows = [
        {"id": name, "type": kind, **position, "worth": value}
        for name, kind, position, value in zip(
            traps.ids, traps.types, shared.positions(site, traps.xy), worth, strict=True
        )
    ]
    files |= gis_io.layer_files(
        "trap_worth", lambda: traps.to_geodataframe().assign(worth=worth), site.crs, ("gpkg", "csv")
    )
    if found.trap_worth is not None and len(traps) > 1:
        order = np.argsort(worth, kind="stable")
        least, most = (_points(worth[i], found.probability[-1]) for i in order[[0, -1]])
        lines.append(
            f"Dropping trap {traps.ids[order[0]]} would lose least ({least}), "
            f"and trap {traps.ids[order[-1]]} most ({most})."
        )
        caption = "Traps from the least useful up; worth is the probability lost without that one"
        tables.append(ReportTable(caption, [shared.for_report(trap_rows[i], site) for i in order]))
        caption = "What would be lost without each trap, the others staying."
        pictures.append(Picture("worth", caption, lambda: _worth_map(site, traps, area, worth)))
    files |= _trapgrid_files(traps, area, None if points is None else points.xy)
    weighted = f", weighted by {inputs.risk.name}" if inputs.risk else ""
    return Result(
        "Trap detection",
        lines,
        summary,
        [
            f"Outbreaks start {where}{weighted}.",
            *shared.survey_words(survey),
            shared.lure_words(traps),
        ],
        [
            *shared.walk_limits(survey),
            "Worths do not add: two traps side by side are each worth little only while the other "
            "stays. Drop one, then run again.",
        ],
        pictures,
        tables,
        files,
    )


def _look_ahead(
    found: Detection, traps: TrapNetwork, origins: Area | Floats, risk: Raster | None
) -> Detection:
    """Run on past the days asked for, where the confidence may be a cheap way off."""
    survey, chance = found.survey, found.probability[-1]
    # Habitat was read only as far as insects go in the days asked for.
    if (
        found.days_to_confidence
        or survey.days >= _LOOK_AHEAD_DAYS
        or survey.terrain
        or chance < 1e-9
    ):
        return found
    pace = math.log1p(-found.confidence) / math.log1p(-chance)
    guess = survey.maturation_days + pace * (survey.days - survey.maturation_days)
    if guess > _LOOK_AHEAD_DAYS:
        return found
    longer = replace(survey, days=min(math.ceil(2 * guess), _LOOK_AHEAD_DAYS))
    limits: dict[str, Any] = {"most_days": _LOOK_AHEAD_DAYS, "most_work": _LOOK_AHEAD_WORK}
    return detect_until(traps, origins, longer, found.confidence, risk=risk, **limits) or found


def _map_too(
    traps: TrapNetwork, area: Area, survey: Survey, options: dict[str, Any]
) -> Detection | None:
    """The map beside an answer for given origins, which must not fail for want of it."""
    try:
        return detect(traps, area, survey, **options)
    except InputError as error:
        why = "the area is too large a job" if isinstance(error, TooLargeError) else str(error)
        note(f"There is no map: {why.rstrip('.')}. Give another --area for one.")
        return None


def _days_words(found: Detection, asked: int) -> str:
    level = f"{100 * found.confidence:.6g}%"
    if found.days_to_confidence is not None:
        return f"It reaches {level} on day {found.days_to_confidence}."
    if found.survey.days == asked:
        return f"It does not reach {level} in that time (try more --days)."
    return (
        f"It does not reach {level} even in {found.survey.days} days, when it stands at "
        f"{percent(found.probability[-1])}."
    )


def _blind_words(found: Detection, blind: BaseGeometry, below: float) -> str:
    if blind.is_empty or found.area is None:
        return f"There is no blind spot: nowhere in the area is it under {100 * below:.3g}%."
    return (
        f"Blind spots, where it is under {100 * below:.3g}%, cover "
        f"{figure(blind.area / 1e6, 3)} km² ({percent(blind.area / found.area.area)} of the area)."
    )


def _points(worth: float, whole: float) -> str:
    if whole < 0.01:
        return f"{percent(worth / whole if whole else 0)} of the mean chance"
    return f"{figure(100 * worth, 2) if worth >= 1e-6 else 'under 0.0001'} percentage points"


def _origin_rows(site: Site, found: Detection, ids: Any, xy: Floats) -> list[dict[str, Any]]:
    escapes = found.origin_escape[-1]
    return [
        {
            "id": name,
            **position,
            "escape": escape,
            "detection_probability": found.survey.detection(1 - escape),
            "days_to_confidence": None if np.isnan(days) else int(days),
        }
        for name, position, escape, days in zip(
            ids, shared.positions(site, xy), escapes, found.origin_days, strict=True
        )
    ]


def _point_files(name: str, rows: list[dict[str, Any]], xy: Floats, site: Site) -> dict[str, Any]:
    def layer() -> Any:
        import geopandas

        table = geopandas.GeoDataFrame(rows, geometry=shapely.points(xy), crs=site.crs)
        return table.drop(columns=["lon", "lat", "x_m", "y_m"]).astype(
            {"days_to_confidence": float}
        )

    return gis_io.layer_files(name, layer, site.crs, ("gpkg", "csv"))


def _write_origin_days(found: Detection, ids: Any, path: Path) -> None:
    days, escape = found.survey.days, found.origin_escape.T.ravel()
    columns = {
        "origin": np.repeat(ids, days),
        "day": np.tile(np.arange(1, days + 1), len(ids)),
        "escape": escape,
        "detection_probability": found.survey.detection(1 - escape),
    }
    gis_io.write_table(columns, path)


def _map_files(found: Detection, blind: BaseGeometry, site: Site) -> dict[str, Any]:
    def blind_spots() -> Any:
        import geopandas

        parts = shapely.get_parts(blind)
        parts = parts[shapely.area(parts) > 0]
        columns = {"area_km2": shapely.area(parts) / 1e6}
        return geopandas.GeoDataFrame(columns, geometry=parts, crs=site.crs)

    return {
        "detection.tif": lambda path: gis_io.write_raster(found.probability_map(), path),
        "days_to_confidence.tif": lambda path: gis_io.write_raster(found.origin_days, path),
        **gis_io.layer_files("blind_spots", blind_spots, site.crs, ("gpkg",)),
    }


def _trapgrid_files(traps: TrapNetwork, area: Area, origins: Floats | None) -> dict[str, Any]:
    """The layout for TrapGrid, where that program can represent it."""
    if any(kernel.shape != "sech" or kernel.peak_capture != 1 for kernel in traps.by_kernel()):
        return {}
    bounds = shared.bounds_of(area, traps, origins)
    files = {"trapgrid.tsv": lambda path: gis_io.write_trapgrid(traps, path, bounds)}
    if origins is None:
        return files
    return files | {"outbreaks.tsv": lambda path: gis_io.write_outbreaks(origins, path, bounds[:2])}


def _map(
    site: Site,
    found: Detection,
    traps: TrapNetwork,
    area: Area,
    below: float,
    marks: dict[str, Any],
) -> "Figure":
    chance = found.probability_map()
    return shared.trap_map(
        site,
        found.survey,
        [(traps, "Traps")],
        area=area,
        shading=(
            Raster(chance.grid, 100 * chance.values),
            f"Detection by day {found.survey.days} (%)",
        ),
        marks=marks,
        outlines={f"Blind: under {100 * below:.3g}%": found.blind_spots(below)},
    )


def _worth_map(site: Site, traps: TrapNetwork, area: Area, worth: Floats) -> "Figure":
    from . import figures

    drawing, axes = figures.new_map(shared.bounds_of(area, traps), site.crs)
    figures.draw_geometry(axes, area.geometry, "Area", linewidth=1.0)
    size = float(np.clip(15000 / len(traps), 3, 70))
    figures.draw_points(axes, traps.xy, None, c=100 * worth, cmap="viridis", s=size, vmin=0)
    drawing.colorbar(axes.collections[-1], ax=axes, label="Worth (percentage points)", shrink=0.85)
    return figures.finish_map(drawing)


def _curves(found: Detection, asked: int) -> "Figure":
    from . import figures

    drawing, axes = figures.new_chart("Days since the insects arrived", "Chance of detection (%)")
    days = np.arange(found.survey.days + 1)
    curves = {"Mean over origins": found.probability, "Worst origin": found.least_probability}
    if found.survey.insects != 1:
        curves["One given insect, mean"] = 1 - found.escape
    for label, curve in curves.items():
        axes.plot(days, 100 * np.concatenate([[0], curve]), label=label)
    level = 100 * found.confidence
    axes.axhline(level, color=figures.GREY, linestyle=":", linewidth=1, label=f"{level:.6g}%")
    if asked < days[-1]:
        axes.axvline(asked, color=figures.GREY, linestyle="--", linewidth=1, label=f"Day {asked}")
    axes.set(xlim=(0, days[-1]), ylim=(0, 101))
    return figures.finish_chart(drawing)
