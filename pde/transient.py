"""Reaction and movement through time, for one field or several coupled ones."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..population.errors import InputError, NoAnswerError, require_non_negative, require_positive
from ..spatial.grid import Floats
from . import transient_kernels as kernels
from .implicit_stage import Movement, Stage
from .kinetics import bind_reaction
from .transient_kernels import GAMMA, NOTHING
from .transport import Transport

if TYPE_CHECKING:
    import pandas

MAX_KEPT_VALUES = 250_000_000

_SHORTEST_STEP = 1e-11  # days
_MOST_GROWTH = 1.0  # e-folds of local growth in a step, even where movement balances it
_ROUGH_FLOOR = 0.03  # of the peak, just after a jump

Floor = float | Callable[[float], float] | None


class _Field:
    """One density, with the work arrays of its steps."""

    def __init__(self, movement: Movement, floor: Floor) -> None:
        self.movement, self.floor = movement, floor
        self.sink = movement.to_edge
        self.stages = Stage(movement), Stage(movement)
        self.now, self.slope, self.about, self.base, self.end, self.rate, self.derivative = (
            np.zeros(movement.volume.shape) for _ in range(7)
        )
        fed = movement.to_edge > 0
        self.edge_peak = float((movement.from_edge[fed] / movement.to_edge[fed]).max(initial=0.0))
        self.peak = self.next_peak = self.highest = self.growth = 0.0

    def least(self, roughness: float) -> float:
        """The density under which errors are judged absolutely."""
        peak = max(self.peak, self.edge_peak)
        if peak == 0:  # an empty field is judged against a day of what its reaction brings
            return max(float(self.rate.max(where=self.movement.volume > 0, initial=0)), NOTHING)
        self.highest = max(self.highest, peak)
        if self.floor is None:
            floor = min(1e-8 * self.highest, 1e-3 * peak)
        else:
            floor = self.floor(peak) if callable(self.floor) else self.floor
        return float(max(floor, roughness * _ROUGH_FLOOR * peak, 1e-40 * peak, NOTHING))


class Stepper:
    """`dF/dt = div(D grad F - wind F) - mortality F + reaction`, stepped on from `day`.

    Use it to stream a long run, or to release or kill insects on the way; `solve_transient`
    describes the arguments.

    >>> from sitscape.pde import transport_operator
    >>> from sitscape.spatial import Grid
    >>> stepper = Stepper(transport_operator(Grid(0, 0, 100, 1, 2), 1e4), 0.0)
    >>> stepper.set_density([[4.0, 0.0]])
    >>> stepper.advance(30).density().round(4).tolist()
    [[2.0, 2.0]]
    """

    def __init__(
        self,
        transport: Transport | Movement | Sequence[Transport | None],
        initial: Any,
        reaction: Any = None,
        *,
        mortality: Any = None,
        tolerance: float = 1e-3,
        floor: Floor | Sequence[Floor] = None,
        max_step: float = math.inf,
        fixed_step: float | None = None,
        day: float = 0.0,
    ) -> None:
        if not 1e-8 <= tolerance <= 0.1:
            raise InputError(f"tolerance must be from 1e-8 to 0.1, not {tolerance:g}.")
        require_positive(max_step=min(max_step, 1.0))
        if fixed_step is not None:
            require_positive(fixed_step=fixed_step)
        movements = _movements(transport)
        count = len(movements)
        if not isinstance(transport, Sequence):
            initial, mortality = [initial], [mortality]
        floors = floor if isinstance(floor, Sequence) else [floor] * count
        mortality = [None] * count if mortality is None else mortality
        for name, values in (("initial", initial), ("mortality", mortality), ("floor", floors)):
            if not hasattr(values, "__len__") or len(values) != count:
                raise InputError(f"{name} needs one entry for each of the {count} fields.")
        require_positive(floor=[one for one in floors if not (one is None or callable(one))])
        self._fields = [_Field(*pair) for pair in zip(movements, floors, strict=True)]
        self._reaction = bind_reaction(reaction, movements[0].volume.shape, count)
        self.day, self.tolerance, self.max_step = float(day), tolerance, max_step
        self.steps_taken = self.steps_rejected = 0
        self._fixed_step, self._step = fixed_step, math.nan
        self._jumped, self._settling = self.day, math.nan
        for field in range(count):
            self.set_density(initial[field], field)
            if mortality[field] is not None:
                self.set_mortality(mortality[field], field)

    def density(self, field: int = 0) -> Floats:
        """A field on the whole grid: the edge's value beyond a fixed edge, NaN in barriers."""
        chosen = self._fields[field]
        transport = chosen.movement.transport
        whole = transport.to_grid(chosen.now[transport.active])
        if not chosen.movement.mobile:
            whole[~transport.active] = np.nan
        return whole

    def values(self, field: int = 0) -> Floats:
        """The solver's own array, zero outside the active cells, valid until the next step."""
        return self._fields[field].now

    def set_density(self, density: ArrayLike, field: int = 0) -> None:
        """Replace a field, as a release or a spray does."""
        chosen = self._fields[field]
        new = _on_cells("density", density, chosen.movement)
        if ((new > 1e3 * chosen.now) | (chosen.now > 1e3 * new)).any():
            self._jumped, self._settling = self.day, math.nan
        chosen.now[:], chosen.slope[:], chosen.peak = new, 0.0, float(new.max())
        self._smooth = False

    def set_mortality(self, mortality: ArrayLike, field: int = 0) -> None:
        """Set a field's extra deaths per day. They may be as stiff as a trap's."""
        chosen = self._fields[field]
        rates = _on_cells("mortality", mortality, chosen.movement)
        chosen.sink = chosen.movement.to_edge + chosen.movement.volume * rates
        self._smooth = False

    def advance(self, until: float) -> "Stepper":
        """Step to the day `until` exactly."""
        for _ in self.steps(until):
            pass
        return self

    def steps(self, until: float) -> Iterator[float]:
        """Step towards the day `until`, yielding the day after each step."""
        if not self.day <= until < math.inf:
            raise InputError(f"Cannot step from day {self.day:g} to day {until:g}.")
        while self.day < until:
            left = until - self.day
            if math.isnan(self._settling):
                self._settling = left / 20
            if math.isnan(self._step):
                self._step = min(left, 10.0) / 100
            growth = max(field.growth for field in self._fields)
            longest = max(_MOST_GROWTH / growth, 0.01) if growth > 0 else math.inf
            wanted = self._fixed_step or min(self._step, self.max_step, longest)
            parts = max(1, math.ceil(left / wanted - 1e-9))
            step = left / parts
            error = self._attempt(step) / self.tolerance
            factor = min(max(0.9 / math.sqrt(max(error, 1e-12)), 0.1), 4.0)
            if not (error <= 1 or (self._fixed_step and math.isfinite(error))):
                self.steps_rejected += 1
                self._step = step * factor
                if self._fixed_step or self._step < _SHORTEST_STEP:
                    raise NoAnswerError(
                        f"The solution cannot be followed past day {self.day:.6g}: it grows "
                        "without bound, or the reaction is not finite there. Give growth a limit."
                    )
                continue
            # A step cut short to land on a day says little about the next one.
            self._step = max(step * factor, self._step if factor == 4 else 0.0)
            self.day = until if parts == 1 else self.day + step
            self.steps_taken, self._smooth = self.steps_taken + 1, True
            for field in self._fields:
                field.now, field.end = field.end, field.now
                field.slope, field.base = field.base, field.slope
                field.peak = field.next_peak
            yield self.day

    def _attempt(self, step: float) -> float:
        """Take one step into the work arrays, and give its relative error estimate."""
        h, fields = GAMMA * step, self._fields
        for field in fields:
            field.movement.strips(kernels.predict, field.now, field.slope, h, field.about)
        self._react(self.day + h)
        # Sharp edges' far tails are swamped before anyone looks, so they are not followed at first.
        roughness = math.exp(-(self.day - self._jumped) / self._settling)
        floors = [field.least(roughness) for field in fields]
        self._differentiate(self.day + h, h, floors)
        errors = []
        for stage in (0, 1):
            if stage:
                self._react(self.day + step)
                floors = [field.least(roughness) for field in fields]
            for field, floor in zip(fields, floors, strict=True):
                move = field.movement
                base = field.base if stage else field.now
                scales = field.stages[stage].solve(
                    (field.sink, base, field.about, field.rate, field.derivative),
                    field.end,
                    h=h,
                    growth=field.growth,
                    accuracy=max(0.1 * self.tolerance**1.5, 1e-12),
                    floor=floor,
                    size=max(field.peak, field.edge_peak) or floor,
                )
                if scales is None:
                    return math.inf
                shared = field.end, move.runs, move.row_runs, scales, field.now, field.base
                if stage:
                    found = move.strips(kernels.close_step, *shared, h, floor)
                    error, field.next_peak = np.max(found, axis=0).tolist()
                    errors.append(error)
                else:
                    # The step's own estimate is blind to a jump in the reaction before this stage.
                    found = move.strips(kernels.close_first_stage, *shared, field.about, floor)
                    errors.append(max(found) if self._smooth else 0.0)
        return max(errors) if np.isfinite(errors).all() else math.inf

    def _rates(self, day: float, densities: list[Floats]) -> list[Floats]:
        assert self._reaction is not None
        with np.errstate(all="ignore"):  # barriers hold zeros; elsewhere NaN fails the step
            return self._reaction(day, *densities)

    def _react(self, day: float) -> None:
        if self._reaction is not None:
            rates = self._rates(day, [field.about for field in self._fields])
            for field, rate in zip(self._fields, rates, strict=True):
                field.rate = rate

    def _differentiate(self, day: float, h: float, floors: list[float]) -> None:
        """Each field's effect on its own rate, which the stages then treat implicitly."""
        if self._reaction is None:
            return
        for index, (field, floor) in enumerate(zip(self._fields, floors, strict=True)):
            move = field.movement
            move.strips(kernels.nudge, field.about, floor, field.end)
            densities = [other.end if other is field else other.about for other in self._fields]
            nudged = self._rates(day, densities)[index]
            pairs = field.about, field.end, field.rate, nudged
            found = move.strips(kernels.difference, *pairs, move.volume, 0.5 / h, field.derivative)
            field.growth = max(found)


