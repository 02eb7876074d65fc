"""The margin that a DSO keeps against forecast errors, for each limit and step.

Errors of loads and generation are normal, and their effect follows from one power flow each. The fleets' errors
depend on what they are told to do, so the fleets play their orders on days that could follow from their forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.ndimage import uniform_filter1d

from marketsim.agents.aggregator import Aggregator
from marketsim.agents.setup import Setup
from marketsim.agents.uncertainty import standard_error
from marketsim.fleets.interface import Orders
from marketsim.grid.ac_check import estimate_ac
from marketsim.grid.room import Limits
from marketsim.market.case import CaseData
from marketsim.schema import Floats

IMAGINED_DAYS = 32
SMOOTHING_MINUTES = 45
"""A variance from so few days is rough, so it is averaged over this time."""
WITHIN_REACH = 300
"""A limit gets margins if it comes this near in some step: 30 % of loading, or 0.03 p.u."""


@dataclass(frozen=True, eq=False)
class Risk:
    setup: Setup
    case: CaseData
    """Today's schedule."""
    aggregators: list[Aggregator]
    pcc_pu: float

    def reserve(self, orders: Mapping[str, Orders], place_kw: Floats, kvar: Floats) -> Floats:
        """[step, limit], in the units of `Limits.excess`, around these set-points."""
        assert self.setup.rules.risk
        case, errors = self.case, self.setup.forecast_error
        z = NormalDist().inv_cdf(1 - self.setup.rules.risk)
        expected = self._excess(place_kw, kvar)

        bias, variance = self._of_fleets(orders, place_kw, kvar, expected)
        reach = max(z, 1.0)  # the flow is not linear, so it is tried as far out as the margin goes
        for kind, error in (("load", errors.loads), ("generator", errors.generation)):
            share = reach * error * case.is_kind(kind)
            changed = self._excess(
                place_kw + share[case.places.unit] * case.place_kw, kvar + share * case.schedule_kvar
            )
            variance = variance + (_change(changed, expected) / reach) ** 2

        reserve = np.clip(bias + z * np.sqrt(variance), 0, self._limits.most_reserve)
        is_at_stake = (np.nan_to_num(expected, nan=0.0) + reserve > -WITHIN_REACH).any(axis=0)
        return reserve * is_at_stake

    def _of_fleets(
        self, orders: Mapping[str, Orders], place_kw: Floats, kvar: Floats, expected: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of what their errors add. A forecast that is high by chance will not come true."""
        setup = self.setup
        case = self.case
        errors = self.setup.forecast_error
        if not (self.aggregators and (errors.outdoor_k or errors.draws)):
            return np.zeros(expected.shape), np.zeros(expected.shape)
        planned_kw = {aggregator: aggregator.rehearse(orders[aggregator.name]) for aggregator in self.aggregators}
        date, changes = self.aggregators[0].outlook.days[0].date, []
        for day in range(IMAGINED_DAYS):
            pair, side = divmod(day, 2)  # weather that errs both ways alike has no bias by chance
            warmer_k = (-1) ** side * errors.outdoor_k * standard_error(setup, f"imagined {pair}", date, case.steps)
            kw = place_kw.copy()
            for aggregator in self.aggregators:
                imagined_kw = aggregator.imagine(orders[aggregator.name], day, warmer_k)
                kw[:, case.places_of(aggregator.name)] += imagined_kw - planned_kw[aggregator]
            changes.append(_change(self._excess(kw, kvar), expected))
        width = max(SMOOTHING_MINUTES // setup.step_minutes, 1) | 1
        variance = uniform_filter1d(np.var(changes, axis=0, ddof=1), width, axis=0, mode="nearest")
        doubt = (1 + 1 / IMAGINED_DAYS) * (IMAGINED_DAYS - 1) / (IMAGINED_DAYS - 3)  # as in Student's distribution
        return np.mean(changes, axis=0), np.maximum(variance, 0) * doubt

    @property
    def _limits(self) -> Limits:
        return Limits(self.case.feeder, self.case.settings.line_limit)

    def _excess(self, place_kw: Floats, kvar: Floats) -> Floats:
        case = self.case
        ac = estimate_ac(case.feeder, *case.withdrawals(place_kw, kvar), self.pcc_pu, case.settings.line_limit)
        return self._limits.excess(ac, either_way=True)


@np.errstate(invalid="ignore")
def _change(changed: Floats, expected: Floats) -> Floats:
    """A step without a power flow has none."""
    return np.nan_to_num(changed - expected, posinf=0.0, neginf=0.0)
