"""Run a study from Python, from flags or from a study file, and save what it gives."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..population.errors import InputError, SitscapeWarning
from .inputs import StudyInput, input_files, resolve
from .outputs import Destination, publish, sha256, staged
from .progress import progress
from .registry import load_study
from .result import Result, plain
from .toml_files import FORMAT_VERSION, read_toml
from .version import VERSION


def run_study(study: str, /, *, out: str | Path | None = None, **inputs: Any) -> Result:
    """Run a study by its command's name; `inputs` are its study-file keys, units and all.

    With `out`, the summary, report and layers are written to that folder.

    >>> round(run_study("buffer", diffusion="0.01 km^2/day", death=0.1).summary["width_m"])
    4369
    """
    return execute(study, inputs, out=out)


def run_study_file(path: str | Path, /, *, out: str | Path | None = None) -> Result:
    """Run the study that a TOML file describes. Paths in it are relative to the file."""
    path = Path(path)
    with collected_notes() as notes:
        study, values = read_study_file(path)
    return execute(study, values, out=out, source=path.resolve(), notes=notes)


def read_study_file(path: Path) -> tuple[str, dict[str, Any]]:
    """The study's name and its keys, not yet validated."""
    values: dict[str, Any] = {}
    for typed, value in read_toml(path).items():
        key = typed.strip().lower().replace("-", "_")
        if key in values:
            raise InputError(f"{path} gives {key} twice. Keep one.")
        values[key] = value
    if "study" not in values:
        raise InputError(f'{path} does not name its study. Add a line such as study = "buffer".')
    return values.pop("study"), values


def execute(
    name: str,
    values: Mapping[str, Any],
    *,
    out: str | Path | None = None,
    source: Path | None = None,
    notes: list[str] | None = None,
) -> Result:
    """Validate, run and save one study. `source` is the study file that `values` came from."""
    study = load_study(name)
    with staged(None if out is None else Path(out).expanduser().resolve()) as target:
        with collected_notes() as raised:
            try:
                inputs = resolve(study.model, values, source.parent if source else Path())
            except InputError as error:
                raise InputError(f"{source}: {error}" if source else str(error)) from None
            result = study.function(inputs)
            if target is not None:
                _write_files(result, target)
        all_notes = list(dict.fromkeys([*(notes or ()), *raised, *result.notes]))
        read = list(input_files([inputs, result.also_read]))
        summary = {
            "study": study.name,
            **result.summary,
            "notes": all_notes,
            "format_version": FORMAT_VERSION,
            "sitscape_version": VERSION,
            "inputs": inputs.model_dump(),
            "input_files": {str(path): sha256(path) for path in read},
        }
        result = replace(result, summary=plain(summary), notes=all_notes)
        if target is not None:
            _write_record(result, inputs, target)
            publish(target, study.name, {*read, *([source] if source else [])})
    return result


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Gather sitscape's warnings as text; other warnings pass through."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def gather(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, SitscapeWarning):
                notes.append(str(message))
            else:
                show(message, category, *where, **more)

        warnings.simplefilter("always", SitscapeWarning)
        warnings.showwarning = gather
        yield notes


def summary_text(result: Result) -> str:
    return json.dumps(result.summary, indent=2, allow_nan=False)


def _write_files(result: Result, target: Destination) -> None:
    from .figures import save_picture

    with progress("Writing the outputs"):
        for name, write in result.files.items():
            write(target.staging / name)
        for picture in result.pictures:
            save_picture(picture, target.staging / f"{picture.name}.png")


def _write_record(result: Result, inputs: StudyInput, target: Destination) -> None:
    import tomli_w

    from .report import render_report

    study = {"study": result.summary["study"], "format_version": FORMAT_VERSION}
    keys = _portable(inputs.model_dump(exclude_none=True), target.folder)
    for name, text in [
        ("study.toml", tomli_w.dumps(study | keys)),
        ("summary.json", summary_text(result) + "\n"),
    ]:
        (target.staging / name).write_text(text, encoding="utf-8")
    report = render_report(result, type(inputs), target.staging)
    (target.staging / "report.html").write_text(report, encoding="utf-8")


def _portable(value: Any, folder: Path) -> Any:
    """Inputs beside the output folder get relative paths, so that the two can move together."""
    if isinstance(value, Path):
        if value.is_relative_to(folder):
            return value.relative_to(folder).as_posix()
        if value.is_relative_to(folder.parent):
            return f"../{value.relative_to(folder.parent).as_posix()}"
        return value.as_posix()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)  # so that a default of 0 and a typed 0 give the same file
    if isinstance(value, Mapping):
        return {key: _portable(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(item, folder) for item in value]
    return value
