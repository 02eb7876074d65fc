"""Which network models are safe? `balanced` is five scenarios, and `phases` is an unbalanced street."""

import sys

from common import WORK, european_street, keep_figure, save

import marketsim

SCENARIOS = ["demo", "rural-winter", "simbench-mv", "solar-parks", "solar-summer"]


def compare(name: str, scenarios: list) -> None:
    comparison = marketsim.compare(scenarios, WORK / name, force=True)
    save(name, comparison.models.drop(columns=["currency", "lower_bound"]))
    print(*comparison.verdict, sep="\n")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["balanced", "phases"]
    if "balanced" in parts:
        compare("fidelity", SCENARIOS)
        keep_figure(WORK / "fidelity", "safety", "fidelity")
    if "phases" in parts:
        compare("fidelity_phases", [marketsim.read_scenario(european_street()).replace(days=2)])
