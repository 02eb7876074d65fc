"""Which rebound parameters decide the value of demand response?"""

from pathlib import Path

from common import WORK, keep_figure, save

import marketsim

if __name__ == "__main__":
    study = marketsim.sweep(Path(__file__).with_suffix(".yaml"), WORK / "rebound", force=True)
    save("rebound_sensitivity", study.indices.sort_values("mu_star", ascending=False))
    keep_figure(WORK / "rebound", "indices", "rebound_sensitivity")
    print(*study.findings, sep="\n")
    print(study.points[["dr_value", "gap_cost"]].describe())
