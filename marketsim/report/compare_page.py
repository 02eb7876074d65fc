"""The report of a comparison of the network models."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.report.page import Page, Section
from marketsim.report.style import GREEN, INK, RED, add_legend, is_narrow, new_figure, short
from marketsim.studies.compare.compare import Comparison
from marketsim.studies.compare.verdict import remarks_by_model
from marketsim.summary import count

COLUMNS = {
    "source": "Source",
    "model": "Model",
    "safe": "Safe",
    "cost": "Cost as cleared",
    "ac_cost": "Cost in AC",
    "violations": "Violations left",
    "days": "Days",
    "days_unsolved": "Days unsolved",
    "losses_kwh": "Model losses (kWh)",
    "ac_losses_kwh": "AC losses (kWh)",
    "max_voltage_error_pu": "Voltage error (p.u.)",
    "max_flow_error_kva": "Flow error (kVA)",
    "blocks": "Blocks",
    "gap": "Gap, in money",
    "seconds": "Time (s)",
}
SAME_COST = 5e-4


def compare_page(comparison: Comparison) -> Page:
    models, verdict = comparison.models, comparison.verdict
    method = (
        "Every model clears the same days and offers with the same settings. It is safe if it always finds a "
        "dispatch, and the AC check then finds no limit broken."
    )
    page = Page(f"The network models on {comparison.name}", verdict[0], [method])
    if len(models):
        text = "For a safe model, the cell says how much more it costs in AC than the cheapest safe one."
        page.sections.append(
            Section("Which are safe", text, "safety", partial(draw_safety, models), points=list(verdict[1:]))
        )
        page.sections.append(Section("Costs and errors", "", "models", partial(draw_models, models)))
        table = models.assign(gap=(models.cost - models.lower_bound).round(2)).reindex(columns=list(COLUMNS))
        text = "Sums over the days, and the worst errors. Money is in the source's currency. days.csv has each day."
        page.sections.append(Section("All figures", text, table=table.rename(columns=COLUMNS)))
    else:
        page.answer += verdict[1:]
    page.notes = [*remarks_by_model(comparison.days), *comparison.notes]
    return page


def draw_safety(models: pd.DataFrame) -> Figure:
    """A table of coloured cells, with a row for each model; on a phone, a table for each source."""
    sources = list(models.groupby("source", sort=False))
    names = list(models.model.unique())
    figure, axes = new_figure(0.4 + 0.33 * len(names), 1, len(sources), sharey=True)
    for ax, (source, rows) in zip(axes, sources, strict=True):
        cheapest = rows.ac_cost[rows.safe].min()
        for row in rows.itertuples():
            y = names.index(row.model)
            ax.barh(y, 1, 0.88, color=GREEN if row.safe else RED, alpha=0.3)
            ax.text(0.5, y, _in_a_cell(row, cheapest), ha="center", va="center", color=INK, fontsize=9)
        ax.set(title=short(source, 30 if is_narrow() else 90 // len(sources)), xticks=[], xlim=(0, 1))
        ax.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
        ax.grid(False)
    return figure


def _in_a_cell(row: pd.Series, cheapest: float) -> str:
    if row.violations > 0:
        return f"✗ {count(row.violations, 'violation')}"
    if not row.safe:
        return "✗ no dispatch"
    more = (row.ac_cost - cheapest) / max(abs(cheapest), 1e-9)
    if more < SAME_COST:
        return "✓ safe"
    if more >= 1 and cheapest > 0:
        return f"✓ safe, {1 + more:,.{1 if more < 9 else 0}f} times"
    return f"✓ safe, +{100 * more:,.{1 if more < 0.1 else 0}f} %"


def draw_models(models: pd.DataFrame) -> Figure:
    """A row for each source: what each model costs in AC, and how far its voltages are off."""
    sources = list(models.groupby("source", sort=False))
    figure, axes = new_figure(0.3 + (0.9 + 0.22 * models.model.nunique()) * len(sources), len(sources), 2, sharey="row")
    for (source, rows), panels in zip(sources, axes.reshape(-1, 2), strict=True):
        measures = (
            ("ac_cost", f"Cost in AC ({rows.currency.iloc[0]})", "{:,.1f}"),
            ("max_voltage_error_pu", "Largest voltage error (p.u.)", "{:.1e}"),
        )
        at = np.arange(len(rows))
        for ax, (column, label, form) in zip(panels, measures, strict=True):
            for chosen, colour, words in ((rows.safe, GREEN, "Safe"), (~rows.safe, RED, "Not safe")):
                if chosen.any():
                    values = rows[column][chosen]
                    bars = ax.barh(at[chosen], values.fillna(0), color=colour, label=words)
                    texts = [form.format(value) if np.isfinite(value) else "no dispatch" for value in values]
                    ax.bar_label(bars, texts, padding=3, fontsize=8.5)
            ax.set(xlabel=label, yticks=at, yticklabels=rows.model, ylim=(len(rows) - 0.4, -0.6))
            ax.margins(x=0.4)
            ax.set_xlim(left=None if rows[column].min() < 0 else 0)
            ax.locator_params(axis="x", nbins=4)
            ax.grid(False, axis="y")
        panels[0].set_title(short(source))
    add_legend(figure)
    return figure
