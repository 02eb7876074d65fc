"""Clear one day: find the cheapest re-dispatch, and check it in AC."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.networks import loss_cuts
from marketsim.clearing.problem.starts import Starts, list_starts
from marketsim.clearing.problem.whole_day import Constraint
from marketsim.clearing.results import find_shortfalls, read_outcome, validate
from marketsim.clearing.search.decomposition import Decomposition
from marketsim.clearing.search.general_solver import ProvenInfeasible, WholeDay
from marketsim.clearing.search.paths import compile_kernels
from marketsim.clearing.search.solution import Solution
from marketsim.clearing.steps.costs import Map, Steps
from marketsim.clearing.steps.matrices import CompiledStep
from marketsim.clearing.steps.solver import NoPowerFlow
from marketsim.market.case import Case
from marketsim.market.outcome import Outcome
from marketsim.market.settings import Settings, check_settings

# Prices of missing a limit, in multiples of the case's highest price. A low one keeps the numbers
# well scaled; the high one is tried before a day is called infeasible.
PENALTIES = (100, 10_000)
MAX_LOSS_ROUNDS = 20


def clear(
    case: Case,
    settings: Settings | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    threads: int = 2,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    """Clear a day. Whatever `settings` sets explicitly overrides the case's own `clearing` section.

    Each of `constraints` is called with the whole-day Pyomo model, and may add to it.
    The number of `threads` never changes the result.
    """
    settings = case.settings.overridden_by(settings)
    check_settings(settings, case.feeder)
    compile_kernels()
    began = time.perf_counter()
    starts = list_starts(Day(canonical(case), settings))
    deadline = began + (settings.time_limit or np.inf)
    with ThreadPoolExecutor(threads) as pool:
        each: Map = pool.map if threads > 1 else map
        outcome = _clear(case, starts, constraints, deadline, each, progress or (lambda _: None))
    return validate(case, settings, replace(outcome, seconds=time.perf_counter() - began))


def _clear(
    case: Case,
    starts: Starts,
    constraints: Sequence[Constraint],
    deadline: float,
    each: Map,
    tell: Callable[[str], None],
) -> Outcome:
    day, model = starts.day, starts.day.settings.model
    compiled = CompiledStep(day)
    whole_day = bool(day.settings.solver or constraints)
    try:
        if whole_day:
            try:
                steps = Steps(compiled, PENALTIES[0] * day.highest_price, each)
                solution, rounds, warnings = _solve(WholeDay(starts, steps, deadline, constraints), day, deadline)
                if not find_shortfalls(solution):
                    return read_outcome(case, starts, solution, rounds, warnings)
            except ProvenInfeasible:
                pass  # the decomposition can say which limit is at fault
        for penalty in PENALTIES:
            steps = Steps(compiled, penalty * day.highest_price, each)
            solution, rounds, warnings = _solve(Decomposition(starts, steps, deadline, tell), day, deadline)
            if not (shortfalls := find_shortfalls(solution)):
                break
    except NoPowerFlow as collapse:
        return Outcome("infeasible", model, warnings=(str(collapse),))
    if shortfalls:
        if solution.timed_out:
            warnings.append("The time limit stopped the search, so a feasible dispatch may still exist.")
        elif not solution.proven:
            warnings.append("The search found no feasible dispatch, but has not proven that none exists.")
        return Outcome("infeasible", model, iterations=rounds, shortfalls=shortfalls, warnings=tuple(warnings))
    if constraints:
        return Outcome("infeasible", model, warnings=("A dispatch exists, but none that meets the added constraints.",))
    if whole_day:
        warnings.append("The solver's blocks gave no valid dispatch, so this one comes from the decomposition.")
    return read_outcome(case, starts, solution, rounds, warnings)


def _solve(method: Decomposition | WholeDay, day: Day, deadline: float) -> tuple[Solution, int, list[str]]:
    """One solve; for `loss-cuts`, rounds of them until the modelled losses are the true ones."""
    solution = method.solve()
    if day.settings.model != "loss-cuts":
        return solution, 1, []
    rounds = 1
    while True:
        true_kwh = loss_cuts.true_losses(day, solution.values("p")) * day.kwh_per_pu
        missing_kwh = true_kwh - solution.values("loss") * day.kwh_per_pu
        tolerance_kwh = day.settings.loss_tolerance_kwh or 1e-3 * true_kwh.sum() + 1e-6 * day.kwh_per_pu
        if abs(missing_kwh.sum()) <= tolerance_kwh:
            return solution, rounds, []
        if np.maximum(missing_kwh, 0).sum() <= tolerance_kwh:
            warning = f"Burning power pays here, so {-missing_kwh.sum():,.2f} kWh of the losses do not exist."
            return solution, rounds, [warning]
        if rounds == MAX_LOSS_ROUNDS or time.perf_counter() > deadline:
            cause = "time limit" if rounds < MAX_LOSS_ROUNDS else "round limit"
            warning = f"The {cause} stopped the loss cuts {missing_kwh.sum():,.3g} kWh from the true losses."
            return solution, rounds, [warning]
        method.add_loss_cuts(loss_cuts.tangents(day, solution.values("p")))
        solution, rounds = method.solve(), rounds + 1
