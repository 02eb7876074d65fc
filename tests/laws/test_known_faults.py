"""Ways in which a law can be broken that the settings of test_laws.py do not reach."""

import gc
import json
import shutil
import weakref
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import write_scenario
from numba.core import event
from one_cable import QUICK
from streets import street, street_net

import marketsim
from marketsim import kernels
from marketsim.errors import Notice
from marketsim.fleets.guesses import Guesser
from marketsim.fleets.kinds.electric_car import ElectricCar
from marketsim.inputs.loading import load_scenario
from marketsim.store.migrations import EARLIER_BUNDLED
from marketsim.studies.spells import stretches
from marketsim.studies.sweep.intervals import paired_ci95

HOURS = pd.date_range("2024-01-04", periods=72, freq="h", tz="Europe/Berlin")


def test_a_unit_is_the_same_by_profile_and_by_series():
    net = street_net(transformer_kva=60)
    pp.create_sgen(net, 5, 0.05, name="plant")
    houses = pd.DataFrame(0.8, HOURS, net.load.name.tolist())
    scenario = street(grid=net, days=1, generation={"regulation": {"up_spread": 0.3}})
    by_profile = {"generation.profile": pd.Series(0.1, HOURS), "loads.profile": pd.Series(0.8, HOURS)}
    by_series = {"generation.series": pd.DataFrame({"plant": 5.0}, HOURS), "loads.series": houses}
    first, second = (marketsim.run(scenario.replace(keys)).days for keys in (by_profile, by_series))
    assert first.shed_kwh[0] == 0 < first.cost[0] == pytest.approx(second.cost[0], rel=1e-6)


@pytest.mark.slow
def test_a_plan_knows_a_line_however_it_is_spelt():
    def upgrades(name):
        scenario = street(grid={"file": street_net(), "limits_kva": {name: 30}}, days=1, step_minutes=60)
        return marketsim.plan(scenario.replace(plan=QUICK | {"designs": [], "growth": [1]}), workers=0).reinforcement

    assert upgrades("SPAN  0") == upgrades("span 0") and upgrades("span 0")["upgrades"][0]["line"] == "span 0"
    with pytest.raises(marketsim.InputError, match="a second limit"):
        load_scenario(street(grid={"file": street_net(), "limits_kva": {"span 0": 30, "Span 0": 40}}))


def test_a_note_says_where_the_inputs_end_before_the_look_ahead():
    for hours, is_noted in ((48, True), (72, False)):
        loaded = load_scenario(street(prices=pd.Series(0.1, HOURS[:hours])))
        assert ("cannot look past midnight" in " ".join(loaded.notes)) == is_noted == (loaded.setup.day_after is None)


def test_a_picked_day_is_the_same_as_within_its_spell(tmp_path):
    scenario = write_scenario(tmp_path, days=5, market={"lookahead_hours": 8})
    keys = {"parameters": {"rebound.payback_ratio": [1.2]}, "workers": 0}
    every, picked = marketsim.sweep(scenario, **keys), marketsim.sweep(scenario, pick_days=["2024-01-05"], **keys)
    assert 0 < picked.points.dr_value[0] == every.days.set_index("date").dr_value["2024-01-05"]
    assert stretches([30, 12, 14], congested=[3, 10, 12, 14, 30]) == [(7, 14), (27, 30)]


@pytest.mark.parametrize("change", [{"rebound.fleet_size_scale": [1.0]}, {"aggregators.*.strategy": ["learning"]}])
def test_a_picked_day_has_the_spell_and_the_memory_of_its_own_point(change, tmp_path):
    scenario = marketsim.read_scenario(write_scenario(tmp_path, days=5, clearing={"effort": "quick"}))
    calm_at_first = {"rebound.fleet_size_scale": 0.05}
    keys = {"parameters": {"rebound.fleet_size_scale": [1.0]} | change, "response": "congestion_cost", "workers": 0}
    scenario = scenario.replace(calm_at_first)
    every, picked = marketsim.sweep(scenario, **keys), marketsim.sweep(scenario, pick_days=["2024-01-06"], **keys)
    assert 0 < picked.points.congestion_cost[0] == every.days.congestion_cost.iloc[-1]


