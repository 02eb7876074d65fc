"""A day as tidy tables, and as its row of days.csv."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from marketsim.agents.aggregator import Delivery
from marketsim.agents.model import DayRecord
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import AcCheck
from marketsim.grid.feeder import Feeder
from marketsim.market.offers import SHAPE_COLUMNS
from marketsim.schema import Floats
from marketsim.store.folder import PHYSICAL_TABLES

KEPT_BITS = 29
"""Of each value in the physical tables, which is nearly nine digits."""
BLOCK_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("aggregator", "offer", "direction"), "string"),
    **dict.fromkeys(("start", "response_steps", "rebound_steps", "recovery_steps"), "int64"),
    **dict.fromkeys(("response_kw", "rebound_kw", "price", "delivered_share", "true_share"), "float64"),
    "shape_kw": "string",
    "touches_congestion": "boolean",
    "section": "string",
}
PAYMENT_COLUMNS = {"payer": "string", "payee": "string", "amount": "float64", "reason": "string"}
VIOLATION_COLUMNS = {
    "stage": "string",
    "kind": "string",
    "element": "string",
    "step": "int64",
    "size": "float64",
    "unit": "string",
    "phase": "string",
}


def day_tables(record: DayRecord) -> dict[str, pd.DataFrame]:
    decision, case = record.decision, record.decision.case
    dispatch = decision.today.dispatch if decision.today else None
    stages = {"before": decision.before, "cleared": decision.cleared, "delivered": record.delivered}
    violations = [{"stage": stage, **asdict(v)} for stage, check in stages.items() for v in check.violations]
    payments = [
        asdict(payment) | {"payer": record.owner(payment.payer), "payee": record.owner(payment.payee)}
        for payment in record.payments
    ]
    tables = {
        "dispatch": _dispatch(record),
        "voltages": _by_step(
            case.steps,
            {"bus": [bus.name for bus in case.feeder.buses]},
            **{f"{stage}_pu": check.voltage_pu for stage, check in stages.items()},
            **{f"{stage}_highest_pu": check.highest_pu for stage, check in stages.items() if check.phases},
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
        "payments": _listed(payments, PAYMENT_COLUMNS),
        "violations": _listed(violations, VIOLATION_COLUMNS),
    }
    if case.feeder.phases:
        tables["phases"] = _phases(case.feeder, stages)
    tables |= {name: _without_noise(tables[name]) for name in PHYSICAL_TABLES if name in tables}
    midnight = record.today.midnight if record.today else midnight_of(record.label, None)
    return {name: _dated(table, record.label, midnight, case.step_minutes) for name, table in tables.items()}


def _without_noise(table: pd.DataFrame) -> pd.DataFrame:
    """Digits below a power flow's accuracy would take half of a year's disk space."""
    rounded = {}
    for name in table.select_dtypes(float).columns.difference(["price"]):
        fraction, exponent = np.frexp(table[name].to_numpy())
        rounded[name] = np.ldexp(np.ldexp(fraction, KEPT_BITS).round(), exponent - KEPT_BITS)
    return table.assign(**rounded)


def _phases(feeder: Feeder, stages: dict[str, AcCheck]) -> pd.DataFrame:
    """A row for each phase of each bus, with its voltages, and then of each line, with its loadings."""
    nodes, conductors = feeder.circuit.nodes, feeder.circuit.conductors
    labels = {
        "kind": ["bus"] * len(nodes) + ["line"] * len(conductors),
        "element": [name for name, _ in (*nodes, *conductors)],
        "phase": [phase for _, phase in (*nodes, *conductors)],
    }
    values = {}
    for unit, name, filling in (
        ("pu", "voltage_pu", (0, len(conductors))),
        ("percent", "loading_percent", (len(nodes), 0)),
    ):
        for stage, check in stages.items():
            values[f"{stage}_{unit}"] = np.pad(getattr(check.phases, name), ((0, 0), filling), constant_values=np.nan)
    return _by_step(len(values["before_pu"]), labels, **values)


def _dispatch(record: DayRecord) -> pd.DataFrame:
    """A row for each place, so that an aggregator of many homes is metered at each of their buses."""
    decision = record.decision
    case = record.decision.case
    places = record.decision.case.places
    dispatch = decision.today.dispatch if decision.today else None
    true_baseline_kw = case.place_kw
    for name, delivery in record.deliveries.items():
        true_baseline_kw[:, case.places_of(name)] = delivery.fleet.untouched_place_kw
    labels = {
        "unit": [record.owner(name) for name, _, _ in case.place_names],
        "kind": [case.units[u].kind for u in places.unit],
        "bus": [bus for _, bus, _ in case.place_names],
    }
    if case.feeder.phases:
        labels["phases"] = [phases or case.feeder.phases_at(bus) for _, bus, phases in case.place_names]
    return _by_step(
        case.steps,
        labels,
        schedule_kw=case.place_kw,
        cleared_kw=decision.place_kw,
        metered_kw=np.where(case.is_kind("tso")[places.unit], record.delivered.pcc_kw[:, None], record.metered_kw),
        true_baseline_kw=true_baseline_kw,
        shed_kw=dispatch.place_shed_kw if dispatch else 0.0,
        schedule_kvar=places.as_scheduled(case.schedule_kvar),
        cleared_kvar=places.as_scheduled(decision.set_points[1]),
    )


def caps_table(record: DayRecord) -> pd.DataFrame:
    """Of the fleets that the design has capped. An empty cell is no limit."""
    assert record.today
    case = record.decision.case
    capped = {name: delivery for name, delivery in record.deliveries.items() if delivery.control.is_capped}

    def column(by_fleet: Iterable[Floats]) -> Floats:
        values = np.reshape([kw[: case.steps] for kw in by_fleet], (-1, case.steps)).T
        return np.where(np.isfinite(values), values, np.nan)

    table = _by_step(
        case.steps,
        {"aggregator": list(map(record.owner, capped)), "section": list(capped)},
        most_kw=column(delivery.control.cap_kw for delivery in capped.values()),
        least_kw=column(delivery.control.floor_kw for delivery in capped.values()),
        metered_kw=column(delivery.fleet.power_kw for delivery in capped.values()),
    )
    return _dated(table, record.label, record.today.midnight, case.step_minutes)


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
    if not zone:
        return pd.Timedelta(0)
    return pd.Timestamp(date).tz_localize(ZoneInfo(zone), ambiguous=True, nonexistent="shift_forward")


def add_time(table: pd.DataFrame, midnight: Any, step_minutes: float) -> pd.DataFrame:
    """The start of a row's step or block; for a payment, of its day."""
    column = next((name for name in ("step", "start") if name in table), None)
    step = table[column].to_numpy() if column else np.ones(len(table), dtype=np.int64)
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
    """An aggregator's sections are joined."""
    by_owner: dict[str, list[Delivery]] = {}
    for delivery in deliveries.values():
        if delivery.fleet.temperatures:
            by_owner.setdefault(delivery.plan.owner, []).append(delivery)

    def joined(name: str, sections: list[Delivery]) -> Floats:
        values = np.array([np.broadcast_to(section.fleet.temperatures[name], steps) for section in sections])
        if name == "mean_c":
            devices = np.array([section.plan.devices for section in sections])
            return devices / devices.sum() @ values
        return values.max(axis=0) if name == "max_c" else values.min(axis=0)

    series = {
        name: np.reshape([joined(name, sections) for sections in by_owner.values()], (-1, steps)).T
        for name in ("mean_c", "min_c", "max_c", "comfort_min_c", "comfort_max_c")
    }
    kinds = [sections[0].plan.kind for sections in by_owner.values()]
    return _by_step(steps, {"aggregator": list(by_owner), "device": kinds}, **series)


