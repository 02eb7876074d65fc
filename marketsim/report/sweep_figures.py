"""Figures of a sweep."""

import textwrap
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import Transform, offset_copy

from marketsim.report.style import (
    BLUE,
    INK,
    RED,
    SERIES,
    SKY,
    add_legend,
    is_narrow,
    new_figure,
    short,
    small_multiples,
)
from marketsim.studies.sweep.analysis import BINS, DESIGN, in_bins
from marketsim.studies.sweep.findings import LEAST_CHANGE, LEAST_OWED_KWH
from marketsim.studies.sweep.vocabulary import RESPONSES, capitalised, term_of, value_in_words

APART_POINTS = 7
LEAST_OWED_SHARE = 0.1
MOST_HEAT_MAPS = 6
MOST_LABELLED_CELLS = 25


def _label(value: object) -> str:
    return short(value_in_words(value), 16)


def _name(key: str) -> str:
    return short(capitalised(term_of(key).words), 44)


def _axis(key: str, currency: str) -> str:
    return textwrap.fill(term_of(key).on_an_axis(currency), 34)


def _colours(designs: list[str]) -> dict[str, str]:
    return {design: SERIES[k % len(SERIES)] for k, design in enumerate(designs)} | {"": INK if designs else BLUE}


def draw_tornado(spans: pd.DataFrame, designs: list[str], unchanged: float | None, axis: str) -> Figure:
    figure, (ax,) = new_figure(1.2 + 0.36 * len(spans))
    for y, span in enumerate(spans.itertuples()):
        ax.barh(y, span.change, 0.6, left=span.low, color=_colours(designs)[span.design])
        texts = [_label(span.low_at), _label(span.high_at)]
        if span.change < LEAST_CHANGE:
            ax.plot(span.low, y, "|", color=INK)
            texts = ["", "no effect" if span.levels > 1 else texts[1]]
        ax.annotate(texts[0], (span.low, y), (-4, 0), textcoords="offset points", ha="right", va="center", fontsize=8.5)
        ax.annotate(texts[1], (span.high, y), (4, 0), textcoords="offset points", va="center", fontsize=8.5)
    if unchanged is not None:
        ax.axvline(unchanged, color=INK, linewidth=1, label="With nothing changed")
    ax.use_sticky_edges = False
    ax.margins(x=0.9 if is_narrow() else 0.25)
    names = [_name(span.parameter) + (span.design and f", {short(span.design, 20)}") for span in spans.itertuples()]
    ax.set(yticks=range(len(spans)), yticklabels=names, ylim=(len(spans) - 0.4, -0.6), xlabel=axis)
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure


def draw_responses(curves: pd.DataFrame, designs: list[str], response: str, currency: str) -> Figure:
    """A panel for each parameter, with a line for each design. The designs get no panel of their own beside those."""
    groups = [group for group in curves.groupby("parameter", sort=False) if not (designs and group[0] == DESIGN)]
    figure, axes = small_multiples(len(groups), 2.8, sharey=True)
    most_owed_kwh = curves.owed_kwh.max()
    for ax, (key, rows) in zip(axes, groups, strict=True):
        numbers = pd.to_numeric(rows.value, errors="coerce")
        is_numeric = numbers.notna().all() and not isinstance(rows.value.iloc[0], bool | np.bool_)
        places, names = pd.factorize(rows.value.map(value_in_words))
        rows = rows.assign(x=numbers if is_numeric else places)
        by_design = dict(list(rows.groupby("design", sort=False)))
        shifted = dict(zip(by_design, _side_by_side(ax, len(by_design)), strict=True))
        for design, own in by_design.items():
            colour = _colours(designs)[design]
            (line,) = ax.plot(
                own.x, own["mean"], "o-" if is_numeric else "o", color=colour, markersize=4, label=short(design)
            )
            line.set_transform(shifted[design])
            ax.vlines(own.x, own.least, own.most, color=colour, alpha=0.25, linewidth=5).set_transform(shifted[design])
        for design, own in by_design.items():
            for marks in _mark_what_is_left(ax, own, most_owed_kwh):
                marks.set_offset_transform(shifted[design])
        _mark_what_lacks(ax, rows)
        ax.margins(x=0.1, y=0.1)
        if not is_numeric:
            ax.set_xticks(range(len(names)), map(_label, names), rotation=20, ha="right")
            ax.set_xlim(-0.5, len(names) - 0.5)
        ax.set_xlabel(_axis(key, currency))
        if ax.get_subplotspec().is_first_col():
            ax.set_ylabel(textwrap.fill(RESPONSES[response].on_an_axis(currency), 30))
    add_legend(figure)
    return figure


