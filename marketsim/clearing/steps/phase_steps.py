"""The steps of the model `three-phase`."""

import numpy as np

from marketsim.clearing.problem.day import Day
from marketsim.clearing.steps.branch_flow import P, Q
from marketsim.clearing.steps.columns import Columns
from marketsim.clearing.steps.phase_descent import descend_phases
from marketsim.clearing.steps.phase_limits import PhaseLimits
from marketsim.clearing.steps.program import AT_PCC, FAILED, Answer, Task, demand_left
from marketsim.clearing.steps.result import Evaluation, LimitName, StepResult
from marketsim.clearing.steps.solver import NoDispatch
from marketsim.errors import spans
from marketsim.grid.phases.check import PhaseFlow, phase_flow
from marketsim.schema import Floats, Ints

MOST_WIDENINGS = 8
LEAST_EXCESS_PU = 1e-6
ROUGH_GAP = 0.01
"""Of a step's cost. If its cut lies farther below than this, the step did not settle."""


class PhaseSteps(Columns):
    def __init__(self, day: Day, penalty: float, relief_range: Floats) -> None:
        super().__init__(day, penalty)
        self.limits = PhaseLimits.of(day)
        self._watch(self.limits.likely_measures(self._most_port_pu(relief_range)))

    def _most_port_pu(self, relief_range: Floats) -> Floats:
        most = np.hypot(self.demand[:, P], self.demand[:, Q]).max(axis=0)
        np.add.at(most, self.reach.inlet, self.reach.injected(np.abs(relief_range).max(axis=(0, 1))))
        np.add.at(most, self.inlet[~self.is_shedding], self.upper[:, ~self.is_shedding].max(axis=0))
        return (most @ self.day.inlets.node_share)[self.limits.nodes]

    def _watch(self, measures: Ints) -> None:
        self.measures = measures
        self.ports = self.limits.ports(measures)
        self.margin = (self.limits.margins(measures) * self.ports.scale[:, None]).reshape(len(self.demand), -1)
        self.watched = np.ones(self.margin.shape[1], dtype=bool)

    def _solve(self, steps: Ints, relief: Floats) -> tuple[Task, Answer]:
        task = self.task(steps, relief)
        answer = descend_phases(self.ports, task)
        if len(failed := steps[answer.status == FAILED]):
            raise NoDispatch(f"In steps {spans(failed + 1)} the voltage collapses, even with all load shed.")
        return task, answer

    def evaluate(self, steps: Ints, relief: Floats) -> tuple[Evaluation, set[LimitName]]:
        """Also the limits that cost money."""
        task, answer = self._solve(steps, relief)
        priced = np.flatnonzero((answer.limit_price > self.day.least_shadow_price).any(axis=0))
        pressing = {self.limits.name_of(int(limit), self.measures)[0] for limit in priced}
        return self.evaluation(steps, task, answer), pressing

    def dispatch(self, steps: Ints, relief: Floats) -> list[StepResult]:
        """Any limit that the search did not watch, and that the whole flow breaks, joins the others."""
        for _ in range(MOST_WIDENINGS):
            task, answer = self._solve(steps, relief)
            demand = np.array([demand_left(task, t, use) for t, use in enumerate(answer.use)])
            flow = self._whole_flow(demand)
            excess = self.limits.excess(steps, flow.terminal_voltage)
            unwatched = excess.max(axis=2)
            unwatched[:, self.measures] = 0
            is_worse = unwatched.max(axis=1) > excess[:, self.measures].max(axis=(1, 2), initial=0) + LEAST_EXCESS_PU
            if not is_worse.any():
                break
            self._watch(np.append(self.measures, np.unique(unwatched[is_worse].argmax(axis=1))))
        lacking = flow.pcc_kva / self.day.base_kva + demand[:, P, AT_PCC] + 1j * demand[:, Q, AT_PCC]
        watched = excess[:, self.measures].reshape(len(steps), -1)
        return [self._result(answer, flow, t, step, watched[t], lacking[t]) for t, step in enumerate(steps.tolist())]

    def _whole_flow(self, demand: Floats) -> PhaseFlow:
        day = self.day
        drawn_kva = day.base_kva * (demand[:, P] + 1j * demand[:, Q]) @ day.inlets.node_share
        return phase_flow(day.case.feeder, drawn_kva, np.full(len(demand), day.settings.pcc_voltage))

    def _result(
        self, answer: Answer, flow: PhaseFlow, t: int, step: int, excess: Floats, lacking: complex
    ) -> StepResult:
        day, feeder = self.day, self.day.case.feeder
        lost_kvar = flow.sent_kva[t].imag.sum() - flow.flow_kvar[t].sum()
        values = self.resources_used(answer, t) | {
            "p": flow.sent_kva[t].real / day.base_kva,
            "q": flow.sent_kva[t].imag / day.base_kva,
            "v": feeder.nodes.lowest(flow.voltage_pu[[t]])[0] ** 2,
            "loss": np.array([flow.losses_kw[t], lost_kvar]) / day.base_kva,
        }
        prices = self.scarcity_at_pcc(answer, t, step)
        phases = {}
        shortfalls = self._missed_at_pcc(lacking)
        limit_price = answer.limit_price[t] * self.ports.scale.repeat(2)[: answer.limit_price.shape[1]]
        for limit in np.argsort(limit_price)[np.sort(limit_price) > day.least_shadow_price].tolist():
            name, phases_own, size = self.limits.name_of(limit, self.measures)
            prices[name] = prices.get(name, 0.0) + limit_price[limit] * day.kwh_per_pu / size
            phases[name] = phases_own
        for limit in np.argsort(excess)[np.sort(excess) > LEAST_EXCESS_PU].tolist():
            name, phases_own, size = self.limits.name_of(limit, self.measures)
            shortfalls[name] = float(excess[limit] * size)
            phases[name] = phases_own

        bus_price = np.full(len(feeder.buses), np.nan)
        np.fmax.at(bus_price, day.inlets.bus, answer.slopes[t, P])
        gap = answer.cost[t] - answer.floor[t]
        is_settled = gap <= ROUGH_GAP * np.abs(self.price[step] * answer.use[t]).sum() + 1e-6 * day.highest_price
        return StepResult(values, bus_price, prices, shortfalls, accurate=bool(is_settled), phases=phases)

    def _missed_at_pcc(self, lacking: complex) -> dict[LimitName, float]:
        tso = self.day.case.units[self.day.case.tso].name
        missed = {"up_kw": lacking.real, "down_kw": -lacking.real, "up_kvar": lacking.imag, "down_kvar": -lacking.imag}
        return {(kind, tso): pu * self.day.base_kva for kind, pu in missed.items() if pu > 10 * LEAST_EXCESS_PU}
