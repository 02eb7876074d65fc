"""Find the relief that the day needs from each fleet, in one linear program over all of them.

The DSO could say what it needs, and each aggregator answer with a profile, until nobody gains. That exchange ends at
this program's optimum. The grid enters it through the same cuts as in the search for blocks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.networks import loss_cuts
from marketsim.clearing.problem.starts import list_starts
from marketsim.clearing.search.attempts import PENALTIES
from marketsim.clearing.steps.regulated import steps_of
from marketsim.errors import SolverError
from marketsim.grid.feeder import Feeder
from marketsim.market.case import CaseData
from marketsim.market.latitude import Latitude
from marketsim.market.offers import ShapedOffer
from marketsim.schema import Floats

MOST_ROUNDS = 30
DEVEX = 1
"""This pricing rule is about three times as quick here as HiGHS's default."""
LINE_RESERVE = 1e-3
VOLTAGE_RESERVE_PU = 1e-4
"""Cuts approach a limit from beyond it. So the program aims this far inside, and ends within half of that."""
OWED_PRICE = 0.1
"""Of the shedding price. Energy that is left owed burdens a day that nobody sees yet, but less than shedding does."""
LEAST_PREMIUM = 1e-3
"""Of the shedding price. Where shifting is free, this keeps the fleets from moving for nothing."""


@dataclass(frozen=True, eq=False)
class Profile:
    """One fleet's part of the optimum."""

    x: Floats
    """The variables of its latitude."""
    need: Floats
    """[step]: what a kW of its relief would save the DSO, beyond the energy's price, if no fleet moved."""


