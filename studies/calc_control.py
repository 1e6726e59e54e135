"""`calc competitiveness`, `calc residual-fertility` and `calc sprays`."""

import datetime
import math
from typing import Annotated, Any

from pydantic import Field

from ..population import quality
from ..population.errors import InputError
from ..population.sprays import spray_days
from .flags import given, note_unused
from .inputs import SpeciesInput
from .population_flags import (
    ConfidenceInput,
    Duration,
    Insects,
    Positive,
    percent,
    rows_of,
    table_file,
)
from .quantities import Count, Days, Probability
from .result import ReportTable, Result, figure


class CompetitivenessInput(ConfidenceInput):
    """A sterile male's mating success over a wild male's, from egg hatch or from matings seen."""

    sterile_ratio: Positive = Field(description="Sterile males for each wild male in the trial.")
    normal_hatch: Probability | None = Field(None, description="Egg hatch with no sterile males.")
    observed_hatch: Probability | None = Field(None, description="Egg hatch in the trial.")
    sterile_hatch: Probability = Field(0, description="Egg hatch with sterile males alone.")
    sterile_matings: Insects | None = Field(None, description="Females mated by sterile males.")
    wild_matings: Insects | None = Field(None, description="Females mated by wild males.")


def competitiveness(inputs: CompetitivenessInput) -> Result:
    seen = given(inputs, "normal_hatch", "observed_hatch", "sterile_matings", "wild_matings")
    interval = None
    if list(seen) == ["normal_hatch", "observed_hatch"]:
        note_unused(inputs, ["confidence"], "shares of eggs give no interval")
        value = quality.competitiveness_from_hatch(
            inputs.sterile_ratio, **seen, sterile_hatch=inputs.sterile_hatch
        )
    elif list(seen) == ["sterile_matings", "wild_matings"]:
        note_unused(inputs, ["sterile_hatch"], "the estimate is from matings")
        found = quality.competitiveness_from_matings(
            inputs.sterile_ratio, **seen, confidence=inputs.confidence
        )
        value, interval = found.value, found.interval
    else:
        raise InputError(
            "Give --normal-hatch and --observed-hatch, or --sterile-matings and --wild-matings."
        )
    span = f" ({inputs.span(interval)})" if interval else ""
    return Result(
        "Competitiveness",
        [f"Competitiveness is {figure(value, 3)}{span}, where a wild male's is 1."],
        {"competitiveness": value, "interval": interval},
        ["Females mate once, and none arrives mated. A cage can flatter sterile males."],
    )


class ResidualFertilityInput(ConfidenceInput):
    """The most of the treated males that can still be fertile, or the crosses to show a limit."""

    crosses: Annotated[Insects, Field(ge=1)] | None = Field(
        None, description="Treated males crossed singly with wild females."
    )
    fertile: Insects = Field(0, description="Those crosses that gave offspring.")
    limit: Annotated[Probability, Field(gt=0, lt=1)] = Field(
        0.01, description="The residual fertility to show that they are under."
    )


def residual_fertility(inputs: ResidualFertilityInput) -> Result:
    needed = quality.crosses_needed(inputs.limit, confidence=inputs.confidence)
    sure = f"with {percent(inputs.confidence)} confidence"
    answer = [
        f"{needed:,} crosses, none of them fertile, show that residual fertility is under "
        f"{percent(inputs.limit)} {sure}."
    ]
    summary: dict[str, Any] = {"crosses_needed": needed}
    if inputs.crosses:
        bound = quality.residual_fertility_bound(
            inputs.crosses, inputs.fertile, confidence=inputs.confidence
        )
        share = inputs.fertile / inputs.crosses
        answer[:0] = [
            f"Residual fertility is at most {percent(bound)} {sure}; {percent(share)} was seen.",
            f"That {'meets' if bound <= inputs.limit else 'does not meet'} the limit of "
            f"{percent(inputs.limit)}. At that bound, releases can eradicate only a population "
            f"that grows under {figure(1 / bound, 3)}-fold a generation.",
        ]
        summary = {"upper_bound": bound, "residual_fertility": share} | summary
    else:
        note_unused(inputs, ["fertile"], "there are no --crosses")
    assumed = "Every male mated, and a fertile one always gives offspring. The bound is one-sided."
    return Result("Residual fertility", answer, summary, [assumed])


class SpraysInput(SpeciesInput):
    """The fewest sprays of adults that meet every emerging female before she lays."""

    juvenile_days: Duration = Field(description="From egg to adult.")
    preoviposition_days: Duration = Field(description="From emergence to the first eggs.")
    persistence: Annotated[Days, Field(ge=0, le=365)] = Field(
        0, description="How long a spray goes on killing."
    )
    spray_interval: Duration | None = Field(
        None, description="The time between sprays; by default the longest that works."
    )
    generations: Annotated[Count, Field(ge=1, le=100)] = Field(
        1, description="More than 1 also covers the offspring of survivors."
    )
    start: datetime.date | None = Field(None, description="The first spray's date, as 2025-03-01.")


def sprays(inputs: SpraysInput) -> Result:
    days = spray_days(
        inputs.juvenile_days,
        inputs.preoviposition_days,
        persistence=inputs.persistence,
        interval=inputs.spray_interval,
        generations=inputs.generations,
    )
    schedule: dict[str, Any] = {"spray": range(1, len(days) + 1), "day": days}
    when = f"days {', '.join(f'{day:g}' for day in days)}"
    if inputs.start:
        if inputs.start.toordinal() + days[-1] > datetime.date.max.toordinal():
            raise InputError("The sprays would run past the year 9999. Check --start.")
        schedule["date"] = [str(inputs.start + datetime.timedelta(math.floor(d))) for d in days]
        when = ", ".join(schedule["date"])
    interval = days[1] if len(days) > 1 else None
    answer = f"Spray {len(days)} times, {interval:g} days apart: {when}." if interval else ""
    return Result(
        "Spray schedule",
        [answer or "One spray is enough: it outlasts the young stages."],
        {"sprays": len(days), "interval_days": interval, "schedule": rows_of(schedule)},
        [
            f"The young take {inputs.juvenile_days:g} days and are out of the spray's reach; "
            f"females first lay {inputs.preoviposition_days:g} days after emerging.",
            "Each spray kills nearly all adults. Add sprays for rain, cool weather or shelter.",
        ],
        tables=[ReportTable("The sprays", rows_of(schedule))],
        files={"sprays.csv": table_file(schedule)},
    )
