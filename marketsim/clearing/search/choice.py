"""The choice of blocks for some aggregators, by Benders decomposition: cuts stand in for the steps' costs."""

from collections.abc import Callable

import numpy as np

from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.effort import (
    EFFORTS,
    LEAST_SCALE_SHARE,
    PRICING_ROUNDS,
    SAMPLE_ROUGHNESS,
    SAMPLE_SCATTER,
    SAMPLED_DEPTHS,
)
from marketsim.clearing.search.master import Master
from marketsim.clearing.search.paths import Excess, Graph, cheapest_days
from marketsim.clearing.steps.cuts import Cuts
from marketsim.clearing.steps.result import Evaluation
from marketsim.kernels import Stopwatch
from marketsim.schema import Bools, Floats


class Choice:
    """Holds the best whole choice `x` with its `cost`, and a `bound` below any choice's if the cuts are sound."""

    def __init__(
        self,
        starts: Starts,
        evaluate: Callable[[Floats], Evaluation],
        x: Floats,
        clock: Stopwatch,
        scale: float = np.inf,
    ) -> None:
        day = starts.day
        self.starts = starts
        self.evaluate = evaluate
        self.clock = clock
        self.graph = Graph.of(starts)
        self.effort = EFFORTS[day.settings.effort]
        self.gap = day.settings.gap
        self._scale = scale
        # Below this the step solves are noise, so a smaller gap can never be shown.
        self.noise = 1e-8 * day.kwh_per_pu * day.highest_price * starts.shape[0] ** 0.5
        self.cuts = Cuts.none(starts.aggregators)
        self.x = x
        self.cost = np.inf
        self.bound = self.relaxed_bound = -np.inf
        self.regret = np.zeros(len(starts))
        """For each start, how far above `relaxed_bound` any choice with it lies."""
        self.tangent = np.zeros((starts.shape[0], 1 + starts.aggregators))
        """The relaxation's price of relief: each step's constant and gradient."""
        self._master: Master | None = None
        self.offer(x)

    @property
    def scale(self) -> float:
        return abs(self.cost) if np.isinf(self._scale) else self._scale

    @property
    def tolerance(self) -> float:
        return self.gap * self.scale + self.noise

    def done(self) -> bool:
        return self.cost - self.bound <= self.tolerance or self.clock.is_up()

    def estimate(self, x: Floats) -> float:
        return self.starts.cost_of(x) + float(self.cuts.estimate(self.starts.relief_of(x)).sum())

    def learn(self, relief: Floats, precision: float) -> tuple[float, int]:
        """Solve the steps, and keep the cuts that matter at this relative precision. Returns their cost and number."""
        found = self.evaluate(relief)
        scale = self.scale if np.isfinite(self.scale) else 0.0
        scale = min(scale, max(abs(self.relaxed_bound), LEAST_SCALE_SHARE * scale))
        least_gain = (precision * scale + self.noise) / (4 * len(relief))
        return float(found.cost.sum()), self.cuts.add(relief, found, least_gain)

    def offer(self, x: Floats, precision: float | None = None) -> int:
        """Try a whole choice. Returns the number of new cuts."""
        cost, new_cuts = self.learn(self.starts.relief_of(x), self.gap if precision is None else precision)
        cost += self.starts.cost_of(x)
        if cost < self.cost - self.noise / 10:
            self.x, self.cost = x.copy(), cost
        return new_cuts

    def restart(self) -> None:
        """The steps have become dearer. The cuts still hold; the best cost does not."""
        self.cost = np.inf
        self.offer(self.x)
        self.offer(np.zeros(len(self.x)))

    def sample(self) -> None:
        """Learn what each step costs from deep rebound to deep relief, so that the search meets few surprises."""
        least, most = self.starts.relief_range
        random = np.random.default_rng(0)
        for depth in np.linspace(*SAMPLED_DEPTHS, self.effort.samples):
            share = np.clip(depth + random.uniform(-SAMPLE_SCATTER, SAMPLE_SCATTER, least.shape), -1, 1)
            self.learn(np.where(share > 0, share * most, -share * least), SAMPLE_ROUGHNESS * self.effort.precision)

    def relax(self) -> None:
        """Raise the bound with fractional starts, priced in as they are needed."""
        precision = self.effort.precision
        if len(np.unique(self.cuts.step)) < self.starts.shape[0]:
            return
        if not len(self.starts):
            self.bound = float(self.cuts.estimate(self.starts.relief_of(self.x)).sum())
            return
        day = self.starts.day
        master = self._master = self._master or Master(
            self.starts, self.cuts, 1e-3 * day.kwh_per_pu * day.highest_price
        )
        for _ in range(self.effort.relaxed_rounds):
            master.add_new_cuts()
            for _ in range(PRICING_ROUNDS):
                x, estimate, weights = master.solve_relaxed()
                if not self._price_starts(master, weights, estimate):
                    break
            if self.done():
                break
            cost = self.starts.cost_of(x) + self.learn(self.starts.relief_of(x), precision)[0]
            enough = max(precision, self.gap / 4) * min(abs(cost), self.scale) + self.noise
            if cost - self.relaxed_bound <= enough or self.clock.is_up(0.5):
                break

    def _price_starts(self, master: Master, weights: Floats, estimate: float) -> bool:
        """Weighted cuts price relief. Each aggregator's cheapest day at those prices gives a bound, and new starts."""
        cuts, tangent = self.cuts, np.zeros(self.tangent.shape)
        weights = weights / np.bincount(cuts.step, weights, len(tangent))[cuts.step]
        np.add.at(tangent, cuts.step, weights[:, None] * np.column_stack([cuts.constant, cuts.gradient]))
        onward, regret = cheapest_days(self.graph, self.priced(tangent))
        bound = float(tangent[:, 0].sum() + onward[:, 0].sum())
        if bound > self.relaxed_bound:
            self.relaxed_bound = bound
            self.regret = regret
            self.tangent = tangent
            self.bound = max(bound, self.bound)
        new = np.setdiff1d(np.flatnonzero(regret <= 1e-3 * self.noise), master.columns)
        if estimate - bound <= self.noise or not len(new):
            return False
        master.add_starts(new)
        return True

    def priced(self, tangent: Floats) -> Floats:
        """Each start's cost, with its relief valued at the tangent."""
        return self.starts.cost + tangent[:, 1:].ravel() @ self.starts.relief

    def above_tangent(self) -> tuple[Graph, Excess]:
        """The same problem, with all that is linear moved into the starts' costs."""
        cuts, order = self.cuts, np.argsort(self.cuts.step, kind="stable")
        own = (np.column_stack([cuts.constant, cuts.gradient]) - self.tangent[cuts.step])[order].T
        first_cut = np.searchsorted(cuts.step[order], np.arange(len(self.tangent) + 1))
        excess = Excess(first_cut, np.ascontiguousarray(own[0]), np.ascontiguousarray(own[1:]))
        return self.graph._replace(cost=self.priced(self.tangent)), excess


def candidates(choice: Choice) -> Bools:
    """The starts that a cheaper choice could hold: any other would lift the bound above the best cost."""
    return (choice.relaxed_bound + choice.regret < choice.cost - choice.tolerance / 2) | (choice.x > 0)
