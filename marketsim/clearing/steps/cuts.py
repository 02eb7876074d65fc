"""Benders cuts: each step's cost is at least `constant + gradient · relief`."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marketsim.clearing.steps.result import Evaluation
from marketsim.schema import Floats, Ints


@dataclass(eq=False)
class Cuts:
    step: Ints
    constant: Floats
    gradient: Floats
    """[cut, aggregator]"""
    sound: bool = True
    """Whether all of them hold everywhere."""

    @classmethod
    def none(cls, aggregators: int) -> "Cuts":
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, aggregators)))

    def __len__(self) -> int:
        return len(self.step)

    def values(self, relief: Floats) -> Floats:
        return self.constant + (self.gradient * relief[self.step]).sum(axis=1)

    def estimate(self, relief: Floats) -> Floats:
        """The highest cut of each step."""
        highest = np.full(len(relief), -np.inf)
        np.maximum.at(highest, self.step, self.values(relief))
        return highest

    def add(self, relief: Floats, found: Evaluation, tolerance: float) -> int:
        """Keep the cuts of those steps that were underestimated by more than `tolerance`, and count them."""
        new = np.flatnonzero(found.floor > self.estimate(relief) + tolerance)
        self.step = np.append(self.step, new)
        self.constant = np.append(self.constant, (found.floor - (found.gradient * relief).sum(axis=1))[new])
        self.gradient = np.vstack([self.gradient, found.gradient[new]])
        self.sound &= bool(found.sound[new].all())
        return len(new)

    def by_slot(self, steps: int) -> sparse.csr_array:
        """The gradients as [cut, slot]."""
        count, width = self.gradient.shape
        slots = (self.step[:, None] * width + np.arange(width)).ravel()
        return sparse.csr_array(
            (self.gradient.ravel(), slots, np.arange(count + 1) * width), shape=(count, steps * width)
        )
