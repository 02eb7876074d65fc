"""How many homes a grid's loads stand for, and what users are told of that."""

import re
from collections import Counter
from collections.abc import Iterator

from marketsim.agents.setup import Portfolio, Setup
from marketsim.agents.siting import InHomes, OwnSessions
from marketsim.errors import InputError
from marketsim.grid.convert import GridUnit
from marketsim.grid.feeder import HIGHEST_LV_KV, Feeder
from marketsim.scenario.profiles import matches
from marketsim.scenario.schema import Households
from marketsim.schema import MAX_DEVICES
from marketsim.summary import count, listed

FEW_DEVICES = 10
"""Aggregators that have fewer, on average, get a note on pooling."""


def count_homes(
    rule: Households, loads: list[GridUnit], households: set[str], feeder: Feeder
) -> tuple[InHomes, list[tuple[GridUnit, int]]]:
    """Also each household load, with its number of homes."""

    def is_one_house(load: GridUnit) -> bool:
        return feeder.buses[feeder.bus_index[load.bus]].vn_kv <= HIGHEST_LV_KV and load.kw <= rule.house_kw

    def homes_of(load: GridUnit) -> tuple[int, str]:
        if str(load.profile).startswith("H0"):
            return 1, "one for each SimBench household"
        if rule.pooled and is_one_house(load):
            return 1, f"one for each low-voltage load of up to {rule.house_kw:g} kW"
        return max(round(load.kw / rule.kw_each), 1), f"one for each {rule.kw_each:g} kW of a load's nominal power"

    chosen = [load for load in loads if (matches(load.name, rule.loads) if rule.loads else load.name in households)]
    if not chosen:
        raise InputError("no load is a household. Name some with the pattern `loads`, or give a bus and devices.")
    by_bus = Counter[str]()
    for load in chosen:
        by_bus[load.bus] += homes_of(load)[0]
    if by_bus.total() > MAX_DEVICES:
        raise InputError(f"the loads make {by_bus.total():,} homes, and the limit is {MAX_DEVICES:,}. Raise kw_each.")
    homes = dict(by_bus.most_common(rule.most_buses))
    chosen = [load for load in chosen if load.bus in homes]
    by_rule = Counter[str]()
    for number, how in map(homes_of, chosen):
        by_rule[how] += number
    rules = "; ".join(how if len(by_rule) == 1 else f"{number:,} as {how}" for how, number in by_rule.items())
    counted = (
        f"{count(sum(homes.values()), 'home')}, counted from {len(chosen):,} of {count(len(loads), 'load')}: {rules}"
    )
    if not rule.loads and any(not str(load.profile).startswith("H0") for load in chosen):
        counted += ". Every load counts unless its profile is for commerce or farms; `households.loads` picks others"
    split_houses = sum(is_one_house(load) and homes_of(load)[0] > 1 for load in chosen)
    by_load = [(load, homes_of(load)[0]) for load in chosen]
    return InHomes(homes, rule.share, rule.pooled, counted, split_houses), by_load


def _by_kind(setup: Setup) -> Counter[str]:
    by_kind = Counter[str]()
    for fleet in setup.fleets:
        by_kind[fleet.kind] += fleet.devices
    return by_kind


def devices_by_kind(setup: Setup) -> str:
    """As a plan stores it."""
    return ", ".join(f"{number:,} × {kind}" for kind, number in _by_kind(setup).items())


def kinds_in_words(devices_by_kind: str) -> str:
    return listed([_in_words(*part.split(" × ")) for part in devices_by_kind.split(", ") if part])


def _in_words(number: str, kind: str) -> str:
    noun = kind.replace("_", " ")
    plural = re.sub("ys$", "ies", f"{noun}s")
    return f"{number} {noun if number == '1' else plural}"


def count_all_homes(setup: Setup) -> int | None:
    """Of the aggregators that are placed by `households`. A home that several of them serve counts once."""
    homes = Counter[str]()
    for portfolio in setup.portfolios:
        if isinstance(portfolio.siting, InHomes) and portfolio.siting.counted:
            homes |= Counter(portfolio.siting.homes)
    return homes.total() or None


def describe_devices(setup: Setup) -> list[str]:
    """Sentences on how the homes were counted, on the devices by kind, and on each fleet at several buses."""
    by_count: dict[str, list[str]] = {}
    for portfolio in setup.portfolios:
        if isinstance(portfolio.siting, InHomes) and portfolio.siting.counted:
            by_count.setdefault(portfolio.siting.counted, []).append(f"'{portfolio.name}'")
    sentences = [
        f"{counted}." if len(by_count) == 1 else f"For {', '.join(names)}: {counted}."
        for counted, names in by_count.items()
    ]
    if setup.fleets:
        kinds = [_in_words(f"{number:,}", kind) for kind, number in _by_kind(setup).items()]
        sentences.append(f"Devices: {listed(kinds)}.")
    return [*sentences, *filter(None, (_where(setup, portfolio) for portfolio in setup.portfolios))]


def _where(setup: Setup, portfolio: Portfolio) -> str:
    siting = portfolio.siting
    fleets = [fleet for fleet in setup.fleets if fleet.portfolio is portfolio]
    devices = sum(fleet.devices for fleet in fleets)
    buses = count(len({bus for fleet in fleets for bus in fleet.group.buses}), "bus")
    if isinstance(siting, OwnSessions):
        has = f"{count(devices, 'car')} at {buses}, counted as the most sessions at each bus at one time"
    elif isinstance(siting, InHomes) and siting.counted:
        has = f"{count(devices, 'device')} in {count(min(devices, siting.total), 'home')} at {buses}"
    elif isinstance(siting, InHomes):
        has = f"{count(devices, 'device')} at {buses}"
    else:
        return ""
    if siting.by_bus:
        return f"'{portfolio.name}' has {has}, with an aggregator at each bus."
    sections = f" It bids once for each of {len(fleets)} sections of the grid." if len(fleets) > 1 else ""
    return f"'{portfolio.name}' is one aggregator of {has}.{sections}"


def notes_on_homes(setup: Setup) -> Iterator[str]:
    for portfolio in setup.portfolios:
        if not (isinstance(siting := portfolio.siting, InHomes) and siting.counted):
            continue
        name = portfolio.name
        devices = [fleet.devices for fleet in setup.fleets if fleet.portfolio is portfolio]
        if siting.split_houses:
            yield (
                f"'{name}' counts {count(siting.total, 'home')}, although {siting.split_houses:,} of its loads have "
                "the size of one house. To count each as one home, set households.pooled: true, or raise kw_each."
            )
        if siting.by_bus and len(devices) > 1 and sum(devices) < FEW_DEVICES * len(devices):
            yield (
                f"'{name}' makes {len(devices):,} aggregators of {count(sum(devices), 'device')}, and so few devices "
                "each can offer almost nothing. To let one aggregator bid for all, set households.pooled: true."
            )
        if sum(devices) > siting.total:
            yield (
                f"'{name}' has {sum(devices):,} devices for {count(siting.total, 'home')}, so homes have more than "
                "one. That is share × rebound.fleet_size_scale."
            )
