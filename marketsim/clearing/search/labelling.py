"""Plan many aggregators forwards in time, keeping the cheapest label of each joint state.

A label's cost is what it has spent above the linear relaxation, which never falls. So no choice is cheaper than the
cheapest label that was dropped, and if none was, the search is exact.
"""

import numpy as np
from numpy.typing import NDArray

from marketsim.clearing.search.choice import Choice, candidates
from marketsim.clearing.search.paths import Automata, Excess, cheapest_days
from marketsim.kernels import kernel
from marketsim.schema import Floats, Ints

FIRST_BEAM = 500
GROWTH = 5
MOST_AGGREGATORS = 16


def label(choice: Choice, widest: int) -> None:
    """Widen the beam for as long as that helps."""
    beam = min(FIRST_BEAM, widest)
    for _ in range(choice.effort.exact_rounds if widest else 0):
        if choice.done() or (found := _label(choice, beam)) is None:
            return
        (x, dropped), before = found, choice.cost - choice.bound
        estimate = np.inf if x is None else choice.estimate(x)
        choice.bound = max(choice.bound, min(choice.relaxed_bound + dropped, estimate))
        if x is not None and choice.offer(x) and choice.estimate(x) > estimate + choice.tolerance / 2:
            continue  # the cuts misjudged that plan, so try again with the new ones
        if beam == widest or (beam > FIRST_BEAM and choice.cost - choice.bound > 0.9 * before):
            return
        beam = min(GROWTH * beam, widest)


def _label(choice: Choice, beam: int) -> tuple[Floats | None, float] | None:
    """A plan that the cuts rate cheaper than the best, if one is found, and the cost of the cheapest dropped label."""
    allowed = candidates(choice)
    if len(group := np.unique(choice.starts.aggregator[allowed])) > MOST_AGGREGATORS:
        return None
    automata = Automata.of(choice.graph, group, allowed)
    graph, cuts = choice.above_tangent()
    onward = cheapest_days(graph, graph.cost)[0]
    owner = choice.starts.aggregator
    extra = graph.cost + onward[owner, graph.free] - onward[owner, graph.begin]
    cuts = Excess(cuts.first_cut, cuts.values, np.ascontiguousarray(cuts.gradient[group].T))
    waiting, ceiling = np.diff(onward[group], axis=1), choice.cost - choice.tolerance / 2 - choice.relaxed_bound
    # The aggregators without a candidate idle all day.
    cost = np.array([-np.delete(onward[:, 0], group).sum()])
    states, trail = np.zeros((1, len(group)), np.int16), np.full(1, -1)
    history, written, dropped = [np.zeros((0, 2), np.int64)], 0, ceiling
    for t in range(graph.steps):
        limit = ceiling
        for k in range(len(group)):
            options = np.flatnonzero(automata.start[k, t] >= 0)
            starts, free = automata.start[k, t, options], np.flatnonzero(states[:, k] == 0)
            at, option = np.nonzero(cost[free, None] + extra[starts] < limit)
            born, parents = states[free[at]], free[at]
            born[:, k] = options[option]
            history.append(np.column_stack([trail[parents], starts[option]]))
            cost = np.append(cost, cost[parents] + extra[starts[option]])
            cost[free] += waiting[k, t]
            states, trail = np.vstack([states, born]), np.append(trail, written + np.arange(len(at)))
            written += len(at)
            if len(cost) > 4 * beam:
                limit = min(limit, float(np.partition(cost, 3 * beam)[3 * beam]))
                kept = np.flatnonzero(cost <= limit)[: 3 * beam + 1]
                cost, states, trail = cost[kept], states[kept], trail[kept]
        kept = _advance(automata, cuts, t, states, cost, ceiling)
        if len(kept) > beam:
            order = np.argpartition(cost[kept], beam)
            limit, kept = min(limit, float(cost[kept[order[beam]]])), kept[np.sort(order[:beam])]
        cost, states, trail, dropped = cost[kept], states[kept], trail[kept], min(dropped, limit)
        if not len(cost):
            return None, dropped
    x, links, at = np.zeros(len(choice.x)), np.vstack(history), trail[cost.argmin()]
    while at >= 0:
        at, start = links[at]
        x[start] = 1.0
    return x, dropped


@kernel
def _advance(m: Automata, cuts: Excess, t: int, states: NDArray[np.int16], cost: Floats, ceiling: float) -> Ints:
    """Pay for the step and move on. Returns the cheapest label of each joint state that is below the ceiling."""
    size, width = 64, states.shape[1]
    while size < 2 * len(cost):
        size *= 2
    slots, kept, count, relief = np.zeros(size, np.int64), np.zeros(len(cost), np.int64), 0, np.zeros(width)
    for n in range(len(cost)):
        key, excess = 0, 0.0
        for k in range(width):
            relief[k], states[n, k] = m.level[k, t, states[n, k]], m.following[k, t, states[n, k]]
            key = (key + states[n, k]) * 6364136223846793005
        for cut in range(cuts.first_cut[t], cuts.first_cut[t + 1]):
            value = cuts.values[cut]
            for k in range(width):
                value += cuts.gradient[cut, k] * relief[k]
            excess = max(excess, value)
        cost[n] += excess
        if cost[n] >= ceiling:
            continue
        slot = (key >> 32) & (size - 1)
        while slots[slot]:
            rival, same = kept[slots[slot] - 1], True
            for k in range(width):
                same &= states[rival, k] == states[n, k]
            if same:
                kept[slots[slot] - 1] = n if cost[n] < cost[rival] else rival
                break
            slot = (slot + 1) & (size - 1)
        else:
            kept[count], count = n, count + 1
            slots[slot] = count
    return kept[:count]
