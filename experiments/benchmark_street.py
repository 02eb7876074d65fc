"""The reference street pooled and not, and the same street with ten times the homes."""

import copy
import sys

import pandapower
import pandas as pd
import simbench
import yaml
from common import STREET, WORK, save, timed


def ten_streets(net: pandapower.pandapowerNet, *, one_transformer: bool) -> pandapower.pandapowerNet:
    """Ten copies of the low-voltage side: each behind its own transformer, or all behind one of ten times the size."""
    whole = copy.deepcopy(net)
    shared = {*net.trafo.hv_bus, *(net.trafo.lv_bus if one_transformer else ())}
    own = net.bus.index.difference(list(shared))
    columns = {"line": ["from_bus", "to_bus"], "load": ["bus"], "sgen": ["bus"]}
    if one_transformer:
        whole.trafo["parallel"] = 10
    else:
        columns["trafo"] = ["lv_bus"]
    for k in range(1, 10):
        moved = {bus: bus + k * (net.bus.index.max() + 1) for bus in own}
        whole.bus = pd.concat([whole.bus, net.bus.loc[own].rename(moved).assign(name=lambda b, k=k: b.name + f" {k}")])
        for table, ends in columns.items():
            rows = net[table].assign(name=net[table].name + f" {k}").replace(dict.fromkeys(ends, moved))
            whole[table] = pd.concat([whole[table], rows], ignore_index=True)
    whole.switch = whole.switch.iloc[:0]  # all are closed ends of lines
    return whole


def main() -> None:
    if not STREET.exists():
        sys.exit(f"{STREET} is missing. Point MARKETSIM_REFERENCE at the folder that holds streets/.")
    WORK.mkdir(exist_ok=True)
    keys = yaml.safe_load(STREET.read_text())
    for aggregator in keys["aggregators"]:
        del aggregator["households"]["pooled"]
    (apart := WORK / "street-apart.yaml").write_text(yaml.safe_dump(keys))
    rows = {
        "an aggregator at each bus": timed("play", release=None, scenario=apart),
        "pooled": timed("play", release=None, scenario=STREET),
    }
    net = simbench.get_simbench_net(keys["grid"]["simbench"])
    for name, one_transformer in (("ten streets, one transformer", True), ("ten streets, ten transformers", False)):
        pandapower.to_json(ten_streets(net, one_transformer=one_transformer), str(file := WORK / "ten-streets.json"))
        rows[name] = timed("play", release=None, scenario=STREET, repeats=1, grid={"file": file})
    table = pd.DataFrame(rows).T.rename_axis("street").reset_index()
    save("benchmark_street", table.assign(times_pooled=table.seconds / rows["pooled"]["seconds"]))


if __name__ == "__main__":
    main()
