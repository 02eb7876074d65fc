"""Figures of a comparison and of a sweep."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.names import as_number
from marketsim.report.style import BLUE, INK, MODEL_COLOURS, SKY, add_legend, new_figure, short, small_multiples
from marketsim.studies.sweep.analysis import BINS, in_bins

MOST_HEAT_MAPS = 6
MOST_LABELLED_CELLS = 25


def draw_models(models: pd.DataFrame) -> Figure:
    """A row for each source: what each model costs in AC, what it leaves, and how far its voltages are off."""
    sources = list(models.groupby("source", sort=False))
    figure, axes = new_figure(0.3 + (0.9 + 0.22 * models.model.nunique()) * len(sources), len(sources), 3, sharey=True)
    for (source, rows), panel in zip(sources, axes.reshape(-1, 3), strict=True):
        measures = (
            ("ac_cost", f"Cost in AC ({rows.currency.iloc[0]})", "{:,.1f}"),
            ("violations", "Violations left (element-steps)", "{:,.0f}"),
            ("max_voltage_error_pu", "Largest voltage error (p.u.)", "{:.1e}"),
        )
        for ax, (column, label, form) in zip(panel, measures, strict=True):
            bars = ax.barh(rows.model, rows[column].fillna(0), color=rows.model.map(MODEL_COLOURS))
            ax.bar_label(
                bars,
                [form.format(v) if np.isfinite(v) else "no dispatch" for v in rows[column]],
                padding=3,
                fontsize=8.5,
            )
            ax.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6))
            ax.margins(x=0.4)
            ax.set_xlim(left=None if rows[column].min() < 0 else 0)
            ax.locator_params(axis="x", nbins=3)
            ax.grid(False, axis="y")
        panel[0].set_title(short(source))
    return figure


def _label(value: object) -> str:
    """A name such as 007 stays as written."""
    read = as_number(str(value))
    return f"{read:.4g}" if isinstance(read, float) else short(read, 16)


def draw_tornado(effects: pd.DataFrame, centre: float, axis: str) -> Figure:
    spans = sorted(effects.dropna(subset="mean").groupby("parameter"), key=lambda group: np.ptp(group[1]["mean"]))
    figure, (ax,) = new_figure(1.3 + 0.36 * len(spans))
    for row, (_, rows) in enumerate(spans):
        low, high = rows.loc[rows["mean"].idxmin()], rows.loc[rows["mean"].idxmax()]
        ax.barh(row, high["mean"] - low["mean"], 0.6, left=low["mean"], color=BLUE)
        flat = len(rows) > 1 and high["mean"] == low["mean"]
        texts = ("", "no effect") if flat else (_label(low.value), _label(high.value))
        for text, at, shift, side in zip(texts, (low["mean"], high["mean"]), (-4, 4), ("right", "left"), strict=True):
            ax.annotate(text, (at, row), xytext=(shift, 0), textcoords="offset points", ha=side, va="center")
    ax.axvline(centre, color=INK, linewidth=1, label="Reference")
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set(yticks=range(len(spans)), yticklabels=[short(name, 40) for name, _ in spans], xlabel=axis)
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure


def draw_responses(effects: pd.DataFrame, axis: str, in_money: bool) -> Figure:
    groups = list(effects.groupby("parameter", sort=False))
    figure, axes = small_multiples(len(groups), 2.4, sharey=True)
    for ax, (parameter, rows) in zip(axes, groups, strict=True):
        numbers = pd.to_numeric(rows.value, errors="coerce")
        numeric = numbers.notna().all()
        at = numbers if numeric else np.arange(len(rows))
        if in_money:
            ax.vlines(
                at,
                rows["mean"] - rows.gap_cost,
                rows["mean"] + rows.gap_cost,
                color=SKY,
                alpha=0.4,
                linewidth=8,
                label="± solver's gap",
            )
        label = "Mean, with its 95 % interval over seeds" if rows.ci95.notna().any() else "Mean"
        ax.errorbar(
            at,
            rows["mean"],
            rows.ci95.fillna(0),
            fmt="o-" if numeric else "o",
            color=BLUE,
            markersize=4,
            capsize=2,
            label=label,
        )
        if numeric:
            ax.locator_params(axis="x", nbins=5)
        else:
            ax.set_xticks(at, map(_label, rows.value), rotation=20, ha="right")
            ax.set_xlim(-0.5, len(rows) - 0.5)
        ax.set(xlabel=short(parameter, 38), ylabel=axis if ax.get_subplotspec().is_first_col() else None)
    add_legend(figure)
    return figure


def draw_heat_maps(points: pd.DataFrame, parameters: list[str], response: str, axis: str, binned: bool) -> Figure:
    """The mean response for pairs of parameters, in the order given."""
    pairs = list(combinations(parameters, 2))[:MOST_HEAT_MAPS]
    levels = {key: points[key] for key in parameters}
    for key, values in levels.items():
        if binned and values.nunique() > BINS and pd.api.types.is_numeric_dtype(values):
            levels[key] = in_bins(values)
    tables = [points[response].groupby([levels[y], levels[x]]).mean().unstack() for x, y in pairs]
    low, high = min(t.min().min() for t in tables), max(t.max().max() for t in tables)
    figure, axes = small_multiples(len(pairs), 2.9)
    for ax, (x, y), table in zip(axes, pairs, tables, strict=True):
        mesh = ax.pcolormesh(table.to_numpy(float), cmap="viridis", vmin=low, vmax=high)
        for set_ticks, values in ((ax.set_xticks, table.columns), (ax.set_yticks, table.index)):
            every = -(-len(values) // 6)
            set_ticks(np.arange(len(values))[::every] + 0.5, map(_label, values[::every]))
        if table.size <= MOST_LABELLED_CELLS:
            for (row, column), value in np.ndenumerate(table.to_numpy(float)):
                text = "–" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
                colour = "white" if mesh.norm(value) < 0.6 else INK
                ax.text(column + 0.5, row + 0.5, text, color=colour, fontsize=8, ha="center", va="center")
        ax.set(xlabel=short(x, 32), ylabel=short(y, 32))
        ax.grid(False)
    figure.colorbar(mesh, ax=axes, label=axis)
    return figure


def draw_indices(indices: pd.DataFrame, axis: str) -> Figure:
    sobol = "total" in indices
    shown = {"total": "Total", "first_order": "First order"} if sobol else {"mu_star": "μ*, with its 95 % interval"}
    indices = indices.sort_values(next(iter(shown)))
    figure, (ax,) = new_figure(1.3 + 0.42 * len(indices))
    for k, (column, label) in enumerate(shown.items()):
        at = np.arange(len(indices)) + 0.18 * sobol - 0.36 * k
        ax.barh(at, indices[column], 0.36, xerr=indices[f"{column}_ci95"], color=(BLUE, SKY)[k], label=label)
    xlabel = "Share of the variance (0 to 1)" if sobol else f"Mean absolute effect over the range: {axis}"
    ax.set(yticks=range(len(indices)), yticklabels=[short(name, 40) for name in indices.parameter], xlabel=xlabel)
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure
