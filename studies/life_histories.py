"""A life history from flags or from a life table."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..population.age_structure import AgeStructured, constant_survivorship
from ..population.columns import Floats
from ..population.errors import InputError, NoAnswerError, note
from .column_units import days_in_unit
from .flags import from_species, note_unused, require_flags
from .population_flags import amounts, headed, percent, refuse_rows
from .result import figure
from .site_inputs import TableInput

if TYPE_CHECKING:
    from ..gis_io.tables import Table
    from .release_rate_inputs import ReleaseRateInput

_ALIVE = ("survivorship", "lx", "alive", "survivors")


def read_schedule(table: "Table") -> tuple[Floats, Floats, Floats]:
    """A life table's ages in days, its females alive and their hatching eggs."""
    table = headed(table, "age", "survivorship", "fertility")
    column = table.require("age", "x", "day", "age days", "week", "age weeks")
    ages = amounts(table, column) * days_in_unit(column)
    refuse_rows(table, np.diff(ages, prepend=-1) <= 0, column, "must rise from row to row")
    females = table.require(*_ALIVE, *(f"female {word}" for word in _ALIVE), "females")
    laid = table.require("fertility", "mx", "fecundity", "eggs per female", "eggs")
    eggs = amounts(table, laid, blank=0)
    if laid == table.find("eggs") and amounts(table, females)[0] > 1:
        note(f"{table.source}: {laid!r} was read as those of one living female, not the cohort's.")
    if hatch := table.find("hatch", "hx", "hatchability", "egg hatch"):
        share = np.where(eggs > 0, table.fractions(hatch), 0)
        refuse_rows(table, ~((share >= 0) & (share <= 1)), hatch, "must be from 0 to 1, or have %")
        eggs = eggs * share
    return ages, _survivors(table, females), eggs


def _survivors(table: "Table", column: str) -> Floats:
    alive = amounts(table, column, whole=False)
    refuse_rows(table, np.diff(alive, prepend=np.inf) > 0, column, "can only fall with age")
    refuse_rows(table, alive[:1] == 0, column, "must start above 0")
    return alive


def adult_survival(inputs: "ReleaseRateInput") -> float | None:
    if inputs.death is not None and inputs.daily_survival is not None:
        raise InputError("Give --death or --daily-survival: they state the same thing.")
    return inputs.daily_survival if inputs.death is None else math.exp(-inputs.death)


def life_history(inputs: "ReleaseRateInput") -> tuple[AgeStructured, list[str]]:
    """The age-structured model of these flags, and its assumptions in words."""
    model = _from_table(inputs) if inputs.life_table else _from_constants(inputs)
    lives = (model.female_survivorship, model.male_survivorship, model.sterile_survivorship)
    female, male, sterile = (figure(curve.sum(), 3) for curve in lives)
    return model, [
        f"Eggs take {model.juvenile_days} days to become adults, and "
        f"{percent(model.juvenile_survival)} do; females lay from {model.preoviposition_days} days "
        "after emerging.",
        f"A female leaves {figure(model.net_reproduction)} adult daughters. The fertility counts "
        "daughters alone: halve a figure that counts both sexes.",
        f"Mean adult lives: females {female} days, wild males {male}, sterile males {sterile}.",
    ]


def _days(value: float | None) -> Any:
    return None if value is None else int(value)


def _first(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _from_constants(inputs: "ReleaseRateInput") -> AgeStructured:
    purpose = "The age-structured model"
    needs = ("fertility", "juvenile_days", "juvenile_survival", "preoviposition_days")
    require_flags(inputs, purpose, *needs)
    note_unused(inputs, ["ages_from", *TableInput.model_fields], "there is no --life-table")
    both = adult_survival(inputs)
    # A flag for both sexes overrides the species' value for each, but not a flag for one.
    typed = not (from_species(inputs, "death", "/day") or from_species(inputs, "daily_survival"))
    female, male = (
        None if both is not None and typed and from_species(inputs, name) else getattr(inputs, name)
        for name in ("female_daily_survival", "male_daily_survival")
    )
    if (female, male) != (inputs.female_daily_survival, inputs.male_daily_survival):
        note("The survival given replaces the species' for each sex.")
    elif female is not None and male is not None:
        reason = "--female-daily-survival and --male-daily-survival are set, and come first"
        note_unused(inputs, ["daily_survival", "death"], reason)
    female = _first(female, both)
    if female is None:
        raise InputError(f"{purpose} needs --daily-survival.")
    return AgeStructured.from_constants(
        juvenile_days=_days(inputs.juvenile_days),
        juvenile_survival=_first(inputs.juvenile_survival),
        preoviposition_days=_days(inputs.preoviposition_days),
        fertility=_first(inputs.fertility),
        daily_survival=female,
        male_daily_survival=_first(male, both),
        sterile_daily_survival=inputs.sterile_daily_survival,
        female_lifespan=_days(inputs.female_lifespan),
        male_lifespan=_days(inputs.male_lifespan),
        competitiveness=inputs.competitiveness,
        residual_fertility=inputs.residual_fertility,
    )


def _from_table(inputs: "ReleaseRateInput") -> AgeStructured:
    from_egg = inputs.ages_from == "egg"
    require_flags(inputs, "--life-table", "juvenile_days", *["juvenile_survival"] * (not from_egg))
    replaced = ["fertility", "preoviposition_days", "daily_survival", "death"]
    replaced += ["female_daily_survival", "female_lifespan", *["juvenile_survival"] * from_egg]
    table = inputs.read_table(_first(inputs.life_table))
    ages, alive, eggs = read_schedule(table)
    if (np.diff(ages) != 1).any() or ages[0] > 1:
        raise InputError(f"{table.source} needs a row for each day of age, from 0 or 1.")
    juvenile_days = _days(inputs.juvenile_days)
    start = juvenile_days if from_egg else 0
    if not (eggs * alive).any():
        raise NoAnswerError(
            f"No female in {table.source} lays, so the population dies out unaided."
        )
    wait = int(np.flatnonzero(eggs)[0]) - start
    if wait < 1:
        raise InputError(
            f"{table.at(wait + start)} has eggs, but females lay no sooner than the day after "
            "they emerge. Check --ages-from and --juvenile-days."
        )
    if not from_egg and wait > juvenile_days:
        note(
            f"The first eggs in {table.source} come at {wait} days. If its ages count from the "
            "egg and not from emergence, give --ages-from egg."
        )
    curves = [alive[start:]]
    for kind in ("male", "sterile"):
        survival = getattr(inputs, f"{kind}_daily_survival")
        if column := table.find(*(f"{kind} {word}" for word in _ALIVE), kind):
            curves.append(_survivors(table, column)[start:])
            replaced.append(f"{kind}_daily_survival")
        elif survival is not None:
            curves.append(constant_survivorship(survival, _days(inputs.male_lifespan)))
        else:
            curves.append(curves[-1])
    note_unused(inputs, replaced, "the life table gives that")
    if (left := alive[-1] / alive[start]) > 0.05 and eggs[-1]:
        note(
            f"{left:.0%} of the females are still alive and laying where {table.source} ends. "
            "Their later eggs are not counted, so the release is understated."
        )
    return AgeStructured(
        juvenile_days,
        float(alive[start] / alive[0]) if from_egg else _first(inputs.juvenile_survival),
        wait,
        eggs[start:],
        curves[0],
        curves[1][: _days(inputs.male_lifespan)],
        curves[2][: _days(inputs.male_lifespan)],
        inputs.competitiveness,
        inputs.residual_fertility,
    )
