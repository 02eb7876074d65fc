"""Cars against the Norwegian figures, and cars and batteries against their offers and an energy balance."""

import numpy as np
import pandas as pd
import pytest
from conftest import write_scenario

import marketsim
from marketsim.agents.model import Simulation
from marketsim.fleets.interface import Orders
from marketsim.fleets.kinds.electric_car import ElectricCar
from marketsim.inputs import loading
from marketsim.inputs.loading import load_scenario
from marketsim.market.offers import Block

CARS = {"name": "cars", "bus": "b", "device": "electric_car", "devices": 1000}
BATTERIES = {"name": "batteries", "bus": "c", "device": "battery", "devices": 100}
AHEAD = {"lookahead_hours": 8}


def fleet_of(folder, aggregator, **changes):
    market = Simulation(
        load_scenario(
            write_scenario(folder, aggregators=[aggregator], **{"step_minutes": 15, "market": AHEAD} | changes)
        ).setup
    )
    market.schedule()
    return market.aggregators[0].fleet


def test_sessions_match_the_measured_ones():
    kind, random = ElectricCar(), np.random.default_rng(0)
    chargers_kw = kind.chargers_kw(5000, random)
    arrival, departure, kwh, *_ = np.hstack([kind.draw_sessions(chargers_kw, day > 4, random) for day in range(7)])
    found = np.median(kwh), np.median(departure - arrival), np.mean(departure > 24), len(kwh) / 5000
    assert found == pytest.approx((9.03, 11.2, 0.597, 3.27), rel=0.1)  # Sørensen et al. (2024)


@pytest.mark.parametrize("aggregator", [CARS, BATTERIES, CARS | {"devices": 12}], ids=["cars", "batteries", "few cars"])
def test_every_offer_is_delivered_and_leaves_nothing_short(tmp_path, aggregator):
    fleet, nothing = fleet_of(tmp_path, aggregator), np.zeros(96)
    offers = fleet.menu("a", 0)
    assert len(offers) > 20 and any(0 in offer.shape_kw[1:-1] for offer in offers)
    for offer in offers:
        block = Block(offer, min(offer.last_start, 129 - offer.active_steps))
        done = fleet.deliver(Orders([block], nothing))
        assert done.untouched_kw - done.power_kw == pytest.approx(block.on_day(96), abs=1e-4)
        assert done.uncharged_kwh == 0 and done.power_kw.min() >= -fleet.export_kw
        assert block.active.stop > 96 or done.owed_kwh == pytest.approx(0, abs=1e-4)
        if aggregator is not BATTERIES:
            assert offer.relief_kw.sum() == pytest.approx(0, abs=1e-4)


def test_no_car_is_asked_for_more_than_its_charger_or_outside_its_stay(tmp_path):
    fleet = fleet_of(tmp_path, CARS | {"devices": 200})
    fleet.menu("a", 0)
    cars = fleet.real
    for pause, _ in fleet.pauses.values():
        pieces = pause.pieces(cars, 96)
        car, adds = pieces.car.astype(int), pieces.kw > 0
        assert (np.abs(pieces.kw) <= cars.kw[car] * (1 + 1e-9)).all()
        assert (pieces.end[adds] <= cars.departure[car[adds]]).all() and (
            pieces.begin[adds] >= cars.finish[car[adds]]
        ).all()


@pytest.mark.parametrize(("start", "wrong"), [("2024-01-02", 0), ("2024-03-27", 1), ("2024-10-23", 0)])
def test_energy_balances_over_a_week_with_blocks_past_midnight(tmp_path, monkeypatch, start, wrong):
    load = loading._load  # as if the inputs ended with the week, so that nothing is owed then
    monkeypatch.setattr(loading, "_load", lambda scenario, days_after: load(scenario, 0))
    keys = {
        "days": 7,
        "start": start,
        "aggregators": [CARS | {"devices": 1800}, BATTERIES],
        "market": AHEAD,
        "forecast_error": {"draws": wrong},
    }
    scenario = write_scenario(tmp_path, **keys, clearing={"effort": "quick"})
    run, alone = marketsim.run(scenario), marketsim.run(scenario, overrides={"grid.limit_scale": 9})
    blocks, dispatch = run.table("blocks").merge(run.days[["date", "steps"]]), run.table("dispatch")
    past_midnight = blocks.start - 1 + blocks.response_steps + blocks.rebound_steps > blocks.steps
    assert past_midnight.any() and not past_midnight[blocks.date == run.days.date.iloc[-1]].any()
    assert (blocks.start <= blocks.steps).all() and run.days.shed_kwh.sum() == run.days.uncharged_kwh.sum() == 0
    cars, batteries = (dispatch[dispatch.unit == name].metered_kw for name in ("cars", "batteries"))
    assert cars.sum() == pytest.approx(alone.table("dispatch").query("unit == 'cars'").metered_kw.sum(), rel=1e-6)
    assert -batteries.clip(upper=0).sum() == pytest.approx(0.9 * batteries.clip(lower=0).sum(), rel=1e-6)
    payments = run.table("payments").query("reason == 'block'")
    assert len(payments) == len(blocks) and payments.amount.sum() == pytest.approx(blocks.price.abs().sum())
    if not wrong:
        assert run.days.dso_paid.to_numpy() == pytest.approx(run.days.congestion_cost.to_numpy(), abs=1e-4)
        assert run.days.violations_delivered.sum() == 0


