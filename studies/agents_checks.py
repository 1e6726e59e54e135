"""Flags of `simulate agents` that contradict each other, or that would have no effect."""

from ..population.errors import InputError, note
from .flags import from_species, note_unused
from .inputs import flag
from .simulate_agents import SimulateAgentsInput

_FILES = ("area", "traps", "lures", "releases", "founder_sites", "immigration_sites")
_EITHER = [
    ("daily_survival", "death"),
    ("traps", "trap_count"),
    ("lures", "lure_count"),
    ("origin", "founder_sites"),
    ("releases", "release"),
    *(("area_size", name) for name in (*_FILES, "habitat", "barriers")),
    *(("release_days", name) for name in ("interval", "first_release", "release_count")),
]
_WALK_SHAPE = ("steps_per_day", "mean_cosine", "turning", "step_distribution", "step_cv")
_OF_RELEASES = (
    "interval first_release release_count release_days release_spread release_age competitiveness "
    "residual_fertility sterile_daily_survival sterile_search_radius sterile_diffusion "
    "sterile_female_share"
)

# Two ways to state one thing, each flag with its unit.
_RIVALS = [
    (
        {"daily_survival": "", "death": "/day"},
        {"female_daily_survival": "", "male_daily_survival": ""},
    ),
    ({"search_area": "m^2"}, {"search_radius": "m"}),
    ({"diffusion": "m^2/day"}, {"step_length": "m"}),
    ({"development_days": "day"}, {"female_peak_day": "day", "male_peak_day": "day"}),
]


def typed_first(inputs: SimulateAgentsInput) -> SimulateAgentsInput:
    """Drop the species' values that a typed flag states another way."""
    for own, other in [*_RIVALS, *(pair[::-1] for pair in _RIVALS[1:])]:
        stated = [name for name in own if getattr(inputs, name) is not None]
        typed = [name for name in stated if not from_species(inputs, name, own[name])]
        if typed and (dropped := [x for x, unit in other.items() if from_species(inputs, x, unit)]):
            note(f"{flag(typed[0])} replaces the species' {' and '.join(dropped)}.")
            inputs = inputs.model_copy(update=dict.fromkeys(dropped))
    return inputs


def check_flags(inputs: SimulateAgentsInput) -> None:
    def given(*names: str) -> list[str]:
        return [flag(name) for name in names if getattr(inputs, name) is not None]

    for pair in _EITHER:
        if len(both := given(*pair)) == 2:
            raise InputError(f"Give {both[0]} or {both[1]}, not both.")
    releasing = given("released", "releases")
    if inputs.release and not releasing:
        raise InputError("--release needs --released, the insects put out at each point.")
    if not (inputs.insects or inputs.immigration or releasing):
        raise InputError(
            "There are no insects. Give wild founders (--insects), releases (--released or "
            "--releases) or --immigration."
        )
    if not (inputs.well_mixed or given("diffusion", "step_length")):
        raise InputError(
            "Say how the insects move: --diffusion, --step-length, --well-mixed, or a --species "
            "that has a diffusion."
        )
    mating = bool(inputs.search_radius or inputs.search_area or inputs.pheromone_radius)
    if inputs.offspring and not (mating or inputs.immigrant_mated_share):
        raise InputError(
            "No female would ever mate, so none would leave --offspring. Give --search-radius or "
            "--pheromone-radius."
        )
    trapping = given("traps", "trap_count")
    luring = given("lures", "lure_count")
    seasonal = given("female_peak_day")
    for needed, what, names in [
        (given("area", "area_size"), "an --area", "edge"),
        (given("barriers", "habitat"), "--barriers", "barrier_edge"),
        (inputs.insects, "--insects", "origin founder_sites founder_spread"),
        (inputs.immigration, "--immigration", "immigration_sites immigrant_mated_share"),
        (releasing, "releases", _OF_RELEASES),
        (trapping, "traps", "trapped_sex peak_capture"),
        (
            trapping or luring,
            "traps or lures",
            "attraction_range kernel trap_preference",
        ),
        (inputs.traps, "--traps", "trap_types"),
        (luring, "lures", "lure_range confusion"),
        (inputs.confusion, "--confusion", "confusion_days"),
        (mating, "a --search-radius", "competitiveness residual_fertility trap_preference"),
        (inputs.offspring, "--offspring", "laying offspring_spread development_days"),
        (seasonal, "--female-peak-day", "season_days"),
        (seasonal or inputs.offspring, "--female-peak-day or --offspring", "emergence_spread"),
        (inputs.mean_cosine, "a --mean-cosine above 0", "turning"),
    ]:
        if not needed:
            note_unused(inputs, names.split(), f"the run is without {what}")
    if inputs.search_radius is not None:
        note_unused(inputs, ["search_area"], "--search-radius states the same")
    by_sex, general = (
        given("female_daily_survival", "male_daily_survival"),
        given("daily_survival", "death"),
    )
    if len(by_sex) == 1 and not general:
        raise InputError(f"{by_sex[0]} is for one sex. Give the other's too, or --daily-survival.")
    if len(by_sex) == 2:
        note_unused(inputs, ["daily_survival", "death"], "each sex has its own survival")
    if inputs.well_mixed:
        walking = ("diffusion", "step_length", "sterile_diffusion", "habitat_diffusion")
        places = ("origin", "founder_sites", "founder_spread", "release_spread")
        note_unused(inputs, [*walking, *_WALK_SHAPE, *places], "the insects are --well-mixed")
    elif inputs.step_length is not None:
        note_unused(inputs, ["diffusion"], "--step-length sets the walk")
