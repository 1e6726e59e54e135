"""A programme's outcome in words, as a summary and as files."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..pde.programme import YEAR
from ..pde.programme_outcome import ProgrammeOutcome, ZoneOutcome
from ..population.errors import note
from ..spatial.grid import Raster
from .population_flags import table_file
from .programme_case import ProgrammeCase, has_releases
from .programme_snapshots import Snapshots
from .quantities import HECTARE
from .result import Picture, ReportTable, Result, figure

_MOST_ZONE_LINES = 6
_SURROUNDINGS = {
    "open": "Untreated ground lies round the zones, and the pest moves in from it.",
    "held": "The pest stands at its starting density on the zones' outer edge, all year.",
    "closed": "Nothing enters or leaves the zones, as on an island.",
}
_LIMITS = (
    "Densities are expectations. Chance matters once a few insects are left, and reinfestation "
    "here may grow from a fraction of one. Confirm eradication by trapping (traps pest-free).",
    "There are no eggs, larvae or pupae: births become adults at once, and sprays reach them all. "
    "A real decline lags by about one development time.",
    "Wild and sterile densities count the same sex. Traps, sprays and added mortality kill both "
    "alike, and what they remove no longer breeds.",
    "Insects move by diffusion and wind alone: no long jumps, as in carried fruit.",
)


def report(case: ProgrammeCase, outcome: ProgrammeOutcome, snapshots: Snapshots) -> Result:
    _check_frame(case, outcome)
    zones = [_zone_row(case, zone) for zone in outcome.zones]
    shown = [{key.replace("_", " "): row[key] for key in _shown(zones)} for row in zones]
    return Result(
        "Control programme",
        _answer(case, outcome),
        _summary(case, outcome) | {"zones": zones},
        _assumptions(case),
        _LIMITS,
        _pictures(case, outcome),
        [ReportTable("Zones", shown)],
        _files(case, outcome, snapshots, zones),
    )


def _shown(zones: list[dict[str, Any]]) -> list[str]:
    keys = ["name", "start_day", "stop_day", "cleared_day", "reinfested_day", "cleared_share"]
    keys += ["insects_left", "insects_released"]
    return [key for key in keys if any(row[key] is not None for row in zones)]


def _check_frame(case: ProgrammeCase, outcome: ProgrammeOutcome) -> None:
    """An outbreak that reaches a frame held empty is drained there."""
    if case.inputs.infestation is None:
        return
    transport = case.transport
    drained = (transport.to_edge > 0) & (transport.from_edge == 0)
    if (
        case.surroundings == "open"
        and (outcome.at_stop.values[drained] > case.model.threshold).any()
    ):
        note("The pest has spread to the edge of the simulated ground. Try a wider --margin.")


def _first_reinfested(outcome: ProgrammeOutcome) -> ZoneOutcome | None:
    zones = [zone for zone in outcome.zones if zone.target and zone.reinfested_day is not None]
    return min(zones, key=lambda zone: zone.reinfested_day or 0.0, default=None)


def _summary(case: ProgrammeCase, outcome: ProgrammeOutcome) -> dict[str, Any]:
    first, programme = _first_reinfested(outcome), case.model.programme
    wild_catch, sterile_catch = outcome.trap_catch.sum(axis=0)
    summary: dict[str, Any] = {}
    if case.inputs.succeed_by is not None:
        summary = {"insects_per_release": outcome.largest_release}
        summary |= {"release_scale": outcome.release_scale} | _rates(case, outcome)
    return summary | {
        "cleared_day": outcome.cleared_day,
        "cleared_date": case.calendar.date(outcome.cleared_day),
        "reinfested_day": first and first.reinfested_day,
        "days_to_reinfestation": first and first.days_to_reinfestation,
        "extinct_day": outcome.extinct_day,
        "surviving_area_km2": outcome.survivors.size / 1e6 if outcome.survivors else 0.0,
        "insects_released": outcome.insects_released,
        "insects_per_release": outcome.largest_release,
        "wild_catch": wild_catch if programme.traps else None,
        "sterile_catch": sterile_catch if programme.traps else None,
        "threshold_per_ha": case.model.threshold * HECTARE,
        "cell_size_m": case.grid.cell_size,
        "cells": case.grid.size,
        "steps": outcome.steps,
    }


def _rates(case: ProgrammeCase, outcome: ProgrammeOutcome) -> dict[str, float | None]:
    """The mean release at a site, and the highest even release."""
    programme, scale = case.model.programme, outcome.release_scale
    even = max(zone.release_density for zone in programme.zones) * HECTARE
    sites = programme.releases
    return {
        "insects_per_site": None if sites is None else scale * float(sites.insects.mean()),
        "release_density_per_ha": scale * even if even else None,
    }


def _zone_row(case: ProgrammeCase, zone: ZoneOutcome) -> dict[str, Any]:
    return {
        "name": zone.name,
        "target": zone.target,
        "start_day": zone.start_day,
        "stop_day": zone.stop_day,
        "cleared_day": zone.cleared_day,
        "cleared_date": case.calendar.date(zone.cleared_day),
        "days_to_clear": zone.days_to_clear,
        "reinfested_day": zone.reinfested_day,
        "days_to_reinfestation": zone.days_to_reinfestation,
        "cleared_share": zone.cleared_share,
        "insects_left": zone.insects_left,
        "lowest_peak_per_ha": zone.lowest_peak * HECTARE,
        "insects_released": zone.insects_released,
    }


def _answer(case: ProgrammeCase, outcome: ProgrammeOutcome) -> list[str]:
    words, programme = case.calendar.words, case.model.programme
    targets = [zone for zone in outcome.zones if zone.target]
    subjects = {1: f"{_title(targets[0])} is", 2: "Both target zones are"}
    subject = subjects.get(len(targets), f"All {len(targets)} target zones are")
    level = f"under {figure(case.model.threshold * HECTARE)} wild insects per ha"
    lines = [_least_release(case, outcome)] if case.inputs.succeed_by is not None else []
    if outcome.cleared_day is not None:
        lines.append(f"{subject} cleared on {words(outcome.cleared_day)}: {level} throughout.")
    else:
        failed = sum(zone.cleared_day is None for zone in targets)
        if len(targets) > 1:
            subject = f"{failed} of {len(targets)} zones {'are' if failed > 1 else 'is'}"
        lines.append(f"{subject} not cleared ({level}) in {case.model.days:g} days.")
    if 1 < len(targets) <= _MOST_ZONE_LINES:
        lines += [f"{_title(zone)}: {_zone_story(case, zone)}" for zone in targets]
    elif (first := _first_reinfested(outcome)) is not None:
        lines.append(f"{_title(first)} is {_reinfestation(case, first)}.")
    elif len(targets) == 1 and outcome.cleared_day is None:
        lines.append(f"It is {_zone_story(case, targets[0]).removeprefix('not cleared; ')}")
    if outcome.extinct_day is not None:
        gone = words(outcome.extinct_day)
        lines.append(f"By {gone} the pest is taken as extinct: under 0.05 insects are expected.")
    elif outcome.cleared_day is not None and _first_reinfested(outcome) is None:
        if programme.stop < case.model.days:
            lines.append(f"There is no reinfestation up to {words(case.model.days)}.")
        else:
            remedy = "raise --days" if math.isfinite(programme.stop) else "give --stop"
            lines.append(f"Control never stops in this run: {remedy} to time reinfestation.")
    if outcome.cleared_day is None and outcome.survivors is not None:
        largest = max(shapely.get_parts(outcome.survivors.geometry), key=shapely.area)
        spot = largest.representative_point().coords[0]
        place = case.site.place(spot) if case.site.crs else "{:,.0f}, {:,.0f} m".format(*spot)
        lines.append(
            f"On {words(min(programme.stop, case.model.days))} the pest survives on "
            f"{figure(outcome.survivors.size / 1e6, 3)} km² of the target, "
            f"most of all round {place}."
        )
        if case.surroundings != "closed" and all(zone.target for zone in outcome.zones):
            lines.append("Immigrants keep an outer edge infested: name an inner --core to judge.")
    return lines + _costs(case, outcome)


def _title(zone: ZoneOutcome) -> str:
    return f"The {zone.name}" if zone.name in ("area", "core") else f"Zone {zone.name}"


def _zone_story(case: ProgrammeCase, zone: ZoneOutcome) -> str:
    if zone.cleared_day is None:
        worst = f"gets no lower than {figure(zone.lowest_peak * HECTARE, 3)} per ha"
        if zone.lowest_peak < case.model.threshold:
            worst = f"is under the threshold on {case.calendar.words(zone.lowest_peak_day)} "
            worst += "but does not stay so"
        share = figure(math.floor(1000 * zone.cleared_share) / 10)
        return f"not cleared; {share}% clear at the end of control, and its worst place {worst}."
    story = f"cleared on {case.calendar.words(zone.cleared_day)}"
    return f"{story}." if zone.reinfested_day is None else f"{story}, {_reinfestation(case, zone)}."


def _reinfestation(case: ProgrammeCase, zone: ZoneOutcome) -> str:
    when = case.calendar.words(zone.reinfested_day or 0.0)
    after = figure(zone.days_to_reinfestation or 0, 3)
    return f"reinfested on {when}, {after} days after its control stops"


def _least_release(case: ProgrammeCase, outcome: ProgrammeOutcome) -> str:
    assert case.inputs.succeed_by is not None
    by = case.calendar.words(case.calendar.day(case.inputs.succeed_by, "--succeed-by"))
    if outcome.release_scale == 0:
        return f"No sterile insects are needed to succeed by {by}."
    site, even = _rates(case, outcome).values()
    parts = [f"{figure(site)} a site"] if site else []
    parts += [f"{figure(even)} per ha"] if even else []
    return (
        f"To succeed by {by}, release at least {figure(outcome.largest_release)} sterile insects "
        f"at a time ({' and '.join(parts)})."
    )


def _costs(case: ProgrammeCase, outcome: ProgrammeOutcome) -> list[str]:
    lines = []
    if outcome.insects_released:
        lines.append(
            f"It takes {figure(outcome.insects_released)} sterile insects, at most "
            f"{figure(outcome.largest_release)} in one release."
        )
    if traps := case.model.programme.traps:
        wild, sterile = outcome.trap_catch.sum(axis=0)
        lines.append(
            f"The {len(traps):,} traps catch {figure(wild)} wild insects"
            + (f" and {figure(sterile)} sterile ones." if outcome.insects_released else ".")
        )
    return lines


def _assumptions(case: ProgrammeCase) -> list[str]:
    inputs, pest, grid = case.inputs, case.model.pest, case.grid
    lines = [
        f"The pest starts at {figure(inputs.wild_density)} per ha"
        + (f" by {inputs.infestation.name}" if inputs.infestation else "")
        + f", with birth {figure(pest.birth)} and death {figure(pest.death)} a day, and diffusion "
        f"{figure(inputs.diffusion)} m²/day.",
        f"Crowding stops its growth at {figure(pest.capacity * HECTARE)} per ha (--capacity); "
        "a pest with room to grow needs more control.",
        _SURROUNDINGS[case.surroundings],
    ]
    if has_releases(programme := case.model.programme):
        intervals = {zone.interval for zone in programme.zones if zone.release_density}
        intervals |= set(programme.releases.interval if programme.releases else ())
        every = " to ".join(f"{days:.4g}" for days in sorted({min(intervals), max(intervals)}))
        lines.append(
            f"Sterile insects are released every {every} days and die at "
            f"{figure(pest.sterile_death or 0)} a day, with competitiveness "
            f"{figure(pest.competitiveness)} and residual fertility {pest.residual_fertility:g}."
        )
    if pest.birth_swing:
        peak = case.calendar.words(pest.birth_peak_day % YEAR)
        lines.append(f"Births swing by {pest.birth_swing:.0%}, and peak on {peak} and yearly.")
    if case.calendar.first:
        lines.append(f"Day 0 is {case.calendar.first} (--first-date).")
    if watched := [zone.name for zone in programme.zones if not zone.treated]:
        lines.append(
            f"Judged, with no control but that of the zones round it: {', '.join(watched)}."
        )
    lines.append(f"The grid is {grid.columns} by {grid.rows} cells of {figure(grid.cell_size)} m.")
    return lines


def _pictures(case: ProgrammeCase, outcome: ProgrammeOutcome) -> list[Picture]:
    def drawn(name: str, caption: str) -> Picture:
        def draw() -> Any:
            from . import programme_figures

            return getattr(programme_figures, f"draw_{name}")(case, outcome)

        return Picture(name, caption, draw)

    stop = case.calendar.words(min(case.model.programme.stop, case.model.days))
    pictures = [
        drawn("decline", "The highest wild density in each zone, against the threshold."),
        drawn("survivors", f"The wild density on {stop}; white ground is under the threshold."),
    ]
    if outcome.insects_released:
        pictures.append(drawn("ratio", "Sterile insects for each wild one, zone by zone."))
    if case.model.programme.traps:
        pictures.append(drawn("catches", "The expected daily catch of all the traps."))
    return pictures


def _series(case: ProgrammeCase, outcome: ProgrammeOutcome) -> dict[str, Any]:
    count = len(outcome.zones)
    return {
        **{key: np.repeat(values, count) for key, values in _days(case, outcome).items()},
        "zone": [zone.name for zone in outcome.zones] * len(outcome.days),
        "peak_wild_per_ha": outcome.peak.ravel() * HECTARE,
        "wild_insects": outcome.wild.ravel(),
        "sterile_insects": outcome.sterile.ravel(),
        "sterile_ratio": outcome.sterile_ratio.ravel(),
    }


def _days(case: ProgrammeCase, outcome: ProgrammeOutcome) -> dict[str, Any]:
    dates = {"date": [str(case.calendar.date(day)) for day in outcome.days]}
    return {"day": outcome.days} | (dates if case.calendar.first else {})


def _files(
    case: ProgrammeCase,
    outcome: ProgrammeOutcome,
    snapshots: Snapshots,
    zones: list[dict[str, Any]],
) -> dict[str, Callable[[Path], object]]:
    from ..gis_io import write_layer, write_raster, write_table

    programme, crs = case.model.programme, case.site.crs

    def zone_layer(path: Path) -> None:
        import geopandas

        rows = [row | {"cleared_date": str(row["cleared_date"] or "")} for row in zones]
        shapes = [zone.area.geometry for zone in programme.zones]
        frame = geopandas.GeoDataFrame(rows, geometry=shapes, crs=crs)
        numbers = [key for key in zones[0] if key not in ("name", "target", "cleared_date")]
        write_layer(frame.astype(dict.fromkeys(numbers, float)), path)

    def animation(path: Path) -> None:
        from .programme_figures import write_animation

        write_animation(case, snapshots.frames, path)

    files: dict[str, Callable[[Path], object]] = {
        "series.csv": lambda path: write_table(_series(case, outcome), path),
        "zone_results.csv": table_file(zones),
        "zone_results.gpkg": zone_layer,
        "snapshots.csv": table_file(snapshots.rows),
        "wild_at_stop.tif": partial(
            write_raster, Raster(case.grid, outcome.at_stop.values * HECTARE)
        ),
        "programme.gif": animation,
    }
    if (survivors := outcome.survivors) is not None:
        files["survivors.gpkg"] = lambda path: write_layer(survivors.to_geodataframe(), path)
    if traps := programme.traps:
        caught = dict(zip(("wild_catch", "sterile_catch"), outcome.trap_catch.T, strict=True))
        so_far = dict(zip(("wild_so_far", "sterile_so_far"), outcome.network_catch.T, strict=True))
        files["trap_catches.csv"] = table_file({"id": traps.ids} | caught)
        files["trap_catches.gpkg"] = lambda path: write_layer(
            traps.to_geodataframe().assign(**caught), path
        )
        files["daily_catches.csv"] = table_file(_days(case, outcome) | so_far)
    return files
