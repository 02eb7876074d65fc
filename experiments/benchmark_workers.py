"""The same study on one Dask worker and on two. The times include starting the workers and stopping them."""

import time

from common import save

import marketsim

STUDY = {
    "scenario": "demo",
    "set": {"start": "2024-01-04", "days": 1},
    "parameters": {"rebound.power_ratio": [0.5, 1.0]},
}

if __name__ == "__main__":
    marketsim.run("demo", days=1)  # so that no timing pays for this process's imports
    rows, results = [], []
    for workers in (1, 2):
        began = time.perf_counter()
        results.append(marketsim.sweep(STUDY, seeds=range(1, 9), workers=workers).points)
        rows.append(
            {"workers": workers, "seconds": time.perf_counter() - began, "same_results": results[-1].equals(results[0])}
        )
    save("benchmark_workers", rows)
