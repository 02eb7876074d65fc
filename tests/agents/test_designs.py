"""Tailored blocks, capacity limits, the rivals' keys, and designs of a user's own."""

import numpy as np
import pandas as pd
import pytest
from conftest import reference
from streets import in_homes, street, street_net

import marketsim
from marketsim.fleets.catalogue import KINDS
from marketsim.fleets.fleet import Fleet
from marketsim.fleets.members import Members

EVENING = pd.DataFrame(
    {"arrival": "2024-01-04 18:00", "departure": "2024-01-05 07:00", "energy_kwh": [22] * 6, "power_kw": 11}
)


def garage(design, sessions=EVENING, **market):
    """Six cars draw 66 kW for two hours through a line that carries 40, with next to no losses."""
    net = street_net(homes=1, branches=1, transformer_kva=4000, span_km=0.001)
    cars = {"name": "cars", "device": "electric_car", "bus": "home 0", "sessions": sessions}
    grid = {"file": net, "limits_kva": {"span 0": 40}}
    rules = {"design": design, "lookahead_hours": 8, "tso_spread": 0} | market
    return street(grid=grid, aggregators=[cars], loads={"scale": 0}, market=rules)


def fleet_kwh(run, column="metered_kw"):
    return run.table("dispatch").query("kind == 'aggregator'")[column].sum() / 2


@pytest.mark.parametrize("design", ["tailored", "capacity-limit"])
def test_only_the_excess_is_moved_and_paid(design):
    run = marketsim.run(garage(design))
    assert run.days.relief_cost.sum() == pytest.approx(0.04 * (66 - 40) * 2, rel=0.03)
    assert run.days[["shed_kwh", "violations_delivered", "uncharged_kwh"]].to_numpy().sum() == 0
    assert fleet_kwh(run) == pytest.approx(6 * 22, abs=1e-5)


@pytest.mark.parametrize("design", ["tailored", "capacity-limit"])
@pytest.mark.parametrize("lookahead_hours", [0, 1, 8])
def test_what_is_owed_at_midnight_is_shown_and_repaid(design, lookahead_hours):
    late = pd.concat([EVENING.assign(arrival="2024-01-04 22:30"), EVENING[:2].assign(arrival="2024-01-05 00:20")])
    run = marketsim.run(garage(design, late, lookahead_hours=lookahead_hours))
    assert run.days.owed_kwh[0] == pytest.approx((66 - 40) * 1.5, rel=0.02)
    assert run.days[["shed_kwh", "violations_delivered", "uncharged_kwh"]].to_numpy().sum() == 0
    assert fleet_kwh(run) == pytest.approx(8 * 22, abs=1e-5)
    assert "under_delivery" not in set(run.table("payments").reason)


def test_tailored_cars_leave_full_despite_wrong_forecasts():
    scenario = street(aggregators=[in_homes("electric_car")], grid=street_net(transformer_kva=45), days=3)
    keys = {"market.design": "tailored", "forecast_error.draws": 1, "rebound.fleet_size_scale": 2}
    days = marketsim.run(scenario.replace(keys)).days
    assert days.blocks_accepted.sum() > 0 and days.shed_kwh.sum() == days.uncharged_kwh.sum() == 0


@pytest.mark.parametrize("design", ["tailored", "capacity-limit"])
def test_batteries_and_tanks_take_up_the_sun(design):
    roofs = [{"name": "roofs", "bus": "home 23", "capacity_kw": 170, "profile": "solar"}]
    sunny = street(devices=("battery", "water_heater"), generators=roofs, start="2024-06-02")
    ours, without = (marketsim.run(sunny.replace({"market.design": name})).days for name in (design, "no-dr"))
    assert ours.curtailed_kwh.sum() < 1 < without.curtailed_kwh.sum() / 50 and not ours.violations_delivered.any()
    assert 0 < ours.relief_cost.sum() < without.relief_cost.sum() / 2


@pytest.mark.slow
def test_a_tailored_day_repeats_resumes_and_beats_the_menu(tmp_path):
    scenario = street(market={"design": "tailored", "lookahead_hours": 20})
    whole = marketsim.run(scenario).days

    def stop(done, *_):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        marketsim.run(scenario, tmp_path, keep_cases=True, progress=stop)
    resumed = marketsim.run(scenario, tmp_path, resume=True).days
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), whole.drop(columns="seconds"))
    case = marketsim.read_case(tmp_path / "cases/2024-01-04")
    assert marketsim.clear(case).cost == pytest.approx(whole.cost[0], rel=1e-6) and len(case.offers) == 2
    assert whole.cost[0] < marketsim.run(scenario.replace({"market.design": "asymmetric"})).days.cost[0]


