"""How much more can be drawn before a limit is reached, on a linear view of the AC flow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from marketsim.grid.ac_check import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, AcCheck, Violation
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.grid.influence import line_influence, voltage_influence
from marketsim.schema import Bools, Floats, Ints

MOST_RESERVE_PERCENT = 95


@dataclass(frozen=True)
class Limits:
    """All limits of a feeder, numbered: lines against export, high voltages, lines against import, low voltages.

    Drawing more helps the first half, and harms the second.
    """

    feeder: Feeder
    rule: LineLimit
    reserve: Floats | None = None
    """[step, limit]: what is kept free of each, in the units of `excess`."""

    @property
    def _per_direction(self) -> int:
        return len(self.feeder.lines) + len(self.feeder.buses)

    def excess(self, ac: AcCheck, *, either_way: bool = False) -> Floats:
        """[step, limit]: how far each is broken, in multiples of what still counts as no violation.

        With `either_way`, both limits of a line go by its loading, whichever way the power flows.
        """
        feeder, loading = self.feeder, np.nan_to_num(ac.loading_percent)
        inward = loading if either_way else loading * np.where(ac.flow_kw > 0, 1, -1)
        parts = (
            ((loading if either_way else -inward) - 100) / LOADING_TOLERANCE_PERCENT,
            (ac.voltage_pu - feeder.of_buses("v_max_pu")) / VOLTAGE_TOLERANCE_PU,
            (inward - 100) / LOADING_TOLERANCE_PERCENT,
            (feeder.of_buses("v_min_pu") - ac.voltage_pu) / VOLTAGE_TOLERANCE_PU,
        )
        return np.hstack(parts) + self._reserve(ac)

    def _reserve(self, ac: AcCheck) -> Floats:
        steps = len(ac.pcc_kw)
        return np.zeros((steps, 2 * self._per_direction)) if self.reserve is None else self.reserve[:steps]

    @property
    def most_reserve(self) -> Floats:
        """[limit]: nearly all of a line, and half of a bus's band."""
        of_lines = MOST_RESERVE_PERCENT / LOADING_TOLERANCE_PERCENT * np.isfinite(self.feeder.in_kva.limit)
        low, high = self.feeder.of_buses("v_min_pu"), self.feeder.of_buses("v_max_pu")
        of_buses = (high - low) / 2 / VOLTAGE_TOLERANCE_PU * (np.arange(len(low)) != self.feeder.tree.root)
        return np.concatenate([of_lines, of_buses, of_lines, of_buses * (low > 0)])

    def judge(self, ac: AcCheck) -> AcCheck:
        """The same flow, with violations wherever it uses the reserve."""
        if self.reserve is None:
            return ac
        excess = self.excess(ac)
        found = [violation for violation in ac.violations if violation.kind == "no_convergence"]
        for t, limit in np.argwhere(excess > 1).tolist():
            about = self.describe(limit, excess[t, limit])
            in_percent = {"size": float(excess[t, limit]) * LOADING_TOLERANCE_PERCENT, "unit": "%"}
            found.append(
                Violation(step=t + 1, **about | (in_percent if about["kind"] == "overload" else {"unit": "p.u."}))
            )
        return replace(ac, violations=tuple(found))

    def describe(self, limit: int, excess: float) -> dict[str, Any]:
        """Its `kind` and `element`, and this excess as a `size` in kVA or p.u."""
        direction, element = divmod(limit, self._per_direction)
        if element < len(self.feeder.lines):
            size_kva = excess * LOADING_TOLERANCE_PERCENT / 100 * self.feeder.in_kva.limit[element]
            return {"kind": "overload", "element": self.feeder.lines[element].name, "size": float(size_kva)}
        kind, bus = "undervoltage" if direction else "overvoltage", self.feeder.buses[element - len(self.feeder.lines)]
        return {"kind": kind, "element": bus.name, "size": float(excess * VOLTAGE_TOLERANCE_PU)}

    def _split(self, limits: Ints) -> tuple[Floats, Bools, Ints, Ints]:
        """Each one's sign, which of them are on lines, those lines, and the others' buses."""
        direction, element = np.divmod(limits, self._per_direction)
        is_line = element < len(self.feeder.lines)
        return 2.0 * direction - 1, is_line, element[is_line], element[~is_line] - len(self.feeder.lines)

    def weights(self, limits: Ints, ac: AcCheck) -> Floats:
        """[limit, bus]: the room that a kW at each bus takes, with the losses that it causes in the tightest step."""
        feeder, tree = self.feeder, self.feeder.tree
        sign, is_line, lines, buses = self._split(limits)
        tightest = np.nan_to_num(self.excess(ac)[:, limits], nan=-np.inf).argmax(axis=0)
        marginal_loss = np.nan_to_num(2 * feeder.in_kva.r * ac.flow_kw / ac.voltage_pu[:, tree.child] ** 2)[tightest]
        on_the_way = tree.upstream(marginal_loss)
        weights = np.empty(on_the_way.shape)
        before_line = on_the_way[np.flatnonzero(is_line), tree.parent[lines], None]
        weights[is_line] = line_influence(feeder, lines) * (1 + on_the_way[is_line] - before_line)
        weights[~is_line] = voltage_influence(feeder, buses) * (1 + on_the_way[~is_line] / 2)
        return sign[:, None] * weights

    def room_kw(self, limits: Ints, ac: AcCheck, allowed_excess: Floats) -> Floats:
        """[step, limit], until each has `allowed_excess`; negative where it has more."""
        feeder = self.feeder
        sign, is_line, lines, buses = self._split(limits)
        room_kw = np.empty(allowed_excess.shape)

        kw, kvar = ac.flow_kw[:, lines], ac.flow_kvar[:, lines] * (self.rule != "active")
        beyond_rating = (allowed_excess - self._reserve(ac)[:, limits])[:, is_line]
        spare_percent = 100 + LOADING_TOLERANCE_PERCENT * beyond_rating - ac.loading_percent[:, lines]
        most_kva = np.hypot(kw, kvar) + spare_percent / 100 * feeder.in_kva.limit[lines]
        room_kw[:, is_line] = np.sqrt(np.maximum(most_kva**2 - kvar**2, 0)) - sign[is_line] * kw

        spare_pu = VOLTAGE_TOLERANCE_PU * (allowed_excess - self.excess(ac)[:, limits])[:, ~is_line]
        resistance = np.maximum(feeder.tree.upstream(feeder.in_kva.r)[buses], 1e-15)
        room_kw[:, ~is_line] = spare_pu * ac.voltage_pu[:, buses] / resistance
        return room_kw
