"""The catch that the diffusion model expects in each record of a trial, and its gradient."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .diffusion_catches import DailyWalk, DiffusionModel
from .grid import Floats
from .kernels import CaptureKernel
from .recaptures import Recaptures
from .traps import TrapNetwork

LOG_DIFFUSION, DEATH, EAST, NORTH, LOG_AREA, BLUR = range(6)

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MOST_WALK_DAYS = 90


@dataclass(frozen=True)
class Lure:
    """What is known of the traps' capture kernel before the trial gives its area."""

    shape: str = "sech"
    attraction_range: float | None = None
    peak_capture: float = 1.0

    def clearing(self, area: float) -> CaptureKernel:
        """The kernel of that area: by its peak if the range is known and can, else by its range."""
        unit = CaptureKernel(1.0, 1.0, self.shape).capture_area
        if self.attraction_range and area <= unit * self.attraction_range**2:
            peak = area / (unit * self.attraction_range**2)
            return CaptureKernel(self.attraction_range, peak, self.shape)
        reach = math.sqrt(area / (unit * self.peak_capture))
        return CaptureKernel(reach, self.peak_capture, self.shape)


def lure_variance(kernel: CaptureKernel) -> float:
    """The variance, an axis, of where a trap takes insects from."""
    radius = np.linspace(0, kernel.reach(), 400)
    return float(np.average(radius**2, weights=radius * kernel.probability(radius) + 1e-300)) / 2


class CatchCurve:
    """`ln(N A ∫ exp(-death (t + ½)) g(offset - drift t, 2 D t + blur) R(t) dt)` for each record.

    g is the Gaussian density, and R the share that no trap has taken earlier. The half day makes
    A the area of a kernel that acts at the end of each day, as in the other models. With `daily`
    capture the integral is a sum over those ends, and there is no half day.
    """

    def __init__(
        self, records: Recaptures, start: Floats, end: Floats, daily: bool = False
    ) -> None:
        self.records, self.start, self.end = records, np.minimum(start, end), end
        self.first, self.station = records.stations()
        self.record, self.time, self.weight = (_day_ends if daily else _quadrature)(self.start, end)
        self.lead = 0.0 if daily else 0.5
        self.starts = np.searchsorted(self.record, np.arange(len(records)))
        flat = np.column_stack([records.distance, np.zeros(len(records))])
        self.x, self.y = (flat if records.offset is None else records.offset)[self.record].T.copy()
        self.log_exposure = np.log(records.exposure)
        # -ln R at each node, and its powers of D and A about the `anchor` parameters.
        self.hazard, self.powers, self.anchor = np.zeros(1), np.zeros((2, 1)), np.zeros(6)

    def first_guess(self) -> tuple[Floats, Floats, Floats]:
        """A start, and the lower and upper bounds."""
        records = self.records
        age = np.average((self.start + self.end) / 2, weights=records.catch)
        spread = max(np.average(records.distance**2, weights=records.catch), 1.0)
        farthest = max(records.distance.max(), 1.0)
        log_diffusion, speed = math.log(spread / (2 * age)), 3 * farthest / age
        least_blur = 1e-6 * farthest**2
        return (
            np.array([log_diffusion, 0.3 / age, 0, 0, 0, spread / 20]),
            np.array([log_diffusion - 12, 0, -speed, -speed, 0, least_blur]),
            np.array([log_diffusion + 10, 30 / age, speed, speed, 0, farthest**2]),
        )

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        log_diffusion, death, east, north, log_area, blur = point
        t, grown = self.time, 2 * math.exp(log_diffusion) * self.time
        inverse = 1 / (grown + blur)
        dx, dy = self.x - east * t, self.y - north * t
        exponent = 0.5 * (dx * dx + dy * dy) * inverse
        moved = (point - self.anchor)[[LOG_DIFFUSION, LOG_AREA]]
        hazard = self.hazard * np.exp(moved @ self.powers)
        log_rate = -exponent - death * t - hazard
        peak = np.maximum.reduceat(log_rate, self.starts)
        rate = np.exp(np.maximum(log_rate - peak[self.record], -200)) * inverse * self.weight
        widening, drifting = rate * (exponent - 1) * inverse, rate * t * inverse
        total, *slopes = (
            np.add.reduceat(term, self.starts)
            for term in (
                rate,
                widening * grown - rate * (hazard * self.powers[0]),
                -rate * (t + self.lead),
                drifting * dx,
                drifting * dy,
                rate * (1 - hazard * self.powers[1]),
                widening,
            )
        )
        level = log_area - death * self.lead - math.log(2 * math.pi)
        return self.log_exposure + level + peak + np.log(total), (np.array(slopes) / total).T

    def competing(self, point: Floats, lure: Lure, *, slopes: bool) -> None:
        """Anchor the traps' competition at `point`; its `slopes` cost two more walks."""
        self.hazard, self.anchor = self._hazard(point, lure), point
        if slopes:
            steps = 0.1 * np.eye(6)[[LOG_DIFFUSION, LOG_AREA]]
            moved = np.array([self._hazard(point + step, lure) for step in steps])
            self.powers = np.clip(np.log((moved + 1e-4) / (self.hazard + 1e-4)) / 0.1, -1.5, 1.5)

    def _hazard(self, point: Floats, lure: Lure) -> Floats:
        records = self.records
        order = np.argsort(self.end)
        nearly_all = np.searchsorted(records.catch[order].cumsum(), 0.995 * records.catch.sum())
        last = math.ceil(self.end[order][nearly_all])
        days = min(last, math.floor(self.start.min()) + _MOST_WALK_DAYS)
        table = np.zeros((days, len(self.first)))
        walked: dict[bytes, Floats] = {}
        for name in np.unique(records.release):
            own = np.flatnonzero(records.release[self.first] == name)
            xy, columns = _layout(records, self.first[own])
            opened = float(self.start[records.release == name].min())
            running = np.repeat(self._running(own, days), np.diff(columns, append=len(xy)), axis=1)
            key = np.concatenate([xy.ravel(), [opened], running.ravel()]).tobytes()
            if key not in walked:
                walked[key] = _taken_earlier(xy, point, lure, opened, running, self.lead)
            table[:, own] = walked[key][:, columns]
        day = np.clip(np.ceil(self.time).astype(int), 1, days)
        return table[day - 1, self.station[self.record]]

    def _running(self, stations: NDArray[np.intp], days: int) -> Floats:
        """The share of each day (rows) that one release's traps ran; all of it after the trial."""
        own = np.flatnonzero(np.isin(self.station, stations))
        column, shape = np.searchsorted(stations, self.station[own]), (days + 2, len(stations))
        changes = np.zeros(shape)
        for times, sign in ((self.start[own], 1), (self.end[own], -1)):
            part, day = np.modf(np.minimum(times, days))
            np.add.at(changes, (day.astype(int), column), sign * (1 - part))
            np.add.at(changes, (day.astype(int) + 1, column), sign * part)
        running = changes.cumsum(axis=0)[:days].clip(0, 1).round(6)
        running[math.ceil(self.end[own].max()) :] = 1
        return running


