"""A congested day of the IEEE European feeder beside OpenDSS."""

import time

from common import EUROPEAN_FEEDER, european_street, save, timed

from marketsim.grid.phases import engine
from marketsim.inputs.grids.opendss.script import read_script


def opendss_seconds() -> float:
    dss = engine.build(statement.command for statement in read_script(EUROPEAN_FEEDER).statements)
    dss.Text.Command("set mode=yearly stepsize=15m number=96")
    began = time.perf_counter()
    dss.Solution.Solve()
    return time.perf_counter() - began


rows = [{"what": "european-lv: 96 flows in OpenDSS", "seconds": opendss_seconds()}]
for design in ("asymmetric", "tailored", "capacity-limit", "no-dr"):
    found = timed("play", release=None, scenario=european_street(), repeats=1, days=1, **{"market.design": design})
    rows.append({"what": f"european-lv: a day under {design}", **found})
save("benchmark_phases", rows)
