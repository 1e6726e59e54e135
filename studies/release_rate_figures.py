"""The pictures of `release rate`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..population.columns import Floats
from ..population.two_stage import StageNumbers, SteadyState, TwoStage
from .result import Picture, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def numbers_picture(
    unit: str, times: Floats, curves: Mapping[str, Floats], label: str, scale: float | None = None
) -> Picture:
    """Numbers through time; on a log axis, a few decades either side of `scale`, if given."""

    def draw() -> "Figure":
        from .figures import finish_chart, new_chart

        chart, axes = new_chart(unit, label)
        for name, values in curves.items():
            shown = np.clip(values, scale * 1e-12, scale * 1e12) if scale else values
            shown = np.where(values > 0, shown, np.nan) if scale else shown
            axes.plot(times, shown, marker="o" if times.size < 30 else "", label=name)
        if scale:
            axes.set_yscale("log")
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, scale * 1e-4), min(high, scale * 1e6))
        return finish_chart(chart)

    return Picture("numbers", "The population under the releases.", draw)


def phase_plane(
    model: TwoStage,
    natural: SteadyState,
    release: float,
    states: Sequence[SteadyState],
    course: StageNumbers,
) -> Picture:
    def draw() -> "Figure":
        from .figures import BLUE, ORANGE, RED, finish_chart, new_chart

        chart, axes = new_chart("Larvae", "Wild adults")
        larvae, adults = np.meshgrid(
            np.linspace(0, 1.2 * course.larvae.max(), 241),
            np.linspace(0, 1.4 * course.adults.max(), 241),
        )
        death = model.death + model.adult_crowding * adults
        sterile = 2 * release / (death + np.sqrt(death**2 + 4 * model.adult_crowding * release))
        rates = model.rates(larvae, adults, sterile, release)[:2]
        axes.streamplot(larvae, adults, *rates, color="#cccccc", linewidth=0.6, density=0.8)
        for rate, colour, name in zip(rates, (BLUE, ORANGE), ("Larvae", "Adults"), strict=True):
            axes.contour(larvae, adults, rate, [0], colors=[colour])
            axes.plot([], [], color=colour, label=f"{name} steady")
        axes.plot(course.larvae, course.adults, "--", color="black", label="Course")
        axes.plot(natural.larvae, natural.adults, "ks", label="Untreated")
        for stable, name, fill in ((True, "Stable", RED), (False, "Unstable", "white")):
            if points := [(s.larvae, s.adults) for s in states if s.stable == stable]:
                x, y = np.transpose(points)
                axes.scatter(x, y, c=fill, edgecolors=RED, label=name, zorder=5)
        return finish_chart(chart)

    caption = (
        f"The phase plane at {figure(release)} released a day, with the sterile adults at their "
        "steady number. The population can persist only where the two curves cross."
    )
    return Picture("phase-plane", caption, draw)
