import os
import shutil
import sys
from pathlib import Path

import pytest
import yaml
from forked import run_command
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("MARKETSIM_REFERENCE", ROOT.parent / "shared"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Four buses in a row whose first cable overloads on winter evenings. A day clears in about a second.
SMALL_SCENARIO = {
    "format": 1,
    "start": "2024-01-02",
    "days": 2,
    "step_minutes": 60,
    "grid": {"tables": "grid", "feeder": "pcc"},
    "loads": {"add": [{"name": "village", "bus": "b", "kw": 900, "kvar": 150}]},
    "generators": [{"name": "diesel", "bus": "c", "capacity_kw": 900, "regulation": {"up_spread": 0.5}}],
    "aggregators": [
        {"name": "pumps", "bus": "b", "device": "heat_pump", "devices": 150, "menu": {"window_minutes": 240}},
        {"name": "tanks", "bus": "c", "device": "water_heater", "devices": 400, "menu": {"window_minutes": 240}},
    ],
    "clearing": {"gap": 0.02},
}


def reference(*parts):
    path = REFERENCE.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the reference data {'/'.join(parts)} is not part of the project; see docs/validation.md")
    return path


def write_scenario(folder, **changes):
    (folder / "grid").mkdir(parents=True, exist_ok=True)
    buses = "".join(f"{bus},10,0.9,1.1\n" for bus in ("pcc", "a", "b", "c"))
    (folder / "grid/buses.csv").write_text(f"bus,vn_kv,v_min_pu,v_max_pu\n{buses}")
    (folder / "grid/lines.csv").write_text(
        "line,from_bus,to_bus,r_ohm,x_ohm,limit_kva\nmain,pcc,a,0.8,0.5,1200\nab,a,b,0.6,0.4,\nbc,b,c,0.6,0.4,\n"
    )
    (folder / "scenario.yaml").write_text(yaml.safe_dump(SMALL_SCENARIO | changes, sort_keys=False))
    return folder / "scenario.yaml"


def write_study(folder, **content):
    (folder / "study.yaml").write_text(yaml.safe_dump({"format": 1, **content}, sort_keys=False))
    return folder / "study.yaml"


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path / "input")


@pytest.fixture
def six_node(tmp_path):
    """A copy to edit."""
    return Path(shutil.copytree(ROOT / "scenarios/six-node", tmp_path / "case"))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def command(*arguments):
    return [sys.executable, "-m", "marketsim", *map(str, arguments)]


@pytest.fixture
def cli(tmp_path):
    """Run the real command in a scratch folder, and check its exit code and manners."""

    def run(*arguments, code=0):
        done = run_command(list(map(str, arguments)), tmp_path)
        assert done.returncode == code, done.stderr
        for noise in ("Traceback", "Unexpected error", "site-packages"):
            assert noise not in done.stderr
        return done

    return run
