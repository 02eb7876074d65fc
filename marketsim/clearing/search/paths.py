"""An aggregator's day is a path through time: in each step it idles, or starts a block and jumps past its recovery.

So its cheapest day at given prices is a shortest path. Seen step by step, it is an automaton.
"""

from typing import NamedTuple

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.kernels import helper, kernel
from marketsim.schema import Bools, Floats, Ints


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
    def of(cls, s: Starts) -> "Graph":
        first_start = np.searchsorted(s.aggregator, np.arange(s.aggregators + 1))
        return cls(s.shape[0], first_start, s.offer, s.begin, s.end, s.free, s.cost, s.first_level, s.levels_pu)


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
def cheapest_days(g: Graph, cost: Floats) -> tuple[Floats, Floats]:
    """The cheapest rest of the day [aggregator, step], and for each start how much dearer the best day with it is."""
    onward, regret = np.zeros((len(g.first_start) - 1, g.steps + 1)), np.zeros(len(cost))
    for a in range(len(onward)):
        until = np.zeros(g.steps + 1)
        for j in range(g.first_start[a], g.first_start[a + 1]):
            for t in range(g.free[j], g.steps + 1):
                if until[t] <= until[g.begin[j]] + cost[j]:
                    break
                until[t] = until[g.begin[j]] + cost[j]
        for j in range(g.first_start[a + 1] - 1, g.first_start[a] - 1, -1):
            for t in range(g.begin[j], -1, -1):
                if onward[a, t] <= cost[j] + onward[a, g.free[j]]:
                    break
                onward[a, t] = cost[j] + onward[a, g.free[j]]
        for j in range(g.first_start[a], g.first_start[a + 1]):
            regret[j] = until[g.begin[j]] + cost[j] + onward[a, g.free[j]] - onward[a, 0]
    return onward, regret


class Automata(NamedTuple):
    """What each aggregator can be doing in each step, as [aggregator, step, state]. State 0 is idle."""

    states: Ints
    """How many there are, by [aggregator, step]."""
    level: Floats
    start: Ints
    """The start that begins here, or −1."""
    following: Ints
    """The state in the next step, or 0 if the aggregator is then free to choose."""

    @classmethod
    def of(cls, g: Graph, aggregators: Ints, allowed: Bools) -> "Automata":
        """An aggregator −1 only idles."""
        widest = max((int(busy_counts(g, a, allowed).max()) for a in aggregators if a >= 0), default=0)
        shape = (len(aggregators), g.steps + 1, widest + 1)
        automata = cls(np.ones(shape[:2], np.int64), np.zeros(shape), np.full(shape, -1), np.zeros(shape, np.int64))
        _unroll(g, aggregators, allowed, automata)
        return automata


def busy_counts(g: Graph, a: int, allowed: Bools) -> Ints:
    at = g.first_start[a] + np.flatnonzero(allowed[g.first_start[a] : g.first_start[a + 1]])
    return (np.bincount(g.begin[at], minlength=g.steps + 1) - np.bincount(g.free[at], minlength=g.steps + 1)).cumsum()


@kernel
def _unroll(g: Graph, aggregators: Ints, allowed: Bools, m: Automata) -> None:
    running, resting = np.zeros(m.level.shape[2], np.int64), np.zeros(g.steps + 1, np.int64)
    for k, a in enumerate(aggregators):
        j = g.first_start[a]
        for t in range(g.steps if a >= 0 else 0):
            count = 1
            for s in range(1, m.states[k, t - 1] if t else 0):
                i = running[s]
                if t < g.end[i] or (t < g.free[i] and not resting[g.free[i]]):
                    running[count], m.following[k, t - 1, s] = i, count
                    resting[g.free[i]] = count if t >= g.end[i] else resting[g.free[i]]
                    count += 1
                elif t < g.free[i]:  # blocks that rest until the same step share a state
                    m.following[k, t - 1, s] = resting[g.free[i]]
            while j < g.first_start[a + 1] and g.begin[j] == t:
                if allowed[j]:
                    running[count], m.start[k, t, count], count = j, j, count + 1
                j += 1
            for s in range(1, count):
                i = running[s]
                m.level[k, t, s] = g.levels_pu[g.first_level[g.offer[i]] + t - g.begin[i]] if t < g.end[i] else 0.0
                resting[g.free[i]] = 0
            m.states[k, t] = count


@helper
def highest(values: Floats, gradient: Floats, relief: float, first: int, stop: int) -> float:
    most = -1e300
    for k in range(np.uint64(first), np.uint64(stop)):
        most = max(most, values[k] + relief * gradient[k])
    return most
