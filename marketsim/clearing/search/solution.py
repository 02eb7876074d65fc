"""What any way of choosing the blocks returns."""

from dataclasses import dataclass

import numpy as np

from marketsim.clearing.steps.matrices import CompiledStep
from marketsim.clearing.steps.solver import StepSolution
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The chosen starts, and every step solved for them."""

    compiled: CompiledStep
    x: Floats
    steps: list[StepSolution]
    bound: float
    proven: bool
    """Whether the cost is within the gap of the bound."""
    timed_out: bool

    def values(self, name: str) -> Floats:
        """A Pyomo variable of the step, as [step, index]."""
        return np.array([step.z[self.compiled.columns[name]] for step in self.steps])
