"""Species files: an insect's parameters, each with its unit and source.

A parameter is named for the flag that it fills, so a study takes those that it has a use for:

    name = "Tsetse"
    [parameters.diffusion]
    value = 0.29
    unit = "km^2/day"
    source = "FAO/IAEA 2016"
    interval = [0.2, 0.4]  # optional: 95%, in the same unit
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..population.errors import InputError
from .quantities import parse_quantity
from .toml_files import FORMAT_VERSION, read_toml

PRESETS = Path(__file__).with_name("presets")

_MORTALITY = {"death", "daily_survival"}


@dataclass(frozen=True)
class Parameter:
    value: Any
    unit: str = ""
    source: str = ""
    interval: tuple[float, float] | None = None

    def typed(self, value: Any = None) -> Any:
        """The value, or another in the same unit, as a user would type it."""
        value = self.value if value is None else value
        return value if self.unit in ("", "1") else f"{value} {self.unit}"


@dataclass(frozen=True)
class Species:
    name: str
    parameters: Mapping[str, Parameter]

    def usable(self, fields: Collection[str], given: Collection[str] = ()) -> dict[str, Parameter]:
        """The parameters for a study's `fields`, less those `given` already."""
        offered = dict(self.parameters)
        stated = _MORTALITY & offered.keys()
        if _MORTALITY & set(given):
            given = {*given, *_MORTALITY}
        elif stated and not stated & set(fields):
            offered |= self._other_mortality(stated.pop())
        elif stated.issuperset(_MORTALITY) and "death" in fields:
            del offered["daily_survival"]
        return {key: value for key, value in offered.items() if key in fields and key not in given}

    def _other_mortality(self, name: str) -> dict[str, Parameter]:
        """Death rate from daily survival, or the reverse: they are one fact."""
        stated = self.parameters[name]
        is_rate = name == "death"

        def other(value: Any) -> float:
            try:
                number = parse_quantity(stated.typed(value), "/day" if is_rate else "")
                return math.exp(-number) if is_rate else 0.0 - math.log(number)
            except (ValueError, OverflowError) as error:
                raise InputError(f"Species {self.name}: {name} is not usable ({error}).") from None

        interval = stated.interval and (other(stated.interval[1]), other(stated.interval[0]))
        key, unit = ("daily_survival", "") if is_rate else ("death", "/day")
        return {key: Parameter(other(stated.value), unit, stated.source, interval)}

    def write(self, path: Path) -> None:
        import tomli_w

        parameters = {
            key: {name: item for name, item in asdict(parameter).items() if item is not None}
            for key, parameter in self.parameters.items()
        }
        content = {"format_version": FORMAT_VERSION, "name": self.name, "parameters": parameters}
        path.write_text(tomli_w.dumps(content), encoding="utf-8")


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def read_species(species: str | Path) -> Species:
    """A preset by its name, or a user's own file by its `Path`."""
    path = species if isinstance(species, Path) else PRESETS / f"{species}.toml"
    content = read_toml(path)
    name = str(content.pop("name", path.stem))
    content.pop("description", None)
    listed = content.pop("parameters", {})
    if not isinstance(listed, dict):
        raise InputError(f"{path}: `parameters` must be a table, as in [parameters.diffusion].")
    parameters = {
        key.strip().lower().replace("-", "_"): _parameter(path, key, entry)
        for key, entry in (content | listed).items()
    }
    return Species(name, parameters)


def _parameter(path: Path, key: str, entry: Any) -> Parameter:
    if not isinstance(entry, dict):
        return Parameter(entry)
    if "value" not in entry or entry.keys() - {"value", "unit", "source", "interval"}:
        raise InputError(f"{path}: {key} takes a value, and may have unit, source and interval.")
    interval = entry.get("interval")
    if interval is not None and not (isinstance(interval, list) and len(interval) == 2):
        raise InputError(f"{path}: the interval of {key} must be [low, high].")
    unit, source = str(entry.get("unit", "")), str(entry.get("source", ""))
    return Parameter(entry["value"], unit, source, (interval[0], interval[1]) if interval else None)
