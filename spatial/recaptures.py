"""The records of a mark-release-recapture trial."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..population.errors import (
    InputError,
    require_finite,
    require_non_negative,
    require_positive,
)
from .grid import Floats

if TYPE_CHECKING:
    import pandas

MAX_RECORDS = 200_000


@dataclass(frozen=True, eq=False, init=False)
class Recaptures:
    """One record for each release, trap and check, zeros included and unchecked traps left out.

    Give `offset`, the trap's metres east and north of its release point, or `distance` alone.
    The catch is of the days from `start` to `end` after the release; without them, it is the
    trap's total. `released` is the size of the record's `release`. `effort` counts the traps
    pooled in a record. Records at one place are one trap unless `trap` names them.

    >>> records = Recaptures([9, 2], distance=[50, 150], released=1000)
    >>> records.recaptured, records.total_released
    (11, 1000.0)
    """

    catch: Floats
    distance: Floats
    offset: Floats | None
    start: Floats | None
    end: Floats | None
    released: Floats | None
    release: NDArray[np.str_]
    trap: NDArray[np.str_]
    effort: Floats

    def __init__(
        self,
        catch: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        released: ArrayLike | None = None,
        release: ArrayLike = "1",
        trap: ArrayLike | None = None,
        effort: ArrayLike = 1.0,
    ) -> None:
        counts = np.array(catch, dtype=float, ndmin=1)
        if not 0 < len(counts) <= MAX_RECORDS:
            raise InputError(f"A fit takes 1 to {MAX_RECORDS:,} records, not {len(counts):,}.")
        if (offset is None) == (distance is None):
            raise InputError("Give each record's offset or its distance, and not both.")
        if (start is None) != (end is None):
            raise InputError("Give both start and end, or neither.")

        def each(name: str, values: ArrayLike | None, dtype: type = float) -> Any:
            if values is not None and np.shape(values) not in ((), counts.shape):
                raise InputError(f"{name} has {np.size(values)} values for {len(counts)} records.")
            return None if values is None else np.broadcast_to(values, len(counts)).astype(dtype)

        offsets = None if offset is None else np.array(offset, dtype=float, ndmin=2)
        if offsets is not None:
            if offsets.shape != (len(counts), 2):
                raise InputError(f"offset needs one (east, north) row a record: {offsets.shape}.")
            require_finite(offset=offsets)
            distance = np.hypot(*offsets.T)
        if trap is None:
            places = each("distance", distance) if offsets is None else offsets
            trap = np.unique(places, axis=0, return_inverse=True)[1].ravel() + 1
        columns = {
            "catch": counts,
            "distance": each("distance", distance),
            "offset": offsets,
            "start": each("start", start),
            "end": each("end", end),
            "released": each("released", released),
            "release": each("release", release, str),
            "trap": each("trap", trap, str),
            "effort": each("effort", effort),
        }
        for name, column in columns.items():
            object.__setattr__(self, name, column)
        self._check()

    def _check(self) -> None:
        require_non_negative(catch=self.catch, distance=self.distance)
        require_positive(effort=self.effort)
        if self.start is not None and self.end is not None:
            require_non_negative(start=self.start)
            require_positive(**{"end - start": self.end - self.start})
        if self.released is None:
            return
        require_positive(released=self.released)
        names, first, index = np.unique(self.release, return_index=True, return_inverse=True)
        if (differs := self.released != self.released[first][index]).any():
            raise InputError(f"Release {self.release[differs][0]} has more than one size.")
        caught = np.bincount(index, self.catch)
        for name, count, size in zip(names, caught, self.released[first], strict=True):
            if count > size:
                raise InputError(
                    f"Release {name} had {size:,.0f} insects, but {count:,.0f} were recaptured. "
                    "Check the number released, and that the counts are not running totals."
                )

    def __len__(self) -> int:
        return len(self.catch)

    @property
    def recaptured(self) -> int:
        return round(float(self.catch.sum()))

    @property
    def total_released(self) -> float | None:
        first = np.unique(self.release, return_index=True)[1]
        return None if self.released is None else float(self.released[first].sum())

    @property
    def exposure(self) -> Floats:
        """Insects released times traps: what each record's catch is in proportion to."""
        return self.effort if self.released is None else self.effort * self.released

    def stations(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each release's traps, numbered: the first record of each, and every record's number."""
        names = [np.unique(column, return_inverse=True)[1] for column in (self.release, self.trap)]
        place = self.distance if self.offset is None else self.offset
        keys = np.column_stack([*names, place])
        _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first, index.ravel()

    def to_dataframe(self) -> "pandas.DataFrame":
        import pandas

        east, north = (None, None) if self.offset is None else self.offset.T
        columns = {
            "release": self.release,
            "released": self.released,
            "trap": self.trap,
            "traps_pooled": self.effort if (self.effort != 1).any() else None,
            "east_m": east,
            "north_m": north,
            "distance_m": self.distance,
            "start_day": self.start,
            "day": self.end,
            "catch": self.catch,
        }
        return pandas.DataFrame({key: item for key, item in columns.items() if item is not None})
