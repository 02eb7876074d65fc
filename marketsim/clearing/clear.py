"""Clear one day: find the cheapest re-dispatch, and check it in AC."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.starts import list_starts
from marketsim.clearing.problem.whole_day import Constraint
from marketsim.clearing.results import read_outcome, validate
from marketsim.clearing.search.attempts import by_decomposition, by_general_solver
from marketsim.clearing.steps.costs import Map
from marketsim.clearing.steps.solver import NoDispatch
from marketsim.kernels import Stopwatch
from marketsim.market.case import Case
from marketsim.market.outcome import Outcome
from marketsim.market.settings import Settings, check_settings


def clear(
    case: Case,
    settings: Settings | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    threads: int = 2,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    settings = case.settings.overridden_by(settings)
    check_settings(settings, case.feeder)
    clock = Stopwatch(settings.time_limit)
    starts = list_starts(Day(canonical(case), settings))
    with ThreadPoolExecutor(threads) as pool:
        each: Map = pool.map if threads > 1 else map
        try:
            if settings.solver or constraints:
                solution = by_general_solver(starts, clock, each, constraints)
            else:
                solution = by_decomposition(starts, clock, each, progress or (lambda _: None))
            outcome = read_outcome(case, starts, solution)
        except NoDispatch as reason:
            outcome = Outcome("infeasible", settings.model, warnings=(str(reason),))
    return validate(case, settings, replace(outcome, seconds=clock.seconds))
