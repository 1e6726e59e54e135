"""The pictures of a sweep. Runs with no answer are drawn too, as crosses along the edge."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .figures import BLUE, COLOURS, GREY, RED, finish_chart, new_chart
from .result import figure as number
from .sweep_answers import Answers
from .sweep_runs import FAILED, NO_ANSWER
from .sweep_statistics import percentile
from .variations import Key

_MOST_PANELS = 9
_MOST_CURVES = 12


def draw_distribution(answers: Answers, label: str, percents: Sequence[float]) -> Figure:
    lower, plan = answers.worse == "lower", answers.plan
    covered = f"Draws with this value or {'more' if lower else 'less'} (%)"
    figure, axes = new_chart(label, covered)
    for point, values, colour in zip(plan.points(), answers.by_point(), COLOURS, strict=False):
        ranked = np.sort(values[np.isfinite(values)])[:: -1 if lower else 1]
        best = np.sum(values == (np.inf if lower else -np.inf))
        shares = 100 * (best + np.arange(1, len(ranked) + 1)) / len(values)
        name = _name([each.key for each in plan.grid], point)
        axes.step(ranked, shares, where="post", color=colour, label=name or None)
        for percent in percents:
            value = percentile(values, percent, answers.worse).value
            if math.isfinite(value):
                spot = value, 100 - percent if lower else percent
                axes.plot(*spot, "o", color=colour, markersize=5)
                if not plan.grid:
                    text = f"{spot[1]:g}%: {number(value)}"
                    axes.annotate(text, spot, (8, 3 if lower else -11), textcoords="offset points")
        if not plan.grid and (missing := 100 - 100 * (best + len(ranked)) / len(values)) > 0:
            text = f"No answer or failed: {missing:.3g}%"
            axes.axhspan(100 - missing, 100, color=RED, alpha=0.15, linewidth=0, label=text)
    axes.set_ylim(0, 101)
    _scale(axes, "x", answers.values)
    return finish_chart(figure)


def draw_grid(answers: Answers, label: str, percents: Sequence[float]) -> Figure:
    """The parameter with most values runs along the axis; the others make the curves."""
    plan = answers.plan
    along = max(range(len(plan.grid)), key=lambda i: len(plan.grid[i].levels))
    key, others = plan.grid[along].key, [x.key for i, x in enumerate(plan.grid) if i != along]
    figure, axes = new_chart(_label(key), label)
    curves: dict[tuple[Any, ...], list[tuple[Any, np.ndarray]]] = {}
    for point, values in zip(plan.points(), answers.by_point(), strict=True):
        curves.setdefault(point[:along] + point[along + 1 :], []).append((point[along], values))
    many = len(curves) > len(COLOURS)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(curves))) if many else COLOURS
    named = np.linspace(0, len(curves) - 1, _MOST_CURVES).round()
    numeric = not any(isinstance(level, str) for level in plan.grid[along].levels)
    for index, (rest, cells) in enumerate(curves.items()):
        cells = sorted(cells, key=lambda cell: cell[0]) if numeric else cells
        x = np.array([level if numeric else str(level) for level, _ in cells])
        wanted = (min(*percents, 50), 50, max(*percents, 50))
        found = np.array(
            [
                [percentile(y, p, answers.worse).value if plan.drawn else y[0] for p in wanted]
                for _, y in cells
            ]
        )
        low, middle, high = np.where(np.isfinite(found), found, np.nan).T
        name = _name(others, rest) if others and index in named else None
        style: Any = {"color": colours[index], "markersize": 4 if len(x) < 40 else 1}
        axes.plot(x, middle, "o-" if numeric else "o", label=name, **style)
        if plan.drawn:
            axes.errorbar(x, middle, [middle - low, high - middle], fmt="none", capsize=3, **style)
        _mark_edge(axes, answers, x[~np.isfinite(found).all(axis=1)], None, colours[index], "x")
    if not np.isfinite(answers.values).all():
        axes.plot([], [], "x", color=GREY, label="No answer, or failed")
    if numeric:
        _scale(axes, "x", np.array(plan.grid[along].levels), 10)
    _scale(axes, "y", answers.values)
    if many:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    return finish_chart(figure)


def draw_drivers(answers: Answers, label: str, drivers: Sequence[Mapping[str, Any]]) -> Figure:
    figure, axes = new_chart(f"Share of the variation in {label[:1].lower()}{label[1:]}, %", "")
    figure.set_figheight(1.3 + 0.4 * len(drivers))
    shares = {row["parameter"]: 100 * row["share"] for row in drivers}
    shares["together, or unexplained"] = max(0, 100 - sum(shares.values()))
    bars = axes.barh(list(shares), list(shares.values()), color=[BLUE] * len(drivers) + [GREY])
    axes.bar_label(bars, fmt="%.0f%%", padding=3)
    axes.set_xlim(0, 105)
    axes.invert_yaxis()
    return finish_chart(figure)


def draw_scatter(answers: Answers, label: str, drivers: Sequence[Mapping[str, Any]]) -> Figure:
    keys = {each.key.name: each.key for each in answers.plan.variations}
    names = ([row["parameter"] for row in drivers] or list(keys))[:_MOST_PANELS]
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(7.2 if columns < 3 else 9, 0.6 + 2.8 * rows), layout="constrained")
    status = np.array([run.status for run in answers.runs])
    values = np.where(np.isfinite(answers.values), answers.values, np.nan)
    for index, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, index + 1, xlabel=_label(keys[name]))
        x = answers.setting_of(name)
        axes.scatter(x, values, s=np.clip(2500 / len(x), 2, 20), color=BLUE, alpha=0.6, lw=0)
        for kind, colour, marker in ((NO_ANSWER, RED, "x"), (FAILED, "black", "+")):
            text = None if index else kind.capitalize()
            _mark_edge(axes, answers, x[status == kind], text, colour, marker)
        if x.dtype.kind in "if":
            _scale(axes, "x", x)
        _scale(axes, "y", values)
        if index % columns == 0:
            axes.set_ylabel(label)
    finish_chart(figure)
    if legend := figure.axes[0].get_legend():  # inside a panel its marks would pass for runs
        legend.remove()
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _mark_edge(
    axes: Axes, answers: Answers, x: np.ndarray, label: str | None, colour: Any, marker: str
) -> None:
    if len(x):
        edge = np.full(len(x), 0.0 if answers.missing_side == "lower" else 1.0)
        place: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False, "scaley": False}
        axes.plot(x, edge, marker, color=colour, label=label, markersize=5, **place)


def _scale(axes: Axes, which: str, values: np.ndarray, ratio: float = 15) -> None:
    """A log scale for values that span more than `ratio`; else thousands with commas."""
    finite = values[np.isfinite(values)]
    if len(finite) and finite.min() > 0 and finite.max() > ratio * finite.min():
        getattr(axes, f"set_{which}scale")("log")
        return
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.8g}"))


def _label(key: Key) -> str:
    return f"{key.name} ({key.shown_unit})" if key.unit else key.name


def _name(keys: Sequence[Key], point: Sequence[Any]) -> str:
    return ", ".join(f"{key.name} {key.show(x)}" for key, x in zip(keys, point, strict=True))
