"""The fast way to solve a day: relax it, plan the blocks zone by zone, and prove what can be proven."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.search.annealing import anneal
from marketsim.clearing.search.choice import Choice
from marketsim.clearing.search.effort import FIRST_BEAM, LEAST_AGGREGATORS_TO_SPLIT, RUGGED_SEEDS, SECOND_SEEDS
from marketsim.clearing.search.exact import plan_exactly, replan
from marketsim.clearing.search.labelling import label
from marketsim.clearing.search.solution import Solution
from marketsim.clearing.search.zone_bound import ZoneBound
from marketsim.clearing.search.zones import Zone, find_zones
from marketsim.clearing.steps.costs import Steps
from marketsim.clearing.steps.cutout import Cutout
from marketsim.clearing.steps.program import FAILED
from marketsim.clearing.steps.result import Evaluation
from marketsim.clearing.steps.shortcut import has_shortcut
from marketsim.kernels import Stopwatch
from marketsim.schema import Floats, Ints


class Decomposition:
    def __init__(
        self, starts: Starts, steps: Steps, clock: Stopwatch, tell: Callable[[str], None], known: Floats | None = None
    ) -> None:
        """`known` is a choice to start from."""
        self.known = known
        self.starts = starts
        self.steps = steps
        self.clock = clock
        self.tell = tell
        self.whole = Choice(starts, steps.evaluate, np.zeros(len(starts)), clock)
        self.effort = self.whole.effort

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        self.steps.add_loss_cuts(by_step)
        self.whole.restart()

    def solve(self) -> Solution:
        whole = self.whole
        if 0 < len(self.starts) == len(np.unique(self.starts.aggregator)):  # such blocks may be made for each other
            whole.offer(np.ones(len(self.starts)))
        if self.known is not None:
            whole.offer(self.known)
        whole.relax()
        zones = find_zones(self.starts.day, self.steps.pressing)
        if self._is_split(zones):
            self._plan_zones(zones)
        else:
            self._plan(whole)
        bound = -np.inf if self.starts.day.has_phases else self._bound(zones)
        proven = whole.cost - bound <= whole.tolerance
        steps = self.steps.dispatch(self.starts.relief_of(whole.x))
        return Solution(whole.x, steps, bound, proven, self.clock.has_stopped_work and not proven, cost=whole.cost)

    def _is_split(self, zones: list[Zone]) -> bool:
        """Small days are not worth splitting, least of all where each step needs a conic solver."""
        count = self.starts.aggregators
        return bool(zones) and count >= LEAST_AGGREGATORS_TO_SPLIT and len(zones[-1].aggregators) < count

    def _plan(self, choice: Choice) -> None:
        effort, each = self.effort, self.steps.map
        if choice.done() or not len(choice.x):
            return
        if self.starts.day.has_phases or has_shortcut(self.starts.day):
            choice.sample()
        anneal(choice, each, 1, effort.redraws)
        if not plan_exactly(choice):
            label(choice, min(FIRST_BEAM, effort.beam))
            anneal(choice, each, effort.annealing_rounds - 1, effort.redraws, SECOND_SEEDS, repeats=effort.repeats)
            if choice.cost - choice.bound > effort.rugged_gap * choice.scale:
                rounds = min(effort.rugged_rounds, effort.rugged_work // len(choice.x))
                anneal(choice, each, rounds, effort.redraws, RUGGED_SEEDS)
            replan(choice, each, effort.replans)
        self.tell(f"cost {self.whole.cost:,.6g}")

    def _plan_zones(self, zones: list[Zone]) -> None:
        """Each zone in turn, with all others as they are. The aggregators outside them matter little, and come last."""
        whole = self.whole
        groups = [zone.aggregators for zone in zones if len(zone.aggregators)]
        outside = np.setdiff1d(np.arange(self.starts.aggregators), np.concatenate([np.zeros(0, int), *groups]))
        cutouts = self._cutouts(zones)
        for group in [*groups * self.effort.passes, outside]:
            starts, places = self.starts.of(group)
            if not len(starts) or whole.done():
                continue
            x = whole.x.copy()
            scale = min(abs(whole.cost), 2 * abs(whole.relaxed_bound))
            cutout = None if group is outside else cutouts.get(group[0])
            evaluate = partial(self._with_others, group, self.starts.relief_of(x), cutout)
            choice = Choice(starts, evaluate, x[places], self.clock, scale)
            choice.relax()
            if group is outside:
                anneal(choice, self.steps.map, 1, 0)
            else:
                self._plan(choice)
            x[places] = choice.x
            whole.offer(x)

    def _cutouts(self, zones: list[Zone]) -> dict[int, Cutout]:
        """By each zone's first aggregator, on a feeder that is too large to solve whole for every zone."""
        shortcut = self.steps.shortcut
        if not shortcut or len(shortcut.net.parent) * len(zones) < self.effort.whole_feeder_work:
            return {}
        relief = self.starts.relief_of(self.whole.x)
        known = shortcut.solve(shortcut.task(np.arange(len(relief)), relief))
        if (known.status == FAILED).any():
            return {}
        return {
            zone.aggregators[0]: Cutout(shortcut, zone.buses, relief, known) for zone in zones if len(zone.aggregators)
        }

    def _with_others(self, group: Ints, others: Floats, cutout: Cutout | None, own: Floats) -> Evaluation:
        relief = others.copy()
        relief[:, group] = own
        found = (cutout and cutout.evaluate(relief)) or self.steps.evaluate(relief)
        return replace(found, gradient=found.gradient[:, group])

    def _sound(self, relief: Floats) -> Evaluation:
        found = self.steps.evaluate(relief, proving=True)
        return replace(found, floor=np.where(found.sound, found.floor, -np.inf))

    def _bound(self, zones: list[Zone]) -> float:
        sound = self._with_sound_cuts(zones)
        self.whole.offer(sound.x)
        is_proven = self.whole.cost - sound.bound <= self.whole.tolerance
        if is_proven or not self.effort.beam:
            return sound.bound
        return max(sound.bound, self._bound_by_zones(zones))

    def _with_sound_cuts(self, zones: list[Zone]) -> Choice:
        """Cuts that hold only near their own point guide the search, but a bound needs sound ones."""
        sound = self.whole
        is_bounded_by_zones = self._is_split(zones) and self.steps.shortcut
        for _ in range(2):  # a proof can meet the first unsound cut itself
            if not sound.cuts.sound:
                sound = Choice(self.starts, self._sound, self.whole.x, self.clock)
                sound.relax()
            if not is_bounded_by_zones:
                self._prove(sound)
            if sound.cuts.sound:
                break
        return sound

    def _bound_by_zones(self, zones: list[Zone]) -> float:
        if not (self._is_split(zones) and self.steps.shortcut):
            return -np.inf
        whole = self.whole
        split = ZoneBound(self.starts, self.steps.shortcut, zones, whole.x)
        choices = [
            Choice(part.starts, part.evaluate, whole.x[part.places], self.clock, whole.scale) for part in split.parts
        ]
        for choice in choices:
            choice.sample()
            choice.relax()
            self._prove(choice)
        return split.rest + sum(choice.bound for choice in choices)

    def _prove(self, choice: Choice) -> None:
        if np.isfinite(choice.relaxed_bound) and not choice.done() and not plan_exactly(choice):
            label(choice, self.effort.beam)
