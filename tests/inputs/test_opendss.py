"""OpenDSS files: real feeders against their reference values, and a small synthetic one against the engine itself."""

from pathlib import Path

import pandas as pd
import pytest
from conftest import reference

import marketsim
from marketsim.inputs.loading import load_scenario

MASTER = """clear
set defaultbasefrequency=50
new circuit.lane basekv=11 pu=1.02 mvasc3=20 mvasc1=15
new transformer.station buses=[sourcebus busbar] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=4 taps=[1.025 1]
redirect parts\\cables.dss
new loadshape.evening npts=2 interval=12 mult=(0.2 1)
new load.first bus1=corner.1 phases=1 kv=0.23 kw=9 pf=0.95 daily=evening vminpu=0.1
new load.second bus1=end.2 phases=1 kv=0.23 kw=7 pf=0.95 daily=evening vminpu=0.1
new pvsystem.roof bus1=corner.3 phases=1 kv=0.23 pmpp=4 kva=4 daily=evening
new monitor.head element=line.main
set voltagebases=[11 0.4]
calcvoltagebases
solve
export voltages
show currents
"""
CABLES = """new line.main bus1=busbar bus2=corner r1=0.3 x1=0.08 r0=1.2 x0=0.3 length=0.2 units=km normamps=150
new line.spur bus1=corner.2 bus2=end.2 phases=1 rmatrix=[1.2] xmatrix=[0.1] length=0.05 units=km normamps=60
"""


@pytest.fixture
def master(tmp_path):
    (tmp_path / "grid/parts").mkdir(parents=True)
    (tmp_path / "grid/parts/Cables.DSS").write_text(CABLES)
    (tmp_path / "grid/Master.dss").write_text(MASTER)
    return tmp_path / "grid/Master.dss"


def one_day(master, **keys):
    return marketsim.Scenario(start="2024-01-04", days=1, step_minutes=60, grid={"opendss": master}).replace(keys)


def test_voltages_equal_the_engines_own_and_follow_the_shape(master):
    from opendssdirect import dss

    phases = marketsim.run(one_day(master)).table("phases").query("kind == 'bus'")
    evening, morning = (phases[phases.step == step].set_index(["element", "phase"]).before_pu for step in (20, 3))
    engine = dss.NewContext()
    engine.Text.Commands(MASTER.replace("redirect parts\\cables.dss", CABLES).split("export")[0])
    for node, theirs_pu in zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True):
        bus, number = node.split(".")
        assert evening[bus, "abc"[int(number) - 1]] == pytest.approx(theirs_pu, abs=1e-4)
    assert len(evening) == 10 and morning["end", "b"] > evening["end", "b"] + 0.01


def test_reading_writes_nothing_and_stays_in_the_working_folder(master, tmp_path, cli):
    (tmp_path / "lane.yaml").write_text("format: 1\nstart: 2024-01-04\ngrid: {opendss: grid/Master.dss}\n")
    before, folder = sorted(tmp_path.rglob("*")), Path.cwd()
    notes = " ".join(load_scenario(tmp_path / "lane.yaml").notes)
    assert "differ from OpenDSS's by at most" in cli("check", "lane.yaml").stdout
    assert sorted(tmp_path.rglob("*")) == before and Path.cwd() == folder
    assert "not run: monitor, solve, export, show" in notes


@pytest.mark.slow
def test_a_run_repeats_from_its_folder_without_the_files(master, tmp_path):
    first = marketsim.run(one_day(master, **{"loads.scale": 2.2}), tmp_path / "out").days
    master.unlink()
    assert marketsim.run(tmp_path / "out").days.cost[0] == first.cost[0] > 0


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("new load.motor bus1=corner conn=delta kv=0.4 kw=5", r"line 11: load.motor lies between two phases"),
        ("new regcontrol.avr transformer=station winding=2", r"regcontrol.avr is a voltage regulator"),
        ("new line.ring bus1=busbar.2 bus2=end.2 phases=1", r"form a loop"),
        ("new load.odd bus1=corner.1 phases=1 kw=many", r"line 11: OpenDSS says"),
        ("edit transformer.station wdg=2 conn=delta", r"at the bus corner has no way back"),
        ("set frequency=60", r"the source has 50 Hz and the solution 60 Hz"),
        ("redirect absent.dss", r"line 11: .*absent.dss"),
    ],
)
def test_what_would_make_the_answer_wrong_is_refused_by_name(master, more, message):
    master.write_text(MASTER.replace("set voltagebases", f"{more}\nset voltagebases"))
    with pytest.raises(marketsim.InputError, match=message):
        load_scenario(one_day(master))


