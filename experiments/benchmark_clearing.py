"""The clearing beside the best known costs, and beside pandapower's OPF. Name parts to run only those."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
from common import CASES, WORK, reference_case, save, timed

import marketsim
from marketsim.grid.feeder import Feeder
from marketsim.market.case import CaseData


def cleared(cases: dict[str, Path], settings: list[dict]) -> pd.DataFrame:
    found = timed("clear", release=None, cases=list(cases.values()), settings=settings)
    return pd.DataFrame(found, pd.Index(cases, name="case")).reset_index()


def published() -> None:
    known = list(pd.read_csv(CASES / "expected.csv").itertuples())
    cases = {f"{row.case} {row.model}": reference_case(row.case) for row in known}
    table = cleared(cases, [{"model": row.model, "pcc_voltage": row.pcc_voltage} for row in known])
    save("benchmark_published", table)


def real() -> None:
    best = pd.read_csv(CASES / "best-known.csv", index_col="case").best_known_cost
    cases = {name: reference_case(name) for name in best.index}
    efforts = ("quick", "normal", "thorough")
    table = pd.concat(cleared(cases, [{"effort": effort}] * len(cases)).assign(effort=effort) for effort in efforts)
    table["best_known_cost"] = np.minimum(table.case.map(best), table.groupby("case").cost.transform("min"))
    save("benchmark_real_size", table.assign(over_best_known_percent=100 * (table.cost / table.best_known_cost - 1)))


def peer() -> None:
    """mv-winter without offers, step by step on pandapower.runopp. That limits currents, so we do too."""
    case = replace(marketsim.read_case(reference_case("mv-winter")), offers=())
    ours = marketsim.clear(case, marketsim.Settings(line_limit="current"))
    began, cost = time.perf_counter(), 0.0
    net, sheds = _as_network(case), case.is_sheddable
    for t, (kw, kvar) in enumerate(zip(case.schedule_kw, case.schedule_kvar, strict=True)):
        net.load["p_mw"], net.load["q_mvar"] = (case.withdrawal(values[None])[0] / 1e3 for values in (kw, kvar))
        headroom_kw = np.minimum(case.of_units("up_kw"), case.of_units("capacity_kw", np.inf) - kw)
        net.sgen["max_p_mw"] = np.where(sheds, kw, headroom_kw * case.is_kind("generator"))[net.sgen.unit] / 1e3 + 1e-9
        price = np.where(sheds, case.shedding_price, case.up_price[t])[net.sgen.unit]
        net.poly_cost["cp1_eur_per_mw"] = np.append(price, case.up_price[t, case.tso])
        pandapower.runopp(net, init="pf", numba=False, calculate_voltage_angles=False)
        at_pcc = 1e3 * net.res_ext_grid.p_mw.to_numpy(), 1e3 * net.res_ext_grid.q_mvar.to_numpy()
        cost += 1e3 * price @ net.res_sgen.p_mw * case.step_hours + case.during(slice(t, t + 1)).tso_cost(*at_pcc)
    rows = [("marketsim", ours.cost, ours.seconds), ("pandapower.runopp", cost, time.perf_counter() - began)]
    save("benchmark_peer", pd.DataFrame(rows, columns=["tool", "cost", "seconds"]))


def _as_network(case: CaseData) -> pandapower.pandapowerNet:
    """At 1 kV throughout, which changes no per-unit value. Each way to regulate up is a generator."""
    feeder, net = case.feeder, pandapower.create_empty_network()
    tree, pu = feeder.tree, feeder.per_unit(1e3)
    buses = pandapower.create_buses(
        net, len(feeder.buses), 1.0, min_vm_pu=feeder.of_buses("v_min_pu"), max_vm_pu=feeder.of_buses("v_max_pu")
    )
    most_ka = np.minimum(pu.limit, 1e3) / 3**0.5
    pandapower.create_lines_from_parameters(
        net, tree.parent, tree.child, 1.0, pu.r, pu.x, 0.0, most_ka, max_loading_percent=100.0
    )
    pandapower.create_shunts(net, buses, q_mvar=-pu.bus_b, p_mw=pu.bus_g, vn_kv=1.0)
    pandapower.create_loads(net, buses, 0.0, controllable=False)
    units = np.flatnonzero(case.is_sheddable | (case.is_kind("generator") & (case.of_units("up_kw") > 0)))
    fixed = dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), 0.0)
    made = pandapower.create_sgens(net, np.array(case.unit_bus)[units], 0.0, controllable=True, unit=units, **fixed)
    pandapower.create_poly_costs(net, made, "sgen", 0.0)
    pandapower.create_poly_cost(
        net, pandapower.create_ext_grid(net, tree.root, case.settings.pcc_voltage), "ext_grid", 0.0
    )
    return net


def split_units(case: CaseData, kind: str, buses_of: dict[str, list[str]], shares: np.ndarray) -> CaseData:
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


def ten_times_the_buses(case: CaseData) -> CaseData:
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


def ten_times_the_aggregators(case: CaseData) -> CaseData:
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
    for name in ("mv-winter",):
        for growth in GROWTH:
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that each has its own peak memory
                rows.append(fresh.submit(grown, name, growth).result())
    table = pd.DataFrame(rows)
    for column in ("seconds", "peak_mb"):
        table[f"{column}_ratio"] = table[column] / table.groupby("case")[column].transform("first")
    save("benchmark_scaling", table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (published, real, scaling, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    WORK.mkdir(exist_ok=True)
    for name in parser.parse_args().parts or parts:
        parts[name]()
