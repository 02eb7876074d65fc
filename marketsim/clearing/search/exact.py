"""Plan three aggregators at once, exactly, by dynamic programming over their joint states.

That finds hand-overs, in which one fleet's pause covers another's rebound. Moving one at a time does not.
"""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from marketsim.clearing.search.choice import Choice, candidates
from marketsim.clearing.search.effort import LUCK, MOST_JOINT_STATES, MOST_PLAYERS_IN_TURN, TRIES_IN_VAIN_EACH
from marketsim.clearing.search.paths import IDLE, NO_START, NOBODY, Automata, Excess, Graph, highest
from marketsim.clearing.steps.costs import Map
from marketsim.kernels import helper, kernel
from marketsim.schema import Bools, Floats, Ints

Axis = tuple[int, int]
"""Of the flattened joint states: an aggregator's number of states, and their stride."""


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
    random = np.random.default_rng(choice.starts.day.settings.search_seed)
    chains = choice.effort.chains
    players = np.unique(choice.starts.aggregator[candidates(choice)])
    groups = list(combinations(players, min(len(players), 3))) if len(players) <= MOST_PLAYERS_IN_TURN else []
    turn: list[Ints] = []
    in_vain = 0
    for _ in range(0, count, chains):
        if choice.done() or in_vain >= max(len(groups), TRIES_IN_VAIN_EACH * len(players)):
            return
        while len(turn) < chains:
            turn += list(random.permutation(groups)) if groups else [np.sort(random.choice(players, 3, replace=False))]
        tries = [(turn.pop(), random.uniform(*LUCK, len(choice.x))) for _ in range(chains)]
        x = min(each(partial(_replan, choice, *choice.above_tangent()), tries), key=choice.estimate)
        before = choice.cost
        if choice.estimate(x) < before - choice.noise and not np.array_equal(x, choice.x):
            choice.offer(x, choice.effort.precision)
        in_vain = 0 if choice.cost < before - choice.tolerance else in_vain + chains


def _padded(group: Ints) -> Ints:
    return np.append(np.full(3 - len(group), NOBODY), group).astype(np.int64)


def _replan(choice: Choice, graph: Graph, cuts: Excess, attempt: tuple[Ints, Floats]) -> Floats:
    group, luck = attempt
    rank = np.where(choice.x > 0, -1, luck * (choice.regret + choice.noise))
    allowed = candidates(choice)
    for a in group:
        own = np.arange(graph.first_start[a], graph.first_start[a + 1])
        _thin(graph, own[np.argsort(rank[own], kind="stable")], choice.effort.states, allowed)
    return _plan(choice, graph, cuts, group, Automata.of(graph, _padded(group), allowed))


@kernel
def _thin(graph: Graph, by_rank: Ints, most: int, allowed: Bools) -> None:
    """Allow starts in this order, while no step has more than `most` of them running.

    A running block is a state of the aggregator's automaton, so this bounds the work of an exact plan.
    """
    running = np.zeros(graph.steps, np.int64)
    for j in by_rank:
        for t in range(graph.begin[j], graph.end[j]):
            allowed[j] &= running[t] < most
        for t in range(graph.begin[j], graph.end[j]):
            running[t] += allowed[j]


def _plan(choice: Choice, graph: Graph, cuts: Excess, group: Ints, automata: Automata) -> Floats:
    """The choice that the cuts rate cheapest, with all outside the group as they are."""
    x = np.where(np.isin(choice.starts.aggregator, group), 0.0, choice.x)
    gradient = np.vstack([np.zeros((3 - len(group), len(cuts.values))), cuts.gradient[group]])
    cuts = cuts.shifted(choice.starts.relief_of(x))._replace(gradient=gradient)
    width = automata.states.max(axis=1)
    picks = tuple(np.zeros((graph.steps, *np.delete(width, k)), np.int16) for k in range(3))
    most_joint_states = int(automata.states.prod(axis=0).max())
    _backwards(automata, graph.cost, cuts, np.zeros((2, most_joint_states)), picks)

    state = [IDLE] * 3
    for t in range(graph.steps):
        for k in range(3):
            if state[k] == IDLE:
                others = (*state[:k], *state[k + 1 :])
                state[k] = picks[k][t][others]
                if state[k] != IDLE:
                    x[automata.start[k, t, state[k]]] = 1.0
        state = [automata.following[k, t, own] for k, own in enumerate(state)]
    return x


