"""Room that a clearing must leave free."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from marketsim.grid.feeder import Feeder
from marketsim.schema import Record


class Margin(Record):
    step: int = Field(ge=1)
    """The step in which the clearing keeps this distance from a limit. The AC check still judges by the limit."""
    kind: Literal["overload", "undervoltage", "overvoltage"]
    """What it guards against."""
    element: str
    """The line, or the bus."""
    size: float = Field(ge=0)
    """In kVA for a line, and in p.u. for a bus."""

    def bus_on(self, feeder: Feeder) -> int:
        """The index of its bus, or of its line's far one."""
        if self.kind == "overload":
            return int(feeder.tree.child[feeder.line_index[self.element]])
        return feeder.bus_index[self.element]


def added_up(margins: Iterable[Margin]) -> tuple[Margin, ...]:
    """One for each limit and step."""
    sizes: dict[tuple[int, str, str], float] = {}
    for margin in margins:
        key = margin.step, margin.kind, margin.element
        sizes[key] = sizes.get(key, 0.0) + margin.size
    return tuple(
        Margin(step=step, kind=kind, element=element, size=size) for (step, kind, element), size in sizes.items()
    )
