"""The flags that the dispersal and release-spacing studies share."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ..population.errors import InputError, note
from .flags import from_species
from .inputs import SpeciesInput, StudyInput
from .quantities import Diffusion, PerDay, Probability
from .site_inputs import DateInput, Lower

Positive = Field(gt=0)
NotNegative = Field(ge=0)


class MovementInput(StudyInput):
    diffusion: Annotated[Diffusion, Positive] | None = Field(
        None, description="The insects' diffusion coefficient."
    )
    death: Annotated[PerDay, NotNegative] | None = Field(None, description="Their death rate.")
    daily_survival: Annotated[Probability, Positive] | None = Field(
        None, description="Their chance of living a day, in place of --death."
    )

    def death_rate(self) -> float | None:
        if self.daily_survival is None:
            return self.death
        if self.death is not None:
            raise InputError("Give --death or --daily-survival: they state the same thing.")
        return 0.0 - math.log(self.daily_survival)


class ReleasedInput(MovementInput, SpeciesInput):
    sterile_daily_survival: Annotated[Probability, Positive] | None = Field(
        None, description="That chance for released insects, where it is not the wild ones'."
    )

    def own_death_rate(self) -> float | None:
        """From --sterile-daily-survival, unless that is a species' and a flag gives another."""
        if self.sterile_daily_survival is None:
            return None
        typed = self.death_rate() is not None and not self._species_death()
        if typed and from_species(self, "sterile_daily_survival"):
            note("The survival given replaces the species' sterile_daily_survival.")
            return None
        return 0.0 - math.log(self.sterile_daily_survival)

    def note_wild_survival(self, effect: str) -> None:
        """A preset's survival is not that of sterile insects, as a fitted trial's is."""
        if isinstance(self.species, str) and self._species_death():
            note(
                "The preset's survival is that of fertile adults. Released ones often die sooner, "
                f"which {effect}: give their --sterile-daily-survival."
            )

    def _species_death(self) -> bool:
        return from_species(self, "death", "/day") or from_species(self, "daily_survival")


class CatchInput(DateInput):
    release_date: Annotated[str, BeforeValidator(str)] | None = Field(
        None, description="The date of the release, as 2024-03-31."
    )
    catch_column: str | None = Field(None, description="The column of counts, by name or number.")
    missing: Annotated[Literal["unchecked", "zero"], Lower] | None = Field(
        None, description="What it means when a trap has no row; needed if no count is 0."
    )


def rounded(value: float, digits: int = 3) -> str:
    """A number to as many figures as an estimate deserves.

    >>> rounded(46919.5), rounded(0.012345)
    ('46,900', '0.0123')
    """
    return (
        f"{float(f'{value:.{digits}g}'):,.15g}"
        if value == 0 or abs(value) >= 1e-4
        else f"{value:.2g}"
    )
