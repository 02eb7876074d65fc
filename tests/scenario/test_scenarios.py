"""Reading scenarios: grids from files, placement by rule, plug-ins, and all faults at once."""

import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pytest
from conftest import write_scenario
from test_conversion import awkward_network

import marketsim
from marketsim import InputError
from marketsim.inputs.loading import load_scenario


def faults_of(folder, **changes):
    with pytest.raises(InputError) as error:
        load_scenario(write_scenario(folder, **changes))
    return error.value.faults


def test_misspelt_keys_are_all_listed_with_hints(tmp_path):
    fleet = {"name": "a", "bus": "b", "devices": 5, "device": "fridge", "menu": {"depth": [0.5]}}
    faults = faults_of(
        tmp_path,
        dayz=3,
        market={"design": "no_dr"},
        aggregators=[fleet],
        timezone="Europe/Berln",
        loads={"profile": {"fle": "x"}},
    )
    assert len(faults) == 5
    for hint in ("days", "no-dr", "depths", "Europe/Berlin", "file"):
        assert any(f"Did you mean '{hint}'?" in fault and ", line " in fault for fault in faults), hint


def test_wrong_references_are_all_listed(tmp_path):
    fleets = [
        {"name": "a", "bus": "pc", "devices": 5, "device": "heatpump"},
        {"name": "diesel", "bus": "b", "devices": 5, "device": "fridge"},
        {"name": "c", "bus": "b", "devices": 5, "device": "fridge", "parameters": {"rated_kv": 1}, "strategy": "gamin"},
    ]
    text = "\n".join(faults_of(tmp_path, aggregators=fleets, prices={"file": "none.csv"}))
    for part in (
        "'pcc'?",
        "'heat_pump'?",
        "'rated_kw'?",
        "'gaming'?",
        "'diesel' is taken",
        "none.csv: there is no such file",
    ):
        assert part in text


def test_limits_and_unsafe_grids_are_refused(tmp_path):
    assert "less than or equal to 3660" in faults_of(tmp_path, days=10**6)[0]
    fleets = [{"name": name, "bus": "b", "devices": 1_500_000, "device": "fridge"} for name in "xy"]
    assert "the limit is 2,000,000" in faults_of(tmp_path, aggregators=fleets)[0]
    (tmp_path / "net.p").write_bytes(b"")
    assert "pickle" in faults_of(tmp_path, grid={"file": "net.p"})[0]
    assert "has no 'from_json'" in faults_of(tmp_path, grid={"network": "from_json"})[0]
    (tmp_path / "net.json").write_text('{"_module": "os", "_class": "getcwd", "_object": ""}')
    assert "net.json" in faults_of(tmp_path, grid={"file": "net.json"})[0]


@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_pandapower_files(tmp_path, name, save):
    save(pn.create_cigre_network_mv(), str(tmp_path / name))
    empty = {"loads": {}, "generators": [], "aggregators": []}
    grids = ({"file": name}, {"network": "cigre_network_mv"})
    stored, named = (load_scenario(write_scenario(tmp_path, grid=grid, **empty)).setup for grid in grids)
    assert [(u.name, u.bus) for u in stored.loads] == [(u.name, u.bus) for u in named.loads]
    assert [u.kvar for u in stored.loads] == pytest.approx([u.kvar for u in named.loads])
    assert stored.feeder.of_lines("r_ohm") == pytest.approx(named.feeder.of_lines("r_ohm"))
    assert (stored.settings.pcc_voltage, stored.settings.line_limit) == (1.03, "current")


def edited_workbook(folder, change):
    pp.to_excel(pn.create_cigre_network_mv(), str(folder / "net.xlsx"))
    book = openpyxl.load_workbook(folder / "net.xlsx")
    change(book)
    book.save(folder / "net.xlsx")
    return {"grid": {"file": "net.xlsx"}, "loads": {}, "generators": [], "aggregators": []}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book: book["bus"].insert_rows(1), "Table bus has no column name, in_service, vn_kv. Its first row"),
        (lambda book: book["load"].delete_cols(2), "Table load has no column name."),
        (lambda book: book["load"].append([cell.value for cell in book["load"][2]]), "Table load, row 20: the index"),
    ],
)
def test_slips_in_an_edited_workbook_are_named(tmp_path, change, message):
    (fault,) = faults_of(tmp_path, **edited_workbook(tmp_path, change))
    assert message in fault


