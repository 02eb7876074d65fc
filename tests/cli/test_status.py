"""The sign of life that every command gives."""

import threading

import pytest
from typer.testing import CliRunner

from marketsim.cli import app, console, status


def test_quick_work_prints_only_its_result(capsys):
    with status.shown("Checking"):
        console.say("done")
    assert capsys.readouterr() == ("done\n", "")


@pytest.mark.parametrize("is_a_dumb_terminal", [False, True])
def test_a_log_hears_of_work_that_tells_nothing_itself(monkeypatch, is_a_dumb_terminal):
    monkeypatch.setattr(status.sys.stderr, "isatty", lambda: is_a_dumb_terminal)
    monkeypatch.setenv("TERM", "dumb")
    lines, heard = [], threading.Semaphore(0)
    monkeypatch.setattr(status, "PATIENCE_SECONDS", 0.01)
    monkeypatch.setattr(status.typer, "echo", lambda text, **_: (lines.append(text), heard.release()))
    with status.shown("Simulating"):
        assert heard.acquire(timeout=30)
        status.tell(2, 7, "2024-01-02 calm")
        assert heard.acquire(timeout=30) and heard.acquire(timeout=30)
    assert lines[0].startswith("Simulating (")
    assert lines[-1].startswith("Simulating: 2024-01-02 calm, 2 of 7 (")


def test_the_result_ends_it(capsys):
    before = threading.active_count()
    with status.shown("Fitting"):
        assert threading.active_count() == before + 1
        console.print_table(["a"], [["b"]])
        assert threading.active_count() == before


@pytest.mark.slow
def test_a_plan_tells_its_progress(scenario, tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(status.Status, "tell", lambda self, done, total, words: told.append((self.what, words)))
    keys = "plan={designs: [], placements: 1, year_days: 0, growth: [1]}"
    flags = ["--days", "1", "--workers", "0", "--out", str(tmp_path / "plan"), "--set", keys]
    assert CliRunner().invoke(app, ["plan", str(scenario), *flags]).exit_code == 0
    assert {what for what, words in told if words} == {"Planning"}
