"""The decomposition beside the whole-day model on SCIP, and how it scales. Parts: published, real, scaling."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from common import CASES, reference_case, save

import marketsim
from marketsim.grid.feeder import Feeder
from marketsim.market.case import Case


def on_scip(name: str, model: str, seconds: float) -> dict:
    settings = marketsim.Settings(model=model, solver="scip", time_limit=seconds)
    found = marketsim.clear(marketsim.read_case(reference_case(name)), settings)
    # Where SCIP finds nothing in time, marketsim falls back on the dispatch without blocks.
    status = "no solution" if found.lower_bound is None else found.status
    return {"scip_status": status, "scip_cost": found.cost, "scip_seconds": found.seconds}


def beside_scip(rows: list[dict], limits: list[float]) -> pd.DataFrame:
    """SCIP uses one core, so two cases run side by side."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        found = pool.map(on_scip, [row["case"] for row in rows], [row["model"] for row in rows], limits)
        return pd.DataFrame([row | scip for row, scip in zip(rows, found, strict=True)])


def ours(name: str, model: str) -> dict:
    outcome = marketsim.clear(marketsim.read_case(reference_case(name)), marketsim.Settings(model=model))
    fields = {field: getattr(outcome, field) for field in ("status", "cost", "lower_bound", "seconds")}
    return {"case": name, "model": model, **fields, "holds_in_ac": outcome.ac.feasible}


def published(cap_seconds: float) -> None:
    rows = [ours(name, model) for name in ("six-node", "ieee37-a", "ieee37-b") for model in ("socp", "socp-sufficient")]
    table = beside_scip(rows, [cap_seconds] * len(rows))
    table["speed_up"] = table.scip_seconds / table.seconds
    save("benchmark_published", table)
    print(
        f"Geometric mean of the speed-up: {np.exp(np.log(table.speed_up).mean()):.0f} (at least, where SCIP was capped)"
    )


def real() -> None:
    best = pd.read_csv(CASES / "best-known.csv", index_col="case").best_known_cost
    rows = [ours(name, "auto") for name in best.index]
    table = beside_scip(rows, [10 * row["seconds"] for row in rows])
    table["over_best_known_percent"] = 100 * (table.cost / best.to_numpy() - 1)
    save("benchmark_real_size", table)


def split_units(case: Case, kind: str, buses_of: dict[str, list[str]], shares: np.ndarray) -> Case:
    """Replace each unit of this kind by one for each share."""
    units, columns, factors = [], [], []
    for u, unit in enumerate(case.units):
        for k, share in enumerate(shares if unit.kind == kind else [1.0]):
            capacity_kw = unit.capacity_kw and unit.capacity_kw * share
            changes = {"name": f"{unit.name}/{k}", "bus": buses_of[unit.bus][k], "capacity_kw": capacity_kw}
            units.append(unit.model_copy(update=changes) if unit.kind == kind else unit)
            columns.append(u)
            factors.append(share)
    return replace(
        case,
        units=tuple(units),
        schedule_kw=case.schedule_kw[:, columns] * factors,
        schedule_kvar=case.schedule_kvar[:, columns] * factors,
        step_up_price=case.step_up_price[:, columns],
        step_down_price=case.step_down_price[:, columns],
    )


def ten_times_the_buses(case: Case) -> Case:
    """Every line in ten sections, with the load of its far end spread along it."""
    feeder, tree = case.feeder, case.feeder.tree
    buses, lines, along = list(feeder.buses), [], {feeder.pcc: [feeder.pcc] * 10}
    for line, i, j in zip(feeder.lines, tree.parent, tree.child, strict=True):
        far = feeder.buses[j]
        along[far.name] = names = [*(f"{far.name}/{k}" for k in range(9)), far.name]
        buses += [far.model_copy(update={"name": name}) for name in names[:-1]]
        tenth = {field: getattr(line, field) / 10 for field in ("r_ohm", "x_ohm", "g_us", "b_us")}
        for k, ends in enumerate(zip([feeder.buses[i].name, *names[:-1]], names, strict=True)):
            lines.append(
                line.model_copy(update=tenth | {"name": f"{line.name}/{k}", "from_bus": ends[0], "to_bus": ends[1]})
            )
    return split_units(
        replace(case, feeder=Feeder(tuple(buses), tuple(lines), feeder.pcc)), "load", along, np.full(10, 0.1)
    )


def ten_times_the_aggregators(case: Case) -> Case:
    """Every aggregator as ten of unequal size, each with its own prices."""
    random, shares = np.random.default_rng(0), np.linspace(0.055, 0.145, 10)
    offers = [
        offer.model_copy(
            update={
                "aggregator": f"{offer.aggregator}/{k}",
                "response_kw": offer.response_kw * share,
                "rebound_kw": offer.rebound_kw * share,
                "up_price": offer.up_price * random.uniform(0.95, 1.05),
            }
        )
        for offer in case.offers
        for k, share in enumerate(shares)
    ]
    same_bus = {bus.name: [bus.name] * 10 for bus in case.feeder.buses}
    return replace(split_units(case, "aggregator", same_bus, shares), offers=tuple(offers))


GROWTH = {
    "as it is": lambda case: case,
    "10 x buses": ten_times_the_buses,
    "10 x aggregators": ten_times_the_aggregators,
}


def grown(name: str, growth: str) -> dict:
    outcome = marketsim.clear(GROWTH[growth](marketsim.read_case(reference_case(name))))
    # Linux only. getrusage would count the parent's peak too.
    peak_mb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    found = {"cost": outcome.cost, "gap": outcome.gap, "holds_in_ac": outcome.ac.feasible}
    return {"case": name, "size": growth, **found, "seconds": outcome.seconds, "peak_mb": peak_mb}


def scaling() -> None:
    rows = []
    for name in ("mv-winter", "lv-summer"):
        for growth in GROWTH:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that each has its own peak memory
                rows.append(fresh.submit(grown, name, growth).result())
    table = pd.DataFrame(rows)
    for column in ("seconds", "peak_mb"):
        table[f"{column}_ratio"] = table[column] / table.groupby("case")[column].transform("first")
    save("benchmark_scaling", table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["published", "real", "scaling"])
    parser.add_argument("--scip-seconds", type=float, default=200, help="cap for SCIP on each published case")
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"published": lambda: published(arguments.scip_seconds), "real": real, "scaling": scaling}[part]()
