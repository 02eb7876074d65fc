"""Hosting capacity: the largest growth that passes the test. It is sought on the worst days, and confirmed on all."""

from collections.abc import Callable
from typing import Any

from marketsim.agents.setup import Setup
from marketsim.runs.growth import grown
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.plan.trials import OF_A_FAILURE, trial

PRECISION = 1.02
LEAST_FACTOR = 1e-3
FEW_DAYS = 4
"""Up to this length, every factor is tried on the whole period."""
SHORT_PERIOD_DAYS = 31
"""Up to this length, the whole period also confirms that the next larger factor fails."""


def hosting_capacity(
    setup: Setup, keys: PlanKeys, design: str, worst_days: list[int], start: float, step: float = 2.0
) -> dict[str, Any]:
    """`status` is limited, fails_without_growth or never_fails. The totals are the whole period's at `factor`.

    The search begins at `start`, with strides of `step`.
    """
    known: dict[tuple[object, ...], dict[str, Any]] = {}

    def on_days(factor: float, days: tuple[int, ...] = ()) -> dict[str, Any]:
        """Factors that give the same numbers of devices are one trial."""
        devices = [portfolio.siting.count(factor) for portfolio in setup.portfolios]
        key = (days, *(devices if keys.grow == "fleets" and factor else [None, factor]))
        if key not in known:
            whole = grown(setup, keys, factor)
            known[key] = trial([whole.only(day, day) for day in days] or [whole], keys, design)
        return known[key]

    number = {str(day.date): k for k, day in enumerate(setup.days)}
    days = tuple(worst_days)
    most = keys.most_growth
    low, high = min(start, most), None
    while max(len(days), FEW_DAYS) < len(setup.days):
        low, high = bracket(lambda factor: on_days(factor, days)["passes"], low, most, step)  # noqa: B023
        if on_days(low)["passes"] or not low or (failing := number.get(on_days(low)["date"], days[0])) in days:
            break
        days, step = (failing, *days), PRECISION**4
    failure = on_days(high, days) if high else None
    if not (failure and on_days(low)["passes"] and len(setup.days) > SHORT_PERIOD_DAYS):
        low, high = bracket(lambda factor: on_days(factor)["passes"], low, most, PRECISION if high else step)
        failure = None if high is None else on_days(high)
    status = "never_fails" if failure is None else "limited" if on_days(low)["passes"] else "fails_without_growth"
    return (
        on_days(low)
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
            low = high
            high = min(_rounded(high * step, up=False), most)
            step = min(step * step, 2.0)
    else:
        while not passes(low):
            if step == 2 and not passes(0.0):
                return 0.0, 0.0
            if low <= LEAST_FACTOR:
                return 0.0, low
            high = low
            low = _rounded(low / step, up=True)
            step = min(step * step, 2.0)
    while high > PRECISION * low:
        middle = _rounded((low * high) ** 0.5, up=False)
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low, high


def _rounded(factor: float, *, up: bool) -> float:
    """To four digits, so that users can type it."""
    return float(f"{factor * (1.0005 if up else 0.9995):.4g}")
