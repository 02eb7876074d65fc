"""What each step of a day costs for a given relief. Once the blocks are chosen, the steps are independent."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.steps.conic import Conic
from marketsim.clearing.steps.phase_steps import PhaseSteps
from marketsim.clearing.steps.program import FAILED, SETTLED
from marketsim.clearing.steps.result import Evaluation, LimitName, StepResult
from marketsim.clearing.steps.shortcut import Shortcut, has_shortcut
from marketsim.schema import Floats, Ints

SCOUT_EVERY = 6
"""At first, every so many steps are solved ahead, to tell their neighbours which limits to watch."""
Map = Callable[[Callable, Iterable], Iterator]


class Steps:
    def __init__(self, day: Day, relief_range: Floats, penalty: float, parallel_map: Map) -> None:
        self.day = day
        self.penalty = penalty
        self.map = parallel_map
        self.in_ac = day.settings.model == "auto"
        self.shortcut: Shortcut | None = None
        self.phases: PhaseSteps | None = None
        self._prepare(relief_range)
        self.pressing: set[LimitName] = set()
        """The limits that have cost money so far."""
        self._known: dict[tuple[int, bool, bytes], tuple[float, float, Floats, bool]] = {}

    def _prepare(self, relief_range: Floats) -> None:
        if self.day.has_phases:
            self.phases = PhaseSteps(self.day, self.penalty, relief_range)
        elif has_shortcut(self.day):
            self.shortcut = Shortcut(self.day, self.penalty, relief_range)

    def conic_of(self, t: int) -> Conic:
        return self.conic

    @cached_property
    def conic(self) -> Conic:
        return Conic(self.day, self.penalty)

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        self.conic.add_loss_cuts(by_step)
        self._known.clear()

    def evaluate(self, relief: Floats, *, proving: bool = False) -> Evaluation:
        """For relief [step, aggregator]. With `proving`, the steps are relaxed as far as sound cuts need."""
        keys = [(t, proving and self.in_ac, row.tobytes()) for t, row in enumerate(relief.round(10) + 0.0)]
        if len(new := np.array([t for t, key in enumerate(keys) if key not in self._known], dtype=np.int64)):
            found = Evaluation.empty(*relief.shape)
            self._solve(new, relief, proving, found)
            self._known.update(
                {keys[t]: (found.cost[t], found.floor[t], found.gradient[t], found.sound[t]) for t in new}
            )
        return Evaluation(*map(np.array, zip(*(self._known[key] for key in keys), strict=True)))

    def _solve(self, steps: Ints, relief: Floats, proving: bool, found: Evaluation) -> None:
        if self.phases:
            part, pressing = self.phases.evaluate(steps, relief[steps])
            found.put(steps, part)
            self.pressing |= pressing
        elif len(left := self._by_shortcut(steps, relief, proving, found) if self.shortcut else steps):
            self._by_conic(left, relief, proving, found)

    def _by_shortcut(self, steps: Ints, relief: Floats, proving: bool, found: Evaluation) -> Ints:
        """Returns the steps that it cannot do."""
        assert self.shortcut
        task = self.shortcut.task(steps, relief[steps])
        answer = self.shortcut.prove(task, steps) if proving and self.in_ac else self.shortcut.solve(task)
        found.put(steps, part := self.shortcut.evaluation(steps, task, answer))
        priced = np.flatnonzero((answer.limit_price > self.day.least_shadow_price).any(axis=0))
        self.pressing |= {self.shortcut.name_of(int(limit))[0] for limit in priced}
        return steps[answer.status == FAILED if self.in_ac and not proving else ~part.sound]

    def _by_conic(self, steps: Ints, relief: Floats, proving: bool, found: Evaluation) -> None:
        conic = self.conic

        def solve(some: Ints) -> None:
            solutions = self.map(lambda t: conic.solve(t, relief[t], in_ac=self.in_ac and not proving), some.tolist())
            for t, step in zip(some, solutions, strict=True):
                found.cost[t] = found.floor[t] = step.cost
                found.gradient[t] = conic.compiled.relief_gradient(t, step.gradient)
                found.sound[t] = step.accurate and not step.recovered
                priced = np.flatnonzero(step.limit_price > self.day.least_shadow_price * self.day.kwh_per_pu)
                self.pressing |= {conic.compiled.limits[k][:2] for k in priced}

        solve(scouts := steps[: 0 if self._known else None : SCOUT_EVERY])
        for t in scouts:
            for neighbour in conic.solvers[max(t - SCOUT_EVERY + 1, 0) : t + SCOUT_EVERY]:
                neighbour.watched |= conic.solvers[t].watched
        solve(np.setdiff1d(steps, scouts))

    def dispatch(self, relief: Floats) -> list[StepResult]:
        """The full solution of every step."""
        results = self._dispatch(np.arange(len(relief)), relief)
        return [results[t] for t in range(len(relief))]

    def _dispatch(self, steps: Ints, relief: Floats) -> dict[int, StepResult]:
        if self.phases:
            return dict(zip(steps.tolist(), self.phases.dispatch(steps, relief[steps]), strict=True))
        results = dict[int, StepResult]()
        if self.shortcut:
            answer = self.shortcut.solve(task := self.shortcut.task(steps, relief[steps]))
            sound = self.shortcut.is_sound(task, answer)
            for k in np.flatnonzero((answer.status == SETTLED) & (sound | self.in_ac)).tolist():
                results[int(steps[k])] = self.shortcut.result(answer, k, int(steps[k]), recovered=not sound[k])
        if left := [t for t in steps.tolist() if t not in results]:
            conic = self.conic
            solved = self.map(lambda t: conic.result(t, conic.solve(t, relief[t], in_ac=self.in_ac, final=True)), left)
            results |= zip(left, solved, strict=True)
        return results
