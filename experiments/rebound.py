"""How much does each rebound parameter change the cost of congestion, under a menu and under tailored blocks?

Each effect is the cost at a high value less that at a low one, as a share of that design's cost with nothing changed.
A sample is one climate region's test reference year, with its own seed. Its worst spell is played and counted whole.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import WORK, save, save_figure

import marketsim
from marketsim.inputs.loading import load_scenario
from marketsim.report import style
from marketsim.runs.screening import rank_days
from marketsim.studies.spells import spell_numbers
from marketsim.studies.sweep.intervals import total_ci95

REGIONS = (4, 6, 7, 8, 9, 10, 13, 14)
PARAMETERS = {
    "power_ratio": ("Rebound power 0.5 → 2", [0.5, 2.0]),
    "duration_minutes": ("Duration 2 h → 6 h", [120, 360]),
    "payback_ratio": ("Payback 0.7 → 1.3", [0.7, 1.3]),
    "recovery_minutes": ("Recovery 0 → 3 h", [0, 180]),
    "comfort_band_scale": ("Comfort band ×0.75 → ×1.5", [0.75, 1.5]),
}
DESIGNS = {"asymmetric": "Blocks from a menu", "tailored": "Tailored blocks"}


@dataclass(frozen=True)
class Setting:
    scenario: str
    changes: dict
    buses: tuple
    device: str
    devices: int
    """At each of the buses."""

    def keys(self, design: str) -> list[str]:
        """A car gets back what it put off, and has no comfort band. Under `tailored`, two keys stand for the menu's."""
        idle = {"payback_ratio", "comfort_band_scale"} if self.device == "electric_car" else set()
        idle |= {"duration_minutes", "recovery_minutes"} if design == "tailored" else set()
        return [key for key in PARAMETERS if key not in idle]


# The reserve plants are large enough that little is shed: a day of shedding would outweigh all the others.
# Cars and the sun congest on nearly every day, so their spell is all that is played.
TOWN = {"days": 60, "generators.diesel.capacity_kw": 4000}
RURAL = {"days": 60, "generators.*.capacity_kw": 1200}
SETTINGS = {
    "heat pumps, town": Setting("demo", TOWN, ("Bus 5", "Bus 8", "Bus 10"), "heat_pump", 400),
    "heat pumps, rural": Setting("rural-winter", RURAL, (12, 17, 32), "heat_pump", 110),
    "cars, rural": Setting("rural-winter", RURAL | {"days": 4}, (12, 17, 32), "electric_car", 600),
    "water heaters, sun": Setting("solar-summer", {"days": 4}, ("Bus R15", "Bus R16", "Bus R18"), "water_heater", 60),
}


def scenario_of(setting: Setting, region: int) -> marketsim.Scenario:
    fleets = [
        {"name": str(bus), "bus": bus, "device": setting.device, "devices": setting.devices} for bus in setting.buses
    ]
    changes = setting.changes | {"market.lookahead_hours": 8, "weather.region": region}
    return marketsim.read_scenario(setting.scenario).replace(changes, step_minutes=30, aggregators=fleets, seed=region)


def worst_spell(scenario: marketsim.Scenario) -> list:
    setup = load_scenario(scenario).setup
    ranked = rank_days(setup)
    worst = ranked["by_excess"][0]
    congested = sorted({worst, *ranked["congested"]})
    dates = pd.Index([str(setup.days[k].date) for k in congested])
    spell = spell_numbers(dates)
    own = dates[spell == spell[congested.index(worst)]]
    return list(pd.date_range(own[0], own[-1]).date)


def play(name: str, design: str, region: int) -> pd.DataFrame:
    """A row for each point, with `key` and `end`. The unchanged one has the key `none`."""
    scenario = scenario_of(SETTINGS[name], region).replace({"market.design": design})
    keys = SETTINGS[name].keys(design)
    parameters = {f"rebound.{key}": PARAMETERS[key][1] for key in keys}
    labels = [("none", "low"), *product(keys, ("low", "high"))]
    if design == "asymmetric":
        parameters["market.design"] = ["no-dr"]
        labels.append(("no-dr", "low"))
    found = marketsim.sweep(
        scenario,
        WORK / f"rebound/{name.replace(', ', '-')}-{design}-{region}",
        parameters=parameters,
        design="one-at-a-time",
        response="congestion_cost",
        pick_days=worst_spell(scenario),
        seeds=[region],
        workers=0,
    )
    points = found.points.assign(region=region, days=found.days.date.nunique(), scatter=found.scatter)
    return points.join(pd.DataFrame(labels, columns=["key", "end"]))


def effects(name: str, design: str, points: pd.DataFrame) -> list[dict]:
    costs = points.pivot(index="region", columns=["key", "end"], values="congestion_cost")
    totals = points.groupby(["key", "end"]).sum(numeric_only=True)
    reference = costs["none", "low"]
    common = {"setting": name, "design": design, "days": totals.days["none", "low"], "cost": reference.sum()}
    common["cost_without_blocks"] = totals.congestion_cost.get(("no-dr", "low"))
    scatter = np.linalg.norm(points.groupby("region").scatter.first())
    rows = []
    for key in SETTINGS[name].keys(design):
        change = costs[key, "high"] - costs[key, "low"]
        amounts = {
            "effect_percent": change.sum(skipna=False),
            "ci95_percent": total_ci95(change.to_frame().to_numpy(), reference.to_numpy()),
            "scatter_percent": scatter,
        }
        row = common | {"parameter": key} | {what: 100 * amount / reference.sum() for what, amount in amounts.items()}
        row |= {"regions_dearer": (change > 0.005).sum(), "regions_cheaper": (change < -0.005).sum()}
        for measure, end in product(("violations_delivered", "shed_kwh", "owed_kwh", "discomfort_kh"), ("low", "high")):
            row[f"{measure}_{end}"] = totals[measure][key, end]
        rows.append(row)
    return rows


def draw(table: pd.DataFrame) -> None:
    figure, axes = style.new_figure(4.4, 1, 2, sharex=True, sharey=True)
    at = np.arange(len(PARAMETERS))
    for ax, (design, title) in zip(axes, DESIGNS.items(), strict=True):
        for k, name in enumerate(SETTINGS):
            rows = table[(table.design == design) & (table.setting == name)].set_index("parameter").reindex(PARAMETERS)
            look = {"color": style.SERIES[k], "label": name.capitalize(), "error_kw": {"elinewidth": 0.8}}
            ax.barh(at + 0.21 * (k - 1.5), rows.effect_percent, 0.2, xerr=rows.ci95_percent, **look)
        for y, key in enumerate(PARAMETERS):
            sizes = table.effect_percent[(table.design == design) & (table.parameter == key)].abs()
            if sizes.empty or sizes.max() < 0.05:
                ax.annotate(
                    "not played " if sizes.empty else "no effect ", (0, y), ha="right", va="center", color=style.GREY
                )
        ax.axvline(0, color=style.INK, linewidth=0.8)
        ax.set(title=title, xlabel="Change in that design's cost (%)", ylim=(len(at) - 0.5, -0.5))
        ax.set_yticks(at, [label for label, _ in PARAMETERS.values()])
        ax.grid(False, axis="y")
    style.add_legend(figure)
    save_figure("rebound", figure)


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        played = {study: pool.map(partial(play, *study), REGIONS) for study in product(SETTINGS, DESIGNS)}
        table = pd.DataFrame([row for study, parts in played.items() for row in effects(*study, pd.concat(parts))])
    save("rebound", table)
    with style.house_style():
        draw(table)