def test_shed_energy_that_cars_catch_up_is_shown():
    sessions = pd.DataFrame({"arrival": "2024-01-04 12:00", "departure": ["2024-01-04 23:00", "2024-01-04 13:00"]})
    cars = {"name": "cars", "device": "electric_car", "bus": "home 0"}
    for leaves, caught_up in ((0, 1), (1, 0)):
        cars["sessions"] = sessions.iloc[[leaves] * 4].assign(energy_kwh=11, power_kw=11)
        scenario = street(grid=street_net(transformer_kva=40), aggregators=[cars], loads={"scale": 0}, days=1)
        day = marketsim.run(scenario.replace({"market.design": "no-dr"})).days.iloc[0]
        assert day.shed_kwh > 4 and day.shed_caught_up_kwh == pytest.approx(caught_up * day.shed_kwh, abs=0.05)


def four_cars(arrival, departure, design, price):
    sessions = pd.DataFrame({"arrival": [arrival] * 4, "departure": departure, "energy_kwh": 22, "power_kw": 11})
    cars = {"name": "cars", "device": "electric_car", "bus": "home 0", "sessions": sessions}
    scenario = street(grid=street_net(transformer_kva=30), aggregators=[cars], loads={"scale": 0}, step_minutes=60)
    return marketsim.run(scenario.replace({"market.design": design}, prices=pd.Series(price, HOURS)))


def test_a_cap_pays_for_the_energy_that_it_makes_dearer():
    price = np.where(HOURS.hour < 14, 0.05, 0.55)
    run = four_cars("2024-01-04 12:00", "2024-01-04 23:00", "capacity-limit", price)
    cars = run.table("dispatch").query("unit == 'cars'")
    dearer = (cars.metered_kw - cars.true_baseline_kw).to_numpy() @ price[:48]
    assert dearer > 10 and run.ledger().cars.sum() == pytest.approx(dearer + 0.04 * run.days.held_back_kwh.sum())


def test_an_unseen_rebound_is_paid_for_on_either_side_of_midnight():
    run = four_cars("2024-01-04 22:00", "2024-01-05 09:00", "rebound-blind", 0.3)
    assert run.days.response_kwh.sum() > 20
    assert run.ledger().cars.sum() == pytest.approx(0.04 * run.days.response_kwh.sum())


def test_wrong_forecasts_of_sessions_keep_the_evenings_peak():
    kind, random = ElectricCar(), np.random.default_rng(0)
    sessions = kind.draw_sessions(kind.chargers_kw(100_000, random), False, random)
    guess = Guesser(sessions, random).guess(sessions, random.random((sessions.shape[1], 3)))
    true_peak, guessed_peak = (np.mean((s[0] > 15.5) & (s[0] < 17)) for s in (sessions, guess))
    assert guessed_peak == pytest.approx(true_peak, rel=0.05) and 1 < (guess[0] - sessions[0]).std() < 2
    charged_kwh = np.minimum(guess[2], guess[3] * (guess[1] - guess[0]))
    assert charged_kwh.mean() == pytest.approx(sessions[2].mean(), rel=0.02) and (guess[2] - sessions[2]).std() > 3


def test_the_interval_covers_skewed_costs_that_come_in_spells():
    random, covered = np.random.default_rng(0), []
    dates = [
        f"{day:%Y-%m-%d}"
        for first in pd.date_range("2024-01-01", periods=15, freq="10D")
        for day in pd.date_range(first, periods=3)
    ]
    for _ in range(300):
        base = pd.DataFrame(random.lognormal(0, 1, 15).repeat(3), dates)
        share = (0.2 + random.normal(0, 0.1, 15).repeat(3) + random.normal(0, 0.03, 45))[:, None]
        covered.append(abs(((share - 0.2) * base).sum().item()) <= paired_ci95(base * (1 + share), base))
    assert 0.92 <= np.mean(covered) <= 0.98


TERMS = {"factor": np.ones(1)}


class Tabled(marketsim.Strategy):
    def price_factor(self, memory):
        return TERMS["factor"][0]


def test_a_class_is_stored_as_it_runs(tmp_path, monkeypatch):
    scenario = marketsim.read_scenario(write_scenario(tmp_path, days=1)).replace({"aggregators.*.strategy": Tabled})
    plain = marketsim.run(scenario).days.cost[0]
    with monkeypatch.context() as patch:
        patch.setitem(TERMS, "factor", np.full(1, 5.0))
        dear = marketsim.run(scenario, tmp_path / "out").days.cost[0]
    assert marketsim.run(tmp_path / "out").days.cost[0] == dear > plain == marketsim.run(scenario).days.cost[0]
    with pytest.raises(marketsim.InputError, match="cannot resume"):
        marketsim.run(scenario, tmp_path / "out", resume=True)


