"""For `loss-cuts`, a day is solved again and again, until its modelled losses are the true ones."""

from dataclasses import replace

import numpy as np

from marketsim.clearing.problem.networks import loss_cuts
from marketsim.clearing.search.decomposition import Decomposition
from marketsim.clearing.search.effort import MOST_LOSS_ROUNDS
from marketsim.clearing.search.general_solver import WholeDay
from marketsim.clearing.search.solution import Solution


def solve_in_rounds(method: Decomposition | WholeDay) -> Solution:
    solution, day = method.solve(), method.starts.day
    while day.settings.model == "loss-cuts":
        true_kwh = loss_cuts.true_losses(day, solution.values("p")) * day.kwh_per_pu
        missing_kwh = true_kwh - solution.values("loss") * day.kwh_per_pu
        tolerance_kwh = day.settings.loss_tolerance_kwh or 1e-3 * true_kwh.sum() + 1e-6 * day.kwh_per_pu
        if abs(missing_kwh.sum()) <= tolerance_kwh:
            break
        if np.maximum(missing_kwh, 0).sum() <= tolerance_kwh:
            return solution.warned(
                f"Burning power pays here, so {-missing_kwh.sum():,.2f} kWh of the losses do not exist."
            )
        if solution.rounds == MOST_LOSS_ROUNDS or method.clock.is_up():
            cause = "time limit" if solution.rounds < MOST_LOSS_ROUNDS else "round limit"
            warning = (
                f"The {cause} stopped the loss cuts {missing_kwh.sum():,.3g} kWh from the true losses, so the "
                "cost is too low."
            )
            return replace(solution.warned(warning), converged=False)
        method.add_loss_cuts(loss_cuts.tangents(day, solution.values("p")))
        solution = replace(method.solve(), rounds=solution.rounds + 1)
    return solution
