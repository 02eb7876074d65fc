"""A day as a market design sees it, and what it can order. docs/designs.md lists what users may rely on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from marketsim.agents.aggregator import Aggregator
from marketsim.agents.day_ahead import DayAhead
from marketsim.agents.dso import Dso
from marketsim.agents.tailoring import tailor_blocks
from marketsim.errors import InputError, SolverError
from marketsim.grid.ac_check import AcCheck
from marketsim.grid.faults import behind_faults
from marketsim.grid.room import Limits
from marketsim.market.case import CaseData
from marketsim.market.offers import Offer
from marketsim.market.settlement import DSO, Payment, pay
from marketsim.schema import Bools, Floats


class MarketDay:
    """Arrays are by step, over today and the hours that the DSO looks past midnight."""

    def __init__(self, ahead: DayAhead, dso: Dso, as_case: Callable[[], CaseData]) -> None:
        self.date = ahead.inputs.date
        self.hours = ahead.inputs.hours
        self.price = ahead.inputs.price
        self.outdoor_c = ahead.inputs.outdoor_c
        self.today = slice(ahead.today_steps)
        self.rules = ahead.setup.rules
        self.payments: list[Payment] = []
        self.remarks: list[str] = []
        """They go into the day's row of the results."""
        self._dso = dso
        self._as_case = as_case
        self._case: CaseData | None = None
        self._ac: AcCheck | None = None
        self._behind: Bools | None = None
        self._is_open = True
        self.step_hours = self.case.step_hours
        self.fleets = [FleetView(self, aggregator) for aggregator in ahead.aggregators]

    @property
    def case(self) -> CaseData:
        """The schedule, with all orders so far."""
        self._case = self._case or self._as_case()
        return self._case

    @property
    def limits(self) -> Limits:
        return self._dso.limits

    @property
    def ac(self) -> AcCheck:
        """The power flow of that schedule. To use the DSO's margin counts as a violation."""
        self._ac = self._ac or self.limits.judge(self._dso.estimate(self.case))
        return self._ac

    @property
    def is_congested(self) -> bool:
        """Whether it breaks a limit before midnight."""
        return not self.ac.during(self.today).feasible

    def behind_faults(self, fleet: "FleetView") -> Bools:
        """[step, the fleet's bus]: where it draws through an overloaded line, or adds to a low voltage."""
        feeder = self.case.feeder
        if self._behind is None:
            self._behind = behind_faults(feeder, self.ac)
        return self._behind[:, [feeder.bus_index[bus] for bus in fleet.buses]]

    def menu(self) -> list[Offer]:
        """All aggregators' blocks."""
        return [offer for fleet in self.fleets for offer in fleet.aggregator.offer()]

    def tailored(self) -> list[Offer]:
        """For each aggregator, at most one block that is made for the day's need."""
        try:
            return tailor_blocks(self.case, [fleet.aggregator for fleet in self.fleets])
        except SolverError as error:
            self.remarks.append(f"No blocks could be tailored. {error}")
            return []

    def cheapest(self, *choices: list[Offer]) -> list[Offer]:
        """The list of offers with which the day clears cheapest; of equal ones, the first."""
        best, least_cost = choices[0], np.inf
        for offers in choices:
            if (cost := self._dso.cost_below(least_cost, replace(self.case, offers=tuple(offers)))) is not None:
                best, least_cost = offers, cost
        return best

    def close(self, schedule: CaseData) -> None:
        """The time for orders is over. Offers are now made for this schedule, with its margins."""
        self._is_open = False
        if schedule.margins != self.case.margins:
            self._ac = self._behind = None
        self._case = schedule

    def before_order(self) -> None:
        if not self._is_open:
            raise InputError("A design gives orders and pays in its method `intervene`, and not in `offers`.")
        self._case = self._ac = self._behind = None


