"""Are stated chances kept? The coverage of the 95 % interval on synthetic costs, and the risk with 600 cars."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import save
from risk import count_broken

import marketsim
from marketsim.studies.sweep.intervals import total_ci95

TRIALS, SEEDS = 2000, 3
RISKS, CAR_SEEDS = (0.5, 0.1, 0.05, 0.01), range(1, 9)


def coverage(spells: int, skew: float) -> dict:
    """An effect of 20 % that differs by spell and by seed, on costs whose logarithm scatters by `skew`."""
    random, covered = np.random.default_rng(0), 0
    for _ in range(TRIALS):
        cost = random.lognormal(0, skew, spells)
        share = random.normal(0.2, 0.1, (spells, 1)) + random.normal(0, 0.05, (spells, SEEDS))
        effect = cost[:, None] * share
        covered += abs(effect.sum() / SEEDS - 0.2 * cost.sum()) <= total_ci95(effect, cost)
    return {"spells": spells, "skew": skew, "covered_percent": 100 * covered / TRIALS}


def cars(risk: float, seed: int) -> dict:
    fleet = {"name": "cars", "bus": "Bus R11", "device": "electric_car", "devices": 600}
    keys = {"market.risk": risk, "clearing.effort": "quick", "generators.mobile diesel.capacity_kw": 400}
    week = marketsim.read_scenario("suburb").replace(keys, aggregators=[fleet], forecast_error={"draws": 1}, seed=seed)
    return {"risk": risk, **count_broken(week)}


if __name__ == "__main__":
    save("coverage", [coverage(*job) for job in product((4, 8, 20, 60), (0.5, 1, 1.5))])
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        totals = pd.DataFrame(pool.map(cars, *zip(*product(RISKS, CAR_SEEDS), strict=True))).groupby("risk").sum()
    save("risk_cars", totals.assign(broken_share=totals.broken / totals.steps_at_limit).reset_index())
