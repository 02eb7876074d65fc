"""Figures of one day, from its tidy tables."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT
from marketsim.report.extremes import LEAST_LOADING_PERCENT
from marketsim.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LIMIT,
    PINK,
    RED,
    RESOURCES,
    STAGES,
    USING,
    add_legend,
    bus_words,
    hour_axis,
    new_figure,
    shade,
    short,
    small_multiples,
)
from marketsim.schema import Floats

MOST_ROWS = 60
MOST_PANELS = 9
LEAST_ERROR_PU = 1e-6
"""A model that is nearer to AC gets no curve of its own."""


def stack_regulation(ax: Any, dispatch: pd.DataFrame, step_minutes: float, unit: str = "kw") -> None:
    """Up regulation above the axis and down below it, by kind of resource."""
    sign = np.where(dispatch.kind.isin(("load", "aggregator")), -1, 1)
    shed = dispatch.shed_kw * (unit == "kw")
    change = sign * (dispatch[f"cleared_{unit}"] - dispatch[f"schedule_{unit}"]) - shed
    edges = hour_axis(ax, dispatch.step.max(), step_minutes)
    for bound in ("lower", "upper"):
        base = np.zeros(len(edges) - 1)
        for kind, (label, colour) in RESOURCES.items():
            part = (shed if kind == "load" else change * (dispatch.kind == kind).to_numpy(bool)).clip(**{bound: 0})
            if np.abs(values := part.groupby(dispatch.step).sum().to_numpy()).max() > 1e-6:
                ax.stairs(base + values, edges, baseline=base, fill=True, color=colour, label=label, linewidth=0)
                base = base + values
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_ylabel(f"Down and up regulation ({'kW' if unit == 'kw' else 'kVAr'})")


def draw_regulation(dispatch: pd.DataFrame, step_minutes: float) -> Figure:
    figure, (ax,) = new_figure(3.2)
    stack_regulation(ax, dispatch, step_minutes)
    add_legend(figure)
    return figure


def block_stretches(blocks: pd.DataFrame, most_fleets: int) -> pd.DataFrame:
    """The largest fleets' blocks, cut where their relief changes sign. `kw` is the mean, and NaN in the recovery."""
    if "section" in blocks:  # each runs blocks of its own
        blocks = blocks.assign(aggregator=blocks.section.fillna(blocks.aggregator))
    largest = (blocks.response_kw * blocks.response_steps).groupby(blocks.aggregator).sum().nlargest(most_fleets).index
    rows = []
    for block in blocks[blocks.aggregator.isin(largest)].sort_values("start", kind="stable").itertuples():
        sign = 1 if block.direction == "up" else -1
        shape = getattr(block, "shape_kw", None)  # not all stored results have one
        two_parts = np.repeat(
            (sign * block.response_kw, -sign * block.rebound_kw), (block.response_steps, block.rebound_steps)
        )
        relief_kw = np.array(shape.split(), float) if isinstance(shape, str) else two_parts
        edges = [0, *(np.flatnonzero(np.diff(np.sign(relief_kw))) + 1), len(relief_kw)]
        rows += [
            (block.aggregator, block.start - 1 + a, b - a, relief_kw[a:b].mean(), sign) for a, b in pairwise(edges)
        ]
        rows.append((block.aggregator, block.start - 1 + len(relief_kw), block.recovery_steps, np.nan, sign))
    return pd.DataFrame(rows, columns=["aggregator", "first_step", "steps", "kw", "sign"]).query("steps > 0")


