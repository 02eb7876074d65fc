"""Save the clearing of a lone case: the files of the contract, and the tables that a report needs."""

from pathlib import Path

import pandas as pd

from marketsim.agents.dso import Decision
from marketsim.agents.model import DayRecord
from marketsim.grid.ac_check import check_ac
from marketsim.market.case import Case
from marketsim.market.outcome import Outcome
from marketsim.market.settings import Settings, resting_voltage_pu
from marketsim.market.settlement import DSO, pay, settle_regulation
from marketsim.store.files import write_by_step
from marketsim.store.folder import ResultFolder
from marketsim.studies.tables import day_tables, describe_feeder, summarise


def write_outcome(case: Case, settings: Settings, outcome: Outcome, out: Path, *, force: bool) -> None:
    content = {name: getattr(case, name) for name in ("name", "currency", "step_minutes")}
    content |= {"inputs": {"clearing": settings.model_dump()}, "feeder": describe_feeder(case.feeder)}
    folder = ResultFolder.start(out, "clear", content, force=force)
    folder.write_json("outcome", outcome.to_dict())
    if dispatch := outcome.dispatch:
        units, buses = [unit.name for unit in case.units], [bus.name for bus in case.feeder.buses]
        write_by_step(out / "dispatch_kw.csv", units, dispatch.kw)
        write_by_step(out / "dispatch_kvar.csv", units, dispatch.kvar)
        write_by_step(out / "voltage_pu.csv", buses, dispatch.voltage_pu)
        write_by_step(out / "bus_prices.csv", buses, dispatch.bus_price)
    record = as_a_day(case, settings, outcome)
    folder.write_day(record.label, day_tables(record))
    folder.write_csv("days", pd.DataFrame([summarise(record)]))


def as_a_day(case: Case, settings: Settings, outcome: Outcome) -> DayRecord:
    """Nothing is delivered here, so the day ends as cleared."""
    pcc_pu = resting_voltage_pu(settings, case.feeder)
    before = check_ac(
        case.feeder, case.withdrawal(case.schedule_kw), case.withdrawal(case.schedule_kvar), pcc_pu, settings.line_limit
    )
    decision = Decision(case, before, outcome)
    payments = list(settle_regulation(case, outcome, loss_cost=0.0)) if outcome.dispatch else []
    payments += [
        p for block in outcome.accepted for p in pay(DSO, block.offer.aggregator, case.block_cost(block), "block")
    ]
    return DayRecord("case", decision, {}, decision.set_points[0], decision.cleared, tuple(payments))
