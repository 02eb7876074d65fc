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
