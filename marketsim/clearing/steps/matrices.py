"""One Pyomo step as sparse matrices. Steps then differ only in inputs, bounds and prices."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.networks import NETWORKS
from marketsim.clearing.problem.step import Cone, Expression, Step
from marketsim.schema import Bools, Floats, Ints

# Takes the rows (x, y, a, b) of x² + y² ≤ a·b to the rows of ‖(2x, 2y, a − b)‖ ≤ a + b.
ROTATION = np.array([[0, 0, 1, 1], [2, 0, 0, 0], [0, 2, 0, 0], [0, 0, 1, -1]]) / 2


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear expressions: variables @ z + inputs @ θ + constant."""

    variables: sparse.csr_array
    inputs: sparse.csr_array
    constant: Floats

    def __len__(self) -> int:
        return len(self.constant)

    def take(self, rows: Bools) -> "Rows":
        return Rows(self.variables[rows], self.inputs[rows], self.constant[rows])

    def combine(self, weights: sparse.sparray) -> "Rows":
        return Rows(
            sparse.csr_array(weights @ self.variables), sparse.csr_array(weights @ self.inputs), weights @ self.constant
        )

    def rotated(self) -> "Rows":
        return (
            self.combine(sparse.kron(sparse.eye_array(len(self) // 4), ROTATION, format="csr")) if len(self) else self
        )

    @staticmethod
    def stack(parts: "list[Rows]") -> "Rows":
        return Rows(
            sparse.vstack([part.variables for part in parts], format="csr"),
            sparse.vstack([part.inputs for part in parts], format="csr"),
            np.concatenate([part.constant for part in parts]),
        )


class CompiledStep:
    """The matrices of a step. `columns[name]` locates a Pyomo variable in z, `input_columns[name]` in θ."""

    def __init__(self, day: Day) -> None:
        step = Step(pyo.ConcreteModel(), day, elastic=True)
        NETWORKS[day.settings.model](step)
        self.day, m = day, step.m
        input_names = [*day.inputs, "injected", "paused"]
        variables = [v for v in m.component_objects(pyo.Var) if v.name not in input_names]
        self.columns, variable_at = _number(variables)
        self.input_columns, input_at = _number([m.component(name) for name in input_names])
        self.size = len(variable_at)

        def rows(expressions: Iterable[Expression]) -> Rows:
            return _rows(list(expressions), variable_at, input_at)

        def cone_rows(cones: Iterable[Cone]) -> Rows:
            return rows(term for cone in cones for term in (cone.x, cone.y, cone.a, cone.b))

        rules = list(m.rules.values())
        self.equalities = rows(c.body - c.upper for c in rules if c.equality)
        self.margins = rows(c.upper - c.body if c.has_ub() else c.body - c.lower for c in rules if not c.equality)
        self.cone_lines = np.array(list(step.loss_cones), dtype=np.int64)
        self.loss_cones = cone_rows(step.loss_cones.values())
        self.loss_cones_rotated = self.loss_cones.rotated()

        limits = step.limits
        self.limits = [(limit.kind, limit.element, limit.size_per_pu) for limit in limits]
        self.limit_margins = rows(margin for limit in limits for margin in limit.margins)
        self.limit_cones = cone_rows(cone for limit in limits for cone in limit.cones).rotated()
        self.margin_limit = np.repeat(np.arange(len(limits)), [len(limit.margins) for limit in limits])
        self.cone_limit = np.repeat(np.arange(len(limits)), [len(limit.cones) for limit in limits])
        self.always_watched = np.array([not limit.margins and not limit.cones for limit in limits])

        # Variables from 0 to `upper`; the others are free.
        self.bounded = np.zeros(self.size, dtype=bool)
        self.upper = np.full((day.case.steps, self.size), np.inf)
        self.price = np.zeros((day.case.steps, self.size))
        self.bounded[self.columns["excess"]] = True
        for name, resource in day.resources.items():
            at = self.columns[name]
            self.bounded[at] = True
            self.upper[:, at] = resource.upper
            self.price[:, at] = resource.price
        self.input_size = len(input_at)

    def inputs(self, t: int, relief: Floats) -> Floats:
        """θ"""
        reach = self.day.reach
        scheduled = (values[t] for values in self.day.inputs.values())
        return np.concatenate([*scheduled, reach.injected(relief), reach.paused(t, relief)])

    def relief_gradient(self, t: int, by_input: Floats) -> Floats:
        columns = self.input_columns
        return self.day.reach.gradient(t, by_input[columns["injected"]], by_input[columns["paused"]])

    def limit_headroom(self, z: Floats, inputs: Floats) -> Floats:
        """For each limit, the least distance from breaking it; negative where it is broken."""
        headroom = np.full(len(self.limits), np.inf)
        margins, cones = (
            rows.variables @ z + rows.inputs @ inputs + rows.constant for rows in (self.limit_margins, self.limit_cones)
        )
        cones = cones.reshape(-1, 4)
        np.minimum.at(headroom, self.margin_limit, margins)
        np.minimum.at(headroom, self.cone_limit, cones[:, 0] - np.linalg.norm(cones[:, 1:], axis=1))
        return headroom

    def phantom_current(self, z: Floats) -> Floats:
        """ℓ − (p² + q²)/v for each line that has a cone."""
        x, y, a, b = (self.loss_cones.variables @ z).reshape(-1, 4).T
        return (a - (x**2 + y**2) / np.maximum(b, 1e-12)) * self.day.line_size[self.cone_lines]

    def is_exact(self, z: Floats) -> bool:
        """Whether z solves the AC equations, far more closely than the AC check asks."""
        day, lines = self.day, self.cone_lines
        error = np.zeros(len(day.impedance))
        error[lines] = np.abs(self.phantom_current(z)) * day.impedance[lines]
        reach = np.minimum(day.line_size, day.pu.limit)
        return bool(error.sum() <= 1e-5 and (error <= 3e-5 * reach + 1e-7).all())


def _number(components: list[Any]) -> tuple[dict[str, Ints], dict[int, int]]:
    columns, position = {}, dict[int, int]()
    for component in components:
        columns[component.name] = np.arange(len(position), len(position) + len(component))
        position |= {id(v): int(k) for v, k in zip(component.values(), columns[component.name], strict=True)}
    return columns, position


def _rows(expressions: list[Expression], variable_at: dict[int, int], input_at: dict[int, int]) -> Rows:
    size = len(variable_at)
    values = []
    rows = []
    columns = []
    constant = np.zeros(len(expressions))
    for row, expression in enumerate(expressions):
        terms = generate_standard_repn(expression, quadratic=False)
        constant[row] = terms.constant
        values += terms.linear_coefs
        rows += [row] * len(terms.linear_vars)
        columns += [variable_at[id(v)] if id(v) in variable_at else size + input_at[id(v)] for v in terms.linear_vars]
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(expressions), size + len(input_at)), dtype=float)
    return Rows(matrix[:, :size], matrix[:, size:], constant)
