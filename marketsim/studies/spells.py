"""Congestion comes in spells of days, which are neither independent samples nor can be played apart."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from marketsim.schema import Ints

LEAD_DAYS = 3
"""So many days before a spell are played with it, and congested days this close belong to one spell."""


def stretches(picked: Iterable[int], congested: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last day of each stretch to play, so that every picked day has its whole spell behind it."""
    busy, found = set(congested), list[tuple[int, int]]()
    for day in sorted(picked):
        first = day
        while earlier := busy.intersection(range(first - LEAD_DAYS, first)):
            first = min(earlier)
        first = max(first - LEAD_DAYS, 0)
        if found and first <= found[-1][1] + 1:
            first = found.pop()[0]
        found.append((first, day))
    return found


def spell_numbers(dates: pd.Index) -> Ints:
    """For dates in rising order. A label that is no date is a spell by itself."""
    days = pd.to_datetime(pd.Series(dates, dtype=str), errors="coerce", format="%Y-%m-%d")
    return np.cumsum(~(days.diff().dt.days <= LEAD_DAYS).to_numpy())
