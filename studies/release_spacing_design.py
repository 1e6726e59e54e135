"""The lattice, trade-off and costs of `release spacing`."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..gis_io.writing import write_table
from ..population.errors import InputError, NoAnswerError, note
from ..spatial.release_lattice import (
    ReleaseCosts,
    ReleaseCycle,
    ReleaseLattice,
    cheapest_lattices,
    space_releases,
)
from .dispersal_inputs import rounded
from .flags import note_unused
from .quantities import HECTARE
from .result import Picture, ReportTable, Result, counted
from .site_inputs import MapInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .release_spacing import ReleaseSpacingInput

KILOMETRE = 1000.0
LIMITS = (
    "Densities count every released insect that flies, of one sex if --released does. Allow for "
    "competitiveness in the target.",
    "Insects diffuse over uniform ground with no wind, and die at a steady rate.",
    "The figures are for a programme in its stride: the first releases give less.",
)

_SPACING_STEPS = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


def design(inputs: "ReleaseSpacingInput") -> Result:
    cycle, target = _cycle(inputs), _target(inputs)
    if inputs.plan is None and inputs.area is None:
        if inputs.wild_raster is not None:
            raise InputError("--wild-raster needs --area: the ground to cover.")
        mapped = ["sites", "barriers", "bearing", "max_released", *MapInput.model_fields]
        note_unused(inputs, mapped, "there is no --area")
        return lattice_result(inputs, cycle, target, None)[0]
    from .release_spacing_area import audit_result, plan_result

    return (plan_result if inputs.plan is None else audit_result)(inputs, cycle, target)


def _cycle(inputs: "ReleaseSpacingInput") -> ReleaseCycle:
    if (death := inputs.own_death_rate()) is None:
        death = inputs.death_rate()
        inputs.note_wild_survival("needs a closer spacing")
    else:
        note_unused(inputs, ["death", "daily_survival"], "--sterile-daily-survival comes first")
    if inputs.diffusion is None or death is None:
        raise InputError(
            "--diffusion and --death (or --daily-survival) are needed. `dispersal fit` gives them "
            "from a trial, as a file for --species."
        )
    if death == 0:
        raise InputError("--death must be above 0: insects that never die build up without end.")
    return ReleaseCycle(inputs.diffusion, death, inputs.interval or 7.0)


def _target(inputs: "ReleaseSpacingInput") -> float | None:
    """Insects per m²; None if a raster sets it, or if nothing does."""
    wild = inputs.wild_density is not None or inputs.wild_raster is not None
    if inputs.target_density is not None:
        if inputs.wild_raster is not None or (wild and inputs.sterile_ratio):
            raise InputError(
                "Give --target-density, or --sterile-ratio of a wild density, not both."
            )
        note_unused(inputs, ["sterile_ratio", "wild_density"], "--target-density sets the target")
        return inputs.target_density / HECTARE
    if wild != (inputs.sterile_ratio is not None):
        raise InputError("--sterile-ratio goes with --wild-density or --wild-raster: give both.")
    if inputs.sterile_ratio and inputs.wild_raster is None:
        if not inputs.wild_density:
            raise InputError("--wild-density is 0, so there is no target. Give --target-density.")
        return inputs.sterile_ratio * inputs.wild_density / HECTARE
    if not wild and not (inputs.released and inputs.spacing and not (inputs.area or inputs.plan)):
        raise InputError(
            "A target is needed: --target-density, or --sterile-ratio with --wild-density or "
            "--wild-raster."
        )
    return None


def _costs(inputs: "ReleaseSpacingInput", size: float | None) -> ReleaseCosts | None:
    if inputs.insect_cost is None and inputs.visit_cost is None and inputs.round_cost is None:
        return None
    if inputs.insect_cost is None or inputs.visit_cost is None:
        raise InputError("Costs need both --insect-cost and --visit-cost.")
    if inputs.round_cost and size is None:
        raise InputError("--round-cost needs --area, over which each round is spread.")
    each_round = (inputs.round_cost or 0) / (size or 1)
    return ReleaseCosts(
        inputs.insect_cost / 1e6, inputs.visit_cost / per_release(inputs), each_round
    )


def per_release(inputs: "ReleaseSpacingInput") -> float:
    """Metres of line that a typed number of insects is for; 1 for a point."""
    return KILOMETRE if inputs.lattice == "lines" else 1.0


def cycle_assumption(cycle: ReleaseCycle) -> str:
    return (
        f"Diffusion {cycle.diffusion:,.6g} m²/day; death {cycle.death:.3g} a day (daily survival "
        f"{np.exp(-cycle.death):.3g}); a release every {cycle.interval:g} days."
    )


def lattice_result(
    inputs: "ReleaseSpacingInput", cycle: ReleaseCycle, target: float | None, size: float | None
) -> tuple[Result, ReleaseLattice]:
    """The answer for endless ground, and its lattice. `size` is the area's, in m²."""
    unit, costs = per_release(inputs), _costs(inputs, size)
    released = inputs.released and inputs.released / unit
    cycles = [replace(cycle, interval=days) for days in sorted({*inputs.intervals, cycle.interval})]
    chosen = released is None and inputs.spacing is None
    if chosen and costs is None:
        raise InputError(
            "Give --released or --spacing, or costs (--insect-cost, --visit-cost) to choose both."
        )
    wanted = None if released and inputs.spacing else target
    lattice = None
    if not chosen:
        lattice = space_releases(
            cycle,
            released=released,
            spacing=inputs.spacing,
            target_density=wanted,
            pattern=inputs.lattice,
        )
    level = target or (lattice.worst_density if lattice else 0.0)
    if level < 1e-200:
        raise NoAnswerError(
            "No insect lives to reach the middle of that lattice. Give a smaller --spacing."
        )
    options = cheapest_lattices(cycles, level, costs, pattern=inputs.lattice) if costs else []
    if lattice is None:
        lattice = next(x for x in options if inputs.interval in (None, x.cycle.interval))
    trade_off = [
        _option(each, costs, unit)
        for other in cycles
        for step in _SPACING_STEPS
        if (each := _needed(other, step * lattice.spacing, level, lattice)) is not None
    ]
    summary = {
        **_option(lattice, costs, unit),
        "lattice": lattice.pattern,
        "target_density_per_ha": target and target * HECTARE,
        "worst_density_per_ha": lattice.worst_density * HECTARE,
        "worst_day": lattice.worst_day,
        "releases_to_build_up": lattice.releases_to_build_up,
        "cheapest": _option(options[0], costs, unit) if options else None,
        "trade_off": trade_off,
    }
    each_one = "km of line" if lattice.pattern == "lines" else "point"
    tables = [
        ReportTable(
            "Other mixes that keep the same least density", [_row(x, each_one) for x in trade_off]
        )
    ]
    if options:
        tables.insert(
            0,
            ReportTable(
                "The cheapest mix at each interval",
                [_row(_option(x, costs, unit), each_one) for x in options],
            ),
        )
    result = Result(
        "Release spacing",
        _answer(inputs, lattice, target, options, costs),
        summary,
        [cycle_assumption(lattice.cycle)],
        LIMITS,
        [
            Picture(
                "trade-off",
                f"The insects that each {each_one} needs, by spacing and interval.",
                partial(_trade_off_chart, lattice, cycles, level, unit, each_one),
            ),
            Picture(
                "cycle",
                "The density at the place farthest from the releases, through one cycle.",
                partial(_cycle_chart, lattice, target),
            ),
        ],
        tables,
        {"trade-off.csv": lambda path: write_table(trade_off, path)},
    )
    return result, lattice


