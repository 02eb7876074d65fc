"""A day's resources as the columns of each step's linear program."""

import numpy as np

from marketsim.clearing.problem.day import Day
from marketsim.clearing.steps.branch_flow import P, Q
from marketsim.clearing.steps.program import HIGH, Answer, Task
from marketsim.clearing.steps.result import Evaluation, LimitName
from marketsim.schema import Bools, Floats, Ints


class Columns:
    """What both quick step solvers share. Each adds its limits: which are `watched`, and their `margin`."""

    watched: Bools
    margin: Floats

    def __init__(self, day: Day, penalty: float) -> None:
        self.day = day
        self.penalty = penalty
        self.reach = day.reach
        resources = day.resources
        names = np.concatenate([[name] * len(resource.members) for name, resource in resources.items()])
        self.columns = {name: np.flatnonzero(names == name) for name in resources}
        unit_inlet = day.inlets.of_place[day.case.places.first[:-1]]
        inlets = [own.members if name == "shed" else unit_inlet[own.members] for name, own in resources.items()]
        self.inlet = np.concatenate(inlets).astype(np.int64)
        self.reactive = np.isin(names, ("up_q", "down_q")).astype(np.int64)
        self.is_shedding = names == "shed"
        self.sign = np.where(np.isin(names, ("down_p", "down_q")), -1.0, 1.0)
        self.price = np.hstack([resource.price for resource in resources.values()])
        self.upper = np.hstack([resource.upper for resource in resources.values()])
        self.demand = -np.stack([day.inputs["injection_p"], day.inputs["injection_q"]], axis=1)
        paused_inlet = self.reach.inlet[self.reach.sheddable]
        self.fleet_shed = self.columns["shed"][np.searchsorted(resources["shed"].members, paused_inlet)]
        """[sheddable place]: the column that sheds there."""
        self.upper[:, self.fleet_shed] = day.inputs["consumption"][:, paused_inlet]

    def task(self, steps: Ints, relief: Floats) -> Task:
        """`relief` is [these steps, aggregator]."""
        demand = self.demand[steps]
        np.subtract.at(demand[:, P].T, self.reach.inlet, self.reach.injected(relief).T)
        box = np.zeros((len(steps), 2, len(self.inlet)))
        box[:, HIGH] = self.upper[steps]
        np.subtract.at(box[:, HIGH].T, self.fleet_shed, self.reach.paused(steps, relief).T)
        return Task(
            inlet=self.inlet,
            reactive=self.reactive,
            sign=self.sign,
            is_shedding=self.is_shedding,
            watched=self.watched,
            demand=np.ascontiguousarray(demand),
            price=np.ascontiguousarray(self.price[steps]),
            box=np.maximum(box, 0),
            balance_bounds=np.tile([-self.penalty, self.penalty], (len(steps), 2, 1)),
            planes=np.zeros((len(steps), demand.shape[2], 5)),
            margin=np.ascontiguousarray(self.margin[steps]),
            penalty=self.penalty,
            tolerance=1e-8 * self.day.highest_price,
            shedding_gap=self.day.settings.gap,
        )

    def is_sound(self, task: Task, answer: Answer) -> Bools:
        return np.zeros(len(answer.cost), dtype=bool)

    def column_slopes(self, answer: Answer) -> Floats:
        """What the grid adds to each column's price."""
        return -self.sign * answer.slopes[:, self.reactive, self.inlet]

    def evaluation(self, steps: Ints, task: Task, answer: Answer, free: Bools | None = None) -> Evaluation:
        """Relief also leaves less to shed at its buses, where shedding is among the `free` columns."""
        by_box = np.minimum(task.price + self.column_slopes(answer), 0)
        if free is not None:
            by_box *= free
        gradient = self.reach.gradient(steps, -answer.slopes[:, P, self.reach.inlet], -by_box[:, self.fleet_shed])
        kwh = self.day.kwh_per_pu
        return Evaluation(kwh * answer.cost, kwh * answer.floor, kwh * gradient, self.is_sound(task, answer))

    def resources_used(self, answer: Answer, t: int) -> dict[str, Floats]:
        return {name: answer.use[t, columns] for name, columns in self.columns.items()}

    def scarcity_at_pcc(self, answer: Answer, t: int, step: int) -> dict[LimitName, float]:
        """`t` counts the answer's steps, and `step` the day's."""
        kw, kvar = answer.slopes[t, P, 0], answer.slopes[t, Q, 0]
        return self.day.scarcity_at_pcc(step, {"up_kw": kw, "up_kvar": kvar, "down_kw": -kw, "down_kvar": -kvar})
