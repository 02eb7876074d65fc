"""What the forecasts get wrong, and the margin that a DSO keeps against it."""

import datetime
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from marketsim.agents.randomness import random_stream
from marketsim.agents.setup import Setup
from marketsim.grid.ac_check import estimate_ac
from marketsim.grid.feeder import Feeder
from marketsim.market.case import Case
from marketsim.schema import Floats

ERROR_HOURS = 6.0
LEAST_LIMIT_SHARE = 0.05


def standard_error(setup: Setup, of: str, date: datetime.date, steps: int) -> Floats:
    """One series serves all units, so their errors add up, as they do in life."""
    error = random_stream(setup.seed, of, date).standard_normal(steps)
    memory = np.exp(-setup.step_minutes / 60 / ERROR_HOURS)
    for t in range(1, len(error)):
        error[t] = memory * error[t - 1] + np.sqrt(1 - memory**2) * error[t]
    return error


def as_it_turns_out(setup: Setup, date: datetime.date, case: Case, kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
    """Loads and generators at these set-points, with their errors. A curtailed generator stays below its set-point."""
    errors = {"load": setup.forecast_error.loads, "generator": setup.forecast_error.generation}
    if not any(errors.values()):
        return kw.copy(), kvar
    share = sum(
        np.outer(size * standard_error(setup, kind, date, case.steps), case.is_kind(kind))
        for kind, size in errors.items()
    )
    share = np.maximum(share, -1)
    real_kw = np.minimum(case.schedule_kw * (1 + share), case.of_units("capacity_kw", np.inf))
    curtailed = case.is_kind("generator") & (kw < case.schedule_kw - 1e-6)
    moved_kw = np.where(
        share != 0, np.clip(kw + real_kw - case.schedule_kw, 0, case.of_units("capacity_kw", np.inf)), kw
    )
    return np.where(curtailed, np.minimum(kw, real_kw), moved_kw), kvar + share * case.schedule_kvar


def with_margins(setup: Setup, case: Case, pcc_pu: float, colder_kw: Floats, redrawn_kw: Floats) -> Feeder:
    """The feeder with each limit tightened by what the errors would do to it, in the steps where it is at stake.

    The last two are [step, place]: the fleets at one standard deviation of the weather, and with a typical error each.
    """
    assert setup.rules.risk
    feeder, kw, kvar, z = case.feeder, case.place_kw, case.schedule_kvar, NormalDist().inv_cdf(1 - setup.rules.risk)

    def state(more_kw: Floats | float, more_kvar: Floats | float = 0.0) -> Floats:
        ac = estimate_ac(feeder, *case.withdrawals(kw + more_kw, kvar + more_kvar), pcc_pu, case.settings.line_limit)
        return np.hstack([ac.loading_percent / 100, ac.voltage_pu])

    expected, errors, reach = state(0.0), setup.forecast_error, max(z, 1.0)
    shares = (reach * errors.loads * case.is_kind("load"), reach * errors.generation * case.is_kind("generator"))
    changes = [state(share[case.places.unit] * kw, share * kvar) for share in shares] + [state(reach * colder_kw)]
    variance = sum(np.nan_to_num((changed - expected) / reach) ** 2 for changed in changes)
    margin = z * np.sqrt(variance + (np.nan_to_num(state(redrawn_kw) - expected) ** 2).mean(axis=0))
    (loading, voltage), (on_lines, on_buses) = (np.hsplit(both, [len(feeder.lines)]) for both in (expected, margin))
    kept = np.maximum(1 - _at_stake(loading - 1, on_lines), LEAST_LIMIT_SHARE)
    low, high = feeder.of_buses("v_min_pu"), feeder.of_buses("v_max_pu")
    low, high = (
        np.where(low > 0, low + _at_stake(low - voltage, on_buses), low),
        high - _at_stake(voltage - high, on_buses),
    )
    lines = (line.derated(share) for line, share in zip(feeder.lines, kept.tolist(), strict=True))
    bands = zip(
        feeder.buses,
        np.minimum(low, (low + high) / 2).tolist(),
        np.maximum(high, (low + high) / 2).tolist(),
        strict=True,
    )
    buses = (bus if bus.v_max_pu == 2 else bus.model_copy(update={"v_min_pu": a, "v_max_pu": b}) for bus, a, b in bands)
    return replace(feeder, buses=tuple(buses), lines=tuple(lines))


def _at_stake(excess: Floats, margin: Floats) -> Floats:
    """For each limit, the largest margin of the steps that could break it; with none, that of the nearest step."""
    reach = np.nan_to_num(excess + margin, nan=-np.inf)
    return np.where(reach >= np.minimum(reach.max(axis=0), 0), margin, 0).max(axis=0)
