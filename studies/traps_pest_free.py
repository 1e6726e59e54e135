"""`traps pest-free`: its flags, and the choice between the guideline's models and a real layout."""

import math
from typing import Annotated, ClassVar

from pydantic import Field, model_validator

from .quantities import (
    CommaSeparated,
    Days,
    Diffusion,
    Hectares,
    InputFile,
    Number,
    PerDay,
    PerHectare,
    Probability,
)
from .result import Result
from .traps_inputs import OpenProbability, PositiveCount, TrapStudyInput, WholeDays

Share = Annotated[Probability, Field(gt=0)]


class PestFreeInput(TrapStudyInput):
    """How many days of zero catches show that an area is free of a pest.

    With FILE, for that trap layout, and where the claim is weakest. Without it, by chapter 12 of
    the FAO/IAEA guideline: local sampling (--detectability), or area-wide sampling
    (--trap-efficiency and two of --trap-count, --days and --density).
    """

    argument: ClassVar[str] = "traps"

    traps: InputFile | None = Field(None, description="A real layout of traps.")
    confidence: OpenProbability = Field(
        0.99, description="One minus the accepted chance of no catch though insects are there."
    )
    days: WholeDays | None = Field(
        None, description="Zero-catch days so far, or planned, to judge the claim after."
    )
    diffusion: Annotated[Diffusion, Field(gt=0)] | None = Field(
        None, description="With FILE: how fast the insects spread."
    )
    area: InputFile | None = Field(None, description="With FILE: the polygons to be declared free.")
    closed: bool | None = Field(
        None, description="With FILE: insects cannot leave the area, as on an island."
    )
    max_days: Annotated[PositiveCount, Field(le=3650)] | None = Field(
        None, description="With FILE: the longest run to consider; 730 if not given."
    )
    detectability: Annotated[tuple[Share, ...], CommaSeparated, Field(min_length=1)] | None = Field(
        None,
        description="Local: the daily chance that a trap takes an insect in its area of "
        "attraction; one value for each type of trap.",
    )
    sampling_fraction: Share | None = Field(
        None, description="Local: the share of the region in areas of attraction; 1 if not given."
    )
    attraction_area: Annotated[Hectares, Field(gt=0)] | None = Field(
        None,
        description="Local: one trap's area of attraction, which with --trap-count and "
        "--region-area gives the sampling fraction.",
    )
    trap_efficiency: Share | None = Field(
        None,
        description="Area-wide: the daily chance that a lone trap in 1 km² takes an insect there.",
    )
    trap_count: PositiveCount | None = Field(None, description="The traps in the whole region.")
    density: Annotated[PerHectare, Field(gt=0)] | None = Field(
        None, description="Area-wide: the density to rule out; or give --insects and --region-area."
    )
    region_area: Annotated[Hectares, Field(gt=0)] | None = Field(
        None, description="The size of the region to be declared free."
    )
    growth_rate: Annotated[PerDay, Field(ge=0, le=2)] | None = Field(
        None, description="The net rate at which a residual population grows."
    )
    generation_increase: Annotated[Number, Field(ge=1)] | None = Field(
        None, description="Or the factor by which it grows in each of --generation-days."
    )
    generation_days: Annotated[Days, Field(ge=1)] | None = Field(
        None, description="The length of a generation."
    )
    dormant_days: Annotated[Days, Field(ge=0)] | None = Field(
        None, description="Days in the wait when insects neither breed nor come to traps."
    )
    detectable_population: Annotated[Number, Field(gt=0)] | None = Field(
        None,
        description="With growth: the least population that is easily detected; if not given, one "
        "that gives a catch within a week at the confidence.",
    )
    safety_factor: Annotated[Number, Field(ge=1)] | None = Field(
        None, description="With growth: wait for this multiple of that population; 10 if not given."
    )

    @model_validator(mode="after")
    def _one_model(self) -> "PestFreeInput":
        if sum(x is not None for x in (self.traps, self.detectability, self.trap_efficiency)) > 1:
            raise ValueError(
                "FILE, --detectability and --trap-efficiency each say what traps catch: give one"
            )
        if self.traps and self.diffusion is None:
            raise ValueError("A layout needs --diffusion, how fast the insects spread")
        if (self.generation_increase is None) != (self.generation_days is None):
            raise ValueError("Give --generation-increase and --generation-days together")
        if self.generation_increase and self.growth_rate is not None:
            raise ValueError("Give --growth-rate or --generation-increase, not both")
        return self

    @property
    def daily_growth(self) -> float:
        if self.generation_increase and self.generation_days:
            return math.log(self.generation_increase) / self.generation_days
        return self.growth_rate or 0.0


def run(inputs: PestFreeInput) -> Result:
    if inputs.traps:
        from .traps_pest_free_layout import answer
    else:
        from .traps_pest_free_guideline import answer

    return answer(inputs)
