"""A day as tidy tables, and as its row of days.csv."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from marketsim.agents.aggregator import Delivery
from marketsim.agents.model import DayRecord
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import extreme
from marketsim.grid.feeder import Feeder
from marketsim.market.offers import SHAPE_COLUMNS
from marketsim.market.settlement import DSO, delivered_share, ledger
from marketsim.schema import Floats

DAY_COLUMNS = [
    "date",
    "steps",
    "status",
    "cost",
    "violations_before",
    "violations_cleared",
    "violations_delivered",
    "blocks_accepted",
    "shed_kwh",
    "congestion_cost",
    "loss_cost",
    "dso_paid",
    "lower_bound",
    "gap",
    "response_kwh",
    "curtailed_kwh",
    "max_loading_before_percent",
    "max_loading_delivered_percent",
    "min_voltage_delivered_pu",
    "max_voltage_delivered_pu",
    "outside_comfort_k",
    "seconds",
    "remarks",
]
BLOCK_COLUMNS = {
    **dict.fromkeys(("aggregator", "offer", "direction"), "string"),
    **dict.fromkeys(("start", "response_steps", "rebound_steps", "recovery_steps"), "int64"),
    **dict.fromkeys(("response_kw", "rebound_kw", "price", "delivered_share", "true_share"), "float64"),
}
PAYMENT_COLUMNS = {"payer": "string", "payee": "string", "amount": "float64", "reason": "string"}
VIOLATION_COLUMNS = {
    "stage": "string",
    "kind": "string",
    "element": "string",
    "step": "int64",
    "size": "float64",
    "unit": "string",
}


def summarise(record: DayRecord) -> dict[str, Any]:
    decision, case, outcome = record.decision, record.decision.case, record.decision.outcome
    calm, solved = decision.status == "calm", outcome if outcome and outcome.dispatch else None
    blocks = solved.accepted if solved else ()
    loss_cost = None if np.isnan(decision.loss_cost) else decision.loss_cost

    def figure(name: str) -> float | None:
        return 0.0 if calm else getattr(solved, name, None)

    ac_cost = figure("ac_cost")
    remarks = [decision.failure, *(outcome.remarks if outcome else ())]
    return {
        "date": record.label,
        "steps": case.steps,
        "status": decision.status,
        "cost": figure("cost"),
        "violations_before": len(decision.before.violations),
        "violations_cleared": len(decision.cleared.violations),
        "violations_delivered": len(record.delivered.violations),
        "blocks_accepted": len(blocks),
        "shed_kwh": figure("shed_kwh"),
        "congestion_cost": ac_cost if calm or ac_cost is None else ac_cost - (loss_cost or 0.0),
        "loss_cost": loss_cost,
        "dso_paid": 0.0 - ledger(record.payments).get(DSO, 0.0),
        "lower_bound": figure("lower_bound"),
        "gap": figure("gap"),
        "response_kwh": sum(b.offer.response_kw * b.offer.response_steps for b in blocks) * case.step_hours,
        "curtailed_kwh": float(
            np.maximum(case.schedule_kw - decision.set_points[0], 0)[:, case.is_kind("generator")].sum()
            * case.step_hours
        ),
        "max_loading_before_percent": extreme(decision.before.loading_percent),
        "max_loading_delivered_percent": extreme(record.delivered.loading_percent),
        "min_voltage_delivered_pu": extreme(record.delivered.voltage_pu, np.min),
        "max_voltage_delivered_pu": extreme(record.delivered.voltage_pu),
        "outside_comfort_k": max((_outside_comfort_k(d) for d in record.deliveries.values()), default=0.0),
        "seconds": outcome.seconds if outcome else 0.0,
        "remarks": " ".join(filter(None, remarks)),
    }


def _outside_comfort_k(delivery: Delivery) -> float:
    kind, trace = delivery.device, delivery.metered
    return round(
        max(kind.comfort_min_c - float(trace.min_c.min()), float(trace.max_c.max()) - kind.comfort_max_c, 0.0), 9
    )


def day_tables(record: DayRecord) -> dict[str, pd.DataFrame]:
    decision, case = record.decision, record.decision.case
    dispatch = decision.outcome.dispatch if decision.outcome else None
    stages = {"before": decision.before, "cleared": decision.cleared, "delivered": record.delivered}
    true_baseline_kw = case.schedule_kw.copy()
    for name, delivery in record.deliveries.items():
        true_baseline_kw[:, case.unit_index[name]] = delivery.true_baseline_kw
    violations = [{"stage": stage, **asdict(v)} for stage, check in stages.items() for v in check.violations]
    tables = {
        "dispatch": _by_step(
            case.steps,
            {
                "unit": [u.name for u in case.units],
                "kind": [u.kind for u in case.units],
                "bus": [u.bus for u in case.units],
            },
            schedule_kw=case.schedule_kw,
            cleared_kw=decision.set_points[0],
            metered_kw=np.where(case.is_kind("tso"), record.delivered.pcc_kw[:, None], record.metered_kw),
            true_baseline_kw=true_baseline_kw,
            shed_kw=dispatch.shed_kw if dispatch else 0.0,
            schedule_kvar=case.schedule_kvar,
            cleared_kvar=decision.set_points[1],
        ),
        "voltages": _by_step(
            case.steps,
            {"bus": [bus.name for bus in case.feeder.buses]},
            **{f"{stage}_pu": check.voltage_pu for stage, check in stages.items()},
            model_pu=dispatch.voltage_pu if dispatch else np.nan,
            price=dispatch.bus_price if dispatch else np.nan,
        ),
        "flows": _by_step(
            case.steps,
            {"line": [line.name for line in case.feeder.lines]},
            **{f"{stage}_percent": check.loading_percent for stage, check in stages.items()},
            **{f"{stage}_kw": check.flow_kw for stage, check in stages.items()},
            model_kw=dispatch.flow_kw if dispatch else np.nan,
        ),
        "temperatures": _temperatures(case.steps, record.deliveries),
        "blocks": _listed(_blocks(record), BLOCK_COLUMNS),
        "payments": _listed([asdict(payment) for payment in record.payments], PAYMENT_COLUMNS),
        "violations": _listed(violations, VIOLATION_COLUMNS),
    }
    midnight = record.today.midnight if record.today else midnight_of(record.label, None)
    return {name: _dated(table, record.label, midnight, case.step_minutes) for name, table in tables.items()}


def inputs_table(setup: Setup, day: int) -> pd.DataFrame:
    """The series as they were read. The loads are without the fleets."""
    today = setup.days[day]
    table = pd.DataFrame(
        {"step": np.arange(1, len(today.price) + 1), "price": today.price, "outdoor_c": today.outdoor_c}
    )
    table["load_kw"], table["generation_kw"] = today.total_kw(setup.loads), today.total_kw(setup.generators)
    return _dated(table, str(today.date), today.midnight, setup.step_minutes)


def _dated(table: pd.DataFrame, label: str, midnight: Any, step_minutes: float) -> pd.DataFrame:
    table.insert(0, "date", pd.Series(label, index=table.index, dtype="string"))
    return add_time(table, midnight, step_minutes)


def midnight_of(date: str, zone: str | None) -> Any:
    """A lone case has no date, so its times count from its start."""
    return (
        pd.Timestamp(date).tz_localize(zone, ambiguous=True, nonexistent="shift_forward") if zone else pd.Timedelta(0)
    )


def add_time(table: pd.DataFrame, midnight: Any, step_minutes: float) -> pd.DataFrame:
    """The start of a row's step or block; for a payment, of its day."""
    step = table.get("step", table.get("start", pd.Series(1, table.index)))
    return table.assign(time=midnight + pd.to_timedelta((step - 1) * step_minutes, unit="min"))


