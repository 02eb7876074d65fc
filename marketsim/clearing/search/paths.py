"""An aggregator's day is a path through time: in each step it idles, or starts a block and jumps past its recovery.

So the cheapest day at given prices is a shortest path, and a random day can be drawn exactly. The first
gives the lower bound; the second, for one aggregator after another, is the annealing. Both are compiled.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.steps.cuts import Cuts
from marketsim.schema import Floats, Ints


class Graph(NamedTuple):
    """`Starts` as plain arrays. Aggregator a has starts first_start[a]:first_start[a + 1], and likewise offers."""

    steps: int
    first_start: Ints
    first_offer: Ints
    offer: Ints
    begin: Ints
    turn: Ints
    end: Ints
    free: Ints
    cost: Floats
    parts_pu: Floats
    reach: Ints
    """[offer, part, (first, stop)]: the steps that a response or rebound can touch."""

    @classmethod
    def of(cls, s: Starts) -> "Graph":
        steps, aggregators = s.shape
        place = {s.day.case.units[u].name: a for a, u in enumerate(s.day.aggregators)}
        owners = [place[offer.aggregator] for offer in s.day.case.offers]
        first_start, first_offer = (np.searchsorted(of, np.arange(aggregators + 1)) for of in (s.aggregator, owners))
        reach = np.tile(np.array([steps, 0]), (len(owners), 2, 1))
        for part, (first, stop) in enumerate(((s.begin, s.turn), (s.turn, s.end))):
            np.minimum.at(reach[:, part, 0], s.offer, first)
            np.maximum.at(reach[:, part, 1], s.offer, stop)
        return cls(steps, first_start, first_offer, s.offer, s.begin, s.turn, s.end, s.free, s.cost, s.parts_pu, reach)


class Surrogate(NamedTuple):
    """The cuts, grouped by step: step t has first_cut[t]:first_cut[t + 1]."""

    first_cut: Ints
    values: Floats
    """At the current choice of blocks."""
    gradient: Floats
    """[aggregator, cut]"""

    @classmethod
    def of(cls, cuts: Cuts, relief: Floats) -> "Surrogate":
        order = np.argsort(cuts.step, kind="stable")
        first_cut = np.searchsorted(cuts.step[order], np.arange(len(relief) + 1))
        return cls(first_cut, cuts.values(relief)[order], np.ascontiguousarray(cuts.gradient[order].T))


@njit(cache=True, nogil=True)
def cheapest_days(g: Graph, cost: Floats) -> tuple[float, Floats]:
    """The sum of each aggregator's cheapest day, and for each start how much dearer the best day with it is."""
    total, regret = 0.0, np.empty(len(cost))
    for a in range(len(g.first_start) - 1):
        until, onward = np.zeros(g.steps + 1), np.zeros(g.steps + 1)
        for j in range(g.first_start[a], g.first_start[a + 1]):
            for t in range(g.free[j], g.steps + 1):
                if until[t] <= until[g.begin[j]] + cost[j]:
                    break
                until[t] = until[g.begin[j]] + cost[j]
        for j in range(g.first_start[a + 1] - 1, g.first_start[a] - 1, -1):
            for t in range(g.begin[j], -1, -1):
                if onward[t] <= cost[j] + onward[g.free[j]]:
                    break
                onward[t] = cost[j] + onward[g.free[j]]
        total += onward[0]
        for j in range(g.first_start[a], g.first_start[a + 1]):
            regret[j] = until[g.begin[j]] + cost[j] + onward[g.free[j]] - onward[0]
    return total, regret


@njit(cache=True, nogil=True)
def anneal(g: Graph, cuts: Surrogate, x: Floats, temperatures: Floats, seed: int) -> None:
    """One sweep for each temperature: every aggregator redraws its whole day, given the others.

    Leaves `x` and `cuts` at the cheapest choice that any sweep ended on.
    """
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, one for each thread
    summed = np.zeros((len(g.parts_pu), 2, g.steps + 1))
    weight, onward, now = np.zeros(len(x)), np.zeros(g.steps + 1), np.zeros(g.steps)
    least, best_x, best_values = np.inf, np.empty(len(x)), np.empty(len(cuts.values))
    for temperature in temperatures:
        for a in range(len(g.first_start) - 1):
            _apply(g, cuts, x, a, -1.0)
            _price_parts(g, cuts, a, now, summed)
            _redraw(g, x, a, summed, temperature, weight, onward)
            _apply(g, cuts, x, a, 1.0)
        cost = 0.0
        for j in range(len(x)):
            cost += x[j] * g.cost[j]
        for t in range(g.steps):
            cost += _highest(cuts.values, cuts.values, 0.0, cuts.first_cut[t], cuts.first_cut[t + 1])
        if cost < least:
            least = cost
            _copy(x, best_x)
            _copy(cuts.values, best_values)
    _copy(best_x, x)
    _copy(best_values, cuts.values)


