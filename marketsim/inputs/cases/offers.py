"""A case's offers: offers.csv, and shapes.csv for the blocks that are not in two parts."""

from typing import Literal

from pydantic import Field

from marketsim.errors import spans
from marketsim.inputs.grids.feeders import Listing, Tables
from marketsim.market.offers import SHAPE_COLUMNS, Offer, ShapedOffer, Terms, TwoPartOffer, Unit
from marketsim.names import Names
from marketsim.schema import MAX_OFFERS, MAX_STEPS, Record


class OfferRow(Terms):
    direction: Literal["up", "down"] | None = None
    """Direction of the response; `up` consumes less. This and the next four are empty for a block in shapes.csv."""
    response_kw: float | None = Field(default=None, gt=0)
    """Power of the response."""
    response_steps: int | None = Field(default=None, ge=1, le=MAX_STEPS)
    """Length of the response."""
    rebound_kw: float | None = Field(default=None, ge=0)
    """Power of the rebound, which follows at once and goes the other way."""
    rebound_steps: int | None = Field(default=None, ge=0, le=MAX_STEPS)
    """Length of the rebound."""


class ShapeRow(Record):
    aggregator: str
    """The unit that offers the block."""
    offer: str
    """Its name in offers.csv."""
    step: int = Field(ge=1, le=MAX_STEPS)
    """Counted from the block's start. Every step needs a row, with 0 while the block waits."""
    relief_kw: float
    """Positive is up (less consumption), negative is down."""


def read_offers(tables: Tables, units: Listing[Unit], steps: int, faults: list[str]) -> tuple[Offer, ...]:
    if not tables.has("offers") and all(unit.kind != "aggregator" for unit in units.values):
        return ()
    rows = Listing.read(tables, "offers", OfferRow, MAX_OFFERS, faults)
    rows.resolve("aggregator", units.names("unit"), "unit")
    rows.check_unique("offer", "aggregator", "name")
    before = len(faults)
    shapes = _read_shapes(tables, units, rows, faults)
    offers = list[Offer]()
    shapes_are_sound = len(faults) == before
    kinds = {unit.name: unit.kind for unit in units.values}
    for k, row in rows.records.items():
        if (kind := kinds.get(row.aggregator, "aggregator")) != "aggregator":
            rows.fault(k, "aggregator", f"'{row.aggregator}' is a {kind}. Only aggregators offer blocks.")
        if steps and (row.first_start or 1) > steps:
            rows.fault(k, "first_start", f"the day has only {steps} steps. Lower it, or remove the offer.")
        values = row.model_dump(exclude_none=True)
        shape_kw = shapes.get((row.aggregator, row.name))
        given = [column for column in SHAPE_COLUMNS if column in values]
        if shape_kw and given:
            rows.fault(
                k, given[0], "this offer also has rows in the table shapes. Empty these columns, or remove those rows."
            )
        elif shape_kw:
            offers.append(ShapedOffer(**values, shape_kw=shape_kw))
        elif len(given) == len(SHAPE_COLUMNS):
            offers.append(TwoPartOffer(**values))
        elif given:
            for column in SHAPE_COLUMNS:
                if column not in given:
                    rows.fault(k, column, "this is missing. Add it.")
        elif shapes_are_sound:
            rows.fault(
                k, "direction", "this is missing. Fill in response and rebound, or give the offer rows in shapes.csv."
            )
    return tuple(offers)


def _read_shapes(
    tables: Tables, units: Listing[Unit], offers: Listing[OfferRow], faults: list[str]
) -> dict[tuple[str, str], tuple[float, ...]]:
    if not tables.has("shapes"):
        return {}
    earlier = len(faults)
    rows = Listing.read(tables, "shapes", ShapeRow, 20 * MAX_OFFERS, faults)
    rows.resolve("aggregator", units.names("unit"), "unit")
    rows.resolve("offer", offers.names("offer") or Names(()), "offer")
    rows.check_unique("step", "aggregator", "offer", "step")
    whole = len(faults) == earlier  # a faulty row is left out, and would be reported again as a missing step
    by_offer: dict[tuple[str, str], dict[int, int]] = {}
    for k, row in rows.records.items():
        by_offer.setdefault((row.aggregator, row.offer), {})[row.step] = k
    known = {(offer.aggregator, offer.name) for offer in offers.values}
    shapes = {}
    for name, by_step in by_offer.items():
        first = min(by_step.values())
        shape_kw = tuple(rows.records[k].relief_kw for _, k in sorted(by_step.items()))
        if name not in known and not faults:
            rows.fault(first, "offer", f"'{name[0]}' has no offer '{name[1]}'. Add its row to offers.csv.")
        elif whole and (missing := set(range(1, max(by_step))) - set(by_step)):
            rows.fault(first, "step", f"'{name[1]}' lacks step {spans(missing)}. Add it, with 0 kW if the block waits.")
        elif not any(shape_kw):
            rows.fault(first, "relief_kw", f"'{name[1]}' is 0 in every step. Give it some power, or remove it.")
        shapes[name] = shape_kw
    return shapes
