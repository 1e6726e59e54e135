"""Detection as a score for placing traps, with adjoint gains and gradients.

The search runs the detection model on a coarser grid and, on a large site, a coarser clock. On
that clock each lure is resized so that a lone trap takes as many insects as it truly does.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from .capture_field import DISC, UNIT_KERNELS, CaptureField, Lures
from .grid import Floats, Grid, Raster
from .kernels import KERNEL_SHAPES, CaptureKernel
from .layout_search import Layout, Scorer
from .origins import outline_points, require_weight, sample_area
from .stencil import WIDTH, Stencil
from .survey import Survey, capture_by_day
from .trap_plan import TrapPlan

_CELLS_A_STEP = 1.25
_TOLERANCE = 5e-4
_COARSENESS = 2.5
_RING_POINTS = 48


class DetectionObjective:
    """The mean or the least chance of detection over origins; see `layout_search.Objective`."""

    def __init__(
        self,
        plan: TrapPlan,
        origins: BaseGeometry | Floats,
        survey: Survey,
        risk: Raster | None,
        expected: int,
    ) -> None:
        kernels = list(plan.types.values())
        widest = max(kernel.attraction_range for kernel in kernels)
        self.spent, self._worst = 0.0, plan.objective == "worst"
        self.footprint = survey._spread(1.5) + 3 * widest
        corners = origins if isinstance(origins, np.ndarray) else np.reshape(origins.bounds, (2, 2))
        drift = np.array(survey.wind) * survey.days
        margin = survey._spread(2.5)
        low = corners.min(axis=0) + np.minimum(drift, 0) - margin
        high = corners.max(axis=0) + np.maximum(drift, 0) + margin
        everyone = [*kernels, *plan.kept.by_kernel()]
        least_cell = min(k.attraction_range / 5 * (k.shape != "disc") for k in everyone)
        self._survey, size = _search_survey(survey, high - low, expected, least_cell)
        pad = WIDTH + math.ceil(margin / size)
        first = corners.min(axis=0) + size * (np.floor(np.minimum(drift, 0) / size) - pad)
        columns, rows = np.ceil((high - first) / size).astype(int) + WIDTH
        grid = Grid(first[0], first[1], size, int(rows), int(columns))
        self.resolution = max(size, widest / 3)
        self._step, self._stencil = self._survey._on(grid)
        self._pass_cost = 3e-4 + grid.size * self._survey.days * self._survey._cost(size) * 5e-9

        if not isinstance(origins, np.ndarray):
            wanted = round(size * math.sqrt(1500 / origins.area))
            cells = np.ceil(np.ptp(corners, axis=0) / size)
            split = max(1, min(wanted, int(math.sqrt(2e6 / cells.prod()))))
            across, up = np.ceil(np.ptp(corners, axis=0) / size * split).astype(int).tolist()
            fine = Grid(corners[0, 0], corners[0, 1], size / split, up, across)
            sample = sample_area(origins, fine, risk)
            if self._worst:
                sample = sample.plus(outline_points(origins, 2 * fine.cell_size, risk))
            xy, weights = sample[:2]
            self._area = weights.sum() ** 2 / max((weights**2).sum(), 1e-300) * (size / split) ** 2
        else:
            xy = origins
            weights = np.ones(len(xy)) if risk is None else np.nan_to_num(risk.at(xy))
            self._area = min(len(xy) * self.footprint**2, float((high - low).prod()))
        require_weight(weights.sum())
        self._weights = weights[weights > 0] / weights.sum()
        self._reader = self._stencil.matrix(xy[weights > 0])

        stand_in = functools.cache(functools.partial(_stand_in, survey, self._survey))
        self._kinds = _as_lures([stand_in(kernel) for kernel in kernels])
        self._footprints = [
            _gain_kernel(stand_in(kernel), self._survey, size) for kernel in kernels
        ]
        kept = Lures.of(plan.kept)
        columns_of = zip(kept.attraction_range, kept.peak, kept.shape, strict=True)
        own = [stand_in(CaptureKernel(r, p, KERNEL_SHAPES[shape])) for r, p, shape in columns_of]
        self._kept = _as_lures(own)._replace(xy=kept.xy)

    def separation(self, placed: int) -> float:
        if placed < 24 and self._pass_cost < 0.02:
            return math.inf
        return min(self.footprint, 2 * math.sqrt(self._area / (placed + 1)))

    def score(self, layout: Layout) -> float:
        return self._judge(self._backward(self._lures(layout))[2], 4.0)[0]

    def slope(self, layout: Layout, share_done: float) -> tuple[float, Floats]:
        lures = self._lures(layout)
        score, pull, _ = self._adjoint(lures, 6.0 * 15.0**share_done)
        count = len(layout.xy)
        offsets, normals = (table[lures.shape[:count]] for table in _rings())
        points = layout.xy[:, None] + offsets * lures.attraction_range[:count, None, None]
        values = (self._stencil.matrix(points.reshape(-1, 2)) @ pull.ravel()).reshape(count, -1)
        # What other traps would have caught at each point is no gain.
        reach = lures.reach(0.01).max() + np.abs(points - layout.xy[:, None]).max()
        pairs = KDTree(layout.xy).sparse_distance_matrix(
            KDTree(lures.xy), reach, output_type="ndarray"
        )
        pairs = pairs[pairs["i"] != pairs["j"]]
        for part in np.array_split(pairs, 1 + len(pairs) // 20_000) if len(pairs) else ():
            apart = points[part["i"]] - lures.xy[part["j"], None]
            others = lures.escape(part["j"], np.hypot(apart[..., 0], apart[..., 1]))
            np.multiply.at(values, part["i"], others)
        self.spent += 5e-4 + 3e-5 * count + 3e-6 * len(pairs)
        return score, np.einsum("np,npk->nk", values, normals)

    def scorer(self, xy: Floats) -> Scorer:
        from scipy import fft

        reader, shape = self._stencil.matrix(xy), self._stencil.grid.shape
        half = max(len(kernel) for kernel in self._footprints) // 2
        padded = [fft.next_fast_len(max(side + half, 2 * half + 1), real=True) for side in shape]
        spectra = [fft.rfft2(kernel, padded) for kernel in self._footprints]

        def gains(layout: Layout) -> Floats:
            _, pull, escape = self._adjoint(self._lures(layout), 4.0)
            spectrum, rows = fft.rfft2(pull * np.clip(escape, 0, 1), padded), []
            for kernel, own in zip(self._footprints, spectra, strict=True):
                shifted = fft.irfft2(spectrum * own, padded)[len(kernel) // 2 :, len(kernel) // 2 :]
                rows.append(reader @ shifted[: shape[0], : shape[1]].ravel())
            self.spent += len(rows) * (3e-4 + 3e-8 * pull.size + 1.5e-9 * reader.nnz)
            return np.array(rows)

        return gains

    def _lures(self, layout: Layout) -> Lures:
        new = self._kinds.take(layout.kind)._replace(xy=layout.xy)
        return Lures(*(np.concatenate(pair) for pair in zip(new, self._kept, strict=True)))

    def _backward(self, lures: Lures) -> tuple[Floats, list[Floats], Floats]:
        """The day's escape, the recursion's states, and capture from each origin."""
        field = CaptureField(lures, self._stencil, _TOLERANCE, coarseness=_COARSENESS)
        at_once = replace(
            self._survey, days=self._survey.days - self._survey.maturation_days, maturation_days=0
        )
        states = [state for state, _ in capture_by_day(at_once, self._step, field.escape)]
        capture = self._step.expect(states[-1], self._survey.maturation_days)
        self.spent += self._pass_cost + 1e-3 + 1.5e-9 * self._reader.nnz + 1.2e-6 * field.panels
        return field.escape, states, np.clip(self._reader @ capture.ravel(), 0, 1)

    def _adjoint(self, lures: Lures, sharpness: float) -> tuple[float, Floats, Floats]:
        """The score, its rise for capture at each centre, and the day's escape."""
        escape, states, capture = self._backward(lures)
        score, weights = self._judge(capture, sharpness)
        insects = (self._reader.T @ weights).reshape(escape.shape)
        insects = self._step.carry(insects, self._survey.maturation_days + 1)
        pull = np.zeros_like(escape)
        for later in reversed(states[:-1]):
            pull += insects * (1 - later)
            insects = self._step.carry(insects * escape)
        pull += insects
        if (obstacles := self._stencil.obstacles) is not None:
            pull /= np.where(obstacles.open_fraction > 0, obstacles.open_fraction, np.inf)
        self.spent += 1.3 * self._pass_cost
        return score, pull, escape

    def _judge(self, capture: Floats, sharpness: float) -> tuple[float, Floats]:
        """The score, and how much it depends on each origin."""
        if not self._worst:
            insects = self._survey.insects
            missed = np.maximum(1 - capture, 1e-12) ** (insects - 1)
            # As a hazard, the score still tells layouts apart when detection is nearly sure.
            score = -math.log(max(self._weights @ (missed * (1 - capture)), 1e-300))
            return max(score, 0.0), self._weights * missed
        # A power mean of negative order is a smooth minimum.
        lifted = capture + 0.003 * capture.mean() + 1e-12
        ratio = lifted.min() / lifted
        smooth = lifted.min() * np.mean(ratio**4) ** -0.25
        return float(capture.min() + 0.01 * smooth), ratio ** (sharpness + 1)


