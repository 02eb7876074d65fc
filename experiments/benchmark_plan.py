"""How long `plan street` takes beside release 0.2, and how near its estimate comes to playing a whole year."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import home_of, save

from marketsim.inputs.loading import load_scenario
from marketsim.runs.demand import Demand
from marketsim.runs.growth import grown
from marketsim.runs.year import load_year
from marketsim.scenario.plan import PlanKeys
from marketsim.studies.plan.trials import trial
from marketsim.studies.plan.year import play_year

YEARS = [
    ("street", 1.3, "capacity-limit"),
    ("street", 0.95, "asymmetric"),
    ("demo", 1.4, "no-dr"),
    ("demo", 1.2, "asymmetric"),
]
ANYTHING_GOES = PlanKeys(
    allowed_violations=10**6, allowed_shed_kwh=1e9, allowed_uncharged_kwh=1e9, allowed_outside_comfort_k=99
)


def command(scenario: str, release: str | None) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        words = [sys.executable, "-m", "marketsim", "plan", scenario, "--workers", "2"]
        settings = {"cwd": scratch, "env": os.environ | {"PYTHONPATH": str(home_of(release))}, "text": True}
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **settings) as plan:
            plan.stderr.readline()
            first_word = time.perf_counter() - began
            plan.stderr.read()
    assert plan.returncode == 0
    return {
        "scenario": scenario,
        "release": release or "now",
        "first_word": first_word,
        "seconds": time.perf_counter() - began,
    }


def year(scenario: str, growth: float, design: str) -> dict:
    loaded = load_scenario(scenario)
    days = grown(load_year(loaded.scenario), ANYTHING_GOES, growth)
    screening = Demand.of([days]).screen(days.feeder)
    estimate = play_year(days, ANYTHING_GOES, design, vars(screening), len(loaded.setup.days))
    whole = trial([days], ANYTHING_GOES, design, to_the_end=True)
    row = {"scenario": scenario, "growth": growth, "design": design, "congested_days": screening.is_broken.sum()}
    for name in ("congestion_cost", "loss_cost"):
        row |= {f"{name}_estimated": estimate[name], f"{name}_played": whole[name]}
    return row


if __name__ == "__main__":
    save("benchmark_plan", [command("street", None), command("demo", None), command("demo", "0.2")])
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        save("plan_year", list(pool.map(year, *zip(*YEARS, strict=True))))
