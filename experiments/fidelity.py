"""Which network models are safe? Two winter and two solar inputs."""

from common import WORK, keep_figure, reference_case, save

import marketsim

if __name__ == "__main__":
    sources = ["demo", reference_case("lv-winter"), "solar-summer", reference_case("lv-summer")]
    comparison = marketsim.compare(sources, WORK / "fidelity", days=4, force=True)
    save("fidelity", comparison.models.drop(columns=["currency", "lower_bound"]))
    keep_figure(WORK / "fidelity", "models", "fidelity")
    print(*comparison.verdict, sep="\n")
