"""A landscape from --habitat and --barriers."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ..gis_io.features import valid_polygons
from ..gis_io.headings import folded, words
from ..gis_io.layers import Layer
from ..gis_io.numbers import is_blank, parse_number
from ..gis_io.selection import some_values
from ..gis_io.sources import is_raster
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from ..spatial.area import polygonal
from ..spatial.grid import Bounds, Floats, Raster
from ..spatial.landscape import FACTORS, Habitat, Landscape, outline
from .inputs import flag
from .quantities import parse_quantity

if TYPE_CHECKING:
    from .site import Site

_RATES = {"diffusion": "m^2/day", "birth": "/day", "death": "/day"}
_RANGE_FLAGS = ("habitat_range", *(f"habitat_{rate}" for rate in _RATES))
_PERCENTILES = (2, 98)
_OTHER_UNIT = 50  # an index is often stored times 100, 250 or 10,000
_RATE_LIKE = re.compile(r"fact|multipl|surviv|growth|birth|death|diffus|barrier")
_NO_DATA = ("nodata", "no data", "no_data", "na", "nan", "null")
_YES = {"1", "true", "t", "yes", "y", "x", "si", "oui", "sim", "ja", "verdadero", "vrai", "wahr"}
_YES |= {"verdadeiro", "barrier"}
_NO = {"0", "false", "f", "no", "n", "non", "nao", "nein", "falso", "faux", "falsch"}
_CLASS_COLUMNS = (
    "class",
    "habitat class",
    "class code",
    "code",
    "value",
    "habitat",
    "land cover",
    "land use",
    "gridcode",
    "type",
    "name",
    "id",
)


@dataclass(frozen=True)
class _Study:
    """What the habitat is read for: the flags, and the rates that the model has."""

    inputs: Any
    uses: Collection[str]
    rates: Mapping[str, float | None]

    def given(self, name: str) -> Any:
        return getattr(self.inputs, name, None)

    def rate(self, name: str) -> float | None:
        if name in self.rates:
            return self.rates[name]
        if name == "death" and self.given(name) is None and self.given("daily_survival"):
            return -math.log(self.given("daily_survival"))
        return self.given(name)

    def has(self, name: str) -> bool:
        return name in self.uses and self.rate(name) != 0


def build_landscape(
    site: "Site", bounds: Bounds, uses: Collection[str], rates: Mapping[str, float | None]
) -> Landscape | None:
    study = _Study(site.inputs, uses, rates)
    habitat, barriers = study.given("habitat"), study.given("barriers")
    if habitat is None:
        if stray := [n for n in ("habitat_classes", *_RANGE_FLAGS) if study.given(n) is not None]:
            raise InputError(f"{flag(stray[0])} describes a habitat file. Give --habitat too.")
        landscape = None
    else:
        read = _from_raster if is_raster(habitat) else _from_polygons
        landscape = replace(read(site, habitat, bounds, study), crs=site.crs)
        _note_idle(landscape, habitat, study)
    if barriers is not None:
        layer = site.surroundings(barriers, ("polygons", "lines"), bounds)
        shapes = valid_polygons(layer)
        if not shapely.intersects(shapes, shapely.box(*bounds)).any():
            note(f"No barrier of {barriers.name} reaches the ground that is modelled.")
        landscape = landscape or Landscape(crs=site.crs)
        landscape = landscape.with_barriers(shapely.GeometryCollection(list(shapes)))
    return landscape


def _note_idle(landscape: Landscape, path: Path, study: _Study) -> None:
    varied = [rate for rate in _RATES if landscape.varies(f"{rate}_factor")]
    idle = [rate for rate in varied if not study.has(rate)]
    if idle == varied and landscape.barriers.is_empty:
        cause = f"it changes only {' and '.join(idle)}, which is not in play" if idle else ""
        others = " or ".join(rate for rate in _RATES if study.has(rate))
        note(
            f"{path.name} has no effect on this study: {cause or 'all its factors are 1 here'}. "
            f"Give it factors on {others}."
        )
    elif idle:
        note(f"The factors of {path.name} on {' and '.join(idle)} have no effect on this study.")


def _from_raster(site: "Site", path: Path, bounds: Bounds, study: _Study) -> Landscape:
    from ..gis_io.raster_files import survey_raster

    classes = _read_classes(site.lookup("habitat_classes"), study)
    no_data = next((classes.pop(key) for key in list(classes) if key in _NO_DATA), None)
    by_range = [name for name in _RANGE_FLAGS if study.given(name) is not None]
    if classes and by_range:
        raise InputError(f"Give --habitat-classes or {flag(by_range[0])}, not both.")
    survey = survey_raster(path)
    categorical = bool(classes) or (survey.categorical and not by_range)
    raster = site.raster(path, bounds, categorical)
    if classes:
        landscape = _by_class(raster, classes, path, study)
    elif categorical:
        codes = np.unique(raster.values[~np.isnan(raster.values)])
        raise InputError(
            f"{path.name} holds class codes ({some_values([f'{x:g}' for x in codes], 40)}). Give "
            "--habitat-classes: a table of class, diffusion_factor, birth_factor, death_factor and "
            "barrier. If the values are a scale instead, give --habitat-range LOW,HIGH."
        )
    else:
        landscape = _by_range(raster, survey.values, path, study)
    return _with_no_data(landscape, raster, no_data, bounds, path)


def _by_class(
    raster: Raster, classes: Mapping[Any, Habitat], path: Path, study: _Study
) -> Landscape:
    codes = np.unique(raster.values[~np.isnan(raster.values)]).tolist()
    if missing := [f"{code:g}" for code in codes if code not in classes]:
        raise InputError(
            f"{study.given('habitat_classes').name} has no row for {some_values(missing, 20)}, "
            f"which {path.name} holds at the site. Add them, or for a raster that is a scale, give "
            "--habitat-range instead."
        )
    return Landscape.from_classes(raster, classes)


def _by_range(raster: Raster, sample: Floats, path: Path, study: _Study) -> Landscape:
    ends = {rate: study.given(f"habitat_{rate}") for rate in _RATES}
    ends = {rate: pair for rate, pair in ends.items() if pair is not None}
    for rate, pair in ends.items():
        if min(pair) < 0 or (rate == "diffusion" and min(pair) == 0):
            least = "above 0" if rate == "diffusion" else "0 or more"
            raise InputError(f"--habitat-{rate} takes two factors that are {least}.")
    span, assumed = study.given("habitat_range"), []
    here = raster.values[~np.isnan(raster.values)]
    if span is None:
        span = tuple(np.percentile(sample if sample.size else here, _PERCENTILES).tolist())
        if span[0] == span[1]:
            raise InputError(
                f"{path.name} is {span[0]:g} almost everywhere. Give --habitat-range LOW,HIGH."
            )
        assumed.append("the range is from the 2nd to the 98th percentile of the whole raster")
    elif span[0] >= span[1]:
        raise InputError("--habitat-range must rise from LOW to HIGH; the factors may fall.")
    elif here.max() <= span[0] or here.min() >= span[1]:
        note(
            f"At the site {path.name} runs from {here.min():.4g} to {here.max():.4g}, all outside "
            "--habitat-range, so the habitat is the same everywhere. Check the raster's unit."
        )
    elif np.ptp(here) > _OTHER_UNIT * (span[1] - span[0]):
        note(
            f"At the site {path.name} runs from {here.min():.4g} to {here.max():.4g}, far past "
            "--habitat-range. Check the raster's unit."
        )
    if not ends:
        ends["birth"] = (0.0, 1.0)
        assumed.insert(0, "it is a suitability that scales birth alone")
    if assumed:
        factors = ", ".join(f"{rate} by {a:g} to {b:g}" for rate, (a, b) in ends.items())
        note(
            f"{path.name} multiplies {factors} as it rises from {span[0]:.4g} to {span[1]:.4g}, "
            f"and is level past those. Assumed: {'; '.join(assumed)}. --habitat-range, "
            "--habitat-birth, --habitat-death and --habitat-diffusion change this."
        )
    low, high = (Habitat(**{f"{rate}_factor": x[i] for rate, x in ends.items()}) for i in (0, 1))
    return Landscape.from_range(raster, span, low, high)


def _with_no_data(
    landscape: Landscape, raster: Raster, habitat: Habitat | None, bounds: Bounds, path: Path
) -> Landscape:
    empty, grid = np.isnan(raster.values), raster.grid
    wanted = shapely.box(*bounds)
    covered = (
        wanted.intersection(shapely.box(*grid.bounds)).area / wanted.area if wanted.area else 1
    )
    if covered < 0.995:
        note(
            f"{path.name} covers only {covered:.0%} of the ground that is modelled. Beyond it the "
            "insect has its own rates (all factors 1)."
        )
    if not empty.any():
        return landscape
    if habitat is None:
        note(
            f"{path.name} has no data in {max(empty.mean(), 0.001):.1%} of its cells at the site. "
            "There the insect has its own rates (all factors 1); a row with class 'nodata' in "
            "--habitat-classes changes that, as for sea."
        )
        return landscape
    if habitat.barrier:
        return landscape.with_barriers(outline(empty, grid))
    factors: dict[str, Any] = {}
    for name in FACTORS:
        if (factor := getattr(habitat, name)) != 1:
            own = getattr(landscape, name)
            factors[name] = Raster(
                grid, np.where(empty, factor, 1.0 if own is None else own.values)
            )
    return replace(landscape, **factors)


def _from_polygons(site: "Site", path: Path, bounds: Bounds, study: _Study) -> Landscape:
    if stray := [name for name in _RANGE_FLAGS if study.given(name) is not None]:
        raise InputError(f"{flag(stray[0])} is for a raster, and {path.name} is not one.")
    layer = site.surroundings(path, ("polygons",), bounds)
    shapes = valid_polygons(layer)
    if not shapely.intersects(shapes, shapely.box(*bounds)).any():
        raise InputError(f"{path.name} misses the site. Give polygons that cover some of it.")
    if classes := _read_classes(site.lookup("habitat_classes"), study):
        habitats = _looked_up(layer, classes, study)
    else:
        habitats = _habitats(layer.table, study)
    zones = [(polygonal(shape), habitat) for shape, habitat in zip(shapes, habitats, strict=True)]
    # A small patch inside a large one must show, whatever their order in the file.
    zones.sort(key=lambda zone: -zone[0].area)
    return Landscape.from_polygons(zone for zone in zones if not zone[0].is_empty)


def _class_key(text: str) -> Any:
    number = parse_number(text)
    return folded(text) if number is None else number


def _looked_up(layer: Layer, classes: Mapping[Any, Habitat], study: _Study) -> list[Habitat]:
    table, name = layer.table, study.given("habitat_classes").name
    keys = {column: [_class_key(text) for text in cells] for column, cells in table.cells.items()}
    column = table.find(*_CLASS_COLUMNS[:3])
    if column is None:
        found = {c: np.mean([key in classes for key in own]) for c, own in keys.items()}
        # Row numbers can match class codes by chance, so a column's name counts too.
        fitting = [c for c in found if found[c] and not {"id", "fid", "objectid"} & set(words(c))]
        column = max(
            fitting, key=lambda c: (found[c], c == table.find(*_CLASS_COLUMNS)), default=None
        )
        if column is None:
            raise InputError(
                f"No column of {table.source} holds the classes of {name}. {table.listing()}"
            )
        note(f"{table.source}: the habitat class was read from {column!r}.")
    pairs = zip(table.cells[column], keys[column], strict=True)
    if missing := [text for text, key in pairs if key not in classes]:
        raise InputError(
            f"{name} has no row for {some_values(missing)} of {table.source}. Add them."
        )
    return [classes[key] for key in keys[column]]


def _read_classes(table: Table | None, study: _Study) -> dict[Any, Habitat]:
    if table is None:
        return {}
    names = table.texts(table.require(*_CLASS_COLUMNS))
    classes: dict[Any, Habitat] = {}
    for index, (name, habitat) in enumerate(zip(names, _habitats(table, study), strict=True)):
        if not name or classes.setdefault(_class_key(name), habitat) != habitat:
            cause = f"gives the class {name} again, with other values" if name else "names no class"
            raise InputError(f"{table.at(index)} {cause}. Keep one row for each class.")
    return classes


def _habitats(table: Table, study: _Study) -> list[Habitat]:
    """The habitat of each record. A blank factor is 1."""
    barrier = table.find("barrier", "is barrier")
    blocked = _yes_or_no(table, barrier) if barrier else [False] * len(table)
    factors = {}
    for rate in _RATES:
        if (found := _factors(table, rate, study)) is not None:
            column, values = found
            values = np.where(np.isnan(values) | blocked, 1.0, values)
            if (wrong := values <= 0 if rate == "diffusion" else values < 0).any():
                rule = "above 0; mark a barrier instead" if rate == "diffusion" else "0 or more"
                raise InputError(f"{table.at(int(wrong.argmax()))}, {column}: it must be {rule}.")
            factors[f"{rate}_factor"] = values.tolist()
    if not barrier and not any(table.find(*_relative(x), *_absolute(x)) for x in _RATES):
        raise InputError(
            f"{table.source} has none of the columns {', '.join(FACTORS)} and barrier. "
            f"{table.listing()} Add them; for polygons of classes, give --habitat-classes."
        )
    read = {barrier, *(table.find(*names(x)) for x in _RATES for names in (_relative, _absolute))}
    if unread := [
        x for x in table.columns if x not in read and _RATE_LIKE.search(" ".join(words(x)))
    ]:
        note(
            f"{table.source}: {some_values(unread)} was not read. The columns that change a rate "
            f"are {', '.join(FACTORS)} and barrier."
        )
    return [
        Habitat(**{name: values[index] for name, values in factors.items()}, barrier=is_barrier)
        for index, is_barrier in enumerate(blocked)
    ]


def _relative(rate: str) -> tuple[str, ...]:
    return f"{rate} factor", f"{rate} multiplier", f"relative {rate}"


def _absolute(rate: str) -> tuple[str, ...]:
    per_day = ("m2 per day", "m2 day") if rate == "diffusion" else ("per day", "rate per day")
    return rate, f"{rate} rate", *(f"{rate} {unit}" for unit in per_day)


def _factors(table: Table, rate: str, study: _Study) -> tuple[str, Floats] | None:
    relative = table.find(*_relative(rate))
    absolute = table.find(*_absolute(rate))
    if relative and absolute:
        raise InputError(f"{table.source} has both {relative} and {absolute}. Keep one.")
    if relative:
        return relative, table.fractions(relative)
    if absolute is None:
        return None
    if rate not in study.uses:
        note(f"The column {absolute!r} of {table.source} has no effect on this study.")
        return None
    if not (own := study.rate(rate)):
        remedy = f"Head the column {rate}_factor, and fill it with factors."
        if rate in type(study.inputs).model_fields:
            remedy = (
                f"Give {flag(rate)} above 0, or head the column {rate}_factor if it holds factors."
            )
        raise InputError(
            f"{table.source} gives {rate} as a rate, which is taken relative to the study's own, "
            f"and that is 0 or not stated. {remedy}"
        )
    note(
        f"{table.source}: {absolute!r} was read as rates, in place of the study's {own:g} "
        f"{_RATES[rate]}. Head it {rate}_factor if it holds factors."
    )
    return absolute, _quantities(table, absolute, _RATES[rate]) / own


def _quantities(table: Table, column: str, unit: str) -> Floats:
    texts, values = table.texts(column), np.zeros(len(table))
    with_unit = np.array([not is_blank(x) and parse_number(x) is None for x in texts], dtype=bool)
    where = f"{table.source}, the heading {column}"
    try:
        scale = parse_quantity(f"1 {table.unit(column).replace('²', '^2')}", unit)
        for index in np.flatnonzero(with_unit):
            where = f"{table.at(index)}, {column}"
            values[index] = parse_quantity(texts[index], unit)
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from None
    values[~with_unit] = table.select(~with_unit).numbers(column) * scale
    return values


def _yes_or_no(table: Table, column: str) -> list[bool]:
    answers = []
    for index, text in enumerate(table.texts(column)):
        word = folded(text).removesuffix(".0").removesuffix(",0")
        if word not in _YES and word not in _NO and not is_blank(text):
            raise InputError(f"{table.at(index)}, {column}: {text!r} is neither yes nor no.")
        answers.append(word in _YES)
    return answers
