"""Figures of a fleet's menu and of a fitted model."""

import numpy as np
from matplotlib.figure import Figure

from marketsim.fleets.fit import Fit, Measurements
from marketsim.market.offers import is_response
from marketsim.report.style import BLUE, GREEN, GREY, INK, LIMIT, add_legend, new_figure, shade
from marketsim.runs.offers import FleetMenu


def draw_menu(menu: FleetMenu) -> Figure:
    """A row for each block: the fleet's power, and its temperature or the energy that it has put off.

    After midnight the devices are not played, so the power there is what the block promises.
    """
    figure, axes = new_figure(0.9 + 1.75 * len(menu.trials), len(menu.trials), 2, sharex=True, sharey="col")
    baseline, step_hours = menu.baseline, menu.step_minutes / 60
    today = len(baseline.power_kw)
    baseline_kw = np.append(baseline.power_kw, menu.after_midnight_kw)
    edges = np.arange(len(baseline_kw) + 1) * step_hours
    ends = edges[1 : today + 1]
    for (block, run), (power, state) in zip(menu.trials, axes.reshape(-1, 2), strict=True):
        steps = np.arange(len(edges) - 1)
        response = block.on_day(len(edges) - 1, is_response(block.offer).astype(float)) > 0
        rebound = (block.on_day(len(steps)) != 0) & ~response
        resting = (steps >= block.active.stop) & (steps < block.busy.stop)
        for ax in (power, state):
            shade(ax, response, edges, "Response", GREEN, 0.3)
            shade(ax, rebound, edges, "Rebound", GREEN, 0.12)
            shade(ax, resting, edges, "Recovery", GREY, 0.2)
        power_kw = np.append(run.power_kw, (baseline_kw - block.on_day(len(steps)))[today:])
        power.stairs(baseline_kw, edges, baseline=None, color=GREY, label="Baseline")
        power.stairs(power_kw, edges, baseline=None, color=INK, label="With the block")
        power.set(title=block.offer.name, ylabel="Power (kW)")
        if warmth := run.temperatures:
            state.fill_between(
                ends, warmth["min_c"], warmth["max_c"], color=BLUE, alpha=0.15, linewidth=0, label="All devices"
            )
            state.plot(ends, baseline.temperatures["mean_c"], color=GREY)
            state.plot(ends, warmth["mean_c"], color=INK)
            for edge in ("comfort_min_c", "comfort_max_c"):
                state.axhline(warmth[edge], label="Comfort band", **LIMIT)
            state.set(ylabel="Temperature (°C)", ylim=(warmth["comfort_min_c"] - 0.5, warmth["comfort_max_c"] + 0.5))
        else:
            state.plot(edges[1:], (baseline_kw - power_kw).cumsum() * step_hours, color=INK)
            state.set_ylabel("Put off (kWh)")
    last = min(max(block.busy.stop for block, _ in menu.trials), len(edges) - 1)
    for ax in axes[-2:]:
        ax.set(
            xlabel="Time since midnight (h)",
            xlim=(max(edges[menu.trials[0][0].start - 1] - 1, 0), min(edges[last] + 1, edges[-1])),
        )
    add_legend(figure)
    return figure


def draw_fit(data: Measurements, fit: Fit) -> Figure:
    figure, (top, bottom) = new_figure(4.6, 2, sharex=True, height_ratios=(2, 1))
    hours = np.arange(len(data.inside_c)) * data.step_hours
    top.axvspan(hours[fit.training_rows], hours[-1], color=GREY, alpha=0.2, linewidth=0, label="Held out")
    top.plot(hours, data.inside_c, color=INK, label="Measured")
    top.plot(hours, fit.simulated_c, color=BLUE, linestyle="--", label="Model, run freely")
    top.plot(hours, data.ambient_c, color=GREY, label="Ambient")
    top.set_ylabel("Temperature (°C)")
    bottom.step(hours, data.power_kw, where="post", color=GREEN)
    bottom.set(xlabel="Time (h)", ylabel="Power (kW)", xlim=(0, hours[-1]))
    add_legend(figure)
    return figure
