"""The runs of `simulate agents`: replicates, and the Allee thresholds with and without space."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..agents import Founders, Replicates, SpatialThreshold, run_replicates, spatial_threshold
from ..population import InsectType, MatingControl, allee_threshold
from ..population.errors import InputError, NoAnswerError, note
from ..spatial.area import as_area
from ..spatial.traps import TrapNetwork
from .agents_setup import Setup
from .outputs import destination
from .parallel import run_tasks
from .progress import progress
from .simulate_agents import SimulateAgentsInput

_MOST_DEFAULT_REPLICATES = 20
_DEFAULT_WORK = 5e7  # insect-days
_WORTH_PROCESSES = 8.0  # seconds of work left; each process first spends about two on imports
_MOST_TRACK_POINTS = 2_000_000


@dataclass(frozen=True, eq=False)
class Thresholds:
    """`remark` says why a threshold is missing; `method` is that of the non-spatial one."""

    spatial: SpatialThreshold | None = None
    non_spatial: float | None = None
    method: str | None = None
    remark: str = ""


@dataclass(frozen=True, eq=False)
class Runs:
    replicates: Replicates
    thresholds: Thresholds


def simulate(setup: Setup) -> Runs:
    inputs, writing = setup.inputs, destination() is not None
    with progress("Running the replicates") as advance:
        replicates = run_replicates(
            setup.make_model,
            inputs.replicates or _default_replicates(setup),
            seed=inputs.seed,
            grid=setup.grid if writing else None,
            tracked=_tracked(setup) if writing else 0,
            runner=partial(_spread, inputs, bool(inputs.scheduler or (inputs.workers or 1) > 1)),
            progress=advance,
        )
    return Runs(replicates, _thresholds(setup))


def _default_replicates(setup: Setup) -> int:
    survival = setup.strain.daily_survival or setup.insect.survivals[1]
    released = sum(release.total * len(release.days) for release in setup.releases)
    work = released * min(setup.days, 1 / max(1 - survival, 1e-9))
    work += (setup.founders.insects if setup.founders else 0) * min(setup.days, 30)
    return int(np.clip(_DEFAULT_WORK // max(work, 1), 1, _MOST_DEFAULT_REPLICATES))


def _tracked(setup: Setup) -> int:
    if setup.insect.walk is None:
        return 0
    affordable = _MOST_TRACK_POINTS // (setup.insect.walk.steps_per_day * setup.days)
    if affordable < setup.inputs.tracks:
        note(f"The paths are long, so only {affordable} of the --tracks are saved.")
    return min(affordable, setup.inputs.tracks)


def _spread(
    inputs: SimulateAgentsInput, at_once: bool, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Run here until what is left is worth starting processes for, or hand over `at_once`."""
    done, quickest = 0, math.inf
    may_start = inputs.scheduler or (inputs.workers or os.cpu_count() or 1) > 1
    while done < len(items) and not at_once:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(items[done])
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        yield done, result
        done, quickest = done + 1, min(quickest, wall)
        left = len(items) - done
        # The first run may have compiled; and a run that fills the cores gains nothing.
        idle_cores = inputs.scheduler or cpu < 0.6 * wall * (os.cpu_count() or 1)
        at_once = bool(may_start and idle_cores and done > 1 and left > 1)
        at_once = at_once and left * quickest > _WORTH_PROCESSES
    if done < len(items):
        where = {"scheduler": inputs.scheduler, "workers": inputs.workers}
        with closing(run_tasks(function, items[done:], **where)) as tasks:  # type: ignore[arg-type]
            for index, result in tasks:
                if isinstance(result, Exception):
                    raise result
                yield done + index, result


