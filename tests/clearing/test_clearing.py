"""The clearing against brute force, other solvers, pandapower and its own rules."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import brute_force, plain_power_flow, random_case

from marketsim import InputError, Settings, clear, read_case
from marketsim.grid.ac_check import check_ac
from marketsim.grid.feeder import Feeder

seeds = st.integers(0, 10_000)


def with_line(case, e, **changes):
    lines = tuple(line.model_copy(update=changes) if k == e else line for k, line in enumerate(case.feeder.lines))
    return replace(case, feeder=replace(case.feeder, lines=lines))


@pytest.mark.parametrize("model", ["lossless", "socp"])
@pytest.mark.parametrize("seed", range(6))
def test_optimum_equals_brute_force(seed, model):
    case = random_case(seed)
    outcome = clear(case, Settings(model=model, gap=1e-6))
    best = brute_force(case, model)
    assert outcome.cost == pytest.approx(best, rel=1e-5, abs=1e-5)
    assert outcome.lower_bound <= best + 1e-5


def test_those_random_cases_need_blocks():
    assert sum(len(clear(random_case(seed)).accepted) for seed in range(6)) >= 6


@pytest.mark.parametrize(
    ("model", "solver", "rule"),
    [
        ("lossless", "highs", "apparent"),
        ("lossless", "highs", "current"),
        ("loss-cuts", "highs", "active"),
        ("socp", "scip", "apparent"),
        ("socp", "scip", "current"),
        ("socp-sufficient", "scip", "active"),
    ],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_decomposition_equals_the_whole_day_model(seed, model, solver, rule):
    case, common = random_case(seed), {"model": model, "line_limit": rule, "gap": 1e-6}
    ours, theirs = clear(case, Settings(**common)), clear(case, Settings(**common, solver=solver))
    assert theirs.status == "optimal"
    assert ours.cost == pytest.approx(theirs.cost, rel=2e-4)
    assert ours.cost == pytest.approx(theirs.lower_bound, rel=2e-3)  # the other solver's own figure, at its tolerances


@settings(max_examples=25)
@given(seeds, st.booleans())
def test_block_rules(seed, solar):
    case = random_case(seed, steps=14, offers=3, solar=solar)
    outcome = clear(case, Settings(gap=0.02))
    for u in np.flatnonzero(case.is_kind("aggregator")):
        expected, free_from = case.schedule_kw[:, u].copy(), 1
        for block in (b for b in outcome.accepted if b.offer.aggregator == case.units[u].name):
            o, sign = block.offer, 1 if block.offer.direction == "up" else -1
            turn, end = block.start - 1 + o.response_steps, block.start - 1 + o.response_steps + o.rebound_steps
            assert max(free_from, o.first_start) <= block.start <= o.last_start
            assert end <= case.steps
            expected[block.start - 1 : turn] -= sign * o.response_kw
            expected[turn:end] += sign * o.rebound_kw
            free_from = end + o.recovery_steps + 1
        assert expected.min() >= 0 and expected.max() <= case.units[u].capacity_kw
        assert outcome.dispatch.kw[:, u] + outcome.dispatch.shed_kw[:, u] == pytest.approx(expected)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    seeds,
    st.sampled_from([0.01, 1, 1000]),
    st.sampled_from([0.1, 0, -0.08]),
    st.sampled_from(["apparent", "active", "current"]),
)
def test_auto_holds_in_a_plain_pandapower_network(seed, scale, price, rule):
    case = random_case(seed, steps=4, solar=True, scale=scale, price=price)
    outcome = clear(case, Settings(line_limit=rule, gap=0.01))
    assert outcome.ac.feasible and outcome.exact
    assert outcome.lower_bound <= outcome.cost
    net = plain_power_flow(case, outcome.dispatch, seed % 4)
    assert outcome.dispatch.voltage_pu[seed % 4] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)
    if rule == "current":
        for line, i_ka in zip(case.feeder.lines, net.res_line.i_ka, strict=True):
            assert 1e3 * 3**0.5 * i_ka * case.feeder.buses[0].vn_kv <= 1.001 * (line.limit_kva or np.inf)


def test_socp_says_how_much_it_burns_and_auto_recovers():
    case = random_case(0, solar=True)
    relaxed, real = clear(case, Settings(model="socp")), clear(case)
    assert relaxed.exact is False and not relaxed.ac.feasible
    assert relaxed.phantom_losses_kwh > 1
    assert f"{relaxed.phantom_losses_kwh:,.2f} kWh" in relaxed.warnings[0]
    assert real.recovered_steps and real.ac.feasible
    assert relaxed.cost < real.lower_bound <= real.cost < 1.01 * real.lower_bound
    assert "Burning power pays" in clear(case, Settings(model="loss-cuts")).warnings[0]


@pytest.mark.parametrize("changes", [{"r_ohm": 0.0, "x_ohm": 0.0}, {"r_ohm": 0.0}, {"x_ohm": 0.0}, {"ratio": 0.98}])
@pytest.mark.parametrize("solar", [False, True])
def test_unusual_lines(changes, solar):
    outcome = clear(with_line(random_case(4, solar=solar), 0, **changes))
    assert outcome.ac.feasible and outcome.ac.max_voltage_error_pu < 1e-5


def test_a_tap_above_one_lowers_the_far_side():
    case = with_line(random_case(0), 0, ratio=1.025, b_us=0.0)
    nothing = np.zeros((1, 5))
    assert check_ac(case.feeder, nothing, nothing, 1.0, "apparent").voltage_pu[0, 1] == pytest.approx(
        1 / 1.025, abs=1e-5
    )


def test_without_offers_or_congestion_only_losses_are_bought():
    case = random_case(0, aggregators=0)
    case = replace(case, schedule_kw=case.schedule_kw / 5, schedule_kvar=0 * case.schedule_kvar)
    outcome = clear(case)
    assert outcome.status == "optimal" and not outcome.binding
    assert outcome.cost == pytest.approx(
        0.11 * outcome.losses_kwh + 0.002 * outcome.dispatch.kvar[:, 0].clip(0).sum() / 2, rel=1e-4
    )


def shuffled(case, seed):
    random = np.random.default_rng(seed)

    def renamed(record, *fields):
        return record.model_copy(update={f: getattr(record, f)[::-1] + "!" for f in fields})

    def mixed(records):
        return tuple(records[k] for k in random.permutation(len(records)))

    turned = [line.model_copy(update={"from_bus": line.to_bus, "to_bus": line.from_bus}) for line in case.feeder.lines]
    lines = [
        renamed(random.choice([a, b]), "name", "from_bus", "to_bus")
        for a, b in zip(turned, case.feeder.lines, strict=True)
    ]
    order = random.permutation(len(case.units))
    return replace(
        case,
        feeder=Feeder(
            mixed([renamed(bus, "name") for bus in case.feeder.buses]), mixed(lines), case.feeder.pcc[::-1] + "!"
        ),
        units=tuple(renamed(case.units[u], "name", "bus") for u in order),
        offers=mixed([renamed(offer, "name", "aggregator") for offer in case.offers]),
        schedule_kw=case.schedule_kw[:, order],
        schedule_kvar=case.schedule_kvar[:, order],
    )


@pytest.mark.parametrize("model", ["auto", "loss-cuts"])
def test_names_order_direction_and_threads_change_nothing(model):
    case = with_line(random_case(5, steps=24, buses=8, aggregators=4, offers=4), 0, ratio=0.99)
    quick = Settings(model=model, effort="quick")  # leave it to the heuristic, which is the part at risk
    first, other = clear(case, quick), clear(shuffled(case, 1), quick, threads=1)
    assert first.accepted
    assert other.cost == first.cost
    assert other.ac.voltage_pu.min() == pytest.approx(first.ac.voltage_pu.min())


def test_bus_prices_are_the_cost_of_one_more_kwh():
    case = replace(random_case(1), offers=())
    outcome = clear(case)
    assert outcome.binding
    limit = max(outcome.binding, key=lambda b: (b.kind == "flow", b.shadow_price))
    t, kw = limit.step - 1, case.schedule_kw.copy()
    u = case.unit_index["chp"] - 1  # an aggregator without offers: more of it is all that changes
    kw[t, u] += 0.01
    marginal = (clear(replace(case, schedule_kw=kw)).cost - outcome.cost) / (0.01 * case.step_hours)
    assert outcome.dispatch.bus_price[t, case.unit_bus[u]] == pytest.approx(marginal, rel=5e-3)

    e = int(limit.element[1:]) - 1
    saving = outcome.cost - clear(with_line(case, e, limit_kva=case.feeder.lines[e].limit_kva + 0.01)).cost
    assert sum(b.shadow_price for b in outcome.binding if b.element == limit.element) == pytest.approx(
        saving / 0.01, rel=1e-2
    )


def test_infeasibility_names_the_limit_the_steps_and_the_shortfall():
    case = random_case(0, buses=2, aggregators=0)
    case = replace(
        with_line(case, 0, limit_kva=10.0, r_ohm=0.0, x_ohm=0.0, b_us=0.0), schedule_kvar=0 * case.schedule_kvar
    )
    case.schedule_kvar[2:4, 1] = 12, 13  # reactive load cannot be shed
    outcome = clear(case)
    assert (outcome.status, outcome.cost) == ("infeasible", None)
    assert [(s.kind, s.element, s.step) for s in outcome.shortfalls] == [("flow", "l1", 3), ("flow", "l1", 4)]
    assert [s.size for s in outcome.shortfalls] == pytest.approx([2, 3], abs=1e-3)
    assert "steps 3-4" in outcome.explain_shortfalls()[0]
    assert clear(case, Settings(model="lossless", solver="highs")).shortfalls


def test_a_time_limit_is_reported_and_still_gives_a_valid_dispatch():
    outcome = clear(random_case(5, steps=24, buses=8, aggregators=4, offers=4), Settings(time_limit=1e-6))
    assert outcome.status == "feasible" and outcome.ac.feasible
    assert "time limit" in outcome.warnings[0]


def test_non_convergence_is_a_result():
    feeder, kw = random_case(0).feeder, np.ones((5, 5))
    kw[3] = 1e4
    check = check_ac(feeder, kw, 0 * kw, 1.0, "apparent")
    assert [(v.kind, v.step) for v in check.violations] == [("no_convergence", 4)]
    assert np.isfinite(check.voltage_pu).all(axis=1).tolist() == [True, True, True, False, True]


def test_users_constraints():
    case, linear = read_case("six-node"), Settings(model="lossless")

    def forbid_blocks(model):
        model.none = pyo.Constraint(expr=sum(model.start.values()) == 0)

    def spare_i2(model):
        model.blocks.add(model.regulation_kw["i2", 12] <= -1)

    assert clear(case, linear, constraints=[forbid_blocks]).cost == pytest.approx(
        clear(replace(case, offers=()), linear).cost, rel=1e-5
    )
    assert clear(case, linear, constraints=[spare_i2]).dispatch.kw[11, case.unit_index["i2"]] <= 12 + 1e-6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"solver": "highs"}, "cannot take the cones"),
        ({"solver": "scp"}, "Did you mean 'scip'"),
        ({"pcc_voltage": 1.2}, "outside the limits"),
    ],
)
def test_settings_that_cannot_work(flags, message):
    with pytest.raises(InputError, match=message):
        clear(read_case("six-node"), Settings(**flags))


def test_a_missing_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("marketsim.market.settings.find_spec", lambda _: None)
    with pytest.raises(InputError, match="pip install gurobipy"):
        clear(read_case("six-node"), Settings(solver="gurobi"))


def test_offers_without_a_real_limit_and_empty_schedules():
    case = random_case(1)
    unlimited = dict.fromkeys(("up_kw", "down_kw", "up_kvar", "down_kvar"), 1e12)
    assert clear(
        replace(case, units=(case.units[0].model_copy(update=unlimited), *case.units[1:]))
    ).cost == pytest.approx(clear(case).cost, rel=1e-4)
    nothing = 0 * case.schedule_kw
    assert clear(replace(case, schedule_kw=nothing, schedule_kvar=nothing)).cost == pytest.approx(0, abs=1e-3)
