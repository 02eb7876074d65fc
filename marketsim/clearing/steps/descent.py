"""Solve balanced steps in AC without a conic solver: linearise the power flow, solve a small linear program, repeat.

The prices of each program give a cut. If they put no negative price on any line's losses, the cut also holds for the
cone program, and a point where the rounds settle is its optimum.
"""

import numpy as np

from marketsim.clearing.steps.branch_flow import LIMITS_PER_BUS, SEED_SIZE, Net, P, Q, V, adjoint, excess, flow, is_near
from marketsim.clearing.steps.program import (
    AT_PCC,
    BALANCES,
    CALMING_ROUNDS,
    FAILED,
    MOST_ROUNDS,
    Answer,
    Program,
    Task,
    advance,
    begin_step,
    demand_left,
    end_step,
    watch,
)
from marketsim.kernels import helper, kernel
from marketsim.schema import Floats


def descend(net: Net, task: Task) -> Answer:
    answer = Answer.before(task)
    answer.state[:, V] = net.v_pcc
    _descend(net, task, Program.for_task(task), answer)
    return answer


@kernel
def _descend(net: Net, task: Task, program: Program, answer: Answer) -> None:
    """For each step, rounds of a power flow and a linear program, until the program no longer moves the flow.

    The limits that the flow breaks most become the program's rows, and the program's solution moves the resources. The
    rows' last prices give the step's cut.
    """
    for t in range(len(task.demand)):
        state = answer.state[t]
        begin_step(task, t, program)
        rows = BALANCES
        is_calming = False
        for round_ in range(MOST_ROUNDS + CALMING_ROUNDS):
            if not flow(net, demand_left(task, t, answer.use[t]), task.planes[t], state):
                answer.status[t] = FAILED
                break
            rows, all_watched = watch(program, rows, _excesses(net, task, t, state))
            _linearise(net, task, t, state, program, rows)
            is_over, is_calming = advance(task, t, program, rows, round_, all_watched, is_calming, answer)
            if is_over:
                break
        end_step(t, program, rows, answer)


@helper
def _excesses(net: Net, task: Task, t: int, state: Floats) -> Floats:
    """[limit]: how far each is broken; just −1 for one that is far from that."""
    excesses = np.zeros(len(task.watched))
    near = is_near(net, state, task.margin[t])
    unused_seed = np.zeros(SEED_SIZE)
    for limit in range(LIMITS_PER_BUS, len(excesses)):  # the PCC has no line, and its voltage is set
        if task.watched[limit]:
            excesses[limit] = excess(net, state, limit, unused_seed) + task.margin[t, limit] if near[limit] else -1.0
    return excesses


@helper
def _linearise(net: Net, task: Task, t: int, state: Floats, program: Program, rows: int) -> None:
    """Each row's value, and its slopes by the demand at every bus."""
    for row in range(rows):
        limit = program.limit[row]
        seed = np.zeros(SEED_SIZE)
        if row < BALANCES:
            power = P if row == 0 else Q
            seed[power] = 1.0
            program.value[row] = state[power, AT_PCC]
        else:
            program.value[row] = excess(net, state, limit, seed) + task.margin[t, limit]
        adjoint(net, state, task.planes[t], limit // LIMITS_PER_BUS, seed, program.slopes[row])
