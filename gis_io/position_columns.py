"""Which columns of a table hold its coordinates."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from ..population.errors import InputError
from .coordinates import hemisphere, parse_angle
from .headings import folded, words
from .numbers import is_blank, parse_number
from .table_layout import NotThereError
from .tables import Table

FAMILIES = [("longitude", "latitude"), ("easting", "northing"), ("x", "y")]
_JOINED = re.compile(
    r"(decimal|verbatim|dec|dd|gps|utm|coord|point|trap|pos)?(longitude|latitude|long|lon|lat|x|y)"
    r"(dd|dec|deg|dms|gps|utm|coord|pos|wgs84|84)?"
)
_NEUTRAL = {"decimal", "dec", "dd", "gps", "wgs84", "wgs", "84", "utm", "coordinates", "point"}
_NEUTRAL |= {"trap", "position", "d"}
_SIXTIETHS = re.compile(r"(min(ut[eo])?s?|se[cg]([ou]nd[eo]?)?s?|(?<![a-z])[ms])\)?( #\d+)?$")
_SIDES = [
    re.compile(rf"(hemis(ph|f)er\w* ?)?({letters})?")
    for letters in ("[el] ?[wo]|[wo] ?[el]|easting west", "n ?s|s ?n|northing south")
]
_FLAGS = "--x-column (longitude or easting) and --y-column"


@dataclass(frozen=True)
class Axis:
    column: str
    axis: int
    family: int
    rest: frozenset[str]


def some_cells(table: Table, column: str) -> list[str]:
    return list(itertools.islice((x for x in table.cells[column] if not is_blank(x)), 30))


def axis_of(column: str) -> Axis | None:
    found = list(words(re.sub(r" #\d+$", "", column)))
    if len(found) == 1 and (joined := _JOINED.fullmatch(found[0])):
        found = [word for part in joined.groups() if part for word in words(part)]
    if "utm" in found or found in (["e"], ["n"]):
        found = [{"e": "easting", "n": "northing"}.get(word, word) for word in found]
    for family, names in enumerate(FAMILIES):
        if sum(name in found for name in names) == 1:
            axis = int(names[1] in found)
            rest = {x for x in found if not hemisphere(x) and not any(x in f for f in FAMILIES)}
            return Axis(column, axis, family, frozenset(rest))
    return None


def _is_row_index(table: Table, column: str) -> bool:
    cells = table.cells[column][:200]
    if len(cells) < 3 or not all(cell.isdecimal() for cell in cells):
        return False
    return int(cells[0]) <= 1 and bool((np.diff([int(cell) for cell in cells]) == 1).all())


def _holds_coordinates(table: Table, column: str) -> bool:
    cells = some_cells(table, column)
    valid = sum(bool(re.match(r"\D{0,6}\d", cell)) for cell in cells)
    return 2 * valid >= len(cells) > 0 and not _is_row_index(table, column)


def named_pair(table: Table, crs: CRS | str | None) -> tuple[str, str] | None:
    axes = [axis for name in table.columns if (axis := axis_of(name))]
    parts = {name for a in axes for name in _part_columns(table, a.column)}
    axes = [a for a in axes if a.column not in parts and _holds_coordinates(table, a.column)]
    crossed = [(x, y) for x in axes if x.axis == 0 for y in axes if y.axis == 1]
    pairs = [(x, y) for x, y in crossed if (x.family, x.rest) == (y.family, y.rest)]
    pairs = pairs or [(x, y) for x, y in crossed if _mixed(x, y)]
    wants_metres = crs is not None and (isinstance(crs, str) or crs.is_projected)

    def rank(pair: tuple[Axis, Axis]) -> tuple[bool, ...]:
        x, y = pair
        degrees = all(
            abs((parse_angle(v) or (999,))[0]) <= 360 for v in some_cells(table, x.column)
        )
        other_case = x.column.islower() != y.column.islower()
        named = x.family == 0
        return not x.rest <= _NEUTRAL, degrees == wants_metres, named == wants_metres, other_case

    pairs.sort(key=rank)
    if not pairs:
        return None
    (x, y), *others = pairs
    for other in others:
        if rank(other) == rank((x, y)) and not _agree(table, (x, y), other):
            raise InputError(
                f"{table.source} has positions in {x.column} and {y.column}, and also in "
                f"{other[0].column} and {other[1].column}. Choose with {_FLAGS}."
            )
    return x.column, y.column


def _mixed(x: Axis, y: Axis) -> bool:
    """Headings such as "long" and "Y". A lone "n" or "est" is likelier a count or an estimate."""
    return (x.rest | y.rest) <= _NEUTRAL and (x.family == 1) == (y.family == 1)


def _agree(table: Table, *pairs: tuple[Axis, Axis]) -> bool:
    first, second = (
        [(parse_angle(cell) or (np.nan,))[0] for a in pair for cell in table.cells[a.column][:200]]
        for pair in pairs
    )
    return np.allclose(first, second, rtol=0, atol=2e-4, equal_nan=True)


def unnamed_pair(
    table: Table, samples: dict[str, list[str]], crs: CRS | str | None
) -> tuple[str, str]:
    """The only two columns whose values look like coordinates."""
    values = {
        name: [
            parse_number(x, "," if "," in x else ".") or (parse_angle(x) or (0,))[0] for x in cells
        ]
        for name, cells in samples.items()
        if cells
        and 10 * sum(parse_number(x) is not None or is_angle(x) for x in cells) >= 8 * len(cells)
        and not _is_row_index(table, name)
    }
    large = [name for name, x in values.items() if np.median(np.abs(x)) > 8e4]
    fine = [name for name, x in values.items() if np.mean(np.array(x) * 100 % 1 > 1e-6) > 0.5]
    lettered = [name for name in values if any(is_angle(x) for x in samples[name])]
    choices = [lettered, large, fine, [n for n, x in values.items() if any(np.array(x) % 1)]]
    if table.has_header:  # a heading that says nothing of position needs stronger evidence
        choices = [lettered, large] if crs is not None else [lettered]
    for columns in [*choices, *([] if table.has_header else [list(values)])]:
        if len(columns) == 2:
            return columns[0], columns[1]
    raise NotThereError(
        f"{table.source} has no columns that are clearly coordinates. {table.listing()} "
        f"Name them with {_FLAGS}."
    )


def is_angle(text: str) -> bool:
    """Degrees with minutes or a hemisphere, which a name such as N12 or a date is not."""
    spelt = parse_number(text) is None and re.search(r"\d[°º' .,:]+\d|°", text)
    return bool(spelt and parse_angle(text))


def _part_columns(table: Table, column: str) -> list[str]:
    """The columns after a column of whole degrees that hold its minutes and seconds."""
    own = axis_of(column)
    whole = all(re.fullmatch(r"-?\d{0,3}", cell) for cell in some_cells(table, column))
    if own is None or own.family or not whole:
        return []

    def is_part(name: str) -> bool:
        other = axis_of(name)
        return bool(_SIXTIETHS.search(folded(name))) and (other is None or other.axis == own.axis)

    return list(itertools.takewhile(is_part, table.columns[table.columns.index(column) + 1 :][:2]))


def _holds_sides(table: Table, column: str, axis: int) -> bool:
    letters = {hemisphere(cell) or "?" for cell in some_cells(table, column)}
    return bool(letters) and letters <= set(("EW", "NS")[axis])


def _side_after(table: Table, own: Axis) -> list[str]:
    start = table.columns.index(own.column) + 1 + len(_part_columns(table, own.column))
    return [
        name for name in table.columns[start : start + 1] if _holds_sides(table, name, own.axis)
    ]


def _side_column(table: Table, column: str) -> list[str]:
    """The column of a coordinate's hemisphere. One of aspects may hold the same letters."""
    own = axis_of(column)
    if own is None or own.family or re.search(r"[A-Za-z]", "".join(some_cells(table, column))):
        return []
    axes = [axis for name in table.columns if (axis := axis_of(name)) and not axis.family]
    after = _side_after(table, own)
    if after and any(_side_after(table, other) for other in axes if other.axis != own.axis):
        return after
    headed = [other.column for other in axes if other.axis == own.axis]
    headed += [x for x in table.columns if _SIDES[own.axis].fullmatch(" ".join(words(x)) or "?")]
    return [name for name in headed if _holds_sides(table, name, own.axis)][:1]


def with_parts(table: Table, column: str) -> list[str]:
    texts = table.texts(column)
    for name in _part_columns(table, column) + _side_column(table, column):
        texts = [f"{a} {b}" if a else a for a, b in zip(texts, table.cells[name], strict=True)]
    return texts