@njit(cache=True, nogil=True, inline="always")
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):  # a slice assignment takes numba seconds longer to compile
        target[k] = source[k]


@njit(cache=True, nogil=True, inline="always")
def _apply(g: Graph, cuts: Surrogate, x: Floats, a: int, sign: float) -> None:
    """Add or remove an aggregator's blocks in the values of the cuts."""
    for j in range(g.first_start[a], g.first_start[a + 1]):
        if x[j]:
            turn = cuts.first_cut[g.turn[j]]
            for k in range(cuts.first_cut[g.begin[j]], cuts.first_cut[g.end[j]]):
                cuts.values[k] += sign * g.parts_pu[g.offer[j], int(k >= turn)] * cuts.gradient[a, k]


@njit(cache=True, nogil=True, inline="always")
def _price_parts(g: Graph, cuts: Surrogate, a: int, now: Floats, summed: Floats) -> None:
    """Running sums over the steps of what each response and rebound would add to the estimated cost."""
    values, gradient = cuts.values, cuts.gradient[a]
    for t in range(g.steps):
        now[t] = _highest(values, gradient, 0.0, cuts.first_cut[t], cuts.first_cut[t + 1])
    for o in range(g.first_offer[a], g.first_offer[a + 1]):
        for part in range(2):
            for t in range(g.reach[o, part, 0], g.reach[o, part, 1]):
                then = _highest(values, gradient, g.parts_pu[o, part], cuts.first_cut[t], cuts.first_cut[t + 1])
                summed[o, part, t + 1] = summed[o, part, t] + then - now[t]


@njit(cache=True, nogil=True, inline="always")
def _highest(values: Floats, gradient: Floats, relief: float, first: int, stop: int) -> float:
    highest = -1e300
    for k in range(np.uint64(first), np.uint64(stop)):
        highest = max(highest, values[k] + relief * gradient[k])
    return highest


@njit(cache=True, nogil=True, inline="always")
def _redraw(g: Graph, x: Floats, a: int, summed: Floats, temperature: float, weight: Floats, onward: Floats) -> None:
    """Draw a day with probability ∝ exp(−cost / temperature): sum backwards in time, then choose forwards."""
    first, stop = g.first_start[a], g.first_start[a + 1]
    onward[g.steps], last = 0.0, stop
    for t in range(g.steps - 1, -1, -1):
        j, least, total = last, onward[t + 1], 0.0
        while j > first and g.begin[j - 1] == t:
            j -= 1
            o = g.offer[j]
            added = summed[o, 0, g.turn[j]] - summed[o, 0, t] + summed[o, 1, g.end[j]] - summed[o, 1, g.turn[j]]
            weight[j] = g.cost[j] + added + onward[g.free[j]]
            least = min(least, weight[j])
        for k in range(j, last):
            weight[k] = _odds(weight[k] - least, temperature)
            total += weight[k]
        total += _odds(onward[t + 1] - least, temperature)
        for k in range(j, last):
            weight[k] /= total
        onward[t], last = least - temperature * np.log(total), j
    free, step, luck = 0, -1, 0.0
    for j in range(first, stop):
        x[j] = 0.0
        if g.begin[j] >= free:
            if g.begin[j] != step:
                step, luck = g.begin[j], np.random.random()  # noqa: NPY002
            luck -= weight[j]
            if luck < 0:
                x[j], free = 1.0, g.free[j]


@njit(cache=True, nogil=True, inline="always")
def _odds(excess: float, temperature: float) -> float:
    return np.exp(-excess / temperature) if excess < 20 * temperature else 0.0


def compile_kernels() -> None:
    """Compile, or load from numba's cache, before any clock starts."""
    none, no_cost, zero = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(1, dtype=np.int64)
    empty = Graph(0, zero, zero, none, none, none, none, none, no_cost, np.zeros((0, 2)), none.reshape(0, 2, 2))
    cheapest_days(empty, no_cost)
    anneal(empty, Surrogate(zero, no_cost, np.zeros((0, 0))), no_cost, no_cost, 0)
