"""The best that any design could do: one linear program over every single device, for a whole run that is known.

It shares the devices and the linear view of the grid with marketsim, and nothing with `tailored`. Devices have
continuous power and their whole comfort band. pandapower checks the result.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from marketsim.agents.setup import Setup
from marketsim.fleets.cars import CarFleet
from marketsim.fleets.thermal import ThermalFleet
from marketsim.grid.ac_check import check_ac, estimate_ac
from marketsim.grid.room import Limits
from marketsim.runs.screening import unmanaged

ROUNDS = 5
BEYOND_BAND_PRICE = 100.0
"""For each K and step. A large draw can push a tank out of its band whatever is done."""


@dataclass
class Program:
    bounds: list = field(default_factory=list)
    cost: list = field(default_factory=list)
    entries: list = field(default_factory=list)
    right: list = field(default_factory=list)
    columns: int = 0
    rows: int = 0

    def variables(self, shape: tuple, least=0.0, most=np.inf, cost=0.0) -> np.ndarray:
        least, most, cost = (np.broadcast_to(values, shape).ravel() for values in (least, most, cost))
        self.bounds.append(np.column_stack([least, most]))
        self.cost.append(cost)
        self.columns += len(cost)
        return np.arange(self.columns - len(cost), self.columns).reshape(shape)

    def equations(self, right: np.ndarray) -> np.ndarray:
        self.right.append(np.ravel(right))
        self.rows += np.size(right)
        return np.arange(self.rows - np.size(right), self.rows).reshape(np.shape(right))

    def add(self, rows: np.ndarray, columns: np.ndarray, factor=1.0) -> None:
        self.entries.append([values.ravel() for values in np.broadcast_arrays(rows, columns, factor)])

    def solve(self, limits: sparse.csr_array, most: np.ndarray) -> np.ndarray:
        """With limits @ x ≤ most."""
        rows, columns, factors = map(np.concatenate, zip(*self.entries, strict=True))
        equations = sparse.csr_array((factors, (rows, columns)), shape=(self.rows, self.columns))
        cost, right, bounds = np.concatenate(self.cost), np.concatenate(self.right), np.vstack(self.bounds)
        found = linprog(cost, limits, most, equations, right, bounds, method="highs-ipm")
        assert found.success, found.message
        return found.x


def thermal(lp: Program, fleet: ThermalFleet, days: list, hours: float) -> tuple:
    """Each fleet gives its power [step, device], each device's place, and its owed kWh as terms and a constant."""
    devices, first, last = fleet.fleet, days[0]["state"]["temperature_c"], fleet.state["temperature_c"]
    outdoor_c = np.concatenate([day["real"].outdoor_c for day in days])
    gains_kw = np.vstack(
        [np.broadcast_to(d["real"].gains_kw, (len(d["real"].outdoor_c), first.shape[1])) for d in days]
    )
    cop, kind, shape = fleet.kind.cop_at(outdoor_c)[:, None], fleet.kind, gains_kw.shape
    decay, gain = devices.network.discretise(hours)
    leak = (gain @ devices.network.loss_kw_per_k[:, :, None])[:, :, 0]
    power, backup = lp.variables(shape, most=devices.rated_kw), lp.variables(shape, most=devices.plant.backup_kw)
    masses = [lp.variables(shape, -np.inf), lp.variables(shape, -np.inf)]
    for m in range(2):
        right = gain[:, m, 0] * gains_kw + leak[:, m] * devices.ambient_c(outdoor_c)[:, None]
        right[0] += (decay[:, m] * first.T).sum(axis=1)
        rows = lp.equations(right)
        lp.add(rows, masses[m])
        lp.add(rows, power, -gain[:, m, 0] * cop)
        lp.add(rows, backup, -gain[:, m, 0])
        for n in range(2):
            lp.add(rows[1:], masses[n][:-1], -decay[:, m, n])
    rows = lp.equations(np.zeros(shape))
    lp.add(rows, masses[0])
    lp.add(rows, lp.variables(shape, kind.comfort_min_c, kind.comfort_max_c), -1)
    lp.add(rows, lp.variables(shape, cost=BEYOND_BAND_PRICE))
    kwh_per_k = devices.network.capacity_kwh_per_k.T / cop[-1]
    owed = np.concatenate([mass[-1] for mass in masses]), -kwh_per_k.ravel(), (kwh_per_k * last).sum()
    return np.hstack([power, backup]), np.tile(devices.members.place, 2), owed


def cars(lp: Program, fleet: CarFleet, days: list, hours: float) -> tuple:
    steps, sessions = 0, []
    for day in days:
        new = np.array(day["real"])[:, (day["real"].arrival >= 0) | (steps == 0)]
        new[:3] += steps
        sessions.append(new)
        steps += day["outlook"].steps
    arrival, departure, finish, kw, _, place = np.hstack(sessions)
    t = np.arange(steps)[:, None]
    power = lp.variables(
        (steps, len(kw)), most=kw * np.clip(np.minimum(departure, t + 1) - np.maximum(arrival, t), 0, 1)
    )
    owed = lp.variables(kw.shape, most=kw * np.maximum(departure - np.maximum(finish, steps), 0))
    rows = lp.equations(kw * (np.minimum(finish, steps) - np.maximum(arrival, 0)))
    lp.add(rows, power)
    lp.add(rows, owed)
    return power, place.astype(int), (owed, hours, 0.0)


