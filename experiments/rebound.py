"""How much do rebound power, duration, payback and recovery time each change the cost of congestion?

Each effect is the cost at a high value less that at a low one, as a share of the cost with nothing changed.
One cold spell dominates a winter's cost, so the days come from the test reference years of several climate regions,
each with its own seed.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import WORK, save, save_figure

import marketsim
from marketsim.report import style
from marketsim.studies.sweep.intervals import total_ci95
from marketsim.studies.sweep.sweep import Sweep

REGIONS = (4, 6, 7, 8, 9, 10, 13, 14)
VALUES = {
    "power_ratio": [0.5, 2.0],
    "duration_minutes": [120, 360],
    "payback_ratio": [0.7, 1.3],
    "recovery_minutes": [0, 180],
}
LABELS = {
    "power_ratio": "Rebound power 0.5 → 2",
    "duration_minutes": "Duration 2 h → 6 h",
    "payback_ratio": "Payback 0.7 → 1.3",
    "recovery_minutes": "Recovery 0 → 3 h",
}
# The reserve plants are large enough that little is shed: a day of shedding would outweigh all the others.
GRIDS = {
    "town, winter": (
        "demo",
        {"start": "2024-01-01", "loads.scale": 0.9, "generators.diesel.capacity_kw": 4000},
        ("Bus 5", "Bus 8", "Bus 10"),
    ),
    "rural, winter": ("rural-winter", {"start": "2024-01-01", "generators.*.capacity_kw": 1200}, (12, 17, 32)),
    "village, sun": ("solar-summer", {"start": "2024-03-15"}, ("Bus R15", "Bus R16", "Bus R18")),
}
DEVICES = {"heat_pump": (420, 150, 20), "electric_car": (1800, 600, 60)}
"""At each of a grid's three buses."""


def values_for(device: str) -> dict[str, list]:
    """A car gets back exactly what it put off, so payback is no parameter of it."""
    return {key: pair for key, pair in VALUES.items() if (key, device) != ("payback_ratio", "electric_car")}


def sample(grid: str, device: str) -> tuple[tuple[int, ...], int]:
    """The regions, and how many of the most congested days of each: as many as an interval of 5 % needs."""
    if device == "heat_pump":
        return REGIONS, 8
    return (REGIONS, 5) if grid == "rural, winter" else (REGIONS[:5], 3)


def play(grid: str, device: str, region: int) -> Sweep:
    (name, changes, buses), devices = GRIDS[grid], DEVICES[device][list(GRIDS).index(grid)]
    fleets = [{"name": f"fleet at {bus}", "bus": bus, "device": device, "devices": devices} for bus in buses]
    changes = changes | {"market.lookahead_hours": 8, "weather.region": region}
    return marketsim.sweep(
        marketsim.read_scenario(name).replace(changes, days=75, aggregators=fleets),
        WORK / f"rebound-{grid.split(',')[0]}-{device}-{region}",
        parameters={f"rebound.{key}": pair for key, pair in values_for(device).items()},
        design="one-at-a-time",
        pick_days=sample(grid, device)[1],
        seeds=[region],
        workers=0,
    )


def effects(grid: str, device: str, sweeps: list[Sweep]) -> list[dict]:
    days = pd.concat(sweep.days for sweep in sweeps)
    totals, costs = days.groupby("point").sum(numeric_only=True), days.pivot(index=["seed", "date"], columns="point")
    costs, reference, rows = costs.congestion_cost, totals.congestion_cost[0], []
    for k, (key, pair) in enumerate(values_for(device).items()):
        low, high = 2 * k + 1, 2 * k + 2
        change = costs[high] - costs[low]
        by_region = change.groupby("seed").sum().to_frame().to_numpy()  # the days of a region share their weather
        shares = {
            "effect_percent": round(change.sum(), 6),
            "ci95_percent": round(total_ci95(by_region, costs[0].groupby("seed").sum().to_numpy()), 6),
            "scatter_percent": np.linalg.norm([sweep.scatter for sweep in sweeps]),
        }
        ends = {
            f"{name}_{end}": totals[name][point]
            for name in ("congestion_cost", "violations_delivered", "shed_kwh", "owed_kwh", "loss_savings")
            for end, point in (("low", low), ("high", high))
        }
        rows.append(
            {"grid": grid, "device": device, "parameter": key, "low": pair[0], "high": pair[1], "days": len(costs)}
            | {name: 100 * value / reference for name, value in shares.items()}
            | {"cost": reference, "cost_without_blocks": reference + totals.dr_value[0], **ends}
        )
    return rows


def draw(table: pd.DataFrame) -> None:
    figure, axes = style.new_figure(3.6, 1, 2, sharex=True, sharey=True)
    for ax, (device, title) in zip(axes, {"heat_pump": "Heat pumps", "electric_car": "Cars"}.items(), strict=True):
        for k, (grid, colour) in enumerate(zip(GRIDS, (style.BLUE, style.GREEN, style.ORANGE), strict=True)):
            rows = table[(table.device == device) & (table.grid == grid)].set_index("parameter").reindex(VALUES)
            ax.barh(
                np.arange(len(VALUES)) + 0.27 * (k - 1),
                rows.effect_percent,
                0.25,
                xerr=rows.ci95_percent,
                color=colour,
                label=grid.capitalize(),
            )
        ax.axvline(0, color=style.INK, linewidth=0.8)
        ax.set(
            title=title,
            xlabel="Change in the cost of congestion (%)",
            ylim=(len(VALUES) - 0.5, -0.5),
        )
        ax.set_yticks(range(len(VALUES)), LABELS.values())
        ax.grid(False, axis="y")
    axes[1].annotate(" always 1 for cars", (0, 2), va="center", color=style.GREY)
    style.add_legend(figure)
    save_figure("rebound", figure)


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        studies = {
            (grid, device): pool.map(partial(play, grid, device), sample(grid, device)[0])
            for device in DEVICES
            for grid in GRIDS
        }
        table = pd.DataFrame([row for key, sweeps in studies.items() for row in effects(*key, list(sweeps))])
    save("rebound", table)
    with style.house_style():
        draw(table)
