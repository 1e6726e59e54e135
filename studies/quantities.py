"""Field types for what users type: numbers that may carry a unit, pairs, lists and files."""

import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BeforeValidator, ValidationInfo
from pydantic.fields import FieldInfo

HECTARE = 1e4  # m²: divide a `PerHectare` value by this before it reaches a model

# pint takes half a second to load, so the usual units are converted without it.
EVERYDAY_UNITS = {
    name: meaning
    for names, meaning in [
        ("m", (1.0, 1, 0)),
        ("km", (1e3, 1, 0)),
        ("ft", (0.3048, 1, 0)),
        ("mi", (1609.344, 1, 0)),
        ("ha", (HECTARE, 2, 0)),
        ("h hour hours", (1 / 24, 0, 1)),
        ("d day days", (1.0, 0, 1)),
        ("week weeks", (7.0, 0, 1)),
        ("month months", (365.25 / 12, 0, 1)),
        ("year years", (365.25, 0, 1)),
    ]
    for name in names.split()
}

_NUMBER_AND_UNIT = re.compile(r"([+-]?(?:\d[\d_,.]*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def parse_quantity(value: Any, unit: str = "") -> float:
    """A number in `unit`, from a bare number (taken to be in it) or text with its own unit.

    >>> parse_quantity("2 weeks", "day"), parse_quantity("0,05")
    (14.0, 0.05)
    """
    if isinstance(value, str):
        text = value.replace("\N{MINUS SIGN}", "-").strip()
        text = re.sub(r"(?<=\d)[\s'](?=\d{3}(?!\d))", "", text)
        if not (match := _NUMBER_AND_UNIT.fullmatch(text)):
            raise ValueError(f"{value!r} is not a number")
        number = _parse_number(match[1])
        if match[2]:
            number = _convert(number, match[2], unit)
    elif isinstance(value, bool) or not hasattr(value, "__float__"):
        raise ValueError(f"{value!r} is not a number")
    else:
        number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not a finite number")
    return number


def _parse_number(text: str) -> float:
    if _GROUPED.fullmatch(text):
        plain = text.replace(",", "")
        if text.count(",") == 1 and "." not in text:
            raise ValueError(
                f"{text} could be {plain} or {text.replace(',', '.')}; type one of these"
            )
        return float(plain)
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _convert(number: float, typed: str, unit: str) -> float:
    if typed == unit:
        return number
    if typed == "%" and not unit:
        return number / 100
    text = re.sub(r"\b(insects?|flies|males|traps?)\b", "", typed)
    text = re.sub(r"\bper\b", "/", text).strip()
    text = re.sub(r"(?<=[A-Za-z])(-?\d)\b", r"^\1", text)
    # pint evaluates arithmetic, so a tower of powers would hang it.
    if not re.fullmatch(r"(1\s*(?=/))?([^\W\d]+((\^|\*\*)-?\d(?!\d))?|[\s/·%]|\*(?!\*))*+", text):
        raise ValueError(f"{typed!r} is not a unit")
    if (own := _everyday(text)) and (other := _everyday(unit)) and own[1:] == other[1:]:
        return float(f"{number * own[0] / other[0]:.15g}")
    try:
        given = _registry().parse_units(_with_numerator(text))
    except Exception:  # pint's parser raises many unrelated types
        raise ValueError(f"{typed!r} is not a unit") from None
    wanted = _registry().parse_units(_with_numerator(unit))
    if given.dimensionality != wanted.dimensionality:
        needed = f"a unit like {unit}" if unit else "no unit"
        raise ValueError(f"{typed!r} has the wrong dimension: this takes {needed}")
    return float(f"{_registry().Quantity(number, given).to(wanted).magnitude:.15g}")


def _everyday(unit: str) -> tuple[float, int, int] | None:
    """A unit such as km^2/week in metres and days, with its powers of each; None for any other."""
    size, lengths, times = 1.0, 0, 0
    for position, part in enumerate(unit.replace("²", "^2").split("/")):
        name, _, power = part.strip().partition("^")
        if not position and not part.strip():
            continue
        if name not in EVERYDAY_UNITS or power not in ("", "2"):
            return None
        scale, length, time = EVERYDAY_UNITS[name]
        exponent = int(power or 1) * (-1 if position else 1)
        size *= scale**exponent
        lengths, times = lengths + length * exponent, times + time * exponent
    return size, lengths, times


def _with_numerator(unit: str) -> str:
    return "1" + unit if unit.startswith("/") else unit


class Unit(BeforeValidator):
    """Marks a float field as a quantity: `Annotated[float, Unit("m/day")]`."""

    symbol: str

    def __init__(self, symbol: str) -> None:
        super().__init__(functools.partial(_in_unit, symbol))
        object.__setattr__(self, "symbol", symbol)


def _in_unit(unit: str, value: Any) -> float:
    return parse_quantity(value, unit)


def _whole(value: Any) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str) and _GROUPED.fullmatch(value.strip()):
        value = value.replace(",", "")
    number = parse_quantity(value)
    if number != round(number):
        raise ValueError(f"{value!r} is not a whole number")
    return round(number)


def _split(value: Any) -> Any:
    """Text such as "1,2" or "1,5; 2,5" as its items."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(";" if ";" in value else ",")]
    return [value] if isinstance(value, int | float) else value


def _pair(example: str) -> Callable[[Any], Any]:
    def split(value: Any) -> Any:
        items = _split(value)
        if not isinstance(items, list | tuple) or len(items) != 2:
            raise ValueError(f"give two values, as {example}")
        return items

    return split


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"must be from 0 to 1 (or a percentage with %), not {value:g}")
    return value


def existing_file(value: Any, info: ValidationInfo) -> Path:
    """The absolute path of an input, taken from the study file's folder if there is one."""
    if not isinstance(value, str | Path):
        raise ValueError(f"{value!r} is not a file name")
    folder = (info.context or {}).get("folder", Path())
    path = folder / Path(value).expanduser()
    if not path.exists():
        path = folder / str(value).replace("\\", "/")  # a study file written on Windows
    if not path.exists():
        raise ValueError(f"there is no file {path}")
    return path.resolve()


def annotations_of(field: FieldInfo) -> list[Any]:
    """Every type and marker that a field is declared with, at any depth."""
    found = [field.annotation, *field.metadata]
    for item in found:
        found.extend(get_args(item))
    return found


def unit_of(field: FieldInfo) -> str:
    """The unit of a bare number in a field, or ""."""
    return next((item.symbol for item in annotations_of(field) if isinstance(item, Unit)), "")


Number = Annotated[float, Unit("")]
Count = Annotated[int, BeforeValidator(_whole)]
Probability = Annotated[float, Unit(""), AfterValidator(_probability)]
Metres = Annotated[float, Unit("m")]
Days = Annotated[float, Unit("day")]
Hectares = Annotated[float, Unit("ha")]
PerDay = Annotated[float, Unit("/day")]
PerHectare = Annotated[float, Unit("/ha")]
Diffusion = Annotated[float, Unit("m^2/day")]
Speed = Annotated[float, Unit("m/day")]

CommaSeparated = BeforeValidator(_split)  # Annotated[tuple[Metres, ...], CommaSeparated]
Point = Annotated[tuple[Number, Number], BeforeValidator(_pair("X,Y"))]
Wind = Annotated[tuple[Speed, Speed], BeforeValidator(_pair("EAST,NORTH"))]
Range = Annotated[tuple[Number, Number], BeforeValidator(_pair("LOW,HIGH"))]
InputFile = Annotated[Path, BeforeValidator(existing_file)]
