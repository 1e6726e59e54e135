"""How every package reports bad input, a question with no answer, and a repair."""

import warnings

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class NoAnswerError(ValueError):
    """The input is sound but the question has no answer. The message says what would give one."""


class SitscapeWarning(UserWarning):
    """A repair, an assumption or a doubt that the user should know of."""


def note(message: str) -> None:
    """Tell the user something: a warning in Python, a note in a study's summary and report."""
    warnings.warn(message, SitscapeWarning, stacklevel=3)


def require_finite(**values: ArrayLike) -> None:
    """Refuse NaN and infinity, by the argument's name."""
    for name, value in values.items():
        _require(name, value, np.True_, "a finite number")


def require_positive(**values: ArrayLike) -> None:
    """Refuse anything but finite numbers above zero."""
    for name, value in values.items():
        _require(name, value, np.greater(value, 0), "greater than 0")


def require_non_negative(**values: ArrayLike) -> None:
    """Refuse anything but finite numbers from zero up."""
    for name, value in values.items():
        _require(name, value, np.greater_equal(value, 0), "0 or more")


def require_probability(**values: ArrayLike) -> None:
    """Refuse anything outside 0 to 1."""
    for name, value in values.items():
        _require(name, value, np.greater_equal(value, 0) & np.less_equal(value, 1), "from 0 to 1")


def _require(name: str, value: ArrayLike, holds: ArrayLike, wanted: str) -> None:
    numbers = np.asarray(value, dtype=float)
    wrong = ~(np.isfinite(numbers) & np.asarray(holds, dtype=bool))
    if wrong.any():
        raise InputError(f"{name} must be {wanted}, not {numbers[wrong].flat[0]:g}.")
