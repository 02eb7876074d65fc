"""What a grid must carry if nobody acts, and how a feeder copes with that."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import AcCheck, Check, Violation, estimate_ac
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.grid.stress import stress
from marketsim.market.rules import Rules
from marketsim.market.settings import resting_voltage_pu
from marketsim.schema import Bools, Floats, Ints
from marketsim.studies.screening import unmanaged

NEAR_WITH_MARGINS = 0.85
"""A DSO that keeps margins acts from about this stress on."""


@dataclass(frozen=True, eq=False)
class Screening:
    stress: Floats
    """[step]"""
    critical: Ints
    """The steps in which some line or bus is at its worst."""
    excess: Floats
    """[day]: by how much and for how long the DSO would have to act."""
    is_broken: Bools
    """[day]"""
    loss_cost: Floats
    """[day]"""
    worst: Violation | None


@dataclass(frozen=True, eq=False)
class Demand:
    """Power is [step, node], for the nodes that have units."""

    nodes: list[tuple[str, str]]
    kw: Floats
    kvar: Floats
    price: Floats
    day_begins: Ints
    """Each day's first step, and the end."""
    step_hours: float
    pcc_pu: float
    rule: LineLimit
    rules: Rules

    @classmethod
    def of(cls, setups: Iterable[Setup], design: str = "no-dr") -> "Demand":
        """One after the other."""
        kw, kvar, prices = [], [], []
        for setup in setups:
            nodes, used = _nodes(setup.feeder), None
            for day, case in zip(setup.days, unmanaged(setup, design).unmanaged_days(), strict=True):
                if used is None:
                    has_units = {bus for _, bus, _ in case.place_names}
                    used = [k for k, (bus, _) in enumerate(nodes) if bus in has_units]
                day_kw, day_kvar = case.withdrawals()
                kw.append(day_kw[:, used])
                kvar.append(day_kvar[:, used])
                prices.append(day.price)
        return cls(
            nodes=[nodes[k] for k in used or ()],
            kw=np.vstack(kw),
            kvar=np.vstack(kvar),
            price=np.concatenate(prices),
            day_begins=np.cumsum([0, *map(len, prices)]),
            step_hours=setup.step_minutes / 60,
            pcc_pu=resting_voltage_pu(setup.settings, setup.feeder),
            rule=setup.settings.line_limit,
            rules=setup.rules,
        )

    @property
    def buses(self) -> set[str]:
        return {bus for bus, _ in self.nodes}

    def flow(self, feeder: Feeder, steps: Ints | slice, check: Check = estimate_ac) -> AcCheck:
        """An upgraded feeder may number its nodes otherwise."""
        number = {node: k for k, node in enumerate(_nodes(feeder))}
        columns = [number[node] for node in self.nodes]
        kw, kvar = np.zeros((2, len(self.price[steps]), len(number)))
        kw[:, columns], kvar[:, columns] = self.kw[steps], self.kvar[steps]
        return check(feeder, kw, kvar, self.pcc_pu, self.rule)

    def screen(self, feeder: Feeder) -> Screening:
        """Day by day, so that a year of a large grid fits in memory."""
        stresses, losses, is_broken, peaks, peak_steps, worst = [], [], [], [], [], []
        for first, end in zip(self.day_begins, self.day_begins[1:], strict=False):
            ac = self.flow(feeder, slice(first, end))
            stresses.append(stress(feeder, ac))
            losses.append(self._loss_cost(ac, slice(first, end)))
            is_broken.append(not ac.feasible)
            series = np.nan_to_num(np.hstack([ac.loading_percent, ac.highest_pu, -ac.voltage_pu]), nan=np.inf)
            peaks.append(series.max(axis=0))
            peak_steps.append(first + series.argmax(axis=0))
            worst += [ac.worst] if ac.worst else []
        threshold = NEAR_WITH_MARGINS if self.rules.risk else 1.0
        return Screening(
            stress=np.concatenate(stresses),
            critical=np.unique(np.take_along_axis(np.array(peak_steps), np.argmax(peaks, axis=0)[None], axis=0)),
            excess=np.array([np.maximum(day - threshold, 0).sum() for day in stresses]),
            is_broken=np.array(is_broken),
            loss_cost=np.array(losses),
            worst=max(worst, key=lambda violation: violation.severity, default=None),
        )

    def _loss_cost(self, ac: AcCheck, steps: slice) -> float:
        """As a run has it: what the TSO asks for the losses and the reactive power. A collapsed step counts none."""
        lost_kw = ac.pcc_kw - self.kw[steps].sum(axis=1)
        price = self.price[steps] + np.sign(lost_kw) * self.rules.tso_spread
        return self.step_hours * float(np.nansum(price * lost_kw + self.rules.tso_price_kvar * ac.pcc_kvar.clip(0)))


def _nodes(feeder: Feeder) -> list[tuple[str, str]]:
    return feeder.circuit.nodes if feeder.phases else [(bus.name, "") for bus in feeder.buses]
