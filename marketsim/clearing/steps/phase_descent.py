"""Solve steps on each phase: linearise the power flow, solve a small linear program, and repeat.

A port is a phase of a bus that has units. All voltages and currents are affine in the ports' currents, and a measure
is one of them that has a limit. The problem is not convex, so a step ends at a local optimum,
and its cut proves nothing.
"""

from typing import NamedTuple

import numpy as np

from marketsim.clearing.steps.program import (
    AT_PCC,
    BALANCES,
    CALMING_ROUNDS,
    FAILED,
    HIGH,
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
from marketsim.schema import Bools, Complexes, Floats, Ints

MOST_ITERATIONS = 100
FLOW_TOLERANCE_PU = 1e-12
SLOPE_TOLERANCE = 1e-3
"""Relative. The slopes only steer; whether a limit holds goes by the flow."""
MOST_RETREATS = 20
BELOW, ABOVE = range(2)
"""Limit 2·k + side belongs to measure k."""


class Affine(NamedTuple):
    """values = idle − drop @ (the ports' currents)"""

    idle: Complexes
    drop: Complexes


class Ports(NamedTuple):
    of_inlet: Ints
    """[inlet, 3], filled up with −1."""
    share: Floats
    """[inlet]: of its power, on each of its ports."""
    is_at_pcc: Bools
    voltage: Affine
    drop_by_current: Complexes
    """The transpose of `voltage.drop`."""
    source_voltage: Affine
    source_current: Affine
    measures: Affine
    bounds: Floats
    """[measure, side]: of its magnitude."""
    scale: Floats
    """[measure]: turns its excess into p.u. of power."""


def descend_phases(ports: Ports, task: Task) -> Answer:
    answer = Answer.before(task)
    _descend(ports, task, Program.for_task(task), answer)
    return answer


@kernel
def _descend(ports: Ports, task: Task, program: Program, answer: Answer) -> None:
    """For each step, rounds of a power flow and a linear program. No other solver follows, so the last ones calm it."""
    voltage, current = ports.voltage.idle.copy(), ports.voltage.idle.copy()
    for t in range(len(task.demand)):
        use = answer.use[t]
        retreat = _calmest_use(task, t)
        _reset(ports, voltage)
        begin_step(task, t, program)
        rows = BALANCES
        is_calming = False
        for round_ in range(MOST_ROUNDS + CALMING_ROUNDS):
            if not _flow_near(ports, task, t, use, retreat, voltage, current):
                answer.status[t] = FAILED
                break
            measures = _values(ports.measures, current)
            excesses = _excesses(ports, task.margin[t], measures)
            rows, all_watched = watch(program, rows, excesses.copy())
            _linearise_balances(ports, demand_left(task, t, use), voltage, current, program)
            for row in range(BALANCES, rows):
                program.value[row] = excesses[program.limit[row]]
                _linearise_limit(ports, program.limit[row], measures, voltage, current, program.slopes[row])
            is_calming |= round_ == MOST_ROUNDS - 1
            is_over, is_calming = advance(task, t, program, rows, round_, all_watched, is_calming, answer)
            if is_over:
                break
        end_step(t, program, rows, answer)


@helper
def _calmest_use(task: Task, t: int) -> Floats:
    """[column]: all load is shed, and all generation curtailed."""
    use = np.zeros(len(task.inlet))
    for column in range(len(use)):
        curtails = task.sign[column] < 0 and not task.reactive[column] and task.inlet[column] != AT_PCC
        if task.is_shedding[column] or curtails:
            use[column] = task.box[t, HIGH, column]
    return use


@helper
def _reset(ports: Ports, voltage: Complexes) -> None:
    for port in range(len(voltage)):
        voltage[port] = ports.voltage.idle[port]


@helper
def _flow_near(
    ports: Ports, task: Task, t: int, use: Floats, retreat: Floats, voltage: Complexes, current: Complexes
) -> bool:
    """The power flow at `use`. If the voltage collapses there, `use` moves towards `retreat` until it does not.

    `retreat` then becomes that point.
    """
    for _ in range(MOST_RETREATS):
        has_flow = _flow(ports, demand_left(task, t, use), voltage, current)
        for column in range(len(use)):
            if has_flow:
                retreat[column] = use[column]
            else:
                use[column] = (use[column] + retreat[column]) / 2
        if has_flow:
            return True
        _reset(ports, voltage)
    return False


@helper
def _values(affine: Affine, current: Complexes) -> Complexes:
    values = affine.idle.copy()
    for k in range(len(values)):
        drop = 0j
        for port in range(len(current)):
            drop += affine.drop[k, port] * current[port]
        values[k] -= drop
    return values


@helper
def _flow(ports: Ports, demand: Floats, voltage: Complexes, current: Complexes) -> bool:
    """Iterate i = conj(s / v) and v = v₀ − Z·i from the given voltages. Returns whether that converges."""
    power = np.zeros(len(voltage), dtype=np.complex128)
    for inlet in range(len(ports.share)):
        for port in ports.of_inlet[inlet]:
            if port >= 0:
                power[port] += ports.share[inlet] * complex(demand[0, inlet], demand[1, inlet])
    for _ in range(MOST_ITERATIONS):
        for port in range(len(power)):
            current[port] = (power[port] / voltage[port]).conjugate()
        new, change = _values(ports.voltage, current), 0.0
        for port in range(len(power)):
            if not 0.2 < abs(new[port].real) + abs(new[port].imag) < 4:
                return False
            difference = new[port] - voltage[port]
            change = max(change, abs(difference.real), abs(difference.imag))
            voltage[port] = new[port]
        if change < FLOW_TOLERANCE_PU:
            return True
    return False


@helper
def _excesses(ports: Ports, margin: Floats, measures: Complexes) -> Floats:
    """[limit]: how far each is broken, in p.u. of power."""
    excesses = margin.copy()
    for k in range(len(measures)):
        size = np.sqrt(measures[k].real ** 2 + measures[k].imag ** 2)
        excesses[2 * k + BELOW] += ports.scale[k] * (ports.bounds[k, BELOW] - size)
        excesses[2 * k + ABOVE] += ports.scale[k] * (size - ports.bounds[k, ABOVE])
    return excesses


@helper
def _linearise_balances(ports: Ports, demand: Floats, voltage: Complexes, current: Complexes, program: Program) -> None:
    """The PCC lacks what the grid draws there, and what the units at the PCC draw, less the TSO's infeed."""
    at_source, into_grid = _values(ports.source_voltage, current), _values(ports.source_current, current)
    lacking = complex(demand[0, AT_PCC], demand[1, AT_PCC])
    for k in range(len(at_source)):
        lacking += at_source[k] * into_grid[k].conjugate()
    for port in range(len(current)):
        lacking += ports.is_at_pcc[port] * voltage[port] * current[port].conjugate()

    for row in range(BALANCES):
        turn = -1j if row else 1 + 0j  # the real part of turn·s is p, or q
        gradient = np.zeros(len(current), dtype=np.complex128)
        for k in range(len(at_source)):
            for port in range(len(current)):
                gradient[port] -= turn * into_grid[k].conjugate() * ports.source_voltage.drop[k, port]
                gradient[port] -= (turn * at_source[k]).conjugate() * ports.source_current.drop[k, port]
        program.value[row] = (turn * lacking).real
        _slopes(ports, gradient, voltage, current, program.slopes[row])
        for inlet in range(len(ports.share)):
            if inlet == AT_PCC or ports.is_at_pcc[ports.of_inlet[inlet, 0]]:
                program.slopes[row, row, inlet] += 1.0


@helper
def _linearise_limit(
    ports: Ports, limit: int, measures: Complexes, voltage: Complexes, current: Complexes, slopes: Floats
) -> None:
    k, side = divmod(limit, 2)
    direction = measures[k].conjugate() / max(abs(measures[k]), 1e-30)
    factor = ports.scale[k] * direction * (1 if side == BELOW else -1)
    gradient = ports.measures.drop[k].copy()
    for port in range(len(gradient)):
        gradient[port] *= factor
    _slopes(ports, gradient, voltage, current, slopes)


@helper
def _slopes(ports: Ports, gradient: Complexes, voltage: Complexes, current: Complexes, slopes: Floats) -> None:
    """[(p, q), inlet]: the derivatives of a function that changes by Re(gradient · Δi) with the ports' currents.

    More current at one port lowers the voltages, so all others draw more too. The adjoint λ = g + Zᵀ·conj(λ·i / v̄)
    includes that.
    """
    equation, adjoint = Affine(gradient, ports.drop_by_current), gradient
    echo = np.zeros(len(gradient), dtype=np.complex128)
    for _ in range(MOST_ITERATIONS):
        for port in range(len(echo)):
            echo[port] = -(adjoint[port] * current[port]).conjugate() / voltage[port]
        new = _values(equation, echo)
        change = 0.0
        size = 0.0
        for port in range(len(echo)):
            difference = new[port] - adjoint[port]
            change += abs(difference.real) + abs(difference.imag)
            size += abs(new[port].real) + abs(new[port].imag)
        adjoint = new
        if change <= SLOPE_TOLERANCE * size:
            break
    for inlet in range(len(ports.share)):
        slope = 0j
        for port in ports.of_inlet[inlet]:
            if port >= 0:
                slope += ports.share[inlet] * adjoint[port] / voltage[port].conjugate()
        slopes[0, inlet] = slope.real
        slopes[1, inlet] = slope.imag
