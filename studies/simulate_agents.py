"""`simulate agents`: its flags. The work is in agents_setup.py and agents_report.py."""

from typing import Annotated, Literal

from pydantic import Field

from .inputs import SpeciesInput
from .parallel import ParallelInput
from .quantities import (
    CommaSeparated,
    Count,
    Days,
    Diffusion,
    Hectares,
    InputFile,
    Metres,
    Number,
    PerDay,
    Point,
    Probability,
    Unit,
)
from .result import Result
from .site_inputs import HabitatInput, Lower, MapInput, TrapInput

WholeDays = Annotated[Days, Field(multiple_of=1, le=36_500)]


class SimulateAgentsInput(ParallelInput, HabitatInput, TrapInput, MapInput, SpeciesInput):
    """Walk individual insects over a site, where they mate, breed and meet traps and lures.

    Give wild founders (--insects), releases (--released or --releases), or both, and how they
    move (--diffusion, --step-length or --well-mixed). They mate once there is a --search-radius,
    and breed once there are --offspring. Replicates give the catches, the population through time
    and the chance of eradication.
    """

    area: InputFile | None = Field(None, description="Polygons of the site.")
    area_size: Hectares | None = Field(
        None,
        gt=0,
        description="In place of files: a square site of this size, with a corner at 0,0.",
    )
    edge: Annotated[Literal["reflecting", "absorbing", "open"], Lower] | None = Field(
        None, description="What the area's outline does to insects; reflecting if not stated."
    )
    barrier_edge: Annotated[Literal["reflecting", "absorbing"], Lower] | None = Field(
        None, description="What barriers do to insects; reflecting if not stated."
    )

    diffusion: Diffusion | None = Field(None, ge=0, description="How fast the insects spread.")
    step_length: Metres | None = Field(
        None, ge=0, description="The mean step, in place of --diffusion."
    )
    steps_per_day: Count | None = Field(
        None, ge=1, description="10 if not stated; with --diffusion, more in fine-grained habitat."
    )
    mean_cosine: Number | None = Field(
        None, ge=0, lt=1, description="Of the turns: 0 (if not stated) for no memory of direction."
    )
    turning: Annotated[Literal["wrapped-normal", "von-mises", "wrapped-cauchy"], Lower] | None = (
        Field(None, description="The distribution of turns; wrapped-normal if not stated.")
    )
    step_distribution: (
        Annotated[Literal["rayleigh", "exponential", "fixed", "gamma", "lognormal"], Lower] | None
    ) = Field(None, description="The distribution of step lengths; rayleigh if not stated.")
    step_cv: Number | None = Field(
        None, description="Gamma and lognormal steps' standard deviation over their mean."
    )
    well_mixed: bool = Field(False, description="Put every insect anywhere in the area each day.")

    insects: Count | None = Field(None, ge=0, description="Wild founders, of both sexes.")
    origin: Point | None = Field(
        None, description="X,Y where the founders start, in the main file's coordinates."
    )
    founder_sites: InputFile | None = Field(
        None, description="Points, lines or polygons where they start; else all over the area."
    )
    founder_spread: Metres | None = Field(
        None, ge=0, description="The standard deviation of the founders round those places."
    )
    immigration: PerDay | None = Field(None, ge=0, description="Wild adults that arrive.")
    immigration_sites: InputFile | None = Field(
        None, description="Points, lines or polygons where they land; else all over the area."
    )
    immigrant_mated_share: Probability | None = Field(
        None, description="The share of immigrant females that have mated; 0 if not stated."
    )

    daily_survival: Probability | None = Field(None, description="Of adults; 1 if not stated.")
    death: PerDay | None = Field(None, ge=0, description="In place of --daily-survival.")
    female_daily_survival: Probability | None = Field(None, description="If it differs by sex.")
    male_daily_survival: Probability | None = Field(None, description="If it differs by sex.")
    maturation_days: Days | None = Field(
        None, ge=0, description="Before adults mate and answer traps; 0 if not stated."
    )
    female_share: Probability | None = Field(None, description="At emergence; 0.5 if not stated.")
    search_radius: Metres | None = Field(
        None, ge=0, description="How far a male searches; it adds to the pheromone radius."
    )
    search_area: Annotated[float, Unit("m^2")] | None = Field(
        None, ge=0, description="In place of --search-radius: the area of that circle."
    )
    pheromone_radius: Metres | None = Field(
        None, ge=0, description="How far a female's call carries."
    )
    remates: bool = Field(False, description="Females mate again, and the last male is the sire.")
    offspring: Number | None = Field(None, ge=0, description="The adults that one laying gives.")
    laying: Annotated[Literal["once", "daily"], Lower] | None = Field(
        None, description="Once and then die, or daily; if not stated, daily only with --remates."
    )
    offspring_spread: Metres | None = Field(
        None, ge=0, description="The standard deviation of offspring round where they were laid."
    )
    development_days: Days | None = Field(
        None, gt=0, description="From egg to adult, for generations that overlap."
    )
    female_peak_day: Days | None = Field(
        None, gt=0, description="The peak of emergence, for one generation a season."
    )
    male_peak_day: Days | None = Field(
        None, gt=0, description="The males' peak, if it is not the females' (protandry)."
    )
    emergence_spread: Days | None = Field(
        None, ge=0, description="The standard deviation of the day of emergence."
    )
    season_days: WholeDays | None = Field(None, ge=1, description="A season; 150 if not stated.")

    traps: InputFile | None = Field(None, description="The trap layout.")
    trap_count: Count | None = Field(
        None, ge=0, le=1_000_000, description="In place of --traps: so many, at random in the area."
    )
    trapped_sex: Annotated[Literal["both", "males", "females"], Lower] | None = Field(
        None, description="What traps take; if not stated, males when insects mate, else both."
    )
    lures: InputFile | None = Field(None, description="Pheromone sources that take no insect.")
    lure_count: Count | None = Field(
        None, ge=0, le=1_000_000, description="In place of --lures: so many, at random in the area."
    )
    lure_range: Metres | None = Field(
        None, gt=0, description="The lures' attraction range, if not their file's or the traps'."
    )
    trap_preference: Probability | None = Field(
        None, description="That a male prefers a trap or lure to a female; 0.5 if not stated."
    )
    confusion: Probability | None = Field(
        None, description="That a male drawn by a lure is blind to all scents for a time."
    )
    confusion_days: WholeDays | None = Field(None, ge=1, description="That time; 1 if not stated.")

    releases: InputFile | None = Field(
        None, description="Release points, lines or polygons, with any insects and interval_days."
    )
    release: list[Point] | None = Field(
        None, description="X,Y of a release point, in the main file's coordinates."
    )
    released: Count | None = Field(
        None,
        ge=0,
        description="Insects a release at each point, polygon or km of line; else over the area.",
    )
    interval: Days | None = Field(None, ge=1, description="Between releases; else there is one.")
    first_release: WholeDays | None = Field(
        None, ge=0, description="The day of the first release; the start if not stated."
    )
    release_count: Count | None = Field(
        None, ge=1, description="How many releases; to the end of the run or season if not stated."
    )
    release_days: (
        Annotated[tuple[Annotated[WholeDays, Field(ge=0)], ...], CommaSeparated] | None
    ) = Field(None, description="The days of release, of each season if there are seasons.")
    release_spread: Metres | None = Field(
        None, ge=0, description="The standard deviation of insects round the place of release."
    )
    release_age: WholeDays | None = Field(None, ge=0, description="At release; 0 if not stated.")
    competitiveness: Number | None = Field(
        None, ge=0, description="The wild males that a released one is worth; 1 if not stated."
    )
    residual_fertility: Probability | None = Field(
        None, description="That a released male's mating is fertile; 0 if not stated."
    )
    sterile_daily_survival: Probability | None = Field(
        None, description="Daily survival of released insects, if not the wild ones'."
    )
    sterile_search_radius: Metres | None = Field(
        None, ge=0, description="Of released males, if not the wild ones'."
    )
    sterile_diffusion: Diffusion | None = Field(
        None, ge=0, description="Of released insects, if not the wild ones'."
    )
    sterile_female_share: Probability | None = Field(
        None, description="Sterile females in a release; 0 if not stated."
    )

    days: WholeDays | None = Field(None, ge=1, description="30 if not stated, or three seasons.")
    replicates: Count | None = Field(
        None, ge=1, description="Runs; if not stated, 20, or fewer of a large job."
    )
    seed: Count = Field(0, ge=0, description="The same seed gives the same result.")
    max_insects: Count = Field(
        5_000_000, ge=1, le=500_000_000, description="A run stops when it would hold more."
    )
    allee_threshold: bool = Field(
        True, description="Find how many breeding founders just replace themselves."
    )
    threshold_precision: Probability = Field(
        0.02, gt=0, description="The relative standard error to aim for in that threshold."
    )
    tracks: Count = Field(
        8, ge=0, le=1000, description="Wild, and released, insects whose paths are saved."
    )
    cell_size: Metres | None = Field(None, gt=0, description="Of the density maps.")


def run(inputs: SimulateAgentsInput) -> Result:
    from .agents_report import report
    from .agents_runs import simulate
    from .agents_setup import set_up

    setup = set_up(inputs)
    return report(setup, simulate(setup))
