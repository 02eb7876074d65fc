"""Studies on a local Dask cluster and on a real scheduler."""

import json
import subprocess
import sys
import threading
import time
from functools import partial

import pandas as pd
import pytest
from conftest import write_scenario, write_study
from distributed import LocalCluster

import marketsim
from marketsim.errors import Notice
from marketsim.studies.cluster.workers import open_cluster

# Run by the scheduler and each worker as they start, so that the client's folder is as good as on another machine.
NO_SHARED_DISK = """
import sys

def refuse(event, arguments):
    if event == "open" and {folder!r} in str(arguments[0]):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(refuse)
"""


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_real_scheduler_with_a_worker_killed_mid_study(seeded_study, tmp_path):
    (file, expected), processes, address_file = seeded_study, [], tmp_path / "scheduler.json"
    (tmp_path / "no_shared_disk.py").write_text(NO_SHARED_DISK.format(folder=str(file.parent)))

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
            "--preload",
            "no_shared_disk.py",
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
        address = json.loads(address_file.read_text())["address"]
        with open_cluster(None, address) as run_tasks:
            assert isinstance(dict(run_tasks([("read", file.read_text)]))["read"], FileNotFoundError)
        found = marketsim.sweep(file, scheduler=address, progress=kill_one)
        assert processes[1].wait(10) != 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(found.points, expected)


@pytest.fixture
def cluster(monkeypatch):
    """A scheduler in this process, as yet without a worker."""
    monkeypatch.setattr("marketsim.studies.cluster.workers.PATIENCE_SECONDS", 2)
    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        yield local


def test_a_study_says_that_it_waits_for_a_worker(cluster):
    threading.Timer(4, cluster.scale, [1]).start()
    with open_cluster(None, cluster.scheduler_address) as run_tasks, pytest.warns(Notice, match="has no worker"):
        assert dict(run_tasks((k, partial(pow, k, 2)) for k in range(5))) == {0: 0, 1: 1, 2: 4, 3: 9, 4: 16}


def test_a_lost_scheduler_ends_the_study(cluster):
    cluster.scale(1)
    with open_cluster(None, cluster.scheduler_address) as run_tasks, pytest.raises(ConnectionError, match="was lost"):
        for _ in run_tasks((k, partial(time.sleep, 0.1)) for k in range(50)):
            cluster.close()


def test_another_version_on_the_cluster_is_noted(cluster, monkeypatch):
    monkeypatch.setattr("distributed.Client.run", lambda *_, **__: {"tcp://worker": "0.0.1"})
    with pytest.warns(Notice, match="tcp://worker has 0.0.1"), open_cluster(None, cluster.scheduler_address):
        pass


def test_a_cluster_without_marketsim_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda *_: None)
    with pytest.raises(marketsim.InputError, match="not installed on the scheduler"):
        marketsim.sweep("rebound-study", scheduler=cluster.scheduler_address)
