"""The starts: one binary for each offer and each step in which it can begin."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from marketsim.clearing.problem.day import Day
from marketsim.market.case import CaseData
from marketsim.market.offers import Block, Offer
from marketsim.schema import Floats, Ints


def valid_starts(case: CaseData, offer: Offer) -> Ints:
    """Steps, from 0, that lie in the window, finish in the day, and keep consumption within 0 and capacity."""
    u = case.unit_index[offer.aggregator]
    unit = case.units[u]
    relief_kw = offer.relief_kw
    fits_until = case.steps - len(relief_kw) + 1
    starts = np.arange((offer.first_start or 1) - 1, min(offer.last_start or fits_until, fits_until))
    consumption_kw = case.schedule_kw[starts[:, None] + np.arange(len(relief_kw)), u] - relief_kw
    fits = consumption_kw >= -unit.export_kw - 1e-6
    if unit.capacity_kw is not None:
        fits &= consumption_kw <= unit.capacity_kw + 1e-6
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

    def cost_of(self, x: Floats) -> float:
        """Few starts are chosen. A product over all would wake BLAS's threads, which take the cores from ours."""
        chosen = np.flatnonzero(x)
        return float(self.cost[chosen] @ x[chosen])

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
    begins = [valid_starts(case, offer) for offer in case.offers]
    costs = []
    for offer, relief_kw, own in zip(case.offers, shapes, begins, strict=True):
        steps = own[:, None] + np.arange(len(relief_kw))
        up, down = case.offer_prices(offer)
        costs.append(offer.priced(case.step_hours * np.where(relief_kw > 0, up[steps], down[steps]) @ relief_kw))

    owner = np.array([place[offer.aggregator] for offer in case.offers], dtype=np.int64)
    length = np.array([offer.active_steps for offer in case.offers], dtype=np.int64)
    rest = np.array([offer.recovery_steps for offer in case.offers], dtype=np.int64)
    offers = np.repeat(np.arange(len(begins)), list(map(len, begins)))
    begin = np.concatenate([np.zeros(0, dtype=np.int64), *begins])
    order = np.lexsort((begin, owner[offers]))
    offers, begin = offers[order], begin[order]
    end = begin + length[offers]
    return Starts(
        day=day,
        aggregators=len(place),
        offer=offers,
        aggregator=owner[offers],
        begin=begin,
        end=end,
        free=np.minimum(end + rest[offers], case.steps),
        cost=np.concatenate([np.zeros(0), *costs])[order],
        first_level=np.append(0, length.cumsum()),
        levels_pu=np.concatenate([np.zeros(0), *shapes]) / day.base_kva,
    )
