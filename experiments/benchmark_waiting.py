"""What users wait for, beside release 0.2 from git. Name parts to run only those: starts, compiling, day, year."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from operator import itemgetter
from pathlib import Path

from common import WORK, home_of, keep_figure, reference_case, save, timed

RELEASES = {"baseline": "0.2", "present": None}


def command(release: str | None, *arguments: object, **environment: str) -> dict:
    """Its time from start to exit, and the longest time in which it wrote nothing to a pipe."""
    words = [sys.executable, "-P", "-m", "marketsim", *map(str, arguments)]
    environment = os.environ | environment | {"PYTHONPATH": str(home_of(release))}
    heard = [time.perf_counter()]
    with subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        heard += [time.perf_counter() for _ in process.stdout]
    heard.append(time.perf_counter())
    if process.returncode:
        sys.exit(f"{words} failed.")
    return {"seconds": heard[-1] - heard[0], "silent_seconds": max(later - sooner for sooner, later in pairwise(heard))}


def starts() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for arguments in (["check", "six-node"], ["init", "demo", scratch, "--force"]):
            seconds = {name: [] for name in RELEASES}
            for _ in range(5):
                for name, release in RELEASES.items():
                    seconds[name].append(command(release, *arguments)["seconds"])
            rows += [
                {"command": " ".join(arguments[:2]), "code": name, "seconds": statistics.median(own)}
                for name, own in seconds.items()
            ]
    save("benchmark_starts", rows)


def compiling() -> None:
    """One congested day with an empty cache, and again with that cache."""
    rows = []
    for name, release in RELEASES.items():
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
            day = ["run", "demo", "--days", 1, "--set", "start=2024-01-04", "--out", out, "--force"]
            first, second = (command(release, *day, NUMBA_CACHE_DIR=cache) for _ in range(2))
        rows.append({"code": name, **first, "compiling_seconds": first["seconds"] - second["seconds"]})
    save("benchmark_compiling", rows)


def day() -> None:
    """The median of nine clearings. The two take turns, since a shared machine's speed drifts."""
    cases = [reference_case("lv-winter")] * 3
    found = {name: [] for name in RELEASES}
    for _ in range(3):
        for name, release in RELEASES.items():
            found[name] += timed("clear", release=release, cases=cases, settings=[{}] * 3)
    save(
        "benchmark_lv_winter",
        [{"code": name, **sorted(own, key=itemgetter("seconds"))[4]} for name, own in found.items()],
    )


def year() -> None:
    rows = []
    for name, release in RELEASES.items():
        shutil.rmtree(out := WORK / f"year-{name}", ignore_errors=True)
        timed("run", release=release, scenario="simbench-mv", days=1)  # so that the year does not pay for compiling
        found = timed("run", release=release, scenario="simbench-mv", days=365, out=out)
        folder_mb = sum(file.stat().st_size for file in Path(out).rglob("*") if file.is_file()) / 1e6
        rows.append({"code": name, **found, "folder_mb": folder_mb})
    save("benchmark_year", rows)
    keep_figure(WORK / "year-present", "calendar", "simbench_year")


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    parts = {part.__name__: part for part in (starts, compiling, day, year)}
    for part in sys.argv[1:] or parts:
        parts[part]()
