"""The sterile insects of a programme, by superposition.

Their equation is linear, so a release spreads in the same way every week. Its sharp first days are
solved once and replayed. When the next release is due they join the older insects, whose field is
smooth and takes long steps.
"""

import bisect
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..spatial.grid import Floats
from .implicit_stage import Movement
from .programme_kernels import add_window
from .programme_layout import Source, on_calendar
from .transient import Stepper
from .transient_kernels import Singles

_KEPT_BYTES = 500e6  # of replays that are not in use
_NEGLIGIBLE = 1e-20  # of the peak: a frame is cropped to the cells above it


@dataclass(frozen=True, eq=False)
class Conditions:
    """What kills sterile insects until further notice. Equal keys mean equal conditions."""

    key: Hashable
    mortality: Floats
    catching: sparse.csr_array


@dataclass(frozen=True, eq=False)
class _Frame:
    values: Singles  # as shares of the peak
    south: int
    west: int
    peak: float


class _Course:
    """A density spreading from age 0 to `span`, solved as far as it is asked for.

    The death rate that all cells share is taken out and applied exactly.
    """

    def __init__(
        self, stepper: Stepper, density: Floats, conditions: Conditions, decay: float, span: float
    ) -> None:
        stepper.day = 0.0
        stepper.set_density(density)
        self.span, self._decay, self._catching = span, decay, conditions.catching
        self._stepper, self._steps = stepper, self._walk(stepper)
        self._frame_ages: list[float] = []
        self._frames: list[_Frame] = []
        self._ages = [0.0]
        self._rates = [self._catching @ stepper.values().ravel()]
        self._caught = [np.zeros_like(self._rates[0])]
        self._keep(stepper.values(), 0.0)
        self._end: Floats | None = None

    def _walk(self, stepper: Stepper) -> Iterator[None]:
        spacing = 1.5 * math.sqrt(stepper.tolerance)
        for age in stepper.steps(self.span):
            values = stepper.values()
            self._ages.append(age)
            self._rates.append(self._catching @ values.ravel())
            self._caught.append(self._caught[-1] + self._caught_in(len(self._ages) - 2, age))
            if age == self.span:
                self._end = values * math.exp(-self._decay * age)
            # Frames as close as the steps would cost memory and add no accuracy.
            if age == self.span or age - self._frame_ages[-1] >= spacing * (age + 0.2) / 1.5:
                self._keep(values, age)
                yield

    def _keep(self, values: Floats, age: float) -> None:
        by_row, by_column = values.max(axis=1), values.max(axis=0)
        peak = float(by_row.max())
        rows, columns = (np.flatnonzero(top >= _NEGLIGIBLE * peak) for top in (by_row, by_column))
        window = values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        shares = np.empty(window.shape, dtype=np.float32)
        np.multiply(window, 1 / (peak or 1.0), out=shares, casting="same_kind")
        self._frame_ages.append(age)
        self._frames.append(_Frame(shares, int(rows[0]), int(columns[0]), peak))

    def _reach(self, age: float) -> None:
        while self._frame_ages[-1] < age:
            next(self._steps)

    def end(self) -> Floats:
        """The density at the age `span`, in full precision."""
        self._reach(self.span)
        assert self._end is not None
        return self._end

    def blend(self, age: float) -> list[tuple[_Frame, float]]:
        """The two frames round an age, with their weights."""
        age = min(age, self.span)
        self._reach(max(age, math.ulp(0)))
        after = max(bisect.bisect_left(self._frame_ages, age), 1)
        start, stop = self._frame_ages[after - 1 : after + 1]
        share, alive = (age - start) / (stop - start), math.exp(-self._decay * age)
        return [
            (self._frames[after - 1], alive * (1 - share)),
            (self._frames[after], alive * share),
        ]

    def forget(self, age: float) -> None:
        """Free the frames that no later age needs."""
        stale = max(bisect.bisect_left(self._frame_ages, age) - 1, 0)
        del self._frame_ages[:stale], self._frames[:stale]

    def caught(self, age: float) -> Floats:
        """Each trap's catch up to an age."""
        age = min(age, self.span)
        self._reach(max(age, math.ulp(0)))
        before = max(bisect.bisect_left(self._ages, age), 1) - 1
        return self._caught[before] + self._caught_in(before, age)

    def _caught_in(self, step: int, until: float) -> Floats:
        start, stop = self._ages[step : step + 2]
        nodes, weights = _GAUSS
        since = (nodes + 1) / 2 * (until - start)
        alive = weights * np.exp(-self._decay * (start + since)) * (until - start) / 2
        late = float(alive @ since) / (stop - start)
        return (alive.sum() - late) * self._rates[step] + late * self._rates[step + 1]

    @property
    def bytes(self) -> int:
        return sum(frame.values.nbytes for frame in self._frames) + self.end().nbytes


