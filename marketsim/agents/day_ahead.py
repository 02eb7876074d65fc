"""A day once everyone has scheduled, as a value that the later steps are given."""

from dataclasses import dataclass, replace

from marketsim.agents.aggregator import Aggregator
from marketsim.agents.bids import Position, as_case
from marketsim.agents.setup import Setup, Today
from marketsim.agents.tso import Tso
from marketsim.market.case import CaseData


@dataclass(frozen=True, eq=False)
class DayAhead:
    setup: Setup
    inputs: Today
    """Of today, and of the hours that the DSO looks past midnight."""
    today_steps: int
    positions: list[Position]
    """Of the loads and generators."""
    aggregators: list[Aggregator]
    tso: Tso

    def case(self, *, honest: bool = False) -> CaseData:
        """With the fleets' present orders, and no margins. `honest` takes true baselines for declared ones."""
        fleets = [replace(one.position, kw=one.forecast_kw) if honest else one.position for one in self.aggregators]
        positions = [*self.positions, *fleets]
        name = f"{self.setup.name} {self.inputs.date}"
        return as_case(self.setup, name, [self.tso.schedule(self.inputs, positions), *positions])
