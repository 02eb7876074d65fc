"""The same study on one Dask worker and on two. Beside them, plain processes show what two cores can give at all."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from operator import call
from pathlib import Path

import pandas as pd
from common import save, write_study

import marketsim
from marketsim.studies.points import Plan

PARAMETERS = {"rebound.power_ratio": [0.5, 1.0]}


def on_dask(file: Path, workers: int) -> pd.DataFrame:
    return marketsim.sweep(file, workers=workers).points.drop(columns=["point", "seed", *PARAMETERS])


def on_processes(file: Path, workers: int) -> pd.DataFrame:
    plan = Plan(file)
    tasks = [plan.task(point, seed) for point in plan.points for seed in plan.study.seeds]
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        return pd.DataFrame(pool.map(call, tasks))


def measure(runs: int) -> list[dict]:
    """The times include starting the workers and stopping them."""
    seeds = list(range(1, runs // 2 + 1))
    file = write_study(
        "workers", scenario="demo", set={"start": "2024-01-04", "days": 1}, seeds=seeds, parameters=PARAMETERS
    )
    rows, results = [], []
    for name, pool in (("dask", on_dask), ("plain processes", on_processes)):
        seconds = []
        for workers in (1, 2):
            began = time.perf_counter()
            results.append(pool(file, workers).to_dict("records"))
            seconds.append(time.perf_counter() - began)
        rows.append({"runs": runs, "pool": name, "one_worker_seconds": seconds[0], "two_workers_seconds": seconds[1]})
    return [row | {"same_results": all(result == results[0] for result in results)} for row in rows]


if __name__ == "__main__":
    marketsim.run("demo", days=1)  # so that no timing pays for this process's imports
    table = pd.DataFrame([*measure(16), *measure(64)])
    save("benchmark_workers", table.assign(speed_up=table.one_worker_seconds / table.two_workers_seconds))
