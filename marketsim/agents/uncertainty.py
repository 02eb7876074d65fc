"""What the forecasts get wrong."""

import datetime

import numpy as np

from marketsim.agents.randomness import random_stream
from marketsim.agents.setup import Setup
from marketsim.market.case import CaseData
from marketsim.schema import Floats

ERROR_HOURS = 6.0


def standard_error(setup: Setup, of: str, date: datetime.date, steps: int) -> Floats:
    """One series serves all units, so their errors add up, as they do in life."""
    error = random_stream(setup.seed, of, date).standard_normal(steps)
    memory = np.exp(-setup.step_minutes / 60 / ERROR_HOURS)
    for t in range(1, len(error)):
        error[t] = memory * error[t - 1] + np.sqrt(1 - memory**2) * error[t]
    return error


def as_it_turns_out(
    setup: Setup, date: datetime.date, case: CaseData, kw: Floats, kvar: Floats
) -> tuple[Floats, Floats]:
    """Loads and generators at these set-points, with their errors. A curtailed generator stays below its set-point."""
    errors = {"load": setup.forecast_error.loads, "generator": setup.forecast_error.generation}
    if not any(errors.values()):
        return kw.copy(), kvar
    share = np.zeros(kw.shape)
    for kind, size in errors.items():
        share += np.outer(size * standard_error(setup, kind, date, case.steps), case.is_kind(kind))
    share = np.maximum(share, -1)

    capacity_kw = case.of_units("capacity_kw", np.inf)
    available_kw = np.minimum(case.schedule_kw * (1 + share), capacity_kw)
    erring_kw = np.clip(kw + available_kw - case.schedule_kw, 0, capacity_kw)
    real_kw = np.where(share != 0, erring_kw, kw)
    is_curtailed = case.is_kind("generator") & (kw < case.schedule_kw - 1e-6)
    return np.where(is_curtailed, np.minimum(kw, available_kw), real_kw), kvar + share * case.schedule_kvar