def _side_by_side(ax: Any, count: int) -> list[Transform]:
    """So that one design's marks do not cover another's. Set after plotting, they leave the axes' limits alone."""
    shifts_points = APART_POINTS * (np.arange(count) - (count - 1) / 2)
    return [offset_copy(ax.transData, ax.figure, shift, units="points") for shift in shifts_points]


def _mark_what_is_left(ax: Any, rows: pd.DataFrame, most_owed_kwh: float) -> Iterator[Any]:
    """A ring's area goes by what is owed, since a rebound past midnight leaves a little at nearly every point."""
    owing = rows[rows.owed_kwh >= max(LEAST_OWED_KWH, LEAST_OWED_SHARE * most_owed_kwh)]
    if len(owing):
        look = {"facecolors": "none", "edgecolors": INK, "label": f"Owes energy, up to {most_owed_kwh:,.0f} kWh"}
        yield ax.scatter(owing.x, owing["mean"], 30 + 130 * owing.owed_kwh / most_owed_kwh, linewidths=0.7, **look)
    if len(broken := rows[rows.violations_delivered > 0]):
        yield ax.scatter(broken.x, broken["mean"], 80, RED, marker="x", linewidths=2, zorder=4, label="Left violations")


def _mark_what_lacks(ax: Any, rows: pd.DataFrame) -> None:
    for x in rows.x[rows["mean"].isna()].unique():
        ax.axvline(x, color=RED, linewidth=1, linestyle=":", label="Some runs have no result")


def draw_heat_maps(points: pd.DataFrame, parameters: list[str], response: str, currency: str, binned: bool) -> Figure:
    """The mean response for pairs of parameters, in the order given."""
    pairs = list(combinations(parameters, 2))[:MOST_HEAT_MAPS]
    levels = {key: points[key] for key in parameters}
    for key, values in levels.items():
        if binned and values.nunique() > BINS and pd.api.types.is_numeric_dtype(values):
            levels[key] = in_bins(values)
    tables = [points[response].groupby([levels[y], levels[x]]).mean().unstack() for x, y in pairs]
    low, high = min(t.min().min() for t in tables), max(t.max().max() for t in tables)
    figure, axes = small_multiples(len(pairs), 3.1, most_columns=2)
    for ax, (x, y), table in zip(axes, pairs, tables, strict=True):
        mesh = ax.pcolormesh(table.to_numpy(float), cmap="viridis", vmin=low, vmax=high)
        for set_ticks, values in ((ax.set_xticks, table.columns), (ax.set_yticks, table.index)):
            every = -(-len(values) // 6)
            set_ticks(np.arange(len(values))[::every] + 0.5, map(_label, values[::every]), fontsize=8.5)
        if table.size <= MOST_LABELLED_CELLS:
            for (row, column), value in np.ndenumerate(table.to_numpy(float)):
                text = "–" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
                colour = "white" if mesh.norm(value) < 0.6 else INK
                ax.text(column + 0.5, row + 0.5, text, color=colour, fontsize=8, ha="center", va="center")
        ax.set(xlabel=_axis(x, currency), ylabel=_axis(y, currency))
        ax.grid(False)
    figure.colorbar(
        mesh, ax=axes, label=RESPONSES[response].on_an_axis(currency), location="bottom" if is_narrow() else "right"
    )
    return figure


def draw_indices(indices: pd.DataFrame, axis: str) -> Figure:
    sobol = "total" in indices
    shown = {"total": "Total", "first_order": "First order"} if sobol else {"mu_star": "μ*, with its 95 % interval"}
    indices = indices.sort_values(next(iter(shown)))
    figure, (ax,) = new_figure(1.3 + 0.42 * len(indices))
    for k, (column, label) in enumerate(shown.items()):
        at = np.arange(len(indices)) + 0.18 * sobol - 0.36 * k
        ax.barh(at, indices[column], 0.36, xerr=indices[f"{column}_ci95"], color=(BLUE, SKY)[k], label=label)
    xlabel = "Share of the variance (0 to 1)" if sobol else f"{axis}: mean absolute effect over the range"
    ax.set(yticks=range(len(indices)), yticklabels=[_name(key) for key in indices.parameter], xlabel=xlabel)
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure
