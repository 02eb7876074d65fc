"""A program written against release 0.1 or 0.2: every name, attribute, flag and field that their manuals promised."""

import inspect
import json

import pytest
import typer

import marketsim
from marketsim.cli import app

SIGNATURES = {
    "clear": "case settings constraints threads progress",
    "compare": "sources out models days settings workers scheduler force progress",
    "plan": "scenario out overrides workers scheduler force progress",
    "plot": "result name date",
    "Market": "self scenario seed rng",
    "read_scenario": "path",
    "read_case": "path",
    "read_run": "folder",
    "run": "scenario out days seed model overrides constraints resume force keep_cases threads progress",
    "sweep": "study out workers scheduler force progress",
    "write_case": "case folder",
    "write_report": "folder date figure_format",
}
FLAGS = {
    "run": "days seed model effort gap time-limit set constraints out resume keep-cases force json",
    "clear": (
        "model pcc-voltage line-limit sufficient-tolerance loss-tolerance-kwh gap time-limit solver constraints "
        "effort out force json"
    ),
    "compare": "models days pcc-voltage line-limit effort gap time-limit workers scheduler out resume force json",
    "plan": "days grow effort set workers scheduler out resume force json",
    "sweep": "workers scheduler out resume force json",
    "offers": "aggregator date hour set out force",
    "fit": "power inside ambient sun power-unit masses out force json",
    "init": "force",
    "check": "",
    "report": "date format",
}
OUTCOME = (
    "status model cost lower_bound gap losses_kwh losses_kvarh shed_kwh iterations exact phantom_losses_kwh seconds "
    "accepted recovered_steps binding shortfalls warnings ac"
)
DAYS = (
    "date steps status cost violations_before violations_cleared violations_delivered blocks_accepted shed_kwh "
    "congestion_cost loss_cost dso_paid lower_bound gap response_kwh curtailed_kwh max_loading_before_percent "
    "max_loading_delivered_percent min_voltage_delivered_pu max_voltage_delivered_pu outside_comfort_k seconds "
    "remarks loss_savings relief_cost cost_without_blocks violations_unheld owed_kwh uncharged_kwh discomfort_kh"
)
TABLES = {
    "dispatch": "step unit kind bus schedule_kw cleared_kw metered_kw true_baseline_kw shed_kw "
    "schedule_kvar cleared_kvar",
    "voltages": "step bus before_pu cleared_pu delivered_pu model_pu price",
    "flows": "step line before_percent cleared_percent delivered_percent before_kw cleared_kw delivered_kw model_kw",
    "temperatures": "step aggregator device mean_c min_c max_c comfort_min_c comfort_max_c",
    "blocks": (
        "aggregator offer direction start response_steps rebound_steps recovery_steps response_kw rebound_kw "
        "price delivered_share true_share shape_kw touches_congestion"
    ),
    "inputs": "step price outdoor_c load_kw generation_kw",
    "payments": "payer payee amount reason",
    "violations": "stage kind element step size unit",
}


def missing(names, among):
    return set(names.split()) - set(among)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    parameters, promised = (
        inspect.signature(marketsim.Market.__init__ if name == "Market" else getattr(marketsim, name)).parameters,
        SIGNATURES[name].split(),
    )
    assert [parameter for parameter in parameters if parameter in promised] == promised
    assert list(parameters)[:2] == promised[:2] or len(promised) == 1


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    options = [
        option[2:] for parameter in typer.main.get_command(app).commands[name].params for option in parameter.opts
    ]
    assert not missing(FLAGS[name], options)


