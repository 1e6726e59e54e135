"""The sheets of Excel and OpenDocument workbooks as rows of cells."""

import re
import zipfile
from pathlib import Path
from typing import Any

from ..population.errors import InputError
from .limits import MAX_ROWS, MAX_TABLE_CELLS, first_bytes, open_archive, require_within
from .numbers import cell_text
from .text_files import Rows

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')


def is_workbook(path: Path) -> bool:
    """By its content, since exports are often misnamed."""
    head = first_bytes(path, 4)
    if head != b"PK\x03\x04":
        return head == _OLD_EXCEL
    with open_archive(path) as archive:
        return any(name == "content.xml" or name.startswith("xl/") for name in archive.namelist())


class Workbook:
    """`names` are its sheets, the visible ones first."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

        self.source = path.name
        if first_bytes(path, 4) != _OLD_EXCEL:
            with open_archive(path) as archive:
                _require_compact(archive, path.name)
        try:
            with path.open("rb") as file:
                self._book: Any = CalamineWorkbook.from_filelike(file)
        except CalamineError as error:
            raise self._unreadable(error) from None
        sheets = self._book.sheets_metadata
        ordered = sorted(sheets, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
        self.names: list[str] = [sheet.name for sheet in ordered]

    def rows(self, name: str) -> Rows:
        from python_calamine import CalamineError

        try:
            sheet = self._book.get_sheet_by_name(name)
        except CalamineError as error:
            raise self._unreadable(error) from None
        require_within(self.source, sheet.height, MAX_ROWS + 100, "rows")
        require_within(self.source, sheet.height * sheet.width, MAX_TABLE_CELLS, "cells")
        first = sheet.start[0] + 1 if sheet.start else 1
        rows = ([cell_text(value) for value in row] for row in sheet.to_python())
        return [(number, cells) for number, cells in enumerate(rows, first) if any(cells)]

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(
            f"{self.source} cannot be read as a workbook ({error}). Save it again without a "
            "password, or as CSV."
        )


def _require_compact(archive: zipfile.ZipFile, source: str) -> None:
    """A sheet is held as one rectangle, so a stray cell far from the rest would fill the memory."""
    for name in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            continue
        rows = columns = 0
        with archive.open(name) as sheet:
            while chunk := sheet.read(1 << 22):
                if cells := _FILLED_CELL.findall(chunk):
                    letters = max({column for column, _ in cells}, key=lambda x: (len(x), x))
                    number = sum((x - 64) * 26**i for i, x in enumerate(reversed(letters)))
                    rows, columns = max(rows, int(cells[-1][1])), max(columns, number)
                if rows * columns > MAX_TABLE_CELLS:
                    raise InputError(
                        f"{source} is too large: a sheet reaches row {rows:,} and column "
                        f"{columns:,}, and the limit is {MAX_TABLE_CELLS:,} cells. Delete stray "
                        "cells far from the table, or split it."
                    )
