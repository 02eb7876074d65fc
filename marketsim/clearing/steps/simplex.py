"""A dual simplex for programs of a few rows. A day's search solves some 100,000, too many to call a library for."""

import numpy as np

from marketsim.kernels import kernel
from marketsim.schema import Floats

TINY = 1e-12
FREE = 1e9
SORT_AFTER = 30
"""Most pivots move few columns, and find them quicker without sorting."""


@kernel
def solve_small(
    rows: Floats, value: Floats, bounds: Floats, cost: Floats, box: Floats, price: Floats, y: Floats
) -> bool:
    """Minimise cost·y + Σ max(bounds[i] × (value + rows·y)[i]) for box[0] ≤ y ≤ box[1], a box that holds 0.

    So a row's price lies within its two bounds. `price` holds a guess, and gets the prices.
    """
    m, n = len(value), len(cost)
    width = n + 3 * m  # for each row: a column that is fixed at 0 and starts as its basis, and one for each bound
    table, reduced, z = np.zeros((m, width)), np.zeros(width), np.zeros(width)
    low, high, ratio, basis = np.zeros(width), np.zeros(width), np.zeros(width), np.empty(m, np.int64)
    for j in range(n):
        reduced[j], low[j], high[j] = cost[j], box[0, j], box[1, j]
        for i in range(m):
            table[i, j] = rows[i, j]
            reduced[j] += price[i] * rows[i, j]
        z[j] = low[j] if reduced[j] >= 0 else high[j]
    for i in range(m):
        k = basis[i] = n + 3 * i
        table[i, k], table[i, k + 1], table[i, k + 2], high[k + 1], high[k + 2] = 1.0, 1.0, -1.0, FREE, FREE
        reduced[k + 1], reduced[k + 2], z[k] = price[i] - bounds[i, 0], bounds[i, 1] - price[i], -value[i]
        for j in range(n):
            z[k] -= rows[i, j] * z[j]
    order = basis[:0]
    for _ in range(20 * m + 50):
        row, miss, sign = -1, TINY, 0.0
        for i in range(m):
            k = basis[i]
            if max(low[k] - z[k], z[k] - high[k]) > miss:
                row, miss, sign = i, max(low[k] - z[k], z[k] - high[k]), 1.0 if z[k] > high[k] else -1.0
        if row < 0:
            for i in range(m):
                price[i] = min(max(price[i] + reduced[n + 3 * i], bounds[i, 0]), bounds[i, 1])
            for j in range(n):
                y[j] = z[j]
            return True
        for j in range(width):
            helps = sign * table[row, j] * (1 if z[j] <= low[j] else -1) > 1e-9 and low[j] < high[j]
            ratio[j] = abs(reduced[j] / table[row, j]) if helps and j != basis[row] else np.inf
        best, move, pivot = 0, 0.0, 1.0
        # The cheapest columns move to their other bound, until one suffices and enters the basis.
        for moved in range(width):
            if moved == SORT_AFTER:
                order = np.argsort(ratio, kind="mergesort")
            best = int(np.argmin(ratio)) if moved < SORT_AFTER else order[moved - SORT_AFTER]
            if ratio[best] == np.inf:
                return False
            pivot, reach = table[row, best], (high[best] - low[best]) * abs(table[row, best])
            move = sign * min(miss, reach) / pivot
            for i in range(m):
                z[basis[i]] -= table[i, best] * move
            if reach >= miss:
                break
            z[best] = high[best] if move > 0 else low[best]
            miss, ratio[best] = miss - reach, np.inf
        z[best] += move
        z[basis[row]] = high[basis[row]] if sign > 0 else low[basis[row]]
        basis[row] = best
        factor = reduced[best]
        for j in range(width):
            table[row, j] /= pivot
            reduced[j] -= factor * table[row, j]
        for i in range(m):
            factor = table[i, best]
            if i != row and factor != 0:
                for j in range(width):
                    table[i, j] -= factor * table[row, j]
    return False
