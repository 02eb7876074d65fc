"""A run survives kills, failing writes and days that cannot be cleared."""

import signal
import subprocess
import time
from importlib.metadata import version

import pandas as pd
import pytest
from conftest import command, edit, write_scenario

import marketsim
from marketsim.clearing.clear import find_dispatch
from marketsim.errors import Notice
from marketsim.store import folder as results
from marketsim.store.folder import DAY_TABLES

LEARNERS = {
    "aggregators.pumps.strategy": "learning",
    "aggregators.tanks.strategy": "gaming",
    "forecast_error.outdoor_k": 1.5,
}
FLAGS = [word for key, value in LEARNERS.items() for word in ("--set", f"{key}={value}")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    scenario = write_scenario(folder, days=8)
    marketsim.run(scenario, folder / "out", overrides=LEARNERS)
    return scenario, marketsim.read_run(folder / "out")


def assert_same(folder, expected):
    run = marketsim.read_run(folder)
    pd.testing.assert_frame_equal(
        run.days.drop(columns="seconds"), expected.days.drop(columns="seconds"), check_exact=True
    )
    for name in DAY_TABLES:
        pd.testing.assert_frame_equal(
            pd.read_parquet(folder / name), expected.table(name), check_exact=True, check_dtype=False
        )


def heed_ctrl_c():
    """A shell's background job ignores it, and so would its children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def stop_when(path, arguments, how):
    process = subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c)
    while not path.exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    process.send_signal(how)
    return process.communicate()[1], process.returncode


@pytest.mark.slow
def test_kills_and_ctrl_c(unbroken, tmp_path, cli):
    scenario, expected = unbroken
    out = tmp_path / "out"
    arguments = ["run", scenario, "--out", out, "--resume", *FLAGS]
    assert stop_when(out / "voltages/2024-01-03.parquet", arguments, signal.SIGKILL)[1] == -signal.SIGKILL  # mid-write
    message, code = stop_when(out / "violations/2024-01-05.parquet", arguments, signal.SIGINT)
    assert code == 130 and "--resume" in message and "Traceback" not in message
    assert len(marketsim.read_run(out).days) < 8
    cli(*arguments)
    assert_same(out, expected)


@pytest.mark.slow
@pytest.mark.parametrize("failing_file", ["flows/2024-01-03.parquet", "days.csv", "checkpoint.npz"])
def test_a_full_disk(unbroken, tmp_path, monkeypatch, failing_file):
    (scenario, expected), write, calls = unbroken, results.write_file, []

    def fill_up(path, content):
        calls.append(path)
        if path == tmp_path / failing_file and calls.count(path) == (1 if path.parent != tmp_path else 3):
            monkeypatch.undo()
            raise OSError(28, "No space left on device")
        write(path, content)

    monkeypatch.setattr(results, "write_file", fill_up)
    with pytest.raises(OSError, match="No space"):
        marketsim.run(scenario, tmp_path, overrides=LEARNERS)
    marketsim.run(scenario, tmp_path, overrides=LEARNERS, resume=True)
    assert_same(tmp_path, expected)


def test_changed_inputs_are_refused(scenario, tmp_path):
    marketsim.run(scenario, tmp_path / "out", days=1)
    with pytest.raises(marketsim.InputError, match=r"changed.*scenario\.seed"):
        marketsim.run(scenario, tmp_path / "out", days=1, seed=5, resume=True)
    edit(scenario.parent / "grid/lines.csv", "1200", "1300")
    with pytest.raises(marketsim.InputError, match=r"changed.*files\.grid"):
        marketsim.run(scenario, tmp_path / "out", days=1, resume=True)


def test_resuming_with_other_packages_says_so(scenario, tmp_path, monkeypatch):
    marketsim.run(scenario, tmp_path / "out", days=1)
    monkeypatch.setattr("marketsim.store.folder.version", lambda name: "0" if name == "clarabel" else version(name))
    with pytest.warns(Notice, match="another version of clarabel, so"):
        marketsim.run(scenario, tmp_path / "out", days=1, resume=True)


def test_a_failed_day_is_recorded_and_the_run_goes_on(scenario, tmp_path, monkeypatch):
    def fail_once(case, *options):
        if case.name.endswith("01-02"):
            raise marketsim.SolverError("no luck")
        return find_dispatch(case, *options)

    monkeypatch.setattr("marketsim.agents.dso.find_dispatch", fail_once)
    days = marketsim.run(scenario, tmp_path / "out").days
    assert (days.status[0], days.remarks[0]) == ("failed", "SolverError: no luck") and days.cost[1] > 0
    assert marketsim.clear(marketsim.read_case(tmp_path / "out/cases/2024-01-02")).cost > 0
    assert "not solved on 1 of 2" in marketsim.write_report(tmp_path / "out").read_text()
