"""What the commands without a map share: field types, and their tables."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ..population.columns import Floats
from ..population.errors import InputError, note
from .inputs import StudyInput
from .quantities import Count, Days, Number, Probability
from .result import figure

if TYPE_CHECKING:
    from ..gis_io.tables import Table

Insects = Annotated[Count, Field(ge=0, le=10**12)]
Positive = Annotated[Number, Field(gt=0, ge=1e-12, le=1e15)]
NonNegative = Annotated[Number, Field(ge=0, le=1e15)]
Duration = Annotated[Days, Field(gt=0, le=10_000)]


class ConfidenceInput(StudyInput):
    confidence: Annotated[Probability, Field(ge=0.5, lt=1)] = Field(
        0.95, description="The confidence of intervals and tests."
    )

    def span(self, interval: tuple[float, float]) -> str:
        low, high = interval
        return f"{percent(self.confidence)} interval {figure(low)} to {figure(high)}"


def percent(share: float) -> str:
    """A share as a percentage.

    >>> percent(0.95), percent(0.009969)
    ('95%', '0.9969%')
    """
    return f"{figure(100 * share)}%"


def table_file(records: Any) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        from ..gis_io.writing import write_table

        write_table(records, path)

    return write


def rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    values = [np.asarray(column).tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def headed(table: "Table", *names: str) -> "Table":
    """A table with no heading row and just that many columns, under those names."""
    if table.has_header or len(table.columns) != len(names):
        return table
    note(f"{table.source} has no headings, so its columns were read as {', '.join(names)}.")
    cells = dict(zip(names, table.cells.values(), strict=True))
    return replace(table, cells=cells, has_header=True)


def filled_rows(table: "Table", *columns: str | None) -> "Table":
    """The records that have all of these cells; the others are named in a note."""
    from ..gis_io.numbers import is_blank

    names = [name for name in columns if name]
    blank = np.any([[is_blank(cell) for cell in table.texts(name)] for name in names], axis=0)
    listed = " or ".join(names)
    if blank.all():
        raise InputError(f"{table.source}: every row lacks its {listed}.")
    if blank.any():
        note(f"{table.source}: {table.rows_named(blank)} left out for a blank {listed}.")
    return table.select(~blank)


def amounts(
    table: "Table", column: str, *, whole: bool = False, blank: float | None = None
) -> Floats:
    """A column that cannot be negative. An empty cell is `blank`, or an error."""
    values = table.numbers(column, whole=whole)
    if blank is not None:
        values = np.where(np.isnan(values), blank, values)
    wrong = ~(values >= 0) | (whole & (values != np.round(values)))
    refuse_rows(table, wrong, column, f"must be a {'whole ' * whole}number, 0 or more")
    return values


def refuse_rows(table: "Table", wrong: Any, column: str, rule: str) -> None:
    if np.any(wrong):
        at = int(np.argmax(wrong))
        raise InputError(f"{table.at(at)}: {column} {rule}, not {table.texts(column)[at][:40]!r}.")


def optional_column(table: "Table", name: str | None, option: str, *aliases: str) -> str | None:
    """The column that a flag names, else the first of `aliases` that the table has."""
    return table.find(*aliases) if name is None else table.require(flag=option, given=name)
