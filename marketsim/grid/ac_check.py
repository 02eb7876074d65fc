"""The AC check: which limits do these set-points break?"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.grid.phases.check import PhaseFlow, judged, phase_flow
from marketsim.grid.power_flow import PowerFlow, run_power_flow
from marketsim.grid.taps import by_position, regulate
from marketsim.schema import Floats, Ints
from marketsim.summary import Summarised, count

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1


@dataclass(frozen=True)
class Violation:
    """A limit broken by `size` in one step. `kind` is overload, undervoltage, overvoltage or no_convergence."""

    kind: str
    element: str
    step: int
    size: float
    unit: str
    phase: str = ""
    """The worst one, where the phases are told apart."""

    @property
    def severity(self) -> float:
        """A hundredth of a p.u. weighs as much as ten per cent of overload, and a collapse more than either."""
        return {"overload": self.size, "no_convergence": 1e6}.get(self.kind, 1e3 * self.size)

    @property
    def in_words(self) -> str:
        return limit_in_words(self.kind, self.element, self.phase)

    @property
    def size_in_words(self) -> str:
        """Empty for a collapse, which has no size."""
        return f"{self.size:.2g} {self.unit}" if self.unit else ""


def limit_in_words(kind: str, element: str, phase: str = "") -> str:
    if kind == "no_convergence":
        return "voltage collapse"
    words = f"overload of {element}" if kind in ("flow", "overload") else f"{kind} at {element}"
    return f"{words} (phase {phase})" if phase else words


@dataclass(frozen=True, eq=False, repr=False)
class AcCheck(Summarised):
    """Arrays are [step, bus], [step, line] or [step], and NaN where the power flow did not converge."""

    voltage_pu: Floats
    """With phases, each bus's lowest."""
    highest_pu: Floats
    flow_kw: Floats
    flow_kvar: Floats
    loading_percent: Floats
    pcc_kw: Floats
    pcc_kvar: Floats
    losses_kw: Floats
    violations: tuple[Violation, ...]
    max_voltage_error_pu: float | None = None
    """Against the model that chose the set-points, if there was one."""
    max_flow_error_kva: float | None = None
    phases: PhaseFlow | None = None
    judge_difference_pu: float | None = None
    """With phases: between our own flow and pandapower or OpenDSS, in the tightest steps."""

    @property
    def each_phase(self) -> "AcCheck | PhaseFlow":
        """Its voltages by node, and its flows and loadings by conductor."""
        return self.phases or self

    def in_short(self) -> list[str]:
        return [f"AC check: {count(len(self.violations), 'violation')} in {count(len(self.pcc_kw), 'step')}"]

    @property
    def worst(self) -> Violation | None:
        return max(self.violations, key=lambda violation: violation.severity, default=None)

    def during(self, steps: slice) -> "AcCheck":
        """The first few steps."""
        arrays: dict[str, Any] = {
            name: values[steps] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        violations = tuple(v for v in self.violations if v.step <= steps.stop)
        return replace(self, **arrays, violations=violations, phases=self.phases and self.phases.during(steps))

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.pcc_kw).all())

    def to_dict(self) -> dict[str, Any]:
        return {
            "feasible": self.feasible,
            "converged": self.converged,
            "max_voltage_error_pu": self.max_voltage_error_pu,
            "max_flow_error_kva": self.max_flow_error_kva,
            "min_voltage_pu": extreme(self.voltage_pu, np.min),
            "max_voltage_pu": extreme(self.highest_pu),
            "max_loading_percent": extreme(self.loading_percent),
            "violations": [asdict(violation) for violation in self.violations],
        } | ({"judge_difference_pu": self.judge_difference_pu} if self.phases else {})


Check = Callable[[Feeder, Floats, Floats, Floats | float, LineLimit], AcCheck]


def extreme(values: Floats, pick: Any = np.max) -> float | None:
    """The largest (or `pick`) of the values that exist."""
    known = values[np.isfinite(values)]
    return float(pick(known)) if known.size else None