def draw_blocks(blocks: pd.DataFrame, steps: int, step_minutes: float) -> Figure:
    stretches = block_stretches(blocks, MOST_ROWS)
    names, hours = stretches.aggregator.unique().tolist(), step_minutes / 60
    figure, (ax,) = new_figure(1.2 + 0.24 * len(names))
    hour_axis(ax, max(steps, (stretches.first_step + stretches.steps)[stretches.kw.notna()].max()), step_minutes)
    if ax.get_xlim()[1] > steps * hours:
        ax.axvline(steps * hours, color=INK, linewidth=0.8, label="Midnight")
    hatched = {"hatch": "/////", "linewidth": 0.6}
    looks: dict[str, dict[str, Any]] = {
        "Using less": {"facecolor": USING["less"]},
        "Using more": {"facecolor": USING["more"]},
        "Using less, in a rebound": {"facecolor": "white", "edgecolor": USING["less"], **hatched},
        "Using more, in a rebound": {"facecolor": "white", "edgecolor": USING["more"], **hatched},
        "Waiting": {"facecolor": "white", "edgecolor": GREY, "linewidth": 0.6},
        "Recovery": {"facecolor": "#DADCE0"},
    }
    for part in stretches.itertuples():
        if np.isnan(part.kw):
            label = "Recovery"
        elif part.kw == 0:
            label = "Waiting"
        else:
            label = "Using less" if part.kw > 0 else "Using more"
            label += ", in a rebound" if part.kw * part.sign < 0 else ""
        ax.broken_barh(
            [(part.first_step * hours, part.steps * hours)],
            (names.index(part.aggregator) - 0.35, 0.7),
            label=label,
            **looks[label],
        )
    ax.set(yticks=range(len(names)), yticklabels=map(short, names), ylim=(len(names) - 0.4, -0.6))
    if blocks.aggregator.nunique() > len(names):
        ax.set_title(f"The {len(names)} largest of {blocks.aggregator.nunique()} aggregators")
    ax.grid(False, axis="y")
    add_legend(figure)
    return figure


def _mark_collapse(ax: Any, before: pd.Series, edges: Floats) -> None:
    if before.isna().any():
        shade(ax, before.isna().to_numpy(), edges, "Voltage collapse before the market", RED, 0.12)


def draw_line(flows: pd.DataFrame, step_minutes: float, stages: list[str]) -> Figure:
    """The most loaded line before, and the one after if that is another and overloaded."""
    worst = flows.groupby("line")[["before_percent", "delivered_percent"]].max().fillna(0)
    lines = dict.fromkeys(
        [
            worst.before_percent.idxmax(),
            *worst.delivered_percent.loc[lambda p: p > 100 + LOADING_TOLERANCE_PERCENT].nlargest(1).index,
        ]
    )
    figure, axes = small_multiples(len(lines), 2.8, sharey=True)
    for ax, line in zip(axes, lines, strict=True):
        rows = flows[flows.line == line]
        edges = hour_axis(ax, len(rows), step_minutes)
        for stage in stages:
            ax.stairs(rows[f"{stage}_percent"], edges, baseline=None, **STAGES[stage])
        ax.axhline(100, label="Limit", **LIMIT)
        ax.set_ylim(ax.get_ylim())
        _mark_collapse(ax, rows.before_percent, edges)
        remark = "" if worst.max(axis=None) > LEAST_LOADING_PERCENT else "; no line has a rating that could bind"
        ax.set(title=short(line, 45) + remark, ylabel="Loading (% of the limit)")
    add_legend(figure)
    return figure


def model_error_pu(voltages: pd.DataFrame) -> pd.Series:
    return (voltages.model_pu - voltages.cleared_pu).abs()


