"""Figures of a fleet's menu and of a fitted model."""

import numpy as np
from matplotlib.figure import Figure

from marketsim.fleets.fit import Fit, Measurements
from marketsim.report.style import BLUE, GREEN, GREY, INK, LIMIT, add_legend, new_figure
from marketsim.studies.offers import FleetMenu


def draw_menu(menu: FleetMenu) -> Figure:
    """A row for each block: the fleet's power, and its temperature, through response, rebound and recovery."""
    figure, axes = new_figure(0.9 + 1.75 * len(menu.trials), len(menu.trials), 2, sharex=True, sharey="col")
    edges = np.arange(len(menu.baseline.power_kw) + 1) * menu.step_minutes / 60
    for (block, run), (power, warmth) in zip(menu.trials, axes.reshape(-1, 2), strict=True):
        parts = {"Response": (block.response, GREEN, 0.3), "Rebound": (block.rebound, GREEN, 0.12)}
        for ax in (power, warmth):
            for label, (steps, colour, alpha) in (
                parts | {"Recovery": (slice(block.active.stop, block.busy.stop), GREY, 0.2)}
            ).items():
                ax.axvspan(
                    *edges[np.minimum([steps.start, steps.stop], len(edges) - 1)],
                    color=colour,
                    alpha=alpha,
                    linewidth=0,
                    label=label,
                )
        power.stairs(menu.baseline.power_kw, edges, baseline=None, color=GREY, label="Baseline")
        power.stairs(run.power_kw, edges, baseline=None, color=INK, label="With the block")
        power.set(title=block.offer.name, ylabel="Power (kW)")
        warmth.fill_between(edges[1:], run.min_c, run.max_c, color=BLUE, alpha=0.15, linewidth=0, label="All devices")
        warmth.plot(edges[1:], menu.baseline.mean_c, color=GREY)
        warmth.plot(edges[1:], run.mean_c, color=INK)
        for edge in (menu.device.comfort_min_c, menu.device.comfort_max_c):
            warmth.axhline(edge, label="Comfort band", **LIMIT)
        warmth.set_ylabel("Temperature (°C)")
    last = min(max(block.busy.stop for block, _ in menu.trials), len(edges) - 1)
    for ax in axes[-2:]:
        ax.set(
            xlabel="Time since midnight (h)",
            xlim=(max(edges[menu.trials[0][0].start - 1] - 1, 0), min(edges[last] + 1, edges[-1])),
        )
    add_legend(figure, columns=4)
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
