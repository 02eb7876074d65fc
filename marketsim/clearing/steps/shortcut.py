"""The steps of a branch flow model with a set voltage at the PCC, solved by `descend`."""

from functools import cached_property

import numpy as np

from marketsim.clearing.problem.day import MARGINS, Day
from marketsim.clearing.steps.descent import FAILED, Answer, Task, descend
from marketsim.clearing.steps.ranges import state_ranges, upper_planes
from marketsim.clearing.steps.result import Evaluation, LimitName, StepResult
from marketsim.clearing.steps.sweeps import ELL, OVERVOLTAGE, Net, P, Q, V
from marketsim.schema import Bools, Floats, Ints

PLANE_ROUNDS = 5


def has_shortcut(day: Day) -> bool:
    return day.settings.model in ("auto", "socp") and day.settings.pcc_voltage != "free"


class Shortcut:
    def __init__(self, day: Day, penalty: float, relief_range: Floats) -> None:
        self.day, self.net, self.penalty, self.relief_range = day, Net.of(day), penalty, relief_range
        resources, unit_bus = day.resources, np.array(day.case.unit_bus)
        names = np.concatenate([[name] * len(resource.members) for name, resource in resources.items()])
        self.columns = {name: np.flatnonzero(names == name) for name in resources}
        self.bus = np.concatenate(
            [r.members if name == "shed" else unit_bus[r.members] for name, r in resources.items()]
        ).astype(np.int64)
        self.reactive = np.isin(names, ("up_q", "down_q")).astype(np.int64)
        self.is_shedding = names == "shed"
        self.sign = np.where(np.isin(names, ("down_p", "down_q")), -1.0, 1.0)
        self.price, self.upper = (np.hstack([getattr(r, of) for r in resources.values()]) for of in ("price", "upper"))
        self.demand = -np.stack([day.inputs["injection_p"], day.inputs["injection_q"]], axis=1)
        self.reach = day.reach
        paused_bus = self.reach.bus[self.reach.sheddable]
        self.fleet_shed = self.columns["shed"][np.searchsorted(resources["shed"].members, paused_bus)]
        self.upper[:, self.fleet_shed] = day.inputs["consumption"][:, paused_bus]
        self.watched = np.isfinite(
            np.column_stack([self.net.v_min, self.net.v_max, self.net.limit, self.net.limit])
        ).ravel()
        low, high, flow = (day.inputs.get(kind, np.zeros(day.inputs["consumption"].shape)) for kind in MARGINS)
        by_kind = [low / self.net.sensitivity, high / self.net.sensitivity, flow, flow]
        self.margin = np.stack(by_kind, axis=-1).reshape(day.case.steps, -1)

    def task(self, steps: Ints, relief: Floats) -> Task:
        """`relief` is [these steps, aggregator]."""
        demand, box = self.demand[steps], np.zeros((len(steps), 2, len(self.bus)))
        box[:, 1] = self.upper[steps]
        np.subtract.at(demand[:, 0].T, self.reach.bus, self.reach.injected(relief).T)
        np.subtract.at(box[:, 1].T, self.fleet_shed, self.reach.paused(steps, relief).T)
        bounds = np.tile([-self.penalty, self.penalty], (len(steps), 2, 1))
        planes, price = np.zeros((len(steps), len(self.net.parent), 5)), np.ascontiguousarray(self.price[steps])
        parts = (
            self.bus,
            self.reactive,
            self.sign,
            self.watched,
            np.ascontiguousarray(demand),
            price,
            np.maximum(box, 0),
        )
        tolerances = 1e-8 * self.day.highest_price, self.is_shedding, self.day.settings.gap
        return Task(*parts, bounds, planes, self.margin[steps], self.penalty, *tolerances)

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
                planes[..., :4] = upper_planes(self.net, self._ranges[steps], answer.state)
            planes[..., 4] = np.logical_xor(planes[..., 4], wrong)
            for whole, new in zip(answer, self.solve(task.during(again)), strict=True):
                whole[again] = new
        return answer

    @cached_property
    def widest(self) -> Task:
        """With the most that each column could ever give."""
        return self.task(np.arange(len(self.demand)), self.relief_range[0])

    @cached_property
    def _ranges(self) -> Floats:
        most, least = self.widest.demand.copy(), self.task(np.arange(len(self.demand)), self.relief_range[1])
        for demand, sign, box in ((most, -1, self.widest.box), (least.demand, 1, least.box)):
            np.subtract.at(
                demand.transpose(1, 2, 0), (self.reactive, self.bus), (box[:, 1] * sign * (self.sign == sign)).T
            )
        # Where a place pauses more than it injects, the least relief leaves the least demand after shedding.
        steps, span = np.arange(len(self.demand)), self.relief_range[1] - self.relief_range[0]
        surplus = self.reach.paused(steps, span) - self.reach.injected(span)[:, self.reach.sheddable]
        np.subtract.at(least.demand[:, 0].T, self.bus[self.fleet_shed], np.maximum(surplus, 0).T)
        return state_ranges(self.net, least.demand, most)

    def _has_wrong_sign(self, task: Task, answer: Answer) -> Bools:
        """[step, bus]: a cone needs a price of 0 or more on its losses, and a plane one of 0 or less."""
        return np.where(task.planes[..., 4] > 0, -1, 1) * answer.slopes[:, ELL] < -1e-13 * self.day.highest_price

    def is_sound(self, task: Task, answer: Answer) -> Bools:
        return (answer.status != FAILED) & ~self._has_wrong_sign(task, answer).any(axis=1)

    def column_slopes(self, answer: Answer) -> Floats:
        """What the grid adds to each column's price."""
        return -self.sign * answer.slopes[:, self.reactive, self.bus]

    def evaluation(self, steps: Ints, task: Task, answer: Answer, free: Bools | None = None) -> Evaluation:
        """Relief also leaves less to shed at its buses, where shedding is among the `free` columns."""
        by_box = np.minimum(task.price + self.column_slopes(answer), 0)
        if free is not None:
            by_box *= free
        gradient = self.reach.gradient(steps, -answer.slopes[:, P, self.reach.bus], -by_box[:, self.fleet_shed])
        kwh = self.day.kwh_per_pu
        return Evaluation(kwh * answer.cost, kwh * answer.floor, kwh * gradient, self.is_sound(task, answer))

    def name_of(self, limit: int) -> tuple[LimitName, float]:
        """Also the size of one p.u. in the limit's own unit."""
        (j, kind), feeder, net = divmod(limit, 4), self.day.case.feeder, self.net
        if kind > OVERVOLTAGE:
            return ("flow", feeder.lines[j - 1].name), self.day.base_kva
        size = net.sensitivity[j] / (2 * max((net.v_min, net.v_max)[kind][j], 0.01) ** 0.5)
        return (("undervoltage", "overvoltage")[kind], feeder.buses[j].name), size

    def result(self, answer: Answer, t: int, *, recovered: bool) -> StepResult:
        state, day, prices = answer.state[t], self.day, dict[LimitName, float]()
        values = {name: answer.use[t, columns] for name, columns in self.columns.items()}
        values |= {"p": state[P, 1:], "q": state[Q, 1:], "ell": state[ELL, 1:], "v": state[V]}
        for limit in np.flatnonzero(answer.limit_price[t] > day.least_shadow_price):
            name, size = self.name_of(int(limit))
            prices[name] = prices.get(name, 0.0) + answer.limit_price[t, limit] * day.kwh_per_pu / size
        at_pcc = {"up_kw": answer.slopes[t, P, 0], "up_kvar": answer.slopes[t, Q, 0]}
        at_pcc |= {"down_kw": -at_pcc["up_kw"], "down_kvar": -at_pcc["up_kvar"]}
        return StepResult(values, answer.slopes[t, P], day.scarcity_at_pcc(t, at_pcc) | prices, recovered=recovered)