def test_shedding_can_leave_cars_short_and_says_so(tmp_path):
    keys = {"aggregators": [CARS], "generators": [], "loads": {}, "days": 3, "market": {"design": "no-dr"}}
    scenario = write_scenario(tmp_path, **keys)
    run, alone = (marketsim.run(scenario, overrides={"grid.limit_scale": scale}) for scale in (0.25, 9))
    cars, wanted = (r.table("dispatch").query("unit == 'cars'").metered_kw.sum() for r in (run, alone))
    assert run.days.uncharged_kwh.sum() > 10
    assert (
        cars + run.days.uncharged_kwh.sum() + run.days.owed_kwh.sum()
        >= wanted - 1e-6
        > cars + run.days.uncharged_kwh.sum() - 1e-3
    )


def test_a_users_own_sessions(tmp_path):
    (tmp_path / "own.csv").write_text(
        "User;Plug-in time;Plug-out time;Energy (Wh);Power [kW]\n"
        "a;01.01.2024 23:00;02.01.2024 07:00;22000;11\nb;02.01.2024 18:30;03.01.2024 07:00;7000;3,5\n"
    )
    cars = {"name": "cars", "bus": "b", "device": "electric_car", "sessions": "own.csv"}
    run = marketsim.run(write_scenario(tmp_path, aggregators=[cars], days=1))
    expected = np.zeros(24)
    expected[[0, 18, 19, 20]] = 11, 1.75, 3.5, 1.75
    assert run.table("dispatch").query("unit == 'cars'").metered_kw.to_numpy() == pytest.approx(expected)
    assert "not used: User" in " ".join(run.notes)
    backwards = pd.DataFrame(
        {"arrival": ["2024-01-02 09:00"], "departure": ["2024-01-02 08:00"], "energy_kwh": 1, "power_kw": 3}
    )
    with pytest.raises(marketsim.InputError, match="row 2, column departure: the car leaves no later"):
        marketsim.run(marketsim.read_scenario(tmp_path).replace({"aggregators.cars.sessions": backwards}))


def test_batteries_take_what_would_be_curtailed():
    batteries = [{"name": "batteries", "bus": "Bus R15", "device": "battery", "devices": 20}]
    sunny = marketsim.read_scenario("solar-summer").replace(days=1, aggregators=batteries)
    with_them, without = (marketsim.run(sunny, overrides={"market.design": d}) for d in ("asymmetric", "no-dr"))
    assert (
        set(with_them.table("blocks").direction)
        and with_them.days.curtailed_kwh[0] < 0.8 * without.days.curtailed_kwh[0]
    )
    assert (
        with_them.days.congestion_cost[0] < without.days.congestion_cost[0]
        and with_them.days.violations_delivered[0] == 0
    )


@pytest.mark.parametrize("aggregator", [CARS, BATTERIES])
def test_rebound_parameters_act_or_say_that_they_do_not(tmp_path, aggregator):
    gentle = fleet_of(tmp_path, aggregator, rebound={"power_ratio": 0.5, "recovery_minutes": 60}).menu("a", 0)
    for offer in gentle:
        relief_kw = offer.relief_kw * (1 if offer.direction == "up" else -1)
        assert -relief_kw.min() <= 0.5 * relief_kw.max() * (1 + 1e-6) and offer.recovery_steps == 4
    notes = load_scenario(write_scenario(tmp_path, aggregators=[aggregator], rebound={"payback_ratio": 1.2})).notes
    assert gentle and "rebound.payback_ratio has no effect on" in " ".join(notes)


def test_thermal_blocks_past_midnight_are_kept_resumed_and_cleared_again(tmp_path):
    scenario = write_scenario(
        tmp_path,
        days=3,
        market=AHEAD,
        aggregators=[CARS, BATTERIES, {"name": "pumps", "bus": "b", "device": "heat_pump", "devices": 200}],
        clearing={"effort": "quick"},
    )
    whole = marketsim.run(scenario, tmp_path / "whole", keep_cases=True)
    block = (
        whole.table("blocks").query("aggregator == 'pumps' and start - 1 + response_steps + rebound_steps > 24").iloc[0]
    )
    case, tail_kw = (
        marketsim.read_case(tmp_path / "whole/cases" / block.date),
        np.array(block.shape_kw.split(), float)[25 - block.start :],
    )
    assert case.steps == 32 and marketsim.clear(case).cost == whole.days.set_index("date").cost[block.date]
    morning = whole.table("dispatch").query("unit == 'pumps' and date > @block.date")[: len(tail_kw)]
    sold_kw = case.table("schedule_kw").pumps[24 : 24 + len(tail_kw)].to_numpy() - tail_kw
    assert morning.schedule_kw.to_numpy() == pytest.approx(sold_kw, abs=0.01)
    assert morning.metered_kw.to_numpy() == pytest.approx(morning.cleared_kw.to_numpy(), rel=0.02)

    def stop(done, *_):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        marketsim.run(scenario, tmp_path / "broken", progress=stop)
    resumed = marketsim.run(scenario, tmp_path / "broken", resume=True)
    for name in ("dispatch", "payments"):
        pd.testing.assert_frame_equal(resumed.table(name), whole.table(name), check_exact=True)
