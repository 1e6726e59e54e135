"""`mating threshold`: the population under which too few females mate, and how to raise it."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ..population import season
from ..population.errors import InputError, NoAnswerError, note
from ..population.season import InsectType, MatingControl
from .flags import given, note_unused
from .inputs import SpeciesInput
from .mating_figures import season_pictures
from .population_flags import Duration, Insects, NonNegative, Positive, percent, table_file
from .quantities import (
    HECTARE,
    CommaSeparated,
    Count,
    Days,
    Hectares,
    InputFile,
    Probability,
    Unit,
)
from .result import Result, figure
from .site_inputs import Lower, MapInput

SquareMetres = Annotated[float, Unit("m^2"), Field(ge=1e-6)]
Day = Annotated[Count, Field(ge=1, le=season.MOST_DAYS)]
Tactic = Literal["none", "trapping", "disruption", "sterile"]

_TYPES = {"moth": season.MOTH, "beetle": season.BEETLE}
_OWN = ("daily_survival", "offspring", "emergence_spread")
_NAMES: dict[Any, str] = {"traps": "traps", "lures": "lures", "released": "sterile males a release"}


def _tactics(value: Any) -> Any:
    words = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return [word.strip().lower() for word in words.replace("+", ",").split(",")]


def _yes_or_no(value: Any) -> Any:
    word = str(value).strip().lower()
    return {"true": "yes", "false": "no"}.get(word, word)


class MatingInput(SpeciesInput, MapInput):
    """The Allee threshold: a generation smaller than this mates too seldom to replace itself.

    Traps, lures and sterile males raise it. With --population, it also finds how many of each
    would put that population under the threshold.
    """

    insect: Annotated[Literal["moth", "beetle"], Lower] | None = Field(
        None, description="The type whose values fill those not given; moth if not stated."
    )
    tactic: Annotated[list[Tactic], BeforeValidator(_tactics)] | None = Field(
        None, description="The control; by default, whichever is given a number."
    )
    trap_count: Insects | None = Field(
        None, description="Traps (500 if not stated); the lures, for disruption without trapping."
    )
    lure_count: Insects | None = Field(None, description="Disruption lures; 10,000 if not stated.")
    released: NonNegative | None = Field(
        None, description="Sterile males in each release; 5,000 if not stated."
    )
    release_days: Annotated[tuple[Day, ...], CommaSeparated, Field(min_length=1)] | None = Field(
        None, description="Days of the releases; by default five, a week apart, round the peak."
    )
    population: Positive | None = Field(
        None, description="This generation's adults of both sexes, to be put under the threshold."
    )
    area: InputFile | None = Field(None, description="Polygons of the closed, infested area.")
    area_size: Annotated[Hectares, Field(gt=0, le=1e10)] | None = Field(
        None, description="Its size, in place of a file; 10,000 if not stated."
    )
    traps: InputFile | None = Field(None, description="A trap file to count, for --trap-count.")
    daily_survival: Probability | None = Field(None, description="An adult's daily survival.")
    offspring: NonNegative | None = Field(
        None,
        description="Adults of the next generation from a fertile mating, or, if females remate, "
        "from each fertile day.",
    )
    remates: Annotated[Literal["yes", "no"], BeforeValidator(_yes_or_no)] | None = Field(
        None, description="Whether a female mates again and lays daily, the last mating counting."
    )
    emergence_spread: Duration | None = Field(
        None, description="The standard deviation of the day of emergence."
    )
    female_peak_day: Annotated[Days, Field(ge=1, le=season.MOST_DAYS)] = Field(
        50, description="The females' mean day of emergence."
    )
    male_peak_day: Annotated[Days, Field(ge=1, le=season.MOST_DAYS)] | None = Field(
        None, description="The males' mean day of emergence; the females' if not stated."
    )
    days: Day = Field(season.DAYS, description="The length of the season.")
    search_area: SquareMetres = Field(
        7854, description="The area within which a male finds a female in a day."
    )
    trap_area: SquareMetres = Field(31416, description="The area that a trap or lure draws from.")
    trap_preference: Probability = Field(
        0.5, description="The chance that a male who senses both picks the lure over the female."
    )
    trap_efficiency: Probability = Field(0.5, description="The share of its visitors a trap holds.")
    sterile_preference: Probability = Field(
        0.5, description="The chance that a female found by both kinds takes the sterile male."
    )


def run(inputs: MatingInput) -> Result:
    insect = _insect(inputs)
    area, counted = _site(inputs)
    control = _control(inputs, insect, counted)
    setting: dict[str, Any] = {"area": area, "days": inputs.days}
    _check_season(insect, control, inputs.days)
    natural = season.allee_threshold(insect, **setting)
    try:
        threshold: float | None = season.allee_threshold(insect, control, **setting)
    except NoAnswerError:
        threshold = None
    population = inputs.population or threshold or natural
    treated = season.simulate_season(population, insect, control, **setting)
    untreated = season.simulate_season(population, insect, **setting)
    answer = _headline(threshold, natural, control, area)
    summary: dict[str, Any] = {
        "allee_threshold": threshold,
        "allee_threshold_per_ha": threshold and threshold / area * HECTARE,
        "untreated_threshold": natural,
        "area_ha": area / HECTARE,
        "trap_count": control.traps,
        "lure_count": control.lures,
        "released": control.released,
    }
    if inputs.population:
        answer.append(
            f"{figure(population)} adults {'die out' if treated.growth < 1 else 'persist'}: the "
            f"next generation is {figure(treated.next_generation)}, or {figure(treated.growth, 3)} "
            "times as many."
        )
        summary |= {
            "growth": treated.growth,
            "untreated_growth": untreated.growth,
            "males_trapped": treated.males_trapped.sum(),
        }
        for vary in _NAMES:
            needed, words = _needed(population, insect, vary, control, setting)
            summary[f"{vary}_needed"] = needed
            answer += words if untreated.growth > 1 else []
    curves = _growth_curves(insect, control, setting, [natural, threshold or natural, population])
    return Result(
        "Mating threshold",
        answer,
        summary,
        assumptions=_assumptions(insect, control, inputs),
        limits=[
            "Insects, traps and lures lie at random over a closed area, and mix anew each day. A "
            "clumped population finds mates more easily, so its real threshold is lower.",
            "The model follows expected numbers. Near the threshold, chance decides.",
            "Sterile males search, survive and are trapped as wild males are.",
        ],
        pictures=season_pictures(curves, threshold, treated, untreated),
        files={"season.csv": table_file(treated.columns()), "growth.csv": table_file(curves)},
    )


def _insect(inputs: MatingInput) -> InsectType:
    own = given(inputs, *_OWN)
    if inputs.insect is None and inputs.species is not None and not own:
        raise InputError(
            "The species has none of daily_survival, offspring and emergence_spread, which set the "
            "threshold. Give them as flags, or take a type's with --insect."
        )
    if inputs.insect is None and own and len(own) < len(_OWN):
        missing = " and ".join(name for name in _OWN if name not in own)
        note(f"The moth type's {missing} stand in for this insect's. Give its own if you can.")
    if inputs.remates:
        own["remates"] = inputs.remates == "yes"
    if len(own) > len(_OWN):
        note_unused(inputs, ["insect"], "all of the type's values were given, or the species'")
    return replace(
        _TYPES[inputs.insect or "moth"],
        **own,
        female_peak_day=inputs.female_peak_day,
        male_peak_day=inputs.male_peak_day or inputs.female_peak_day,
        search_area=inputs.search_area,
    )


def _site(inputs: MatingInput) -> tuple[float, int | None]:
    """The area in m², and the number of traps in a trap file."""
    if inputs.area and inputs.area_size:
        raise InputError("Give --area or --area-size, not both.")
    if inputs.traps and inputs.trap_count is not None:
        raise InputError("Give --traps or --trap-count, not both.")
    if inputs.traps and not (inputs.area or inputs.area_size):
        raise InputError("--traps needs the area that they serve: give --area or --area-size.")
    size = inputs.area_size * HECTARE if inputs.area_size else season.AREA
    if not (inputs.area or inputs.traps):
        note_unused(inputs, MapInput.model_fields, "no file was read")
        return size, None
    import shapely

    from .site import Site

    site = Site(inputs)
    area = site.area(inputs.area) if inputs.area else None
    size = area.size if area else size
    if not inputs.traps:
        return size, None
    xy = site.points(inputs.traps).traps().xy
    if area and not (inside := area.contains(xy)).all():
        if not inside.any():
            raise InputError(f"No trap of {inputs.traps.name} is inside the area. Check --crs.")
        note(f"{(~inside).sum():,} of the {len(xy):,} traps lie outside the area and do not count.")
        xy = xy[inside]
    discs = shapely.buffer(shapely.points(xy), math.sqrt(inputs.trap_area / math.pi))
    reached = shapely.union_all(discs)
    real = min((reached & area.geometry if area else reached).area / size, 1.0)
    assumed = MatingControl(traps=len(xy), trap_area=inputs.trap_area).cover(size)
    if abs(real - assumed) > 0.1 * assumed:
        note(
            f"Where they stand these traps reach {percent(real)} of the area. The model scatters "
            f"them at random, to reach {percent(assumed)}, so it "
            f"{'over' if assumed > real else 'under'}states their effect."
        )
    return size, len(xy)


def _control(inputs: MatingInput, insect: InsectType, counted: int | None) -> MatingControl:
    traps = inputs.trap_count if counted is None else counted
    numbers = {"trapping": traps, "disruption": inputs.lure_count, "sterile": inputs.released}
    tactics = set(inputs.tactic or (name for name, count in numbers.items() if count is not None))
    if "none" in tactics and len(tactics) > 1:
        raise InputError("--tactic none cannot be combined with another tactic.")
    unused = {
        "trapping": ["trap_count", "traps", "trap_efficiency"],
        "disruption": ["lure_count"],
        "sterile": ["released", "release_days", "sterile_preference"],
    }
    if "disruption" in tactics and "trapping" not in tactics and inputs.lure_count is None:
        numbers["disruption"], unused["trapping"] = traps, ["trap_efficiency"]
    if not tactics & {"trapping", "disruption"}:
        unused["trapping"] += ["trap_area", "trap_preference"]
    amounts = []
    for tactic, usual in (("trapping", 500), ("disruption", 10_000), ("sterile", 5000)):
        count = numbers[tactic]
        amounts.append(0 if tactic not in tactics else usual if count is None else count)
        if tactic not in tactics:
            # With a population, every tactic's settings enter the search for what it would take.
            counts = {"trap_count", "traps", "lure_count", "released"}
            names = [name for name in unused[tactic] if name in counts or not inputs.population]
            note_unused(inputs, names, f"the tactics do not include {tactic}")
    peak = round(insect.female_peak_day)
    return MatingControl(
        traps=amounts[0],
        lures=amounts[1],
        released=amounts[2],
        release_days=inputs.release_days
        or tuple(d for d in range(peak - 14, peak + 15, 7) if d > 0),
        trap_area=inputs.trap_area,
        trap_preference=inputs.trap_preference,
        trap_efficiency=inputs.trap_efficiency,
        sterile_preference=inputs.sterile_preference,
    )


def _check_season(insect: InsectType, control: MatingControl, days: int) -> None:
    peaks = (insect.female_peak_day, insect.male_peak_day)
    within = min(sum(season.emergence(peak, insect.emergence_spread, days)) for peak in peaks)
    if within < 0.5:
        raise InputError(
            f"Only {within:.0%} of one sex emerges on days 1 to {days}. Lengthen --days, or move "
            "the peak days."
        )
    if within < 0.99:
        note(f"{1 - within:.1%} of one sex emerges outside days 1 to {days}, and never mates.")
    elif (left := insect.daily_survival ** max(days - peaks[0], 0)) > 0.05:
        note(f"About {left:.0%} of the adults outlive the season; more --days would count them.")
    if control.released and max(control.release_days) > days:
        note(f"Releases after day {days} had no effect: the season ends then.")


def _headline(
    threshold: float | None, natural: float, control: MatingControl, area: float
) -> list[str]:
    used = " and ".join(
        f"{getattr(control, key):,.10g} {name}"
        for key, name in _NAMES.items()
        if getattr(control, key)
    )
    without = [f"With no control the threshold is {figure(natural)} adults."] if used else []
    if threshold is None:
        return [f"With {used}, a population of any size declines: there is no threshold.", *without]
    return [
        f"With {used or 'no control'}, a generation of fewer than {figure(threshold)} adults in "
        f"{figure(area / HECTARE)} ha ({figure(threshold / area * HECTARE, 3)} per ha) dies out.",
        *without,
    ]


def _needed(
    population: float, insect: InsectType, vary: Any, control: MatingControl, setting: Any
) -> tuple[int | None, list[str]]:
    try:
        needed = math.ceil(season.control_needed(population, insect, vary, control, **setting))
    except NoAnswerError as error:
        return None, [str(error)]
    others = any(getattr(control, key) for key in _NAMES if key != vary)
    how = "with the other control as it is" if others else "alone"
    words = f"{needed:,} {_NAMES[vary]}, {how}, would put them under the threshold."
    return needed, [words] if needed else []


def _growth_curves(
    insect: InsectType, control: MatingControl, setting: Any, marks: list[float]
) -> dict[str, Any]:
    sizes = np.geomspace(min(marks) / 30, max(marks) * 10, 41).tolist()
    return {
        "population": sizes,
        "growth": [season.simulate_season(n, insect, control, **setting).growth for n in sizes],
        "untreated_growth": [season.simulate_season(n, insect, **setting).growth for n in sizes],
        "classic_growth": [
            season.classic_growth(n, insect, control, days=setting["days"]) for n in sizes
        ],
    }


def _assumptions(insect: InsectType, control: MatingControl, inputs: MatingInput) -> list[str]:
    laying = "a day while her last mate was wild" if insect.remates else "from her one mating"
    lines = [
        f"Adults survive a day with chance {insect.daily_survival:.4g}; a female leaves "
        f"{insect.offspring:g} offspring {laying}.",
        f"Emergence peaks on day {insect.female_peak_day:g} for females and "
        f"{insect.male_peak_day:g} for males, with a spread of {insect.emergence_spread:g} days.",
        f"A male finds a female within {figure(insect.search_area)} m² in a day, and the insects "
        "are spread evenly. Clumping would lower the threshold.",
    ]
    if control.traps or control.lures or inputs.population:
        lines.append(
            f"A trap or lure draws from {figure(control.trap_area)} m² and wins "
            f"{percent(control.trap_preference)} of contests with a female; a trap holds "
            f"{percent(control.trap_efficiency)} of its visitors."
        )
    if control.released or inputs.population:
        lines.append(
            f"Releases are on days {', '.join(map(str, control.release_days))}; a sterile male "
            f"wins {percent(control.sterile_preference)} of contests with a wild one."
        )
    return lines
