"""A whole run, day by day."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.report.extremes import LEAST_LOADING_PERCENT
from marketsim.report.style import GREEN, INK, LIMIT, ORANGE, RED, STAGES, add_legend, date_axis, is_narrow, new_figure

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def draw_calendar(days: pd.DataFrame, currency: str) -> Figure:
    dates = pd.DatetimeIndex(days.date)
    if len(days) > 35:
        return _weeks(days, dates, currency)
    has_costs = bool(days.congestion_cost.fillna(0).any())
    figure, axes = new_figure(4.2 if has_costs else 2.6, 2 if has_costs else 1, sharex=True)
    top = axes[0]
    bottom = axes[-1]
    at = np.arange(len(days))
    stages = [stage for stage in STAGES if days[f"violations_{stage}"].any()]
    width = 0.8 / max(len(stages), 1)
    for k, stage in enumerate(stages):
        look = {key: STAGES[stage][key] for key in ("color", "label")}
        top.bar(at + (k + 0.5) * width - 0.4, days[f"violations_{stage}"], width, **look)
    if has_costs:
        bottom.bar(at, days.congestion_cost.astype(float), 0.6, color=GREEN, label="Cost")
        bottom.set_ylabel(f"Cost of congestion\n({currency})")
    if has_costs and days.blocks_accepted.any() and "cost_without_blocks" in days:
        without = days.cost_without_blocks.astype(float).where(days.blocks_accepted > 0)
        bottom.bar(at, without, 0.6, fill=False, edgecolor=INK, linewidth=0.8, label="Cost without blocks")
    if len(unsolved := at[days.cost.isna()]):
        bottom.plot(unsolved, 0 * unsolved, "x", color=RED, clip_on=False, label="No dispatch")
    top.set(ylabel="Violations", ylim=(0, None))
    top.locator_params(axis="y", integer=True)
    date_axis(bottom, dates)
    add_legend(figure)
    return figure


def _weeks(days: pd.DataFrame, dates: pd.DatetimeIndex, currency: str) -> Figure:
    week = ((dates - dates[0]).days + dates[0].weekday()) // 7
    panels = {
        "violations_before": "Violations before",
        "violations_delivered": "Violations as delivered",
        "congestion_cost": f"Cost of congestion ({currency})",
    }
    panels = {column: title for column, title in panels.items() if days[column].any()}
    figure, axes = new_figure(0.5 + 1.7 * len(panels), len(panels), sharex=True)
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        values, played = np.full((2, 7, week[-1] + 1), np.nan)
        values[dates.weekday, week] = days[column].astype(float).replace(0, np.nan)
        played[dates.weekday, week] = 0.1
        cells = {"edgecolors": "white", "linewidth": 1 if len(days) < 800 else 0}
        ax.pcolormesh(played, cmap="Greys", vmin=0, vmax=1, **cells)
        low, high = np.nanmin(np.append(values, 0)), np.nanmax(np.append(values, 1))
        figure.colorbar(
            ax.pcolormesh(values, cmap="viridis_r", vmin=low, vmax=high, **cells), ax=ax, pad=0.01, aspect=9
        )
        unsolved = days.cost.isna().to_numpy()
        ax.plot(
            week[unsolved] + 0.5,
            dates.weekday[unsolved] + 0.5,
            "x",
            color=RED,
            label="No dispatch" if unsolved.any() else None,
        )
        ax.set(title=f"{title}; grey is none", ylim=(7, 0), yticks=np.arange(0.5, 7, 2), yticklabels=WEEKDAYS[::2])
        ax.grid(False)
    firsts = np.flatnonzero(dates.day == 1)
    firsts = firsts[:: -(-len(firsts) // (6 if is_narrow() else 13))]
    axes[-1].set(xticks=week[firsts] + 0.5, xticklabels=dates[firsts].strftime("%b\n%Y"))
    add_legend(figure)
    return figure


def draw_calm_days(days: pd.DataFrame, outdoor_c: pd.Series) -> Figure:
    """In place of a calendar with nothing in it: how near each day came to the limits. `outdoor_c` may be empty."""
    at = np.arange(len(days))
    has_limits = days.max_loading_delivered_percent.max() > LEAST_LOADING_PERCENT
    rows = 1 + int(has_limits) + int(len(outdoor_c) > 0)
    figure, axes = new_figure(0.6 + 1.6 * rows, rows, sharex=True)
    panels = iter(axes)
    marker = "o" if len(days) <= 35 else ""
    if has_limits:
        ax = next(panels)
        ax.plot(at, days.max_loading_delivered_percent, color=INK, marker=marker)
        ax.axhline(100, label="Limit", **LIMIT)
        ax.set_ylabel("Highest\nloading (%)")
    ax = next(panels)
    for column in ("min_voltage_delivered_pu", "max_voltage_delivered_pu"):
        ax.plot(at, days[column], color=INK, marker=marker)
    ax.set_ylabel("Lowest and highest\nvoltage (p.u.)")
    for ax in panels:
        ax.plot(at, outdoor_c.reindex(days.date), color=ORANGE, marker=marker)
        ax.set_ylabel("Outdoors,\nmean (°C)")
    date_axis(axes[-1], pd.DatetimeIndex(days.date))
    add_legend(figure)
    return figure
