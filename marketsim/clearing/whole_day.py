"""The whole day as one Pyomo model, for a general solver: the cross-check, and the place for users' constraints."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from marketsim.clearing.blocks import Starts
from marketsim.clearing.conic import StepSolution
from marketsim.clearing.decomposition import Solution
from marketsim.clearing.networks import NETWORKS
from marketsim.clearing.networks.loss_cuts import Tangents
from marketsim.clearing.step import Cone, Step
from marketsim.clearing.steps import Steps
from marketsim.errors import SolverError
from marketsim.market.settings import choose_solver

Constraint = Callable[[Any], None]


class ProvenInfeasible(Exception):
    pass


def build_model(starts: Starts) -> Any:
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
        costs += _add_step(m, starts, t)
    _link_blocks(model, starts, x)
    model.cost = pyo.Objective(expr=pyo.quicksum(costs))
    return model


def _add_step(m: Any, starts: Starts, t: int) -> list[Any]:
    """Build step t with its data in place and its limits hard. Returns the terms of its cost."""
    day, costs = starts.day, []
    step = Step(m, day, elastic=False)
    NETWORKS[day.settings.model](step)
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
        model.blocks.add(variable == _row_times(relief, slot, x))
        if busy.indptr[slot + 1] - busy.indptr[slot] > 1:
            model.blocks.add(_row_times(busy, slot, x) <= 1)


def _row_times(matrix: Any, row: int, variables: Any) -> Any:
    entries = range(matrix.indptr[row], matrix.indptr[row + 1])
    return pyo.quicksum(float(matrix.data[k]) * variables[int(matrix.indices[k])] for k in entries)


def add_named_quantities(model: Any, starts: Starts) -> None:
    """What users' constraints are written in: physical units, indexed by name and step."""
    day, case, feeder = starts.day, starts.day.case, starts.day.case.feeder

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


class WholeDay:
    def __init__(self, starts: Starts, steps: Steps, deadline: float, constraints: Sequence[Constraint]) -> None:
        self.starts, self.steps, self.deadline, self.constrained = starts, steps, deadline, bool(constraints)
        self.settings = starts.day.settings
        self.solver, self.model = choose_solver(self.settings), build_model(starts)
        if constraints:
            add_named_quantities(self.model, starts)
        for constraint in constraints:
            constraint(self.model)

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        self.steps.add_loss_cuts(by_step)
        for m, tangents in zip(self.model.step.values(), by_step, strict=True):
            for i, offset in enumerate(tangents.offset):
                m.rules.add(m.loss[i] >= _row_times(tangents.slope, i, m.p) - offset)

    def solve(self) -> Solution:
        bound, proven = self._run_solver()
        x = np.array([variable.value or 0.0 for variable in self.model.start.values()]).round()
        # Clarabel's values are more precise than a MIP solver's, and come with prices and recovery.
        # But it knows nothing of users' constraints.
        steps = self.steps.solve(self.starts.relief_of(x), in_ac=self.settings.model == "auto" and not self.constrained)
        if self.constrained:
            steps = [self._with_own_values(step, m) for step, m in zip(steps, self.model.step.values(), strict=True)]
        recovered = any(step.recovered for step in steps)
        return Solution(self.steps.compiled, x, steps, bound, proven and not recovered, timed_out=not proven)

    def _with_own_values(self, step: StepSolution, m: Any) -> StepSolution:
        compiled = self.steps.compiled
        z = np.zeros(compiled.size)
        for name, columns in compiled.columns.items():
            if name != "excess":
                z[columns] = [variable.value or 0.0 for variable in m.component(name).values()]
        return replace(
            step,
            z=z,
            exact=compiled.is_exact(z),
            gradient=step.gradient * np.nan,
            limit_price=step.limit_price * np.nan,
        )

    def _run_solver(self) -> tuple[float, bool]:
        options = {self.solver.gap_option: self.settings.gap}
        if np.isfinite(self.deadline):
            options[self.solver.time_option] = max(self.deadline - time.perf_counter(), 1.0)
        try:
            results = pyo.SolverFactory(self.solver.pyomo_name).solve(self.model, options=options, load_solutions=False)
        except Exception as error:  # each solver has its own errors, for a licence that is too small, say
            raise SolverError(f"The solver {self.solver.package} failed: {error}") from error
        ending = results.solver.termination_condition
        if ending in (pyo.TerminationCondition.infeasible, pyo.TerminationCondition.infeasibleOrUnbounded):
            raise ProvenInfeasible
        if not len(results.solution):
            if ending == pyo.TerminationCondition.maxTimeLimit and not self.constrained:
                return -np.inf, False  # the starts keep their last values, at first none, and that is still valid
            raise SolverError(
                f"The solver {self.solver.package} stopped ({ending}) without a dispatch. "
                "Raise the time limit, or choose no solver to use the decomposition."
            )
        proven = ending == pyo.TerminationCondition.optimal
        results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses to load a valid dispatch after a limit
        self.model.solutions.load_from(results)
        bound = results.problem.lower_bound
        return (-np.inf if bound is None or bound < -1e19 else float(bound)), proven
