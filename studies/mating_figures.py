"""The pictures of `mating threshold`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..population.season import Season
from .result import Picture, figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def season_pictures(
    curves: Mapping[str, Any], threshold: float | None, treated: Season, untreated: Season
) -> list[Picture]:
    size = f"a generation of {figure(treated.population)}"
    return [
        Picture(
            "growth",
            "Growth against population size. Below the level line a population shrinks. "
            "Knipling's classic model assumes that mates are always found.",
            lambda: _growth(curves, threshold),
        ),
        Picture("adults", f"Adults each day, in {size}.", lambda: _adults(treated)),
        Picture("matings", f"Matings each day, in {size}.", lambda: _matings(treated, untreated)),
    ]


def _growth(curves: Mapping[str, Any], threshold: float | None) -> "Figure":
    from .figures import BLUE, GREY, ORANGE, RED, finish_chart, new_chart

    chart, axes = new_chart("Adults in this generation", "Next generation over this one")
    sizes = curves["population"]
    if curves["growth"] != curves["untreated_growth"]:
        axes.plot(sizes, curves["growth"], color=BLUE, label="With control")
    axes.plot(sizes, curves["untreated_growth"], "--", color=GREY, label="No control")
    axes.plot(sizes, curves["classic_growth"], ":", color=ORANGE, label="Classic model")
    axes.axhline(1, color="black", linewidth=0.8)
    if threshold:
        axes.plot(threshold, 1, "o", color=RED, label=f"Threshold: {figure(threshold)}")
    axes.set(xscale="log", ylim=(0, None))
    return finish_chart(chart)


def _active_days(season: Season) -> tuple[float, float]:
    adults = season.males + season.females
    days = season.day[
        (adults >= adults.max() / 500) | (np.diff(season.sterile_males, prepend=0) > 0)
    ]
    return days[0] - 2, days[-1] + 2


def _adults(season: Season) -> "Figure":
    from .figures import finish_chart, new_chart

    chart, axes = new_chart("Day", "Adults")
    axes.plot(season.day, season.males, label="Wild males")
    axes.plot(season.day, season.females, "--", label="Females that can mate")
    if season.sterile_males.any():
        axes.plot(season.day, season.sterile_males, linewidth=1, label="Sterile males")
    axes.set(xlim=_active_days(season), ylim=(0, 1.25 * axes.get_ylim()[1]))
    return finish_chart(chart)


def _matings(treated: Season, untreated: Season) -> "Figure":
    from .figures import GREY, finish_chart, new_chart

    chart, axes = new_chart("Day", "Number that day")
    for values, label in (
        (treated.wild_matings, "Matings with wild males"),
        (treated.sterile_matings, "Matings with sterile males"),
        (treated.males_trapped, "Wild males trapped"),
    ):
        if values.any():
            axes.plot(treated.day, values, label=label)
    if treated.growth != untreated.growth:
        axes.plot(treated.day, untreated.wild_matings, "--", color=GREY, label="With no control")
    axes.set(xlim=_active_days(treated), ylim=(0, None))
    return finish_chart(chart)
