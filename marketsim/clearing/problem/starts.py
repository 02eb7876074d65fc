"""The starts: one binary for each offer and each step in which it can begin."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from marketsim.clearing.problem.day import Day
from marketsim.market.case import Case
from marketsim.market.offers import Block, Offer
from marketsim.schema import Floats, Ints


def valid_starts(case: Case, offer: Offer) -> Ints:
    """Steps, from 0, that lie in the window, finish in the day, and keep consumption within 0 and capacity."""
    u, fits_until = case.unit_index[offer.aggregator], case.steps - offer.active_steps + 1
    starts, capacity_kw = (
        np.arange((offer.first_start or 1) - 1, min(offer.last_start or fits_until, fits_until)),
        case.units[u].capacity_kw,
    )
    consumption_kw = case.schedule_kw[starts[:, None] + np.arange(offer.active_steps), u] - offer.relief_kw
    fits = (consumption_kw >= -case.units[u].export_kw - 1e-6) & (
        consumption_kw <= (np.inf if capacity_kw is None else capacity_kw) + 1e-6
    )
    return starts[fits.all(axis=1)]


@dataclass(frozen=True, eq=False)
class Starts:
    """Arrays by start, sorted by aggregator and then by step. A slot is step × aggregators + aggregator."""

    day: Day
    aggregators: int
    offer: Ints
    aggregator: Ints
    begin: Ints
    end: Ints
    """First step after the block."""
    free: Ints
    """First step after the recovery, or the day's end."""
    cost: Floats
    first_level: Ints
    levels_pu: Floats
    """All offers' reliefs by step, end to end. Offer o has first_level[o]:first_level[o + 1]."""

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def shape(self) -> tuple[int, int]:
        return self.day.case.steps, self.aggregators

    def _by_slot(self, stop: Ints) -> tuple[sparse.csc_array, Ints]:
        """Ones from each start to its `stop`, and for each entry the number of its step in the block."""
        lengths = stop - self.begin
        pointers = np.append(0, lengths.cumsum())
        within = np.arange(pointers[-1]) - np.repeat(pointers[:-1], lengths)
        slot = within * self.aggregators + np.repeat(self.begin * self.aggregators + self.aggregator, lengths)
        return sparse.csc_array((np.ones(len(slot)), slot, pointers), shape=(np.prod(self.shape), len(self))), within

    @cached_property
    def relief(self) -> sparse.csc_array:
        """[slot, start], in p.u."""
        matrix, within = self._by_slot(self.end)
        matrix.data[:] = self.levels_pu[np.repeat(self.first_level[self.offer], self.end - self.begin) + within]
        return matrix

    @cached_property
    def busy(self) -> sparse.csc_array:
        """[slot, start]: 1 through a block and its recovery. The chosen starts sum to at most 1 in each slot."""
        return self._by_slot(self.free)[0]

    @cached_property
    def relief_range(self) -> Floats:
        """[(least, most), step, aggregator]"""
        ends = np.zeros((2, np.prod(self.shape)))
        np.minimum.at(ends[0], self.relief.indices, self.relief.data)
        np.maximum.at(ends[1], self.relief.indices, self.relief.data)
        return ends.reshape(2, *self.shape)

    def relief_of(self, x: Floats) -> Floats:
        return (self.relief @ x).reshape(self.shape)

    def blocks(self, x: Floats) -> list[Block]:
        offers = self.day.case.offers
        return [Block(offers[self.offer[j]], int(self.begin[j]) + 1) for j in np.flatnonzero(x > 0.5)]

    def of(self, aggregators: Ints) -> tuple["Starts", Ints]:
        """Those of some aggregators, in rising order, and where they are among these."""
        at = np.flatnonzero(np.isin(self.aggregator, aggregators))
        some = self.at(at)
        return replace(some, aggregators=len(aggregators), aggregator=np.searchsorted(aggregators, some.aggregator)), at

    def at(self, chosen: Ints) -> "Starts":
        names = ("offer", "aggregator", "begin", "end", "free", "cost")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})


def list_starts(day: Day) -> Starts:
    case = day.case
    place = {case.units[u].name: a for a, u in enumerate(day.aggregators)}
    shapes = [offer.relief_kw for offer in case.offers]
    begins, costs = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
    for offer, relief_kw in zip(case.offers, shapes, strict=True):
        begins.append(begin := valid_starts(case, offer))
        steps, (up, down) = begin[:, None] + np.arange(len(relief_kw)), case.offer_prices(offer)
        costs.append(offer.priced(case.step_hours * np.where(relief_kw > 0, up[steps], down[steps]) @ relief_kw))
    offers, begin = np.repeat(np.arange(len(shapes)), list(map(len, begins[1:]))), np.concatenate(begins)
    by_offer = [(place[offer.aggregator], offer.active_steps, offer.recovery_steps) for offer in case.offers]
    owner, length, rest = np.array(by_offer, dtype=np.int64).reshape(-1, 3).T
    order = np.lexsort((begin, owner[offers]))
    offers, begin, cost = offers[order], begin[order], np.concatenate(costs)[order]
    end, levels_pu = begin + length[offers], np.concatenate([np.zeros(0), *shapes]) / day.base_kva
    free = np.minimum(end + rest[offers], case.steps)
    return Starts(
        day, len(place), offers, owner[offers], begin, end, free, cost, np.append(0, length.cumsum()), levels_pu
    )
