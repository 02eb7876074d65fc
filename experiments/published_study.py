"""Hermann et al. (2019) again: its costs and losses beside ours, its figures, and solve time against size."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import CASES, reference_case, save, save_figure

import marketsim
from marketsim.market.case import CaseData
from marketsim.report import style
from marketsim.report.day import stack_regulation


def clear_all() -> dict[str, dict[str, pd.DataFrame]]:
    """Save the table, and return the six-node case's tables by model."""
    rows, six_node = [], {}
    reference_case("ieee37-a")
    for known in pd.read_csv(CASES / "expected.csv").itertuples():
        case = marketsim.read_case(reference_case(known.case))
        settings = case.settings.overridden_by(marketsim.Settings(model=known.model, pcc_voltage=known.pcc_voltage))
        outcome = marketsim.clear(case, settings)
        row = {"case": known.case, "model": known.model, "pcc_voltage": known.pcc_voltage}
        for name in ("cost", "losses_kwh", "losses_kvarh", "seconds"):
            row |= {name: getattr(outcome, name), f"published_{name}": getattr(known, f"published_{name}")}
        rows.append(
            row | {"voltage_error_pu": outcome.ac.max_voltage_error_pu, "violations": len(outcome.ac.violations)}
        )
        if known.case == "six-node":
            six_node[known.model] = outcome.as_run.in_memory["case"]
    save("published_costs", rows)
    return six_node


def draw_six_node(by_model: dict[str, dict[str, pd.DataFrame]]) -> None:
    figure, axes = style.new_figure(9.5, 4, len(by_model), sharey="row", sharex=True)
    for (model, tables), (active, reactive, line, bus) in zip(by_model.items(), axes.reshape(4, -1).T, strict=True):
        stack_regulation(active, tables["dispatch"], 15)
        stack_regulation(reactive, tables["dispatch"], 15, "kvar")
        flows, voltages = tables["flows"].query("line == 'l3'"), tables["voltages"].query("bus == 'n6'")
        for ax, ac, modelled, limit, label in (
            (line, flows.cleared_kw, flows.model_kw, 40, "Flow on l3 (kW)"),
            (bus, voltages.cleared_pu, voltages.model_pu, 0.9, "Voltage at n6 (p.u.)"),
        ):
            edges = style.hour_axis(ax, 40, 15)
            ax.stairs(ac, edges, baseline=None, color=style.BLUE, linewidth=2.2, label="AC")
            ax.stairs(modelled, edges, baseline=None, color=style.PINK, label="Model")
            ax.axhline(limit, label="Limit", **style.LIMIT)
            ax.set_ylabel(label)
        active.set_title(model)
        active.set_ylabel("Active regulation (kW)")
        reactive.set_ylabel("Reactive regulation (kVAr)")
        bus.set_xticks(range(0, 11, 2))
    for ax in axes:
        ax.label_outer()
    style.add_legend(figure)
    save_figure("published_six_node", figure)


def resized(case: CaseData, repeats: int, offers_each: int) -> CaseData:
    """The day repeated, with only the first offers of each aggregator."""
    arrays = ("schedule_kw", "schedule_kvar", "step_up_price", "step_down_price")
    offers = [
        o for k, o in enumerate(case.offers) if sum(p.aggregator == o.aggregator for p in case.offers[:k]) < offers_each
    ]
    return replace(case, offers=tuple(offers), **{name: np.tile(getattr(case, name), (repeats, 1)) for name in arrays})


def solve_times() -> None:
    case, rows = marketsim.read_case(reference_case("ieee37-b")), []
    for offers_each in (2, 4, 8):
        for repeats in (1, 2, 4):
            sized = resized(case, repeats, offers_each)
            outcome = marketsim.clear(sized, marketsim.Settings(model="socp"))
            rows.append(
                {"steps": sized.steps, "offers": len(sized.offers), "seconds": outcome.seconds, "gap": outcome.gap}
            )
    save("published_solve_times", rows)
    figure, (ax,) = style.new_figure(3.2)
    for (offers, table), colour in zip(
        pd.DataFrame(rows).groupby("offers"), (style.SKY, style.BLUE, style.INK), strict=False
    ):
        ax.plot(table.steps, table.seconds, "o-", color=colour, label=f"{offers} offers")
    ax.set(xlabel="Length of the horizon (steps)", ylabel="Solve time (s)", xticks=table.steps, ylim=(0, None))
    ax.set_title("socp on ieee37-b, its day repeated")
    style.add_legend(figure)
    save_figure("published_solve_times", figure)


if __name__ == "__main__":
    with style.house_style():
        draw_six_node(clear_all())
        solve_times()
