"""Values that are valid alone, but have no effect or make no sense together."""

from collections.abc import Iterator
from difflib import get_close_matches

from pydantic import BaseModel

from marketsim.agents.designs import Design
from marketsim.agents.designs.base import has_offers
from marketsim.agents.plugins import designs
from marketsim.agents.setup import Setup
from marketsim.errors import InputError
from marketsim.fleets.interface import Kind
from marketsim.scenario.file_keys import SeriesFile
from marketsim.scenario.schema import AggregatorSpec, ScenarioKeys
from marketsim.schema import Floats
from marketsim.validation import Location

TARIFF_RULES = ("following_share", "delay_minutes")
HOOKS = ("tariff", "intervene", "offers")
MENU_KEYS = ("power_ratio", "duration_minutes", "payback_ratio", "recovery_minutes", "offers_per_aggregator")
FILE_KEYS = tuple(SeriesFile.model_fields)


def check_prices(keys: ScenarioKeys, price: Floats) -> None:
    """Shedding frees energy that the TSO buys back, so a low shedding price would be a source of income."""
    if keys.prices.file is None and keys.prices.unit not in (None, "/kWh"):
        raise InputError(
            f"`unit: {keys.prices.unit}` applies to a file only. Remove it, and give `mean` and `swing` per kWh."
        )
    highest = float(price.max()) + keys.market.tso_spread
    if highest > keys.market.shedding_price:
        raise InputError(
            f"the price reaches {highest:.5g} {keys.currency} per kWh, above market.shedding_price of "
            f"{keys.market.shedding_price:g}, so shedding load would pay. Check the prices' unit, or raise "
            "shedding_price. In another currency, also scale the other prices per kWh, whose defaults are in EUR."
        )


def idle_keys(keys: ScenarioKeys, setup: Setup, has_own_generators: bool) -> Iterator[tuple[Location, str]]:
    """Keys that differ from their default to no effect, each with the reason."""
    model = setup.settings.model
    kinds = {fleet.kind for fleet in setup.fleets}
    design, known = keys.market.design, designs(setup.plugins)
    others_rules = tuple(
        key for other in known.values() for key in other.own_rules if key not in known[design].own_rules
    )
    buys_blocks = has_offers(known[design])
    rules: list[tuple[str, tuple[str, ...] | None, object, str]] = [
        ("prices", FILE_KEYS, not keys.prices.file, "there is no `file`"),
        ("prices", ("mean", "swing"), keys.prices.file, "the prices come from `file`"),
        ("weather", FILE_KEYS, not keys.weather.file, "there is no `file`"),
        ("grid", ("arguments",), not keys.grid.network, "the grid does not come from `network`"),
        ("grid", ("bases_kv",), not keys.grid.opendss, "the grid does not come from `opendss`"),
        ("grid", ("feeder", "single_phase_kw"), keys.grid.opendss, "the grid comes from `opendss`"),
        ("grid", ("single_phase_kw",), not setup.feeder.phases, "the grid has no `phases`"),
        ("generation", None, not has_own_generators, "the grid has no generators of its own"),
        ("loads", None, not setup.loads, "there are no loads"),
        ("rebound", None, not kinds, "there are no aggregators"),
        ("rebound", ("power_ratio",), keys.rebound.duration_minutes, "`duration_minutes` replaces it"),
        ("forecast_error", ("outdoor_k", "draws"), not kinds, "there are no aggregators"),
        ("forecast_error", ("loads",), not setup.loads, "there are no loads"),
        ("forecast_error", ("generation",), not setup.generators, "there are no generators"),
        ("market", ("risk",), not any(dict(keys.forecast_error).values()), "no `forecast_error` is set"),
        ("market", others_rules, True, f"the design is {design}"),
        ("market", TARIFF_RULES, known[design].tariff is Design.tariff, f"the design {design} has no tariff"),
        ("market", ("design_parameters",), not known[design].model_fields, f"the design {design} has no parameters"),
        ("rebound", MENU_KEYS, not buys_blocks, f"it shapes the menu, and the design {design} buys no blocks"),
        ("clearing", ("effort", "search_seed"), keys.clearing.solver or keys.constraints, "a general solver is used"),
        ("clearing", ("loss_tolerance_kwh",), model != "loss-cuts", f"the model is {model}"),
        ("clearing", ("sufficient_tolerance",), model != "socp-sufficient", f"the model is {model}"),
    ]
    phases: dict[Location, str] = {("generators", k): unit.phases for k, unit in enumerate(keys.generators)}
    phases |= {("loads", "add", k): unit.phases for k, unit in enumerate(keys.loads.add)}
    if not setup.feeder.phases:
        yield from (((*at, "phases"), "the grid has no `phases`") for at, own in phases.items() if own)
    for section, names, applies, reason in rules:
        record: BaseModel = getattr(keys, section)
        for name in record.model_dump(exclude_defaults=True) if applies else ():
            if names is None or name in names:
                yield (section, name), reason


def keys_of_a_fallback(keys: ScenarioKeys, setup: Setup) -> list[Location]:
    """Keys that shape the menu, under a design that has blocks of its own and only falls back on the menu."""
    if not (setup.fleets and designs(setup.plugins)[keys.market.design].menu_is_fallback):
        return []
    return [("rebound", name) for name in keys.rebound.model_dump(exclude_defaults=True) if name in MENU_KEYS]


def notes_on_design(design: type[Design]) -> Iterator[str]:
    """A misspelt method would otherwise pass in silence."""
    for name in dir(design):
        if (near := get_close_matches(name, HOOKS, 1, 0.8)) and name not in HOOKS and callable(getattr(design, name)):
            yield f"The market never calls the method `{name}` of '{design.name}'. Did you mean `{near[0]}`?"
    if design is not Design and all(getattr(design, hook) is getattr(Design, hook) for hook in HOOKS):
        yield f"The design '{design.name}' overrides none of {', '.join(HOOKS)}, so it plays as no-dr."


def idle_for_kind(keys: ScenarioKeys, spec: AggregatorSpec, kind: type[Kind]) -> Iterator[str]:
    for dotted, reason in kind.idle_keys.items():
        section, name = dotted.split(".")
        if name in (spec.menu if section == "menu" else getattr(keys, section)).model_dump(exclude_defaults=True):
            yield f"{dotted} has no effect on '{spec.name}', since {reason}."
    if spec.households and not spec.households.pooled and "house_kw" in spec.households.model_fields_set:
        yield f"households.house_kw has no effect on '{spec.name}', since it is not `pooled`."
    if "room_influence_per_k" in spec.parameters and not spec.parameters.get("modulating"):
        yield f"room_influence_per_k has no effect on '{spec.name}', since it is not `modulating`."
    if spec.sessions and (spec.parameters or spec.devices):
        yield f"`devices` and `parameters` have no effect on '{spec.name}', since its sessions come from a file."
