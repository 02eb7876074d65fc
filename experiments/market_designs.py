"""The three market designs over January of the demo with more load, and what baseline gaming costs the DSO."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd
from common import save, save_figure

import marketsim
from marketsim.report import style

VARIANTS = {
    "asymmetric": {},
    "rebound-blind": {"market.design": "rebound-blind"},
    "no-dr": {"market.design": "no-dr"},
    "asymmetric, gaming": {"aggregators.*.strategy": "gaming"},
    "asymmetric, forecast errors": {"forecast_error": {"outdoor_k": 1.5, "draws": 1}},
}


def play(variant: str) -> dict:
    run = marketsim.run("demo", days=31, overrides={"loads.scale": 0.8} | VARIANTS[variant], threads=1)
    days, violations, blocks = run.days, run.table("violations"), run.table("blocks")
    before, delivered = (
        set(violations[violations.stage == s][["date", "element", "step"]].itertuples(index=False))
        for s in ("before", "delivered")
    )
    energy = blocks.response_kw * blocks.response_steps
    return {
        "variant": variant,
        "congested_days": (days.status != "calm").sum(),
        **days[["dso_paid", "blocks_accepted", "shed_kwh", "violations_before", "violations_delivered"]].sum(),
        "new_violations": len(delivered - before),
        "max_loading_percent": days.max_loading_delivered_percent.max(),
        "true_share_of_response": (blocks.true_share * energy).sum() / energy.sum() if len(blocks) else None,
        "gap_cost": (days.cost - days.lower_bound).sum(),
    }


def draw_one_day() -> None:
    """The README's figure: the demo's coldest day, with and without the rebound in the offers."""
    figure, axes = style.new_figure(2.7, 1, 2, sharey=True)
    titles = {
        "rebound-blind": "The operator buys pauses, and ignores the rebound",
        "asymmetric": "The operator buys asymmetric blocks",
    }
    for ax, (design, title) in zip(axes, titles.items(), strict=True):
        run = marketsim.run("demo", days=1, overrides={"start": "2024-01-04", "market.design": design})
        line, edges = run.table("flows").query("line == 'Line 2-3'"), style.hour_axis(ax, 96, 15)
        ax.stairs(line.before_percent, edges, baseline=None, **style.STAGES["before"] | {"label": "Without a market"})
        ax.stairs(line.delivered_percent, edges, baseline=None, color=style.BLUE, linewidth=2, label="As delivered")
        ax.axhline(100, label="Limit", **style.LIMIT)
        ax.set_title(title)
    axes[0].set_ylabel("Cable loading (%)")
    style.add_legend(figure)
    save_figure("rebound_day", figure)


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(play, VARIANTS))
    save("market_designs", table)
    with style.house_style():
        draw_one_day()
        figure, axes = style.new_figure(2.6, 1, 2, sharey=True)
        labels = {
            "dso_paid": "Paid by the DSO (EUR)",
            "violations_delivered": "Violations as delivered (element-steps)",
        }
        for ax, (column, label) in zip(axes, labels.items(), strict=True):
            ax.bar_label(ax.barh(table.variant, table[column], color=style.BLUE), fmt="{:,.0f}", padding=3)
            ax.set(xlabel=label, ylim=(len(table) - 0.4, -0.6))
            ax.margins(x=0.2)
            ax.grid(False, axis="y")
        save_figure("market_designs", figure)
