"""The report: one HTML file that opens offline, with the answer first."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from .inputs import StudyInput, own_fields_first
from .quantities import unit_of
from .result import Result, figure, plain

_MOST_ROWS = 40
_LARGEST_ANIMATION = 8_000_000  # bytes; a larger one stays a file beside the report


def render_report(result: Result, model: type[StudyInput], folder: Path) -> str:
    """The page for a result whose pictures and files are in `folder`."""
    images = [(_embed(folder / f"{p.name}.png"), p.caption) for p in result.pictures]
    images += [
        (_embed(path), f"Animation ({path.name}).")
        for path in sorted(folder.glob("*.gif"))
        if path.stat().st_size <= _LARGEST_ANIMATION
    ]
    inputs = [
        (key, value, unit_of(field))
        for key, field in own_fields_first(model)
        if (value := result.summary["inputs"].get(key)) not in (None, [], {})
    ]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["cell"] = _cell
    return environment.get_template("report.html.j2").render(
        result=result,
        images=images,
        inputs=inputs,
        files=sorted(path.name for path in folder.iterdir() if path.suffix != ".png"),
        most_rows=_MOST_ROWS,
    )


def _embed(path: Path) -> str:
    return f"data:image/{path.suffix[1:]};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _cell(value: Any, digits: int = 4) -> str:
    value = plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return figure(value, digits)
    if isinstance(value, list):
        return "; ".join(_cell(item, digits) for item in value)
    if isinstance(value, dict):
        pairs = (f"{key}: {_cell(item, digits)}" for key, item in value.items() if item is not None)
        return ", ".join(pairs)
    return "\N{EN DASH}" if value is None else str(value)
