"""Aggregators make one block each for the day's need, and try it on their devices before they offer it."""

from marketsim.agents.aggregator import Aggregator
from marketsim.clearing.tailoring import Tailor
from marketsim.market.case import CaseData
from marketsim.market.offers import Offer

MOST_TRIES = 4
CAUTION = 0.6
"""A fleet that could not follow its profile offers this share of its latitude in the next try."""


def tailor_blocks(schedule: CaseData, aggregators: list[Aggregator]) -> list[Offer]:
    if not aggregators:
        return []
    trust = dict.fromkeys(aggregators, 1.0)
    latitudes = {aggregator.name: aggregator.fleet.latitude(1.0) for aggregator in aggregators}
    tailor = Tailor(schedule, latitudes)
    for _ in range(MOST_TRIES):
        profiles = tailor.solve()
        relief_kw = {a: a.fleet.adopt(profiles[a.name].x) for a in aggregators}
        strays = [aggregator for aggregator in aggregators if not aggregator.fleet.can_follow(relief_kw[aggregator])]
        for aggregator in strays:
            trust[aggregator] *= CAUTION
            tailor.narrow(aggregator.name, aggregator.fleet.latitude(trust[aggregator]))
        if not strays:
            break
    offers = []
    for aggregator in aggregators:
        profile = profiles[aggregator.name]
        owed_kwh = float(latitudes[aggregator.name].owed_kwh @ profile.x)
        offers += aggregator.offer_tailored(relief_kw[aggregator], owed_kwh, profile.need)
    return offers