def test_empty_rows_in_a_workbook_change_nothing(tmp_path):
    def feeder(change):
        found = load_scenario(write_scenario(tmp_path, **edited_workbook(tmp_path, change))).setup.feeder
        return found.buses, found.lines

    assert feeder(lambda book: [book[name].insert_rows(3) for name in ("bus", "line", "switch")]) == feeder(lambda _: 0)


def test_a_name_in_a_workbook_is_found_however_its_accent_is_stored(tmp_path):
    changes = edited_workbook(tmp_path, lambda book: book["bus"].cell(5, 2, "Mu\u0308hle"))
    changes["loads"] = {"add": [{"name": "mill", "bus": "M\u00fchle", "kw": 10}]}
    setup = load_scenario(write_scenario(tmp_path, **changes)).setup
    assert {unit.name: unit.bus for unit in setup.loads}["mill"] == "Mu\u0308hle"


@pytest.mark.parametrize("overloaded", ["trafo", "line"])
def test_auto_passes_the_users_own_network(tmp_path, overloaded):
    """Parallel branches that share their load unevenly, judged by a plain power flow on the original."""
    net = awkward_network()
    if overloaded == "trafo":
        net.trafo.loc[[0, 1], "df"] = 0.15
        net.load.loc[0, "p_mw"] = 16.0
        net.line.loc[[0, 1], "max_i_ka"] = 1.0
    else:
        net.line.loc[[0, 1], "max_i_ka"] = 0.03
    pp.to_json(net, str(tmp_path / "net.json"))
    changes = {
        "grid": {"file": "net.json", "v_max_pu": 1.2},
        "loads": {"profile": "constant"},
        "generation": {"profile": "constant"},
    }
    run = marketsim.run(write_scenario(tmp_path, **changes, generators=[], aggregators=[], days=1))
    assert run.days.violations_before[0] > 0 == run.days.violations_cleared[0]
    cleared_kw = run.table("dispatch").query("step == 1").set_index("unit").cleared_kw
    for i in (0, 1):
        net.load.loc[i, "p_mw"] = cleared_kw[f"load_{i}"] / 1e3 / net.load.scaling[i]
    pp.runpp(net, numba=False)
    assert 60 < net[f"res_{overloaded}"].loading_percent[[0, 1]].max() <= 100.1


def test_fleets_are_placed_by_rule(tmp_path):
    rule = [{"name": "pumps", "device": "heat_pump", "households": {"share": 0.4, "kw_each": 6}}]
    file = write_scenario(
        tmp_path, grid={"network": "create_kerber_dorfnetz"}, loads={}, generators=[], aggregators=rule
    )
    first, other = (load_scenario(file, {"seed": seed}).setup for seed in (1, 2))
    assert len(first.loads) == 57
    assert [fleet.devices for fleet in first.fleets] == [1] * 23
    assert {f.bus for f in first.fleets} != {f.bus for f in other.fleets} < {load.bus for load in first.loads}


def test_a_case_can_be_the_grid(tmp_path):
    file = write_scenario(
        tmp_path,
        grid={"tables": "six-node", "limit_scale": 2, "limits_kva": {"l1": 77}},
        loads={"scale": 0.5},
        generators=[],
        aggregators=[],
    )
    setup = load_scenario(file).setup
    assert setup.feeder.of_lines("limit_kva").tolist() == [77, 2000, 80, 2000, 2000]
    assert setup.days[0].series(setup.loads[0])[0].max() == 23


def test_plugins_add_devices_and_strategies(tmp_path):
    (tmp_path / "own.py").write_text(
        "import marketsim\n"
        "from marketsim.fleets.kinds.refrigeration import Supermarket\n"
        "class Store(Supermarket):\n    name = 'store'\n"
        "class Dear(marketsim.Strategy):\n    name = 'dear'\n    factor: float = 2\n"
        "    def price_factor(self, memory):\n        return self.factor\n"
    )
    fleet = {"name": "stores", "bus": "b", "devices": 800, "device": "store", "strategy": "dear"}
    file = write_scenario(tmp_path, plugins=["own.py"], aggregators=[fleet], days=1)
    sold = [
        marketsim.run(file, overrides={"aggregators.stores.strategy_parameters.factor": f}).days.blocks_accepted[0]
        for f in (1, 1000)
    ]
    assert sold[0] > 0 == sold[1]
    (tmp_path / "own.py").write_text("\n1 / 0\n")
    with pytest.raises(InputError, match=r"own\.py, line 2: .*ZeroDivisionError"):
        load_scenario(file)
