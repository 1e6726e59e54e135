"""How every kernel is compiled: by numba, and kept between runs."""

from collections.abc import Callable
from typing import Any

import numba

from ..population.errors import note


def kernel(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with a cache: beside the source, or else in the user's own cache folder."""

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither can be written, as in a locked-down container
            note(
                "Compiled code cannot be kept, so every run compiles it again. "
                "Set NUMBA_CACHE_DIR to a folder that you can write to."
            )
            return numba.njit(**options)(function)

    return decorate
