"""The agent model against one Mesa object an insect, at a million insects, and its thresholds."""

import math
import sys
import time
from functools import partial
from pathlib import Path

import mesa
import numpy as np
import shapely
from harness import Row, run_python, show, timed
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent
from scipy.spatial import KDTree

from sitscape.agents import Arena, Founders, Insect, InsectModel, Release, Walk, spatial_threshold
from sitscape.spatial import TrapNetwork

SIDE, STEPS, RANGE, PEAK, COSINE = 10_000.0, 10, 20.0, 0.2, 0.5
WALK = Walk.from_diffusion(5000, steps_per_day=STEPS, mean_cosine=COSINE)
SQUARE = shapely.box(0, 0, SIDE, SIDE)
TRAPS = np.random.default_rng(0).uniform(0, SIDE, (1000, 2))


class Walker(ContinuousSpaceAgent):
    """The rival: the same walk, edge and once-a-day capture, as a Mesa user would write them."""

    def __init__(self, space, model):
        super().__init__(space, model)
        self.position = model.rng.uniform(0, SIDE, 2)
        self.heading = self.random.uniform(0, math.tau)

    def step(self):
        self.heading += self.random.gauss(0, self.model.turn)
        length = self.random.weibullvariate(self.model.scale, 2)
        x, y = self.position.tolist()
        x, y = x + length * math.cos(self.heading), y + length * math.sin(self.heading)
        if not 0 <= x <= SIDE:
            x, self.heading = SIDE - abs(SIDE - abs(x)), math.pi - self.heading
        if not 0 <= y <= SIDE:
            y, self.heading = SIDE - abs(SIDE - abs(y)), -self.heading
        self.position = x, y

    def meet_traps(self):
        escape, here = 1.0, self.position
        for trap in self.model.traps.query_ball_point(here, 17 * RANGE):
            escape *= 1 - PEAK / math.cosh(math.dist(here, TRAPS[trap]) / RANGE)
        if self.random.random() >= escape:
            self.remove()


class OneObjectEach(mesa.Model):
    def __init__(self, insects):
        super().__init__(rng=1)
        self.turn = math.sqrt(-2 * math.log(COSINE))
        self.scale = WALK.step_length * 2 / math.sqrt(math.pi)
        self.traps, self.moves = KDTree(TRAPS), 0
        space = ContinuousSpace([[0, SIDE]] * 2, random=self.random, n_agents=insects)
        for _ in range(insects):
            Walker(space, self)

    def step(self):
        self.moves += STEPS * len(self.agents)
        for _ in range(STEPS):
            self.agents.do("step")
        self.agents.do("meet_traps")


def rival(insects=3000, days=10):
    """Moves a second, and the share caught."""
    model = OneObjectEach(insects)
    start = time.perf_counter()
    for _ in range(days):
        model.step()
    return model.moves / (time.perf_counter() - start), 1 - len(model.agents) / insects


def ours(insects, days):
    """The same, with the time to set the model up counted in."""
    start = time.perf_counter()
    arena = Arena(area=SQUARE, traps=TrapNetwork(TRAPS, attraction_range=RANGE, peak_capture=PEAK))
    model = InsectModel(
        Insect(walk=WALK), arena=arena, founders=Founders(insects), days=days, rng=1
    )
    model.run_model()
    seconds, census = time.perf_counter() - start, model.to_dataframe()
    moves = STEPS * (insects + census.alive.iloc[:-1].sum())
    return moves / seconds, census.trapped.iloc[-1] / insects


def mating_day(insects):
    """Everything at once, on an area that grows with the insects."""
    side = math.sqrt(insects * 400)
    insect = Insect(walk=WALK, daily_survival=0.9, search_radius=20, remates=True)
    arena, sterile = Arena(area=shapely.box(0, 0, side, side)), Release(insects // 2)
    founders = Founders(insects // 2)
    InsectModel(insect, arena=arena, founders=founders, releases=sterile, days=3, rng=1).run_model()


def thresholds():
    moth = Insect(
        daily_survival=0.75, search_radius=50, offspring=10, female_peak_day=50, emergence_spread=4
    )

    def scattered(count):
        xy = np.random.default_rng(0).uniform(0, SIDE, (count, 2))
        return TrapNetwork(xy, attraction_range=100, peak_capture=0.5, kernel="disc")

    for case, published, sources, releases in [
        ("no control", 7059, {}, ()),
        ("500 traps", 9011, {"traps": scattered(500)}, ()),
        ("10,000 lures", 13_930, {"lures": scattered(10_000)}, ()),
        ("5 releases of 5,000", 11_970, {}, Release(5000, days=range(36, 65, 7))),
    ]:
        arena = Arena(area=SQUARE, well_mixed=True, trapped_sex="males", **sources)
        make = partial(InsectModel, moth, arena=arena, releases=releases)
        found = spatial_threshold(make, Founders(5000), precision=0.005).founders
        error = found / published - 1
        measured, target = f"{found:,.0f} ({error:+.1%})", f"{published:,} within 5%"
        yield Row(
            f"Agents: the moth's Allee threshold, {case}", measured, target, abs(error) < 0.05
        )


def measure():
    ours(1000, 1), mating_day(1000)  # compile
    slow, slow_share = max(rival() for _ in range(3))
    fast, fast_share = max(ours(1_000_000, 10) for _ in range(3))
    alike = abs(slow_share - fast_share) < 4 * math.sqrt(fast_share / 3000)
    yield Row(
        "Agents: moves a second among 1,000 traps, against one Mesa object an insect",
        f"{fast / slow:,.0f} times ({fast:.2g} and {slow:.2g}; "
        f"caught {fast_share:.1%} and {slow_share:.1%})",
        "200 times",
        fast >= 200 * slow and alike,
    )
    seconds, gigabytes, _ = run_python(Path(__file__).resolve(), "million")
    yield Row(
        "Agents: a million insects, 1,000 traps, 30 days of 10 steps, in a new process",
        f"{seconds:.1f} s, {gigabytes:.2f} GB",
        "30 s, 1 GB",
        seconds <= 30 and gigabytes <= 1,
    )
    for case, run in [("walking among traps", partial(ours, days=10)), ("with mating", mating_day)]:
        small, large = (timed(partial(run, count), 2)[0] for count in (200_000, 2_000_000))
        power = math.log10(large / small)
        measured = f"{small:.2f} s to {large:.2f} s: power {power:.2f}"
        yield Row(
            f"Agents: 200,000 to 2,000,000 insects, {case}",
            measured,
            "linear (power under 1.15)",
            power < 1.15,
        )
    yield from thresholds()


if __name__ == "__main__":
    if sys.argv[1:] == ["million"]:
        ours(1_000_000, 30)
    else:
        show(measure())
