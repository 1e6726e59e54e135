"""`traps pest-free` for a real layout: the zero-catch days from its weakest origin."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import gis_io
from ..population.errors import InputError
from ..spatial.area import Area
from ..spatial.detection import Detection, detect, detect_until
from ..spatial.grid import Raster
from ..spatial.pest_free import rejection_hazard
from . import traps_survey as shared
from .flags import note_unused
from .progress import progress
from .result import Picture, ReportTable, Result, counted
from .site import Site
from .traps_pest_free import PestFreeInput
from .traps_pest_free_guideline import (
    CLAIM_LIMIT,
    GROWTH_LIMIT,
    headline,
    population_words,
    rebound_words,
    zero_catch_chart,
)
from .traps_words import percent, whole_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_DAYS = 730
_GUIDELINE_FLAGS = ("sampling_fraction", "attraction_area", "trap_count", "density", "region_area")


def answer(inputs: PestFreeInput) -> Result:
    assert inputs.traps and inputs.diffusion
    note_unused(inputs, _GUIDELINE_FLAGS, "the layout in FILE settles what is caught")
    site, confidence = Site(inputs), inputs.confidence
    traps = site.traps(inputs.traps)
    dormant = whole_days(inputs.dormant_days or 0, "--dormant-days", up=True)
    so_far = whole_days(inputs.days, "--days") - dormant if inputs.days else 0
    if inputs.days and so_far < 1:
        raise InputError(
            "All of --days are --dormant-days, when traps show nothing. Give more days."
        )
    most = max(inputs.max_days or _MAX_DAYS, so_far)
    first = min(max(so_far, 45), most)
    survey = shared.survey_of(
        inputs, site, inputs.diffusion, first, growth_rate=inputs.daily_growth
    )
    if inputs.area:
        area, ground = site.area(inputs.area), inputs.area.name
    else:
        area, ground = shared.ground_of(traps, site, survey)
    points = site.points(inputs.origins) if inputs.origins else None
    origins = area if points is None else points.xy
    closed = area if inputs.closed else None
    longest = replace(survey, days=most, growth_rate=0.0)
    terrain = shared.on_terrain(longest, site, shared.bounds_of(area, origins), closed).terrain
    survey = replace(survey, terrain=terrain)
    shared.note_barred(traps, survey)
    risk = shared.read_risk(inputs, site, origins)
    with progress("Following the insects"):
        found = detect_until(
            traps, origins, survey, confidence, most_days=most, worst=True, risk=risk
        )
        assert found is not None
        reached = np.flatnonzero(found.least_probability >= confidence)
        days = int(reached[0]) + 1 if len(reached) else None
        # Once every origin is nearly sure, the least of them is only rounding.
        final = detect(traps, origins, replace(survey, days=days), risk=risk) if days else found

    what = (
        f"{population_words(survey.insects)}{' founding a population' * bool(survey.growth_rate)}"
    )
    what += f" anywhere in {ground}" if points is None else " at any of the origins"
    mean_days = found.days_to_confidence
    summary: dict[str, Any] = {
        "zero_catch_days": days and days + dormant,
        "mean_zero_catch_days": mean_days and mean_days + dormant,
        "weakest": shared.positions(site, final.weakest)[0],
    }
    lines = [headline(days + dormant, confidence, what) if days else _short(inputs, found, what)]
    lines.append(f"The claim is weakest at {shared.position_words(site, final.weakest)}.")
    if mean_days:
        lines.append(
            f"For an origin taken at random, {counted(mean_days + dormant, 'day')} would do."
        )
    if so_far:
        summary["confidence_reached"] = least = found.least_probability[so_far - 1]
        lines.append(
            f"After {counted(so_far + dormant, 'day')} the confidence is {percent(least)} there, "
            f"and {percent(found.probability[so_far - 1])} on average."
        )
    if survey.growth_rate:
        week = detect(traps, origins, replace(survey, days=7, growth_rate=0.0), risk=risk)
        weekly = rejection_hazard(confidence) / max(-np.log(max(week.escape[-1], 1e-300)), 1e-15)
        lines.append(rebound_words(inputs, survey.insects, weekly, dormant, summary))
    else:
        note_unused(inputs, ("detectable_population", "safety_factor"), "there is no growth")

    files: dict[str, Any] = {"daily.csv": lambda path: _write_days(found, dormant, path)}
    options: dict[str, Any] = {"area": area, "marks": {"Weakest": final.weakest}}
    tables = []
    if points is None:
        needed = Raster(found.origin_days.grid, found.origin_days.values + dormant)
        files["zero_catch_days.tif"] = lambda path: gis_io.write_raster(needed, path)
        options["shading"] = _shading(found, needed, days is not None)
        options["colours"] = "viridis_r" if days else "viridis"
    else:
        summary["origins"] = rows = [
            {
                "id": name,
                **position,
                "zero_catch_days": None if np.isnan(own) else int(own) + dormant,
            }
            for name, position, own in zip(
                points.ids, shared.positions(site, points.xy), found.origin_days, strict=True
            )
        ]
        tables.append(ReportTable("Each origin", [shared.for_report(row, site) for row in rows]))
        options["marks"]["Origins"] = points.xy
    return Result(
        "Pest-free status",
        lines,
        summary,
        [*_assumptions(inputs, found, closed, dormant), shared.lure_words(traps)],
        [CLAIM_LIMIT, *([GROWTH_LIMIT] if survey.growth_rate else []), *shared.walk_limits(survey)],
        [
            Picture(
                "zero_catch_days",
                "The strength of the claim, by where the last insects are.",
                lambda: shared.trap_map(site, survey, [(traps, "Traps")], **options),
            ),
            Picture(
                "zero_catch",
                "The chance of no catch though the insects are there.",
                lambda: _chart(found, days, dormant),
            ),
        ],
        tables,
        files,
    )


def _short(inputs: PestFreeInput, found: Detection, what: str) -> str:
    remedies = ["add traps at the weakest place", "rule out a larger population (--insects)"]
    remedies += [] if found.survey.growth_rate else ["allow for growth (--growth-rate)"]
    remedies += [] if inputs.closed else ["give --closed if insects cannot leave"]
    cut = found.survey.days < (inputs.max_days or _MAX_DAYS)
    return (
        f"Even {counted(found.survey.days, 'active day')} of zero catches"
        f"{' (the most that fit the size limit)' * cut} do not rule out {what}: the "
        f"confidence is {percent(found.least_probability[-1])}, not {100 * found.confidence:.6g}%. "
        f"To get there, {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def _assumptions(
    inputs: PestFreeInput, found: Detection, closed: Area | None, dormant: int
) -> list[str]:
    words = shared.survey_words(found.survey)
    if rate := found.survey.growth_rate:
        words.append(f"The population grows at random, at a net {rate:.3g} a day.")
    if closed is None:
        words.append("Insects may wander out of the area, away from the traps.")
    if inputs.risk:
        words.append(f"Ground with no risk in {inputs.risk.name} is left out of the claim.")
    if dormant:
        words.append(f"Each wait includes {counted(dormant, 'dormant day')}.")
    return words


def _shading(found: Detection, needed: Raster, everywhere: bool) -> tuple[Raster, str]:
    if everywhere:
        return needed, "Zero-catch days needed"
    chance = found.probability_map()
    return Raster(
        chance.grid, 100 * chance.values
    ), f"Confidence after {found.survey.days} days (%)"


def _write_days(found: Detection, dormant: int, path: Any) -> None:
    columns = {
        "day": np.arange(1, found.survey.days + 1) + dormant,
        "confidence": found.least_probability,
        "mean_confidence": found.probability,
    }
    gis_io.write_table(columns, path)


def _chart(found: Detection, days: int | None, dormant: int) -> "Figure":
    shown = min(found.survey.days, round(1.2 * (days or found.survey.days)))
    curves = {"Weakest origin": found.least_probability, "Mean over origins": found.probability}
    return zero_catch_chart(
        range(dormant, shown + dormant + 1),
        {label: [1.0, *(1 - curve[:shown])] for label, curve in curves.items()},
        found.confidence,
    )