def _needed(
    cycle: ReleaseCycle, spacing: float, level: float, like: ReleaseLattice
) -> ReleaseLattice | None:
    try:
        return space_releases(cycle, spacing=spacing, target_density=level, pattern=like.pattern)
    except NoAnswerError:
        return None


def _option(lattice: ReleaseLattice, costs: ReleaseCosts | None, unit: float) -> dict[str, Any]:
    return {
        "spacing_m": lattice.spacing,
        "released": lattice.released * unit,
        "interval_days": lattice.cycle.interval,
        "insects_per_ha_per_week": 7 * HECTARE * lattice.insect_use,
        "cost_per_ha_per_week": costs and 7 * HECTARE * costs.of(lattice),
    }


def _row(option: dict[str, Any], each_one: str) -> dict[str, Any]:
    cost = option["cost_per_ha_per_week"]
    return {
        "Interval (days)": option["interval_days"],
        "Spacing (m)": rounded(option["spacing_m"]),
        f"Insects a {each_one}": rounded(option["released"]),
        "Insects a hectare a week": rounded(option["insects_per_ha_per_week"]),
    } | ({} if cost is None else {"Cost a hectare a week": rounded(cost)})


def _answer(
    inputs: "ReleaseSpacingInput",
    lattice: ReleaseLattice,
    target: float | None,
    options: list[ReleaseLattice],
    costs: ReleaseCosts | None,
) -> list[str]:
    lines = lattice.pattern == "lines"
    what = "Flight lines" if lines else f"Release points on a {lattice.pattern} lattice"

    def load(each: ReleaseLattice) -> str:
        insects = np.ceil(each.released * per_release(inputs) - 1e-6)
        return (
            f"{insects:,.0f} insects a {'km' if lines else 'point'} every {each.cycle.interval:g} "
            "days"
        )

    apart = (
        f"{np.floor(lattice.spacing):,.0f}" if lattice.spacing >= 100 else rounded(lattice.spacing)
    )
    worst = f"{rounded(lattice.worst_density * HECTARE, 4)} insects a hectare"
    if inputs.released and inputs.spacing:
        side = "over" if lattice.worst_density >= (target or 0) else "under"
        verdict = f": {side} the target of {rounded(target * HECTARE, 4)}" if target else ""
        head = f"{what} {apart} m apart, with {load(lattice)}, keep up {worst}{verdict}."
    elif inputs.released:
        head = f"{what} can be {apart} m apart, with {load(lattice)}."
    else:
        head = f"{what} {apart} m apart need {load(lattice)}."
    answer = [
        head,
        f"The worst place falls to {worst}, {lattice.worst_day:.1f} days after a release. It "
        f"comes within 5% of that after {counted(lattice.releases_to_build_up, 'release')}.",
        f"That uses {rounded(7 * HECTARE * lattice.insect_use)} insects a hectare a week"
        + (
            f" and costs {rounded(7 * HECTARE * costs.of(lattice))} a hectare a week."
            if costs
            else "."
        ),
    ]
    if costs and options:
        best = options[0]
        mix = (
            f"The cheapest mix is {rounded(best.spacing)} m apart with {load(best)}, at "
            f"{rounded(7 * HECTARE * costs.of(best))} a hectare a week."
        )
        answer.append("No interval compared has a cheaper mix." if best is lattice else mix)
        if len(options) > 1 and best.cycle.interval == max(x.cycle.interval for x in options):
            note("The cheapest interval is the longest compared; try longer --intervals.")
    return answer


