"""marketsim clear"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from marketsim.cli import console, options, status
from marketsim.cli.console import number, say, warn
from marketsim.errors import spans

if TYPE_CHECKING:
    from marketsim.market.outcome import Outcome

MOST_ROWS = 12


def clear(
    case: Annotated[str, typer.Argument(help="A case folder, or the name of a bundled one.")],
    model: options.Model = None,
    pcc_voltage: options.PccVoltage = None,
    line_limit: options.LineLimit = None,
    sufficient_tolerance: Annotated[
        float | None, typer.Option(metavar="PU", help="Reverse flow that socp-sufficient allows.")
    ] = None,
    loss_tolerance_kwh: Annotated[float | None, typer.Option(metavar="KWH", help="When loss-cuts stops.")] = None,
    effort: options.Effort = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="Solve the whole-day model with highs, scip, gurobi or cplex.")
    ] = None,
    constraints: options.Constraints = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the dispatch and a report there.")] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Clear one day, and check the dispatch in AC.

    \b
    Examples:
      marketsim clear six-node
      marketsim clear six-node --model lossless --pcc-voltage 1.05 --json
      marketsim clear my-case --gap 0.05 --out runs/my-case
    """
    import marketsim
    from marketsim.agents.plugins import constraint_of
    from marketsim.inputs.bundled import locate
    from marketsim.inputs.loading import read_plugin
    from marketsim.runs.single_day import write_outcome
    from marketsim.store.folder import claim

    flags = options.settings_from(
        model=model,
        pcc_voltage=pcc_voltage,
        line_limit=line_limit,
        sufficient_tolerance=sufficient_tolerance,
        loss_tolerance_kwh=loss_tolerance_kwh,
        effort=effort,
        gap=gap,
        time_limit=time_limit,
        solver=solver,
    )
    day = marketsim.read_case(case)
    inputs = [locate(case), *([constraints] if constraints else [])]
    with claim(out, "clear", force=force) as folder:
        if folder:
            folder.check_inputs(inputs)
        own = [constraint_of(read_plugin(str(constraints), constraints))] if constraints else []
        outcome = marketsim.clear(day, flags, constraints=own, progress=lambda words: status.tell(0, 0, words))
        if folder:
            write_outcome(outcome, folder, inputs)
    report = out and marketsim.write_report(out)
    if as_json:
        console.print_json(outcome.to_dict())
    elif outcome.status != "infeasible":
        _print_outcome(outcome, day.name, day.currency)
    for warning in outcome.warnings:
        warn(f"Warning: {warning}")
    if outcome.status == "infeasible":
        warn("\n".join([f"No feasible dispatch for {day.name}.", *outcome.explain_shortfalls()]))
    if report and not as_json:
        say(f"\nReport: {report}")
    raise typer.Exit(console.INFEASIBLE if outcome.status == "infeasible" else 0)


def _print_outcome(outcome: "Outcome", name: str, currency: str) -> None:
    assert outcome.ac
    ac, gap = outcome.ac.to_dict(), outcome.gap
    say(f"{name}, model {outcome.model}: {outcome.status}, in {outcome.seconds:.1f} s")
    say(
        f"Cost      {number(outcome.cost)} {currency} (lower bound {number(outcome.lower_bound)}, "
        f"gap {number(gap, '.2%')})"
    )
    say(f"Losses    {number(outcome.losses_kwh)} kWh; load shed {number(outcome.shed_kwh)} kWh")
    verdict = "holds" if ac["feasible"] else f"{len(ac['violations'])} violations"
    say(
        f"AC check  {verdict}: "
        f"voltage {number(ac['min_voltage_pu'], '.4f')} to {number(ac['max_voltage_pu'], '.4f')} p.u., "
        f"loading up to {number(ac['max_loading_percent'], '.1f')} %, cost {number(outcome.ac_cost)} {currency}"
    )
    if outcome.recovered_steps:
        say(f"Recovered steps {spans(outcome.recovered_steps)}, where the relaxation was slack")
    binding: dict[str, list[int]] = {}
    for limit in outcome.binding:
        binding.setdefault(f"{limit.kind} of {limit.element}", []).append(limit.step)
    for what, steps in list(binding.items())[:MOST_ROWS]:
        say(f"Binding   {what} in steps {spans(steps)}")
    say(f"Blocks    {len(outcome.accepted)} accepted")
    if outcome.accepted:
        rows = [
            [
                o.aggregator,
                o.name,
                o.direction,
                str(b.start),
                f"{o.response_kw:g} kW x {o.response_steps}",
                f"{o.rebound_kw:g} kW x {o.rebound_steps}",
            ]
            for b in outcome.accepted[:MOST_ROWS]
            for o in [b.offer]
        ]
        say()
        console.print_table(["aggregator", "offer", "direction", "start", "response", "rebound"], rows, left=3)
    if max(len(outcome.accepted), len(binding)) > MOST_ROWS:
        say(f"These lists stop at {MOST_ROWS} rows; --json has all.")
