"""How much more can be drawn before a limit is reached, on a linear view of the AC flow."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, AcCheck, Violation
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.grid.influence import line_influence, voltage_influence
from marketsim.grid.phases import slopes
from marketsim.grid.phases.network import PHASES
from marketsim.schema import Bools, Floats, Ints

MOST_RESERVE_PERCENT = 95


@dataclass(frozen=True)
class Limits:
    """All limits of a feeder, numbered: lines against export, high voltages, lines against import, low voltages.

    Drawing more helps the first half, and harms the second. Where the phases are told apart, each has its own.
    """

    feeder: Feeder
    rule: LineLimit
    reserve: Floats | None = None
    """[step, limit]: what is kept free of each, in the units of `excess`."""

    @property
    def _per_direction(self) -> int:
        return len(self.feeder.conductors) + len(self.feeder.nodes)

    @property
    def kinds(self) -> Ints:
        """[limit]: which of the four it is."""
        return np.repeat(np.arange(4), [len(self.feeder.conductors), len(self.feeder.nodes)] * 2)

    def excess(self, ac: AcCheck, *, either_way: bool = False) -> Floats:
        """[step, limit]: how far each is broken, in multiples of what still counts as no violation.

        With `either_way`, both limits of a line go by its loading, whichever way the power flows.
        """
        flow = ac.each_phase
        low, high = self.feeder.band_pu
        loading = np.nan_to_num(flow.loading_percent)
        inward = loading if either_way else loading * np.where(flow.flow_kw > 0, 1, -1)
        parts = (
            ((loading if either_way else -inward) - 100) / LOADING_TOLERANCE_PERCENT,
            (flow.voltage_pu - high) / VOLTAGE_TOLERANCE_PU,
            (inward - 100) / LOADING_TOLERANCE_PERCENT,
            (low - flow.voltage_pu) / VOLTAGE_TOLERANCE_PU,
        )
        return np.hstack(parts) + self._reserve(ac)

    def _reserve(self, ac: AcCheck) -> Floats:
        steps = len(ac.pcc_kw)
        return np.zeros((steps, 2 * self._per_direction)) if self.reserve is None else self.reserve[:steps]

    @property
    def most_reserve(self) -> Floats:
        """[limit]: nearly all of a line, and half of a bus's band."""
        feeder = self.feeder
        low, high = self.feeder.band_pu
        of_lines = MOST_RESERVE_PERCENT / LOADING_TOLERANCE_PERCENT * np.isfinite(feeder.conductor_limit_kva)
        of_buses = (high - low) / 2 / VOLTAGE_TOLERANCE_PU * (feeder.nodes.element != feeder.tree.root)
        return np.concatenate([of_lines, of_buses, of_lines, of_buses * (low > 0)])

    def foremost(self, excess: Floats) -> Bools:
        """[step, limit]: with phases, the worst of each kind on each phase. It stands for hundreds of neighbours."""
        if not self.feeder.phases:
            return np.ones(excess.shape, dtype=bool)
        kind = self.kinds
        phase = np.array((self.feeder.conductors.phase + self.feeder.nodes.phase) * 2)
        is_worst = np.zeros(excess.shape, dtype=bool)
        for own_kind, own_phase in product(range(4), PHASES):
            if len(alike := np.flatnonzero((kind == own_kind) & (phase == own_phase))):
                is_worst[np.arange(len(excess)), alike[excess[:, alike].argmax(axis=1)]] = True
        return is_worst

    def harmful(self, limits: Ints, weights: Floats) -> Floats:
        """Without the weights by which load on one phase helps another. No fleet is told to draw more for that."""
        sign = self._split(limits)[0][:, None]
        return sign * np.maximum(sign * weights, 0) if self.feeder.phases else weights

    def judge(self, ac: AcCheck) -> AcCheck:
        """The same flow, with violations wherever it uses the reserve."""
        if self.reserve is None:
            return ac
        excess = self.excess(ac)
        found = [violation for violation in ac.violations if violation.kind == "no_convergence"]
        for t, limit in np.argwhere(excess > 1).tolist():
            about = self.describe(limit, excess[t, limit])
            in_percent = {"size": float(excess[t, limit]) * LOADING_TOLERANCE_PERCENT, "unit": "%"}
            about |= in_percent if about["kind"] == "overload" else {"unit": "p.u."}
            found.append(Violation(step=t + 1, **about))
        return replace(ac, violations=tuple(found))

    def describe(self, limit: int, excess: float) -> dict[str, Any]:
        """Its `kind`, `element` and `phase`, and this excess as a `size` in kVA of the whole line, or in p.u."""
        feeder = self.feeder
        direction, part = divmod(limit, self._per_direction)
        if part < len(feeder.conductors):
            line, phase = feeder.conductors.element[part], feeder.conductors.phase[part]
            size_kva = excess * LOADING_TOLERANCE_PERCENT / 100 * feeder.in_kva.limit[line]
            return {"kind": "overload", "element": feeder.lines[line].name, "phase": phase, "size": float(size_kva)}
        node = part - len(feeder.conductors)
        return {
            "kind": "undervoltage" if direction else "overvoltage",
            "element": feeder.buses[feeder.nodes.element[node]].name,
            "phase": feeder.nodes.phase[node],
            "size": float(excess * VOLTAGE_TOLERANCE_PU),
        }

    def _split(self, limits: Ints) -> tuple[Floats, Bools, Ints, Ints]:
        """Each one's sign, which of them are on lines, those conductors, and the others' nodes."""
        direction, part = np.divmod(limits, self._per_direction)
        is_line = part < len(self.feeder.conductors)
        return 2.0 * direction - 1, is_line, part[is_line], part[~is_line] - len(self.feeder.conductors)

    def weights(self, limits: Ints, ac: AcCheck) -> Floats:
        """[limit, node]: the room that a kW at each node takes, with the losses that it causes in the tightest step."""
        feeder, tree = self.feeder, self.feeder.tree
        sign, is_line, lines, buses = self._split(limits)
        tightest = np.nan_to_num(self.excess(ac)[:, limits], nan=-np.inf).argmax(axis=0)
        weights = np.empty((len(limits), len(feeder.nodes)))
        if ac.phases:
            voltage = ac.phases.terminal_voltage[tightest]
            voltage = np.where(np.isnan(voltage), feeder.circuit.idle_voltage, voltage)
            weights[is_line] = slopes.flow_weights(feeder.circuit, lines, voltage[is_line])
            weights[~is_line] = slopes.voltage_weights(feeder.circuit, buses, voltage[~is_line])
            return sign[:, None] * weights
        marginal_loss = np.nan_to_num(2 * feeder.in_kva.r * ac.flow_kw / ac.voltage_pu[:, tree.child] ** 2)[tightest]
        on_the_way = tree.upstream(marginal_loss)
        before_line = on_the_way[np.flatnonzero(is_line), tree.parent[lines], None]
        weights[is_line] = line_influence(feeder, lines) * (1 + on_the_way[is_line] - before_line)
        weights[~is_line] = voltage_influence(feeder, buses) * (1 + on_the_way[~is_line] / 2)
        return sign[:, None] * weights

    def room_kw(self, limits: Ints, ac: AcCheck, allowed_excess: Floats) -> Floats:
        """[step, limit], until each has `allowed_excess`; negative where it has more."""
        feeder, flow = self.feeder, ac.each_phase
        sign, is_line, lines, buses = self._split(limits)
        room_kw = np.empty(allowed_excess.shape)

        kw = flow.flow_kw[:, lines]
        kvar = flow.flow_kvar[:, lines] * (self.rule != "active")
        beyond_rating = (allowed_excess - self._reserve(ac)[:, limits])[:, is_line]
        spare_percent = 100 + LOADING_TOLERANCE_PERCENT * beyond_rating - flow.loading_percent[:, lines]
        most_kva = np.hypot(kw, kvar) + spare_percent / 100 * feeder.conductor_limit_kva[lines]
        room_kw[:, is_line] = np.sqrt(np.maximum(most_kva**2 - kvar**2, 0)) - sign[is_line] * kw

        spare_pu = VOLTAGE_TOLERANCE_PU * (allowed_excess - self.excess(ac)[:, limits])[:, ~is_line]
        if feeder.phases:
            resistance = slopes.own_resistance(feeder.circuit, buses)
        else:
            resistance = np.maximum(feeder.tree.upstream(feeder.in_kva.r)[buses], 1e-15)
        room_kw[:, ~is_line] = spare_pu * flow.voltage_pu[:, buses] / resistance
        return room_kw