def _quadrature(start: Floats, end: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Gauss nodes on panels that shrink towards the release: each one's record, time and weight."""
    cuts = np.concatenate([[0], 4.0 ** np.arange(-6, -1), [1 / 8, 1 / 4, 0.4, 0.64, 1]])
    edges = np.maximum(np.outer(end, cuts), start[:, None])
    widths = np.diff(edges, axis=1)
    widths[:, -1] = np.maximum(widths[:, -1], 1e-12)
    record, panel = np.nonzero(widths)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    width = widths[record, panel][:, None]
    times = edges[record, panel][:, None] + width * (nodes + 1) / 2
    return np.repeat(record, len(nodes)), times.ravel(), (width * weights / 2).ravel()


def _day_ends(start: Floats, end: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The whole days in each record; one that holds none gets a node of no weight."""
    days = (np.floor(end) - np.floor(start)).astype(int)
    counts = np.maximum(days, 1)
    record = np.repeat(np.arange(len(end)), counts)
    before_end = (counts.cumsum() - 1)[record] - np.arange(len(record))
    return record, np.floor(end)[record] - before_end, np.where(days[record], 1.0, 1e-12)


def _layout(records: Recaptures, rows: NDArray[np.intp]) -> tuple[Floats, NDArray[np.intp]]:
    """One release's traps, and the one that each of `rows` is. Unknown bearings spread evenly."""
    if records.offset is not None:
        return records.offset[rows], np.arange(len(rows))
    counts = np.clip(np.round(records.effort[rows]), 1, 200).astype(int)
    radius = np.repeat(records.distance[rows], counts)
    bearing = _GOLDEN_ANGLE * np.argsort(np.argsort(radius, kind="stable"))
    xy = radius[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    return xy, counts.cumsum() - counts


def _taken_earlier(
    xy: Floats, point: Floats, lure: Lure, opened: float, running: Floats, lead: float
) -> Floats:
    """-ln of each trap's catch on each day over its catch if no trap removed any insect."""
    kernel, days = lure.clearing(math.exp(point[LOG_AREA])), len(running)
    traps = TrapNetwork(
        xy,
        attraction_range=kernel.attraction_range,
        peak_capture=kernel.peak_capture,
        kernel=kernel.shape,
    )
    # Death, and nearly all of drift, cancel in the ratio; drift only moves the ground in view.
    diffusion = math.exp(point[LOG_DIFFUSION])
    drift = np.clip(point[[EAST, NORTH]], -math.sqrt(diffusion), math.sqrt(diffusion))
    model = DiffusionModel(diffusion, 0.0, (drift[0], drift[1]), opened)
    origin = np.zeros((1, 2))
    walk = DailyWalk.around(model, traps, origin, days, days)
    beyond_lure = point[BLUR] ** 2 / (point[BLUR] + lure_variance(kernel))
    free = walk.cloud(origin, np.ones(1), model.first_day - lead, beyond_lure)
    left, hazard = free.copy(), np.zeros((days, len(xy)))
    for day in range(model.first_day - 1, days):
        possible, caught = walk.weights @ free.ravel(), walk.weights @ left.ravel()
        hazard[day] = np.log((possible.clip(min=0) + 1e-14) / (caught.clip(min=0) + 1e-14))
        free = walk.cloud(origin, np.ones(1), day + 2 - lead, beyond_lure)
        cleared = (running[day] @ walk.weights).reshape(left.shape) / walk.grid.cell_area
        left = walk.step(left * (1 - cleared))
    return hazard.clip(0, 20)