_GAUSS = np.polynomial.legendre.leggauss(12)


class SterileField:
    """The sterile density at any time between two events of the calendar."""

    def __init__(self, movement: Movement, tolerance: float) -> None:
        self._movement, self._tolerance = movement, tolerance
        self._replays: dict[Hashable, _Course] = {}
        self._fresh, self._older = (self._stepper() for _ in range(2))
        self._density = np.zeros(movement.volume.shape)

    def _stepper(self) -> Stepper:
        return Stepper(
            self._movement, 0.0, tolerance=self._tolerance, floor=lambda peak: 0.003 * peak
        )

    def reset(self, scale: float, traps: int) -> None:
        """Empty the field for a run with `scale` times the releases. Replays are kept."""
        self._scale, self._shown = scale, math.nan
        self._young: list[tuple[float, _Course]] = []
        self._old: tuple[float, _Course] | None = None
        self._caught = np.zeros(traps)
        self._conditions: Conditions | None = None
        self._older = self._stepper()

    def turn(
        self,
        day: float,
        conditions: Conditions,
        survival: Floats | None,
        sources: Sequence[Source],
        next_turn: float,
        next_change: float,
    ) -> None:
        """Spray, then release. Conditions next change, or a spray is due, on `next_change`."""
        done = [pair for pair in self._young if on_calendar(pair[0] + pair[1].span) <= day + 1e-6]
        self._young = [pair for pair in self._young if pair not in done]
        done += [self._old] if self._old else []
        older = sum(course.end() for _, course in done)
        self._caught += sum(course.caught(course.span) for _, course in done)
        if self._conditions is None or conditions.key != self._conditions.key:
            active = self._movement.transport.active
            self._conditions, self._decay = conditions, float(conditions.mortality[active].min())
            for stepper in (self._fresh, self._older):
                stepper.set_mortality(conditions.mortality - self._decay)
        self._old, self._shown = None, math.nan
        if np.max(older) > 1e-100:
            left = np.asarray(older if survival is None else older * survival)
            self._old = day, _Course(self._older, left, conditions, self._decay, next_turn - day)
        if sources:
            span = on_calendar(min(next_change - day, *(source.interval for source in sources)))
            self._young.append((day, self._replay(sources, conditions, span)))

    def _replay(self, sources: Sequence[Source], conditions: Conditions, span: float) -> _Course:
        key = (tuple(sources), conditions.key, span)
        if (course := self._replays.pop(key, None)) is None:
            while sum(kept.bytes for kept in self._replays.values()) > _KEPT_BYTES:
                del self._replays[next(iter(self._replays))]
            density = np.zeros_like(self._density)
            for source in sources:
                density.ravel()[source.cells] += source.density
            course = _Course(self._fresh, density, conditions, self._decay, span)
            course.end()
        self._replays[key] = course
        return course

    def _courses(self) -> list[tuple[float, _Course]]:
        return [*self._young, *([self._old] if self._old else [])]

    def at(self, day: float) -> Floats:
        """The density per m². The array is reused by the next call."""
        if not abs(day - self._shown) < 1e-12:
            self._density[:] = 0.0
            for start, course in self._courses():
                for frame, weight in course.blend(day - start):
                    place = frame.values, frame.south, frame.west
                    amount = self._scale * weight * frame.peak
                    self._movement.strips(add_window, self._density, *place, amount)
            self._shown = day
        return self._density

    def settle(self, day: float) -> None:
        """No earlier day will be asked for."""
        if self._old:
            self._old[1].forget(day - self._old[0])

    def caught(self, day: float) -> Floats:
        """Each trap's sterile catch since day 0."""
        since = sum(course.caught(day - start) for start, course in self._courses())
        return self._scale * (self._caught + since)
