"""From a scenario's aggregators to fleets: their devices, strategies and buses."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from marketsim.agents.plugins import Plugin, device_kinds, strategies
from marketsim.agents.setup import random_stream
from marketsim.errors import InputError, suggest
from marketsim.grid.convert import GridUnit
from marketsim.scenario.profiles import matches
from marketsim.scenario.schema import AggregatorSpec, Households
from marketsim.scenario.sources import Reader
from marketsim.validation import Location, validate

Where = Callable[[Location], str]


def resolve_device(
    spec: AggregatorSpec, plugins: tuple[Plugin, ...], reader: Reader, where: Where
) -> tuple[str, dict[str, Any]]:
    """The kind's name, and all its parameters, checked."""
    kind, parameters, kinds = str(spec.device), spec.parameters, device_kinds(plugins)
    if spec.device_file:
        stored = reader.device(spec.device_file)
        kind, parameters = stored.device, stored.parameters | parameters
    if kind not in kinds:
        raise InputError(f"{where(('device',))}: there is no device '{kind}'. {suggest(kind, kinds)}")
    return kind, validate(kinds[kind], parameters, lambda at: where(("parameters", *at))).model_dump()


def resolve_strategy(spec: AggregatorSpec, plugins: tuple[Plugin, ...], where: Where) -> dict[str, Any]:
    known = strategies(plugins)
    if spec.strategy not in known:
        raise InputError(
            f"{where(('strategy',))}: there is no strategy '{spec.strategy}'. {suggest(spec.strategy, known)}"
        )
    return validate(
        known[spec.strategy], spec.strategy_parameters, lambda at: where(("strategy_parameters", *at))
    ).model_dump()


def place_by_rule(
    name: str, rule: Households, loads: list[GridUnit], households: set[str], seed: int
) -> dict[str, int]:
    """Bus → devices. Exactly the rule's share of the households get one, drawn from the aggregator's own stream."""
    counts = Counter[str]()
    for load in loads:
        if matches(load.name, rule.loads) if rule.loads else load.name in households:
            counts[load.bus] += 1 if str(load.profile).startswith("H0") else max(round(load.kw / rule.kw_each), 1)
    chosen = dict(counts.most_common(rule.most_buses))
    if not chosen:
        raise InputError("no load is a household. Name some with the pattern `loads`, or give a bus and devices.")
    devices = max(round(rule.share * sum(chosen.values())), 1)
    drawn = random_stream(seed, "placement", name).multivariate_hypergeometric(np.array(list(chosen.values())), devices)
    return {bus: int(count) for bus, count in zip(chosen, drawn, strict=True) if count}
