"""Solve steps in AC without a conic solver: linearise the power flow, solve a small linear program, and repeat.

The prices of each program give a cut. If they put no negative price on any line's losses, the cut also holds for the
cone program, and a point where the rounds settle is its optimum.
"""

from typing import NamedTuple

import numpy as np

from marketsim.clearing.steps.simplex import solve_small
from marketsim.clearing.steps.sweeps import ELL, Net, P, Q, V, adjoint, excess, flow, is_near
from marketsim.kernels import kernel
from marketsim.schema import Bools, Floats, Ints

MOST_ROUNDS = 40
EXACT_ROUNDS = 8
"""Most steps settle within these. One that sheds at many buses of nearly equal worth goes on swinging among them."""
MANY_BUSES = 6
CALMING_ROUNDS = 8
CALMING = 0.1
"""Such a step ends with moves that shrink by this factor, until its limits hold exactly."""
MOST_ROWS = 40
NEW_ROWS = 3
KEPT_ROWS = 10
BROKEN_PU = 1e-9
FAILED, ROUGH, SHORT, SETTLED = range(4)
"""ROUGH did not settle, but has a cut. SHORT settled beyond a limit."""


class Task(NamedTuple):
    """Arrays begin with [step], but for the first four. A column is one resource of one unit or bus."""

    bus: Ints
    reactive: Ints
    sign: Floats
    watched: Bools
    demand: Floats
    price: Floats
    box: Floats
    """[step, (low, high), column]"""
    balance_bounds: Floats
    """[step, (p, q), (low, high)]: of the price at the PCC."""
    planes: Floats
    margin: Floats
    """[step, limit]: what the case keeps free, in p.u. of power."""
    penalty: float
    tolerance: float
    is_shedding: Bools
    """[column]"""
    shedding_gap: float
    """The share of a step's cost of shedding that may stay unproven."""

    def during(self, steps: Ints) -> "Task":
        by_step = ("demand", "price", "box", "balance_bounds", "planes", "margin")
        return self._replace(**{name: getattr(self, name)[steps] for name in by_step})


class Answer(NamedTuple):
    status: Ints
    cost: Floats
    floor: Floats
    """The cut's value here."""
    use: Floats
    state: Floats
    slopes: Floats
    """The cost's derivatives, as `adjoint` gives them."""
    limit_price: Floats


def descend(net: Net, task: Task) -> Answer:
    (steps, _, buses), columns = task.demand.shape, len(task.bus)
    shapes = ((steps,), (steps,), (steps, columns), (steps, 4, buses), (steps, 4, buses), (steps, 4 * buses))
    answer = Answer(np.zeros(steps, dtype=np.int64), *map(np.zeros, shapes))
    answer.use[:] = task.box[:, 0]
    _descend(net, task, answer)
    return answer


@kernel
def _descend(net: Net, task: Task, answer: Answer) -> None:
    buses, columns = len(net.parent), len(task.bus)
    limits, value, price = np.zeros(MOST_ROWS, np.int64), np.zeros(MOST_ROWS), np.zeros(MOST_ROWS)
    rows, bounds, slopes = np.zeros((MOST_ROWS, columns)), np.zeros((MOST_ROWS, 2)), np.zeros((MOST_ROWS, 4, buses))
    box, radius, move, last = np.zeros((2, columns)), np.zeros(columns), np.zeros(columns), np.zeros(columns)
    for t in range(len(task.demand)):
        use, s, count = answer.use[t], answer.state[t], 2
        for i in range(MOST_ROWS):
            bounds[i, 0], bounds[i, 1] = (
                (task.balance_bounds[t, i, 0], task.balance_bounds[t, i, 1]) if i < 2 else (0.0, task.penalty)
            )
            price[i] = min(max(0.0, bounds[i, 0]), bounds[i, 1])
        for j in range(columns):
            radius[j], last[j] = np.inf, 0.0
        for j in range(buses):
            s[V, j] = net.v_pcc
        is_calming = False
        for round_ in range(MOST_ROUNDS + CALMING_ROUNDS):
            if not _flow_at(net, task, t, use, s):
                answer.status[t] = FAILED
                break
            count, all_watched = _watch(net, task.watched, task.margin[t], s, limits, price, count)
            _linearise(net, task, t, s, limits, count, value, rows, slopes)
            for j in range(columns):
                box[0, j] = max(task.box[t, 0, j] - use[j], -radius[j])
                box[1, j] = min(task.box[t, 1, j] - use[j], radius[j])
            if not solve_small(rows, value[:count], bounds, task.price[t], box, price, move):
                answer.status[t] = FAILED
                break
            answer.status[t] = _judge(task, t, count, value, rows, bounds, price, move, answer)
            gap = answer.cost[t] - answer.floor[t]
            is_close = gap <= task.tolerance
            if round_ >= EXACT_ROUNDS:
                shed = use * task.is_shedding
                allowed = (
                    task.shedding_gap * (task.price[t] * shed).sum() * ((shed > 0).sum() >= MANY_BUSES or is_calming)
                )
                is_calming |= gap < allowed * (0.25 if round_ < MOST_ROUNDS - 1 else 10.0)
                is_close |= is_calming and gap < 10 * allowed
            if answer.status[t] != ROUGH and all_watched and is_close:
                break
            answer.status[t] = ROUGH
            if round_ >= MOST_ROUNDS - 1 and not is_calming:
                break
            for j in range(columns):
                if task.bus[j]:  # a column that swings to and fro has its optimum in between
                    if is_calming:
                        radius[j] = CALMING * min(radius[j], abs(move[j]))
                    elif move[j] * last[j] < 0 and abs(move[j]) > 0.5 * min(abs(last[j]), radius[j]):
                        radius[j] = 0.5 * abs(move[j])
                    elif abs(move[j]) >= 0.99 * radius[j]:
                        radius[j] *= 1.3
                    use[j], last[j] = use[j] + move[j], move[j]
        for i in range(count):
            answer.limit_price[t, limits[i]] += price[i] if i >= 2 else 0.0
            for k in (P, Q, ELL):
                for j in range(buses):
                    answer.slopes[t, k, j] += price[i] * slopes[i, k, j]


