"""Numbers as people type them: decimal commas, thousands separators and blanks."""

import math
import re
import unicodedata
from collections.abc import Iterable

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nil", "nd", "n.d."}
_BLANKS |= {"n/d", "s/d", "#n/d", "nat", "-", "--", ".", "?", "\\n", "\N{EN DASH}", "\N{EM DASH}"}
_SIGNS = str.maketrans(dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}", "-"))
_PLAIN_FORMS = {chr(code + 0xFEE0): chr(code) for code in range(0x2D, 0x7B)}
_PLAIN_FORMS |= dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
_PLAIN_FORMS |= dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", "")
_LOOK_ALIKE = re.compile(f"[{''.join(_PLAIN_FORMS)}]")
_SPACED = re.compile(r"[+-]?\d{1,3}([\s'\N{RIGHT SINGLE QUOTATION MARK}]\d{3})+([.,]\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class Stored(str):
    """The text of a number that a file holds as a number, so that its point is a decimal point."""

    __slots__ = ()


def regular(text: str) -> str:
    """Text in which what looks the same is the same: accents, spaces and full-width letters."""
    if text.isascii():
        return text
    return _LOOK_ALIKE.sub(lambda x: _PLAIN_FORMS[x[0]], unicodedata.normalize("NFC", text))


def cell_text(value: object) -> str:
    """A workbook's or a layer's value as the text that a spreadsheet would show."""
    if isinstance(value, str):
        return regular(value).strip()
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return Stored(int(value) if value.is_integer() and abs(value) < 1e16 else float(value))
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def _tidy(text: str) -> str:
    if not text.isascii():
        text = text.translate(_SIGNS)
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED.fullmatch(text) else text


def reads_two_ways(text: str) -> bool:
    """Whether the mark in a number such as 1,234 could be for decimals or for thousands."""
    return not isinstance(text, Stored) and bool(_EITHER.fullmatch(text.translate(_SIGNS)))


def parse_number(text: str, decimal_mark: str = ".") -> float | None:
    """The number, or None. `decimal_mark` matters only for a text that reads two ways.

    >>> [parse_number(text) for text in ("1.234,5", "12,5", "1,234", "1 234", "12 traps")]
    [1234.5, 12.5, 1234.0, 1234.0, None]
    """
    if isinstance(text, Stored):
        return float(text) if math.isfinite(float(text)) else None
    text = _tidy(text)
    if _PLAIN.fullmatch(text):
        if decimal_mark not in text and _EITHER.fullmatch(text):
            return float(text.replace(",", "").replace(".", ""))
        number = float(text.replace(",", "."))
        return number if math.isfinite(number) else None
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(text):
            return float(text.replace(other, "").replace(mark, "."))
    return None


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some texts prove to be in use."""
    marks = set()
    for text in texts:
        if ("," in text or "." in text) and not isinstance(text, Stored):
            text = _tidy(text.rstrip("% "))
            if _EITHER.fullmatch(text):
                continue
            if _PLAIN.fullmatch(text):
                marks.add("," if "," in text else ".")
            else:
                marks.update(mark for mark, form in _GROUPED.items() if form.fullmatch(text))
    return marks
