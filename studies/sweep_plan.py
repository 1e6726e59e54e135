"""The runs of a sweep: every point of the grid, with the same draws at each."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..population.errors import InputError, note
from ..spatial.grid import Floats
from .distributions import sobol_shares
from .inputs import SpeciesInput, resolve
from .quantities import parse_quantity
from .registry import Study, load_study
from .runner import collected_notes, read_study_file
from .species import Parameter, Species, read_species
from .variations import (
    MOST_RUNS,
    Key,
    Variation,
    find_key,
    parse_variation,
    require_distinct,
    species_variation,
)

DEFAULT_DRAWS = 200


@dataclass(frozen=True)
class Plan:
    """`values` are the study's keys. `shares` has a row a draw, a column a distribution."""

    study: Study
    file: Path
    values: Mapping[str, Any]
    grid: Sequence[Variation]
    drawn: Sequence[Variation]
    shares: Floats

    @property
    def variations(self) -> list[Variation]:
        return [*self.grid, *self.drawn]

    @property
    def draws(self) -> int:
        return len(self.shares)

    @property
    def fixed(self) -> dict[str, Any]:
        """The study's keys that no variation replaces."""
        varied = {name for each in self.variations for name in (each.key.name, each.key.twin)}
        return {k: x for k, x in self.values.items() if k not in varied and k != "workers"}

    def points(self) -> list[tuple[Any, ...]]:
        return list(itertools.product(*(variation.levels for variation in self.grid)))

    def settings(self) -> Iterator[tuple[Any, ...]]:
        """Each run's value of every variation. The draws of a grid point are consecutive."""
        columns = [each.draw(self.shares[:, i]) for i, each in enumerate(self.drawn)]
        draws = list(zip(*columns, strict=True)) or [()]
        return ((*point, *draw) for point in self.points() for draw in draws)

    def values_for(self, setting: Sequence[Any]) -> Mapping[str, Any]:
        values = self.values
        for variation, value in zip(self.variations, setting, strict=True):
            values = variation.key.put(values, value)
        return values


def plan_sweep(
    file: Path, vary: Sequence[str], species: str | Path | None, draws: int | None, seed: int
) -> Plan:
    name, values = read_study_file(file)
    study = load_study(name)
    if study.name == "sweep":
        raise InputError(f"{file} is itself a sweep. Run it with `sitscape run {file.name}`.")
    variations = [parse_variation(study, text) for text in vary]
    require_distinct(variations)
    if species is not None:
        values, intervals = _take_species(study, values, read_species(species), variations)
        variations += intervals
    elif "species" in values and "species" in study.model.model_fields:
        variations += _own_intervals(study, file, values, variations)
    if not variations:
        raise InputError(
            "Nothing to vary. Give --vary, as in --vary diffusion=5000,10000, or --species with "
            "a file that has intervals, such as `dispersal fit` writes."
        )
    grid = [each for each in variations if each.quantiles is None]
    # By name, so that the order of the flags does not change the draws.
    drawn = sorted((each for each in variations if each.quantiles), key=lambda each: each.key.name)
    if not drawn and (draws is not None or seed):
        note(
            "--draws and --seed are not used, since no parameter has a distribution. "
            'For replicates of a random study give --vary "seed=uniform(1, 1e9)".'
        )
    draws = (draws or DEFAULT_DRAWS) if drawn else 1
    if (runs := math.prod(len(each.levels) for each in grid) * draws) > MOST_RUNS:
        raise InputError(
            f"This sweep has {runs:,} runs, and the limit is {MOST_RUNS:,}. Give fewer values or "
            "--draws; distributions cover many parameters in fewer runs than a grid does."
        )
    shares = sobol_shares(draws, len(drawn), seed) if drawn else np.empty((1, 0))
    # The sweep fills the cores; a run must not start workers of its own.
    values = {key: value for key, value in values.items() if key != "scheduler"}
    if "workers" in study.model.model_fields:
        values["workers"] = 1
    return Plan(study, file, values, grid, drawn, shares)


def _take_species(
    study: Study, values: dict[str, Any], species: Species, varied: Sequence[Variation]
) -> tuple[dict[str, Any], list[Variation]]:
    """The study's keys with the species' values in their gaps, and the species' intervals."""
    fields, names = study.model.model_fields, [each.key.name for each in varied]
    intervals = [
        species_variation(find_key(study, name), parameter, species.name)
        for name, parameter in species.usable(fields, names).items()
        if parameter.interval
    ]
    if not intervals:
        note(f"No interval of the species {species.name} is drawn in this sweep.")
    names += [each.key.name for each in intervals]
    gaps = {key: item.typed() for key, item in species.usable(fields, [*values, *names]).items()}
    if gaps:
        listed = ", ".join(f"{key} = {value}" for key, value in gaps.items())
        note(f"Taken from the species {species.name}: {listed}.")
    overruled = [
        name
        for name, parameter in species.usable(fields, [*names, *gaps]).items()
        if not _is_value_of(parameter, find_key(study, name), values.get(name))
    ]
    if overruled:
        note(
            f"The study file's {', '.join(overruled)} stays as it is: "
            f"the species {species.name} has a value but no interval for it."
        )
    return values | gaps, intervals


def _own_intervals(
    study: Study, file: Path, values: Mapping[str, Any], varied: Sequence[Variation]
) -> list[Variation]:
    """The intervals of the study file's species, which are drawn when nothing else is asked."""
    try:
        with collected_notes():
            chosen = resolve(SpeciesInput, {"species": values["species"]}, file.parent).species
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    species, fields = read_species(chosen), study.model.model_fields
    offered = species.usable(fields, [each.key.name for each in varied])
    uncertain = {name: parameter for name, parameter in offered.items() if parameter.interval}
    if varied:
        if uncertain:
            note(
                f"The species' intervals of {', '.join(uncertain)} are not drawn. "
                f"Add --species {chosen} to draw them too."
            )
        return []
    intervals, free = [], species.usable(fields, values)
    for name, parameter in uncertain.items():
        key = find_key(study, name)
        # A saved study repeats the values that it took from its species.
        if name in free or _is_value_of(parameter, key, values.get(name)):
            intervals.append(species_variation(key, parameter, species.name))
        else:
            note(f"{name} is not drawn, since {file.name} overrides the species' value.")
    return intervals


def _is_value_of(parameter: Parameter, key: Key, typed: Any) -> bool:
    try:
        return math.isclose(*(parse_quantity(x, key.unit) for x in (typed, parameter.typed())))
    except ValueError:
        return bool(typed == parameter.value)