def draw_voltage(voltages: pd.DataFrame, buses: list[dict[str, Any]], pcc: str, step_minutes: float) -> Figure:
    """The bus that comes closest to a limit, and the model's largest error at any bus."""
    limits = pd.DataFrame(buses).set_index("name")
    seen = voltages.melt("bus", ["before_pu", "cleared_pu", "delivered_pu"]).groupby("bus").value
    low = (seen.min() - limits.v_min_pu).fillna(np.inf)
    high = (limits.v_max_pu - seen.max()).fillna(np.inf)
    bus = np.minimum(low, high).drop(pcc if len(limits) > 1 else []).idxmin()
    error_pu = voltages.get("error_pu", model_error_pu(voltages))
    rows = voltages[voltages.bus == bus]
    modelled = error_pu.notna().any()
    is_off = bool(error_pu.max() > LEAST_ERROR_PU)
    figure, axes = small_multiples(2 if is_off else 1, 2.8)
    edges = hour_axis(axes[0], len(rows), step_minutes)
    axes[0].stairs(rows.before_pu, edges, baseline=None, **STAGES["before"])
    axes[0].axhline(limits.v_min_pu[bus] if low[bus] < high[bus] else limits.v_max_pu[bus], label="Limit", **LIMIT)
    axes[0].set(title=short(bus_words(bus), 45), ylabel="Voltage (p.u.)")
    if modelled:
        axes[0].stairs(rows.cleared_pu, edges, baseline=None, **STAGES["cleared"] | {"label": "As cleared, in AC"})
    if is_off:
        if rows.model_pu.notna().any():
            axes[0].stairs(rows.model_pu, edges, baseline=None, color=PINK, label="As the model sees it")
        error = error_pu.groupby(voltages.step).max().clip(lower=1e-10)
        axes[1].stairs(error, hour_axis(axes[1], len(rows), step_minutes), baseline=None, color=PINK)
        axes[1].set(
            title="The model against AC, at the worst bus", ylabel="Voltage error (p.u.)", yscale="log", ylim=(5e-11, 1)
        )
        axes[1].yaxis.set_major_formatter("{x:.0e}")
    if not np.allclose(rows.delivered_pu, rows.cleared_pu if modelled else rows.before_pu, equal_nan=True):
        axes[0].stairs(rows.delivered_pu, edges, baseline=None, **STAGES["delivered"])
    axes[0].set_ylim(axes[0].get_ylim())
    _mark_collapse(axes[0], rows.before_pu, edges)
    add_legend(figure)
    return figure


def draw_caps(caps: pd.DataFrame, step_minutes: float) -> Figure:
    largest = caps.groupby("section").metered_kw.max().nlargest(MOST_PANELS).index
    figure, axes = small_multiples(len(largest), 2.3)
    for ax, section in zip(axes, largest, strict=True):
        rows = caps[caps.section == section]
        edges = hour_axis(ax, len(rows), step_minutes)
        ax.stairs(rows.metered_kw, edges, baseline=None, color=BLUE, linewidth=1.5, label="Metered")
        for limit_kw in (rows.most_kw, rows.least_kw):
            if limit_kw.notna().any():
                ax.stairs(limit_kw, edges, baseline=None, label="Cap", **LIMIT)
        ax.set(title=short(section, 45), ylabel="Power (kW)")
    add_legend(figure)
    return figure


def draw_temperatures(temperatures: pd.DataFrame, step_minutes: float) -> Figure:
    groups = list(temperatures.groupby(["device", "comfort_min_c", "comfort_max_c"], sort=False))[:MOST_PANELS]
    figure, axes = small_multiples(len(groups), 2.3)
    for ax, ((device, low, high), rows) in zip(axes, groups, strict=True):
        hours = hour_axis(ax, rows.step.max(), step_minutes)[1:]
        by_step = rows.groupby("step")
        ax.fill_between(
            hours,
            by_step.min_c.min(),
            by_step.max_c.max(),
            color=GREY,
            alpha=0.3,
            linewidth=0,
            label="Coldest to warmest device",
        )
        ax.plot(
            hours,
            rows.pivot(index="step", columns="aggregator", values="mean_c").to_numpy(),
            color=GREEN,
            linewidth=1,
            label="Mean of each fleet",
        )
        for edge in (low, high):
            ax.axhline(edge, label="Comfort band", **LIMIT)
        ax.set(title=short(device.replace("_", " ")), ylabel="Temperature (°C)")
    add_legend(figure)
    return figure
