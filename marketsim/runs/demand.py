"""What a grid must carry if nobody acts, and how a feeder copes with that."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import AcCheck, Check, Violation, estimate_ac
from marketsim.grid.feeder import Feeder, LineLimit
from marketsim.grid.stress import stress
from marketsim.market.rules import Rules
from marketsim.market.settings import resting_voltage_pu
from marketsim.runs.screening import unmanaged
from marketsim.schema import Bools, Floats, Ints

NEAR_WITH_MARGINS = 0.85
"""A DSO that keeps margins acts from about this stress on."""
SURELY_BROKEN = 1.006
MOST_VALUES = 3e7
"""Of steps times nodes. Beyond that, an upgraded grid is screened on some days only, and its losses are scaled."""
SAMPLE_DAYS, HARDEST_DAYS = 10, 20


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

    def screen(self, feeder: Feeder, before: Screening | None = None) -> Screening:
        """Day by day, so that a year of a large grid fits in memory. `before` is the screening without the upgrades."""
        count = len(self.day_begins) - 1
        days = (
            self._telling_days(before)
            if before and len(self.price) * len(_nodes(feeder)) > MOST_VALUES
            else range(count)
        )
        by_step = np.zeros(len(self.price))
        loss_cost = np.full(count, np.nan)
        peaks = []
        peak_steps = []
        for day in days:
            steps = slice(*self.day_begins[day : day + 2])
            ac = self.flow(feeder, steps, partial(estimate_ac, listing=False))
            by_step[steps], loss_cost[day] = stress(feeder, ac), self._loss_cost(ac, steps)
            series = np.nan_to_num(np.hstack([ac.loading_percent, ac.highest_pu, -ac.voltage_pu]), nan=np.inf)
            peaks.append(series.max(axis=0))
            peak_steps.append(steps.start + series.argmax(axis=0))
        if before and (skipped := np.isnan(loss_cost)).any():
            sample = slice(None, None, SAMPLE_DAYS)
            loss_cost[skipped] = before.loss_cost[skipped] * loss_cost[sample].sum() / before.loss_cost[sample].sum()
        critical = np.unique(np.take_along_axis(np.array(peak_steps), np.argmax(peaks, axis=0)[None], axis=0))
        threshold = NEAR_WITH_MARGINS if self.rules.risk else 1.0
        return Screening(
            stress=by_step,
            critical=critical,
            excess=np.add.reduceat(np.maximum(by_step - threshold, 0), self.day_begins[:-1]),
            is_broken=self._broken_days(feeder, by_step),
            loss_cost=loss_cost,
            worst=self.flow(feeder, critical).worst,
        )

    def _telling_days(self, before: Screening) -> Ints:
        """The period's first days, each line's and bus's worst, the hardest, and a sample for the losses."""
        count = len(before.excess)
        of_critical = self.day_begins.searchsorted(before.critical, side="right") - 1
        hardest = np.argsort(-np.maximum.reduceat(before.stress, self.day_begins[:-1]), kind="stable")[:HARDEST_DAYS]
        return np.unique([*range(min(SAMPLE_DAYS, count)), *of_critical, *hardest, *range(0, count, SAMPLE_DAYS)])

    def _broken_days(self, feeder: Feeder, by_step: Floats) -> Bools:
        """Only just above 1, a limit may still be within the check's tolerance."""
        is_broken = by_step > SURELY_BROKEN
        if len(doubtful := np.flatnonzero((by_step > 1) & ~is_broken)):
            is_broken[doubtful[[violation.step - 1 for violation in self.flow(feeder, doubtful).violations]]] = True
        return np.logical_or.reduceat(is_broken, self.day_begins[:-1])

    def _loss_cost(self, ac: AcCheck, steps: slice) -> float:
        """As a run has it: what the TSO asks for the losses and the reactive power. A collapsed step counts none."""
        lost_kw = ac.pcc_kw - self.kw[steps].sum(axis=1)
        price = self.price[steps] + np.sign(lost_kw) * self.rules.tso_spread
        return self.step_hours * float(np.nansum(price * lost_kw + self.rules.tso_price_kvar * ac.pcc_kvar.clip(0)))


def _nodes(feeder: Feeder) -> list[tuple[str, str]]:
    return feeder.circuit.nodes if feeder.phases else [(bus.name, "") for bus in feeder.buses]
