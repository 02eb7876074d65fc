"""What a margin costs, and how often limits still break: January of the demo with forecast errors, five seeds."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import pandas as pd
from common import save, save_figure

import marketsim
from marketsim.agents.model import Simulation
from marketsim.inputs.loading import load_scenario
from marketsim.report import style
from marketsim.studies.sweep.intervals import ci95

RISKS, SEEDS = (0.5, 0.2, 0.1, 0.05, 0.01), range(1, 6)
ERRORS = {"loads": {"loads": 0.05}, "loads, weather and draws": {"loads": 0.05, "outdoor_k": 1.0, "draws": 1}}


def play(errors: str, risk: float, seed: int) -> dict:
    """A risk of 0.5 keeps no margin."""
    keys = {"market.risk": risk, "clearing.effort": "quick", "generators.diesel.capacity_kw": 3000}
    scenario = marketsim.read_scenario("demo").replace(keys, days=31, seed=seed, forecast_error=ERRORS[errors])
    return {"errors": errors, "risk": risk, "seed": seed, **count_broken(scenario)}


def count_broken(scenario: marketsim.Scenario) -> pd.Series:
    rows = []
    for day in Simulation(load_scenario(scenario).setup, threads=1, brisk=True).play():
        at_limit = {limit.step for limit in day.decision.outcome.binding} if day.decision.outcome else set()
        at_limit = {step for step in at_limit if step <= day.decision.case.steps}
        broken = {violation.step for violation in day.delivered.violations}
        rows.append(
            (day.decision.congestion_cost, len(day.delivered.violations), len(at_limit), len(at_limit & broken))
        )
    return pd.DataFrame(rows, columns=["cost", "violations", "steps_at_limit", "broken"]).sum()


if __name__ == "__main__":
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = pd.DataFrame(pool.map(play, *zip(*product(ERRORS, RISKS, SEEDS), strict=True)))
    table = runs.drop(columns="seed").groupby(["errors", "risk"]).mean()
    table["broken_share"] = table.broken / table.steps_at_limit
    for name in ("cost", "violations"):
        table[f"{name}_ci95"] = ci95(runs.pivot(index=["errors", "risk"], columns="seed", values=name))
    save("risk", table.reset_index())
    with style.house_style():
        figure, (ax,) = style.new_figure(3.4)
        for errors, colour in zip(ERRORS, (style.BLUE, style.ORANGE), strict=True):
            rows, label = table.loc[errors], f"Errors in {errors}"
            bars = {"yerr": rows.cost_ci95, "xerr": rows.violations_ci95, "elinewidth": 0.5}
            ax.errorbar(rows.violations, rows.cost, fmt="o-", color=colour, label=label, **bars)
            for risk, row in rows.iterrows():
                text = "no margin" if risk == 0.5 else f"{risk:.0%}"
                ax.annotate(text, (row.violations, row.cost), xytext=(5, 4), textcoords="offset points", color=colour)
        ax.set(
            xlabel="Violations as delivered in January",
            ylabel="Cost of congestion (EUR)",
            yscale="log",
        )
        ax.set_yticks(ticks := [200, 500, 1000, 2000], [f"{tick:,}" for tick in ticks])
        ax.minorticks_off()
        style.add_legend(figure)
        save_figure("risk", figure)
