"""The counts of a table of catches, whether it has one row a check or one column a date."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..gis_io.dates import ORDERS, is_date, parse_date, parse_dates
from ..gis_io.headings import folded, words
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .column_units import DAYS_IN, days_in_unit, spelled

LAYER_SUFFIXES = {".gpkg", ".shp", ".geojson", ".json", ".kml", ".kmz", ".gpx", ".zip", ".fgb"}
TRAP_COLUMNS = ("trap id", "trap code", "trap name", "trap number", "trap", "station", "id", "code")

DATE_COLUMNS = (
    *("check date", "collection date", "catch date", "recaptured date", "end date", "date"),
    *("date checked", "date collected", "sampling date", "sample date", "event date"),
)
DAY_COLUMNS = (
    *("end day", "dpr"),
    *(
        f"{unit} {since}".strip()
        for unit in ("day", "hours", "week", "weeks")
        for since in ("after release", "since release", "post release", "")
    ),
)

_RECAPTURED = ("recaptured", "number recaptured", "n recaptured", "total recaptured")
_CATCH_COLUMNS = ("catch", "count", "number catch", "trap catch", "n catch", "total catch")
_MARKED, _WILD = (
    tuple(f"{kind} {noun}".strip() for kind in kinds for noun in ("", "males", "flies", "catch"))
    for kinds in (("marked", "sterile"), ("wild", "unmarked", "fertile"))
)
_TIME_UNIT = f"(?:{'|'.join(DAYS_IN)})"
_TIME_HEADING = re.compile(rf"({_TIME_UNIT}|t)? ?(\d{{1,3}}) ?({_TIME_UNIT})?")


@dataclass(frozen=True)
class CatchCells:
    """Each count, NaN for a blank, with its `row` in the table and, if wide, its heading's time."""

    counts: Floats
    row: NDArray[np.intp]
    described: str
    dates: NDArray[np.datetime64] | None = None
    days: Floats | None = None


def catch_column(table: Table, wild: bool = False) -> str | None:
    """The column of the released insects caught, or of the `wild` ones, before that of all."""
    whole = table.find(*_CATCH_COLUMNS) or spelled(table, "ntrap", "ntrapped", "trapped")
    marked, unmarked = table.find(*_MARKED), table.find(*_WILD)
    if not wild and (recaptured := table.find(*_RECAPTURED)):
        return recaptured
    own = unmarked if wild else marked
    return own if own and ((marked and unmarked) or _is_part(table, own, whole)) else whole


def _is_part(table: Table, column: str, whole: str | None) -> bool:
    """Whether a column counts some of the catch: "marked" may be yes or no, or those released."""
    try:
        counts = table.numbers(column, whole=True)
    except InputError:
        return False
    if whole is None:
        return bool((counts == 0).any())
    return bool((counts > 1).any() and not (counts > table.numbers(whole, whole=True)).any())


def has_coordinates(table: Table, inputs: Any) -> bool:
    """Whether a table has columns that could place its rows."""
    hints = {
        "longitude",
        "easting",
        "x",
        "geometry",
        "wkt",
        "coordinates",
        "position",
        "utmx",
        "utme",
    }
    headings = [set(words(column)) for column in table.columns]
    named = inputs.x_column is not None and table.named(inputs.x_column) is not None
    return named or any(heading & hints and "release" not in heading for heading in headings)


