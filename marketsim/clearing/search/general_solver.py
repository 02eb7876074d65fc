"""Let a general solver choose the blocks, on the whole-day model."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.problem.whole_day import (
    Constraint,
    add_named_quantities,
    build_model,
    row_times,
)
from marketsim.clearing.search.solution import Solution
from marketsim.clearing.steps.costs import Steps
from marketsim.errors import SolverError
from marketsim.kernels import Stopwatch
from marketsim.market.settings import choose_solver


class ProvenInfeasible(Exception):
    pass


class WholeDay:
    def __init__(self, starts: Starts, steps: Steps, clock: Stopwatch, constraints: Sequence[Constraint]) -> None:
        self.starts = starts
        self.steps = steps
        self.clock = clock
        self.constrained = bool(constraints)
        self.settings = starts.day.settings
        self.solver = choose_solver(self.settings)
        self.model = build_model(starts, None if constraints else clock)
        if constraints:
            add_named_quantities(self.model, starts)
        for constraint in constraints:
            constraint(self.model)

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        self.steps.add_loss_cuts(by_step)
        for m, tangents in zip(self.model.step.values(), by_step, strict=True):
            for i, offset in enumerate(tangents.offset):
                m.rules.add(m.loss[i] >= row_times(tangents.slope, i, m.p) - offset)

    def solve(self) -> Solution:
        bound, proven = self._run_solver()
        x = np.array([variable.value or 0.0 for variable in self.model.start.values()]).round()
        # Clarabel's values are more precise than a MIP solver's, and come with prices and recovery.
        # But it knows nothing of users' constraints.
        relief = self.starts.relief_of(x)
        if self.constrained:
            blocks = self.model.step.values()
            names = [name for name in self.steps.conic_of(0).compiled.columns if name != "excess"]
            own = ({name: [v.value or 0.0 for v in m.component(name).values()] for name in names} for m in blocks)
            steps = [self.steps.conic_of(t).result_at(t, relief[t], values) for t, values in enumerate(own)]
        else:
            steps = self.steps.dispatch(relief)
        recovered = any(step.recovered for step in steps)
        return Solution(x, steps, bound, proven and not recovered, timed_out=not proven)

    def _run_solver(self) -> tuple[float, bool]:
        options = {self.solver.gap_option: self.settings.gap}
        if self.settings.time_limit:
            options[self.solver.time_option] = max(self.settings.time_limit - self.clock.seconds, 1.0)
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
