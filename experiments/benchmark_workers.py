"""The same study on one Dask worker and on two: in all, and once the workers have started up."""

import time
from pathlib import Path

import pandas as pd
import yaml
from common import WORK, save

import marketsim

STUDY = {
    "format": 1,
    "scenario": "demo",
    "set": {"start": "2024-01-04", "days": 1},
    "seeds": [1, 2, 3, 4, 5, 6, 7, 8],
    "parameters": {"rebound.power_ratio": [0.5, 1.0]},
}


def timed(file: Path, workers: int) -> tuple[dict, pd.DataFrame]:
    """A worker's first point also pays for its imports, so the steady pace is taken after those."""
    began, finished = time.perf_counter(), []
    points = marketsim.sweep(file, workers=workers, progress=lambda *_: finished.append(time.perf_counter())).points
    pace = (finished[-1] - finished[workers]) / (len(points) - workers)
    return {"workers": workers, "seconds": time.perf_counter() - began, "seconds_per_point": pace}, points


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    (file := WORK / "workers.yaml").write_text(yaml.safe_dump(STUDY))
    marketsim.run("demo", days=1)  # so that neither timing pays for this process's imports
    rows, points = zip(*(timed(file, workers) for workers in (1, 2)), strict=True)
    table = pd.DataFrame(rows).assign(same_results=points[0].equals(points[1]))
    table["speed_up"] = table.seconds[0] / table.seconds
    table["steady_speed_up"] = table.seconds_per_point[0] / table.seconds_per_point
    save("benchmark_workers", table)
