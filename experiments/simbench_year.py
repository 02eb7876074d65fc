"""A year of a SimBench MV grid with 30 aggregators, and the benchmark of long runs: time, calm days and memory."""

import time

import numpy as np
import pandapower
import psutil
import simbench
from common import WORK, keep_figure, save

import marketsim

DAYS, TENTH = 365, 36


def plain_power_flows() -> float:
    """Seconds for 96 ordinary pandapower calls on the same grid, with numba compiled beforehand."""
    net = simbench.get_simbench_net("1-MV-semiurb--0-sw")
    pandapower.runpp(net)
    began = time.perf_counter()
    for _ in range(96):
        pandapower.runpp(net)
    return time.perf_counter() - began


if __name__ == "__main__":
    began, clock, memory_mb = time.perf_counter(), [], []

    def note(done: int, total: int, words: str) -> None:
        clock.append(time.perf_counter())
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
        print(f"{done}/{total} {words} {clock[-1] - began:.0f} s {memory_mb[-1]:.0f} MB", flush=True)

    days = marketsim.run("simbench-mv", WORK / "year", days=DAYS, force=True, progress=note).days
    report = marketsim.write_report(WORK / "year")
    minutes, seconds, calm = (time.perf_counter() - began) / 60, np.diff(clock), (days.status == "calm").to_numpy()
    figures = {
        "minutes": minutes,
        "congested_days": (~calm).sum(),
        "unsolved_days": days.cost.isna().sum(),
        "seconds_per_congested_day": seconds[~calm].mean(),
        "seconds_per_calm_day": seconds[calm].mean(),
        "seconds_for_96_plain_calls": plain_power_flows(),
        f"peak_mb_after_{TENTH}_days": max(memory_mb[: TENTH + 1]),
        f"peak_mb_after_{DAYS}_days": max(memory_mb),
        "report_mb": report.stat().st_size / 1e6,
    }
    save("benchmark_year", [{"figure": name, "value": value} for name, value in figures.items()])
    sums = [
        "congestion_cost",
        "loss_cost",
        "blocks_accepted",
        "shed_kwh",
        "violations_before",
        "violations_cleared",
        "violations_delivered",
    ]
    save(
        "simbench_year",
        days.assign(month=days.date.str[:7], congested_days=~calm)
        .groupby("month")[["congested_days", *sums]]
        .sum()
        .reset_index(),
    )
    keep_figure(WORK / "year", "calendar", "simbench_year")
