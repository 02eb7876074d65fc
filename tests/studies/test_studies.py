"""Comparisons and sweeps, in this process."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import edit, write_scenario, write_study

import marketsim
from marketsim.clearing.clear import find_dispatch
from marketsim.market.rebound import Rebound
from marketsim.scenario.study import Study
from marketsim.studies.sweep import analysis, designs
from marketsim.studies.sweep.findings import findings
from marketsim.studies.sweep.measure import measure_case, measure_scenario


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


def analysed(values, gap_cost=0.0, scatter=0.0):
    """Three seeds of one day at each of a = 0, 1, …"""
    count = len(values) // 3
    study = Study(format=1, scenario="x", seeds=[1, 2, 3], parameters={"a": list(range(count))})
    columns = dict.fromkeys(analysis.BESIDE, 0.0) | {
        "dr_value": values,
        "gap_cost": gap_cost,
        "remarks": "",
        "date": "d",
    }
    points = pd.DataFrame({"point": np.repeat(range(count), 3), "seed": [1, 2, 3] * count, **columns}).eval("a = point")
    runs = SimpleNamespace(points=points, days=points, scatter=scatter)
    return analysis.summarise_points(study, points, points), findings(study, runs, pd.DataFrame(), "EUR")


def test_an_effect_is_judged_by_its_paired_interval_and_the_scatter_and_the_gap_is_shown():
    summary, found = analysed([10, 50, 90, 13, 54, 95], gap_cost=25, scatter=1)
    second = summary.iloc[1]
    assert (second.difference, second.difference_ci95) == pytest.approx((4, 4.303 / 3**0.5), rel=1e-3)
    assert second.ci95 > 100 and second.within_gap
    assert "4 ± 2.48" in found[0] and "no effect" not in found[0] and "is 25.00 EUR in the mean run" in found[1]
    assert "within the search's own scatter" in analysed([10, 50, 90, 13, 54, 95], scatter=5)[1][0]
    assert "within the noise" in analysed([10, 50, 90, 11, 52, 93])[1][0]


def test_noise_is_judged_between_the_two_values_that_are_compared():
    """Against the first value both are noisy. Against each other they differ by 10 or 11 with every seed."""
    found = analysed([55, 55, 55, 10, 50, 90, 20, 61, 100])[1][0]
    assert "moves the value of demand response from 50 (at 1) to 60.3 EUR (at 2)," in found and "no effect" not in found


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
    calls = []
    monkeypatch.setattr(
        "marketsim.studies.sweep.points.measure_case", lambda *task: calls.append(task) or measure_case(*task)
    )
    pd.testing.assert_frame_equal(marketsim.sweep(file, tmp_path / "out", workers=0).points, first.points)
    assert len(calls) == 1
    assert ("Sensitivity indices" if design == "morris" else "Response curves") in marketsim.write_report(
        tmp_path / "out"
    ).read_text()


def test_a_study_may_grow_but_not_shrink(scenario, tmp_path, monkeypatch):
    def sweep(out, seeds, ratios, days=1):
        content = {"set": {"days": days}, "seeds": seeds, "parameters": {"rebound.power_ratio": ratios}}
        return marketsim.sweep(write_study(tmp_path, scenario=str(scenario), **content), out, workers=0).points

    out, expected = tmp_path / "out", sweep(None, [1, 2], [0.5, 1])
    sweep(out, [2], [1])
    calls = []
    monkeypatch.setattr(
        "marketsim.studies.sweep.points.measure_scenario", lambda *task: calls.append(task) or measure_scenario(*task)
    )
    pd.testing.assert_frame_equal(sweep(out, [1, 2], [0.5, 1]), expected)
    assert len(calls) == 3 + 1 + 2  # the new runs, the new seed's twin, and the new first point's other searches
    with pytest.raises(marketsim.InputError, match=r"changed since it began: study\.seeds\."):
        sweep(out, [1], [0.5, 1])
    with pytest.raises(marketsim.InputError, match=r"changed since it began: study\.set\.days\."):
        sweep(out, [1, 2, 3], [0.5, 1], days=2)
    assert "2 points · seeds 1, 2" in marketsim.write_report(out).read_text()


@pytest.mark.parametrize(("design", "runs"), [("morris", 6), ("sobol", 8)])
def test_more_samples_keep_the_earlier_points(design, runs):
    study = {"format": 1, "case": "x", "design": design, "parameters": {k: {"min": 0, "max": 1} for k in "ab"}}
    few, many = (designs.list_points(Study(**study, samples=samples)) for samples in (2, 8))
    assert len(few) == runs and many[:runs] == few


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"parameters": {"rebound.payback": [1]}}, "line 4, .*Did you mean 'payback_ratio'"),
        ({"parameters": {"payback_ratio": [1]}}, "Write `rebound.payback_ratio`"),
        ({"parameters": {"rebound": {"payback_ratio": [1]}}}, "with dots, such as `rebound.payback_ratio`"),
        ({"parameters": {"rebound.payback_ratio": "1, 2"}}, "as a list"),
        ({"parameters": {"shedding_price": [9], "rebound.power_ratio": [0]}}, "line 6, .*greater than 0"),
        ({"parameters": {"rebound.offers_per_aggregator": {"min": 1, "max": 4}}, "design": "sobol"}, "`whole: true`"),
        ({"set": {"days": 1}}, "key set: for a case, days: this key is not known"),
        ({"seeds": [1, -2]}, "greater than or equal to 0"),
        ({"seeds": 3}, "a list in square brackets"),
        ({"case": "demo"}, "line 2, .*Write `scenario: demo`"),
        ({"case": "nowhere"}, "line 2, .*no such file"),
    ],
)
def test_a_bad_study_is_caught_before_anything_runs(tmp_path, content, message):
    file = write_study(tmp_path, **{"case": "six-node", "parameters": {"rebound.payback_ratio": [1]}} | content)
    with pytest.raises(marketsim.InputError, match=message):
        marketsim.sweep(file, tmp_path / "out", workers=0)
    assert not (tmp_path / "out").exists()


def test_an_edit_during_a_study_stops_it(tmp_path):
    name, old = "grid/lines.csv", "1200"
    write_scenario(tmp_path, days=1, start="2024-07-02")
    file = write_study(tmp_path, scenario="scenario.yaml", seeds=[1, 2], parameters={"days": [1]})

    def edit_after_one(done, total, words):
        if done == 1:
            edit(tmp_path / name, old, "1234")

    with pytest.raises(marketsim.InputError, match="changed while the study ran"):
        marketsim.sweep(file, tmp_path / "out", workers=0, progress=edit_after_one)
    assert len(list((tmp_path / "out/points").iterdir())) == 1
    edit(tmp_path / name, "1234", old)
    assert marketsim.sweep(file, tmp_path / "out", workers=0).points.dr_value.notna().all()


def test_the_gap_of_dr_value_is_that_of_both_clearings(tmp_path):
    """With the sun's surplus to burn, the relaxation's bound is weak even without blocks."""
    sun = {"name": "sun", "bus": "c", "capacity_kw": 3000, "profile": "solar"}
    scenario = write_scenario(tmp_path, start="2024-06-03", days=1, generators=[sun])
    file = write_study(tmp_path, scenario="scenario.yaml", parameters={"rebound.power_ratio": [1]})
    point = marketsim.sweep(file, workers=0).points.iloc[0]
    with_blocks, without = (
        marketsim.run(scenario, overrides={"market.design": design}).days.iloc[0] for design in ("asymmetric", "no-dr")
    )
    assert without.cost - without.lower_bound > 0.1
    assert point.gap_cost == pytest.approx(sum(day.cost - day.lower_bound for day in (with_blocks, without)))
    assert point.dr_value == pytest.approx(without.congestion_cost - with_blocks.congestion_cost)


def test_a_failure_without_blocks_is_reported(tmp_path, monkeypatch):
    def clear(case, *options):
        if not case.offers:
            raise marketsim.SolverError("no luck")
        return find_dispatch(case, *options)

    monkeypatch.setattr("marketsim.agents.dso.find_dispatch", clear)
    write_scenario(tmp_path, days=1)
    found = marketsim.sweep(write_study(tmp_path, scenario="scenario.yaml", parameters={"days": [1]}), workers=0)
    assert found.points.days_unsolved[0] == 1 and np.isnan(found.points.dr_value[0])
    assert found.findings[0].endswith("2024-01-02, without blocks: SolverError: no luck")


def test_a_time_limit_is_not_silent(tmp_path, cli):
    write_scenario(tmp_path, days=1, clearing={"time_limit": 0.001})
    found = marketsim.sweep(write_study(tmp_path, scenario="scenario.yaml", parameters={"days": [1]}), workers=0)
    assert "1 of 1 runs come with a warning" in found.findings[0] and "time limit" in found.findings[0]
    done = cli("compare", "six-node", "--models", "socp", "--time-limit", 0.001, "--workers", 0, "--out", "out")
    assert "time limit" in done.stderr and "time limit" in (tmp_path / "out/report.html").read_text("utf-8")