def _trade_off_chart(
    lattice: ReleaseLattice, cycles: list[ReleaseCycle], level: float, unit: float, each_one: str
) -> "Figure":
    from .figures import finish_chart, new_chart

    figure, axes = new_chart("Spacing (m)", f"Insects a {each_one} in each release")
    spacings = lattice.spacing * np.linspace(0.4, 2, 25)
    for cycle in cycles:
        needed = [_needed(cycle, spacing, level, lattice) for spacing in spacings]
        axes.plot(
            spacings,
            [x.released * unit if x else np.nan for x in needed],
            label=f"{cycle.interval:g}-day interval",
        )
    released = lattice.released * unit
    axes.plot(lattice.spacing, released, "o", color="black", label="This answer")
    axes.set(yscale="log", ylim=(released / 100, released * 100))
    return finish_chart(figure)


def _cycle_chart(lattice: ReleaseLattice, target: float | None) -> "Figure":
    from .figures import RED, finish_chart, new_chart

    figure, axes = new_chart("Days since a release", "Released insects a hectare")
    days = np.linspace(0, lattice.cycle.interval, 200)
    densities = HECTARE * lattice.densities(days)
    axes.plot(days, densities, label="At the worst place")
    if target is not None:
        axes.axhline(target * HECTARE, color=RED, linestyle="--", label="Target")
    axes.set(xlim=(0, days[-1]), ylim=(0, 1.15 * max(densities.max(), (target or 0) * HECTARE)))
    return finish_chart(figure)
