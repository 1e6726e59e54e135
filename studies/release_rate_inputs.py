"""The flags of `release rate`, and which of its three models reads each."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..population.age_structure import MOST_DAYS
from ..population.knipling import LONGEST_INTERVAL
from .inputs import SpeciesInput
from .population_flags import NonNegative, Positive
from .quantities import CommaSeparated, Count, Days, InputFile, Number, PerDay, Probability
from .site_inputs import Lower, TableInput


def _whole_days(days: float) -> float:
    if days != round(days):
        raise ValueError(f"the model moves a day at a time, so give whole days, not {days:g}")
    return days


WholeDays = Annotated[Days, Field(ge=1, le=MOST_DAYS), AfterValidator(_whole_days)]
Rate = Annotated[PerDay, Field(gt=0, le=1e6)]
Crowding = Annotated[Number, Field(ge=0, le=1e6)]


class ReleaseRateInput(SpeciesInput, TableInput):
    """How many sterile insects bring a population down, by one of three models.

    Knipling's is for separate generations: give --growth. The age-structured model is for
    continuous breeders such as fruit flies and tsetse: give --species, --life-table or --fertility.
    The two-stage model is for a crowded population: give --larval-recruitment. Numbers of insects
    may be totals or per hectare; the answer is in the same terms.
    """

    model: Annotated[Literal["knipling", "age-structured", "two-stage"], Lower] | None = Field(
        None, description="By default, the one whose flags are given."
    )
    wild_males: Positive | None = Field(
        None, description="Wild adult males now; without it the answer is for each wild male."
    )
    released: NonNegative | None = Field(
        None, description="A release to try; by default the curves show 1.25 times that needed."
    )
    competitiveness: NonNegative = Field(1, description="A sterile male's matings over a wild's.")
    residual_fertility: Probability = Field(0, description="The share of released males fertile.")
    interval: Annotated[WholeDays, Field(le=LONGEST_INTERVAL)] = Field(
        1, description="The time between releases."
    )
    sterile_daily_survival: Probability | None = Field(
        None, description="A released male's daily survival."
    )
    days: WholeDays = Field(365, description="How long the curves run.")

    growth: Annotated[Number, Field(gt=0, le=1e6)] | None = Field(
        None, description="Knipling: the multiplication in a generation."
    )
    generations: Annotated[Count, Field(ge=1, le=1000)] = Field(
        10, description="Knipling: how many the curves follow."
    )
    immigrants: NonNegative = Field(0, description="Knipling: of each sex, a generation.")
    immigrants_mated: bool = Field(False, description="Knipling: the females arrive mated.")
    crowding: Crowding = Field(
        0, description="Knipling: b in exp(-b x all adults); ln(growth) over adults at capacity."
    )
    target: Positive | None = Field(
        None, description="Knipling: wild males to come down to, short of eradication."
    )
    peak_to_mean: Annotated[Number, Field(ge=1, le=1e6)] = Field(
        1, description="Knipling: the highest wild density over the mean, for lasting clumps."
    )
    clumping: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = Field(
        None, description="Knipling: the negative binomial's k, for clumps that shift."
    )

    life_table: InputFile | None = Field(
        None, description="Age: a table of age, survivorship and fertility, a row a day."
    )
    ages_from: Annotated[Literal["emergence", "egg"], Lower] = Field(
        "emergence", description="Age: what the life table's ages count from."
    )
    juvenile_days: WholeDays | None = Field(None, description="Age: from egg to adult.")
    juvenile_survival: Probability | None = Field(None, description="Age: from egg to adult.")
    preoviposition_days: WholeDays | None = Field(
        None, description="Age: from emergence to mating and the first eggs."
    )
    fertility: Annotated[PerDay, Field(ge=0, le=1e6)] | None = Field(
        None, description="Age: hatching eggs of each sex that a mated female lays."
    )
    daily_survival: Probability | None = Field(None, description="Age: that of wild adults.")
    female_daily_survival: Probability | None = Field(
        None, description="Age: in place of --daily-survival, for females."
    )
    male_daily_survival: Probability | None = Field(
        None, description="Age: in place of --daily-survival, for wild males."
    )
    female_lifespan: WholeDays | None = Field(None, description="Age: the longest adult life.")
    male_lifespan: WholeDays | None = Field(None, description="Age: the same, wild or sterile.")
    first_release_factor: Annotated[Number, Field(gt=0, le=1e6)] = Field(
        1, description="Age: the first release over each later one."
    )
    release_start: WholeDays = Field(1, description="Age: the day of the first release.")
    spray_days: Annotated[tuple[WholeDays, ...], CommaSeparated] | None = Field(
        None, description="Age: the days of knock-down sprays, from 1."
    )
    spray_kill: Probability | None = Field(
        None, description="Age: the share of adults, sterile too, that a spray kills."
    )

    larval_recruitment: Rate | None = Field(None, description="Two-stage: larvae an adult (a).")
    maturation_rate: Rate | None = Field(None, description="Two-stage: larvae to adults (c).")
    larval_loss: Rate | None = Field(None, description="Two-stage: by death and maturing (q).")
    death: Annotated[PerDay, Field(ge=0, le=1e6)] | None = Field(
        None, description="Two-stage: the adults' death rate (s). Age: as --daily-survival."
    )
    fertility_crowding: Crowding = Field(0, description="Two-stage: a falls so much an adult (b).")
    maturation_crowding: Crowding = Field(0, description="Two-stage: c falls so much a larva (e).")
    larval_crowding: Crowding = Field(0, description="Two-stage: q rises so much a larva (v).")
    adult_crowding: Crowding = Field(0, description="Two-stage: s rises so much an adult (u).")


def _between(first: str, last: str) -> list[str]:
    names = list(ReleaseRateInput.model_fields)
    return names[names.index(first) : names.index(last) + 1]


_EVERY_MODEL = ["species", "model", "released", "competitiveness", "residual_fertility"]
_COUNTED = ["wild_males", "interval", "sterile_daily_survival"]
_CONTINUOUS = ["days", "death", "daily_survival"]

FLAGS_READ = {
    "knipling": [*_EVERY_MODEL, *_COUNTED, *_between("growth", "clumping")],
    "two-stage": [*_EVERY_MODEL, *_CONTINUOUS, *_between("larval_recruitment", "adult_crowding")],
    "age-structured": [
        *_EVERY_MODEL,
        *_COUNTED,
        *_CONTINUOUS,
        *TableInput.model_fields,
        *_between("life_table", "spray_kill"),
    ],
}
