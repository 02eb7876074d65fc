"""The kernels of annealing: a Gibbs sampler whose variables are whole days, one for each aggregator.

Indices in the inner loops are unsigned, which spares numba the test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.paths import Excess, Graph, highest
from marketsim.kernels import helper, kernel
from marketsim.schema import Floats, Ints


class Parts(NamedTuple):
    """The stretches of steady relief in each offer.

    With a running sum over the steps of what a part would cost, any start's cost is a few differences.
    """

    owned: Ints
    """Aggregator a has the parts owned[a, 0]:owned[a, 1]."""
    level: Floats
    reach: Ints
    """[part, (first, stop)]: the steps of the day that it can touch."""
    first_end: NDArray[np.uint64]
    ends: NDArray[np.uint64]
    """Start j has the rows first_end[j]:first_end[j + 1], each with where a part begins and stops in the running sums.
    """

    @classmethod
    def of(cls, starts: Starts) -> "Parts":
        steps = starts.shape[0]
        edges = np.union1d(np.flatnonzero(np.diff(starts.levels_pu)) + 1, starts.first_level)
        offer_of_part = np.searchsorted(starts.first_level, edges[:-1], side="right") - 1
        first_part = np.searchsorted(edges, starts.first_level)  # by offer
        within_offer = np.column_stack([edges[:-1], edges[1:]]) - starts.first_level[offer_of_part, None]

        begins = np.tile([steps, -2 * steps], (len(first_part) - 1, 1))  # each offer's earliest and latest
        np.minimum.at(begins[:, 0], starts.offer, starts.begin)
        np.maximum.at(begins[:, 1], starts.offer, starts.begin)
        owned = np.tile([len(edges), 0], (starts.aggregators, 1))
        np.minimum.at(owned[:, 0], starts.aggregator, first_part[starts.offer])
        np.maximum.at(owned[:, 1], starts.aggregator, first_part[starts.offer + 1])

        counts = np.diff(first_part)[starts.offer]
        first_end = np.append(0, counts.cumsum())
        part = np.arange(first_end[-1]) + np.repeat(first_part[starts.offer] - first_end[:-1], counts)
        block_begin = np.repeat(starts.begin, counts) + part * (steps + 1)
        return cls(
            owned=owned,
            level=starts.levels_pu[edges[:-1]],
            reach=within_offer + begins[offer_of_part],
            first_end=first_end.astype(np.uint64),
            ends=(within_offer[part] + block_begin[:, None]).astype(np.uint64),
        )


@kernel
def redraw_in_turn(
    graph: Graph, parts: Parts, cuts: Excess, x: Floats, temperatures: Floats, hardness: Floats, seed: int
) -> None:
    """At each temperature, every aggregator takes its blocks out, prices its starts against the others', and redraws.

    `hardness` is the share of congestion's cost that is felt. `x` and `cuts` end at the cheapest choice that was seen.
    """
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, one for each thread
    step_cost = np.zeros(graph.steps)
    running_sums = np.zeros(len(parts.level) * (graph.steps + 1))
    weight = np.zeros(len(x))
    onward = np.zeros(graph.steps + 1)
    step_odds = np.zeros(graph.steps)
    least = np.inf
    best_x = x.copy()
    best_values = cuts.values.copy()
    for turn, temperature in enumerate(temperatures):
        for a in range(len(graph.first_start) - 1):
            _apply(graph, cuts, x, a, -1.0)
            _price_parts(parts, cuts, a, hardness[turn], step_cost, running_sums)
            _price_starts(graph, parts, a, running_sums, weight)
            _sum_backwards(graph, a, temperature, weight, onward, step_odds)
            _draw_forwards(graph, a, weight, step_odds, x)
            _apply(graph, cuts, x, a, 1.0)
        cost = _estimate(graph, cuts, x)
        if cost < least:
            least = cost
            _copy(x, best_x)
            _copy(cuts.values, best_values)
    _copy(best_x, x)
    _copy(best_values, cuts.values)


@helper
def _estimate(graph: Graph, cuts: Excess, x: Floats) -> float:
    """The chosen starts' own costs, and each step's highest cut."""
    cost = 0.0
    for j in range(len(x)):
        cost += x[j] * graph.cost[j]
    for t in range(graph.steps):
        cost += highest(cuts.values, cuts.values, 0.0, cuts.first_cut[t], cuts.first_cut[t + 1])
    return cost


@helper
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):  # a slice assignment takes numba seconds longer to compile
        target[k] = source[k]


@helper
def _apply(graph: Graph, cuts: Excess, x: Floats, a: int, sign: float) -> None:
    """Add or remove an aggregator's blocks in the values of the cuts."""
    for j in range(graph.first_start[a], graph.first_start[a + 1]):
        if x[j]:
            for t in range(graph.begin[j], graph.end[j]):
                level = sign * graph.levels_pu[graph.first_level[graph.offer[j]] + t - graph.begin[j]]
                for k in range(cuts.first_cut[t], cuts.first_cut[t + 1]):
                    cuts.values[k] += level * cuts.gradient[a, k]


