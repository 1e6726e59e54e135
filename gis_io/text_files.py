"""Text in whatever encoding it was saved in, and delimited text as rows of cells."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..population.errors import InputError, note
from .limits import MAX_ROWS, MAX_TABLE_CELLS, MAX_TEXT_BYTES, require_within
from .numbers import regular

Rows = list[tuple[int, list[str]]]  # each with its number in the file

FORMULA = re.compile(r"'*[=+\-@\t\r]")

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DELIMITERS = "\t;|,"  # a comma comes last, since it may be a decimal mark between the others
_WESTERN = {"cp1252": "Windows-1252", "mac_roman": "Mac Roman", "cp850": "DOS 850"}
_USUAL = set("áàâãäçéèêëíîïñóôõöúùûüßåæøºª°²µ\N{NO-BREAK SPACE}\N{EN DASH}\u2019\u201d")
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_OTHER_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950"]
_SAMPLE_LINES = 200


def read_text(path: Path) -> str:
    require_within(path.name, path.stat().st_size, MAX_TEXT_BYTES, "bytes")
    return decode(path.read_bytes(), path.name)


def unicode_encoding(data: bytes) -> str:
    """Which of Unicode's encodings some bytes are in, if they are in one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, zeros, letters in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return f"utf-16-{encoding}"
    return "utf-8"


def decode(data: bytes, source: str) -> str:
    encoding = unicode_encoding(data)
    if encoding == "utf-8" and b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{source} is not text, nor a format that is read. Save it as CSV.")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{source} is cut short or damaged. Save it again.") from None
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), source)
    return regular(text).rstrip("\0\x1a")


def _decode_legacy(data: bytes, source: str) -> str:
    """Western code pages first: a detector has too little to go on in a table of numbers."""
    escaped = data.decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", escaped))
    if len(re.findall("[\x80-\ud7ff]", escaped)) > 3 * strays:
        note(f"{source} is UTF-8 with {strays} stray bytes, which were read as Windows-1252.")
        return re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
            escaped,
        )
    sample = b" ".join(
        word for word in re.split(rb"[\s,;|]", data[:2_000_000]) if not word.isascii()
    )

    def usual(encoding: str) -> float:
        letters = [x for x in sample.decode(encoding, "replace").lower() if not x.isascii()]
        return sum(letter in _USUAL for letter in letters) / max(len(letters), 1)

    encoding = "cp1252" if usual("cp1252") >= 0.7 else max(_WESTERN, key=usual)
    if usual(encoding) < 0.7 or re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=["cp1252", *_OTHER_CODE_PAGES]).best()
        encoding = best.encoding if best else "cp1252"
    shown = sample.decode(encoding, "replace").split()[:1]
    note(
        f"{source} is not UTF-8 and was read as {_WESTERN.get(encoding, encoding)}. If "
        f"{(shown or ['a name'])[0][:30]} is misspelt, save the file as UTF-8."
    )
    return data.decode(encoding, "replace")


def split_rows(text: str, source: str) -> tuple[Rows, str]:
    """The rows that hold anything, and the delimiter between their cells."""
    lines = max(text.count("\n"), text.count("\r") // (2 if "\r\r\n" in text[:9999] else 1))
    if lines > MAX_ROWS + 100:  # a spreadsheet may save a million empty rows
        text = text.rstrip(_DELIMITERS + " \r\n")
        require_within(source, max(text.count("\n"), text.count("\r")), MAX_ROWS + 100, "lines")
    if not text.strip(_DELIMITERS + " \r\n"):
        return [], ","
    if stated := re.match(r'"?sep=(.)"?[;,\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = _delimiter(text[:500_000])
    if delimiter not in " \0":
        require_within(source, text.count(delimiter), MAX_TABLE_CELLS, "cells")
    rows: Rows = []
    number = 0
    try:
        for number, cells in enumerate(_records(text, delimiter), 1):
            if any(cells):
                rows.append((number, cells))
    except csv.Error:
        raise InputError(
            f"{source} row {number + 1} opens a quotation mark that is never closed. Remove it."
        ) from None
    if "'" in text or '="' in text:
        rows = [(number, [_unescaped(cell) for cell in cells]) for number, cells in rows]
    if delimiter == ",":
        rows = _rejoined(rows)
    return rows, delimiter


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    csv.field_size_limit(max(csv.field_size_limit(), MAX_TEXT_BYTES))  # WKT outlines are long
    # A quotation mark left open would swallow the rows after it, and this last line with them.
    lines = itertools.chain(io.StringIO(text.replace("\r\r\n", "\n"), newline=None), ["\n", "\1"])
    if delimiter == " ":
        lines = itertools.chain(line.strip() + "\n" for line in lines)
    for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        if cells == ["\1"]:
            return
        if cells and "\1" in cells[-1]:
            raise csv.Error
        yield [cell.strip() for cell in cells]


def _delimiter(text: str) -> str:
    """The mark that splits every line alike, or else the most lines."""

    def widths(delimiter: str) -> list[int]:
        found: list[int] = []
        with contextlib.suppress(csv.Error):  # the sample may end inside a quotation
            rows = (row for row in _records(text, delimiter) if any(row))
            data = (row for row in rows if not row[0].startswith("# "))
            found.extend(len(row) for row in itertools.islice(data, _SAMPLE_LINES))
        return found or [1]

    text = re.sub(r"SRID=\d+;", "", text)
    split = {delimiter: widths(delimiter) for delimiter in _DELIMITERS}
    shares = {mark: 1 - own.count(1) / len(own) for mark, own in split.items()}
    best = max(shares.values())
    if best < 0.3 or (best == shares[","] and _spaced_decimal_commas(text)):
        spaced = widths(" ")
        width, count = Counter(spaced).most_common(1)[0]
        alike = count >= 0.6 * len(spaced) or not re.search(r"[^\s\d.eE+-]", text)
        if width > 1 and alike and not re.search(r"(?im)^\"?[a-z]+ ?[zm]* ?\(+-?\d", text[:999]):
            return " "
        if best == 0:
            return "\0"
    likely = [mark for mark, share in shares.items() if share >= 0.7 * best]
    return next((mark for mark in likely if len(set(split[mark])) == 1), likely[0])


def _spaced_decimal_commas(text: str) -> bool:
    lines = text[:5000].strip().splitlines()[1:20]
    return bool(lines) and all(re.fullmatch(r"(\S+ +)?(-?\d+,\d+ +)+-?\d+,\d+ *", x) for x in lines)


def _rejoined(rows: Rows) -> Rows:
    """One column of numbers with decimal commas has no delimiter at all."""
    body = [",".join(cells) for _, cells in rows[1:_SAMPLE_LINES]]
    if body and len(rows[0][1]) == 1 and all(re.fullmatch(r"-?\d+(,\d+)?", x) for x in body):
        return [(number, [",".join(cells)]) for number, cells in rows]
    return rows


def _unescaped(cell: str) -> str:
    """A cell without the guards that keep a spreadsheet from computing it or dropping zeros."""
    if cell.startswith("'") and (FORMULA.match(cell) or cell.lstrip("'").isdigit()):
        return cell[1:]
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell
