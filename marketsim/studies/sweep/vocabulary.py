"""A study's keys, values and responses in words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from marketsim.names import as_number

MONEY = "money"
"""In a unit, it stands for the study's currency."""


class Term(NamedTuple):
    words: str
    unit: str = ""

    def unit_in(self, currency: str) -> str:
        return self.unit.replace(MONEY, currency)

    def on_an_axis(self, currency: str) -> str:
        return capitalised(self.words) + (f" ({self.unit_in(currency)})" if self.unit else "")


RESPONSES = {
    "dr_value": Term("value of demand response", MONEY),
    "relief_value": Term("value of the relief", MONEY),
    "congestion_cost": Term("cost of congestion", MONEY),
    "relief_cost": Term("cost of the relief", MONEY),
    "cost": Term("clearing's cost", MONEY),
    "dso_paid": Term("DSO's net payment", MONEY),
    "blocks_accepted": Term("number of blocks"),
    "shed_kwh": Term("load shed", "kWh"),
    "violations_delivered": Term("number of violations"),
}
DEFINITIONS = {
    "dr_value": "the cost of congestion without blocks, less that with them",
    "relief_value": "the cost of congestion without blocks, less that with them, leaving out what they save on losses",
    "congestion_cost": "what the DSO's re-dispatch costs in AC; in a scenario, less the schedule's own losses",
    "relief_cost": "the cost of congestion, leaving out what the re-dispatch saves on losses",
    "cost": "what the model makes of the re-dispatch, and includes buying the losses",
    "dso_paid": "what it pays, less what it gets back for blocks that were not delivered",
    "blocks_accepted": "how many the DSO bought",
    "shed_kwh": "the energy that the DSO cut off, and paid for",
    "violations_delivered": "that of the lines and buses beyond a limit as metered, counted in each step",
}
TIMES = "× as given"
KEYS = {
    "rebound.comfort_band_scale": Term("width of the comfort band", TIMES),
    "rebound.time_constant_scale": Term("thermal mass", TIMES),
    "rebound.power_ratio": Term("rebound's power", "× the response's"),
    "rebound.duration_minutes": Term("rebound's duration", "min"),
    "rebound.payback_ratio": Term("payback", "kWh added per kWh saved"),
    "rebound.recovery_minutes": Term("recovery time", "min"),
    "rebound.offers_per_aggregator": Term("number of offers in a menu"),
    "rebound.fleet_size_scale": Term("size of the fleets", TIMES),
    "rebound.price_spread_scale": Term("blocks' premium", TIMES),
    "market.design": Term("design"),
    "market.risk": Term("accepted risk", "share"),
    "market.hold_forecast": Term("holding of the forecast"),
    "market.lookahead_hours": Term("look-ahead", "h"),
    "market.shedding_price": Term("price of shedding", f"{MONEY}/kWh"),
    "shedding_price": Term("price of shedding", f"{MONEY}/kWh"),
    "loads.scale": Term("load", "× nominal"),
    "generation.scale": Term("generation", "× nominal"),
    "grid.limit_scale": Term("lines' limit", "× their rating"),
    "grid.v_min_pu": Term("lowest voltage allowed", "p.u."),
    "grid.v_max_pu": Term("highest voltage allowed", "p.u."),
    "prices.mean": Term("mean price", f"{MONEY}/kWh"),
    "prices.swing": Term("evening's price peak", f"{MONEY}/kWh"),
    "weather.region": Term("climate region"),
    "forecast_error.outdoor_k": Term("error of the weather forecast", "K"),
    "forecast_error.loads": Term("error of the load forecast", "share"),
    "forecast_error.generation": Term("error of the generation forecast", "share"),
    "forecast_error.draws": Term("error of the forecast of draws", "share"),
    "clearing.model": Term("network model"),
    "clearing.effort": Term("search's effort"),
    "start": Term("first day"),
    "days": Term("number of days"),
}
LAST_PARTS = {
    "devices": Term("number of devices"),
    "share": Term("share of homes"),
    "up_spread": Term("spread for more power", f"{MONEY}/kWh"),
    "down_spread": Term("spread for less power", f"{MONEY}/kWh"),
}
UNITS = {
    "_kwh_per_k": "kWh/K",
    "_k_per_kw": "K/kW",
    "_per_k": "per K",
    "_kwh": "kWh",
    "_kw": "kW",
    "_kva": "kVA",
    "_pu": "p.u.",
    "_minutes": "min",
    "_hours": "h",
    "_c": "°C",
    "_k": "K",
}


def term_of(key: str) -> Term:
    """A key that has no words of its own is spelt out, with the unit that its name ends in."""
    if key in KEYS:
        return KEYS[key]
    *path, last = key.split(".")
    suffix = next((suffix for suffix in UNITS if last.endswith(suffix)), "")
    term = LAST_PARTS.get(last) or Term(last.removesuffix(suffix).replace("_", " "), UNITS.get(suffix, ""))
    if len(path) > 1 and path[0] in ("aggregators", "generators"):
        owner = f"all {path[0]}" if path[1] == "*" else f"'{path[1]}'"
        return term._replace(words=f"{term.words} of {owner}")
    if path and path[0] not in ("market", "clearing"):
        return term._replace(words=f"{term.words} of the {' '.join(path).replace('_', ' ')}")
    return term


def define(response: str) -> str:
    return f"The {RESPONSES[response].words} is {DEFINITIONS[response]}."


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def value_in_words(value: object) -> str:
    """A name such as 007 stays as written."""
    read = as_number(str(value))
    return f"{read:.6g}" if isinstance(read, float) else str(read)


def value_with_unit(key: str, value: object) -> str:
    """Only a physical unit follows the number; a share or a ratio would not read."""
    unit = term_of(key).unit
    return f"{value_in_words(value)} {unit}" if unit in UNITS.values() else value_in_words(value)


def setting_in_words(point: Mapping[str, Any]) -> str:
    """Such as: the design at tailored and the payback at 0.7."""
    changes = [
        f"the {term_of(key).words} at {value_with_unit(key, value)}" for key, value in point.items() if pd.notna(value)
    ]
    return " and ".join(changes) or "nothing changed"


def amount_in_words(amount: float, beside: float) -> str:
    """With the decimals that a difference of `beside` needs."""
    size = abs(beside or amount)
    return f"{amount:,.{0 if size >= 100 or amount == round(amount) else 1 if size >= 10 else 2}f}"