@helper
def _price_parts(parts: Parts, cuts: Excess, a: int, hardness: float, step_cost: Floats, running_sums: Floats) -> None:
    """For each of the aggregator's parts, running sums over the steps of what it would add to the highest cut."""
    values = cuts.values
    gradient = cuts.gradient[a]
    first_cut = cuts.first_cut
    one = np.uint64(1)
    for t in range(np.uint64(len(first_cut) - 1)):
        step_cost[t] = highest(values, gradient, 0.0, first_cut[t], first_cut[t + one])
    for part in range(parts.owned[a, 0], parts.owned[a, 1]):
        level = parts.level[part]
        if level == 0 or parts.reach[part, 0] >= parts.reach[part, 1]:
            continue
        row = np.uint64(part * len(first_cut))
        total = 0.0
        for t in range(np.uint64(parts.reach[part, 0]), np.uint64(parts.reach[part, 1])):
            total += highest(values, gradient, level, first_cut[t], first_cut[t + one]) - step_cost[t]
            running_sums[row + t + one] = hardness * total


@helper
def _price_starts(graph: Graph, parts: Parts, a: int, running_sums: Floats, weight: Floats) -> None:
    """Each start's own cost, and what its parts add to the steps, into `weight`."""
    first_end, ends = parts.first_end, parts.ends
    for j in range(np.uint64(graph.first_start[a]), np.uint64(graph.first_start[a + 1])):
        total = graph.cost[j]
        for k in range(first_end[j], first_end[j + np.uint64(1)]):
            total += running_sums[ends[k, 1]] - running_sums[ends[k, 0]]
        weight[j] = total


@helper
def _sum_backwards(graph: Graph, a: int, temperature: float, weight: Floats, onward: Floats, step_odds: Floats) -> None:
    """A shortest path with a soft minimum, so that a day is drawn with probability ∝ exp(−cost / temperature).

    `onward` gets the soft minimum of the rest of the day from each step. Each start's `weight` turns from its cost into
    its odds, and `step_odds` gets the odds of all that can be done in a step, idling included.
    """
    begin, free = graph.begin, graph.free
    first, stop = graph.first_start[a], graph.first_start[a + 1]
    onward[graph.steps] = 0.0
    for t in range(graph.steps - 1, -1, -1):
        since = stop  # the starts since:stop begin in this step
        while since > first and begin[np.uint64(since - 1)] == t:
            since -= 1
        least = onward[t + 1]
        for j in range(np.uint64(since), np.uint64(stop)):
            weight[j] += onward[np.uint64(free[j])]
            least = min(least, weight[j])
        total = _odds(onward[t + 1] - least, temperature)
        for j in range(np.uint64(since), np.uint64(stop)):
            weight[j] = _odds(weight[j] - least, temperature)
            total += weight[j]
        step_odds[t] = total
        onward[t] = least - (temperature * np.log(total) if total != 1 else 0.0)
        stop = since


@helper
def _draw_forwards(graph: Graph, a: int, odds: Floats, step_odds: Floats, x: Floats) -> None:
    """In each step in which the aggregator is free, one random number picks a start by its odds, or none."""
    begin = graph.begin
    resting_until = 0
    drawn_step = -1
    luck = 0.0
    for j in range(np.uint64(graph.first_start[a]), np.uint64(graph.first_start[a + 1])):
        x[j] = 0.0
        if begin[j] >= resting_until and odds[j]:
            if begin[j] != drawn_step:
                drawn_step = begin[j]
                luck = np.random.random() * step_odds[drawn_step]  # noqa: NPY002
            luck -= odds[j]
            if luck < 0:
                x[j] = 1.0
                resting_until = graph.free[j]


@helper
def _odds(excess: float, temperature: float) -> float:
    """Those below e⁻¹⁰ count as none, which spares most calls of exp."""
    if excess == 0:
        return 1.0
    return np.exp(-excess / temperature) if excess < 10 * temperature else 0.0
