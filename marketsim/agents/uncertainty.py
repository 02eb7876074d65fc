"""What the forecasts get wrong."""

import datetime

import numpy as np

from marketsim.agents.randomness import random_stream
from marketsim.agents.setup import Setup
from marketsim.market.case import Case
from marketsim.schema import Floats

ERROR_HOURS = 6.0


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
