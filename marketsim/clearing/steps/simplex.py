"""A dual simplex for programs of a few rows. A day's search solves some 100,000, too many to call a library for."""

import numpy as np

from marketsim.kernels import helper
from marketsim.schema import Floats, Ints

TINY = 1e-12
FREE = 1e9
SORT_AFTER = 30
"""Most pivots move few columns, and find them quicker without sorting."""
LOW, HIGH = range(2)
NO_ROW = -1


@helper
def solve_small(
    rows: Floats, value: Floats, bounds: Floats, cost: Floats, box: Floats, price: Floats, y: Floats
) -> bool:
    """Minimise cost·y + Σ max(bounds[i] × (value + rows·y)[i]) for y within `box`, which holds 0.

    So a row's price lies within its two bounds. `price` holds a guess, and gets the prices. Each column starts at the
    bound that the guess makes best, and pivots then mend the rows one by one. Returns whether that ends.
    """
    height = len(value)
    columns = len(cost)
    width = columns + 3 * height
    table = np.zeros((height, width))
    reduced = np.zeros(width)
    z = np.zeros(width)  # y, and then three more variables for each row
    low = np.zeros(width)
    high = np.zeros(width)
    ratio = np.zeros(width)
    basis = np.zeros(height, np.int64)

    for j in range(columns):
        low[j] = box[LOW, j]
        high[j] = box[HIGH, j]
        reduced[j] = cost[j]
        for i in range(height):
            table[i, j] = rows[i, j]
            reduced[j] += price[i] * rows[i, j]
        z[j] = low[j] if reduced[j] >= 0 else high[j]
    for i in range(height):
        residual = columns + 3 * i  # it must end at 0; the next two let the row miss, at the price of a bound
        below = residual + 1
        above = residual + 2
        basis[i] = residual
        table[i, residual] = table[i, below] = 1.0
        table[i, above] = -1.0
        high[below] = high[above] = FREE
        reduced[below] = price[i] - bounds[i, LOW]
        reduced[above] = bounds[i, HIGH] - price[i]
        z[residual] = -value[i]
        for j in range(columns):
            z[residual] -= rows[i, j] * z[j]

    for _ in range(20 * height + 50):
        row, miss = _worst_row(basis, z, low, high)
        if row == NO_ROW:
            for i in range(height):
                price[i] = min(max(price[i] + reduced[columns + 3 * i], bounds[i, LOW]), bounds[i, HIGH])
            for j in range(columns):
                y[j] = z[j]
            return True
        leaving = basis[row]
        sign = 1.0 if z[leaving] > high[leaving] else -1.0
        for j in range(width):
            direction = 1 if z[j] <= low[j] else -1
            helps = sign * table[row, j] * direction > 1e-9 and low[j] < high[j] and j != leaving
            ratio[j] = abs(reduced[j] / table[row, j]) if helps else np.inf

        # The cheapest columns move to their other bound, until one suffices and enters the basis.
        entering = 0
        move = 0.0
        by_ratio = basis
        for moved in range(width):
            if moved == SORT_AFTER:
                by_ratio = np.argsort(ratio, kind="mergesort")
            entering = int(np.argmin(ratio)) if moved < SORT_AFTER else by_ratio[moved - SORT_AFTER]
            if ratio[entering] == np.inf:
                return False
            reach = (high[entering] - low[entering]) * abs(table[row, entering])
            move = sign * min(miss, reach) / table[row, entering]
            for i in range(height):
                z[basis[i]] -= table[i, entering] * move
            if reach >= miss:
                break
            z[entering] = high[entering] if move > 0 else low[entering]
            miss -= reach
            ratio[entering] = np.inf
        z[entering] += move
        z[leaving] = high[leaving] if sign > 0 else low[leaving]
        basis[row] = entering
        _pivot(table, reduced, row, entering)
    return False


@helper
def _worst_row(basis: Ints, z: Floats, low: Floats, high: Floats) -> tuple[int, float]:
    """The row whose basic variable is farthest outside its bounds, and how far."""
    row = NO_ROW
    worst = TINY
    for i in range(len(basis)):
        k = basis[i]
        miss = max(low[k] - z[k], z[k] - high[k])
        if miss > worst:
            row = i
            worst = miss
    return row, worst


@helper
def _pivot(table: Floats, reduced: Floats, row: int, column: int) -> None:
    pivot = table[row, column]
    factor = reduced[column]
    for j in range(len(reduced)):
        table[row, j] /= pivot
        reduced[j] -= factor * table[row, j]
    for i in range(len(table)):
        factor = table[i, column]
        if i != row and factor != 0:
            for j in range(len(reduced)):
                table[i, j] -= factor * table[row, j]
