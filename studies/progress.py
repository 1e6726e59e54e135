"""Progress on standard error, when that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs; it gives a function that takes the share done, 0 to 1."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    with _shared_display() as display:
        task = display.add_task(description, total=None)
        try:
            yield lambda share: display.update(task, total=1.0, completed=share)
        finally:
            display.remove_task(task)


@contextmanager
def _shared_display() -> Iterator[Any]:
    if (display := _display.get()) is not None:
        yield display
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        token = _display.set(display)
        try:
            yield display
        finally:
            _display.reset(token)
