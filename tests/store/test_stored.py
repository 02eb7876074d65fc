"""What releases 0.1 and 0.2 stored must go on opening. Never rewrite tests/stored; add to it."""

import shutil
from pathlib import Path

import pytest

import marketsim
from marketsim.store.folder import DAY_TABLES


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parents[1] / "stored/1", tmp_path / "stored"))


@pytest.fixture
def stored_2(tmp_path):
    return Path(shutil.copytree(Path(__file__).parents[1] / "stored/2", tmp_path / "stored"))


def test_a_stopped_run_with_cars_past_midnight_ends_as_it_would_have(stored_2, monkeypatch):
    assert "unfinished" in marketsim.write_report(stored_2 / "run").read_text("utf-8")
    first_cost = marketsim.clear(marketsim.read_case(stored_2 / "run/cases/2024-01-02")).cost
    with monkeypatch.context() as as_in_0_2:
        as_in_0_2.setattr("marketsim.agents.setup.Setup.following", lambda *_: None)
        as_in_0_2.setattr("marketsim.agents.aggregator.Aggregator._least_price", lambda *_: None)
        copy = shutil.copytree(stored_2 / "run", stored_2 / "copy")
        as_then = marketsim.run(stored_2 / "scenario.yaml", copy, resume=True).days
    assert as_then.congestion_cost[1] == pytest.approx(139.9167, rel=1e-4)  # of release 0.2, unbroken
    days = marketsim.run(stored_2 / "scenario.yaml", stored_2 / "run", resume=True).days
    assert first_cost == pytest.approx(days.cost[0], rel=1e-4)
    assert days.congestion_cost[1] < 139.9167  # of release 0.2, whose last day could not look ahead
    assert all(len(marketsim.read_run(stored_2 / "run").table(name)) for name in DAY_TABLES)
    shutil.rmtree(stored_2 / "run/figures")
    marketsim.write_report(stored_2 / "run", date="2024-01-02")
    assert list((stored_2 / "run/figures").glob("blocks.*"))


def test_the_studies_of_release_0_2_open_and_resume(stored_2, monkeypatch):
    monkeypatch.setattr("marketsim.studies.cluster.tasks.open_cluster", None)
    for name in ("sweep", "plan", "compare"):
        assert marketsim.write_report(stored_2 / name).exists()
    assert marketsim.sweep(stored_2 / "study.yaml", stored_2 / "sweep").points.dr_value.notna().all()
    assert marketsim.compare(["six-node"], stored_2 / "compare", models=["lossless"]).models.cost.notna().all()


@pytest.mark.slow
def test_a_plan_of_release_0_2_is_made_again_in_its_folder(stored_2):
    plan = marketsim.plan(stored_2 / "scenario.yaml", stored_2 / "plan", overrides={"plan.placements": 1}, workers=0)
    assert plan.hosting.factor.gt(0).all() and plan.choice.loss_cost.gt(0).all()
    assert "should be run again" not in marketsim.write_report(stored_2 / "plan").read_text("utf-8")


def test_a_stopped_run_opens_and_resumes(stored):
    first_day = marketsim.read_run(stored / "run")
    assert all(len(first_day.table(name)) for name in DAY_TABLES)
    assert "unfinished: it has 1 of 2 days" in marketsim.write_report(stored / "run").read_text("utf-8")
    days = marketsim.run(stored / "scenario.yaml", stored / "run", resume=True).days
    resumed = marketsim.read_run(stored / "run")
    assert resumed.table("voltages").time.nunique() == len(resumed.table("inputs")) == 48
    assert list(days.date) == ["2024-01-02", "2024-01-03"] and days.seconds[0] == first_day.days.seconds[0]


def test_a_kept_case_clears_as_it_did(stored):
    cost = marketsim.clear(marketsim.read_case(stored / "run/cases/2024-01-02")).cost
    assert cost == pytest.approx(marketsim.read_run(stored / "run").days.cost[0], rel=0.02)


def test_a_study_resumes_without_running_again(stored, monkeypatch):
    monkeypatch.setattr("marketsim.studies.cluster.tasks.open_cluster", None)
    assert marketsim.sweep(stored / "study.yaml", stored / "sweep").points.dr_value.notna().all()


def test_a_bundled_scenario_on_a_pandapower_grid_resumes_as_it_began(stored):
    run = marketsim.run("rural-winter", stored / "bundled", days=1, resume=True)
    assert len(run.days) == 1 and run.manifest["inputs"]["scenario"]["market"]["lookahead_hours"] == 0
