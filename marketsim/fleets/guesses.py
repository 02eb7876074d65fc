"""Wrong forecasts of charging sessions.

Noise that is simply added would flatten the evening's peak. So it is added to a session's rank among many, in a way
that keeps their distribution. The truth then follows from the forecast just as the forecast does from the truth.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from marketsim.schema import Floats

ARRIVAL_CORRELATION = 0.94
ENERGY_CORRELATION = 0.9
"""Of the ranks. With the default cars, an arrival errs by about 1.5 hours, and an energy by about 40 %."""
LEAST_SCATTER_HOURS = 0.5
LEAST_SCATTER_OF_ENERGY = 0.15
"""Even sessions that are all alike can be forecast wrongly."""
SAMPLES = 4000


class Guesser:
    def __init__(self, sessions: Floats, random: np.random.Generator) -> None:
        """From many sessions [(hour of arrival, kWh), session]."""
        hour, kwh = random.choice(sessions, SAMPLES, axis=1)
        noise = random.standard_normal((2, SAMPLES))
        self.hours = np.sort((hour + LEAST_SCATTER_HOURS * noise[0] * (hour.std() < 2)) % 24)
        self.kwh = np.sort(kwh * np.exp(LEAST_SCATTER_OF_ENERGY * noise[1]))

    def guess(self, sessions: Floats, wrong_share: float, random: np.random.Generator) -> Floats:
        """`sessions` is [(arrival, departure, kWh, …), session], in hours from midnight. A stay keeps its length."""
        luck = random.random((sessions.shape[1], 3))  # so that later sessions leave the earlier ones' luck alone
        wrong = np.flatnonzero(luck[:, 0] < wrong_share)
        guess, hour = sessions.copy(), sessions[0, wrong] % 24
        guess[:2, wrong] += _moved(hour, self.hours, ARRIVAL_CORRELATION, luck[wrong, 1]) - hour
        guess[2, wrong] = _moved(sessions[2, wrong], self.kwh, ENERGY_CORRELATION, luck[wrong, 2])
        return guess


def _moved(values: Floats, many: Floats, correlation: float, luck: Floats) -> Floats:
    ranks = (np.arange(len(many)) + 0.5) / len(many)
    score = correlation * ndtri(np.interp(values, many, ranks)) + np.sqrt(1 - correlation**2) * ndtri(luck)
    return np.interp(ndtr(score), ranks, many)
