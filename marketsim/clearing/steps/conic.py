"""The steps as Pyomo states them, solved by Clarabel. This takes every network model, and what the shortcut leaves."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from marketsim.clearing.problem.day import TSO_OFFERS, Day
from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.steps.clarabel_form import ConicForms
from marketsim.clearing.steps.matrices import CompiledStep, Rows
from marketsim.clearing.steps.recovery import recover
from marketsim.clearing.steps.result import StepResult
from marketsim.clearing.steps.solver import StepSolution, StepSolver
from marketsim.schema import Floats

LEAST_EXCESS_PU = 1e-6


class Conic:
    def __init__(self, day: Day, penalty: float) -> None:
        self.day, self.compiled = day, CompiledStep(day)
        forms = ConicForms(self.compiled)
        self.solvers = [StepSolver(forms, t, penalty) for t in range(day.case.steps)]
        self._last_recovered: dict[int, StepSolution] = {}

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        compiled = self.compiled
        identity = sparse.eye_array(compiled.size, format="csr")
        loss, p = identity[compiled.columns["loss"]], identity[compiled.columns["p"]]
        no_inputs = sparse.csr_array((loss.shape[0], compiled.input_size))
        for solver, tangents in zip(self.solvers, by_step, strict=True):
            solver.cuts.append(Rows(loss - tangents.slope @ p, no_inputs, tangents.offset))

    def solve(self, t: int, relief: Floats, *, in_ac: bool, final: bool = False) -> StepSolution:
        """During the search, a step that needed recovery before skips the relaxation."""
        self.solvers[t].precise = final or self.day.settings.gap < 5e-5
        if final or not in_ac or t not in self._last_recovered:
            relaxed = self.solvers[t].solve(relief)
            if relaxed.exact or not in_ac:
                return relaxed
        self._last_recovered[t] = recover(self.solvers[t], relief, self._last_recovered.get(t))
        return self._last_recovered[t]

    def result(self, t: int, step: StepSolution) -> StepResult:
        compiled, day = self.compiled, self.day
        values = {name: step.z[columns] for name, columns in compiled.columns.items()}
        prices = step.limit_price / day.kwh_per_pu
        shadow_prices = day.scarcity_at_pcc(t, dict(zip(TSO_OFFERS, prices, strict=False)))
        shortfalls = {}
        for k in np.flatnonzero((prices > day.least_shadow_price) | (values["excess"] > LEAST_EXCESS_PU)):
            kind, element, size_per_pu = compiled.limits[k]
            if kind not in TSO_OFFERS:
                shadow_prices[kind, element] = float(step.limit_price[k] / size_per_pu)
            if values["excess"][k] > LEAST_EXCESS_PU:
                shortfalls[kind, element] = float(values["excess"][k] * size_per_pu)
        phantom = 0.0 if step.exact else float(compiled.phantom_current(step.z) @ day.pu.r[compiled.cone_lines])
        bus_price = -step.gradient[compiled.input_columns["injection_p"]] / day.kwh_per_pu
        return StepResult(
            values, bus_price, shadow_prices, shortfalls, phantom, step.exact, step.recovered, step.accurate
        )

    def result_at(self, t: int, relief: Floats, values: dict[str, list[float]]) -> StepResult:
        """For the values that another solver found, which come without prices."""
        step = self.solve(t, relief, in_ac=False)
        z = np.zeros(self.compiled.size)
        for name, own in values.items():
            z[self.compiled.columns[name]] = own
        step = replace(step, gradient=step.gradient * np.nan, limit_price=step.limit_price * np.nan)
        return self.result(t, replace(step, z=z, exact=self.compiled.is_exact(z), accurate=True))
