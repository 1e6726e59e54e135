"""`calc life-table` and `calc leslie`."""

import math
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from ..population import demography
from ..population.errors import note
from .flags import note_unused
from .inputs import StudyInput
from .life_histories import read_schedule
from .population_flags import NonNegative, percent, rows_of, table_file
from .quantities import CommaSeparated, Count, InputFile, Probability
from .result import Picture, ReportTable, Result, figure
from .site_inputs import TableInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNCROWDED = "The rates stay the same: there is no crowding, season or migration."


class LifeTableInput(TableInput):
    """Growth rate, generation time and mean daily fertility from a cohort followed from the egg."""

    argument: ClassVar[str] = "file"
    file: InputFile = Field(
        description="A row for each age in days: age, survivorship (numbers or shares), fertility "
        "(eggs a living female lays before the next age) and, if known, hatch."
    )
    female_share: Annotated[Probability, Field(gt=0)] = Field(
        1, description="The share of those eggs that are female: 0.5 if both sexes were counted."
    )


def life_table(inputs: LifeTableInput) -> Result:
    ages, alive, eggs = read_schedule(inputs.read_table(inputs.file))
    found = demography.life_table(ages, alive, eggs * inputs.female_share)
    if ages[0] > 1:
        note(f"The table starts at age {ages[0]:g}, so deaths before that are not counted.")
    rate = found.intrinsic_rate
    trend = "holds steady"
    if abs(rate) > 1e-12:
        trend = (
            f"{'grows' if rate > 0 else 'declines'} {percent(abs(found.daily_growth - 1))} a day, "
            f"{'doubling' if rate > 0 else 'halving'} in {figure(math.log(2) / abs(rate), 3)} days"
        )

    def draw() -> "Figure":
        from .figures import finish_chart, new_chart

        chart, axes = new_chart("Age (days)", "Share")
        births = found.survivorship * found.fertility
        axes.plot(found.age, found.survivorship, label="Alive")
        axes.plot(found.age, births.cumsum() / births.sum(), label="Of all eggs, laid so far")
        return finish_chart(chart)

    return Result(
        "Life table",
        [
            f"The population {trend}.",
            f"Each female egg leaves {figure(found.net_reproduction)} more, in a generation of "
            f"{figure(found.generation_days, 3)} days.",
            f"A laying female's mean fertility is {figure(found.mean_daily_fertility, 3)} a day.",
        ],
        {
            "daily_growth": found.daily_growth,
            "intrinsic_rate_per_day": rate,
            "net_reproduction": found.net_reproduction,
            "generation_days": found.generation_days,
            "mean_daily_fertility": found.mean_daily_fertility,
            "life_expectancy_days": found.life_expectancy[0],
        },
        [
            f"Ages count from the egg, and {percent(inputs.female_share)} of the eggs are female.",
            _UNCROWDED,
        ],
        pictures=[Picture("life-table", "Survival and laying through life.", draw)],
        tables=[ReportTable("The life table", rows_of(found.columns()))],
        files={"life-table.csv": table_file(found.columns())},
    )


class LeslieInput(StudyInput):
    """Long-run growth, the stable distribution and a projection, for classes of one step each."""

    class_fertility: Annotated[tuple[NonNegative, ...], CommaSeparated] = Field(
        description="Offspring of each class in a step."
    )
    class_survival: Annotated[tuple[Probability, ...], CommaSeparated] = Field(
        description="Survival from each class to the next."
    )
    initial: Annotated[tuple[NonNegative, ...], CommaSeparated] | None = Field(
        None, description="The number in each class now, to project from."
    )
    steps: Annotated[Count, Field(ge=1, le=1000)] = Field(10, description="How far to project.")


def leslie(inputs: LeslieInput) -> Result:
    model = demography.Leslie(inputs.class_fertility, inputs.class_survival)
    shares = model.stable_distribution
    answer = [
        f"In the long run the population is multiplied by {figure(model.growth, 5)} a step, and "
        f"by {figure(model.net_reproduction, 5)} a generation.",
        f"The stable distribution is {', '.join(map(percent, shares))}.",
    ]
    if model.period > 1:
        answer.append(f"Other shares never settle to it, but repeat every {model.period} steps.")
    summary: dict[str, Any] = {
        "growth": model.growth,
        "net_reproduction": model.net_reproduction,
        "stable_distribution": shares,
    }
    if inputs.initial is None:
        note_unused(inputs, ["steps"], "there is no --initial")
        return Result("Leslie matrix", answer, summary, [_UNCROWDED])
    numbers = model.project(inputs.initial, inputs.steps)
    answer.append(f"After {inputs.steps} steps: {'; '.join(figure(n, 5) for n in numbers[-1])}.")
    columns = {"step": range(len(numbers)), "total": numbers.sum(axis=1)}
    columns |= {f"class_{number}": column for number, column in enumerate(numbers.T, 1)}
    return Result(
        "Leslie matrix",
        answer,
        summary | {"final": numbers[-1]},
        [_UNCROWDED],
        tables=[ReportTable("The projection", rows_of(columns))],
        files={"projection.csv": table_file(columns)},
    )
