"""How an aggregator bids. Users subclass `Strategy` in a plug-in file to add their own."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from marketsim.schema import Bools, Floats, Record

Memory = dict[str, Any]
"""Whatever a strategy wants to remember from day to day. Checkpoints store it, so keep it to plain JSON values."""


@dataclass(frozen=True, eq=False)
class Experience:
    """What an aggregator knows at the end of a day."""

    congested: Bools
    """[step]: whether the schedule broke a limit."""
    blocks_offered: int
    blocks_accepted: int
    earnings: float


class Strategy(Record):
    """Bids its true cost and declares its true forecast. A subclass sets `name`; its fields are its parameters."""

    name: ClassVar[str] = "truthful"

    def declare(self, forecast_kw: Floats, memory: Memory) -> Floats:
        """The baseline to declare."""
        return forecast_kw

    def price_factor(self, memory: Memory) -> float:
        """The premium to ask, as a multiple of the true cost of shifting."""
        return 1.0

    def learn(self, experience: Experience, memory: Memory) -> None:
        """Called at the end of each day."""


class FixedMarkup(Strategy):
    name = "markup"
    markup: float = Field(default=0.5, ge=0)
    """Share added to the true cost."""

    def price_factor(self, memory: Memory) -> float:
        return 1 + self.markup


class LearningMarkup(FixedMarkup):
    """Raises its mark-up after a day on which it sold, and lowers it after one on which it offered in vain."""

    name = "learning"
    rate: float = Field(default=0.25, gt=0, le=1)
    """Share by which the price moves in a day."""

    def price_factor(self, memory: Memory) -> float:
        return float(memory.get("factor", 1 + self.markup))

    def learn(self, experience: Experience, memory: Memory) -> None:
        if experience.blocks_offered:
            change = 1 + self.rate if experience.blocks_accepted else 1 / (1 + self.rate)
            memory["factor"] = max(self.price_factor(memory) * change, 1.0)


class BaselineGaming(Strategy):
    """Expects congestion where it was yesterday, and declares more there, to be paid for not using it."""

    name = "gaming"
    inflation: float = Field(default=0.15, ge=0)
    """Share added to the declared baseline."""

    def declare(self, forecast_kw: Floats, memory: Memory) -> Floats:
        expected = np.isin(np.arange(len(forecast_kw)), memory.get("congested_steps", []))
        return forecast_kw * (1 + self.inflation * expected)

    def learn(self, experience: Experience, memory: Memory) -> None:
        memory["congested_steps"] = np.flatnonzero(experience.congested).tolist()


STRATEGIES: dict[str, type[Strategy]] = {s.name: s for s in (Strategy, FixedMarkup, LearningMarkup, BaselineGaming)}
