"""marketsim from a script or a notebook: objects in, labelled tables and figures out."""

from dataclasses import replace

import mesa
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import marketsim
from marketsim import InputError

CELL = """
import marketsim

class Dear(marketsim.Strategy):
    def price_factor(self, memory):
        return FACTOR

class Store(marketsim.DeviceKind):
    cooling: bool = True
    capacity_kwh_per_k: float = 12.0
    resistance_k_per_kw: float = 4.0
    rated_kw: float = 8.0
    set_point_c: float = -21.0
    deadband_k: float = 1.0
    comfort_min_c: float = -24.0
    comfort_max_c: float = -18.0

FACTOR = 3.0
"""


@pytest.fixture(scope="module")
def objects():
    exec(CELL, cell := {"__name__": "__main__"})
    net = pn.create_cigre_network_mv()
    net.load.scaling = 1.15
    prices = pd.Series(np.linspace(0.05, 0.2, 72), pd.date_range("2024-01-03", periods=72, freq="h", tz="UTC"))
    fleet = {"name": "stores", "bus": "Bus 5", "devices": 60, "device": cell["Store"], "strategy": cell["Dear"]}
    keys = {"start": "2024-01-04", "days": 1, "step_minutes": 60, "clearing": {"effort": "quick"}}
    return net, prices, marketsim.Scenario(grid=net, prices=prices, aggregators=[fleet], **keys)


def test_a_scenario_in_memory_is_stored_repeated_and_resumed(objects, tmp_path):
    net, prices, scenario = objects
    before = pp.to_json(net), prices.copy()
    run = marketsim.run(scenario, tmp_path / "out")
    assert pp.to_json(net) == before[0] and prices.equals(before[1])
    inputs = run.table("inputs")
    assert str(inputs.time.dt.tz) == "Europe/Berlin" and inputs.price.tolist() == pytest.approx(
        prices[inputs.time].tolist()
    )
    assert run.days.cost[0] > 0 and marketsim.run(tmp_path / "out").days.cost[0] == run.days.cost[0]
    for same in (scenario, tmp_path / "out"):
        assert marketsim.run(same, tmp_path / "out", resume=True).days.seconds[0] == run.days.seconds[0]
    with pytest.raises(InputError, match=r"changed.*prices"):
        marketsim.run(scenario.replace(prices=2 * prices), tmp_path / "out", resume=True)


def test_a_scenario_in_memory_is_swept_on_dask(objects, tmp_path):
    _, prices, scenario = objects
    parameters = {"prices": [prices, 2 * prices]}
    study = marketsim.sweep(scenario, tmp_path / "out", parameters=parameters, response="cost", workers=1)
    assert study.points.cost[0] == marketsim.run(scenario).days.cost[0] != study.points.cost[1]
    assert marketsim.sweep(tmp_path / "out", workers=0).points.cost.tolist() == study.points.cost.tolist()
    assert isinstance(marketsim.plot(study, "responses"), Figure) and len(repr(study)) < 1500


def test_wrong_objects_say_what_to_do(objects):
    net, prices, scenario = objects
    for attempt, words in (
        (lambda: marketsim.run(net), r"Scenario\(start="),
        (lambda: marketsim.clear(net), "from_tables"),
        (lambda: marketsim.Settings(gap=-1), "Settings.gap"),
        (lambda: scenario.replace({"loads.scal": 1}), "Did you mean 'scale'"),
        (lambda: scenario.replace(prices=prices.reset_index(drop=True)), "index must hold the times"),
    ):
        with pytest.raises(InputError, match=words):
            attempt()


def test_a_case_goes_to_tables_and_back():
    case = marketsim.read_case("six-node")
    again = marketsim.Case.from_tables(**case.to_tables())
    assert isinstance(case, marketsim.Case) and again.offers == case.offers and again.units == case.units
    assert np.array_equal(again.schedule_kw, case.schedule_kw) and again.settings == case.settings
    offers = case.table("offers")
    outcome = marketsim.clear(
        case.replace(offers=offers[offers.direction == "up"]), marketsim.Settings(model="lossless")
    )
    assert set(outcome.table("blocks").direction) == {"up"}
    assert outcome.table("dispatch").cleared_kw.tolist() == outcome.dispatch.kw.ravel().tolist()
    assert max(len(repr(thing)) for thing in (case, outcome, outcome.dispatch, outcome.ac)) < 600
    assert "cost" in outcome._repr_html_() and marketsim.plot(outcome, "blocks")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="Choose from: feeder"):
        marketsim.plot(outcome, "pie")


def test_every_way_into_a_case_is_checked():
    case = marketsim.read_case("six-node")
    with pytest.raises(InputError, match="Table offers, row 0, column response_kw"):
        case.replace(offers=case.table("offers").assign(response_kw=-5))
    with pytest.raises(InputError, match="response_kw"):
        marketsim.clear(replace(case, offers=(case.offers[0].model_copy(update={"response_kw": -5}),)))
    case.schedule_kw[3, -1] = -1
    with pytest.raises(InputError, match="is negative"):
        marketsim.clear(case)


def test_the_market_is_a_mesa_model(scenario):
    market = marketsim.Market(marketsim.read_scenario(scenario))
    while market.running:
        market.step()
    days = marketsim.run(scenario).days.drop(columns="seconds")
    pd.testing.assert_frame_equal(market.datacollector.get_model_vars_dataframe().drop(columns="seconds"), days)
    varied = {"scenario": marketsim.read_scenario(scenario), "loads.scale": [0.1, 1.0]}
    rows = mesa.batch_run(marketsim.Market, varied, display_progress=False)
    assert [row["congestion_cost"] for row in rows] == [0, days.congestion_cost.iloc[-1]]


def test_a_run_takes_constraints(scenario):
    def one_block(model):
        model.one = pyo.Constraint(expr=sum(model.start.values()) <= 1)

    free, limited = (marketsim.run(scenario, days=1, model="lossless", constraints=c).days for c in ([], [one_block]))
    assert limited.blocks_accepted[0] == 1 < free.blocks_accepted[0] and limited.cost[0] > free.cost[0]
