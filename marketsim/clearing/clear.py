"""Clear one day: find the cheapest re-dispatch, and check it in AC."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.starts import list_starts
from marketsim.clearing.problem.whole_day import Constraint
from marketsim.clearing.results import read_outcome, validate
from marketsim.clearing.search.attempts import PENALTIES, by_decomposition, by_general_solver
from marketsim.clearing.search.choice import Choice
from marketsim.clearing.steps.costs import Map, Steps
from marketsim.clearing.steps.solver import NoDispatch
from marketsim.kernels import Stopwatch
from marketsim.market.case import Case
from marketsim.market.outcome import Outcome
from marketsim.market.settings import Settings, check_settings, clears_phases


def clear(
    case: Case,
    settings: Settings | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    threads: int = 2,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    case = replace(case, settings=case.settings.overridden_by(settings))
    return validate(case, case.settings, find_dispatch(case, constraints, threads, progress))


def find_dispatch(
    case: Case, constraints: Sequence[Constraint] = (), threads: int = 2, progress: Callable[[str], None] | None = None
) -> Outcome:
    """Without the AC check."""
    settings = case.settings
    check_settings(settings, case.feeder, constrained=bool(constraints))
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
    return replace(outcome, seconds=clock.seconds)


def relaxed_cost(case: Case) -> float:
    """With fractions of blocks. No dispatch is cheaper, and minus infinity says that this is not proven."""
    if clears_phases(case.settings, case.feeder):
        return -np.inf
    starts = list_starts(Day(canonical(case), case.settings))
    steps = Steps(starts, PENALTIES[0] * starts.day.highest_price, map)
    choice = Choice(starts, steps.evaluate, np.zeros(len(starts)), Stopwatch())
    choice.relax()
    return choice.bound if choice.cuts.sound else -np.inf
