"""The commands, run as users run them: files, JSON fields, exit codes and messages."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from conftest import edit, write_scenario
from test_thermal import measured

import marketsim
from marketsim.kernels import COMPILING


def messages(done):
    """Without the signs of life, which depend on the machine's speed."""
    return [line for line in done.stderr.splitlines() if not line.endswith((" s)", COMPILING))]


def test_help_imports_nothing_heavy(cli):
    code = "import sys, marketsim.cli; print(sorted({'numpy', 'pandas', 'pydantic', 'pyomo'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
    for name in ("run", "clear", "compare", "sweep", "offers", "fit", "init", "check", "report"):
        assert f"  marketsim {name} " in cli(name, "--help").stdout


def test_every_public_name_exists():
    assert all(callable(getattr(marketsim, name)) for name in marketsim.__all__)


def test_clear_gives_the_json_and_files_of_the_contract(cli, tmp_path):
    done = cli("clear", "six-node", "--model", "socp", "--json", "--out", "out")
    result = json.loads(done.stdout)
    assert not messages(done)
    assert (result["status"], result["model"], result["exact"], result["iterations"]) == ("optimal", "socp", True, 1)
    assert {"cost", "lower_bound", "losses_kwh", "losses_kvarh", "shed_kwh", "seconds"} < result.keys()
    assert result["accepted"][0].keys() == {"aggregator", "offer", "start"}
    assert {
        "feasible",
        "max_voltage_error_pu",
        "min_voltage_pu",
        "max_voltage_pu",
        "max_loading_percent",
        "violations",
        "cost",
    } < result["ac"].keys()
    kw, kvar, voltage = (
        pd.read_csv(tmp_path / f"out/{name}.csv", index_col="step")
        for name in ("dispatch_kw", "dispatch_kvar", "voltage_pu")
    )
    assert list(kw) == list(kvar) == ["tso", "i1", "i2", "c1", "c2", "c3"] and list(voltage.index) == list(range(1, 41))
    shunts_kw = (voltage**2 * [0.5, 1, 1, 1, 1, 0.5]).sum(axis=1) * 625e-6 * 0.4**2 * 1e3
    assert ((kw @ [1, 1, 1, -1, -1, -1]) - shunts_kw).sum() / 4 == pytest.approx(result["losses_kwh"], rel=1e-5)
    assert (tmp_path / "out/report.html").exists()


def test_an_infeasible_case_exits_with_3(cli, six_node):
    edit(six_node / "units.csv", "i1,generator,n3,,80,80", "i1,generator,n3,,80,0")
    edit(six_node / "lines.csv", "n3,0.16,0.08,625,625,1000", "n3,0.16,0.08,625,625,5")
    done = cli("clear", six_node, "--json", "--out", "out", code=3)
    assert json.loads(done.stdout)["status"] == "infeasible"
    assert "in steps 12-26, by up to" in done.stderr and "flow limit of line" in done.stderr


def test_bad_input_exits_with_2_and_check_lists_every_fault(cli, six_node):
    assert "no faults" in cli("check", six_node).stdout
    assert (
        "--model: 'scop' is not known. Did you mean 'socp'?" in cli("clear", six_node, "--model", "scop", code=2).stderr
    )
    edit(six_node / "lines.csv", "n3,0.16", "n3,x")
    edit(six_node / "offers.csv", "c3,d4", "c33,d4")
    edit(six_node / "case.yaml", "currency", "curency")
    assert cli("check", six_node, code=2).stderr.endswith("3 faults.\n")
    assert "lines.csv, row 3, column r_ohm" in cli("clear", six_node, code=2).stderr


@pytest.mark.slow
def test_run_is_quiet_when_piped_and_never_overwrites(cli, scenario, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/thesis.txt").write_text("mine")
    assert "--force" in cli("run", scenario, "--out", "out", code=2).stderr
    done = cli("run", scenario, "--out", "out", "--force", "--json", "--days", 1, "--seed", 3)
    assert not messages(done) and (tmp_path / "out/thesis.txt").read_text() == "mine"
    days = pd.read_csv(tmp_path / "out/days.csv")
    wanted = "date steps status cost violations_before violations_cleared violations_delivered blocks_accepted shed_kwh"
    assert list(days)[:9] == wanted.split()
    assert json.loads(done.stdout)["days"][0]["cost"] == pytest.approx(days.cost[0])
    (tmp_path / "out/flows/mine.csv").write_text("mine")
    cli("clear", "six-node", "--out", "out", "--force")
    assert sorted(path.name for path in (tmp_path / "out/flows").iterdir()) == ["case.parquet", "mine.csv"]
    cli("report", "out", "--format", "pdf")
    assert (tmp_path / "out/figures/feeder.pdf").read_bytes().startswith(b"%PDF")


def test_a_run_with_infeasible_days_says_so(cli, tmp_path):
    file = write_scenario(
        tmp_path, loads={"add": [{"name": "furnace", "bus": "b", "kw": 10, "kvar": 1500}]}, aggregators=[]
    )
    done = cli("run", file, code=3)
    assert "not solved on 2 of 2" in done.stdout and "flow limit of line 'main'" in done.stderr
    assert (
        marketsim.clear(marketsim.read_case(tmp_path / "runs" / tmp_path.name / "cases/2024-01-03")).status
        == "infeasible"
    )


@pytest.mark.parametrize(("name", "kind"), [("demo", "scenario"), ("six-node", "case"), ("rebound-study", "study")])
def test_init_writes_what_check_accepts(cli, tmp_path, name, kind):
    cli("init", name, "mine")
    assert "no faults" in cli("check", "mine").stdout
    assert json.loads((tmp_path / f"mine/{kind}.schema.json").read_text())["properties"]["format"]["description"]


@pytest.mark.slow
def test_a_fitted_fleet_makes_offers_that_clear_reads(cli, tmp_path, six_node):
    data = measured()
    columns = {"Heating [W]": 1e3 * data.power_kw, "T inside": data.inside_c, "T outside": data.ambient_c}
    pd.DataFrame(columns, index=pd.date_range("2024-01-01", periods=400, freq="30min", name="time")).to_csv(
        tmp_path / "log.csv"
    )
    assert json.loads(cli("fit", "log.csv", "--out", "fit", "--json").stdout)[
        "total_resistance_k_per_kw"
    ] == pytest.approx(8, rel=0.01)
    fleet = {"name": "c2", "bus": "b", "devices": 12, "device_file": "fit/device.yaml", "parameters": {"rated_kw": 3}}
    cli("offers", write_scenario(tmp_path, aggregators=[fleet], step_minutes=60), "--out", "menu")
    assert (tmp_path / "menu/menu.svg").exists()
    shutil.copy(tmp_path / "menu/offers.csv", six_node)
    assert marketsim.clear(marketsim.read_case(six_node)).accepted
