"""Wild and sterile insects through a control calendar, and the least release that succeeds."""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..population.errors import InputError, require_positive
from ..spatial.area import Area
from ..spatial.grid import Floats, Raster
from ..spatial.landscape import outline
from . import programme_kernels as kernels
from .implicit_stage import Movement
from .programme import Pest, Programme, Zone
from .programme_layout import TrapCells, on_calendar, release_sources, zone_cells
from .programme_outcome import ProgrammeOutcome, ZoneOutcome, clearance, resample
from .release_search import least_scale
from .sterile_field import Conditions, SterileField
from .transient import Stepper
from .transport import Transport

# With this many insects expected, the chance that any is alive is at most 5%.
EXTINCT_BELOW = 0.05
MAX_DAYS = 36_525

Progress = Callable[[float], None]


@dataclass(eq=False)
class _Record:
    """What is noted after every step."""

    wild_catch: Floats
    rows: list[tuple[float, Floats]] = field(default_factory=list)
    daily_catch: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])
    at_stop: dict[int, tuple[float, float]] = field(default_factory=dict)
    extinct_day: float | None = None


class ProgrammeModel:
    """A `Programme` against a `Pest`, from a wild density per m² of `initial` on day 0.

        F' = transport + birth F (F + q c S) / (F + c S + theta) - (death + crowding + control) F
        S' = transport - (sterile_death + control) S + releases

    Birth and death carry the habitat's factors and the season's; control includes the traps.
    `threshold` is the wild density per m² under which ground counts as cleared. Sterile insects
    move by `sterile_transport`, or else as the wild ones do; any fixed edge absorbs them. A piece
    of land that nothing can enter is emptied once it is all under the threshold and holds fewer
    than 0.05 insects. `tolerance` is that of `solve_transient`.

    >>> import shapely
    >>> from sitscape.pde import Pest, Programme, Zone, transport_operator
    >>> from sitscape.spatial import Grid
    >>> island = transport_operator(Grid(0, 0, 100, 10, 10), diffusion=1e4)
    >>> plan = Programme([Zone("island", shapely.box(0, 0, 1e3, 1e3), control_mortality=0.2)])
    >>> model = ProgrammeModel(island, Pest(0.15, 0.05), plan, 0.01, days=100, threshold=1e-5)
    >>> round(model.run().cleared_day)  # ln(1000) / 0.1
    69
    """

    def __init__(
        self,
        transport: Transport,
        pest: Pest,
        programme: Programme,
        initial: ArrayLike,
        *,
        days: float,
        threshold: float,
        sterile_transport: Transport | None = None,
        tolerance: float = 0.01,
    ) -> None:
        require_positive(days=days, threshold=threshold)
        if days > MAX_DAYS:
            raise InputError(f"The run is {days:,.0f} days long, and the limit is {MAX_DAYS:,}.")
        sterile_transport = sterile_transport or transport
        if sterile_transport.grid != transport.grid:
            raise InputError("The wild and sterile transports must be on the same grid.")
        self.pest, self.programme, self.threshold = pest, programme, threshold
        self.days = on_calendar(days)
        self._daily = np.append(np.arange(self.days), self.days)
        self._transport, self._initial, self._tolerance = transport, initial, tolerance
        self._movement, movement = Movement(transport), Movement(sterile_transport)
        movement.from_edge = np.zeros(transport.grid.shape)
        self._sterile, self._sterile_active = (
            SterileField(movement, tolerance),
            sterile_transport.active,
        )
        self._zones = [zone_cells(zone, transport) for zone in programme.zones]
        self._volume = self._movement.volume.ravel() * transport.grid.cell_area
        fed = transport.from_edge[transport.active] > 0
        self._sealed = np.bincount(self._movement.pieces(), fed) == 0
        self._areas = [on.share * self._volume[on.cells] for on in self._zones]
        self._sources = release_sources(programme, self._zones, sterile_transport, self.days)
        self._traps = TrapCells(programme, transport), TrapCells(programme, sterile_transport)
        cells = transport.cells
        self._factors = [np.ascontiguousarray(x) for x in (cells.birth_factor, cells.death_factor)]
        changes = [season[0] for season in pest.seasons] + [s.day for s in programme.sprays]
        changes += [day for z in programme.zones if z.treated for day in (z.start, z.stop)]
        self._changes = self._within([0.0, *changes, self.days])
        due = [day for s in self._sources if s.days for day in (*s.days, max(s.days) + s.interval)]
        self._turns = self._within(self._changes + due)

    def _within(self, days: Iterable[float]) -> list[float]:
        return sorted({on_calendar(day) for day in days if 0 <= day <= self.days})

    def run(
        self,
        *,
        release_scale: float = 1.0,
        snapshot_days: Iterable[float] = (),
        on_snapshot: Callable[[float, Raster, Raster], None] | None = None,
        progress: Progress | None = None,
    ) -> ProgrammeOutcome:
        """Run it with every release multiplied by `release_scale`.

        `on_snapshot` gets the day and the wild and sterile densities per m², before that day's
        sprays and releases. Nothing of a snapshot is kept.
        """
        if not 0 <= release_scale < math.inf:
            raise InputError(f"release_scale must be 0 or more, not {release_scale:g}.")
        grid, shots = self._transport.grid, set(self._within(snapshot_days))
        record = self._new_record()
        for wild in self._march(release_scale, self.days, shots, record, progress):
            if on_snapshot is not None and wild.day in shots:
                sterile = np.where(self._sterile_active, self._sterile.at(wild.day), np.nan)
                on_snapshot(wild.day, Raster(grid, wild.density()), Raster(grid, sterile))
            if wild.day == on_calendar(min(self.programme.stop, self.days)):
                at_stop = wild.density()
        return self._outcome(record, Raster(grid, at_stop), release_scale, wild.steps_taken)

    def least_release_scale(self, by: float, *, progress: Progress | None = None) -> float:
        """The least multiple of every release that has all target zones cleared on day `by`.

        It is found to 1%, and from above. It is 0 if the other controls are enough.
        """
        if not 0 < by <= self.days:
            raise InputError(
                f"Day {by:g} is outside the run, which has {self.days:g} days. Give a day after 0, "
                "and --days that reach it."
            )
        if not any(day < by for source in self._sources for day in source.days):
            raise InputError(f"No sterile insects are released before day {by:g}: add releases.")
        # Densities rise and fall with each release, so the zones must stay clear for one cycle.
        cycle = max(source.interval for source in self._sources)
        until = on_calendar(min(by + cycle, self.days, max(by, self.programme.stop)))
        by, trials = on_calendar(by), 0
        targets = [zone.target for zone in self.programme.zones]
        held = np.array([max(by, self._stop(zone)) for zone in self.programme.zones])

        def excess(scale: float) -> float:
            nonlocal trials
            record, trials = self._new_record(), trials + 1
            for _ in self._march(scale, until, {by}, record, None):
                pass
            if progress is not None:
                progress(1 - 0.8**trials)
            rows = [(day, zones[:, 0]) for day, zones in record.rows if day >= by]
            worst = max(peaks[targets & (day <= held)].max(initial=0.0) for day, peaks in rows)
            return math.log(max(worst / self.threshold, 1e-9))

        return least_scale(excess, by)

    def _stop(self, zone: Zone) -> float:
        return on_calendar(zone.stop if zone.treated else self.programme.stop)

    def _new_record(self) -> _Record:
        return _Record(np.zeros(len(self.programme.traps or ())))

    def _march(
        self,
        scale: float,
        until: float,
        pauses: set[float],
        record: _Record,
        progress: Progress | None,
    ) -> Iterator[Stepper]:
        """Step through the calendar, yielding at every event before it takes effect."""
        sterile, pest = self._sterile, self.pest
        sterile.reset(scale, len(record.wild_catch))
        rates, season = np.zeros((2, *self._transport.grid.shape)), (1.0, 1.0)
        calls = 0

        def reaction(day: float, density: Floats) -> Floats:
            nonlocal calls
            calls += 1
            out = rates[calls % 2]  # the solver holds two results at a time
            numbers = (
                pest.birth * season[0] * pest.birth_wave(day), pest.death * season[1],
                pest.competitiveness, pest.residual_fertility, pest.mate_finding_density,
                pest.capacity,
            )  # fmt: skip
            fields = density, sterile.at(day), *self._factors
            self._movement.strips(kernels.wild_rate, *fields, *map(float, numbers), out)
            return out

        wild = Stepper(
            self._movement,
            self._initial,
            reaction,
            tolerance=self._tolerance,
            floor=lambda peak: 1e-3 * min(peak, self.threshold),
        )
        events = sorted({day for day in (*self._turns, *pauses, until) if day <= until})
        self._note(wild, record)
        for day, next_day in zip(events, [*events[1:], None], strict=True):
            self._judge(wild, record)
            yield wild
            if next_day is None:
                return
            survival = None
            if day in self._changes:
                season = pest.season(day + 1e-7)
                conditions, catching = self._change(wild, day + 1e-7, season)
                if (survival := self._survival(day)) is not None:
                    wild.set_density(wild.values() * survival)
            if day in self._turns:
                sources = [source for source in self._sources if day in source.days and scale]
                coming = (days[bisect.bisect(days, day)] for days in (self._turns, self._changes))
                sterile.turn(day, conditions, survival, sources, *coming)
                self._note(wild, record)
            before, rate = day, catching @ wild.values().ravel()
            for now in wild.steps(next_day):
                earlier, rate = rate, catching @ wild.values().ravel()
                self._count_catch(record, before, now, earlier, rate)
                before = now
                self._note(wild, record)
                sterile.settle(now)
                if progress is not None:
                    progress(now / until)

    def _change(self, wild: Stepper, day: float, season: tuple[float, float]) -> tuple:
        """Set the wild insects' mortality; give the steriles' conditions and the wild catching."""
        pest, zones, shape = self.pest, self.programme.zones, self._transport.grid.shape
        rates = tuple(zone.control_mortality * zone.is_active(day) for zone in zones)
        control = self._cover(rates).reshape(shape)
        on = self._traps[0].on(day)
        wild.set_mortality(control + self._traps[0].mortality(on))
        births, deaths = (factor[self._transport.active] for factor in self._factors)
        gain = pest.birth * season[0] * (1 + pest.birth_swing) * births
        loss = pest.death * season[1] * deaths + control[self._transport.active]
        # Even ground too empty for the error control to see changes by one e-fold a step at most.
        wild.max_step = 1 / max(loss.max(), (gain - loss).max(), 0.1)
        death = (pest.death if pest.sterile_death is None else pest.sterile_death) * season[1]
        mortality = death * self._factors[1] + control + self._traps[1].mortality(on)
        key = death, rates, on.tobytes()
        return Conditions(key, mortality, self._traps[1].catching(on)), self._traps[0].catching(on)

    def _cover(self, values: Iterable[float]) -> Floats:
        """A value in each zone, on the flattened grid; where zones overlap, the highest."""
        total, highest = np.zeros((2, self._transport.grid.size))
        for value, on in zip(values, self._zones, strict=True):
            if value:
                total[on.cells] += value * on.share
                highest[on.cells] = np.maximum(highest[on.cells], value)
        return np.minimum(total, highest)

    def _survival(self, day: float) -> Floats | None:
        """The share of insects in each cell that outlives the day's sprays."""
        sprays = [spray for spray in self.programme.sprays if on_calendar(spray.day) == day]
        if not sprays:
            return None
        kills = (
            1
            - math.prod(
                1 - s.kill for s in sprays if s.zone == z.name or (s.zone is None and z.treated)
            )
            for z in self.programme.zones
        )
        return 1 - self._cover(kills).reshape(self._transport.grid.shape)

    def _note(self, wild: Stepper, record: _Record) -> None:
        fields = wild.values().ravel(), self._sterile.at(wild.day).ravel()
        zones = [
            (kernels.peak(on.judged, fields[0]), *kernels.tally(on.cells, areas, *fields))
            for on, areas in zip(self._zones, self._areas, strict=True)
        ]
        record.rows.append((wild.day, np.array(zones)))
        self._end_remnants(wild, record)

    def _count_catch(
        self, record: _Record, start: float, stop: float, first: Floats, last: Floats
    ) -> None:
        """Add a step's catch, in which each trap's wild catch a day goes from `first` to `last`."""

        def caught(day: float) -> Floats:
            share = (day - start) / (stop - start)
            rate = first ** (1 - share) * last**share
            # The logarithmic mean to fourth order, and finite where a rate is zero.
            return (day - start) * ((np.cbrt(first) + np.cbrt(rate)) / 2) ** 3

        for day in self._daily[
            len(record.daily_catch) : np.searchsorted(self._daily, stop, "right")
        ]:
            wild = (record.wild_catch + caught(day)).sum()
            record.daily_catch.append((wild, self._sterile.caught(day).sum()))
        record.wild_catch += caught(stop)

    def _judge(self, wild: Stepper, record: _Record) -> None:
        """Note the zones whose control ends today."""
        density = wild.values().ravel()
        for index, (zone, on) in enumerate(zip(self.programme.zones, self._zones, strict=True)):
            if wild.day == min(self._stop(zone), self.days):
                under = density[on.judged] < self.threshold
                share = np.average(under, weights=self._volume[on.judged])
                record.at_stop[index] = float(share), float(record.rows[-1][1][index, 1])

    def _end_remnants(self, wild: Stepper, record: _Record) -> None:
        """Empty each piece of land on which the pest is extinct."""
        move, sealed = self._movement, self._sealed
        if record.extinct_day is not None or not sealed.any():
            return
        runs = move.runs, move.row_runs, move.piece_of_run
        amounts, peaks = kernels.by_piece(wild.values(), move.volume, *runs, len(sealed))
        few = amounts * self._transport.grid.cell_area < EXTINCT_BELOW
        gone = sealed & few & (peaks < self.threshold)
        if peaks[gone].any():
            emptied = wild.values().copy()
            emptied[self._transport.active] *= ~gone[move.pieces()]
            wild.set_density(emptied)
        if gone.all():
            record.extinct_day = wild.day

    def _outcome(
        self, record: _Record, at_stop: Raster, scale: float, steps: int
    ) -> ProgrammeOutcome:
        days, series = (np.array(column) for column in zip(*record.rows, strict=True))
        zones, infested = [], np.zeros(at_stop.grid.size, dtype=bool)
        for index, (zone, on) in enumerate(zip(self.programme.zones, self._zones, strict=True)):
            peaks, stop = series[:, index, 0], self._stop(zone)
            treated = [z for z in self.programme.zones if z.treated]
            zones.append(
                ZoneOutcome(
                    zone.name,
                    zone.target,
                    zone.start if zone.treated else min(z.start for z in treated),
                    stop if stop < self.days else None,
                    *clearance(days, peaks, self.threshold, min(stop, self.days)),
                    *record.at_stop[index],
                    float(peaks.min()),
                    float(days[peaks.argmin()]),
                    scale * sum(s.insects * len(s.days) for s in self._sources if s.zone == index),
                )
            )
            infested[on.judged] |= zone.target & (at_stop.values.flat[on.judged] >= self.threshold)
        grid, daily = at_stop.grid, self._daily
        rounds = (sum(s.insects for s in self._sources if day in s.days) for day in self._turns)
        peak, wild, sterile = (resample(days, series[:, :, part], daily) for part in range(3))
        return ProgrammeOutcome(
            zones,
            daily,
            peak,
            wild,
            sterile,
            np.array(record.daily_catch),
            np.column_stack([record.wild_catch, self._sterile.caught(self.days)]),
            at_stop,
            Area(outline(infested.reshape(grid.shape), grid), grid.crs) if infested.any() else None,
            record.extinct_day,
            scale,
            scale * max(rounds),
            steps,
        )
