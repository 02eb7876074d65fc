"""Comparisons and sweeps, in this process, on a local cluster and on a real scheduler."""

import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import write_scenario

import marketsim
from marketsim.files.study import Study
from marketsim.market.rebound import Rebound
from marketsim.studies import analysis, designs


def write_study(folder, **content):
    (folder / "study.yaml").write_text(yaml.safe_dump({"format": 1, **content}, sort_keys=False))
    return folder / "study.yaml"


def test_compare_finds_the_linear_models_unsafe(scenario, tmp_path):
    result = marketsim.compare(["six-node", scenario], tmp_path / "out", days=1, workers=0)
    six = result.models[result.models.source == "six-node"].set_index("model")
    assert six.safe.to_dict() == {
        "auto": True,
        "lossless": False,
        "loss-cuts": False,
        "socp": True,
        "socp-sufficient": True,
    }
    assert six.ac_cost["socp-sufficient"] == pytest.approx(122.6, abs=0.01)
    assert result.verdict[0] == "Safe on every day compared: auto, socp, socp-sufficient."
    assert (
        result.days.query("source == 'scenario' and model == 'auto'").cost.item()
        == marketsim.run(scenario, days=1).days.cost[0]
    )
    assert result.verdict[0] in marketsim.write_report(tmp_path / "out").read_text()


def test_rebound_parameters_on_a_case():
    case = marketsim.read_case("six-node")
    same = Rebound().on_case(case).offers
    assert [o.relief_kw.tolist() for o in same] == [pytest.approx(o.relief_kw) for o in case.offers]
    changed = Rebound(
        payback_ratio=2,
        power_ratio=0.5,
        recovery_minutes=60,
        offers_per_aggregator=1,
        fleet_size_scale=2,
        price_spread_scale=0,
    ).on_case(case)
    first = changed.offers[0]
    assert len(changed.offers) == 3
    assert (first.response_kw, first.rebound_kw, first.rebound_steps, first.recovery_steps) == (26, 13, 52, 4)
    assert first.up_price == pytest.approx(0.82) == first.down_price
    assert changed.schedule_kw @ changed.injection_sign == pytest.approx(0)


@pytest.mark.parametrize(
    ("design", "samples", "column", "expected"),
    [("morris", 8, "mu_star", [1, 4, 0]), ("sobol", 512, "total", [1 / 17, 16 / 17, 0])],
)
def test_indices_of_a_known_function(design, samples, column, expected):
    ranges = {name: {"min": 0, "max": top} for name, top in (("a", 1), ("b", 2), ("c", 1))}
    study = Study(format=1, case="x", design=design, samples=samples, parameters=ranges)
    response = np.array([point["a"] + 2 * point["b"] for point in designs.list_points(study)])
    assert designs.sensitivity_indices(study, response)[column].to_numpy() == pytest.approx(expected, abs=0.01)


def test_intervals_are_paired_and_the_gap_is_heeded():
    study = Study(format=1, scenario="x", seeds=[1, 2, 3], parameters={"a": [0, 1]})
    values = {"dr_value": [10, 50, 90, 11, 52, 93], "gap_cost": 2.5}
    points = pd.DataFrame({"point": [0, 0, 0, 1, 1, 1], "seed": [1, 2, 3] * 2, "a": [0, 0, 0, 1, 1, 1], **values})
    second = analysis.summarise_points(study, points).iloc[1]
    assert (second.difference, second.difference_ci95) == pytest.approx((2, 4.303 / 3**0.5), rel=1e-3)
    assert second.ci95 > 100 and second.within_gap
    found = analysis.findings(study, points, analysis.parameter_effects(study, points), pd.DataFrame(), "EUR")
    assert "smaller than the solver's gap" in found[0]


@pytest.mark.parametrize("design", ["grid", "one-at-a-time", "morris", "sobol"])
def test_each_design_runs_resumes_and_reports(tmp_path, design, monkeypatch):
    parameters = {
        "rebound.price_spread_scale": {"min": 0.2, "max": 1.0, "levels": 2},
        "clearing.line_limit": ["active", "apparent"],
    }
    file = write_study(tmp_path, case="six-node", design=design, samples=2, parameters=parameters)
    first = marketsim.sweep(file, tmp_path / "out", workers=0)
    cheap, dear = first.effects.query("parameter == 'rebound.price_spread_scale'")["mean"].iloc[[0, -1]]
    assert cheap > dear > 0
    next((tmp_path / "out/points").iterdir()).unlink()
    measure, calls = sys.modules["marketsim.studies.sweep"].measure_case, []
    monkeypatch.setattr("marketsim.studies.sweep.measure_case", lambda case: calls.append(case) or measure(case))
    pd.testing.assert_frame_equal(marketsim.sweep(file, tmp_path / "out", workers=0).points, first.points)
    assert len(calls) == 1
    assert ("Sensitivity indices" if design == "morris" else "Response curves") in marketsim.write_report(
        tmp_path / "out"
    ).read_text()


def test_a_bad_parameter_is_caught_before_anything_runs(tmp_path):
    with pytest.raises(marketsim.InputError, match="Did you mean 'payback_ratio'"):
        marketsim.sweep(write_study(tmp_path, case="six-node", parameters={"rebound.payback": [1]}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def seeded_study(tmp_path_factory):
    """Its scenario needs files and a plug-in, which workers cannot read from disk."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "own.py").write_text("import marketsim\nclass Own(marketsim.Strategy):\n    name = 'own'\n")
    write_scenario(folder, days=1, plugins=["own.py"])
    changes = {"aggregators.*.strategy": "own"}
    file = write_study(
        folder,
        scenario="scenario.yaml",
        set=changes,
        seeds=[1, 2, 3],
        parameters={"rebound.power_ratio": [0.5, 0.8, 1, 1.5]},
    )
    return file, marketsim.sweep(file, workers=0).points


def test_a_local_cluster_from_a_script_without_a_main_guard(seeded_study, tmp_path):
    file, expected = seeded_study
    (tmp_path / "script.py").write_text(
        f"import marketsim\nprint(marketsim.sweep({str(file)!r}, workers=2).points.dr_value.tolist())\n"
    )
    printed = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True, timeout=240
    ).stdout
    assert json.loads(printed) == expected.dr_value.tolist()
    assert expected.dr_value.nunique() > 6


def test_a_real_scheduler_with_a_worker_killed_mid_study(seeded_study, tmp_path):
    (file, expected), processes, address_file = seeded_study, [], tmp_path / "scheduler.json"

    def start(*arguments):
        words = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        processes.append(
            subprocess.Popen([*words, "--scheduler-file", str(address_file)], cwd=tmp_path, stderr=subprocess.DEVNULL)
        )

    def kill_one(done, total, words):
        if done == 3:
            processes[1].kill()

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(600):
            if address_file.exists() and address_file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        found = marketsim.sweep(file, scheduler=json.loads(address_file.read_text())["address"], progress=kill_one)
        assert processes[1].wait(10) != 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(found.points, expected)
