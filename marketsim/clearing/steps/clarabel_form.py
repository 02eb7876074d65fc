"""A compiled step in Clarabel's form, with just the variables and limits that are in play."""

from dataclasses import dataclass
from weakref import WeakValueDictionary

import clarabel
import numpy as np
from scipy import sparse

from marketsim.clearing.steps.matrices import CompiledStep, Rows
from marketsim.schema import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ConicForm:
    """matrix @ z[columns] + slack = right, with the slack in `cones`."""

    columns: Ints
    matrix: sparse.csc_array
    cones: list[object]
    inputs: sparse.csr_array
    inputs_by_column: sparse.csc_array
    constant: Floats
    floored: Ints
    floor_rows: slice
    capped: Ints

    def right(self, inputs: Floats, upper: Floats) -> Floats:
        right = self.inputs @ inputs + self.constant
        right[self.floor_rows.stop : self.floor_rows.stop + len(self.capped)] = upper[self.capped]
        return right


class ConicForms:
    """Most steps watch the same limits, so they share a form for as long as any of them holds it."""

    def __init__(self, compiled: CompiledStep) -> None:
        self.compiled = compiled
        self._built: WeakValueDictionary[tuple[bytes, bool], ConicForm] = WeakValueDictionary()

    def of(self, t: int, watched: Bools, with_cones: bool) -> ConicForm:
        used = self.compiled.upper[t] > 0
        used[self.compiled.columns["excess"]] = watched
        key = used.tobytes(), with_cones
        if (form := self._built.get(key)) is None:
            form = self._built[key] = self._build(used, np.isfinite(self.compiled.upper[t]), watched, with_cones)
        return form

    def _build(self, used: Bools, has_upper: Bools, watched: Bools, with_cones: bool) -> ConicForm:
        c = self.compiled
        identity = sparse.eye_array(self.compiled.size, format="csr")
        columns, floored, capped = (np.flatnonzero(used & wanted) for wanted in (True, c.bounded, has_upper))
        count = len(floored) + len(capped)
        bounds = Rows(
            sparse.vstack([identity[floored], -identity[capped]], format="csr"),
            sparse.csr_array((count, c.input_size)),
            np.zeros(count),
        )
        margins = [bounds, c.margins, c.limit_margins.take(watched[c.margin_limit])]
        cones = [c.limit_cones.take(np.repeat(watched[c.cone_limit], 4)), *([c.loss_cones_rotated] * with_cones)]
        rows = Rows.stack([c.equalities, *margins, *cones])
        kinds = [clarabel.ZeroConeT(len(c.equalities)), clarabel.NonnegativeConeT(sum(map(len, margins)))]
        kinds += [clarabel.SecondOrderConeT(4)] * (sum(map(len, cones)) // 4)
        matrix = -rows.variables.tocsc()[:, columns]
        floor_rows = slice(len(c.equalities), len(c.equalities) + len(floored))
        return ConicForm(columns, matrix, kinds, rows.inputs, rows.inputs.T, rows.constant, floored, floor_rows, capped)