def test_the_menu_is_taken_where_it_is_cheaper(monkeypatch):
    monkeypatch.setattr("marketsim.fleets.thermal_latitude.USABLE_POWER", 0.01)
    scenario = street(devices=("heat_pump",), grid=street_net(transformer_kva=75), days=1)
    tailored, menu = (marketsim.run(scenario.replace({"market.design": d})).days for d in ("tailored", "asymmetric"))
    assert tailored.cost[0] == menu.cost[0] and "menu's blocks were cheaper" in tailored.remarks[0]


@pytest.mark.parametrize("design", ["tailored", "capacity-limit"])
def test_the_reference_street(design):
    pytest.importorskip("simbench")
    days = marketsim.run(reference("streets", "street.yaml"), overrides={"market.design": design}).days
    assert days[["shed_kwh", "violations_delivered", "uncharged_kwh", "outside_comfort_k"]].to_numpy().sum() == 0
    assert days.congestion_cost.sum() < 2 * 4.9


def test_the_caps_hold_even_if_all_are_used_at_once():
    run = marketsim.run(street(share=0.8, market={"design": "capacity-limit"}, days=1))
    caps = run.table("caps").groupby("step")[["most_kw", "metered_kw"]].sum()
    transformer = run.table("flows").query("line == 'transformer'").set_index("step")
    assert run.days.shed_kwh[0] == 0
    assert (caps.metered_kw <= caps.most_kw + 1e-6).all() and run.days.held_back_kwh[0] > 1
    assert (transformer.delivered_kw + caps.most_kw - caps.metered_kw).between(80, 85).all()


def test_the_german_rule_spares_small_chargers_and_tanks_and_pays_its_rebate():
    mixed = pd.concat([EVENING[:4], EVENING[:2].assign(power_kw=3.7)])
    tanks = {"name": "tanks", "device": "water_heater", "bus": "home 0", "devices": 3}
    scenario = garage("direct-control", mixed, german_rule=True, guaranteed_kw=1, rebate_per_year=365)
    run = marketsim.run(scenario.replace(aggregators=[*scenario.document.data["aggregators"], tanks]))
    dispatch = run.table("dispatch").query("date == '2024-01-04'").set_index(["unit", "step"])
    assert dispatch.metered_kw["cars", 38] == pytest.approx(4 * 1 + 2 * 3.7)
    assert dispatch.metered_kw["tanks"].equals(dispatch.true_baseline_kw["tanks"])
    assert run.table("payments").query("reason == 'rebate'").amount.tolist() == pytest.approx([4, 4])
    assert run.days.congestion_cost.tolist() == pytest.approx(run.days.dso_paid.tolist())


def test_a_share_follows_the_tariff_and_a_delay_spreads_its_peak():
    kinds = ("heat_pump", "electric_car", "battery")
    fleets = [{"name": kind, "device": kind, "bus": "busbar", "devices": 1500} for kind in kinds]
    roomy = street(grid=street_net(transformer_kva=1e5), aggregators=fleets)

    def power_kw(design="time-of-use", **market):
        dispatch = marketsim.run(roomy.replace(market={"design": design, **market})).table("dispatch")
        return dispatch.query("kind == 'aggregator'").pivot(index="time", columns="unit", values="metered_kw")

    flat, everyone = power_kw("no-dr"), power_kw()
    pd.testing.assert_frame_equal(power_kw(following_share=0), flat)
    moved = (power_kw(following_share=0.3) - flat).abs().sum() / (everyone - flat).abs().sum()
    assert moved.to_numpy() == pytest.approx(0.3, abs=0.05)
    late = power_kw(delay_minutes=180)
    assert (late.diff().max() < 0.7 * everyone.diff().max()).drop("battery").all()
    assert late.electric_car.sum() == pytest.approx(everyone.electric_car.sum())


def test_modulating_heat_pumps_use_the_same_energy_and_rebound_as_in_the_trials():
    def after_a_pause(modulating):
        random = [np.random.default_rng(0)]
        fleet = Fleet(KINDS["heat_pump"](modulating=modulating), Members.at_one_bus(500), 60, random)
        weather = fleet.conditions(np.arange(24.0), np.zeros(24), random)
        start = fleet.warm_up(weather, random)
        paused = fleet.simulate(start, weather.part(slice(2)), np.zeros(2))
        released = fleet.simulate(type(start)(paused.end.temperature_c, paused.end.on), weather.part(slice(2, None)))
        usual_kw = fleet.simulate(start, weather).power_kw.mean()
        return usual_kw, (released.power_kw.max() - usual_kw) / (usual_kw - paused.power_kw.mean())

    (switched_kw, switched_ratio), (steady_kw, steady_ratio) = after_a_pause(False), after_a_pause(True)
    assert steady_kw == pytest.approx(switched_kw, rel=0.01) and 0.2 < steady_ratio < 0.75 < switched_ratio