@kernel
def _flow_at(net: Net, task: Task, t: int, use: Floats, s: Floats) -> bool:
    demand = task.demand[t].copy()
    for j in range(len(use)):
        demand[task.reactive[j], task.bus[j]] -= task.sign[j] * use[j]
    return flow(net, demand, task.planes[t], s)


@kernel
def _watch(
    net: Net, watched: Bools, margin: Floats, s: Floats, limits: Ints, price: Floats, count: int
) -> tuple[int, bool]:
    """Add the most broken limits as rows. Returns their number, and whether all broken ones were rows already."""
    seed, sizes, kept = np.zeros(5), np.zeros(len(watched)), 2
    near = is_near(net, s, margin)
    for limit in range(4, len(watched)):
        if watched[limit]:
            sizes[limit] = excess(net, s, limit, seed) + margin[limit] if near[limit] else -1.0
    for i in range(2, count):
        if count <= KEPT_ROWS or price[i] > 0 or sizes[limits[i]] > -BROKEN_PU:
            sizes[limits[i]], limits[kept], price[kept], kept = 0.0, limits[i], price[i], kept + 1
    for added in range(NEW_ROWS):
        worst = np.argmax(sizes)
        if sizes[worst] <= BROKEN_PU or kept == MOST_ROWS:
            return kept, added == 0 and sizes[worst] <= BROKEN_PU
        limits[kept], price[kept], kept = worst, 0.0, kept + 1
        sizes[worst], sizes[worst ^ 1] = 0.0, 0.0  # the line's other end can wait
    return kept, False


@kernel
def _linearise(
    net: Net, task: Task, t: int, s: Floats, limits: Ints, count: int, value: Floats, rows: Floats, slopes: Floats
) -> None:
    """The first two rows are the balances at the PCC."""
    for i in range(count):
        seed = np.zeros(5)
        if i < 2:
            seed[i], value[i] = 1.0, s[i, 0]
        else:
            value[i] = excess(net, s, limits[i], seed) + task.margin[t, limits[i]]
        adjoint(net, s, task.planes[t], limits[i] // 4, seed, slopes[i])
        for j in range(len(task.bus)):
            rows[i, j] = -task.sign[j] * slopes[i, task.reactive[j], task.bus[j]]


@kernel
def _judge(
    task: Task,
    t: int,
    count: int,
    value: Floats,
    rows: Floats,
    bounds: Floats,
    price: Floats,
    move: Floats,
    answer: Answer,
) -> int:
    """Apply the moves at the PCC, which change no flow.

    Then compare the cost here with the least that the cut allows.
    """
    use, cost, gap, status = answer.use[t], 0.0, 0.0, SETTLED
    for j in range(len(use)):
        reduced = task.price[t, j]
        for i in range(count):
            reduced += price[i] * rows[i, j]
        if task.bus[j] == 0:
            use[j] += move[j]
            value[task.reactive[j]] -= task.sign[j] * move[j]
        cost += task.price[t, j] * use[j]
        gap += reduced * (use[j] - task.box[t, 0 if reduced > 0 else 1, j])
    for i in range(count):
        missed = abs(value[i]) if i < 2 else value[i]
        if missed > BROKEN_PU and bounds[i, 0] < bounds[i, 1]:
            status = min(status, SHORT if abs(price[i]) >= task.penalty * (1 - 1e-9) else ROUGH)
        if i < 2 or value[i] > 0:
            cost += price[i] * value[i]
        else:
            gap -= price[i] * value[i]
    answer.cost[t], answer.floor[t] = cost, cost - gap
    return status
