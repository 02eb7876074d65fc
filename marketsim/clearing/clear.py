"""Clear one day: find the cheapest re-dispatch, and check it in AC."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.starts import list_starts
from marketsim.clearing.problem.whole_day import Constraint
from marketsim.clearing.results import read_outcome, validate
from marketsim.clearing.search.attempts import by_decomposition, by_general_solver
from marketsim.clearing.search.choice import Choice
from marketsim.clearing.search.effort import PENALTIES
from marketsim.clearing.steps.costs import Map
from marketsim.clearing.steps.regulated import steps_of
from marketsim.clearing.steps.solver import NoDispatch
from marketsim.grid.ac_check import estimate_ac, tap_positions
from marketsim.kernels import Stopwatch
from marketsim.market.case import CaseData
from marketsim.market.outcome import Outcome
from marketsim.market.settings import Settings, check_settings, clears_phases
from marketsim.schema import Ints

MOST_TAP_ROUNDS = 4


def clear(
    case: CaseData,
    settings: Settings | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    threads: int = 2,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    case = replace(case, settings=case.settings.overridden_by(settings))
    return validate(case, case.settings, find_dispatch(case, constraints, threads, progress))


def find_dispatch(
    case: CaseData,
    constraints: Sequence[Constraint] = (),
    threads: int = 2,
    progress: Callable[[str], None] | None = None,
) -> Outcome:
    """Without the AC check."""
    check_settings(case.settings, case.feeder, constrained=bool(constraints))
    clock = Stopwatch(case.settings.time_limit)
    tell = progress or (lambda _: None)
    with ThreadPoolExecutor(threads) as pool:
        solve = partial(_solve, case, constraints, clock, pool.map if threads > 1 else map, tell)
        outcome = _follow_the_taps(case, solve) if case.feeder.regulators else solve(None)
    return replace(outcome, seconds=clock.seconds)


def _solve(
    case: CaseData,
    constraints: Sequence[Constraint],
    clock: Stopwatch,
    each: Map,
    tell: Callable[[str], None],
    positions: Ints | None,
) -> Outcome:
    starts = list_starts(Day(canonical(case), case.settings, positions))
    try:
        if case.settings.solver or constraints:
            return read_outcome(case, starts, by_general_solver(starts, clock, each, constraints))
        return read_outcome(case, starts, by_decomposition(starts, clock, each, tell))
    except NoDispatch as reason:
        return Outcome("infeasible", case.settings.model, warnings=(str(reason),))


def _follow_the_taps(case: CaseData, solve: Callable[[Ints], Outcome]) -> Outcome:
    """A dispatch may move a regulating transformer. If a limit then breaks, the day is cleared for that position."""
    feeder, pcc_pu = case.feeder, float(case.settings.pcc_voltage)
    positions = tap_positions(feeder, *case.withdrawals(), pcc_pu)
    for _ in range(MOST_TAP_ROUNDS):
        if not (dispatch := (outcome := solve(positions)).dispatch):
            break
        drawn = case.withdrawals(dispatch.place_kw, dispatch.kvar)
        broken = [v.step - 1 for v in estimate_ac(feeder, *drawn, pcc_pu, case.settings.line_limit).violations]
        moved = tap_positions(feeder, *drawn, pcc_pu)[broken]
        if np.array_equal(moved, positions[broken]):
            break
        positions[broken] = moved
    return outcome


def relaxed_cost(case: CaseData) -> float:
    """With fractions of blocks. No dispatch is cheaper, and minus infinity says that this is not proven."""
    if clears_phases(case.settings, case.feeder):
        return -np.inf
    starts = list_starts(Day(canonical(case), case.settings))
    steps = steps_of(starts, PENALTIES[0] * starts.day.highest_price, map)
    choice = Choice(starts, steps.evaluate, np.zeros(len(starts)), Stopwatch())
    choice.relax()
    return choice.bound if choice.cuts.sound else -np.inf
