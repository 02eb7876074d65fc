"""Figures of a whole run: the calendar and the money."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.report.style import BLUE, INK, RED, RESOURCES, STAGES, add_legend, new_figure, short

MOST_BARS = 22
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def draw_calendar(days: pd.DataFrame, currency: str) -> Figure:
    dates = pd.DatetimeIndex(days.date)
    if len(days) > 35:
        return _weeks(days, dates, currency)
    figure, (top, bottom) = new_figure(4.2, 2, sharex=True)
    at = np.arange(len(days))
    for shift, stage in zip((-0.27, 0, 0.27), STAGES, strict=True):
        top.bar(
            at + shift, days[f"violations_{stage}"], 0.27, color=STAGES[stage]["color"], label=STAGES[stage]["label"]
        )
    bottom.bar(at, days.congestion_cost.astype(float), 0.8, color=BLUE)
    if len(unsolved := at[days.cost.isna()]):
        bottom.plot(unsolved, 0 * unsolved, "x", color=RED, clip_on=False, label="No dispatch")
    every = -(-len(days) // 12)
    top.set(ylabel="Violations\n(element-steps)", ylim=(0, None))
    bottom.set(
        ylabel=f"Cost of congestion\n({currency})", xticks=at[::every], xticklabels=dates.strftime("%a\n%d %b")[::every]
    )
    add_legend(figure)
    return figure


def _weeks(days: pd.DataFrame, dates: pd.DatetimeIndex, currency: str) -> Figure:
    week = ((dates - dates[0]).days + dates[0].weekday()) // 7
    panels = {
        "violations_before": "Violations before (element-steps)",
        "violations_delivered": "Violations as delivered (element-steps)",
        "congestion_cost": f"Cost of congestion ({currency})",
    }
    figure, axes = new_figure(5.6, 3, sharex=True)
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        values, played = np.full((2, 7, week[-1] + 1), np.nan)
        values[dates.weekday, week], played[dates.weekday, week] = days[column].astype(float).replace(0, np.nan), 0.1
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
    firsts = firsts[:: -(-len(firsts) // 13)]
    axes[-1].set(xticks=week[firsts] + 0.5, xticklabels=dates[firsts].strftime("%b\n%Y"))
    add_legend(figure)
    return figure


def draw_money(earned: pd.Series, kinds: dict[str, str], currency: str) -> Figure:
    """The largest balances by name, and the rest summed by kind."""
    earned = earned.reindex(earned.abs().sort_values(ascending=False).index)
    bars = [(short(name), amount, kinds[name]) for name, amount in earned.iloc[:MOST_BARS].items()]
    rest = earned.iloc[MOST_BARS:]
    bars += [(f"{len(group)} other {kind}s", group.sum(), kind) for kind, group in rest.groupby(kinds)]
    bars.sort(key=lambda bar: bar[1])
    figure, (ax,) = new_figure(1.1 + 0.24 * len(bars))
    for kind, (label, colour) in RESOURCES.items():
        if rows := [k for k, bar in enumerate(bars) if bar[2] == kind]:
            drawn = ax.barh(rows, [bars[k][1] for k in rows], color=colour, label=label)
            ax.bar_label(drawn, fmt="{:,.2f}", padding=3, fontsize=8.5)
    ax.set(
        yticks=range(len(bars)),
        yticklabels=[bar[0] for bar in bars],
        xlabel=f"Paid (left) and earned (right), net ({currency})",
    )
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.margins(x=0.14, y=0.02)
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure
