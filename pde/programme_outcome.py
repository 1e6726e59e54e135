"""What a programme achieves, and how a zone is judged cleared or reinfested."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..spatial.area import Area
from ..spatial.grid import Floats, Raster

if TYPE_CHECKING:
    import pandas

_LEAST = 1e-300  # stands for zero in logarithms


@dataclass(frozen=True)
class ZoneOutcome:
    """One zone's result. Days count from day 0, and None means not within the run.

    A zone is cleared from the day on which its highest density falls under the threshold and
    stays there until its control stops. It is reinfested when that density is passed again.
    `cleared_share` (of its area) and `insects_left` are those when its control stops or the run
    ends, and `lowest_peak` is the least that its highest density per m² ever is.
    """

    name: str
    target: bool
    start_day: float
    stop_day: float | None
    cleared_day: float | None
    reinfested_day: float | None
    cleared_share: float
    insects_left: float
    lowest_peak: float
    lowest_peak_day: float
    insects_released: float

    @property
    def days_to_clear(self) -> float | None:
        """From the start of the zone's control."""
        return None if self.cleared_day is None else max(self.cleared_day - self.start_day, 0.0)

    @property
    def days_to_reinfestation(self) -> float | None:
        """From the stop of the zone's control."""
        if self.reinfested_day is None or self.stop_day is None:
            return None
        return self.reinfested_day - self.stop_day


@dataclass(frozen=True, eq=False)
class ProgrammeOutcome:
    """A programme's course. `peak`, `wild` and `sterile` have a row a day and a column a zone.

    They are the highest wild density per m² and the numbers of insects, before any spray or release
    of that day. `network_catch` is the wild and sterile catch of all traps up to each day, and
    `trap_catch` that of each trap in the whole run. `at_stop` is the wild density when the last
    control stops or the run ends, and `survivors` the part of the target zones then at or over the
    threshold. `extinct_day` is when no wild insect was left anywhere.
    """

    zones: Sequence[ZoneOutcome]
    days: Floats
    peak: Floats
    wild: Floats
    sterile: Floats
    network_catch: Floats
    trap_catch: Floats
    at_stop: Raster
    survivors: Area | None
    extinct_day: float | None
    release_scale: float
    largest_release: float
    steps: int

    @property
    def cleared_day(self) -> float | None:
        """When the last target zone was cleared; None if one never was."""
        days = [zone.cleared_day for zone in self.zones if zone.target]
        return None if None in days else max(day for day in days if day is not None)

    @property
    def insects_released(self) -> float:
        return sum(zone.insects_released for zone in self.zones)

    @property
    def sterile_ratio(self) -> Floats:
        """Sterile insects for each wild one; NaN where no wild one is left."""
        ratio = np.full(self.wild.shape, np.nan)
        return np.divide(self.sterile, self.wild, out=ratio, where=self.wild > 1e-200)

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row a zone."""
        import pandas

        return pandas.DataFrame([asdict(zone) for zone in self.zones])


def clearance(
    days: Floats, peaks: Floats, threshold: float, stop: float
) -> tuple[float | None, float | None]:
    """The days on which a zone is cleared and reinfested, from its peak after every step.

    >>> clearance(np.array([0.0, 10, 20]), np.array([100, 0.01, 100]), 1.0, stop=10)
    (5.0, 15.0)
    """
    excess = np.log(np.maximum(peaks, _LEAST) / threshold)
    under = excess < -1e-12
    at = np.flatnonzero(under[:-1] != under[1:])
    shares = (excess[at] / (excess[at] - excess[at + 1])).clip(0, 1)
    crossings = (days[at] + shares * (days[at + 1] - days[at])).tolist()
    edges = [*([float(days[0])] if under[0] else []), *crossings, math.inf]
    for down, up in zip(edges[::2], edges[1::2], strict=False):
        if up >= stop:
            return down, None if up == math.inf else up
    return None, None


def resample(days: Floats, values: Floats, wanted: Floats) -> Floats:
    """Rows of `values` on other days, log-linearly. Of a day listed twice, the first counts."""
    after = np.searchsorted(days, wanted - 1e-9).clip(0, len(days) - 1)
    before = np.maximum(after - 1, 0)
    gap = days[after] - days[before]
    share = np.divide(wanted - days[before], gap, out=np.ones_like(gap), where=gap > 0)[:, None]
    low, high, share = values[before], values[after], share.clip(0, 1)
    linear = low + share * (high - low)
    return np.where((low > 0) & (high > 0), low ** (1 - share) * high**share, linear)
