"""marketsim clear"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from marketsim.cli import console, options
from marketsim.cli.console import number, say, warn
from marketsim.errors import InputError, spans

if TYPE_CHECKING:
    from marketsim.clearing.problem.whole_day import Constraint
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
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="Solve the whole-day model with highs, scip, gurobi or cplex.")
    ] = None,
    constraints: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Python file whose add_constraints(model) extends the Pyomo model."),
    ] = None,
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

    flags = options.settings_from(
        model=model,
        pcc_voltage=pcc_voltage,
        line_limit=line_limit,
        sufficient_tolerance=sufficient_tolerance,
        loss_tolerance_kwh=loss_tolerance_kwh,
        gap=gap,
        time_limit=time_limit,
        solver=solver,
    )
    day = marketsim.read_case(case)
    if out:
        from marketsim.store.folder import check_free

        check_free(out, force)
    with console.progress("Clearing") as tell:
        own = [_load_constraints(constraints)] if constraints else []
        outcome = marketsim.clear(day, flags, constraints=own, progress=lambda words: tell(0, 0, words))

    if as_json:
        console.print_json(outcome.to_dict())
    elif outcome.status != "infeasible":
        _print_outcome(outcome, day.name, day.currency)
    for warning in outcome.warnings:
        warn(f"Warning: {warning}")
    if outcome.status == "infeasible":
        warn("\n".join([f"No feasible dispatch for {day.name}.", *outcome.explain_shortfalls()]))
    if out:
        from marketsim.studies.single_day import write_outcome

        write_outcome(day, day.settings.overridden_by(flags), outcome, out, force=force)
        report = marketsim.write_report(out)
        if not as_json:
            say(f"\nReport: {report}")
    raise typer.Exit(console.INFEASIBLE if outcome.status == "infeasible" else 0)


def _load_constraints(path: Path) -> "Constraint":
    from marketsim.agents.plugins import Plugin, load_plugin
    from marketsim.inputs.text import decode, read_bytes

    module = load_plugin(Plugin(str(path), decode(path, read_bytes(path))))
    if not hasattr(module, "add_constraints"):
        raise InputError(f"{path}: the file defines no add_constraints(model). Add that function.")
    return module.add_constraints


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
