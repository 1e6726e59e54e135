"""What a study gives back: the answer in words, the summary, and files drawn on demand."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """A figure of the report, also saved as `<name>.png`. It is drawn only when written."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class ReportTable:
    """A table of the report; a long one is cut short there, so write it as a file too."""

    caption: str
    rows: Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Result:
    """A study's answer.

    `answer` is plain sentences with units, the headline first. `assumptions` drive it and are
    printed with it; `limits` go in the report. `files` maps a name to the function that writes
    it, and a `.gif` among them is shown in the report. `also_read` are inputs that no flag names.
    """

    title: str
    answer: Sequence[str]
    summary: Mapping[str, Any]
    assumptions: Sequence[str] = ()
    limits: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[ReportTable] = ()
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    also_read: Sequence[Path] = ()
    notes: Sequence[str] = ()


def figure(value: float, digits: int = 4) -> str:
    """A number as people read it.

    >>> figure(46919.52), figure(0.0123456), figure(1e-6)
    ('46,920', '0.01235', '1e-06')
    """
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{float(f'{value:.{digits}g}'):,.{digits + 1}g}"


def counted(number: float, noun: str) -> str:
    """A number with its noun: 1 release, 25 releases."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def plain(value: Any) -> Any:
    """A value as JSON holds it: NumPy types unwrapped, NaN and infinity as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
