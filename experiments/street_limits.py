"""Does the dispatch hold as delivered? The reference street, as it is and with a voltage band that binds first."""

from itertools import product

from common import STREET, save

import marketsim

LIMITED_BY = {"transformer": {}, "voltage": {"grid.v_min_pu": 0.985}}

rows = []
for limit, pooled, design, share in product(LIMITED_BY, (True, False), ("asymmetric", "no-dr"), (0.7, 0.8, 0.9, 1)):
    keys = {"aggregators.*.households": {"share": share, "pooled": pooled}, "market.design": design}
    run = marketsim.run(STREET, overrides=keys | LIMITED_BY[limit])
    before = run.table("violations").query("stage == 'before'")
    sums = ["congestion_cost", "shed_kwh", "violations_before", "violations_unheld", "violations_delivered"]
    rows.append(
        {"limit": limit, "pooled": pooled, "design": design, "share": share}
        | run.days[sums].sum().to_dict()
        | {
            "undervoltages_before": (before.kind == "undervoltage").sum(),
            "max_loading_delivered_percent": run.days.max_loading_delivered_percent.max(),
            "min_voltage_delivered_pu": run.days.min_voltage_delivered_pu.min(),
            "outside_comfort_k": run.days.outside_comfort_k.max(),
        }
    )
save("street_limits", rows)