def test_clearing(tmp_path):
    keys = (
        "model pcc_voltage line_limit sufficient_tolerance loss_tolerance_kwh gap time_limit solver effort search_seed"
    )
    assert not missing(keys, marketsim.Settings.model_fields)
    marketsim.write_case(marketsim.read_case("six-node"), tmp_path)
    outcome = marketsim.clear(
        marketsim.read_case(tmp_path), marketsim.Settings(model="socp"), threads=1, progress=print
    )
    assert not missing(f"{OUTCOME} ac_cost dispatch", dir(outcome))
    assert not missing(f"format {OUTCOME}", fields := json.loads(json.dumps(outcome.to_dict())))
    ac = "feasible converged max_voltage_error_pu max_flow_error_kva min_voltage_pu max_voltage_pu max_loading_percent"
    assert not missing(f"{ac} violations cost", fields["ac"]) and outcome.ac.feasible
    assert not missing("kw kvar shed_kw voltage_pu bus_price flow_kw flow_kvar", vars(outcome.dispatch))
    block = outcome.accepted[0]
    assert fields["accepted"][0] == {
        "aggregator": block.offer.aggregator,
        "offer": block.offer.name,
        "start": block.start,
    }
    with pytest.raises(marketsim.InputError) as error:
        marketsim.read_case(tmp_path / "nothing")
    assert len(error.value.faults) == 1 and issubclass(marketsim.SolverError, RuntimeError)


def test_runs_and_studies(scenario, tmp_path):
    marketsim.run(
        scenario, tmp_path / "out", days=1, seed=2, model="socp", overrides={"loads.scale": 1}, keep_cases=True
    )
    run = marketsim.read_run(tmp_path / "out")
    assert list(run.days)[:30] == DAYS.split() and run.folder == tmp_path / "out" and run.notes == ()
    assert not [name for name, columns in TABLES.items() if missing(f"date time {columns}", run.table(name))]
    assert run.ledger().sum(axis=1).abs().max() < 1e-6 and marketsim.write_report(run.folder).name == "report.html"
    comparison = marketsim.compare(["six-node"], models=["lossless"], workers=0)
    assert not missing("source model safe cost ac_cost violations days_unsolved", comparison.models)
    assert len(comparison.days) == 1 and comparison.verdict
    (tmp_path / "study.yaml").write_text(
        "format: 1\ncase: six-node\nparameters: {rebound.payback_ratio: [1]}\nset: {clearing.model: lossless}"
    )
    study = marketsim.sweep(tmp_path / "study.yaml", workers=0)
    assert not missing("point seed dr_value congestion_cost cost dso_paid gap_cost days_unsolved remarks", study.points)
    assert not missing("point mean ci95 difference difference_ci95 gap_cost within_gap", study.summary)
    assert not missing("parameter value mean ci95 paired_ci95 gap_cost", study.effects)
    assert study.indices.empty and study.findings


def test_objects_in_memory(scenario):
    case = marketsim.read_case("six-node")
    assert not missing("buses lines units schedule_kw schedule_kvar offers shapes prices", tables := case.to_tables())
    assert tables["format"] == 1 and marketsim.Case.from_tables(**tables).replace(name="x").table("offers").size
    assert marketsim.clear(case, marketsim.Settings(model="lossless")).table("dispatch").size
    changed = marketsim.read_scenario(scenario).replace({"loads.scale": 0.9}, days=1)
    assert isinstance(changed, marketsim.Scenario) and (changed.loads.scale, changed.days) == (0.9, 1)
    market = marketsim.Market(changed)
    market.step()
    assert not market.running and list(market.datacollector.get_model_vars_dataframe())[:30] == DAYS.split()


def test_plans(scenario):
    found = marketsim.plan(scenario, overrides={"days": 1, "plan": {"designs": ["no-dr"], "growth": [1]}}, workers=0)
    fields, totals = found.to_dict(), "violations_delivered shed_kwh curtailed_kwh uncharged_kwh discomfort_kh"
    assert not missing("format name currency days grow periods_per_year assumptions findings notes", fields)
    hosting = "design status factor fleet_size_scale devices solar_kw limit date slip congestion_cost"
    assert not missing(f"{hosting} {totals}", fields["hosting"][0])
    choice = "growth option passes investment building_cost period_cost yearly_cost periods_to_pay borne_by"
    assert not missing(f"{choice} {totals}", fields["choice"][0])
    assert not missing("upgrades investment yearly_cost confirmed remark", found.reinforcement)
    assert not missing("hosting upgrades choice findings", dir(found))


def test_plug_in_classes():
    assert not missing("cop_at gains_kw", dir(marketsim.DeviceKind))
    assert not missing("declare price_factor learn", dir(marketsim.Strategy))
