"""Clear a lone case, and give its outcome the tables and the files of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from marketsim.agents.decision import Decision
from marketsim.agents.model import DayRecord
from marketsim.clearing import clear as clearing
from marketsim.clearing.problem.whole_day import Constraint
from marketsim.grid.ac_check import AcCheck, check_ac
from marketsim.inputs.cases.case import as_case
from marketsim.market.case import CaseData
from marketsim.market.outcome import Outcome
from marketsim.market.settings import Settings, resting_voltage_pu
from marketsim.market.settlement import DSO, pay, settle_regulation
from marketsim.results.day_row import summarise
from marketsim.results.run import Run
from marketsim.results.tables import day_tables, describe_feeder
from marketsim.store.csv_files import by_step
from marketsim.store.folder import ResultFolder


@dataclass(frozen=True, eq=False, repr=False)
class CaseOutcome(Outcome):
    case: CaseData = field(kw_only=True)
    """With the settings that it was cleared by."""
    constrained: bool = field(kw_only=True)

    def table(self, name: str) -> pd.DataFrame:
        """dispatch, blocks, voltages, flows, payments or violations, as in a run. Times count from the day's start."""
        return self.as_run.table(name)

    @cached_property
    def as_run(self) -> Run:
        case, record = self.case, as_a_day(self.case, self)
        if self.accepted and not self.constrained:
            without = clearing.clear(bare := replace(case, offers=()), Settings(solver=None, time_limit=None))
            record = replace(
                record, cost_without_blocks=replace(record.decision, offered=bare, outcome=without).congestion_cost
            )
        manifest = {name: getattr(case, name) for name in ("name", "currency", "step_minutes")}
        manifest |= {
            "kind": "clear",
            "inputs": {"clearing": case.settings.model_dump()},
            "feeder": describe_feeder(case.feeder),
        }
        fleets = {unit.name for unit in case.units if unit.kind == "aggregator"}
        manifest["fleets"] = [{"name": name, "bus": bus} for name, bus, _ in case.place_names if name in fleets]
        return Run(pd.DataFrame([summarise(record)]), None, (), {record.label: day_tables(record)}, manifest)


def clear(
    case: CaseData,
    settings: Settings | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    threads: int = 2,
    progress: Callable[[str], None] | None = None,
) -> CaseOutcome:
    """Clear a day. Whatever `settings` sets explicitly overrides the case's own `clearing` section.

    Each of `constraints` is called with the whole-day Pyomo model, and may add to it.
    The number of `threads` never changes the result.
    """
    case = as_case(case)
    case = replace(case, settings=case.settings.overridden_by(settings))
    case.check_shedding_price()
    own = [constraints] if callable(constraints) else constraints
    return CaseOutcome(
        **vars(clearing.clear(case, constraints=own, threads=threads, progress=progress)),
        case=case,
        constrained=bool(own),
    )


def write_outcome(outcome: CaseOutcome, folder: ResultFolder, inputs: list[Path]) -> None:
    case, run = outcome.case, outcome.as_run
    folder.start(run.manifest, inputs)
    folder.write_json("outcome", outcome.to_dict())
    if dispatch := outcome.dispatch:
        units = [unit.name for unit in case.units]
        buses = [bus.name for bus in case.feeder.buses]
        folder.write_csv("dispatch_kw", by_step(units, dispatch.kw))
        folder.write_csv("dispatch_kvar", by_step(units, dispatch.kvar))
        folder.write_csv("voltage_pu", by_step(buses, dispatch.voltage_pu))
        folder.write_csv("bus_prices", by_step(buses, dispatch.bus_price))
    folder.write_day("case", run.in_memory["case"])
    folder.write_csv("days", run.days)


def as_a_day(case: CaseData, outcome: Outcome, check: Callable[..., AcCheck] = check_ac) -> DayRecord:
    """Nothing is delivered here, so the day ends as cleared."""
    settings = case.settings
    pcc_pu = resting_voltage_pu(case.settings, case.feeder)
    before = check(case.feeder, *case.withdrawals(), pcc_pu, settings.line_limit)
    decision = Decision(case, before, before, case, outcome)
    payments = list(settle_regulation(case, outcome, loss_cost=0.0)) if outcome.dispatch else []
    payments += [
        p for block in outcome.accepted for p in pay(DSO, block.offer.aggregator, case.block_cost(block), "block")
    ]
    return DayRecord("case", decision, {}, decision.place_kw, decision.cleared, tuple(payments))