class Tailor:
    """The first columns are each step's cost.

    Each fleet then has its relief up and down, energy owed and ahead, what its bid must add for a loss on energy, and
    the variables of its latitude.
    """

    def __init__(self, case: CaseData, latitudes: Mapping[str, Latitude]) -> None:
        # A day has relief only from aggregators that offer something.
        stand_ins = tuple(
            ShapedOffer(aggregator=name, name="none", shape_kw=(0.0,), recovery_steps=0, up_price=0, down_price=0)
            for name in latitudes
        )
        cautious = replace(case, feeder=_with_reserve(case.feeder), offers=stand_ins)
        self.day = day = Day(canonical(cautious), case.settings)
        self.steps = steps_of(list_starts(day), PENALTIES[0] * day.highest_price, map)
        self.names = [day.case.units[u].name for u in day.aggregators]
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("parallel", "off")
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        self._add_columns(np.ones(case.steps), np.full(case.steps, -np.inf), np.full(case.steps, np.inf))
        self.up = np.zeros((case.steps, len(self.names)), dtype=np.int64)
        """[step, fleet]: the column of its relief up. That of its relief down lies a horizon later."""
        self.own: dict[str, slice] = {}
        for k, name in enumerate(self.names):
            self._add_fleet(k, latitudes[name])
        at_rest = self._add_cuts(np.zeros(self.up.shape), np.full(case.steps, -np.inf))
        self.need = -at_rest / case.step_hours - day.case.up_price[:, [day.case.tso]]

    def _add_columns(self, cost: Floats, least: Floats, most: Floats) -> None:
        columns = self.highs.getNumCol() + np.arange(len(cost))
        self.highs.addVars(len(cost), least, most)
        self.highs.changeColsCost(len(cost), columns, cost)

    def _add_rows(self, least: Floats, most: Floats, rows: sparse.csr_array, first_column: int = 0) -> None:
        self.highs.addRows(len(least), least, most, rows.nnz, rows.indptr[:-1], rows.indices + first_column, rows.data)

    def _add_fleet(self, k: int, latitude: Latitude) -> None:
        case = self.day.case
        u = self.day.aggregators[k]
        first = self.highs.getNumCol()
        unit = case.units[u]
        hours = case.step_hours
        nothing = np.zeros(case.steps)
        energy_price = (case.up_price[:, u] + case.down_price[:, u]) / 2
        premium = max(case.up_price[0, u] - case.down_price[0, u], LEAST_PREMIUM * case.shedding_price)
        capacity_kw = np.inf if unit.capacity_kw is None else unit.capacity_kw
        self._add_columns(hours * (premium / 2 + energy_price), nothing, case.schedule_kw[:, u] + unit.export_kw)
        self._add_columns(hours * (premium / 2 - energy_price), nothing, capacity_kw - case.schedule_kw[:, u])
        self._add_columns(np.full(2, premium + OWED_PRICE * case.shedding_price), np.zeros(2), np.full(2, np.inf))
        self._add_columns(np.ones(1), np.zeros(1), np.full(1, np.inf))
        self.up[:, k] = first + np.arange(case.steps)
        self.own[unit.name] = slice(self.highs.getNumCol(), self.highs.getNumCol() + len(latitude.least))
        self._add_columns(premium * latitude.reluctance_kwh, latitude.least, latitude.most)

        by_step = sparse.eye_array(case.steps)
        worth = sparse.csr_array(hours * energy_price[None, :])
        rows = sparse.block_array(
            [
                [worth, -worth, None, sparse.eye_array(1), None],
                [-by_step, by_step, None, None, latitude.relief_kw],
                [None, None, sparse.csr_array([[-1.0, 1.0]]), None, sparse.csr_array(latitude.owed_kwh[None, :])],
                [None, None, None, None, latitude.balances],
            ],
            format="csr",
        )
        most = np.append(np.inf, np.zeros(rows.shape[0] - 1))
        self._add_rows(np.zeros(len(most)), most, rows, first)

    def narrow(self, name: str, latitude: Latitude) -> None:
        """The same fleet, within tighter bounds."""
        columns = np.arange(self.own[name].start, self.own[name].stop)
        self.highs.changeColsBounds(len(columns), columns, latitude.least, latitude.most)

    def solve(self) -> dict[str, Profile]:
        """The rounds need not converge: the clearing buys whatever the profiles leave undone."""
        steps = len(self.up)
        for _ in range(MOST_ROUNDS):
            values, rows = self._optimum(), self.highs.getNumRow()
            self._add_cuts(values[self.up] - values[self.up + steps], values[:steps] + self._tolerance)
            if self.highs.getNumRow() == rows:
                break
        return {name: Profile(values[self.own[name]], self.need[:, k]) for k, name in enumerate(self.names)}

    def _optimum(self) -> Floats:
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()
            self.highs.run()
        if (status := self.highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS could not tailor the blocks: {self.highs.modelStatusToString(status)}.")
        return np.array(self.highs.getSolution().col_value)

    def _add_cuts(self, relief_kw: Floats, believed_cost: Floats) -> Floats:
        """In the steps that cost more than was believed. Returns the gradient [step, fleet], by kW."""
        day, relief = self.day, relief_kw / self.day.base_kva
        if day.settings.model == "loss-cuts":
            flows = np.array([step.values["p"] for step in self.steps.dispatch(relief)])
            self.steps.add_loss_cuts(loss_cuts.tangents(day, flows))
        found = self.steps.evaluate(relief)
        gradient = found.gradient / day.base_kva
        steps = np.flatnonzero(found.floor > believed_cost)
        columns = np.column_stack([steps, self.up[steps], self.up[steps] + len(self.up)])
        factors = np.column_stack([np.ones(len(steps)), -gradient[steps], gradient[steps]])
        rows = sparse.csr_array(
            (factors.ravel(), columns.ravel(), np.arange(len(steps) + 1) * columns.shape[1]),
            shape=(len(steps), self.highs.getNumCol()),
        )
        constant = found.floor - (gradient * relief_kw).sum(axis=1)
        self._add_rows(constant[steps], np.full(len(steps), np.inf), rows)
        return gradient

    @property
    def _tolerance(self) -> float:
        """What it costs to shed half of the smallest reserve that is at stake, for one step."""
        case, feeder = self.day.case, self.day.case.feeder
        resistance = feeder.tree.upstream(feeder.in_kva.r)
        reserves_kw = [LINE_RESERVE * self.day.base_kva]
        for kind, element in self.steps.pressing:
            if kind == "flow":
                reserves_kw.append(LINE_RESERVE * feeder.in_kva.limit[feeder.line_index[element]])
            elif kind in ("undervoltage", "overvoltage"):
                reserves_kw.append(VOLTAGE_RESERVE_PU / max(resistance[feeder.bus_index[element]], 1e-15))
        return min(reserves_kw) / 2 * case.shedding_price * case.step_hours


def _with_reserve(feeder: Feeder) -> Feeder:
    buses = []
    for bus in feeder.buses:
        reserve_pu = min(VOLTAGE_RESERVE_PU, (bus.v_max_pu - bus.v_min_pu) / 2) * (bus.name != feeder.pcc)
        low_pu = bus.v_min_pu and bus.v_min_pu + reserve_pu
        buses.append(bus.model_copy(update={"v_min_pu": low_pu, "v_max_pu": bus.v_max_pu - reserve_pu}))
    return replace(feeder, buses=tuple(buses), lines=tuple(line.derated(1 - LINE_RESERVE) for line in feeder.lines))
