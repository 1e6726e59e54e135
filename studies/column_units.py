"""Columns of times, of trapping effort and of insects, in the unit that their heading states."""

import re
from typing import TYPE_CHECKING

from ..population.columns import Floats

if TYPE_CHECKING:
    from ..gis_io.tables import Table

DAYS_IN = {
    name: days
    for names, days in [
        ("h hr hrs hour hours hora horas heure heures stunden", 1 / 24),
        ("d day days dia dias jour jours tag tage", 1.0),
        ("w wk wks week weeks semana semanas semaine semaines woche wochen", 7.0),
        ("month months mes meses mois", 365.25 / 12),
        ("year years yr yrs ano anos ans", 365.25),
    ]
    for name in names.split()
}
_MULTIPLES = (
    (r"million|millon|milho|1[., ]?000[., ]?000|10\^?6|^m$", 1e6),
    (r"thousand|miles|millier|milhar|1[., ]?000|10\^?3|^'?000s?$|^k$", 1e3),
)
EXPOSURE_COLUMNS = (
    *("exposure", "exposure time", "duration", "exposicion", "dias exposicion"),
    *(
        name
        for unit in ("days", "hours", "weeks")
        for name in (f"exposure {unit}", f"{unit} exposed", f"trapping {unit}", f"trap {unit}")
    ),
)
POOLED_COLUMNS = ("ntraps", "numberoftraps", "numtraps", "nooftraps", "traps")


def spelled(table: "Table", *spellings: str) -> str | None:
    """The column with just these letters: ntrap and ntraps are not the same thing."""
    from ..gis_io.headings import folded

    letters = {re.sub(r"[\W_]", "", folded(column)): column for column in reversed(table.columns)}
    return next((letters[spelling] for spelling in spellings if spelling in letters), None)


def days_in_unit(heading: str) -> float:
    """The days in one unit of a column of times; its brackets come before its name.

    >>> days_in_unit("Age (weeks)"), days_in_unit("hours_after_release") * 24, days_in_unit("t")
    (7.0, 1.0, 1.0)
    """
    from ..gis_io.headings import folded, heading_unit, words

    said = (folded(heading_unit(heading)), *words(heading))
    return next((DAYS_IN[word] for word in said if word in DAYS_IN), 1.0)


def days_of(table: "Table", column: str) -> Floats:
    """A column of times in days, with NaN for a blank."""
    return (table.numbers(column) * days_in_unit(column)).round(10)


def insects_of(table: "Table", column: str) -> Floats:
    """A column of insects released, which mass rearing counts in thousands or millions."""
    unit = table.unit(column).lower()
    for pattern, multiple in _MULTIPLES:
        if re.search(pattern, unit):
            return (table.numbers(column) * multiple).round(3)
    return table.numbers(column, whole=True)
