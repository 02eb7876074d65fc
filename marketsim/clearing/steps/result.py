"""What solving steps gives, whichever way they were solved."""

from dataclasses import dataclass, field

import numpy as np

from marketsim.schema import Bools, Floats

LimitName = tuple[str, str]
"""Its kind and its element."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """By step: the cost at some relief, and a cut with the value `floor` there and a gradient [step, aggregator]."""

    cost: Floats
    floor: Floats
    gradient: Floats
    sound: Bools
    """Whether the cut holds everywhere. Otherwise it can guide the search, but proves nothing."""

    @classmethod
    def empty(cls, steps: int, aggregators: int) -> "Evaluation":
        return cls(np.zeros(steps), np.zeros(steps), np.zeros((steps, aggregators)), np.zeros(steps, dtype=bool))

    def put(self, at: object, part: "Evaluation") -> None:
        for name, values in vars(self).items():
            values[at] = getattr(part, name)


@dataclass(frozen=True, eq=False)
class StepResult:
    values: dict[str, Floats]
    """By the name of the Pyomo variable, in p.u."""
    bus_price: Floats
    shadow_prices: dict[LimitName, float]
    """What one more of the limit's own unit would save."""
    shortfalls: dict[LimitName, float] = field(default_factory=dict)
    phantom_losses_pu: float = 0.0
    exact: bool = True
    recovered: bool = False
    accurate: bool = True
    phases: dict[LimitName, str] = field(default_factory=dict)
    """The one at fault, for the limits above that have phases."""
