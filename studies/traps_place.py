"""`traps place`: its flags. The work is in traps_place_answer, which is slow to import."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from .quantities import (
    CommaSeparated,
    Count,
    Days,
    Diffusion,
    InputFile,
    Metres,
    Number,
    Point,
    Probability,
)
from .result import Result
from .site_inputs import Lower
from .traps_inputs import PositiveCount, SurvivalInput, TrapStudyInput, WholeDays

DEFAULT_DIFFUSION = 5000.0
DEFAULT_DAYS = 30


class PlaceInput(SurvivalInput, TrapStudyInput):
    """Where traps should go: in an --area, round a --find, or among discrete --sites.

    Give a --count, a --target (with sites, --target-days) or a --budget.
    """

    area: InputFile | None = Field(
        None, description="Polygons where traps may go and, unless told otherwise, outbreaks start."
    )
    sites: InputFile | None = Field(
        None, description="Points, such as houses or host trees, that insects hop between."
    )
    find: Point | None = Field(
        None,
        description="X,Y of a find to delimit, in the main file's coordinates; with no file, "
        "longitude,latitude or in --crs.",
    )
    find_radius: Annotated[Metres, Field(gt=0)] | None = Field(
        None,
        description="How far from the find the outbreak may lie; if not given, as far as 95% of "
        "insects get in --days.",
    )
    count: PositiveCount | None = Field(None, description="The number of new traps.")
    target: Annotated[Probability, Field(gt=0)] | None = Field(
        None, description="The chance of detection by --days to reach with the fewest traps."
    )
    target_days: Annotated[Days, Field(gt=0)] | None = Field(
        None, description="With sites: the days to capture to reach with the fewest traps."
    )
    budget: Annotated[Number, Field(gt=0)] | None = Field(
        None, description="The most to spend, in the unit of the cost column of --trap-types."
    )
    new_types: Annotated[tuple[str, ...], CommaSeparated] | None = Field(
        None, description="The types of --trap-types that may be placed; all if not given."
    )
    objective: Annotated[Literal["mean", "worst"], Lower] = Field(
        "mean", description="Do best on average over origins or sites, or at the worst of them."
    )
    diffusion: Annotated[Diffusion, Field(gt=0)] | None = Field(
        None, description=f"How fast the insects spread; {DEFAULT_DIFFUSION:g} if not given."
    )
    days: WholeDays | None = Field(
        None, description=f"The day by which to detect an outbreak; {DEFAULT_DAYS} if not given."
    )
    stay: Probability | None = Field(
        None, description="With sites: the chance that an insect stays at its site for a day."
    )
    move_range: Annotated[Metres, Field(gt=0)] | None = Field(
        None, description="With sites: a move's weight is exp(-distance / this)."
    )
    weight_column: str | None = Field(
        None, description="With sites: the column of each site's risk weight."
    )
    candidates: InputFile | None = Field(None, description="The only points where traps may go.")
    roads: InputFile | None = Field(None, description="Lines along which traps must stand.")
    existing: InputFile | None = Field(None, description="Traps that stay where they are.")
    exclude: InputFile | None = Field(None, description="Polygons where no new trap may go.")
    min_spacing: Metres = Field(
        0, ge=0, description="The least distance from a new trap to another."
    )
    effort: Number = Field(1, gt=0, le=1000, description="Search this many times as long.")
    seed: Count = Field(0, ge=0, description="The seed of the search's random moves.")

    @model_validator(mode="after")
    def _one_question(self) -> "PlaceInput":
        if not (self.area or self.sites or self.find or self.origins):
            raise ValueError("Say where: give --area, --sites, --origins or --find")
        target = "--target-days" if self.sites else "--target"
        if self.target if self.sites else self.target_days:
            raise ValueError(
                f"{'With' if self.sites else 'Without'} --sites, the target is {target}"
            )
        if (
            sum(x is not None for x in (self.count, self.target, self.target_days, self.budget))
            != 1
        ):
            raise ValueError(f"Say how many traps: give one of --count, {target} and --budget")
        if sum(x is not None for x in (self.sites, self.find, self.origins)) > 1:
            raise ValueError("--sites, --find and --origins each say where insects start: give one")
        if self.sites and (self.stay is None or self.move_range is None):
            raise ValueError("--sites needs --stay and --move-range, which say how insects move")
        if self.candidates and self.roads:
            raise ValueError("Give --candidates or --roads, not both")
        if (self.budget or self.new_types) and not self.trap_types:
            raise ValueError(
                "--budget and --new-types need --trap-types, a table of types and costs"
            )
        return self


def run(inputs: PlaceInput) -> Result:
    from .traps_place_answer import answer

    return answer(inputs)
