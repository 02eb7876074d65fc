"""Hosting capacity: the largest growth that passes the test. It is sought on the worst days, and confirmed on all."""

from collections.abc import Callable
from functools import cache
from typing import Any

from marketsim.agents.setup import Setup
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.planning.trials import OF_A_FAILURE, grown, trial

PRECISION = 1.02
LEAST_FACTOR = 1e-3
SHORT_PERIOD_DAYS = 31
"""Up to this length, the whole period also confirms that the next larger factor fails."""


def hosting_capacity(setup: Setup, keys: PlanKeys, design: str, worst_days: list[int], start: float) -> dict[str, Any]:
    """`status` is limited, fails_without_growth or never_fails. The totals are the whole period's at `factor`."""

    @cache
    def on_days(factor: float, days: tuple[int, ...]) -> dict[str, Any]:
        return trial([grown(setup, keys, factor).only(day, day) for day in days], keys, design)

    @cache
    def on_all(factor: float) -> dict[str, Any]:
        return trial([grown(setup, keys, factor)], keys, design)

    number, days, most = {str(day.date): k for k, day in enumerate(setup.days)}, tuple(worst_days), keys.most_growth
    low, high, step = min(start, most), None, 2.0
    while len(days) < len(setup.days):
        low, high = bracket(lambda factor: on_days(factor, days)["passes"], low, most, step)  # noqa: B023
        if on_all(low)["passes"] or not low or (failing := number[on_all(low)["date"]]) in days:
            break
        days, step = (failing, *days), PRECISION**4
    failure = on_days(high, days) if high else None
    if not (failure and on_all(low)["passes"] and len(setup.days) > SHORT_PERIOD_DAYS):
        low, high = bracket(lambda factor: on_all(factor)["passes"], low, most, PRECISION if high else 2.0)
        failure = None if high is None else on_all(high)
    status = "never_fails" if failure is None else "limited" if on_all(low)["passes"] else "fails_without_growth"
    return (
        on_all(low)
        | {"factor": low, "status": status}
        | {name: failure[name] if failure else "" for name in OF_A_FAILURE}
    )


def bracket(passes: Callable[[float], bool], start: float, most: float, step: float) -> tuple[float, float | None]:
    """A factor that passes, and one at most 2 % above it that fails. It strides from `start` until it has both.

    (0, 0) if even no growth fails, and (most, None) if nothing does.
    """
    low = high = start or LEAST_FACTOR
    if passes(start):
        while passes(high):
            if high >= most:
                return most, None
            low, high, step = high, min(_rounded(high * step, up=False), most), min(step * step, 2.0)
    else:
        while not passes(low):
            if step == 2 and not passes(0.0):
                return 0.0, 0.0
            if low <= LEAST_FACTOR:
                return 0.0, low
            low, high, step = _rounded(low / step, up=True), low, min(step * step, 2.0)
    while high > PRECISION * low:
        middle = _rounded((low * high) ** 0.5, up=False)
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low, high


def _rounded(factor: float, *, up: bool) -> float:
    """To four digits, so that users can type it."""
    return float(f"{factor * (1.0005 if up else 0.9995):.4g}")
