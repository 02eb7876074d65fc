"""marketsim run"""

from typing import TYPE_CHECKING, Annotated

import typer

from marketsim.cli import console, options, status
from marketsim.cli.console import number, say, warn

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 31


def run(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or the name of a bundled one.")],
    days: options.Days = None,
    worst_week: options.WorstWeek = False,
    seed: Annotated[int | None, typer.Option(min=0, help="Seed, instead of the scenario's.")] = None,
    model: options.Model = None,
    effort: options.Effort = None,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    changes: options.Set = None,
    constraints: options.Constraints = None,
    out: options.Out = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with a stopped run.")] = False,
    keep_cases: Annotated[
        bool, typer.Option("--keep-cases", help="Save each cleared day as a case, under cases/DATE.")
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Play the market day after day.

    \b
    Examples:
      marketsim run demo
      marketsim run demo --days 30 --set market.design=rebound-blind
      marketsim run my.yaml --out runs/mine --resume
    """
    clearing = options.settings_from(model=model, effort=effort, gap=gap, time_limit=time_limit).model_dump(
        exclude_unset=True
    )
    overrides = {f"clearing.{key}": value for key, value in clearing.items()}
    out = out or options.default_folder(scenario, latest=resume)
    with console.resumable(out, options.this_command(out, "--resume")):
        import marketsim
        from marketsim.inputs.loading import as_scenario
        from marketsim.report.words import headline

        chosen = as_scenario(scenario, options.overrides_from(changes), "--set")
        if constraints:
            chosen = as_scenario(chosen, {"constraints": [*chosen.constraints, constraints]}, "flag")
        result = marketsim.run(
            chosen,
            out,
            days=days,
            seed=seed,
            overrides=overrides,
            resume=resume,
            force=force,
            keep_cases=keep_cases,
            progress=status.tell,
            worst_week=worst_week,
        )
        status.tell(len(result.days), len(result.days), "drawing the report")
        report = marketsim.write_report(out)

    table = result.days
    summary = headline(result)
    console.show_notes(result.notes)
    remarked = table[table.remarks != ""]
    for day in remarked.head(10).itertuples():
        warn(f"{day.date}, {day.status}: {day.remarks}")
    if len(remarked) > 10:
        warn(f"days.csv has remarks on {len(remarked) - 10} more days.")
    if as_json:
        console.print_json(
            {
                "format": 1,
                "out": str(out),
                "report": str(report),
                "summary": summary,
                "notes": result.notes,
                "days": console.records(table),
            }
        )
    else:
        _print_days(table)
        say(f"\n{summary}")
        if table.cost.isna().any():
            say(f"The days without a dispatch are saved in {out / 'cases'}, to replay with `marketsim clear`.")
        say(f"Report: {report}")
    statuses = set(table.status)
    raise typer.Exit(console.FAILED if "failed" in statuses else console.INFEASIBLE if "infeasible" in statuses else 0)


def _print_days(days: "pd.DataFrame") -> None:
    """A long run is shown by month."""
    from marketsim.results.run import is_congested

    sums = [
        "violations_before",
        "violations_cleared",
        "violations_delivered",
        "blocks_accepted",
        "shed_kwh",
        "congestion_cost",
        "loss_cost",
    ]
    days = days.astype(dict.fromkeys(sums, float))

    def row(label: str, rows: "pd.DataFrame") -> list[str]:
        state = rows.status.iloc[0] if len(rows) == 1 else f"{is_congested(rows).sum()} congested"
        before, cleared, delivered, blocks, shed, congestion, losses = rows[sums].sum(min_count=1)
        return [
            label,
            state,
            f"{before:.0f} / {cleared:.0f} / {delivered:.0f}",
            f"{blocks:.0f}",
            number(shed, ",.1f"),
            number(congestion),
            number(losses),
        ]

    groups = days.groupby(days.date.str[: 10 if len(days) <= MOST_ROWS else 7])
    header = ["date", "status", "violations*", "blocks", "shed kWh", "congestion cost", "loss cost"]
    console.print_table(
        header, [*(row(label, rows) for label, rows in groups), *([row("total", days)] * (len(days) > 1))], left=2
    )
    say("* before / as cleared / as delivered, counting each line or bus in each step")
