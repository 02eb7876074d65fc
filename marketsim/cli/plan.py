"""marketsim plan"""

from typing import TYPE_CHECKING, Annotated

import typer

from marketsim.cli import console, options, status
from marketsim.cli.console import number, say
from marketsim.summary import count

if TYPE_CHECKING:
    from marketsim.studies.plan.result import Plan


def plan(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or the name of a bundled one.")],
    days: options.Days = None,
    worst_week: options.WorstWeek = False,
    grow: Annotated[str | None, typer.Option(metavar="fleets|solar", help="What grows. Default: the fleets.")] = None,
    effort: options.Effort = None,
    changes: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the hosting capacity, and weigh the market against reinforcement.

    \b
    Examples:
      marketsim plan street
      marketsim plan demo --worst-week
      marketsim plan solar-parks --grow solar --set plan.most_curtailed_kwh=5000
    """
    flags = {key: value for key, value in (("days", days), ("plan.grow", grow), ("clearing.effort", effort)) if value}
    out = out or options.default_folder("plan", latest=resume)
    with console.resumable(out, options.this_command(out)):
        import marketsim
        from marketsim.inputs.loading import as_scenario

        chosen = as_scenario(as_scenario(scenario, options.overrides_from(changes), "--set"), flags, "flag")
        afresh = force and not resume
        result = marketsim.plan(
            chosen, out, workers=workers, scheduler=scheduler, force=afresh, progress=status.tell, worst_week=worst_week
        )
        status.tell(0, 0, "drawing the report")
        report = marketsim.write_report(out)
    console.show_notes([*result.notes, *filter(None, [result.reinforcement["remark"]] if as_json else [])])
    if as_json:
        console.print_json(result.to_dict() | {"out": str(out), "report": str(report)})
        return
    _print_tables(result)
    say("\n".join(["", *result.findings, "", f"Report: {report}"]))


def _print_tables(result: "Plan") -> None:
    unit, currency = result.about["counted_in"], result.about["currency"]
    capacities = [*zip(result.hosting.design, result.hosting.itertuples(), strict=True)]
    capacities += zip(result.remedies.remedy, result.remedies.itertuples(), strict=True)
    rows = [
        [name, row.limit, f"{row.factor:.3g}", f"{row.size:,.0f}", f"{row.lowest_size:,.0f} to {row.highest_size:,.0f}"]
        for name, row in capacities
    ]
    console.print_table(["what fits with", "what fails next", "growth", unit, "range"], rows, left=2)

    if result.choice.yearly_cost.notna().any():
        when = "a year"
        costs = {"market": "yearly_market_cost", "losses": "yearly_loss_cost", "total": "yearly_cost"}
    else:
        when = f"in {count(result.about['days'], 'day')}"
        costs = {"market": "period_cost", "losses": "loss_cost"}
    rows = [
        [
            *(row["option"], "yes" if row["passes"] else "no", f"{row['size']:,.0f}"),
            *(number(row[name], ",.0f") for name in ("building_cost", *costs.values())),
        ]
        for row in result.choice.to_dict("records")
    ]
    say(f"\nCosts in {currency}:")
    header = ["option", "passes", unit, "building a year", *(f"{name} {when}" for name in costs)]
    console.print_table(header, rows, left=2)
