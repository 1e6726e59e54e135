"""Files that appear whole or not at all, and CSV whose text stays text."""

import csv
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..population.errors import InputError
from .numbers import cell_text, parse_number
from .text_files import FORMULA


@contextmanager
def whole_file(path: str | Path) -> Iterator[Path]:
    """A path to write to. The file and any companions take their places once all are complete."""
    target = Path(path).expanduser().absolute()
    target.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=".sitscape-partial-", dir=target.parent))
    try:
        yield folder / target.name
        written = sorted(folder.iterdir())
        for file in written:
            with file.open("rb+") as handle:  # a network disk may report that it is full only now
                os.fsync(handle.fileno())
        for file in written:
            file.replace(target.with_name(file.name))
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_bytes(data: bytes, path: str | Path) -> None:
    with whole_file(path) as partial:
        partial.write_bytes(data)


def value_text(value: Any) -> str:
    """A value as text that reads back the same, with nothing for a missing one."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if type(value).__name__ == "datetime64":
        value = value.astype("datetime64[s]")
    return cell_text(value.item() if hasattr(value, "item") else value)


def _csv_cell(value: Any) -> str:
    text = value_text(value)
    if not isinstance(value, str):
        return text
    formula = FORMULA.match(text) and (text[0] != "-" or parse_number(text) is None)
    return f"'{text}" if formula or (text[:1] == "'" and text.lstrip("'").isdigit()) else text


def write_table(records: Any, path: str | Path) -> None:
    """Write CSV from a DataFrame, a mapping of columns, or rows that are mappings.

    A text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` takes
    off again. A file with accents gets the byte-order mark that Excel needs to show them.

    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table({"id": ["=1+1"], "catch": [-2.0]}, Path(folder, "catches.csv"))
    ...     Path(folder, "catches.csv").read_text().split()
    ['id,catch', "'=1+1,-2"]
    """
    if Path(path).suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError(f"Tables are written as .csv, .tsv or .txt, not {Path(path).name}.")
    columns: dict[Any, Iterable[Any]]
    if isinstance(records, Mapping) or hasattr(records, "columns"):
        columns = dict(records.items())
    else:
        rows = list(records)
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: [row.get(name) for row in rows] for name in names}
    texts = [[_csv_cell(str(name)), *map(_csv_cell, values)] for name, values in columns.items()]
    if len({len(column) for column in texts}) > 1:
        raise InputError(f"The columns for {Path(path).name} differ in length.")
    plain = all("".join(column).isascii() for column in texts)
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with (
        whole_file(path) as partial,
        partial.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file,
    ):
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        # Where a spreadsheet splits at semicolons, an unquoted one could start a formula.
        quoting = csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in zip(*texts, strict=True):
            joined = "".join(row)
            (quoting if any(mark in joined for mark in ";\t|\r") else writer).writerow(row)
