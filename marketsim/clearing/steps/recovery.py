"""Turn a step with slack cones into a true AC solution.

Where curtailment costs money, the relaxation burns the surplus in losses that do not exist. Here each
cone x² + y² ≤ a·b becomes its tangent plane, as an equality, and the step is solved again until the
point stays put. With the curvature of the cones whose losses do cost money, this is Newton's method.
"""

import numpy as np
from scipy import sparse

from marketsim.clearing.steps.solver import Linearisation, StepSolution, StepSolver
from marketsim.schema import Floats

MAX_SOLVES = 30
UNDAMPED_SOLVES = 5


def recover(solver: StepSolver, relief: Floats, near: StepSolution | None) -> StepSolution:
    """Start from an earlier recovered solution of this step, or else from the lossless flows."""
    for solves in range(MAX_SOLVES):
        # A growing price on the linearisation's error acts as a trust region, and ends any cycling.
        damping = 0.0 if solves < UNDAMPED_SOLVES else 1e-2 * solver.price_unit * 3.0 ** (solves - UNDAMPED_SOLVES)
        near = solver.solve(relief, _linearise(solver, near, damping))
        if near.exact:
            break
    assert near is not None
    return near


def _linearise(solver: StepSolver, near: StepSolution | None, damping: float) -> Linearisation:
    compiled = solver.compiled
    cones, lines = compiled.loss_cones, compiled.cone_lines
    count = len(lines)
    x = np.zeros(count)
    y = np.zeros(count)
    b = np.ones(count)
    price = np.zeros(count)
    if near is not None:
        x, y, _, b = (cones.variables @ near.z).reshape(-1, 4).T
        b = np.maximum(b, 0.1 * compiled.day.line_size[lines])
        price = np.maximum(near.plane_price, 0) + damping * (compiled.day.impedance * compiled.day.line_size)[lines]

    def per_cone(*weights: Floats | float) -> sparse.csr_array:
        data = np.column_stack(np.broadcast_arrays(*weights)).ravel()
        return sparse.csr_array((data, np.arange(4 * count), np.arange(0, 4 * count + 1, 4)))

    planes = cones.combine(per_cone(-2 * x / b, -2 * y / b, 1.0, (x**2 + y**2) / b**2))
    # The plane misses the cone by ((x − x̄·b/b̄)² + (y − ȳ·b/b̄)²)/b.
    weight = np.sqrt(2 * price / b)
    misses = sparse.vstack([per_cone(weight, 0, 0, -weight * x / b), per_cone(0, weight, 0, -weight * y / b)])
    misses = misses @ cones.variables
    return Linearisation(planes, sparse.csc_array(misses.T @ misses))
