"""Which method solves a day, and what is tried when it finds no dispatch."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.problem.whole_day import Constraint, OutOfTime
from marketsim.clearing.search.decomposition import Decomposition
from marketsim.clearing.search.effort import PENALTIES
from marketsim.clearing.search.general_solver import ProvenInfeasible, WholeDay
from marketsim.clearing.search.loss_rounds import solve_in_rounds
from marketsim.clearing.search.solution import Solution
from marketsim.clearing.steps.costs import Map
from marketsim.clearing.steps.regulated import steps_of
from marketsim.clearing.steps.solver import NoDispatch
from marketsim.kernels import Stopwatch
from marketsim.schema import Floats


def by_decomposition(starts: Starts, clock: Stopwatch, each: Map, tell: Callable[[str], None]) -> Solution:
    """More effort never costs more: `thorough` starts from `normal`'s result, and `normal` also tries `quick`'s."""
    effort = starts.day.settings.effort
    if effort == "thorough":
        return _search(starts, clock, each, tell, by_decomposition(_at_effort(starts, "normal"), clock, each, tell).x)
    solution = _search(starts, clock, each, tell)
    if effort == "quick" or solution.proven or clock.is_up():
        return solution
    quick = _search(_at_effort(starts, "quick"), clock, each, lambda _: None)
    if not quick.falls_short and (solution.falls_short or quick.cost < solution.cost):
        return replace(quick, bound=max(quick.bound, solution.bound))
    return solution


def _at_effort(starts: Starts, effort: str) -> Starts:
    day = copy.copy(starts.day)
    day.settings = day.settings.model_copy(update={"effort": effort})
    return replace(starts, day=day)


def _search(
    starts: Starts, clock: Stopwatch, each: Map, tell: Callable[[str], None], known: Floats | None = None
) -> Solution:
    for penalty in PENALTIES:
        steps = steps_of(starts, penalty * starts.day.highest_price, each)
        if not (solution := solve_in_rounds(Decomposition(starts, steps, clock, tell, known))).falls_short:
            break
    return solution


def by_general_solver(starts: Starts, clock: Stopwatch, each: Map, constraints: Sequence[Constraint]) -> Solution:
    """Where that gives nothing, the decomposition can still say which limit is at fault."""
    steps = steps_of(starts, PENALTIES[0] * starts.day.highest_price, each)
    cause = "The solver's blocks gave no valid dispatch"
    try:
        if not (solution := solve_in_rounds(WholeDay(starts, steps, clock, constraints))).falls_short:
            return _with_overrun(solution, clock)
    except ProvenInfeasible:
        pass
    except OutOfTime:
        cause = "The time limit passed while the solver's model was being built"
    if (solution := by_decomposition(starts, clock, each, lambda _: None)).falls_short:
        return solution
    if constraints:
        raise NoDispatch("A dispatch exists, but none that meets the added constraints.")
    return solution.warned(f"{cause}, so this dispatch comes from the decomposition.")


def _with_overrun(solution: Solution, clock: Stopwatch) -> Solution:
    if clock.seconds < clock.limit_seconds + 1:
        return solution
    return solution.warned(
        f"This took {clock.seconds:.0f} s despite the time limit, which cannot stop Pyomo while it hands the model "
        "to the solver."
    )
