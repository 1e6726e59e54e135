"""The one way that tables are read: cells as typed, then numbers and dates on request."""

import functools
import itertools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..population.errors import InputError, note
from .dates import from_serial, is_date, parse_dates
from .headings import METRES_IN, folded, heading_unit, matching
from .limits import local_file
from .numbers import is_blank, marks_shown, parse_number, reads_two_ways
from .table_layout import NotThereError, arrange, row_list
from .text_files import Rows, read_text, split_rows
from .workbooks import Workbook, is_workbook

if TYPE_CHECKING:
    import pandas

Where = str | Sequence[str] | Mapping[str, Any] | None

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SUFFIXED = re.compile(r"(.*\d\.?)\s*([^\W\d]+|%)\.?")


@dataclass(frozen=True, eq=False)
class Table:
    """Records as they were typed. `rows` are their numbers in the file, for messages.

    >>> table = Table("traps.csv", {"Trampa": ["007", "8"], "Captura": ["1,5", ""]}, [2, 3])
    >>> table.texts(table.find("trap")), table.numbers(table.find("catch")).tolist()
    (['007', '8'], [1.5, nan])
    """

    source: str
    cells: Mapping[str, Sequence[str]] = field(repr=False)
    rows: Sequence[int] = field(repr=False)
    has_header: bool = True
    sheet: str | None = None
    delimiter: str = ""
    decimal_mark: str | None = None
    row_word: str = "row"

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

    def at(self, index: SupportsIndex) -> str:
        """Where a record is, as in "traps.csv row 7"."""
        return f"{self.source} {self.row_word} {self.rows[operator.index(index)]}"

    def rows_named(self, which: ArrayLike) -> str:
        """Where some records are, as in "rows 7, 9"."""
        return row_list(np.asarray(self.rows)[np.asarray(which)].tolist(), self.row_word)

    def find(self, *aliases: str) -> str | None:
        """The column of the first alias that names one, in any case or language."""
        for alias in aliases:
            if found := matching(self.columns, alias):
                twins = [*found[1:], *(c for c in self.cells if c.startswith(f"{found[0]} #"))]
                if other := next((c for c in twins if self.cells[c] != self.cells[found[0]]), None):
                    note(f"{self.source} has both {found[0]!r} and {other!r}; the first was read.")
                return found[0]
        return None

    def named(self, given: str | int) -> str | None:
        """The column that a user names, or numbers from 1."""
        text = str(given).strip()
        if found := matching(self.columns, text) or matching(self.columns, f"column {text}"):
            return found[0]
        numbered = text.isdecimal() and 1 <= int(text) <= len(self.cells)
        return self.columns[int(text) - 1] if numbered else None

    def require(self, *aliases: str, flag: str | None = None, given: str | None = None) -> str:
        """The column `given` by a user, else as `find`; an error lists the columns."""
        if found := self.find(*aliases) if given is None else self.named(given):
            return found
        wanted = f"{given!r}" if given is not None else " or ".join(map(repr, aliases[:3]))
        remedy = f"Name it with {flag}." if flag else "Add it, or rename its heading."
        raise NotThereError(f"{self.source} has no column {wanted}. {self.listing()} {remedy}")

    def listing(self) -> str:
        """A sentence that lists the columns."""
        if not self.has_header:
            return f"It has no heading row, so its columns go by number, 1 to {len(self.cells)}."
        more = f" and {len(self.cells) - 25} more" if len(self.cells) > 25 else ""
        return f"Its columns are: {', '.join(x[:40] for x in self.columns[:25]) or 'none'}{more}."

    def texts(self, column: str) -> list[str]:
        return list(self.cells[column if column in self.cells else self.require(column)])

    def unit(self, column: str) -> str:
        """The unit in a column's heading, or ""."""
        return heading_unit(column)

    def numbers(self, column: str, *, whole: bool = False) -> NDArray[np.float64]:
        """A column's numbers, with NaN for a blank, and 5% as 0.05.

        `whole` says that they are counts, which settles that 1,234 is over a thousand.
        """
        return self._measures(column, {"%": 0.01, "": 1.0}, "a number", whole)

    def lengths(self, column: str) -> NDArray[np.float64]:
        """A column in metres, from the unit in each cell or else in the heading."""
        unit = folded(self.unit(column)) or "m"
        if unit not in METRES_IN:
            note(
                f"{self.source}: {column!r} names no known unit of length, and was read as metres."
            )
        return self._measures(column, METRES_IN | {"": METRES_IN.get(unit, 1.0)}, "a length", False)

    def fractions(self, column: str) -> NDArray[np.float64]:
        """A column of shares, as percentages where its cells or its heading say so."""
        percent = folded(self.unit(column)) in ("%", "pct", "percent")
        return self._measures(column, {"%": 0.01, "": 0.01 if percent else 1.0}, "a number", False)

    def dates(
        self, column: str, order: str | None = None, year: int | None = None
    ) -> NDArray[np.datetime64]:
        """A column's dates, with NaT for a blank. `order` is "day-first" or "month-first"."""
        return parse_dates(self.texts(column), lambda i: f"{self.at(i)}, {column}", order, year)

    def date_columns(
        self, order: str | None = None, year: int | None = None
    ) -> dict[str, np.datetime64]:
        """The columns that a date heads, as in a sheet with one column a visit."""
        names = [name for name in self.cells if is_date(name.split(" #")[0]) or from_serial(name)]
        texts = [name.split(" #")[0] for name in names]
        dates = parse_dates(texts, lambda _: f"{self.source} heading", order, year)
        return dict(zip(names, dates, strict=True))

    def select(self, which: ArrayLike) -> "Table":
        """The records at some indices, or under a mask."""
        kept = np.arange(len(self))[np.asarray(which)].tolist() if np.size(which) else []
        cells = {name: [column[i] for i in kept] for name, column in self.cells.items()}
        mark = self.decimal_mark or self._common_mark  # the evidence may be in the other rows
        return replace(self, cells=cells, rows=[self.rows[i] for i in kept], decimal_mark=mark)

    def to_dataframe(self) -> "pandas.DataFrame":
        """The cells as text, indexed by their rows in the file."""
        import pandas

        return pandas.DataFrame(dict(self.cells), index=pandas.Index(self.rows, name="row"))

    @functools.cached_property
    def _common_mark(self) -> str | None:
        marks = marks_shown(itertools.chain(*(column[:2000] for column in self.cells.values())))
        return marks.pop() if len(marks) == 1 else None

    def _measures(
        self, column: str, units: Mapping[str, float], wanted: str, whole: bool
    ) -> NDArray[np.float64]:
        texts = self.texts(column)
        if (plain := self._plain_numbers(texts)) is not None:
            return plain * units[""]
        parts = {}
        for text in dict.fromkeys(texts):
            if not is_blank(text):
                suffixed = _SUFFIXED.fullmatch(text)
                parts[text] = (suffixed[1], folded(suffixed[2])) if suffixed else (text, "")

        def cell(number: str) -> str:
            text = next(text for text, (part, _) in parts.items() if part == number)
            return f"{self.at(texts.index(text))}, {column}"

        mark = self._mark_for([number for number, _ in parts.values()], whole, cell)
        values = {}
        for text, (number, unit) in parts.items():
            value = parse_number(number, mark)
            if value is None or unit not in units:
                raise InputError(
                    f"{self.at(texts.index(text))}, {column}: {text[:40]!r} is not {wanted}. "
                    "Correct it, or leave the cell empty."
                )
            values[text] = value * units[unit]
        return np.array([values.get(text, np.nan) for text in texts], dtype=float)

    def _plain_numbers(self, texts: Sequence[str]) -> NDArray[np.float64] | None:
        """The quick way, for a column whose points can only be decimal points."""
        if self.decimal_mark == "," or re.search(r"[^0-9.eE+-]", "".join(texts)):
            return None
        dotted = list(itertools.islice((text for text in texts if "." in text), 50))
        if dotted and all(map(reads_two_ways, dotted)):
            return None
        try:
            values = np.array([text or "nan" for text in texts], dtype=float)
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def _mark_for(self, texts: Sequence[str], whole: bool, at: Callable[[str], str]) -> str:
        """The decimal mark of a column, from its own cells, the other columns or the delimiter."""
        doubtful = [text for text in texts if reads_two_ways(text)]
        if not doubtful:
            return "."
        shown = marks_shown(texts)
        if len(shown) == 1 and self.decimal_mark is None:
            return shown.pop()
        if self.decimal_mark:
            return self.decimal_mark
        used = {"," if "," in text else "." for text in doubtful}
        text, mark = doubtful[0], "," if "," in doubtful[0] else "."
        if len(used) == 1 and not shown:
            other = "." if mark == "," else ","
            if whole and not all(x.endswith("000") for x in doubtful):
                return other
            if self._common_mark:
                return self._common_mark
            # 850 beside 1.500 looks like thousands, but not between commas.
            hundreds = self.delimiter != "," and any(re.fullmatch(r"-?[1-9]\d\d", x) for x in texts)
            hundreds = hundreds and all(len(x.lstrip("+-")) < 7 for x in doubtful)
            if mark == ("," if self.delimiter == ";" else ".") and not hundreds:
                return mark
            if whole:
                return other
        raise InputError(
            f"{at(text)}: {text} could be {parse_number(text, mark):g} or "
            f"{text.replace(mark, '')}, and nothing else in the file settles it. Give "
            "--decimal-mark point or comma, or save the numbers without thousands separators."
        )


