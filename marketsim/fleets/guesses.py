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
SAMPLES = 8000
CLASSES = 16
"""A short stay holds little energy, so a session is ranked among those whose stay could hold about as much."""


class Guesser:
    """For one kind of day. Sessions are [(arrival, departure, kWh, kW, …), session], in hours from a midnight."""

    def __init__(self, usual: Floats, random: np.random.Generator) -> None:
        usual = random.choice(usual, SAMPLES, axis=1)
        hour, noise = usual[0] % 24, random.standard_normal((2, SAMPLES))
        self.hours = np.sort((hour + LEAST_SCATTER_HOURS * noise[0] * (hour.std() < 2)) % 24)
        most_kwh = _most_kwh(usual)
        self.edges_kwh = np.unique(np.quantile(most_kwh, np.arange(1, CLASSES) / CLASSES, method="lower"))
        classes = self.edges_kwh.searchsorted(most_kwh)
        self.shares = []
        """By class: the shares of that energy which its sessions want."""
        for k in range(classes.max() + 1):
            shares = usual[2, classes == k] / most_kwh[classes == k]
            is_alike = shares.std() < LEAST_SCATTER_OF_ENERGY * shares.mean() and shares.mean() < 0.9
            self.shares.append(np.sort(shares * np.exp(LEAST_SCATTER_OF_ENERGY * noise[1, classes == k] * is_alike)))

    def guess(self, sessions: Floats, luck: Floats) -> Floats:
        """`luck` is [session, 3], from 0 to 1. A stay keeps its length."""
        guess, hour = sessions.copy(), sessions[0] % 24
        guess[:2] += _moved(hour, self.hours, ARRIVAL_CORRELATION, luck[:, 0], 0.5) - hour
        most_kwh = _most_kwh(sessions)
        classes = np.minimum(self.edges_kwh.searchsorted(most_kwh), len(self.shares) - 1)
        for k in np.unique(classes):
            own = classes == k
            share = sessions[2, own] / most_kwh[own]
            guess[2, own] = most_kwh[own] * _moved(share, self.shares[k], ENERGY_CORRELATION, *luck[own, 1:].T)
        return guess


def _most_kwh(sessions: Floats) -> Floats:
    return np.maximum((sessions[1] - sessions[0]) * sessions[3], 1e-9).round(9)


def _moved(values: Floats, many: Floats, correlation: float, luck: Floats, among_equals: Floats | float) -> Floats:
    """`many` is sorted."""
    below = many.searchsorted(values - 1e-6)
    up_to = many.searchsorted(values + 1e-6)
    rank = (below + among_equals * (up_to - below) + 0.5) / (len(many) + 1)
    score = correlation * ndtri(rank) + np.sqrt(1 - correlation**2) * ndtri(luck)
    return np.interp(ndtr(score), (np.arange(len(many)) + 0.5) / len(many), many)
