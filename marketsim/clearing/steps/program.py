"""The small linear program that stands for a step near its power flow, and the rounds that move it on.

A round solves the program, and moves each resource that far. The program's prices give a cut. Which power flow is
linearised is not known here: `descent.py` has the balanced one, and `phase_descent.py` that of each phase.
"""

from typing import NamedTuple

import numpy as np

from marketsim.clearing.steps.simplex import solve_small
from marketsim.kernels import helper
from marketsim.schema import Bools, Floats, Ints

MOST_ROUNDS = 40
EXACT_ROUNDS = 8
"""Most steps settle within these. One that sheds at many buses of nearly equal worth goes on swinging among them."""
MANY_BUSES = 6
CALMING_ROUNDS = 8
CALMING = 0.1
"""Such a step ends with moves that shrink by this factor, until its limits hold exactly."""
BALANCES = 2
"""The first rows are the active and the reactive balance at the PCC. The others are limits."""
MOST_ROWS = 40
NEW_ROWS = 3
KEPT_ROWS = 10
BROKEN_PU = 1e-9
AT_PCC = 0
LOW, HIGH = range(2)
FAILED, ROUGH, SHORT, SETTLED = range(4)
"""ROUGH did not settle, but has a cut. SHORT settled beyond a limit."""


class Task(NamedTuple):
    """Some steps to solve. A column is one resource, such as a generator's up regulation or the shedding at a bus."""

    inlet: Ints
    """[column]: where it acts."""
    reactive: Ints
    """[column]: 1 for reactive power, else 0."""
    sign: Floats
    """[column]: 1 if it injects, else −1."""
    is_shedding: Bools
    """[column]"""
    watched: Bools
    """[limit]"""
    demand: Floats
    """[step, (p, q), inlet]"""
    price: Floats
    """[step, column]"""
    box: Floats
    """[step, (low, high), column]"""
    balance_bounds: Floats
    """[step, (p, q), (low, high)]: of the price at the PCC."""
    planes: Floats
    """[step, bus, 5]: where a plane stands for a line's losses; see `branch_flow.flow`."""
    margin: Floats
    """[step, limit]: what the case keeps free, in p.u. of power."""
    penalty: float
    tolerance: float
    shedding_gap: float
    """The share of a step's cost of shedding that may stay unproven."""

    def during(self, steps: Ints) -> "Task":
        by_step = ("demand", "price", "box", "balance_bounds", "planes", "margin")
        return self._replace(**{name: getattr(self, name)[steps] for name in by_step})


class Answer(NamedTuple):
    """Arrays begin with [step]."""

    status: Ints
    cost: Floats
    floor: Floats
    """The cut's value here."""
    use: Floats
    """Of each column."""
    state: Floats
    """The balanced power flow, as `branch_flow.flow` gives it."""
    slopes: Floats
    """The cost's derivatives by the demands, and for a balanced flow as `branch_flow.adjoint` gives them."""
    limit_price: Floats

    @classmethod
    def before(cls, task: Task) -> "Answer":
        """With no resource in use."""
        steps, _, inlets = task.demand.shape
        return cls(
            status=np.zeros(steps, dtype=np.int64),
            cost=np.zeros(steps),
            floor=np.zeros(steps),
            use=task.box[:, LOW].copy(),
            state=np.zeros((steps, 4, inlets)),
            slopes=np.zeros((steps, 4, inlets)),
            limit_price=np.zeros(task.margin.shape),
        )


class Program(NamedTuple):
    """Room for one step at a time."""

    limit: Ints
    """[row]: the limit that it stands for."""
    value: Floats
    """[row]: by how much it is missed now."""
    slopes: Floats
    """[row, (p, q, ℓ, v), inlet]"""
    matrix: Floats
    """[row, column]"""
    price: Floats
    price_bounds: Floats
    """[row, (low, high)]"""
    box: Floats
    """[(low, high), column]: of the move."""
    radius: Floats
    """[column]: its largest move."""
    move: Floats
    last_move: Floats

    @classmethod
    def for_task(cls, task: Task) -> "Program":
        columns = len(task.inlet)
        return cls(
            limit=np.zeros(MOST_ROWS, dtype=np.int64),
            value=np.zeros(MOST_ROWS),
            slopes=np.zeros((MOST_ROWS, 4, task.demand.shape[2])),
            matrix=np.zeros((MOST_ROWS, columns)),
            price=np.zeros(MOST_ROWS),
            price_bounds=np.zeros((MOST_ROWS, 2)),
            box=np.zeros((2, columns)),
            radius=np.zeros(columns),
            move=np.zeros(columns),
            last_move=np.zeros(columns),
        )


@helper
def begin_step(task: Task, t: int, program: Program) -> None:
    """Forget the step before. Every row may be missed at the penalty, and every column may move freely."""
    for row in range(MOST_ROWS):
        low = task.balance_bounds[t, row, LOW] if row < BALANCES else 0.0
        high = task.balance_bounds[t, row, HIGH] if row < BALANCES else task.penalty
        program.price_bounds[row, LOW] = low
        program.price_bounds[row, HIGH] = high
        program.price[row] = min(max(0.0, low), high)
    for column in range(len(task.inlet)):
        program.radius[column] = np.inf
        program.last_move[column] = 0.0


@helper
def demand_left(task: Task, t: int, use: Floats) -> Floats:
    """[(p, q), inlet], once the resources have given this much."""
    demand = task.demand[t].copy()
    for column in range(len(use)):
        demand[task.reactive[column], task.inlet[column]] -= task.sign[column] * use[column]
    return demand


