"""What `simulate agents` says and writes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..agents import Replicates
from ..gis_io import layer_files, write_raster, write_table
from ..spatial.grid import Raster
from ..spatial.traps import TrapNetwork
from .agents_catches import mean_catches, trap_totals, trial_records
from .agents_runs import Runs, Thresholds
from .agents_setup import Setup
from .outputs import destination
from .quantities import HECTARE
from .result import Picture, ReportTable, Result, figure

_LEDGER = ("entered", "alive", "dead", "trapped", "left")
_LIMITS = (
    "The intervals are sampling error alone. They do not cover doubt about the parameters.",
    "Nothing limits growth: the model is for sparse populations, and stops at a cap.",
    "Traps and mates are met once a day, where the day's walk ends. Insects do not steer to them.",
    "A trap's scent is the same in all directions, whatever the wind, and crosses barriers.",
    "Rates do not change with weather or age.",
)


def report(setup: Setup, runs: Runs) -> Result:
    summary = _summary(setup, runs)
    pictures: list[Picture] = []
    files: dict[str, Callable[[Path], object]] = {}
    if destination() is not None:
        from .agents_figures import draw_pictures, write_animation

        pictures, files = draw_pictures(setup, runs), _files(setup, runs)
        if len(runs.replicates.sample.frames) > 1:
            files["animation.gif"] = partial(write_animation, setup, runs.replicates.sample.frames)
    ledger = {name.capitalize(): summary[name] for name in _LEDGER}
    tables = [ReportTable(f"Adults by day {summary['days']}, mean of the runs", [ledger])]
    if summary["traps"]:
        ranked = sorted(summary["traps"], key=lambda t: -t["wild_catch"] - t["released_catch"])
        headings = {"id": "Trap", "wild_catch": "Wild", "released_catch": "Released"}
        rows = [{new: trap[old] for old, new in headings.items()} for trap in ranked]
        tables.append(ReportTable("Mean catch of each trap, the highest first", rows))
    return Result(
        title="Simulation of individual insects",
        answer=_answer(setup, runs, summary),
        summary=summary,
        assumptions=_assumptions(setup),
        limits=_LIMITS,
        pictures=pictures,
        tables=tables,
        files=files,
    )


def _summary(setup: Setup, runs: Runs) -> dict[str, Any]:
    replicates, thresholds, traps = runs.replicates, runs.thresholds, setup.arena.traps
    mean, outcomes, wild = replicates.mean_census(), replicates.outcomes, setup.has_wild
    last, spatial, walk = mean.iloc[-1], thresholds.spatial, setup.insect.walk
    finals = replicates.census[replicates.census.day == replicates.common_days]
    summary = {
        "eradication_probability": replicates.eradication_probability if wild else None,
        "eradication_interval": replicates.eradication_interval if wild else None,
        "median_eradication_day": _median_day(outcomes) if wild else None,
        "allee_threshold": spatial and spatial.founders,
        "allee_threshold_interval": spatial and spatial.interval,
        "non_spatial_allee_threshold": thresholds.non_spatial,
        "non_spatial_method": thresholds.method,
        "trapped_share": last.trapped / last.entered if last.entered else None,
        "trapped_standard_error": finals.trapped.sem(),
        **{name: last[name] for name in _LEDGER},
        "wild_adults": last.wild_males + last.wild_females,
        "juveniles": last.juveniles,
        "fertile_matings": mean.fertile_matings.sum(),
        "sterile_matings": mean.sterile_matings.sum(),
        "days": replicates.common_days,
        "replicates": len(outcomes),
        "capped_replicates": int(outcomes.capped.sum()),
        "diffusion_m2_per_day": walk and walk.diffusion,
        "step_length_m": walk and walk.step_length,
        "steps_per_day": walk and walk.steps_per_day,
        "traps": _trap_rows(setup, traps, replicates) if traps else [],
    }
    # A sweep takes the first number for the answer.
    first = "eradication_probability" if _about_eradication(setup) else "trapped_share"
    return {first: summary[first]} | summary


def _about_eradication(setup: Setup) -> bool:
    return setup.has_wild and bool(setup.insect.offspring or not setup.arena.traps)


def _median_day(outcomes: pd.DataFrame) -> float | None:
    """By when half of all the runs had no wild insect."""
    days = np.sort(outcomes.eradication_day.fillna(np.inf))
    return float(day) if np.isfinite(day := days[(len(days) - 1) // 2]) else None


def _trap_rows(setup: Setup, traps: TrapNetwork, runs: Replicates) -> list[dict[str, Any]]:
    lon, lat = setup.site.lonlat(traps.xy).T
    columns = {"id": traps.ids, "lon": lon, "lat": lat, **trap_totals(traps, runs)}
    return pd.DataFrame(columns).to_dict("records")


def _answer(setup: Setup, runs: Runs, summary: dict[str, Any]) -> list[str]:
    count, days, capped = summary["replicates"], summary["days"], summary["capped_replicates"]
    of_runs = "in 1 run" if count == 1 else f"on average over {count} runs"
    eradication, catch = [], []
    if setup.has_wild and (setup.insect.offspring or min(setup.insect.survivals) < 1):
        low, high = summary["eradication_interval"]
        share = summary["eradication_probability"]
        eradication.append(
            f"The chance that no wild insect is left on day {setup.days} is {share:.0%} "
            f"({round(share * count)} of {count} runs; 95% interval {low:.0%} to {high:.0%})."
        )
        if not setup.insect.offspring:
            eradication[0] += " They do not breed here, since no --offspring was given."
        if summary["median_eradication_day"] is not None:
            eradication.append(
                f"In half the runs they were gone by day {summary['median_eradication_day']:.0f}."
            )
    if capped:
        eradication.append(
            f"In {capped} of {count} runs the population exploded past the cap of "
            f"{setup.inputs.max_insects:,} insects, first on day {days}. Those count as failures, "
            "and the means below stop on that day."
        )
    if setup.arena.traps:
        catch.append(
            f"The traps caught {figure(summary['trapped'])} of {figure(summary['entered'])} adults "
            f"({figure(100 * (summary['trapped_share'] or 0), 3)}%) in {days} days, {of_runs}."
        )
        if setup.has_wild and setup.releases:
            wild = sum(trap["wild_catch"] for trap in summary["traps"])
            catch[0] += f" Of those, {figure(wild, 3)} were wild."
    lines = eradication + catch if _about_eradication(setup) else catch + eradication
    fates = ", ".join(f"{figure(summary[name])} {name}" for name in ("alive", "dead", "trapped"))
    lines.append(
        f"On day {days}, of {figure(summary['entered'])} adults so far: {fates} and "
        f"{figure(summary['left'])} gone from the site ({of_runs})."
    )
    if summary["juveniles"] and not capped:
        lines.append(f"Another {figure(summary['juveniles'], 3)} wild insects had yet to emerge.")
    if matings := summary["fertile_matings"] + summary["sterile_matings"]:
        sterile = f", {summary['sterile_matings'] / matings:.0%} of them sterile"
        lines.append(
            f"Wild females mated {figure(matings, 3)} times{sterile * bool(setup.releases)}."
        )
    return lines + _threshold_lines(setup, runs.thresholds)


def _threshold_lines(setup: Setup, thresholds: Thresholds) -> list[str]:
    lines = []
    if (spatial := thresholds.spatial) is not None:
        low, high = spatial.interval
        upper = figure(high, 3) if high < 1e9 else "no upper limit"
        found = f"{figure(spatial.founders, 3)} founders (95% interval {figure(low, 3)} to {upper})"
        if spatial.founders <= 2:
            found = "2 founders or fewer: one pair more than replaces itself"
        placed = "well mixed" if setup.arena.well_mixed else "placed as these are"
        lines.append(f"The Allee threshold, for insects {placed}, is {found}.")
    if thresholds.non_spatial is not None:
        lines.append(
            f"Without space it is {figure(thresholds.non_spatial, 3)} ({thresholds.method})."
        )
    if spatial is not None and not setup.arena.well_mixed:
        lines.append(
            "That counts the first generation. Siblings emerge together and find each other more "
            "easily, so fewer founders can persist: judge eradication by its chance, above."
        )
    return lines + [thresholds.remark] * bool(thresholds.remark)


def _assumptions(setup: Setup) -> list[str]:
    insect, arena, walk = setup.insect, setup.arena, setup.insect.walk
    lines = ["Every insect is anywhere in the area each day (well mixed)."]
    if walk is not None:
        lines = [
            f"Insects spread at {figure(walk.diffusion)} m²/day, in {walk.steps_per_day} steps a "
            f"day of {figure(walk.step_length, 3)} m whose turns have a mean cosine of "
            f"{walk.mean_cosine:g}."
        ]
    if arena.area is not None:
        does = {"reflecting": "turns insects back", "absorbing": "removes insects that reach it"}
        lines.append(
            f"The area has {figure(arena.open_ground.area / HECTARE)} ha of open ground, and its "
            f"edge {does.get(arena.edge, 'is open')}."
        )
    if walk is not None and "absorbing" in (arena.edge, arena.barrier_edge):
        lines.append(
            "Only a step that crosses an absorbing edge is absorbed, so fewer insects are lost "
            "than pure diffusion would lose. More --steps-per-day narrow the gap."
        )
    female, male = insect.survivals
    life = f"Adults survive a day with chance {female:.4g}" if female < 1 else "Adults do not die"
    if female != male:
        life = f"Females survive a day with chance {female:.4g} and males with {male:.4g}"
    if setup.releases and setup.strain.daily_survival is not None:
        life += f" (released ones: {setup.strain.daily_survival:.4g})"
    waiting = f", and mature at {insect.maturation_days:g} days" * bool(insect.maturation_days)
    lines.append(f"{life}{waiting}.")
    if setup.has_wild:
        lines.append(_breeding(setup))
    if arena.traps:
        sex = "both sexes" if arena.trapped_sex == "both" else f"only {arena.trapped_sex}"
        lines.append(f"{len(arena.traps):,} traps take {sex}{_kernel(arena.traps, True)}.")
    if arena.lures:
        lines.append(f"{len(arena.lures):,} lures draw males{_kernel(arena.lures, False)}.")
    if setup.releases:
        due = [(day, r.total) for r in setup.releases for day in r.days if day <= setup.days]
        days = sorted({day for day, _ in due}) or [0]
        when = f"{len(days)} days from day {days[0]} to day {days[-1]}"
        lines.append(
            f"{figure(sum(total for _, total in due))} insects are released in all, on "
            f"{when if len(days) > 1 else f'day {days[0]}'}."
        )
        if setup.has_wild and insect.encounter_radius:
            lines.append(
                f"A released male is worth {setup.strain.competitiveness:g} wild ones, and "
                f"{100 * setup.strain.residual_fertility:g}% of his matings are fertile."
            )
    if setup.immigration:
        lines.append(f"{setup.immigration.per_day:g} wild adults arrive a day.")
    return lines


def _breeding(setup: Setup) -> str:
    insect = setup.insect
    mating = f"Pairs meet within {figure(insect.encounter_radius)} m"
    if not insect.offspring:
        return (
            f"{mating}, but do not breed." if insect.encounter_radius else "Insects do not breed."
        )
    laying = "once, and dies" if insect.lays_once else "each day"
    timing = f"in the next season of {insect.season_days} days"
    if not insect.seasonal:
        timing = f"after {insect.development_days:g} days"
    return (
        f"{mating}. A fertile female lays {laying}; a laying gives {insect.offspring:g} adults "
        f"{timing}."
    )


def _kernel(network: TrapNetwork, with_peak: bool) -> str:
    kernel, *others = network.by_kernel()
    peak = f", peak {kernel.peak_capture:g}" * with_peak
    return "" if others else f" ({kernel.shape}, range {kernel.attraction_range:g} m{peak})"


def _files(setup: Setup, runs: Runs) -> dict[str, Callable[[Path], object]]:
    replicates, traps, crs = runs.replicates, setup.arena.traps, setup.site.crs
    layers = [Raster(r.grid, r.values * HECTARE) for r in replicates.density.values()]
    names = [f"{name}_per_ha" for name in replicates.density]
    files: dict[str, Callable[[Path], object]] = {
        "population.csv": partial(write_table, replicates.mean_census()),
        "census.csv": partial(write_table, replicates.census),
        "replicates.csv": partial(write_table, replicates.outcomes),
        "density.tif": partial(write_raster, layers, names=names),
    }
    if traps:
        files["catches.csv"] = partial(write_table, trial_records(setup, traps, replicates))
        files["mean_catches.csv"] = partial(write_table, mean_catches(traps, replicates))
        layer = traps.to_geodataframe().assign(**trap_totals(traps, replicates))
        files |= layer_files("trap_catches", layer, crs, formats=("gpkg", "csv"))
    if (tracks := replicates.sample.tracks) is not None and len(tracks):
        files |= layer_files(
            "tracks", tracks.set_crs(crs, allow_override=True), crs, formats=("gpkg",)
        )
    if runs.thresholds.spatial is not None:
        files["threshold.csv"] = partial(write_table, runs.thresholds.spatial.tried)
    return files
