"""Small random cases, and independent ways to solve and to judge them."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pandapower as pp

from marketsim import Settings, clear
from marketsim.grid.feeder import Bus, Feeder, Line
from marketsim.market.case import CaseData
from marketsim.market.offers import TwoPartOffer, Unit
from marketsim.market.places import Spread


def random_case(seed, steps=6, buses=5, aggregators=2, offers=2, solar=False, scale=1.0, price=0.1):
    """A tree of 0.4 kV cables, a few of them too small. `scale` multiplies power, at the same per-unit impedance."""
    random = np.random.default_rng(seed)
    vn_kv, names = 0.4 * scale**0.5, [f"b{i}" for i in range(buses)]
    parents = [int(random.integers(max(i - 3, 0), i)) for i in range(1, buses)]

    def anywhere():
        return names[random.integers(1, buses)]

    ample = {
        "up_kw": 1e3 * buses * scale,
        "down_kw": 1e3 * buses * scale,
        "up_kvar": 1e3 * buses * scale,
        "down_kvar": 1e3 * buses * scale,
    }
    units = [
        Unit(
            name="grid",
            kind="tso",
            bus="b0",
            **ample,
            up_price=price + 0.01,
            down_price=price - 0.01,
            up_price_kvar=0.002,
            down_price_kvar=0,
        )
    ]
    units += [Unit(name=f"load{i}", kind="load", bus=names[i]) for i in range(1, buses)]
    units += [
        Unit(name=f"fleet{a}", kind="aggregator", bus=anywhere(), capacity_kw=24 * scale) for a in range(aggregators)
    ]
    units.append(
        Unit(
            name="chp", kind="generator", bus=anywhere(), capacity_kw=8 * scale, up_kw=10 * scale, up_price=price + 0.4
        )
    )
    shape = 1 + 0.5 * np.sin(np.linspace(0, 5, steps) + random.uniform(0, 6))[:, None]
    kw = np.hstack(
        [
            np.zeros((steps, 1)),
            random.uniform(5, 12, (steps, buses - 1)) * shape,
            random.uniform(5, 16, (steps, aggregators)),
            np.zeros((steps, 1)),
        ]
    )
    for k in range(buses // 2 if solar else 0):
        units.append(
            Unit(
                name=f"pv{k}",
                kind="generator",
                bus=anywhere(),
                down_kw=200 * scale,
                down_price=price - random.uniform(0.15, 0.25),
            )
        )
        kw = np.hstack([kw, random.uniform(30, 60) * shape])
    kw = scale * kw.round(2)
    kw[:, 0] = kw @ [1 if unit.consumes else -1 for unit in units]
    kvar = kw * [0.3 * (unit.kind == "load") for unit in units]

    flow = np.zeros((steps, buses), dtype=complex)
    for unit, series in zip(units[1:], (kw + 1j * kvar).T[1:], strict=True):
        flow[:, names.index(unit.bus)] += series if unit.consumes else -series
    for child in range(buses - 1, 0, -1):
        flow[:, parents[child - 1]] += flow[:, child]
    # Reactive load cannot be shed, so every line can carry that much.
    tight_kva = np.maximum(np.abs(flow).max(axis=0) * random.uniform(0.75, 0.95, buses), 1.3 * flow.imag.max(axis=0))
    lines = [
        Line(
            name=f"l{i}",
            from_bus=names[parent],
            to_bus=names[i],
            r_ohm=random.uniform(0.2, 1) / buses**1.5,
            x_ohm=random.uniform(0.1, 0.5) / buses**1.5,
            b_us=20,
            limit_kva=tight_kva[i] if i == 1 or random.random() < 0.4 else None,
        )
        for i, parent in enumerate(parents, start=1)
    ]
    menu = [
        TwoPartOffer(
            aggregator=f"fleet{a}",
            name=f"o{k}",
            direction=("up", "down")[(k + solar) % 2],
            response_kw=scale * random.uniform(2, 9),
            response_steps=random.integers(1, 2 + steps // 6),
            rebound_kw=scale * random.uniform(1, 7),
            rebound_steps=random.integers(0, 2 + steps // 6),
            recovery_steps=random.integers(0, 3),
            up_price=price + random.uniform(0.01, 0.06),
            down_price=price - random.uniform(0.01, 0.06),
            first_start=random.choice([1, 1, 2]),
            last_start=random.choice([steps, steps, steps - 2]),
        )
        for a in range(aggregators)
        for k in range(offers)
    ]
    feeder = Feeder(
        tuple(Bus(name=name, vn_kv=vn_kv, v_min_pu=0.93, v_max_pu=1.05) for name in names), tuple(lines), "b0"
    )
    return CaseData(
        f"random {seed}", "EUR", 30, 4.0, feeder, tuple(units), tuple(menu), kw, kvar, kw * np.nan, kw * np.nan
    )


def all_days_of(case, aggregator, free_from=0):
    """Every valid (relief by step, price) of one aggregator, from the rules as the manual states them."""
    u, found = case.unit_index[aggregator], [(np.zeros(case.steps), 0.0)]
    for o in (offer for offer in case.offers if offer.aggregator == aggregator):
        two_parts = [o.response_kw] * o.response_steps + [-o.rebound_kw] * o.rebound_steps
        shape = np.array(getattr(o, "shape_kw", None) or np.multiply(two_parts, 1 if o.direction == "up" else -1))
        price = case.step_hours * sum(kw * (o.up_price if kw > 0 else o.down_price) for kw in shape)
        for start in range(max(free_from, o.first_start - 1), min(o.last_start, case.steps - len(shape) + 1)):
            relief = np.pad(shape, (start, case.steps - start - len(shape)))
            left = case.schedule_kw[:, u] - relief
            if left.min() >= 0 and left.max() <= case.units[u].capacity_kw:
                found += [
                    (relief + more, price + dearer)
                    for more, dearer in all_days_of(case, aggregator, start + len(shape) + o.recovery_steps)
                ]
    return found


def by_clarabel():
    """Solve every step as Pyomo states it."""
    return mock.patch("marketsim.clearing.steps.costs.has_shortcut", return_value=False)


def zoned_case(seed, solar=False, price=0.1, steps=4):
    """Two random feeders behind one tapped transformer, with three fleets on one and two on the other."""
    one, other = (random_case(2 * seed + k, steps, 4, 3 - k, 1, solar and not k, price=price) for k in range(2))

    def moved(record, *fields):
        return record.model_copy(update={f: getattr(record, f) + "'" for f in fields if getattr(record, f) != "b0"})

    top = one.feeder.buses[0].model_copy(update={"name": "top", "vn_kv": 10.0})
    ratio = 1 + 0.005 * (seed % 5 - 2)
    transformer = Line(name="trafo", from_bus="top", to_bus="b0", r_ohm=0.002, x_ohm=0.006, g_us=900, ratio=ratio)
    buses = (top, *one.feeder.buses, *(moved(bus, "name") for bus in other.feeder.buses[1:]))
    lines = (
        transformer,
        *one.feeder.lines,
        *(moved(line, "name", "from_bus", "to_bus") for line in other.feeder.lines),
    )
    units = (
        one.units[0].model_copy(update={"bus": "top"}),
        *one.units[1:],
        *(moved(u, "name", "bus") for u in other.units[1:]),
    )
    kw, kvar = (np.hstack([getattr(one, of), getattr(other, of)[:, 1:]]) for of in ("schedule_kw", "schedule_kvar"))
    kw[:, 0] += other.schedule_kw[:, 0]
    offers = (*one.offers, *(moved(offer, "aggregator") for offer in other.offers))
    return CaseData(
        f"zoned {seed}", "EUR", 30, 4.0, Feeder(buses, lines, "top"), units, offers, kw, kvar, kw * np.nan, kw * np.nan
    )


def spread_out(case, seed):
    """Each fleet over three buses anywhere, with a schedule that lies elsewhere than its relief."""
    random, spreads = np.random.default_rng(seed), {}
    names = [bus.name for bus in case.feeder.buses if bus.name not in ("top", "b0")]
    for unit in case.units:
        if unit.kind == "aggregator":
            buses = dict.fromkeys([unit.bus, *map(str, random.choice(names, 2, replace=False))])
            own = np.arange(len(buses)) == 0  # most stays where it was, so that the case stays congested
            schedule = random.integers(0, 3, (case.steps, len(buses))) + 10.0 * own
            schedule[0] = 0
            spreads[unit.name] = Spread(tuple(buses), random.uniform(0.2, 1, len(buses)) + own, schedule)
    return replace(case, spreads=spreads)


def at_single_buses(case, rows, relief_kw):
    """Some steps with their relief applied, as a case in which every unit has one bus and nothing is on offer.

    A place becomes what is left to shed there, and a unit that cannot be shed for the rest of its power.
    """
    units, columns = list(case.units), list((case.schedule_kw[rows] - relief_kw).T)
    for name, spread in case.spreads.items():
        u = case.unit_index[name]
        weights = np.array([row if row.any() else spread.relief for row in spread.schedule[rows]])
        scheduled = weights / weights.sum(axis=1)[:, None]
        for bus, own, relieved in zip(spread.buses, scheduled.T, spread.relief / spread.relief.sum(), strict=True):
            units.append(Unit(name=f"{name} {bus}", kind="aggregator", bus=bus))
            units.append(Unit(name=f"{name} {bus} rest", kind="aggregator", bus=bus, export_kw=1e3))
            columns += [own * columns[u], (own - relieved) * relief_kw[:, u]]
        columns[u] = 0 * columns[u]
    kw = np.column_stack(columns)
    return replace(
        case,
        units=tuple(units),
        offers=(),
        spreads={},
        schedule_kw=kw,
        schedule_kvar=np.pad(case.schedule_kvar[rows], ((0, 0), (0, len(units) - len(case.units)))),
        step_up_price=kw * np.nan,
        step_down_price=kw * np.nan,
    )


def brute_force(case, model):
    """Try every combination of blocks. Each distinct (step, relief) becomes a step of one long case without offers."""
    fleets = [u for u, unit in enumerate(case.units) if unit.kind == "aggregator"]
    choices = list(itertools.product(*(all_days_of(case, case.units[u].name) for u in fleets)))
    keys = [[(t, *(relief[t] for relief, _ in choice)) for t in range(case.steps)] for choice in choices]
    distinct = list(dict.fromkeys(key for day in keys for key in day))
    rows = [key[0] for key in distinct]
    relief_kw = np.zeros((len(rows), len(case.units)))
    relief_kw[:, fleets] = [key[1:] for key in distinct]
    long = at_single_buses(case, rows, relief_kw)
    kw = long.schedule_kw
    with by_clarabel():
        dispatch = clear(long, Settings(model=model), threads=1).dispatch
    if dispatch is None:
        return None
    cost = long.regulation_cost(dispatch.kw + dispatch.shed_kw - kw, dispatch.kvar - long.schedule_kvar).sum(axis=1)
    step_cost = dict(
        zip(distinct, cost + case.shedding_price * case.step_hours * dispatch.shed_kw.sum(axis=1), strict=True)
    )
    return min(
        sum(price for _, price in choice) + sum(step_cost[key] for key in day)
        for choice, day in zip(choices, keys, strict=True)
    )


def plain_power_flow(case, dispatch, t):
    """One step on an ordinary pandapower network of lines, built without marketsim's help."""
    net = pp.create_empty_network(sn_mva=0.1)
    index = {bus.name: pp.create_bus(net, bus.vn_kv) for bus in case.feeder.buses}
    for line in case.feeder.lines:
        c_nf = line.b_us * 1e3 / (2 * np.pi * net.f_hz)
        pp.create_line_from_parameters(
            net, index[line.from_bus], index[line.to_bus], 1, line.r_ohm, line.x_ohm, c_nf, 1, g_us_per_km=line.g_us
        )
    pp.create_ext_grid(net, index[case.feeder.pcc], dispatch.voltage_pu[t, index[case.feeder.pcc]])
    for unit, kw, kvar in zip(case.units, dispatch.kw[t], dispatch.kvar[t], strict=True):
        if unit.kind != "tso":
            (pp.create_load if unit.consumes else pp.create_sgen)(net, index[unit.bus], kw / 1e3, kvar / 1e3)
    pp.runpp(net, numba=False)
    return net
