"""A fleet of devices with thermostats, as its aggregator sees it."""

from functools import partial

import numpy as np

from marketsim.fleets.delivery import steer
from marketsim.fleets.device import DeviceKind
from marketsim.fleets.fleet import Conditions, Fleet, FleetState, Trace
from marketsim.fleets.interface import LEAST_KW, Brief, Control, Delivered, Flexible, Orders, Outlook, Stretch
from marketsim.fleets.menu import derive_menu
from marketsim.fleets.thermal_latitude import thermal_latitude
from marketsim.market.latitude import Latitude
from marketsim.market.offers import Offer
from marketsim.schema import Floats

MOST_MISS = 0.02
"""Of a tailored block's largest relief."""


class ThermalFleet(Flexible):
    def __init__(self, kind: DeviceKind, brief: Brief, first_day: Stretch) -> None:
        edges = {
            edge: kind.set_point_c + brief.rebound.comfort_band_scale * (getattr(kind, edge) - kind.set_point_c)
            for edge in ("comfort_min_c", "comfort_max_c")
        }
        self.brief, self.kind = brief, kind.model_copy(update=edges)
        streams = brief.members.streams(brief.random, "devices")
        self.fleet = Fleet(self.kind, brief.members, brief.step_minutes, streams, brief.rebound.time_constant_scale)
        habits = brief.members.streams(brief.random, "habits")
        self.fleet.habits = np.array([brief.members.luck(habits), brief.members.luck(habits)])
        self.capacity_kw = self.fleet.capacity_kw
        self.connection_kw = self.fleet.connection_kw
        warm = self.fleet.warm_up(self.fleet.conditions(first_day.hours, first_day.outdoor_c, streams), streams)
        self.state = vars(warm)

    def forecast(self, outlook: Outlook, control: Control) -> Floats:
        if getattr(self, "outlook", None) is not outlook:
            self.outlook = outlook
            self.real = Conditions(outlook.joined("outdoor_c"), self._gains_kw(outlook, "draws"))
            outdoor_c = outlook.joined("forecast_outdoor_c") if self.kind.ambient_c is None else self.real.outdoor_c
            gains_kw = self._guessed(self.real.gains_kw, "expected draws")
            is_right = gains_kw is self.real.gains_kw and np.array_equal(outdoor_c, self.real.outdoor_c)
            self.expected = self.real if is_right else Conditions(outlook.joined("forecast_outdoor_c"), gains_kw)
        self.control = control
        self.today, self.predicted = self._look_ahead(self.expected)
        return self.predicted.place_kw

    def _gains_kw(self, outlook: Outlook, purpose: str) -> Floats:
        streams = partial(self.brief.members.streams, self.brief.random, purpose)
        by_day = [self.fleet.conditions(day.hours, day.outdoor_c, streams(day.date)).gains_kw for day in outlook.days]
        return by_day[0] if len(by_day[0]) == 1 or len(by_day) == 1 else np.vstack(by_day)[: outlook.horizon]

    def _guessed(self, gains_kw: Floats, purpose: str) -> Floats:
        if not self.brief.wrong_share or len(gains_kw) == 1:
            return gains_kw
        members = self.brief.members
        streams = members.streams(self.brief.random, purpose, "which", self.outlook.days[0].date)
        wrong = members.luck(streams) < self.brief.wrong_share
        return np.where(wrong, self._gains_kw(self.outlook, purpose), gains_kw)

    def _look_ahead(self, conditions: Conditions) -> tuple[Trace, Trace]:
        """Today, and the whole horizon."""
        today = self._run(conditions, self.control)
        later = slice(self.outlook.steps, None)
        if self.outlook.horizon == self.outlook.steps:
            return today, today
        morning = self.fleet.simulate(today.end, conditions.part(later), control=self.control.during(later))
        names = ("place_kw", "mean_c", "min_c", "max_c")
        joined = {name: np.concatenate([getattr(today, name), getattr(morning, name)]) for name in names}
        return today, Trace(**joined, end=morning.end)

    def _steering(self, orders: Orders) -> tuple[Floats, Floats]:
        """The target and the authority over the horizon."""
        shed_kw = np.pad(orders.shed_kw, (0, self.outlook.horizon - self.outlook.steps))
        return steer(self.predicted.power_kw, orders.blocks, shed_kw, orders.hold, orders.hold_from)

    @property
    def _start(self) -> FleetState:
        return FleetState(self.state["temperature_c"], self.state["on"], float(self.state["shift_k"]))

    def _run(self, conditions: Conditions, control: Control | None, orders: Orders | None = None) -> Trace:
        """Today's steps, in which a block sold yesterday goes on."""
        steps, state = self.outlook.steps, self.state
        steering = self._steering(orders) if orders else (np.full(steps, np.nan), np.ones(steps))
        target_kw, authority = (values[:steps] for values in steering)
        sold_kw = state.get("sold_kw", target_kw[:0])[:steps]
        free = np.flatnonzero(np.isnan(target_kw[: len(sold_kw)]))
        target_kw[free], authority[free] = sold_kw[free], 1.0
        caps = orders.caps if orders else None
        if control and orders and orders.shed_kw.any():
            control = control.granting(self.predicted.power_kw)
        return self.fleet.simulate(self._start, conditions.part(slice(steps)), target_kw, authority, control, caps)

    def menu(self, name: str, busy_steps: int) -> list[Offer]:
        brief, outdoor_c = self.brief, self.expected.outdoor_c
        return derive_menu(
            name, self.fleet, self.predicted, outdoor_c, brief.menu, brief.rebound, busy_steps, self.outlook.steps
        )

    def latitude(self, trust: float) -> Latitude:
        return thermal_latitude(self.fleet, self.predicted, self.expected.outdoor_c, trust)

    def adopt(self, x: Floats) -> Floats:
        return x[: self.outlook.horizon]

    def can_follow(self, relief_kw: Floats) -> bool:
        """Whole devices switch, so a miss of one device's power does not count."""
        if not len(moved := np.flatnonzero(np.abs(relief_kw) > LEAST_KW)):
            return True
        steered = np.arange(len(relief_kw)) >= moved[0]
        steered[: len(self.state.get("sold_kw", ()))] = True
        target_kw = np.where(steered, self.predicted.power_kw - relief_kw, np.nan)
        tried = self.fleet.simulate(self._start, self.expected, target_kw, control=self.control)
        miss_kw = np.abs(tried.power_kw - target_kw)[moved[0] : moved[-1] + 1]
        return bool(miss_kw.max() <= max(self.fleet.rated_kw.max(), MOST_MISS * np.abs(relief_kw).max()))

    def rehearse(self, orders: Orders) -> Floats:
        return self._run(self.expected, self.control, orders).place_kw

    def deliver(self, orders: Orders) -> Delivered:
        steps, fleet = self.outlook.steps, self.fleet
        metered = untouched = self.today if self.expected is self.real else self._run(self.real, self.control)
        if self.control.acts:
            untouched = self._run(self.real, None)
        if orders.blocks or orders.shed_kw.any() or orders.caps or orders.hold_from is not None:
            metered = self._run(self.real, self.control, orders)
        runs_until = max((block.busy.stop for block in orders.blocks), default=0)
        state = vars(metered.end) | {"sold_kw": self._steering(orders)[0][steps:runs_until]}
        short_k = fleet.sign * (untouched.end.temperature_c - metered.end.temperature_c)
        owed_kwh = (short_k * fleet.network.capacity_kwh_per_k.T).sum() / self.kind.cop_at(self.real.outdoor_c)[
            steps - 1
        ]
        discomfort_kh = np.maximum(fleet.sign * (untouched.mean_c - metered.mean_c), 0).sum() * fleet.step_hours
        temperatures = {name: getattr(metered, name) for name in ("mean_c", "min_c", "max_c")}
        temperatures |= self.kind.model_dump(include={"comfort_min_c", "comfort_max_c"})
        return Delivered(
            metered.place_kw, untouched.place_kw, state, float(owed_kwh), 0.0, float(discomfort_kh), temperatures
        )

    def imagine(self, orders: Orders, day: int, warmer_k: Floats) -> Floats:
        outdoor_c = self.expected.outdoor_c[: len(warmer_k)] + warmer_k
        conditions = Conditions(outdoor_c, self._guessed(self.expected.gains_kw, f"imagined {day}"))
        return self._run(conditions, self.control, orders).place_kw
