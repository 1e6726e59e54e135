"""`dispersal fit`: diffusion, survival and flight ranges from recapture records."""

from typing import Annotated, Literal

from pydantic import Field

from .dispersal_inputs import CatchInput, MovementInput, NotNegative, Positive
from .quantities import Count, Days, InputFile, Metres, Point, Wind
from .result import Result
from .site_inputs import Lower, MapInput


class DispersalFitInput(MovementInput, CatchInput, MapInput):
    """Fit diffusion, survival, drift, trap efficiency and flight ranges to a release trial.

    Records have one row a check or one column a date, and give coordinates, distances, or IDs of
    --traps. --diffusion, --death, --daily-survival and --wind hold that parameter at a known value.
    """

    argument = "file"

    file: InputFile = Field(description="The recapture records, zeros included.")
    traps: InputFile | None = Field(None, description="The traps' positions, joined by ID.")
    release: Point | None = Field(
        None, description="X,Y of the release, in the coordinates of the traps."
    )
    released: Annotated[Count, Positive] | None = Field(
        None, description="The insects that flew from each release."
    )
    releases: InputFile | None = Field(
        None, description="A table or layer of releases: release, released, date and position."
    )
    days: Annotated[Days, Positive] | None = Field(
        None, description="How long the traps ran, for records with one undated total a trap."
    )
    maturation_days: Annotated[Days, NotNegative] = Field(
        0.0, description="The time from release until the insects respond to traps."
    )
    likelihood: Annotated[Literal["poisson", "negative-binomial"], Lower] = Field(
        "poisson", description="How counts scatter; negative-binomial suits clumped catches."
    )
    wind: Wind | None = Field(None, description="EAST,NORTH: a known drift; 0,0 fits none.")
    capture: Annotated[Literal["continuous", "daily"], Lower] | None = Field(
        None, description="Traps catch all day (unless the counts clearly say not), or once a day."
    )
    attraction_range: Annotated[Metres, Positive] | None = Field(
        None, description="The lure's known range, so that the fit gives its peak capture."
    )
    kernel: Annotated[Literal["sech", "exponential", "half-normal", "disc"], Lower] = Field(
        "sech", description="The traps' capture kernel, for the species file."
    )
    name: str | None = Field(None, description="The name to put in the species file.")
    centre: Annotated[Literal["keep", "drop"], Lower] | None = Field(
        None,
        description="Counts at the release point: dropped by default if they are named RP or the "
        "file has distances alone.",
    )
    blank: Annotated[Literal["carried", "lost"], Lower] = Field(
        "carried", description="An unchecked trap's insects are in its next count, or are lost."
    )
    sum_repeats: bool = Field(False, description="Add rows of the same trap, release and check.")
    date_column: str | None = Field(None, description="The column of the checks' dates.")
    day_column: str | None = Field(None, description="The column of time since the release.")
    distance_column: str | None = Field(None, description="The column of the traps' distances.")
    release_column: str | None = Field(
        None, description="The column that names each count's release, or 'none'."
    )
    released_column: str | None = Field(None, description="The column of the numbers released.")


def run(inputs: DispersalFitInput) -> Result:
    from ..spatial.dispersal_fit import fit_dispersal
    from .dispersal_fit_report import report
    from .recapture_table import read_trial

    trial = read_trial(inputs)
    fit = fit_dispersal(
        trial.records,
        likelihood=inputs.likelihood,
        diffusion=inputs.diffusion,
        death=inputs.death_rate(),
        wind=inputs.wind,
        maturation_days=inputs.maturation_days,
        kernel=inputs.kernel,
        attraction_range=inputs.attraction_range,
        capture=inputs.capture,
    )
    return report(inputs, trial, fit)