def check_ac(
    feeder: Feeder, withdrawal_kw: Floats, withdrawal_kvar: Floats, pcc_pu: Floats | float, rule: LineLimit
) -> AcCheck:
    """Run pandapower on the net consumption [step, node], and judge the result by the feeder's limits.

    With phases the flow is our own, and pandapower or OpenDSS solves its tightest steps.
    """
    by_step_pu = np.full(len(withdrawal_kw), pcc_pu)
    if feeder.regulators:
        return _regulated(check_ac, feeder, withdrawal_kw, withdrawal_kvar, by_step_pu, rule)
    if feeder.phases:
        drawn_kva = withdrawal_kw + 1j * withdrawal_kvar
        each, difference_pu = judged(feeder, phase_flow(feeder, drawn_kva, by_step_pu), drawn_kva, by_step_pu)
        return replace(_listed(feeder, _of_phases(feeder, each)), judge_difference_pu=difference_pu)
    flow = run_power_flow(feeder, withdrawal_kw, withdrawal_kvar, by_step_pu)
    return _listed(feeder, _of_flow(feeder, flow, withdrawal_kw, withdrawal_kvar, rule))


def estimate_ac(
    feeder: Feeder,
    withdrawal_kw: Floats,
    withdrawal_kvar: Floats,
    pcc_pu: Floats | float,
    rule: LineLimit,
    *,
    listing: bool = True,
) -> AcCheck:
    """The same by a power flow of our own, many times quicker. Without `listing`, it spares itself the violations."""
    by_step_pu = np.full(len(withdrawal_kw), pcc_pu)
    if feeder.regulators:
        return _regulated(
            partial(estimate_ac, listing=listing), feeder, withdrawal_kw, withdrawal_kvar, by_step_pu, rule
        )
    if feeder.phases:
        ac = _of_phases(feeder, phase_flow(feeder, withdrawal_kw + 1j * withdrawal_kvar, by_step_pu))
    else:
        from marketsim.grid.radial_flow import radial_power_flow  # reading a case should not wait for numba

        flow = radial_power_flow(feeder, withdrawal_kw, withdrawal_kvar, pcc_pu)
        ac = _of_flow(feeder, flow, withdrawal_kw, withdrawal_kvar, rule)
    return _listed(feeder, ac) if listing else ac


def tap_positions(feeder: Feeder, withdrawal_kw: Floats, withdrawal_kvar: Floats, pcc_pu: Floats | float) -> Ints:
    """[step, regulator]. With phases, a busbar's voltage is midway between its lowest and its highest."""
    by_step_pu = np.full(len(withdrawal_kw), pcc_pu)

    def voltage_of(fixed: Feeder, steps: Ints) -> Floats:
        ac = estimate_ac(
            fixed, withdrawal_kw[steps], withdrawal_kvar[steps], by_step_pu[steps], "current", listing=False
        )
        return (ac.voltage_pu + ac.highest_pu) / 2

    return regulate(feeder, len(by_step_pu), voltage_of)


def _regulated(check: Check, feeder: Feeder, kw: Floats, kvar: Floats, pcc_pu: Floats, rule: LineLimit) -> AcCheck:
    """The steps of each position are checked together, and then put back in order."""
    groups = list(by_position(feeder, tap_positions(feeder, kw, kvar, pcc_pu)))
    parts = [check(fixed, kw[steps], kvar[steps], pcc_pu[steps], rule) for steps, fixed in groups]
    order = np.concatenate([steps for steps, _ in groups]).argsort()

    def joined(pieces: list[Any]) -> Any:
        names = [name for name, values in vars(pieces[0]).items() if isinstance(values, np.ndarray)]
        return replace(
            pieces[0], **{name: np.concatenate([vars(one)[name] for one in pieces])[order] for name in names}
        )

    violations = [
        replace(violation, step=int(steps[violation.step - 1]) + 1)
        for (steps, _), part in zip(groups, parts, strict=True)
        for violation in part.violations
    ]
    differences = [part.judge_difference_pu for part in parts if part.judge_difference_pu is not None]
    return replace(
        joined(parts),
        violations=tuple(sorted(violations, key=lambda violation: violation.step)),
        phases=joined([part.phases for part in parts]) if feeder.phases else None,
        judge_difference_pu=max(differences, default=None),
    )


def _of_phases(feeder: Feeder, flow: PhaseFlow) -> AcCheck:
    return AcCheck(
        voltage_pu=feeder.nodes.lowest(flow.voltage_pu),
        highest_pu=feeder.nodes.highest(flow.voltage_pu),
        flow_kw=flow.sent_kva.real,
        flow_kvar=flow.sent_kva.imag,
        loading_percent=feeder.conductors.highest(flow.loading_percent),
        pcc_kw=flow.pcc_kva.real,
        pcc_kvar=flow.pcc_kva.imag,
        losses_kw=flow.losses_kw,
        violations=(),
        phases=flow,
    )


