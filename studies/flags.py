"""Which flags a run needs, and which it was given to no effect."""

from collections.abc import Iterable
from typing import Any

from ..population.errors import InputError, note
from .inputs import StudyInput, flag
from .quantities import parse_quantity
from .species import read_species


def require_flags(inputs: StudyInput, purpose: str, *names: str) -> None:
    if missing := [flag(name) for name in names if getattr(inputs, name) is None]:
        raise InputError(f"{purpose} needs {', '.join(missing)}.")


def note_unused(inputs: StudyInput, names: Iterable[str], reason: str) -> None:
    """Name the flags that the user set to no effect; a species may hold more than a run needs."""
    species = getattr(inputs, "species", None)
    fields = type(inputs).model_fields
    offered = read_species(species).usable(fields) if species else {}
    unused = [name for name in names if getattr(inputs, name) != fields[name].default]
    if typed := [flag(name) for name in unused if name not in offered]:
        note(f"{', '.join(typed)} had no effect: {reason}.")


def from_species(inputs: StudyInput, name: str, unit: str = "") -> bool:
    """Whether a number is the species' own, and so yields to a flag that says otherwise."""
    species, value = getattr(inputs, "species", None), getattr(inputs, name)
    offered = read_species(species).usable(type(inputs).model_fields) if species else {}
    try:
        return name in offered and parse_quantity(offered[name].typed(), unit) == value
    except ValueError:
        return False


def given(inputs: StudyInput, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(inputs, name)) is not None}
