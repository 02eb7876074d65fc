"""Solve one compiled step with Clarabel, for a given relief from the aggregators."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from marketsim.clearing.steps.clarabel_form import ConicForm, ConicForms
from marketsim.clearing.steps.matrices import Rows
from marketsim.errors import SolverError
from marketsim.schema import Floats

SOLVED = ("Solved", "AlmostSolved")
QUICK: dict[str, object] = {"iterative_refinement_enable": False}
PRECISE: dict[str, object] = {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "max_iter": 50}
# Clarabel can stall on a degenerate step, and then other settings get it through.
FALLBACKS: tuple[dict[str, object], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-10, "max_step_fraction": 0.8},
)


class NoDispatch(SolverError):
    """There is none, and no limit of the grid is to blame."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Stands in for the loss cones: `planes` = 0, with ½·z·curvature·z added to the cost."""

    planes: Rows
    curvature: sparse.csc_array


@dataclass(frozen=True, eq=False)
class StepSolution:
    z: Floats
    cost: float
    """In currency, penalties included."""
    gradient: Floats
    """Of the cost, by input."""
    limit_price: Floats
    """Of the cost, by p.u. that each limit is tightened."""
    plane_price: Floats
    exact: bool
    recovered: bool
    accurate: bool
    """False where Clarabel got only near its tolerances."""


class StepSolver:
    """Few limits ever bind, so a limit enters the problem only once a solution has broken it."""

    def __init__(self, forms: ConicForms, t: int, penalty: float) -> None:
        self.forms = forms
        self.compiled = forms.compiled
        self.t = t
        self.watched = self.compiled.always_watched.copy()
        self.precise = False
        self.cuts: list[Rows] = []
        self.price = self.compiled.price[t].copy()
        self.price[self.compiled.columns["excess"]] = penalty
        self.price_unit = self.compiled.day.highest_price / 10
        self._forms_in_use: dict[bool, ConicForm] = {}

    def solve(self, relief: Floats, linearisation: Linearisation | None = None) -> StepSolution:
        compiled = self.compiled
        inputs = compiled.inputs(self.t, relief)
        while True:
            solution = self._solve_watched(inputs, linearisation)
            broken = (compiled.limit_headroom(solution.z, inputs) < -1e-9) & ~self.watched
            if not broken.any():
                return solution
            self.watched |= broken

    def _solve_watched(self, inputs: Floats, linearisation: Linearisation | None) -> StepSolution:
        compiled, with_cones = self.compiled, linearisation is None
        form = self._forms_in_use[with_cones] = self.forms.of(self.t, self.watched, with_cones)
        columns = form.columns
        matrix = form.matrix
        cones = form.cones
        right = form.right(inputs, compiled.upper[self.t])
        rows = len(right)
        curvature = sparse.csc_array((len(columns), len(columns)))
        extra = [(cut, clarabel.NonnegativeConeT) for cut in self.cuts]
        if linearisation:
            extra = [(linearisation.planes, clarabel.ZeroConeT)]
            curvature = sparse.triu(linearisation.curvature[columns][:, columns], format="csc") / self.price_unit
        if extra:
            matrix = sparse.vstack([matrix, *(-more.variables[:, columns] for more, _ in extra)], format="csc")
            right = np.concatenate([right, *(more.constant for more, _ in extra)])
            cones = [*cones, *(cone(len(more)) for more, cone in extra)]
        answer = self._clarabel(curvature, self.price[columns] / self.price_unit, matrix, right, cones)

        z = np.zeros(compiled.size)
        duals = np.array(answer.z) * self.price_unit
        to_currency = compiled.day.kwh_per_pu
        z[columns] = answer.x
        # Each excess has a floor of 0, whose dual is the part of the penalty that its limit does not use.
        used_price = self.price.copy()
        used_price[form.floored] -= duals[form.floor_rows]
        return StepSolution(
            z=z,
            cost=float(self.price @ z) * to_currency,
            gradient=-(form.inputs_by_column @ duals[:rows]) * to_currency,
            limit_price=used_price[compiled.columns["excess"]] * self.watched * to_currency,
            plane_price=duals[rows:],
            exact=compiled.is_exact(z),
            recovered=linearisation is not None,
            accurate=str(answer.status) == "Solved",
        )

    def _clarabel(self, *problem: object) -> "clarabel.DefaultSolution":
        answers = []
        for options in (PRECISE if self.precise else QUICK, *FALLBACKS):
            settings = clarabel.DefaultSettings()
            for name, value in {"verbose": False, "direct_solve_method": "qdldl", "max_iter": 100, **options}.items():
                setattr(settings, name, value)
            answers.append(clarabel.DefaultSolver(*problem, settings).solve())
            if str(answers[-1].status) == "Solved":
                return answers[-1]
        if near := [answer for answer in answers if str(answer.status) in SOLVED]:
            return min(near, key=lambda answer: max(answer.r_prim, answer.r_dual))
        if any("PrimalInfeasible" in str(answer.status) for answer in answers):
            raise NoDispatch(f"In step {self.t + 1} the feeder cannot carry the schedule at any voltage.")
        raise SolverError(f"Clarabel could not solve step {self.t + 1}: {answers[-1].status}.")