def _by_step(steps: int, labels: dict[str, list[str]], **values: Floats | float) -> pd.DataFrame:
    width = len(next(iter(labels.values())))
    element = np.tile(np.arange(width), steps)
    columns = {"step": np.repeat(np.arange(1, steps + 1), width)}
    columns |= {name: pd.array(words, dtype="string[pyarrow]").take(element) for name, words in labels.items()}
    return pd.DataFrame(
        columns | {name: np.broadcast_to(value, (steps, width)).ravel() for name, value in values.items()}
    )


def _listed(rows: list[dict[str, Any]], columns: dict[str, str]) -> pd.DataFrame:
    """Typed even when empty, so that all days' files agree."""
    return pd.DataFrame({name: pd.Series([row[name] for row in rows], dtype=kind) for name, kind in columns.items()})


def _temperatures(steps: int, deliveries: dict[str, Delivery]) -> pd.DataFrame:
    fleets = deliveries.values()
    return _by_step(
        steps,
        {"aggregator": list(deliveries), "device": [d.kind for d in fleets]},
        **{
            name: np.reshape([getattr(d.metered, name) for d in fleets], (-1, steps)).T
            for name in ("mean_c", "min_c", "max_c")
        },
        **{
            name: np.array([getattr(d.device, name) for d in fleets], dtype=float)
            for name in ("comfort_min_c", "comfort_max_c")
        },
    )


def _blocks(record: DayRecord) -> list[dict[str, Any]]:
    rows, outcome = [], record.decision.outcome
    for block in outcome.accepted if outcome else ():
        shares = {"delivered_share": np.nan, "true_share": np.nan}
        if delivery := record.deliveries.get(block.offer.aggregator):
            baselines = (delivery.declared_kw, delivery.true_baseline_kw)
            shares = {
                name: delivered_share(block, kw, delivery.metered.power_kw)
                for name, kw in zip(shares, baselines, strict=True)
            }
        rows.append(
            block.offer.model_dump(by_alias=True)
            | {name: getattr(block.offer, name) for name in SHAPE_COLUMNS}
            | {"start": block.start, "price": record.decision.case.block_cost(block)}
            | shares
        )
    return rows


def describe_feeder(feeder: Feeder) -> dict[str, Any]:
    """What a report needs to draw the feeder."""
    tree = feeder.tree
    return {
        "pcc": feeder.pcc,
        "buses": [bus.model_dump(include={"name", "v_min_pu", "v_max_pu"}) for bus in feeder.buses],
        "lines": [
            {
                "name": feeder.lines[e].name,
                "parent": feeder.buses[tree.parent[e]].name,
                "child": feeder.buses[tree.child[e]].name,
            }
            for e in tree.order
        ],
    }
