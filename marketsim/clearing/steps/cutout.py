"""The steps of one part of a large feeder, with the rest of it drawing what it draws in a known dispatch.

Its cuts guide the search of a zone at a fraction of the cost of the whole feeder's. They prove nothing.
"""

import numpy as np

from marketsim.clearing.steps.branch_flow import ELL, Net
from marketsim.clearing.steps.descent import descend
from marketsim.clearing.steps.program import FAILED, Answer, Task
from marketsim.clearing.steps.result import Evaluation
from marketsim.clearing.steps.shortcut import Shortcut
from marketsim.schema import Bools, Floats


class Cutout:
    def __init__(self, shortcut: Shortcut, buses: Bools, relief: Floats, known: Answer) -> None:
        """`known` solves all steps for `relief`. The way from the PCC to `buses` is kept too."""
        self.shortcut = shortcut
        self.known = known
        self.steps = np.arange(len(relief))
        parent = shortcut.net.parent
        is_kept = np.append(True, shortcut.day.tree.downstream(buses.astype(float)) > 0)
        self.kept = np.flatnonzero(is_kept)
        self.stand_in = np.cumsum(is_kept) - 1
        """[bus]: the nearest kept bus on its way to the PCC, numbered among the kept ones."""
        for bus in np.flatnonzero(~is_kept):
            self.stand_in[bus] = self.stand_in[parent[bus]]
        self.columns = is_kept[shortcut.inlet]
        self.limits = np.repeat(is_kept, 4)
        by_bus = {name: values[self.kept] for name, values in shortcut.net._asdict().items() if np.ndim(values)}
        self.net: Net = shortcut.net._replace(**by_bus | {"parent": self.stand_in[parent[self.kept]]})

        branches = ~is_kept & is_kept[parent]
        demand = shortcut.task(self.steps, relief).demand
        self.offset = self._gathered(known.state[:, :ELL] * branches - demand * ~is_kept)
        """What the rest draws beyond its demand: its losses, less what it sheds or generates."""
        self.rest_cost = (shortcut.price * known.use)[:, ~self.columns].sum(axis=1)

    def _gathered(self, by_bus: Floats) -> Floats:
        gathered = np.zeros((*by_bus.shape[:-1], len(self.kept)))
        np.add.at(gathered.T, self.stand_in, by_bus.T)
        return gathered

    def evaluate(self, relief: Floats) -> Evaluation | None:
        """None if a step has no power flow."""
        whole = self.shortcut.task(self.steps, relief)
        part = descend(self.net, self._cut(whole))
        if (part.status == FAILED).any():
            return None
        answer = self.known._replace(
            status=part.status,
            cost=part.cost + self.rest_cost,
            floor=part.floor + self.rest_cost,
            slopes=part.slopes[:, :, self.stand_in],
        )
        return self.shortcut.evaluation(self.steps, whole, answer, free=self.columns)

    def _cut(self, task: Task) -> Task:
        return task._replace(
            inlet=self.stand_in[task.inlet[self.columns]],
            reactive=task.reactive[self.columns],
            sign=task.sign[self.columns],
            is_shedding=task.is_shedding[self.columns],
            watched=task.watched[self.limits],
            demand=self._gathered(task.demand) + self.offset,
            price=task.price.compress(self.columns, axis=1),
            box=task.box.compress(self.columns, axis=2),
            planes=task.planes.take(self.kept, axis=1),
            margin=task.margin.compress(self.limits, axis=1),
        )
