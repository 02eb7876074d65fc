"""Plan three aggregators at once, exactly, by dynamic programming over their joint states.

That finds hand-overs, in which one fleet's pause covers another's rebound. Moving one at a time does not.
"""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from marketsim.clearing.search.choice import Choice, candidates
from marketsim.clearing.search.effort import MOST_JOINT_STATES
from marketsim.clearing.search.paths import Automata, Excess, Graph, highest
from marketsim.clearing.steps.costs import Map
from marketsim.kernels import helper, kernel
from marketsim.schema import Bools, Floats, Ints


def plan_exactly(choice: Choice) -> bool:
    """Find and prove the best choice, if at most three aggregators have a say. Returns whether that is so."""
    for _ in range(choice.effort.exact_rounds):
        allowed = candidates(choice)
        group = np.unique(choice.starts.aggregator[allowed])
        if len(group) > 3:
            return False
        automata = Automata.of(choice.graph, _padded(group), allowed)
        if automata.states.prod(axis=0).sum() > MOST_JOINT_STATES:
            return False
        if choice.done():
            break
        x = _plan(choice, *choice.above_tangent(), group, automata)
        choice.bound = max(choice.bound, min(choice.estimate(x), choice.cost - choice.tolerance / 2))
        if choice.done() or not choice.offer(x):
            break
    return choice.effort.exact_rounds > 0


def replan(choice: Choice, each: Map, count: int) -> None:
    """Three at a time, each from its likeliest starts, until a whole turn of the groups finds nothing."""
    random, idle = np.random.default_rng(choice.starts.day.settings.search_seed), 0
    players = np.unique(choice.starts.aggregator[candidates(choice)])
    groups = list(combinations(players, min(len(players), 3))) if len(players) <= 12 else []
    turn: list[Ints] = []
    for _ in range(0, count, choice.effort.chains):
        if choice.done() or idle >= max(len(groups), 8 * len(players)):
            return
        while len(turn) < choice.effort.chains:
            turn += list(random.permutation(groups)) if groups else [np.sort(random.choice(players, 3, replace=False))]
        tries = [(turn.pop(), random.uniform(0.5, 1.5, len(choice.x))) for _ in range(choice.effort.chains)]
        x, cost = min(each(partial(_replan, choice, *choice.above_tangent()), tries), key=choice.estimate), choice.cost
        if choice.estimate(x) < cost - choice.noise and not np.array_equal(x, choice.x):
            choice.offer(x, choice.effort.precision)
        idle = 0 if choice.cost < cost - choice.tolerance else idle + len(tries)


def _padded(group: Ints) -> Ints:
    return np.append(np.full(3 - len(group), -1), group).astype(np.int64)


def _replan(choice: Choice, graph: Graph, cuts: Excess, attempt: tuple[Ints, Floats]) -> Floats:
    group, luck = attempt
    rank, allowed = np.where(choice.x > 0, -1, luck * (choice.regret + choice.noise)), candidates(choice)
    for a in group:
        first = graph.first_start[a]
        _thin(
            graph,
            first + np.argsort(rank[first : graph.first_start[a + 1]], kind="stable"),
            choice.effort.states,
            allowed,
        )
    return _plan(choice, graph, cuts, group, Automata.of(graph, _padded(group), allowed))


@kernel
def _thin(g: Graph, by_rank: Ints, most: int, allowed: Bools) -> None:
    """Allow starts in this order, while no step has more than `most` of them running."""
    running = np.zeros(g.steps, np.int64)
    for j in by_rank:
        for t in range(g.begin[j], g.end[j]):
            allowed[j] &= running[t] < most
        for t in range(g.begin[j], g.end[j]):
            running[t] += allowed[j]


