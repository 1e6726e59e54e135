"""Choosing part of a file: a layer or sheet by its name, and records by their values."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..population.errors import InputError, note
from .headings import folded
from .numbers import cell_text, parse_number

if TYPE_CHECKING:
    from .tables import Table, Where


def find_name(names: Sequence[str], wanted: str) -> str | None:
    found = [name for name in names if name == wanted]
    found += [name for name in names if folded(name) == folded(wanted)]
    return found[0] if found else None


def choose_name(names: Sequence[str], wanted: str, source: str) -> str:
    if (found := find_name(names, str(wanted))) is None:
        raise InputError(
            f"{source} has no layer or sheet {wanted!r}. Give --layer one of: {', '.join(names)}."
        )
    return found


def parse_condition(text: str) -> tuple[str, bool, str]:
    """The column, whether it must equal the value or differ from it, and the value.

    >>> parse_condition("site != 'North farm'")
    ('site', False, 'North farm')
    """
    if not (match := re.fullmatch(r"\s*([^=]+?)\s*(!=|==?)\s*(.*?)\s*", text, re.DOTALL)):
        raise InputError(f"--where takes NAME=VALUE or NAME!=VALUE, not {text!r}.")
    return match[1].strip("\"'"), match[2] != "!=", re.sub(r"^(['\"])(.*)\1$", r"\2", match[3])


def equal_to(table: "Table", column: str, value: str) -> NDArray[np.bool_]:
    """The records with a value: as typed if any has it so, else in any case or as a number."""
    texts = table.texts(column)
    distinct, number = set(texts), parse_number(value)
    same = {value} & distinct or {
        text
        for text in distinct
        if folded(text) == folded(value) or (number is not None and parse_number(text) == number)
    }
    return np.array([text in same for text in texts], dtype=bool)


def keep_where(table: "Table", where: "Where") -> NDArray[np.bool_]:
    """The records that meet every condition; values given for one column are alternatives."""
    if isinstance(where, Mapping):
        where = [
            f"{name}={cell_text(value)}"
            for name, values in where.items()
            for value in (values if isinstance(values, list | tuple | set) else [values])
        ]
    conditions = [where] if isinstance(where, str) else list(where or ())
    kept = np.ones(len(table), dtype=bool)
    wanted: dict[str, NDArray[np.bool_]] = {}
    for name, equal, value in map(parse_condition, conditions):
        column = table.require(given=name, flag="--where NAME=VALUE")
        same = equal_to(table, column, value)
        if not same.any():
            raise InputError(
                f"--where: nothing in {table.source} has {column} = {value!r}. "
                f"Its values are: {some_values(table.texts(column))}."
            )
        if equal:
            wanted[column] = wanted.get(column, same) | same
        else:
            kept &= ~same
    kept &= np.logical_and.reduce([kept, *wanted.values()])
    if not kept.any():
        raise InputError(f"--where: nothing in {table.source} has {' and '.join(conditions)}.")
    if conditions:
        note(
            f"{table.source}: {kept.sum():,} of {len(table):,} {table.row_word}s kept, by "
            f"{', '.join(conditions)}."
        )
    return kept


def some_values(texts: Sequence[str], most: int = 12) -> str:
    distinct = [text[:40] or "(blank)" for text in dict.fromkeys(texts)]
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more
