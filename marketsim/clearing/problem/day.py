"""A case in per-unit values, as the network models read it."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from marketsim.clearing.problem.inlets import Inlets
from marketsim.clearing.problem.reach import Reach
from marketsim.grid.ac_check import tap_positions
from marketsim.grid.taps import by_position
from marketsim.market.case import CaseData
from marketsim.market.settings import Settings, clears_phases
from marketsim.schema import Floats, Ints

# Users write 1e9 for "no limit". No feeder carries a thousand times its peak, and larger bounds stall the solver.
AMPLE_PU = 1e3
MARGINS = ("undervoltage", "overvoltage", "overload")
TSO_OFFERS = {"up_kw": "up_p", "down_kw": "down_p", "up_kvar": "up_q", "down_kvar": "down_q"}


@dataclass(frozen=True, eq=False)
class Resource:
    """A family of continuous variables from 0 to `upper`, at `price` per kWh. Both are [step, member]."""

    members: list[int]
    upper: Floats
    price: Floats


class Day:
    def __init__(self, case: CaseData, settings: Settings, positions: Ints | None = None) -> None:
        """`positions` are those of the regulating transformers; by default the ones that the schedule gives."""
        self.case = case
        self.settings = settings
        self.tree = case.feeder.tree
        # A line's size is the most that its units could push through it; it scales the line's cone.
        swing_kva = np.where(case.is_kind("tso"), 0.0, np.hypot(case.schedule_kw, case.schedule_kvar))
        by_bus = case.by_bus(swing_kva)
        self.base_kva = base = float(by_bus.sum(axis=1).max()) or max(case.of_units("up_kw").max(), 1.0)
        self.line_size = np.maximum(self.tree.downstream(by_bus).max(axis=0) / base, 1e-3)
        self.pu = case.feeder.per_unit(base)
        self.impedance = np.hypot(self.pu.r, self.pu.x)
        self.v_min, self.v_max = (case.feeder.of_buses(limit) ** 2 for limit in ("v_min_pu", "v_max_pu"))

        offering = {offer.aggregator for offer in case.offers}
        self.aggregators = [u for u, unit in enumerate(case.units) if unit.name in offering]
        self.has_phases = clears_phases(settings, case.feeder)
        self.inlets = Inlets.by_phase(case) if self.has_phases else Inlets.by_bus(case)

        def by_inlet(by_unit: Floats) -> Floats:
            return self.inlets.summed(case.places.as_scheduled(by_unit)) / base

        consumption = by_inlet(np.where(case.is_sheddable, np.maximum(case.schedule_kw, 0), 0.0))
        self.inputs: dict[str, Floats] = {
            "injection_p": by_inlet(case.schedule_kw * case.injection_sign),
            "injection_q": by_inlet(case.schedule_kvar * case.injection_sign),
            "consumption": consumption,
        }
        if case.margins and not self.has_phases:
            self.inputs |= self._margins()
        self.resources = self._regulation()
        sheddable = consumption.max(axis=0) > 0
        self.reach = Reach(case, self.aggregators, self.inlets)
        fleet_buses = self.reach.inlet[self.reach.sheddable]
        sheddable[fleet_buses] = True
        buses = np.flatnonzero(sheddable).tolist()
        # An aggregator's relief moves the shedding limit of its bus, so there it is a constraint instead.
        upper = consumption.copy()
        upper[:, fleet_buses] = np.inf
        self.resources["shed"] = Resource(
            buses, upper[:, buses], np.full((case.steps, len(buses)), case.shedding_price)
        )
        self.variants: list[tuple[Ints, Day]] = []
        """With regulating transformers: the steps that share their positions, and the day with its taps there."""
        if case.feeder.regulators:
            self.variants = self._at_each_position(positions)

    def _at_each_position(self, positions: Ints | None) -> list[tuple[Ints, "Day"]]:
        case, variants = self.case, []
        if positions is None:
            positions = tap_positions(case.feeder, *case.withdrawals(), float(self.settings.pcc_voltage))
        for steps, feeder in by_position(case.feeder, positions):
            day = copy.copy(self)
            day.case = replace(case, feeder=feeder)
            day.pu = feeder.per_unit(self.base_kva)
            variants.append((steps, day))
        return variants

    def at_step(self, t: int) -> "Day":
        return next((day for steps, day in self.variants if t in steps), self)

    def _margins(self) -> dict[str, Floats]:
        """[step, bus], in p.u. of power or of squared voltage. A line's stands at its far bus."""
        feeder = self.case.feeder
        sizes = {kind: np.zeros((self.case.steps, len(feeder.buses))) for kind in MARGINS}
        for margin in self.case.margins:
            at = margin.step - 1, margin.bus_on(feeder)
            sizes[margin.kind][at] = max(sizes[margin.kind][at], margin.size)  # of all phases
        low, high = sizes["undervoltage"], sizes["overvoltage"]
        return {
            "undervoltage": low * (2 * self.v_min**0.5 + low),
            "overvoltage": high * (2 * self.v_max**0.5 - high),
            "overload": sizes["overload"] / self.base_kva,
        }

    def _regulation(self) -> dict[str, Resource]:
        case, generator = self.case, self.case.is_kind("generator")
        headroom_kw = np.where(generator, case.of_units("capacity_kw", np.inf) - case.schedule_kw, np.inf)
        output_kw = np.where(generator, case.schedule_kw, np.inf)
        every_step = np.ones((case.steps, 1))

        def resource(upper: Floats, price: Floats) -> Resource:
            upper = every_step * np.clip(upper / self.base_kva, 0, AMPLE_PU)
            units = np.flatnonzero(upper.any(axis=0)).tolist()
            return Resource(units, upper[:, units], (every_step * price)[:, units])

        return {
            "up_p": resource(np.minimum(case.of_units("up_kw"), headroom_kw), case.up_price),
            "down_p": resource(np.minimum(case.of_units("down_kw"), output_kw), -case.down_price),
            "up_q": resource(case.of_units("up_kvar"), case.of_units("up_price_kvar")),
            "down_q": resource(case.of_units("down_kvar"), -case.of_units("down_price_kvar")),
        }

    @property
    def kwh_per_pu(self) -> float:
        return self.base_kva * self.case.step_hours

    @cached_property
    def highest_price(self) -> float:
        prices = [np.abs(resource.price).max(initial=0.0) for resource in self.resources.values()]
        offers = [max(abs(offer.up_price), abs(offer.down_price)) for offer in self.case.offers]
        return float(max(*prices, *offers, 1e-3))

    @property
    def least_shadow_price(self) -> float:
        return 1e-4 * self.highest_price

    def scarcity_at_pcc(self, t: int, worth: dict[str, float]) -> dict[tuple[str, str], float]:
        """Power beyond the TSO's offer is worth the bus price. Only what exceeds the offer's own price is scarcity."""
        tso, found = self.case.tso, {}
        for kind, name in TSO_OFFERS.items():
            offer = self.resources[name]
            beyond = worth[kind] - (offer.price[t, offer.members.index(tso)] if tso in offer.members else 0.0)
            if beyond > self.least_shadow_price:
                found[kind, self.case.units[tso].name] = float(beyond * self.case.step_hours)
        return found
