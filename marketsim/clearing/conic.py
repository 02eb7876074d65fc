"""Solve one compiled step with Clarabel, for a given relief from the aggregators."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from marketsim.clearing.compiled import CompiledStep, Rows
from marketsim.errors import SolverError
from marketsim.schema import Floats, Ints

SOLVED = ("Solved", "AlmostSolved")
QUICK: dict[str, object] = {"iterative_refinement_enable": False}
PRECISE: dict[str, object] = {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "max_iter": 50}
# Clarabel can stall on a degenerate step, and then other settings get it through.
FALLBACKS: tuple[dict[str, object], ...] = (
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-10, "max_step_fraction": 0.8},
)


class NoPowerFlow(SolverError):
    """The step has no solution even with every limit lifted: the voltage collapses."""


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
    recovered: bool = False


@dataclass(frozen=True, eq=False)
class _Problem:
    """Clarabel's form: rows of `negated` @ z + slack = inputs @ θ + constant, the slack in `cones`."""

    columns: Ints
    negated: sparse.csr_array
    inputs: sparse.csr_array
    constant: Floats
    cones: list[object]


class StepSolver:
    """Few limits ever bind, so a limit enters the problem only once a solution has broken it."""

    def __init__(self, compiled: CompiledStep, t: int, penalty: float) -> None:
        self.compiled, self.t = compiled, t
        self.watched = compiled.always_watched.copy()
        self.precise = False
        self.cuts: list[Rows] = []
        self.price = compiled.price[t].copy()
        self.price[compiled.columns["excess"]] = penalty
        self.price_unit = compiled.day.highest_price / 10
        self._problems: dict[bool, _Problem] = {}

    def add_cuts(self, rows: Rows) -> None:
        self.cuts.append(rows)
        self._problems.clear()

    def solve(self, relief: Floats, linearisation: Linearisation | None = None) -> StepSolution:
        compiled = self.compiled
        inputs = compiled.inputs[self.t].copy()
        inputs[compiled.input_columns["relief"]] = relief
        while True:
            solution = self._solve_watched(inputs, linearisation)
            broken = (compiled.limit_headroom(solution.z, inputs) < -1e-9) & ~self.watched
            if not broken.any():
                return solution
            self.watched |= broken
            self._problems.clear()

    def _problem(self, with_cones: bool) -> _Problem:
        if with_cones not in self._problems:
            c, upper = self.compiled, self.compiled.upper[self.t]
            used = upper > 0
            used[c.columns["excess"]] = self.watched
            floor, ceiling = used & c.bounded, used & np.isfinite(upper)
            identity = sparse.eye_array(c.size, format="csr")
            bounds = Rows(
                sparse.vstack([identity[floor], -identity[ceiling]], format="csr"),
                sparse.csr_array((floor.sum() + ceiling.sum(), c.inputs.shape[1])),
                np.concatenate([np.zeros(floor.sum()), upper[ceiling]]),
            )
            margins = [c.limit_margins.take(self.watched[c.margin_limit]), c.margins, bounds, *self.cuts]
            cones = [c.limit_cones.take(np.repeat(self.watched[c.cone_limit], 4))]
            cones += [c.loss_cones_rotated] if with_cones else []
            rows = Rows.stack([c.equalities, *margins, *cones])
            kinds = [clarabel.ZeroConeT(len(c.equalities)), clarabel.NonnegativeConeT(sum(map(len, margins)))]
            kinds += [clarabel.SecondOrderConeT(4)] * (sum(map(len, cones)) // 4)
            columns = np.flatnonzero(used)
            self._problems[with_cones] = _Problem(
                columns, -rows.variables[:, columns], rows.inputs, rows.constant, kinds
            )
        return self._problems[with_cones]

    def _solve_watched(self, inputs: Floats, linearisation: Linearisation | None) -> StepSolution:
        compiled, problem = self.compiled, self._problem(with_cones=linearisation is None)
        columns, matrix, cones = problem.columns, problem.negated, problem.cones
        right = problem.inputs @ inputs + problem.constant
        curvature = sparse.csc_array((len(columns), len(columns)))
        if linearisation:
            planes = linearisation.planes
            matrix = sparse.vstack([matrix, -planes.variables[:, columns]], format="csr")
            right, cones = np.concatenate([right, planes.constant]), [*cones, clarabel.ZeroConeT(len(planes))]
            curvature = sparse.triu(linearisation.curvature[columns][:, columns], format="csc") / self.price_unit
        answer = self._clarabel(curvature, self.price[columns] / self.price_unit, matrix.tocsc(), right, cones)

        z = np.zeros(compiled.size)
        z[columns] = answer.x
        duals, rows = np.array(answer.z) * self.price_unit, len(problem.constant)
        to_currency = compiled.day.kwh_per_pu
        # Each excess has a floor of 0, whose dual is the part of the penalty that the limit does not use.
        excess = compiled.columns["excess"][self.watched]
        unused = np.zeros(compiled.size)
        floors = columns[compiled.bounded[columns]]
        first_floor = len(compiled.equalities) + self.watched[compiled.margin_limit].sum() + len(compiled.margins)
        unused[floors] = duals[first_floor : first_floor + len(floors)]
        limit_price = np.zeros(len(self.watched))
        limit_price[self.watched] = self.price[excess] - unused[excess]
        return StepSolution(
            z=z,
            cost=float(self.price @ z) * to_currency,
            gradient=-(duals[:rows] @ problem.inputs) * to_currency,
            limit_price=limit_price * to_currency,
            plane_price=duals[rows:],
            exact=compiled.is_exact(z),
            recovered=linearisation is not None,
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
            raise NoPowerFlow(f"In step {self.t + 1} the feeder cannot carry the schedule at any voltage.")
        raise SolverError(f"Clarabel could not solve step {self.t + 1}: {answers[-1].status}.")
