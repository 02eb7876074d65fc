"""Only what marketsim wrote is replaced, by one command at a time, and damage is named before any work."""

import errno
import logging
import os
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import marketsim
from marketsim.cli import app
from marketsim.store.lock import locked

STORED = Path(__file__).parents[1] / "stored/1"


@pytest.fixture
def old_run(tmp_path):
    """As release 0.1 wrote it, without a journal."""
    return Path(shutil.copytree(STORED / "run", tmp_path / "run"))


@pytest.mark.parametrize("journal", [False, True])
def test_force_keeps_the_users_files(scenario, old_run, journal):
    if journal:
        marketsim.run(scenario, old_run, days=1, force=True, keep_cases=True)
    mine = [
        old_run / name for name in ("summary.csv", "models.csv", "cases/2024-01-02/notes.csv", "flows/mine.parquet")
    ]
    for file in mine:
        file.write_text("mine")
    marketsim.run(scenario, old_run, overrides={"start": "2024-07-01", "days": 1}, force=True)
    assert [file.read_text() for file in mine] == ["mine"] * 4
    assert not (old_run / "flows/2024-01-02.parquet").exists() and not (old_run / "cases/2024-01-02/units.csv").exists()
    with pytest.raises(marketsim.InputError, match=r"did not write summary\.csv"):
        marketsim.sweep("rebound-study", old_run, force=True, workers=0)
    assert len(marketsim.read_run(old_run).days) == 1


def test_an_input_is_never_removed(old_run, cli):
    assert "is an input" in cli("clear", old_run / "cases/2024-01-02", "--out", old_run, "--force", code=2).stderr
    assert marketsim.read_case(old_run / "cases/2024-01-02").steps == 24 and len(marketsim.read_run(old_run).days) == 1


def test_a_busy_folder_is_refused(scenario, old_run, cli):
    with locked(old_run):
        assert "another marketsim command" in cli("run", scenario, "--out", old_run, "--force", code=2).stderr
        with pytest.raises(marketsim.InputError, match="another marketsim command"):
            marketsim.write_report(old_run)


def test_bad_input_leaves_no_folder(tmp_path):
    with pytest.raises(marketsim.InputError):
        marketsim.run("no such thing", tmp_path / "a/b")
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:-9])])
@pytest.mark.parametrize("name", ["flows/2024-01-02.parquet", "days.csv"])
def test_damage_is_named(old_run, name, damage):
    damage(old_run / name)
    with pytest.raises(marketsim.InputError, match=name):
        marketsim.write_report(old_run)
    if name != "days.csv":  # which the checkpoint restores
        with pytest.warns(UserWarning), pytest.raises(marketsim.InputError, match=name):
            marketsim.run(STORED / "scenario.yaml", old_run, resume=True)
        assert not (old_run / "dispatch/2024-01-03.parquet").exists()


@pytest.mark.parametrize(("full_at", "promises"), [("scenario.yaml", False), ("2024-01-03.parquet", True)])
def test_a_full_disk_names_the_file_and_promises_only_what_was_saved(
    scenario, tmp_path, monkeypatch, full_at, promises
):
    def replace(draft, path):
        if path.name == full_at:
            raise OSError(errno.ENOSPC, "No space left on device")
        os.rename(draft, path)  # noqa: PTH104

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(logging, "disable", lambda _: None)
    done = CliRunner().invoke(app, ["run", str(scenario), "--set", "loads.scale=0.1", "--out", str(tmp_path / "out")])
    assert done.exit_code == 1 and f"{full_at}: No space left on device" in done.output
    assert ("To go on" in done.output) == promises and not (tmp_path / "out/.lock").exists()
