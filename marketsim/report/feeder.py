"""The feeder before and after the market, with its names and fleets."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from marketsim.report.extremes import LEAST_LOADING_PERCENT, Extremes
from marketsim.report.layout import FEW_BUSES, paths_of, places_of
from marketsim.report.style import BLUE, GREEN, GREY, HALO, INK, ORANGE, PINK, RED, SKY, add_legend, new_figure, short
from marketsim.summary import count

FULL_PERCENT = 100 + LOADING_TOLERANCE_PERCENT
SHORT_SHARE = 0.08
"""Of the map's width or height."""
LOADING_CLASSES = (
    (80, GREY, 1.0, "Line below 80 %"),
    (99, SKY, 2.2, "80 to 99 %"),
    (FULL_PERCENT, ORANGE, 3.0, f"Full: 99 to {FULL_PERCENT:g} %"),
    (np.inf, RED, 4.0, "Overloaded"),
)
"""Each with the loading up to which it goes, its colour, its width and its label."""


def draw_feeder(
    feeder: dict[str, Any], fleet_buses: set[str], worst: Extremes, diverged: pd.Series, stages: dict[str, str]
) -> Figure:
    """A map for each of `stages`, with its title. `diverged` counts the steps without a power flow, by stage."""
    places = places_of(feeder)
    paths = paths_of(feeder, places)
    lines = [line["name"] for line in feeder["lines"]]
    limits = pd.DataFrame(feeder["buses"]).set_index("name").reindex(places.index)
    height_inches = float(np.clip(2.2 + 0.2 * places.y.nunique(), 3.0, 5.4))
    figure, axes = new_figure(height_inches, 1, len(stages))
    for ax, (stage, title) in zip(axes, stages.items(), strict=True):
        loading = worst.loading_percent[stage].reindex(lines)
        low = worst.lowest_pu[stage].reindex(places.index)
        high = worst.highest_pu[stage].reindex(places.index)
        too_low = low < limits.v_min_pu - VOLTAGE_TOLERANCE_PU
        too_high = high > limits.v_max_pu + VOLTAGE_TOLERANCE_PU
        collapses = int(diverged.get(stage, 0))
        _draw_lines(ax, paths, loading, has_collapsed=collapses > 0)
        _draw_buses(ax, places, too_low, too_high, places.index.isin(fleet_buses))
        ax.set_title(_title(title, loading, low, high, collapses))
        ax.margins(x=0.14, y=0.12)
        ax.set_axis_off()
        if len(places) <= FEW_BUSES:
            by_rank = [*sorted(fleet_buses & set(places.index)), *places.index[too_low | too_high], *places.index]
        else:
            by_rank = [*low[too_low].nsmallest(1).index, *high[too_high].nlargest(1).index]
        _name_buses(ax, places, [feeder["pcc"], *by_rank], height_inches)
    add_legend(figure)
    return figure


def _draw_lines(ax: Any, paths: np.ndarray, loading: pd.Series, *, has_collapsed: bool) -> None:
    classes = np.searchsorted([upper for upper, *_ in LOADING_CLASSES], loading.fillna(0))
    for k, (_, colour, width, label) in enumerate(LOADING_CLASSES):
        if len(own := paths[classes == k]):
            ax.add_collection(
                LineCollection(list(own), colors=colour, linewidths=width, label=label, zorder=1 + k / 10)
            )
    if has_collapsed:  # no line is known to be healthy then
        collapse = LineCollection(list(paths), colors=RED, linewidths=2.2, linestyles=":", zorder=1.15)
        ax.add_collection(collapse).set_label("Voltage collapse")
    elif classes.max(initial=0) > 0:
        worst = int(np.argmax(loading.fillna(0)))
        _ring_if_short(ax, paths, worst, LOADING_CLASSES[classes[worst]][1])


def _ring_if_short(ax: Any, paths: np.ndarray, line: int, colour: str) -> None:
    """A transformer is often too short to see."""
    extent = np.maximum(np.ptp(paths.reshape(-1, 2), axis=0), 1e-12)
    if (np.ptp(paths[line], axis=0) / extent).max() < SHORT_SHARE:
        middle = paths[line, -2:].mean(axis=0)
        ax.plot(*middle, "o", markersize=15, markerfacecolor="none", markeredgecolor=colour, markeredgewidth=1.6)


def _draw_buses(ax: Any, places: pd.DataFrame, too_low: pd.Series, too_high: pd.Series, has_fleet: np.ndarray) -> None:
    size = float(np.clip(1200 / len(places), 5, 40))
    outline = {"edgecolors": INK, "linewidths": 0.4, "zorder": 3}
    looks = (
        (~(too_low | too_high), {"s": size, "c": "white", "label": "Bus within limits", **outline}),
        (too_low, {"s": max(size, 16), "c": BLUE, "marker": "v", "label": "Voltage too low", **outline}),
        (too_high, {"s": max(size, 16), "c": PINK, "marker": "^", "label": "Voltage too high", **outline}),
        (has_fleet, {"s": 3.5 * size, "c": "none", "marker": "s", "edgecolors": GREEN, "label": "Fleet", "zorder": 2}),
    )
    for chosen, look in looks:
        if chosen.any():
            ax.scatter(places.x[chosen], places.y[chosen], **look)


def _title(title: str, loading: pd.Series, low: pd.Series, high: pd.Series, collapses: int) -> str:
    if collapses:
        why = "The feeder cannot carry that power,\nso no power flow exists"
        return f"{title}: voltage collapse in {count(collapses, 'step')}\n{why}"
    lines = [title]
    if (highest := loading.max()) > LEAST_LOADING_PERCENT:
        digits = 2 if abs(highest - 100) < 0.5 else 1
        lines.append(f"Highest loading {highest:.{digits}f} % on {short(loading.idxmax(), 22)}")
    if low.notna().any():
        lines.append(f"Voltages from {low.min():.3f} to {high.max():.3f} p.u.")
    return "\n".join(lines)


def _name_buses(ax: Any, places: pd.DataFrame, by_rank: list[str], height_inches: float) -> None:
    """As many as fit without touching, beginning with the PCC."""
    shares = (places - places.min()) / np.maximum(places.max() - places.min(), 1e-12)
    inches = shares * (3.1, max(height_inches - 2.0, 0.8))
    taken: list[tuple[float, float, int]] = []
    for name in dict.fromkeys(by_rank):
        text = short(name, 16) if taken else f"{short(name, 16)} (PCC)"
        x, y = inches.loc[name]
        is_free = all(abs(y - b) > 0.13 or abs(x - a) > 0.034 * (len(text) + length) for a, b, length in taken)
        if is_free and not name.startswith("open end of"):
            look = {"textcoords": "offset points", "ha": "center", "fontsize": 7.5, "path_effects": [HALO]}
            ax.annotate(text, tuple(places.loc[name]), xytext=(0, 8), **look)
            taken.append((x, y, len(text)))
