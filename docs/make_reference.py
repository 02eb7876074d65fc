"""Write docs/reference.md and the JSON Schemas from the input records. Run it after changing a field."""

import json
from functools import cache
from pathlib import Path

from pydantic import BaseModel

from marketsim.agents.designs import DESIGNS
from marketsim.agents.setup import ForecastError, Regulation
from marketsim.agents.strategies import STRATEGIES
from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.device import DeviceKind
from marketsim.fleets.interface import Menu
from marketsim.grid.feeder import Bus, Line, Tap
from marketsim.inputs.bundled import SCHEMAS
from marketsim.inputs.cases.offers import OfferRow, ShapeRow
from marketsim.inputs.cases.places import PlaceRow
from marketsim.inputs.cases.tables import CaseHeader, StepPrice
from marketsim.market.margins import Margin
from marketsim.market.offers import Unit
from marketsim.market.rebound import Rebound
from marketsim.market.rules import Rules
from marketsim.market.settings import Settings
from marketsim.scenario import file_keys
from marketsim.scenario import schema as scenario
from marketsim.scenario.plan import PlanKeys
from marketsim.scenario.study import Parameter, Study

HEAD = """# Reference of cases, scenarios and studies

Made from the schemas by `python docs/make_reference.py`. An unknown key or column is an error.

Units are kW, kVAr, kVA, kV, ohm, microsiemens and °C. Prices are per kWh or kVArh. Steps count from 1.
"""
CASE = """
## A case

A folder with one day's input to the clearing; `marketsim init six-node DIR` gives an example. Each table may be
`.csv` or `.xlsx`. Besides the files below it has `schedule_kw.csv`, with `step` and a column for every unit, and
perhaps `schedule_kvar.csv`, in which a missing unit is 0. Infeed is positive for the TSO and generators, and
consumption for loads and aggregators. Only the TSO's active power may be negative.
"""
PARTS: dict[str, dict[str, type[BaseModel]]] = {
    CASE: {
        "`case.yaml`": CaseHeader,
        "`clearing`, in a case or a scenario": Settings,
        "`buses.csv`": Bus,
        "`lines.csv`": Line,
        "`units.csv`": Unit,
        "`offers.csv`": OfferRow,
        "`shapes.csv` (optional)": ShapeRow,
        "`prices.csv` (optional)": StepPrice,
        "`places.csv` (optional)": PlaceRow,
        "`margins.csv` (optional)": Margin,
        "`taps.csv` (optional)": Tap,
    },
    "\n## A scenario\n": {
        "Top level": scenario.ScenarioKeys,
        "`grid`": scenario.GridSpec,
        "`loads` and `generation`": scenario.Profiles,
        "`loads`, besides": scenario.Loads,
        "`loads.add`": scenario.NewLoad,
        "`generation`, besides": scenario.Generation,
        "`generators`": scenario.GeneratorSpec,
        "`regulation`": Regulation,
        "`aggregators`": scenario.AggregatorSpec,
        "`households`": scenario.Households,
        "`sessions`": file_keys.SessionFile,
        "`menu`": Menu,
        "Any time series": file_keys.SeriesFile,
        "`weather`, besides": file_keys.WeatherSpec,
        "`prices`, besides": file_keys.PriceSpec,
        "`market`": Rules,
        "`rebound`": Rebound,
        "`forecast_error`": ForecastError,
        "`plan`": PlanKeys,
        **{f"`parameters` of `{name}`": KINDS[name] for name in ("electric_car", "battery")},
        **{f"`strategy_parameters` of `{name}`": kind for name, kind in STRATEGIES.items() if kind.model_fields},
    },
    "\n## A study\n": {"Top level": Study, "`parameters`": Parameter},
}

FILES: dict[str, type[BaseModel]] = {"case": CaseHeader, "scenario": scenario.ScenarioKeys, "study": Study}


def default_of(record: type[BaseModel], name: str) -> str:
    field = record.model_fields[name]
    if field.is_required():
        return "required"
    empty = isinstance(field.default, BaseModel) or field.default in (None, "", (), {})
    return "" if empty else "`" + json.dumps(field.default).strip('"') + "`"


BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {"boolean": "`true`, `false`", "integer": "whole number", "number": "number", "string": "text"}
OPEN_CHOICES = {
    (Rules, "design"): DESIGNS,
    (scenario.AggregatorSpec, "device"): KINDS,
    (scenario.AggregatorSpec, "strategy"): STRATEGIES,
}
"""Plug-ins can add to these, so their schemas take any text."""


def allowed(schema: dict) -> str:
    """What a JSON Schema lets through, in words."""
    if "anyOf" in schema:
        return " or ".join(filter(None, map(allowed, schema["anyOf"])))
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{choice}`" for choice in schema.get("enum", [schema.get("const")]) if choice != "")
    if "$ref" in schema:
        return "keys"
    if schema.get("format") == "date":
        return "date"
    bounds = " and ".join(f"{sign} {schema[name]:,.12g}" for name, sign in BOUNDS.items() if name in schema)
    if schema.get("type") == "array":
        items = allowed(schema.get("items") or schema.get("prefixItems", [{}])[0])
        return ("pair" if "prefixItems" in schema else "list") + (f": {items}" if items else "")
    if schema.get("type") == "object":
        values = schema.get("additionalProperties")
        return "by name" + (f": {allowed(values)}" if isinstance(values, dict) and values else "")
    return f"{TYPES.get(schema.get('type'), '')} {bounds}".strip()


@cache
def properties(record: type[BaseModel]) -> dict:
    return record.model_json_schema(by_alias=False)["properties"]


def values_of(record: type[BaseModel], name: str) -> str:
    if known := OPEN_CHOICES.get((record, name)):
        return ", ".join(f"`{choice}`" for choice in known) + ", or a plug-in's"
    return allowed(properties(record)[name])


def table(title: str, record: type[BaseModel]) -> str:
    inherited = record.__mro__[1].model_fields if title.endswith("besides") else {}
    rows = [
        f"| `{field.alias or name}` | {default_of(record, name)} | {values_of(record, name)} | "
        f"{' '.join(field.description.split())} |\n"
        for name, field in record.model_fields.items()
        if name not in inherited
    ]
    return f"\n### {title}\n\n| name | default | values | meaning |\n|---|---|---|---|\n{''.join(rows)}"


def devices() -> str:
    kinds = [KINDS[name] for name in ("heat_pump", "water_heater", "fridge", "supermarket")]
    meanings: dict[str, str] = {}
    for kind in kinds:
        for base in reversed(kind.__mro__):
            for name, field in getattr(base, "model_fields", {}).items():
                meanings.setdefault(name, " ".join((field.description or "").split()))
    rows = [
        [
            f"`{name}`",
            *(default_of(kind, name) if name in kind.model_fields else "" for kind in kinds),
            next(values_of(kind, name) for kind in (DeviceKind, *kinds) if name in kind.model_fields),
            meaning,
        ]
        for name, meaning in meanings.items()
    ]
    lines = [["name", *(kind.name for kind in kinds), "values", "meaning"], ["---"] * 7, *rows]
    return "\n## The `parameters` of a thermal device\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def reference() -> str:
    parts = (head + "".join(table(*item) for item in records.items()) for head, records in PARTS.items())
    return HEAD + "".join(parts) + devices()


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
    for kind, record in FILES.items():
        (SCHEMAS / f"{kind}.schema.json").write_text(json.dumps(record.model_json_schema(), indent=1) + "\n")
