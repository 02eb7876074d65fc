"""The master problem on HiGHS: choose starts, with one cost variable θ for each step above its cuts."""

import highspy
import numpy as np
from scipy import sparse

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.steps.cuts import Cuts
from marketsim.errors import SolverError
from marketsim.schema import Floats, Ints

Status = highspy.HighsModelStatus


class Master:
    """Grows by starts and by cuts, so that each solve warm-starts from the last."""

    def __init__(self, starts: Starts, cuts: Cuts, cost_unit: float) -> None:
        self.starts = starts
        self.cuts = cuts
        self.cost_unit = cost_unit
        self.steps = steps = starts.shape[0]
        self.columns: Ints = np.zeros(0, dtype=np.int64)
        self._cut_rows: Ints = np.zeros(0, dtype=np.int64)
        self._slots: Ints = np.zeros(0, dtype=np.int64)
        self._slot_rows: Ints = np.zeros(0, dtype=np.int64)
        self.highs = highspy.Highs()
        self._set(output_flag=False, parallel="off")  # a thread count would clash with other users of HiGHS
        self.highs.addVars(steps, np.full(steps, -np.inf), np.full(steps, np.inf))
        self.highs.changeColsCost(steps, np.arange(steps), np.ones(steps))
        self.add_new_cuts()

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def _add_rows(self, lower: Floats, upper: Floats, rows: sparse.csr_array) -> Ints:
        first = self.highs.getNumRow()
        self.highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        return first + np.arange(len(lower))

    def add_new_cuts(self) -> None:
        """θ_t − gradient · relief(x) ≥ constant"""
        cuts, new = self.cuts, slice(len(self._cut_rows), None)
        theta = sparse.eye_array(self.steps, format="csr")[cuts.step[new]]
        on_starts = cuts.by_slot(self.steps)[new] @ self.starts.relief[:, self.columns] / self.cost_unit
        lower = cuts.constant[new] / self.cost_unit
        rows = self._add_rows(lower, np.full(len(lower), np.inf), sparse.hstack([theta, -on_starts], format="csr"))
        self._cut_rows = np.append(self._cut_rows, rows)

    def _add_slots(self, slots: Ints) -> None:
        """Σ x ≤ 1 over the starts that keep an aggregator busy in that step."""
        on_theta = sparse.csr_array((len(slots), self.steps))
        on_starts = self.starts.busy[:, self.columns][slots].tocsr()
        busy = sparse.hstack([on_theta, on_starts], format="csr")
        rows = self._add_rows(np.full(len(slots), -np.inf), np.ones(len(slots)), busy)
        self._slot_rows = np.append(self._slot_rows, rows)
        self._slots = np.append(self._slots, slots)

    def add_starts(self, new: Ints) -> None:
        """Overlaps begin where a block does, so only those slots need a row."""
        starts = self.starts
        slots = np.setdiff1d(starts.begin[new] * starts.shape[1] + starts.aggregator[new], self._slots)
        if len(slots):
            self._add_slots(slots)

        in_cuts = self.cuts.by_slot(self.steps)[: len(self._cut_rows)] @ starts.relief[:, new] / self.cost_unit
        matrix = sparse.vstack([-in_cuts.tocsc(), starts.busy[:, new][self._slots]], format="csc")
        matrix.sort_indices()
        rows = np.concatenate([self._cut_rows, self._slot_rows])[matrix.indices]
        cost, count = starts.cost[new] / self.cost_unit, len(new)
        self.highs.addCols(
            count, cost, np.zeros(count), np.ones(count), matrix.nnz, matrix.indptr[:-1], rows, matrix.data
        )
        self.columns = np.append(self.columns, new)

    def _x(self) -> Floats:
        x = np.zeros(len(self.starts))
        x[self.columns] = np.clip(self.highs.getSolution().col_value[self.steps :], 0, 1)
        return x

    def solve_relaxed(self) -> tuple[Floats, float, Floats]:
        """The fractional starts, their estimated cost, and the weight (dual) of each cut."""
        self.highs.run()
        if self.highs.getModelStatus() != Status.kOptimal:
            self.highs.clearSolver()
            self.highs.run()
        if (status := self.highs.getModelStatus()) != Status.kOptimal:
            raise SolverError(f"HiGHS could not solve the master problem: {self.highs.modelStatusToString(status)}.")
        weights = np.maximum(np.array(self.highs.getSolution().row_dual)[self._cut_rows], 0)
        return self._x(), self.highs.getInfo().objective_function_value * self.cost_unit, weights
