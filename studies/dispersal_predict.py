"""`dispersal predict`: each trap's expected catch, and what real catches say of their source."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from .dispersal_inputs import CatchInput, NotNegative, Positive, ReleasedInput
from .quantities import (
    Count,
    Days,
    InputFile,
    Metres,
    Number,
    Point,
    Probability,
    Range,
    Speed,
    Wind,
)
from .result import Result
from .site_inputs import Lower, MapInput, TrapInput

Chance = Annotated[Probability, Positive]


def _points(value: Any) -> Any:
    """One X,Y, or a list of them."""
    one = isinstance(value, str) or (
        isinstance(value, list | tuple) and all(isinstance(item, int | float) for item in value)
    )
    return [value] if one else value


class DispersalPredictInput(ReleasedInput, CatchInput, MapInput, TrapInput):
    """Predict each trap's catch from releases, by Meats's model and by diffusion.

    Meats's defaults are the Queensland fruit fly's. With --diffusion and --attraction-range, the
    diffusion model runs beside it. Given catches and a release, it rates the sterile insects;
    given catches and no release, it finds the size and place of a wild outbreak.
    """

    argument = "file"

    file: InputFile = Field(description="The traps: any layer or table of points.")
    release: Annotated[list[Point], BeforeValidator(_points)] | None = Field(
        None, description="X,Y of a release, in the coordinates of the traps."
    )
    released: Annotated[Count, Positive] | None = Field(
        None, description="The insects of the trapped sex in each release."
    )
    releases: InputFile | None = Field(
        None, description="Points or lines with columns insects, and day or date."
    )
    release_count: Annotated[Count, Field(gt=0, le=1000)] = Field(
        1, description="How many times the releases are made, --interval apart."
    )
    interval: Annotated[Days, Positive] | None = Field(None, description="The time between them.")
    days: Annotated[Days, Field(gt=0, le=3660)] | None = Field(
        None,
        description="How long traps run from the first release; by default, to the last insect.",
    )
    check_interval: Annotated[Days, Positive] = Field(7.0, description="The time between checks.")
    maturation_days: Annotated[Days, Field(ge=0, le=365)] | None = Field(
        None,
        description="The time until released insects respond to traps; 0 if they are mature. "
        "By default 8 in Meats's model and 0 in the diffusion model.",
    )
    sterile_survival: Chance = Field(
        1.0, description="A sterile insect's daily survival over a fertile one's; Meats has 0.93."
    )
    model: Annotated[Literal["meats", "diffusion"], Lower] = Field(
        "meats", description="The model that gives the main answer."
    )
    form: Annotated[Literal["quick", "daily"], Lower] = Field(
        "quick", description="Meats's quick sum, or his day-by-day one."
    )
    exponent: Annotated[Number, Positive] = Field(
        2.0, description="Meats: catch falls as distance to this power."
    )
    taylor: Range | None = Field(
        None, description="B,C: catch falls as exp(B d^C), with d in metres, in place of a power."
    )
    central_radius: Annotated[Metres, Positive] = Field(
        200.0, description="Meats: the radius that his notional central trap samples."
    )
    remaining_at_maturity: Chance | None = Field(
        None,
        description="Meats: the share in that radius at maturity; 0.2, or 1 if released mature.",
    )
    stay_probability: Chance = Field(
        0.9057, description="Meats: a mature insect's daily chance of staying alive in it."
    )
    central_capture_probability: Chance = Field(
        0.01, description="Meats: its daily chance of capture there; 0.07 on a 100 m grid."
    )
    flight_speed: Annotated[Speed, Positive] | None = Field(
        None, description="Meats: the speed that sets the lag at 1 km; by default his table's."
    )
    wind: Wind | None = Field(None, description="EAST,NORTH: drift, in the diffusion model.")
    clumping: Annotated[Number, Positive] | None = Field(
        None, description="The negative binomial's k, to widen the count intervals."
    )
    recaptured: Annotated[Count, NotNegative] | None = Field(
        None, description="The sterile insects that these traps caught, to rate their quality."
    )
    catches: InputFile | None = Field(
        None, description="A table of trap IDs and counts, if FILE does not hold the counts."
    )
    area: InputFile | None = Field(None, description="Where an outbreak may have started.")
    cell_size: Annotated[Metres, Positive] | None = Field(
        None, description="The cells of an outbreak's likelihood map."
    )


def run(inputs: DispersalPredictInput) -> Result:
    from .dispersal_models import observed_catches, planned_releases, read_models
    from .site import Site

    site = Site(inputs)
    traps = site.traps(inputs.file)
    wild = not inputs.release and inputs.releases is None
    models = read_models(inputs, site, traps, wild)
    if wild:
        from .dispersal_outbreak import outbreak_result

        catches = observed_catches(inputs, site, traps, None, wild=True)
        assert catches is not None
        return outbreak_result(inputs, site, traps, models, catches.totals)
    from .dispersal_forecast import forecast_result

    releases, start = planned_releases(inputs, site)
    catches = observed_catches(inputs, site, traps, start, wild=False)
    return forecast_result(inputs, site, traps, models, releases, start, catches)
