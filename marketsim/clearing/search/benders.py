"""Choose the blocks: Benders decomposition by step, with annealing to find whole blocks.

Every loop is bounded by a count, never by the clock, unless the user sets a time limit.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.master import Master
from marketsim.clearing.search.paths import Graph, Surrogate, anneal, cheapest_days
from marketsim.clearing.steps.costs import Evaluation, Steps
from marketsim.clearing.steps.cuts import Cuts
from marketsim.schema import Floats, Ints

RELAXED_ROUNDS = 12
PRICING_ROUNDS = 4
ANNEALING_ROUNDS = 10
LEARNING_ROUNDS = 14
"""Extra short rounds, for as long as the annealing keeps finding limits that the cuts did not know."""
MOST_ROUNDS = 90
RUGGED_GAP = 0.1
ANNEALING_WORK = 50_000_000
"""Sweeps × starts up to which a day with a rugged gap gets more rounds."""
CHAINS = 2
SWEEPS = 500
BRANCHING_ROUNDS = 30
BRANCHING_STARTS = 450
BRANCHING_WORK = 300_000
"""Nodes × starts."""
COARSE = 2e-3
"""Relative precision of the cuts before the proof. Fewer cuts make the annealing quicker."""


class Search:
    """Holds the best whole choice `x` with its `cost`, and a `bound` below the cost of any choice."""

    def __init__(self, starts: Starts, steps: Steps, deadline: float, tell: Callable[[str], None]) -> None:
        self.starts, self.steps, self.deadline, self.tell = starts, steps, deadline, tell
        self.graph, self.gap = Graph.of(starts), starts.day.settings.gap
        # Below this the step solves are noise, so a smaller gap can never be shown.
        self.noise = 1e-8 * starts.day.kwh_per_pu * starts.day.highest_price * starts.shape[0] ** 0.5
        self.in_ac = self.timed_out = False
        self.x = np.zeros(len(starts))
        self.regret = np.zeros(len(starts))
        self.bound = self._relaxed_bound = -np.inf
        found = steps.evaluate(starts.relief_of(self.x), in_ac=False)
        self.cuts = Cuts.first(found)
        self.cost, self.exact = float(found.cost.sum()), found.exact
        self.master = Master(starts, self.cuts, self._cost_unit())

    def _cost_unit(self) -> float:
        return 1e-3 * self.starts.day.kwh_per_pu * self.starts.day.highest_price

    def restart(self, *, in_ac: bool) -> None:
        """The steps have become dearer, by loss cuts or by recovery. The cuts still hold; the best cost does not."""
        self.in_ac, self.cost = in_ac, np.inf
        self.offer(self.x)
        self.offer(np.zeros(len(self.x)))

    @property
    def tolerance(self) -> float:
        return self.gap * abs(self.cost) + self.noise

    def done(self) -> bool:
        if self.cost - self.bound <= self.tolerance:
            return True
        return self._is_past(self.deadline)

    def _is_past(self, moment: float) -> bool:
        late = time.perf_counter() > moment
        self.timed_out |= late
        return late

    def _learn(self, x: Floats, precision: float) -> tuple[float, Evaluation, int]:
        """Solve the steps for x, and keep the cuts that matter at this relative precision."""
        relief = self.starts.relief_of(x)
        found = self.steps.evaluate(relief, in_ac=self.in_ac)
        cost = float(self.starts.cost @ x + found.cost.sum())
        scale = min(abs(cost), abs(self.cost))
        return cost, found, self.cuts.add(relief, found, (precision * scale + self.noise) / (4 * len(relief)))

    def offer(self, x: Floats, precision: float | None = None) -> int:
        """Try a whole choice. Returns the number of new cuts."""
        cost, found, new_cuts = self._learn(x, self.gap if precision is None else precision)
        if cost < self.cost - self.noise / 10:
            self.x, self.cost, self.exact = x.copy(), cost, found.exact
            self.tell(f"cost {cost:,.6g}")
        return new_cuts

    def relax(self) -> bool:
        """Raise the bound with fractional starts, priced in as they are needed.

        Returns whether the cones were tight.
        """
        exact, halfway = self.exact, (time.perf_counter() + self.deadline) / 2
        if not len(self.starts):
            self.bound = self.cost
            return exact
        self._relaxed_bound = -np.inf
        for _ in range(RELAXED_ROUNDS):
            self.master.add_new_cuts()
            for _ in range(PRICING_ROUNDS):
                x, estimate, weights = self.master.solve_relaxed()
                if not self._price_starts(weights, estimate):
                    break
            if self.done():
                break
            cost, found, _ = self._learn(x, COARSE)
            exact = found.exact
            if cost - self.bound <= max(COARSE, self.gap / 4) * abs(cost) + self.noise or self._is_past(halfway):
                break
        return exact

    def _price_starts(self, weights: Floats, estimate: float) -> bool:
        """Weighted cuts price relief. Each aggregator's cheapest day at those prices gives a bound, and new starts."""
        cuts, (steps, _) = self.cuts, self.starts.shape
        weights = weights / np.bincount(cuts.step, weights, steps)[cuts.step]
        prices = weights @ cuts.by_slot(steps)
        cheapest, regret = cheapest_days(self.graph, self.starts.cost + prices @ self.starts.relief)
        bound = float(weights @ cuts.constant) + cheapest
        if bound > self._relaxed_bound:
            self._relaxed_bound, self.regret, self.bound = bound, regret, max(bound, self.bound)
        new = np.setdiff1d(np.flatnonzero(regret <= 1e-3 * self.noise), self.master.columns)
        if estimate - bound <= self.noise or not len(new):
            return False
        self.master.add_starts(new)
        return True

    def find_whole_blocks(self) -> None:
        self._anneal()
        self._branch()

    def _anneal(self) -> None:
        """Anneal on the cuts, solve the steps for the result, and repeat with the better cuts."""
        level = misled_rounds = work = 0
        for round_ in range(MOST_ROUNDS):
            rugged = self.cost - self._relaxed_bound > RUGGED_GAP * abs(self.cost)
            if self.done() or (level >= ANNEALING_ROUNDS and (work > ANNEALING_WORK or not rugged)):
                return
            # Past the planned rounds, start hot again: where the gap is wide, good choices lie far apart.
            temperatures = self._temperatures(
                level / (ANNEALING_ROUNDS - 1) if level < ANNEALING_ROUNDS else 0.2 * (level % 3)
            )
            cuts = Surrogate.of(self.cuts, self.starts.relief_of(self.x))
            seeds = range(CHAINS * round_, CHAINS * (round_ + 1))
            x = min(self.steps.map(partial(self._chain, cuts, temperatures), seeds), key=self._estimate)
            work += len(temperatures) * len(x)
            estimate, misled = self._estimate(x), False
            if estimate < self.cost - self.noise and not np.array_equal(x, self.x):
                self.offer(x, COARSE)
                misled = self._estimate(x) - estimate > 0.01 * abs(self.cost) and misled_rounds < LEARNING_ROUNDS
            elif len(self._candidates()) <= BRANCHING_STARTS:
                return
            level, misled_rounds = level + (not misled), misled_rounds + misled

    def _chain(self, cuts: Surrogate, temperatures: Floats, seed: int) -> Floats:
        x, cuts = self.x.copy(), cuts._replace(values=cuts.values.copy())
        anneal(self.graph, cuts, x, temperatures, seed)
        anneal(self.graph, cuts, x, np.full(3, 1e-4 * temperatures[-1]), seed)
        return x

    def _estimate(self, x: Floats) -> float:
        return float(self.starts.cost @ x + self.cuts.estimate(self.starts.relief_of(x)).sum())

    def _temperatures(self, progress: float) -> Floats:
        """Cool from what a typical wrong start costs to far below a block's premium. Later rounds cool slower."""
        starts, day = self.starts, self.starts.day
        energy_kwh = np.abs(starts.parts_pu[starts.offer, 0] * (starts.turn - starts.begin)).mean() * day.kwh_per_pu
        premium = energy_kwh * np.mean([offer.up_price - offer.down_price for offer in day.case.offers])
        typical = max(float(np.median(self.regret)), 0.1 * premium, self.noise)
        coldest = 0.015 * np.clip(premium, 0.01 * typical, typical)
        sweeps = SWEEPS * (0.25 + 1.5 * progress) * min(1, len(starts) / 2000)
        return np.geomspace(0.6 * typical * 0.35**progress, coldest, int(sweeps) + 5)

    def _candidates(self) -> Ints:
        """The starts that a cheaper choice could hold: any other would lift the bound above the best cost."""
        return np.flatnonzero((self._relaxed_bound + self.regret < self.cost - self.tolerance / 2) | (self.x > 0))

    def _branch(self) -> None:
        """Prove the best choice by branch and bound, if few enough starts are left in play."""
        work = BRANCHING_WORK
        for _ in range(BRANCHING_ROUNDS):
            candidates = self._candidates()
            if self.done() or len(candidates) > BRANCHING_STARTS or work < len(candidates):
                return
            ceiling = self.cost - self.tolerance / 2
            if not len(candidates):
                self.bound = ceiling
                return
            master = Master(self.starts, self.cuts, self._cost_unit())
            master.add_starts(candidates)
            seconds = max(self.deadline - time.perf_counter(), 1e-3)
            found = master.solve_whole(self.x, self.gap / 2, work // len(candidates), seconds)
            work -= (found.nodes + 20) * len(candidates)
            self.bound = max(self.bound, min(found.bound, ceiling))
            if found.x is None or self.done() or not self.offer(found.x):
                return