@np.errstate(invalid="ignore")  # steps that did not converge are NaN
def _of_flow(
    feeder: Feeder, flow: PowerFlow, withdrawal_kw: Floats, withdrawal_kvar: Floats, rule: LineLimit
) -> AcCheck:
    tree, pu = feeder.tree, feeder.in_kva
    z = pu.r + 1j * pu.x
    v = flow.voltage_pu**2
    # The open end of a line carries charging current only, so its voltage follows from the closed end's.
    for e in np.flatnonzero(np.isnan(v[:, tree.child]).all(axis=0) & np.isfinite(v[:, tree.parent]).any(axis=0)):
        divider = abs(1 + z[e] * (pu.half_g[e] + 1j * pu.half_b[e])) ** 2
        v[:, tree.child[e]] = v[:, tree.parent[e]] * pu.tap_parent[e] / divider / pu.tap_child[e]
    v_send, v_receive = v[:, tree.parent] * pu.tap_parent, v[:, tree.child] * pu.tap_child

    # pandapower reports terminal flows, and none through switches. Its voltages give the series flows exactly.
    drawn = withdrawal_kw + 1j * withdrawal_kvar + (pu.bus_g - 1j * pu.bus_b) * v
    sent = np.zeros(v_send.shape, dtype=complex)
    for e in tree.order[::-1]:
        arriving = drawn[:, tree.child[e]]
        sent[:, e] = arriving + z[e] * np.abs(arriving) ** 2 / v_receive[:, e]
        drawn[:, tree.parent[e]] += sent[:, e]
    received = drawn[:, tree.child]

    if rule == "current":
        shunt = pu.half_g - 1j * pu.half_b
        ends = abs(sent + shunt * v_send) / v_send**0.5, abs(received - shunt * v_receive) / v_receive**0.5
    else:
        ends = (abs(sent.real), abs(received.real)) if rule == "active" else (abs(sent), abs(received))
    loading = 100 * np.maximum(*ends) / pu.limit
    if rule == "current" and feeder.origin:
        loading = _as_pandapower_rates_it(feeder, flow, loading, pu.limit)
    voltage, losses = np.sqrt(v), (sent - received).real.sum(axis=1)
    return AcCheck(voltage, voltage, sent.real, sent.imag, loading, flow.pcc_kw, flow.pcc_kvar, losses, ())


def _as_pandapower_rates_it(feeder: Feeder, flow: PowerFlow, loading: Floats, limit_kva: Floats) -> Floats:
    """The user's own network is judged by `loading_percent`, rescaled where the scenario changes a limit."""
    assert feeder.origin
    rated_kva = np.array([feeder.origin.rated_kva.get(line.name) or np.nan for line in feeder.lines])
    own = flow.rated_loading_percent * rated_kva / limit_kva
    return np.where(np.isnan(own), loading, own)


def _listed(feeder: Feeder, ac: AcCheck) -> AcCheck:
    """With its violations. A line or bus counts once in a step, by its worst phase."""
    voltage, loading = ac.each_phase.voltage_pu, ac.each_phase.loading_percent
    diverged = np.flatnonzero(np.isnan(voltage[:, feeder.nodes.of_element[feeder.tree.root, 0]]))
    found = [Violation("no_convergence", feeder.pcc, int(t) + 1, 0.0, "") for t in diverged]
    low, high = feeder.band_pu
    for kind, elements, parts, excess, tolerance, unit in (
        ("overload", feeder.lines, feeder.conductors, loading - 100, LOADING_TOLERANCE_PERCENT, "%"),
        ("undervoltage", feeder.buses, feeder.nodes, low - voltage, VOLTAGE_TOLERANCE_PU, "p.u."),
        ("overvoltage", feeder.buses, feeder.nodes, voltage - high, VOLTAGE_TOLERANCE_PU, "p.u."),
    ):
        steps, broken = np.nonzero(parts.highest(excess) > tolerance)
        own = parts.of_element[broken]
        worst = own[np.arange(len(own)), excess[steps[:, None], own].argmax(axis=1)]
        for t, i, part, size in zip(*(v.tolist() for v in (steps, broken, worst, excess[steps, worst])), strict=True):
            found.append(Violation(kind, elements[i].name, t + 1, size, unit, parts.phase[part]))
    return replace(ac, violations=tuple(sorted(found, key=lambda violation: violation.step)))
