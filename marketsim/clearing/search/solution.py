"""What any way of choosing the blocks returns."""

from dataclasses import dataclass, replace

import numpy as np

from marketsim.clearing.steps.result import StepResult
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The chosen starts, and every step solved for them."""

    x: Floats
    steps: list[StepResult]
    bound: float
    proven: bool
    """Whether the cost is within the gap of the bound."""
    timed_out: bool
    cost: float = np.inf
    """As the decomposition sees it, with any penalties."""
    rounds: int = 1
    converged: bool = True
    """False where the loss cuts stopped early, so that the cost lacks some losses."""
    warnings: tuple[str, ...] = ()

    def values(self, name: str) -> Floats:
        """A Pyomo variable of the step, as [step, index]."""
        return np.array([step.values[name] for step in self.steps])

    @property
    def falls_short(self) -> bool:
        return any(step.shortfalls for step in self.steps)

    def warned(self, warning: str) -> "Solution":
        return replace(self, warnings=(*self.warnings, warning))