def swept_area(kernel: CaptureKernel, survey: Survey) -> float:
    """The square metres whose insects a lone trap takes on even ground, in still air."""
    days = survey.days - survey.maturation_days
    alone = Survey(survey.diffusion, days, daily_survival=survey.daily_survival)
    is_disc = kernel.shape == "disc"
    size = max(alone.step_length / _CELLS_A_STEP, kernel.attraction_range / (60 if is_disc else 6))
    if is_disc:  # a rim needs a step of a cell to smooth it
        alone = replace(alone, diffusion=(size * _CELLS_A_STEP) ** 2 / 2)
    radius = math.hypot(alone._spread(3), kernel.reach(_TOLERANCE)) + WIDTH * size
    step, stencil = alone._on(Grid.covering((0, 0, 0, 0), size, margin=radius))
    field = CaptureField(_as_lures([kernel]), stencil, _TOLERANCE, coarseness=_COARSENESS)
    for _, capture in capture_by_day(alone, step, field.escape):
        total = capture.sum()
    return float(total * size**2)


def _search_survey(
    survey: Survey, spans: Floats, expected: int, least_cell: float
) -> tuple[Survey, float]:
    """The survey on the finest clock that the search can afford, and its cell size."""
    affordable = 1e6 + 1e4 * min(expected, 300)
    active = survey.days - survey.maturation_days
    slowest = max(survey.terrain.diffusion_factors[0], 0.25) if survey.terrain else 1.0
    for steps in range(active, 0, -1):
        clock = active / steps
        young = round(survey.maturation_days / clock)
        coarse = replace(
            survey,
            diffusion=survey.diffusion * clock,
            days=steps + young,
            maturation_days=young,
            daily_survival=max(survey.daily_survival**clock, 1e-6),
            wind=(survey.wind[0] * clock, survey.wind[1] * clock),
        )
        size = coarse.step_length * math.sqrt(slowest) / _CELLS_A_STEP
        size = size if survey.terrain else max(size, least_cell)
        cost = replace(coarse, maturation_days=0)._cost(size)
        work = (spans / size + 2 * WIDTH).prod() * coarse.days * cost
        if work <= affordable:
            return coarse, size
    # Even one step is too fine for so large a site: let the insects wander farther.
    widen = max(work / affordable, (spans / size).prod() / 6e5, 1.0)
    size *= math.sqrt(widen)
    return replace(coarse, diffusion=(size * _CELLS_A_STEP) ** 2 / 2 / slowest), size