def batteries(lp: Program, fleet, days: list, hours: float) -> tuple:
    kind, shape = fleet.kind, (sum(day["outlook"].steps for day in days), fleet.devices)
    charging, discharging = lp.variables(shape, most=kind.power_kw), lp.variables(shape, least=-kind.power_kw, most=0)
    charge, planned_kwh = lp.variables(shape, most=kind.capacity_kwh), kind.planned_share * kind.capacity_kwh
    rows = lp.equations(np.outer(np.arange(shape[0]) == 0, np.full(shape[1], planned_kwh)))
    lp.add(rows, charge)
    lp.add(rows[1:], charge[:-1], -1)
    lp.add(rows, charging, -hours * fleet.one_way)
    lp.add(rows, discharging, -hours / fleet.one_way)
    owed = charge[-1], -1.0, planned_kwh * fleet.devices
    return np.hstack([charging, discharging]), np.tile(fleet.brief.members.place, 2), owed


def ceiling(setup: Setup) -> dict:
    """Its cost has the premium, shedding and curtailment, and so compares with `relief_cost`."""
    market, cases, seen = unmanaged(setup), [], []
    for case in market.unmanaged_days():
        cases.append(case)
        seen.append([dict(vars(aggregator.fleet)) for aggregator in market.aggregators])
    feeder, hours, rule = setup.feeder, cases[0].step_hours, cases[0].settings.line_limit

    def by_bus(kind: str) -> np.ndarray:
        return np.vstack([case.by_bus(case.schedule_kw * case.is_kind(kind)) for case in cases])

    kw, kvar = (np.vstack(parts) for parts in zip(*(case.withdrawals() for case in cases), strict=True))
    lp = Program()
    drawn = lp.variables(kw.shape, -np.inf)
    balance = lp.equations(kw - by_bus("aggregator"))
    lp.add(balance, drawn)
    price = np.concatenate([day.price for day in setup.days])[:, None]
    spread = max((plant.regulation.down_spread for plant in setup.generators), default=0.0)
    shed = lp.variables(
        kw.shape, most=by_bus("load") + by_bus("aggregator"), cost=hours * (setup.rules.shedding_price - price)
    )
    curtailed = lp.variables(kw.shape, most=by_bus("generator"), cost=hours * spread)
    lp.add(balance, shed)
    lp.add(balance, curtailed, -1)
    paid = [shed, curtailed]
    for k, aggregator in enumerate(market.aggregators):
        fleet = aggregator.fleet
        fleet.state = aggregator.carry.state
        model = {ThermalFleet: thermal, CarFleet: cars}.get(type(fleet), batteries)
        power, place, (columns, factors, constant) = model(lp, fleet, [day[k] for day in seen], hours)
        buses = np.array([feeder.bus_index[bus] for bus in aggregator.plan.group.buses])
        lp.add(balance[:, buses[place]], power, -1)
        shifted = lp.variables((2, len(kw)), cost=hours * aggregator.half_premium)
        rows = lp.equations(np.concatenate([case.schedule_kw[:, case.unit_index[aggregator.name]] for case in cases]))
        lp.add(rows[:, None], power)
        lp.add(rows, shifted, [[1], [-1]])
        owed = lp.variables((2,), cost=aggregator.half_premium)
        row = lp.equations(np.array([-constant]))
        lp.add(row, columns, factors)
        lp.add(row, owed, [-1, 1])
        paid += [shifted, owed]

    limits, watched, x = Limits(feeder, rule), np.zeros(0, dtype=int), np.zeros(lp.columns)
    for _ in range(ROUNDS):
        ac = estimate_ac(feeder, kw, kvar, market.dso.pcc_pu, rule)
        excess = limits.excess(ac)
        if ac.feasible and (not len(watched) or excess.max() > -1):
            break
        watched = np.union1d(watched, excess.argmax(axis=1)[excess.max(axis=1) > 0])
        weights = limits.weights(watched, ac)
        most_kw = kw @ weights.T + limits.room_kw(watched, ac, np.zeros((len(kw), len(watched))))
        rows = sparse.kron(sparse.eye_array(len(kw)), sparse.csr_array(weights), format="csr")
        rows.resize(rows.shape[0], lp.columns)
        x = lp.solve(rows, most_kw.ravel())
        kw = x[drawn]
    ac, cost = check_ac(feeder, kw, kvar, market.dso.pcc_pu, rule), np.concatenate(lp.cost) * x
    return {
        "relief_cost": sum(cost[columns].sum() for columns in paid),
        "shed_kwh": hours * x[shed].sum(),
        "curtailed_kwh": hours * x[curtailed].sum(),
        "max_loading_percent": ac.loading_percent.max(),
    }
