"""Coordinates as people type them: degrees in any spelling, and UTM with its zone."""

import re

from .headings import folded

_NEGATIVE = "SWO"  # O is oeste and ouest; L is leste
_COMPASS = {"north": "N", "norte": "N", "nord": "N", "south": "S", "sur": "S", "sud": "S"}
_COMPASS |= {"sul": "S", "east": "E", "este": "E", "est": "E", "leste": "E", "l": "E"}
_COMPASS |= {"west": "W", "oeste": "W", "ouest": "W", "o": "W"}
_COMPASS |= {letter.lower(): letter for letter in "NSEW"}
_SYMBOLS = str.maketrans(
    dict.fromkeys("°º˚*:'\"`´\u2018\u2019\u201c\u201d\u2032\u2033_", " ")  # noqa: RUF001
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("ø§¡¼", " ")  # degree signs of DOS and Mac text that was taken for Windows
    | {",": "."}
)
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([a-z]*)\s*([-+]?)\s*{_PART}(?:[\s-]+{_PART})?(?:[\s-]+{_PART})?\s*([a-z]*)\.?"
)
_BANDS = "CDEFGHJKLMNPQRSTUVWX"
UTM_CELL = re.compile(
    r"(?:UTM\s*)?(\d\d?\s*[A-Z])[\s,;]+(\d{6,7}(?:\.\d+)?)\s*m?\s*E?[\s,;]+(\d+(?:\.\d+)?)\s*m?\s*[NS]?",
    re.IGNORECASE,
)


def hemisphere(text: str) -> str:
    """N, S, E or W for a word or letter of the compass, else ""."""
    return _COMPASS.get(folded(text).strip("°º. "), "")


def parse_angle(text: str) -> tuple[float, str] | None:
    """Signed degrees and the hemisphere letter, if any; None if the text is not an angle.

    >>> parse_angle("27 21 45.0 S"), parse_angle("E150°30,6'"), parse_angle("-0 30")
    ((-27.3625, 'S'), (150.51, 'E'), (-0.5, ''))
    """
    text = text.replace("Â", "").translate(_SYMBOLS).lower()
    text = re.sub(r"(?<=\d)\s*(?:degrees|deg)", " ", text)
    text = re.sub(r"(\d)d\s*([\d.]+)m\s*(?:([\d.]+)s)?", r"\1 \2 \3 ", text)
    text = re.sub(r"^(\d+)\s*([nsew])\s*(\d[\d. ]*)$", r"\1 \3 \2", text)
    if not (match := _ANGLE.fullmatch(text.strip())):
        return None
    before, sign, *typed, after = match.groups()
    parts = [float(part) for part in typed if part]
    letter = hemisphere(before + after)
    if (before or after) and not letter:
        return None
    if any(part >= 60.0001 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    if sign == "-" and letter in ("N", "E") and before:
        return None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if sign == "-" or (letter and letter in _NEGATIVE) else degrees, letter


def split_pair(text: str) -> tuple[str, str] | None:
    """The two coordinates in one cell.

    >>> split_pair("(40.78, 13.41)"), split_pair("27 20 57 S 150 24 37 E")
    (('40.78', '13.41'), ('27 20 57 S', '150 24 37 E'))
    """
    text = text.strip("()[] ")
    for divide in (
        r"\s*[;/]\s*",
        r",\s+",
        r",",
        r"(?<=[NSEWO])\s+(?=\d)",
        r"\s+(?=[NSEWO])",
        r"\s+",
    ):
        parts = re.split(divide, text)
        if len(parts) == 2 and all(map(parse_angle, parts)) and not all(map(str.isdigit, parts)):
            return parts[0], parts[1]
    return None


def utm_code(zone: str, northing: float) -> int | None:
    """The EPSG code of a zone such as 36M or "36 south"; None if its hemisphere is in doubt.

    >>> utm_code("36M", 9736618), utm_code("36S", 9736618), utm_code("30S", 4100000)
    (32736, 32736, 32630)
    """
    match = re.fullmatch(r"(?i)(?:utm)?\s*(?:zon[ea])?\s*(\d\d?)\s*([a-z]*)", zone)
    if not match or not 1 <= int(match[1]) <= 60:
        return None
    number, letter = int(match[1]), match[2].upper()
    if northing < 0:
        north = True
    elif letter == "S" and 3.54e6 <= northing <= 4.44e6:
        # Band S is 32°N to 40°N; the same northings in the south are on land only in Patagonia.
        if 18 <= number <= 21:
            return None
        north = True
    elif len(letter) == 1 and letter in _BANDS:
        north = letter >= "N" and letter != "S"
    elif hemisphere(letter) in ("N", "S"):
        north = hemisphere(letter) == "N"
    else:
        return None
    return (32600 if north else 32700) + number
