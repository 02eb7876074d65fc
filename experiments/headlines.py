"""What the README's figures rest on: the street and the demo with other prices, weather and seeds."""

from itertools import product

import pandas as pd
from common import save, save_figure

import marketsim
from marketsim.report import style

SEEDS = (1, 2, 3)
VARIANTS = {
    ("street", "as bundled"): {},
    ("street", "shedding at 1 EUR a kWh"): {"market.shedding_price": 1},
    ("street", "a week later"): {"start": "2024-01-10"},
    ("demo", "as bundled"): {},
    ("demo", "reserve plants at a spread of 0.05"): {"generators.*.regulation.up_spread": 0.05},
}
SUMS = ["congestion_cost", "shed_kwh", "violations_before", "violations_delivered"]


def costs() -> pd.DataFrame:
    rows = []
    for ((name, variant), changes), design, seed in product(
        VARIANTS.items(), ("no-dr", "asymmetric", "tailored"), SEEDS
    ):
        days = marketsim.run(name, seed=seed, overrides=changes | {"market.design": design}).days
        labels = {"scenario": name, "variant": variant, "design": design, "seed": seed}
        rows.append(labels | days[SUMS].sum(skipna=False).to_dict() | {"owed_kwh": days.owed_kwh.iloc[-1]})
    return pd.DataFrame(rows)


def draw_one_day() -> None:
    """The README's figure: the street's transformer on its first day."""
    titles = {
        "rebound-blind": "Pauses, with the rebound ignored",
        "asymmetric": "Blocks from a menu",
        "tailored": "Blocks made to measure",
    }
    figure, axes = style.new_figure(2.7, 1, len(titles), sharey=True)
    for ax, (design, title) in zip(axes, titles.items(), strict=True):
        flows = marketsim.run("street", days=1, overrides={"market.design": design}).table("flows")
        trafo = flows[flows.line == "trafo 1"]
        edges = style.hour_axis(ax, len(trafo), 15)
        ax.stairs(trafo.before_percent, edges, baseline=None, **style.STAGES["before"] | {"label": "Without a market"})
        ax.stairs(trafo.delivered_percent, edges, baseline=None, color=style.BLUE, linewidth=1.6, label="As delivered")
        ax.axhline(100, label="Limit", **style.LIMIT)
        ax.set(title=title, xlim=(12, 24))
    axes[0].set_ylabel("Transformer's loading (%)")
    style.add_legend(figure)
    save_figure("rebound_day", figure)


if __name__ == "__main__":
    with style.house_style():
        draw_one_day()
    save("headlines", costs())
