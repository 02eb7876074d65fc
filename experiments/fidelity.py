"""Which network models are safe? A week of three winter and two solar scenarios."""

from common import WORK, keep_figure, save

import marketsim

SCENARIOS = ["demo", "rural-winter", "simbench-mv", "solar-parks", "solar-summer"]

if __name__ == "__main__":
    comparison = marketsim.compare(SCENARIOS, WORK / "fidelity", force=True)
    save("fidelity", comparison.models.drop(columns=["currency", "lower_bound"]))
    keep_figure(WORK / "fidelity", "models", "fidelity")
    print(*comparison.verdict, sep="\n")
