"""The command line. Each command's flags are made from its study's input model."""

import atexit
import gc
import signal
import sys
import threading
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from .registry import COMMANDS, GROUPS, load_study
from .version import VERSION

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from .result import Result

_DEMO_STUDY = Path(__file__).with_name("demo_site") / "study.toml"
_OWN_COMMANDS = {
    "demo": "Design a buffer for a synthetic site and write its report.",
    "run": "Run the study that a TOML file describes.",
}


class _LazyGroup(click.Group):
    """Lists its commands from the registry and imports only the one that is run."""

    def __init__(self, prefix: str, **settings: Any) -> None:
        super().__init__(prefix.strip() or "sitscape", **settings)
        self.prefix = prefix

    def _entries(self) -> dict[str, str]:
        entries = {} if self.prefix else dict(_OWN_COMMANDS)
        for name, (_, about) in COMMANDS.items():
            if name.startswith(self.prefix):
                word, *rest = name.removeprefix(self.prefix).split()
                entries[word] = GROUPS[word] if rest else about
        return entries

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._entries())

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(self._entries().items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name, about = self.prefix + cmd_name, self._entries().get(cmd_name)
        if about is None:
            return None
        if name in GROUPS:
            return _LazyGroup(f"{name} ", help=about)
        if name in COMMANDS:
            return _study_command(name, about)
        if name == "demo":
            options = _output_options("sitscape-demo")
            return click.Command(name, callback=_run_demo, params=options, help=about)
        study_file = click.Argument(["path"], metavar="STUDY.toml")
        return click.Command(
            name, callback=_run_file, params=[study_file, *_output_options()], help=about
        )


def _output_options(folder: str | None = None) -> list[click.Parameter]:
    about = "Write the summary, report and layers to this folder."
    return [
        click.Option(["--out"], metavar="DIR", default=folder, show_default=True, help=about),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the summary alone, as JSON."),
    ]


def _study_command(name: str, about: str) -> click.Command:
    from .inputs import own_fields_first
    from .runner import execute

    model = load_study(name).model
    parameters: list[click.Parameter] = [
        click.Argument([key], required=False, metavar="FILE" if field.is_required() else "[FILE]")
        if key == model.argument
        else _option(key, field)
        for key, field in own_fields_first(model)
    ]

    def run(out: str | None, as_json: bool, **typed: Any) -> None:
        from .progress import progress

        values = {key: value for key, value in typed.items() if value != ()}
        with progress(f"sitscape {name}"):
            result = execute(name, values, out=out)
        _show(result, out, as_json)

    text = model.__doc__ or about
    if model.argument:
        text = f"{text.rstrip()}\n\n    FILE: {model.model_fields[model.argument].description}"
    return click.Command(name, callback=run, params=[*parameters, *_output_options()], help=text)


def _option(key: str, field: "FieldInfo") -> click.Option:
    from .inputs import flag
    from .quantities import annotations_of, unit_of

    kinds = annotations_of(field)
    origins = [get_origin(kind) for kind in kinds]
    remarks = [f"in {unit}"] if (unit := unit_of(field)) else []
    if field.is_required():
        remarks.append("required")
    elif field.default_factory is None and field.default not in (None, (), []):
        many = isinstance(field.default, tuple | list)
        remarks.append(f"default {','.join(map(str, field.default if many else [field.default]))}")
    if list in origins:
        remarks.append("may be repeated")
    about = (field.description or "") + (f"  [{'; '.join(remarks)}]" if remarks else "")
    if bool in kinds:
        switch = f"{flag(key)}/{flag('no_' + key)}" if field.default else flag(key)
        return click.Option([switch, key], is_flag=True, default=None, help=field.description)
    if Literal in origins:
        metavar = "|".join(map(str, get_args(kinds[origins.index(Literal)])))
    elif tuple in origins:
        metavar = "A,B"
    else:
        names = {Path: "FILE", float: "NUMBER", int: "NUMBER"}
        metavar = next((name for kind, name in names.items() if kind in kinds), "TEXT")
    return click.Option([flag(key), key], metavar=metavar, multiple=list in origins, help=about)


def _run_demo(out: str | None, as_json: bool) -> None:
    from .progress import progress
    from .runner import execute, read_study_file

    notes = [f"The site and the pest are synthetic. Their files are in {_DEMO_STUDY.parent}."]
    with progress("sitscape demo"):
        result = execute(*read_study_file(_DEMO_STUDY), out=out, source=_DEMO_STUDY, notes=notes)
    _show(result, out, as_json)


def _run_file(out: str | None, as_json: bool, path: str) -> None:
    from .progress import progress
    from .runner import run_study_file

    with progress(f"sitscape run {Path(path).name}"):
        result = run_study_file(path, out=out)
    _show(result, out, as_json)


def _show(result: "Result", out: str | None, as_json: bool) -> None:
    from .runner import summary_text

    for text in result.notes:
        click.echo(f"Note: {text}", err=True)
    if as_json:
        click.echo(summary_text(result))
        return
    lines = list(result.answer)
    if result.assumptions:
        lines += ["", "Assumed:", *(f"  {text}" for text in result.assumptions)]
    if out is not None:
        lines += ["", f"Report: {Path(out).expanduser().resolve() / 'report.html'}"]
    click.echo(_printable("\n".join(lines), sys.stdout.encoding or "utf-8"))


def _printable(text: str, encoding: str) -> str:
    """For a console that lacks a character, its nearest plain form: km2 for km²."""
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        return "".join(letters).encode(encoding, errors="replace").decode(encoding)
    return text


def _failure(error: Exception) -> str | None:
    """The message for a failure that is the user's to mend; None for a fault of ours."""
    from ..population.errors import InputError, NoAnswerError

    if isinstance(error, NoAnswerError):
        return f"No answer: {error}"
    if isinstance(error, InputError):
        return f"Error: {error}"
    if isinstance(error, MemoryError):
        return "Error: out of memory. Use a larger cell size, a smaller area or fewer insects."
    if isinstance(error, OSError):
        where = f" ({error.filename})" if error.filename else ""
        return f"Error: {error.strerror or error}{where}. Earlier outputs are as they were."
    return None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and give its exit code: 0, 2 for bad input or no answer, 130 if stopped."""
    root = _LazyGroup(
        "",
        help="Plan area-wide insect control on real maps.\n\n"
        'Any quantity may carry a unit, as in --diffusion "0.29 km^2/day".',
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    click.version_option(VERSION, prog_name="sitscape")(root)
    if arguments is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that staging is cleared
        atexit.register(gc.freeze)  # no search for garbage on the way out
        if sys.argv[1:2] == ["calc"] or "--help" in sys.argv:
            gc.set_threshold(50_000)  # their time goes on imports, which leave little
    try:
        return root.main(arguments, prog_name="sitscape", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except click.Abort:
        click.echo("Interrupted. Earlier outputs are as they were.", err=True)
        return 130
    except Exception as error:
        if (message := _failure(error)) is None:
            raise
        click.echo(message, err=True)
        return 2
