"""The same study on one Dask worker and on two, starting the cluster included."""

import time

import yaml
from common import WORK, save

import marketsim

STUDY = {
    "format": 1,
    "scenario": "demo",
    "set": {"start": "2024-01-04", "days": 1},
    "seeds": [1, 2, 3, 4],
    "parameters": {"rebound.power_ratio": [0.5, 0.75, 1.0, 1.5]},
}

if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    (file := WORK / "workers.yaml").write_text(yaml.safe_dump(STUDY))
    marketsim.run("demo", days=1)  # so that neither timing pays for imports
    rows, points = [], []
    for workers in (1, 2):
        began = time.perf_counter()
        points.append(marketsim.sweep(file, workers=workers).points)
        rows.append(
            {"workers": workers, "seconds": time.perf_counter() - began, "same_results": points[-1].equals(points[0])}
        )
    save("benchmark_workers", [row | {"speed_up": rows[0]["seconds"] / row["seconds"]} for row in rows])