def read_table(
    path: str | Path,
    *,
    layer: str | None = None,
    where: Where = None,
    decimal_mark: str | None = None,
) -> Table:
    """A table from delimited text or a workbook, however it was saved.

    `layer` is a workbook's sheet, and `where` keeps the records with "NAME=VALUE". Titles and
    totals are left out, with a note. For positions use `read_points`, whose `.table` is this.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "catches.csv")
    ...     _ = file.write_text("Piège;Captures\\n007;2,5\\n", "utf-16")
    ...     read_table(file).numbers("catch").tolist()
    [2.5]
    """
    from .selection import choose_name, keep_where

    file = local_file(path)
    if is_workbook(file):
        book = Workbook(file)
        names = book.names if layer is None else [choose_name(book.names, layer, file.name)]
        sheets = ((name, book.rows(name)) for name in names)
        name, rows = next((sheet for sheet in sheets if len(sheet[1]) > 1), (names[0], []))
        if layer is None and len(names) > 1:
            note_sheet(file.name, name, names)
        table = table_of(rows, file.name, sheet=name)
    elif layer is not None:
        raise InputError(f"{file.name} has no sheets, so --layer {layer} does not apply.")
    else:
        table = text_table(read_text(file), file.name)
    table = with_mark(table, decimal_mark)
    return table.select(keep_where(table, where)) if where else table


def note_sheet(source: str, name: str, names: Sequence[str]) -> None:
    others = ", ".join(other for other in names if other != name)
    note(f"{source}: the sheet {name!r} was read. --layer picks another: {others}.")


def with_mark(table: Table, decimal_mark: str | None) -> Table:
    if decimal_mark is None:
        return table
    if decimal_mark not in _MARKS:
        raise InputError(f"The decimal mark must be point or comma, not {decimal_mark!r}.")
    return replace(table, decimal_mark=_MARKS[decimal_mark])


def text_table(text: str, source: str) -> Table:
    rows, delimiter = split_rows(text, source)
    return table_of(rows, source, delimiter=delimiter)


def table_of(rows: Rows, source: str, *, sheet: str | None = None, delimiter: str = "") -> Table:
    heading, records = arrange(rows, source)
    cells: dict[str, Sequence[str]] = {}
    columns = zip(*(record for _, record in records), strict=True)
    for number, column in enumerate(columns, 1):
        name = " ".join(heading[number - 1].split()) if heading else ""
        if name or any(column):
            name = f"{name} #{number}" if name in cells else name
            cells[name or f"column {number}"] = column
    numbers = [number for number, _ in records]
    return Table(source, cells, numbers, heading is not None, sheet, delimiter)