@kernel
def _backwards(automata: Automata, cost: Floats, cuts: Excess, values: Floats, picks: tuple[Any, ...]) -> None:
    """Bellman's recursion over the joint states (a, b, c), from the day's end. `values` holds two steps, flattened.

    A joint state costs its step's highest cut and what follows. Then each aggregator that is free chooses in turn, and
    picks[k][t] records what aggregator k does, given the two others' states.
    """
    states = automata.states
    following = automata.following
    steps = states.shape[1] - 1
    widest = automata.level.shape[2]
    # States of equal relief are of one kind, and the cuts are read once for each three kinds.
    kind = np.zeros((3, widest), np.int64)
    levels = np.zeros((3, widest))
    kinds = np.zeros(3, np.int64)
    for t in range(steps - 1, -1, -1):
        now = values[t % 2]
        then = values[1 - t % 2]
        for k in range(3):
            kinds[k] = _distinct(automata.level[k, t], states[k, t], kind[k], levels[k])
        step_cost = _step_costs(cuts, t, levels, kinds)

        of_a, of_b, of_c = states[0, t], states[1, t], states[2, t]
        following_c = following[2, t]
        row = np.uint64(0)
        for a in range(of_a):
            for b in range(of_b):
                here = (kind[0, a] * kinds[1] + kind[1, b]) * kinds[2]
                onward = (following[0, t, a] * states[1, t + 1] + following[1, t, b]) * states[2, t + 1]
                for c in range(np.uint64(of_c)):
                    now[row + c] = step_cost[np.uint64(here + kind[2, c])] + then[np.uint64(onward + following_c[c])]
                row += np.uint64(of_c)

        axis_a = (of_a, of_b * of_c)
        axis_b = (of_b, of_c)
        axis_c = (of_c, 1)
        _choose(automata.start[2, t], cost, now, axis_c, axis_a, axis_b, picks[2][t])
        _choose(automata.start[1, t], cost, now, axis_b, axis_a, axis_c, picks[1][t])
        _choose(automata.start[0, t], cost, now, axis_a, axis_b, axis_c, picks[0][t])


@helper
def _distinct(level: Floats, count: int, kind: Ints, levels: Floats) -> int:
    """List the states' distinct `levels`, and number each state's `kind` among them. Returns how many there are."""
    kinds = 0
    for state in range(count):
        levels[kinds] = level[state]
        k = 0
        while levels[k] != level[state]:
            k += 1
        kind[state] = k
        kinds = max(kinds, k + 1)
    return kinds


@helper
def _step_costs(cuts: Excess, t: int, levels: Floats, kinds: Ints) -> Floats:
    """The step's highest cut for each three levels of relief, flattened."""
    first = cuts.first_cut[t]
    stop = cuts.first_cut[t + 1]
    table = np.zeros(kinds[0] * kinds[1] * kinds[2])
    with_two = np.zeros(stop - first)
    third = cuts.gradient[2][first:stop]
    for a in range(kinds[0]):
        for b in range(kinds[1]):
            for k in range(first, stop):
                with_one = cuts.values[k] + levels[0, a] * cuts.gradient[0, k]
                with_two[k - first] = with_one + levels[1, b] * cuts.gradient[1, k]
            for c in range(kinds[2]):
                table[(a * kinds[1] + b) * kinds[2] + c] = highest(with_two, third, levels[2, c], 0, stop - first)
    return table


@helper
def _choose(start: Ints, cost: Floats, values: Floats, own: Axis, rows: Axis, columns: Axis, pick: Ints) -> None:
    """Along its `own` axis, an aggregator's idle state takes the best of idling and of each start."""
    own_states, own_stride = own
    row_states, row_stride = rows
    column_states, column_stride = columns
    for state in range(1, own_states):
        if start[state] == NO_START:
            continue
        for row in range(row_states):
            for column in range(column_states):
                idle = row * row_stride + column * column_stride
                value = values[idle + state * own_stride] + cost[start[state]]
                if value < values[idle]:
                    values[idle] = value
                    pick[row, column] = state