def _plan(choice: Choice, graph: Graph, cuts: Excess, group: Ints, automata: Automata) -> Floats:
    x = np.where(np.isin(choice.starts.aggregator, group), 0.0, choice.x)
    gradient = np.vstack([np.zeros((3 - len(group), len(cuts.values))), cuts.gradient[group]])
    cuts = cuts.shifted(choice.starts.relief_of(x))._replace(gradient=gradient)
    width = automata.states.max(axis=1)
    picks = tuple(np.zeros((graph.steps, *np.delete(width, k)), np.int16) for k in range(3))
    _backwards(automata, graph.cost, cuts, np.zeros((2, int(automata.states.prod(axis=0).max()))), picks)
    state = [0, 0, 0]
    for t in range(graph.steps):
        for k in range(3):
            if state[k] == 0:
                state[k] = picks[k][t, *state[:k], *state[k + 1 :]]
                if state[k]:
                    x[automata.start[k, t, state[k]]] = 1.0
        state = [automata.following[k, t, s] for k, s in enumerate(state)]
    return x


@kernel
def _backwards(m: Automata, cost: Floats, cuts: Excess, values: Floats, picks: tuple[Any, ...]) -> None:
    """picks[k][t] is what aggregator k does if it is free, given the two others' states."""
    steps, widest = m.states.shape[1] - 1, m.level.shape[2]
    kind, levels, kinds = np.zeros((3, widest), np.int64), np.zeros((3, widest)), np.zeros(3, np.int64)
    for t in range(steps - 1, -1, -1):
        now, then = values[t % 2], values[1 - t % 2]
        n0, n1, n2 = m.states[0, t], m.states[1, t], m.states[2, t]
        for k in range(3):
            kinds[k] = _distinct(m.level[k, t], m.states[k, t], kind[k], levels[k])
        table, following, row = _step_costs(cuts, t, levels, kinds), m.following[2, t], np.uint64(0)
        for a in range(n0):
            for b in range(n1):
                onward = (m.following[0, t, a] * m.states[1, t + 1] + m.following[1, t, b]) * m.states[2, t + 1]
                here = (kind[0, a] * kinds[1] + kind[1, b]) * kinds[2]
                for c in range(np.uint64(n2)):
                    now[row + c] = table[np.uint64(here + kind[2, c])] + then[np.uint64(onward + following[c])]
                row += np.uint64(n2)
        _choose(m.start[2, t], n2, cost, now, (1, n1 * n2, n2), n0, n1, picks[2][t])
        _choose(m.start[1, t], n1, cost, now, (n2, n1 * n2, 1), n0, n2, picks[1][t])
        _choose(m.start[0, t], n0, cost, now, (n1 * n2, n2, 1), n1, n2, picks[0][t])


@helper
def _distinct(level: Floats, count: int, kind: Ints, levels: Floats) -> int:
    kinds = 0
    for s in range(count):
        levels[kinds], k = level[s], 0
        while levels[k] != level[s]:
            k += 1
        kind[s], kinds = k, max(kinds, k + 1)
    return kinds


@helper
def _step_costs(cuts: Excess, t: int, levels: Floats, kinds: Ints) -> Floats:
    first, stop = cuts.first_cut[t], cuts.first_cut[t + 1]
    table, values, third = (
        np.zeros(kinds[0] * kinds[1] * kinds[2]),
        np.zeros(stop - first),
        cuts.gradient[2][first:stop],
    )
    for a in range(kinds[0]):
        for b in range(kinds[1]):
            for k in range(first, stop):
                values[k - first] = (
                    cuts.values[k] + levels[0, a] * cuts.gradient[0, k] + levels[1, b] * cuts.gradient[1, k]
                )
            for c in range(kinds[2]):
                table[(a * kinds[1] + b) * kinds[2] + c] = highest(values, third, levels[2, c], 0, stop - first)
    return table


@helper
def _choose(
    start: Ints,
    count: int,
    cost: Floats,
    values: Floats,
    strides: tuple[int, int, int],
    rows: int,
    columns: int,
    pick: Ints,
) -> None:
    """Along one axis, state 0 takes the best of idling and of each start."""
    for s in range(1, count):
        if start[s] < 0:
            continue
        for a in range(rows):
            for b in range(columns):
                idle = a * strides[1] + b * strides[2]
                value = values[idle + s * strides[0]] + cost[start[s]]
                if value < values[idle]:
                    values[idle], pick[a, b] = value, s
