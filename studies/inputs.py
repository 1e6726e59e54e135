"""The typed input model behind a study's flags, study-file keys and validation."""

import difflib
import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, ValidationInfo
from pydantic.fields import FieldInfo

from ..population.errors import InputError, note
from .quantities import existing_file
from .species import preset_names, read_species

# What is read beside a file, after its name or in place of its suffix.
_SHAPEFILE_PARTS = (".shp", ".dbf", ".shx", ".cpg")
_COMPANIONS = (
    *(".prj", ".csvt", "-wal", ".aux.xml", ".aux", ".msk", ".ovr", ".vat.dbf"),
    *(".tfw", ".tifw", ".tiffw", ".wld"),
)


class StudyInput(BaseModel):
    """A field `some_name` is the flag `--some-name` and the study-file key `some_name`.

    A `list` field is a flag that may be repeated, and the field that `argument` names is the
    command's FILE. A saved study lists every value, so "not given" is a default of None.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,  # mixins and --help need no validator
    )
    argument: ClassVar[str | None] = None
    filled_by_species: ClassVar[bool] = True


def _preset_or_file(value: Any, info: ValidationInfo) -> str | Path:
    if isinstance(value, str) and value.strip().lower() in preset_names():
        return value.strip().lower()
    try:
        return existing_file(value, info)
    except ValueError:
        presets = ", ".join(preset_names())
        raise ValueError(f"{value!r} is neither a file nor a preset ({presets})") from None


class SpeciesInput(StudyInput):
    species: Annotated[Any, PlainValidator(_preset_or_file)] = Field(
        None, description="A preset's name or a species file; it fills the flags not given."
    )


Model = TypeVar("Model", bound=StudyInput)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def own_fields_first(model: type[StudyInput]) -> list[tuple[str, FieldInfo]]:
    """A study's own fields, then those that it shares with others."""
    own = inspect.get_annotations(model)
    return sorted(model.model_fields.items(), key=lambda item: item[0] not in own)


def resolve(model: type[Model], values: Mapping[str, Any], folder: Path = Path()) -> Model:
    """Validate what a user gave, with the species' values for the rest; paths start at `folder`."""
    given = {key: value for key, value in values.items() if value is not None}
    if "species" in given and "species" in model.model_fields and model.filled_by_species:
        chosen = _validate(SpeciesInput, {"species": given["species"]}, folder).species
        given |= _species_values(chosen, model, given)
    return _validate(model, given, folder)


def _species_values(
    chosen: str | Path, model: type[StudyInput], given: Mapping[str, Any]
) -> dict[str, Any]:
    species = read_species(chosen)
    taken = {key: item.typed() for key, item in species.usable(model.model_fields, given).items()}
    listed = ", ".join(f"{key} = {value}" for key, value in taken.items())
    note(f"Taken from the species {species.name}: {listed or 'nothing'}.")
    for key in species.parameters.keys() - model.model_fields.keys():
        if close := difflib.get_close_matches(key, model.model_fields, n=1, cutoff=0.85):
            note(f"The species' {key} is not used here; this study reads {close[0]}.")
    return taken


def _validate(model: type[Model], values: Mapping[str, Any], folder: Path) -> Model:
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        problems = dict.fromkeys(_explain(model, problem) for problem in error.errors())
        raise InputError(" ".join(problems)) from None


def _explain(model: type[StudyInput], problem: Mapping[str, Any]) -> str:
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not problem["loc"]:
        return f"{message}."
    name, *inner = problem["loc"]
    if name not in model.model_fields:
        close = difflib.get_close_matches(str(name), model.model_fields, n=1)
        return f"This study has no key {name!r}." + (f" Did you mean {close[0]}?" if close else "")
    label = "FILE" if name == model.argument else flag(name)
    label += "".join(f" {part}" if isinstance(part, str) else f" item {part + 1}" for part in inner)
    if problem["type"] == "missing":
        about = "" if inner else model.model_fields[name].description or ""
        return f"{label} is needed. {about}".strip()
    if message.startswith("Input should"):
        return f"{label} must{message.removeprefix('Input should')}, not {problem['input']}."
    return f"{label}: {message}."


def input_files(value: Any) -> Iterator[Path]:
    """Every file that some inputs name, with companions such as a shapefile's .prj."""
    if isinstance(value, Path):
        if value.is_dir():
            yield from sorted(path for path in value.iterdir() if path.is_file())
            return
        yield value
        yield from _companions(value)
    elif isinstance(value, BaseModel):
        yield from input_files(dict(value))
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from input_files(item)


def _companions(path: Path) -> list[Path]:
    ends = _COMPANIONS + (_SHAPEFILE_PARTS if path.suffix.lower() in _SHAPEFILE_PARTS else ())
    names = {f"{start}{end}".lower() for start in (path.stem, path.name) for end in ends}
    beside = (file for file in path.parent.iterdir() if file.name.lower() in names)
    return sorted(file for file in beside if file != path and file.is_file())
