"""The state of each phase, from our own flow. The grid's own tool judges the tightest steps."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from marketsim.errors import Notice
from marketsim.grid.feeder import Feeder
from marketsim.grid.phases.flow import solve_voltages
from marketsim.schema import Complexes, Floats, Ints

MOST_DIFFERENCE_PU = 2e-4
"""Between our flow and its judge, before users are told."""


@dataclass(frozen=True, eq=False)
class PhaseFlow:
    """Arrays begin with [step], and are NaN where the flow did not converge."""

    terminal_voltage: Complexes
    voltage_pu: Floats
    """[step, node]"""
    loading_percent: Floats
    """[step, conductor]"""
    flow_kw: Floats
    """[step, conductor]: what arrives at its far end."""
    flow_kvar: Floats
    sent_kva: Complexes
    """[step, line]: what enters it, over all phases."""
    pcc_kva: Complexes
    losses_kw: Floats

    def during(self, steps: slice) -> "PhaseFlow":
        return PhaseFlow(*(values[steps] for values in vars(self).values()))


def phase_flow(feeder: Feeder, drawn_kva: Complexes, pcc_pu: Floats) -> PhaseFlow:
    """From the net consumption [step, node]."""
    circuit = feeder.circuit
    voltage = solve_voltages(circuit, drawn_kva, pcc_pu)
    current = voltage @ circuit.end_current.T
    into_ends = voltage[:, circuit.end_terminal] * current.conj()
    arriving = -into_ends @ circuit.conductor_of_end
    source_kva = (voltage[:, circuit.at_source] * (voltage @ circuit.source_current.T).conj()).sum(axis=1)
    return PhaseFlow(
        terminal_voltage=voltage,
        voltage_pu=np.abs(voltage @ circuit.across.T),
        loading_percent=_loading_percent(feeder, current),
        flow_kw=arriving.real,
        flow_kvar=arriving.imag,
        sent_kva=(into_ends * ~circuit.end_is_far) @ feeder.line_of_end,
        pcc_kva=source_kva + drawn_kva[:, feeder.nodes.element == feeder.tree.root].sum(axis=1),
        losses_kw=into_ends.real.sum(axis=1),
    )


def _loading_percent(feeder: Feeder, current: Complexes) -> Floats:
    """A phase goes by the far end. If the near end is loaded more, the line's most loaded phase shows that.

    Behind a delta winding, the two ends have no phase in common.
    """
    circuit, conductors = feeder.circuit, feeder.conductors
    by_end = 100 * np.abs(current) / feeder.end_limit_kva
    by_conductor = circuit.ends_by_conductor.highest(by_end)
    of_line = feeder.ends.highest(by_end)[:, conductors.element]
    is_highest = by_conductor == conductors.highest(by_conductor)[:, conductors.element]
    return np.where(is_highest, of_line, by_conductor)


def judged(feeder: Feeder, flow: PhaseFlow, drawn_kva: Complexes, pcc_pu: Floats) -> tuple[PhaseFlow, float | None]:
    """With the tool's voltages and loadings in the tightest steps. Also by how much those differ from ours."""
    from marketsim.grid.phases.judges import judge_steps

    assert feeder.phases
    description, circuit = feeder.phases.description, feeder.circuit
    if not (description and len(steps := _tightest_steps(feeder, flow))):
        return flow, None
    voltage = judge_steps(description, circuit, drawn_kva[steps], pcc_pu[steps].tolist())
    if not (is_solved := np.isfinite(voltage).all(axis=1)).all():
        message = f"{description.tool} finds no power flow in a step that is near collapse, so ours stands unchecked."
        warnings.warn(message, Notice, stacklevel=1)
    if not is_solved.any():
        return flow, None
    steps, voltage = steps[is_solved], voltage[is_solved]
    voltage_pu, loading_percent = flow.voltage_pu.copy(), flow.loading_percent.copy()
    voltage_pu[steps] = np.abs(voltage @ circuit.across.T)
    loading_percent[steps] = _loading_percent(feeder, voltage @ circuit.end_current.T)
    if (difference_pu := float(np.abs(voltage_pu - flow.voltage_pu)[steps].max())) > MOST_DIFFERENCE_PU:
        message = (
            f"{description.tool} differs from marketsim's own flow by {difference_pu:.1g} p.u. in the tightest steps. "
            "Its values are reported there, and the other steps may be off by as much."
        )
        warnings.warn(message, Notice, stacklevel=1)
    return replace(flow, voltage_pu=voltage_pu, loading_percent=loading_percent), difference_pu


def _tightest_steps(feeder: Feeder, flow: PhaseFlow) -> Ints:
    """That of the highest loading, and that in which a voltage comes nearest to a limit or goes farthest beyond it."""
    solved = np.flatnonzero(np.isfinite(flow.losses_kw))
    if not len(solved):
        return solved
    low, high = feeder.band_pu
    voltage_pu = flow.voltage_pu[solved]
    nearness = (np.maximum(low - voltage_pu, voltage_pu - high), flow.loading_percent[solved])
    return np.unique([solved[values.max(axis=1, initial=-np.inf).argmax()] for values in nearness])
