"""All the steps of a day. Once the blocks are chosen they are independent, so they are solved side by side."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.steps.clarabel_form import ConicForms
from marketsim.clearing.steps.matrices import CompiledStep, Rows
from marketsim.clearing.steps.recovery import recover
from marketsim.clearing.steps.solver import StepSolution, StepSolver
from marketsim.schema import Floats

SCOUT_EVERY = 6
"""At first, every so many steps are solved ahead, to tell their neighbours which limits to watch."""
Map = Callable[[Callable, Iterable], Iterator]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cost [step] at some relief, and its gradient [step, aggregator]."""

    cost: Floats
    gradient: Floats
    exact: bool


class Steps:
    def __init__(self, compiled: CompiledStep, penalty: float, parallel_map: Map) -> None:
        self.compiled, self.map = compiled, parallel_map
        forms = ConicForms(compiled)
        self.solvers = [StepSolver(forms, t, penalty) for t in range(compiled.day.case.steps)]
        self._last_recovered: dict[int, StepSolution] = {}
        self._known: dict[tuple[int, bool, bytes], tuple[float, Floats, bool]] = {}

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        compiled = self.compiled
        identity = sparse.eye_array(compiled.size, format="csr")
        loss, p = identity[compiled.columns["loss"]], identity[compiled.columns["p"]]
        no_inputs = sparse.csr_array((loss.shape[0], compiled.inputs.shape[1]))
        for solver, tangents in zip(self.solvers, by_step, strict=True):
            solver.cuts.append(Rows(loss - tangents.slope @ p, no_inputs, tangents.offset))
        self._known.clear()

    def evaluate(self, relief: Floats, *, in_ac: bool) -> Evaluation:
        """Solve the steps whose relief [step, aggregator] is new; `in_ac` recovers those with slack cones."""
        keys = [(t, in_ac, (row.round(10) + 0.0).tobytes()) for t, row in enumerate(relief)]
        columns = self.compiled.input_columns["relief"]

        def solve_new(steps: range) -> None:
            new = [t for t in steps if keys[t] not in self._known]
            solutions = self.map(lambda t: self._solve(t, relief[t], in_ac, final=False), new)
            for t, found in zip(new, solutions, strict=True):
                self._known[keys[t]] = found.cost, found.gradient[columns], found.exact

        if not self._known:
            solve_new(scouts := range(0, len(relief), SCOUT_EVERY))
            for t in scouts:
                for neighbour in self.solvers[max(t - SCOUT_EVERY + 1, 0) : t + SCOUT_EVERY]:
                    neighbour.watched |= self.solvers[t].watched
        solve_new(range(len(relief)))
        cost, gradient, exact = zip(*(self._known[key] for key in keys), strict=True)
        return Evaluation(np.array(cost), np.array(gradient), all(exact))

    def solve(self, relief: Floats, *, in_ac: bool) -> list[StepSolution]:
        """The full solution of every step."""
        return list(self.map(lambda t: self._solve(t, relief[t], in_ac, final=True), range(len(relief))))

    def _solve(self, t: int, relief: Floats, in_ac: bool, final: bool) -> StepSolution:
        """During the search, a step that needed recovery before skips the relaxation."""
        self.solvers[t].precise = final or self.compiled.day.settings.gap < 5e-5
        if final or not in_ac or t not in self._last_recovered:
            relaxed = self.solvers[t].solve(relief)
            if relaxed.exact or not in_ac:
                return relaxed
        self._last_recovered[t] = recover(self.solvers[t], relief, self._last_recovered.get(t))
        return self._last_recovered[t]