class FleetView:
    """An aggregator's devices, or those in one section of the grid."""

    def __init__(self, day: MarketDay, aggregator: Aggregator) -> None:
        self._day = day
        self.aggregator = aggregator
        self.name = aggregator.name
        self.kind = aggregator.plan.kind
        self.devices = aggregator.plan.devices
        self.buses = aggregator.plan.group.buses
        self.premium = 2 * aggregator.half_premium
        """What it asks for each kWh that it shifts."""
        self.baseline_kw = self.forecast_kw
        """What it would draw without orders."""

    def __setattr__(self, name: str, value: object) -> None:
        if "baseline_kw" in vars(self):
            raise InputError(f"A design cannot set a fleet's `{name}`. It acts through `cap`, `dim` and `pay`.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Fleet {self.name}: {self.devices:,} × {self.kind}"

    @property
    def connection_kw(self) -> Floats:
        """[device]: the most that each can draw."""
        return self.aggregator.fleet.connection_kw.copy()

    @property
    def forecast_kw(self) -> Floats:
        """What it will draw under its orders so far."""
        return self.aggregator.forecast_kw.copy()

    def dim(self, most_kw: ArrayLike, kept_kw: Callable[[Floats], Floats] = np.zeros_like) -> None:
        """Limit each device, whatever its comfort: one value, by step, or by step and bus. Infinity is no limit.

        From the devices' connection powers, `kept_kw` gives what each keeps all the same.
        """
        by_bus = np.ndim(most_kw) == 2
        values = self._checked("dim", most_kw, (len(self.buses),) if by_bus else ())
        if (values < 0).any():
            raise InputError(f"The design dims '{self.name}' to {values.min():g} kW. Give 0 or more.")
        self._order(most_kw=values if by_bus else values[:, None], kept_kw=kept_kw)

    def cap(self, most_kw: ArrayLike = np.inf, least_kw: ArrayLike = -np.inf) -> None:
        """Limit the whole fleet: one value, or by step. It keeps to that as far as comfort and departures allow."""
        cap_kw, floor_kw = self._checked("cap", most_kw), self._checked("cap", least_kw)
        if (floor_kw > cap_kw).any() or np.isneginf(cap_kw).any() or np.isposinf(floor_kw).any():
            raise InputError(f"The design's `cap` of '{self.name}' has a least power above its most. Swap them.")
        self._order(cap_kw=cap_kw, floor_kw=floor_kw)

    @property
    def most_kw(self) -> Floats:
        return self.aggregator.control.cap_kw.copy()

    @property
    def least_kw(self) -> Floats:
        return self.aggregator.control.floor_kw.copy()

    @property
    def held_back_kwh(self) -> float:
        return self.aggregator.held_back_kwh

    @property
    def energy_loss(self) -> float:
        return self.aggregator.energy_loss

    def pay(self, amount: float, reason: str) -> None:
        """The DSO pays its aggregator, and that counts in the day's cost of congestion."""
        if np.ndim(amount) or not np.isfinite(amount):
            raise InputError(f"The design pays '{self.name}' something that is no finite number. Give one amount.")
        self._day.before_order()
        self._day.payments += pay(DSO, self.name, float(amount), str(reason))

    def _checked(self, order: str, given: ArrayLike, further_axes: tuple[int, ...] = ()) -> Floats:
        shape = (len(self._day.hours), *further_axes)
        values = np.asarray(given, dtype=float)
        if values.shape not in ((), shape) or np.isnan(values).any():
            has = "NaN" if values.shape in ((), shape) else f"the shape {values.shape}"
            raise InputError(
                f"The design's `{order}` of '{self.name}' has {has}. Give one number, or the shape {shape}, with "
                "a row for each of day.hours. Infinity is no limit."
            )
        return np.broadcast_to(values, shape).copy()

    def _order(self, **changes: object) -> None:
        self._day.before_order()
        self.aggregator.obey(replace(self.aggregator.control, **changes))  # type: ignore[arg-type]