def test_a_class_is_stored_with_the_modules_beside_it(tmp_path, monkeypatch):
    (tmp_path / "terms.py").write_text("FACTOR = 5.0\ndef factor(): return FACTOR")
    (tmp_path / "bidder.py").write_text(
        "import marketsim, terms\nclass Dear(marketsim.Strategy):\n"
        "    def price_factor(self, memory): return terms.factor()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    scenario = marketsim.read_scenario(write_scenario(tmp_path, days=1))
    scenario = scenario.replace({"aggregators.*.strategy": import_module("bidder").Dear})
    dear = marketsim.run(scenario, tmp_path / "out").days.cost[0]
    import_module("terms").FACTOR = 1.0
    assert marketsim.run(tmp_path / "out").days.cost[0] == dear > marketsim.run(scenario).days.cost[0]
    with pytest.raises(marketsim.InputError, match="cannot resume"):
        marketsim.run(scenario, tmp_path / "out", resume=True)


def test_two_classes_of_one_name_are_each_played(tmp_path):
    def asking(factor):
        class Asking(marketsim.Strategy):
            def price_factor(self, memory):
                return factor

        return Asking

    parameters = {"aggregators.*.strategy": [asking(1), asking(5)]}
    costs = marketsim.sweep(write_scenario(tmp_path, days=1), parameters=parameters, workers=0).points.congestion_cost
    assert costs[1] > 2 * costs[0] > 0


def test_a_kernel_is_cached_by_the_text_of_all_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "__file__", str(tmp_path / "kernels.py"))
    marks = set()
    for called in ("1", "2"):
        (tmp_path / "called.py").write_text(f"@kernel\ndef called(): return {called}")
        marks.add(kernels._fingerprint.__wrapped__())
    assert len(marks) == 2 and kernels._fingerprint() in kernels.kernel(lambda: 0).__qualname__


def test_compiling_is_announced(monkeypatch):
    def fresh():
        return 1

    fresh.__module__ = "marketsim.kernels"
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    with event.install_listener("numba:compile", kernels._FirstCompiling()), pytest.warns(Notice, match="compiling"):
        assert numba.njit(fresh)() == 1


def test_a_sweep_of_a_bundled_scenario_resumes_as_release_0_1_began_it(tmp_path):
    keys = {"scenario": "rural-winter", "set": {"days": 1, "step_minutes": 60}, "parameters": {"loads.scale": [0.1]}}
    marketsim.sweep(keys, tmp_path, workers=0)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    (manifest["inputs"]["files"]["source"],), manifest["versions"]["marketsim"] = EARLIER_BUNDLED, "0.1.0"
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    shutil.rmtree(tmp_path / "given")
    with pytest.warns(UserWarning, match="another version"):
        resumed = marketsim.sweep(keys | {"seeds": [1, 2]}, tmp_path, workers=0)
    assert len(resumed.points) == 2 and "should be run again" in resumed.notes[0]
    assert "lookahead_hours: 0" in (tmp_path / "given/scenario.yaml").read_text()


@pytest.mark.parametrize("study", ["1/sweep", "2/sweep", "2/plan"])
def test_a_study_of_an_earlier_release_says_that_it_should_be_run_again(study, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / study, tmp_path / "study")
    assert "should be run again" in marketsim.write_report(folder).read_text("utf-8")


def test_a_finished_simulation_is_freed(scenario):
    market = weakref.ref(marketsim.Market(scenario))
    gc.collect()
    assert market() is None


def test_iron_losses_at_the_star_point_count():
    net = pp.create_empty_network()
    high, middle, low = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [middle, low], [5, 8])
    pp.set_user_pf_options(net, trafo3w_losses="star")
    run = marketsim.run(marketsim.Scenario(start="2024-01-04", days=1, grid=net, loads={"profile": "constant"}))
    pp.runpp(net, numba=False)
    ours_kw = run.table("dispatch").query("kind == 'tso'").metered_kw.iloc[0]
    assert ours_kw == pytest.approx(1e3 * net.res_ext_grid.p_mw[0], abs=0.01)
