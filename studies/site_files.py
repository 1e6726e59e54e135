"""The map files of one study, and which of the shared flags is meant for which file."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..gis_io.georeference import declares_crs
from ..gis_io.layers import KINDS, LayerOptions, held_notes, load_features
from ..gis_io.selection import equal_to, find_name, parse_condition
from ..gis_io.sources import Features, Source, is_raster, open_sources
from ..gis_io.tables import Table
from ..population.errors import InputError, note
from .inputs import flag

_NOT_MAPS = ("species", "trap_types", "habitat_classes")
_LAYER_FLAGS = ("layer", "where", "x_column", "y_column", "id_column", "type_column")
_AREAS = ("core", "area", "habitat", "barriers")
_ROLE_KINDS = {
    "barriers": KINDS[1:],
    "traps": KINDS[:1],
    "core": KINDS[2:],
    "area": KINDS[2:],
    "habitat": KINDS[2:],
}


@dataclass(frozen=True)
class _Contents:
    """A look at a file, to see whether a flag fits it."""

    table: Table | None
    is_table: bool
    needs_crs: bool


class SiteFiles:
    """With one file, every flag is for it. With several, a flag is for each file that it fits."""

    def __init__(self, inputs: BaseModel) -> None:
        self._inputs = inputs
        self.files = [entry for entry in _paths(inputs, "") if entry[0] not in _NOT_MAPS]
        self._lookups = [entry for entry in _paths(inputs, "") if entry[0] in _NOT_MAPS]
        self._contents: dict[tuple[str, Path], _Contents] = {}
        if all(is_raster(path) for _, path in self.files):
            for name in _LAYER_FLAGS:
                if self.given(name) is not None and not (name == "layer" and self._lookups):
                    note(f"{flag(name)} has no effect: no file of this study is read with it.")

    def given(self, name: str) -> Any:
        return getattr(self._inputs, name, None)

    def role(self, path: Path) -> str:
        """The input that names a file. Two inputs may name one file, as different objects."""
        roles = [role for role, file in self.files if file is path]
        roles += [role for role, file in self.files if file == path]
        if not roles:
            self.files.append(("", path))
        return roles[0] if roles else ""

    def options(self, path: Path) -> LayerOptions:
        """The flags for one file, but for `crs`."""
        role = self.role(path)
        options: LayerOptions = {
            "layer": self._layer(role, path),
            "where": self._where(role, path),
            "decimal_mark": self.given("decimal_mark"),
        }
        columns: Any = options
        for names in (("x_column", "y_column"), ("id_column",), ("type_column",)):
            if any(self.given(name) is not None for name in names):
                fitting = [x for x in self._several() if self._has_columns(*x, names)]
                if not fitting and self._several():
                    said = " and ".join(f"{flag(name)} {self.given(name)}" for name in names)
                    raise InputError(f"None of {self._listed()} has the column of {said}.")
                if not fitting or (role, path) in fitting:
                    columns.update({name: self.given(name) for name in names})
        return options

    def sheet(self, role: str, path: Path) -> str | None:
        """The sheet of a look-up table, which only a --layer that is addressed to it names."""
        return next(iter(self._addressed("layer", role, path)[0]), None)

    def any_needs_crs(self) -> bool:
        return any(self._look(*entry).needs_crs for entry in self.files)

    def needs_crs(self, path: Path) -> bool:
        return self._look(self.role(path), path).needs_crs

    def _several(self) -> list[tuple[str, Path]]:
        layers = [entry for entry in self.files if not is_raster(entry[1])]
        return layers if len(layers) > 1 else []

    def _listed(self) -> str:
        return ", ".join(dict.fromkeys(path.name for _, path in self._several()))

    def _addressed(self, name: str, role: str, path: Path) -> tuple[list[str], list[str]]:
        """A flag's values that name this file, as core:VALUE does, and those that name none."""
        own, shared = [], []
        for text in self.given(name) or ():
            prefix, colon, rest = text.partition(":")
            prefix = prefix.strip().lower()
            key = prefix.lstrip("-").replace("-", "_")
            entries = [*self.files, *self._lookups] if colon else []
            meant = [(r, f) for r, f in entries if key == r or prefix == f.name.lower()]
            if not meant:
                shared.append(text)
            elif (role, path) in meant:
                own.append(rest.strip())
        return own, shared

    def _layer(self, role: str, path: Path) -> str | None:
        own, shared = self._addressed("layer", role, path)
        if not own and self._several():
            for name in shared:
                if not any(find_name(self._layer_names(*x), name) for x in self._several()):
                    held = "; ".join(
                        f"{file.name} has {', '.join(self._layer_names('', file))}"
                        for file in dict.fromkeys(file for _, file in self._several())
                    )
                    raise InputError(f"--layer {name} is in none of the files: {held}.")
            shared = [name for name in shared if find_name(self._layer_names(role, path), name)]
            twins = [r for r, file in self.files if file == path and r != role]
            if (
                shared
                and role in _AREAS
                and (other := next((r for r in twins if r in _AREAS), None))
            ):
                raise InputError(
                    f"--layer {shared[0]} could be for {flag(role)} or {flag(other)}, which are "
                    f"both {path.name}. Say which, as in --layer {role}:NAME."
                )
        if len(own or shared) > 1:
            raise InputError(
                f"--layer names {' and '.join(own or shared)}, but one layer of {path.name} is "
                f"read. Say which file each is for, as in --layer {role or path.name}:NAME."
            )
        return next(iter(own or shared), None)

    def _layer_names(self, role: str, path: Path) -> list[str]:
        with held_notes(drop=True), open_sources(path) as sources:
            return [source.name for source in sources if _could_be(source, role)]

    def _where(self, role: str, path: Path) -> list[str]:
        own, shared = self._addressed("where", role, path)
        if not self._several():
            return own + shared
        for text in shared:
            name, _, value = parse_condition(text)
            having, matching = [], []
            for entry in self._several():
                table = self._look(*entry).table
                if table is not None and (column := table.named(name)):
                    having.append(entry)
                    matching += [entry] if equal_to(table, column, value).any() else []
            if not having:
                raise InputError(f"--where: none of {self._listed()} has a column {name!r}.")
            if (role, path) in (matching or having):
                own.append(text)  # where nothing matches, reading it lists the values
            elif (role, path) in having:
                note(f"--where {text} matches nothing in {path.name}, so was not applied to it.")
        return own

    def _has_columns(self, role: str, path: Path, names: tuple[str, ...]) -> bool:
        contents = self._look(role, path)
        if contents.table is None or (len(names) == 2 and not contents.is_table):
            return False
        wanted = [self.given(name) for name in names if self.given(name) is not None]
        if len(names) == 1 and role in _AREAS:
            return False
        return all(x.lower() == "none" or contents.table.named(x) for x in wanted)

    def _look(self, role: str, path: Path) -> _Contents:
        if (role, path) not in self._contents:
            contents = _Contents(None, False, False)
            # A fault in the file is reported when the study reads it.
            with contextlib.suppress(InputError), held_notes(drop=True):
                contents = self._read(role, path)
            self._contents[role, path] = contents
        return self._contents[role, path]

    def _read(self, role: str, path: Path) -> _Contents:
        if is_raster(path):
            from ..gis_io.raster_files import survey_raster

            return _Contents(None, False, survey_raster(path).crs is None)
        options: LayerOptions = {"layer": self._layer(role, path)}
        options["decimal_mark"] = self.given("decimal_mark")
        named: LayerOptions = {
            "x_column": self.given("x_column"),
            "y_column": self.given("y_column"),
        }
        for columns in (named, LayerOptions(), LayerOptions(crs="local")):
            with contextlib.suppress(InputError):
                kinds = _ROLE_KINDS.get(role, KINDS)
                features = load_features(path, kinds, role, options | columns)[1]
                needs_crs = not declares_crs(features)
                return _Contents(features.table, bool(features.columns), needs_crs)
        with open_sources(path) as sources:
            loaded = next(s for s in sources if options["layer"] in (None, s.name)).load()
        if isinstance(loaded, Features):
            return _Contents(loaded.table, False, not declares_crs(loaded))
        return _Contents(loaded, True, False)


def _could_be(source: Source, role: str) -> bool:
    return source.dimension is None or KINDS[source.dimension] in _ROLE_KINDS.get(role, KINDS)


def _paths(value: Any, role: str) -> list[tuple[str, Path]]:
    if isinstance(value, Path):
        return [] if value.suffix.lower() == ".toml" else [(role, value)]
    if isinstance(value, BaseModel | dict):
        return [entry for name, item in dict(value).items() for entry in _paths(item, name)]
    if isinstance(value, list | tuple):
        return [entry for item in value for entry in _paths(item, role)]
    return []
