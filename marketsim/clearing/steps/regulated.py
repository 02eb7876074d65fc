"""The steps of a day in which regulating transformers stand at different positions."""

import numpy as np

from marketsim.clearing.problem.networks.loss_cuts import Tangents
from marketsim.clearing.problem.starts import Starts
from marketsim.clearing.steps.conic import Conic
from marketsim.clearing.steps.costs import Map, Steps
from marketsim.clearing.steps.result import Evaluation, StepResult
from marketsim.schema import Floats, Ints


def steps_of(starts: Starts, penalty: float, parallel_map: Map) -> Steps:
    kind = RegulatedSteps if starts.day.variants else Steps
    return kind(starts.day, starts.relief_range, penalty, parallel_map)


class RegulatedSteps(Steps):
    """Each set of positions has a solver of its own. There is none for the whole day, and so no bound by zone."""

    def _prepare(self, relief_range: Floats) -> None:
        self.parts = [(steps, Steps(day, relief_range, self.penalty, self.map)) for steps, day in self.day.variants]

    def conic_of(self, t: int) -> Conic:
        return next(part.conic for steps, part in self.parts if t in steps)

    def add_loss_cuts(self, by_step: list[Tangents]) -> None:
        for _, part in self.parts:
            part.add_loss_cuts(by_step)
        self._known.clear()

    def _solve(self, steps: Ints, relief: Floats, proving: bool, found: Evaluation) -> None:
        for own, part in self.parts:
            if len(both := np.intersect1d(steps, own)):
                part._solve(both, relief, proving, found)
                self.pressing |= part.pressing

    def _dispatch(self, steps: Ints, relief: Floats) -> dict[int, StepResult]:
        return {t: result for own, part in self.parts for t, result in part._dispatch(own, relief).items()}
