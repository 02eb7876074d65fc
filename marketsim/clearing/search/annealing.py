"""Annealing on the cuts: one aggregator after another redraws its whole day, exactly, given the others."""

from dataclasses import replace
from functools import partial

import numpy as np

from marketsim.clearing.search.choice import Choice, candidates
from marketsim.clearing.search.effort import (
    CHAIN_STYLES,
    COLDEST,
    FIRST_ROUND_SHARE,
    FROZEN,
    LEAST_PREMIUM_SHARE,
    LEAST_REDRAWS,
    MISLEADING_SHARE,
    REBUILD_SHARE,
    SETTLING_REDRAWS,
    STARTS_FOR_ALL_REDRAWS,
)
from marketsim.clearing.search.paths import Excess, Graph
from marketsim.clearing.search.redrawing import Parts, redraw_in_turn
from marketsim.clearing.steps.costs import Map
from marketsim.schema import Floats


def anneal(choice: Choice, each: Map, rounds: int, redraws: int, first_seed: int = 0, repeats: float = np.inf) -> None:
    """Anneal on the cuts, solve the steps for the result, and repeat with the better cuts.

    It stops early once `repeats` chains have come back to the best choice.
    """
    effort, starts = choice.effort, choice.starts
    in_play = np.zeros(0, dtype=np.int64)
    finished = misled = repeated = 0
    while finished < rounds and repeated < repeats and not choice.done():
        promising = np.flatnonzero(candidates(choice))
        if not len(promising):
            return
        graph, cuts = choice.above_tangent()
        if not len(in_play) or len(promising) < REBUILD_SHARE * len(in_play):
            in_play = promising
            playing = replace(starts, cost=graph.cost).at(in_play)
            parts = Parts.of(playing)
            premium = typical_premium(choice)

        cuts = cuts.shifted(starts.relief_of(choice.x))
        length = _chain_length(redraws, len(starts), is_first=not finished)
        chain = partial(_chain, Graph.of(playing), parts, cuts, choice.x[in_play], premium, length)
        seed = 1000 * starts.day.settings.search_seed + effort.chains * (first_seed + finished + misled)
        found = np.zeros((effort.chains, len(starts)))
        found[:, in_play] = list(each(chain, range(seed, seed + effort.chains)))
        repeated += int((found == choice.x).all(axis=1).sum())

        x = min(found, key=choice.estimate)
        estimate = choice.estimate(x)
        surprise = 0.0
        if estimate < choice.cost - choice.noise and not np.array_equal(x, choice.x):
            choice.offer(x, effort.precision)
            repeated = 0
            surprise = choice.estimate(x) - estimate
        if surprise > MISLEADING_SHARE * choice.scale and misled < effort.learning_rounds:
            misled += 1
        else:
            finished += 1


def typical_premium(choice: Choice) -> float:
    """What a block costs beyond the energy that it moves, or what a typical wrong one costs if that is far more."""
    starts, day = choice.starts, choice.starts.day
    moved_kwh = np.abs(starts.relief.data).sum() / 2 / len(starts) * day.kwh_per_pu
    premium = moved_kwh * np.mean([offer.up_price - offer.down_price for offer in day.case.offers])
    return max(float(premium), LEAST_PREMIUM_SHARE * float(np.median(choice.regret)), choice.noise)


def _chain_length(redraws: int, starts: int, *, is_first: bool) -> int:
    length = redraws * min(1, starts / STARTS_FOR_ALL_REDRAWS)
    return max(int(length * FIRST_ROUND_SHARE if is_first else length), LEAST_REDRAWS)


def _chain(graph: Graph, parts: Parts, cuts: Excess, x: Floats, premium: float, length: int, seed: int) -> Floats:
    """Cool down from `x`, and then settle at next to no temperature."""
    x = x.copy()
    cuts = cuts._replace(values=cuts.values.copy())
    hottest, softest = CHAIN_STYLES[seed % len(CHAIN_STYLES)]
    temperatures = premium * np.geomspace(hottest, COLDEST, length)
    hardness = np.geomspace(softest, 1.0, length)
    redraw_in_turn(graph, parts, cuts, x, temperatures, hardness, seed)
    frozen = np.full(SETTLING_REDRAWS, FROZEN * premium)
    redraw_in_turn(graph, parts, cuts, x, frozen, np.ones(SETTLING_REDRAWS), seed)
    return x
