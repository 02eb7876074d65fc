"""Which method solves a day, and what is tried when it finds no dispatch."""

from collections.abc import Callable, Sequence

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.problem.whole_day import Constraint, OutOfTime
from marketsim.clearing.search.decomposition import Decomposition
from marketsim.clearing.search.general_solver import ProvenInfeasible, WholeDay
from marketsim.clearing.search.loss_rounds import solve_in_rounds
from marketsim.clearing.search.solution import Solution
from marketsim.clearing.steps.costs import Map, Steps
from marketsim.clearing.steps.solver import NoDispatch
from marketsim.kernels import Stopwatch

# Prices of missing a limit, in multiples of the case's highest price. A low one keeps the numbers
# well scaled; the high one is tried before a day is called infeasible.
PENALTIES = (100, 10_000)


def by_decomposition(starts: Starts, clock: Stopwatch, each: Map, tell: Callable[[str], None]) -> Solution:
    for penalty in PENALTIES:
        steps = Steps(starts, penalty * starts.day.highest_price, each)
        if not (solution := solve_in_rounds(Decomposition(starts, steps, clock, tell))).falls_short:
            break
    return solution


def by_general_solver(starts: Starts, clock: Stopwatch, each: Map, constraints: Sequence[Constraint]) -> Solution:
    """Where that gives nothing, the decomposition can still say which limit is at fault."""
    steps, cause = (
        Steps(starts, PENALTIES[0] * starts.day.highest_price, each),
        "The solver's blocks gave no valid dispatch",
    )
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
