"""An aggregator at several buses: against brute force, a general solver, pandapower, and single buses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_cases import at_single_buses, brute_force, plain_power_flow, random_case, spread_out
from streets import street, street_net

import marketsim
from marketsim import Settings, clear
from marketsim.clearing.problem.canonical import canonical
from marketsim.clearing.problem.day import Day
from marketsim.clearing.problem.starts import list_starts
from marketsim.clearing.steps.cutout import Cutout
from marketsim.clearing.steps.shortcut import Shortcut


def spread_case(seed):
    return spread_out(random_case(seed, steps=4), seed)


@pytest.mark.parametrize("model", ["lossless", "socp", "socp-sufficient", "auto"])
@pytest.mark.parametrize("seed", range(2))
def test_the_search_finds_what_brute_force_does(seed, model):
    case = spread_case(seed)
    outcome, best = clear(case, Settings(model=model, gap=1e-6)), brute_force(case, model)
    assert outcome.cost == pytest.approx(best, rel=1e-4) and outcome.lower_bound <= best + 2e-5
    assert outcome.cost != pytest.approx(clear(replace(case, spreads={}), Settings(model=model)).cost, rel=1e-3)


@pytest.mark.parametrize(("model", "solver"), [("lossless", "highs"), ("loss-cuts", "highs"), ("socp", "scip")])
def test_a_general_solver_agrees(model, solver):
    case = spread_case(3)
    ours, general = (clear(case, Settings(model=model, solver=name, gap=1e-6)) for name in (None, solver))
    assert general.cost == pytest.approx(ours.cost, rel=1e-3) and general.accepted and not general.warnings[1:]


def test_the_dispatch_is_checked_at_its_buses():
    case = replace(spread_case(0), offers=())
    outcome = clear(case)
    single = at_single_buses(case, list(range(case.steps)), 0 * case.schedule_kw)
    same = clear(single)
    assert outcome.cost == pytest.approx(same.cost, rel=1e-6) and outcome.shed_kwh > 0
    for t in range(case.steps):
        expected_pu = plain_power_flow(single, same.dispatch, t).res_bus.vm_pu.to_numpy()
        assert outcome.ac.voltage_pu[t] == pytest.approx(expected_pu, abs=1e-6)


def test_files_and_their_order_change_nothing(tmp_path):
    case = spread_case(1)
    marketsim.write_case(case, tmp_path)
    again = marketsim.read_case(tmp_path)
    shuffled = again.replace(places=again.table("places").sample(frac=1, random_state=1))
    assert clear(case).cost == clear(again).cost == clear(shuffled).cost
    assert "format: 2" in (tmp_path / "case.yaml").read_text()
    marketsim.write_case(plain := random_case(1, steps=4), tmp_path)
    assert clear(marketsim.read_case(tmp_path)).cost == clear(plain).cost


def test_one_place_is_the_same_as_one_bus():
    case = marketsim.read_case("six-node")
    fleets = case.table("units").query("kind == 'aggregator'")
    listed = case.replace(places=pd.DataFrame({"aggregator": fleets.unit, "bus": fleets.bus, "share": 7}))
    assert clear(listed).cost == pytest.approx(clear(case).cost, rel=1e-6)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("fleet0", "b9", 1, np.nan), "row 2, column bus: there is no bus 'b9'"),
        (("load1", "b1", 1, np.nan), "row 2, column aggregator: 'load1' is a load"),
        (("fleet0", "b1", 0, np.nan), "column share: all shares of this aggregator are 0"),
        (("fleet0", "b1", -1, np.nan), "column share: -1.0 will not do"),
        (("fleet0", "b1", 1, 2), "has no row for 'b1' with an empty step"),
    ],
)
def test_faults_in_places_are_named(tmp_path, row, message):
    marketsim.write_case(random_case(0), tmp_path)
    pd.DataFrame([row], columns=["aggregator", "bus", "share", "step"]).to_csv(tmp_path / "places.csv", index=False)
    with pytest.raises(marketsim.InputError, match=message) as error:
        marketsim.read_case(tmp_path)
    assert len(error.value.faults) == 1


def test_a_step_that_sheds_in_many_homes_settles_near_the_optimum(monkeypatch):
    case = marketsim.Market(street(grid=street_net(homes=60, branches=4, transformer_kva=160))).schedule()
    by_clarabel = clear(case, Settings(gap=0))
    monkeypatch.setattr("marketsim.clearing.steps.costs.Conic", None)
    outcome = clear(case)
    assert outcome.shed_kwh > 100 and outcome.ac.feasible
    assert outcome.cost == pytest.approx(by_clarabel.cost, rel=1e-4) and outcome.lower_bound <= by_clarabel.cost


def test_a_cutout_costs_what_the_whole_feeder_does():
    market = marketsim.Market(street("voltage", devices=("heat_pump",)))
    case = canonical(market.schedule())
    starts = list_starts(
        Day(replace(case, offers=tuple(offer for a in market.aggregators for offer in a.offer())), case.settings)
    )
    shortcut = Shortcut(starts.day, 1e3, starts.relief_range)
    every, relief = np.arange(case.steps), 0 * starts.relief_range[0]
    known = shortcut.solve(task := shortcut.task(every, relief))
    branch = np.array([bus.name in {f"home {k}" for k in range(0, 24, 2)} for bus in case.feeder.buses])
    cutout = Cutout(shortcut, branch, relief, known)
    part, whole = cutout.evaluate(relief), shortcut.evaluation(every, task, known)
    assert len(cutout.kept) == 14 and known.use[:, shortcut.is_shedding].any()
    assert part.cost == pytest.approx(whole.cost, rel=2e-3)