@helper
def watch(program: Program, rows: int, excess: Floats) -> tuple[int, bool]:
    """Make rows of the limits with the most `excess`, which is used up. If there are many rows, drop the idle ones.

    Returns the number of rows, and whether all broken limits were rows already.
    """
    kept = BALANCES
    for row in range(BALANCES, rows):
        limit = program.limit[row]
        if rows <= KEPT_ROWS or program.price[row] > 0 or excess[limit] > -BROKEN_PU:
            excess[limit] = 0.0
            program.limit[kept] = limit
            program.price[kept] = program.price[row]
            kept += 1
    for added in range(NEW_ROWS):
        worst = np.argmax(excess)
        if excess[worst] <= BROKEN_PU or kept == MOST_ROWS:
            return kept, added == 0 and excess[worst] <= BROKEN_PU
        program.limit[kept] = worst
        program.price[kept] = 0.0
        kept += 1
        first_of_pair = worst - worst % 2  # limits come in pairs, such as a line's two ends, and one can wait
        excess[first_of_pair] = excess[first_of_pair + 1] = 0.0
    return kept, False


@helper
def advance(
    task: Task, t: int, program: Program, rows: int, round_: int, all_watched: bool, is_calming: bool, answer: Answer
) -> tuple[bool, bool]:
    """Solve the program, whose values and slopes are set. Unless the step has settled, move the resources.

    Returns whether the step is over, and whether its moves are being shrunk to end it.
    """
    use = answer.use[t]
    for column in range(len(use)):
        for row in range(rows):
            slope = program.slopes[row, task.reactive[column], task.inlet[column]]
            program.matrix[row, column] = -task.sign[column] * slope
        program.box[LOW, column] = max(task.box[t, LOW, column] - use[column], -program.radius[column])
        program.box[HIGH, column] = min(task.box[t, HIGH, column] - use[column], program.radius[column])
    value = program.value[:rows]
    if not solve_small(
        program.matrix, value, program.price_bounds, task.price[t], program.box, program.price, program.move
    ):
        answer.status[t] = FAILED
        return True, is_calming

    answer.status[t] = _judge(task, t, program, rows, answer)
    gap = answer.cost[t] - answer.floor[t]
    is_close = gap <= task.tolerance
    if round_ >= EXACT_ROUNDS:
        allowed = _allowed_gap(task, t, use, is_calming)
        is_calming |= gap < allowed * (0.25 if round_ < MOST_ROUNDS - 1 else 10.0)
        is_close |= is_calming and gap < 10 * allowed
    if answer.status[t] != ROUGH and all_watched and is_close:
        return True, is_calming
    answer.status[t] = ROUGH
    if round_ >= MOST_ROUNDS - 1 and not is_calming:
        return True, is_calming
    _move(task, program, is_calming, use)
    return False, is_calming


@helper
def _allowed_gap(task: Task, t: int, use: Floats, is_calming: bool) -> float:
    """A share of the cost of shedding, if that is spread over many buses."""
    cost, buses = 0.0, 0
    for column in range(len(use)):
        if task.is_shedding[column]:
            cost += task.price[t, column] * use[column]
            buses += use[column] > 0
    return task.shedding_gap * cost if buses >= MANY_BUSES or is_calming else 0.0


@helper
def _move(task: Task, program: Program, is_calming: bool, use: Floats) -> None:
    """A column that swings to and fro has its optimum in between, so its radius shrinks. One that presses on grows."""
    for column in range(len(use)):
        if task.inlet[column] == AT_PCC:
            continue
        move = program.move[column]
        last = program.last_move[column]
        radius = program.radius[column]
        if is_calming:
            program.radius[column] = CALMING * min(radius, abs(move))
        elif move * last < 0 and abs(move) > 0.5 * min(abs(last), radius):
            program.radius[column] = 0.5 * abs(move)
        elif abs(move) >= 0.99 * radius:
            program.radius[column] *= 1.3
        use[column] += move
        program.last_move[column] = move


@helper
def _judge(task: Task, t: int, program: Program, rows: int, answer: Answer) -> int:
    """Apply the moves at the PCC, which change no flow. Then find the cost here, and the least that the cut allows.

    Returns the status that the step has if those two agree.
    """
    use = answer.use[t]
    value = program.value
    price = program.price
    cost = gap = 0.0
    for column in range(len(use)):
        reduced_price = task.price[t, column]
        for row in range(rows):
            reduced_price += price[row] * program.matrix[row, column]
        if task.inlet[column] == AT_PCC:
            use[column] += program.move[column]
            value[task.reactive[column]] -= task.sign[column] * program.move[column]
        cost += task.price[t, column] * use[column]
        gap += reduced_price * (use[column] - task.box[t, LOW if reduced_price > 0 else HIGH, column])

    status = SETTLED
    for row in range(rows):
        missed = abs(value[row]) if row < BALANCES else value[row]
        if missed > BROKEN_PU and program.price_bounds[row, LOW] < program.price_bounds[row, HIGH]:
            is_at_penalty = abs(price[row]) >= task.penalty * (1 - 1e-9)
            status = min(status, SHORT if is_at_penalty else ROUGH)
        if row < BALANCES or value[row] > 0:
            cost += price[row] * value[row]
        else:
            gap -= price[row] * value[row]
    answer.cost[t] = cost
    answer.floor[t] = cost - gap
    return status


@helper
def end_step(t: int, program: Program, rows: int, answer: Answer) -> None:
    """The rows' prices give those of the limits, and with the rows' slopes those of the cost."""
    for row in range(rows):
        if row >= BALANCES:
            answer.limit_price[t, program.limit[row]] += program.price[row]
        for kind in range(3):
            for inlet in range(answer.slopes.shape[2]):
                answer.slopes[t, kind, inlet] += program.price[row] * program.slopes[row, kind, inlet]
