"""`traps pest-free` without a layout: chapter 12 of the FAO/IAEA guideline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..population.errors import InputError, NoAnswerError, note
from ..spatial.pest_free import ZeroCatch, days_to_grow, rejection_hazard
from .flags import note_unused
from .quantities import HECTARE
from .result import Picture, ReportTable, Result, counted, figure
from .site_inputs import HabitatInput, MapInput, TrapInput
from .traps_pest_free import PestFreeInput
from .traps_words import percent, whole_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLAIM_LIMIT = (
    "The confidence is the chance that the traps would have caught something, were the insects "
    "there. It is not the chance that none is there, and it says nothing of later arrivals."
)
GROWTH_LIMIT = (
    "Offspring are taken to come at any time and to be trappable at once. For an insect with "
    "separate generations, or one that may fail to find a mate, use a low growth rate."
)

_VAST = 1e18  # m²: a region so large that its size drops out of eq. 88
_LAYOUT_FLAGS = ["diffusion", "area", "closed", "max_days", "origins", "risk"]
_EXAMPLES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def answer(inputs: PestFreeInput) -> Result:
    mixins = [*HabitatInput.model_fields, *TrapInput.model_fields, *MapInput.model_fields]
    note_unused(inputs, [*_LAYOUT_FLAGS, *mixins], "there is no FILE of traps")
    dormant = whole_days(inputs.dormant_days or 0, "--dormant-days", up=True)
    active = None
    if inputs.days is not None and (active := whole_days(inputs.days, "--days") - dormant) < 1:
        raise InputError(
            "All of --days are --dormant-days, when traps show nothing. Give more days."
        )
    build = _area_wide if inputs.trap_efficiency else _local
    model, lines, summary, assumptions, tables = build(inputs, active, dormant)
    days = model.days(inputs.confidence)
    summary |= {"zero_catch_days": days + dormant}
    if active is not None:
        reached = 1 - model.probability(active)
        summary["confidence_reached"] = reached
        lines.append(
            f"After {counted(active + dormant, 'day')} the confidence is {percent(reached)}."
        )
    if model.growth_rate:
        lines += _growth_lines(inputs, model, dormant, summary)
        assumptions.append(
            f"The population grows at random, at a net {model.growth_rate:.3g} a day."
        )
    else:
        note_unused(inputs, ("detectable_population", "safety_factor"), "there is no growth")
        assumptions.append("The population neither grows nor dies out.")
    if dormant:
        assumptions.append(f"Each wait includes {counted(dormant, 'dormant day')}.")
    shown = sorted({round(1.3 * max(days, active or 0) * i / 60) for i in range(61)})

    def draw() -> "Figure":
        curve = [model.probability(day) for day in shown]
        return zero_catch_chart([day + dormant for day in shown], {"": curve}, inputs.confidence)

    return Result(
        "Pest-free status",
        lines,
        summary,
        assumptions,
        [
            CLAIM_LIMIT,
            "Every insect is taken to be equally exposed to traps. Give a FILE of traps to find "
            "the pockets that a real layout misses.",
            *([GROWTH_LIMIT] if model.growth_rate else []),
        ],
        [Picture("zero_catch", "The chance of no catch though the insects are there.", draw)],
        tables,
    )


_Parts = tuple[ZeroCatch, list[str], dict[str, Any], list[str], list[ReportTable]]


def headline(days: int, confidence: float, what: str) -> str:
    return (
        f"It takes {counted(days, 'day')} of zero catches to rule out {what} with "
        f"{100 * confidence:.6g}% confidence."
    )


def population_words(insects: float) -> str:
    return "a single insect" if insects == 1 else f"{figure(insects)} insects"


def _local(inputs: PestFreeInput, active: int | None, dormant: int) -> _Parts:
    note_unused(inputs, ["density"], "area-wide sampling needs --trap-efficiency")
    fraction = _sampling_fraction(inputs)
    insects, given = inputs.insects or 1, inputs.detectability

    def model(detectability: float) -> ZeroCatch:
        return ZeroCatch(detectability * fraction, insects, inputs.daily_growth)

    rows = [
        {"detectability": value, "zero_catch_days": model(value).days(inputs.confidence) + dormant}
        for value in given or _EXAMPLES
    ]
    least = min(given or [0.1])
    days = model(least).days(inputs.confidence) + dormant
    lines = [headline(days, inputs.confidence, population_words(insects))]
    listed = "; ".join(f"{row['detectability']:g}: {row['zero_catch_days']:,}" for row in rows)
    if not given:
        lines[0] = f"For the guideline's example trap, {lines[0][0].lower()}{lines[0][1:]}"
        note("No trap was described. Give --detectability, --trap-efficiency or a FILE of traps.")
    if len(rows) > 1:
        lines.append(f"Days by detectability: {listed}.")
    assumption = (
        f"Local sampling: a trap takes an insect near it with probability {least:g} a day"
        f"{', for the weakest type' if len(given or ()) > 1 else ''}, and "
        f"{figure(100 * fraction, 3)}% of the region is near a trap."
    )
    summary = {"zero_catch_days": days, "sampling_fraction": fraction, "by_detectability": rows}
    tables = [ReportTable("Days by detectability", rows)] if len(rows) > 1 else []
    return model(least), lines, summary, [assumption], tables


def _sampling_fraction(inputs: PestFreeInput) -> float:
    if inputs.attraction_area is None:
        note_unused(inputs, ("trap_count", "region_area"), "there is no --attraction-area")
        return inputs.sampling_fraction or 1.0
    if inputs.sampling_fraction or not (inputs.trap_count and inputs.region_area):
        raise InputError(
            "Give either --sampling-fraction, or --attraction-area with --trap-count and "
            "--region-area."
        )
    fraction = inputs.trap_count * inputs.attraction_area / inputs.region_area
    if fraction > 1:
        note(f"The areas of attraction cover the region {fraction:.3g} times; it is counted once.")
    return min(fraction, 1.0)


def _area_wide(inputs: PestFreeInput, active: int | None, dormant: int) -> _Parts:
    note_unused(inputs, ("sampling_fraction", "attraction_area"), "--trap-efficiency includes it")
    efficiency, traps = inputs.trap_efficiency or 0, inputs.trap_count
    area = inputs.region_area * HECTARE if inputs.region_area else _VAST
    density = inputs.density and inputs.density / HECTARE
    if inputs.insects and (density or not inputs.region_area):
        raise InputError("Give either --density, or --insects with --region-area.")
    density = density or (inputs.insects and inputs.insects / area)
    if sum(value is None for value in (traps, active, density)) > 1:
        raise InputError(
            "Area-wide sampling needs two of --trap-count, --days and --density to give the third."
        )

    def model(traps: float, density: float) -> ZeroCatch:
        return ZeroCatch.area_wide(traps, efficiency, area, density, inputs.daily_growth)

    needed, level = (
        rejection_hazard(inputs.confidence),
        f"{100 * inputs.confidence:.6g}% confidence",
    )
    summary: dict[str, Any] = {}
    if not density:
        assert traps and active
        density = needed / model(traps, 1.0).hazard(active) / area * (1 + 1e-12)
        if not density:
            raise NoAnswerError("Those traps would take any insect in a day. Check --region-area.")
        summary["density_per_ha"] = density * HECTARE
    what = f"{figure(density * HECTARE, 3)} insects/ha ({figure(density * 1e6, 3)} per km²)"
    if inputs.region_area and density * area < 1 - 1e-9:
        note(f"That density is only {density * area:.2g} of an insect in the whole region.")
    if summary and traps and active:
        line = (
            f"Zero catches in {counted(traps, 'trap')} for {counted(active + dormant, 'day')} rule "
            f"out {what} or more with {level}."
        )
    elif traps is None:
        assert active
        traps = _least(
            lambda count: model(count, density).hazard(active) * density * area >= needed
        )
        summary["trap_count"] = traps
        line = (
            f"It takes {counted(traps, 'trap')} with zero catches for "
            f"{counted(active + dormant, 'day')} to rule out {what} with {level}."
        )
    else:
        summary["zero_catch_days"] = days = model(traps, density).days(inputs.confidence) + dormant
        line = headline(days, inputs.confidence, what)
    summary |= {"trap_count": traps, "density_per_ha": density * HECTARE}
    assumption = (
        f"Area-wide sampling: {counted(traps, 'trap')} of efficiency {efficiency:g} a day, among "
        "insects spread at random over a closed region."
    )
    return model(traps, density), [line], summary, [assumption], []


def _least(is_enough: Callable[[int], bool]) -> int:
    import bisect

    most = 10**12
    if (found := bisect.bisect_left(range(1, most), True, key=is_enough) + 1) == most:
        raise NoAnswerError("No number of traps is enough. Give more days or a higher density.")
    return found


def _growth_lines(
    inputs: PestFreeInput, model: ZeroCatch, dormant: int, summary: dict[str, Any]
) -> list[str]:
    constant = replace(model, growth_rate=0.0)
    summary["zero_catch_days_without_growth"] = days = constant.days(inputs.confidence) + dormant
    lines = [f"If the population did not grow, it would take {counted(days, 'day')}."]
    if inputs.trap_efficiency and not inputs.region_area and inputs.detectable_population:
        raise InputError(
            "--detectable-population needs --region-area, to compare it with --density."
        )
    weekly = rejection_hazard(inputs.confidence) / constant.hazard(7)
    return [*lines, rebound_words(inputs, model.insects, weekly, dormant, summary)]


def rebound_words(
    inputs: PestFreeInput, start: float, weekly: float, dormant: int, summary: dict[str, Any]
) -> str:
    """The guideline's wait for a residual population to grow well past the detectable level."""
    detectable, factor = (
        inputs.detectable_population or max(weekly, 1.0),
        inputs.safety_factor or 10,
    )
    waits = [days_to_grow(start, detectable * times, inputs.daily_growth) for times in (1, factor)]
    if step := inputs.generation_days:
        waits = [step * math.ceil(wait / step - 1e-9) for wait in waits]
    first, safe = (math.ceil(wait - 1e-9) + dormant for wait in waits)
    summary |= {"days_to_detectable": first, "days_to_safety_margin": safe}
    return (
        f"At its mean growth it is easily detectable ({figure(detectable / start, 3)} times its "
        f"starting size) after {counted(first, 'day')}; the guideline waits for {factor:g} times "
        f"that, {counted(safe, 'day')}."
    )


def zero_catch_chart(
    days: Sequence[float], curves: dict[str, Sequence[float]], confidence: float
) -> "Figure":
    from . import figures

    drawing, axes = figures.new_chart("Days of trapping", "Chance of no catch (%)")
    level = 100 * (1 - confidence)
    for label, curve in curves.items():
        axes.plot(days, [max(100 * chance, level / 100) for chance in curve], label=label or None)
    axes.axhline(
        level, color=figures.GREY, linestyle=":", label=f"{100 * confidence:.6g}% confidence"
    )
    axes.set(yscale="log", ylim=(level / 10, 110), xlim=(0, max(days[-1], 1)))
    return figures.finish_chart(drawing)
