"""The steps of a branch flow model with a set voltage at the PCC, solved by `descend`."""

from functools import cached_property

import numpy as np

from marketsim.clearing.problem.day import MARGINS, Day
from marketsim.clearing.steps.branch_flow import ELL, IS_USED, LIMITS_PER_BUS, OVERVOLTAGE, Net, P, Q, V
from marketsim.clearing.steps.columns import Columns
from marketsim.clearing.steps.descent import descend
from marketsim.clearing.steps.program import FAILED, Answer, Task
from marketsim.clearing.steps.ranges import state_ranges, upper_planes
from marketsim.clearing.steps.result import LimitName, StepResult
from marketsim.schema import Bools, Floats, Ints

PLANE_ROUNDS = 5


def has_shortcut(day: Day) -> bool:
    return day.settings.model in ("auto", "socp") and day.settings.pcc_voltage != "free" and not day.has_phases


class Shortcut(Columns):
    def __init__(self, day: Day, penalty: float, relief_range: Floats) -> None:
        super().__init__(day, penalty)
        self.net = Net.of(day)
        self.relief_range = relief_range
        self.watched = np.isfinite(
            np.column_stack([self.net.v_min, self.net.v_max, self.net.limit, self.net.limit])
        ).ravel()
        low, high, flow = (day.inputs.get(kind, np.zeros(day.inputs["consumption"].shape)) for kind in MARGINS)
        by_kind = [low / self.net.sensitivity, high / self.net.sensitivity, flow, flow]
        self.margin = np.stack(by_kind, axis=-1).reshape(day.case.steps, -1)

    def solve(self, task: Task) -> Answer:
        return descend(self.net, task)

    def prove(self, task: Task, steps: Ints) -> Answer:
        """Where losses would pay, ℓ follows a plane above it instead, which makes the cut hold for all AC points."""
        answer, planes = self.solve(task), task.planes
        for round_ in range(PLANE_ROUNDS):
            wrong = self._has_wrong_sign(task, answer) & (answer.status != FAILED)[:, None]
            if not len(again := np.flatnonzero(wrong.any(axis=1))):
                break
            if round_ == 0:
                planes[..., :IS_USED] = upper_planes(self.net, self._ranges[steps], answer.state)
            planes[..., IS_USED] = np.logical_xor(planes[..., IS_USED], wrong)
            for whole, new in zip(answer, self.solve(task.during(again)), strict=True):
                whole[again] = new
        return answer

    @cached_property
    def widest(self) -> Task:
        """With the most that each column could ever give."""
        return self.task(np.arange(len(self.demand)), self.relief_range[0])

    @cached_property
    def _ranges(self) -> Floats:
        most = self.widest.demand.copy()
        least = self.task(np.arange(len(self.demand)), self.relief_range[1])
        for demand, sign, box in ((most, -1, self.widest.box), (least.demand, 1, least.box)):
            np.subtract.at(
                demand.transpose(1, 2, 0), (self.reactive, self.inlet), (box[:, 1] * sign * (self.sign == sign)).T
            )
        # Where a place pauses more than it injects, the least relief leaves the least demand after shedding.
        steps = np.arange(len(self.demand))
        span = self.relief_range[1] - self.relief_range[0]
        surplus = self.reach.paused(steps, span) - self.reach.injected(span)[:, self.reach.sheddable]
        np.subtract.at(least.demand[:, 0].T, self.inlet[self.fleet_shed], np.maximum(surplus, 0).T)
        return state_ranges(self.net, least.demand, most)

    def _has_wrong_sign(self, task: Task, answer: Answer) -> Bools:
        """[step, bus]: a cone needs a price of 0 or more on its losses, and a plane one of 0 or less."""
        return np.where(task.planes[..., IS_USED] > 0, -1, 1) * answer.slopes[:, ELL] < -1e-13 * self.day.highest_price

    def is_sound(self, task: Task, answer: Answer) -> Bools:
        return (answer.status != FAILED) & ~self._has_wrong_sign(task, answer).any(axis=1)

    def name_of(self, limit: int) -> tuple[LimitName, float]:
        """Also the size of one p.u. in the limit's own unit."""
        j, kind = divmod(limit, LIMITS_PER_BUS)
        feeder, net = self.day.case.feeder, self.net
        if kind > OVERVOLTAGE:
            return ("flow", feeder.lines[j - 1].name), self.day.base_kva
        size = net.sensitivity[j] / (2 * max((net.v_min, net.v_max)[kind][j], 0.01) ** 0.5)
        return (("undervoltage", "overvoltage")[kind], feeder.buses[j].name), size

    def result(self, answer: Answer, t: int, step: int, *, recovered: bool) -> StepResult:
        state = answer.state[t]
        day = self.day
        prices = dict[LimitName, float]()
        values = self.resources_used(answer, t)
        values |= {"p": state[P, 1:], "q": state[Q, 1:], "ell": state[ELL, 1:], "v": state[V]}
        for limit in np.flatnonzero(answer.limit_price[t] > day.least_shadow_price):
            name, size = self.name_of(int(limit))
            prices[name] = prices.get(name, 0.0) + answer.limit_price[t, limit] * day.kwh_per_pu / size
        return StepResult(
            values, answer.slopes[t, P], self.scarcity_at_pcc(answer, t, step) | prices, recovered=recovered
        )
