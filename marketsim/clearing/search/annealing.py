"""Annealing on the cuts: one aggregator after another redraws its whole day, exactly, given the others."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.choice import Choice, candidates
from marketsim.clearing.search.paths import Excess, Graph, highest
from marketsim.clearing.steps.costs import Map
from marketsim.kernels import kernel
from marketsim.schema import Floats, Ints

STYLES = ((0.4, 0.04), (1.5, 0.3), (3.0, 1.0), (2.0, 0.4))
"""Chains take turns: the first temperature, in blocks' premiums, and the share of congestion's cost felt at first.

Where shedding is near, good choices lie behind walls that only a soft start gets over.
"""
COLDEST = 0.03


class Parts(NamedTuple):
    """The stretches of steady relief in each offer."""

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
    def of(cls, s: Starts) -> "Parts":
        at = np.union1d(np.flatnonzero(np.diff(s.levels_pu)) + 1, s.first_level)
        offer, first = np.searchsorted(s.first_level, at[:-1], side="right") - 1, np.searchsorted(at, s.first_level)
        span = np.column_stack([at[:-1], at[1:]]) - s.first_level[offer, None]
        window, owned = (
            np.tile([s.shape[0], -2 * s.shape[0]], (len(first) - 1, 1)),
            np.tile([len(at), 0], (s.aggregators, 1)),
        )
        np.minimum.at(window[:, 0], s.offer, s.begin)
        np.maximum.at(window[:, 1], s.offer, s.begin)
        np.minimum.at(owned[:, 0], s.aggregator, first[s.offer])
        np.maximum.at(owned[:, 1], s.aggregator, first[s.offer + 1])
        counts = np.diff(first)[s.offer]
        first_end = np.append(0, counts.cumsum())
        part = np.arange(first_end[-1]) + np.repeat(first[s.offer] - first_end[:-1], counts)
        ends = span[part] + (np.repeat(s.begin, counts) + part * (s.shape[0] + 1))[:, None]
        return cls(
            owned, s.levels_pu[at[:-1]], span + window[offer], first_end.astype(np.uint64), ends.astype(np.uint64)
        )


def anneal(choice: Choice, each: Map, rounds: int, sweeps: int, first_seed: int = 0, repeats: float = np.inf) -> None:
    """Anneal on the cuts, solve the steps for the result, and repeat with the better cuts.

    It stops early once `repeats` chains have come back to the best choice.
    """
    effort, starts, at = choice.effort, choice.starts, np.zeros(0, dtype=np.int64)
    finished = misled = repeated = 0
    while (
        finished < rounds
        and repeated < repeats
        and not choice.done()
        and len(wanted := np.flatnonzero(candidates(choice)))
    ):
        graph, cuts = choice.above_tangent()
        if not len(at) or len(wanted) < 0.9 * len(at):
            at, some = wanted, replace(starts, cost=graph.cost).at(wanted)
            parts, unit = Parts.of(some), typical_premium(choice)
        seed = 1000 * starts.day.settings.search_seed + effort.chains * (first_seed + finished + misled)
        length = max(int(sweeps * min(1, len(starts) / 2000) * (1 if finished else 0.3)), 10)
        chain = partial(
            _chain, Graph.of(some), parts, cuts.shifted(starts.relief_of(choice.x)), choice.x[at], unit, length
        )
        found = np.zeros((effort.chains, len(starts)))
        found[:, at] = list(each(chain, range(seed, seed + effort.chains)))
        x = min(found, key=choice.estimate)
        estimate, surprise = choice.estimate(x), 0.0
        repeated += int((found == choice.x).all(axis=1).sum())
        if estimate < choice.cost - choice.noise and not np.array_equal(x, choice.x):
            choice.offer(x, effort.precision)
            repeated = 0
            surprise = choice.estimate(x) - estimate
        if surprise > 0.01 * choice.scale and misled < effort.learning_rounds:
            misled += 1
        else:
            finished += 1


def typical_premium(choice: Choice) -> float:
    """What a block costs beyond the energy that it moves, or what a typical wrong one costs if that is far more."""
    starts, day = choice.starts, choice.starts.day
    moved_kwh = np.abs(starts.relief.data).sum() / 2 / len(starts) * day.kwh_per_pu
    premium = moved_kwh * np.mean([offer.up_price - offer.down_price for offer in day.case.offers])
    return max(float(premium), 0.01 * float(np.median(choice.regret)), choice.noise)


def _chain(graph: Graph, parts: Parts, cuts: Excess, x: Floats, unit: float, sweeps: int, seed: int) -> Floats:
    x, cuts = x.copy(), cuts._replace(values=cuts.values.copy())
    hottest, softest = STYLES[seed % len(STYLES)]
    temperatures, hardness = unit * np.geomspace(hottest, COLDEST, sweeps), np.geomspace(softest, 1.0, sweeps)
    _sweep(graph, parts, cuts, x, temperatures, hardness, seed)
    _sweep(graph, parts, cuts, x, np.full(3, 1e-6 * unit), np.ones(3), seed)
    return x


@kernel
def _sweep(
    g: Graph,
    parts: Parts,
    cuts: Excess,
    x: Floats,
    temperatures: Floats,
    hardness: Floats,
    seed: int,
) -> None:
    """Leaves `x` and `cuts` at the cheapest choice that any sweep ended on."""
    np.random.seed(seed)  # noqa: NPY002 - numba's own generator, one for each thread
    summed, weight, onward = np.zeros(len(parts.level) * (g.steps + 1)), np.zeros(len(x)), np.zeros(2 * g.steps + 1)
    least, best_x, best_values = np.inf, x.copy(), cuts.values.copy()
    for sweep, temperature in enumerate(temperatures):
        for a in range(len(g.first_start) - 1):
            _apply(g, cuts, x, a, -1.0)
            _price_parts(parts, cuts, a, hardness[sweep], onward, summed)
            _redraw(g, parts, x, a, summed, temperature, weight, onward)
            _apply(g, cuts, x, a, 1.0)
        cost = 0.0
        for j in range(len(x)):
            cost += x[j] * g.cost[j]
        for t in range(g.steps):
            cost += highest(cuts.values, cuts.values, 0.0, cuts.first_cut[t], cuts.first_cut[t + 1])
        if cost < least:
            least = cost
            _copy(x, best_x)
            _copy(cuts.values, best_values)
    _copy(best_x, x)
    _copy(best_values, cuts.values)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source)):  # a slice assignment takes numba seconds longer to compile
        target[k] = source[k]


@kernel
def _apply(g: Graph, cuts: Excess, x: Floats, a: int, sign: float) -> None:
    """Add or remove an aggregator's blocks in the values of the cuts."""
    for j in range(g.first_start[a], g.first_start[a + 1]):
        if x[j]:
            for t in range(g.begin[j], g.end[j]):
                level = sign * g.levels_pu[g.first_level[g.offer[j]] + t - g.begin[j]]
                for k in range(cuts.first_cut[t], cuts.first_cut[t + 1]):
                    cuts.values[k] += level * cuts.gradient[a, k]