def _blocks(record: DayRecord) -> list[dict[str, Any]]:
    rows, decision = [], record.decision
    congested = {violation.step - 1 for violation in decision.before.violations}
    for block, price in zip(decision.outcome.accepted if decision.outcome else (), decision.block_prices, strict=True):
        offer = block.offer
        shares = {"delivered_share": np.nan, "true_share": np.nan}
        if delivery := record.deliveries.get(offer.aggregator):
            promise, fleet = delivery.promises[block], delivery.fleet
            shares = {
                name: promise.delivered_share(fleet.power_kw, kw)
                for name, kw in zip(shares, (None, fleet.untouched_kw), strict=True)
            }
        row = {name: getattr(offer, name) for name in ("recovery_steps", *SHAPE_COLUMNS)}
        row |= {
            "aggregator": record.owner(offer.aggregator),
            "section": offer.aggregator,
            "offer": offer.name,
            "start": block.start,
            "price": price,
            "shape_kw": " ".join(f"{kw:.6g}" for kw in offer.relief_kw),
            **shares,
        }
        rows.append(
            row | {"touches_congestion": not congested.isdisjoint(np.flatnonzero(block.on_day(decision.case.steps)))}
        )
    return rows


def describe_feeder(feeder: Feeder) -> dict[str, Any]:
    """What a report needs to draw the feeder."""
    tree = feeder.tree
    return {
        "pcc": feeder.pcc,
        "places": feeder.places,
        "judge": feeder.phases and feeder.phases.description and feeder.phases.description.tool,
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
