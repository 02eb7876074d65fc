"""What the reports of a sweep and of a comparison show."""

import re

import pytest
from conftest import write_scenario

import marketsim
from marketsim.studies.sweep.vocabulary import term_of


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crossed")
    parameters = {"market.design": ["asymmetric", "no-dr", "rebound-blind"], "rebound.payback_ratio": [0.6, 1.3]}
    scenario = marketsim.read_scenario(write_scenario(folder, days=1))
    found = marketsim.sweep(scenario, folder / "out", parameters=parameters, response="congestion_cost", workers=0)
    return found, folder / "out"


def test_each_design_has_its_own_curve_and_failures_are_marked(crossed):
    found, folder = crossed
    for source in (found, folder):
        (ax,) = marketsim.plot(source, "responses").axes
        drawn = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
        for design, runs in found.points.groupby("market.design"):
            assert drawn[design] == pytest.approx(list(runs.congestion_cost))
        crosses = next(marks for marks in ax.collections if marks.get_label() == "Left violations")
        broken = found.points[found.points.violations_delivered > 0]
        assert len(broken) and list(crosses.get_offsets()[:, 1]) == pytest.approx(list(broken.congestion_cost))
        assert ax.get_xlabel().startswith("Payback (kWh") and ax.get_ylabel() == "Cost of congestion (EUR)"


def test_findings_go_by_design_and_use_no_keys(crossed):
    found, folder = crossed
    on_payback = next(sentence for sentence in found.findings if "the payback moves" in sentence)
    assert "Under asymmetric," in on_payback and re.search("changes nothing under .*no-dr", on_payback)
    text = re.sub(r"<(style|picture)>.*?</\1>", "", marketsim.write_report(folder).read_text("utf-8"), flags=re.S)
    assert not re.search(
        r"payback_ratio|congestion_cost|market\.design|\d\.\d+ violations|about 0\.00", text.split("Notes")[0]
    )


@pytest.mark.parametrize(
    ("key", "axis"),
    [
        ("aggregators.fridges.devices", "Number of devices of 'fridges'"),
        ("generators.*.capacity_kw", "Capacity of all generators (kW)"),
        ("market.shedding_price", "Price of shedding (NOK/kWh)"),
        ("market.delay_minutes", "Delay (min)"),
    ],
)
def test_any_key_has_words(key, axis):
    assert term_of(key).on_an_axis("NOK") == axis


def test_a_comparison_shows_which_models_are_safe():
    found = marketsim.compare("six-node", models=["lossless", "auto"], workers=0)
    (ax,) = marketsim.plot(found, "safety").axes
    assert [text.get_text() for text in ax.texts] == [f"✗ {found.models.violations[0]:.0f} violations", "✓ safe"]


def test_a_value_without_a_dispatch_is_named_and_marked(tmp_path):
    scenario = marketsim.read_scenario(write_scenario(tmp_path, days=1))
    found = marketsim.sweep(scenario, parameters={"grid.v_min_pu": [0.9, 1.04]}, response="congestion_cost", workers=0)
    assert "No run has one with the lowest voltage allowed at 1.04 p.u. points.csv" in found.findings[0]
    (ax,) = marketsim.plot(found, "responses").axes
    assert [line.get_xdata()[0] for line in ax.lines if "no result" in line.get_label()] == [1.04]
    assert ax.get_xlim()[1] > 1.04


def test_a_sweep_of_calm_days_says_so(tmp_path):
    scenario = marketsim.read_scenario(write_scenario(tmp_path, days=1)).replace({"loads.add.village.kw": 20})
    found = marketsim.sweep(scenario, parameters={"loads.scale": [0.1, 0.2]}, workers=0)
    assert found.findings[0].startswith("No run cost anything")
