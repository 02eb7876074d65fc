"""The designs over January of the demo, with three seeds; and what gaming, errors and holding the forecast change."""

import pandas as pd
from common import WORK, save, save_figure

import marketsim
from marketsim.agents.designs import DESIGNS
from marketsim.report import style

PARAMETERS = {
    "market.design": ["rebound-blind", "no-dr", "direct-control", "time-of-use", "tailored", "capacity-limit"],
    "aggregators.*.strategy": ["gaming"],
    "market.hold_forecast": [False],
    "forecast_error": [{"outdoor_k": 1.5, "draws": 1}],
}
VARIANTS = [
    *(DESIGNS[name].label for name in ("asymmetric", *PARAMETERS["market.design"])),
    "Menu, with gaming",
    "Menu, forecast not held",
    "Menu, with forecast errors",
]


def compare_designs() -> pd.DataFrame:
    month = marketsim.read_scenario("demo").replace({"loads.scale": 0.8}, days=31)
    found = marketsim.sweep(
        month, WORK / "designs", parameters=PARAMETERS, design="one-at-a-time", seeds=[1, 2, 3], response="dso_paid"
    )
    table = found.summary.drop(columns=["point", "within_gap", *PARAMETERS]).rename(columns={"mean": "dso_paid"})
    return table.set_axis(pd.Index(VARIANTS, name="variant")).reset_index()


if __name__ == "__main__":
    save("market_designs", table := compare_designs())
    with style.house_style():
        figure, axes = style.new_figure(3.6, 1, 2, sharey=True)
        labels = {
            "dso_paid": "Paid by the DSO (EUR, logarithmic)",
            "violations_delivered": "Violations as delivered",
        }
        for ax, (column, label) in zip(axes, labels.items(), strict=True):
            ax.bar_label(ax.barh(table.variant, table[column], color=style.BLUE), fmt="{:,.0f}", padding=3)
            ax.set(xlabel=label, ylim=(len(table) - 0.4, -0.6))
            ax.set_xscale("log" if column == "dso_paid" else "linear")
            ax.xaxis.set_major_formatter("{x:,.0f}")
            ax.margins(x=0.2)
            ax.grid(False, axis="y")
        axes[0].set_xlim(100, 4 * table.dso_paid.max())
        save_figure("market_designs", figure)
