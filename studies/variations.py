"""What a sweep varies: `NAME=VALUES` as users type it, and the intervals of a species."""

import datetime
import difflib
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..population.errors import InputError, note
from ..spatial.grid import Floats
from . import distributions
from .quantities import Probability, annotations_of, parse_quantity, unit_of
from .registry import Study
from .result import figure
from .species import Parameter

MOST_RUNS = 100_000
PLACEMENT_KEYS = ("workers", "scheduler")  # where a study runs, which the sweep decides

_FORMS = {
    "linspace": "LOW, HIGH, COUNT",
    "geomspace": "LOW, HIGH, COUNT",
    "uniform": "LOW, HIGH",
    "loguniform": "LOW, HIGH",
    "triangular": "LOW, MODE, HIGH",
    "normal": "MEAN, SD",
    "lognormal": "MEAN, SD",
    "interval": "LOW, BEST, HIGH",
}
_CALL = re.compile(r"([A-Za-z_-]*)\s*[(\[](.*)[)\]]\s*([^()\[\]]*)")
_UNIT = re.compile(r"[\d.]\s*((?![eE][+-]?\d)(?:1\s*/|[^\d\s.,']).*)")
_DATE = re.compile(r"\d[-/.]\w+[-/.]\d")
_MORTALITY = ("death", "daily_survival")


@dataclass(frozen=True)
class Key:
    """A key of a study file. `wind.1` and `sprays.2.kill` reach inside lists and tables."""

    name: str
    field: FieldInfo

    @property
    def unit(self) -> str:
        return "day" if self.takes_dates and self.number_type else unit_of(self.field)

    @property
    def takes_dates(self) -> bool:
        return datetime.date in annotations_of(self.field)

    @property
    def twin(self) -> str:
        """The key that states the same fact another way, or ""."""
        for own, other in (_MORTALITY, _MORTALITY[::-1]):
            if self.name in (own, f"sterile_{own}"):
                return self.name.replace(own, other)
        return ""

    @property
    def shown_unit(self) -> str:
        return "days" if self.unit == "day" else self.unit.replace("^2", "²")

    @property
    def column(self) -> str:
        """The name with its unit, as in `diffusion_m2_per_day`."""
        words = self.unit.replace("^", "").replace("/", " per ").split()
        suffix = "days" if words == ["day"] else "_".join(words)
        named = not suffix or re.search(f"(^|[_.])({suffix}|{'_'.join(words)})$", self.name)
        return self.name if named else f"{self.name}_{suffix}"

    @property
    def is_pair(self) -> bool:
        tuples = [kind for kind in annotations_of(self.field) if get_origin(kind) is tuple]
        return any(... not in get_args(kind) for kind in tuples) and self.depth <= self.is_list

    @property
    def is_list(self) -> bool:
        return any(get_origin(kind) is list for kind in annotations_of(self.field))

    @property
    def depth(self) -> int:
        """How many item numbers end the name."""
        return len(list(itertools.takewhile(str.isdigit, self.name.split(".")[::-1])))

    @property
    def number_type(self) -> type | None:
        kinds = annotations_of(self.field)
        if self.is_pair or _table_of(self.field):
            return None
        return float if float in kinds else int if int in kinds else None

    @property
    def bounds(self) -> tuple[float, float]:
        kinds = annotations_of(self.field)
        marks = [*kinds, *(m for k in kinds if isinstance(k, FieldInfo) for m in k.metadata)]
        lows = [getattr(m, name) for m in marks for name in ("gt", "ge") if hasattr(m, name)]
        highs = [getattr(m, name) for m in marks for name in ("lt", "le") if hasattr(m, name)]
        if get_args(Probability)[-1] in kinds:
            lows, highs = [*lows, 0], [*highs, 1]
        return max(lows, default=-math.inf), min(highs, default=math.inf)

    def show(self, value: Any, digits: int = 7) -> str:
        number = isinstance(value, int | float)
        return f"{figure(value, digits)} {self.shown_unit}".strip() if number else str(value)

    def put(self, values: Mapping[str, Any], value: Any) -> dict[str, Any]:
        """A study's keys with this one set."""
        value = [value] if self.is_list and not self.depth else value
        values = {key: item for key, item in values.items() if key != self.twin}
        try:
            return _put(values, self.name.split("."), value)
        except LookupError:
            raise InputError(
                f"--vary {self.name}: the study file has no such item. Items count from 1, "
                "and one with keys of its own must be written as a TOML table."
            ) from None


@dataclass(frozen=True)
class Variation:
    """One parameter's `levels` on a grid, or the `quantiles` that it is drawn from."""

    key: Key
    about: str
    levels: tuple[Any, ...] = ()
    quantiles: distributions.Quantiles | None = None

    def draw(self, shares: Floats) -> list[Any]:
        assert self.quantiles is not None
        values = self.quantiles(shares).tolist()
        if self.key.number_type is int:
            return [round(value) for value in values]
        return [_tidy(value) for value in values]