@kernel
def _price_parts(parts: Parts, cuts: Excess, a: int, hardness: float, now: Floats, summed: Floats) -> None:
    """Running sums over the steps of what each part would add to the estimated cost. Unsigned indices are quicker."""
    values, gradient, first_cut, one = cuts.values, cuts.gradient[a], cuts.first_cut, np.uint64(1)
    for t in range(np.uint64(len(first_cut) - 1)):
        now[t] = highest(values, gradient, 0.0, first_cut[t], first_cut[t + one])
    for part in range(parts.owned[a, 0], parts.owned[a, 1]):
        level, row, total = parts.level[part], np.uint64(part * len(first_cut)), 0.0
        if level != 0 and parts.reach[part, 0] < parts.reach[part, 1]:
            for t in range(np.uint64(parts.reach[part, 0]), np.uint64(parts.reach[part, 1])):
                total += highest(values, gradient, level, first_cut[t], first_cut[t + one]) - now[t]
                summed[row + t + one] = hardness * total


@kernel
def _redraw(
    g: Graph, parts: Parts, x: Floats, a: int, summed: Floats, temperature: float, weight: Floats, onward: Floats
) -> None:
    """Draw a day with probability ∝ exp(−cost / temperature): sum backwards in time, then choose forwards.

    `onward` holds each step's soft minimum of the rest of the day, and behind those each step's sum of odds.
    """
    first, stop, begin, free, first_end, ends = (
        g.first_start[a],
        g.first_start[a + 1],
        g.begin,
        g.free,
        parts.first_end,
        parts.ends,
    )
    for j in range(np.uint64(first), np.uint64(stop)):
        total = g.cost[j]
        for k in range(first_end[j], first_end[j + np.uint64(1)]):
            total += summed[ends[k, 1]] - summed[ends[k, 0]]
        weight[j], x[j] = total, 0.0
    onward[g.steps], last = 0.0, stop
    for t in range(g.steps - 1, -1, -1):
        since, least = last, onward[t + 1]
        while since > first and begin[np.uint64(since - 1)] == t:
            since -= 1
        for j in range(np.uint64(since), np.uint64(last)):
            weight[j] += onward[np.uint64(free[j])]
            least = min(least, weight[j])
        total = _odds(onward[t + 1] - least, temperature)
        for j in range(np.uint64(since), np.uint64(last)):
            weight[j] = _odds(weight[j] - least, temperature)
            total += weight[j]
        onward[g.steps + 1 + t], last = total, since
        onward[t] = least - (temperature * np.log(total) if total != 1 else 0.0)
    resting_until, step, luck = 0, -1, 0.0
    for j in range(np.uint64(first), np.uint64(stop)):
        if begin[j] >= resting_until and weight[j]:
            if begin[j] != step:
                step, luck = begin[j], np.random.random() * onward[g.steps + 1 + begin[j]]  # noqa: NPY002
            luck -= weight[j]
            if luck < 0:
                x[j], resting_until = 1.0, free[j]


@kernel
def _odds(excess: float, temperature: float) -> float:
    return 1.0 if excess == 0 else np.exp(-excess / temperature) if excess < 10 * temperature else 0.0
