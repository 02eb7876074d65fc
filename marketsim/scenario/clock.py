"""The steps of a simulation, and series averaged over them."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from marketsim.scenario.schema import ScenarioKeys
from marketsim.schema import Floats


@dataclass(frozen=True, eq=False)
class Clock:
    """The boundaries of all steps, in the scenario's time zone."""

    edges: pd.DatetimeIndex

    @property
    def middles(self) -> pd.DatetimeIndex:
        return self.edges[:-1] + (self.edges[1] - self.edges[0]) / 2

    @property
    def hours(self) -> Floats:
        """Local time of day."""
        middles = self.middles
        return (middles.hour + middles.minute / 60 + middles.second / 3600).to_numpy()

    def show(self, seconds: float) -> str:
        return f"{pd.Timestamp(seconds, unit='s', tz='UTC').tz_convert(self.edges.tz):%Y-%m-%d %H:%M %Z}"


def in_seconds(times: pd.DatetimeIndex) -> Floats:
    return (times - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()


def step_means(begin: Floats, end: Floats, values: Floats, edges: Floats) -> Floats:
    """The mean over each step of a series that holds each value from its `begin` to the next."""
    knots = np.append(begin, end[-1]) - edges[0]
    area = np.append(0, np.cumsum(values * np.diff(knots)))
    return (np.diff(np.interp(edges - edges[0], knots, area)) / np.diff(edges)).round(12)


def make_clock(scenario: ScenarioKeys, days_after: int = 0) -> tuple[Clock, list[int]]:
    """The steps, and the number of the step with which each day begins."""
    midnights = pd.date_range(scenario.start, periods=scenario.days + days_after + 1, freq="D")
    midnights = midnights.tz_localize(
        ZoneInfo(scenario.timezone), ambiguous=np.ones(len(midnights), bool), nonexistent="shift_forward"
    )
    edges = pd.date_range(midnights[0], midnights[-1], freq=f"{scenario.step_minutes}min")
    return Clock(edges), np.minimum(edges.searchsorted(midnights), len(edges) - 1).tolist()
