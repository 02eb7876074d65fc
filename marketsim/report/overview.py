"""Figures of a whole run: the feeder, the calendar and the money."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT
from marketsim.report.style import BLUE, GREY, INK, ORANGE, RED, RESOURCES, STAGES, add_legend, new_figure, short

LOADING_CLASSES = (
    (80, GREY, 1.2, "Below 80 %"),
    (100 + LOADING_TOLERANCE_PERCENT, ORANGE, 2.2, "80 to 100 %"),
    (np.inf, RED, 4, "Overloaded"),
)
MOST_BARS = 22
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def lay_out(feeder: dict[str, Any]) -> dict[str, tuple[int, int]]:
    """Each bus's (depth, row). The longest branch runs straight on, and the others hang below it."""
    children: dict[str, list[str]] = {bus["name"]: [] for bus in feeder["buses"]}
    reach = dict.fromkeys(children, 0)
    for line in reversed(feeder["lines"]):
        children[line["parent"]].append(line["child"])
        reach[line["parent"]] = max(reach[line["parent"]], reach[line["child"]] + 1)
    places, row, stack = {}, 0, [(feeder["pcc"], 0)]
    while stack:
        bus, depth = stack.pop()
        places[bus] = (depth, row)
        row += not children[bus]
        stack += [(child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__)]
    return places


def draw_feeder(feeder: dict[str, Any], loading: pd.DataFrame, voltage: pd.DataFrame, after: str) -> Figure:
    """`loading` and `voltage` hold each element's worst value, in the columns before and delivered."""
    places = lay_out(feeder)
    depth, rows = np.max(list(places.values()), axis=0) + 1
    figure, axes = new_figure(float(np.clip(1.9 + 0.22 * rows, 2.8, 7)), 1, 2)
    reach = max(np.nan_to_num((voltage - 1).abs().max().max()), 0.01)
    for ax, stage, title in zip(axes, ("before", "delivered"), ("Before", after), strict=True):
        worst = loading[stage].reindex([line["name"] for line in feeder["lines"]])
        classes = np.searchsorted([limit for limit, *_ in LOADING_CLASSES], worst.fillna(0))
        for k, (_, colour, width, label) in enumerate(LOADING_CLASSES):
            ends = [
                (places[line["parent"]], places[line["child"]])
                for line, c in zip(feeder["lines"], classes, strict=True)
                if c == k
            ]
            paths = [[a, (a[0], b[1]), b] for a, b in ends]
            ax.add_collection(LineCollection(paths, colors=colour, linewidths=width, label=label, zorder=1 + k / 10))
        pu = voltage[stage].reindex(list(places))
        size = float(np.clip(700 / max(depth, rows), 6, 45))
        dots = ax.scatter(
            *np.transpose(list(places.values())),
            s=size,
            c=pu,
            cmap="PuOr",
            norm=Normalize(1 - reach, 1 + reach),
            edgecolors=INK,
            linewidths=0.3,
            zorder=3,
        )
        ax.annotate("PCC", (0, 0), xytext=(0, 7), textcoords="offset points", ha="center")
        lines = [title]
        if worst.notna().any():
            lines.append(f"Highest loading {worst.max():.1f} % on {short(worst.idxmax(), 22)}")
        if pu.notna().any():
            lines.append(f"Worst voltages {pu.min():.3f} and {pu.max():.3f} p.u.")
        ax.set(title="\n".join(lines), xlim=(-0.05 * depth - 0.3, depth - 0.5), ylim=(rows - 0.5, -0.06 * rows - 0.6))
        ax.set_axis_off()
    figure.colorbar(dots, ax=axes, label="Voltage farthest from 1 (p.u.)", shrink=0.85)
    add_legend(figure)
    return figure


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
