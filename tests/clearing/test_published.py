"""The study of Hermann et al. (2019), and the real-size reference days."""

import numpy as np
import pandas as pd
import pytest
from conftest import reference
from random_cases import plain_power_flow

from marketsim import Settings, clear, read_case

MODELS = ["lossless", "loss-cuts", "socp", "socp-sufficient"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["six-node", "ieee37-a", "ieee37-b"])
def test_expected_costs_and_losses(name, model):
    known = pd.read_csv(reference("cases", "expected.csv"), index_col=["case", "model"]).loc[name, model]
    outcome = clear(read_case(reference("cases", name)), Settings(model=model, pcc_voltage=known.pcc_voltage))
    assert outcome.status == "optimal"
    assert outcome.cost == pytest.approx(known.cost, rel=2e-3 if model == "loss-cuts" else 2e-4)
    assert outcome.iterations == (4 if model == "loss-cuts" else 1)
    for losses in ("losses_kwh", "losses_kvarh"):
        if not np.isnan(known[losses]):
            assert getattr(outcome, losses) == pytest.approx(known[losses], rel=5e-3)


@pytest.mark.parametrize(
    ("settings", "published"),
    [
        ({"model": "lossless", "pcc_voltage": 1.05}, 45.35),
        ({"model": "loss-cuts", "pcc_voltage": 1.05}, 93.69),
        ({"model": "socp"}, 92.24),
        ({"model": "socp-sufficient"}, 122.59),
    ],
)
def test_bundled_six_node_gives_the_published_costs(settings, published):
    assert clear(read_case("six-node"), Settings(**settings)).cost == pytest.approx(published, abs=0.011)


def test_pandapower_agrees_with_socp():
    case = read_case("six-node")
    outcome = clear(case, Settings(model="socp"))
    assert outcome.exact and outcome.ac.feasible
    assert outcome.ac.max_voltage_error_pu < 1e-5
    for t in (0, 11, 20, 30):
        net = plain_power_flow(case, outcome.dispatch, t)
        assert outcome.dispatch.voltage_pu[t] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-5)
        assert outcome.ac.pcc_kw[t] == pytest.approx(1e3 * net.res_ext_grid.p_mw[0], abs=1e-4)


@pytest.mark.parametrize("model", ["lossless", "loss-cuts"])
def test_linear_models_leave_undervoltage(model):
    outcome = clear(read_case("six-node"), Settings(model=model, pcc_voltage=1.05))
    assert outcome.dispatch.voltage_pu.min() > 0.9 - 1e-6
    assert ("undervoltage", "n6") in {(v.kind, v.element) for v in outcome.ac.violations}
    assert "violations" in outcome.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mv-winter", "lv-winter", "mv-summer", "lv-summer", "mv-tight", "lv-tight"])
def test_real_size_days_hold_in_ac_near_the_best_known_cost(name):
    known = pd.read_csv(reference("cases", "best-known.csv"), index_col="case").loc[name]
    outcome = clear(read_case(reference("cases", name)))
    assert outcome.ac.feasible and outcome.exact
    assert outcome.cost <= (1.03 if "tight" in name else 1.01) * known.best_known_cost
    assert 0.995 * known.relaxation_bound <= outcome.lower_bound <= known.best_known_cost + 1e-3
    assert outcome.ac_cost == pytest.approx(outcome.cost, rel=1e-4)
    assert bool(outcome.recovered_steps) == name.endswith("summer")
