"""Dates in the usual spellings, and as Excel serials."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ..population.errors import InputError, note
from .headings import folded
from .numbers import is_blank, parse_number

ORDERS = ("day-first", "month-first")

_MONTH_NAMES = [
    "january enero janvier janeiro januar gennaio",
    "february febrero fevrier fevereiro februar febbraio",
    "march marzo mars marco marz",
    "april abril avril aprile",
    "may mayo mai maio maggio",
    "june junio juin junho juni giugno",
    "july julio juillet julho juli luglio",
    "august agosto aout",
    "september septiembre setiembre septembre setembro settembre",
    "october octubre octobre outubro oktober ottobre",
    "november noviembre novembre novembro",
    "december diciembre decembre dezembro dezember dicembre",
]
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
_MONTHS |= {numeral: number for number, numeral in enumerate(_ROMAN, 1)}
_IGNORED = re.compile(
    r"de|del|of|st|nd|rd|th|er|o|(mon|tue|wed|thu|fri|sat|sun|lun|mart|mard|mie|mer|jue|jeu|vie"
    r"|ven|sab|sam|dom|dim)[a-z]*"
)
_TIME = re.compile(
    r"[t\s,]+(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?\s?m\.?)?"
    r"\s*(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_SERIALS = (10_000, 80_000)  # 1927 to 2119; a smaller number is a count of days
_NO_YEAR = 2001


def parse_date(text: str, order: str, year: int = _NO_YEAR) -> datetime | None:
    """The date and time of day that a text spells, or None. A time zone is ignored.

    >>> parse_date("3 de marzo de 2021", "month-first").date().isoformat()
    '2021-03-03'
    """
    text, clock = folded(text), timedelta()
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        clock = timedelta(hours=hour, minutes=int(time[2]), seconds=int(time[3] or 0))
        text = text[: time.start()]
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    # R puts an X before a heading that starts with a digit.
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"^x(?=\d{4}\.)", "", text))
    numbers = [part for part in parts if part.isdigit()]
    names = [part for part in parts if part in _MONTHS or not _IGNORED.fullmatch(part)]
    names = [part for part in names if not part.isdigit()]
    if len(names) == 1 and names[0] in _MONTHS and len(numbers) in (1, 2):
        if len(numbers) == 1 and names[0] in _ROMAN:
            return None
        day, years = sorted([*numbers, f"{year:04}"][:2], key=lambda part: len(part) == 4)
        month = str(_MONTHS[names[0]])
    elif not names and len(numbers) == 3:
        if len(numbers[0]) == 4:
            years, month, day = numbers
        elif order == "day-first":
            day, month, years = numbers
        else:
            month, day, years = numbers
    else:
        return None
    if len(years) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = 0 if len(years) == 4 else 2000 if int(years) < 69 else 1900
    try:
        return datetime(century + int(years), int(month), int(day)) + clock
    except (ValueError, OverflowError):
        return None


def is_date(text: str) -> bool:
    """Whether a text is a date in either order. A bare serial number is not."""
    return 4 < len(text) < 50 and any(parse_date(text, order, 2000) for order in ORDERS)


def from_serial(text: str) -> datetime | None:
    serial = parse_number(text, "," if "," in text else ".")
    if serial is None or not _SERIALS[0] <= serial <= _SERIALS[1]:
        return None
    return _EXCEL_EPOCH + timedelta(seconds=round(serial * 86400))


def parse_dates(
    texts: Sequence[str], at: Callable[[int], str], order: str | None, year: int | None = None
) -> NDArray[np.datetime64]:
    """Dates that share one order of day and month, with NaT for a blank. `at` names a cell."""
    if order not in (None, *ORDERS):
        raise InputError(f"The date order must be {' or '.join(ORDERS)}, not {order!r}.")
    distinct = [text for text in dict.fromkeys(texts) if not is_blank(text)]
    year = year or _year_for(distinct, lambda text: at(texts.index(text)))
    readings = {
        way: {text: from_serial(text) or parse_date(text, way, year) for text in distinct}
        for way in ([order] if order else ORDERS)
    }

    def cell(text: str) -> str:
        return f"{at(texts.index(text))} ({text!r})"

    for text in distinct:
        if not any(reading[text] for reading in readings.values()):
            how = f" when read {order} (--date-order)" if order and is_date(text) else ""
            raise InputError(f"{cell(text)} is not a date{how}. Type it as 2024-03-31.")
    possible = [reading for reading in readings.values() if all(reading.values())]
    if not possible:
        month, day = (next(t for t in distinct if not readings[way][t]) for way in ORDERS)
        raise InputError(
            f"{cell(day)} has the day first but {cell(month)} has the month first, so no "
            "--date-order fits both. Type the dates as 2024-03-31."
        )
    if possible[0] != possible[-1]:
        text = next(t for t in distinct if possible[0][t] != possible[1][t])
        raise InputError(
            f"{cell(text)} could be {possible[0][text]:%d %B %Y} or {possible[1][text]:%d %B %Y}, "
            "and no other date settles it. Give --date-order day-first or month-first."
        )
    stamps = {text: np.datetime64(date, "s") for text, date in possible[0].items()}
    return np.array([stamps.get(text, "NaT") for text in texts], dtype="datetime64[s]")


def _year_for(texts: Sequence[str], at: Callable[[str], str]) -> int:
    """The year for dates such as 1-Mar: that of the other dates, if they share one."""
    years, lacking = set(), []
    for text in texts:
        if date := from_serial(text) or parse_date(text, ORDERS[0], 4):
            lacking += [text] if date.year == 4 else []
            years.add(date.year)
    years.discard(4)
    if lacking and len(years) > 1:
        raise InputError(f"{at(lacking[0])} ({lacking[0]!r}) has no year. Type it as 2024-03-31.")
    leap = any(not parse_date(text, ORDERS[0]) for text in lacking)
    year = min(years, default=2000 if leap else _NO_YEAR)
    if lacking:
        note(f"{at(lacking[0])}: dates with no year, such as {lacking[0]!r}, are put in {year}.")
    return year
