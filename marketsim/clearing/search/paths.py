"""An aggregator's day is a path through time: in each step it idles, or starts a block and jumps past its recovery.

So its cheapest day at given prices is a shortest path. Seen step by step, it is an automaton.
"""

from typing import NamedTuple

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.kernels import helper_with, kernel
from marketsim.schema import Bools, Floats, Ints

IDLE = 0
"""An automaton's first state."""
NO_START = -1
NOBODY = -1
"""Stands for an aggregator that only idles."""


class Graph(NamedTuple):
    """`Starts` as plain arrays. Aggregator a has the starts first_start[a]:first_start[a + 1]."""

    steps: int
    first_start: Ints
    offer: Ints
    begin: Ints
    end: Ints
    free: Ints
    cost: Floats
    first_level: Ints
    levels_pu: Floats

    @classmethod
    def of(cls, starts: Starts) -> "Graph":
        return cls(
            steps=starts.shape[0],
            first_start=np.searchsorted(starts.aggregator, np.arange(starts.aggregators + 1)),
            offer=starts.offer,
            begin=starts.begin,
            end=starts.end,
            free=starts.free,
            cost=starts.cost,
            first_level=starts.first_level,
            levels_pu=starts.levels_pu,
        )


class Excess(NamedTuple):
    """Cuts, grouped by step: step t has first_cut[t]:first_cut[t + 1]."""

    first_cut: Ints
    values: Floats
    gradient: Floats
    """[aggregator, cut]"""

    def shifted(self, relief: Floats) -> "Excess":
        """With the values that they have at this relief [step, aggregator]."""
        step = np.repeat(np.arange(len(relief)), np.diff(self.first_cut))
        return self._replace(values=self.values + (self.gradient * relief[step].T).sum(axis=0))


@kernel
def cheapest_days(graph: Graph, cost: Floats) -> tuple[Floats, Floats]:
    """The cheapest rest of the day [aggregator, step], and for each start how much dearer the best day with it is.

    A shortest path forwards gives the cheapest way to be free in each step, and one backwards the cheapest way on.
    """
    aggregators = len(graph.first_start) - 1
    onward = np.zeros((aggregators, graph.steps + 1))
    regret = np.zeros(len(cost))
    for a in range(aggregators):
        first = graph.first_start[a]
        stop = graph.first_start[a + 1]
        until = np.zeros(graph.steps + 1)
        for j in range(first, stop):
            with_it = until[graph.begin[j]] + cost[j]
            for t in range(graph.free[j], graph.steps + 1):  # idling is free, so later steps gain too
                if until[t] <= with_it:
                    break
                until[t] = with_it
        for j in range(stop - 1, first - 1, -1):
            with_it = cost[j] + onward[a, graph.free[j]]
            for t in range(graph.begin[j], -1, -1):
                if onward[a, t] <= with_it:
                    break
                onward[a, t] = with_it
        for j in range(first, stop):
            regret[j] = until[graph.begin[j]] + cost[j] + onward[a, graph.free[j]] - onward[a, 0]
    return onward, regret


class Automata(NamedTuple):
    """What each aggregator can be doing in each step, as [aggregator, step, state]."""

    states: Ints
    """How many there are, by [aggregator, step]."""
    level: Floats
    start: Ints
    """The start that begins here, or `NO_START`."""
    following: Ints
    """The state in the next step, or `IDLE` if the aggregator is then free to choose."""

    @classmethod
    def of(cls, graph: Graph, aggregators: Ints, allowed: Bools) -> "Automata":
        widest = max((_most_running(graph, a, allowed) for a in aggregators if a != NOBODY), default=0)
        shape = (len(aggregators), graph.steps + 1, widest + 1)
        automata = cls(
            states=np.ones(shape[:2], np.int64),
            level=np.zeros(shape),
            start=np.full(shape, NO_START),
            following=np.full(shape, IDLE),
        )
        _unroll(graph, aggregators, allowed, automata)
        return automata


def _most_running(graph: Graph, a: int, allowed: Bools) -> int:
    own = np.arange(graph.first_start[a], graph.first_start[a + 1])
    own = own[allowed[own]]
    begun = np.bincount(graph.begin[own], minlength=graph.steps + 1)
    over = np.bincount(graph.free[own], minlength=graph.steps + 1)
    return int((begun - over).cumsum().max())


@kernel
def _unroll(graph: Graph, aggregators: Ints, allowed: Bools, automata: Automata) -> None:
    """Fill in the automata step by step. A step's states are the blocks that go on, and then those that begin.

    Blocks that only rest until the same step have the same future, so they share a state.
    """
    start_of = np.zeros(automata.level.shape[2], np.int64)  # by state
    resting_until = np.zeros(graph.steps + 1, np.int64)  # by step: the state that rests until then, or IDLE
    for k in range(len(aggregators)):
        a = aggregators[k]
        if a == NOBODY:
            continue
        next_start = graph.first_start[a]
        for t in range(graph.steps):
            count = 1
            for before in range(1, automata.states[k, t - 1] if t else 0):
                j = start_of[before]
                if t >= graph.free[j]:
                    continue
                is_resting = t >= graph.end[j]
                if is_resting and resting_until[graph.free[j]] != IDLE:
                    automata.following[k, t - 1, before] = resting_until[graph.free[j]]
                    continue
                if is_resting:
                    resting_until[graph.free[j]] = count
                start_of[count] = j
                automata.following[k, t - 1, before] = count
                count += 1
            while next_start < graph.first_start[a + 1] and graph.begin[next_start] == t:
                if allowed[next_start]:
                    start_of[count] = next_start
                    automata.start[k, t, count] = next_start
                    count += 1
                next_start += 1
            for state in range(1, count):
                j = start_of[state]
                if t < graph.end[j]:
                    automata.level[k, t, state] = graph.levels_pu[
                        graph.first_level[graph.offer[j]] + t - graph.begin[j]
                    ]
                resting_until[graph.free[j]] = IDLE
            automata.states[k, t] = count


@helper_with(forceinline=True)
def highest(values: Floats, gradient: Floats, relief: float, first: int, stop: int) -> float:
    """Of the cuts first:stop, at this relief."""
    most = -1e300
    for k in range(np.uint64(first), np.uint64(stop)):
        most = max(most, values[k] + relief * gradient[k])
    return most