def is_layer(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in LAYER_SUFFIXES


def catch_cells(
    table: Table, given: str | None, date_order: str | None, wild: bool = False
) -> CatchCells:
    """The counts of a long or a wide table. A negative or broken count is an error."""
    column = (
        catch_column(table, wild)
        if given is None
        else table.require(given=given, flag="--catch-column")
    )
    dated = {} if given else table.date_columns(date_order)
    by_day = {} if given or dated else _day_columns(table)
    wide = list(dated or by_day)
    if wide and (len(wide) > 1 or column is None):
        if column is not None:
            note(f"{table.source}: {column!r} was left out; the counts are in the checks' columns.")
        columns, described = wide, f"one column a check, {wide[0]} to {wide[-1]}"
    else:
        column = column or table.find("insects", "flies", "n", "number")
        columns = [column or table.require(*_CATCH_COLUMNS, flag="--catch-column")]
        other = table.find(*_MARKED, *_WILD)
        if other and not given and column == table.find(*_CATCH_COLUMNS):
            note(
                f"{table.source}: all of {column!r} was counted, and {other!r} was not used. "
                "--catch-column names another column, and --where picks rows."
            )
        dated, by_day, described = {}, {}, f"the column {columns[0]!r}"
    counts = np.array([table.numbers(name, whole=True) for name in columns])
    for wrong, fault, remedy in (
        (counts < 0, "is negative", "leave the cell empty if the trap was not checked"),
        (counts % 1 > 0, "is not a whole number", "give insects counted, not means or rates"),
    ):
        if wrong.any():
            first = np.argwhere(wrong)[0]
            raise InputError(
                f"{table.source} {table.rows_named(wrong.any(axis=0))}: a count {fault} "
                f"({counts[tuple(first)]:g} under {columns[first[0]]!r}). Correct it; {remedy}."
            )
    return CatchCells(
        counts.ravel(),
        np.tile(np.arange(len(table)), len(columns)),
        described,
        np.repeat(np.array(list(dated.values())), len(table)) if dated else None,
        np.repeat(list(by_day.values()), len(table)) if by_day else None,
    )


def _day_columns(table: Table) -> dict[str, float]:
    found = {name: _TIME_HEADING.fullmatch(" ".join(words(name))) for name in table.columns}
    return {
        name: round(float(match[2]) * days_in_unit(f"{name} {match[1]} {match[3]}"), 10)
        for name, match in found.items()
        if match
    }


def trap_names(table: Table, given: str | None, known: Collection[str] = ()) -> list[str] | None:
    """Each row's trap ID, from a column named as such, or else the one that holds `known` IDs."""
    if given is not None and given.lower() == "none":
        return None
    column = (given and table.named(given)) or table.find(*TRAP_COLUMNS)
    if column is None:
        ids = {name for name in known if not name.isdecimal()}  # counts would match numbers
        column = next((c for c in table.columns if ids.issuperset(table.texts(c))), None)
    return table.texts(column) if column else None


def one_spelling(names: Sequence[str]) -> list[str]:
    """Names that differ only in case or a final stop, spelled as they first were."""
    first: dict[str, str] = {}
    spelling = {
        name: first.setdefault(folded(name).rstrip("."), name) for name in dict.fromkeys(names)
    }
    return [spelling[name] for name in names]


def table_date_order(table: Table, given: str | None) -> str | None:
    """The order of day and month, if any date in the table settles it for all its columns."""
    if given is not None:
        return given
    dated = [table.texts(column) for column in table.columns if "date" in words(column)]
    texts = [text for text in set(table.columns).union(*dated) if is_date(text)]
    fitting = [order for order in ORDERS if all(parse_date(text, order, 4) for text in texts)]
    return fitting[0] if len(fitting) == 1 else None


def match_ids(
    table: Table, names: Sequence[str], known: Sequence[str], what: str, where: str
) -> NDArray[np.intp]:
    """The index in `known` of each row's ID. Case and leading zeros may differ, if that is safe."""

    def loose(name: str) -> str:
        return re.sub(r"(?<!\d)0+(?=\d)", "", folded(name).removesuffix(".0"))

    exact = {name: index for index, name in enumerate(known)}
    alike: dict[str, list[int]] = {}
    for index, name in enumerate(known):
        alike.setdefault(loose(name), []).append(index)
    for name in dict.fromkeys(names):
        if name not in exact and len(alike.get(loose(name), ())) == 1:
            exact[name] = alike[loose(name)][0]
    found = np.array([exact.get(name, -1) for name in names], dtype=np.intp)
    if (found < 0).any():
        strays = list(dict.fromkeys(name for name in names if name not in exact))
        raise InputError(
            f"{table.source} {table.rows_named(found < 0)}: unknown {what} "
            f"{', '.join(map(repr, strays[:5]))}. {where} has {', '.join(known[:5])}"
            f"{' and more' if len(known) > 5 else ''}. Correct the IDs, or add them there."
        )
    if respelled := [name for name in dict.fromkeys(names) if known[exact[name]] != name]:
        note(
            f"{table.source}: {what} {respelled[0]!r} was taken for "
            f"{known[exact[respelled[0]]]!r}, and any like it."
        )
    return found


def require_zeros(source: str, counts: Floats, absent: int, missing: str | None) -> None:
    """A file of catches alone may have left out its empty traps, which a fit must know of."""
    if absent and missing is None and not (counts == 0).any():
        raise InputError(
            f"{source} has no count of 0, and {absent:,} traps or checks have no row. Give "
            "--missing zero if they were empty, or --missing unchecked if nobody looked."
        )


def typed_date(text: str, order: str | None) -> np.datetime64:
    date = parse_dates([text], lambda _: "--release-date", order)[0]
    if np.isnat(date):
        raise InputError("--release-date is empty. Type it as 2024-03-31.")
    return date


def days_between(start: Any, end: Any) -> Floats:
    return (end - start) / np.timedelta64(1, "D")
