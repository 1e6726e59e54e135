"""The flags that the three trap studies share."""

from typing import Annotated

from pydantic import Field

from .inputs import SpeciesInput, StudyInput
from .quantities import Count, Days, InputFile, Probability
from .site_inputs import HabitatInput, MapInput, TrapInput

PositiveCount = Annotated[Count, Field(gt=0)]
WholeDays = Annotated[Days, Field(gt=0)]
OpenProbability = Annotated[Probability, Field(gt=0, lt=1)]


class TrapStudyInput(HabitatInput, TrapInput, MapInput, SpeciesInput):
    origins: InputFile | None = Field(
        None, description="Points where insects may start, such as a TrapGrid outbreak file."
    )
    risk: InputFile | None = Field(
        None, description="A raster of weights: how likely an outbreak is to start at each place."
    )
    insects: PositiveCount | None = Field(
        None, description="The insects of an outbreak, one of which must be caught; 1 if not given."
    )


class SurvivalInput(StudyInput):
    daily_survival: Annotated[Probability, Field(gt=0)] | None = Field(
        None, description="The chance of living through a day; 1 if not given."
    )
    maturation_days: Annotated[Days, Field(ge=0)] | None = Field(
        None, description="The days before insects respond to the lure; 0 if not given."
    )
