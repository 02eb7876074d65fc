"""The phases of buses or lines, numbered through. On a balanced grid, each bus or line is one part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from marketsim.schema import Floats, Ints


@dataclass(frozen=True, eq=False)
class Parts:
    element: Ints
    """[part]: what it belongs to; −1 for nothing."""
    phase: tuple[str, ...]
    """Empty on a balanced grid."""

    @classmethod
    def whole(cls, count: int) -> "Parts":
        return cls(np.arange(count), ("",) * count)

    def __len__(self) -> int:
        return len(self.element)

    @cached_property
    def count(self) -> Ints:
        """[element]"""
        return np.bincount(self.element[self.element >= 0])

    @cached_property
    def of_element(self) -> Ints:
        """[element, k]: its parts, with the last repeated to fill the row."""
        order = np.argsort(self.element, kind="stable")[(self.element < 0).sum() :]
        first = self.count.cumsum() - self.count
        return order[first[:, None] + np.minimum(np.arange(self.count.max(initial=1)), self.count[:, None] - 1)]

    def highest(self, values: Floats) -> Floats:
        """[step, element], from [step, part]."""
        return np.maximum.reduce([values[:, parts] for parts in self.of_element.T])

    def lowest(self, values: Floats) -> Floats:
        return np.minimum.reduce([values[:, parts] for parts in self.of_element.T])
