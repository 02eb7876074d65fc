"""What a run's report says first, and what its figures hold."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import write_scenario

import marketsim
from marketsim.report import explorer, style
from marketsim.report.extremes import Extremes
from marketsim.report.feeder import draw_feeder
from marketsim.report.layout import lay_out
from marketsim.report.overview import draw_calendar
from marketsim.report.run_page import run_page


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return marketsim.read_scenario(write_scenario(tmp_path_factory.mktemp("small"), days=1))


@pytest.fixture(scope="module")
def runs(small):
    return [marketsim.run(small.replace({"market.design": design})) for design in ("asymmetric", "rebound-blind")]


def test_a_failure_comes_first_and_claims_no_saving(runs):
    held, blind = (run_page(run, None).headline for run in runs)
    left, before = runs[1].days[["violations_delivered", "violations_before"]].sum()
    assert blind.startswith(f"Limits were broken: {left} violations remained, against {before} before")
    assert "saved" not in blind and "Blocks saved" in held


def test_money_goes_by_reason(small):
    run = marketsim.run(small.replace({"loads.add.village.kw": 100, "aggregators.pumps.devices": 800}, generators=[]))
    payments = run.table("payments")
    to_fleets = payments[payments.payee.isin(["pumps", "tanks"])].groupby("reason").amount.sum()
    assert to_fleets["shedding"] > 0
    paid = payments[payments.payer == "dso"].groupby("reason").amount.sum()
    page = run_page(run, None)
    assert "kWh of load were shed" in page.headline.split("Congestion")[0]
    assert f"{paid['shedding']:,.2f} EUR for load that was shed" in page.answer[0]
    assert f"{run.days.shed_kwh.sum() * 5:,.2f}" == f"{paid['shedding']:,.2f}"
    assert f"{run.table('blocks').price.sum():,.2f} EUR for blocks" in page.answer[0]


def test_a_calm_run_tells_its_room_and_shows_nothing_empty(small):
    run = marketsim.run(small.replace({"loads.scale": 0.3, "loads.add.village.kw": 200}, days=3))
    page = run_page(run, None)
    peak = run.table("flows").sort_values("delivered_percent").iloc[-1]
    outdoor_c = run.table("inputs").set_index("time").outdoor_c[peak.time]
    assert page.answer[0] == (
        f"The most loaded line, main, reached {peak.delivered_percent:.1f} % of its limit on {peak.date} at "
        f"{peak.time:%H:%M}, at {outdoor_c:.1f} °C outdoors, which left {100 - peak.delivered_percent:.1f} % of room."
    )
    assert [part.figure_name for part in page.sections if part.draw and part.is_shown] == ["feeder", "calendar"]
    assert list(marketsim.plot(run, "calendar").axes[0].lines[0].get_ydata()) == list(
        run.days.max_loading_delivered_percent
    )


@pytest.mark.parametrize(
    ("date", "hours", "noon"), [("2024-01-02", 24, 12), ("2024-10-27", 25, 13), ("2024-03-31", 23, 11)]
)
def test_the_interactive_day_has_its_last_step_and_the_local_clock(small, date, hours, noon):
    fleet = {"name": 'the "pumps"', "bus": "b", "device": "heat_pump", "devices": 150}
    run = marketsim.run(small.replace(start=date, aggregators=[fleet]))
    view = explorer._view(run, date, ["loading", "voltage", "power", "blocks"])
    loading = run.table("flows").groupby("step").before_percent.max().round(1).tolist()
    assert view.traces["y"][0] == [*loading, loading[-1]]
    assert view.layout["xaxis4.range"] == [0, hours]
    assert dict(zip(view.layout["xaxis.ticktext"], view.layout["xaxis.tickvals"], strict=True))["12:00"] == noon
    assert "&quot;" not in json.dumps(view)


def street(houses):
    lines = [{"name": f"main {k}", "parent": f"joint {k}", "child": f"joint {k + 1}"} for k in range(houses)]
    lines += [{"name": f"service {k}", "parent": f"joint {k + 1}", "child": f"house {k}"} for k in range(houses)]
    names = ["joint 0", *(line["child"] for line in lines)]
    return {"pcc": "joint 0", "lines": lines, "buses": [{"name": n, "v_min_pu": 0.9, "v_max_pu": 1.1} for n in names]}


def test_a_street_is_one_row_with_stubs():
    places = lay_out(street(40))
    assert len(set(places.values())) == 81 and len({y for _, y in places.values()}) == 2


@pytest.mark.parametrize(
    ("percent", "label"), [(98, "80 to 99 %"), (100.08, "Full: 99 to 100.1 %"), (100.12, "Overloaded")]
)
def test_a_line_is_drawn_in_the_class_of_its_loading(percent, label):
    feeder = street(1)
    voltages = pd.DataFrame({"delivered": 1.0}, [bus["name"] for bus in feeder["buses"]])
    worst = Extremes(pd.DataFrame({"delivered": percent}, ["main 0", "service 0"]), voltages, voltages)
    (ax,) = draw_feeder(feeder, set(), worst, pd.Series(), {"delivered": ""}).axes
    assert ax.get_legend_handles_labels()[1] == [label, "Bus within limits"]
    assert float(re.search(r"loading (\S+) %", ax.get_title())[1]) == percent


def test_runs_are_laid_over_each_other(runs):
    (ax,) = marketsim.plot(runs, "line").axes
    drawn = {stairs.get_label(): stairs.get_data().values for stairs in ax.patches}
    assert list(drawn) == ["Before", "asymmetric", "rebound-blind"]
    np.testing.assert_allclose(drawn["rebound-blind"], runs[1].table("flows").groupby("step").delivered_percent.max())
    for name in ("voltage", "fleets", "calendar"):
        figure = marketsim.plot({"mine": runs[0], "theirs": runs[1]}, name)
        assert {"mine", "theirs"} <= {text.get_text() for text in figure.legends[0].texts}
    with pytest.raises(marketsim.InputError, match="there is no day 2030-01-01"):
        marketsim.plot(runs, "line", date="2030-01-01")
    with pytest.raises(marketsim.InputError, match="no figure 'money'"):
        marketsim.plot(runs, "money")


@pytest.mark.parametrize("draw", [lambda draw: draw(), style.for_a_phone])
def test_a_long_legend_stays_inside_its_figure(draw):
    def seven_curves():
        figure, (ax,) = style.new_figure(3)
        for k in range(7):
            ax.plot([k], label=f"Using more, in rebound {k}")
        style.add_legend(figure)
        return figure

    with style.house_style():
        figure = draw(seven_curves)
        style.render(figure, "png")
    (legend,) = figure.legends
    assert len(legend.get_texts()) == 7 and legend.get_window_extent().x1 <= figure.bbox.x1


def test_placeholder_ratings_show_no_loading(tmp_path):
    marketsim.run("rural-winter", tmp_path, days=2, overrides={"step_minutes": 60})
    page = marketsim.write_report(tmp_path).read_text("utf-8")
    assert "Highest loading" not in page and "Voltage at Bus 17" in page
    assert "no line has a rating" in marketsim.plot(tmp_path, "line").axes[0].get_title("left")


@pytest.mark.parametrize("model", ["lossless", "socp"])
def test_a_lone_case_leads_with_its_costs_in_ac(model):
    case, settings = marketsim.read_case("six-node"), marketsim.Settings(model=model)
    outcome = marketsim.clear(case, settings)
    without = marketsim.clear(replace(case, offers=()), settings)
    page = run_page(outcome.as_run, None)
    assert f"{outcome.ac_cost:.2f}" in page.headline and f"{without.ac_cost:.2f}" in page.headline
    assert (f"expected {outcome.cost:.2f} USD" in " ".join(page.answer)) == (model == "lossless")


def test_cold_homes_come_first(small):
    run = marketsim.run(small.replace({"market.design": "direct-control", "market.guaranteed_kw": 0.1}))
    outside_k = run.days.outside_comfort_k.max()
    assert outside_k > 1
    assert f"up to {outside_k:.1f} K outside their comfort band" in run_page(run, None).headline.split("Congestion")[0]


def test_a_calendar_without_costs_has_no_panel_for_them(runs):
    days = runs[1].days.assign(congestion_cost=0.0)
    assert [ax.get_ylabel() for ax in draw_calendar(days, "EUR").axes] == ["Violations"]
