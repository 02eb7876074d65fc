"""Time one piece of work with whichever marketsim is on the path. The benchmarks run this for two releases."""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import marketsim


def peak_mb() -> float:
    """Linux only."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def clear(cases: list[str], settings: list[dict]) -> list[dict]:
    """The first case is cleared twice, so that no timing pays for compiling."""
    found = [
        marketsim.clear(marketsim.read_case(case), marketsim.Settings(**keys))
        for case, keys in zip([cases[0], *cases], [settings[0], *settings], strict=True)
    ]
    return [
        {name: getattr(one, name) for name in ("status", "cost", "gap", "seconds")} | {"holds_in_ac": one.ac.feasible}
        for one in found[1:]
    ]


def run(scenario: str, out: str | None = None, **overrides: object) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        days = marketsim.run(
            scenario, out or scratch, overrides=overrides, force=True, keep_cases=scenario != "simbench-mv"
        ).days
        report_mb = marketsim.write_report(out or scratch).stat().st_size / 1e6
    sums = days[["congestion_cost", "shed_kwh", "violations_before", "violations_delivered"]].sum().to_dict()
    return {
        "seconds": time.perf_counter() - began,
        "congested_days": int((days.status != "calm").sum()),
        **sums,
        "peak_mb": peak_mb(),
        "report_mb": report_mb,
    }


def play(scenario: str, repeats: int = 3, **overrides: object) -> dict:
    """In memory. A first run loads the grid and the kernels; the median of the others counts."""
    seconds = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        days = marketsim.run(scenario, overrides=overrides).days
        seconds.append(time.perf_counter() - began)
    sums = days[["congestion_cost", "shed_kwh", "violations_before", "violations_delivered"]].sum().to_dict()
    return {"seconds": statistics.median(seconds[1:]), **sums, "peak_mb": peak_mb()}


if __name__ == "__main__":
    print(json.dumps({"clear": clear, "run": run, "play": play}[sys.argv[1]](**json.loads(sys.argv[2]))))
