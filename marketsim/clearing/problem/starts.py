"""The starts: one binary for each offer and each step in which it can begin."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from marketsim.clearing.problem.day import Day
from marketsim.market.case import Case
from marketsim.market.offers import Block, Offer
from marketsim.schema import Floats, Ints


def valid_starts(case: Case, offer: Offer) -> Ints:
    """Steps, from 0, that lie in the window, finish in the day, and keep consumption within 0 and capacity."""
    if offer.active_steps > case.steps:
        return np.zeros(0, dtype=np.int64)
    u = case.unit_index[offer.aggregator]
    capacity_kw = case.units[u].capacity_kw
    consumption_kw = sliding_window_view(case.schedule_kw[:, u], offer.active_steps) - offer.relief_kw
    fits = (consumption_kw >= -1e-9) & (consumption_kw <= (np.inf if capacity_kw is None else capacity_kw) + 1e-9)
    starts = np.flatnonzero(fits.all(axis=1))
    return starts[(starts + 1 >= (offer.first_start or 1)) & (starts + 1 <= (offer.last_start or case.steps))]


@dataclass(frozen=True, eq=False)
class Starts:
    """Arrays by start, sorted by aggregator and then by step. A slot is step × aggregators + aggregator."""

    day: Day
    offer: Ints
    aggregator: Ints
    begin: Ints
    turn: Ints
    """First step of the rebound."""
    end: Ints
    """First step after the rebound."""
    free: Ints
    """First step after the recovery, or the day's end."""
    cost: Floats
    parts_pu: Floats
    """[offer, (response, rebound)]"""
    relief: sparse.csc_array
    """[slot, start], in p.u."""
    busy: sparse.csc_array
    """[slot, start]: 1 through response, rebound and recovery. The chosen starts sum to at most 1 in each slot."""

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def shape(self) -> tuple[int, int]:
        return self.day.case.steps, len(self.day.aggregators)

    def relief_of(self, x: Floats) -> Floats:
        return (self.relief @ x).reshape(self.shape)

    def blocks(self, x: Floats) -> list[Block]:
        offers = self.day.case.offers
        return [Block(offers[self.offer[j]], int(self.begin[j]) + 1) for j in np.flatnonzero(x > 0.5)]


def list_starts(day: Day) -> Starts:
    case = day.case
    place = {case.units[u].name: a for a, u in enumerate(day.aggregators)}
    rows, costs = [np.zeros((0, 6), dtype=np.int64)], [np.zeros(0)]
    for o, offer in enumerate(case.offers):
        begin = valid_starts(case, offer)
        turn, end = begin + offer.response_steps, begin + offer.active_steps
        free = np.minimum(end + offer.recovery_steps, case.steps)
        rows.append(np.column_stack(np.broadcast_arrays(o, place[offer.aggregator], begin, turn, end, free)))
        response, rebound = (
            np.append(0, case.step_hours * kw * case.offer_prices(offer)[kw < 0].cumsum()) for kw in offer.parts_kw
        )
        costs.append(response[turn] - response[begin] + rebound[end] - rebound[turn])
    table = np.vstack(rows)
    order = np.lexsort((table[:, 2], table[:, 1]))
    offers, aggregator, begin, turn, end, free = np.ascontiguousarray(table[order].T)
    parts_pu = np.array([offer.parts_kw for offer in case.offers]).reshape(-1, 2) / day.base_kva

    def between(first: Ints, stop: Ints, value: Floats) -> sparse.csc_array:
        lengths = stop - first
        pointers = np.append(0, lengths.cumsum())
        step = np.arange(pointers[-1]) + np.repeat(first - pointers[:-1], lengths)
        slot = step * len(place) + np.repeat(aggregator, lengths)
        return sparse.csc_array(
            (np.repeat(value, lengths), slot, pointers), shape=(case.steps * len(place), len(first))
        )

    relief = between(begin, turn, parts_pu[offers, 0]) + between(turn, end, parts_pu[offers, 1])
    busy = between(begin, free, np.ones(len(begin)))
    return Starts(day, offers, aggregator, begin, turn, end, free, np.concatenate(costs)[order], parts_pu, relief, busy)
