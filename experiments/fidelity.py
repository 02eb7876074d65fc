"""Which network models are safe? A week of three winter and two solar scenarios, and of an unbalanced street."""

from common import WORK, european_street, keep_figure, save

import marketsim

SCENARIOS = ["demo", "rural-winter", "simbench-mv", "solar-parks", "solar-summer"]

if __name__ == "__main__":
    comparison = marketsim.compare([*SCENARIOS, european_street()], WORK / "fidelity", force=True)
    save("fidelity", comparison.models.drop(columns=["currency", "lower_bound"]))
    keep_figure(WORK / "fidelity", "models", "fidelity")
    print(*comparison.verdict, sep="\n")