def _stand_in(survey: Survey, coarse: Survey, kernel: CaptureKernel) -> CaptureKernel:
    """The lure that does on the search's clock what `kernel` does day by day."""
    if coarse.diffusion == survey.diffusion or not kernel.peak_capture:
        return kernel
    clock = (survey.days - survey.maturation_days) / (coarse.days - coarse.maturation_days)
    trial = replace(kernel, peak_capture=1 - (1 - kernel.peak_capture) ** clock)
    wanted, power, previous = swept_area(kernel, survey), 2.0, None
    # The coarse clock lets a whole step's deaths pass before the first capture.
    wanted *= coarse.daily_survival / survey.daily_survival ** ((clock + 1) / 2)
    for _ in range(8):
        error = math.log(swept_area(trial, coarse) / wanted)
        if abs(error) < 0.002:
            break
        if previous is not None:
            power = float(np.clip((error - previous[0]) / previous[1], 0.5, 2.5))
        previous = error, -error / power
        trial = replace(trial, attraction_range=trial.attraction_range * math.exp(previous[1]))
    return trial


def _gain_kernel(kernel: CaptureKernel, survey: Survey, size: float) -> Floats:
    """A trap's capture round a centre, lowered for the insects that it has already taken."""
    side = 2 * (math.ceil(kernel.reach(_TOLERANCE) / size) + WIDTH) + 1
    grid = Grid(-side * size / 2, -side * size / 2, size, side, side)
    capture = 1 - CaptureField(_as_lures([kernel]), Stencil(grid), _TOLERANCE).escape
    return capture * swept_area(kernel, survey) / kernel.capture_area


def _as_lures(kernels: list[CaptureKernel]) -> Lures:
    return Lures(
        np.zeros((len(kernels), 2)),
        np.array([kernel.attraction_range for kernel in kernels], dtype=float),
        np.array([kernel.peak_capture for kernel in kernels], dtype=float),
        np.array([KERNEL_SHAPES.index(kernel.shape) for kernel in kernels], dtype=np.intp),
    )


@functools.cache
def _rings() -> tuple[Floats, Floats]:
    """Points and vector weights, by shape, that integrate a field against a lure's gradient."""
    offsets, normals = np.zeros((2, len(UNIT_KERNELS), _RING_POINTS, 2))
    edges = np.linspace(0, 12, 2401)
    middle = (edges[1:] + edges[:-1]) / 2
    for shape, kernel in enumerate(UNIT_KERNELS):
        rings = 1 if shape == DISC else 4
        fall = -np.diff(kernel.probability(edges)) * middle
        ring = np.minimum((np.cumsum(fall) / fall.sum() * rings).astype(int), rings - 1)
        weight = np.bincount(ring, fall)
        radius = np.bincount(ring, fall * middle) / weight
        own = np.arange(_RING_POINTS) % rings
        angle = 2 * np.pi * np.arange(_RING_POINTS) / _RING_POINTS
        outward = np.column_stack([np.cos(angle), np.sin(angle)])
        offsets[shape], normals[shape] = outward * radius[own, None], outward * weight[own, None]
    return offsets, normals
