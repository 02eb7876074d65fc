"""What was cleared holds as delivered, and holding it takes no energy that is not shown."""

import numpy as np
import pandas as pd
import pytest
from conftest import reference
from scipy.optimize import linprog
from streets import in_homes, street, street_net

import marketsim
from marketsim.fleets.caps import keep_within


@pytest.mark.parametrize("design", ["asymmetric", "no-dr"])
@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("limit", ["transformer", "voltage"])
def test_shed_and_small_fleets_break_no_limit(limit, pooled, design):
    days = marketsim.run(street(limit, pooled=pooled).replace({"market.design": design})).days
    assert days.shed_kwh.sum() > 10 and days.violations_unheld.sum() > 5
    assert days.violations_cleared.sum() == days.violations_delivered.sum() == 0


def test_fleets_that_must_draw_more_keep_a_floor():
    day = marketsim.run("solar-summer", days=1, overrides={"clearing.effort": "quick"}).days.iloc[0]
    assert day.blocks_accepted > 0 and day.violations_delivered == 0 < day.violations_unheld


def test_what_cars_are_denied_is_caught_up_or_shown():
    cars = street(aggregators=[in_homes("electric_car")], grid=street_net(transformer_kva=28), days=1)
    run = marketsim.run(cars.replace({"market.design": "no-dr", "rebound.fleet_size_scale": 2}))
    own, day = run.table("dispatch").query("kind == 'aggregator'"), run.days.iloc[0]
    assert own.shed_kw.sum() > 10 and day.violations_delivered == 0 < day.violations_unheld
    missing_kwh = (own.true_baseline_kw - own.metered_kw).sum() / 2
    assert missing_kwh == pytest.approx(day.owed_kwh + day.uncharged_kwh, abs=1e-4)


def test_a_linear_models_own_error_is_not_mended():
    days = marketsim.run(street("voltage", clearing={"model": "lossless", "effort": "quick"}, days=1)).days
    assert days.violations_cleared[0] > 0 and days.violations_delivered[0] > 0


@pytest.mark.parametrize(
    ("departure", "span_km", "remedy"),
    [("22:00", 1.0, "with a margin"), ("22:00", 1.35, ""), ("23:00", 1.35, "without")],
)
def test_where_caps_do_not_help_the_day_is_cleared_again(tmp_path, departure, span_km, remedy):
    """The clearing spreads the rebound of one car over six homes, but it all comes at the far end."""
    sessions = pd.DataFrame(
        {
            "arrival": ["2024-01-04 18:00", *["2024-01-04 03:00"] * 5],
            "departure": [f"2024-01-04 {departure}", *["2024-01-04 04:00"] * 5],
            "energy_kwh": [22, *[0.1] * 5],
            "power_kw": 11,
            "bus": [f"home {k}" for k in range(5, -1, -1)],
        }
    )
    cars = [{"name": "cars", "device": "electric_car", "sessions": sessions, "menu": {"depths": [1]}}]
    scenario = street(grid=street_net(homes=6, branches=1, span_km=span_km), aggregators=cars, days=1)
    day = marketsim.run(scenario, tmp_path, keep_cases=True).days.iloc[0]
    assert f"cleared again {remedy}" in day.remarks and day.violations_delivered == 0
    assert day.uncharged_kwh <= day.shed_kwh + 1e-6  # no cap takes energy for free
    assert marketsim.clear(marketsim.read_case(tmp_path / "cases/2024-01-04")).cost == day.cost


@pytest.mark.slow
def test_a_pooled_run_resumes_and_its_cases_repeat(tmp_path):
    scenario = street("voltage", ("heat_pump", "electric_car", "battery"), days=3, forecast_error={"draws": 0.2})
    whole = marketsim.run(scenario, tmp_path / "whole", keep_cases=True).days

    def stop(done, *_):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        marketsim.run(scenario, tmp_path / "parts", progress=stop)
    resumed = marketsim.run(scenario, tmp_path / "parts", resume=True).days
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), whole.drop(columns="seconds"))
    case = marketsim.read_case(tmp_path / "whole/cases/2024-01-05")
    assert marketsim.clear(case).cost == whole.cost[1] and len(case.table("places")) > 72


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(5))
def test_a_cap_is_met_exactly_if_it_can_be(seed, sign):
    random = np.random.default_rng(seed)
    weight, place = sign * random.uniform(0.1, 1, (1, 4)), random.integers(0, 4, 9)
    least_kw, kw, most_kw = np.sort(random.uniform(0, 5, (3, 9)), axis=0)
    reach_kw = linprog(weight[0, place], bounds=np.column_stack([least_kw, most_kw])).fun
    room_kw = np.interp(seed, [0, 3], [weight[0, place] @ kw, reach_kw]) - (seed == 4)
    keep_within(weight, np.array([room_kw]), place, random.permutation(9), least_kw, most_kw, kw)
    assert weight[0, place] @ kw == pytest.approx(max(room_kw, reach_kw))
    assert (least_kw <= kw).all() and (kw <= most_kw).all()


@pytest.mark.parametrize("share", [0.75, 1.0])
def test_the_reference_street_holds(share):
    pytest.importorskip("simbench")
    days = marketsim.run(reference("streets", "street.yaml"), overrides={"aggregators.*.households.share": share}).days
    assert days.violations_before.sum() > 40 and days.violations_delivered.sum() == 0
