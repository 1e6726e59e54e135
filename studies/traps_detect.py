"""`traps detect`: its flags. The work is in traps_detect_answer, which is slow to import."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from .quantities import Diffusion, InputFile
from .result import Result
from .site_inputs import Lower
from .traps_inputs import OpenProbability, SurvivalInput, TrapStudyInput, WholeDays


class DetectInput(SurvivalInput, TrapStudyInput):
    """The chance, day by day, that a trap layout catches an outbreak, where it is blind, and what
    each trap is worth.

    Outbreaks start at --origins, or anywhere in --area, or else anywhere among the traps.
    """

    argument: ClassVar[str] = "traps"

    traps: InputFile = Field(description="The traps: a layer, a table or a TrapGrid grid file.")
    diffusion: Diffusion = Field(gt=0, description="How fast the insects spread.")
    days: WholeDays = Field(30, description="How long the traps run after the insects arrive.")
    area: InputFile | None = Field(None, description="Polygons in which an outbreak may start.")
    method: Annotated[Literal["tracked", "trapgrid"], Lower] = Field(
        "tracked",
        description="tracked follows each insect from day to day; trapgrid draws its position "
        "afresh each day, as TrapGrid does.",
    )
    confidence: OpenProbability = Field(
        0.95, description="The chance of detection to report the days to."
    )
    blind_below: OpenProbability | None = Field(
        None,
        description="The chance of detection under which ground is a blind spot; half the area's "
        "mean, and at least 1%, if not given.",
    )


def run(inputs: DetectInput) -> Result:
    from .traps_detect_answer import answer

    return answer(inputs)
