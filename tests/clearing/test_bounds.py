"""A bound is a promise. The quick step solver and every proof, against Clarabel and brute force."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import brute_force, by_clarabel, random_case, spread_out, zoned_case
from scipy.optimize import linprog

from marketsim import Settings, clear, read_case
from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.starts import list_starts
from marketsim.clearing.search.choice import Choice
from marketsim.clearing.search.exact import plan_exactly
from marketsim.clearing.search.labelling import label
from marketsim.clearing.search.zone_bound import ZoneBound
from marketsim.clearing.search.zones import find_zones
from marketsim.clearing.steps.costs import Steps
from marketsim.clearing.steps.simplex import solve_small
from marketsim.clearing.steps.solver import StepSolver
from marketsim.kernels import Stopwatch

seeds = st.integers(0, 10_000)


def first_choice(case, **keys):
    starts = list_starts(Day(canonical(case), Settings(**keys)))
    steps = Steps(starts.day, starts.relief_range, 100 * starts.day.highest_price, map)
    choice = Choice(starts, steps.evaluate, np.zeros(len(starts)), Stopwatch())
    choice.relax()
    return steps, choice


@settings(max_examples=60)
@given(seeds)
def test_the_small_simplex_equals_highs(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 6), random.integers(1, 15)
    rows, value, cost = random.normal(size=(m, n)).round(seed % 3), random.normal(size=m), random.normal(size=n)
    box, bounds = (
        random.random((2, n)).round(1) * [[-1], [1]],
        np.column_stack([-50.0 * (np.arange(m) < 2), np.full(m, 50.0)]),
    )
    price, y = np.zeros(m), np.zeros(n)
    assert solve_small(rows, value, bounds, cost, box, price, y)
    elastic = np.hstack([rows, np.eye(m), -np.eye(m)])
    best = linprog(
        [*cost, *-bounds[:, 0], *bounds[:, 1]], A_eq=elastic, b_eq=-value, bounds=[*box.T, *[(0, None)] * 2 * m]
    ).fun
    assert cost @ y + (bounds * (value + rows @ y)[:, None]).max(axis=1).sum() == pytest.approx(best, abs=1e-7)
    assert price @ value + ((cost + price @ rows) * box).min(axis=0).sum() == pytest.approx(best, abs=1e-7)


@pytest.mark.slow
@settings(max_examples=30)
@given(seeds, st.sampled_from(["apparent", "active", "current"]))
def test_the_shortcut_equals_the_pyomo_model(seed, rule):
    case, keys = replace(zoned_case(seed), offers=()), Settings(line_limit=rule)
    ours = clear(case, keys)
    with by_clarabel():
        stated = clear(case, keys)
    assert ours.cost == pytest.approx(stated.cost, rel=1e-5)
    assert ours.dispatch.bus_price == pytest.approx(stated.dispatch.bus_price, rel=5e-3, abs=1e-4)
    assert {(b.kind, b.element, b.step) for b in ours.binding} == {(b.kind, b.element, b.step) for b in stated.binding}


@pytest.mark.slow
@pytest.mark.parametrize(("solar", "price"), [(False, 0.1), (True, 0.1), (True, -0.08), (False, -0.08)])
@pytest.mark.parametrize(("seed", "spread"), [(0, False), (1, False), (2, False), (0, True), (1, True)])
def test_no_bound_exceeds_brute_force(seed, spread, solar, price, monkeypatch):
    case = zoned_case(seed, solar, price)
    case = spread_out(case, seed) if spread else case
    best, slack = brute_force(case, "auto"), 2e-5
    for effort in ("quick", "thorough"):
        outcome = clear(case, Settings(effort=effort))
        assert outcome.ac.feasible and outcome.lower_bound <= best + slack
    assert outcome.cost == pytest.approx(best, rel=1e-3)

    steps, whole = first_choice(case)  # split about a poor plan, where the copies have most to gain
    monkeypatch.setattr("marketsim.clearing.search.zones.TYING_SHARE", 1)  # so that fleets reach into other zones
    zones = find_zones(steps.day, steps.pressing)
    split = ZoneBound(whole.starts, steps.shortcut, zones, whole.x)
    parts = [Choice(starts, evaluate, whole.x[at], Stopwatch(), abs(best)) for starts, at, evaluate in split.parts]
    for part in parts:
        part.relax()
        plan_exactly(part)
    bound = split.rest + sum(part.bound for part in parts)
    assert len(zones) > 1 and -np.inf < bound <= best + slack
    assert spread or bound > best - 0.1 * abs(best) - 0.5  # across zones it is weak, so the search joins them


@pytest.mark.parametrize("seed", range(4))
def test_exact_plans_and_labels_find_the_optimum_alone(seed):
    case = random_case(seed, steps=5, aggregators=3)
    best = brute_force(case, "socp")
    for prove in (plan_exactly, lambda choice: label(choice, 5000)):
        prove(choice := first_choice(case, gap=1e-6, effort="thorough")[1])
        assert (choice.cost, choice.bound) == pytest.approx((best, best), rel=2e-5)
    label(narrow := first_choice(case)[1], 2)
    assert narrow.bound <= best + 1e-5


def test_loss_cuts_that_are_cut_short_are_not_optimal():
    outcome = clear(read_case("six-node"), Settings(model="loss-cuts", time_limit=1e-6, gap=0.9))
    assert outcome.status == "feasible" and "stopped the loss cuts" in outcome.warnings[0]


def test_building_a_solvers_model_counts_against_the_time_limit():
    outcome = clear(read_case("six-node"), Settings(solver="scip", time_limit=1e-6))
    assert outcome.ac.feasible and "was being built" in outcome.warnings[0]


def test_a_rough_solve_proves_nothing(monkeypatch):
    solve = StepSolver.solve
    monkeypatch.setattr(StepSolver, "solve", lambda *given: replace(solve(*given), accurate=False))
    outcome = clear(read_case("six-node"))
    assert (outcome.status, outcome.lower_bound) == ("feasible", None) and "only roughly" in outcome.warnings[0]


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    program = (
        "from numba.core import caching\n"
        "caching.CacheImpl._locator_classes = [caching.UserProvidedCacheLocator]\n"
        "import numpy as np\n"
        "from marketsim.fleets.caps import keep_within\n"
        "kw, first = np.array([2.0]), np.zeros(1, int)\n"
        "keep_within(np.ones((1, 1)), np.ones(1), first, first, np.zeros(1), kw.copy(), kw)\n"
        "print(kw[0])"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | {
        "TMPDIR": str(tmp_path)
    }
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "1.0\n"
    assert list(tmp_path.glob("marketsim-numba-*/*/*.nbc"))