def _thresholds(setup: Setup) -> Thresholds:
    inputs, founders = setup.inputs, setup.founders
    if not (inputs.allee_threshold and founders and setup.insect.offspring):
        return Thresholds()
    remarks = []

    def search(description: str, start: Founders, **changes: Any) -> SpatialThreshold:
        with progress(description) as advance:
            return spatial_threshold(
                partial(setup.make_model, **changes),
                start,
                precision=inputs.threshold_precision,
                seed=inputs.seed,
                runner=partial(_spread, inputs, False),
                progress=advance,
            )

    spatial = non_spatial = method = None
    try:
        spatial = search("Finding the Allee threshold", founders)
    except (NoAnswerError, InputError) as error:
        remarks.append(f"No Allee threshold was found in space. {error}")
    try:
        if setup.arena.area is None:
            remarks.append("The non-spatial threshold needs an --area to mix the insects in.")
        elif (season := _as_season(setup)) is not None:
            method = "Yamanaka and Liebhold's equations"
            size, days = setup.arena.open_ground.area, setup.insect.season_days
            non_spatial = allee_threshold(*season, area=size, days=days)
        elif setup.arena.well_mixed:
            method, non_spatial = "well-mixed agents", spatial.founders if spatial else None
        else:
            method = "well-mixed agents"
            mixed = replace(setup.arena, well_mixed=True, edge="reflecting", wind=(0.0, 0.0))
            anywhere = [
                replace(release, where=None, insects=release.total) for release in setup.releases
            ]
            start = replace(founders, where=None, spread=0.0)
            found = search("Finding it without space", start, arena=mixed, releases=anywhere)
            non_spatial = found.founders
    except (NoAnswerError, InputError) as error:
        remarks.append(f"No Allee threshold was found without space. {error}")
    return Thresholds(spatial, non_spatial, method, " ".join(remarks))


def _as_season(setup: Setup) -> tuple[InsectType, MatingControl] | None:
    """The same case in Yamanaka and Liebhold's model, if that can state it."""
    insect, arena, strain = setup.insect, setup.arena, setup.strain
    networks = [network for network in (arena.traps, arena.lures) if network]
    kernels = [kernel for network in networks for kernel in network.by_kernel()]
    peaks = {kernel.peak_capture for kernel in arena.traps.by_kernel()} if arena.traps else {0.0}
    plain_strain = replace(type(strain)(), competitiveness=min(strain.competitiveness, 1))
    fits = (
        insect.emergence_spread > 0
        and (insect.maturation_days, insect.female_share, insect.confusion) == (0, 0.5, 0)
        and len(set(insect.survivals)) == 1
        and insect.lays_once != insect.remates
        and not any(map(arena.landscape.varies, ("birth_factor", "death_factor")))
        and len({(kernel.attraction_range, kernel.shape) for kernel in kernels}) <= 1
        and all(kernel.shape == "disc" for kernel in kernels)
        and all(_inside(setup, network) for network in networks)
        and len(peaks) == 1
        and (arena.trapped_sex == "males" or not arena.traps)
        and (not setup.releases or (len(setup.releases) == 1 and strain == plain_strain))
    )
    if insect.female_peak_day is None or not fits:
        return None
    control = MatingControl(
        traps=len(arena.traps or ()),
        lures=len(arena.lures or ()),
        trap_preference=insect.trap_preference,
        trap_efficiency=peaks.pop(),
    )
    if kernels:
        control = replace(control, trap_area=math.pi * kernels[0].attraction_range ** 2)
    for release in setup.releases:
        days = tuple(day for day in release.days if day <= insect.season_days)
        control = replace(
            control, released=release.total * strain.competitiveness, release_days=days
        )
    kind = InsectType(
        daily_survival=insect.daily_survival,
        offspring=insect.offspring,
        emergence_spread=insect.emergence_spread,
        remates=insect.remates,
        female_peak_day=insect.female_peak_day,
        male_peak_day=insect.male_peak_day or insect.female_peak_day,
        search_area=math.pi * insect.encounter_radius**2,
    )
    return kind, control


def _inside(setup: Setup, network: TrapNetwork) -> bool:
    return bool(as_area(setup.arena.area).contains(network.xy).all())