def _movements(transport: Transport | Movement | Sequence[Transport | None]) -> list[Movement]:
    if not isinstance(transport, Sequence):
        return [transport if isinstance(transport, Movement) else Movement(transport)]
    moving = [one for one in transport if one is not None]
    if not moving:
        raise InputError("At least one field needs a transport, which gives the grid.")
    if any(one.grid != moving[0].grid for one in moving):
        raise InputError("Every field's transport must be on the same grid.")
    return [Movement(one or moving[0], mobile=one is not None) for one in transport]


def _on_cells(name: str, values: ArrayLike, movement: Movement) -> Floats:
    active = movement.transport.active
    if np.shape(values) not in ((), active.shape):
        raise InputError(f"{name} has shape {np.shape(values)}; the grid has {active.shape}.")
    inside = np.where(active, np.asarray(values, dtype=float), 0.0)
    require_non_negative(**{name: inside})
    return inside


@dataclass(frozen=True, eq=False)
class TransientSolution:
    """`density[day]`, or `density[day, field]` for several fields, on each of `days`.

    `insects` holds the matching totals, and `steps` is the number of time steps taken.
    """

    days: Floats
    density: Floats
    insects: Floats
    steps: int

    def to_dataframe(self) -> "pandas.DataFrame":
        """The insects in each field on each day."""
        import pandas

        totals = self.insects.reshape(len(self.days), -1)
        days, fields = np.meshgrid(self.days, np.arange(totals.shape[1]), indexing="ij")
        columns = {"day": days.ravel(), "field": fields.ravel(), "insects": totals.ravel()}
        return pandas.DataFrame(columns)


