"""What the experiments share: where things are, and how tables are saved."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import marketsim
from marketsim.report.style import render

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "results"
WORK = ROOT / "runs"
CASES = Path(os.environ.get("MARKETSIM_REFERENCE", ROOT.parent / "shared")) / "cases"
STREET = CASES.parent / "streets/street.yaml"
EUROPEAN_FEEDER = CASES.parent / "feeders/european-lv/Master.dss"
RELEASES = {"0.2": "02a67a5895d3295dddde2e8c0397bf289b16c6c9"}


def home_of(release: str | None) -> Path:
    """A folder with that release from git, or with the present code."""
    home = WORK / f"release-{release}" if release else ROOT
    if not home.exists():
        archive = subprocess.check_output(["git", "archive", RELEASES[release], "marketsim", "scenarios"], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(home, filter="data")
    return home


def timed(work: str, *, release: str | None, **arguments: object) -> object:
    """Run a function of timed.py in a process of its own."""
    command = [sys.executable, ROOT / "experiments/timed.py", work, json.dumps(arguments, default=str)]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(home_of(release))}))


def european_street() -> Path:
    """A scenario of the IEEE European feeder, with a heat pump and a car in each home and Britain's lowest voltage."""
    if not EUROPEAN_FEEDER.exists():
        sys.exit(f"{EUROPEAN_FEEDER} is missing. Point MARKETSIM_REFERENCE at the folder that holds feeders/.")
    homes = {"share": 1, "pooled": True}
    keys = {
        "format": 1,
        "start": "2024-01-04",
        "grid": {"opendss": str(EUROPEAN_FEEDER), "v_min_pu": 0.94},
        "aggregators": [{"name": kind, "device": kind, "households": homes} for kind in ("heat_pump", "electric_car")],
        "market": {"lookahead_hours": 8},
    }
    WORK.mkdir(exist_ok=True)
    (file := WORK / "european-lv.yaml").write_text(json.dumps(keys))
    return file


def reference_case(name: str) -> Path:
    if not (CASES / name).is_dir():
        sys.exit(
            f"The reference case {name} is not in {CASES}. Point MARKETSIM_REFERENCE at the folder that holds cases/."
        )
    return CASES / name


def save(name: str, rows: list[dict] | pd.DataFrame) -> None:
    table = pd.DataFrame(rows)
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")
    print(f"\n{name} ({os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()})")
    print(table.to_string(index=False), flush=True)


def save_figure(name: str, figure: Figure) -> None:
    (RESULTS / f"{name}.png").write_bytes(render(figure, "png"))


def keep_figure(folder: Path, figure: str, name: str) -> None:
    """Keep one figure of a report in results/."""
    marketsim.write_report(folder, figure_format="png")
    shutil.copy(folder / "figures" / f"{figure}.png", RESULTS / f"{name}.png")