@pytest.mark.parametrize(
    ("more", "load_kw", "generation_kw"),
    [
        ("open load.first 1", 7, 4),
        ("var @size=12\nedit load.first kw=@size", 19, 4),
        ("new generator.mill bus1=corner kv=0.4 kw=6 pf=1\nset genmult=0.5", 16, 7),
        ("edit pvsystem.roof pmpp=10 kva=5", 16, 5),
        ("edit pvsystem.roof kva=5 pmpp=5 kvar=-3", 16, 4),
        ("new swtcontrol.off switchedobj=line.spur switchedterm=1 state=open", 9, 4),
        ("new line.tie bus1=busbar.2 bus2=end.2 phases=1\nnew recloser.r monitoredobj=line.tie state=open", 16, 4),
        ("edit vsource.source daily=evening", 16, 4),
    ],
)
def test_units_have_the_power_that_opendss_gives_them(master, more, load_kw, generation_kw):
    master.write_text(MASTER.replace("set voltagebases", f"{more}\nset voltagebases"))
    loaded = load_scenario(one_day(master))
    day, setup = loaded.setup.days[0], loaded.setup
    assert [day.total_kw(units)[-1] for units in (setup.loads, setup.generators)] == pytest.approx(
        [load_kw, generation_kw]
    )
    assert "Do not trust" not in " ".join(loaded.notes)


def test_an_inverter_cuts_the_peak_of_the_weathers_sun_and_no_more(master):
    def solar_kw(sizes):
        master.write_text(MASTER.replace("pmpp=4 kva=4 daily=evening", sizes))
        setup = load_scenario(one_day(master, start="2024-06-20")).setup
        return setup.days[0].total_kw(setup.generators)

    assert solar_kw("pmpp=10 kva=5") == pytest.approx(solar_kw("pmpp=10 kva=10").clip(max=5))


def test_the_north_american_feeder_is_refused():
    with pytest.raises(
        marketsim.InputError, match=r"(?s)regcontrol.reg1 is a voltage regulator.*load.671 lies between"
    ):
        load_scenario(one_day(next(reference("feeders/ieee13").glob("IEEE13Nodeckt.dss"))))


@pytest.mark.parametrize("row", range(7))
def test_real_feeders_give_their_voltages_and_least_shedding(row):
    expected = pd.read_csv(reference("feeders/expected.csv")).iloc[row]
    keys = {"loads": {"profile": "constant", "scale": float(expected.load_scale)}, "generation": {"profile": "off"}}
    keys |= {"grid.limit_scale": 100, "grid.v_max_pu": 1.5, "grid.v_min_pu": expected.fillna(0.5).v_min_pu}
    scenario = one_day(reference("feeders", expected.master), **keys)
    run = marketsim.run(scenario)
    low_voltage = [bus.name for bus in load_scenario(scenario).setup.feeder.buses if bus.vn_kv < 1]
    voltages_pu = run.table("phases").query("kind == 'bus' and element in @low_voltage").before_pu
    assert low_voltage and [voltages_pu.min(), voltages_pu.max()] == pytest.approx(
        [expected.lowest_pu, expected.highest_pu], abs=2e-5
    )
    assert run.days.shed_kwh[0] / 24 == pytest.approx(expected.fillna(0).least_shed_kw, rel=0.005)
    assert run.days.violations_delivered[0] == 0