def solve_transient(
    transport: Transport | Sequence[Transport | None],
    initial: Any,
    reaction: Any = None,
    *,
    days: ArrayLike,
    mortality: Any = None,
    tolerance: float = 1e-3,
    floor: Floor | Sequence[Floor] = None,
    max_step: float = math.inf,
    fixed_step: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> TransientSolution:
    """`dF/dt = div(D grad F - wind F) - mortality F + reaction`, from day 0 to each of `days`.

    For several fields give lists: a transport for each (None if it does not move), a starting
    density per m² for each, and any mortalities. `reaction` is one of this package's, or a function
    of the densities, or of the day and the densities, that gives each field's change per day in
    each cell. It applies any habitat factors of birth and death itself (`transport.cells`).

    Steps are second order and implicit, never make a density negative, and conserve mass. Each
    keeps its error estimate in every cell under `tolerance` times the density there plus `floor`
    (a density, or a function of the field's peak; by default 1e-8 of the highest peak). The result
    is off by about a fifth of `tolerance` for every e-fold that a density changes; where fields
    feed each other, count the e-folds of that exchange. Set `max_step` under the length of any
    brief event in `reaction`. Snapshots are kept in memory: `Stepper` streams them.

    >>> from sitscape.pde import transport_operator
    >>> from sitscape.spatial import Grid
    >>> transport = transport_operator(Grid(0, 0, 100, 5, 5), 1e4)
    >>> run = solve_transient(transport, 0.01, lambda f: -0.1 * f, days=[0, 10])
    >>> run.insects.round().tolist()
    [2500.0, 920.0]
    """
    times = np.atleast_1d(np.asarray(days, dtype=float))
    require_non_negative(days=times)
    if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
        raise InputError("days must be one day, or a list of days in rising order.")
    stepper = Stepper(
        transport, initial, reaction, mortality=mortality, tolerance=tolerance, floor=floor,
        max_step=max_step, fixed_step=fixed_step,
    )  # fmt: skip
    operators = [field.movement.transport for field in stepper._fields]
    shape = (len(times), len(operators), *operators[0].grid.shape)
    if math.prod(shape) > MAX_KEPT_VALUES:
        raise InputError(
            f"{len(times)} snapshots would hold {math.prod(shape):,} values, and the limit is "
            f"{MAX_KEPT_VALUES:,}. Ask for fewer days, or stream them with Stepper."
        )
    density, insects = np.empty(shape), np.empty(shape[:2])
    for index, until in enumerate(times.tolist()):
        for day in stepper.steps(until):
            if progress is not None:
                progress(day / times[-1])
        for field, operator in enumerate(operators):
            density[index, field] = stepper.density(field)
            insects[index, field] = operator.total(stepper.values(field))
    if not isinstance(transport, Sequence):
        density, insects = density[:, 0], insects[:, 0]
    return TransientSolution(times, density, insects, stepper.steps_taken)
