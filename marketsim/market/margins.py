"""Room that a clearing must leave free."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import Field

from marketsim.grid.feeder import Feeder
from marketsim.grid.room import Limits
from marketsim.schema import Record

LEAST_RESERVE = 0.01


class Margin(Record):
    step: int = Field(ge=1)
    """The step in which the clearing keeps this distance from a limit. The AC check still judges by the limit."""
    kind: Literal["overload", "undervoltage", "overvoltage"]
    """What it guards against."""
    element: str
    """The line, or the bus."""
    size: float = Field(ge=0)
    """In kVA for a line, and in p.u. for a bus."""
    phase: Literal["", "a", "b", "c"] = ""
    """On a grid with phases, the one that it is for; empty is all."""

    def bus_on(self, feeder: Feeder) -> int:
        """The index of its bus, or of its line's far one."""
        if self.kind == "overload":
            return int(feeder.tree.child[feeder.line_index[self.element]])
        return feeder.bus_index[self.element]


def margins_of(limits: Limits) -> tuple[Margin, ...]:
    """Their reserve, as a case holds it. The two limits of a line have the same."""
    if limits.reserve is None:
        return ()
    margins = (
        Margin(step=t + 1, **limits.describe(limit, limits.reserve[t, limit]))
        for t, limit in np.argwhere(limits.reserve > LEAST_RESERVE).tolist()
    )
    return tuple({(margin.step, margin.kind, margin.element, margin.phase): margin for margin in margins}.values())


def added_up(margins: Iterable[Margin]) -> tuple[Margin, ...]:
    """One for each limit and step."""
    sizes: dict[tuple[int, str, str, str], float] = {}
    for margin in margins:
        key = margin.step, margin.kind, margin.element, margin.phase
        sizes[key] = sizes.get(key, 0.0) + margin.size
    return tuple(
        Margin(step=step, kind=kind, element=element, phase=phase, size=size)
        for (step, kind, element, phase), size in sizes.items()
    )
