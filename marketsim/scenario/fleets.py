"""From a scenario's aggregators to fleets: their devices and strategies."""

from collections.abc import Callable
from typing import Any

from marketsim.agents.plugins import Plugin, device_kinds, strategies
from marketsim.errors import InputError, suggest
from marketsim.scenario.schema import AggregatorSpec
from marketsim.scenario.sources import Reader
from marketsim.validation import Location, validate

Where = Callable[[Location], str]


def resolve_device(
    spec: AggregatorSpec, plugins: tuple[Plugin, ...], reader: Reader, where: Where
) -> tuple[str, dict[str, Any]]:
    """The kind's name, and all its parameters, checked."""
    kind = str(spec.device)
    parameters = spec.parameters
    kinds = device_kinds(plugins)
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
