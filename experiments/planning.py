"""A SimBench low-voltage grid with more and more heat pumps and cars: what fits, and is building cheaper?"""

from common import WORK, keep_figure, save

import marketsim

BUSES = {"LV4.101 Bus 18": 12, "LV4.101 Bus 35": 12, "LV4.101 Bus 38": 8}
"""Each stands for so many homes around it, which all get a heat pump and a car at a growth of 1."""
SCENARIO = marketsim.Scenario(
    name="SimBench LV semi-urban",
    start="2016-01-01",
    step_minutes=30,
    grid={"simbench": "1-LV-semiurb4--0-sw"},
    aggregators=[
        {"name": f"{device} at {bus}", "bus": bus, "device": device, "devices": homes}
        for bus, homes in BUSES.items()
        for device in ("heat_pump", "electric_car")
    ],
    market={"lookahead_hours": 8},
    clearing={"effort": "quick"},
    plan={"placements": 3, "designs": ["asymmetric", "tailored", "capacity-limit"], "area": "urban"},
)

if __name__ == "__main__":
    plan = marketsim.plan(SCENARIO, WORK / "planning", force=True, worst_week=True)
    print(*plan.findings, *plan.notes, sep="\n")
    save("planning_hosting", plan.hosting.drop(columns=["fleet_size_scale", "solar_kw"]))
    save("planning_works", plan.remedies.reindex(columns=["works", "size", "lowest_size", "highest_size"]))
    save("planning_choice", plan.choice.drop(columns=["period_cost", "periods_to_pay"]))
    keep_figure(WORK / "planning", "choice", "planning")
