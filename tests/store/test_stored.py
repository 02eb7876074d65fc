"""What version 1 of the formats stored must go on opening. Never rewrite tests/stored; add to it."""

import shutil
from pathlib import Path

import pytest

import marketsim
from marketsim.store.folder import DAY_TABLES


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parents[1] / "stored/1", tmp_path / "stored"))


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
    monkeypatch.setattr("marketsim.studies.tasks.open_cluster", None)
    assert marketsim.sweep(stored / "study.yaml", stored / "sweep").points.dr_value.notna().all()


def test_a_bundled_scenario_on_a_pandapower_grid_resumes_as_it_began(stored):
    run = marketsim.run("rural-winter", stored / "bundled", days=1, resume=True)
    assert len(run.days) == 1 and run.manifest["inputs"]["scenario"]["market"]["lookahead_hours"] == 0