class Ceiling(marketsim.Design):
    """Every fleet stays below one power."""

    most_kw: float = 30.0

    def intervene(self, day):
        for fleet in day.fleets:
            fleet.cap(self.most_kw)
            fleet.pay(1.0, "fee")


def test_an_empty_design_plays_as_no_dr():
    class Empty(marketsim.Design):
        pass

    own, bundled = (marketsim.run(garage(design)).days.drop(columns="seconds") for design in (Empty, "no-dr"))
    pd.testing.assert_frame_equal(own, bundled)
    assert (Empty.name, Empty.label, Empty.description) == ("Empty", "Empty", "") and own.shed_kwh[0] > 40


@pytest.mark.slow
def test_an_own_design_is_stored_reported_swept_and_planned(tmp_path):
    scenario = garage(Ceiling, design_parameters={"most_kw": 25})
    run = marketsim.run(scenario, tmp_path / "run")
    assert run.table("caps").metered_kw.max() == pytest.approx(25) and run.days.congestion_cost.tolist() == [1, 1]
    assert marketsim.run(tmp_path / "run").table("caps").metered_kw.equals(run.table("caps").metered_kw)
    assert "Every fleet stays below one power." in marketsim.write_report(tmp_path / "run").read_text("utf-8")

    study = marketsim.sweep(garage("no-dr"), parameters={"market.design": [Ceiling, "no-dr"]}, workers=1)
    assert study.points.congestion_cost[0] == 2 and study.points.dr_value[0] > 200
    plan = marketsim.plan(
        scenario.replace(plan={"designs": [Ceiling], "growth": [1], "placements": 1, "year_days": 0}),
        tmp_path / "plan",
        workers=0,
    )
    assert plan.hosting.set_index("design").factor.Ceiling == pytest.approx(25 * 13 / 132, abs=0.13)
    assert "Every fleet stays below one power." in marketsim.write_report(tmp_path / "plan").read_text("utf-8")


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"intervene": lambda self, day: day.fleets[0].cap([1, 2])}, r"has the shape \(2,\)"),
        ({"intervene": lambda self, day: day.fleets[0].dim(np.nan)}, "has NaN"),
        ({"intervene": lambda self, day: day.fleets[0].cap(1, 2)}, "least power above its most"),
        ({"offers": lambda self, day: day.fleets[0].cap(1)}, "in its method `intervene`"),
        ({"offers": lambda self, day: None}, "must return a list"),
        ({"tariff": lambda self, hours, rules: 0.3 * hours}, "must be 1, 0 or −1"),
        ({"intervene": lambda self, day: day.menu()}, "returns a value"),
        ({"intervene": lambda self, day: day.fleets[0].kap(1)}, r"test_designs.py, line \d+: .* AttributeError"),
        ({"intervene": lambda self, day: setattr(day.fleets[0], "premium", 1)}, "cannot set"),
        ({"offers": lambda self, day: [day.menu()[0].model_copy(update={"price": 9})]}, "wrongly: price"),
        ({"name": "tailored"}, "which is taken"),
    ],
)
def test_a_faulty_design_is_named(methods, message):
    faulty = type("Faulty", (marketsim.Design,), {"__module__": __name__, **methods})
    with pytest.raises(marketsim.InputError, match=message):
        marketsim.run(garage(faulty))


def test_a_changed_price_takes_effect():
    class Taxed(marketsim.Design):
        def offers(self, day):
            return [offer.model_copy(update={"up_price": offer.up_price + 0.5}) for offer in day.tailored()]

    taxed, plain = (marketsim.run(garage(design)).days.congestion_cost[0] for design in (Taxed, "tailored"))
    assert taxed - plain == pytest.approx(0.5 * (66 - 40) * 2, rel=0.01)


def test_what_a_design_never_uses_gets_a_note():
    class Misspelt(marketsim.Design):
        def offer(self, day):
            return day.menu()

    assert "Did you mean `offers`?" in " ".join(marketsim.run(garage(Misspelt)).notes)
    notes = marketsim.run(garage("tailored", design_parameters={"fee": 1}).replace({"rebound.power_ratio": 2})).notes
    (on_the_menu,) = [note for note in notes if "power_ratio" in note]
    assert "acts only on the days when the menu is cheaper" in on_the_menu and "no effect" not in on_the_menu
    assert "has no parameters" in " ".join(notes)


def test_a_capped_fleet_with_a_narrow_band_holds_when_it_is_shed():
    scenario = street("voltage", market={"design": "capacity-limit"}, rebound={"comfort_band_scale": 0.2}, days=1)
    day = marketsim.run(scenario).days.iloc[0]
    assert day.shed_kwh > 1 and day.violations_delivered == 0
