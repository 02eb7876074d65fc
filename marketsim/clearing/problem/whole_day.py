"""The whole day as one Pyomo model, for a general solver: the cross-check, and the place for users' constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from marketsim.clearing.problem.networks import NETWORKS
from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.problem.step import Cone, Step
from marketsim.kernels import Stopwatch

Constraint = Callable[[Any], None]


class OutOfTime(Exception):
    pass


def build_model(starts: Starts, clock: Stopwatch | None = None) -> Any:
    case = starts.day.case
    model = pyo.ConcreteModel(case.name)
    model.steps = pyo.RangeSet(case.steps)
    keys = [
        (case.offers[o].aggregator, case.offers[o].name, int(t) + 1)
        for o, t in zip(starts.offer, starts.begin, strict=True)
    ]
    model.start = pyo.Var(keys, domain=pyo.Binary, initialize=0)
    model.step = pyo.Block(model.steps)
    x = list(model.start.values())
    costs = [price * start for price, start in zip(starts.cost.tolist(), x, strict=True)]
    for t, m in enumerate(model.step.values()):
        if clock and clock.is_up():
            raise OutOfTime
        costs += _add_step(m, starts, t)
    _link_blocks(model, starts, x)
    model.cost = pyo.Objective(expr=pyo.quicksum(costs))
    return model


def _add_step(m: Any, starts: Starts, t: int) -> list[Any]:
    """Build step t with its data in place and its limits hard. Returns the terms of its cost."""
    day, costs = starts.day.at_step(t), []
    step = Step(m, day, elastic=False)
    NETWORKS[day.settings.model](step)
    _spread_relief(step, t)
    for name, values in day.inputs.items():
        for i, value in enumerate(values[t]):
            m.component(name)[i].fix(value)
    for name, resource in day.resources.items():
        for variable, upper, price in zip(
            m.component(name).values(), resource.upper[t], resource.price[t], strict=True
        ):
            variable.setub(upper if np.isfinite(upper) else None)
            costs.append(day.kwh_per_pu * price * variable)
    step.require(margin >= 0 for limit in step.limits for margin in limit.margins)
    step.require(_as_quadratic(c) for c in [*step.loss_cones.values(), *(c for lim in step.limits for c in lim.cones)])
    return costs


def _spread_relief(step: Step, t: int) -> None:
    m, day = step.m, step.day
    m.relief = pyo.Var(day.aggregators)
    relief = [m.relief[day.aggregators[a]] for a in day.reach.aggregator]
    for variable, shares in ((m.injected, day.reach.share), (m.paused, day.reach.paused_share[t])):
        by_place = zip(variable, shares.tolist(), strict=True)
        step.require(variable[place] == share * relief[place] for place, share in by_place)


def _as_quadratic(cone: Cone) -> Any:
    for side in (cone.a, cone.b):  # without excess, each is a constant or a positive multiple of one variable
        for variable in identify_variables(side):
            variable.setlb(0)
    return cone.x**2 + cone.y**2 <= cone.a * cone.b


def _link_blocks(model: Any, starts: Starts, x: list[Any]) -> None:
    """relief = Σ shape·x, and Σ x ≤ 1 over the starts that keep an aggregator busy in a step."""
    model.blocks = pyo.ConstraintList()
    relief, busy = starts.relief.tocsr(), starts.busy.tocsr()
    variables = [variable for m in model.step.values() for variable in m.relief.values()]
    for slot, variable in enumerate(variables):
        model.blocks.add(variable == row_times(relief, slot, x))
        if busy.indptr[slot + 1] - busy.indptr[slot] > 1:
            model.blocks.add(row_times(busy, slot, x) <= 1)


def row_times(matrix: Any, row: int, variables: Any) -> Any:
    entries = range(matrix.indptr[row], matrix.indptr[row + 1])
    return pyo.quicksum(float(matrix.data[k]) * variables[int(matrix.indices[k])] for k in entries)


def add_named_quantities(model: Any, starts: Starts) -> None:
    """What users' constraints are written in: physical units, indexed by name and step."""
    day = starts.day
    case = starts.day.case
    feeder = starts.day.case.feeder

    def member(variable: Any, index: int) -> Any:
        return variable[index] if index in variable else 0.0  # noqa: SIM401 - a Pyomo variable is no dict

    quantities: tuple[tuple[str, Any, Any], ...] = (
        ("regulation_kw", case.units, lambda m, u: member(m.up_p, u) - member(m.down_p, u) + member(m.relief, u)),
        ("shed_kw", feeder.buses, lambda m, i: member(m.shed, i)),
        ("flow_kw", feeder.lines, lambda m, e: m.p[e]),
    )
    for name, elements, value in quantities:
        terms = {
            (element.name, t): day.base_kva * value(m, k)
            for k, element in enumerate(elements)
            for t, m in model.step.items()
        }
        model.add_component(name, pyo.Expression(list(terms), initialize=terms))
