"""Calls to a design's methods. It may be a user's, so results are checked, and errors are placed in its code."""

import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from marketsim.agents.designs import DESIGNS, Design
from marketsim.agents.market_day import MarketDay
from marketsim.errors import InputError
from marketsim.market.offers import Offer
from marketsim.market.rules import Rules
from marketsim.schema import Floats


def tariff_of(design: Design, hours: Floats, rules: Rules) -> Floats:
    tariff = np.asarray(_call(design, design.tariff, hours.copy(), rules), dtype=float)
    if tariff.shape != hours.shape or not np.isin(tariff, (-1, 0, 1)).all():
        raise InputError(f"The tariff of '{design.name}' must be 1, 0 or −1 for each of the hours it is given.")
    return tariff


def intervene(design: Design, day: MarketDay) -> None:
    if _call(design, design.intervene, day) is not None:
        raise InputError(f"The method `intervene` of '{design.name}' returns a value. Return blocks from `offers`.")


def offers_of(design: Design, day: MarketDay) -> tuple[Offer, ...]:
    offers = _call(design, design.offers, day)
    menus: Mapping[str, Mapping[str, Offer]] = {fleet.name: fleet.aggregator.menu for fleet in day.fleets}
    if not isinstance(offers, list | tuple) or not all(
        isinstance(offer, Offer) and offer.name_in_menu in menus.get(offer.aggregator, ()) for offer in offers
    ):
        raise InputError(
            f"The method `offers` of '{design.name}' must return a list of the blocks that `day` gives it. "
            "It may leave some out, or change their terms."
        )
    return tuple(
        _checked(design, offer, menus[offer.aggregator][offer.name_in_menu], day.step_hours) for offer in offers
    )


def _checked(design: Design, offer: Offer, offered: Offer, step_hours: float) -> Offer:
    """The case's prices by step override an offer's own, so a change of those becomes a change of its whole price."""
    if offer is offered:
        return offer
    try:
        change = np.where(offer.relief_kw > 0, offer.up_price - offered.up_price, offer.down_price - offered.down_price)
        more = step_hours * float(change @ offer.relief_kw)
        terms = {
            "up_price": offered.up_price,
            "down_price": offered.down_price,
            "fixed_price": offer.fixed_price + more,
        }
        terms |= {} if offer.least_price is None else {"least_price": offer.least_price + more}
        return type(offer).model_validate(vars(offer) | terms)
    except (ValidationError, TypeError) as error:
        fault = error.errors()[0] if isinstance(error, ValidationError) else {"loc": (), "msg": error}
        raise InputError(
            f"The design '{design.name}' changes the offer '{offer.name}' wrongly: {'.'.join(map(str, fault['loc']))} "  # type: ignore[call-overload]
            f"({fault['msg']}). docs/designs.md lists the terms that may change."
        ) from None


def _call(design: Design, method: Callable[..., Any], *arguments: object) -> Any:
    try:
        return method(*arguments)
    except InputError:
        raise
    except Exception as error:
        if type(design) in DESIGNS.values():
            raise
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        where = f"{own[-1].filename}, line {own[-1].lineno}: " if own else ""
        raise InputError(
            f"{where}the method `{method.__name__}` of the design '{design.name}' fails with "
            f"{type(error).__name__}: {error}"
        ) from error