def find_key(study: Study, typed: str) -> Key:
    parts = typed.strip().lstrip("-").lower().replace("-", "_").split(".")
    model: Any = study.model
    field = None
    for part in parts:
        if part.isdigit() and field is not None:
            continue
        known = [key for key in getattr(model, "model_fields", ()) if key not in PLACEMENT_KEYS]
        if part not in known:
            close = difflib.get_close_matches(part, known, n=1)
            remedy = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(known)}."
            raise ValueError(f"the study {study.name} has no key {typed.strip()!r}. {remedy}")
        field = model.model_fields[part]
        model = _table_of(field)
    assert field is not None
    return Key(".".join(parts), field)


def parse_variation(study: Study, text: str) -> Variation:
    """What one `--vary NAME=VALUES` asks for."""
    name, _, values = text.partition("=")
    try:
        if not values.strip():
            raise ValueError("write NAME=VALUES, as in diffusion=5000,10000")
        return _parse(find_key(study, name), values.strip())
    except (ValueError, OverflowError) as error:
        message = str(error).removesuffix(".")
        raise InputError(f"--vary {text}: {message}{'' if message[-1] == '?' else '.'}") from None


def species_variation(key: Key, parameter: Parameter, species: str) -> Variation:
    """Draws that have a species' value as their median and its interval as their middle 95%."""
    assert parameter.interval is not None
    low, high = parameter.interval
    try:
        if key.number_type is None:
            raise ValueError("it is not a single number")
        ends = [parse_quantity(parameter.typed(x), key.unit) for x in (low, parameter.value, high)]
        variation = _distribution(key, "interval", ends) if ends[0] != ends[2] else None
    except ValueError as error:
        raise InputError(
            f"Species {species}: {key.name} cannot be drawn from its interval: {error}. "
            f"Mend it, or give --vary {key.name}=VALUES."
        ) from None
    if variation is None:
        return Variation(key, key.show(ends[0]), levels=(ends[0],))
    return replace(variation, about=f"{variation.about}, from the species {species}")


def require_distinct(variations: Sequence[Variation]) -> None:
    names = [variation.key.name for variation in variations]
    for name, variation in zip(names, variations, strict=True):
        if (twin := variation.key.twin) in names:
            raise InputError(f"--vary: {name} and {twin} are one fact. Vary one of them.")
        if sum(other == name or other.startswith(f"{name}.") for other in names) > 1:
            raise InputError(f"--vary names {name} twice. Give all its values in one --vary.")


def _parse(key: Key, text: str) -> Variation:
    call = _CALL.fullmatch(text)
    form = re.sub("[_-]", "", call[1].lower()) if call else ""
    if key.number_type is None:
        if form in _FORMS:
            first = ".1" * (1 + key.is_list - key.depth)
            one = f"; {key.name}{first} is its first" if key.is_pair else ""
            raise ValueError(f"{form} needs a key that is one number, and {key.name} is not{one}")
        return _grid(key, _items(text, ";" if key.is_pair or _table_of(key.field) else ""))
    if (form and form not in _FORMS) or re.search(r":|\.\.| to ", text):
        forms = ", ".join(f"{name}({arguments})" for name, arguments in _FORMS.items())
        raise ValueError(f"give a list such as 1,2,5 or one of {forms}")
    items, unit = (_items(call[2]), call[3]) if call else (_items(text), "")
    if not form:
        kinds = [kind for kind in annotations_of(key.field) if get_origin(kind) is Literal]
        words = [item for item in items if any(item in get_args(kind) for kind in kinds)]
        words += [item for item in items if key.takes_dates and _DATE.search(item)]
        numbers = _numbers(key, [item for item in items if item not in words], unit)
        return _grid(key, [*numbers, *words])
    if len(items) != _FORMS[form].count(",") + 1 and (form, len(items)) != ("interval", 2):
        raise ValueError(f"write {form}({_FORMS[form]}), with a point for decimals")
    if form.endswith("space"):
        low, high = _numbers(key, items[:2], unit)
        return _grid(key, _spaced(key, form, low, high, parse_quantity(items[2])))
    return _distribution(key, form, _numbers(key, items, unit))


def _items(text: str, separator: str = "") -> list[str]:
    items = text.split(separator or (";" if ";" in text else ","))
    if not (items := [item.strip() for item in items if item.strip()]):
        raise ValueError("it has no values")
    return items


