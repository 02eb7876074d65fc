"""From a scenario's portfolios to the fleets that bid."""

from dataclasses import replace

import numpy as np

from marketsim.agents.setup import FleetPlan, Portfolio, Profiled, Setup
from marketsim.agents.siting import Group
from marketsim.grid.sections import cut_into_sections, worth_at_stake, worth_by_phase
from marketsim.market.settings import resting_voltage_pu
from marketsim.schema import Floats


def with_fleets(setup: Setup) -> Setup:
    """The setup with its portfolios at `rebound.fleet_size_scale`. One over many buses bids once for each section."""
    scale = setup.rebound.fleet_size_scale
    groups = [
        (portfolio, portfolio.wiring.connect(group, setup.seed) if portfolio.wiring else group)
        for portfolio in (setup.portfolios if scale else ())
        for group in portfolio.siting.groups(portfolio.name, scale, setup.seed)
    ]
    if all(len(group.buses) == 1 for _, group in groups):
        return replace(setup, fleets=tuple(FleetPlan(group.owner, portfolio, group) for portfolio, group in groups))
    pcc_pu = resting_voltage_pu(setup.settings, setup.feeder)
    worth = worth_at_stake(setup.feeder, pcc_pu, _peak_demand_kw(setup, groups), _peak_kw(setup, setup.generators))
    fleets = []
    for portfolio, group in groups:
        buses = [setup.feeder.bus_index[bus] for bus in group.buses]
        section = cut_into_sections(worth_by_phase(worth[:, buses], group.phases), group.members.by_place)
        for k in range(section.max() + 1):
            name = f"{group.owner} section {k + 1}" if section.any() else group.owner
            fleets.append(FleetPlan(name, portfolio, group.at(section == k)))
    return replace(setup, fleets=tuple(fleets))


def _peak_kw(setup: Setup, units: tuple[Profiled, ...]) -> Floats:
    """By bus. Only the first day counts, so that a longer run begins as a shorter one does."""
    by_bus = np.zeros(len(setup.feeder.buses))
    for unit in units:
        peak_kw = setup.days[0].series(unit)[0].max()
        by_bus[setup.feeder.bus_index[unit.bus]] += max(peak_kw, unit.capacity_kw or 0.0) if unit.is_solar else peak_kw
    return by_bus


def _peak_demand_kw(setup: Setup, groups: list[tuple[Portfolio, Group]]) -> Floats:
    by_bus = _peak_kw(setup, setup.loads)
    for portfolio, group in groups:
        buses = [setup.feeder.bus_index[bus] for bus in group.buses]
        np.add.at(by_bus, buses, portfolio.peak_kw * group.members.by_place)
    return by_bus