def _numbers(key: Key, items: list[str], unit: str) -> list[float]:
    if any(re.match(r"0\d", item) for item in items):
        raise ValueError(
            "commas separate the values, so write 10000 and 0.05, or separate them with ;"
        )
    units = [found[1] if (found := _UNIT.search(item)) else "" for item in items]
    if unit and any(units):
        raise ValueError("give the unit after the bracket or after each number, not both")
    if len(items) > 1 and units[-1] and not any(units[:-1]):
        # "1, 2 km" is two lengths in km, but "500, 1 km" is surely not.
        bare = [parse_quantity(item.removesuffix(units[-1])) for item in items]
        if bare == sorted(bare) and (units[-1] != "%" or not any(0 < x <= 1 for x in bare)):
            note(f"Every value of {key.name} was taken to be in {units[-1]}.")
            items, units, unit = [repr(x) for x in bare], [], units[-1]
    if any(units) and any(
        not own and parse_quantity(x) for x, own in zip(items, units, strict=True)
    ):
        raise ValueError("give every number its unit, or one unit after brackets, as in (1, 2) km")
    return [parse_quantity(f"{item} {unit}", key.unit) for item in items]


def _spaced(key: Key, form: str, low: float, high: float, count: float) -> list[float]:
    if count != round(count) or not 2 <= count <= MOST_RUNS:
        raise ValueError(f"COUNT must be a whole number from 2 to {MOST_RUNS:,}")
    if form == "geomspace" and min(low, high) <= 0:
        raise ValueError("LOW and HIGH must be above 0")
    space: Callable[..., Floats] = np.geomspace if form == "geomspace" else np.linspace
    values = [_tidy(value) for value in space(low, high, int(count)).tolist()]
    return list(dict.fromkeys(map(round, values))) if key.number_type is int else values


def _grid(key: Key, levels: list[Any]) -> Variation:
    if key.number_type is int:
        if any(isinstance(x, float) and not x.is_integer() for x in levels):
            raise ValueError(f"{key.name} takes whole numbers")
        levels = [int(x) if isinstance(x, float) else x for x in levels]
    if len(set(levels)) < len(levels):
        raise ValueError("a value comes twice (commas separate values: write 1500 and 0.5)")
    shown = [key.show(level) for level in (levels if len(levels) <= 8 else [levels[0], levels[-1]])]
    about = "; ".join(shown) if len(levels) <= 8 else f"{len(levels)} values, {' to '.join(shown)}"
    return Variation(key, about, levels=tuple(levels))


def _distribution(key: Key, form: str, numbers: list[float]) -> Variation:
    least, most = key.bounds
    allowed = f"from {least:g} up" if most == math.inf else f"from {least:g} to {most:g}"
    if form not in ("normal", "lognormal") and (min(numbers) < least or max(numbers) > most):
        raise ValueError(f"{key.name} runs {allowed}, and so must its distribution")
    whole = key.number_type is int
    if form == "interval":
        scale = "probability" if (least, most) == (0, 1) else "log"
        scale = "survival" if key.name == "daily_survival" else scale
        best = numbers[1] if len(numbers) == 3 else None
        quantiles = distributions.interval(numbers[0], best, numbers[-1], scale)
    elif form == "uniform" and whole and numbers[0] < numbers[1]:  # the ends as often as the rest
        quantiles = distributions.uniform(math.ceil(numbers[0]) - 0.5, int(numbers[1]) + 0.5)
    else:
        quantiles = getattr(distributions, form)(*numbers)
    quantiles, lost = distributions.truncated(quantiles, least - whole / 2, most + whole / 2)
    if lost > 0.5:
        raise ValueError(f"most of it lies outside the range of {key.name}, {allowed}")
    if lost > 0.001:
        note(
            f"{lost:.1%} of the distribution of {key.name} lies outside its range, {allowed}; "
            "the draws come from the rest."
        )
    low, median, high = Variation(key, "", quantiles=quantiles).draw(np.array([0.025, 0.5, 0.975]))
    shape = "" if form == "interval" else f"{form}, "
    about = f"{shape}median {key.show(median, 4)}, 95% from {figure(low)} to {figure(high)}"
    return Variation(key, about, quantiles=quantiles)


def _tidy(value: float) -> float:
    """Ten digits, so that a draw is the same number on every processor and in the table."""
    return float(f"{value:.10g}")


def _table_of(field: FieldInfo) -> type[BaseModel] | None:
    classes = (kind for kind in annotations_of(field) if type(kind) is type(BaseModel))
    return next(classes, None)


def _put(holder: Any, parts: list[str], value: Any) -> Any:
    if not parts:
        return value
    part, *rest = parts
    if part.isdigit():
        items = _items(holder) if isinstance(holder, str) else holder
        items = [items] if isinstance(items, Mapping) and items else items
        if not isinstance(items, list) or int(part) < 1:
            raise LookupError
        at = int(part) - 1
        return [*items[:at], _put(items[at], rest, value), *items[at + 1 :]]
    if not isinstance(holder, Mapping):
        raise LookupError
    return {**holder, part: _put(holder.get(part, {}), rest, value)}
